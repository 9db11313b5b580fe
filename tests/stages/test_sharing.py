"""Work that configurations share gives the scores of plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import windows, write_study
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from fatigue_lab.dsp.covariance import quick_covariances
from fatigue_lab.dsp.filters import butterworth
from fatigue_lab.stages.classifier import fit_arrays

pytestmark = pytest.mark.usefixtures("undrawn")

OWN = """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

FITS = []

class Centring(TransformerMixin, BaseEstimator):
    '''It learns nothing in fit, and yet no epoch's answer is its own.'''

    def fit(self, X, y=None):
        FITS.append(len(X))
        return self

    def transform(self, X):
        return X - X.mean(axis=0)

class Spoiling(TransformerMixin, BaseEstimator):
    def __init__(self, by=1):
        self.by = by

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        X *= self.by
        return X
"""
STEPS = """steps:
  cov: {_target_: pyriemann.estimation.Covariances}
  tangent: {_target_: pyriemann.tangentspace.TangentSpace}
  centre: {_target_: shared_steps.Centring}
  spoil: {_target_: shared_steps.Spoiling}
  clf: {_target_: sklearn.linear_model.LogisticRegression}
"""


def test_a_prefix_is_fitted_once_per_fold_and_nobody_can_spoil_it(project):
    write_study(project.folder, ["01"], gain=1.15)
    (project.folder / "shared_steps.py").write_text(OWN)
    (project.folder / "pipeline").mkdir()
    (project.folder / "pipeline/mine.yaml").write_text(STEPS)
    own = ("--config-dir", ".", "pipeline=mine", "data=files", "data.manifest=manifest.csv")
    grid = ("pipeline.steps.clf.C=0.01,100", "pipeline.steps.spoil.by=0.1,3")
    plain = ("band=none", "reference=none", "cv=shuffled", "cv.folds=4", "output_dir=out")
    project.call("run", "-m", *own, *grid, *plain)
    from shared_steps import FITS, Centring, Spoiling

    assert FITS[:5] == [60, 60, 60, 60, 80]
    assert FITS.count(80) <= 3  # The others are for the winner's estimate and its evidence.
    X = np.concatenate([windows(project.folder / f"0_{each}.fif") for each in ("alert", "tired")])
    cv = StratifiedKFold(4, shuffle=True, random_state=0)
    for row in project.table("out/scores.csv").to_dict("records"):
        last = (
            Spoiling(row["pipeline.steps.spoil.by"]),
            LogisticRegression(C=row["pipeline.steps.clf.C"]),
        )
        pipeline = make_pipeline(Covariances(), TangentSpace(), Centring(), *last)
        scores = cross_val_score(pipeline, X, np.repeat([0, 1], 40), cv=cv, scoring="roc_auc")
        assert row["roc_auc"] == pytest.approx(scores.mean())


@given(
    st.sampled_from([(1, 4), (8, 10), (13, 30), (1, 40)]),
    st.integers(20, 200),
    st.integers(0, 4),
    st.booleans(),
)
def test_a_filters_factor_gives_scipys_covariances(band, n_times, context, average):
    rng, sos = np.random.default_rng(n_times), butterworth(250, *band)
    X = rng.standard_normal((200, 4, n_times)).cumsum(axis=2) + 1e3 * rng.standard_normal((4, 1))
    referenced = X - X.mean(axis=1, keepdims=True) * average
    filtered = signal.sosfiltfilt(sos, referenced, padlen=min(33, n_times - 1))
    truth = np.array([np.cov(each[:, context : n_times - context], bias=True) for each in filtered])
    np.testing.assert_allclose(
        quick_covariances(X, sos, context, average), truth, atol=1e-8 * truth.max()
    )


@given(st.integers(0, 100), st.floats(0.01, 100), st.sampled_from([None, "balanced"]))
def test_the_svm_ranks_and_decides_as_scikit_learns(seed, C, weights):
    X = np.random.default_rng(seed).standard_normal((50, 3))
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), (X[:, 0] + X[:, 1] ** 2 > 1).astype(int)
    ours = fit_arrays(SVC(C=C, class_weight=weights), X, y).predict(X).scores[:, 1]
    theirs = SVC(C=C, class_weight=weights).fit(X, y).decision_function(X)
    np.testing.assert_allclose(ours / np.abs(ours).max(), theirs / np.abs(theirs).max(), atol=1e-9)

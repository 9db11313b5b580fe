"""Folds of several people, and a study that grows."""

import sys

import numpy as np
import pandas as pd
import pytest
from own_code import add_own
from recordings import make_raw, save, windows, write_study
from sklearn.linear_model import LogisticRegression

pytestmark = pytest.mark.usefixtures("undrawn")

DATA = ("data=files", "data.manifest=manifest.csv", "--config-dir", "conf", "pipeline=mine")
AS_RECORDED = ("band=none", "reference=none")
NOTING = """
FITTED = []

class Noting(TransformerMixin, BaseEstimator):
    __metadata_request__fit = {"subjects": True}

    def fit(self, X, y, subjects):
        FITTED.append("".join(np.unique(subjects)))
        self.fitted_ = True
        return self

    def transform(self, X):
        return np.log(1e10 * X.var(axis=2))
"""
STEPS = """
power: {_target_: MINE.Noting}
clf: {_target_: sklearn.linear_model.LogisticRegression}
"""


def test_each_fold_of_people_is_fitted_once_and_scores_as_scikit_learn_does(project):
    write_study(project.folder, list("abcdef"), gain=1.1, seconds=16)
    module = add_own(project, NOTING, mine=STEPS)
    project.call("run", *DATA, *AS_RECORDED, "cv=subject", "cv.folds=3", "output_dir=out")
    assert sorted(sys.modules[module].FITTED) == ["abcdef", "abde", "acdf", "bcef"]

    def features(people):
        files = [
            project.folder / f"{n}_{label}.fif" for n in people for label in ("alert", "tired")
        ]
        return np.log(1e10 * np.concatenate(list(map(windows, files))).var(axis=2))

    by_hand = LogisticRegression().fit(features([1, 2, 4, 5]), np.tile(np.repeat([0, 1], 20), 4))
    predictions = project.table("out/predictions.csv").query("subject in ['a', 'd']")
    expected = by_hand.predict_proba(features([0, 3]))[:, 1]
    np.testing.assert_allclose(predictions["p_tired"], expected, atol=1e-6)


@pytest.mark.parametrize("command", [("run",), ("run", "-m", "pipeline.steps.clf.C=0.1,1")])
def test_a_study_that_grows_computes_only_what_is_new(project, command):
    module = add_own(project, NOTING, mine=STEPS)
    command = (*command, *DATA, *AS_RECORDED, "cv=shuffled", "cv.folds=3")
    write_study(project.folder, list("ab"), seconds=16)
    project.call(*command)
    fitted = sys.modules[module].FITTED
    fitted.clear()

    write_study(project.folder, list("abc"), seconds=16)
    save(make_raw(9, seconds=16), project.folder / "1_tired.fif")
    grown = project.call(*command, "output_dir=grown")
    assert set(fitted) == {"b", "c"}
    assert "Subject a: an earlier run" in grown.out

    project.call(*command, "tracking.experiment=anew", "cache.max_gb=0", "output_dir=anew")
    assert "a" in fitted
    for name in ("folds.csv", "predictions.csv", "cautions.csv"):
        tables = [project.table(f"{folder}/{name}") for folder in ("grown", "anew")]
        tables = [table.loc[:, ~table.columns.str.endswith("run_id")] for table in tables]
        pd.testing.assert_frame_equal(*tables)


def test_nothing_is_used_again_across_people(project):
    module = add_own(project, NOTING, mine=STEPS)
    for people in ("abc", "abcd"):
        write_study(project.folder, list(people), seconds=16)
        finished = project.call("run", *DATA, "cv=subject")
    assert "earlier run" not in finished.out
    assert {"bcd", "acd", "abd"} <= set(sys.modules[module].FITTED)

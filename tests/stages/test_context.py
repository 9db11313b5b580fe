"""What a step is told of its windows, and a user's stages before the chain."""

import sys
from typing import ClassVar

import mlflow
import numpy as np
import pandas as pd
import pytest
import sklearn
from chains import as_epochs, chain, on_windows, reloaded
from own_code import add_own
from recordings import planted_epochs, windows, write_study
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from fatigue_lab.config.estimators import read_spec
from fatigue_lab.config.objects import spec_of
from fatigue_lab.stages.classifier import Classifier
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.preprocessing import Preprocessing
from fatigue_lab.stages.spec import EstimatorSpec
from fatigue_lab.stages.stage import Scope
from fatigue_lab.stages.steps import Step

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

OWN = ("--config-dir", "conf", "data=files", "data.manifest=manifest.csv", "output_dir=out")
SPY = """
FITS = []

class Spy(LogMoment):
    __metadata_request__fit = {"subjects": True, "when": "times", "groups": True}
    __metadata_request__transform = {"times": True}

    def fit(self, X, y, subjects, when, groups):
        FITS.append((len(X), subjects.tolist(), when.tolist(), groups.tolist()))
        return super().fit(X)

    def transform(self, X, times):
        return super().transform(X) * (1 + 0.5 * np.sin(2 * np.pi * times / 1.6 + 1)[:, None])
"""


def test_a_step_gets_its_training_windows_context_and_its_model_predicts(project, monkeypatch):
    write_study(project.folder)
    module = add_own(project, SPY, mine="spy: {_target_: MINE.Spy}")
    project.call("run", *OWN, "pipeline=mine", "cv=subject")
    everyone, held_out = {"01", "02", "03"}, set()
    fits = sys.modules[module].FITS
    assert set(fits.pop(1)[1]) == everyone  # The model of everyone follows the first fold.
    for count, subjects, times, groups in fits:
        assert (count, groups, len(set(subjects))) == (160, subjects, 2)
        np.testing.assert_allclose(times, np.tile(0.8 * np.arange(80), 2))
        held_out |= everyone - set(subjects)
    assert held_out == everyone

    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("export", f"run={run_id}", "name=m", "output_dir=e")
    project.call("predict", "model=e/model", f"trust={module}", "input=0_alert.fif", "output_dir=p")
    scored = project.table("out/predictions.csv").query("subject == '01'")["p_tired"][:40]
    np.testing.assert_allclose(project.table("p/predictions.csv")["p_tired"], scored, atol=1e-4)
    monkeypatch.setenv("FATIGUE_LAB_TRUST", module)
    served = mlflow.pyfunc.load_model(str(project.folder / "e/model"))
    answers = served.predict(windows(project.folder / "0_alert.fif"))
    np.testing.assert_allclose(answers["p_tired"], scored, atol=1e-4)
    data = ("data=files", "data.manifest=manifest.csv", "data.subjects=[1]", "output_dir=t")
    project.call("predict", "model=e/model", f"trust={module}", *data)
    np.testing.assert_allclose(
        project.table("t/predictions.csv")["p_tired"][:40], scored, atol=1e-4
    )


def test_a_request_that_cannot_be_met_is_reported(project):
    write_study(project.folder, ["01"])
    misspelt = """
    class Asks(LogMoment):
        __metadata_request__fit = {"subject": True}

        def fit(self, X, y, subject=None):
            return super().fit(X)
    """
    add_own(project, misspelt, mine="asks: {_target_: MINE.Asks}")
    out = project.call("run", *OWN, "pipeline=mine", "cv.folds=3").out
    assert "requests 'subject', which it is not given. Did you mean 'subjects'?" in out


def test_a_search_inside_a_step_gets_groups_as_in_scikit_learn():
    X, y = planted_epochs(gain=1.1)
    blocks = np.arange(len(y)) // 10 % 4
    epochs = as_epochs(X, y, columns={"block": blocks.astype(str)})
    search = GridSearchCV(LogisticRegression(), {"C": [1e-3, 1]}, cv=GroupKFold(4))
    fitted = chain(classifier=search).fit(epochs)
    features = fitted.features(epochs)
    search.fit((features - features.mean(0)) / features.std(0), y, groups=blocks)
    ours = fitted.fits[-1].transformer.final.cv_results_["mean_test_score"]
    np.testing.assert_allclose(ours, search.cv_results_["mean_test_score"])
    np.testing.assert_allclose(
        on_windows(reloaded(fitted), X).probabilities, fitted.predict(epochs).probabilities
    )


def test_an_object_with_set_fit_request_is_routed_and_stored():
    X, y = planted_epochs(gain=1.1)
    epochs = as_epochs(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        weighted = LogisticRegression().set_fit_request(sample_weight="times")
    last = Classifier("classifier", read_spec(spec_of(make_pipeline(weighted)), "classifier"))
    fitted = Method((chain().chain, last)).fit(epochs)
    features = fitted.features(epochs)
    truth = LogisticRegression().fit(features, y, epochs.times).predict_proba(features)
    np.testing.assert_allclose(on_windows(reloaded(fitted), X).probabilities, truth, atol=1e-8)


@pytest.mark.parametrize(
    ("function", "scope"),
    [
        (np.square, Scope.WINDOW),
        (lambda X: X - X.mean(axis=0), Scope.FOLD),
        (lambda X: X / np.abs(X).max(), Scope.FOLD),
        (lambda X: np.cumsum(X, axis=0), Scope.FOLD),
        (lambda X: X + np.random.default_rng().normal(0, 1e-6, X.shape), Scope.FOLD),
    ],
)
def test_a_stateless_step_is_believed_only_if_it_takes_windows_alone(function, scope):
    step = Step("step", EstimatorSpec(FunctionTransformer, (function,)), "digest")
    X, y = planted_epochs()
    assert step.scope(as_epochs(1e-5 * X, y)) is scope


STAGES = """
SEEN = []

class Stateless(LogMoment):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        SEEN.append(len(X))
        X[:, 0] *= self.power
        return X

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

class Secretive(Stateless):
    def fit(self, X, y=None):
        self.size_ = X.std()
        return self

    def transform(self, X):
        SEEN.append(len(X))
        return X / self.size_
"""


def with_stage(project, name, *more):
    module = add_own(project, STAGES)
    project.call("run", *OWN, f"preprocessing.steps.own._target_={module}.{name}", *more)
    return module, sys.modules[module].SEEN


def test_a_stateless_stage_sees_each_window_once_for_all_folds_and_configurations(project):
    write_study(project.folder, ["01"])
    _, seen = with_stage(project, "Stateless", "-m", "band=alpha,beta", "cv.folds=4")
    assert [count for count in seen if count > 8] == [80]


def test_a_stage_that_learns_in_spite_of_its_tag_is_fitted_in_each_fold(project):
    write_study(project.folder, ["01"])
    _, seen = with_stage(project, "Secretive", "cv.folds=4")
    assert seen.count(60) >= 4


@pytest.mark.parametrize(
    "more",
    ["reference=selected channels=4", "notch=50 smoothing_s=2 pipeline=fgmdm", "cleaning=sobi"],
)
@pytest.mark.parametrize("name", ["Stateless", "Secretive"])
def test_a_stage_travels_in_the_model_that_was_scored(project, name, more):
    write_study(project.folder, ["01", "02"], gain=1.1)
    cv = "cv=early_to_late" if "cleaning" in more else "cv=subject"
    module, _ = with_stage(project, name, cv, *more.split())
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call(
        "predict", f"model={run_id}", f"trust={module}", "input=0_alert.fif", "output_dir=p"
    )
    predicted = project.table("p/predictions.csv")
    assert predicted["unfamiliar"].mean() < 0.2
    if cv == "cv=subject":
        scored = project.table("out/predictions.csv")["p_tired"][:40]
        np.testing.assert_allclose(predicted["p_tired"], scored, atol=1e-4)
    assert f"add trust={module}" in project.refused(
        "predict", f"model={run_id}", "input=0_alert.fif"
    )


def test_a_stage_that_changes_nothing_changes_no_score_with_cleaning_from_spare_windows(project):
    small = ("data.n_subjects=1", "data.sfreq=100", "cv.folds=3")
    project.call("run", *small, "output_dir=plain")
    stage = "preprocessing.steps.same._target_=sklearn.preprocessing.FunctionTransformer"
    project.call("run", *small, stage, "output_dir=staged")
    plain, staged = (project.table(f"{name}/predictions.csv") for name in ("plain", "staged"))
    pd.testing.assert_series_equal(plain["p_fatigued"], staged["p_fatigued"])
    project.call("run", "staged/config.yaml", "output_dir=again")
    assert "FunctionTransformer" in (project.folder / "again/methods.txt").read_text()


def test_test_windows_never_reach_a_model_through_a_stage_that_looks_at_its_batch(cache):
    X, y = planted_epochs(gain=1.1)
    other = X.copy()
    other[64:] += np.random.default_rng(0).normal(0, 30, X.shape[1:])
    centring = EstimatorSpec(FunctionTransformer, (lambda X: X - X.mean(axis=0),))
    method = Method((Preprocessing("stage", centring, "digest"), *chain(channels=5).stages))
    first, second = (method.fit(as_epochs(signals, y)[:64]).fits for signals in (X, other))
    np.testing.assert_array_equal(first[1].bands.bands[0].filters, second[1].bands.bands[0].filters)


def test_a_stage_that_makes_features_is_refused(project):
    write_study(project.folder, ["01"])
    stage = f"preprocessing.steps.own._target_={add_own(project)}.LogMoment"
    assert "belongs in pipeline.steps" in project.refused("run", *OWN, stage)


class Centre(TransformerMixin, BaseEstimator):
    __metadata_request__fit: ClassVar = {"subjects": True}
    __metadata_request__transform: ClassVar = {"subjects": True}

    def fit(self, X, y=None, subjects=None):
        self.fitted_ = True
        return self

    def transform(self, X, subjects=None):
        GIVEN.append(subjects is not None)
        return X


class ForwardingCentre(Centre):
    def fit_transform(self, X, y=None, subjects=None):
        return self.fit(X).transform(X, subjects)


class Guess(DummyClassifier):
    __metadata_request__predict_proba: ClassVar = {"times": True}

    def predict_proba(self, X, times=None):
        GIVEN.append(times is not None)
        return super().predict_proba(X)

    def predict(self, X, times=None):
        return np.zeros(len(X), int)


GIVEN = []


def searched(estimator):
    return GridSearchCV(estimator, {}, cv=2)


@pytest.mark.filterwarnings("ignore:This object")
@pytest.mark.parametrize(
    "estimator",
    [
        Guess(),
        make_pipeline(Guess()),
        make_pipeline(Centre(), LogisticRegression()),
        make_pipeline(ForwardingCentre(), LogisticRegression()),
        make_pipeline(make_union(ForwardingCentre()), LogisticRegression()),
        make_pipeline(ForwardingCentre(), searched(Guess())),
        searched(make_pipeline(ForwardingCentre(), LogisticRegression())),
        make_pipeline(make_union(Centre()), LogisticRegression()),
        searched(Guess()),
        CalibratedClassifierCV(Guess(), cv=2),
        VotingClassifier([("one", Guess())], voting="soft"),
    ],
)
def test_a_note_says_exactly_when_a_part_misses_what_it_requests(estimator):
    epochs = as_epochs(*planted_epochs())
    GIVEN.clear()
    fitted = chain(classifier=estimator).fit(epochs)
    fitted.predict(epochs)
    assert GIVEN
    assert ("does not always pass that on" in " ".join(fitted.fits[-1].notes)) == (not all(GIVEN))


def test_a_part_that_fails_for_want_of_its_request_gets_the_remedy(project):
    write_study(project.folder, ["01"])
    nested = "[[spy, {_target_: MINE.Spy}], [rest, passthrough]]"
    add_own(project, SPY, mine=f"inner: {{_target_: sklearn.pipeline.Pipeline, steps: {nested}}}")
    assert "List it as a step of its own" in project.refused("run", *OWN, "pipeline=mine")


DESCRIBED = """
class Described(TransformerMixin, BaseEstimator):
    def __init__(self, text, sfreq=None, ch_names=None):
        self.text, self.sfreq, self.ch_names = text, sfreq, ch_names

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X

    def describe(self):
        return self.text.replace("<", "{").replace(">", "}").format(**vars(self))
"""


def test_a_steps_own_sentence_has_the_datas_values_or_is_left_out(project):
    write_study(project.folder, ["01"])
    steps = """
    chosen: {_target_: MINE.Described, text: "Chosen <ch_names>."}
    rate: {_target_: MINE.Described, text: "Features at <sfreq:g> Hz."}
    fitted: {_target_: MINE.Described, text: "Learned <mean_>."}
    moment: {_target_: MINE.LogMoment}
    """
    module = add_own(project, DESCRIBED, mine=steps)
    stage = f"{{_target_:{module}.Described,text:'Raw <ch_names[2]> at <sfreq:g> Hz.'}}"
    more = (f"preprocessing.steps.raw={stage}", "resample=100", "channels=4", "cv.folds=2")
    project.call("run", *OWN, "pipeline=mine", *more)
    text = " ".join((project.folder / "out/methods.txt").read_text().split())
    assert "Raw C3 at 100 Hz." in text
    assert "Features at 100 Hz." in text
    assert "Described (text=Chosen <ch_names>.)" in text
    assert "Described (text=Learned <mean_>.)" in text

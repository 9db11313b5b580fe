"""Any list of estimators, through every command."""

import sys

import mlflow
import numpy as np
import pytest
from own_code import add_own, edit
from pyriemann.classification import FgMDM
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_logeuclid
from pyriemann.tangentspace import TangentSpace
from recordings import NAMES, make_raw, save, write_study
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from stock import ONE_SUBJECT, assert_folds_equal, filtered, first_subject

from fatigue_lab.models import CSP, ElectrodeSelection, FisherLDA

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

OWN = ("--config-dir", "conf", "pipeline=mine")
SPY = """
class Spy(LogMoment):
    seen = []

    def __init__(self, sfreq=256.0, ch_names=None, random_state=None):
        self.power, self.sfreq, self.ch_names, self.random_state = 2, sfreq, ch_names, random_state

    def fit(self, X, y=None):
        Spy.seen.append((X.copy(), self.sfreq, self.ch_names, self.random_state))
        return super().fit(X)

    def transform(self, X):
        features = super().transform(X)
        X[:] = 0
        return features
"""


@pytest.mark.parametrize("pipeline", ["mine", "fgmdm"])
def test_a_method_goes_through_every_command_on_real_eeg(project, real_data, pipeline):
    module, root = add_own(project), real_data / "eegmat"
    data = ("data=eegmat", f"data.root={root}", "data.subjects=[0,1]", "cv.folds=3")
    method = ("--config-dir", "conf", f"pipeline={pipeline}", *data)
    swept = {"mine": "pipeline.steps.moment.power", "fgmdm": "pipeline.steps.cov.estimator"}[
        pipeline
    ]
    (project.folder / "s.yaml").write_text(
        f"sampler: grid\nspace:\n  {swept}: {[1, 2] if pipeline == 'mine' else ['oas', 'lwf']}"
    )
    project.spawn("run", *method, "jobs=2", "output_dir=run")
    scores = project.table("run/scores.csv")
    assert scores["balanced_accuracy"].min() > 0.7
    project.call("sweep", "sweep=s.yaml", *method, "output_dir=sweep")
    assert project.table("sweep/trials.csv")["state"].tolist() == ["COMPLETE"] * 2
    project.call("compare", "sweep=latest")
    project.call("audit", f"run={scores['parent_run_id'][0]}", "jobs=1", "output_dir=audit")
    audited = project.table("audit/audit.csv")
    assert audited["shuffled"].tolist() == pytest.approx(scores["balanced_accuracy"].tolist())
    assert set(audited["verdict"]) == {"confounded"}
    project.call("export", f"run={scores['run_id'][0]}", "name=m", "output_dir=e")
    trust = [f"trust={module}"] if pipeline == "mine" else []
    project.spawn(
        "predict", "model=e/model", *trust, f"input={root / 'Subject00_2.edf'}", "output_dir=p"
    )
    assert (project.table("p/predictions.csv")["label"].dropna() == "arithmetic").mean() > 0.7


def test_the_first_step_gets_the_untouched_training_epochs_and_their_rate_and_names(project, study):
    module = add_own(project, SPY, mine="spy: {_target_: MINE.Spy}")
    project.call("run", *OWN, "band=none", "reference=none", "seed=3", *study, *ONE_SUBJECT)
    X, (*folds, whole) = first_subject(study)[0], sys.modules[module].Spy.seen
    assert np.array_equal(whole[0], X)
    assert whole[1:] == (125, NAMES, 3)
    held_out = project.table("out/predictions.csv")
    for number, (seen, *_) in enumerate(folds, start=1):
        assert np.array_equal(seen, X[held_out["fold"] != number])


def test_the_chain_takes_the_untouched_signal_too(project, study):
    project.call("run", "band=none", "reference=none", *study, *ONE_SUBJECT)
    truth = make_pipeline(CSP(3), FisherLDA())
    assert_folds_equal(project.table("out/folds.csv"), truth, *first_subject(study))


def test_a_classifier_follows_a_transformer_as_it_is_and_parameters_are_swept(project, study):
    steps = "cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}\n"
    add_own(project, mine=steps + "ts: {_target_: pyriemann.tangentspace.TangentSpace}")
    grid = ("pipeline.steps.ts.metric=riemann,logeuclid", "classifier=svm,logistic", "cv=shuffled")
    project.call("run", "-m", *OWN, *grid, *study, *ONE_SUBJECT)
    X, y = first_subject(study)
    groups = project.table("out/folds.csv").groupby(["pipeline.steps.ts.metric", "classifier"])
    assert len(groups) == 4
    for (metric, name), folds in groups:
        last = SVC() if name == "svm" else LogisticRegression(max_iter=1000)
        truth = make_pipeline(Covariances("oas"), TangentSpace(metric=metric), last)
        assert_folds_equal(folds, truth, filtered(X), y)


def test_electrodes_are_selected_inside_each_fold_before_the_steps(project, study):
    project.call("run", "pipeline=fgmdm", "channels=3", *study, *ONE_SUBJECT)
    X, y = first_subject(study)
    truth = make_pipeline(ElectrodeSelection(3), Covariances("oas"), FgMDM())
    assert_folds_equal(project.table("out/folds.csv"), truth, filtered(X), y)
    assert "Pz" in project.table("out/scores.csv")["electrodes"][0]


def test_recentring_whitens_the_steps_signals_in_scoring_and_in_the_model(project, study):
    settings = ("pipeline=fgmdm", "recentre=calibration", "recentre.calibration_s=8")
    project.call("run", *settings, *study, *ONE_SUBJECT)
    X, y = first_subject(study)
    signals = invsqrtm(mean_logeuclid(Covariances("oas").transform(filtered(X[:10])))) @ filtered(X)
    truth = make_pipeline(Covariances("oas"), FgMDM())
    assert_folds_equal(project.table("out/folds.csv"), truth, signals[10:], y[10:])
    project.call(
        "export", f"run={project.table('out/scores.csv')['run_id'][0]}", "name=m", "output_dir=e"
    )
    answers = mlflow.pyfunc.load_model(str(project.folder / "e/model")).predict(X)
    expected = truth.fit(signals[10:], y[10:]).predict_proba(signals)[:, 1]
    np.testing.assert_allclose(answers["p_tired"], expected, atol=1e-6)


def test_every_protocol_and_a_bank_take_steps(project):
    for n in range(8):
        save(make_raw(n, 16, gain=2 ** (n % 2)), project.folder / f"{n}.fif")
    rows = [f"{n}.fif,{n // 4},{n % 2},{n // 2}" for n in range(8)]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,label,session", *rows]))
    add_own(project)
    protocols = "cv=shuffled,purged,block,session,subject,early_to_late"
    data = ("data=files", "data.manifest=m.csv", "output_dir=out")
    project.call("run", "-m", *OWN, protocols, "band=beta,three_bands", *data)
    ranking = project.table("out/ranking.csv")
    assert (len(ranking), ranking["balanced_accuracy"].min() > 0.85) == (12, True)


def test_a_users_regressor_is_scored_as_one(project):
    levels = np.random.default_rng(0).permutation(np.linspace(1, 9, 8))
    rows = [
        f"{save(make_raw(n, 8, gain=1.15**kss), project.folder / f'{n}.fif').name},1,{kss}"
        for n, kss in enumerate(levels)
    ]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,kss", *rows]))
    steps = "moment: {_target_: MINE.LogMoment}\nlast: {_target_: sklearn.svm.SVR, C: 10}"
    module = add_own(project, mine=steps)
    project.call("run", *OWN, "data=files", "data.manifest=m.csv", "target=kss", *ONE_SUBJECT)
    row, held_out = project.table("out/scores.csv").iloc[0], project.table("out/predictions.csv")
    assert row["correlation"] == pytest.approx(held_out["truth"].corr(held_out["value"]))
    assert row["correlation"] > 0.85
    model = (f"model={row['run_id']}", f"trust={module}")
    project.call("predict", *model, f"input={levels.argmax()}.fif", "output_dir=p")
    assert project.table("p/predictions.csv")["value"].mean() > 7


def test_a_class_that_inherits_nothing_and_gives_only_labels_is_scored(project, study, monkeypatch):
    monkeypatch.undo()  # Draw the figures, so that the output says which one is missing.
    plain = """
    class Threshold:
        def fit(self, X, y):
            self.cut = np.median(X[:, 5].std(axis=1))

        def predict(self, X):
            return X[:, 5].std(axis=1) > self.cut
    """
    add_own(project, plain, mine="only: {_target_: MINE.Threshold}")
    out = project.call("run", *OWN, *study, *ONE_SUBJECT).out
    row = project.table("out/scores.csv").iloc[0]
    assert row["roc_auc"] == pytest.approx(row["balanced_accuracy"])
    assert (row["balanced_accuracy"] > 0.7, row["classifier"]) == (True, "Threshold")
    assert "gives labels alone" in out
    assert "Scalp patterns: only pipeline=csp" in out


def test_editing_a_class_brings_back_no_tracked_result(project, study):
    module = add_own(project)
    grid = ("run", "-m", *OWN, "band=alpha,beta", *study, *ONE_SUBJECT)
    project.call(*grid)
    before = project.table("out/scores.csv")
    assert "already tracked" in project.call(*grid).out
    edit(project, module, "np.abs(X) ** self.power, axis=2", "np.abs(X[:, :2]) ** 2, axis=2")
    assert "already tracked" not in project.call(*grid).out
    assert project.table("out/scores.csv")["roc_auc"].max() < before["roc_auc"].max()


def test_one_channel_works_as_recorded(project, tmp_path):
    manifest = write_study(tmp_path / "one", ["1"], gain=2, names=["Pz"])
    add_own(project)
    data = ("data=files", f"data.manifest={manifest}")
    assert "reference=none" in project.refused("run", *OWN, "reference=average", *data)
    assert "reference=none" in project.call("run", *OWN, *data, *ONE_SUBJECT).out
    assert project.table("out/scores.csv")["balanced_accuracy"][0] > 0.9


@pytest.mark.parametrize(
    ("token", "message"),
    [
        ("pipeline.steps.clf.metrik=euclid", "Did you mean 'metric'"),
        ("pipeline.steps.cfl.metric=euclid", "pipeline.steps.cfl names no class"),
        ("pipeline.steps.clf._target_=nowhere.Thing", "nowhere.Thing can't be found"),
        ("pipeline.steps.clf={_target_:collections.Counter}", "has no fit method"),
        ("pipeline.steps.clf={_target_:sklearn.svm.SVC,C:-1}", "'C' parameter"),
        ("pipeline.steps.cov={_target_:sklearn.svm.SVC}", "must be the last step"),
        ("pipeline.steps.cov={_target_:fatigue_lab.models.BandFilter,sfreq:250}", "at 125 Hz"),
        ("pipeline.steps.clf.metric=nonsense", "pipeline.steps.clf (FgMDM) failed"),
        ("pipeline.steps.clf=null", "TangentSpace or Vectorizer"),
        ("pipeline.steps.cov.estimator=scm", "reference=none"),
        ("pipeline.param_grid={clf__metrik:[a]}", "Did you mean 'metric'"),
    ],
)
def test_bad_steps_get_one_message_and_track_nothing(project, study, token, message):
    assert message in project.refused("run", "pipeline=fgmdm", token, *study, "cv.folds=3")
    assert not (project.folder / "mlruns/artifacts").exists()


def test_a_module_that_does_not_import_is_named(project, study):
    add_own(project, "import no_such_library")
    assert "No module named 'no_such_library'" in project.refused("run", *OWN, *study)

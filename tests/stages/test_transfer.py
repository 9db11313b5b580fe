import mlflow
import mne
import numpy as np
import pytest
from chains import as_epochs, chain, on_windows, reloaded
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_logeuclid
from pyriemann.tangentspace import TangentSpace
from recordings import SFREQ, make_raw, planted_epochs, save, windows, write_study
from scipy import linalg
from sklearn.model_selection import cross_val_score

from fatigue_lab import dsp
from fatigue_lab.dsp.riemann import Recentrer
from fatigue_lab.evaluation import EarlyToLate, LeaveBlocksOut
from fatigue_lab.models import FatigueClassifier
from fatigue_lab.stages.features import ClassDistances, Tangent

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

POOLED = (
    "cv=subject",
    "pipeline=tangent",
    "classifier=logistic",
    "channels=all",
    "recentre.calibration_s=8",
)


@pytest.mark.parametrize("geometry", ["tangent", "mdm"])
def test_riemannian_pipelines_are_pyriemanns(geometry):
    (X, y), train = planted_epochs(n_classes=3), np.arange(60)
    features = Tangent() if geometry == "tangent" else ClassDistances()
    epochs = as_epochs(X, y)
    fit = chain(features, channels="all").fit(epochs[train])
    covs = Covariances("oas").transform(dsp.bandpass(dsp.average_reference(X), SFREQ, 13, 30))
    ours = on_windows(reloaded(fit), X).probabilities
    np.testing.assert_allclose(ours, fit.predict(epochs).probabilities, atol=1e-8)
    if geometry == "tangent":
        np.testing.assert_allclose(
            fit.features(epochs), TangentSpace().fit(covs[train]).transform(covs), atol=1e-5
        )
    else:
        np.testing.assert_allclose(
            ours, MDM().fit(covs[train], y[train]).predict_proba(covs), atol=1e-5
        )


@given(st.integers(0, 1000), st.floats(0.01, 3))
def test_regularised_csp_solves_both_penalised_problems(seed, penalty):
    X, y = planted_epochs(seed)
    a, b = (dsp.covariances(X[y == code]).mean(axis=0) for code in (0, 1))
    ridge = penalty * np.trace(a + b) / 16 * np.eye(8)
    truth = np.array([linalg.eigh(a, b + ridge)[1][:, -1], linalg.eigh(b, a + ridge)[1][:, -1]])
    for ours, each in zip(
        dsp.csp_filters(np.array([a, b]), 1, penalty=penalty), truth, strict=True
    ):
        assert abs(ours @ each) / np.linalg.norm(ours) / np.linalg.norm(each) == pytest.approx(1)


@given(st.integers(0, 100), st.integers(1, 19))
def test_recentring_looks_only_back_in_any_batches(seed, cut):
    covs = dsp.covariances(planted_epochs(seed, 20)[0])
    causal, fixed = Recentrer(None), Recentrer(5).whiteners(covs)
    pieces = np.concatenate([causal.whiteners(covs[:cut]), causal.whiteners(covs[cut:])])
    for ours, index, known in ((pieces, cut, cut + 1), (fixed, 12, 5)):
        white = invsqrtm(mean_logeuclid(covs[:known]))
        np.testing.assert_allclose(ours[index], white, atol=1e-8)


@pytest.mark.parametrize(
    ("labels", "tested"),
    [
        ("aabbaabbaabb", ["01", "23", "45"]),
        ("abababab", ["0", "1", "2", "3"]),
        ("aaabbbabaa", ["01", "234"]),
    ],
)
def test_blocks_are_held_out_whole_with_every_class(labels, tested):
    y, groups = np.array(list(labels)), np.arange(len(labels)) // 2
    splits = list(LeaveBlocksOut().split(y, y, groups))
    assert ["".join(map(str, np.unique(groups[test]))) for _, test in splits] == tested
    assert all(sorted([*train, *test]) == list(range(len(y))) for train, test in splits)


def test_the_splitters_work_in_scikit_learn():
    (X, y), model = planted_epochs(gain=2), FatigueClassifier(sfreq=SFREQ)
    for cv, groups, count in (
        (LeaveBlocksOut(), np.arange(80) // 20, 4),
        (EarlyToLate(), np.arange(80.0), 1),
    ):
        assert (cross_val_score(model, X, y, groups=groups, cv=cv) > 0.8).tolist() == [True] * count


def test_sessions_and_blocks_are_held_out_in_runs_and_sweeps(project, study):
    for n in range(8):
        save(make_raw(n, 16, gain=1.5 ** (n % 2)), project.folder / f"{n}.fif")
    rows = [f"{n}.fif,1,{n % 2},{n // 4}" for n in range(8)]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,label,session", *rows]))
    project.call(
        "run",
        "-m",
        "cv=block,session",
        "pipeline=csp,mdm",
        "data=files",
        "data.manifest=m.csv",
        "output_dir=out",
    )
    folds = project.table("out/folds.csv").groupby("cv")
    assert (folds["n_test"].max().to_dict(), folds["accuracy"].mean().min() > 0.75) == (
        {"block": 40, "session": 80},
        True,
    )
    assert "two or more blocks" in project.refused("run", *study, "cv=block")
    assert "let test epochs shape" in project.refused("run", *study, "recentre=causal")


def people(folder):
    """Each has gains of their own, which hide a shared effect until they are recentred."""
    manifest = write_study(folder, list("abcde"), gain=1.6)
    for path in folder.glob("*.fif"):
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        raw._data *= np.exp(0.6 * np.random.default_rng(int(path.name[0])).standard_normal((8, 1)))
        save(raw, path)
    return "data=files", f"data.manifest={manifest}"


def test_recentring_carries_a_model_to_a_new_person_and_into_predict(project, tmp_path):
    data = people(tmp_path / "study")
    project.call("run", "-m", *data, *POOLED, "recentre=none,calibration,causal", "output_dir=out")
    scores = project.table("out/scores.csv")
    means = scores.groupby("recentre")["balanced_accuracy"].mean()
    assert means["calibration"] > max(means["none"] + 0.1, 0.75)
    assert (set(scores["n_epochs"]), set(project.table("out/folds.csv")["n_train"])) == (
        {70},
        {280},
    )
    raws = [
        mne.io.read_raw(tmp_path / f"study/0_{label}.fif", verbose="error")
        for label in ("alert", "tired")
    ]
    save(mne.concatenate_raws(raws).set_annotations(None), project.folder / "new.fif")
    for row in scores.query("subject == 'a' and recentre != 'none'").itertuples():
        project.call("export", f"run={row.run_id}", "name=pooled", "output_dir=e")
        project.call("predict", "model=e/model", "input=new.fif", "output_dir=p")
        table = project.table("p/predictions.csv")
        assert table["reason"].dropna().tolist() == ["calibration"] * 10
        assert (table["label"] == np.repeat(["alert", "tired"], 40))[10:].mean() == pytest.approx(
            row.accuracy
        )
        served = mlflow.pyfunc.load_model(str(project.folder / "e/model")).predict(
            windows(project.folder / "new.fif")
        )
        np.testing.assert_allclose(served["p_tired"][10:], table["p_tired"][10:], atol=1e-8)


@pytest.mark.parametrize("pipeline", ["csp", "tangent", "absolute_power"])
def test_the_test_subjects_signals_and_labels_leave_the_model_unchanged(
    project, tmp_path, pipeline
):
    manifest, models = write_study(tmp_path / "study"), []
    for gain in (1, 4):
        save(make_raw(50 + gain, gain=gain), manifest.parent / "0_alert.fif")
        project.call(
            "run",
            "data=files",
            f"data.manifest={manifest}",
            "cv=subject",
            "channels=5",
            f"pipeline={pipeline}",
            "output_dir=out",
        )
        project.call(
            "export",
            f"run={project.table('out/scores.csv')['run_id'][0]}",
            "name=m",
            "output_dir=e",
        )
        models.append((project.folder / "e/model/model.json").read_text())
    assert models[0] == models[1]
    assert "all subjects but" in (project.folder / "e/model/MODEL_CARD.md").read_text()


def test_tuning_across_subjects_runs_in_a_pool_of_workers(project, study):
    project.spawn(
        "run",
        "-m",
        *study,
        "cv=subject",
        "band=delta,beta",
        "nested=true",
        "jobs=2",
        "output_dir=out",
    )
    assert project.table("out/scores.csv")["tuned"].dropna().tolist() == ["band=beta"] * 3


def test_a_continuous_target_is_regressed_tracked_and_predicted(project):
    levels = np.random.default_rng(0).permutation(np.linspace(1, 9, 12))
    rows = [
        f"{save(make_raw(n, 8, gain=1.15**kss), project.folder / f'{n}.fif').name},1,{kss}"
        for n, kss in enumerate(levels)
    ]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,kss", *rows]))
    data = ("experiment=regression", "data=files", "data.manifest=m.csv")
    project.call("run", "-m", *data, "cv=block", "band=alpha,beta", "output_dir=sweep")
    assert "Correlation" in project.call("run", *data, "cv=block", "output_dir=out").out
    row = project.table("out/scores.csv").iloc[0]
    assert (row["correlation"] > 0.85, row["r2"]) == (
        True,
        pytest.approx(1 - row["rmse"] ** 2 / levels.var(), abs=0.01),
    )
    assert project.client.get_run(row["run_id"]).data.metrics["rmse"] == pytest.approx(row["rmse"])
    project.call("compare", "sweep=latest")
    project.call("export", f"run={row['run_id']}", "name=kss", "output_dir=e")
    project.call("predict", "model=e/model", f"input={levels.argmax()}.fif", "output_dir=p")
    assert project.table("p/predictions.csv")["value"].mean() > 7
    assert "need classes" in project.refused("run", *data, "pipeline=csp")


def test_cross_subject_on_real_eeg(project, real_data):
    project.call(
        "run",
        "experiment=cross_subject",
        "data=eegmat",
        f"data.root={real_data / 'eegmat'}",
        "output_dir=out",
    )
    assert project.table("out/scores.csv")["balanced_accuracy"].mean() >= 0.75
    some = ("data=eegmat", f"data.root={real_data / 'eegmat'}", "data.subjects=[0,1,2,3,4,5]")
    project.call("audit", "experiment=cross_subject", *some, "output_dir=audit")
    controls = project.table("audit/control_means.csv").iloc[0]
    assert controls[["remixed", "gain_down", "gain_up"]].max() <= 0.2
    assert "failed_control" not in set(project.table("audit/cautions.csv")["code"])

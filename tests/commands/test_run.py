import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from projects import Project
from recordings import NAMES, SFREQ, windows, write_study
from sklearn.model_selection import StratifiedKFold, cross_val_score

from fatigue_lab.commands import COMMANDS
from fatigue_lab.models import FatigueClassifier

METRICS = ["accuracy", "balanced_accuracy", "roc_auc"]


@pytest.fixture(scope="module")
def done(tmp_path_factory, study):
    project = Project(tmp_path_factory.mktemp("run") / "project")
    return project, project.spawn("run", *study, "channels=6", "output_dir=out")


def first_subject(study):
    folder = Path(study[1].partition("=")[2]).parent
    X = np.concatenate([windows(folder / f"0_{label}.fif") for label in ("alert", "tired")])
    return X, np.repeat(["alert", "tired"], 40)


def test_scores_are_sklearns_cross_validation_of_the_estimator(done, study):
    folds = done[0].table("out/folds.csv").query("subject == '01'")
    model, cv = (
        FatigueClassifier(channels=6, sfreq=SFREQ),
        StratifiedKFold(10, shuffle=True, random_state=0),
    )
    for metric in METRICS:
        truth = cross_val_score(model, *first_subject(study), cv=cv, scoring=metric)
        np.testing.assert_allclose(folds[metric], truth)
        assert done[0].table("out/scores.csv")[metric][0] == pytest.approx(truth.mean())


def test_terminal_is_short_and_free_of_library_noise(done):
    finished = done[1]
    assert finished.err == ""
    assert "Caution: Each class is a single block of time" in finished.out
    assert re.search(r"Next: .* ui\n$", finished.out)
    assert finished.out.count("\n") < 17


def test_runs_hold_what_the_tables_do(done):
    project, scores = done[0], done[0].table("out/scores.csv")
    (parent,) = project.runs("configuration")
    assert parent.data.metrics["roc_auc"] == pytest.approx(scores["roc_auc"].mean())
    assert parent.data.metrics["roc_auc_sd"] == pytest.approx(scores["roc_auc"].std())
    assert parent.data.metrics["roc_auc_ci_low"] < parent.data.metrics["roc_auc"]
    assert {"data_fingerprint", "version.mne"} <= parent.data.tags.keys()
    artifacts = {each.path for each in project.client.list_artifacts(parent.info.run_id)}
    assert {"config.yaml", "report.html", "figures"} <= artifacts
    for row in scores.itertuples():
        run = project.client.get_run(row.run_id)
        assert (run.info.status, run.data.tags["subject"]) == ("FINISHED", row.subject)
        assert run.data.tags["mlflow.parentRunId"] == parent.info.run_id
        assert "Pz" in run.data.tags["electrodes"].split(",")
        assert {
            "band": "beta",
            "channels": "6",
            "csp_pairs": "3",
            "seed": "0",
        }.items() <= run.data.params.items()
        for metric in (*METRICS, "chance_bound"):
            assert run.data.metrics[metric] == pytest.approx(getattr(row, metric))
        history = project.client.get_metric_history(row.run_id, "fold_accuracy")
        assert np.mean([point.value for point in history]) == pytest.approx(row.accuracy)


def test_logged_model_predicts_in_a_new_process_without_this_package(done, study, tmp_path):
    project, (X, y) = done[0], first_subject(study)
    np.save(tmp_path / "X.npy", X)
    script = f"""
import sys; sys.modules["fatigue_lab"] = None
import mlflow, numpy as np
mlflow.set_tracking_uri({project.uri!r})
model = mlflow.pyfunc.load_model("runs:/{project.table("out/scores.csv")["run_id"][0]}/model")
assert model.metadata.get_input_schema().inputs[0].shape == (-1, 8, 100)
X = np.load("X.npy")
assert model.predict(X.astype("float32"))["label"].equals(model.predict(X)["label"])
print(model.predict(X).to_json(orient="records", double_precision=15))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    rows, fitted = json.loads(done.stdout), FatigueClassifier(channels=6, sfreq=SFREQ).fit(X, y)
    assert [row["label"] for row in rows] == fitted.predict(X).tolist()
    np.testing.assert_allclose(
        [row["p_tired"] for row in rows], fitted.predict_proba(X)[:, 1], atol=1e-9
    )


def test_report_is_one_self_contained_file(done):
    html = (done[0].folder / "out/report.html").read_text()
    assert html.count('src="data:image/png') == html.count("src=") == 5
    assert "href=" not in html


def test_scores_are_the_same_in_microvolts_for_any_jobs_and_from_the_saved_config(
    done, project, tmp_path
):
    truth = done[0].table("out/folds.csv")[METRICS]
    manifest = write_study(tmp_path / "microvolts", scale=1e6)
    project.call(
        "run",
        str(done[0].folder / "out/config.yaml"),
        f"data.manifest={manifest}",
        "output_dir=out",
    )
    assert project.table("out/folds.csv")[METRICS].equals(truth)


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("band.high=70", "Nyquist"),
        ("channels=15", "have 8 EEG channels"),
        ("channels=all csp_pairs=4", "rank 7"),
        ("channels=5 csp_pairs=3", "rank 5"),
        ("cv.folds=41", "only 40 epochs"),
        ("epochs.length_s=60", "no epochs"),
        ("target=subject", "Only one subject has the class"),
        ("data.subjects=[4]", "'4' is not in the data"),
    ],
)
def test_impossible_settings_are_refused_before_anything_is_created(
    project, study, tokens, message
):
    assert message in project.refused("run", *study, *tokens.split())
    assert list(project.folder.iterdir()) == []


def test_only_defaults_shrink_to_a_small_montage(project, tmp_path):
    manifest = write_study(tmp_path / "small", ["a"], names=NAMES[2:6])
    out = project.call("run", "data=files", f"data.manifest={manifest}", "output_dir=out").out
    assert "channels=15 shrinks to 4" in out
    assert "csp_pairs=3 shrinks to 1" in out
    assert {run.data.params["channels"] for run in project.runs()} == {"4"}
    assert "rank 3" in project.refused(
        "run", "data=files", f"data.manifest={manifest}", "csp_pairs=3"
    )


def test_an_unusable_subject_costs_only_its_own_result(project, tmp_path):
    manifest = write_study(tmp_path / "study")
    (manifest.parent / "1_tired.fif").unlink()
    finished = project.call(
        "run", "data=files", f"data.manifest={manifest}", "output_dir=out", status=1
    )
    assert re.search(r"Subject 02 skipped: .*1_tired\.fif does not exist", finished.err)
    assert project.table("out/scores.csv")["subject"].tolist() == ["01", "03"]


def test_users_text_stays_text(tmp_path):
    project = Project(tmp_path / "a b?#%41 é")
    subjects = ["<script>", "=1+1", "../x", "o'brien", "[red]$\\x$"]
    manifest = write_study(tmp_path / "study", subjects, names=[f"ch{n}" for n in range(4)])
    out = project.call("run", "data=files", f"data.manifest={manifest}", "output_dir=out").out
    assert all(subject in out for subject in subjects)
    assert "<script>" not in (project.folder / "out/report.html").read_text()
    assert project.table("out/scores.csv")["subject"][1] == "'=1+1"
    assert (project.folder / "mlruns/mlflow.db").stat().st_size
    assert {path.name for path in tmp_path.iterdir()} == {project.folder.name, "study", "cache"}


def test_a_broken_store_or_output_folder_gets_one_message(project, study):
    (project.folder / "file").write_text("")
    assert "output_dir" in project.refused("run", *study, "output_dir=file/out")
    (project.folder / "mlruns").mkdir()
    (project.folder / "mlruns/mlflow.db").write_text("not a database" * 100)
    assert "MLflow store" in project.refused("run", *study)
    assert "sqlite:///" in Project(project.folder, "./mlruns").refused("run", *study)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples_and_imports_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fatigue_lab", command, "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0
    assert f"  fatigue-lab {command}" in done.stdout.partition("examples:")[2]
    assert not re.search(r"\| +(scipy|sklearn|pandas|mne|mlflow)\n", done.stderr)

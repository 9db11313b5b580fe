import json
import re
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import mlflow
import numpy as np
import pytest
from environments import new_environment
from projects import Project, free_port, listening, wait_until
from recordings import NAMES, SFREQ, make_raw, save, windows, write_study

from fatigue_lab.models import FatigueClassifier

pytestmark = pytest.mark.usefixtures("undrawn")

ROOT = Path(__file__).parents[2]
BANDS = {"beta": (13, 30), "three_bands": [(4, 8), (8, 13), (13, 30)]}


@pytest.fixture(scope="module")
def exported(tmp_path_factory, study):
    """A project with subject 01 exported for each of `BANDS`, new windows, and the true answers."""
    project = Project(tmp_path_factory.mktemp("export") / "project")
    project.call("run", "-m", "band=beta,three_bands", "channels=6", *study, "output_dir=sweep")
    scores, folder = project.table("sweep/scores.csv"), Path(study[1].partition("=")[2]).parent
    X = np.concatenate([windows(folder / f"0_{label}.fif") for label in ("alert", "tired")])
    new, truth = windows(save(make_raw(9, seconds=8, gain=1.15), project.folder / "new.fif")), {}
    for band, edges in BANDS.items():
        run_id = scores.query(f"subject == '01' and band == '{band}'")["run_id"].item()
        project.call(
            "export", f"run={run_id}", "name=driver", f"alias={band}", f"output_dir={band}"
        )
        fitted = FatigueClassifier(edges, channels=6, sfreq=SFREQ).fit(X, np.repeat([0, 1], 40))
        truth[band] = fitted.predict_proba(new)[:, 1]
    return project, new, truth


def test_versions_aliases_and_tags_lead_back_to_the_run(exported):
    project = exported[0]
    version = project.client.get_model_version_by_alias("driver", "three_bands")
    row = project.table("sweep/scores.csv").set_index("run_id").loc[version.run_id]
    assert (int(version.version), row["band"], version.tags["subject"]) == (2, "three_bands", "01")
    assert float(version.tags["balanced_accuracy"]) == pytest.approx(
        row["balanced_accuracy"], abs=1e-4
    )
    assert (
        version.tags["data_fingerprint"]
        == project.client.get_run(version.run_id).data.tags["data_fingerprint"]
    )
    assert "models:/driver/2" in project.call("export", f"run={version.run_id}", "name=driver").out


def test_an_export_repeats_the_doubts_about_its_study_wherever_it_predicts(exported, study):
    for data in (["input=new.fif"], study):
        finished = exported[0].call("predict", "model=beta/model", *data)
        assert "comes with cautions: time_confound" in finished.out + finished.err


def test_the_folder_is_a_standard_model_with_a_card_and_nothing_private(exported, study):
    folder = exported[0].folder / "beta/model"
    model = mlflow.pyfunc.load_model(str(folder))
    assert model.input_example.shape == (1, 8, 100)
    assert list(model.predict(model.input_example)) == ["label", "p_alert", "p_tired", "unfamiliar"]
    card = (folder / "MODEL_CARD.md").read_text()
    for fact in (
        ", ".join(NAMES),
        "125 Hz",
        "Volts",
        "100 samples",
        "tired (40",
        "purged, 10 folds",
        "drift",
    ):
        assert fact in card
    for path in folder.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            assert str(folder.parents[3]) not in path.read_text()
            assert not re.search("(from|import) fatigue_|fatigue-lab(?!-model)", path.read_text())


@pytest.mark.parametrize("band", BANDS)
def test_the_manuals_program_reads_the_json_file(exported, band):
    project, new, truth = exported
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/formats.md").read_text(), re.S)[1], names)
    model = json.loads((project.folder / band / "model.linear.json").read_text())
    np.testing.assert_allclose(
        [names["classify"](model, each)[1] for each in new], truth[band], atol=1e-9
    )


@pytest.mark.parametrize("band", ["beta", "three_bands"])
@pytest.mark.slow
def test_serve_answers_real_requests(exported, band):
    project, new, truth = exported
    port = free_port()

    def post(batch):
        body, headers = (
            json.dumps({"inputs": batch.tolist()}).encode(),
            {"Content-Type": "application/json"},
        )
        with urllib.request.urlopen(
            urllib.request.Request(f"http://127.0.0.1:{port}/invocations", body, headers)
        ) as response:
            return [row["p_tired"] for row in json.load(response)["predictions"]]

    process = project.start("serve", f"model=models:/driver@{band}", f"port={port}")
    try:
        process.stdout.readline()
        assert f"http://127.0.0.1:{port}" in process.stdout.readline()
        np.testing.assert_allclose(post(new), truth[band], atol=1e-9)
        np.testing.assert_allclose(post(new.astype(np.float32)), truth[band], atol=1e-5)
        with pytest.raises(urllib.error.HTTPError) as refusal:
            post(new[:, 1:])
        assert refusal.value.code == 400
        assert "shape (n, 8, 100)" in refusal.value.read().decode()
    finally:
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=30)
    wait_until(lambda: not listening(port), 10)


@pytest.mark.slow
def test_a_model_works_in_an_environment_of_its_own_requirements(exported, tmp_path):
    project, new, truth = exported
    for band in BANDS:
        shutil.copytree(project.folder / band / "model", tmp_path / band)
    np.save(tmp_path / "new.npy", new)
    python = new_environment(tmp_path / "env", "-r", tmp_path / "beta/requirements.txt")
    script = """
import importlib.util, sys, mlflow, numpy
assert importlib.util.find_spec("fatigue_lab") is None
print(mlflow.pyfunc.load_model(sys.argv[1]).predict(numpy.load("new.npy"))["p_tired"].tolist())
"""
    away = (project.folder / "mlruns").rename(project.folder / "gone")
    try:
        for band in BANDS:
            out = subprocess.check_output(
                [python, "-I", "-c", script, band], cwd=tmp_path, env=project.environment
            )
            np.testing.assert_allclose(json.loads(out), truth[band], atol=1e-9)
    finally:
        away.rename(project.folder / "mlruns")


def test_a_sweeps_best_is_exported_for_one_or_all_subjects_under_safe_names(project, tmp_path):
    manifest = write_study(tmp_path / "study", ["007", "../x", "<b>"])
    project.call(
        "run", "-m", "band=delta,beta", "classifier=svm", "data=files", f"data.manifest={manifest}"
    )
    project.call("export", "sweep=latest", "name=all", "output_dir=all")
    assert len(list(project.folder.glob("all/models/*/MLmodel"))) == 3
    assert len(project.client.search_registered_models()) == 3
    assert not any("<b>" in path.read_text() for path in project.folder.glob("all/models/*/*.md"))
    project.call("export", "sweep=latest", "subject=7", "name=one", "output_dir=one")
    run = project.client.get_run(project.client.get_model_version("one", "1").run_id)
    assert (run.data.params["band"], run.data.tags["subject"]) == ("beta", "007")
    assert [path.name for path in (project.folder / "one").iterdir()] == ["model"]


@pytest.mark.parametrize("relocate", [shutil.move, shutil.copytree])
@pytest.mark.slow
def test_a_moved_or_copied_project_keeps_its_runs_and_models(tmp_path, study, relocate):
    old = Project(tmp_path / "old")
    old.call("run", *study, "output_dir=out")
    first, second = old.table("out/scores.csv")["run_id"][:2]
    old.call("export", f"run={first}", "name=before")
    save(make_raw(), old.folder / "new.fif")
    relocate(old.folder, tmp_path / "new home é")
    moved = Project(tmp_path / "new home é")
    moved.call("export", f"run={second}", "name=after")
    for model in ("models:/before/1", "models:/after/latest", first, f"runs:/{second}/model"):
        moved.call("predict", f"model={model}", "input=new.fif")
    moved.call("run", *study, "band=alpha")
    assert all("new%20home" in run.info.artifact_uri for run in moved.runs())
    script = "import mlflow; mlflow.pyfunc.load_model('models:/before/1')"
    shutil.rmtree(old.folder, ignore_errors=True)
    subprocess.run(
        [sys.executable, "-c", script],
        env=moved.environment | {"MLFLOW_TRACKING_URI": moved.uri},
        check=True,
    )


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("run=abc name=x", "no run 'abc'"),
        ("name=x", "run=ID"),
        ("sweep=latest", "name is not set"),
        ("sweep=latest name=a/b", "URI"),
        ("sweep=latest name=x alias=latest", "reserved"),
        ("sweep=latest name=x subject=9", "'9' is not in the data"),
    ],
)
def test_bad_exports_register_nothing(exported, tokens, message):
    assert message in exported[0].refused("export", *tokens.split())
    assert [each.name for each in exported[0].client.search_registered_models()] == ["driver"]

"""A store that MLflow's own tools, other people and accidents act on too."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import mlflow
import pytest
from projects import Project, free_port
from recordings import write_study

from fatigue_lab.config.compose import Composer
from fatigue_lab.config.overrides import first_values
from fatigue_lab.tracking.store import Store, borrowed_settings

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]
DATA = ("data=files", "data.manifest=manifest.csv", "cv=shuffled", "cv.folds=2", "output_dir=out")
GRID = ("run", "-m", *DATA, "band=delta,beta")


@pytest.fixture
def swept(project):
    write_study(project.folder, ["01", "02"], seconds=24)
    project.call(*GRID)
    return project


def run_of(project, band, column="run_id"):
    return project.table("out/scores.csv").query(f"band == '{band}'")[column].iloc[0]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_mlflows_edits_of_one_model_leave_the_others_alone(swept):
    artifacts, run_id = swept.folder / "mlruns/artifacts", run_of(swept, "beta")
    before = files_in(artifacts)
    with borrowed_settings():
        assert Store(swept.uri).client
        uri = f"runs:/{run_id}/model"
        mlflow.models.set_signature(uri, mlflow.models.infer_signature([1.0], [2.0]))
        mlflow.models.update_model_requirements(uri, "add", ["rich==14.3"])
    edited = [path for path, content in before.items() if path.read_bytes() != content]
    assert {path.name for path in edited} >= {"MLmodel", "requirements.txt"}
    assert {path.parent for path in edited} == {artifacts / run_id / "model"}


def test_a_subject_that_was_deleted_remade_and_restored_counts_once(swept):
    worse = run_of(swept, "delta")
    swept.client.delete_run(worse)
    swept.call(*GRID)
    swept.client.restore_run(worse)
    swept.call("compare", "sweep=latest", "output_dir=c")
    board = swept.table("c/leaderboard.csv")
    assert set(board["n_subjects"]) == {2}
    assert board["run_id"][0] == run_of(swept, "beta", "parent_run_id")


@pytest.mark.parametrize("step", range(3))
def test_an_export_that_is_cut_off_leaves_one_whole_model(swept, monkeypatch, step):
    def export(band, **options):
        swept.call("export", f"run={run_of(swept, band)}", "name=m", "output_dir=e", **options)

    def band_of_the_folder():
        (band,) = json.loads((folder / "model.json").read_text())["bands"]
        card = (folder / "MODEL_CARD.md").read_text()
        assert f"{band['low']:g}-{band['high']:g} Hz" in card
        return band["low"]

    folder, calls = swept.folder / "e/model", []
    export("delta")
    (folder / "notes.txt").write_text("mine")
    name, count = [("replace", 3), ("rename", 1), ("rename", 2)][step]
    original = getattr(Path, name)

    def cut_off(path, target):
        calls.append(path)
        if len(calls) == count:
            raise KeyboardInterrupt
        return original(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, name, cut_off)
        export("beta", status=130)
    assert not folder.exists() or band_of_the_folder() < 13
    export("beta")
    assert (band_of_the_folder(), (folder / "notes.txt").read_text()) == (13, "mine")
    assert [path.name for path in folder.parent.glob(".*")] == []


@pytest.mark.parametrize("content", ["", "{}", "[1]", '{"version": 3}', None])
def test_a_damaged_result_is_refused_by_its_run(swept, content):
    run_id = run_of(swept, "beta")
    path = swept.folder / "mlruns/artifacts" / run_id / "result.json"
    path.unlink() if content is None else path.write_text(content)
    for command in (("compare",), ("export", f"run={run_id}", "name=m")):
        assert f"Run {run_id} is damaged" in swept.refused(*command)


@pytest.mark.parametrize("kept", ["kind", "all"])
def test_someone_elses_run_with_our_tags_gives_no_traceback(swept, kept):
    client = swept.client
    ours = client.get_run(run_of(swept, "beta", "parent_run_id"))
    tags = ours.data.tags if kept == "all" else {"kind": "configuration"}
    run_id = client.create_run(ours.info.experiment_id, tags=tags).info.run_id
    client.log_metric(run_id, "n_subjects", 1)
    client.set_terminated(run_id)
    for command in ("run", "audit", "export"):
        assert run_id in swept.refused(
            command, f"run={run_id}", *["name=m"] * (command == "export")
        )
    swept.call("runs")
    swept.call("compare")
    swept.call("export", "sweep=latest", "name=m")
    swept.call(*GRID)


def test_a_store_on_a_read_only_disk_is_read_where_it_now_lies(swept, tmp_path):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("needs a mount namespace")
    run_id, archive = run_of(swept, "beta"), shutil.move(swept.folder / "mlruns", tmp_path / "old")
    environment = Project(swept.folder, f"sqlite:///{archive}/mlflow.db").environment

    def call(*arguments):
        script = 'mount --bind -o ro "$0" "$0" && exec "$@"'
        command = ["unshare", "-rm", "sh", "-c", script, archive, sys.executable, "-m"]
        options = {"env": environment, "cwd": swept.folder, "capture_output": True, "text": True}
        return subprocess.run([*command, "fatigue_lab", *arguments], check=False, **options)

    assert "Significant at" in call("compare").stdout
    assert "not registered" in call("export", f"run={run_id}", "name=m", "output_dir=e").stdout
    assert (swept.folder / "e/model/model.json").exists()
    assert "is read-only" in call("run", *DATA).stderr


def test_an_impossible_rate_in_a_model_is_refused(swept):
    swept.call("export", f"run={run_of(swept, 'beta')}", "name=m", "output_dir=e")
    path = swept.folder / "e/model/model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"sfreq": 1e9}))
    assert "sfreq is 1e+09 Hz" in swept.refused("predict", "model=e/model", "input=0_tired.fif")


def test_autologging_records_the_users_fits_and_none_of_ours(project):
    manifest = write_study(project.folder, ["01"], seconds=16)
    script = f"""
import mlflow, fatigue_lab as fl
from sklearn.linear_model import LogisticRegression
mlflow.set_tracking_uri("sqlite:///mine.db")
mlflow.set_experiment("mine")
mlflow.sklearn.autolog(log_models=False, log_datasets=False, silent=True)
fl.run("{manifest}", classifier=LogisticRegression(), jobs=1, overrides=["cv.folds=2"])
LogisticRegression().fit([[0], [1]], [0, 1])
print(len(mlflow.search_runs(experiment_names=["mine"])))
"""
    options = {"cwd": project.folder, "env": project.environment, "text": True}
    assert subprocess.check_output([sys.executable, "-c", script], **options).split()[-1] == "1"


def test_models_are_registered_where_mlflow_registry_uri_says(swept, monkeypatch):
    registry = f"sqlite:///{swept.folder}/registry.db"
    environment = swept.environment | {"MLFLOW_REGISTRY_URI": registry}
    monkeypatch.setattr(Project, "environment", environment)
    swept.call("export", f"run={run_of(swept, 'beta')}", "name=m", "alias=best")
    assert swept.client.search_registered_models() == []
    assert mlflow.MlflowClient(swept.uri, registry).get_registered_model("m").aliases == {"best": 1}
    swept.call("predict", "model=models:/m@best", "input=0_tired.fif")


def test_a_workspace_needs_a_server_and_no_other_ones_experiment_is_used(swept, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_WORKSPACE", "theirs")
        assert "MLFLOW_WORKSPACE=theirs" in swept.refused("run", *DATA)
    store = Store(swept.uri)
    store.local.rows("UPDATE experiments SET workspace = 'theirs' WHERE name != 'Default'")
    assert [experiment.name for experiment in store.all_experiments()] == ["Default"]


def test_the_ui_answers_a_browser_that_comes_by_its_host(swept):
    host, port = "127.0.0.2", free_port()

    def search(name):
        headers = {"Host": f"{name}:{port}", "Origin": f"http://{name}:{port}"}
        headers["Content-Type"] = "application/json"
        url = f"http://{host}:{port}/ajax-api/2.0/mlflow/runs/search"
        with urlopen(Request(url, b'{"experiment_ids": ["1"]}', headers)) as answer:
            return len(json.load(answer)["runs"])

    process = swept.start("ui", f"host={host}", f"port={port}", "browser=false")
    try:
        assert any(re.match("Runs: ", line) for line in process.stdout)
        assert search(host) == search(os.uname().nodename.lower()) == 6
        with pytest.raises(HTTPError, match="403"):
            search("other.test")
    finally:
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=30)


@pytest.mark.parametrize("name", ["010", "1.10", "1e3", "1_0", "no", "12:30", "0x1F", "${seed}"])
def test_an_id_stays_as_it_is_written(tmp_path, name):
    (tmp_path / "experiment").mkdir()
    text = f"data:\n  subjects:\n  - {name}\nwhere:\n  day: {name}\nseed: 010\n"
    (tmp_path / "experiment/mine.yaml").write_text(text)
    for composer, tokens in (
        (Composer("_run", tmp_path), ["experiment=mine"]),
        (Composer("_run", None, tmp_path / "experiment/mine.yaml"), []),
        (Composer("_run"), [f"data.subjects=[{name}]", f"where.day={name}", "seed=10"]),
    ):
        settings = composer.settings(first_values(composer.parse(tokens)))
        assert (settings.data.subjects, settings.where) == ((name,), {"day": name})
        assert settings.seed == 10


def test_a_subject_that_looks_like_a_setting_is_repeated_as_itself(project):
    write_study(project.folder, ["${oc.env:HOME}", "0"], seconds=16)
    project.call("run", *DATA)
    before = project.table("out/scores.csv").set_index("subject").loc["${oc.env:HOME}"]
    project.call("run", f"run={before['run_id']}", "output_dir=out")
    assert project.table("out/scores.csv")["subject"].tolist() == ["${oc.env:HOME}"]


def test_one_and_one_point_zero_read_apart(project):
    write_study(project.folder, ["01"], seconds=24)
    forest = ("classifier=random_forest", "classifier.n_estimators=3")
    out = project.call("run", "-m", *DATA, *forest, "classifier.max_features=1,1.0").out
    assert sorted(re.findall(r"(?m)^\d +(\S+)", out)) == ["1", "1.0"]
    assert len({run.info.run_name for run in project.runs("configuration")}) == 2

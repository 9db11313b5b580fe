"""MLflow's own habits: the registry, clean-ups, paging and evaluation."""

import re
import subprocess
import sys
from pathlib import PureWindowsPath
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import mlflow
import numpy as np
import pytest
import sqlalchemy
from projects import Project, free_port
from recordings import windows, write_study
from test_docs import ROOT, blocks

from fatigue_lab.reports.terminal import quoted
from fatigue_lab.tracking.locations import path_of, sqlite_path, sqlite_uri
from fatigue_lab.tracking.query import experiments
from fatigue_lab.tracking.servers import mlflow_server
from fatigue_lab.tracking.store import Store, borrowed_settings

pytestmark = pytest.mark.usefixtures("undrawn")

DATA = ("data=files", "data.manifest=manifest.csv", "cv.folds=3")


def predicted(project, model):
    project.call("predict", f"model={model}", "input=0_tired.fif", "output_dir=p")
    return project.table("p/predictions.csv")["p_tired"].tolist()


def collect_garbage(project):
    stores = ("--backend-store-uri", project.uri, "--tracking-uri", project.uri)
    subprocess.run([sys.executable, "-m", "mlflow", "gc", *stores], check=True)


@pytest.mark.slow
def test_registered_models_and_studies_outlive_their_runs(project):
    write_study(project.folder, seconds=64)
    sweep = ("sweep", *DATA, "sweep=bands", "band=alpha,beta", "channels=4", "output_dir=out")
    project.call(*sweep)
    project.call("export", "sweep=latest", "subject=1", "name=m")
    index = ("index", "input=0_alert.fif", "window_s=4", "step_s=2")
    project.call(*index, "reference_s=40", "name=c")
    before, scores = predicted(project, "models:/m/1"), project.table("out/ranking.csv")
    client = project.client
    for run in project.runs():
        client.delete_run(run.info.run_id)
        for output in run.outputs.model_outputs:
            client.delete_logged_model(output.model_id)
    collect_garbage(project)
    assert not project.runs()
    assert predicted(project, "models:/m/1") == before
    project.call(*index, "calibration=models:/c/1")
    with borrowed_settings():
        mlflow.set_tracking_uri(project.uri)
        mlflow.set_registry_uri(project.uri)
        answers = mlflow.pyfunc.load_model("models:/m/1").predict(
            windows(project.folder / "0_tired.fif")
        )
    assert answers["p_tired"].tolist() == pytest.approx(before)
    assert "made anew" in project.call(*sweep).out
    assert project.table("out/ranking.csv")["balanced_accuracy"].equals(scores["balanced_accuracy"])
    assert "made anew" not in project.call(*sweep).out
    assert len(project.runs("subject")) == 6


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_names_resolve_as_in_mlflow(project):
    write_study(project.folder)
    project.call("run", *DATA, "output_dir=run")
    for run_id in project.table("run/scores.csv")["run_id"]:
        project.call("export", f"run={run_id}", "name=m", "output_dir=export")
    project.client.transition_model_version_stage("m", 1, "Production")
    project.client.set_registered_model_alias("m", "Champion", 2)
    versions = {number: predicted(project, f"models:/m/{number}") for number in (1, 2, 3)}
    for suffix, number in {"/LATEST": 3, "/production": 1, "/None": 3, "@Champion": 2}.items():
        assert predicted(project, f"models:/m{suffix}") == versions[number]
    assert "no such version or stage" in project.refused(
        "predict", "model=models:/m/Staging", "input=a"
    )


def test_experiments_beyond_the_first_page_are_found(project, study):
    project.call("run", *study, "cv.folds=3")
    engine = sqlalchemy.create_engine(project.uri)
    with engine.begin() as connection:
        insert = (
            "INSERT INTO experiments (name, lifecycle_stage, creation_time) VALUES (:n, 'active', "
            "9e12)"
        )
        connection.execute(sqlalchemy.text(insert), [{"n": f"e{i}"} for i in range(1100)])
    engine.dispose()
    with borrowed_settings():
        assert len(experiments(Store(project.uri))) == 1102
    project.call("export", "filter=params.seed = '0'", "name=m")


@pytest.mark.slow
def test_mlflow_evaluates_a_model_as_the_manual_shows(project):
    write_study(project.folder, ["01"], gain=2)
    project.call("run", *DATA, "output_dir=run")
    parts = [windows(project.folder / f"0_{label}.fif") for label in ("alert", "tired")]
    names = {"windows": np.concatenate(parts), "labels": np.repeat(["alert", "tired"], 40)}
    names["run_id"] = project.table("run/scores.csv")["run_id"][0]
    with borrowed_settings():
        for code in blocks(ROOT / "docs/python.md", "py"):
            exec(code.replace("sqlite:///mlruns/mlflow.db", project.uri), names)
    assert names["evaluated"].metrics["accuracy_score"] > 0.95


@pytest.mark.slow
def test_the_manuals_server_answers_to_its_name_and_the_client_is_quiet(tmp_path, study):
    port, recipe = free_port(), (ROOT / "docs/sweeps.md").read_text()
    flags = re.search(r"--host 0.0.0.0 (.*)", recipe)[1]
    flags = flags.replace("SERVER:5000", f"lab.test:{port}").split()
    flags[1] += f",127.0.0.1:{port}"
    server = ["server", "--backend-store-uri", f"sqlite:///{tmp_path}/m.db", "--workers", "1"]
    server += ["--artifacts-destination", str(tmp_path / "files"), "--port", str(port), *flags]
    address = f"http://127.0.0.1:{port}"

    def ask(host):
        page = f"{address}/api/2.0/mlflow/experiments/get?experiment_id=0"
        with urlopen(Request(page, headers={"Host": f"{host}:{port}"})) as answer:
            return answer.status

    with mlflow_server(server, "127.0.0.1", port):
        assert ask("lab.test") == 200
        with pytest.raises(HTTPError, match="403"):
            ask("other.test")
        project = Project(tmp_path / "project", address)
        said = project.spawn("run", *study, "cv.folds=3", "jobs=1")
        assert ("View run" in said.out, said.err) == (False, "")
        project.call("export", "filter=params.seed = '0'", "subject=1", "name=m")
        project.call("predict", "model=models:/m/1", f"input={study[1][14:-12]}0_tired.fif")


@pytest.mark.parametrize("text", [r"C:\Users\Ann Lee\100%\mlflow.db", r"\\lab\eeg\é #1\mlflow.db"])
def test_windows_paths_make_valid_uris(text):
    path = PureWindowsPath(text)
    assert PureWindowsPath(sqlalchemy.make_url(sqlite_uri(path)).database) == path
    assert PureWindowsPath(sqlite_path(sqlite_uri(path))) == path
    assert PureWindowsPath(path_of(path.as_uri(), windows=True)) == path


def test_commands_are_quoted_for_the_shell():
    assert quoted(r"C:\runs\out", windows=True) == r"C:\runs\out"
    assert quoted(r"sweep=my runs", windows=True) == '"sweep=my runs"'
    word = "it's $HOME"
    assert subprocess.check_output(f"printf %s {quoted(word)}", shell=True, text=True) == word

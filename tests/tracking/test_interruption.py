import os
import signal
import sqlite3
from collections import Counter
from contextlib import closing, suppress

import psutil
import pytest
from projects import Project, wait_until
from recordings import write_study

from fatigue_lab.tracking import bulk, runs

pytestmark = pytest.mark.usefixtures("undrawn")

COMMANDS = {
    "run": ("run", "classifier=random_forest", "classifier.n_estimators=15"),
    "multirun": ("run", "-m", "band=theta,alpha,beta", "channels=4,6", "classifier=lda,svm"),
    "sweep": ("sweep", "sweep=chain", "n_trials=8", "cv.folds=3"),
}


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    manifest = write_study(tmp_path_factory.mktemp("many"), [f"s{n}" for n in range(12)])
    return "data=files", f"data.manifest={manifest}", "output_dir=out"


def finished_runs(project):
    path = project.folder / "mlruns/mlflow.db"
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return {row[0] for row in db.execute("SELECT run_uuid FROM runs WHERE status = 'FINISHED'")}
    return set()


def assert_whole(project, twin):
    """Check that a project holds exactly what its undisturbed twin does."""
    columns = ["subject", "band", "channels", "classifier", "balanced_accuracy", "roc_auc"]
    assert project.table("out/scores.csv")[columns].equals(twin.table("out/scores.csv")[columns])
    assert Counter((run.info.run_name, run.info.status) for run in project.runs()) == Counter(
        (run.info.run_name, "FINISHED") for run in twin.runs()
    )
    assert {len(run.outputs.model_outputs) for run in project.runs("subject")} == {1}


@pytest.mark.parametrize(
    ("command", "signal_number"),
    [
        ("multirun", signal.SIGKILL),
        ("sweep", signal.SIGINT),
        ("run", signal.SIGKILL),
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_same_command_finishes_what_was_cut_off(tmp_path, many, command, signal_number):
    project, twin = Project(tmp_path / "a/project"), Project(tmp_path / "b/project")
    arguments = (*COMMANDS[command], *many)
    process = project.start(*arguments, "jobs=2")
    wait_until(lambda: finished_runs(project))
    workers = psutil.Process(process.pid).children(recursive=True)
    # A terminal sends Ctrl-C to the whole group; a kill hits the driver alone.
    (os.killpg if signal_number == signal.SIGINT else os.kill)(process.pid, signal_number)
    _, err = process.communicate(timeout=60)
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers), 20)
    assert not (project.folder / "out/scores.csv").exists()
    if signal_number == signal.SIGINT:
        assert (process.returncode, "Traceback" in err) == (130, False)
        assert "RUNNING" not in {run.info.status for run in project.runs()}
    before = finished_runs(project)
    project.call(*arguments)
    twin.call(*arguments)
    assert before <= finished_runs(project)
    assert_whole(project, twin)


@pytest.mark.parametrize("step", ["write_files", "record_files"])
@pytest.mark.slow
def test_a_run_cut_off_between_the_clients_calls_is_completed(tmp_path, study, monkeypatch, step):
    project, twin = Project(tmp_path / "a/project"), Project(tmp_path / "b/project")
    arguments = ("run", "-m", "band=alpha,beta", *study, "output_dir=out")
    twin.call(*arguments)
    monkeypatch.setattr(bulk, "supports", lambda *_: False)
    with monkeypatch.context() as patch:

        def interrupt(*_, **__):
            raise KeyboardInterrupt

        patch.setattr(runs, step, interrupt)
        project.call(*arguments, status=130)
    project.call(*arguments)
    assert_whole(project, twin)
    assert len(project.client.search_logged_models(["1"])) == 6
    for run in project.runs("configuration"):
        assert "config.yaml" in {
            each.path for each in project.client.list_artifacts(run.info.run_id)
        }


def test_any_later_command_ends_the_runs_that_a_killed_one_left(project, study):
    project.call("run", *study)
    (parent,) = project.runs("configuration")
    project.client.update_run(parent.info.run_id, "RUNNING")
    project.call("run", *study, "band=alpha")
    assert project.client.get_run(parent.info.run_id).info.status == "KILLED"


@pytest.mark.slow
def test_four_commands_at_once_on_a_new_store_all_succeed(project, study):
    commands = [
        ("run",),
        ("run",),
        ("run", "-m", "band=alpha,theta"),
        ("sweep", "sweep=headset", "n_trials=2"),
    ]
    processes = [project.start(*command, *study) for command in commands]
    results = [(*process.communicate(timeout=300), process.returncode) for process in processes]
    assert [status for *_, status in results] == [0] * 4, results
    assert Counter(run.info.status for run in project.runs()) == {"FINISHED": 6 * 4}
    assert len(list(project.folder.glob("outputs/*/scores.csv"))) == 4

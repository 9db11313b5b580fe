"""A real Dask scheduler, PostgreSQL and MLflow server, all on 127.0.0.1."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import distributed
import optuna
import pytest
from own_code import add_own
from projects import Project, free_port, listening, wait_until
from recordings import write_study
from tracking.test_interruption import assert_whole, finished_runs

from fatigue_lab.tracking.servers import mlflow_server

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def running(*command, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(list(map(str, command)), **quiet, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


@pytest.fixture
def cluster(tmp_path):
    port, dask = free_port(), (sys.executable, "-m", "dask")
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        stack.enter_context(running(*dask, "scheduler", "--port", port, *LOOPBACK, cwd=tmp_path))
        worker = (*dask, "worker", address, "--nthreads", 1, "--no-nanny", *LOOPBACK)
        workers = [stack.enter_context(running(*worker, cwd=tmp_path)) for _ in range(2)]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield address, workers, client


@pytest.fixture
def postgres():
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if programs is None:
        pytest.skip("install Debian's postgresql package")
    # PostgreSQL refuses to run as root, and its own user can't enter pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder}
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
            options["user"] = "postgres"
        subprocess.run(
            [programs, "-D", "data", "-U", "lab", "-A", "trust"],
            check=True,
            capture_output=True,
            **options,
        )
        port = free_port()
        server = (
            programs.with_name("postgres"),
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "-k",
            folder,
        )
        with running(*server, **options) as process:
            create = [
                programs.with_name("createdb"),
                "-h",
                "127.0.0.1",
                "-p",
                str(port),
                "-U",
                "lab",
            ]
            wait_until(
                lambda: (
                    listening(port)
                    and not subprocess.run([*create, "mlflow"], capture_output=True).returncode
                )
            )
            subprocess.run([*create, "optuna"], check=True)
            yield f"postgresql+psycopg://lab@127.0.0.1:{port}"
            process.send_signal(2)  # A fast shutdown, which waits for no client.


def test_dask_scores_as_a_laptop_does_even_if_a_worker_is_killed(tmp_path, cluster):
    address, workers, client = cluster
    manifest = write_study(tmp_path / "many", [f"s{n}" for n in range(16)])
    project, twin = Project(tmp_path / "a/project"), Project(tmp_path / "b/project")
    arguments = ("run", "-m", "band=theta,alpha,beta", "channels=4,6", "classifier=lda,svm")
    arguments += ("data=files", f"data.manifest={manifest}", "output_dir=out")
    process = project.start(*arguments, f"scheduler={address}")
    wait_until(lambda: finished_runs(project) and all(client.processing().values()))
    workers[0].kill()
    assert not (project.folder / "out/scores.csv").exists()
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, (out, err)
    twin.call(*arguments)
    assert_whole(project, twin)


def test_dask_runs_a_class_whose_module_the_workers_lack(project, study, cluster):
    add_own(project)
    arguments = ("run", "-m", "--config-dir", "conf", "pipeline=mine,fgmdm", *study)
    project.spawn(*arguments, f"scheduler={cluster[0]}", "output_dir=there")
    project.call(*arguments, "tracking.experiment=other", "output_dir=here")
    there, here = (project.table(f"{each}/folds.csv") for each in ("there", "here"))
    columns = ["pipeline", "subject", "fold", "roc_auc"]
    assert sorted(there[columns].values.tolist()) == sorted(here[columns].values.tolist())
    assert not [run for run in project.runs("subject") if "no_model" in run.data.tags]


def test_folds_of_people_score_on_dask_as_they_do_here(project, cluster):
    manifest = write_study(project.folder, list("abcd"), gain=1.1, seconds=16)
    arguments = ("run", "data=files", f"data.manifest={manifest}", "cv=subject", "cv.folds=2")
    project.call(*arguments, f"scheduler={cluster[0]}", "output_dir=there")
    project.call(*arguments, "tracking.experiment=other", "cache.max_gb=0", "output_dir=here")
    there, here = (project.table(f"{each}/predictions.csv") for each in ("there", "here"))
    assert list(there["p_tired"]) == pytest.approx(list(here["p_tired"]))


def test_an_absent_scheduler_gets_one_message(project, study):
    assert "no Dask scheduler" in project.refused(
        "run", *study, f"scheduler=tcp://127.0.0.1:{free_port()}"
    )


def test_two_machines_share_a_postgres_backed_server_and_study(tmp_path, study, cluster, postgres):
    port = free_port()
    server = ["server", "--backend-store-uri", f"{postgres}/mlflow", "--workers", "1"]
    server += [
        "--artifacts-destination",
        str(tmp_path / "artifacts"),
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
    ]
    with mlflow_server(server, "127.0.0.1", port):
        machines = [
            Project(tmp_path / name / "project", f"http://127.0.0.1:{port}") for name in "ab"
        ]
        arguments = ("sweep", "sweep=chain", "n_trials=6", "study=shared", *study, "output_dir=out")
        processes = [
            machine.start(*arguments, f"storage={postgres}/optuna", f"scheduler={cluster[0]}")
            for machine in machines
        ]
        for process in processes:
            out, err = process.communicate(timeout=400)
            assert process.returncode == 0, (out, err)
        laptop = Project(tmp_path / "c/project")
        laptop.call(*arguments)
        for machine in machines:
            assert_whole(machine, laptop)
        assert len(optuna.load_study(study_name="shared", storage=f"{postgres}/optuna").trials) == 6
        run_id = machines[0].table("out/scores.csv")["run_id"][0]
        machines[0].spawn("export", f"run={run_id}", "name=shared", "output_dir=export")
        assert machines[1].client.get_model_version("shared", "1").run_id == run_id

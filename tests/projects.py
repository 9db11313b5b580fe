"""A user's project folder, with its own MLflow store and cache."""

import io
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

import pandas as pd

from fatigue_lab.cli.main import main
from fatigue_lab.tracking import store

_create_database, _empty_database = store._create_database, []


def _copy_empty_database(path):
    """Have MLflow build its schema once per process: it takes longer than most tests."""
    if not _empty_database:
        _create_database(path)
        _empty_database.append(path.read_bytes())
    path.write_bytes(_empty_database[0])


@dataclass
class Finished:
    status: int
    out: str
    err: str


class Project:
    def __init__(self, folder, tracking_uri=None):
        self.folder, self.tracking_uri = folder, tracking_uri
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def environment(self):
        environment = {k: v for k, v in os.environ.items() if not k.endswith("_URI") or not v}
        environment["XDG_CACHE_HOME"] = str(self.folder.parent / "cache")
        if self.tracking_uri:
            environment["MLFLOW_TRACKING_URI"] = self.tracking_uri
        return environment

    def call(self, command, *arguments, status=0):
        """Run a command in this process, which saves the imports."""
        if command in ("run", "sweep") and not any(a.startswith("jobs=") for a in arguments):
            arguments = (*arguments, "jobs=1")
        out, err = io.StringIO(), io.StringIO()
        with (
            chdir(self.folder),
            mock.patch.dict(os.environ, self.environment, clear=True),
            mock.patch.object(store, "_create_database", _copy_empty_database),
            redirect_stdout(out),
            redirect_stderr(err),
        ):
            finished = Finished(main([command, *arguments]), out.getvalue(), err.getvalue())
        assert finished.status == status, finished
        return finished

    def refused(self, *arguments):
        """Return the one line with which a command is refused."""
        message = self.call(*arguments, status=2).err
        assert message.startswith("Error: ")
        assert message.count("\n") == 1, message
        return message

    def start(self, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", "fatigue_lab", *arguments],
            cwd=self.folder,
            env={k: v for k, v in self.environment.items() if k != "LOKY_MAX_CPU_COUNT"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A test run in the background would pass on its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def spawn(self, *arguments, status=0):
        """Run a command as a user would, though in a store that is made already."""
        database = self.folder / "mlruns/mlflow.db"
        if arguments[0] in ("run", "sweep") and not (self.tracking_uri or database.exists()):
            database.parent.mkdir(exist_ok=True)
            _copy_empty_database(database)
        process = self.start(*arguments)
        out, err = process.communicate(timeout=600)
        assert process.returncode == status, (out, err)
        return Finished(process.returncode, out, err)

    def table(self, name):
        return pd.read_csv(self.folder / name, dtype={"subject": str, "run_id": str})

    @property
    def uri(self):
        return self.tracking_uri or f"sqlite:///{self.folder}/mlruns/mlflow.db"

    @property
    def client(self):
        from mlflow import MlflowClient

        return MlflowClient(self.uri, self.uri)

    def runs(self, kind=None):
        client = self.client
        ids = [each.experiment_id for each in client.search_experiments()]
        return client.search_runs(ids, f"tags.kind = '{kind}'" if kind else "", max_results=5000)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0

import json
import re
import signal
import sqlite3
import urllib.request
from contextlib import closing

import pytest
from projects import Project, listening, wait_until

from fatigue_lab.tracking import bulk
from fatigue_lab.tracking.locations import local_path


def rows_of(project):
    """Return every row of the store, without ids, times and paths."""
    with closing(sqlite3.connect(project.folder / "mlruns/mlflow.db")) as connection:
        dump = "\n".join(line for line in connection.iterdump() if line.startswith("INSERT"))
    # The client puts a run's and a model's files in folders of its own choice.
    dump = re.sub(r"(/artifacts/)(models/m-)?[0-9a-f]{32}/?(artifacts|model)?", r"\1", dump)
    return sorted(
        re.sub(r"[0-9a-f]{32}|\b\d{13}\b|file://[^']*?/mlruns|'/[^']*'", "_", dump).splitlines()
    )


def files_of(project):
    folders = [local_path(run.info.artifact_uri) for run in project.runs()]
    return sorted(str(path.relative_to(each)) for each in folders for path in each.rglob("*"))


def test_bulk_writes_exactly_what_mlflows_client_does(tmp_path, study, monkeypatch):
    fast, plain = Project(tmp_path / "fast"), Project(tmp_path / "plain")
    fast.call("run", *study)
    assert bulk.supports(fast.folder / "mlruns/mlflow.db", "file:")
    # A column that a later MLflow might add must send the writes through its client.
    monkeypatch.setitem(bulk._TABLES, "runs", bulk._TABLES["runs"] + " new_column")
    plain.call("run", *study)
    assert rows_of(fast) == rows_of(plain)
    assert files_of(fast) == files_of(plain)


@pytest.mark.slow
def test_ui_serves_the_runs_and_leaves_no_server_behind(project, study):
    assert "no runs" in project.refused("ui")
    project.call("run", *study)
    process = project.start("ui")
    try:
        process.stdout.readline()
        link = process.stdout.readline()
        base, port, experiment = re.search(
            r"(http://127\.0\.0\.1:(\d+))/#/experiments/(\d+)/runs", link
        ).groups()
        request = urllib.request.Request(
            f"{base}/api/2.0/mlflow/runs/search",
            json.dumps({"experiment_ids": [experiment], "max_results": 1000}).encode(),
            {"Content-Type": "application/json"},
        )
        with urllib.request.urlopen(request) as response:
            assert len(json.load(response)["runs"]) == len(project.runs()) >= 4
        assert "port=" in project.refused("ui", f"port={port}")
    finally:
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=30)
    assert (process.returncode, err) == (0, "")
    wait_until(lambda: not listening(int(port)), 10)

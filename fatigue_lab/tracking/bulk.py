"""Writing runs straight into a local SQLite store, and sharing the files that they have alike."""

import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from fatigue_lab.hashing import digest
from fatigue_lab.tracking.locations import local_path
from fatigue_lab.tracking.model_folder import record_files
from fatigue_lab.tracking.records import MODEL_PATH, Files, RunRecord, write_files
from fatigue_lab.tracking.tags import NAME

_digest = lru_cache(32)(digest)
DATA_CONTEXT = "cross-validation"
_READY, _COPIES = 2, "common"
_TABLES = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "tags": "key value run_uuid",
    "params": "key value run_uuid",
    "metrics": "key value timestamp step is_nan run_uuid",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
    "datasets": "dataset_uuid experiment_id name digest dataset_source_type dataset_source "
    "dataset_schema dataset_profile",
    "inputs": "input_uuid source_type source_id destination_type destination_id step",
    "input_tags": "input_uuid name value",
    "logged_models": "model_id experiment_id name artifact_location creation_timestamp_ms "
    "last_updated_timestamp_ms status lifecycle_stage model_type source_run_id status_message",
    "logged_model_params": "model_id experiment_id param_key param_value",
    "logged_model_tags": "model_id experiment_id tag_key tag_value",
    "logged_model_metrics": "model_id metric_name metric_timestamp_ms metric_step metric_value "
    "experiment_id run_id dataset_uuid dataset_name dataset_digest",
}

_Rows = defaultdict[str, list[tuple[Any, ...]]]


def _write_linked(folder: Path, files: Files, copies: Path) -> None:
    """Link the models' code from `copies`. MLflow's tools edit each of the other files in place."""
    common = [name for name in files if name.endswith(".py")]
    write_files(folder, {name: each for name, each in files.items() if name not in common})
    for name in common:
        content, target = files[name], folder / name
        copy = copies / _digest(content)
        try:
            if (target.parent != folder) or not folder.is_dir():
                target.parent.mkdir(parents=True, exist_ok=True)
            _check(copy, content)
            os.link(copy, target)
        except OSError:  # There is no copy yet, or it has all the links that it can take.
            write_files(folder, {name: content})
            _adopt(target, copy)


def _check(copy: Path, content: str | bytes) -> None:
    """Someone may have edited a run's file, and so the copy."""
    if copy.read_bytes() != (content.encode() if isinstance(content, str) else content):
        raise OSError


def _adopt(file: Path, copy: Path) -> None:
    aside = copy.with_name(uuid4().hex)
    with suppress(OSError):
        copy.parent.mkdir(parents=True, exist_ok=True)
        os.link(file, aside)
        aside.replace(copy)


def model_tags(record: RunRecord) -> dict[str, str]:
    return {key: record.tags[key] for key in ("subject", "simulated") if key in record.tags}


def supports(database: Path | None, artifact_location: str) -> bool:
    if database is None or not artifact_location.startswith("file:"):
        return False
    with closing(sqlite3.connect(database, timeout=60)) as connection:
        return all(
            {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}
            == set(names.split())
            for table, names in _TABLES.items()
        )


def insert_runs(
    database: Path, experiment: Any, records: Sequence[RunRecord], status: str
) -> list[str]:
    """Write the files, then the rows: a run that the store lists is whole."""
    rows: _Rows = defaultdict(list)
    run_ids = [_add_run(rows, experiment, record, status) for record in records]
    experiment_id = int(experiment.experiment_id)
    with _transaction(database) as connection:
        for run_id, record in zip(run_ids, records, strict=True):
            link, data_id = uuid4().hex, _dataset_id(connection, experiment_id, record)
            rows["inputs"].append((link, "DATASET", data_id, "RUN", run_id, 0))
            rows["input_tags"].append((link, "mlflow.data.context", DATA_CONTEXT))
        _insert(connection, rows)
    return run_ids


def add_to_run(
    database: Path,
    run_id: str,
    status: str | None,
    metrics: dict[str, float],
    tags: dict[str, str],
    files: Files,
) -> None:
    now, rows = time.time_ns() // 10**6, _Rows(list)
    rows["metrics"] = rows["latest_metrics"] = [
        (k, v, now, 0, 0, run_id) for k, v in metrics.items()
    ]
    rows["tags"] = [(key, value, run_id) for key, value in tags.items()]
    with _transaction(database) as connection:
        query = "SELECT artifact_uri FROM runs WHERE run_uuid = ?"
        write_files(local_path(connection.execute(query, (run_id,)).fetchone()[0]), files)
        _insert(connection, rows)
        if NAME in tags:
            connection.execute("UPDATE runs SET name = ? WHERE run_uuid = ?", (tags[NAME], run_id))
        if status:
            update = "UPDATE runs SET status = ?, end_time = ? WHERE run_uuid = ?"
            connection.execute(update, (status, now, run_id))


@contextmanager
def _transaction(database: Path) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(database, timeout=120)) as connection, connection:
        connection.execute("BEGIN IMMEDIATE")
        yield connection


def _insert(connection: sqlite3.Connection, rows: _Rows) -> None:
    for table, names in _TABLES.items():
        if rows[table]:
            columns = names.split()
            connection.executemany(
                f"INSERT OR REPLACE INTO {table} ({','.join(columns)}) "
                f"VALUES ({','.join('?' * len(columns))})",
                rows[table],
            )


def _dataset_id(connection: sqlite3.Connection, experiment_id: int, record: RunRecord) -> str:
    columns = record.data.columns()
    query = "SELECT dataset_uuid FROM datasets WHERE experiment_id = ? AND name = ? AND digest = ?"
    if found := connection.execute(query, (experiment_id, *columns[:2])).fetchone():
        return found[0]
    data_id = uuid4().hex
    _insert(connection, _Rows(list, datasets=[(data_id, experiment_id, *columns)]))
    return data_id


def _add_run(rows: _Rows, experiment: Any, record: RunRecord, status: str) -> str:
    run_id, now = uuid4().hex, time.time_ns() // 10**6
    experiment_id, root = int(experiment.experiment_id), experiment.artifact_location
    location, user = f"{root}/{run_id}", record.tags.get("mlflow.user", "unknown")
    end = None if status == "RUNNING" else now
    run = (run_id, record.name, "UNKNOWN", "", "", user, status, now, end, "", "active", location)
    rows["runs"].append((*run, experiment_id, None))
    tags = record.tags | {NAME: record.name}
    rows["tags"] += [(key, value, run_id) for key, value in tags.items()]
    rows["params"] += [(key, value, run_id) for key, value in record.params.items()]
    points = [(key, value, now, step, 0, run_id) for key, value, step in record.points()]
    rows["metrics"] += points
    rows["latest_metrics"] += {point[0]: point for point in points}.values()
    write_files(local_path(location), record.files)
    if record.model:
        model_id = f"m-{uuid4().hex}"
        owner, location = (model_id, experiment_id), f"{location}/{MODEL_PATH}"
        files, copies = record_files(record, run_id, model_id), local_path(root) / _COPIES
        _write_linked(local_path(location), files, copies)
        rows["logged_models"].append(
            (*owner, record.model_name, location, now, now, _READY, "active", None, run_id, None)
        )
        rows["logged_model_params"] += [(*owner, *pair) for pair in record.model_params.items()]
        rows["logged_model_tags"] += [(*owner, *pair) for pair in model_tags(record).items()]
        rows["logged_model_metrics"] += [
            (model_id, key, now, 0, value, experiment_id, run_id, None, None, None)
            for key, value in record.model_metrics.items()
        ]
        rows["inputs"].append((uuid4().hex, "RUN_OUTPUT", run_id, "MODEL_OUTPUT", model_id, 0))
    return run_id

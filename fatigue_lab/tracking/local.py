"""Reading a local SQLite store directly, so that a command's time follows what it reads.

MLflow takes seconds to import, scans every run's tags for a search, and loads each run whole. This
gives the same runs for plain filters, and leaves any other to MLflow.
"""

import sqlite3
import weakref
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import Clause, Order

# The tags that runs are found by, the most telling first.
_SHARING_AN_INDEX = (tags.PARENT, tags.KEY, tags.JOB, tags.SWEEP, tags.KIND)
_INDEXED = (tags.METHOD, *_SHARING_AN_INDEX)
_ANY_OF_THEM = " OR ".join(f"key = {key!r}" for key in _SHARING_AN_INDEX)
_INDEXES = {
    "fatigue_lab_methods": f"tags (key, value) WHERE key = {tags.METHOD!r}",
    "fatigue_lab_tags": f"tags (key, value) WHERE {_ANY_OF_THEM}",
    "fatigue_lab_running": "runs (status) WHERE status = 'RUNNING'",
}
_SMALL_STORE = 250
_TABLES = {"tags": "tags", "params": "params", "metrics": "latest_metrics"}
_OPERATORS = {"metrics": ("=", "!=", ">", "<", ">=", "<="), "text": ("=", "!=", "LIKE")}
_COLUMNS = {"status": "status", "run_id": "run_uuid"}
# What MLflow calls each part of a run's `info`, and its column.
_INFO = {
    "run_id": "run_uuid",
    "run_name": "name",
    "experiment_id": "CAST(experiment_id AS TEXT)",
    "status": "status",
    "start_time": "start_time",
    "lifecycle_stage": "lifecycle_stage",
    "artifact_uri": "artifact_uri",
}
_SELECT = f"SELECT {', '.join(_INFO.values())} FROM runs AS r"


class LocalReader:
    def __init__(self, database: Path) -> None:
        self._connection = sqlite3.connect(
            database, timeout=120, isolation_level=None, check_same_thread=False
        )
        weakref.finalize(self, self._connection.close)
        self.rows("PRAGMA case_sensitive_like = true")
        with suppress(sqlite3.OperationalError):  # A store that can't be written is only slower.
            for name, definition in _INDEXES.items():
                self.rows(f"CREATE INDEX IF NOT EXISTS {name} ON {definition}")
            self._update_statistics()

    def _update_statistics(self) -> None:
        """Without them, SQLite takes minutes to sort a large store's runs for MLflow's UI."""
        ((count,),), counted = self.rows("SELECT coalesce(max(rowid), 0) FROM runs"), 0
        if self.rows("SELECT 1 FROM sqlite_master WHERE name = 'sqlite_stat1'"):
            ((counted,),) = self.rows("SELECT max(stat + 0) FROM sqlite_stat1 WHERE tbl = 'runs'")
        if count > 2 * max(counted or 0, _SMALL_STORE):
            self.rows("PRAGMA analysis_limit = 1000")
            self.rows("ANALYZE")

    def rows(self, query: str, *values: Any) -> list[Any]:
        return self._connection.execute(query, values).fetchall()

    def experiments(self) -> list[Any]:
        """Return all of them, deleted ones too, newest first."""
        names = ("experiment_id", "name", "artifact_location", "lifecycle_stage")
        columns = {row[1] for row in self.rows("PRAGMA table_info(experiments)")}
        ours = "WHERE workspace = 'default'" if "workspace" in columns else ""
        query = f"SELECT {', '.join(names)} FROM experiments {ours} ORDER BY creation_time DESC"
        return [
            SimpleNamespace(**dict(zip(names, (str(number), *rest), strict=True)))
            for number, *rest in self.rows(query)
        ]

    def run(self, run_id: str) -> Any:
        rows = self.rows(f"{_SELECT} WHERE run_uuid = ?", run_id)
        return _Run(self, rows[0]) if rows else None

    def model_location(self, model_id: str) -> str | None:
        query = "SELECT artifact_location FROM logged_models WHERE model_id = ?"
        rows = self.rows(f"{query} AND lifecycle_stage = 'active'", model_id)
        return rows[0][0] if rows else None

    def search(
        self, ids: Sequence[str], clauses: Sequence[Clause], order: Sequence[Order]
    ) -> list[Any] | None:
        """Return the active runs that match, or None if a clause needs MLflow."""
        known = {c.key: c.value for c in clauses if c.kind == "tags" and c.operator == "="}
        conditions = [
            f"+experiment_id IN ({','.join(str(int(each)) for each in ids)})",
            "lifecycle_stage = 'active'",
        ]
        values: list[Any] = []
        if first := next((key for key in _INDEXED if key in known), None):
            conditions.append(
                f"run_uuid IN (SELECT run_uuid FROM tags WHERE key = {first!r} AND value = ?)"
            )
            values.append(known[first])
        for kind, key, value, operator in clauses:
            if operator not in _OPERATORS["metrics" if kind == "metrics" else "text"]:
                return None
            if kind in _TABLES:
                number = " AND NOT is_nan" if kind == "metrics" else ""
                conditions.append(f"{_lookup(kind, number)} {operator} ?")
                values += [key, value]
            elif kind == "attributes" and key in _COLUMNS:
                conditions.append(f"{_COLUMNS[key]} {operator} ?")
                values.append(value)
            else:
                return None
        keys = []
        for kind, key, descending in order:
            direction = "DESC" if descending else "ASC"
            if (kind, key) == ("attributes", "start_time"):
                keys.append(f"start_time {direction}")
            else:
                keys.append(f"{_lookup(kind)} {direction} NULLS LAST")
                values.append(key)
        ordering = ", ".join([*keys, "start_time DESC", "run_uuid"])
        rows = self.rows(f"{_SELECT} WHERE {' AND '.join(conditions)} ORDER BY {ordering}", *values)
        return [_Run(self, row) for row in rows]


def _lookup(kind: str, more: str = "") -> str:
    return f"(SELECT value FROM {_TABLES[kind]} WHERE key = ? AND run_uuid = r.run_uuid{more})"


class _Run:
    """What we use of MLflow's `Run`. Each part of its `data` is read when it is first asked for."""

    def __init__(self, reader: LocalReader, row: Sequence[Any]) -> None:
        self._reader = reader
        self.info = SimpleNamespace(**dict(zip(_INFO, row, strict=True)))

    @property
    def data(self) -> "_Run":
        return self

    @cached_property
    def tags(self) -> dict[str, str]:
        return self._pairs("tags")

    @cached_property
    def params(self) -> dict[str, str]:
        return self._pairs("params")

    @cached_property
    def metrics(self) -> dict[str, float]:
        return self._pairs("latest_metrics")

    @property
    def outputs(self) -> Any:
        query = (
            "SELECT destination_id FROM inputs WHERE source_type = 'RUN_OUTPUT' AND source_id = ?"
        )
        rows = self._reader.rows(query, self.info.run_id)
        return SimpleNamespace(model_outputs=[SimpleNamespace(model_id=each) for (each,) in rows])

    def _pairs(self, table: str) -> dict[str, Any]:
        query = f"SELECT key, value FROM {table} WHERE run_uuid = ?"
        return dict(self._reader.rows(query, self.info.run_id))

"""Finding, creating and opening the MLflow store."""

import os
import re
import sqlite3
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.tracking import bulk
from fatigue_lab.tracking.clauses import Clause, Order, read_filter
from fatigue_lab.tracking.local import LocalReader
from fatigue_lab.tracking.locations import (
    HOME_TAG,
    SQLITE,
    follow_move,
    is_read_only,
    local_path,
    sqlite_path,
    sqlite_uri,
    working_copy,
)

# Against a server, the client would print a link and a progress bar for every run.
_CLIENT_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


class Store:
    """`./mlruns`, or what `MLFLOW_TRACKING_URI` names. Nothing is created until it is written.

    `database` is the SQLite file, or None for a server. `folder` is where the store keeps
    its files on this machine. Of a store that is `read_only`, `database` is a passing copy.
    """

    def __init__(self, uri: str | None = None) -> None:
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or None
        self.database: Path | None = None
        self._local: LocalReader | None = None
        if uri is None:
            self.database = Path("mlruns/mlflow.db").absolute()
        elif uri.startswith(SQLITE):
            self.database = Path(sqlite_path(uri)).absolute()
        elif not uri.startswith("databricks") and len(urlsplit(uri).scheme.replace("file", "")) < 2:
            folder = local_path(uri) if uri.startswith("file:") else Path(uri)
            raise InputError(
                f"MLFLOW_TRACKING_URI={uri} names a folder, but MLflow needs a database. Use "
                f"{sqlite_uri(folder / 'mlflow.db')}, or unset it for ./mlruns."
            )
        self.folder = self.database.parent if self.database else Path("mlruns").absolute()
        self._name = str(self.database or re.sub(r"//[^/]*@", "//", str(uri)))
        self.read_only = bool(self.database and is_read_only(self.database))
        if self.database and self.read_only:
            with self.explained():
                self.database = working_copy(self.database)
        self.uri = sqlite_uri(self.database) if self.database else str(uri)
        self.registry_uri = os.environ.get("MLFLOW_REGISTRY_URI") or self.uri
        workspace = os.environ.get("MLFLOW_WORKSPACE", "").strip()
        if workspace not in ("", "default") and not self.is_server:
            raise InputError(
                f"MLFLOW_WORKSPACE={workspace} can't be used with the database {self} directly. "
                "Unset it, or set MLFLOW_TRACKING_URI to a server that has the workspace."
            )

    def __str__(self) -> str:
        return self._name

    def check_writable(self) -> None:
        if self.read_only:
            raise InputError(
                f"The MLflow store {self} is read-only, and this command adds to it. Work on a "
                "copy of its folder, or set MLFLOW_TRACKING_URI to another store."
            )

    @property
    def exists(self) -> bool:
        return self.database is None or self.database.exists()

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http", "databricks"))

    @cached_property
    def client(self) -> Any:
        for name, value in _CLIENT_DEFAULTS.items():
            os.environ.setdefault(name, value)
        import mlflow

        with self.explained():
            # Processes that create one store at the same time can break it for good.
            with self.lock("store"):
                if self.database and not self.database.exists():
                    _create_database(self.database)
                client = mlflow.MlflowClient(self.uri, self.registry_uri)
                if self.database:
                    follow_move(self.database, self.folder)
            # MLflow resolves runs:/ and models:/ URIs against these.
            with _same_variables():
                mlflow.set_tracking_uri(self.uri)
                mlflow.set_registry_uri(self.registry_uri)
        return client

    @property
    def local(self) -> LocalReader | None:
        """The direct reader, once there is a SQLite store with the tables that we know."""
        if self._local is None and self.database and self.database.exists():
            with self.explained():
                if bulk.supports(self.database, "file:"):
                    with self.lock("store"):
                        follow_move(self.database, self.folder)
                        self._local = LocalReader(self.database)
        return self._local

    def open(self) -> None:
        """Make the store if there is none, and import MLflow if it can't be read directly."""
        _ = self.local or self.client

    def all_experiments(self) -> list[Any]:
        if local := self.local:
            return [each for each in local.experiments() if each.lifecycle_stage == "active"]
        return list(self.paged(self.client.search_experiments))

    def find_experiment(self, name: str) -> Any:
        if not self.exists:
            return None
        with self.explained():
            if local := self.local:
                found = next((each for each in local.experiments() if each.name == name), None)
            else:
                found = self.client.get_experiment_by_name(name)
        if found is not None and found.lifecycle_stage != "active":
            raise InputError(
                f"The MLflow experiment '{name}' is deleted. Restore it in MLflow, or choose "
                "another tracking.experiment=."
            )
        return found

    def experiment(self, name: str) -> Any:
        """Return the experiment, creating it if need be."""
        self.check_writable()
        if found := self.find_experiment(name):
            return found
        from mlflow.exceptions import MlflowException

        client, tags = self.client, {"mlflow.experimentKind": "custom_model_development"}
        location = None if self.is_server else (self.folder / "artifacts").as_uri()
        if self.database:
            tags[HOME_TAG] = self.folder.as_uri()
        with self.explained(), self.lock("store"):
            try:
                client.create_experiment(name, location, tags)
            except MlflowException as error:
                if error.error_code != "RESOURCE_ALREADY_EXISTS":  # From another command.
                    raise
        return self.find_experiment(name)

    def search(
        self,
        experiment_ids: list[str],
        *clauses: Clause,
        user_filter: str | None = None,
        order: Sequence[Order] = (),
        page: int | None = None,
    ) -> Iterator[Any]:
        """Yield the runs that meet every clause, newest first unless there is an `order`."""
        every = [*clauses, *read_filter(user_filter or "")]
        if not experiment_ids:
            return iter(())
        with self.explained():
            runs = self.local.search(experiment_ids, every, order) if self.local else None
        if runs is not None:
            return iter(runs)
        text = " AND ".join(filter(None, [*map(str, clauses), user_filter]))
        options = {"order_by": list(map(str, order)), "max_results": min(page or 1000, 1000)}
        return self.paged(partial(self.client.search_runs, **options), experiment_ids, text)

    def paged(self, search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
        """Yield from every page of one of the client's searches."""
        token = None
        while True:
            with self.explained():
                page = search(*arguments, page_token=token)
            yield from page
            if not (token := page.token):
                return

    @contextmanager
    def lock(self, name: str, on_wait: Callable[[], None] | None = None) -> Iterator[None]:
        """Exclude this machine's other commands. The system frees the lock of a killed one."""
        lock = self.file_lock(name)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            if on_wait:
                on_wait()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def file_lock(self, name: str) -> Any:
        if self.database is None:
            folder = user_cache_path("fatigue-lab") / "locks" / digest(self.uri)
        else:
            folder = self.database.parent / ".locks"
        with self.explained():
            folder.mkdir(parents=True, exist_ok=True)
        return FileLock(folder / f"{name}.lock")

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the store's failures into one message."""
        try:
            yield
        except Exception as error:
            origin = type(error).__module__.partition(".")[0]
            libraries = ("mlflow", "sqlalchemy", "sqlite3", "alembic")
            if origin not in libraries and not isinstance(error, OSError | ImportError):
                raise
            cause = re.sub(r"//[^/\s]*@", "//", str(error).strip().splitlines()[0])[:400]
            raise InputError(
                f"The MLflow store {self} can't be used: {cause.rstrip('.')}. Check that it is "
                "reachable, writable and not full, or set MLFLOW_TRACKING_URI to another."
            ) from error


@contextmanager
def _same_variables() -> Iterator[None]:
    """Setting MLflow's URIs also sets their variables, which would pass for the user's choice."""
    names = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", *_CLIENT_DEFAULTS)
    variables = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in variables.items():
            os.environ.pop(name, None)
            os.environ |= {} if value is None else {name: value}


@contextmanager
def borrowed_settings() -> Iterator[None]:
    """Keep a caller's own use of MLflow apart from ours.

    Opening a store points MLflow at it, which is undone. Autologging would record every fold.
    """
    import mlflow
    from mlflow.utils.autologging_utils import disable_autologging

    tracking = mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None
    registry = os.environ.get("MLFLOW_REGISTRY_URI")
    with _same_variables(), disable_autologging():
        try:
            yield
        finally:
            mlflow.set_tracking_uri(tracking)  # type: ignore[arg-type]
            mlflow.set_registry_uri(registry)  # type: ignore[arg-type]


def _create_database(path: Path) -> None:
    """Build the schema aside and move it into place, so that a kill leaves no half store."""
    import sqlalchemy
    from mlflow import MlflowClient

    def hurry(connection: Any, record: Any) -> None:
        if isinstance(connection, sqlite3.Connection):
            connection.execute("PRAGMA synchronous = OFF")
            connection.execute("PRAGMA journal_mode = MEMORY")

    aside = path.with_name(path.name + ".partial")
    aside.unlink(missing_ok=True)
    sqlalchemy.event.listen(sqlalchemy.Engine, "connect", hurry)
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            draft = Path(scratch) / "mlflow.db"
            MlflowClient(sqlite_uri(draft))
            with (
                closing(sqlite3.connect(draft)) as source,
                closing(sqlite3.connect(aside)) as copy,
            ):
                source.backup(copy)
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", hurry)
    aside.replace(path)

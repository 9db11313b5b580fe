"""Where a store lies, and correcting its paths once it has moved."""

import os
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit

SQLITE = "sqlite:///"
# MLflow stores artifact locations as absolute paths, in these columns.
_LOCATIONS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
HOME_TAG = "fatigue_lab.store_folder"


def sqlite_uri(path: PurePath) -> str:
    return SQLITE + path.as_posix().replace("%", "%25").replace("?", "%3F")


def sqlite_path(uri: str) -> str:
    return unquote(uri.removeprefix(SQLITE).partition("?")[0])


def path_of(uri: str, *, windows: bool) -> str:
    """Return the path in a file: URI.

    >>> print(path_of("file://lab/eeg/my%20runs", windows=True))
    //lab/eeg/my runs
    """
    parts = urlsplit(uri)
    path = unquote(parts.path, errors="surrogateescape")
    if windows and parts.netloc not in ("", "localhost"):
        return f"//{parts.netloc}{path}"
    return path[1:] if windows and path[2:3] == ":" else path


def local_path(uri: str) -> Path:
    return Path(path_of(uri, windows=os.name == "nt"))


def is_read_only(database: Path) -> bool:
    return database.exists() and not all(os.access(p, os.W_OK) for p in (database, database.parent))


def working_copy(database: Path) -> Path:
    """Return a copy that lasts as long as this process. Reading a store can need writes to it."""
    status = database.stat()
    return Path(_copy_of(database, (status.st_mtime_ns, status.st_size)).name, database.name)


@cache
def _copy_of(database: Path, version: object) -> TemporaryDirectory:
    folder = TemporaryDirectory(ignore_cleanup_errors=True)
    with (
        closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", timeout=60, uri=True)) as source,
        closing(sqlite3.connect(Path(folder.name, database.name))) as copy,
    ):
        source.backup(copy)
    return folder


def follow_move(database: Path, here: Path) -> None:
    """Point artifact locations at the folder in which the store now lies.

    Experiments are tagged with the folder that they were last opened in. If their artifacts
    did not come along, only the database moved, and the locations are left alone.
    """
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        for (old,) in connection.execute(query, (HOME_TAG, here.as_uri())).fetchall():
            if not (here / "artifacts").is_dir():
                continue
            for table, column in _LOCATIONS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                    {"old": f"{old}/artifacts", "new": (here / "artifacts").as_uri()},
                )
            update = "UPDATE experiment_tags SET value = ? WHERE key = ? AND value = ?"
            connection.execute(update, (here.as_uri(), HOME_TAG, old))

"""The folder that a command writes to, and tables as CSV that a spreadsheet shows as it is."""

import csv
import io
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import datetime
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.inputs import is_input


def make_output_dir(wanted: Path | None, command: str) -> Path:
    """Create `wanted`, or else a new folder under ./outputs."""
    stem = Path("outputs").absolute() / f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{command}"
    for attempt in count(1):
        folder = wanted or stem.with_name(stem.name + (f"_{attempt}" if attempt > 1 else ""))
        try:
            folder.mkdir(parents=True, exist_ok=wanted is not None)
        except OSError as error:
            if wanted is None and folder.is_dir():
                continue
            raise InputError(
                f"output_dir {folder} can't be created ({error.strerror}). Choose another "
                "output_dir=."
            ) from None
        break
    if not os.access(folder, os.W_OK):
        raise InputError(f"output_dir {folder} is not writable. Choose another output_dir=.")
    return folder


def _refuse_to_replace_input(path: Path) -> None:
    if is_input(path):
        raise InputError(
            f"{path} is an input of this command, and an output would replace it. It is left as "
            "it was. Choose another output_dir=, or rename the file."
        )


def write_outputs(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all of the files, or none if one would change an input.

    Each is written aside and moved into place, so that a reader never sees half of one.
    """
    contents = {}
    for name, content in files.items():
        path = folder / name
        data = content.encode() if isinstance(content, str) else content
        if is_input(path) and path.read_bytes() == data:
            continue  # As when a run is repeated from its own config.yaml.
        _refuse_to_replace_input(path)
        contents[path] = data
    for path, data in contents.items():
        partial = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(data)
            partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise InputError(
                f"{path} can't be written ({error.strerror}). Close it if it is open, or choose "
                "another output_dir=. Anything tracked is safe in MLflow."
            ) from None


def replace_folder(folder: Path, files: Mapping[str, str | bytes], outdated: Sequence[str]) -> None:
    """Write files that belong together, so that a folder has all of the old ones or the new.

    What else it holds stays, unless it is named as `outdated`.
    """
    folder = folder.resolve()
    new, old = (folder.with_name(f".{folder.name}.{state}") for state in ("new", "old"))
    replaced = {*outdated, *(name.partition("/")[0] for name in files)}
    try:
        if old.exists() and not folder.exists():  # It was cut off between the two moves.
            old.rename(folder)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)
        if folder.exists():
            shutil.copytree(
                folder,
                new,
                symlinks=True,
                ignore=lambda at, _: replaced if Path(at) == folder else (),
            )
        write_outputs(new, files)
        if folder.exists():
            folder.rename(old)
        new.rename(folder)
    except OSError as error:
        raise InputError(
            f"{folder} can't be replaced ({cause_of(error)}). Close its files if they are open, or "
            "choose another output_dir=."
        ) from None
    shutil.rmtree(old, ignore_errors=True)


def _cell(value: Any) -> Any:
    """Keep text from being read as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def to_csv(columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    safe = cache(_cell)
    writer.writerows(
        [safe(each) if isinstance(each, str) else each for each in map(row.get, columns)]
        for row in rows
    )
    return text.getvalue()


class GrowingCsv(AbstractContextManager):
    """A table that is whole on disk after each row."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        _refuse_to_replace_input(path)
        self._file = path.open("w", encoding="utf-8", newline="")
        self._columns = columns
        self._writer = csv.writer(self._file, lineterminator="\n")
        self.add(dict(zip(columns, columns, strict=True)))

    def add(self, row: dict[str, Any]) -> None:
        self._writer.writerow([_cell(row.get(column)) for column in self._columns])
        self._file.flush()

    def __exit__(self, *error: object) -> None:
        self._file.close()

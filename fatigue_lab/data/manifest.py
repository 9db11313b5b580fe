"""A manifest: a table with a row for each labelled recording, or part of one."""

import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from fatigue_lab.data.files import FileSource
from fatigue_lab.data.recording import DataSet, Span
from fatigue_lab.data.subjects import comparable
from fatigue_lab.data.tables import Row, column_key, read_table
from fatigue_lab.errors import InputError, suggest

_PLACES = ("path", "subject", "start", "stop")
_OPTIONAL = ("session", "block", "event")


def read_manifest(path: Path, name: str, target: str, encoding: str | None = None) -> DataSet:
    table = read_table(path, ("path", "subject"), encoding=encoding)
    column = column_key(target)
    if column not in table.columns:
        others = [each for each in table.columns if each not in _PLACES + _OPTIONAL]
        raise InputError(
            f"{path} has no '{target}' column to take labels from. Add one, or name another with "
            f"target=. {suggest(target, others) if others else ''}".strip()
        )
    _refuse_near_twins(table.rows, "subject", comparable)
    _refuse_near_twins(table.rows, column, str.casefold)
    subjects: dict[str, list[Span]] = {}
    for row in table.rows:
        spans = subjects.setdefault(row.required("subject"), [])
        start, stop = row.number("start"), row.number("stop")
        if (start or 0) < 0 or (stop is not None and stop <= (start or 0)):
            raise InputError(
                f"{row.where}: start is {start or 0:g} and stop is {row.text('stop') or 'empty'}. "
                "Give seconds from the start of the file, with 0 <= start < stop."
            )
        spans.append(
            Span(
                FileSource(_locate(path.parent, row.required("path"))),
                row.required(column),
                row.text("session"),
                row.text("block") or str(len(spans) + 1),
                start,
                stop,
                row.text("event") or None,
                {name: row.text(name) for name in table.columns if name not in _PLACES},
            )
        )
    simulated = any(row.text("simulated").casefold() in ("true", "yes", "1") for row in table.rows)
    found = {subject: tuple(spans) for subject, spans in subjects.items()}
    return DataSet(name, str(path), column, found, simulated, table.notes)


def _locate(folder: Path, text: str) -> Path:
    """Resolve a path as any system may have written it. A missing file fails when opened."""
    text = text.replace("\0", "")
    forward = text.replace("\\", "/")
    for form in (text, forward, unicodedata.normalize("NFD", forward)):
        try:
            if (folder / form).exists():
                # Links stay unresolved: their targets may lack the ending and companion files.
                return (folder / form).absolute()
        except OSError:
            continue
    return (folder / forward).absolute()


def _refuse_near_twins(rows: Iterable[Row], column: str, form: Callable[[str], str]) -> None:
    first: dict[str, str] = {}
    for row in rows:
        text = row.required(column)
        if first.setdefault(form(text), text) != text:
            raise InputError(
                f"{row.where}: {column} '{text}' is spelt '{first[form(text)]}' in an earlier row. "
                "Spell them alike if they are the same, or rename one."
            )

"""A study's list of files: a manifest, a pattern of paths, or a BIDS folder."""

import glob
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from fatigue_lab.data.datasets.labelling import Listed
from fatigue_lab.data.datasets.narrowing import Omissions, comparable
from fatigue_lab.data.readers.files import FileSource, find_sidecar, row_event
from fatigue_lab.data.readers.joins import is_join
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import Row, read_table
from fatigue_lab.data.recording import Event, Span
from fatigue_lab.errors import InputError, shortlist, suggest

_PLACES = ("path", "subject", "start", "stop")
_PARTS = re.compile(r"(\{\w+\}|\*)")
_ENDINGS = [".vhdr", ".edf", ".bdf", ".set", ".fif"]
_UNUSABLE = re.compile(r"(?i)(bad|edge)(?![a-z])")
_ENTITIES = ("task", "session", "run", "acquisition")


def read_manifest(
    path: Path, target: str, options: ReadOptions, *, may_be_empty: bool = False
) -> tuple[list[Listed], tuple[str, ...]]:
    """Return the rows, and any notes. `may_be_empty` lets a row lack its target."""
    table = read_table(path, ("path", "subject"), encoding=options.encoding)
    _refuse_near_twins(table.rows, "subject", comparable)
    if target in table.columns and not may_be_empty:
        _refuse_near_twins(table.rows, target, str.casefold)
    kept = [name for name in table.columns if name not in _PLACES or name == target]
    listed, counts = [], Counter[str]()
    for row in table.rows:
        subject, start, stop = row.required("subject"), row.number("start"), row.number("stop")
        if (start or 0) < 0 or (stop is not None and stop <= (start or 0)):
            raise InputError(
                f"{row.where}: start is {start or 0:g} and stop is {row.text('stop') or 'empty'}. "
                "Give seconds from the start of the file, with 0 <= start < stop."
            )
        counts[subject] += 1
        columns = {name: row.text(name) for name in kept}
        span = Span(
            FileSource(_locate(path.parent, row.required("path")), options),
            "",
            row.text("session"),
            row.text("block") or str(counts[subject]),
            start,
            stop,
            row.text("event") or None,
            columns,
        )
        listed.append(Listed(subject, span))
    return listed, table.notes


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
    return _in_any_case(folder, Path(forward)).absolute()


def _in_any_case(found: Path, path: Path) -> Path:
    """Windows and macOS ignore letter case, so a table from there may differ in it."""
    for part in path.parts:
        with suppress(OSError):
            alike = [
                each.name for each in found.iterdir() if each.name.casefold() == part.casefold()
            ]
            part = alike[0] if len(alike) == 1 else part
        found /= part
    return found


def _refuse_near_twins(rows: Iterable[Row], column: str, form: Callable[[str], str]) -> None:
    first: dict[str, str] = {}
    for row in rows:
        text = row.required(column)
        if first.setdefault(form(text), text) != text:
            raise InputError(
                f"{row.where}: {column} '{text}' is spelt '{first[form(text)]}' in an earlier row. "
                "Spell them alike if they are the same, or rename one."
            )


def _natural(text: str) -> list[object]:
    """Return a key that sorts 2 before 10."""
    return [
        int(part) if index % 2 else part.casefold()
        for index, part in enumerate(re.split(r"(\d+)", text))
    ]


def find_by_pattern(
    root: Path, pattern: str, order: Sequence[str]
) -> list[tuple[Path, dict[str, str]]]:
    """Return each matching file with its fields; those in `order` come in that order."""
    if not root.is_dir():
        raise InputError(f"data.root: {root} is not a folder. Check the path.")
    expression, wildcard, seen = "", "", set[str]()
    for index, part in enumerate(_PARTS.split(pattern.replace("\\", "/"))):
        name = part[1:-1].casefold()
        if index % 2 == 0:
            expression, wildcard = expression + re.escape(part), wildcard + glob.escape(part)
            continue
        if part != "*" and not name.isidentifier():
            raise InputError(
                f"data.pattern: {part} is no name for a field. Use words, as in {{subject}}."
            )
        expression += (
            "[^/]*" if part == "*" else f"(?P={name})" if name in seen else f"(?P<{name}>[^/]+?)"
        )
        wildcard, seen = wildcard.removesuffix("*") + "*", seen | {name}
    names = glob.glob(wildcard, root_dir=root)  # noqa: PTH207 Unlike Path.glob, it skips hidden files.
    matches = [m for name in names if (m := re.fullmatch(expression, Path(name).as_posix()))]
    if not matches:
        there = shortlist(sorted(path.name for path in root.iterdir()))
        raise InputError(
            f"No file in {root} matches data.pattern={pattern}. The folder holds: {there}."
        )

    def key(match: re.Match[str]) -> tuple[object, ...]:
        fields = match.groupdict()
        rank = min((order.index(value) for value in fields.values() if value in order), default=0)
        subject, session = fields.get("subject", ""), fields.get("session", "")
        return _natural(subject), _natural(session), rank, _natural(match[0])

    return [(_inside(root / match[0]), match.groupdict()) for match in sorted(matches, key=key)]


def _inside(path: Path) -> Path:
    """An archive that is unpacked can leave each file in a folder of its own name."""
    return path / path.name if (path / path.name).is_file() else path


def fill_pattern(root: Path, pattern: str | None, fields: dict[str, str]) -> Path | None:
    """Return the path of a file that goes with a recording."""
    if pattern is None:
        return None
    return root / re.sub(
        r"\{(\w+)\}", lambda match: fields.get(match[1].casefold(), match[0]), pattern
    )


def list_bids(
    root: Path, task: str | None, target: str | None, options: ReadOptions, omissions: Omissions
) -> tuple[list[Listed], str]:
    """Return the recordings, in the order of their times if scans.tsv has them, and the target."""
    import mne_bids

    found = []
    if root.is_dir():
        found = mne_bids.find_matching_paths(
            root, datatypes="eeg", suffixes="eeg", extensions=_ENDINGS, ignore_nosub=True
        )
    if not found:
        raise InputError(
            f"data.root: {root} holds no BIDS EEG. Give the folder with the sub-* folders."
        )
    if task and task not in (tasks := sorted({str(each.task) for each in found})):
        raise InputError(f"data.task={task} is not in {root}. {suggest(task, tasks)}")
    found = sorted(
        (each for each in found if task in (None, each.task) and int(each.split or 1) == 1),
        key=lambda each: (_natural(each.subject), _acquired(each), _natural(each.basename)),
    )
    target = target or next(
        (name for name in _ENTITIES[:2] if len({getattr(each, name) for each in found}) > 1),
        "trial_type",
    )
    people = _participants(root, {each.subject for each in found}, options.encoding, omissions)
    listed: list[Listed] = []
    for each in found:
        entities = {name: getattr(each, name) or "" for name in _ENTITIES}
        columns = people[each.subject] | entities
        columns = {name: "" if value == "n/a" else value for name, value in columns.items()}
        source = FileSource(Path(each.fpath), options, bids_root=root)
        block = str(1 + sum(other.subject == each.subject for other in listed))
        span = Span(
            source, "", each.session or "", block, columns=columns, ordered=bool(_acquired(each))
        )
        events = partial(_events, source, target, list(columns))
        listed.append(Listed(each.subject, span, events=events))
    return listed, target


def _participants(
    root: Path, subjects: set[str], encoding: str | None, omissions: Omissions
) -> dict[str, dict[str, str]]:
    """Return each subject's cells of participants.tsv. They are empty for one whom it lacks."""
    path = root / "participants.tsv"
    if not path.exists():
        return {subject: {} for subject in subjects}
    table = read_table(path, ["participant_id"], encoding=encoding)
    people = {row.text("participant_id").removeprefix("sub-"): row.cells for row in table.rows}
    for note in table.notes:
        omissions.remark(note)
    if absent := sorted(subjects - people.keys()):
        omissions.remark(f"{path.name} has no row for {shortlist(f'sub-{s}' for s in absent)}.")
    empty = dict.fromkeys(table.columns, "")
    return {subject: empty | people.get(subject, {}) for subject in subjects}


def _acquired(recording: Any) -> str:
    for table in Path(recording.fpath).parents[1].glob("*_scans.tsv"):
        with suppress(InputError):
            for row in read_table(table, ["filename", "acq_time"]).rows:
                if row.text("filename").endswith(recording.fpath.name):
                    return row.known("acq_time")
    return ""


def _events(
    source: FileSource, target: str, others: list[str], omissions: Omissions
) -> list[Event]:
    assert source.bids_root is not None
    path, encoding = find_sidecar(source.path, source.bids_root, "events"), source.options.encoding
    table = read_table(path, ["onset"], encoding=encoding, may_be_empty=True) if path else None
    if table is None or target not in table.columns:
        known = [*others, *(table.columns if table else ())]
        raise InputError(
            f"target={target} is no entity, and no column of participants.tsv or the events. "
            f"{suggest(target, known)}"
        )
    for note in table.notes:
        omissions.remark(note)
    events = []
    for row in table.rows:
        if not (text := row.known(target)):
            omissions.add(f"events whose {target} is n/a or empty", str(path))
        elif not (event := row_event(row, text)):
            omissions.add("events whose onset is n/a or empty", str(path))
        elif not (_UNUSABLE.match(text) or is_join(text, source.path.suffix)):
            events.append(event)
    return events

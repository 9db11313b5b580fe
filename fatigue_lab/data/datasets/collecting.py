"""From a listing's rows to each subject's spans, in the order in which they were recorded."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from fatigue_lab.data.datasets.labelling import Labelling, Listed, label
from fatigue_lab.data.datasets.narrowing import Omissions
from fatigue_lab.data.recording import DataSet, Span, Track
from fatigue_lab.errors import InputError, shortlist, suggest

_FURTHER = re.compile(r"(-\d+|split-\d+_\w+)\.fif$")
_TAIL = 2048


def split_by_subject(listed: Listed, column: str) -> list[Listed]:
    """Divide a file that holds several people, by one of its own columns."""
    source = listed.span.source
    if column not in (columns := source.open().columns):
        raise InputError(
            f"data.subject_column: {source.name} has no '{column}'. {suggest(column, columns)}"
        )
    parts = []
    for run in columns[column]():
        span = replace(listed.span, start=run.onset, stop=run.onset + run.duration)
        parts.append(replace(listed, subject=run.text, span=span))
    return parts


def collect(
    empty: DataSet, listed: Sequence[Listed], rule: Labelling, track: Track, omissions: Omissions
) -> DataSet:
    """Label the recordings of `empty`'s subjects. One who can't be labelled is set aside."""
    ratings = cache(empty.behaviour.ratings) if empty.behaviour else list
    subjects: dict[str, tuple[Span, ...]] = {}
    unusable = {}
    for subject in track(list(empty.subjects), "Finding labels"):
        own = [each for each in listed if each.subject == subject]
        try:
            subjects[subject] = tuple(
                span for each in own for span in label(each, rule, empty.target, ratings, omissions)
            )
        except InputError as error:
            unusable[subject] = str(error)
        if subjects.get(subject) == ():
            del subjects[subject]
            values = dict.fromkeys(
                filter(None, (each.span.columns.get(empty.target) for each in own))
            )
            found = f" (it has {shortlist(values)})" if values else ""
            unusable[subject] = (
                f"Nothing has a label under data.labels={rule.labels}{found}. "
                "Check target, data.classes and data.thresholds."
            )
    notes = (*empty.notes, *_absent_classes(subjects, listed, rule, empty.target), *omissions.notes)
    notes += _near_twins([span for spans in subjects.values() for span in spans])
    notes += empty.behaviour.notes() if empty.behaviour else ()
    return replace(empty, subjects=subjects, unusable=unusable, notes=notes)


def _near_twins(spans: Sequence[Span]) -> tuple[str, ...]:
    notes = []
    for column in ("label", "session"):
        spellings: dict[str, str] = {}
        for text in dict.fromkeys(getattr(span, column) for span in spans):
            form = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
            if (first := spellings.setdefault(form, text)) != text:
                notes.append(
                    f"'{first}' and '{text}' count as two {column}s. If they are one, spell them "
                    "alike."
                )
    return tuple(notes)


def _absent_classes(
    subjects: dict[str, tuple[Span, ...]], listed: Sequence[Listed], rule: Labelling, target: str
) -> list[str]:
    """Name the classes that were asked for and that nobody has; refuse if only one is left."""
    present = {text for spans in subjects.values() for span in spans for text in span.labels}
    absent = [f"{key}:{name}" for key, name in (rule.classes or {}).items() if name not in present]
    if not (present and absent):
        return []
    text = f"data.classes: nothing matches {shortlist(absent)}"
    if len(present) > 1:
        return [f"{text}, so the classes are {shortlist(sorted(present))}."]
    if rule.labels == "annotations":
        recording = next(iter(subjects.values()))[0].source.open()
        known = {event.text for event in recording.events or recording.triggers().events}
    else:
        known = {each.span.columns.get(target, "") for each in listed} - {""}
    remedy = f"Choose from: {shortlist(sorted(known), 24)}." if known else "Check its spelling."
    raise InputError(f"{text}, which leaves only one class. {remedy}")


def _continuations(paths: Sequence[Path]) -> dict[Path, Path]:
    """Return those of the files that continue another of them, each with that other."""
    further = [path for path in paths if _FURTHER.search(path.name)]
    found: dict[Path, Path] = {}
    for path in (each for each in paths if further and each.suffix == ".fif"):
        # A file names the next at its end.
        with suppress(OSError), path.open("rb") as stream:
            stream.seek(max(path.stat().st_size - _TAIL, 0))
            tail = stream.read()
            neighbours = (each for each in further if each.parent == path.parent and each != path)
            found |= {each: path for each in neighbours if b"\0" + each.name.encode() in tail}
    return found


def without_continuations(
    listed: Sequence[Listed], omissions: Omissions, *, typed: bool
) -> list[Listed]:
    """Leave out files that are read along with another. A `typed` row must add nothing to that."""
    rows = {Path(each.span.source.name): each for each in listed}
    further = _continuations(list(rows))
    for each in listed:
        if (path := Path(each.span.source.name)) in further:
            own, before = each.span, rows[further[path]]
            same = (each.subject, own.columns) == (before.subject, before.span.columns)
            if typed and (not same or own.start or own.stop):
                raise InputError(
                    f"{path} continues {further[path].name}, and is read with it. List only the "
                    "first file, with start and stop counted from its beginning."
                )
            omissions.remark(f"{path.name} continues {further[path].name}, and is read with it.")
    return [each for each in listed if Path(each.span.source.name) not in further]

"""The order in which a subject's files were recorded, where no manifest gives it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fatigue_lab.data.datasets.labelling import Listed
from fatigue_lab.data.datasets.narrowing import Omissions, comparable
from fatigue_lab.data.recording import in_order_of_clocks
from fatigue_lab.errors import InputError

# Fields of a path whose numbers count through a study, the slowest first.
_COUNTERS = ("day", "session", "run", "block", "trial")


def in_recorded_order(listed: Sequence[Listed], omissions: Omissions) -> list[Listed]:
    """Sort each subject's files by their own times, or else by the numbers in their paths.

    Without either they stay as they are, and are marked as not `ordered`.
    """
    by_subject: dict[str, list[Listed]] = {}
    for row in listed:
        by_subject.setdefault(row.subject, []).append(row)
    ordered = []
    for rows in by_subject.values():
        if len({row.span.source for row in rows}) < 2 or all(row.span.ordered for row in rows):
            ordered += [_marked(row, True) for row in rows]
            continue
        order = _by_clocks(rows)
        if order and order != sorted(order):
            omissions.remark("Files are taken in the order of the times in their headers.")
        order = order or _by_counters(rows)
        if order is None:
            ordered += [_marked(row, False) for row in rows]
        else:
            ordered += [_numbered(rows[index], place) for place, index in enumerate(order, start=1)]
    return ordered


def _by_clocks(rows: Sequence[Listed]) -> list[int] | None:
    recordings = []
    for row in rows:
        try:
            recording = row.span.source.open()
        except InputError:  # Planning then gives the reason.
            return None
        if recording.clock is None:
            return None
        recordings.append(recording)
    return in_order_of_clocks(recordings)


def _by_counters(rows: Sequence[Listed]) -> list[int] | None:
    def numbers(name: str) -> list[tuple[int, ...]]:
        texts = (row.span.columns.get(name, "") for row in rows)
        return [tuple(map(int, re.findall(r"\d+", text))) for text in texts]

    columns = [column for column in map(numbers, _COUNTERS) if all(column)]
    places = list(zip(*columns, strict=True))
    if len(set(places)) < len(rows):
        return None
    return sorted(range(len(rows)), key=places.__getitem__)


def by_table(
    listed: Sequence[Listed], column: str, orders: Mapping[str, Sequence[str]]
) -> list[Listed]:
    """Sort sessions as a column says. `orders` lists the sessions for each of its values."""
    if not any(column in row.span.columns for row in listed):
        return [_marked(row, False) for row in listed]

    def place(row: Listed) -> int | None:
        sessions = list(map(comparable, orders.get(row.span.columns.get(column, ""), ())))
        session = comparable(row.span.session)
        return sessions.index(session) if session in sessions else None

    subjects = list(dict.fromkeys(row.subject for row in listed))
    in_turn = sorted(listed, key=lambda row: (subjects.index(row.subject), place(row) or 0))
    sessions = [(row.subject, row.span.session) for row in in_turn]
    return [
        _marked(row, place(row) is not None and sessions.count(session) == 1)
        for row, session in zip(in_turn, sessions, strict=True)
    ]


def _marked(row: Listed, ordered: bool) -> Listed:
    return replace(row, span=replace(row.span, ordered=ordered))


def _numbered(row: Listed, place: int) -> Listed:
    block = row.span.columns.get("block") or str(place)
    return replace(row, span=replace(row.span, block=block, ordered=True))

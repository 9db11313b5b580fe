"""Recordings from signals in memory: continuous ones, and stored epochs."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.channels import kind_by_name
from fatigue_lab.data.readers.clocks import Clock, Counter, read_clock, repeated_rows
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.data.readers.triggers import (
    channel_triggers,
    column_triggers,
    merged,
    one_to_a_cell,
)
from fatigue_lab.data.recording import Event, Pieces, Recording, Triggers
from fatigue_lab.dsp.overlaps import overlaps_agree, starts_by_overlap
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest

_NOT_TIMES = (
    "Its events can't be times, as epochs that would overlap hold different signals. They are "
    "taken to follow one another, in the order given."
)

# Stamps between the years 2001 and 2096 are dates, and not seconds since a device began.
_UNIX_TIMES = (1e9, 4e9)


def from_array(
    data: np.ndarray,
    names: Sequence[str],
    types: Sequence[str],
    sfreq: float,
    columns: dict[str, np.ndarray],
    samples_per_row: int = 1,
) -> Recording:
    """Wrap (channels, samples). `columns` have a value for every `samples_per_row`."""
    found = Recording(
        tuple(names),
        tuple(types),
        float(sfreq),
        data.shape[1],
        lambda start, stop: np.array(data[:, start:stop], dtype=float),
        lambda: digest(data),
        columns={
            column_key(name): partial(_runs, values, samples_per_row / sfreq)
            for name, values in columns.items()
        },
    )
    marked = [each for name, each in columns.items() if is_marker(name) and samples_per_row == 1]
    return replace(found, triggers=partial(_triggers, found, marked))


def from_stamped(
    path: Path,
    data: np.ndarray,
    names: Sequence[str],
    types: Sequence[str],
    columns: dict[str, np.ndarray],
    options: ReadOptions,
    *,
    stated: float | None,
    stamps: np.ndarray | None,
    counts: np.ndarray | None = None,
) -> tuple[Recording, Clock]:
    """Wrap (channels, samples) on the clock that its stamps and a counter show, if it has any.

    Without `counts`, a channel or column that is named like a counter serves.
    """
    named = [*zip(names, data, strict=True), *columns.items()] if counts is None else []
    for name, values in named:
        numeric = values.dtype.kind in "fiu" and kind_by_name(name) == "counter"
        if numeric and (counter := Counter.of(values)) and (counts is None or counter.cycle):
            counts = np.asarray(values, dtype=float)
    if stamps is None and counts is None:
        sfreq = needed_rate(path, stated, options)
        return from_array(data, names, types, sfreq, columns), Clock(sfreq, np.zeros(1, int))
    notes = []
    if (repeated := repeated_rows(data, stamps, counts)).any():
        notes.append(f"Samples that it holds twice count once: {repeated.sum()}.")
        data = data[:, ~repeated]
        columns = {name: values[~repeated] for name, values in columns.items()}
        stamps, counts = (None if each is None else each[~repeated] for each in (stamps, counts))
    counter = None if counts is None else Counter.of(counts)
    clock = read_clock(data.shape[1], stamps, counter, stated)
    sfreq = needed_rate(path, clock.sfreq, options)
    clock = replace(clock, sfreq=sfreq)
    found = from_array(data, names, types, sfreq, columns)
    if stamps is not None and _UNIX_TIMES[0] < stamps[0] < _UNIX_TIMES[1]:
        found = replace(found, clock=datetime.fromtimestamp(stamps[0], UTC))
    return clock.apply(replace(found, notes=(*notes, *clock.notes))), clock


def needed_rate(path: Path, own: float | None, options: ReadOptions) -> float:
    if not (rate := own or options.sfreq):
        raise InputError(
            f"{path} holds no sampling rate. Give it in Hz, as data.sfreq= (sfreq= for one file)."
        )
    return float(rate)


def is_marker(name: str) -> bool:
    """`Elements` is the column of Mind Monitor's markers."""
    return kind_by_name(name) == "stim" or name.casefold() == "elements"


def cell_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value).strip()


def _runs(values: np.ndarray, step_s: float) -> tuple[Event, ...]:
    """Return an event for each run of one value, but none for runs of empty cells."""
    known = values == values
    changes = (values[1:] != values[:-1]) & (known[1:] | known[:-1])
    edges = np.flatnonzero(np.r_[True, changes, True]).tolist()
    runs = (Event(a * step_s, (b - a) * step_s, cell_text(values[a])) for a, b in pairwise(edges))
    return tuple(run for run in runs if run.text)


def _triggers(recording: Recording, columns: list[np.ndarray]) -> Triggers:
    found = [channel_triggers(recording)]
    for values in columns:
        if values.dtype.kind in "fiu":
            found.append(column_triggers(values, recording.sfreq))
        else:
            runs = _runs(values, 1 / recording.sfreq)
            marks = [replace(run, duration=0.0) for run in runs if run.text != "0"]
            found.append(Triggers(one_to_a_cell(marks)))
    return merged(found)


def from_epochs(
    signals: np.ndarray,
    names: Sequence[str],
    types: Sequence[str],
    sfreq: float,
    columns: dict[str, np.ndarray],
    *,
    starts: np.ndarray | None = None,
    tmin: float = 0.0,
) -> tuple[Recording, np.ndarray]:
    """Lay (epochs, channels, samples) end to end. Also return the order in which they lie.

    `starts` count samples of the recording that they were cut from. `columns` have a value per
    epoch, and its `label` is also its event.
    """
    count, _, length = signals.shape
    notes = []
    if starts is not None and not overlaps_agree(signals, starts):
        starts = None
        notes.append(_NOT_TIMES)
    if starts is None:
        starts = starts_by_overlap(signals)
        notes = [] if (np.diff(np.sort(starts)) < length).any() else notes
    order = np.argsort(starts, kind="stable")
    if (np.diff(order) < 0).any():
        signals, starts = signals[order], starts[order]
        columns = {name: values[order] for name, values in columns.items()}
    if overlapping := np.count_nonzero(np.diff(starts) < length - 1.5):
        notes.append(
            f"{overlapping} of its {count} epochs overlap the next. No sample is both trained on "
            "and tested."
        )
    end_to_end = signals.swapaxes(0, 1).reshape(len(names), -1)
    firsts, lead = length * np.arange(count), float(np.clip(-tmin * sfreq, 0, length - 1))
    events = (
        Event((first + lead) / sfreq, (length - lead) / sfreq, cell_text(label))
        for first, label in zip(firsts.tolist(), columns.get("label", ()), strict=False)
    )
    found = replace(
        from_array(end_to_end, names, types, sfreq, columns, samples_per_row=length),
        events=tuple(each for each in events if each.text),
        breaks=tuple(firsts[1:].tolist()),
        pieces=Pieces(firsts, starts, -tmin * sfreq),
        notes=tuple(notes),
    )
    return found, order

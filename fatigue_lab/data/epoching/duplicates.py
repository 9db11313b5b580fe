"""The same signal at two times of one person, or under two people."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.dsp.copies import MARK_SIZE, alike, marks_of

_BATCH = 256
_PER_RECORDING, _PER_SUBJECT = 8, 32
_FEWEST_FEATURES = 4


@dataclass(frozen=True)
class Duplicates:
    """`repeats` marks the windows that hold an earlier one's signal.

    The `copies` among them are that very window with its label, and can go. `sketch` has a few
    marks as text, by which the same signal is found in another subject.
    """

    repeats: np.ndarray
    copies: np.ndarray
    sketch: tuple[str, ...] = ()


def mark_table(
    windows: np.ndarray, kept: np.ndarray, picks: np.ndarray, sfreq: float
) -> np.ndarray:
    """Return a row of `Marks` for each window. Those that are not `kept` get zeros."""
    table, rows = np.zeros((len(windows), MARK_SIZE + 2)), np.flatnonzero(kept)
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        table[batch] = np.column_stack(marks_of(windows[np.ix_(batch, picks)], sfreq))
    return table


def in_signals(plan: Plan, table: np.ndarray) -> Duplicates:
    vectors, places, sizes = table[:, :-2], table[:, -2], table[:, -1]
    earlier, later = alike(vectors).T
    # Windows that overlap share their samples in plain sight.
    apart = plan.times[later] - plan.times[earlier] > plan.window_s - 1 / plan.layout.sfreq
    whole = (places[earlier] == places[later]) & (plan.labels[earlier] == plan.labels[later])
    rows = np.arange(len(table))
    sizes = sizes * vectors.any(axis=1)
    recordings = np.unique(plan.source_indices)
    count = max(min(_PER_RECORDING, _PER_SUBJECT // len(recordings)), 2)
    largest = [
        row
        for own in (rows[plan.source_indices == recording] for recording in recordings)
        for row in own[np.argsort(-sizes[own], kind="stable")[:count]]
        if sizes[row]
    ]
    sketch = tuple(
        b64encode(np.round(127 * vectors[row]).astype(np.int8)).decode() for row in largest
    )
    return Duplicates(np.isin(rows, later[apart]), np.isin(rows, later[apart & whole]), sketch)


def in_features(features: np.ndarray) -> Duplicates:
    """Find rows that return. A value that is held, or one of a few possible ones, is no copy."""
    fresh = np.r_[True, (features[1:] != features[:-1]).any(axis=1)]
    firsts = np.unique(features, axis=0, return_index=True)[1]
    varied = sum(len(np.unique(column)) > len(firsts) / 2 for column in features.T)
    repeats = fresh & ~np.isin(np.arange(len(features)), firsts) & (varied >= _FEWEST_FEATURES)
    return Duplicates(repeats, np.zeros(len(features), dtype=bool))


@lru_cache(maxsize=8)
def sharing_signal(sketches: Sequence[tuple[str, ...]]) -> list[tuple[int, int]]:
    """Return the pairs of subjects, by their places, whose sketches have a mark in common."""
    owners = np.repeat(np.arange(len(sketches)), list(map(len, sketches)))
    content = b"".join(b64decode(mark) for sketch in sketches for mark in sketch)
    vectors = np.frombuffer(content, np.int8).reshape(-1, MARK_SIZE) / 127
    return sorted({(a, b) for a, b in owners[alike(vectors)].tolist() if a != b})

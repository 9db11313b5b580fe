"""Other labellings of a subject's epochs: dealt out anew by block, or early against late."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fatigue_lab.evaluation.evidence.stretches import label_runs
from fatigue_lab.evaluation.splitters import LeaveBlocksOut, Split, apart_from

# Labels that change more often than this are interleaved trials, not blocks.
_SHORTEST_RUN = 6
_CHUNKS, _MOST_FOLDS, _MOST_DRAWS = 5, 5, 5000


@dataclass(frozen=True)
class Design:
    """`blocks` are runs of one label or, for interleaved `trials`, stretches of time."""

    y: np.ndarray
    times: np.ndarray
    blocks: np.ndarray
    trials: bool

    @classmethod
    def of(
        cls, y: np.ndarray, times: np.ndarray, sessions: np.ndarray, listed: np.ndarray
    ) -> "Design":
        """Neighbouring blocks of one label are one run: listing them apart separates nothing."""
        runs = label_runs(y, sessions)
        if np.median(np.bincount(runs)) >= _SHORTEST_RUN or runs[-1] < 10:
            return cls(y, times, runs, False)
        edges = label_runs(listed, sessions)
        whole = all(len(set(y[edges == each])) > y.max() for each in np.unique(edges))
        chunks = np.arange(len(y)) * _CHUNKS // len(y)
        return cls(y, times, edges if whole and edges[-1] else chunks, True)

    def block_labels(self, y: np.ndarray) -> np.ndarray:
        """Return the code of each block's first epoch."""
        return y[np.unique(self.blocks, return_index=True)[1]]

    def splits(self, y: np.ndarray, distance: float) -> list[Split]:
        tests = (test for _, test in LeaveBlocksOut(_MOST_FOLDS).split(y, y, self.blocks))
        return [(apart_from(test, self.times, distance), test) for test in tests]

    def relabellings(self, rng: np.random.Generator, most: int) -> list[np.ndarray]:
        """Return up to `most` distinct other labellings that keep the blocks.

        Labels are dealt out to whole blocks. Those of trials are rotated within each block, which
        keeps their autocorrelation; labels that repeat in a short cycle have few rotations, and
        are then shuffled too.
        """
        if not self.trials:
            labels = self.block_labels(self.y)
            dealt = (rng.permutation(labels) for _ in range(_MOST_DRAWS))
            return [each[self.blocks] for each in islice(_distinct(labels, dealt), most)]
        ways = (lambda own: np.roll(own, rng.integers(len(own))), rng.permutation)
        drawn = (self._within_blocks(way) for way in ways for _ in range(2 * most))
        return list(islice(_distinct(self.y, drawn), most))

    def _within_blocks(self, reorder: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        blocks = np.unique(self.blocks)
        return np.concatenate([reorder(self.y[self.blocks == each]) for each in blocks])


def _distinct(true: np.ndarray, labellings: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Pass on those that are new. Renaming the classes makes nothing new."""

    def pattern(labels: np.ndarray) -> tuple[int, ...]:
        order = list(dict.fromkeys(labels.tolist()))
        return tuple(map(order.index, labels.tolist()))

    seen = {pattern(true)}
    for labels in labellings:
        if (key := pattern(labels)) not in seen:
            seen.add(key)
            yield labels


def sham_epochs(y: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return early and late epochs of one class, and their distance as a share of the classes'.

    Each side is as large as the smallest class, if the largest holds two such.
    """
    counts = np.bincount(y)
    own = np.flatnonzero(y == counts.argmax())
    size = min(counts.min(), len(own) // 2)
    real = np.ptp([times[y == code].mean() for code in range(len(counts))])
    centres = np.convolve(times[own], np.ones(size) / size, "valid")
    start = size + int(np.abs(centres[size:] - centres[0] - real).argmin())
    return (
        own[:size],
        own[start : start + size],
        float((centres[start] - centres[0]) / max(real, 1e-9)),
    )

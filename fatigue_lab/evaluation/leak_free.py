"""Folds of whole stretches of time, and the score on them, in which steady drift cancels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from fatigue_lab.evaluation.evidence.stretches import ORDER_UNKNOWN, Stretches, varies_within
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.splitters import Split, apart_from
from fatigue_lab.evaluation.statistics import WIDENING, chance_bound, correlation_bound
from fatigue_lab.portable.epochs import EpochSet

TOO_SHORT = "the blocks are too few or short to be held out"
_GAP_S = 5.0
_FOLDS_PER_PASS, _FOLDS_ALONE = 3, 5
# With this many groups of neighbours, the drift within one is too small to need the second pass.
_MANY = 12
_FEWEST_TRAINING, _FEWEST_STRETCHES = 3, 5
_STRICT = 0.01

# A split, with the groups of neighbouring stretches that it tests.
Fold = tuple[Split, list[np.ndarray]]


@dataclass(frozen=True, slots=True)
class LeakFree:
    """Chance exceeds `bound` at most once in twenty times; a few blocks give none.

    Without a score, `why_not` names the obstacle, or is empty if no score was asked for.
    """

    score: float | None = None
    bound: float | None = None
    why_not: str = ""

    @property
    def above_bound(self) -> bool:
        return self.score is not None and self.bound is not None and self.score > self.bound

    @property
    def testable(self) -> bool:
        """Whether the design lets the target be told from time, given enough data."""
        return self.why_not in ("", TOO_SHORT)


@dataclass(frozen=True)
class BlockFolds:
    """`runs` number each epoch's stretch. Each of the `passes` has folds over all the epochs."""

    stretches: Stretches
    runs: np.ndarray
    why_not: str = ""
    passes: tuple[list[Fold], ...] = ()
    n_groups: int = 0

    @property
    def testable(self) -> bool:
        return LeakFree(why_not=self.why_not).testable

    @property
    def splits(self) -> list[Split]:
        return [split for folds in self.passes for split, _ in folds]

    def score(self, labels: Sequence[np.ndarray]) -> LeakFree:
        """Score the labels, or the values, that were predicted for each of the `splits`."""
        if self.why_not:
            return LeakFree(why_not=self.why_not)
        if self.stretches.continuous:
            return self._correlation(np.concatenate(labels))
        y, remaining = self.stretches.targets.argmax(axis=1)[self.runs], iter(labels)
        scores, by_group = [], []
        for folds in self.passes:
            guesses = np.full(len(y), -1)
            for (_, test), _ in folds:
                guesses[test] = next(remaining)
            scores.append(np.mean([_balanced(y, guesses, test) for (_, test), _ in folds]))
            by_group += [_balanced(y, guesses, group) for _, groups in folds for group in groups]
        return LeakFree(float(np.mean(scores)), _bound(by_group, self.n_groups, np.bincount(y)))

    def _correlation(self, guesses: np.ndarray) -> LeakFree:
        values = self.stretches.targets[:, 0]
        score = float(np.corrcoef(values[self.runs], guesses)[0, 1]) if np.ptp(guesses) else 0.0
        # Neighbouring stretches of a slowly changing target are worth less than independent ones.
        alike = max(float(np.corrcoef(values[1:], values[:-1])[0, 1]), 0.0)
        independent = round(len(values) * (1 - alike) / (1 + alike))
        return LeakFree(score, correlation_bound(independent, _STRICT) if independent > 3 else None)


def block_folds(epochs: EpochSet, protocol: Protocol, ordered: bool = True) -> BlockFolds:
    """Unless the recordings are known to be `ordered`, only changes within one can be tested."""
    design = BlockFolds(*Stretches.of(epochs, protocol.continuous))
    why_not = design.stretches.why_confounded()
    if not (ordered or varies_within(epochs, epochs.recordings)):
        why_not = ORDER_UNKNOWN
    if why_not:
        return replace(design, why_not=why_not)
    distance = epochs.layout.window_s + (protocol.gap_s or _GAP_S)
    distance += protocol.reach_s + protocol.history_s
    make = _of_values if protocol.continuous else _of_classes
    folds = make(design, epochs.targets(protocol.continuous), epochs.times, distance)
    return folds or replace(design, why_not=TOO_SHORT)


def _of_classes(
    design: BlockFolds, y: np.ndarray, times: np.ndarray, distance: float
) -> BlockFolds | None:
    """Hold out neighbours together: from the first stretch on, and again from the second."""
    groupings = [_neighbours(y, design.runs, 0)]
    if len(groupings[0]) < _MANY:
        groupings.append(_neighbours(y, design.runs, 1))
    most = _FOLDS_PER_PASS if groupings[1:] else _FOLDS_ALONE
    passes = tuple(_folds(groups, most, y, times, distance) for groups in groupings)
    return replace(design, passes=passes, n_groups=len(groupings[0])) if all(passes) else None


def _of_values(
    design: BlockFolds, values: np.ndarray, times: np.ndarray, distance: float
) -> BlockFolds | None:
    """Hold out five contiguous parts."""
    count = len(design.stretches)
    if count < _FEWEST_STRETCHES:
        return None
    parts = design.runs * _FOLDS_ALONE // count
    tests = [np.flatnonzero(parts == part) for part in range(_FOLDS_ALONE)]
    splits = [(apart_from(test, times, distance), test) for test in tests]
    if any(len(set(values[train])) < 2 for train, _ in splits):
        return None
    return replace(design, passes=([(split, []) for split in splits],))


def _neighbours(y: np.ndarray, runs: np.ndarray, first: int) -> list[np.ndarray]:
    """Return the epochs of each shortest series of runs that holds every class."""
    starts = [*np.unique(runs, return_index=True)[1].tolist(), len(runs)]
    groups, begun, seen, n_classes = [], first, set[int](), y.max() + 1
    for run in range(first, len(starts) - 1):
        seen.add(y[starts[run]])
        if len(seen) == n_classes:
            groups.append(np.arange(starts[begun], starts[run + 1]))
            begun, seen = run + 1, set()
    return groups


def _folds(
    groups: list[np.ndarray], most: int, y: np.ndarray, times: np.ndarray, distance: float
) -> list[Fold]:
    """Return the folds that can be trained, each with the groups that it tests."""
    folds = []
    for indices in np.array_split(range(len(groups)), min(most, len(groups))) if groups else ():
        own = [groups[index] for index in indices]
        test = np.concatenate(own)
        train = apart_from(test, times, distance)
        if np.bincount(y[train], minlength=y.max() + 1).min() >= _FEWEST_TRAINING:
            folds.append(((train, test), own))
    return folds


def _balanced(y: np.ndarray, guesses: np.ndarray, epochs: np.ndarray) -> float:
    truth = y[epochs]
    return float(np.mean(np.bincount(truth, truth == guesses[epochs]) / np.bincount(truth)))


def _bound(scores: list[float], independent: int, counts: np.ndarray) -> float | None:
    """Epochs of a block share its drift, so the spread comes from the groups of blocks."""
    if independent < 3 or len(scores) < 3:
        return None
    error = np.std(scores, ddof=1) / independent**0.5
    bound = 1 / len(counts) + WIDENING * stats.t.ppf(0.95, independent - 1) * error
    bound = max(float(bound), chance_bound(counts, alpha=_STRICT))
    return bound if bound < 1 else None

"""How a study's labels lie in time, and the score on held-out blocks that this allows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy import stats

from fatigue_lab.evaluation.splitters import LeaveBlocksOut, Split, apart_from
from fatigue_lab.evaluation.statistics import chance_bound, correlation_bound, one_block_per_class

# Labels that change more often than this are interleaved trials, not blocks.
_SHORTEST_RUN = 6
_CHUNKS, _MOST_FOLDS, _MOST_DRAWS = 5, 5, 5000
_FOLDS_PER_PASS, _FOLDS_ALONE = 3, 5
# With this many groups of neighbours, the drift within one is too small to need the second pass.
_MANY = 12
_FEWEST_TRAINING, _FEWEST_STRETCHES = 3, 6
# Folds train on one another's test epochs, which can double the variance of their mean.
WIDENING, _STRICT = 2**0.5, 0.01
_DRIFT_LIKE = 0.5  # A target that correlates this much with time can't be told from it.
ONE_BLOCK, TRENDS = "each class is a single block of time", "the target rises or falls with time"
TOO_SHORT = "the blocks are too few or short to be held out"

# Gives the predictions for a split's test epochs.
Predict = Callable[[Split], np.ndarray]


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

    @property
    def fewest_blocks(self) -> int:
        """The number of blocks in the class that has the fewest."""
        return _fewest_blocks(self.y, self.blocks)

    @property
    def confounded(self) -> str:
        return why_confounded(self.y, self.times, self.blocks)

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


def label_runs(labels: np.ndarray, sessions: np.ndarray) -> np.ndarray:
    """Number the stretches of one label within one session."""
    return np.cumsum(np.r_[0, (labels[1:] != labels[:-1]) | (sessions[1:] != sessions[:-1])])


def why_confounded(y: np.ndarray, times: np.ndarray, blocks: np.ndarray) -> str:
    """Say why label and time can't be separated, if so."""
    if one_block_per_class(y, times):
        return "each class was recorded in full before the next began"
    if _fewest_blocks(y, blocks) < 2:
        return "a class is one stretch of time, as neighbouring blocks of a label count as one"
    return ""


def _fewest_blocks(y: np.ndarray, blocks: np.ndarray) -> int:
    return min(len(set(blocks[y == code])) for code in range(y.max() + 1))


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


def clock_predictions(y: np.ndarray, times: np.ndarray, split: Split) -> np.ndarray:
    """Guess each test epoch's label from the training epoch that is nearest in time."""
    train, test = split
    after = np.clip(np.searchsorted(times[train], times[test]), 1, len(train) - 1)
    earlier = times[test] - times[train][after - 1] <= times[train][after] - times[test]
    return y[train][after - earlier]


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


def of_classes(
    y: np.ndarray, times: np.ndarray, runs: np.ndarray, distance: float, predict: Predict | None
) -> LeakFree:
    """`runs` number the stretches of one label. Training epochs start `distance` from test ones."""
    if reason := why_confounded(y, times, runs):
        return LeakFree(why_not=ONE_BLOCK if one_block_per_class(y, times) else reason)
    passes = [_neighbours(y, runs, 0)]
    if len(passes[0]) < _MANY:
        passes.append(_neighbours(y, runs, 1))
    most = _FOLDS_PER_PASS if passes[1:] else _FOLDS_ALONE
    folds = [_folds(groups, most, y, times, distance) for groups in passes]
    if not all(folds):
        return LeakFree(why_not=TOO_SHORT)
    if predict is None:
        return LeakFree()
    scores, by_group = [], []
    for own in folds:
        guesses = np.full(len(y), -1)
        for split, _ in own:
            guesses[split[1]] = predict(split)
        scores.append(np.mean([_balanced(y, guesses, test) for (_, test), _ in own]))
        by_group += [_balanced(y, guesses, group) for _, groups in own for group in groups]
    return LeakFree(float(np.mean(scores)), _bound(by_group, len(passes[0]), np.bincount(y)))


def of_values(
    values: np.ndarray,
    times: np.ndarray,
    runs: np.ndarray,
    distance: float,
    predict: Predict | None,
) -> LeakFree:
    """The same for a regressor: the correlation over five contiguous folds of whole stretches."""
    if np.ptp(values) and abs(np.corrcoef(values, times)[0, 1]) > _DRIFT_LIKE:
        return LeakFree(why_not=TRENDS)
    count = int(runs[-1]) + 1
    tests = [np.flatnonzero(runs * _FOLDS_ALONE // count == fold) for fold in range(_FOLDS_ALONE)]
    splits = [(apart_from(test, times, distance), test) for test in tests]
    if count < _FEWEST_STRETCHES or any(len(set(values[train])) < 2 for train, _ in splits):
        return LeakFree(why_not=TOO_SHORT)
    if predict is None:
        return LeakFree()
    guesses = np.concatenate([predict(split) for split in splits])
    score = float(np.corrcoef(values, guesses)[0, 1]) if np.ptp(guesses) else 0.0
    # Neighbouring stretches of a slowly changing target are worth less than independent ones.
    own = values[np.unique(runs, return_index=True)[1]]
    alike = max(float(np.corrcoef(own[1:], own[:-1])[0, 1]), 0.0)
    return LeakFree(score, correlation_bound(round(count * (1 - alike) / (1 + alike)), _STRICT))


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
) -> list[tuple[Split, list[np.ndarray]]]:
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

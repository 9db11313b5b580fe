"""The test of a study in which each person had each state once, in an order that varied.

One person's states differ by everything that differs between two recordings. But the order was
dealt out to people, so dealing it out again shows what order and chance give together.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import factorial, prod

import numpy as np
from scipy import stats

from fatigue_lab.evaluation.evidence.stretches import label_runs
from fatigue_lab.evaluation.statistics import WIDENING
from fatigue_lab.portable.epochs import EpochSet

_DEALS, _MOST_PERIODS = 4999, 8
FEWEST_ARRANGEMENTS = 20


@dataclass(frozen=True)
class Periods:
    """One subject's stretches of one label, in order of time. A number's label is its rank.

    `levels` have the shape (n_periods, n_channels, n_bands + 1), and hold log powers. The last
    band is 1-40 Hz, which stands for the gain. A model's scores are one channel, with a band for
    each class.
    """

    labels: tuple[str, ...]
    sessions: tuple[str, ...]
    ch_names: tuple[str, ...]
    levels: np.ndarray

    @classmethod
    def of(
        cls,
        epochs: EpochSet,
        continuous: bool,
        ch_names: tuple[str, ...],
        measure: Callable[[], np.ndarray],
    ) -> "Periods | None":
        """`measure` gives each epoch's levels, and is called only if the periods are few."""
        runs = label_runs(epochs.y)
        if runs[-1] >= _MOST_PERIODS:
            return None
        firsts, levels = np.unique(runs, return_index=True)[1], measure()
        labels = epochs.labels[firsts]
        if continuous:
            labels = stats.rankdata(epochs.targets(True)[firsts], "dense").astype(str)
        medians = np.array([np.median(levels[runs == run], axis=0) for run in runs[firsts]])
        sessions = tuple(epochs.sessions[firsts].tolist())
        rounded = np.char.mod("%.6g", medians).astype(float)
        return cls(tuple(labels.tolist()), sessions, ch_names, rounded)

    @classmethod
    def of_features(
        cls, epochs: EpochSet, continuous: bool, names: tuple[str, ...], features: np.ndarray
    ) -> "Periods | None":
        return cls.of(epochs, continuous, names, lambda: np.dstack([features, 0 * features]))

    def by_session(self) -> "Periods":
        """Sort the periods by their sessions' numbers, if each has its own."""
        numbers = ["".join(filter(str.isdecimal, each)) for each in self.sessions]
        if not all(numbers) or len(set(numbers)) < len(numbers):
            return self
        order = np.argsort(list(map(int, numbers)))
        labels, sessions = (
            tuple(np.array(each)[order].tolist()) for each in (self.labels, self.sessions)
        )
        return Periods(labels, sessions, self.ch_names, self.levels[order])


def comparable(everyone: Sequence[Periods | None]) -> tuple[list[Periods], list[str]]:
    """Keep those with the commonest classes and number of periods. Also return notes."""

    def shape(periods: Periods) -> tuple[frozenset[str], int]:
        classes = frozenset(periods.labels if periods.labels[1:] else ())
        return classes, len(periods.labels)

    known = [periods for periods in everyone if periods]
    usual = Counter(map(shape, known)).most_common(1)
    subjects, notes = [periods for periods in known if shape(periods) == usual[0][0]], []
    if len({periods.labels for periods in subjects}) == 1:
        subjects = [periods.by_session() for periods in subjects]
        notes.append(
            "Everyone's files are listed alike, so the sessions' numbers give their order."
        )
    if others := len(everyone) - len(subjects):
        notes.append(f"The test leaves out subjects with other classes or blocks: {others}.")
    orders = Counter(periods.labels for periods in subjects).most_common(3)
    tally = " and ".join(f"{count} as {', '.join(order)}" for order, count in orders)
    return subjects, [*notes, f"Subjects' orders: {tally}."]


def arrangements(subjects: Sequence[Periods]) -> float:
    """Count the distinct ways to deal out the orders. Exchanging two equal groups is none."""
    sizes = list(Counter(each.labels for each in subjects).values())
    ways = factorial(len(subjects)) // prod(map(factorial, sizes))
    return min(ways, 10**9) / (2 if len(sizes) == 2 and sizes[0] == sizes[1] else 1)


def scores_p(subjects: Sequence[Periods]) -> float:
    """Test whether a model's scores follow the state, beyond the person and the period."""
    scores = np.array([periods.levels[:, 0] for periods in subjects])
    labels = np.array([periods.labels for periods in subjects])
    if scores.shape[2] == 1:
        targets = labels.astype(float)[..., None]
    else:
        targets = np.equal.outer(labels, np.unique(labels)).astype(float)
    if targets.shape != scores.shape:  # The model knows classes that these subjects lack.
        return 1.0
    targets, scores = _beyond_person_and_period(targets), _beyond_person_and_period(scores)
    covariance, information = np.sum(targets * scores), np.sum(targets**2, axis=(1, 2))
    errors = np.sum(targets * scores, axis=(1, 2)) - information * covariance / information.sum()
    # In a small group of one order, each person pulls the fit toward themselves.
    leverages = np.minimum(information / information.sum() + 1 / len(subjects), 0.9)
    error = WIDENING * np.sqrt(np.sum(errors**2 / (1 - leverages)))
    return float(stats.t.sf(covariance / max(error, 1e-12), len(subjects) - 2))


def _beyond_person_and_period(values: np.ndarray) -> np.ndarray:
    """With one period each, it is the people that differ."""
    if values.shape[1] > 1:
        values = values - values.mean(axis=1, keepdims=True)
    return values - values.mean(axis=0)


def crossover_p(subjects: Sequence[Periods]) -> float:
    """Return how often orders dealt out anew make the states differ as much as the true ones."""
    names = [n for n in subjects[0].ch_names if all(n in each.ch_names for each in subjects)]
    if not names:
        return 1.0
    levels = np.array([each.levels[:, list(map(each.ch_names.index, names))] for each in subjects])
    classes = sorted({label for periods in subjects for label in periods.labels})
    members = np.array([np.equal.outer(classes, each.labels) for each in subjects], dtype=float)
    weights = members / np.maximum(members.sum(axis=2, keepdims=True), 1)
    rng, everyone = np.random.default_rng(0), np.arange(len(subjects))
    deals = weights[np.vstack([everyone, rng.permuted(np.tile(everyone, (_DEALS, 1)), axis=1)])]
    deals = deals.swapaxes(1, 2).reshape(len(deals), len(classes), -1)
    # An effect may be broad or lie on one electrode, and gains may differ between recordings.
    evidence = []
    for each in (levels[..., :-1], levels[..., :-1] - levels[..., -1:]):
        by_channel = _separation(deals, each)
        overall = _separation(deals, each.mean(axis=2))
        evidence += [by_channel.sum(axis=1), by_channel.max(axis=1), overall.max(axis=1)]
    best = stats.rankdata(-np.round(evidence, 9), "max", axis=1).min(axis=0)
    return float(np.mean(best <= best[0]))


def _separation(deals: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return how far the states lie apart in each feature, beyond subject and period."""
    features = _beyond_person_and_period(levels.reshape(*levels.shape[:2], -1))
    features = features / np.maximum(features.std(axis=(0, 1)), 1e-9)
    return (deals @ features.reshape(-1, features.shape[-1])).var(axis=1)

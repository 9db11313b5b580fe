"""The test of a study in which each person had each state once, in an order that varied.

One person's states differ by everything that differs between two recordings. But the order was
dealt out to people, so dealing it out again shows what order and chance give together.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import factorial, prod

import numpy as np
from scipy import stats

from fatigue_lab.dsp.welch import band_levels
from fatigue_lab.evaluation.leak_free import label_runs
from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import for_every_window
from fatigue_lab.stages.centring import Centre
from fatigue_lab.stages.chain import Chain
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.physiology import Physiology
from fatigue_lab.stages.signals import channels_of

_CLASSIC_EDGES, _WHOLE = (4, 8, 13, 30), (1.0, 40.0)
_DEALS, _MOST_PERIODS, _SPAN_S = 4999, 8, 20.0
FEWEST_ARRANGEMENTS = 20


@dataclass(frozen=True)
class Periods:
    """One subject's stretches of one label, in order of time.

    `levels` are log powers, shape (n_periods, n_channels, n_bands + 1). The last band is 1-40 Hz.
    """

    labels: tuple[str, ...]
    sessions: tuple[str, ...]
    ch_names: tuple[str, ...]
    levels: np.ndarray

    @classmethod
    def of(cls, data: EpochSet, method: Method) -> "Periods | None":
        runs = label_runs(data.y, np.zeros(len(data.y)))
        if runs[-1] >= _MOST_PERIODS:
            return None
        if method.chains:
            names, levels = data.layout.eeg, _band_levels(data, method.chain)
        else:
            features = _plain_features(data, method)
            names = tuple(map(str, range(features.shape[1])))
            levels = np.stack([features, 0 * features], axis=2)
        firsts = np.unique(runs, return_index=True)[1]
        return cls(
            tuple(data.labels[firsts].tolist()),
            tuple(data.sessions[firsts].tolist()),
            names,
            np.array([np.median(levels[runs == each], axis=0) for each in range(len(firsts))]),
        )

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


def _band_levels(data: EpochSet, chain: Chain) -> np.ndarray:
    """Measure the power in the method's own bands, cut at the edges of the classic ones."""
    sfreq, average = data.layout.sfreq, chain.averages
    cuts: list[tuple[float, float]] = []
    for band in chain.bands:
        low, high = (band.low, band.high) if band.filters else _WHOLE
        cuts += pairwise([low, *(at for at in _CLASSIC_EDGES if low + 1 < at < high - 1), high])

    def measure(part: EpochSet) -> np.ndarray:
        windows = part.eeg
        parts = [band_levels(windows, sfreq, edges, average) for edges in (*cuts, _WHOLE)]
        return np.concatenate(parts, axis=2)

    return for_every_window(data, ("periods", *cuts, average), measure)[data.rows]


def _plain_features(data: EpochSet, method: Method) -> np.ndarray:
    """Return a table's columns, or the built-in features of the signals. No label shapes them."""
    if data.layout.tabular:
        return data.X
    parts = []
    for signal in method.signals:
        stages = (Physiology(signal, _SPAN_S), Centre(signal, Recentring()))
        parts.append(Method(stages).fit(data.picking(channels_of(signal, data.layout))).training.X)
    return np.hstack(parts)


def comparable(subjects: Sequence[Periods]) -> list[Periods]:
    """Keep those with the commonest classes and number of periods."""

    def shape(each: Periods) -> tuple[frozenset[str], int]:
        return frozenset(each.labels), len(each.labels)

    usual = Counter(map(shape, subjects)).most_common(1)
    return [each for each in subjects if shape(each) == usual[0][0]]


def arrangements(subjects: Sequence[Periods]) -> float:
    """Count the distinct ways to deal out the orders. Exchanging two equal groups is none."""
    sizes = list(Counter(each.labels for each in subjects).values())
    ways = factorial(len(subjects)) // prod(map(factorial, sizes))
    return min(ways, 10**9) / (2 if len(sizes) == 2 and sizes[0] == sizes[1] else 1)


def crossover_p(subjects: Sequence[Periods], seed: int) -> float:
    """Return how often orders dealt out anew make the states differ as much as the true ones."""
    names = [n for n in subjects[0].ch_names if all(n in each.ch_names for each in subjects)]
    if not names:
        return 1.0
    levels = np.array([each.levels[:, list(map(each.ch_names.index, names))] for each in subjects])
    classes = sorted(set(subjects[0].labels))
    members = np.array([np.equal.outer(classes, each.labels) for each in subjects], dtype=float)
    weights = members / members.sum(axis=2, keepdims=True)
    rng, everyone = np.random.default_rng(seed), np.arange(len(subjects))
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
    features = levels.reshape(*levels.shape[:2], -1)
    features = features - features.mean(axis=1, keepdims=True)
    features = features - features.mean(axis=0)
    features = features / np.maximum(features.std(axis=(0, 1)), 1e-9)
    return (deals @ features.reshape(-1, features.shape[-1])).var(axis=1)

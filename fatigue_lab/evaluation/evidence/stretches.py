"""A subject's target over time, and what a clock can tell of it."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.optimize import isotonic_regression

from fatigue_lab.dsp.trends import residual, span_of, trends
from fatigue_lab.evaluation.statistics import one_block_per_class
from fatigue_lab.portable.epochs import EpochSet

ONE_BLOCK = "each class is a single block of time"
ONE_STRETCH = "a class is one stretch of time, as neighbouring blocks of a label count as one"
SAME_COURSE = "the classes follow one course in every session"
TRENDS = "the target rises or falls with time"
ORDER_UNKNOWN = "the order of the files is not known"

# A number trends if a curve that only rises, or only falls, leaves less than this of its variance.
_LEFT_BY_A_TREND = 0.15
# A curve that explains this share of the target must be in the clock, whatever it costs.
_TELLING = 0.25


@dataclass(frozen=True)
class Stretches:
    """The runs of one class or value, in order. Windows of a run share its drift, and count once.

    `targets` has a column for each class, or one for a number. A `series` is a recording or
    session in which the target varies, or else all that the subject has. `times` are the runs'
    middles within their series. `bounds` say where each begins and ends, as shares of all windows.
    """

    targets: np.ndarray
    times: np.ndarray
    series: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, epochs: EpochSet, continuous: bool) -> tuple[Self, np.ndarray]:
        """Also return the number of each epoch's stretch."""
        values, series = epochs.targets(continuous), _series(epochs)
        runs = label_runs(values, series, epochs.sessions)
        firsts = np.unique(runs, return_index=True)[1]
        starts = np.unique(series, return_index=True)[1]
        times = means_by(runs, epochs.times - epochs.times[starts][series])
        columns = values[:, None] if continuous else np.eye(len(epochs.classes))[values]
        bounds = np.column_stack([firsts, np.r_[firsts[1:], len(runs)]]) / len(runs)
        return cls(columns[firsts], times.round(3), series[firsts], bounds.round(5)), runs

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, places: np.ndarray) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[places] for f in fields(self)})

    @property
    def continuous(self) -> bool:
        return self.targets.shape[1] == 1

    @property
    def dimensions(self) -> int:
        """Classes span one dimension fewer than their number."""
        return max(self.targets.shape[1] - 1, 1)

    @property
    def trials(self) -> bool:
        """Whether the target changes too often for its runs to be blocks."""
        return len(self) > 24

    def freedom(self, clock: np.ndarray) -> int:
        """Count the stretches that are left to judge by, after the clock and the target."""
        return len(self) - clock.shape[1] - self.dimensions

    def clock(self, *more: np.ndarray) -> np.ndarray:
        """Return the span of what the clock knows: as much as the stretches can afford.

        It always has a straight line in each series' time, and any `more` curves. What it can't
        afford stays in the error, and so still counts against the signal.
        """
        curves, members = trends(self.times), indicators(self.series)
        chosen = [np.ones(len(self)), curves["line"], *more]
        # Through four points of time, these four curves would pass whatever the target does.
        settles = self.continuous and members.sum(axis=0).max() > 4
        # Each has the freedom that it must leave, and whether it comes in anyway if it is telling.
        optional = (
            (members, 1, True),
            (curves["bend"], 3, True),
            (curves["settling"], 4, settles),
            (curves["wave"], 6, False),
            (members * curves["line"][:, None], 6, False),
        )
        for curve, least_freedom, essential in optional:
            wider = span_of([*chosen, curve])
            needed = essential and self._told(span_of(chosen), wider) > _TELLING
            if needed or self.freedom(wider) >= least_freedom:
                chosen.append(curve)
        return span_of(chosen)

    def _told(self, narrow: np.ndarray, wide: np.ndarray) -> float:
        """Return the share of the target, beyond one span, that a wider one explains."""
        before, after = (np.sum(residual(self.targets, span) ** 2) for span in (narrow, wide))
        return float(1 - after / before) if before > 1e-12 else 0.0

    def why_confounded(self) -> str:
        """Say why no test within this subject can tell the target from time, if none can."""
        if self.continuous:
            return TRENDS if self._trends() or self._is_the_clocks() else ""
        y = self.targets.argmax(axis=1)
        if one_block_per_class(y, np.arange(len(y))):
            return ONE_BLOCK
        if np.bincount(y).min() < 2:
            return ONE_STRETCH
        courses = {tuple(y[self.series == series]) for series in np.unique(self.series)}
        once_each = len(courses) == 1 and len(*courses) == len(set(y))
        return SAME_COURSE if once_each or self._is_the_clocks() else ""

    def _is_the_clocks(self) -> bool:
        constant = span_of([np.ones(len(self))])
        return self._told(constant, self.clock()) > 0.99

    def _trends(self) -> bool:
        """Series that are too short to have a direction of their own must share one."""
        parts = [self.targets[self.series == series, 0] for series in np.unique(self.series)]
        left = np.array([[_left_by_trend(part, up) for up in (True, False)] for part in parts])
        short = np.array([len(part) < 4 for part in parts])
        unexplained = left[~short].min(axis=1).sum() + left[short].sum(axis=0).min()
        total = sum(np.sum((part - part.mean()) ** 2) for part in parts)
        return bool(unexplained <= _LEFT_BY_A_TREND * total)


def _left_by_trend(values: np.ndarray, increasing: bool) -> float:
    return float(np.sum((values - isotonic_regression(values, increasing=increasing).x) ** 2))


def _series(epochs: EpochSet) -> np.ndarray:
    """Drift can start again with each recording, so those are the series wherever they can be."""
    for groups in (label_runs(epochs.recordings), label_runs(epochs.sessions)):
        if varies_within(epochs, groups):
            return groups
    return np.zeros(len(epochs), dtype=int)


def varies_within(epochs: EpochSet, groups: np.ndarray) -> bool:
    """Tell whether most epochs lie in a group whose target changes."""
    changes = (np.diff(epochs.y) != 0) & (np.diff(groups) == 0)
    return bool(np.isin(groups, groups[1:][changes]).mean() > 0.5)


def label_runs(*columns: np.ndarray) -> np.ndarray:
    """Number the stretches in which none of the columns changes."""
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.cumsum(np.r_[0, changes])


def means_by(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Average the rows of each group. Groups are runs, numbered in order."""
    firsts, counts = np.unique(groups, return_index=True, return_counts=True)[1:]
    return (np.add.reduceat(rows, firsts).T / counts).T


def indicators(groups: np.ndarray) -> np.ndarray:
    return np.equal.outer(groups, np.unique(groups)).astype(float)

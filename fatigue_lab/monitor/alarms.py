"""Setting an alarm's threshold, and judging it against the true state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from fatigue_lab.cautions import Caution
from fatigue_lab.portable.alarm import Hold

OF_THE_CLOCK = ("clock_detected", "clock_false_per_hour", "clock_delay_s")
MEASURES = ("episodes", "detected", "detected_share", "false_per_hour", "delay_s", *OF_THE_CLOCK)
# An alarm that hardly ever ends would have few onsets, and so seem to be seldom false.
_MOST_ON = 0.25
# With fewer false alarms than this to expect, their rate is not known within a factor of two.
_FEWEST_EXPECTED = 3


@dataclass(frozen=True)
class Course:
    """Usable windows in order of time, which are `step_s` apart where none is missing.

    `states` are 1 where an alarm is called for, 0 where the person is alert, and NaN where that is
    not known. `series` numbers the recordings, in each of which an alarm starts afresh.
    """

    times: np.ndarray
    levels: np.ndarray
    states: np.ndarray
    series: np.ndarray
    step_s: float

    @property
    def alert_hours(self) -> float:
        return float(np.count_nonzero(self.states == 0) * self.step_s / 3600)

    @property
    def starts(self) -> np.ndarray:
        """Mark each recording's first window."""
        return np.diff(self.series, prepend=np.nan) != 0

    def alarms(self, threshold: float | np.ndarray, hold_s: float) -> np.ndarray:
        met, cuts = self.levels > threshold, np.flatnonzero(self.starts)[1:]
        parts = zip(np.split(self.times, cuts), np.split(met, cuts), strict=True)
        return np.concatenate([Hold(hold_s, self.step_s).push(*part) for part in parts])

    def false_alarms(self, alarms: np.ndarray) -> int:
        onsets = alarms & (self.starts | ~np.roll(alarms, 1))
        return int(np.count_nonzero(onsets & (self.states == 0)))

    def episodes(self, hold_s: float) -> list[np.ndarray]:
        """Return the windows of each stretch of the state that lasts for the hold.

        An alert window or another recording ends one, and a window of unknown state does not.
        """
        stretches = np.cumsum(self.starts | (self.states == 0))
        called = np.flatnonzero(self.states == 1)
        runs = np.split(called, np.flatnonzero(np.diff(stretches[called])) + 1)
        return [run for run in runs if len(run) and self._lasts(run) >= hold_s - 1e-6]

    def _lasts(self, run: np.ndarray) -> float:
        return float(np.minimum(np.diff(self.times[run]), self.step_s).sum())

    def measures(self, alarms: np.ndarray, hold_s: float) -> dict[str, float]:
        """The delay is the mean time from an episode's first window to its first under alarm."""
        episodes = self.episodes(hold_s)
        delays = [
            self.times[run][alarms[run]][0] - self.times[run][0]
            for run in episodes
            if alarms[run].any()
        ]
        measures: dict[str, float] = {"episodes": len(episodes), "detected": len(delays)}
        if episodes:
            measures["detected_share"] = len(delays) / len(episodes)
        if delays:
            measures["delay_s"] = float(np.mean(delays))
        if self.alert_hours:
            false_alarms = self.false_alarms(alarms)
            measures["false_alarms"] = false_alarms
            measures["alert_hours"] = self.alert_hours
            measures["false_per_hour"] = false_alarms / self.alert_hours
            measures["alert_under_alarm"] = float(alarms[self.states == 0].mean())
        return measures


def threshold_for(courses: Sequence[Course], false_per_hour: float, hold_s: float) -> float:
    """Return the threshold at which new courses like these have that rate of false alarms.

    New data pass the nth highest of these excursions n times in as many hours. So it lies where
    the last of the expected number is just kept out.
    """
    hours = sum(course.alert_hours for course in courses)
    allowed = max(round(false_per_hour * hours) - 1, 0)
    candidates = np.unique(np.concatenate([course.levels for course in courses]))

    def is_quiet(threshold: float) -> bool:
        count, seconds_on = 0, 0.0
        for course in courses:
            alarms = course.alarms(threshold, hold_s)
            count += course.false_alarms(alarms)
            seconds_on += np.count_nonzero(alarms[course.states == 0]) * course.step_s
        return count <= allowed and seconds_on <= _MOST_ON * 3600 * hours

    loud, quiet = -1, len(candidates) - 1
    while quiet - loud > 1:
        middle = (loud + quiet) // 2
        if is_quiet(candidates[middle]):
            quiet = middle
        else:
            loud = middle
    return float(candidates[quiet])


class Rate(NamedTuple):
    """False alarms per hour, with a 95% interval."""

    value: float
    low: float
    high: float


def false_rate(subjects: Sequence[dict[str, float]]) -> Rate | None:
    """Return the mean of the subjects' rates. The interval allows for chance and for their spread.

    It is the wider, on each side, of Garwood's for a Poisson count and Student's across subjects.
    """
    subjects = [measures for measures in subjects if "false_per_hour" in measures]
    if not subjects:
        return None
    rates = [measures["false_per_hour"] for measures in subjects]
    mean = float(np.mean(rates))
    hours = len(rates) * float(stats.hmean([measures["alert_hours"] for measures in subjects]))
    low = float(stats.gamma.ppf(0.025, mean * hours)) / hours if mean else 0.0
    high = float(stats.gamma.ppf(0.975, mean * hours + 1)) / hours
    if len(rates) > 2:
        half = float(stats.t.ppf(0.975, len(rates) - 1) * stats.sem(rates))
        low, high = max(min(low, mean - half), 0.0), max(high, mean + half)
    return Rate(mean, low, high)


def overall(subjects: Sequence[dict[str, float]]) -> dict[str, float]:
    """Return the `MEASURES`' means over the subjects who have them, and the rate's interval."""
    names = [name for name in MEASURES if any(name in measures for measures in subjects)]
    means = {name: float(np.mean([m[name] for m in subjects if name in m])) for name in names}
    if rate := false_rate(subjects):
        means |= {"false_per_hour_ci_low": rate.low, "false_per_hour_ci_high": rate.high}
    return means


def too_short_for(false_per_hour: float, alert_hours: float, whose: str = "Its") -> list[Caution]:
    """Say if a threshold was set on less alert time than its rate needs."""
    if false_per_hour * alert_hours >= _FEWEST_EXPECTED:
        return []
    text = (
        f"The data are too short for alarm.false_per_hour={false_per_hour:g}. {whose} threshold "
        f"was set on {60 * alert_hours:.3g} minutes of alert time, and that rate needs "
        f"{60 * _FEWEST_EXPECTED / false_per_hour:.0f}. Expect more false alarms than you asked "
        f"for. Record more, or ask for {np.ceil(_FEWEST_EXPECTED / alert_hours):g} or more."
    )
    return [Caution(text, "low_power")]

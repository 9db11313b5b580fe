"""The alarm as a method's last stage, and its score on a subject's held-out windows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.baselines import clock_prediction
from fatigue_lab.evaluation.crossval import Folds
from fatigue_lab.evaluation.protocols import INNER_FOLDS, Protocol
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.monitor.alarms import OF_THE_CLOCK, Course, threshold_for
from fatigue_lab.portable.alarm import Alarm
from fatigue_lab.portable.epochs import EpochSet, Layout, numbered
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.stage import Fit, Learned, Stage

# Gives a split's test epochs their predictions, from its training epochs alone.
Predict = Callable[[EpochSet, Split], Prediction]


@dataclass(frozen=True)
class Alarming(Stage):
    """A `method`, followed by an alarm. The other fields are the settings of `alarm`."""

    method: Method
    protocol: Protocol
    state: str | None
    above: float | None
    false_per_hour: float
    hold_s: float

    @property
    def inner(self) -> tuple[Stage, ...]:
        return self.method.stages

    def adapted(self, layout: Layout) -> Self:
        return replace(self, method=self.method.adapted(layout))

    def altered(self, **chain_settings: Any) -> Self:
        return replace(self, method=self.method.altered(**chain_settings))

    def fit(self, training: EpochSet) -> "AlarmFit":
        fits = self.method.fit(training).fits
        return AlarmFit(training, fits[-1].output, self.unset, stage=self, fits=fits)

    @property
    def unset(self) -> Alarm:
        return Alarm(0, np.nan, self.hold_s, np.nan, self.false_per_hour, 0, self.state, self.above)

    def describe(self, learned: Learned) -> list[str]:
        return [
            *self.method.describe(learned),
            f"An alarm began once the prediction had stayed above a threshold for "
            f"{self.hold_s:g} s, and ended once it had stayed below for as long. It was set for "
            f"{self.false_per_hour:g} false alarms per hour, on held-out predictions of the "
            "training data.",
        ]

    def set_for(self, training: EpochSet, predict: Predict) -> Alarm:
        """Set the threshold on the training epochs, each predicted by a model of the others."""
        if self.state is not None and self.state not in training.classes:
            raise InputError(f"It has no '{self.state}', which alarm.state names. Leave it out.")
        column = 0 if self.state is None else training.classes.index(self.state)
        epochs, alarm = (
            training.alone(),
            replace(self.unset, column=column, step_s=_step_of(training)),
        )
        try:
            splits = self.inner_protocol.of_epochs(epochs)
        except InputError as error:
            raise InputError(
                f"The alarm's threshold needs folds within the training data, where {error.cause}",
                "Use more data, or leave alarm out.",
            ) from None
        tests = np.concatenate([test for _, test in splits])
        levels = [predict(epochs, split).probabilities[:, alarm.column] for split in splits]
        order = np.argsort(tests)
        course = course_of(alarm, epochs[tests[order]], np.concatenate(levels)[order])
        if not course.alert_hours:
            raise InputError(
                "No training window is alert, so no rate of false alarms can be set. Check "
                "alarm.state or alarm.above."
            )
        threshold = threshold_for([course], self.false_per_hour, self.hold_s)
        return replace(alarm, threshold=threshold, alert_hours=course.alert_hours)

    @property
    def inner_protocol(self) -> Protocol:
        """A hold needs unbroken stretches, and shuffled neighbours would look too easy."""
        inner = self.protocol.inner
        if inner.kind == "subject":
            return inner
        return replace(inner, kind="purged", folds=INNER_FOLDS)

    def by_the_method(self, epochs: EpochSet, split: Split) -> Prediction:
        training = self.inner_protocol.training(epochs, *split)
        return self.method.fit(training).predict(epochs[split[1]])

    def by_the_clock(self, epochs: EpochSet, split: Split) -> Prediction:
        return clock_prediction(epochs, split, self.protocol.continuous)


@dataclass(frozen=True, kw_only=True)
class AlarmFit(Fit):
    """Its threshold takes several more fits, so it is set only once it is asked for."""

    stage: Alarming
    fits: tuple[Fit, ...]

    @property
    def parts(self) -> tuple[Fit, ...]:
        return (*self.fits, self)

    @cached_property
    def alarm(self) -> Alarm:
        return self.stage.set_for(self.input, self.stage.by_the_method)

    @cached_property
    def of_the_clock(self) -> Alarm:
        return self.stage.set_for(self.input, self.stage.by_the_clock)

    def stored(self) -> Alarm:
        return self.alarm


def _step_of(epochs: EpochSet) -> float:
    """Trials lie further apart than their windows are long."""
    steps = np.diff(epochs.whole.times)[np.diff(epochs.metadata.recordings) == 0]
    return round(float(np.median(steps[steps > 0])), 6) if steps.any() else epochs.layout.window_s


def course_of(alarm: Alarm, epochs: EpochSet, levels: np.ndarray) -> Course:
    if alarm.above is None:
        called = epochs.labels == alarm.state
    else:
        called = epochs.targets(True) > alarm.above
    series = numbered(epochs.subjects, epochs.recordings, epochs.sessions)
    return Course(epochs.times, levels, called.astype(float), series, alarm.step_s)


class Thresholds(NamedTuple):
    """A fold's alarm, and the one that its training epochs give to the clock."""

    own: Alarm
    clock: Alarm


def thresholds_of(fitted: FittedMethod) -> Thresholds | None:
    for fit in fitted.fits:
        if isinstance(fit, AlarmFit):
            return Thresholds(fit.alarm, fit.of_the_clock)
    return None


class AlarmScore(NamedTuple):
    """The `measures` of `Course`, and the clock's. `columns` have an entry per tested window."""

    measures: dict[str, float]
    columns: dict[str, np.ndarray]


def score_alarm(epochs: EpochSet, splits: Sequence[Split], folds: Folds) -> AlarmScore:
    """Score the alarms that `thresholds_of` found in the folds, if the method has one."""
    if folds.findings[0] is None:
        return AlarmScore({}, {})
    own, of_the_clock = zip(*folds.findings, strict=True)
    measures, columns = _along_time(epochs, splits, own, folds.predictions)
    guesses = [clock_prediction(epochs, split, folds.continuous) for split in splits]
    clock = _along_time(epochs, splits, of_the_clock, guesses).measures
    measures |= {f"clock_{name}": v for name, v in clock.items() if f"clock_{name}" in OF_THE_CLOCK}
    return AlarmScore(measures, columns)


def _along_time(
    epochs: EpochSet,
    splits: Sequence[Split],
    alarms: Sequence[Alarm],
    predictions: Sequence[Prediction],
) -> AlarmScore:
    """Lay the folds' windows in order of time, each with its fold's threshold, and run the alarm.

    Repeated folds are run apart, and measured by the first repeat.
    """
    tests, alarm = np.concatenate([test for _, test in splits]), alarms[0]
    levels = np.concatenate([fold.probabilities[:, alarm.column] for fold in predictions])
    thresholds = np.repeat([fold.threshold for fold in alarms], list(map(len, predictions)))
    order = np.argsort(tests, kind="stable")
    repeats = np.arange(len(tests)) - np.searchsorted(tests[order], tests[order])
    sounding, called = np.zeros((2, len(tests)), dtype=bool)
    series, turn = np.zeros((2, len(tests)), dtype=int)
    for repeat in range(repeats.max(), -1, -1):
        places = order[repeats == repeat]
        course = course_of(alarm, epochs[tests[places]], levels[places])
        sounding[places] = course.alarms(thresholds[places], alarm.hold_s)
        series[places], called[places] = course.series, course.states
    turn[places] = np.arange(1, len(places) + 1)
    measures = course.measures(sounding[places], alarm.hold_s) | {
        "threshold": float(np.median(thresholds)),
        "set_on_hours": min(fold.alert_hours for fold in alarms),
        "asked_per_hour": alarm.false_per_hour,
        "hold_s": alarm.hold_s,
        "step_s": alarm.step_s,
    }
    columns = {"alarm": sounding, "level": levels, "threshold": thresholds}
    return AlarmScore(measures, columns | {"called": called, "series": series, "turn": turn})

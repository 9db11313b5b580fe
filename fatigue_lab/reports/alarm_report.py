"""An alarm's table, its sentences and its figures, for a model and for the index alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.monitor.alarms import OF_THE_CLOCK, Course, false_rate
from fatigue_lab.portable.alarm import Alarm
from fatigue_lab.reports.document import Document, Row, Table
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.page import Gallery, colour, grid_shape, only_first
from fatigue_lab.wording import counted

Measures = Mapping[str, dict[str, float]]
_COLUMNS = ("episodes", "detected", "false_per_hour", "false_ci_low", "false_ci_high", "delay_s")
_DETAILS = ("false_alarms", "alert_hours", "alert_under_alarm", "threshold")
_MOST_PANELS, _THRESHOLDS, _BINS = 24, 60, 10


@dataclass(frozen=True)
class Watched:
    """One subject's course, with the alarm and its threshold at each window."""

    subject: str
    course: Course
    alarms: np.ndarray
    thresholds: np.ndarray


def alarms_table(subjects: Measures, simulated: bool) -> Table:
    rows: list[Row] = []
    for subject, measures in subjects.items():
        rate = false_rate([measures])
        interval = {"false_ci_low": rate.low, "false_ci_high": rate.high} if rate else {}
        rows.append({"subject": subject, "simulated": simulated} | measures | interval)
    more = [name for name in (*_DETAILS, *OF_THE_CLOCK) if any(name in row for row in rows)]
    caption = (
        "An episode is a stretch of the state that lasts for the hold. A false alarm begins while "
        "the person is alert, and is counted per hour of alert time, with a 95% interval. The "
        "delay is the mean over detected episodes, in seconds. Alert under alarm is the share of "
        "alert time in which it sounds. The study's rate and delay are means over subjects."
    )
    if any(name in more for name in OF_THE_CLOCK):
        caption += " The clock is an alarm that knows only the time."
    header = ["subject", *_COLUMNS, *more, "simulated"]
    hidden = ["simulated", "false_alarms"]
    return Table("alarms", "Alarms", rows, caption, True, header, wide=more, hidden=hidden)


def alarm_times(spans: list[Row]) -> Table:
    caption = "Each alarm's first and last window, in seconds."
    return Table("alarm_times", "When it sounded", spans, caption, main=True, most=12)


def alarm_rule(alarm: Alarm) -> str:
    return (
        f"The alarm for '{alarm.condition}' sounds once {alarm.level} has been over "
        f"{alarm.threshold:.3g} for {alarm.hold_s:g} s. It was set for false alarms at a "
        f"rate of {alarm.false_per_hour:g} per hour."
    )


def alarm_words(subjects: Sequence[dict[str, float]]) -> list[str]:
    episodes = counted(int(sum(measures["episodes"] for measures in subjects)), "episode")

    def summary(prefix: str) -> tuple[str, str]:
        detected = int(sum(measures.get(f"{prefix}detected", 0) for measures in subjects))
        delays = [m[f"{prefix}delay_s"] for m in subjects if f"{prefix}delay_s" in m]
        return f"{detected} of {episodes}", f" after {np.mean(delays):.0f} s" if delays else ""

    rate = false_rate(subjects)
    text = "The alarm detects {}{}".format(*summary(""))
    if not any(measures["episodes"] for measures in subjects):
        text = "The state never lasts for the hold, so the alarm has no episode to detect"
    if rate is None:
        return [f"{text}. Nobody is alert, so false alarms can't be counted."]
    on = np.mean([m["alert_under_alarm"] for m in subjects if "alert_under_alarm" in m])
    words = [
        f"{text}, with {rate.value:.3g} false alarms per hour (95% CI {rate.low:.3g} to "
        f"{rate.high:.3g}). It sounds for {on:.0%} of the alert time."
    ]
    clock = [m["clock_false_per_hour"] for m in subjects if "clock_false_per_hour" in m]
    if clock:
        text = "An alarm that knows only the clock detects {}{}".format(*summary("clock_"))
        words.append(f"{text}, with {np.mean(clock):.3g} per hour.")
    return words


def add_alarms_of(document: Document, run: CVResult, *, figures: bool = True) -> None:
    """Add what a cross-validation found of its alarm, if it has one."""
    if not run.alarms:
        return
    document.tables.append(alarms_table(run.alarms, run.simulated))
    document.headline += alarm_words(list(run.alarms.values()))
    watched, truths = [], []
    for result in run.results if figures else ():
        if result.details:
            held = result.details.held_out
            in_turn = np.argsort(held["turn"])[np.count_nonzero(held["turn"] == 0) :]
            own = {name: column[in_turn] for name, column in held.items()}
            step_s = result.alarm["step_s"]
            course = Course(own["time"], own["level"], own["called"], own["series"], step_s)
            watched.append(Watched(result.subject, course, own["alarm"], own["threshold"]))
            truths.append(own["truth" if len(result.classes) == 1 else "called"])
    if watched:
        state = run.params.get("alarm.state")
        level = f"p({state})" if state else f"predicted {run.params['target']}"
        draw_alarms(document.gallery, watched, run.results[0].alarm["hold_s"], level)
        levels = np.concatenate([subject.course.levels for subject in watched])
        draw_calibration(document.gallery, levels, np.concatenate(truths), level)


def draw_alarms(gallery: Gallery, watched: Sequence[Watched], hold_s: float, level: str) -> None:
    """`level` names what the threshold is applied to."""
    if watched:
        draw_trade_off(gallery, watched, hold_s)
        _draw_timelines(gallery, watched, level)


def _totals(watched: Sequence[Watched], alarms: Sequence[np.ndarray], hold_s: float) -> list[float]:
    """Return the rate of false alarms, and the shares of episodes and of alert time under alarm."""
    subjects = [w.course.measures(own, hold_s) for w, own in zip(watched, alarms, strict=True)]
    alert = [measures for measures in subjects if "false_per_hour" in measures]
    return [
        float(np.mean([measures["false_per_hour"] for measures in alert])),
        sum(m["detected"] for m in subjects) / sum(m["episodes"] for m in subjects),
        float(np.mean([measures["alert_under_alarm"] for measures in alert])),
    ]


def draw_trade_off(gallery: Gallery, watched: Sequence[Watched], hold_s: float) -> None:
    courses = [subject.course for subject in watched]
    if not (any(c.episodes(hold_s) for c in courses) and any(c.alert_hours for c in courses)):
        return
    levels = np.concatenate([course.levels for course in courses])
    thresholds = np.unique(np.quantile(levels, np.linspace(0, 1, _THRESHOLDS)))[::-1]
    curve = np.array(
        [_totals(watched, [c.alarms(at, hold_s) for c in courses], hold_s) for at in thresholds]
    )
    curve = curve[np.maximum.accumulate(curve[:, 2]) <= 0.5]
    caption = (
        "The line tries one threshold after another on the scored windows, down to where the alarm "
        "sounds for half of the alert time. The dot is the alarm as it was set, without them."
    )
    with gallery.axes("detection", "Detection against false alarms", caption, (4.8, 3.4)) as axes:
        axes.plot(curve[:, 0], curve[:, 1], color=colour(0), label="any threshold")
        rate, detected, _ = _totals(watched, [subject.alarms for subject in watched], hold_s)
        axes.plot(rate, detected, "o", color=colour(1), label="as set", clip_on=False)
        axes.set(xlabel="False alarms per hour of alert time", ylabel="Share of episodes detected")
        axes.set(xlim=(0, None), ylim=(0, 1.03))
        axes.legend(loc="lower right")


def _draw_timelines(gallery: Gallery, watched: Sequence[Watched], level: str) -> None:
    caption = "Each subject's scored windows, one after another. Shading marks the true state."
    if any(np.ptp(subject.thresholds) for subject in watched):
        caption += " The threshold varies because each fold sets its own."
    caption += only_first(_MOST_PANELS, len(watched), "subjects", "predictions.csv")
    watched = watched[:_MOST_PANELS]
    rows, columns = grid_shape(len(watched))
    titles = labels([f"Subject {subject.subject}" for subject in watched], 100 // columns)
    (level,) = labels([level], 48, lines=1)
    with gallery.figure("alarms", "Alarms over time", caption, (9, 0.9 + 1.4 * rows)) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, subject, title in zip(grid.flat, watched, titles, strict=False):
            course = subject.course
            minutes = np.arange(len(course.times)) * course.step_s / 60
            shade(axes, minutes, course.states == 1, "0.87", "true state")
            axes.plot(minutes, course.levels, color=colour(0), lw=0.5, label=level)
            axes.plot(minutes, subject.thresholds, "k--", lw=0.7, label="threshold")
            shade(axes, minutes, subject.alarms, colour(1), "alarm", 0.92)
            for join in np.flatnonzero(course.starts)[1:]:
                axes.axvline(minutes[join], color="0.3", ls=":", lw=0.6)
            axes.set_title(title, size=9, loc="left")
            axes.margins(x=0, y=0.15)
        for axes in grid.flat[len(watched) :]:
            axes.axis("off")
        for axes in grid.flat[len(watched) - columns : len(watched)]:
            axes.set_xlabel("Scored time (min)")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=4)


def shade(
    axes: Any, x: np.ndarray, marked: np.ndarray, ink: str, label: str, low: float = 0
) -> None:
    """Fill from `low` to the top of the axes, from each marked window to the next window."""
    to_next = marked | np.r_[False, marked[:-1]]
    frame = axes.get_xaxis_transform()
    axes.fill_between(x, low, 1, where=to_next, color=ink, lw=0, transform=frame, label=label)


def draw_calibration(gallery: Gallery, levels: np.ndarray, truth: np.ndarray, level: str) -> None:
    """`truth` has the true values or, beside probabilities, 0 and 1."""
    parts = np.array_split(np.argsort(levels, kind="stable"), min(_BINS, len(levels)))
    means = np.array([(levels[part].mean(), truth[part].mean()) for part in parts])
    caption = (
        "Test windows in ten groups by their prediction. On the diagonal, a prediction can be "
        "taken at its word. The alarm's threshold doesn't rely on that."
    )
    with gallery.axes("calibration", "Calibration", caption, (3.8, 3.4)) as axes:
        axes.plot(*means.T, "o-", color=colour(0), ms=4)
        axes.axline((means[0, 0], means[0, 0]), slope=1, color="0.4", lw=0.8)
        axes.set(xlabel=labels([f"Mean of {level}"], 40)[0], ylabel="True mean or share")

"""A model's answers along one recording or stream, which has no labels to judge them by."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.monitor.alarms import too_short_for
from fatigue_lab.monitor.timeline import Timeline, timeline_columns
from fatigue_lab.portable.alarm import Alarm
from fatigue_lab.portable.epochs import numbered
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.reports.alarm_report import alarm_rule, alarm_times, shade
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.page import colour
from fatigue_lab.wording import counted

_MOST_REASONS = 5


def session_document(
    title: str, model: TrainedModel, timeline: Timeline, simulated: bool
) -> Document:
    document = Document(title, simulated)
    add_answers(document, model, timeline)
    header = [*timeline.columns, *timeline_columns(model)]
    document.tables += [
        alarm_times(timeline.alarm_spans),
        Table("predictions", "", timeline.rows(), header=header),
    ]
    return document


def span_text(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} minutes"


def add_answers(document: Document, model: TrainedModel, timeline: Timeline) -> None:
    alarm, count = model.alarm, len(timeline.classes)
    if timeline.answered.any():
        finding, table = _summary(timeline)
        document.headline.append(finding)
        document.tables.append(table)
    else:
        document.headline.append("The model could answer for no window.")
    if alarm:
        document.headline.append(f"The model raised {counted(len(timeline.alarm_spans), 'alarm')}.")
        document.lead.append(alarm_rule(alarm))
        document.cautions += too_short_for(alarm.false_per_hour, alarm.alert_hours)
    else:
        document.notes.append("The model has no alarm. Train it with alarm.state or alarm.above.")
    document.cautions += timeline.cautions
    reasons = Counter(filter(None, timeline.reasons))
    for reason, windows in reasons.most_common(_MOST_REASONS):
        document.lead.append(f"No prediction for {counted(windows, 'window')} ({reason}).")
    if len(reasons) > _MOST_REASONS:
        document.lead.append("Other windows lack one for rarer reasons, which predictions.csv has.")
    # Of two classes, one mirrors the other.
    drawn = [alarm.column if alarm else 1] if count == 2 else range(count)
    caption = "A dot is the model's answer for one window. The line is only a guide to the eye."
    if count > 1:
        caption += " p is the probability that the model gives a class."
    if count == 2:
        caption += " The other class has the rest."
    if timeline.unfamiliar.any():
        caption += " Unfamiliar windows are unlike the model's training data."
    size = (9, 1.4 + 1.6 * len(drawn))
    with document.gallery.figure("predictions", "The model over time", caption, size) as figure:
        _draw(figure, timeline, drawn, alarm)


def _summary(timeline: Timeline) -> tuple[str, Table]:
    answered = timeline.answered
    windows = counted(int(answered.sum()), "usable window")
    if len(timeline.classes) == 1:
        low, median, high = np.quantile(timeline.probabilities[answered, 0], (0, 0.5, 1)).tolist()
        row = {"Windows": int(answered.sum()), "Lowest": low, "Median": median, "Highest": high}
        finding = f"The model's median value over {windows} is {median:.3g}."
        return finding, Table("", "Values", [row], main=True)
    counts = np.bincount(timeline.labels[answered], minlength=len(timeline.classes))
    rows = [
        {"Label": name, "Windows": count, "Share": count / counts.sum()}
        for name, count in zip(timeline.classes, counts.tolist(), strict=True)
    ]
    label = timeline.classes[counts.argmax()]
    finding = f"The model says '{label}' for {counts.max() / counts.sum():.0%} of {windows}."
    return finding, Table("", "Labels", rows, "Shares are of the usable windows.", main=True)


def _draw(figure: Any, timeline: Timeline, drawn: Sequence[int], alarm: Alarm | None) -> None:
    # A table's sessions are drawn one after another.
    steps = np.diff(timeline.times, prepend=0)
    joins = np.flatnonzero(np.diff(numbered(np.zeros(len(steps)), *timeline.columns.values()))) + 1
    steps[joins] = np.median(steps)
    unit, seconds = ("min", 60) if steps.sum() > 600 else ("s", 1)
    x, known = np.cumsum(steps) / seconds, timeline.answered
    kernel = np.ones(min(max(len(x) // 60, 5), len(x)))
    weights = np.maximum(np.convolve(known, kernel, "same"), 1)
    grid = figure.subplots(len(drawn), sharex=True, squeeze=False)[:, 0]
    odd = timeline.unfamiliar & known
    names = labels(timeline.classes, 20)
    for axes, index in zip(grid, drawn, strict=True):
        name, values = names[index], timeline.probabilities[:, index]
        smooth = np.convolve(np.nan_to_num(values), kernel, "same") / weights
        axes.plot(x[~odd], values[~odd], ".", color=colour(index), alpha=0.4, ms=3, label="window")
        if odd.any():
            axes.plot(x[odd], values[odd], "x", color="0.65", ms=2.5, mew=0.5, label="unfamiliar")
        smooth = np.where(known, smooth, np.nan)
        axes.plot(x, smooth, color=colour(index), label=f"mean of {len(kernel)} windows")
        if not known.all():
            full_height = axes.get_xaxis_transform()
            axes.vlines(x[~known], 0, 1, transform=full_height, color="0.8", label="no prediction")
        if timeline.alarms is not None and timeline.alarms.any():
            shade(axes, x, timeline.alarms, colour(3), "alarm", 0.95)
        if alarm and alarm.column == index:
            axes.axhline(alarm.threshold, color="k", ls="--", lw=0.7, label="threshold")
        for join in joins:
            axes.axvline(x[join], color="0.3", ls=":", lw=0.8)
        axes.set(ylabel=name)
        if len(timeline.classes) > 1:
            axes.set(ylabel=f"p({name})", ylim=(-0.05, 1.05))
    grid[-1].set_xlabel(f"Time{' through the sessions' if len(joins) else ''} ({unit})")
    entries = grid[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower left", ncols=6, markerscale=2)

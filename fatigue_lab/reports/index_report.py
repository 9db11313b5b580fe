"""The index over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.errors import nothing_usable
from fatigue_lab.monitor.batch import OCULAR_COLUMNS, Trace
from fatigue_lab.monitor.timeline import Timeline, alarm_spans
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.reports.alarm_report import (
    Watched,
    alarm_times,
    alarm_words,
    alarms_table,
    draw_trade_off,
)
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.outputs import to_csv
from fatigue_lab.reports.page import Gallery, clipped, colour
from fatigue_lab.reports.session_report import add_answers, span_text
from fatigue_lab.wording import counted

INDEX_COLUMNS = ("subject", "time", "distance", "index", "alarm", "reason", "simulated")
_MOST_PANELS = 24
_SHOWN = ("usable_share", "median_index", "n_alarms", "false_alarms_per_hour", "delay_s")


def reading_row(subject: str, reading: Any, simulated: bool) -> dict[str, Any]:
    row = {"subject": subject, "simulated": simulated} | reading._asdict()
    return row | ({"distance": None, "index": None} if reading.reason else {})


def index_csv(traces: Sequence[Trace], simulated: bool) -> str:
    rows = (reading_row(t.subject, r, simulated) for t in traces for r in t.readings)
    return to_csv(INDEX_COLUMNS, rows)


def correlation_rows(traces: Sequence[Trace]) -> list[dict[str, Any]]:
    rows = [{k: v for k, v in each.metrics.items() if k.endswith(("_r", "_p"))} for each in traces]
    return [{"subject": each.subject} | row for each, row in zip(traces, rows, strict=True) if row]


def usable_traces(
    document: Document, traces: Sequence[list[Trace]], unusable: dict[str, str]
) -> list[list[Trace]]:
    """Return each method's traces without those that failed, which the document then names."""
    everything = [trace for own in traces for trace in own]
    failed = unusable | {trace.subject: trace.error for trace in everything if trace.error}
    if all(trace.error for trace in everything):
        raise nothing_usable(failed)
    document.problems += [f"Subject {subject} skipped: {why}" for subject, why in failed.items()]
    document.notes += dict.fromkeys(note for trace in everything for note in trace.notes)
    return [[trace for trace in own if not trace.error] for own in traces]


def ocular_rows(trace: Trace) -> list[dict[str, Any]]:
    if trace.ocular is None:
        return []
    rows = []
    for reading, values in zip(trace.readings, trace.ocular.tolist(), strict=True):
        cells = zip(OCULAR_COLUMNS, values, strict=True)
        known = {name: value for name, value in cells if np.isfinite(value)}
        rows.append({"subject": trace.subject, "time": reading.time} | known)
    return rows


def summary_table(traces: Sequence[Trace]) -> Table:
    rows = [
        {"subject": trace.subject}
        | {
            key: int(v) if key == "n_alarms" else v
            for key in _SHOWN
            if (v := trace.metrics.get(key)) is not None
        }
        for trace in traces
    ]
    caption = (
        "The share of windows that could be used, the median index over those, and how often the "
        "alarm began. False alarms and delay need known states: the simulator's, or labels."
    )
    return Table("summary", "Summary", rows, caption, main=True, wide=_SHOWN[3:])


def add_session(
    document: Document, trace: Trace, model: TrainedModel | None, answers: Timeline | None
) -> None:
    """Say what one session came to, by the index and by any model."""
    times, _, _, alarms, _ = map(np.array, zip(*trace.readings, strict=True))
    spans = [{"source": "index"} | span for span in alarm_spans(times, alarms, {})]
    document.headline.append(
        f"The index raised {counted(len(spans), 'alarm')} in {span_text(times[-1])}, and "
        f"{trace.metrics['usable_share']:.0%} of its windows were usable."
    )
    if model and answers:
        add_answers(document, model, answers)
        spans += [{"source": "model"} | span for span in answers.alarm_spans]
    elif model:
        document.notes.append("The signal ended before the model's first window.")
    document.tables.append(alarm_times(spans))


def add_study(document: Document, traces: Sequence[Trace]) -> None:
    """Judge the alarms of those whose states are known, as a model's are judged."""
    watched, measures, hold_s = [], {}, traces[0].method.hold_s
    for trace in traces:
        if (course := trace.course) and np.isfinite(course.states).any():
            alarms = np.array([reading.alarm for reading in trace.readings if not reading.reason])
            threshold = trace.method.threshold
            watched.append(Watched(trace.subject, course, alarms, np.full(len(alarms), threshold)))
            measures[trace.subject] = course.measures(alarms, hold_s) | {"threshold": threshold}
    if not measures:
        raised = sum(bool(trace.metrics["n_alarms"]) for trace in traces)
        document.headline.append(
            f"The index raised an alarm for {raised} of {counted(len(traces), 'subject')}. No "
            "labelled span holds a whole window after the reference, so those can't be judged."
        )
        return
    document.headline += alarm_words(list(measures.values()))
    document.tables.append(alarms_table(measures, document.simulated))
    draw_trade_off(document.gallery, watched, hold_s)


def draw_traces(gallery: Gallery, traces: Sequence[Trace], name: str, title: str) -> None:
    shown = traces[:_MOST_PANELS]
    columns = 1 if len(shown) < 3 else 2 if len(shown) < 9 else 4
    shape = (-(-len(shown) // columns), columns)
    caption = (
        "The index is 0 while the EEG is like the reference at the start, and nears 1 far from it. "
        "Any lasting change raises it, whether it is fatigue or not."
    )
    if any(trace.ocular is not None for trace in shown):
        caption += (
            " The ocular index, a proxy for PERCLOS, and KSS (1 to 9) are rescaled to 0 to 1."
        )
    if len(traces) > len(shown):
        caption += f" These are the first {len(shown)} subjects."
    height = 0.8 + shape[0] * (2.4 if columns == 1 else 1.5)
    with gallery.figure(name, title, caption, (9, height)) as figure:
        grid = figure.subplots(*shape, sharey=True, squeeze=False)
        for axes in grid.flat[len(shown) :]:
            axes.axis("off")
        for axes, trace in zip(grid.flat, shown, strict=False):
            _draw_trace(axes, trace)
        for axes in grid[-1]:
            axes.set_xlabel("Time (min)")
        for axes in grid[:, 0]:
            axes.set_ylabel("Index")
        legend = {
            label: h
            for a in grid.flat
            for h, label in zip(*a.get_legend_handles_labels(), strict=True)
        }
        figure.legend(legend.values(), legend.keys(), loc="outside upper right", ncols=7)


def _draw_trace(axes: Any, trace: Trace) -> None:
    times, _, index, alarms, _ = map(np.array, zip(*trace.readings, strict=True))
    minutes = times / 60
    if trace.ocular is not None and np.isfinite(ocular := trace.ocular[:, -1]).any():
        low, high = np.nanmin(ocular), np.nanmax(ocular)
        rescaled = (ocular - low) / max(high - low, 1e-9)
        axes.plot(minutes, rescaled, color=colour(2), lw=0.6, alpha=0.6, label="ocular")
    style = ".-" if len(times) < 60 else "-"
    axes.plot(minutes, index, style, color=colour(0), lw=0.9, label="index")
    if trace.latent is not None:
        axes.plot(minutes, trace.latent, "k--", lw=0.9, label="latent fatigue")
    if trace.ratings is not None and len(trace.ratings):
        rated_at, kss = trace.ratings[:, 0], trace.ratings[:, 1]
        axes.plot(rated_at / 60, (kss - 1) / 8, "o", color=colour(3), ms=4, label="KSS")
    for which, height, ink, label in (
        (alarms, 1.06, colour(1), "alarm"),
        (np.isnan(index), -0.06, "0.6", "unusable"),
    ):
        if which.any():
            axes.plot(minutes[which], [height] * which.sum(), "s", color=ink, ms=2.5, label=label)
    axes.axhline(trace.method.threshold, color="0.6", lw=0.7, zorder=0, label="threshold")
    axes.set_title(clipped(trace.subject, 50), size=9)
    axes.set(ylim=(-0.1, 1.1), xlim=(0, None))

"""The index over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.cautions import subjects_named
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
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.outputs import to_csv
from fatigue_lab.reports.page import Gallery, colour, grid_shape, only_first
from fatigue_lab.reports.session_report import add_answers, span_text
from fatigue_lab.wording import counted

INDEX_COLUMNS = ("subject", "time", "distance", "index", "alarm", "reason", "simulated")
_MOST_PANELS = 24
_SHOWN = ("usable_share", "median_index", "n_alarms", "false_alarms_per_hour", "delay_s")
_ANY_CHANGE = "Any lasting change raises it, whether it is fatigue or not."
_SLOWING = (
    "It rises as theta and alpha grow against beta: in drowsiness, but also with closed eyes."
)
_RAISED_BY = {"drowsiness": _SLOWING, "ratio": _SLOWING}


def reading_row(subject: str, reading: Any, simulated: bool) -> dict[str, Any]:
    row = {"subject": subject, "simulated": simulated} | reading._asdict()
    return row | ({"distance": None, "index": None} if reading.reason else {})


def index_csv(traces: Sequence[Trace], simulated: bool) -> str:
    rows = (reading_row(t.subject, r, simulated) for t in traces for r in t.readings)
    return to_csv(INDEX_COLUMNS, rows)


def correlation_rows(traces: Sequence[Trace]) -> list[dict[str, Any]]:
    rows = [{k: v for k, v in each.metrics.items() if k.endswith(("_r", "_p"))} for each in traces]
    return [{"subject": each.subject} | row for each, row in zip(traces, rows, strict=True) if row]


def correlations_table(traces: Sequence[Trace]) -> Table:
    caption = (
        "How the index goes with the eyes' blinks (ocular), with ratings of sleepiness (kss) or "
        "with the simulator's true fatigue (latent). r is Pearson's correlation, which is high for "
        "any two curves that rise. Partial r has smooth trends of time taken out, and its p is "
        "against copies of the index with shuffled phases."
    )
    return Table("correlations", "Correlations", correlation_rows(traces), caption)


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
        "alarm began (n alarms)."
    )
    if any(key in row for row in rows for key in _SHOWN[3:]):
        caption += (
            " False alarms begin while the person is known to be alert, and are per hour of that "
            "time. Delay is the seconds from the start of fatigue to its alarm."
        )
    return Table("summary", "Summary", rows, caption, main=True, wide=_SHOWN[3:])


def add_session(
    document: Document, trace: Trace, model: TrainedModel | None, answers: Timeline | None
) -> None:
    """Say what one session came to, by the index and by any model."""
    times, _, _, alarms, _ = map(np.array, zip(*trace.readings, strict=True))
    spans = [{"source": "index"} | span for span in alarm_spans(times, alarms, {})]
    first = f", the first after {span_text(times[alarms][0])}" if spans else ""
    document.headline.append(
        f"The index raised {counted(len(spans), 'alarm')} in {span_text(times[-1])}{first}, and "
        f"{trace.metrics['usable_share']:.0%} of its windows were usable."
    )
    if model and answers:
        add_answers(document, model, answers)
        spans += [{"source": "model"} | span for span in answers.alarm_spans]
    elif model:
        document.notes.append("The signal ended before the model's first window.")
    document.tables.append(alarm_times(spans))


def add_study(document: Document, traces: Sequence[Trace], states: str) -> None:
    """Judge the alarms of those whose states are known, as a model's are. `states` says how."""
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
    document.lead.insert(0, states)
    if unjudged := [trace.subject for trace in traces if trace.subject not in measures]:
        document.left_out.append(
            f"{subjects_named(unjudged)}: the alarms are not judged, since no labelled span holds "
            "a whole window after the reference."
        )
    document.tables.append(alarms_table(measures, document.simulated))
    draw_trade_off(document.gallery, watched, hold_s)


def draw_traces(gallery: Gallery, traces: Sequence[Trace], name: str, title: str) -> None:
    shown = traces[:_MOST_PANELS]
    shape = grid_shape(len(shown))
    columns = shape[1]
    caption = _explanation(shown)
    caption += only_first(_MOST_PANELS, len(traces), "subjects", f"{name}.csv")
    titles = labels([trace.subject for trace in shown], 100 // columns)
    height = 0.8 + shape[0] * (2.4 if columns == 1 else 1.6)
    with gallery.figure(name, title, caption, (9, height)) as figure:
        grid = figure.subplots(*shape, sharey=True, squeeze=False)
        for axes in grid.flat[len(shown) :]:
            axes.axis("off")
        for axes, trace, subject in zip(grid.flat, shown, titles, strict=False):
            _draw_trace(axes, trace)
            axes.set_title(subject, size=9)
        for axes in grid.flat[len(shown) - columns : len(shown)]:
            axes.set_xlabel("Time from the start (min)")
        for axes in grid[:, 0]:
            axes.set_ylabel("Index")
        legend = {
            label: h
            for a in grid.flat
            for h, label in zip(*a.get_legend_handles_labels(), strict=True)
        }
        figure.legend(legend.values(), legend.keys(), loc="outside upper right", ncols=7)


def _explanation(traces: Sequence[Trace]) -> str:
    method = traces[0].method
    thresholds = {trace.method.threshold for trace in traces}
    threshold = f"{method.threshold:.3g}" if len(thresholds) == 1 else "each subject's own"
    text = (
        f"The index compares the last {method.window_s:g} s of EEG with a reference, every "
        f"{method.step_s:g} s. The reference is the first {method.reference_s:g} s, which have no "
        "index, unless a calibration was given. The index is 0 while the EEG is like the "
        f"reference, and nears 1 far from it. {_RAISED_BY.get(method.measure, _ANY_CHANGE)} An "
        f"alarm, marked along the top, starts once the index has stayed at or above the grey "
        f"threshold ({threshold}) for {method.hold_s:g} s, and ends once it has stayed below for "
        "as long."
    )
    if any(reading.reason for trace in traces for reading in trace.readings):
        text += " Marks along the bottom are windows too faulty to use."
    if any(trace.ocular is not None for trace in traces):
        text += (
            " The ocular line grows with the rate and length of blinks. It is rescaled from its "
            "lowest to its highest value, so only its shape counts."
        )
    if any(trace.ratings is not None and len(trace.ratings) for trace in traces):
        text += " KSS is the person's own rating of sleepiness, from 1 (drawn at 0) to 9 (at 1)."
    if any(trace.latent is not None for trace in traces):
        text += " Latent fatigue is the simulator's true state."
    return text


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
    axes.set(ylim=(-0.1, 1.1), xlim=(0, None))

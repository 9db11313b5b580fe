"""The index's alarm on a labelled study: its threshold from others, and the check on order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from fatigue_lab.cautions import Caution
from fatigue_lab.errors import InputError
from fatigue_lab.monitor.alarms import Course, threshold_for, too_short_for
from fatigue_lab.monitor.batch import Trace, agreement, alarm_metrics
from fatigue_lab.portable.alarm import carried

_DIGITS = 4


def threshold_from(traces: Sequence[Trace], false_per_hour: float) -> float:
    """Return a value for `threshold`, which the index must reach and not only pass."""
    courses = [trace.course for trace in traces if trace.course and trace.course.alert_hours]
    if not courses:
        raise InputError(
            "alarm.false_per_hour sets each subject's threshold on the others' alert time after "
            "their reference, and there is none. Add subjects, or shorten reference_s."
        )
    passed = threshold_for(courses, false_per_hour, traces[0].method.hold_s)
    return round(min(np.floor(passed * 10**_DIGITS) + 1, 10**_DIGITS - 1) / 10**_DIGITS, _DIGITS)


def set_by_the_others(
    traces: Sequence[Trace], false_per_hour: float
) -> tuple[list[Trace], list[Caution]]:
    """Give each subject the alarms of a threshold that was set without them."""
    hours = [trace.course.alert_hours if trace.course else 0.0 for trace in traces]
    thresholds = [
        threshold_from([other for other in traces if other is not trace], false_per_hour)
        for trace in traces
    ]
    return list(map(_at, traces, thresholds)), too_short_for(
        false_per_hour, sum(hours) - max(hours)
    )


def _at(trace: Trace, threshold: float) -> Trace:
    course, method = trace.course, trace.method.model_copy(update={"threshold": threshold})
    assert course is not None
    usable = np.array([not reading.reason for reading in trace.readings])
    alarms = carried(False, course.alarms(np.nextafter(threshold, 0), method.hold_s), usable)
    pairs = zip(trace.readings, alarms.tolist(), strict=True)
    readings = tuple(reading._replace(alarm=alarm) for reading, alarm in pairs)
    metrics = {name: value for name, value in trace.metrics.items() if name != "delay_s"}
    metrics |= alarm_metrics(readings, course, method.hold_s)
    return replace(trace, method=method, readings=readings, metrics=metrics)


def on_order(traces: Sequence[Trace], *, ordered: bool) -> list[Caution]:
    """Any lasting change raises the index. So a detection counts only if time alone can't give it.

    That takes a state that comes and goes, and an index that follows it beyond a curve of time.
    """
    if not any(trace.metrics.get("detected") for trace in traces):
        return []
    if not ordered:
        text = (
            "The order of the recordings is a guess, and the index compares the later with the "
            "first. List them in a manifest, in their true order."
        )
        return [Caution(text, "order_unknown")]
    scores = [z for trace in traces if trace.course and (z := _beyond_time(trace.course))]
    if scores and stats.norm.sf(sum(scores) / len(scores) ** 0.5) <= 0.05:
        return []
    why = "The index follows the state no better than time does"
    text = (
        f"{why if scores else 'Nobody is alert again after an episode'}, so drift alone could give "
        "these detections. Record alert time after fatigue too."
    )
    return [Caution(text, "time_confound")]


def _beyond_time(course: Course) -> float | None:
    """Return a normal score, or None if the person doesn't recover."""
    if not (np.diff(course.states[np.isfinite(course.states)]) < 0).any():
        return None
    places = np.round((course.times - course.times[0]) / course.step_s).astype(int)
    index, states = np.full((2, places[-1] + 1), np.nan)
    index[places], states[places] = course.levels, course.states
    found = agreement(np.arange(len(index)) * course.step_s, index, states)
    return found and float(np.sign(found.partial_r) * stats.norm.isf(found.partial_p / 2))

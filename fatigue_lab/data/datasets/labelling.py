"""Rules that turn a listed recording into labelled spans."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, pairwise
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fatigue_lab.data.datasets.narrowing import Omissions, comparable
from fatigue_lab.data.datasets.targets import ALERT, FATIGUED, TargetRule, TargetSeries
from fatigue_lab.data.events import find_events
from fatigue_lab.data.readers.options import Names
from fatigue_lab.data.readers.tables import is_missing, read_table, read_text, trimmed
from fatigue_lab.data.recording import Event, Recording, Span
from fatigue_lab.errors import InputError, shortlist, suggest

_INSTANT_S = 0.02
# A series that spans so many times its recording is in another unit.
_LONGER_SERIES = 50
# Responses outside this range are anticipations, or not answers to their stimulus.
_PLAUSIBLE_S = (0.1, 10)
_MEAN_OVER_S, _BASELINE_QUANTILE = 90, 0.05


class Labelling(TargetRule):
    labels: Literal[
        "column",
        "signal",
        "annotations",
        "time_on_task",
        "ratings",
        "reaction_time",
        "file",
        "series",
    ] = Field("column", description="Where the labels come from.")
    default_target: str | None = Field(
        None, description="In a data set's YAML file: the column to use when `target` is not given."
    )
    minutes: float = Field(
        10.0,
        gt=0,
        description="With `data.labels=time_on_task`: the minutes to take from each end. With "
        "`ratings`: the minutes to take before each rating.",
    )
    stimulus: Names = Field(
        (), description="With `data.labels=reaction_time`: the events that ask for a response."
    )
    response: Names = Field(
        (), description="With `data.labels=reaction_time`: the events that are responses."
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.labels == "reaction_time" and not (self.stimulus and self.response):
            raise ValueError(
                "data.labels=reaction_time needs the events' names: set data.stimulus and "
                "data.response"
            )
        if self.changes_numbers and self.labels not in ("reaction_time", "series"):
            raise ValueError(
                "data.clip, data.log and data.average_s need data.labels=reaction_time or series"
            )
        return self

    def named(self, value: str, where: str) -> str:
        if self.labels in ("time_on_task", "reaction_time"):  # These have used the thresholds.
            return self.chosen(value)
        return super().named(value, where)


@dataclass(frozen=True)
class Listed:
    """A subject's recording, or part of one, whose span has no label yet.

    `encoding` is that of the `label_file`, if the user has named one.
    """

    subject: str
    span: Span
    label_file: Path | None = None
    encoding: str | None = None
    events: Callable[[Omissions], Sequence[Event]] | None = None


def label(
    listed: Listed,
    rule: Labelling,
    target: str,
    ratings: Callable[[], list[dict[str, Any]]],
    omissions: Omissions,
) -> list[Span]:
    span, name = listed.span, listed.span.source.name
    unit = "stretches or events"
    if rule.labels == "series":
        return [replace(span, label=target, series=_series(listed, rule, target, omissions))]
    if rule.labels == "column" and target in span.columns:
        spans, unit = [replace(span, label=span.columns[target])], "rows"
    elif listed.events and rule.labels == "column":
        spans = _from_events(span, listed.events(omissions), omissions, stimuli=True)
    elif rule.labels == "ratings":
        own = [row for row in ratings() if row["subject"] == listed.subject]
        own = [row for row in own if None not in (row["time"], row["kss"])]
        rated = _before_ratings(span.source.open(), own, rule, listed.subject)
        spans = _from_events(span, rated, omissions)
    elif rule.labels == "reaction_time":
        spans = list(_reaction_times(span, span.source.open(), rule, target, omissions))
    else:
        recording = span.source.open()
        if rule.labels == "time_on_task":
            events: Sequence[Event] = _first_and_last(span, recording, rule.minutes)
        elif rule.labels == "file":
            events = _from_label_file(listed, recording, omissions)
        elif rule.labels == "annotations":
            wanted = list(rule.classes) if rule.classes else None
            events = find_events(recording, wanted, name, omissions.remark)
        elif target in recording.columns:
            events = recording.columns[target]()
        else:
            known = [*span.columns, *recording.columns]
            hint = f"{suggest(target, known)} Or choose" if known else "Add one, or choose"
            marks = dict.fromkeys(event.text for event in recording.events if not event.is_bad)
            example = f"annotations, which would give {shortlist(marks, 4)}" if marks else ""
            raise InputError(
                f"There is no '{target}' column to take labels from, in the listing or in {name}. "
                f"{hint} a rule with data.labels={example}."
            )
        spans = _from_events(span, events, omissions, stimuli=rule.labels == "annotations")
    if not spans:
        omissions.add("rows that hold no label", name)
    named = []
    for each in spans:
        if text := rule.named(each.label, name):
            named.append(replace(each, label=text, columns={target: text} | each.columns))
        else:
            omissions.add(f"{unit} {_why_unnamed(each.label, rule, target)}", name)
    return named


def _why_unnamed(value: str, rule: Labelling, target: str) -> str:
    if rule.labels == "reaction_time" and not value:
        return "whose reaction times are neither quick nor slow"
    if is_missing(value):
        return f"whose {target} is empty"
    return "that data.classes doesn't name" if rule.classes else "between data.thresholds"


def _from_events(
    span: Span, events: Sequence[Event], omissions: Omissions, *, stimuli: bool = False
) -> list[Span]:
    """An event with a duration is a block that windows tile; one without starts a single epoch.

    The events can be `stimuli`, whose duration is no block's, unless each ends as the next begins.
    """
    first, last, spans = span.start or 0.0, span.stop or np.inf, list[Span]()
    ordered = sorted(events, key=lambda each: each.onset)
    abutting = sum(abs(b.onset - a.onset - a.duration) <= _INSTANT_S for a, b in pairwise(ordered))
    stimuli = stimuli and 2 * abutting < len(ordered)
    early = sum(each.onset + each.duration < 0 for each in events)
    omissions.add("events from before the first sample", span.source.name, early)
    for event in events:
        start, stop = max(event.onset, first), min(event.onset + event.duration, last)
        if event.duration > _INSTANT_S and start < stop:
            whole = (start, stop) == (event.onset, event.onset + event.duration)
            part = replace(
                span,
                label=event.text,
                start=start,
                stop=stop,
                block=f"{span.block}.{len(spans) + 1}",
                derived=True,
                stimulus=stimuli and whole,
            )
            spans.append(part)
        elif first <= event.onset < last:
            spans.append(replace(span, label=event.text, anchor=event.onset, derived=True))
    return spans


def _first_and_last(span: Span, recording: Recording, minutes: float) -> list[Event]:
    end = recording.n_samples / recording.sfreq
    start, stop, length = span.start or 0.0, min(span.stop or end, end), 60 * minutes
    if stop - start < 2 * length:
        raise InputError(
            f"{span.source.name} lasts {(stop - start) / 60:.1f} minutes, too short for a first "
            f"and a last {minutes:g}. Use a smaller data.minutes."
        )
    return [Event(start, length, ALERT), Event(stop - length, length, FATIGUED)]


def _before_ratings(
    recording: Recording, ratings: list[dict[str, Any]], rule: Labelling, subject: str
) -> list[Event]:
    if not ratings:
        raise InputError(
            f"data.labels=ratings finds no rating of subject {subject}. Give data.ratings=, with "
            "subject, time and kss."
        )
    events, previous = [], 0.0
    for rating in sorted(ratings, key=lambda each: each["time"]):
        at = rating["time"] - recording.started
        start = max(previous, at - 60 * rule.minutes)
        stop = min(at, recording.n_samples / recording.sfreq)
        if stop - start > 1:
            events.append(Event(start, stop - start, f"{rating['kss']:g}"))
        previous = max(at, 0.0)
    return events


def _reaction_times(
    span: Span, recording: Recording, rule: Labelling, target: str, omissions: Omissions
) -> Iterator[Span]:
    """Label the moment before each stimulus by its own reaction time, and the mean of 90 s."""
    name = span.source.name
    stimuli, responses = (
        np.unique([event.onset for event in find_events(recording, texts, name, omissions.remark)])
        for texts in (rule.stimulus, rule.response)
    )
    answered = np.r_[responses, np.inf][np.searchsorted(responses, stimuli, "right")]
    paired = answered < np.r_[stimuli[1:], np.inf]
    onsets, own = stimuli[paired], (answered - stimuli)[paired]
    if not len(own):
        raise InputError(
            f"{name} has no stimulus with a response. Check data.stimulus and data.response."
        )
    omissions.add("stimuli without a response", name, int(np.sum(~paired)))
    as_numbers = target == "reaction_time"
    if not as_numbers and (rule.log or rule.average_s):
        raise InputError(
            "data.log and data.average_s change reaction times as numbers. Add "
            "target=reaction_time, or leave them out."
        )
    if not as_numbers:  # A few would pull the baseline down, and make every other trial slow.
        timely = own >= _PLAUSIBLE_S[0] - 1e-9
        omissions.add(f"responses within {_PLAUSIBLE_S[0]:g} s", name, int(np.sum(~timely)))
        onsets, own = onsets[timely], own[timely]
        if not len(own):
            return
    limits = rule.clip or _PLAUSIBLE_S
    outside = int(np.count_nonzero((own < limits[0] - 1e-9) | (own > limits[1])))
    if outside and rule.clip:
        omissions.tally(
            f"Reaction times were clipped to {limits[0]:g}-{limits[1]:g} s", name, outside
        )
    elif outside:
        text = (
            f"Reaction times under {limits[0]:g} s or over {limits[1]:g} s go in as they are, "
            "unless you give data.clip=[LOWEST,HIGHEST]"
        )
        omissions.tally(text, name, outside)
    own = rule.numbers(onsets, own, name)
    states = [""] * len(own) if as_numbers else _states(onsets, own, rule)
    for onset, time, state in zip(onsets.tolist(), own.tolist(), states, strict=True):
        if (span.start or 0) <= onset < (span.stop or np.inf):
            value = f"{time:.4f}"
            columns = span.columns | {"reaction_time": value}
            text = value if as_numbers else state
            yield replace(
                span, label=text, anchor=onset, before=True, derived=True, columns=columns
            )


def _states(onsets: np.ndarray, times: np.ndarray, rule: Labelling) -> list[str]:
    """A trial is in a class if its own time and the recent mean are, as multiples of a baseline."""
    edges = np.multiply(rule.thresholds or (1.5, 2.5), np.quantile(times, _BASELINE_QUANTILE))
    if len(edges) == 2:  # A time that lies on either threshold is in the middle.
        edges = np.nextafter(edges, [-np.inf, np.inf])
    rule, states = rule.model_copy(update={"thresholds": tuple(edges)}), []
    for onset, time in zip(onsets, times, strict=True):
        mean = times[(onsets > onset - _MEAN_OVER_S) & (onsets <= onset)].mean()
        states.append(rule.range_of(time) if rule.range_of(time) == rule.range_of(mean) else "")
    return states


def _series(listed: Listed, rule: Labelling, target: str, omissions: Omissions) -> TargetSeries:
    """Read a table of `time` and the target. One for several recordings says whose each row is."""
    if listed.label_file is None:
        raise InputError(
            "data.labels=series needs data.label_file, a table with the columns time and the "
            "target, such as '{subject}_perclos.csv'."
        )
    table = read_table(listed.label_file, ("time", target), encoding=listed.encoding)
    for note in table.notes:
        omissions.remark(note)
    rows = list(table.rows)
    for column, value in (("subject", listed.subject), ("session", listed.span.session)):
        if column in table.columns:
            rows = [row for row in rows if comparable(row.text(column)) == comparable(value)]
    for row in rows:
        if not row.known("time"):
            raise InputError(f"{row.where}: 'time' is missing. Fill it in or delete the row.")
    times = np.array([row.number("time") for row in rows], dtype=float)
    values = np.array([row.number(target) for row in rows], dtype=float)
    name = str(listed.label_file)
    if np.isfinite(values).sum() < 2:
        raise InputError(
            f"{name} has under two values of {target} for subject {listed.subject}. Check its "
            "subject and session columns, and data.label_file."
        )
    falls = np.flatnonzero(~(np.diff(times) > 0))
    if len(falls):
        raise InputError(
            f"{rows[falls[0] + 1].where}: its time is not later than the one before. Give rising "
            "seconds from the start of the recording, and tell recordings apart in a 'session' "
            "column."
        )
    recording = listed.span.source.open()
    seconds = float(recording.seconds(np.array(recording.n_samples)))
    if times[-1] - times[0] > _LONGER_SERIES * seconds:
        raise InputError(
            f"{name} spans {times[-1] - times[0]:g} s, and its recording {seconds:g} s. Give time "
            "in seconds from the start of the recording, and only that recording's rows."
        )
    return TargetSeries(times, rule.numbers(times, values, name), rule, name)


def _label_lines(path: Path, text: str) -> tuple[list[float], list[str]]:
    """Return each line's seconds and label. Lines before the first time are a header."""
    times, rows = [], []
    for number, line in enumerate(text.splitlines(), start=1):
        split = csv.reader([re.sub("[;\t]", ",", line)], skipinitialspace=True)
        cells = list(dropwhile(lambda cell: not cell, map(trimmed, next(split, []))))
        if cells[1:] and (match := re.fullmatch(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)", cells[0])):
            times.append(3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]))
            rows.append(cells[1:])
        elif cells and (times or re.fullmatch(r"[\d.]+(:[\d.]+)+", cells[0])):
            raise InputError(
                f"{path}, line {number} is not 'HH:MM:SS, label'. Correct or delete it."
            )
    # Spreadsheets pad rows with empty cells, so the label is in the last column that any row fills.
    last = max((place for row in rows for place, cell in enumerate(row) if cell), default=0)
    return times, [row[: last + 1][-1] for row in rows]


def _from_label_file(listed: Listed, recording: Recording, omissions: Omissions) -> list[Event]:
    """Read lines of a time, HH:MM:SS, and last a label that holds until the next line."""
    if (path := listed.label_file) is None:
        raise InputError(
            "data.labels=file needs data.label_file, a path with the pattern's fields."
        )
    text, notes = read_text(path, listed.encoding)
    for note in notes:
        omissions.remark(note)
    times, labels = _label_lines(path, text)
    duration, clock = recording.n_samples / recording.sfreq, recording.clock
    if not times:
        raise InputError(f"{path} has no line like 'HH:MM:SS, label'. Check data.label_file.")
    onsets = np.unwrap(times, period=86_400)
    if clock and onsets[0] > 0:
        began = 3600 * clock.hour + 60 * clock.minute + clock.second
        if -600 <= (lead := (onsets[0] - began + 43_200) % 86_400 - 43_200) < duration:
            onsets += lead - onsets[0]  # They are times of day.
    if onsets[0] >= duration or np.any(np.diff(onsets) < 0):
        raise InputError(
            f"{path}: its times don't rise within the recording, as times of day or from its "
            "start. Check that the files belong together."
        )
    changes = [i for i in range(len(labels)) if i == 0 or labels[i] != labels[i - 1]]
    stops = np.minimum([*onsets[changes[1:]], duration], duration).tolist()
    return [
        Event(float(onsets[i]), stop - onsets[i], labels[i])
        for i, stop in zip(changes, stops, strict=True)
        if stop > onsets[i]
    ]

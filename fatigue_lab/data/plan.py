"""Where a subject's epochs lie, worked out from headers before any signal is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fatigue_lab.data.recording import Event, Recording, Source, Span
from fatigue_lab.errors import InputError, shortlist, suggest
from fatigue_lab.hashing import digest
from fatigue_lab.models.recipe import Layout

_FEWEST_SAMPLES = 8
_SPARE_S, _SPARE_MARGIN_S = 120, 0.5


@dataclass(frozen=True)
class Windowing:
    """An epoch's length, its delay after an event, and the filter's context on each side."""

    length_s: float = 0.8
    offset_s: float = 0.0
    context_s: float = 0.0


@dataclass(frozen=True)
class Plan:
    """One subject's epochs, with an entry per epoch in each array, in order of time.

    `times` are seconds on a clock that runs through the subject's recordings in turn.
    `columns` has `session`, `block` and the spans' own. The spare windows are the first that lie
    between events' epochs: never scored, they can calibrate. `fingerprint` covers the signals,
    the windows and their labels, but no path.
    """

    subject: str
    layout: Layout
    sources: tuple[Source, ...]
    source_indices: np.ndarray
    starts: np.ndarray
    times: np.ndarray
    labels: np.ndarray
    columns: dict[str, np.ndarray]
    spare_sources: np.ndarray
    spare_starts: np.ndarray
    fingerprint: str
    notes: tuple[str, ...]

    @property
    def window_s(self) -> float:
        return self.layout.n_times / self.layout.sfreq


def plan_subject(subject: str, spans: Sequence[Span], windowing: Windowing) -> Plan:
    if not spans:
        raise InputError("None of its rows matches `where`. Narrow data.subjects.")
    recordings = {source: source.open() for source in dict.fromkeys(s.source for s in spans)}
    layout, notes = _layout(recordings, windowing)
    fingerprints = {source: each.fingerprint() for source, each in recordings.items()}
    clocks, clock = {}, 0.0
    for source, recording in recordings.items():
        clocks[source] = max(clock, recording.started)
        clock = clocks[source] + recording.n_samples / layout.sfreq

    starts, marked = [], 0
    for span in spans:
        recording = recordings[span.source]
        found = _window_starts(span, recording, layout, windowing.offset_s, notes)
        good = outside_bad_stretches(found, recording, layout.n_times)
        marked += len(found) - len(good)
        starts.append(good)
    if marked:
        notes.append(f"Left out {marked} epochs under BAD annotations.")
    _refuse_repeats(spans, starts, fingerprints, layout)

    def per_epoch(values: list) -> np.ndarray:
        return np.repeat(values, [len(each) for each in starts])

    sources = tuple(recordings)
    times = per_epoch([clocks[s.source] for s in spans]) + np.concatenate(starts) / layout.sfreq
    order = np.argsort(times, kind="stable")
    indices = per_epoch([sources.index(span.source) for span in spans])[order]
    first, labels = np.concatenate(starts)[order], per_epoch([span.label for span in spans])[order]
    known = [span.columns | {"session": span.session, "block": span.block} for span in spans]
    names = sorted({name for each in known for name in each})
    columns = {name: per_epoch([each.get(name, "") for each in known])[order] for name in names}
    spare = _spare_windows(spans, recordings, layout, indices, first)
    shape = (layout.ch_names, layout.eog_names, layout.sfreq, layout.n_times, layout.context)
    places = (indices, first, times[order], labels, *spare)
    fingerprint = digest(*shape, *fingerprints.values(), *places)
    return Plan(
        subject,
        layout,
        sources,
        indices,
        first,
        times[order],
        labels,
        columns,
        *spare,
        fingerprint,
        tuple(notes),
    )


def _spare_windows(
    spans: Sequence[Span],
    recordings: dict[Source, Recording],
    layout: Layout,
    indices: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    found: list[tuple[int, int]] = []
    margin, most = round(_SPARE_MARGIN_S * layout.sfreq), _SPARE_S * layout.sfreq / layout.n_times
    for index, (source, recording) in enumerate(recordings.items()):
        own = [span for span in spans if span.source == source and span.event]
        for before, after in pairwise(starts[indices == index]) if own else ():
            start, stop = before / layout.sfreq, after / layout.sfreq
            if len(found) < most and any(
                (s.start or 0) <= start and stop <= (s.stop or stop) for s in own
            ):
                room = np.arange(
                    before + layout.n_times + margin,
                    after - layout.n_times - margin + 1,
                    layout.n_times,
                )
                found += [
                    (index, at) for at in outside_bad_stretches(room, recording, layout.n_times)
                ]
    spare = np.array(found[: int(most)], dtype=int).reshape(-1, 2)
    return spare[:, 0], spare[:, 1]


def _layout(recordings: dict[Source, Recording], windowing: Windowing) -> tuple[Layout, list[str]]:
    (first_source, first), *others = recordings.items()
    names, notes = first.names_of("eeg"), []
    for source, recording in others:
        if recording.sfreq != first.sfreq:
            raise InputError(
                f"{source.name} is at {recording.sfreq:g} Hz, but {first_source.name} is at "
                f"{first.sfreq:g} Hz. Resample one subject's files to the same rate."
            )
        names = [name for name in names if name in recording.names_of("eeg")]
    for kind, reason in (
        ("eeg", "that are not in every file"),
        ("bad", "that are marked bad"),
        ("unknown", "that have no 10-05 name"),
    ):
        seen = dict.fromkeys(name for each in recordings.values() for name in each.names_of(kind))
        if unused := [name for name in seen if name not in names]:
            notes.append(f"Left out channels {reason}: {shortlist(unused, 12)}.")
    length = round(windowing.length_s * first.sfreq)
    if length < _FEWEST_SAMPLES:
        raise InputError(
            f"epochs.length_s={windowing.length_s:g} gives {length} samples at {first.sfreq:g} Hz, "
            f"and a filter needs {_FEWEST_SAMPLES}. Use longer epochs."
        )
    context = round(windowing.context_s * first.sfreq)
    eog = [n for n in first.names_of("eog") if all(n in each.names_of("eog") for _, each in others)]
    return Layout(tuple(names), first.sfreq, length + 2 * context, context, tuple(eog)), notes


def _window_starts(
    span: Span, recording: Recording, layout: Layout, offset_s: float, notes: list[str]
) -> np.ndarray:
    duration = recording.n_samples / layout.sfreq
    if (span.start or 0) >= duration or (span.stop or 0) > duration + 1:
        raise InputError(
            f"{span.source.name} lasts {duration:g} s, but '{span.label}' is placed at "
            f"{span.start or 0:g} to {span.stop or duration:g} s. Give start and stop in seconds "
            "from the start of the file."
        )
    first = round((span.start or 0) * layout.sfreq)
    last = min(round((span.stop or duration) * layout.sfreq), recording.n_samples)
    if span.event is None:
        starts = np.arange(first, last - layout.n_times + 1, layout.n_times)
    else:
        onsets = np.round(_onsets(span.event, span.source, recording) * layout.sfreq).astype(int)
        starts = np.unique(onsets[(onsets >= first) & (onsets < last)])
        starts += round(offset_s * layout.sfreq) - layout.context
        fits = (starts >= 0) & (starts + layout.n_times <= recording.n_samples)
        if not fits.all():
            notes.append(f"Left out {np.sum(~fits)} epochs that reach past an end of their file.")
        starts = starts[fits]
    if not len(starts):
        notes.append(f"No whole epoch of '{span.label}' fits in {span.source.name}.")
    return starts


def _onsets(wanted: str, source: Source, recording: Recording) -> np.ndarray:
    def forms(text: str) -> set[str]:
        # BrainVision writes marker 12 as "Stimulus/S 12".
        tight = re.sub(r"\s+", "", text).casefold()
        return {tight, tight.rpartition("/")[2], re.sub(r"^stimulus/s0*(?=\d+$)", "", tight)}

    def matching(events: Sequence[Event]) -> list[float]:
        key = re.sub(r"\s+", "", wanted).casefold()
        exact = [event.onset for event in events if event.text == wanted]
        return exact or [event.onset for event in events if key in forms(event.text)]

    if onsets := matching(recording.events) or matching(recording.triggers()):
        return np.array(onsets)
    known = sorted({event.text for event in (*recording.events, *recording.triggers())})
    remedy = suggest(wanted, known) if known else "It has none: leave 'event' empty for windows."
    raise InputError(f"{source.name} has no event '{wanted}'. {remedy}")


def outside_bad_stretches(starts: np.ndarray, recording: Recording, n_times: int) -> np.ndarray:
    for event in recording.events:
        if event.is_bad:
            first = round(event.onset * recording.sfreq)
            last = round((event.onset + event.duration) * recording.sfreq)
            starts = starts[(starts >= last) | (starts + n_times <= first)]
    return starts


def _refuse_repeats(
    spans: Sequence[Span],
    starts: Sequence[np.ndarray],
    fingerprints: dict[Source, str],
    layout: Layout,
) -> None:
    """Refuse samples that are listed twice. Neighbouring events' epochs may overlap."""
    by_content: dict[str, list[tuple[int, int]]] = {}
    for index, (span, found) in enumerate(zip(spans, starts, strict=True)):
        by_content.setdefault(fingerprints[span.source], []).extend((at, index) for at in found)
    for windows in by_content.values():
        windows.sort()
        for (at, one), (later, other) in pairwise(windows):
            a, b = spans[one], spans[other]
            if later - at < (1 if a.event and b.event else layout.n_times):
                copy = "" if a.source == b.source else f" (as its copy {b.source.name})"
                raise InputError(
                    f"{a.source.name} is listed twice{copy} at {later / layout.sfreq:g} s, as "
                    f"'{a.label}' and '{b.label}'. Remove one row, or give each its own start "
                    "and stop."
                )

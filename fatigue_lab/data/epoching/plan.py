"""A subject's channels, and where its epochs lie, worked out from headers alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from fatigue_lab.channels import channel_key, frontal_names
from fatigue_lab.data.epoching.placing import FEWER, Placer, outside_bad_stretches
from fatigue_lab.data.limits import within
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.recording import Recording, Scale, Source, Span, in_order_of_clocks
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import InputError, shortlist, suggest
from fatigue_lab.hashing import digest, recording_digest
from fatigue_lab.portable.epochs import Layout
from fatigue_lab.portable.screening import Screen

_FEWEST_SAMPLES = 8
# Channels of these kinds are left out without a word, as nobody takes them for EEG.
_PLAINLY_OTHER = ("eeg", "eog", "ecg", "emg", "stim", "reference", "excluded", "bad", "unknown")
_NAMEABLE = ("eeg", "reference", "unknown")
_SPARE_S, _SPARE_MARGIN_S = 120, 0.5


@dataclass(frozen=True)
class Windowing:
    """An epoch's length, its delay after an event, and the filter's context on each side.

    `screening` is applied to each window as it is read. `references` are read beside the
    `channels`. The others are the settings of the same names, unless they are `of_a_model`.
    """

    length_s: float = 0.8
    offset_s: float = 0.0
    context_s: float = 0.0
    step_s: float | None = None
    resample: float | None = None
    screening: tuple[Screen, ...] = ()
    channels: tuple[str, ...] = ()
    references: tuple[str, ...] = ()
    of_a_model: bool = False
    signals: tuple[str, ...] = ("eeg",)


def wanted_signals(windowing: Windowing, present: Sequence[str]) -> tuple[str, ...]:
    return tuple(present) if windowing.signals == ("all",) else windowing.signals


def _layout_of(
    recordings: dict[Source, Recording], windowing: Windowing, notes: list[str]
) -> Layout:
    first = next(iter(recordings.values()))
    references = _named(recordings, windowing.references, "reference names")
    who = "The model needs" if windowing.of_a_model else "channels names"
    names = _named(recordings, windowing.channels, who)
    needs_eeg = "eeg" in windowing.signals or not _shared(recordings, "ecg", "eog")
    if not names and (needs_eeg or _shared(recordings, "eeg")):
        names = _eeg(recordings, references, notes)
    length = round(samples := windowing.length_s * first.sfreq)
    if windowing.resample and any(each.pieces for each in recordings.values()):
        length = int(samples + 1e-6)  # A stored epoch has no sample to spare.
    if length < _FEWEST_SAMPLES:
        raise InputError(
            f"epochs.length_s={windowing.length_s:g} gives {length} samples at {first.sfreq:g} Hz, "
            f"and a filter needs {_FEWEST_SAMPLES}. Use longer epochs."
        )
    context = round(windowing.context_s * first.sfreq)
    eeg = tuple(dict.fromkeys([*names, *references]))
    eog = _shared(recordings, "eog")
    if windowing.channels and not {"eog", "all"} & set(windowing.signals):
        eog = []
    layout = Layout(
        (*eeg, *eog),
        ("eeg",) * len(eeg) + ("eog",) * len(eog),
        first.sfreq,
        length + 2 * context,
        context,
        max(round(windowing.step_s * first.sfreq), 1) if windowing.step_s else 0,
    )
    try:
        notes += [note for stage in windowing.screening for note in stage.notes(layout)]
    except ValueError as error:
        raise InputError(str(error)) from None
    return layout


def _shared(recordings: dict[Source, Recording], *kinds: str) -> list[str]:
    """Return the channels of these kinds that every file has."""
    first, *others = recordings.values()
    return [
        name
        for kind in kinds
        for name in first.names_of(kind)
        if all(name in other.names_of(kind) for other in others)
    ]


def _for_signals(layout: Layout, ecg: list[str], windowing: Windowing) -> Layout:
    """Keep the signals' channels. The EOG comes last, as it may only serve the cleaning."""
    channels = {"eeg": layout.eeg, "ecg": tuple(ecg), "eog": layout.eog}
    signals = wanted_signals(windowing, [kind for kind in ("eeg", "eog", "ecg") if channels[kind]])
    if "eeg" not in signals:
        stands_in = "eog" in signals and not layout.eog
        channels["eeg"] = frontal_names(layout.eeg) if stands_in else ()
    if "ecg" not in signals:
        channels["ecg"] = ()
    if not {"eeg", "eog"} & set(signals):
        channels["eog"] = ()
    names = tuple(name for group in channels.values() for name in group)
    types = tuple(kind for kind, group in channels.items() for _ in group)
    return replace(layout, ch_names=names, ch_types=types, signals=signals)


def _named(recordings: dict[Source, Recording], names: tuple[str, ...], who: str) -> list[str]:
    """Return the first file's spelling of electrodes that every file must have."""
    found: dict[str, str] = {}
    for source, recording in recordings.items():
        keys = list(map(channel_key, recording.ch_names))
        for name in names:
            if (key := channel_key(name)) not in keys:
                hint = suggest(name, recording.ch_names)
                raise InputError(f"{who} {name}, which {source.name} lacks. {hint}")
            index = (
                recording.ch_names.index(name) if name in recording.ch_names else keys.index(key)
            )
            if (kind := recording.ch_types[index]) not in _NAMEABLE:
                raise InputError(
                    f"{who} {name}, which counts as {kind} in {source.name}. Choose "
                    "another, or list it in data.eeg=[...]."
                )
            found.setdefault(key, recording.ch_names[index])
    return list(found.values())


def _eeg(recordings: dict[Source, Recording], references: list[str], notes: list[str]) -> list[str]:
    (first_source, first), *others = recordings.items()
    names = first.names_of("eeg")
    for source, recording in others:
        # Names without a standard spelling may still differ in case.
        present = set(map(str.casefold, recording.names_of("eeg")))
        shared = [name for name in names if name.casefold() in present]
        if names and not shared:
            raise InputError(
                f"{source.name} shares no EEG channel with {first_source.name}. Rename them "
                "alike, or give data.ch_names=."
            )
        names = shared
    if not names:
        raise InputError(
            f"{first_source.name} has no channel that looks like EEG: it has "
            f"{shortlist(first.ch_names, 12)}. Name the EEG with data.eeg=[...]."
        )
    kinds = dict.fromkeys(kind for each in recordings.values() for kind in each.ch_types)
    for own, reason, remedy in (
        (["eeg"], "that are not in every file", ""),
        (["bad"], "that are marked bad", ""),
        (["unknown"], "that are not named like the EEG", " If they are EEG, give data.eeg=[...]."),
        ([k for k in kinds if k not in _PLAINLY_OTHER], "that are not EEG", ""),
    ):
        seen = dict.fromkeys(
            n for each in recordings.values() for k in own for n in each.names_of(k)
        )
        used = set(map(str.casefold, names + references))
        if unused := [name for name in seen if name.casefold() not in used]:
            notes.append(f"Left out channels {reason}: {shortlist(unused, 12)}.{remedy}")
    return names


@dataclass(frozen=True)
class Plan:
    """One subject's epochs, with an entry per epoch in each array, in order of time.

    `times` are seconds on a clock that runs through the subject's recordings in turn.
    `columns` has `session`, `block` and the spans' own. The spare windows are the first that lie
    between events' epochs: never scored, they can calibrate. `fingerprint` covers the signals,
    the windows and their labels, but no path. `rates` and `file_digests` are the sources' own.
    The recordings are `ordered` unless their order is a guess. `inputs` has a digest of each thing
    that the plan was made from, by its name in messages.
    """

    subject: str
    layout: Layout
    screening: tuple[Screen, ...]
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
    rates: tuple[float, ...]
    file_digests: tuple[str, ...]
    inputs: dict[str, str]
    scales: dict[Source, Scale] = field(default_factory=dict, kw_only=True)
    ordered: bool = field(default=True, kw_only=True)

    @property
    def window_s(self) -> float:
        return self.layout.window_s

    @cached_property
    def parts(self) -> dict[str, str]:
        """The `inputs`, and the `epochs` that came of them. Stored studies hold their digest."""
        channels = self.layout.signals, self.layout.ch_names
        columns = (list(self.columns), *self.columns.values())
        parts = self.inputs | {"epochs": digest(self.fingerprint, channels, self.ordered, *columns)}
        return {name: part[:16] for name, part in parts.items()}

    @cached_property
    def identity(self) -> str:
        return digest(self.parts)

    def stated_times(self, times: np.ndarray, recordings: np.ndarray) -> np.ndarray:
        """Return some of its windows' times as outputs give them: where their epochs begin."""
        return times + self.layout.context / self.layout.sfreq


def plan_subject(subject: str, spans: Sequence[Span], windowing: Windowing) -> Plan:
    if not spans:
        raise InputError("None of its rows matches `where`. Narrow data.subjects.")
    recordings = {source: source.open() for source in dict.fromkeys(s.source for s in spans)}
    notes = [
        f"{Path(s.name).name}: {note}" for s, each in recordings.items() for note in each.notes
    ]
    notes += dict.fromkeys(note for each in recordings.values() for note in each.unit_notes)
    scales = {source: each.scale for source, each in recordings.items() if each.scale}
    recorded = tuple(each.sfreq for each in recordings.values())
    inputs = _inputs(spans, recordings)
    rates = sorted(set(recorded))
    if rates[1:] and not windowing.resample:
        notes.append(
            f"Files at {shortlist(f'{rate:g}' for rate in rates[1:])} Hz are resampled to "
            f"{rates[0]:g} Hz."
        )
    sfreq = windowing.resample or rates[0]
    if sfreq > rates[0] and not windowing.of_a_model:
        notes.append(f"resample={sfreq:g} adds nothing above {rates[0] / 2:g} Hz to these files.")
    recordings = {source: resampled(each, sfreq) for source, each in recordings.items()}
    layout = _layout_of(recordings, windowing, notes)
    if (by_clock := in_order_of_clocks(list(recordings.values()))) and by_clock != sorted(by_clock):
        notes.append(
            "Its files are taken in the order listed, though their headers' times give another. "
            "If those are right, list the files in that order."
        )
    fingerprints = {source: each.fingerprint() for source, each in recordings.items()}
    placer = Placer(recordings, layout, windowing.offset_s)
    starts = placer.place(spans, _origins(recordings, fingerprints))
    notes += placer.notes
    starts, labelled = _labelled(spans, starts, recordings, layout, notes)
    gigabytes = sum(map(len, starts)) * len(layout.eeg) * layout.n_times * 8e-9
    within("GB of epochs", gigabytes, "It", FEWER)
    clocks, clock = {}, 0.0
    for source, recording in recordings.items():
        clocks[source] = max(clock, recording.started)
        clock = clocks[source] + float(recording.seconds(np.array(recording.n_samples)))

    def per_epoch(values: list) -> np.ndarray:
        return np.repeat(values, [len(each) for each in starts])

    sources = tuple(recordings)
    seconds = [recordings[s.source].seconds(own) for s, own in zip(spans, starts, strict=True)]
    times = per_epoch([clocks[s.source] for s in spans]) + np.concatenate(seconds)
    order = np.argsort(times, kind="stable")
    indices = per_epoch([sources.index(span.source) for span in spans])[order]
    first, labels = np.concatenate(starts)[order], labelled[order]
    known = [span.columns | {"session": span.session, "block": span.block} for span in spans]
    names = sorted({name for each in known for name in each})
    columns = {name: per_epoch([each.get(name, "") for each in known])[order] for name in names}
    spare = _spare_windows(spans, recordings, layout, indices, first)
    shape = (layout.eeg, layout.eog, layout.sfreq, layout.n_times, layout.context)
    places = (indices, first, times[order], labels, *spare)
    # Stored studies know their data by this digest, so its parts and their order must stay.
    entries = {
        key: value for stage in windowing.screening for key, value in stage.entries().items()
    }
    treated = [(layout.step, entries.get("notch", 0.0), entries.get("reject", 0.0))]
    fingerprint = digest(*shape, *fingerprints.values(), *places, *filter(any, treated))
    return Plan(
        subject,
        _for_signals(layout, _shared(recordings, "ecg"), windowing),
        windowing.screening,
        sources,
        indices,
        first,
        times[order],
        labels,
        columns,
        *spare,
        fingerprint,
        tuple(notes),
        recorded,
        tuple(map(recording_digest, fingerprints.values())),
        inputs,
        scales=scales,
        ordered=all(span.ordered for span in spans),
    )


def _inputs(spans: Sequence[Span], recordings: dict[Source, Recording]) -> dict[str, str]:
    """Digest the recordings and the listing as they are, whatever windows are cut from them."""
    numbers = {source: number for number, source in enumerate(recordings)}
    rows = [
        (numbers[s.source], s.label, s.start, s.stop, s.event, s.anchor, s.session, s.block)
        for s in spans
    ]
    # A file's digest doesn't tell which of its sheets or variables is meant, or how it is read.
    options = [source.options for source in recordings if isinstance(source, FileSource)]
    chosen = [(option.variable, option.cnt_format) for option in options]
    return {
        "recordings": digest(chosen, *(r.fingerprint() for r in recordings.values())),
        "channels' names or types": digest([(r.ch_names, r.ch_types) for r in recordings.values()]),
        "marks of bad signal": digest(*(r.unusable for r in recordings.values())),
        "listed times, labels, sessions or blocks": digest(rows),
    }


def _labelled(
    spans: Sequence[Span],
    starts: list[np.ndarray],
    recordings: dict[Source, Recording],
    layout: Layout,
    notes: list[str],
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each span's windows that have a label, and all of those labels."""
    kept, labels = [], []
    for span, firsts in zip(spans, starts, strict=True):
        texts = np.full(len(firsts), span.label)
        if span.series:
            seconds = recordings[span.source].seconds(firsts + layout.context)
            texts = span.series.labels(seconds, seconds + layout.epoch_samples / layout.sfreq)
        kept.append(firsts[texts != ""])
        labels.append(texts[texts != ""])
    lost = sum(map(len, starts)) - sum(map(len, kept))
    if lost and not any(map(len, kept)):
        raise InputError(
            "No window lies where the target's series has values. Give its times in seconds from "
            "the start of the recording."
        )
    if lost:
        notes.append(f"Left out epochs for which the series has no value, or no class: {lost}.")
    return kept, np.concatenate(labels)


def _spare_windows(
    spans: Sequence[Span],
    recordings: dict[Source, Recording],
    layout: Layout,
    indices: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    found: list[tuple[int, int]] = []
    sfreq, length = layout.sfreq, layout.n_times
    margin, most = round(_SPARE_MARGIN_S * sfreq), _SPARE_S * sfreq / length
    for index, (source, recording) in enumerate(recordings.items()):
        own = [span for span in spans if span.source == source and span.locked]
        for before, after in pairwise(starts[indices == index]) if own else ():
            start, stop = before / sfreq, after / sfreq
            inside = ((span.start or 0) <= start and stop <= (span.stop or stop) for span in own)
            if len(found) < most and any(inside):
                room = np.arange(before + length + margin, after - length - margin + 1, length)
                found += [(index, at) for at in outside_bad_stretches(room, recording, length)]
    spare = np.array(found[: int(most)], dtype=int).reshape(-1, 2)
    return spare[:, 0], spare[:, 1]


def _origins(
    recordings: dict[Source, Recording], fingerprints: dict[Source, str]
) -> dict[Source, tuple[str, int]]:
    """Identify each file's content. Parts of one recording that overlap have the same."""
    origins: dict[Source, tuple[str, int]] = {}
    for source, own in recordings.items():
        origins[source] = fingerprints[source], 0
        for other in list(origins)[:-1]:
            shift = round((own.started - recordings[other].started) * own.sfreq)
            if shift and _share_samples(recordings[other], own, shift):
                origins[source] = origins[other][0], origins[other][1] + shift
    return origins


def _share_samples(first: Recording, second: Recording, shift: int) -> bool:
    start, stop = max(shift, 0), min(first.n_samples, second.n_samples + shift)
    if stop - start < _FEWEST_SAMPLES or first.ch_names != second.ch_names:
        return False
    stop = min(stop, start + round(first.sfreq))
    return np.array_equal(first.read(start, stop), second.read(start - shift, stop - shift))

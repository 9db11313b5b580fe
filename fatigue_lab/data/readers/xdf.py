"""XDF files, as LabRecorder writes them."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.channels import has_position, kind_by_name, stated_kind
from fatigue_lab.data.limits import small_enough
from fatigue_lab.data.readers.clocks import Clock, with_events
from fatigue_lab.data.readers.in_arrays import cell_text, from_stamped
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.triggers import column_triggers, merged, one_to_a_cell
from fatigue_lab.data.recording import Event, Recording, Triggers
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.hashing import digest, file_digest


def _field(node: Any, *keys: str) -> Any:
    """Follow pyxdf's nesting, in which every child is a list."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node


@dataclass(frozen=True, eq=False)
class _Stream:
    number: str
    name: str
    kind: str
    rate: float
    channels: list[Any]
    stamps: np.ndarray
    values: Any

    @classmethod
    def of(cls, loaded: dict[str, Any]) -> "_Stream":
        info, values = loaded["info"], loaded["time_series"]
        described = (_field(info, "desc", "channels") or {}).get("channel") or []
        return cls(
            str(info["stream_id"]),
            _field(info, "name") or "",
            _field(info, "type") or "",
            float(_field(info, "nominal_srate") or 0),
            described if len(described) == len(values[0]) else [{}] * len(values[0]),
            loaded["time_stamps"],
            values,
        )

    def __str__(self) -> str:
        return f"{self.name} (number {self.number}, type {self.kind or 'none'})"

    @property
    def labels(self) -> list[str]:
        numbered = enumerate(self.channels, start=1)
        return [_field(each, "label") or f"ch{number}" for number, each in numbered]

    @property
    def is_text(self) -> bool:
        return isinstance(self.values, list)

    @property
    def is_markers(self) -> bool:
        lone = not self.rate and len(self.channels) == 1 and not self.is_eeg
        return self.is_text or kind_by_name(self.kind) == "stim" or lone

    @property
    def is_eeg(self) -> bool:
        return self.kind.casefold() == "eeg" and not self.is_text

    def markers(self, channel: int) -> list[Event]:
        """Return one channel's markers, at their stamps."""
        cells = [sample[channel] for sample in self.values]
        if self.is_text or not self.rate or all(cells):
            pairs = zip(self.stamps.tolist(), map(cell_text, cells), strict=True)
            return list(one_to_a_cell([Event(at, 0.0, text) for at, text in pairs if text]))
        codes = column_triggers(np.asarray(cells, dtype=float), 1.0).events
        return [Event(self.stamps[int(code.onset)], 0.0, code.text) for code in codes]


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    import pyxdf

    small_enough(path, "Convert it to EDF or FIF.")
    with _logged_errors() as errors:
        loaded = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    streams = [_Stream.of(each) for each in loaded if len(each["time_stamps"])]
    eeg = _chosen(path, [each for each in streams if not each.is_markers], options.variable)
    notes = ["It is damaged or cut short, and what can be read of it is used."] if errors else []
    if not (eeg.is_eeg or options.variable):
        notes.append(f"No stream has the type EEG, and {eeg} is used. Else give data.variable=.")
    kinds = [stated_kind(_field(each, "type") or "") for each in eeg.channels]
    found, clock = from_stamped(
        path, eeg.values.T, eeg.labels, kinds, {}, options, stated=eeg.rate, stamps=eeg.stamps
    )
    found = _with_markers(found, clock, [stream for stream in streams if stream.is_markers])
    which = [eeg.name] if sum(each.name == eeg.name for each in streams) == 1 else [eeg.number]
    return replace(
        found,
        fingerprint=lambda: digest(file_digest(path), which),
        states_unit=False,
        states_types=eeg.is_eeg,
        units=tuple(_field(each, "unit") or "" for each in eeg.channels),
        notes=(*notes, *found.notes),
    )


def _with_markers(found: Recording, clock: Clock, streams: list[_Stream]) -> Recording:
    """A stream's first channel gives events. Its others are searched for names that those lack."""
    first: list[Event] = []
    further: list[Event] = []
    senders, outside = defaultdict[str, set[str]](set), 0
    for stream in streams:
        for channel, label in enumerate(stream.labels):
            markers = stream.markers(channel)
            places = clock.place_of(np.array([marker.onset for marker in markers])).tolist()
            prefix = f"{stream.name}/{label}" if channel else stream.name
            inside = [
                Event(max(place, 0) / found.sfreq, 0.0, marker.text, f"{prefix}/{marker.text}")
                for place, marker in zip(places, markers, strict=True)
                if -0.5 < place < found.n_samples
            ]
            if channel:
                further += inside
                continue
            first += inside
            outside += len(markers) - len(inside)
            for event in inside:
                senders[event.text].add(stream.name)
    notes = []
    shared = sorted(text for text, names in senders.items() if len(names) > 1)
    if shared:
        names = sorted(senders[shared[0]])
        notes.append(
            f"The streams {shortlist(names)} send the same markers ({shortlist(shared)}), and all "
            f"count. To take one stream's, name the event as {names[-1]}/{shared[0]}."
        )
    if further:
        notes.append(
            f"Markers have further channels, whose values can be named as {further[0].text} or "
            f"{further[0].alias}."
        )
    lost = [f"Markers from before or after its EEG are left out: {outside}."] if outside else []
    if outside and not first:
        lost[0] += " They may be on another clock. Record all streams with LSL's own time stamps."

    def triggers() -> Triggers:
        return merged([found.triggers(), Triggers(tuple(further), () if first else tuple(lost))])

    return replace(
        with_events(found, first), triggers=triggers, notes=(*notes, *lost, *found.notes)
    )


def _chosen(path: Path, streams: list[_Stream], wanted: str | None) -> _Stream:
    """`wanted` is a stream's name, type or number."""
    if wanted is None:
        found = [
            s for s in streams if s.is_eeg or not (kind_by_name(s.kind) or kind_by_name(s.name))
        ]
    else:
        found = [s for s in streams if wanted in (s.name, s.number)]
        found = found or [s for s in streams if wanted.casefold() == s.kind.casefold()]
    found = [each for each in found if each.is_eeg] or found
    if not any(each.is_eeg for each in found):
        found = [each for each in found if any(map(has_position, each.labels))] or found
    found.sort(key=lambda each: each.stamps[0])
    # A device that reconnects starts a new stream.
    resumed = all(
        (a.name, a.labels, a.rate) == (b.name, b.labels, b.rate) and a.stamps[-1] < b.stamps[0]
        for a, b in pairwise(found)
    )
    if not (found and resumed):
        raise InputError(
            f"{path} has these sampled streams: {shortlist(map(str, streams))}. Give the EEG's "
            "name or number as data.variable=."
        )
    stamps = np.concatenate([each.stamps for each in found])
    values = np.concatenate([each.values for each in found]) if found[1:] else found[0].values
    return replace(found[0], stamps=stamps, values=values)


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf reads on past damage, and only logs it."""
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(10**6)
    handler.setLevel(logging.ERROR)
    propagates, silenced = logger.propagate, logging.root.manager.disable
    logger.propagate = False
    logger.addHandler(handler)
    logging.disable(min(silenced, logging.WARNING))
    try:
        yield handler.buffer
    finally:
        logging.disable(silenced)
        logger.removeHandler(handler)
        logger.propagate = propagates

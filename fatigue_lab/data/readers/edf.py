"""EDF and BDF. MNE reads the samples, but knows neither a channel's own rate nor EDF+D's pauses."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import mne
import numpy as np

from fatigue_lab.data.readers.clocks import with_events, with_gaps
from fatigue_lab.data.readers.joins import biosemi_joins, with_joins, with_marked_joins
from fatigue_lab.data.readers.mne_objects import open_raw
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tidying import identified
from fatigue_lab.data.readers.triggers import merged
from fatigue_lab.data.recording import Event, Recording
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import InputError, shortlist

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class _Header:
    """`counts` are each signal's samples in a record, of `width` bytes each."""

    labels: list[str]
    units: list[str]
    counts: list[int]
    record_s: float
    width: int
    pauses: bool

    @classmethod
    def read(cls, path: Path) -> "_Header":
        def text(start: int, size: int) -> str:
            return content[start : start + size].decode("latin-1").split("\0")[0].strip()

        def column(skipped: int, size: int) -> list[str]:
            return [text(256 + skipped * count + size * index, size) for index in range(count)]

        with path.open("rb") as stream:
            content = stream.read(256)
            try:
                count = int(text(252, 4))
                content += stream.read(256 * max(count, 0))
                counts = [int(each) for each in column(216, 8)]
                record_s = float(text(244, 8)) or 1.0
            except ValueError:
                raise ValueError("its header is not that of EDF or BDF") from None
        width = 3 if content[0] == 255 else 2
        if (width == 3) != (path.suffix.casefold() == ".bdf"):
            kind = "BDF" if width == 3 else "EDF"
            raise InputError(f"{path} is in the format {kind}. Give it the ending .{kind.lower()}.")
        pauses = text(192, 5).endswith("+D")
        return cls(column(0, 16), column(96, 8), counts, record_s, width, pauses)

    @property
    def signals(self) -> list[int]:
        return [index for index, label in enumerate(self.labels) if label not in _ANNOTATIONS]


def read_edf(path: Path, options: ReadOptions) -> Recording:
    header = _Header.read(path)
    if not header.signals:
        raise ValueError("it holds annotations and no signal")
    try:
        return _read(path, header, options, options.encoding or "utf-8")
    except Exception as error:  # MNE raises no class of its own for this.
        if options.encoding or not isinstance(error.__cause__ or error, UnicodeDecodeError):
            raise
    found = _read(path, header, options, "latin-1")
    note = "Its annotations were read as Latin-1. If accents look wrong, set data.encoding."
    return replace(found, notes=(*found.notes, note))


def _read(path: Path, header: _Header, options: ReadOptions, encoding: str) -> Recording:
    reader = partial(mne.io.read_raw, path, encoding=encoding, exclude_after_unique=True)
    expected = "outside data range" if header.pauses else ""
    rates = tuple(header.counts[index] / header.record_s for index in header.signals)
    units = tuple(header.units[index] for index in header.signals)
    found = replace(open_raw(reader, path, expected), units=units, rates=rates)
    if len(set(rates)) > 1:
        pairs = list(zip(found.ch_names, rates, strict=True))
        parts = {
            rate: open_raw(partial(reader, exclude=[n for n, own in pairs if own != rate]), path)
            for rate in set(rates)
        }
        found = _at_one_rate(found, parts, str(path), options)
    if header.pauses:
        return with_marked_joins(_with_pauses(found, path, header, encoding), path.suffix)
    return with_joins(found, _resumptions(path, header, found))


def _resumptions(path: Path, header: _Header, found: Recording) -> np.ndarray:
    if header.width != 3 or "Status" not in header.labels:
        return np.zeros(0, dtype=int)
    index, edges = header.labels.index("Status"), 3 * np.cumsum([0, *header.counts])
    content = np.memmap(path, np.uint8, "r", offset=256 * (len(header.labels) + 1))
    records = content[: len(content) // edges[-1] * edges[-1]].reshape(-1, edges[-1])
    flags = records[:, edges[index] + 2 : edges[index + 1] : 3].ravel()
    return np.round(biosemi_joins(flags) * found.sfreq * header.record_s / header.counts[index])


def _at_one_rate(
    whole: Recording, parts: dict[float, Recording], name: str, options: ReadOptions
) -> Recording:
    """Bring the EEG and EOG to the EEG's rate. Other channels at other rates read as NaN."""
    kinds = identified(whole, name, options).ch_types
    rates_of = {
        wanted: Counter(r for r, kind in zip(whole.rates, kinds, strict=True) if kind == wanted)
        for wanted in ("eeg", "eog")
    }
    counts = rates_of["eeg"] or rates_of["eog"] or Counter(whole.rates)
    rate = max(counts, key=lambda each: (counts[each], each))
    main = parts[rate]
    used = [
        resampled(parts[each], main.sfreq) for each in {rate, *rates_of["eeg"], *rates_of["eog"]}
    ]
    rows = [[whole.ch_names.index(each) for each in part.ch_names] for part in used]

    def read(start: int, stop: int) -> np.ndarray:
        piece = np.full((len(whole.ch_names), stop - start), np.nan)
        for part, own in zip(used, rows, strict=True):
            samples = part.read(start, min(stop, part.n_samples))
            piece[own, : samples.shape[1]] = samples
        return piece

    notes = whole.notes
    described = zip(whole.ch_names, whole.rates, kinds, strict=True)
    if odd := [f"{n} ({own:g} Hz)" for n, own, kind in described if kind == "eeg" and own != rate]:
        notes += (f"Resampled to the {rate:g} Hz of its other EEG: {shortlist(odd)}.",)
    return replace(
        whole,
        sfreq=main.sfreq,
        n_samples=main.n_samples,
        read=read,
        triggers=lambda: merged([part.triggers() for part in parts.values()]),
        breaks=main.breaks,
        notes=notes,
    )


def _with_pauses(found: Recording, path: Path, header: _Header, encoding: str) -> Recording:
    """Each record's first annotation says when it began."""
    per_record = round(header.record_s * found.sfreq)
    edges = header.width * np.cumsum([0, *header.counts])
    own = [index for index, label in enumerate(header.labels) if label in _ANNOTATIONS]
    if not own:
        note = "It is marked as having pauses, but doesn't say where. It is read as one stretch."
        return replace(found, notes=(*found.notes, note))
    onsets, events = [], []
    with path.open("rb") as stream:
        for record in range(found.n_samples // per_record):
            listed = []
            for index in own:
                stream.seek(256 * (len(header.labels) + 1) + record * edges[-1] + edges[index])
                listed += _TIMED_TEXTS.findall(stream.read(edges[index + 1] - edges[index]) + b"\0")
            if not listed:
                raise ValueError(f"its record {record + 1} doesn't say when it began")
            onsets.append(float(listed[0][0]))
            events += [
                Event(float(onset) - onsets[0], float(duration or 0), text.decode(encoding))
                for onset, duration, texts in listed
                for text in texts.split(b"\x14")
                if text
            ]
    stored = per_record * np.arange(len(onsets))
    delays = np.round((np.array(onsets) - onsets[0]) * found.sfreq).astype(int) - stored
    # Times are written with few digits, so a delay can waver by a sample or a millisecond.
    slack = max(1, round(found.sfreq / 1000))
    if (np.diff(delays) < -slack).any():
        raise ValueError("the times of its records run backwards")
    resumed = np.r_[True, np.diff(delays) > slack]
    places = stored[resumed] + np.maximum.accumulate(delays)[resumed]
    return with_events(with_gaps(replace(found, events=()), stored[resumed], places), events)

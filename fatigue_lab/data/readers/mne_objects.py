"""Recordings from MNE's objects, and what its warnings say of a file."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fatigue_lab.data.readers.in_arrays import from_epochs
from fatigue_lab.data.readers.joins import with_marked_joins
from fatigue_lab.data.readers.triggers import channel_triggers
from fatigue_lab.data.recording import SIMULATED_MARK, Event, Recording
from fatigue_lab.errors import cause_of
from fatigue_lab.hashing import digest, file_digest
from fatigue_lab.private.mne import event_rate

_CUT_SHORT = re.compile("does not match the file size|Invalid tag|larger than file size")
_IN_OUR_WORDS = {
    r"Omitted (\d+) annotation": (
        r"Markers that lie outside its samples are left out: \1. It may be cut short."
    ),
    r"next file .*?([^/\\]+) does not exist": (
        r"It is cut short: it continues in \1, which is missing."
    ),
    r"(\d+) samples set to zero": r"Samples that could not be read, and count as flat: \1.",
    r"(?:Scaling factor|Physical range).*channels:\s*(.*)": (
        r"Its header gives no scale for \1, so their size is arbitrary."
    ),
    r"incorrect for record length": (
        "Its header gives no length of a record, and 1 s is assumed. Check the rate, or give "
        "data.sfreq=."
    ),
    r"MarkerFile '(.*?)' not found": r"Its marker file \1 is missing.",
    r"(\d+) events have an onset that is NaN": r"Events without a time are left out: \1.",
    r"names are not unique.*?\{(.*?)\}": r"Several channels are named \1, and are numbered.",
    r"Data file name in EEG.data \((.*?)\).*\((.*?)\)": r"It names the data file \1; \2 is used.",
    r"contains no event information": "It holds no events.",
    r"Inconsistent file information|sample count from header": (
        "Its header disagrees with its size, and the size is trusted."
    ),
    r"Sample distance.*do not match": "Its header gives two rates. Check the one that is used.",
    r"Unit (.*?) not recognized|Unsupported physical dimension": "A channel's unit is unknown.",
    r"not referenced to the same electrode": "Its EEG channels have different references.",
}
# These concern what is never used, or what is dealt with elsewhere.
_HARMLESS = re.compile(
    r"naming convention|filter|cutoff|meas(urement)? date|patient|head radius|montage|coordinat"
    r"|position|location|fiducial|nasion|boundary|multiple events|Limited \d+ annot|Unknown types"
    r"|chronolog|Importing FieldTrip|DataPoints|header in|annotations found|sample index of -1"
    r"|preload|Complex objects|unit for channel|pymatreader|impedance",
    re.IGNORECASE,
)


def from_raw(raw: Any, path: Path | None = None, *, cut_short: bool = False) -> Recording:
    sfreq = float(raw.info["sfreq"])

    def read(start: int, stop: int) -> np.ndarray:
        return raw.get_data(start=start, stop=stop, verbose="error")

    def fingerprint() -> str:
        if path is None:
            return digest(raw.get_data())
        parts = [Path(name) for name in raw.filenames if name] or [path]
        # Headers hold the gains, and can be files of their own. Some formats are folders.
        gains = np.array([ch["cal"] * ch["range"] for ch in raw.info["chs"]])
        inside = sorted(path.rglob("*")) if path.is_dir() else []
        return digest(gains, *(file_digest(part) for part in parts + inside if part.is_file()))

    marks = raw.annotations
    events = [
        Event(float(onset - raw.first_time), float(np.nan_to_num(duration)), str(text))
        for onset, duration, text in zip(
            marks.onset, marks.duration, marks.description, strict=True
        )
    ]
    n_samples = _readable(read, int(raw.n_times))
    note = f"It is cut short, or was not closed: {n_samples / sfreq:.1f} s are there and are used."
    found = Recording(
        tuple(raw.ch_names),
        channel_types(raw),
        sfreq,
        n_samples,
        read,
        fingerprint,
        tuple(events),
        started=float(raw.first_time),
        simulated=raw.info["description"] == SIMULATED_MARK,
        clock=raw.info["meas_date"],
        states_types=path is None or ".fif" in path.name.casefold(),
        notes=(note,) if cut_short or n_samples < raw.n_times else (),
    )
    found = with_marked_joins(found, path.suffix if path else "")
    # BioSemi keeps its status flags above the 16 bits of the code.
    mask = 0xFFFF if path and path.suffix.casefold() == ".bdf" else -1
    return replace(found, triggers=partial(channel_triggers, found, mask))


def from_mne_epochs(
    epochs: Any, starts: np.ndarray | None, columns: dict[str, np.ndarray] | None = None
) -> tuple[Recording, np.ndarray]:
    """Labels are the events' names, unless `columns` or the metadata have others."""
    names = {code: name for name, code in epochs.event_id.items()}
    own = {"label": np.array([names[code] for code in epochs.events[:, 2]])}
    if columns is None and epochs.metadata is not None:
        columns = {str(name): values.to_numpy() for name, values in epochs.metadata.items()}
    return from_epochs(
        epochs.get_data(),
        epochs.ch_names,
        channel_types(epochs),
        float(epochs.info["sfreq"]),
        own | (columns or {}),
        starts=starts,
        tmin=float(epochs.tmin),
    )


def epoch_starts(epochs: Any) -> np.ndarray:
    """Events count the continuous recording's samples, also after decimation."""
    sfreq = float(epochs.info["sfreq"])
    return epochs.events[:, 0] * (sfreq / event_rate(epochs)) + round(epochs.tmin * sfreq)


def channel_types(instance: Any) -> tuple[str, ...]:
    pairs = zip(instance.ch_names, instance.get_channel_types(), strict=True)
    return tuple("bad" if name in instance.info["bads"] else kind for name, kind in pairs)


def _readable(read: Callable[[int, int], np.ndarray], claimed: int) -> int:
    """Find how many samples are really there; if none are, raise the reader's own error."""
    read(0, 1)
    there, absent = 1, claimed + 1
    while absent - there > 1:
        probe = claimed if absent > claimed else (there + absent) // 2
        try:
            read(probe - 1, probe)
            there = probe
        except Exception:  # Each reader fails in its own way.
            absent = probe
    return there


def quietly(reader: Callable[..., Any]) -> tuple[Any, list[str]]:
    """Return what a reader gives, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught, mne.utils.catch_logging():
        found = reader(verbose="warning")
    return found, [str(each.message) for each in caught if each.category is RuntimeWarning]


def open_raw(reader: Callable[..., Any], path: Path, expected: str = "") -> Recording:
    """`expected` matches the warnings that the caller deals with."""
    raw, warned = quietly(reader)
    warned = [each for each in warned if not (expected and re.search(expected, each))]
    return with_notes(from_raw(raw, path, cut_short=any(map(_CUT_SHORT.search, warned))), warned)


def with_notes(recording: Recording, warned: list[str]) -> Recording:
    notes = dict.fromkeys(filter(None, map(_note, warned)))
    return replace(recording, notes=(*recording.notes, *notes))


def _note(warning: str) -> str:
    for pattern, words in _IN_OUR_WORDS.items():
        if match := re.search(pattern, warning, re.DOTALL):
            return match.expand(words)
    if _CUT_SHORT.search(warning) or _HARMLESS.search(warning):
        return ""
    return f"MNE, which reads it, warns: {cause_of(RuntimeWarning(warning))[:200]}."

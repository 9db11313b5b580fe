"""Where a recording was paused or joined, by each format's own marks."""

import re
import struct
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fatigue_lab.data.recording import Recording
from fatigue_lab.errors import InputError

# The words of EEGLAB and MNE, of BrainVision, and of ANT. A converted file keeps them.
_WORDS = re.compile(r"boundary|^(new segment|dc correction|amplifier (dis|re)connected)", re.I)
# Codes that mean a join only in their own format.
_CODES = {".set": ("-99", "-99.0"), ".gdf": ("32766",), ".raw": ("epoc",)}
# In the upper half of a Neuroscan event's fourth byte.
_DISCONTINUITY, _DC_RESET = 14, 11


def is_join(text: str, ending: str = "") -> bool:
    return bool(_WORDS.search(text)) or text in _CODES.get(ending.casefold(), ())


def with_joins(recording: Recording, samples: Iterable[int]) -> Recording:
    return replace(recording, breaks=tuple(sorted({*recording.breaks, *map(int, samples)})))


def with_marked_joins(recording: Recording, ending: str) -> Recording:
    """Turn the events that mark joins into breaks."""
    joins = [event for event in recording.events if is_join(event.text, ending)]
    events = tuple(event for event in recording.events if not is_join(event.text, ending))
    samples = (round(event.onset * recording.sfreq) for event in joins)
    return with_joins(replace(recording, events=events), samples)


def ant_joins(path: Path, n_samples: int) -> list[int]:
    """A .seg file gives the date, its fraction and the samples of each segment but the first."""
    listing = path.with_suffix(".seg")
    if not listing.exists():
        return []
    rows = [line.split() for line in listing.read_text("latin-1").splitlines()]
    counts = [row[2] for row in rows if len(row) == 3 and "=" not in "".join(row)]
    if not all(map(str.isdecimal, counts)) or sum(map(int, counts)) > n_samples:
        raise InputError(
            f"{listing} doesn't list the segments of {path.name}, so its joins are not known. "
            "Export both again."
        )
    return [n_samples - sum(map(int, counts[first:])) for first in range(len(counts))]


def neuroscan_joins(table: bytes, first_byte: int, frame_bytes: int) -> list[int]:
    """Read the table of events. Those of kind 3 count samples, and the others bytes."""
    if len(table) < 9 or table[0] not in (1, 2, 3):
        return []
    size = 8 if table[0] == 1 else 19
    (length,) = struct.unpack_from("<i", table, 1)
    joins = []
    for start in range(9, min(9 + length, len(table)) - size + 1, size):
        flags, offset = struct.unpack_from("<3xBi", table, start)
        if flags >> 4 in (_DISCONTINUITY, _DC_RESET):
            joins.append(offset if table[0] == 3 else (offset - first_byte) // frame_bytes)
    return joins


def biosemi_joins(flags: np.ndarray) -> np.ndarray:
    """Take the status channel's third bytes. Their lowest bit alone rises as saving resumes."""
    return 1 + np.flatnonzero((flags[1:] ^ flags[:-1] == 1) & (flags[1:] & 1 == 1))

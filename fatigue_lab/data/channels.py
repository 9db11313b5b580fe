"""Standard names, types and scalp positions of channels."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

from fatigue_lab.errors import InputError, shortlist

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_PREFIX = re.compile(r"^(eeg[\s_.:-]*|raw_)", re.IGNORECASE)
_REFERENCE = re.compile(r"[\s_:-]+(ref|le|avg?|car|[am][12]|a1a2|m1m2)$", re.IGNORECASE)
_OTHER_TYPES = {
    "eog": r"eog|^[hv]eo[a-z]?$|^(loc|roc|e[12]-m[12])\b",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "stim": r"^(status|trig|sti\b|stim|marker|event)",
    "reference": r"^([am][12]|ref)$",
}


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Return the 10-05 positions on a sphere, in metres: x to the right, y forward, z up."""
    import mne

    return dict(mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"])


@cache
def _spellings() -> dict[str, str]:
    return {name.casefold(): name for name in standard_positions()} | _OLD_NAMES


def _bare(name: str) -> str:
    return _REFERENCE.sub("", _PREFIX.sub("", name.strip()).rstrip(". "))


def standard_name(name: str) -> str:
    """Return the 10-05 spelling of a name, or else the name as it is.

    >>> [standard_name(name) for name in ("EEG FP1-REF", "Cz..", "T3", "ch7")]
    ['Fp1', 'Cz', 'T7', 'ch7']
    """
    return _spellings().get(_bare(name).casefold(), name.strip())


def has_position(name: str) -> bool:
    return standard_name(name) in standard_positions()


def classify(names: Sequence[str], types: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return standard names, and types corrected for channels that a file calls EEG.

    Where most channels have 10-05 names, the others are typed `unknown` and go unused:
    they are more often counters and sensors than electrodes.
    """
    kinds = [
        _kind(name) if kind == "eeg" else kind for name, kind in zip(names, types, strict=True)
    ]
    renamed = [
        standard_name(name) if kind == "eeg" else name.strip()
        for name, kind in zip(names, kinds, strict=True)
    ]
    # Bipolar pairs and the like can share a standard name; they keep their own.
    unique = [
        old if renamed.count(new) > 1 else new for old, new in zip(names, renamed, strict=True)
    ]
    eeg = [index for index, kind in enumerate(kinds) if kind == "eeg"]
    unknown = [index for index in eeg if renamed[index] not in standard_positions()]
    if 2 * len(unknown) < len(eeg):
        for index in unknown:
            kinds[index] = "unknown"
    return unique, kinds


def match_channels(wanted: Sequence[str], present: Sequence[str], source: str) -> list[int]:
    """Locate channels by name, in any order and spelling, or refuse by name."""
    keys = [standard_name(name).casefold() for name in present]
    picks, missing = [], []
    for name in wanted:
        key = standard_name(name).casefold()
        if name in present:
            picks.append(present.index(name))
        elif keys.count(key) == 1:
            picks.append(keys.index(key))
        else:
            missing.append(name)
    if missing:
        raise InputError(
            f"{source} lacks channels that are needed: {shortlist(missing, 32)}. It has "
            f"{shortlist(present, 12)}. Rename them, or train on the channels that it has."
        )
    return picks


def _kind(name: str) -> str:
    for kind, pattern in _OTHER_TYPES.items():
        if any(re.search(pattern, form, re.IGNORECASE) for form in (name.strip(), _bare(name))):
            return kind
    return "eeg"

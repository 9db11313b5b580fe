"""References that are a fixed map of average-referenced channels."""

from functools import lru_cache
from typing import Any, Literal

import numpy as np

from fatigue_lab.channels import channel_key, sites
from fatigue_lab.errors import InputError, shortlist

Reference = Literal["average", "selected", "none", "csd"] | tuple[str, ...]
_FEWEST_FOR_SPLINES = 6
_DESCRIPTIONS = {
    "average": "Signals were re-referenced to the common average.",
    "selected": "Signals were re-referenced to the average of the selected electrodes.",
    "none": "Signals kept their recording reference.",
    "csd": "Signals were transformed to current source density (Perrin et al. 1989).",
}


def describe_reference(reference: Reference) -> str:
    if isinstance(reference, tuple):
        return f"Signals were re-referenced to the mean of {', '.join(reference)}."
    return _DESCRIPTIONS[reference]


def placed(ch_names: tuple[str, ...], sfreq: float, setting: str) -> Any:
    """Return MNE's description of the channels, at their standard positions."""
    import mne

    known = sites(ch_names)
    if lost := [name for name in ch_names if name not in known]:
        raise InputError(
            f"{setting} needs every electrode's position, and {shortlist(lost)} are no 10-05 "
            "names. Rename them with data.ch_names=, or leave them out."
        )
    if len(set(known.values())) < max(len(ch_names), _FEWEST_FOR_SPLINES):
        raise InputError(
            f"{setting} needs {_FEWEST_FOR_SPLINES} or more electrodes, each at a site of its own. "
            "Leave it out."
        )
    return mne.create_info(list(known.values()), sfreq, "eeg").set_montage("spherical_1005")


@lru_cache(64)
def referencing(reference: Reference, ch_names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return which channels are left to be scored, and the matrix that gives them."""
    rows, matrix = np.arange(len(ch_names)), np.eye(len(ch_names))
    if reference == "csd":
        import mne

        with mne.use_log_level("error"):
            identity = mne.EvokedArray(matrix, placed(ch_names, 1.0, "reference=csd"))
            return rows, mne.preprocessing.compute_current_source_density(identity).data
    if isinstance(reference, str):
        return rows, matrix
    keys = list(map(channel_key, ch_names))
    if lost := [name for name in reference if channel_key(name) not in keys]:
        raise InputError(
            f"The reference {shortlist(lost)} is flat or faulty here. Choose another reference=."
        )
    named = np.isin(keys, list(map(channel_key, reference)))
    return rows[~named], matrix[~named] - named / named.sum()

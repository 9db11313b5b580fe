"""XDF files, as LabRecorder writes them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.data.limits import within
from fatigue_lab.data.readers.arrays import from_array, settle_rate
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.timestamps import with_gaps
from fatigue_lab.data.recording import Event, Recording
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.hashing import digest, file_digest


def _field(node: Any, *keys: str) -> Any:
    """Follow pyxdf's nesting, in which every child is a list."""
    for key in keys:
        node = (node.get(key) or [None])[0] if isinstance(node, dict) else None
    return node


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    import pyxdf

    within("GB to be read whole", path.stat().st_size / 1e9, str(path), "Convert it to EDF or FIF.")
    streams = [
        each
        for each in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        if len(each["time_stamps"])
    ]
    regular = {
        _field(s["info"], "name"): s
        for s in streams
        if float(_field(s["info"], "nominal_srate") or 0)
    }
    eeg = [
        name for name, s in regular.items() if str(_field(s["info"], "type")).casefold() == "eeg"
    ]
    names = [options.variable] if options.variable else eeg or list(regular)
    if len(names) != 1 or names[0] not in regular:
        raise InputError(
            f"{path} has these sampled streams: {shortlist(regular)}. Name the EEG with "
            "data.variable=."
        )
    stream = regular[names[0]]
    data, times = np.asarray(stream["time_series"]).T, stream["time_stamps"]
    described = (_field(stream["info"], "desc", "channels") or {}).get("channel") or [{}] * len(
        data
    )
    labels = [_field(each, "label") or f"ch{n}" for n, each in enumerate(described, start=1)]
    types = [str(_field(each, "type") or "eeg").casefold() for each in described]
    sfreq = settle_rate(path, float(_field(stream["info"], "nominal_srate")), options)
    found, places = with_gaps(from_array(data, labels, types, sfreq, {}), times)
    markers = [
        Event(float(np.interp(at, times, places)) / sfreq, 0.0, str(value[0]).removesuffix(".0"))
        for other in streams
        if not float(_field(other["info"], "nominal_srate") or 0)
        for at, value in zip(other["time_stamps"], other["time_series"], strict=True)
        if times[0] <= at <= times[-1]
    ]
    events = tuple(sorted((*found.events, *markers), key=lambda each: each.onset))
    return replace(
        found,
        events=events,
        fingerprint=lambda: digest(file_digest(path), names),
        states_unit=False,
    )

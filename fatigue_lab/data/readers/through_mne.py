"""The formats that MNE reads, with what it misses in CNT and EEGLAB files."""

import struct
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fatigue_lab.data.limits import small_enough
from fatigue_lab.data.readers.edf import read_edf
from fatigue_lab.data.readers.in_arrays import cell_text
from fatigue_lab.data.readers.joins import ant_joins, neuroscan_joins, with_joins
from fatigue_lab.data.readers.mne_objects import (
    epoch_starts,
    from_mne_epochs,
    open_raw,
    quietly,
    with_notes,
)
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.recording import Event, Recording, Triggers
from fatigue_lab.errors import InputError

_WITH_THE_EVENT = 1.5  # Samples. Resampling leaves fractions in the latencies.
_HEADER, _PER_CHANNEL, _EXAMINED = 900, 75, 2**21
_WIDTHS = {"int16": 2, "int32": 4}
# A maker, its reader, the modules that this needs, and our extra that brings them.
_ANT = ("ANT", "read_raw_ant", ("antio",), "ant")
_CURRY = ("Curry", "read_raw_curry", ("curryreader",), "curry")
_EGI = ("EGI", "read_raw_egi", ("mffpy", "defusedxml"), "egi")
_ENOBIO = ("Neuroelectrics", "read_raw_nedf", ("defusedxml",), "nedf")
_WITH_EXTRAS = {".mff": _EGI, ".nedf": _ENOBIO} | dict.fromkeys(
    (".cdt", ".dpa", ".dpo", ".cef", ".dap", ".rs3", ".dat"), _CURRY
)
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr"}


def _read_eeglab(path: Path) -> Recording:
    try:
        return open_raw(partial(mne.io.read_raw_eeglab, path), path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
    return _read_epochs(path)


def _read_epochs(path: Path) -> Recording:
    from pymatreader import read_mat

    for part in filter(Path.exists, (path, path.with_suffix(".fdt"))):
        small_enough(part, "Give the continuous recording.")
    content = read_mat(path, ignore_fields=["data"])
    content = content.get("EEG", content)
    count, length, sfreq = int(content["trials"]), int(content["pnts"]), float(content["srate"])
    # MNE's own events fail on several things that EEGLAB allows, so it is given plain ones.
    plain = np.column_stack([np.arange(count), np.zeros(count, int), np.ones(count, int)])
    epochs, warned = quietly(partial(mne.read_epochs_eeglab, path, plain, {"unknown": 1}))

    texts = [cell_text(each) for each in _field(content, "event", "type")]
    samples = _numbers(_field(content, "event", "latency")) - 1
    owners = _numbers(_field(content, "event", "epoch")) - 1
    if len(owners) != len(samples) or np.isnan(owners).any():
        owners = (samples + 0.5) // length
    within = samples - owners * length
    lead = np.abs(within + epochs.tmin * sfreq)
    originals = _original_samples(content, len(samples))
    labels, starts, locking = [], np.full(count, np.nan), set()
    for index in range(count):
        own = np.flatnonzero(owners == index)
        nearest = own[lead[own] < lead[own].min(initial=np.inf) + _WITH_THE_EVENT]
        locking.update(nearest.tolist())
        labels.append("/".join(dict.fromkeys(texts[each] for each in nearest)))
        if len(nearest):
            starts[index] = originals[nearest[0]] - within[nearest[0]]
    known = None if np.isnan(starts).any() else starts.round()
    found, order = from_mne_epochs(epochs, known, {"label": np.array(labels)})
    places = np.argsort(order) * length
    others = tuple(
        Event((places[int(owners[each])] + within[each]) / sfreq, 0.0, texts[each])
        for each in np.flatnonzero((owners >= 0) & (owners < count)).tolist()
        if each not in locking
    )
    if others:
        note = "Each epoch is labelled by the event at its time 0, not by the others in it."
        found = replace(found, triggers=lambda: Triggers(others), notes=(*found.notes, note))
    return with_notes(found, warned)


def _original_samples(content: dict[str, Any], count: int) -> np.ndarray:
    """Return where each event lay in the continuous recording, or NaN."""
    numbers = _numbers(_field(content, "event", "urevent"))
    latencies = np.r_[np.nan, _numbers(_field(content, "urevent", "latency"))]
    if len(numbers) != count:
        return np.full(count, np.nan)
    return latencies[np.where(numbers < len(latencies), numbers, 0).astype(int)] - 1


def _field(content: dict[str, Any], struct: str, name: str) -> list[Any]:
    """Return a field's value in each element of an array of structs."""
    found = content.get(struct)
    if isinstance(found, list):
        return [each.get(name) for each in found]
    if not isinstance(found, dict) or name not in found:
        return []
    return list(found[name]) if isinstance(found[name], list | np.ndarray) else [found[name]]


def _numbers(values: list[Any]) -> np.ndarray:
    return np.array([np.ravel(each)[0] if np.size(each) else None for each in values], dtype=float)


def _read_neuroscan(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as stream:
        header = stream.read(_HEADER)
        if len(header) < _HEADER:
            raise ValueError("it is shorter than a Neuroscan header")
        (n_channels,) = struct.unpack_from("<H", header, 370)
        (n_samples,) = struct.unpack_from("<i", header, 864)
        (events_at,) = struct.unpack_from("<i", header, 886)
        start, size = _HEADER + _PER_CHANNEL * n_channels, path.stat().st_size
        if not n_channels or start >= size:
            raise ValueError("its header is not Neuroscan's")
        stored = (events_at if start < events_at <= size else size) - start
        stream.seek(start + max(stored - _EXAMINED, 0) // 8 * 4)
        examined = stream.read(min(stored, _EXAMINED) // 4 * 4)
        stream.seek(start + stored)
        table = stream.read(_EXAMINED)
    stated = next((k for k, each in _WIDTHS.items() if stored == each * n_channels * n_samples), "")
    chosen, notes = str(options.cnt_format), tuple[str, ...]()
    if chosen == "auto":
        chosen = stated or _width_of(np.frombuffer(examined, "<i2"))
        if not chosen:
            raise InputError(
                f"{path} tells neither by its header nor by its signal how wide a sample is. Give "
                "data.cnt_format=int16 or int32, and look at the result with `inspect`."
            )
        if not stated:
            notes = (
                f"Its header doesn't tell how wide a sample is; the signal shows {chosen}. To "
                "overrule that, give data.cnt_format=.",
            )
    recount = chosen != stated and events_at <= size < 2e9
    reader = partial(mne.io.read_raw_cnt, path, data_format=chosen, recompute_n_samples=recount)
    joins = neuroscan_joins(table, start, _WIDTHS[chosen] * n_channels)
    found = open_raw(reader, path)
    found = with_joins(found, (at for at in joins if 0 < at < found.n_samples))
    return replace(found, notes=(*found.notes, *notes))


def _width_of(words: np.ndarray) -> str:
    """In samples of 32 bits, every second 16-bit word is far smaller than its neighbours."""
    low, high = (float(np.abs(words[first::2].astype(float)).mean()) for first in (0, 1))
    if not low > 0:
        return ""
    if high < 0.05 * low or np.mean(words[1::2] == -(words[::2] < 0).astype(int)) > 0.99:
        return "int32"
    return "int16" if high > 0.15 * low else ""


def read_through_mne(path: Path, options: ReadOptions) -> Recording:
    ending = Path(path.name.casefold().removesuffix(".gz")).suffix
    if ending in _HEADERS and (header := path.with_suffix(_HEADERS[ending])).exists():
        raise InputError(f"{path} is one part of a recording. Give its header, {header.name}.")
    if ending in (".edf", ".bdf"):
        return read_edf(path, options)
    if ending == ".set":
        return _read_eeglab(path)
    if ending == ".fif":
        return _read_fif(path)
    if ending == ".cnt" and not _begins(path, b"RIFF", b"RF64"):
        return _read_neuroscan(path, options)
    if ending == ".raw":
        return open_raw(partial(mne.io.read_raw_egi, path), path)
    if ending == ".dat" and _begins(path, b"BCI2000V", b"HeaderLen"):
        return open_raw(partial(mne.io.read_raw_bci2k, path), path)
    if ending not in (".cnt", *_WITH_EXTRAS):
        return open_raw(partial(mne.io.read_raw, path), path)
    maker, reader, modules, extra = _WITH_EXTRAS.get(ending, _ANT)
    if not all(map(find_spec, modules)):
        raise InputError(
            f"{path} is in {maker}'s format, which needs {modules[0]}. In the project's folder, "
            f"run: pip install '.[{extra}]'"
        )
    read = partial(getattr(mne.io, reader), path)
    if maker == "ANT":
        found = open_raw(partial(read, impedance_annotation="BAD_impedance"), path)
        return with_joins(found, ant_joins(path, found.n_samples))
    if ending == ".nedf":  # MNE 1.13 can't begin to read inside one of its packets.
        small_enough(path, "Convert it to EDF or FIF.")
        read = partial(read, preload=True)
    return open_raw(read, path)


def _begins(path: Path, *marks: bytes) -> bool:
    with path.open("rb") as stream:
        return stream.read(16).startswith(marks)


def _read_fif(path: Path) -> Recording:
    if mne.what(path) != "epochs":
        return open_raw(partial(mne.io.read_raw_fif, path, on_split_missing="warn"), path)
    small_enough(path, "Give the continuous recording.")
    epochs, warned = quietly(partial(mne.read_epochs, path))
    found, _ = from_mne_epochs(epochs, epoch_starts(epochs))
    return with_notes(replace(found, states_types=True), warned)

"""Signals in NumPy's and MATLAB's files, FieldTrip's structures among them."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fatigue_lab.data.limits import small_enough, within
from fatigue_lab.data.readers.in_arrays import from_epochs, from_stamped, needed_rate
from fatigue_lab.data.readers.mne_objects import from_mne_epochs, from_raw, quietly, with_notes
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.data.recording import Recording
from fatigue_lab.errors import InputError, shortlist, suggest
from fatigue_lab.hashing import digest, file_digest

_RATE_KEYS = ("sfreq", "fs", "srate", "sampling_rate", "sample_rate", "fsample")
_NAME_KEYS = ("ch_names", "channels", "channel_names", "chan_names", "channel_labels", "chn")
_FIELDTRIP_KEYS = {"trial", "time", "label"}
_FEW_VALUES = 20
_TIME_KEYS = ("timestamps", "timestamp", "time_stamps", "times", "time", "t")


def _read_fieldtrip(path: Path, variable: str, struct: dict[str, Any]) -> Recording:
    """The first column of `trialinfo` is the label; all are there as trialinfo1 and so on."""
    times = struct["time"]
    times = [np.ravel(times)] if np.ndim(times[0]) == 0 else list(map(np.ravel, times))
    if len({(len(each), round(float(each[0]), 6)) for each in times}) > 1:
        raise InputError(
            f"{path} has trials that differ in their times. Make them alike with ft_redefinetrial, "
            "or give the continuous recording."
        )
    names = [str(each).strip() for each in np.atleast_1d(struct["label"])]
    sfreq = float(struct.get("fsample") or round(1 / np.mean(np.diff(times[0])), 6))
    info = mne.create_info(names, sfreq, "eeg")

    def reader(function: Any, verbose: str) -> Any:
        with mne.use_log_level(verbose):
            return function(path, info, variable)

    if len(times) == 1:
        raw, warned = quietly(partial(reader, mne.io.read_raw_fieldtrip))
        return with_notes(replace(from_raw(raw, path), states_unit=False), warned)
    epochs, warned = quietly(partial(reader, mne.read_epochs_fieldtrip))
    table = np.reshape(struct.get("trialinfo", []), (len(times), -1)).T
    columns = {f"trialinfo{number}": each for number, each in enumerate(table, start=1)}
    columns["label"] = table[0] if len(table) else np.full(len(times), "")
    bounds = np.asarray(struct.get("sampleinfo", []), dtype=float)
    # Resampling leaves sampleinfo at the old rate, if it keeps it at all.
    fits = bounds.shape == (len(times), 2) and (np.diff(bounds) == len(times[0]) - 1).all()
    found, _ = from_mne_epochs(epochs, bounds[:, 0] - 1 if fits else None, columns)
    return with_notes(replace(found, states_unit=False), warned)


def read_array_file(path: Path, options: ReadOptions) -> Recording:
    loaded = load_arrays(path)
    dicts = {key: each for key, each in loaded.items() if isinstance(each, dict)}
    structs = [key for key, each in dicts.items() if each.keys() >= _FIELDTRIP_KEYS]
    if options.variable in structs or (len(structs) == 1 and not options.variable):
        name = options.variable or structs[0]
        return _read_fieldtrip(path, name, loaded[name])
    if structs and not options.variable:
        raise InputError(f"{path} holds {shortlist(structs)}. Name one with data.variable=.")
    variables = _flattened(loaded)
    name = _signal_variable(path, variables, options.variable)
    data = variables.pop(name)
    keys = {column_key(key): np.squeeze(each) for key, each in variables.items()}
    own = next(
        (float(keys[key]) for key in _RATE_KEYS if key in keys and keys[key].size == 1), None
    )
    stored = next((keys[key] for key in _NAME_KEYS if key in keys), None)
    names = options.ch_names or (
        None if stored is None else [str(each).strip() for each in stored.ravel()]
    )
    data = _oriented(path, np.atleast_2d(data), len(names) if names else None)
    count, length = data.shape[-2], data.shape[0 if data.ndim == 3 else 1]
    within("channels", count, str(path), "Store it as channels by samples.")
    columns = {
        key: each for key, each in keys.items() if each.shape == (length,) and key not in _NAME_KEYS
    }
    if alias := next((key for key in ("label", "labels", "y") if key in columns), None):
        columns["label"] = columns[alias]
    names, types = names or [f"ch{number}" for number in range(1, count + 1)], ["eeg"] * count
    times = _times(keys, data.shape[-1], own or options.sfreq)
    if data.ndim == 3:
        own = own or (None if times is None else round(1 / np.mean(np.diff(times)), 6))
        tmin = np.ravel(keys.get("tmin", 0 if times is None else times))[0]
        sfreq = needed_rate(path, own, options)
        found, _ = from_epochs(data, names, types, sfreq, columns, tmin=float(tmin))
    else:
        found, _ = from_stamped(
            path, data, names, types, columns, options, stated=own, stamps=times
        )
    return replace(found, fingerprint=lambda: digest(file_digest(path), name), states_unit=False)


def _times(variables: dict[str, np.ndarray], length: int, sfreq: float | None) -> np.ndarray | None:
    """Return a variable with each sample's time, in seconds. It may be in milliseconds."""
    for each in (variables[key] for key in _TIME_KEYS if key in variables):
        if each.shape == (length,) and each.dtype.kind in "fiu" and each[-1] > each[0]:
            stride = min(length // 8 + 1, 120)
            step = np.median(each[stride:] - each[:-stride]) / stride
            if step < 1 / 25:
                return each.astype(float)
            if sfreq and abs(step * sfreq / 1000 - 1) < 0.1:
                return each / 1000
    return None


def load_arrays(path: Path) -> dict[str, Any]:
    ending, remedy = path.suffix.casefold(), "Save it as .npy, EDF or FIF."
    if ending == ".npy":
        return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
    small_enough(path, remedy)
    if ending == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            size = sum(each.file_size for each in archive.zip.infolist())
            within("GB to be read whole", size / 1e9, str(path), remedy)
            return dict(archive)
    from scipy.io import loadmat

    try:
        return loadmat(path, simplify_cells=True)
    except NotImplementedError:  # MATLAB 7.3, which is HDF5.
        from pymatreader import read_mat

        return read_mat(path)


def _flattened(loaded: dict[str, Any]) -> dict[str, np.ndarray]:
    flat = dict(loaded)
    for key, value in loaded.items():
        if isinstance(value, dict):  # A struct's fields count as variables.
            flat |= {field: each for field, each in flat.pop(key).items() if field not in flat}
    return {key: np.asarray(each) for key, each in flat.items() if _is_flat(each)}


def _is_flat(value: Any) -> bool:
    return not isinstance(value, list) or all(isinstance(each, str | float | int) for each in value)


def _is_one_channel(key: str, values: np.ndarray) -> bool:
    if values.dtype.kind not in "fiu" or not 0 < values.ndim < 4 or key.casefold() in _TIME_KEYS:
        return False
    lone = values.ndim == 1 or min(values.shape[-2:]) == 1
    return lone and len(np.unique(values.ravel()[:100_000])) > _FEW_VALUES


def _signal_variable(path: Path, variables: dict[str, np.ndarray], wanted: str | None) -> str:
    signals = [
        key
        for key, each in variables.items()
        if each.dtype.kind in "fiu" and each.ndim in (2, 3) and min(each.shape[-2:]) > 1
    ]
    if not signals or (wanted and wanted not in signals):
        signals += [key for key, each in variables.items() if _is_one_channel(key, each)]
    if wanted is not None and wanted not in signals:
        raise InputError(f"{path} has no signal variable '{wanted}'. {suggest(wanted, signals)}")
    if wanted is None and len(signals) != 1:
        cause = (
            f"several arrays that could be the signal ({shortlist(signals)})"
            if signals
            else "no array of numbers that could be a signal"
        )
        raise InputError(f"{path} has {cause}. Name the signal with data.variable=.")
    return wanted or signals[0]


def _oriented(path: Path, data: np.ndarray, n_names: int | None) -> np.ndarray:
    """Put channels before samples. Channels are the axis that the names fit, or the shorter."""
    if n_names is not None and n_names not in data.shape[-2:]:
        raise InputError(
            f"{path} holds an array of shape {data.shape}, which doesn't fit {n_names} channel "
            "names. Store channels by samples, or epochs by channels by samples, and name each "
            "channel."
        )
    if n_names is None and data.ndim == 3 and data.shape[1] > data.shape[2]:
        raise InputError(
            f"{path} holds an array of shape {data.shape}, whose axes are unclear. Store epochs by "
            "channels by samples, or give data.ch_names=."
        )
    swap = data.shape[-2] != n_names if n_names else data.shape[-2] > data.shape[-1]
    return data.swapaxes(-1, -2) if swap else data

"""SEED-VIG's published folders: two-hour drives with PERCLOS every 8 s (Zheng and Lu 2017)."""

import re
from pathlib import Path

import numpy as np

from fatigue_lab.data.datasets.features import FeatureSet, Rows
from fatigue_lab.data.datasets.narrowing import select_subjects
from fatigue_lab.data.datasets.settings import SeedVigData
from fatigue_lab.data.datasets.targets import TargetSeries
from fatigue_lab.data.readers.arrays import load_arrays
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.frames import Frame, frame_of
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.recording import DataSet, Span
from fatigue_lab.errors import InputError, cause_of, suggest
from fatigue_lab.inputs import note_input

TARGET = "perclos"
_WINDOW_S = 8.0
_DRIVE = re.compile(r"(\d+)_(\d{8}\w*)\.mat")
_LABELS, _EOG, _RAW = "perclos_labels", "EOG_Feature", "Raw_Data"
_CHANNELS = "FT7 FT8 T7 T8 TP7 TP8 CP1 CP2 P1 PZ P2 PO3 POZ PO4 O1 OZ O2"
_BANDS = ("delta", "theta", "alpha", "beta", "gamma")
_SMOOTHED = (
    "SEED-VIG's features were smoothed by their authors, so neighbouring windows are not "
    "independent. Its target, PERCLOS, is itself a measure of the eyes."
)


def load_seed_vig(data: SeedVigData) -> DataSet:
    """A subject is a person, and each of their drives is a session."""
    drives = _drives(data)
    if data.raw:
        return _raw(data, drives)
    folders = {"eeg": data.root / data.eeg_folder, "eog": data.root / _EOG}
    if not any(folder.is_dir() for folder in folders.values()):
        raise InputError(
            f"data.root: {data.root} has neither {data.eeg_folder} nor {_EOG}. Add one or, for the "
            f"waveforms in {_RAW}, give data.raw=true."
        )
    rows, unusable, notes = {}, {}, [_SMOOTHED]
    for subject, files in drives.items():
        present = {
            signal: folder
            for signal, folder in folders.items()
            if all((folder / file).is_file() for file in files)
        }
        try:
            rows[subject] = _rows(data, files, present, notes)
        except InputError as error:
            unusable[subject] = str(error)
    return FeatureSet(
        data.name,
        str(data.root),
        TARGET,
        dict.fromkeys(rows, ()),
        notes=tuple(notes),
        unusable=unusable,
        rows=rows,
        step_s=_WINDOW_S,
        window_s=_WINDOW_S,
    )


def _drives(data: SeedVigData) -> dict[str, list[str]]:
    """Return each person's files, by date. On one day, noon comes before night."""
    folder = data.root / _LABELS
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    matches = [match for match in map(_DRIVE.fullmatch, names) if match]
    if not matches:
        raise InputError(
            f"data.root: {data.root} has no {_LABELS} with files like 5_20151012_night.mat. Give "
            "the folder that holds SEED-VIG's published folders."
        )
    drives: dict[str, list[str]] = {}
    for match in sorted(matches, key=lambda m: (int(m[1]), m[2][:8], "night" in m[2], m[2])):
        drives.setdefault(match[1], []).append(match[0])
    return {subject: drives[subject] for subject in select_subjects(list(drives), data.subjects)}


def _session(file: str) -> str:
    return file.removesuffix(".mat").partition("_")[2]


def drive_frame(path: Path) -> Frame:
    """Return one drive's features, from a file of its EEG's and the EOG's file of that name."""
    import pandas as pd

    columns: dict[str, np.ndarray] = {}
    for name, array in _variables(path).items():
        columns |= _eeg(path, name) if array.ndim == 3 else {}
    if not columns:
        raise InputError(
            f"{path} has no array of channels by windows by bands. Give a drive's file in "
            "SEED-VIG's EEG_Feature_5Bands, or a table."
        )
    # The forehead's features lie one folder deeper.
    eog_files = (root / _EOG / path.name for root in path.absolute().parents[1:3])
    if eog := next(filter(Path.is_file, eog_files), None):
        for name in _variables(eog):
            columns |= _eog(eog, name)
    count, *others = {len(column) for column in columns.values()}
    if others:
        raise InputError(f"The features of {path.name} differ in length. Check its files.")
    return frame_of(pd.DataFrame(columns | {"time": _WINDOW_S * np.arange(count)}), (), str(path))


def _variable(path: Path, name: str) -> np.ndarray:
    variables = _variables(path)
    if name not in variables:
        raise InputError(f"{path} has no variable '{name}'. {suggest(name, variables)}")
    return variables[name].astype(float)


def _variables(path: Path) -> dict[str, np.ndarray]:
    """Return a file's arrays of numbers."""
    try:
        arrays = {name: np.asarray(each) for name, each in load_arrays(note_input(path)).items()}
    except Exception as error:  # A damaged file fails inside SciPy, in many ways.
        raise InputError(
            f"{path} can't be read ({cause_of(error)[:200]}). Download it again."
        ) from None
    return {name: array for name, array in arrays.items() if array.dtype.kind in "fiub"}


def _perclos(data: SeedVigData, file: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each window's start and its value."""
    values = _variable(data.root / _LABELS / file, TARGET).ravel()
    times = _WINDOW_S * np.arange(len(values))
    return times, data.numbers(times, values, file)


def _eeg(path: Path, variable: str) -> dict[str, np.ndarray]:
    """The file has channels by windows by bands."""
    array = _variable(path, variable)
    if array.ndim != 3:
        raise InputError(f"{path}: {variable} is not channels by windows by bands. Check the file.")
    channels = _CHANNELS.split()
    if len(array) != len(channels):
        channels = [f"forehead{number + 1}" for number in range(len(array))]
    bands = list(_BANDS)
    if array.shape[2] != len(bands):
        bands = [f"band{number + 1}" for number in range(array.shape[2])]
    return {
        f"{variable}_{channel}_{band}".casefold(): array[row, :, column]
        for row, channel in enumerate(channels)
        for column, band in enumerate(bands)
    }


def _eog(path: Path, variable: str) -> dict[str, np.ndarray]:
    """The file has windows by features."""
    prefix = variable.replace("features_table", "eog")
    columns = enumerate(np.atleast_2d(_variable(path, variable)).T, start=1)
    return {f"{prefix}_{number}": column for number, column in columns}


def _rows(data: SeedVigData, files: list[str], folders: dict[str, Path], notes: list[str]) -> Rows:
    readers = {"eeg": (_eeg, data.eeg_features), "eog": (_eog, data.eog_features)}
    features: list[np.ndarray] = []
    times, labels, sessions = [], [], []
    signals: dict[str, str] = {}
    for file in files:
        starts, values = _perclos(data, file)
        columns: dict[str, np.ndarray] = {}
        for signal, folder in folders.items():
            read, variable = readers[signal]
            named = read(folder / file, variable)
            columns |= named
            signals |= dict.fromkeys(named, signal)
        fits = all(len(column) == len(values) for column in columns.values())
        if not (columns and fits) or (features and len(columns) != features[0].shape[1]):
            raise InputError(
                f"The features of {file} are missing, or don't match its {len(values)} values of "
                "PERCLOS. Check that the folders are complete, and of one release."
            )
        features.append(np.column_stack(list(columns.values())))
        times.append(starts)
        labels.append(data.labels_of(values, file))
        sessions.append(np.full(len(starts), _session(file)))
    session = np.concatenate(sessions)
    rows = Rows(
        tuple(signals),
        tuple(signals.values()),
        np.vstack(features),
        np.concatenate(times),
        np.concatenate(labels),
        {"session": session, "block": np.full(len(session), "")},
    )
    usable = np.isfinite(rows.features).all(axis=1) & (rows.labels != "")
    if not usable.all():
        notes.append(
            f"Left out windows of subject {files[0].partition('_')[0]} that lack a value or are in "
            f"no class: {np.count_nonzero(~usable)}."
        )
    return rows[usable]


def _raw(data: SeedVigData, drives: dict[str, list[str]]) -> DataSet:
    if not (data.root / _RAW).is_dir():
        raise InputError(f"data.raw=true, but {data.root} has no {_RAW}. Add it, or leave raw out.")
    subjects = {}
    for subject, files in drives.items():
        spans = []
        for file in files:
            starts, values = _perclos(data, file)
            series = TargetSeries(starts + _WINDOW_S / 2, values, data, file)
            source = FileSource(data.root / _RAW / file, ReadOptions(variable="data"))
            columns = {"session": _session(file)}
            spans.append(Span(source, TARGET, _session(file), columns=columns, series=series))
        subjects[subject] = tuple(spans)
    note = f"The reader of {_RAW} has met only files that were made in its documented layout."
    return DataSet(data.name, str(data.root), TARGET, subjects, notes=(note,))

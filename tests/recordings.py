"""Small recordings with a planted effect, made without the product's simulator."""

import mne
import numpy as np

from fatigue_lab.data.datasets.settings import FilesData
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.errors import InputError

NAMES = ["Fp1", "Fp2", "C3", "Cz", "C4", "Pz", "O1", "O2"]
SFREQ = 125


def planted_epochs(seed=0, n_epochs=80, gain=1.5, n_classes=2, n_times=100):
    """Return mixed noise whose Pz (and, in a third class, C3) has a stronger source."""
    rng = np.random.default_rng(seed)
    y = np.arange(n_epochs) % n_classes
    sources = rng.standard_normal((n_epochs, len(NAMES), n_times))
    sources[y == 1, NAMES.index("Pz")] *= gain
    sources[y == 2, NAMES.index("C3")] *= gain
    mixing = np.eye(len(NAMES)) + 0.1 * rng.standard_normal((len(NAMES), len(NAMES)))
    return 1e-5 * mixing @ sources, y


def make_raw(seed=0, seconds=32, gain=1.0, names=NAMES, sfreq=SFREQ):
    data = 1e-5 * np.random.default_rng(seed).standard_normal((len(names), int(seconds * sfreq)))
    if "Pz" in names:
        data[names.index("Pz")] *= gain
    return mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"), verbose="error")


def save(raw, path):
    if path.suffix == ".fif":
        raw.save(path, fmt="double", overwrite=True, verbose="error")
    else:
        raw.export(path, overwrite=True, verbose="error")
    return path


def write_study(folder, subjects=("01", "02", "03"), gain=1.35, scale=1.0, **options):
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["path,subject,label"]
    for index, subject in enumerate(subjects):
        for state, label in enumerate(("alert", "tired")):
            raw = make_raw(2 * index + state, gain=gain**state, **options)
            raw.apply_function(lambda x: x * scale, verbose="error")
            lines.append(f"{save(raw, folder / f'{index}_{label}.fif').name},{subject},{label}")
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "manifest.csv"


def windows(path, n_times=100):
    data = mne.io.read_raw(path, verbose="error").get_data()
    data = data[:, : data.shape[1] // n_times * n_times]
    return data.reshape(len(data), -1, n_times).swapaxes(0, 1)


def opened(path, **options):
    return FileSource(path, ReadOptions(**options)).open()


def eeg_of(path, **options):
    recording = opened(path, **options)
    picks = [recording.ch_names.index(name) for name in recording.names_of("eeg")]
    return recording, recording.read(0, recording.n_samples)[picks]


def planned(folder, manifest, target=None, windowing=(), **settings):
    """Return the plan of a manifest's one subject, and all notes as one text."""
    (folder / "m.csv").write_text(manifest)
    data = FilesData(source="files", manifest=folder / "m.csv", **settings).load(target)
    if data.unusable:
        raise InputError(*data.unusable.values())
    ((subject, spans),) = data.subjects.items()
    plan = plan_subject(subject, spans, Windowing(**dict(windowing)))
    return plan, " ".join((*data.notes, *plan.notes))

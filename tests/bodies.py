"""Recordings with an EEG, an EOG and an ECG, in which each signal can carry the state."""

import mne
import numpy as np
from recordings import NAMES, save

SFREQ = 125
BODY = ("data=files", "data.manifest=manifest.csv", "epochs.length_s=4", "output_dir=out")


def bumps(times, width_s, seconds, sfreq=SFREQ):
    """Return Gaussian peaks of height 1, whose width at half height is given."""
    clock = np.arange(round(seconds * sfreq)) / sfreq
    return sum(np.exp(-4 * np.log(2) * ((clock - time) / width_s) ** 2) for time in times)


def beats(rng, per_minute, seconds):
    return np.cumsum(60 / per_minute + 0.03 * rng.standard_normal(3 * seconds))


def body(seed, tired=(), seconds=60, noise=()):
    """The signals in `tired` show it: by a larger Pz, longer blinks, or a slower heart."""
    rng = np.random.default_rng(seed)
    data = 1e-5 * rng.standard_normal((len(NAMES) + 2, seconds * SFREQ))
    data[NAMES.index("Pz")] *= 1.3 if "eeg" in tired else 1
    if "eog" not in noise:
        blinks = np.cumsum(rng.uniform(2, 4, seconds))
        data[-2] += 3e-4 * bumps(blinks, 0.4 if "eog" in tired else 0.2, seconds)
    if "ecg" not in noise:
        data[-1] += 1e-3 * bumps(beats(rng, 62 if "ecg" in tired else 75, seconds), 0.03, seconds)
    info = mne.create_info([*NAMES, "VEOG", "ECG"], SFREQ, ["eeg"] * len(NAMES) + ["eog", "ecg"])
    return mne.io.RawArray(data, info, verbose="error")


def write_bodies(folder, carrying, subjects=3, drop=(), **options):
    """Each subject has an alert and a tired recording."""
    lines = ["path,subject,label"]
    for subject in range(subjects):
        for state, label in enumerate(("alert", "tired")):
            raw = body(2 * subject + state, carrying if state else (), **options)
            path = save(raw.drop_channels(list(drop)), folder / f"{subject}_{label}.fif")
            lines.append(f"{path.name},{subject},{label}")
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")

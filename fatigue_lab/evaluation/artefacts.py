"""Differences between the classes that come from the equipment, or from cleaning the files."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

from fatigue_lab.dsp.covariance import covariances, whitener
from fatigue_lab.dsp.filters import average_reference
from fatigue_lab.dsp.welch import band_levels
from fatigue_lab.errors import shortlist
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import shared

_FEWEST_EPOCHS, _MOST_EPOCHS = 8, 60
# The mains must rise above beta, stand this far above its neighbours, and differ this much.
_MAINS_PEAK, _MAINS_RATIO = 10, 3
_GAIN_EDGES = (2, 8, 13, 20, 30, 40)
# The amplitude's ratio in the band where it is least, and how much that may vary over the bands.
_GAIN_RATIO, _GAIN_EVENNESS = 1.4, 0.5
# States of the brain and blinks change the power of a source by up to about a hundred times.
_ABSENT = 1e-3
_SAMPLES_PER_CHANNEL, _BATCH = 50, 64


def cleaned_apart(signals: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether a spatial direction has next to no power in one class, but has in others."""
    _, n_channels, n_times = signals.shape
    counts = np.bincount(y)
    if n_channels < 3 or counts.min() * n_times < _SAMPLES_PER_CHANNEL * n_channels:
        return False  # So few samples leave directions empty by chance.
    sums = np.zeros((len(counts), n_channels, n_channels))
    for start in range(0, len(y), _BATCH):
        batch = slice(start, start + _BATCH)
        covs = covariances(average_reference(signals[batch]))
        # Each epoch counts alike, so that neither a gain nor one wild epoch makes a difference.
        powers = np.maximum(np.trace(covs, axis1=1, axis2=2), 1e-300)
        sums += np.tensordot(np.eye(len(counts))[y[batch]].T / powers, covs, axes=1)
    means = sums / counts[:, None, None]
    white = whitener(means.sum(axis=0))
    return bool((np.linalg.eigvalsh(white @ means @ white.T) < _ABSENT).any())


def artefacts_of(epochs: EpochSet) -> dict[str, str]:
    """Return what `find_artefacts` does for all of a subject's epochs, from the cache."""
    if not epochs.layout.eeg:
        return {}

    def compute() -> np.ndarray:
        artefacts = find_artefacts(epochs.eeg, epochs.y, epochs.layout.sfreq, epochs.layout.eeg)
        return np.array(list(artefacts.items()), dtype=str)

    return dict(shared(epochs.values, ("artefacts", epochs.key), compute, disk=True).tolist())


def find_artefacts(
    signals: np.ndarray, y: np.ndarray, sfreq: float, ch_names: Sequence[str]
) -> dict[str, str]:
    """Return the code of each artefact that differs by class, with where it was seen."""
    found = {}
    classes = [np.flatnonzero(y == code) for code in range(y.max() + 1)]
    if len(classes) > 1 and min(map(len, classes)) >= _FEWEST_EPOCHS:
        some = [signals[own[:: len(own) // _MOST_EPOCHS + 1]] for own in classes]
        found = {"mains": _mains(some, sfreq), "channel_gain": _gains(some, sfreq, ch_names)}
    found = {code: where for code, where in found.items() if where}
    if cleaned_apart(signals, y):
        found.pop("channel_gain", None)  # Removing a component changes the channels' sizes too.
        found["cleaned_apart"] = ""
    return found


def _mains(classes: list[np.ndarray], sfreq: float) -> str:
    spectra = [signal.periodogram(each, sfreq, "hann") for each in classes]
    freqs, powers = spectra[0][0], np.array([np.median(power, axis=0) for _, power in spectra])
    width, beta = max(1.0, freqs[1]), (freqs >= 13) & (freqs <= 30)
    for line in (50, 60):
        away = np.abs(freqs - line)
        on, beside = away <= width, (away > 3 * width) & (away < 7 * width)
        if line < sfreq / 2 and on.any() and beside.any() and beta.any():
            peaks = powers[..., on].max(axis=2)
            loud = (peaks > _MAINS_PEAK * np.median(powers[..., beside], axis=2)).any(axis=0)
            loud &= peaks.max(axis=0) > np.median(powers[..., beta], axis=(0, 2))
            if (loud & (peaks.max(axis=0) > _MAINS_RATIO * peaks.min(axis=0))).any():
                return f"{line} Hz"
    return ""


def _gains(classes: list[np.ndarray], sfreq: float, ch_names: Sequence[str]) -> str:
    """The brain and the muscles change some bands more than others. A gain changes all alike."""
    levels = [np.median(band_levels(each, sfreq, _GAIN_EDGES, False), axis=0) for each in classes]
    odd = np.zeros(len(ch_names), dtype=bool)
    for index, first in enumerate(levels):
        for shifts in ((other - first) / 2 for other in levels[:index]):
            common = np.median(shifts, axis=0, keepdims=True)
            if len(ch_names) != 2 and _is_gain(common)[0]:
                return "all channels" if len(ch_names) > 1 else ch_names[0]
            odd |= _is_gain(shifts - common if len(ch_names) > 2 else shifts)
    return shortlist(np.array(ch_names)[odd].tolist(), 3) if odd.any() else ""


def _is_gain(shifts: np.ndarray) -> np.ndarray:
    aligned = shifts * np.sign(shifts.mean(axis=1, keepdims=True))
    least = aligned.min(axis=1)
    return (least > np.log(_GAIN_RATIO)) & (least > _GAIN_EVENNESS * aligned.max(axis=1))

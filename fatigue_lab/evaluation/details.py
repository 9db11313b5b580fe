"""What a subject's result keeps for its figures and its table of predictions."""

import numpy as np
from scipy import signal

from fatigue_lab.dsp.filters import average_reference
from fatigue_lab.evaluation.crossval import Folds
from fatigue_lab.evaluation.results import Details
from fatigue_lab.evaluation.subject_setup import Setup
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import shared
from fatigue_lab.stages.stage import Explanation

_HIGHEST_HZ = 45
_BATCH = 32


def details_of(setup: Setup, explanation: Explanation, folds: Folds) -> Details:
    layout, patterns = setup.epochs.layout, explanation.patterns
    if patterns.size:
        patterns = patterns / np.abs(patterns).max(axis=-1, keepdims=True)
    tested = setup.own(setup.tests)
    held_out = {
        "session": tested.sessions,
        "block": tested.blocks,
        "time": setup.subject.plan.stated_times(tested.times, tested.recordings).round(6),
        "fold": folds.numbers,
        "truth": np.concatenate(folds.truths),
        "label": np.concatenate([fold.labels for fold in folds.predictions]),
        "probabilities": np.concatenate([fold.probabilities for fold in folds.predictions]),
    }
    if not setup.method.chains:
        return Details((), (), np.empty(0), np.empty(0), np.empty(0), held_out)
    own, by_class = setup.subject.epochs, not folds.continuous
    table = shared(
        own.values, ("spectra", by_class, own.key), lambda: spectra(own, by_class), disk=True
    )
    bands = tuple(explanation.electrodes)
    return Details(layout.eeg, bands, table[0], table[1:], patterns.round(3), held_out)


def spectra(epochs: EpochSet, by_class: bool) -> np.ndarray:
    """Return the frequencies, then each class's spectrum in dB relative to 1 µV²/Hz."""
    sfreq, batches = epochs.layout.sfreq, []
    for start in range(0, len(epochs), _BATCH):
        windows = epochs[start : start + _BATCH].eeg
        referenced = average_reference(windows) if windows.shape[1] > 2 else windows
        freqs, power = signal.periodogram(referenced, sfreq, "hann")
        batches.append(power.mean(axis=1))
    shown = (freqs > 0) & (freqs <= _HIGHEST_HZ) & (freqs < sfreq / 2)
    powers = np.concatenate(batches)[:, shown]
    groups = epochs.y if by_class else np.zeros(len(epochs))
    means = [powers[groups == group].mean(axis=0) for group in np.unique(groups)]
    return np.array([freqs[shown], *10 * np.log10(np.maximum(means, 1e-300)) + 120]).round(2)

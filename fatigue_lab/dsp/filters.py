"""Referencing and band filters. Saved models carry this file: import only NumPy and SciPy."""

from typing import Any

import numpy as np
from scipy import signal


def as_signals(epochs: Any) -> np.ndarray:
    """Return an array, or the good EEG channels of `mne.Epochs`, in double precision."""
    if hasattr(epochs, "get_data"):
        epochs = epochs.get_data(picks="eeg", verbose="error")
    return np.asarray(epochs, dtype=np.float64)


def average_reference(epochs: Any) -> np.ndarray:
    """Subtract the mean over channels from epochs of shape (..., n_channels, n_times)."""
    signals = as_signals(epochs)
    return signals - signals.mean(axis=-2, keepdims=True)


def butterworth(sfreq: float, low: float, high: float, order: int = 5) -> np.ndarray:
    """Design a band-pass filter, as second-order sections."""
    if not 0 < low < high < sfreq / 2:
        raise ValueError(
            f"A band needs 0 < low < high < {sfreq / 2:g} Hz (half the sampling rate), "
            f"not {low:g}-{high:g} Hz."
        )
    return signal.butter(order, (low, high), "bandpass", fs=sfreq, output="sos")


def padding(sos: np.ndarray, n_times: int) -> int:
    """Return the samples mirrored at each end: SciPy's default, cut to fit short epochs."""
    return min(3 * (2 * len(sos) + 1), n_times - 1)


def zero_phase(signals: np.ndarray, sos: np.ndarray, context: int = 0) -> np.ndarray:
    """Filter each epoch alone, forward and backward, then cut `context` samples off each end."""
    n_times = signals.shape[-1]
    filtered = signal.sosfiltfilt(sos, signals, padlen=padding(sos, n_times))
    return filtered[..., context : n_times - context]


def bandpass(epochs: Any, sfreq: float, low: float, high: float, *, order: int = 5) -> np.ndarray:
    """Filter each epoch alone with a zero-phase Butterworth filter.

    Parameters
    ----------
    epochs : ndarray, shape (..., n_times), or mne.Epochs
    sfreq, low, high : float
        The sampling rate and the band's edges, in Hz.
    order : int, default=5
    """
    return zero_phase(as_signals(epochs), butterworth(sfreq, low, high, order))

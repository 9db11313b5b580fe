"""Referencing, band filters, and the notch at the mains."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import signal

# How far the mains may wander, in Hz.
_WANDER_HZ, _MOST_HARMONICS, _DRIFT_ORDER = 0.25, 8, 3
# Resampling lets a frequency just above the Nyquist frequency through, as an alias.
_FOLDS_UP_TO = 0.625


def harmonics(sfreq: float, mains: float) -> list[float]:
    """Return the multiples of the mains that a signal at this rate can hold."""
    found = [mains * n for n in range(1, _MOST_HARMONICS + 1) if mains * n <= sfreq / 2]
    return found or ([mains] if mains < _FOLDS_UP_TO * sfreq else [])


@lru_cache(4)
def _fit(n_times: int, sfreq: float, mains: float) -> tuple[np.ndarray, np.ndarray]:
    """Return waves of slowly changing size and phase, and the map from a window to their sizes."""
    order = 1 + int(np.ceil(np.pi * _WANDER_HZ * n_times / sfreq))
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), order + _DRIFT_ORDER)
    phases = 2 * np.pi * np.outer(harmonics(sfreq, mains), np.arange(n_times) / sfreq)
    carriers = np.vstack([np.sin(phases), np.cos(phases)])
    waves = (carriers[:, None] * shapes.T[: order + 1]).reshape(-1, n_times)
    # Offset and drift are fitted too, or a part of them would be taken for mains.
    sizes = np.linalg.pinv(np.vstack([waves, shapes.T[: _DRIFT_ORDER + 1]]), 1e-9)
    return waves, np.ascontiguousarray(sizes[:, : len(waves)])


def notched(windows: np.ndarray, sfreq: float, mains: float) -> np.ndarray:
    """Remove the mains and its harmonics from each window alone."""
    waves, sizes = _fit(windows.shape[-1], sfreq, mains)
    return windows - windows @ sizes @ waves


def as_signals(epochs: Any) -> np.ndarray:
    """Return an array, or the good EEG channels of `mne.Epochs`, in double precision."""
    if hasattr(epochs, "get_data"):
        epochs = epochs.get_data(picks="eeg", verbose="error")
    return np.asarray(epochs, dtype=np.float64)


def average_reference(epochs: Any) -> np.ndarray:
    """Subtract the mean over channels.

    Parameters
    ----------
    epochs : ndarray, shape (..., n_channels, n_times), or mne.Epochs

    Returns
    -------
    signals : ndarray, shape (..., n_channels, n_times)
        In the input's unit. Their rank is one less than the number of channels.

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), section 2.2.

    Examples
    --------
    >>> average_reference([[1, 2], [3, 6]]).tolist()
    [[-1.0, -2.0], [1.0, 2.0]]
    """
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
    """Filter each epoch alone, both ways, then cut `context` off each end. `sos` may be empty."""
    n_times = signals.shape[-1]
    if len(sos):
        signals = signal.sosfiltfilt(sos, signals, padlen=padding(sos, n_times))
    return signals[..., context : n_times - context]


def band_signals(signals: np.ndarray, sos: np.ndarray, context: int, average: bool) -> np.ndarray:
    """Filter raw windows, after an average reference if `average`."""
    return zero_phase(average_reference(signals) if average else signals, sos, context)


def bandpass(epochs: Any, sfreq: float, low: float, high: float, *, order: int = 5) -> np.ndarray:
    """Filter each epoch alone with a zero-phase Butterworth filter.

    Parameters
    ----------
    epochs : ndarray, shape (..., n_times), or mne.Epochs
    sfreq, low, high : float
        The sampling rate and the band's edges, in Hz.
    order : int, default=5
        The order of each of the two passes.

    Returns
    -------
    filtered : ndarray, shape (..., n_times)

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), section 3.

    Examples
    --------
    >>> mains = np.sin(2 * np.pi * 50 * np.arange(1000) / 250)
    >>> bool(np.abs(bandpass(mains, 250, 8, 13)[400:600]).max() < 0.01)
    True
    """
    return zero_phase(as_signals(epochs), butterworth(sfreq, low, high, order))

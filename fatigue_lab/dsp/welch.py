"""Welch's band power."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from fatigue_lab.dsp.filters import average_reference

_BATCH = 16
_SEGMENT_S = 1.0


def segment_spectra(signals: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and spectra of shape (..., n_segments, n_freqs).

    Segments last 1 s, or the whole of a shorter epoch, overlap by half, and are padded to 2 s.
    Their squared magnitudes, summed over segments, are Welch's density.
    """
    length = min(signals.shape[-1], round(_SEGMENT_S * sfreq))
    size = round(2 * _SEGMENT_S * sfreq)
    every = np.lib.stride_tricks.sliding_window_view(signals, length, axis=-1)
    segments = every[..., :: length - length // 2, :]
    taper = signal.windows.hann(length, sym=False)
    taper = taper * np.sqrt(2 / (sfreq * np.sum(taper**2) * segments.shape[-2]))
    centred = segments - segments.mean(axis=-1, keepdims=True)
    return fft.rfftfreq(size, 1 / sfreq), fft.rfft(centred * taper, size)


def band_spectra(
    signals: np.ndarray,
    sfreq: float,
    low: float,
    high: float,
    context: int = 0,
    average: bool = True,
) -> np.ndarray:
    """Return each raw window's real cross-spectrum, referenced and averaged over [low, high).

    The diagonal is each channel's power, and w' S w is the power behind a spatial filter w.
    """
    matrices = []
    for window in signals[..., context : signals.shape[-1] - context]:
        freqs, spectra = segment_spectra(average_reference(window) if average else window, sfreq)
        inside = (freqs >= low) & (freqs < high)
        if not inside.any():
            raise ValueError(f"{low:g}-{high:g} Hz holds no frequency of Welch's 0.5 Hz grid.")
        parts = np.ascontiguousarray(spectra[..., inside]).reshape(len(window), -1).view(float)
        matrices.append(parts @ parts.T / inside.sum())
    return np.array(matrices)


def band_levels(
    signals: np.ndarray, sfreq: float, edges: Sequence[float], average: bool
) -> np.ndarray:
    """Return each raw window's log power between `edges`, shape (n, n_channels, n_bands).

    Bands above the Nyquist frequency are left out.
    """
    n_times = signals.shape[-1]
    size = max(n_times, round(_SEGMENT_S * sfreq))
    freqs, taper = fft.rfftfreq(size, 1 / sfreq), signal.windows.hann(n_times, sym=False)
    bands = np.array([(freqs >= low) & (freqs < high) for low, high in pairwise(edges)], float)
    bands = bands[bands.any(axis=1)]
    levels = []
    for start in range(0, len(signals), _BATCH):
        windows = signals[start : start + _BATCH]
        windows = average_reference(windows) if average else windows
        spectra = fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * taper, size)
        levels.append((spectra.real**2 + spectra.imag**2) @ bands.T)
    return np.log(np.maximum(np.concatenate(levels), 1e-150))


def power_features(
    filters: np.ndarray, spectra: np.ndarray, over: np.ndarray | None, log: bool
) -> np.ndarray:
    """Return the power behind each filter, or its ratio to the power in `over`."""

    def power(matrices: np.ndarray) -> np.ndarray:
        return np.maximum(np.einsum("ecf,fc->ef", matrices @ filters.T, filters), 1e-150)

    values = power(spectra) if over is None else power(spectra) / power(over)
    return np.log(values) if log else values

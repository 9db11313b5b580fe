"""Power spectra of epochs."""

import numpy as np
from scipy import fft, signal

from fatigue_lab.dsp.filters import average_reference


def mean_spectrum(
    signals: np.ndarray, sfreq: float, highest: float = 45.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and the Hann periodogram, averaged over epochs and channels."""
    n_times = signals.shape[-1]
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    kept = (freqs > 0) & (freqs <= highest) & (freqs < sfreq / 2)
    taper = signal.windows.hann(n_times, sym=False)
    power = np.zeros(kept.sum())
    for epoch in signals:
        referenced = average_reference(epoch)
        centred = referenced - referenced.mean(axis=-1, keepdims=True)
        power += np.mean(np.abs(fft.rfft(centred * taper)[:, kept]) ** 2, axis=0)
    return freqs[kept], 2 * power / (len(signals) * sfreq * np.sum(taper**2))

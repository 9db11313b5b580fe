"""Blinks in a vertical EOG, and the ocular index made of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, stats

_LOWPASS_HZ, _BASELINE_S = 10, 5
_ABOVE_NOISE = 5
_BLINK_RATE_HZ = 100
SHORTEST_EOG_S = _BASELINE_S


class Blinks(NamedTuple):
    """Peak times and widths at half height, in seconds; and by sample, whether eyes are shut."""

    times: np.ndarray
    durations: np.ndarray
    closed: np.ndarray


def find_blinks(vertical: np.ndarray, sfreq: float) -> Blinks:
    """Find one-sided peaks that stand clear of the noise, in any unit and either polarity."""
    known = np.flatnonzero(np.isfinite(vertical))
    if len(known) < _BASELINE_S * sfreq:
        return Blinks(np.empty(0), np.empty(0), np.zeros(len(vertical), dtype=bool))
    filled = np.interp(np.arange(len(vertical)), known, vertical[known])
    smooth = signal.sosfiltfilt(signal.butter(3, _LOWPASS_HZ, fs=sfreq, output="sos"), filled)
    smooth -= ndimage.median_filter(smooth, int(_BASELINE_S * sfreq) | 1)
    smooth *= np.sign(np.quantile(smooth, 0.998) + np.quantile(smooth, 0.002))
    least = _ABOVE_NOISE * stats.median_abs_deviation(smooth[known], scale="normal")
    span = {"distance": 0.2 * sfreq, "wlen": int(_BASELINE_S * sfreq)}
    peaks = signal.find_peaks(smooth, height=least, prominence=least, **span)[0]
    if not len(peaks):
        return Blinks(np.empty(0), np.empty(0), np.zeros(len(vertical), dtype=bool))
    # Small peaks are glances; the upper quartile is a full blink.
    half = np.quantile(smooth[peaks], 0.75) / 2
    peaks = peaks[smooth[peaks] >= 0.8 * half]
    edges = np.maximum(peaks - span["wlen"], 0), np.minimum(peaks + span["wlen"], len(smooth) - 1)
    widths = signal.peak_widths(
        smooth, peaks, 0.5, (smooth[peaks], *(e.astype(np.intp) for e in edges))
    )[0]
    return Blinks(peaks / sfreq, widths / sfreq, smooth > half)


def ocular_measures(
    blinks: Blinks, sfreq: float, starts: np.ndarray, stops: np.ndarray
) -> np.ndarray:
    """Return each stretch's blinks a minute, their mean duration, and its share of time shut."""
    first, last = np.searchsorted(blinks.times, starts), np.searchsorted(blinks.times, stops)
    durations, shut = (
        np.cumsum([0, *blinks.durations]),
        np.concatenate([[0], np.cumsum(blinks.closed)]),
    )
    a, b = (np.clip((each * sfreq).astype(int), 0, len(blinks.closed)) for each in (starts, stops))
    with np.errstate(invalid="ignore", divide="ignore"):
        rate = 60 * (last - first) / (stops - starts)
        return np.column_stack(
            [
                rate,
                (durations[last] - durations[first]) / (last - first),
                (shut[b] - shut[a]) / (b - a),
            ]
        )


def eye_measures(stretches: Sequence[np.ndarray], sfreq: float) -> np.ndarray:
    """Return `ocular_measures` over stretches of a vertical EOG, or NaN if they are too short.

    The duration is 0 where there is no blink.
    """
    step = max(1, int(sfreq // _BLINK_RATE_HZ))
    joined = np.concatenate([stretch - np.median(stretch) for stretch in stretches])
    thinned = joined[len(joined) % step :].reshape(-1, step).mean(axis=1)
    rate = sfreq / step
    if len(thinned) < SHORTEST_EOG_S * rate or not np.ptp(thinned):
        return np.full(3, np.nan)
    whole = np.zeros(1), np.array([len(thinned) / rate])
    return np.nan_to_num(ocular_measures(find_blinks(thinned, rate), rate, *whole)[0])

"""Beats in an ECG, and the heart's rate and variability."""

from collections.abc import Sequence

import numpy as np
from scipy import signal

# The detector learns its thresholds from the first two seconds, and filters up to 30 Hz.
SHORTEST_ECG_S, SLOWEST_ECG_HZ = 2.5, 64
# Intervals outside 30 to 200 beats a minute come from a beat that was missed or made up.
_INTERVAL_S = (0.3, 2.0)
_QRS_S, _SMALLEST_BEAT = 0.1, 0.4
_BEAT_S, _LEAST_MATCH = 0.6, 0.66


def find_beats(ecg: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the times of the R peaks in seconds, by SleepECG's detector, or none in noise."""
    from sleepecg import detect_heartbeats

    moving = np.flatnonzero(np.diff(ecg))
    if not len(moving) or len(ecg) - moving[0] < SHORTEST_ECG_S * sfreq:
        return np.empty(0)
    centred = ecg - np.median(ecg)
    # The detector times a beat by its highest point, so the R waves must point up.
    if np.quantile(centred, 0.995) < -np.quantile(centred, 0.005):
        centred = -centred
    # If its first second holds no beat, it takes noise for one, and then expects twice the rate.
    early = centred[: round(_INTERVAL_S[1] * sfreq)]
    start = max(int(np.argmax(early >= early.max() / 2)) - round(_BEAT_S * sfreq / 2), 0)
    if len(ecg) - start < SHORTEST_ECG_S * sfreq:
        return np.empty(0)
    beats = start + detect_heartbeats(centred[start:] / np.ptp(centred), sfreq)
    if not len(beats):
        return np.empty(0)
    # In a long interval, it lowers its threshold until it finds something.
    reach = round(_QRS_S * sfreq / 2)
    sizes = np.array([np.ptp(centred[max(at - reach, 0) : at + reach + 1]) for at in beats])
    beats = beats[sizes >= _SMALLEST_BEAT * np.quantile(sizes, 0.75)]
    return beats / sfreq if _look_alike(centred, beats, sfreq) else np.empty(0)


def _look_alike(ecg: np.ndarray, beats: np.ndarray, sfreq: float) -> bool:
    """Tell beats from peaks of noise, by how each matches the others (Orphanidou et al. 2015)."""
    reach = round(_BEAT_S * sfreq / 2)
    inside = beats[(beats >= reach) & (beats < len(ecg) - reach)]
    if len(inside) < 2:
        return False
    shapes = signal.detrend([ecg[at - reach : at + reach] for at in inside])
    matches = [np.corrcoef(shape, shapes.sum(axis=0) - shape)[0, 1] for shape in shapes]
    return bool(np.mean(matches) >= _LEAST_MATCH)


def heart_measures(stretches: Sequence[np.ndarray], sfreq: float) -> np.ndarray:
    """Return beats a minute, and the log of the RMSSD in ms, or NaN where beats are too few.

    The RMSSD is the root mean square of the differences between successive intervals. No interval
    spans two of the unbroken `stretches`.
    """
    intervals, changes = [], []
    for stretch in stretches:
        between = np.diff(find_beats(stretch, sfreq))
        between[(between < _INTERVAL_S[0]) | (between > _INTERVAL_S[1])] = np.nan
        intervals += between[np.isfinite(between)].tolist()
        change = np.diff(between)
        changes += change[np.isfinite(change)].tolist()
    if not changes:
        return np.full(2, np.nan)
    rmssd = np.sqrt(np.mean(np.square(changes)))
    # Beats are timed to a sample, so less variability than that can't be told from none.
    return np.array([60 / np.mean(intervals), np.log(1000 * max(rmssd, 0.5 / sfreq))])

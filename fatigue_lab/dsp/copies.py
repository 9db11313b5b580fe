"""Finding one stretch of signal in two places, whatever its unit, offset or order of channels.

Each window is marked by the signal that follows its largest step. Whatever is predictable in that,
such as the mains or alpha, is taken out. Unrelated marks are then like vectors of noise.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

MARK_SIZE = 34
_ORDER = 6
_SPAN = 1 + _ORDER + MARK_SIZE
_RATE_HZ = 100
# Two vectors of noise of this size correlate so well once in 1e23 pairs.
_SAME = 0.98
# With less than this share left after prediction, only the rounding of a smooth curve is left.
_UNPREDICTABLE = 1e-4
_BATCH = 1024


class Marks(NamedTuple):
    """For each window: a unit vector, or zeros; the sample of its step; and that step's size."""

    vectors: np.ndarray
    places: np.ndarray
    sizes: np.ndarray


def marks_of(windows: np.ndarray, sfreq: float) -> Marks:
    """Take windows of shape (n, n_channels, n_times). Very short ones get no marks."""
    count, n_channels, n_times = windows.shape
    stride = max(min(round(sfreq / _RATE_HZ), n_times * 2 // (3 * _SPAN)), 1)
    room = n_times - _SPAN * stride
    if room < 2 or not count * n_channels:
        return Marks(np.zeros((count, MARK_SIZE)), np.zeros(count, dtype=int), np.zeros(count))
    steps = np.abs(np.diff(windows[:, :, :room])).reshape(count, -1)
    channels, places = np.divmod(steps.argmax(axis=1), room - 1)
    samples = places[:, None] + 2 + stride * np.arange(_SPAN)
    following = windows[np.arange(count)[:, None], channels[:, None], samples]
    return Marks(_unpredictable(np.diff(following)), places, steps.max(axis=1))


def _unpredictable(series: np.ndarray) -> np.ndarray:
    """Return the residuals of each row's own autoregression, with outliers tamed."""
    series = series / np.maximum(np.abs(series).max(axis=1, keepdims=True), 1e-300)
    lagged = sliding_window_view(series, _ORDER + 1, axis=1)
    past, now = lagged[..., :-1], lagged[..., -1:]
    gram = past.mT @ past + 1e-12 * np.eye(_ORDER)
    left = (now - past @ np.linalg.solve(gram, past.mT @ now))[..., 0]
    usual = np.median(np.abs(left), axis=1, keepdims=True)
    tamed = np.tanh(left / np.maximum(2 * usual, _UNPREDICTABLE)) * (usual > _UNPREDICTABLE)
    return tamed / np.maximum(np.linalg.norm(tamed, axis=1, keepdims=True), 1e-300)


def alike(vectors: np.ndarray) -> np.ndarray:
    """Return the pairs of marks that are copies, earlier first, in shape (n_pairs, 2)."""
    vectors, pairs = vectors.astype(np.float32), [np.zeros((0, 2), dtype=int)]
    for start in range(0, len(vectors), _BATCH):
        products = vectors[: start + _BATCH] @ vectors[start : start + _BATCH].T
        earlier, later = np.nonzero(np.abs(products) > _SAME)
        pairs.append(np.column_stack([earlier, start + later])[earlier < start + later])
    return np.concatenate(pairs)

"""Spatial covariances."""

from functools import lru_cache
from typing import Any

import numpy as np

from fatigue_lab.dsp.filters import as_signals, band_signals, zero_phase

# Eigenvalues below this share of the largest are rounding noise. Being relative, the rank
# is the same in volts and microvolts.
RANK_TOLERANCE = 1e-10
_SAMPLES_PER_BATCH = 2**17
_LONGEST, _FEWEST_ROWS_PER_SAMPLE, _NEGLIGIBLE = 1100, 4, 1e-15


def covariances(epochs: Any) -> np.ndarray:
    """Return each epoch's sample covariance.

    Parameters
    ----------
    epochs : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs

    Returns
    -------
    covs : ndarray, shape (n_epochs, n_channels, n_channels)
        Sums of products about each channel's mean, over `n_times`, in the input's unit squared.

    Examples
    --------
    >>> covariances([[[1, -1], [2, -2]]]).tolist()
    [[[1.0, 2.0], [2.0, 4.0]]]
    """
    signals = as_signals(epochs)
    centred = signals - signals.mean(axis=-1, keepdims=True)
    return centred @ centred.swapaxes(-1, -2) / signals.shape[-1]


def band_covariances(
    signals: np.ndarray, sos: np.ndarray, context: int = 0, average: bool = True
) -> np.ndarray:
    """Reference, filter and reduce raw windows."""
    return np.concatenate(
        [covariances(band_signals(batch, sos, context, average)) for batch in _batches(signals)]
    )


def _batches(signals: np.ndarray) -> list[np.ndarray]:
    """Split windows into batches that fit the processor's cache."""
    size = max(1, _SAMPLES_PER_BATCH // signals[0].size)
    return [signals[start : start + size] for start in range(0, len(signals), size)]


def shrink(covs: np.ndarray, n_times: int) -> np.ndarray:
    """Make sample covariances positive definite, by Oracle Approximating Shrinkage.

    Parameters
    ----------
    covs : ndarray, shape (..., n_channels, n_channels)
        Sample covariances, of any rank and unit.
    n_times : int
        The number of samples behind each.

    Returns
    -------
    shrunk : ndarray, shape (..., n_channels, n_channels)

    References
    ----------
    Chen, Wiesel, Eldar and Hero (2010), eq. 23, in its limit for many channels.

    Examples
    --------
    >>> int(np.linalg.matrix_rank(shrink(np.ones((2, 2)), 100)))
    2
    """
    n_channels = covs.shape[-1]
    power = np.trace(covs, axis1=-2, axis2=-1)[..., None, None] / n_channels
    squares = np.mean((covs / power) ** 2, axis=(-2, -1), keepdims=True)
    spread = (n_times + 1) * (squares - 1 / n_channels)
    weight = (squares + 1) / np.maximum(spread, squares + 1)
    return (1 - weight) * covs + weight * power * np.eye(n_channels)


def whitener(cov: np.ndarray) -> np.ndarray:
    """Return W, shape (rank, n_channels), such that W cov W' is the identity."""
    values, vectors = np.linalg.eigh(cov)
    kept = values > RANK_TOLERANCE * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def log_variance(covs: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Return the logarithm of the variance behind spatial filters.

    Parameters
    ----------
    covs : ndarray, shape (n_epochs, n_channels, n_channels)
    filters : ndarray, shape (n_filters, n_channels)
        Filters that give a variance near 1, as CSP's do. Variances under 1e-12 count as that.

    Returns
    -------
    features : ndarray, shape (n_epochs, n_filters)

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), eq. 9.

    Examples
    --------
    >>> log_variance(np.eye(2)[None], np.array([[1.0, 0.0]])).tolist()
    [[0.0]]
    """
    n_epochs, n_channels, _ = covs.shape
    projected = (covs.reshape(-1, n_channels) @ filters.T).reshape(n_epochs, n_channels, -1)
    variance = np.einsum("ecf,fc->ef", projected, filters)
    # CSP filters give a variance near 1 in any unit, so a fixed floor is free of units too.
    return np.log(np.maximum(variance, 1e-12))


@lru_cache(16)
def _factor(sos: bytes, n_times: int, context: int) -> np.ndarray:
    """Return F, such that x F has the sums of products of x once filtered and centred."""
    responses = zero_phase(np.eye(n_times), np.frombuffer(sos).reshape(-1, 6).copy(), context)
    responses = responses - responses.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(responses @ responses.T / responses.shape[1])
    kept = values > _NEGLIGIBLE * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def quick_covariances(
    signals: np.ndarray, sos: np.ndarray, context: int, average: bool
) -> np.ndarray:
    """Return what `band_covariances` does, in less time if the epochs are short and many.

    It multiplies by a factor of the filter in place of filtering. docs/methods.md has the reason.
    """
    n_epochs, n_channels, n_times = signals.shape
    if not len(sos) or n_times > min(_LONGEST, n_epochs * n_channels / _FEWEST_ROWS_PER_SAMPLE):
        return band_covariances(signals, sos, context, average)
    factor = _factor(sos.tobytes(), n_times, context)
    covs = []
    for batch in _batches(signals):
        # The factor rejects an offset less exactly than the filter does.
        shifted = batch - batch[..., :1]
        reduced = (shifted.reshape(-1, n_times) @ factor).reshape(len(batch), n_channels, -1)
        if average:
            reduced -= reduced.mean(axis=1, keepdims=True)
        covs.append(reduced @ reduced.swapaxes(1, 2))
    return np.concatenate(covs)

"""Electrode ranking by backward elimination. docs/methods.md derives the short cut."""

from functools import cache, reduce
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

_DIGITS = 12  # Of the quadrature.


def rank_electrodes(class_means: np.ndarray) -> np.ndarray:
    """Order electrodes from the last to the first dropped by backward elimination.

    Each step drops the electrode whose loss leaves the class means farthest apart, summed
    over pairs of classes. The first k entries are therefore the
    selection of k electrodes, for every k.

    Parameters
    ----------
    class_means : ndarray, shape (n_classes, n_channels, n_channels)
        Positive definite matrices.

    Returns
    -------
    ranking : ndarray of int, shape (n_channels,)

    References
    ----------
    Barachant and Bonnet (2011). Roy, Charbonnier and Bonnet (2014), eq. 3.

    Examples
    --------
    >>> rank_electrodes(np.array([np.eye(3), np.diag([1.0, 9.0, 2.0])])).tolist()
    [1, 2, 0]
    """
    return eliminate(np.asarray(class_means, dtype=float), 1)


def eliminate(class_means: np.ndarray, down_to: int) -> np.ndarray:
    """Return the `down_to` electrodes that are left, then the others from the last dropped."""
    size = class_means.shape[-1]
    pairs = [_ShrinkingPair(a, b) for a, b in combinations(class_means, 2)]
    dropped: list[int] = []
    while size - len(dropped) > down_to:
        distances = reduce(np.add, (pair.distances_without_each() for pair in pairs))
        distances[dropped] = -np.inf
        channel = int(distances.argmax())
        dropped.append(channel)
        for pair in pairs:
            pair.drop(channel)
    left = [channel for channel in range(size) if channel not in dropped]
    return np.array(left + dropped[::-1])


class _ShrinkingPair:
    """The distance between two matrices, as they lose channels.

    Its square is a weighted sum of the log determinants of mixtures of the two. Losing a channel
    multiplies each determinant by a diagonal element of that mixture's inverse, and takes a term
    of rank one off the inverse.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        values, self._vectors, failed = lapack.dsygv(a, b)
        if failed or values[0] <= 0:
            raise ValueError("Electrode ranking needs positive definite class means.")
        logs = np.log(values)
        # Eigenvalues interlace, so the nodes for the full pair suit every smaller one.
        shares, self._weights = _quadrature(int(np.abs(logs).max()) + 1)
        self._scales = 1 / (shares[:, None] * values + shares[::-1, None])
        self._diagonals = self._scales @ self._vectors.T**2
        self._terms = np.empty((len(shares), 0, len(a)))
        self._squares = logs @ logs + self._weights @ np.log(self._diagonals)

    def distances_without_each(self) -> np.ndarray:
        """Channels that are already lost get a value without meaning."""
        return np.sqrt(np.maximum(self._squares, 0))

    def drop(self, channel: int) -> None:
        column = (self._scales * self._vectors[channel]) @ self._vectors.T
        column -= (self._terms[:, None, :, channel] @ self._terms)[:, 0]
        column /= np.sqrt(self._diagonals[:, channel, None])
        self._terms = np.concatenate([self._terms, column[:, None]], axis=1)
        self._diagonals -= column**2
        self._diagonals[:, channel] = 1
        self._squares = self._squares[channel] + self._weights @ np.log(self._diagonals)


@cache
def _quadrature(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Return shares s and weights w such that log²x = sum(w log(sx + 1 - s)) if |log x| <= reach.

    The shares are symmetric, so reversed they are 1 - s without cancellation. The nodes are
    Gauss-Legendre's, through the tanh that maps a strip onto the integrand's analytic domain.
    """
    count = int(np.ceil(_DIGITS * np.log(10) / (2 * np.arcsinh(np.pi / reach))))
    nodes, weights = np.polynomial.legendre.leggauss(count + 1)
    half = reach / 2
    shares = np.sinh(half * (1 + nodes)) / (2 * np.sinh(half) * np.cosh(half * nodes))
    slopes = half / np.tanh(half) / np.cosh(half * nodes) ** 2
    weights = weights * slopes / (shares * shares[::-1])
    end = -weights.sum() / 2
    return np.r_[0, shares, 1], np.r_[end, weights, end]

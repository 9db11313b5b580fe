"""Riemannian geometry: tangent vectors, distances and recentring. See docs/methods.md."""

from collections.abc import Callable

import numpy as np


def matrix_function(
    matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Apply a function to the eigenvalues of symmetric matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def inverse_root(covs: np.ndarray) -> np.ndarray:
    return matrix_function(covs, lambda values: values**-0.5)


def tangent_vectors(covs: np.ndarray, white: np.ndarray) -> np.ndarray:
    """Map covariances to the tangent space at the matrix whose inverse root is `white`."""
    rows, columns = np.triu_indices(len(white))
    logs = matrix_function(white @ covs @ white, np.log)
    return logs[:, rows, columns] * np.where(rows == columns, 1, 2**0.5)


def squared_distances(covs: np.ndarray, whites: np.ndarray) -> np.ndarray:
    """Return each covariance's squared Riemannian distance to each mean, given as inverse roots."""
    return np.column_stack(
        [np.sum(np.log(np.linalg.eigvalsh(w @ covs @ w)) ** 2, axis=1) for w in whites]
    )


class Recentrer:
    """Whitens one session's covariances, as they come, by the log-Euclidean mean of earlier ones.

    The mean stops after `learn` covariances, or never if that is None.
    """

    def __init__(self, learn: int | None) -> None:
        self._learn, self._count = learn, 0
        self._total: np.ndarray | float = 0.0

    def whiteners(self, covs: np.ndarray) -> np.ndarray:
        """Take in covariances, and return the matrix that recentres each one's signals."""
        means = self._means(covs, lambda taken: matrix_function(taken, np.log))
        whites = matrix_function(means, lambda values: np.exp(-values / 2))
        return np.broadcast_to(whites, covs.shape)

    def centre(self, powers: np.ndarray, log: bool) -> np.ndarray:
        """Take in powers, and return each over the geometric mean. They may be logarithms."""
        if log:
            return powers - self._means(powers, np.asarray)
        return powers / np.exp(self._means(powers, np.log))

    def _means(self, values: np.ndarray, log: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        taken = values if self._learn is None else values[: max(self._learn - self._count, 0)]
        if len(taken):
            totals = self._total + np.cumsum(log(taken), axis=0)
            means = (totals.T / (self._count + np.arange(1, len(taken) + 1))).T
            self._total, self._count = totals[-1], self._count + len(taken)
        return means if self._learn is None else np.asarray(self._total) / self._count

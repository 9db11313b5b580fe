"""Riemannian means and electrode ranking. docs/methods.md derives both short cuts."""

from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from fatigue_lab.dsp.covariance import RANK_TOLERANCE

# Newton's method converges quadratically: a step this short leaves an error below 1e-7.
_LAST_STEP = 1e-3
_MAX_STEPS = 100
_SMALL = 25  # Up to this size, the plain QR iteration beats NumPy's divide and conquer.


class RiemannMeans:
    """Riemannian means of many subsets of one set of covariances.

    Each starts from the mean of the whole set, whose eigendecompositions make the first
    Newton step nearly free. The result is converged, so it depends on the subset alone.
    """

    def __init__(self, covs: np.ndarray) -> None:
        self._covs = covs
        start = np.linalg.inv(np.linalg.cholesky(covs.mean(axis=0)))
        self._whole, self._anchor = _converge(covs, start, *_decompose(covs, start))

    def mean(self, subset: np.ndarray | None = None) -> np.ndarray:
        white = self._whole
        if subset is not None and len(subset) < len(self._covs):
            start, logs, vectors = self._anchor
            white, _ = _converge(self._covs[subset], start, logs[subset], vectors[subset])
        root = np.linalg.inv(white)
        return root @ root.T


def riemann_mean(covs: np.ndarray) -> np.ndarray:
    """Return the affine-invariant mean of positive definite matrices, shape (n, c, c)."""
    return RiemannMeans(positive_definite(np.asarray(covs, dtype=float))).mean()


def positive_definite(covs: np.ndarray) -> np.ndarray:
    """Load the diagonal of singular covariances by a millionth of their own power."""
    values = np.linalg.eigvalsh(covs)
    if np.all(values[:, 0] > RANK_TOLERANCE * values[:, -1]):
        return covs
    return covs + 1e-6 * values.mean(axis=1)[:, None, None] * np.eye(covs.shape[-1])


def _decompose(covs: np.ndarray, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    whitened = white @ covs @ white.T
    if len(white) <= _SMALL:
        values, vectors, _ = map(np.array, zip(*map(lapack.dsyev, whitened), strict=True))
    else:
        values, vectors = np.linalg.eigh(whitened)
    return np.log(np.maximum(values, 1e-16 * values[:, -1:])), vectors


def _converge(
    covs: np.ndarray, white: np.ndarray, logs: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the mean's whitener, and the last point at which `covs` were decomposed."""
    damping, previous = 1.0, np.inf
    for _ in range(_MAX_STEPS):
        anchor = white, logs, vectors
        step = _newton_step(logs, vectors)
        length = float(np.linalg.norm(step))
        damping = damping / 2 if length >= previous else min(1.0, damping * 1.5)
        values, axes = np.linalg.eigh(step * (1.0 if length < _LAST_STEP else damping))
        white = (axes * np.exp(-values / 2)) @ axes.T @ white
        if length < _LAST_STEP:
            break
        previous = length
        logs, vectors = _decompose(covs, white)
    return white, anchor


def _newton_step(logs: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve Hessian(step) = mean logarithm by conjugate gradients, in whitened coordinates."""
    n_covs, size = logs.shape
    rows = np.ascontiguousarray(vectors.swapaxes(1, 2))
    stacked = rows.reshape(-1, size)
    gradient = (stacked.T * logs.ravel()) @ stacked / n_covs
    error = float(np.vdot(gradient, gradient))
    enough = max(1e-4 * error * min(error, 1.0), 1e-10 * error, 1e-17)

    # The gradient fixes where the mean is. The Hessian only speeds the way, so single
    # precision will do.
    logs, vectors, rows, residual = (a.astype(np.float32) for a in (logs, vectors, rows, gradient))
    stacked = rows.reshape(-1, size)
    half_gap = np.abs(logs[:, :, None] - logs[:, None, :]) / 2 + 1e-12
    curvature = half_gap / np.tanh(half_gap)
    step, direction = np.zeros_like(gradient), residual
    for _ in range(50):
        if error <= enough:
            break
        rotated = (stacked @ direction).reshape(rows.shape) @ vectors
        rotated *= curvature
        image = stacked.T @ (rotated @ rows).reshape(-1, size) / n_covs
        rate = error / float(np.vdot(direction, image))
        step += rate * direction
        residual = residual - rate * image
        error, previous = float(np.vdot(residual, residual)), error
        direction = residual + error / previous * direction
    return step


def rank_electrodes(class_means: np.ndarray) -> np.ndarray:
    """Order electrodes from the last to the first dropped by backward elimination.

    Each step drops the electrode whose loss leaves the class means farthest apart, summed
    over pairs of classes (Barachant and Bonnet 2011). The first k entries are therefore the
    selection of k electrodes, for every k.

    Parameters
    ----------
    class_means : ndarray, shape (n_classes, n_channels, n_channels)
        Positive definite matrices.
    """
    return eliminate(np.asarray(class_means, dtype=float), 1)


def eliminate(class_means: np.ndarray, down_to: int) -> np.ndarray:
    """Return the `down_to` electrodes that are left, then the others from the last dropped."""
    kept, dropped = list(range(class_means.shape[-1])), []
    while len(kept) > down_to:
        part = class_means.take(kept, axis=1).take(kept, axis=2)
        left = sum(_distances_without_each(a, b) for a, b in combinations(part, 2))
        dropped.append(kept.pop(int(np.argmax(left))))
    return np.array(kept + dropped[::-1])


# Trapezoid nodes in log t. The integrand is analytic within pi of the real axis, so the
# error is near exp(-2 pi^2 / spacing); the range covers eigenvalues from 1e-8 to 1e8. The
# integrand is even in log t, so nodes on one side, set off by half a step, are enough.
_SPACING = 0.75
_NODES = np.exp((np.arange(60) + 0.5) * _SPACING)


def _distances_without_each(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the distance between `a` and `b` with each channel deleted in turn."""
    values, vectors, failed = lapack.dsygv(a, b)
    if failed or values[0] <= 0:
        raise ValueError("Electrode ranking needs positive definite class means.")
    weights = vectors**2
    inverse_weights = weights / values
    rising = weights @ ((1 + _NODES) / (1 + values[:, None] * _NODES))
    falling = inverse_weights @ ((1 + _NODES) / (1 + _NODES / values[:, None]))
    totals = weights.sum(axis=1) * inverse_weights.sum(axis=1)
    change = 2 * _SPACING * np.log(rising * falling / totals[:, None]).sum(axis=1)
    return np.sqrt(np.maximum(np.sum(np.log(values) ** 2) + change, 0))

"""Riemannian means, by Newton's method. See docs/methods.md."""

import numpy as np
from scipy.linalg import lapack

from fatigue_lab.dsp.covariance import RANK_TOLERANCE
from fatigue_lab.dsp.riemann import matrix_function

# Newton's method converges quadratically: a step this short leaves an error near 1e-7, which is
# therefore as closely as a step needs solving. Both are norms over 32 by 32 entries. Larger
# matrices get the same accuracy in each entry.
_LAST_STEP, _ERROR, _USUAL_SIZE = 2.5e-3, 1e-7, 32
_MAX_STEPS = 100
_NEAR = 0.05  # Leaving out a tenth of the epochs moves a mean by several times this.
_SMALL = 25  # Up to this size, the plain QR iteration beats NumPy's divide and conquer.


class RiemannMeans:
    """Riemannian means of many subsets of one set of covariances.

    Each starts near the mean of the whole set, where eigendecompositions are at hand, so the first
    Newton step is nearly free. A `mean` is converged, so it depends on the subset alone.
    """

    def __init__(self, covs: np.ndarray) -> None:
        self._covs = covs
        start = np.linalg.inv(np.linalg.cholesky(covs.mean(axis=0)))
        self._anchor = _converge(covs, start, *_decompose(covs, start), _NEAR)[1]

    def mean(self, subset: np.ndarray | None = None) -> np.ndarray:
        (start, logs, vectors), own = self._anchor, slice(None) if subset is None else subset
        root = np.linalg.inv(_converge(self._covs[own], start, logs[own], vectors[own])[0])
        return root @ root.T


def riemann_mean(covs: np.ndarray) -> np.ndarray:
    """Return the affine-invariant mean of covariances.

    Parameters
    ----------
    covs : ndarray, shape (n_epochs, n_channels, n_channels)
        If any is singular, all get a millionth of their own power added to the diagonal.

    Returns
    -------
    mean : ndarray, shape (n_channels, n_channels)

    References
    ----------
    Barachant and Bonnet (2011), who select electrodes by it.

    Examples
    --------
    >>> riemann_mean(np.array([np.eye(2), 4 * np.eye(2)])).diagonal().round(6).tolist()
    [2.0, 2.0]
    """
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
    covs: np.ndarray,
    white: np.ndarray,
    logs: np.ndarray,
    vectors: np.ndarray,
    enough: float = _LAST_STEP,
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Return the mean's whitener, and the last point at which `covs` were decomposed."""
    damping, previous, scale = 1.0, np.inf, max(len(white) / _USUAL_SIZE, 1)
    # A step's error is its length times its largest eigenvalue, about length**2 / size**0.5.
    enough *= scale**0.75
    for _ in range(_MAX_STEPS):
        # The mean's scale is known at once, and a change of scale needs no new decomposition.
        white, logs = white * np.exp(-logs.mean() / 2), logs - logs.mean()
        anchor = white, logs, vectors
        step = _newton_step(logs, vectors, scale * _ERROR)
        length = float(np.linalg.norm(step))
        damping = damping / 2 if length >= previous else min(1.0, damping * 1.5)
        last = length < enough
        taken = step if last else damping * step
        white = matrix_function(taken, lambda values: np.exp(-values / 2)) @ white
        if last:
            break
        previous = length
        logs, vectors = _decompose(covs, white)
    return white, anchor


def _newton_step(logs: np.ndarray, vectors: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve Hessian(step) = mean logarithm by conjugate gradients, in whitened coordinates."""
    n_covs, size = logs.shape
    rows = np.ascontiguousarray(vectors.swapaxes(1, 2))
    stacked = rows.reshape(-1, size)
    gradient = (stacked.T * logs.ravel()) @ stacked / n_covs
    error = float(np.vdot(gradient, gradient))
    enough = max(1e-4 * error * min(error, 1.0), tolerance**2)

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

"""Riemannian means, by Newton's method. See docs/methods.md."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, lapack

from fatigue_lab.dsp.covariance import RANK_TOLERANCE
from fatigue_lab.dsp.riemann import matrix_function

# Newton's method converges quadratically: a step this short leaves an error near 1e-7, which is
# therefore as closely as a step needs solving. Both are norms over 32 by 32 entries. Larger
# matrices get the same accuracy in each entry.
_LAST_STEP, _ERROR, _USUAL_SIZE = 2.5e-3, 1e-7, 32
_MAX_STEPS = 100
_NEAR = 0.2  # Leaving out a tenth of the epochs moves a mean about this far anyway.
_SMALL = 25  # Up to this size, the plain QR iteration beats NumPy's divide and conquer.


class RiemannMeans:
    """Riemannian means of many subsets of one set of covariances.

    Each starts near the mean of the whole set, where eigendecompositions are at hand, so the first
    Newton step is nearly free. A `mean` is converged, so it depends on the subset alone.
    """

    def __init__(self, covs: np.ndarray) -> None:
        self._covs = covs
        _, self._anchor = _converge(covs, _first_guess(covs), _NEAR)
        self.nbytes = covs.nbytes + sum(array.nbytes for array in self._anchor)

    def mean(self, subset: np.ndarray | None = None) -> np.ndarray:
        covs, start = self._covs, self._anchor
        if subset is not None:
            weights = np.bincount(subset, minlength=len(covs)) / len(subset)
            covs, start = covs[subset], start._replace(weights=weights)
        white, _ = _converge(covs, start, _LAST_STEP)
        root = np.linalg.inv(white)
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


class _Point(NamedTuple):
    """A guess at the mean, given by its whitener, and the covariances as they look from there.

    Their `logs` fix where the mean is. The Hessian only speeds the way, so its parts have single
    precision. `rows` are the eigenvectors again, since small products are slow with a transpose.
    """

    white: np.ndarray
    weights: np.ndarray
    logs: np.ndarray
    vectors: np.ndarray
    rows: np.ndarray
    curvature: np.ndarray

    def average(self, matrices: np.ndarray) -> np.ndarray:
        flat = matrices.reshape(len(matrices), -1)
        return (self.weights.astype(flat.dtype) @ flat).reshape(self.white.shape)

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        rotated = self.rows @ direction @ self.vectors
        rotated *= self.curvature
        return self.average(self.vectors @ rotated @ self.rows)


def _point(covs: np.ndarray, white: np.ndarray) -> _Point:
    whitened = white @ covs @ white.T.copy()
    if len(white) <= _SMALL:
        values, vectors, _ = map(np.array, zip(*map(lapack.dsyev, whitened), strict=True))
    else:
        values, vectors = np.linalg.eigh(whitened)
    logs = np.log(np.maximum(values, 1e-16 * values[:, -1:]))
    rows = vectors.swapaxes(1, 2).copy()
    halves = (logs / 2).astype(np.float32)
    half_gaps = np.abs(halves[:, :, None] - halves[:, None, :]) + 1e-12
    return _Point(
        white,
        weights=np.full(len(covs), 1 / len(covs)),
        logs=(vectors * logs[:, None]) @ rows,
        vectors=vectors.astype(np.float32),
        rows=rows.astype(np.float32),
        curvature=half_gaps / np.tanh(half_gaps),
    )


def _first_guess(covs: np.ndarray) -> _Point:
    """Start halfway between the arithmetic and the harmonic mean, whose main errors cancel."""
    root = np.linalg.cholesky(covs.mean(axis=0))
    ratio = root.T @ np.linalg.inv(covs).mean(axis=0) @ root
    # The harmonic mean is the smaller one, so only rounding gives an eigenvalue under 1.
    halfway = matrix_function(ratio, lambda values: np.maximum(values, 1) ** 0.25)
    return _point(covs, halfway @ np.linalg.inv(root))


def _converge(covs: np.ndarray, point: _Point, enough: float) -> tuple[np.ndarray, _Point]:
    """Go on until a step is short `enough`. Return the whitener after it, and the point before."""
    size = len(point.white)
    damping, previous, scale = 1.0, np.inf, max(size / _USUAL_SIZE, 1)
    # A step's error is its length times its largest eigenvalue, about length**2 / size**0.5.
    enough *= scale**0.75
    for _ in range(_MAX_STEPS):
        gradient = point.average(point.logs)
        # The mean's scale is known at once, so it is no part of the step.
        level = np.trace(gradient) / size
        white = point.white * np.exp(-level / 2)
        step = _newton_step(point, gradient - level * np.eye(size), scale * _ERROR)
        length = float(np.linalg.norm(step))
        if length < enough:
            return expm(-step / 2) @ white, point
        damping = damping / 2 if length >= previous else min(1.0, damping * 1.5)
        point, previous = _point(covs, expm(-damping * step / 2) @ white), length
    return point.white, point


def _newton_step(point: _Point, gradient: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve Hessian(step) = gradient by conjugate gradients."""
    error = float(np.vdot(gradient, gradient))
    enough = max(1e-4 * error * min(error, 1.0), tolerance**2)
    step = np.zeros_like(gradient)
    if error <= enough:
        return step
    direction = residual = gradient.astype(np.float32)
    for _ in range(50):
        image = point.hessian(direction)
        rate = error / float(np.vdot(direction, image))
        step += rate * direction
        residual = residual - rate * image
        error, previous = float(np.vdot(residual, residual)), error
        direction = residual + error / previous * direction
        if error * error / previous <= enough:
            break
    # Rates vary little, so the last iteration reuses one and needs no product with the Hessian.
    return step + rate * direction

"""The shapes of slow drift, and what is left of a series without them."""

import numpy as np

# A cap that settles has done most of it in this share of a session.
_SETTLING = 0.15


def trends(times: np.ndarray) -> dict[str, np.ndarray]:
    """Return the curves that a clock can follow, over times that are scaled to run from 0 to 1."""
    scaled = (times - times.min()) / (np.ptp(times) or 1)
    return {
        "line": scaled,
        "bend": (scaled - 0.5) ** 2,
        "settling": np.exp(-scaled / _SETTLING),
        "wave": (scaled - 0.5) ** 3,
    }


def span_of(curves: list[np.ndarray]) -> np.ndarray:
    """Return orthonormal columns that span the curves, each of shape (n,) or (n, k)."""
    vectors, sizes, _ = np.linalg.svd(np.column_stack(curves).astype(float), full_matrices=False)
    return vectors[:, sizes > 1e-6 * sizes[0]]


def residual(series: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Return what least squares on the `span` leaves of a series, whose first axis is time."""
    return series - span @ (span.T @ series)

"""What chance can reach, and how sure a mean over subjects is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

ALPHA = 0.05
# Folds train on one another's test epochs, which can double the variance of their mean. So do the
# subjects under `cv=subject`.
WIDENING = 2**0.5
# Scores that happen to agree are not surer than this.
_LEAST_SD = 0.01


def chance_of(n_classes: int) -> float:
    """Return what guessing scores. A regressor has one class, and a correlation of 0."""
    return 1 / n_classes if n_classes > 1 else 0.0


def mean_p(gains: Sequence[float] | np.ndarray, widening: float = 1.0) -> float:
    """Return the one-sided p of Student's t, that the subjects' mean gain is above 0."""
    if len(gains) < 2:
        return 1.0
    error = widening * max(float(np.std(gains, ddof=1)), _LEAST_SD) / len(gains) ** 0.5
    return float(stats.t.sf(np.mean(gains) / error, len(gains) - 1))


def chance_bound(class_counts: Sequence[int] | np.ndarray, *, alpha: float = 0.05) -> float:
    """Return the balanced accuracy that guessing exceeds with probability at most `alpha`.

    This is the binomial quantile for independent epochs. Unequal classes count as the
    balanced sample that has the same variance. Epochs of one block are not independent, and drift
    carries cross-validated scores past this bound far more often than `alpha`.

    Parameters
    ----------
    class_counts : sequence of int
        The number of test epochs in each class.
    alpha : float, default=0.05

    Returns
    -------
    bound : float

    Examples
    --------
    >>> chance_bound([80, 80])
    0.5625
    """
    counts = np.asarray(class_counts, dtype=float)
    n_epochs = int(len(counts) ** 2 / np.sum(1 / counts) + 1e-9)
    return float(stats.binom.ppf(1 - alpha, n_epochs, 1 / len(counts)) / n_epochs)


@dataclass(frozen=True)
class Summary:
    """The mean, SD and 95% t interval of scores; a single score has only a mean."""

    mean: float
    sd: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None


def summarise(
    scores: Sequence[float] | np.ndarray,
    lowest: float = 0.0,
    highest: float = 1.0,
    widening: float = 1.0,
) -> Summary:
    mean, count = float(np.mean(scores)), len(scores)
    if count < 2:
        return Summary(mean)
    sd = float(np.std(scores, ddof=1))
    half = widening * float(stats.t.ppf(0.975, count - 1)) * sd / count**0.5
    return Summary(mean, sd, max(lowest, mean - half), min(highest, mean + half))


def one_block_per_class(labels: np.ndarray, times: np.ndarray) -> bool:
    """Tell whether no class ever returns after another has begun."""
    ordered = labels[np.argsort(times, kind="stable")]
    return np.count_nonzero(ordered[1:] != ordered[:-1]) + 1 == len(np.unique(labels))


def correlation_bound(count: int, alpha: float = 0.05) -> float:
    """Return the correlation that `count` independent guesses exceed with probability `alpha`."""
    t = float(stats.t.ppf(1 - alpha, max(count - 2, 1)))
    return t / (t**2 + max(count - 2, 1)) ** 0.5

"""Scores of one fold. They equal scikit-learn's, whose input checks cost more than a fit."""

import numpy as np

METRICS = ("accuracy", "balanced_accuracy", "roc_auc")
# In both, the second is the one that ranks configurations.
REGRESSION_METRICS = ("rmse", "correlation", "r2")


def confusion(codes: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Count epochs by true class (rows) and predicted class (columns)."""
    n_classes = scores.shape[1]
    cells = np.bincount(codes * n_classes + scores.argmax(axis=1), minlength=n_classes**2)
    return cells.reshape(n_classes, n_classes)


def fold_metrics(codes: np.ndarray, scores: np.ndarray) -> tuple[float, float, float]:
    """Return `METRICS` from log-probabilities known up to a constant per epoch.

    ROC AUC is the mean over classes, each against the rest. It ranks log-odds, since
    probabilities round to ties at 0 and 1.
    """
    counts = confusion(codes, scores)
    right, n_classes = np.diag(counts), len(counts)
    areas = []
    for code in range(1 if n_classes == 2 else 0, n_classes):
        others = np.logaddexp.reduce(scores[:, np.arange(n_classes) != code], axis=1)
        odds = scores[:, code] - others
        own, rest = odds[codes == code], np.sort(odds[codes != code])
        beaten = np.searchsorted(rest, own, "left") + np.searchsorted(rest, own, "right")
        areas.append(beaten.sum() / (2 * len(own) * len(rest)))
    balanced = (right / counts.sum(axis=1)).mean()
    return float(right.sum() / len(codes)), float(balanced), float(sum(areas) / len(areas))


def regression_metrics(values: np.ndarray, predicted: np.ndarray) -> tuple[float, float, float]:
    """Return `REGRESSION_METRICS`. Where the values don't vary, the last two are 0."""
    error = float(np.mean((values - predicted) ** 2))
    if not np.ptp(values):
        return error**0.5, 0.0, 0.0
    r = float(np.corrcoef(values, predicted)[0, 1]) if np.ptp(predicted) else 0.0
    return error**0.5, r, 1 - error / float(values.var())

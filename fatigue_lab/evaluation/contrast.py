"""Whether classes lie farther apart than the blocks of one class do.

Epochs of a block share its drift, so they are not independent evidence. Each block counts once.
"""

import numpy as np
from scipy import stats
from sklearn.linear_model import RidgeClassifier

from fatigue_lab.models.classifiers import fit_decision
from fatigue_lab.models.stages import Fit


def block_positions(fit: Fit, codes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return how far each block lies towards each class, shape (n_blocks, n_classes).

    The origin is the middle of the training classes, and the unit the spread within blocks, so
    that positions from different folds can be compared.
    """
    decision, train = fit.decision, fit.train
    if decision.kind != "linear":
        # Forests and kernels level off, which would make unlike blocks look alike.
        line = RidgeClassifier(alpha=fit.features.shape[1])
        decision = fit_decision(line, fit.features[train], codes[train])
    scores = decision.scores(fit.features)
    scores = scores - scores.mean(axis=1, keepdims=True)
    means = _means_by(blocks, scores)
    spread = np.maximum((scores - means[blocks]).std(axis=0), 1e-12)
    return (means - _means_by(codes[train], scores[train]).mean(axis=0)) / spread


def block_t(positions: np.ndarray, labels: np.ndarray) -> float:
    """Return Student's t of each class's blocks against the others', averaged over classes."""
    counts = np.bincount(labels)
    n_classes, means = len(counts), _means_by(labels, positions)
    contrasts = (n_classes * np.eye(n_classes) - 1) / (n_classes - 1)
    variance = np.sum((positions - means[labels]) ** 2, axis=0) / (len(labels) - n_classes)
    errors = np.sqrt(variance * (contrasts**2 @ (1 / counts)))
    return float(np.mean(np.sum(contrasts * means, axis=0) / np.maximum(errors, 1e-12)))


def block_p(t: float, labels: np.ndarray) -> float:
    """Return the one-sided p-value of `block_t`."""
    return float(stats.t.sf(t, len(labels) - labels.max() - 1))


def _means_by(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.array([rows[groups == each].mean(axis=0) for each in range(groups.max() + 1)])

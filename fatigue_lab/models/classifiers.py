"""Fit a scikit-learn classifier and keep only its numbers, so that no model needs pickle."""

from copy import copy
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import RegressorMixin

from fatigue_lab.errors import InputError
from fatigue_lab.models.decision import Decision


def fit_decision(classifier: Any, features: np.ndarray, codes: np.ndarray) -> Decision:
    """Fit a copy of `classifier` on standardised features; `codes` number classes from 0.

    For a regressor, `codes` are the values to predict.
    """
    mean, scale = features.mean(axis=0), features.std(axis=0)
    scale[scale == 0] = 1
    scaled = (features - mean) / scale
    scaling = {"mean": mean, "scale": scale}

    if isinstance(classifier, RegressorMixin):
        return _fit_regressor(copy(classifier), scaled, codes, mean, scale)
    if getattr(classifier, "kernel", None) == "rbf" and hasattr(classifier, "break_ties"):
        arrays, margins = _fit_rbf(classifier, scaled, codes)
        slope = _slope(margins, codes)
        arrays["weights"] *= slope
        arrays["intercepts"] *= slope
        return Decision("rbf", scaling | arrays)

    fitted = _machines(classifier, scaled, codes)
    if all(hasattr(machine, "coef_") for machine in fitted):
        weights = _per_class(np.vstack([machine.coef_ for machine in fitted]))
        intercepts = _per_class(np.hstack([machine.intercept_ for machine in fitted]))
        if not hasattr(fitted[0], "predict_proba") or len(fitted) > 1:
            slope = _slope(scaled @ weights.T + intercepts, codes)
            weights, intercepts = slope * weights, slope * intercepts
        weights = weights / scale
        return Decision("linear", {"weights": weights, "intercepts": intercepts - weights @ mean})

    name = type(classifier).__name__
    if name in ("RandomForestClassifier", "ExtraTreesClassifier"):
        return Decision("forest", scaling | _forest_arrays(fitted[0].estimators_))
    raise InputError(
        f"classifier: this {name} can't be saved without pickle. Use a linear classifier, an "
        "SVC with an rbf or linear kernel, a random forest or extra trees."
    )


def _fit_regressor(
    regressor: Any, scaled: np.ndarray, values: np.ndarray, mean: np.ndarray, scale: np.ndarray
) -> Decision:
    if not hasattr(regressor.fit(scaled, values), "coef_"):
        raise InputError(
            f"classifier: this {type(regressor).__name__} can't be saved without pickle. Use a "
            "linear regressor."
        )
    weights = np.reshape(regressor.coef_, (1, -1)) / scale
    return Decision(
        "linear",
        {"weights": weights, "intercepts": np.ravel(regressor.intercept_) - weights @ mean},
    )


def nearest_mean_decision(n_bands: int, n_classes: int) -> Decision:
    """Score each class by minus its squared distances, summed over bands."""
    return Decision(
        "linear",
        {"weights": -np.tile(np.eye(n_classes), n_bands), "intercepts": np.zeros(n_classes)},
    )


def _machines(classifier: Any, scaled: np.ndarray, codes: np.ndarray) -> list[Any]:
    """Fit one estimator or, for an SVC on many classes, one per class against the rest."""
    n_classes = codes.max() + 1
    if hasattr(classifier, "break_ties") and n_classes > 2:
        return [copy(classifier).fit(scaled, codes == code) for code in range(n_classes)]
    return [copy(classifier).fit(scaled, codes)]


def _per_class(rows: np.ndarray) -> np.ndarray:
    """Give a two-class decision a row for each class, the first being zero."""
    return np.concatenate([np.zeros_like(rows), rows]) if len(rows) == 1 else rows


def _fit_rbf(
    classifier: Any, scaled: np.ndarray, codes: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    classifier = copy(classifier)
    if classifier.gamma in ("scale", "auto"):  # The two agree on standardised features.
        classifier.gamma = 1 / scaled.shape[1]
    machines = _machines(classifier, scaled, codes)
    weights = np.zeros((len(machines), len(scaled)))
    for row, machine in zip(weights, machines, strict=True):
        row[machine.support_] = machine.dual_coef_[0]
    used = weights.any(axis=0)
    arrays = {
        "gamma": np.array(float(classifier.gamma)),
        "support": scaled[used],
        "weights": _per_class(weights[:, used]),
        "intercepts": _per_class(np.hstack([machine.intercept_ for machine in machines])),
    }
    unscaled = {"mean": np.zeros(1), "scale": np.ones(1)}
    return arrays, Decision("rbf", unscaled | arrays).scores(scaled)


def _slope(margins: np.ndarray, codes: np.ndarray) -> float:
    """Find the factor that turns margins into log-odds, against Platt's smoothed targets.

    There is no offset, so the most probable class is always the one that the margins pick.
    """
    counts = np.bincount(codes)[codes]
    targets = np.ones_like(margins) / (counts[:, None] + margins.shape[1])
    targets[np.arange(len(codes)), codes] *= counts + 1
    observed, slope = np.sum(targets * margins), 0.0
    for _ in range(50):
        weighted = softmax(slope * margins, axis=1) * margins
        expected = weighted.sum(axis=1)
        curvature = np.sum(weighted * margins) - expected @ expected
        step = (observed - expected.sum()) / max(curvature, 1e-12)
        slope += step
        if abs(step) < 1e-4 * abs(slope) + 1e-12:
            break
    return max(float(slope), 1e-6)


def _forest_arrays(estimators: list[Any]) -> dict[str, np.ndarray]:
    trees = [estimator.tree_ for estimator in estimators]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(tree, name) for tree in trees])

    leaf, offset = joined("children_left") < 0, np.repeat(roots, sizes)
    itself, shares = np.arange(len(leaf)), joined("value")[:, 0]
    return {
        "roots": roots,
        "left": np.where(leaf, itself, joined("children_left") + offset),
        "right": np.where(leaf, itself, joined("children_right") + offset),
        "feature": np.where(leaf, 0, joined("feature")),
        "threshold": joined("threshold"),
        "shares": shares / shares.sum(axis=1, keepdims=True),
    }

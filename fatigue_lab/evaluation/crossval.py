"""Cross-validation on shared stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_lab.evaluation.scoring import confusion, fold_metrics, regression_metrics
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.models.recipe import Recipe
from fatigue_lab.models.stages import Stages


@dataclass(frozen=True)
class CrossValidation:
    """`metrics` has a row per fold and a column per name in `METRICS`; `confusion` is summed.

    For a regressor, `predictions` has a row of true and one of predicted values. `overall` pools
    those, since one fold may hold a single value; for classes it is the mean of the folds.
    """

    metrics: np.ndarray
    confusion: np.ndarray
    predictions: np.ndarray

    @property
    def overall(self) -> np.ndarray:
        if self.predictions.size:
            return np.array(regression_metrics(*self.predictions))
        return self.metrics.mean(axis=0)


def cross_validate(
    stages: Stages, recipes: Sequence[Recipe], splits: Sequence[Split]
) -> CrossValidation:
    """Fit each fold's recipe on its training epochs and score it on its test epochs."""
    metrics, counts, pairs = [], [], []
    for recipe, (train, test) in zip(recipes, splits, strict=True):
        fit = stages.fit(recipe, train)
        scores = fit.decision.scores(fit.features[test])
        if recipe.regresses:
            pairs.append(np.array([stages.values[test], scores[:, 0]]))
            metrics.append(regression_metrics(*pairs[-1]))
        else:
            metrics.append(fold_metrics(stages.codes[test], scores))
            counts.append(confusion(stages.codes[test], scores))
    if pairs:
        return CrossValidation(np.array(metrics), np.empty(0), np.hstack(pairs))
    return CrossValidation(np.array(metrics), np.sum(counts, axis=0), np.empty(0))

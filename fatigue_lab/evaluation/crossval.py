"""Cross-validation on shared stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fatigue_lab.evaluation.scoring import confusion, fold_metrics
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.models.recipe import Recipe
from fatigue_lab.models.stages import Stages


@dataclass(frozen=True)
class CrossValidation:
    """`metrics` has a row per fold and a column per name in `METRICS`; `confusion` is summed."""

    metrics: np.ndarray
    confusion: np.ndarray


def cross_validate(
    stages: Stages, recipes: Sequence[Recipe], splits: Sequence[Split]
) -> CrossValidation:
    """Fit each fold's recipe on its training epochs and score it on its test epochs."""
    metrics, counts = [], []
    for recipe, (train, test) in zip(recipes, splits, strict=True):
        fit = stages.fit(recipe, train)
        scores = fit.decision.scores(fit.features[test])
        metrics.append(fold_metrics(stages.codes[test], scores))
        counts.append(confusion(stages.codes[test], scores))
    return CrossValidation(np.array(metrics), np.sum(counts, axis=0))

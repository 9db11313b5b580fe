"""Choosing among recipes without the data that will score the choice."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.splitters import Protocol, Split
from fatigue_lab.models.recipe import Recipe
from fatigue_lab.models.stages import Stages

INNER_FOLDS = 5


def inner_splits(
    protocol: Protocol,
    train: np.ndarray,
    labels: np.ndarray,
    times: np.ndarray,
    window_s: float,
    people: np.ndarray | None = None,
) -> list[Split]:
    """Split training epochs again, by the outer protocol's own rule and gap."""
    inner = replace(protocol, folds=min(INNER_FOLDS, protocol.folds), repeats=1, by=None)
    if protocol.kind in ("block", "session"):  # Too few may be left to hold out whole ones again.
        inner = replace(inner, kind="purged", folds=INNER_FOLDS)
    columns = {} if people is None else {"subject": people[train]}
    return [
        (train[a], train[b]) for a, b in inner.split(labels[train], times[train], window_s, columns)
    ]


def choose(stages: Stages, recipes: Sequence[Recipe], splits: Sequence[Split]) -> int:
    """Return the recipe with the best balanced accuracy; ROC AUC, then order, break ties."""
    scores = [cross_validate(stages, [recipe] * len(splits), splits).overall for recipe in recipes]
    return max(range(len(scores)), key=lambda i: tuple(scores[i][1:].round(9)))


def scores_of_others_choice(table: np.ndarray) -> np.ndarray:
    """Score each subject with the configuration that is best on the other subjects.

    `table` has shape (n_configurations, n_subjects). Configurations that tie share the choice.
    """
    others = table.sum(axis=1, keepdims=True) - table
    chosen = others >= others.max(axis=0) - 1e-9
    return np.sum(table * chosen, axis=0) / chosen.sum(axis=0)

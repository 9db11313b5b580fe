"""What a sweep's winner can be expected to score, from data that took no part in the choice."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from fatigue_lab.config.search import INDEX_CORRELATIONS
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import CVResult, Estimate
from fatigue_lab.evaluation.planning import Configuration, tuned_per_subject
from fatigue_lab.evaluation.scoring import metric_bounds, metric_sign
from fatigue_lab.search.objective import Objective

_DRAWS = 2000


def bootstrap_choice(table: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Return each subject's held-out score, and a 95% interval for their mean.

    `table` has shape (n_configurations, n_subjects). Each draw of subjects picks its best
    configuration, which is scored on those not drawn (Tsamardinos, Greasidou and Borboudakis 2018).
    """
    count = table.shape[1]
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS)
    drawn = drawn[(drawn == 0).any(axis=1)]
    scores = np.concatenate([_of_the_best(each, table) for each in np.array_split(drawn, 10)])
    unseen = drawn == 0
    by_subject = np.sum(scores * unseen, axis=0) / unseen.sum(axis=0)
    low, high = np.quantile(np.sum(scores * unseen, axis=1) / unseen.sum(axis=1), (0.025, 0.975))
    # A bootstrap of few subjects is too narrow, so the interval is at least Student's.
    spread = np.sqrt(np.mean(scores.var(axis=1, ddof=1)))
    half = stats.t.ppf(0.975, count - 1) * spread / count**0.5
    mean = by_subject.mean()
    return by_subject, (float(min(low, mean - half)), float(max(high, mean + half)))


def _of_the_best(drawn: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return every subject's score under each draw's choice. Ties share the choice."""
    totals = drawn @ table.T
    chosen = totals >= totals.max(axis=1, keepdims=True) - 1e-9
    return chosen @ table / chosen.sum(axis=1, keepdims=True)


def score_range(metric: str) -> dict[str, Any]:
    """Return an `Estimate`'s limits."""
    of_the_index = dict.fromkeys(INDEX_CORRELATIONS, (-1.0, 1.0)) | {"state_auc": (0.0, 1.0)}
    lowest, highest = of_the_index.get(metric) or metric_bounds(metric)
    return {"lowest": lowest, "highest": highest}


def from_other_subjects(ranked: Sequence[CVResult], metric: str) -> Estimate:
    """Valid when no score had a say in which configurations were tried."""
    subjects = list(ranked[0].scores(metric))
    if len(subjects) < 2:
        return Estimate(f"fewer than two subjects have a {metric}")
    tables = (each.scores(metric) for each in ranked)
    rows = [[table[s] for s in subjects] for table in tables if table.keys() >= set(subjects)]
    sign = metric_sign(metric)
    scores, bounds = bootstrap_choice(sign * np.array(rows))
    low, high = sorted(sign * bound for bound in bounds)
    method = "the best configuration on random draws of subjects is scored on the other subjects"
    by_subject = dict(zip(subjects, (sign * scores).tolist(), strict=True))
    return Estimate(method, by_subject, bounds=(low, high), **score_range(metric))


def from_nested_folds(
    candidates: Sequence[Configuration], objective: Objective, metric: str, among: str = ""
) -> Estimate:
    """For a single subject, who has no others to choose by."""
    try:
        tuned = tuned_per_subject(candidates)
    except InputError:
        return Estimate("there is one subject, and the configurations don't share epochs and folds")
    objective.compute([tuned], tuned.subjects)
    scores = {
        subject: own[metric] for subject, own in objective.scores(tuned).items() if metric in own
    }
    if not scores:
        return Estimate(f"nested cross-validation failed: {objective.failure(tuned).rstrip('.')}")
    return Estimate(
        f"nested cross-validation, which chooses{among} inside each training fold", scores
    )

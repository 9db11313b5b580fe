"""What a sweep's winner can be expected to score, from data that took no part in the choice."""

from collections.abc import Sequence

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.evaluated import Estimate, Evaluated, score_range
from fatigue_lab.evaluation.tuning import scores_of_others_choice
from fatigue_lab.workflows.planning import Configuration, tuned_per_subject
from fatigue_lab.workflows.scorers import UntrackedScorer


def from_other_subjects(ranked: Sequence[Evaluated], metric: str) -> Estimate:
    """Valid when no score had a say in which configurations were tried."""
    subjects = list(ranked[0].scores())
    tables = (each.scores(metric) for each in ranked)
    rows = [[table[s] for s in subjects] for table in tables if table.keys() >= set(subjects)]
    scores = scores_of_others_choice(np.array(rows)).tolist()
    method = "each subject is scored with the configuration that is best on the other subjects"
    return Estimate(method, dict(zip(subjects, scores, strict=True)), score_range(metric)[0])


def from_nested_folds(
    candidates: Sequence[Configuration], scorer: UntrackedScorer, metric: str, among: str = ""
) -> Estimate:
    """For a single subject, who has no others to choose by."""
    try:
        tuned = tuned_per_subject(candidates)
    except InputError:
        return Estimate("there is one subject, and the configurations don't share epochs and folds")
    scorer.compute([tuned], list(tuned.tasks))
    scores = {subject: result.metrics[metric] for subject, result in scorer.results(tuned).items()}
    if not scores:
        return Estimate(f"nested cross-validation failed: {scorer.failure(tuned).rstrip('.')}")
    return Estimate(
        f"nested cross-validation, which chooses{among} inside each training fold", scores
    )

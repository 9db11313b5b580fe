"""What a sweep's winner can be expected to score, from data that took no part in the choice."""

from collections.abc import Callable, Sequence

import numpy as np

from fatigue_lab.config.overrides import Changes
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.evaluated import Estimate, Evaluated
from fatigue_lab.evaluation.tuning import scores_of_others_choice
from fatigue_lab.workflows.planning import Configuration, tuned_per_subject
from fatigue_lab.workflows.scorers import UntrackedScorer
from fatigue_lab.workflows.space import Space
from fatigue_lab.workflows.study_storage import new_study
from fatigue_lab.workflows.trials import TrialLoop, best_trial


def from_other_subjects(ranked: Sequence[Evaluated], metric: str) -> Estimate:
    """Valid when no score had a say in which configurations were tried."""
    subjects = list(ranked[0].scores())
    tables = (each.scores(metric) for each in ranked)
    rows = [[table[s] for s in subjects] for table in tables if table.keys() >= set(subjects)]
    scores = scores_of_others_choice(np.array(rows)).tolist()
    method = "each subject is scored with the configuration that is best on the other subjects"
    return Estimate(method, dict(zip(subjects, scores, strict=True)))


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


def from_repeated_search(
    space: Space,
    plan: Callable[[Changes], Configuration],
    scorer: UntrackedScorer,
    subjects: Sequence[str],
    advance: Callable[[int], None],
) -> Estimate:
    """An adaptive search sees every subject's scores, so it must be repeated without some."""
    order = np.random.default_rng([space.seed, 1]).permutation(sorted(subjects)).tolist()
    scores, metric = dict[str, float](), space.search.objectives[0]
    for seen, unseen in ((order[::2], order[1::2]), (order[1::2], order[::2])):
        study = new_study(space.search)
        TrialLoop(study, None, space, plan, scorer, seen).run(advance)
        if best := best_trial(study):
            winner = plan(best.params)
            scorer.compute([winner], unseen)
            results = scorer.results(winner)
            scores |= {s: results[s].metrics[metric] for s in unseen if s in results}
    method = (
        "the search is repeated on each half of the subjects, and its winner scored on the other"
    )
    return Estimate(method, scores) if scores else Estimate("the repeated searches had no winner")

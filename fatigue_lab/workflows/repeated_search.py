"""The held-out estimate of a search that scores steer."""

from collections.abc import Callable, Sequence

import numpy as np

from fatigue_lab.config.overrides import Changes
from fatigue_lab.evaluation.evaluated import Estimate, score_range
from fatigue_lab.workflows.planning import Configuration
from fatigue_lab.workflows.scorers import UntrackedScorer
from fatigue_lab.workflows.space import Space
from fatigue_lab.workflows.study_storage import new_study
from fatigue_lab.workflows.trials import TrialLoop, best_trial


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
    return (
        Estimate(method, scores, score_range(metric)[0])
        if scores
        else Estimate("the repeated searches had no winner")
    )

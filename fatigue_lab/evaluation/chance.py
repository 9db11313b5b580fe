"""Whether a study's score is above chance, and whether time could have given it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import stats

from fatigue_lab.cautions import Caution
from fatigue_lab.evaluation.leak_free import WIDENING, LeakFree
from fatigue_lab.evaluation.results import SubjectResult, weighed

ALPHA = 0.05
# The level is shared between the mean over subjects and the count of those who pass alone.
_SHARE_OF_MEAN = 0.7
# Scores that happen to agree are not surer than this.
_LEAST_SD = 0.01


def chance_of(n_classes: int) -> float:
    """Return what guessing scores. A regressor has one class, and a correlation of 0."""
    return 1 / n_classes if n_classes > 1 else 0.0


def mean_p(gains: Sequence[float] | np.ndarray, widening: float = 1.0) -> float:
    """Return the one-sided p of Student's t, that the subjects' mean gain is above 0."""
    if len(gains) < 2:
        return 1.0
    error = widening * max(float(np.std(gains, ddof=1)), _LEAST_SD) / len(gains) ** 0.5
    return float(stats.t.sf(np.mean(gains) / error, len(gains) - 1))


def group_p(gains: Sequence[float], passed: int, widening: float = 1.0) -> float:
    """Combine the mean gain with the number of subjects who `passed` a 5% test of their own."""
    counted = float(stats.binom.sf(passed - 1, len(gains), ALPHA))
    if len(gains) < 2:
        return counted
    return min(mean_p(gains, widening) / _SHARE_OF_MEAN, counted / (1 - _SHARE_OF_MEAN), 1.0)


def time_cautions(results: Sequence[SubjectResult], *, pooled: bool) -> list[Caution]:
    """`pooled` scores come from models of the other subjects."""
    gains = [each.score - chance_of(len(each.classes)) for each in results]
    if all(result.own_class for result in results):  # People are compared, and not times.
        beats_chance = mean_p(weighed(results, gains), WIDENING) < ALPHA
        return [] if beats_chance else [Caution("The score is no better than chance.", "at_chance")]
    beyond = np.mean([each.score - each.chance_bound for each in results]) > 0
    looks_real = beyond or mean_p(gains) < ALPHA
    at_chance = [] if looks_real else [Caution("The score is no better than chance.", "at_chance")]
    blocked = [each for each in results if each.leak_free.why_not]
    if 2 * len(blocked) >= len(results):
        if pooled and _beats_order(results, gains):
            return []
        return [*at_chance, _of_design(blocked, results, pooled)]
    if not looks_real:
        return at_chance
    own = [_of_design(blocked, results, pooled)] if blocked else []
    tested = [
        (each.leak_free, len(each.classes)) for each in results if each.leak_free.score is not None
    ]
    if not tested or leak_free_p(tested, WIDENING if pooled else 1.0) <= ALPHA + 1e-12:
        return own
    score = np.mean([each.score or 0.0 for each, _ in tested])
    text = (
        f"Time could explain this score: on held-out blocks it is {score:.3f}, which chance could "
        "give with so many blocks and subjects. `audit` tests it further."
    )
    return [Caution(text, "time_confound")]


def leak_free_p(found: Sequence[tuple[LeakFree, int]], widening: float = 1.0) -> float:
    """Test subjects' leak-free scores, each given with its number of classes."""
    gains = [(each.score or 0.0) - chance_of(n_classes) for each, n_classes in found]
    return group_p(gains, sum(each.above_bound for each, _ in found), widening)


def _of_design(
    blocked: Sequence[SubjectResult], results: Sequence[SubjectResult], pooled: bool
) -> Caution:
    reason = Counter(each.leak_free.why_not for each in blocked).most_common(1)[0][0]
    text = f"{reason.capitalize()}, so drift alone could give these scores."
    if len({each.first_class for each in blocked}) > 1 and not pooled and blocked[0].classes[1:]:
        text += " The order differs between subjects, which `audit` can use to test the group."
    who = () if len(blocked) == len(results) else tuple(each.subject for each in blocked)
    return Caution(text, "time_confound", who)


def _beats_order(results: Sequence[SubjectResult], gains: Sequence[float]) -> bool:
    """An effect of order helps those who began with one class, and harms the others as much."""
    firsts = np.array([each.first_class for each in results])
    groups = [np.array(gains)[firsts == each] for each in set(firsts.tolist())]
    if len(groups) < max(len(results[0].classes), 2) or min(map(len, groups)) < 2:
        return False
    variance = sum(max(each.var(ddof=1), _LEAST_SD**2) / len(each) for each in groups)
    t = sum(each.mean() for each in groups) / (WIDENING * variance**0.5)
    return bool(stats.t.sf(t, len(results) - len(groups)) <= ALPHA)

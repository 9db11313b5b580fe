"""Paired tests between configurations, within one data set and across several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy import stats

from fatigue_lab.cautions import Caution
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.wording import counted

PairedTest = Literal["wilcoxon", "permutation"]
_RESAMPLES = 2**16
ALL_PAIRS_UP_TO = 10
_WILCOXON_FROM = 20
# A data set's scores, by method and subject.
Scores = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class Difference:
    """The first minus the second. `cohens_dz` is None where the differences don't vary."""

    n_subjects: int
    difference: float
    ci_low: float
    ci_high: float
    cohens_dz: float | None
    rank_biserial: float
    p_value: float


def paired_difference(
    first: Sequence[float], second: Sequence[float], test: PairedTest, widening: float = 1.0
) -> Difference:
    """Compare at least two pairs of scores, two-sided. `widening` multiplies the interval."""
    # Scores are ratios of counts: without rounding, float noise would break true ties.
    gaps = np.round(np.subtract(first, second), 12)
    count, mean, sd = len(gaps), float(gaps.mean()), float(gaps.std(ddof=1))
    half = widening * float(stats.t.ppf(0.975, count - 1)) * sd / count**0.5
    moved = gaps[gaps != 0]
    signed_ranks = np.sign(moved) * stats.rankdata(np.abs(moved))
    if not len(moved):
        p_value = 1.0
    elif test == "permutation":
        p_value = sign_flips(moved)
    elif count <= 13:
        # SciPy's result at this size, without its slow call for each pattern of signs.
        p_value = sign_flips(signed_ranks)
    else:
        p_value = float(stats.wilcoxon(gaps).pvalue)
    biserial = float(signed_ranks.sum() / np.abs(signed_ranks).sum()) if len(moved) else 0.0
    dz = mean / sd if np.ptp(gaps) else None
    return Difference(count, mean, mean - half, mean + half, dz, biserial, p_value)


def sign_flips(values: np.ndarray, alternative: str = "two-sided") -> float:
    """Test the sum against all flips of signs or, beyond 16 values, a seeded sample of them."""
    if len(values) == 1:
        return 1.0
    options = {"permutation_type": "samples", "n_resamples": _RESAMPLES, "batch": 4096, "rng": 0}
    return float(
        stats.permutation_test(
            (values,), np.sum, vectorized=True, alternative=alternative, **options
        ).pvalue
    )


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Adjust p-values for their number, by Holm's step-down method.

    >>> holm([0.01, 0.04, 0.03]).tolist()
    [0.03, 0.06, 0.06]
    """
    from statsmodels.stats.multitest import multipletests

    return multipletests(p_values, method="holm")[1] if len(p_values) else np.empty(0)


@dataclass(frozen=True)
class Pair:
    first: CVResult
    second: CVResult
    difference: Difference
    p_holm: float


@dataclass(frozen=True)
class Comparison:
    metric: str
    test: PairedTest
    ranked: tuple[CVResult, ...]
    pairs: tuple[Pair, ...]
    cautions: tuple[Caution, ...]

    @property
    def verdict(self) -> str:
        count = sum(pair.p_holm < 0.05 for pair in self.pairs)
        tests = counted(len(self.pairs), "paired test")
        return f"Significant at Holm p < 0.05: {count} of {tests}."


def compare(
    ranked: Sequence[CVResult], metric: str, test: PairedTest, baseline: CVResult | None = None
) -> Comparison:
    """Test each against `baseline`; without one, all pairs, or the best of many against each."""
    cautions = _mismatches(ranked)
    if baseline is not None:
        wanted = [(each, baseline) for each in ranked if each.run_id != baseline.run_id]
    elif len(ranked) <= ALL_PAIRS_UP_TO:
        wanted = list(combinations(ranked, 2))
    else:
        wanted = [(ranked[0], each) for each in ranked[1:]]
        cautions.append(
            "The best was picked by these same scores, so the tests against it are optimistic. "
            "Name a baseline= that was chosen beforehand."
        )
    tested = []
    for first, second in wanted:
        a, b = first.scores(metric), second.scores(metric)
        if len(shared := sorted(a.keys() & b.keys())) > 1:
            scores = [a[s] for s in shared], [b[s] for s in shared]
            difference = paired_difference(*scores, test, max(first.widening, second.widening))
            tested.append((first, second, difference))
    if len(tested) < len(wanted):
        cautions.append("Runs that share fewer than two subjects can't be tested.")
    most = max((difference.n_subjects for *_, difference in tested), default=0)
    if tested and len(tested) * 2.0 ** (1 - most) >= 0.05:
        cautions.append(
            f"With {most} subjects and {counted(len(tested), 'test')}, no difference "
            "can reach p < 0.05."
        )
    adjusted = holm([difference.p_value for *_, difference in tested])
    pairs = tuple(Pair(*each, float(p)) for each, p in zip(tested, adjusted, strict=True))
    return Comparison(
        metric, test, tuple(ranked), pairs, (*ranked[0].cautions, *map(Caution, cautions))
    )


def _mismatches(ranked: Sequence[CVResult]) -> list[str]:
    by_subject: dict[str, list[tuple[str, str]]] = {}
    for each in ranked:
        for result in each.results:
            by_subject.setdefault(result.subject, []).append((result.fingerprint, result.splits))
    cautions = []
    if partial := [s for s, found in by_subject.items() if len(found) < len(ranked)]:
        cautions.append(
            f"The runs differ in subjects: some lack {shortlist(partial)}. Tests use the shared "
            "ones, and runs with fewer rank lower."
        )
    if any(len({data for data, _ in found}) > 1 for found in by_subject.values()):
        cautions.append(
            "The runs differ in data: subjects of the same id have other recordings, epochs or "
            "labels, so a difference may not be the method's."
        )
    if any(len({splits for _, splits in found}) > 1 for found in by_subject.values()):
        cautions.append("The runs differ in splits: their folds don't test the same epochs.")
    return cautions


@dataclass(frozen=True)
class Effect:
    """The standardised mean difference, its standard error, and p that the first is no better."""

    n_subjects: int
    smd: float
    error: float
    p: float


@dataclass(frozen=True)
class Contrast:
    """`p_holm` is two-sided, and corrected for the number of pairs."""

    first: str
    second: str
    by_set: dict[str, Effect]
    combined: Effect
    p_holm: float = 1.0


def effect_of(first: Mapping[str, float], second: Mapping[str, float]) -> Effect | None:
    gaps = np.array([first[each] - second[each] for each in sorted(first.keys() & second.keys())])
    if (count := len(gaps)) < 2:
        return None
    mean, spread = float(gaps.mean()), float(gaps.std(ddof=1))
    if not gaps.round(12).any():
        return Effect(count, 0.0, count**-0.5, 0.5)
    if count < _WILCOXON_FROM:
        p = min(sign_flips(gaps.round(12), "greater"), 1 - 2.0**-count)
    else:
        p = min(float(stats.wilcoxon(gaps.round(12), alternative="greater").pvalue), 1 - 1e-15)
    smd = mean / spread if spread > 1e-12 else float(np.copysign(np.inf, mean))
    return Effect(count, smd, float(np.sqrt((1 + smd**2 / 2) / count)), p)


def combined(effects: list[Effect], cohorts: list[int]) -> Effect:
    """Combine by Stouffer's method. Sets of one cohort share people, and count as one."""
    counts, smd, errors, p = np.array([[e.n_subjects, e.smd, e.error, e.p] for e in effects]).T
    alike = np.equal.outer(cohorts, cohorts)
    weights = np.sqrt(counts) / alike.sum(axis=1)
    weights /= weights.sum()
    z = weights @ stats.norm.isf(p) / np.sqrt(weights @ alike @ weights)
    error = np.sqrt((weights * errors) @ alike @ (weights * errors))
    people = {cohort: counts[np.equal(cohorts, cohort)].max() for cohort in cohorts}
    return Effect(
        int(sum(people.values())), float(weights @ smd), float(error), float(stats.norm.sf(z))
    )


def cohorts_of(sets: Mapping[str, CVResult]) -> dict[str, int]:
    """Number the data sets, alike where they share people."""
    cohorts = {name: number for number, name in enumerate(sets)}
    for (first, a), (second, b) in combinations(sets.items(), 2):
        if _people(a) & _people(b):
            old, new = cohorts[second], cohorts[first]
            cohorts = {name: new if number == old else number for name, number in cohorts.items()}
    return cohorts


def _people(run: CVResult) -> set[object]:
    """A person is known by a recording, or by an id in one and the same listing or folder."""
    where = [run.params.get(f"data{key}") for key in ("", ".manifest", ".root", ".table", ".key")]
    if run.simulated:
        where.append(run.params.get("data.seed"))
    marks: set[object] = {(*where, result.subject) for result in run.results}
    return marks | {m for result in run.results for m in (result.fingerprint, *result.recordings)}


def contrasts(
    sets: Mapping[str, Scores], cohorts: Mapping[str, int], methods: list[str]
) -> list[Contrast]:
    """Compare every pair of `methods`, earlier against later. Sets with a cohort are combined."""
    found = []
    for first, second in combinations(methods, 2):
        shared = {name: own for name, own in sets.items() if first in own and second in own}
        effects = {n: e for n, own in shared.items() if (e := effect_of(own[first], own[second]))}
        if voting := [name for name in effects if name in cohorts]:
            together = combined([effects[n] for n in voting], [cohorts[n] for n in voting])
            found.append(Contrast(first, second, effects, together))
    adjusted = holm([min(2 * min(each.combined.p, 1 - each.combined.p), 1) for each in found])
    return [replace(each, p_holm=float(p)) for each, p in zip(found, adjusted, strict=True)]

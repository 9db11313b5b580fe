"""The verdict on a study, and the cautions that follow from it. docs/verdicts.md has the rules."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.evidence import between
from fatigue_lab.evaluation.evidence.probes import Probe
from fatigue_lab.evaluation.evidence.stretches import ORDER_UNKNOWN
from fatigue_lab.evaluation.evidence.within import beyond_the_clock
from fatigue_lab.evaluation.results import SubjectResult, weighed
from fatigue_lab.evaluation.statistics import ALPHA, WIDENING, chance_of, mean_p

Verdict = Literal["supported", "not_supported", "confounded", ""]
Design = Literal["blocks", "trials", "counterbalanced", "groups", "fixed_order"]
# Time explains a score if less than this share of it is left without time's help.
_LEFT = 0.5
_MANY = 6
# An artefact could give a score if it alone gives this share of it, and of the whole range.
_SHARE_OF_SCORE, _SHARE_OF_RANGE = 0.6, 0.16
ARTEFACT_TEXTS = {
    "muscle": (
        "Signal above 40 Hz{scores}, so muscle could give this score{where}. Muscle reaches down "
        "into beta. To rule it out, show that the score holds below 13 Hz and without those "
        "channels (data.exclude)."
    ),
    "ocular": (
        "Slow signal near the eyes{scores}, so blinks could give this score{where}. If they are "
        "what you mean to measure, add eog to signals. If not, try cleaning=sobi."
    ),
}
_AT_CHANCE = Caution("The score is no better than chance.", "at_chance")
_HOW_TO_ORDER = (
    "List them in a manifest in the order of recording, or number them with a {block} field in "
    "data.pattern."
)


@dataclass(frozen=True)
class Judgement:
    """`verdict` is empty if the evidence was not gathered, as for most of a sweep's runs."""

    verdict: Verdict
    design: Design
    reason: str
    n_subjects: int
    p: float | None = None
    cautions: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Test:
    """Without a `p`, the design is confounded for the reason in `obstacle`, or too small."""

    design: Design
    n_subjects: int
    p: float | None = None
    obstacle: str = ""
    time_explains: bool = False
    gathered: bool = True
    notes: tuple[str, ...] = ()


def judge(results: Sequence[SubjectResult], *, pooled: bool, tried: int = 1) -> Judgement:
    """`pooled` scores come from models of the other subjects. The best of `tried` was chosen."""
    test = _test(results, pooled)
    p = None if test.p is None else min(test.p * tried, 1.0)
    judgement = _decide(replace(test, p=p), results, pooled)
    more = [*_of_other_subjects(results, test), *_of_artefacts(results, test)]
    return replace(judgement, cautions=(*judgement.cautions, *more))


def _test(results: Sequence[SubjectResult], pooled: bool) -> _Test:
    """Test at the level at which the design varies the target."""
    if all(result.own_class for result in results):
        p = mean_p(weighed(results, _gains(results)), WIDENING)
        return _Test("groups", len(results), p)
    testable = [result for result in results if result.leak_free.testable]
    if 2 * len(testable) > len(results):
        return _within_subjects(testable)
    return _between_subjects(results, pooled)


def _within_subjects(results: Sequence[SubjectResult]) -> _Test:
    traces = [result.evidence.trace for result in results if result.evidence.trace]
    trials = 2 * sum(trace.stretches.trials for trace in traces) > len(traces)
    test = _Test("trials" if trials else "blocks", len(traces) or len(results))
    association = beyond_the_clock(traces)
    if association is None:
        return replace(test, gathered=bool(traces) or any(r.evidence.in_full for r in results))
    scored = [result for result in results if result.leak_free.score is not None]
    as_run = sum(_gains(scored))
    held_out = sum((result.leak_free.score or 0) - _chance(result) for result in scored)
    falls = bool(scored) and held_out < _LEFT * as_run
    explains = falls or association.partial < _LEFT * abs(association.plain)
    p = association.p if held_out > 0 or not scored else max(association.p, 0.5)
    return replace(test, p=p, time_explains=explains)


def _between_subjects(results: Sequence[SubjectResult], pooled: bool) -> _Test:
    reasons = Counter(r.leak_free.why_not for r in results if not r.leak_free.testable)
    obstacle = reasons.most_common(1)[0][0]
    subjects, notes = between.comparable([result.evidence.periods for result in results])
    if len({periods.labels for periods in subjects}) < 2:
        return _Test("fixed_order", len(results), obstacle=obstacle)
    test = _Test("counterbalanced", len(subjects), notes=tuple(notes))
    if between.arrangements(subjects) < between.FEWEST_ARRANGEMENTS:
        return replace(test, obstacle="the order varies, but among too few subjects for a test")
    if pooled:
        return replace(test, p=between.scores_p(subjects))
    return replace(test, p=between.crossover_p(subjects), time_explains=True)


def _decide(test: _Test, results: Sequence[SubjectResult], pooled: bool) -> Judgement:
    """A study is supported if its score beats chance and its test passes, or else is cautioned."""

    def judged(verdict: Verdict, reason: str, *cautions: Caution) -> Judgement:
        return Judgement(
            verdict, test.design, reason, test.n_subjects, test.p, cautions, test.notes
        )

    passes = test.p is not None and test.p <= ALPHA
    real = passes if test.design == "groups" else _beats_chance(results, _gains(results))
    at_chance = [] if real else [_AT_CHANCE]
    if test.obstacle:
        text = f"{test.obstacle.capitalize()}, so drift alone could give these scores."
        return judged("confounded", test.obstacle, *at_chance, Caution(text, "time_confound"))
    if not test.gathered:
        return judged("", "the evidence was not gathered", *at_chance)
    if not real:
        return judged("not_supported", "the score is no better than chance", _AT_CHANCE)
    if passes and test.design == "counterbalanced" and not pooled:
        text = (
            "The states differ, but scores within a subject also hold all else that differs "
            "between two recordings. For a score to quote, use cv=subject."
        )
        reason = "across subjects, the states differ in the method's input beyond their order"
        return judged("supported", reason, Caution(text))
    if passes:
        return judged("supported", _SUPPORTED[test.design])
    if test.time_explains:
        reason = "the signal is not shown to tell more than the clock"
        text = f"Time could explain this score: {reason}."
        return judged("not_supported", reason, Caution(text, "time_confound"))
    units = "blocks or subjects" if test.design in ("blocks", "trials") else "subjects"
    reason = f"there are too few {units} to tell this score from luck"
    text = f"{reason.capitalize()}. Record more of them."
    return judged("not_supported", reason, Caution(text, "low_power"))


_SUPPORTED = {
    "blocks": "on held-out blocks, the signal tells more than the clock does",
    "trials": "on held-out stretches of time, the signal tells more than the clock does",
    "counterbalanced": "in new people, the model follows the state and not its place in the order",
    "groups": "new people are told apart by their group",
}


def _chance(result: SubjectResult) -> float:
    return chance_of(len(result.classes))


def _gains(results: Sequence[SubjectResult]) -> list[float]:
    return [result.score - _chance(result) for result in results]


def _beats_chance(results: Sequence[SubjectResult], gains: Sequence[float]) -> bool:
    """A few subjects can do so by how far they lie above it, and many by their number."""
    room = np.mean([result.chance_bound - _chance(result) for result in results])
    # A number's bound ignores how slowly it changes, so many subjects must agree instead.
    by_distance = len(results) < _MANY or len(results[0].classes) > 1
    return (by_distance and bool(np.mean(gains) > room)) or mean_p(gains) < ALPHA


def _of_other_subjects(results: Sequence[SubjectResult], test: _Test) -> list[Caution]:
    """Name those whose order is a guess, and those whom the test had to leave out."""

    def who(subjects: list[str]) -> tuple[str, ...]:
        return () if len(subjects) == len(results) else tuple(subjects)

    cautions = []
    guessed = [r.subject for r in results if r.leak_free.why_not == ORDER_UNKNOWN]
    if guessed:
        text = f"Nothing says in which order the files were recorded. {_HOW_TO_ORDER}"
        cautions.append(Caution(text, "order_unknown", who(guessed)))
    left_out = [r.subject for r in results if not r.leak_free.testable and r.subject not in guessed]
    if left_out and test.design in ("blocks", "trials"):
        text = "Their target can't be told from time, so their scores are no part of the evidence."
        cautions.append(Caution(text, "other", tuple(left_out)))
    return cautions


def _of_artefacts(results: Sequence[SubjectResult], test: _Test) -> list[Caution]:
    cautions = []
    for code, text in ARTEFACT_TEXTS.items():
        probed = [result for result in results if code in result.evidence.probes]
        probes = [result.evidence.probes[code] for result in probed]
        if not probes or not _could_give_the_score(probed, probes, test):
            continue
        scores = [probe.score for probe in probes if probe.score is not None]
        alone = f" alone scores {np.mean(scores):.3f}" if scores else " differs between the groups"
        counts = Counter(name for probe in probes for name in probe.channels)
        names = [name for name, count in counts.most_common() if 2 * count >= max(counts.values())]
        where = f", above all at {shortlist(names, 6)}" if names else ""
        cautions.append(Caution(text.format(scores=alone, where=where), code))
    return cautions


def _could_give_the_score(
    results: Sequence[SubjectResult], probes: Sequence[Probe], test: _Test
) -> bool:
    if test.design in ("groups", "counterbalanced"):
        # Any two recordings differ in their artefacts. Only what people share counts here.
        subjects, _ = between.comparable([probe.periods for probe in probes])
        if not subjects or between.crossover_p(subjects) > ALPHA / 2:
            return False
    if test.design == "groups":
        return test.p is not None and test.p <= ALPHA
    gains, alone = [], []
    for result, probe in zip(results, probes, strict=True):
        score = result.score if result.leak_free.score is None else result.leak_free.score
        gains.append(score - _chance(result))
        gain = 0.0 if probe.score is None else probe.score - _chance(result)
        alone.append(gain if probe.channels else min(gain, 0.0))
    least = max(_SHARE_OF_SCORE * np.mean(gains), _SHARE_OF_RANGE * (1 - _chance(results[0])))
    real = _beats_chance(results, _gains(results)) and _beats_chance(results, alone)
    return bool(real and np.mean(alone) >= least)

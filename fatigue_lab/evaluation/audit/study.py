"""The verdict on a study as a whole, tested at the level at which its design varies the states."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.evaluation.audit.checks import Findings
from fatigue_lab.evaluation.audit.controls import failures
from fatigue_lab.evaluation.audit.crossover import (
    FEWEST_ARRANGEMENTS,
    arrangements,
    comparable,
    crossover_p,
)
from fatigue_lab.evaluation.audit.verdict import Verdict
from fatigue_lab.evaluation.chance import ALPHA, chance_of, group_p
from fatigue_lab.evaluation.leak_free import WIDENING

DesignName = Literal["blocks", "trials", "counterbalanced", "fixed_order"]
# With fewer subjects, those whose own blocks can't settle it have no group to turn to.
_A_GROUP = 6


@dataclass(frozen=True)
class StudyVerdict:
    verdict: Verdict
    design: DesignName
    reason: str
    n_subjects: int
    p: float | None = None
    cautions: tuple[Caution, ...] = ()
    notes: tuple[str, ...] = ()


def judge_study(findings: Sequence[Findings], seed: int = 0) -> StudyVerdict:
    testable = [each for each in findings if each.row.get("leak_free") is not None]
    if 2 * len(testable) >= len(findings):
        study = _within_subjects(testable)
    else:
        study = _between_subjects(findings, seed)
    if failed := failures([each.controls for each in findings]):
        reason = "the model fails its negative controls"
        study = replace(study, verdict="confounded", reason=reason, cautions=tuple(failed))
    elif study.verdict == "confounded":
        text = "Time could explain the scores: these recordings can't tell the state from drift."
        study = replace(study, cautions=(Caution(text, "time_confound"),))
    return study


def _within_subjects(findings: Sequence[Findings]) -> StudyVerdict:
    count, verdicts = len(findings), Counter(each.row["verdict"] for each in findings)
    design: DesignName = "trials" if 2 * sum(each.trials for each in findings) > count else "blocks"
    if count == 1:
        row = findings[0].row
        p = row["permutation_p"] if row["block_p"] is None else row["block_p"]
        return StudyVerdict(row["verdict"], design, row["reason"], 1, p)
    gains = [each.row["leak_free"] - chance_of(len(each.classes)) for each in findings]
    p = group_p(gains, verdicts["supported"], WIDENING if findings[0].pooled else 1.0)
    if p <= ALPHA:
        reason = "across subjects, held-out blocks are told apart beyond what drift would give"
        return StudyVerdict("supported", design, reason, count, p)
    if count < _A_GROUP and 2 * verdicts["confounded"] > count:
        reason = "the subjects are too few to make up for their few blocks"
        return StudyVerdict("confounded", design, reason, count, p)
    reason = "across subjects, chance could give the score on held-out blocks"
    return StudyVerdict("not_supported", design, reason, count, p)


def _between_subjects(findings: Sequence[Findings], seed: int) -> StudyVerdict:
    subjects, notes = comparable([each.periods for each in findings if each.periods]), []
    if subjects and arrangements(subjects) == 1:
        subjects = [each.by_session() for each in subjects]
        notes.append(
            "Everyone's files are listed alike, so the sessions' numbers give their order."
        )
    if not subjects or arrangements(subjects) == 1 == len({each.labels for each in subjects}):
        reasons = Counter(each.row["reason"] for each in findings)
        return StudyVerdict(
            "confounded", "fixed_order", reasons.most_common(1)[0][0], len(findings)
        )
    if (others := len(findings) - len(subjects)) > 0:
        notes.append(f"The test leaves out subjects with other classes or blocks: {others}.")
    orders = Counter(each.labels for each in subjects)
    tally = " and ".join(f"{count} as {', '.join(order)}" for order, count in orders.most_common(3))
    notes.append(f"Subjects' orders: {tally}.")
    study = StudyVerdict("confounded", "counterbalanced", "", len(subjects), notes=tuple(notes))
    if arrangements(subjects) < FEWEST_ARRANGEMENTS:
        return replace(study, reason="the order varies, but among too few subjects for a test")
    if (p := crossover_p(subjects, seed)) > ALPHA:
        reason = "order and chance could give the differences between the states"
        return replace(study, verdict="not_supported", reason=reason, p=p)
    gains = [each.row["as_run"] - chance_of(len(each.classes)) for each in findings if each.pooled]
    if gains and np.mean(gains) <= 0:
        reason = "the states differ, but the model of the other subjects doesn't tell them apart"
        return replace(study, verdict="not_supported", reason=reason, p=p)
    reason = "across subjects, the states differ in the method's bands beyond what order would give"
    return replace(study, verdict="supported", reason=reason, p=p)

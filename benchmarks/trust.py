"""How often runs, audits and sweeps mislead, on studies whose truth is known.

python -m benchmarks.trust EEGMAT_DIR [SEED] [POOL]

Each design gets a pool of subjects, and 300 studies of 16 are drawn from it. Real subjects are
random stretches of 18 people's rest, so their studies are far from independent.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.studies import PEOPLE, in_blocks, in_sessions, rest
from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.evaluation.audit.checks import AuditWork, Findings, audit_subject
from fatigue_lab.evaluation.audit.study import judge_study
from fatigue_lab.evaluation.building import method_of, protocol_of
from fatigue_lab.evaluation.chance import time_cautions
from fatigue_lab.evaluation.cv_result import Estimate
from fatigue_lab.evaluation.loop import Task, Work, evaluate
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.statistics import summarise
from fatigue_lab.search.estimates import bootstrap_choice

STUDIES, SUBJECTS, EFFECT = 300, 16, 1.3
NO_CACHE = Cache(Path(), 0)
BANDS, PAIRS = ("theta", "alpha", "beta"), (1, 2, 3, 4)


@dataclass(frozen=True)
class Design:
    """With `reversed_count`, it has two sessions, and that many of 16 take them in reverse."""

    order: str
    effect: float = 1.0
    later: float = 1.0
    reversed_count: int = 0


DESIGNS = {
    "A-B": Design("AB"),
    "A-B-A": Design("ABA"),
    "ABBA": Design("ABBA"),
    "six alternating blocks": Design("AB" * 3),
    "counterbalanced": Design("AB", reversed_count=8),
    "order alone, 11 against 5": Design("AB", later=EFFECT, reversed_count=5),
    "counterbalanced, effect": Design("AB", EFFECT, 1.2, 8),
    "eight blocks, weak effect": Design("AB" * 4, 1.15),
}


def plan_of(design: Design, folder: Path | None, seed: int, number: int) -> Plan:
    """People take turns, and the second of each person's turns is in reverse."""
    rng = np.random.default_rng([seed, number])
    data = rest(folder, number % PEOPLE, rng)
    if not design.reversed_count:
        return in_blocks(str(number), data, design.order, design.effect)
    order = design.order[:: -1 if number // PEOPLE % 2 else 1]
    return in_sessions(str(number), data, order, design.effect, design.later, rng)


def task_of(checks: bool, **changes: Any) -> Task:
    settings = Composer("_run").settings({"band": "alpha", "channels": "all"} | changes)
    return Task(repr(changes), method_of(settings), protocol_of(settings), checks)


def judged(design: Design, task: Task, *which: Any) -> tuple[SubjectResult | None, Findings]:
    plan = plan_of(design, *which)
    (outcome,) = evaluate(Work(plan, (task,), NO_CACHE))
    if design.effect > 1 and not design.reversed_count:  # Only its caution is counted.
        return outcome.result, Findings("")
    return outcome.result, audit_subject(AuditWork(plan, task, 59, {}, NO_CACHE, verdict_only=True))


def draws(
    pool: int, real: bool, reversed_count: int, seed: int, size: int = SUBJECTS
) -> Iterator[np.ndarray]:
    """Yield each study's places in the pool. No real person is in a study twice."""
    rng, turns = np.random.default_rng(seed), pool // PEOPLE
    for _ in range(STUDIES):
        if not (real or reversed_count):
            yield rng.choice(pool, size, replace=False)
        elif reversed_count:
            turn = 2 * rng.integers(turns // 2, size=size) + (np.arange(size) < reversed_count)
            yield rng.choice(PEOPLE, size, replace=False) + PEOPLE * turn
        else:
            yield rng.choice(PEOPLE, size, replace=False) + PEOPLE * rng.integers(turns, size=size)


def runs_and_audits(folder: Path | None, seed: int, pool: int) -> None:
    task = task_of(checks=True)
    print(
        f"{'':28}{'score':>7}{'above':>7}{'caution':>9}{'misled':>8}{'supported':>11}{'bound':>7}"
    )
    for name, design in DESIGNS.items():
        found = Parallel(-1)(delayed(judged)(design, task, folder, seed, n) for n in range(pool))
        rows = []
        for places in draws(pool, folder is not None, design.reversed_count, seed):
            results = [found[each][0] for each in places]
            above = (summarise([each.score for each in results]).ci_low or 0) > 0.5
            warned = any(c.code == "time_confound" for c in time_cautions(results, pooled=False))
            findings = [found[each][1] for each in places if found[each][1].row]
            verdict = judge_study(findings).verdict == "supported" if findings else np.nan
            rows.append((above, warned, above and not warned, verdict))
        above, warned, misled, supported = np.mean(rows, axis=0)
        score = np.mean([result.score for result, _ in found])
        bound = np.mean([result.leak_free.above_bound for result, _ in found])
        print(
            f"{name:28}{score:7.3f}{above:7.1%}{warned:9.1%}{misled:8.1%}{supported:11.1%}{bound:7.1%}",
            flush=True,
        )


def swept(
    tasks: Sequence[Task], effect: float, folder: Path | None, seed: int, number: int
) -> list[float]:
    """Every epoch is a trial with a random label, so chance is 0.5 whatever drifts."""
    rng = np.random.default_rng([seed, number])
    data = rest(folder, number % PEOPLE, rng)[:, :10_000]
    order = "".join(rng.permutation(list("AB" * (data.shape[1] // 200))))
    plan = in_blocks(str(number), data[:, : 100 * len(order)], order, effect)
    scores = {each.key: each.result for each in evaluate(Work(plan, tuple(tasks), NO_CACHE))}
    return [result.score if (result := scores[task.key]) else np.nan for task in tasks]


def by_halves(table: np.ndarray) -> Estimate:
    """As for an adaptive search: each half of the subjects chooses for the other."""
    scores = np.empty(table.shape[1])
    for seen, unseen in ((np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2])):
        scores[unseen] = table[table[:, seen].mean(axis=1).argmax(), unseen]
    return Estimate("", dict(zip(map(str, range(len(scores))), scores, strict=True)))


def by_bootstrap(table: np.ndarray) -> Estimate:
    scores, bounds = bootstrap_choice(table)
    return Estimate("", dict(zip(map(str, range(len(scores))), scores, strict=True)), 0, bounds)


def sweeps(folder: Path | None, seed: int, pool: int) -> None:
    tasks = [
        task_of(False, band=b, csp_pairs=p, **{"cv.folds": 5}) for b, p in product(BANDS, PAIRS)
    ]
    for effect in (1.0, 1.2):
        jobs = (delayed(swept)(tasks, effect, folder, seed, number) for number in range(pool))
        table = np.transpose(Parallel(-1)(jobs))
        for size, estimate in product((4, SUBJECTS), (by_bootstrap, by_halves)):
            rows = []
            for places in draws(pool, folder is not None, 0, seed, size):
                own = table[:, places]
                truth = table[own.mean(axis=1).argmax()].mean() if effect > 1 else 0.5
                found: Any = estimate(own).summary
                singles: list[Any] = [summarise(each) for each in own]
                width = np.mean([each.ci_high - each.ci_low for each in singles])
                rows.append(
                    (found.ci_low <= truth <= found.ci_high, (found.ci_high - found.ci_low) / width)
                )
            covers, ratio = np.mean(rows, axis=0)
            print(
                f"sweep, effect {effect}, {size} subjects, {estimate.__name__}: covers "
                f"{covers:.1%}, {ratio:.2f} times as wide",
                flush=True,
            )


def main(folder: str, seed: str = "0", pool: str = "108") -> None:
    for name, source in (("Real rest", Path(folder)), ("Simulated", None)):
        print(name)
        runs_and_audits(source, int(seed), int(pool))
        sweeps(source, int(seed), int(pool))


if __name__ == "__main__":
    main(*sys.argv[1:])

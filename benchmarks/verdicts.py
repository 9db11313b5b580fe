"""How often the audit says `supported` on simulated subjects, by effect and number of blocks.

python -m benchmarks.verdicts [SUBJECTS]
"""

import sys
from collections import Counter
from statistics import fmean
from typing import Any

from joblib import Parallel, delayed

from fatigue_lab.config.compose import Composer
from fatigue_lab.data.epoching.plan import plan_subject
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.evaluation.audit.verdict import Auditor, Judgement
from fatigue_lab.evaluation.building import method_of, windowing_of
from fatigue_lab.evaluation.leak_free import Design
from fatigue_lab.evaluation.protocols import Protocol

NO_EFFECT = dict.fromkeys(("alpha", "theta", "beta", "workload", "blinks"), 0)
CASES = {
    "no effect, drift 10": NO_EFFECT | {"drift": 10},
    "alpha 2, drift 1": {"alpha": 2, "drift": 1},
    "alpha 2, drift 3": {"alpha": 2, "drift": 3},
    "alpha 4, drift 3": {"alpha": 4, "drift": 3},
}


def judge(blocks: int, effects: dict[str, Any], seed: int, pause: float = 8) -> Judgement:
    """Judge one subject whose 2-minute blocks alternate, with `pause` minutes between them."""
    settings = Composer("_run").settings(
        {
            "band": "alpha",
            "cleaning": "none",
            "data.sfreq": 100,
            "data.n_subjects": 1,
            "data.block_minutes": ([2, pause] * blocks)[:-1],
            "data.blocks": list(range(1, 2 * blocks, 2)),
            "data.fatigue_curve": [index % 2 for index in range(blocks)],
            "data.effects": effects,
            "seed": seed,
        }
    )
    plan = plan_subject("01", settings.data.load(None).subjects["01"], windowing_of(settings))
    subject = Subject(plan).epochs
    columns = subject.columns
    design = Design.of(subject.y, subject.times, columns["session"], columns["block"])
    purged = Protocol("purged", gap_s=5, seed=seed)
    return Auditor(subject, method_of(settings).adapted(subject.layout), design, purged).judge(59)


def report(name: str, blocks: int, subjects: int, pause: float = 8) -> None:
    found = Parallel(-1)(
        delayed(judge)(blocks, CASES[name], seed, pause) for seed in range(subjects)
    )
    scores = [each.block for each in found if each.block is not None]
    score = f", held-out score {fmean(scores):.2f}" if scores else ""
    verdicts = dict(Counter(each.verdict for each in found))
    print(f"{name}, {blocks} blocks, pauses of {pause:g} min: {verdicts}{score}", flush=True)


def main(subjects: int = 100) -> None:
    for name in CASES:
        for blocks in (2, 4, 6, 8):
            report(name, blocks, subjects)
    # A pair of these blocks lasts 37 minutes, which is one of the periods of the simulated drift.
    for blocks in (4, 6, 8):
        report("no effect, drift 10", blocks, subjects, pause=16.5)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

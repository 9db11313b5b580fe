"""How often the audit says `supported` on simulated subjects, by design.

python -m benchmarks.verdicts
"""

from collections import Counter
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from fatigue_lab.config.compose import Composer
from fatigue_lab.data.plan import plan_subject
from fatigue_lab.evaluation.audit import Auditor
from fatigue_lab.evaluation.designs import Design
from fatigue_lab.evaluation.splitters import Protocol
from fatigue_lab.search.cache import StageCache
from fatigue_lab.search.subject import Subject

CASES = {
    "alpha effect 4": ({"data.effects": {"alpha": 4, "drift": 3}}, 20),
    "drift alone": (
        {
            "data.effects": dict.fromkeys(("alpha", "theta", "beta", "workload", "blinks"), 0)
            | {"drift": 10}
        },
        60,
    ),
    "alpha effect 2": ({"data.effects": {"alpha": 2, "drift": 3}}, 20),
}


def verdict(blocks: int, changes: dict[str, Any], seed: int) -> str:
    """Judge one subject whose 2-minute blocks alternate, 10 minutes apart."""
    design = {
        "data.block_minutes": ([2, 8] * blocks)[:-1],
        "data.blocks": list(range(1, 2 * blocks, 2)),
        "data.fatigue_curve": [index % 2 for index in range(blocks)],
    }
    fixed = {
        "band": "alpha",
        "cleaning": "none",
        "data.sfreq": 100,
        "data.n_subjects": 1,
        "seed": seed,
    }
    settings = Composer("_run").settings(fixed | design | changes)
    plan = plan_subject("01", settings.data.load(None).subjects["01"], settings.windowing)
    subject = Subject(plan, StageCache(Path(), 0).for_data(""))
    found = Design.of(
        subject.codes, subject.times, subject.columns["session"], subject.columns["block"]
    )
    purged = Protocol("purged", gap_s=5, seed=seed)
    return (
        Auditor(subject.stages, settings.recipe(plan.layout), found, purged, plan.window_s)
        .judge(59)
        .verdict
    )


def main() -> None:
    for name, (changes, seeds) in CASES.items():
        for blocks in (2, 6, 8):
            found = Parallel(-1)(delayed(verdict)(blocks, changes, seed) for seed in range(seeds))
            print(f"{name}, {blocks} blocks: {dict(Counter(found))}", flush=True)


if __name__ == "__main__":
    main()

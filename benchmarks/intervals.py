"""How often printed intervals cover their truth, and how often luck passes a test.

python -m benchmarks.intervals [SEED] [STUDIES]

A study is a table of features from 8 simulated people. An interval's truth is the mean, over all
studies, of what it estimates. A sweep's is that of the configuration that it chose.
"""

import sys
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

from benchmarks.studies import scored, task_of
from fatigue_lab.data.datasets.features import feature_set
from fatigue_lab.data.datasets.settings import FeaturesData
from fatigue_lab.data.epoching.plan import Windowing
from fatigue_lab.data.epoching.rows import plan_of
from fatigue_lab.data.readers.frames import frame_of
from fatigue_lab.evaluation.comparison import compare
from fatigue_lab.evaluation.cv_result import CVResult, rank
from fatigue_lab.monitor.batch import agreement
from fatigue_lab.search.estimates import from_other_subjects

PEOPLE, ROWS, SETTINGS, FEATURES = 8, 96, 12, 3


def run(cv: str, effect: float, seed: list[int], *, checks: bool) -> CVResult:
    """Score one setting: its own features, whose means jump a little from block to block."""
    rng, y = np.random.default_rng(seed), np.arange(ROWS) // 12 % 2
    features = rng.standard_normal((PEOPLE, ROWS, FEATURES))
    features += rng.normal(0, 0.3, (PEOPLE, ROWS // 12, FEATURES)).repeat(12, axis=1)
    features[..., 0] += effect * rng.normal(1, 0.5, (PEOPLE, 1)) * y
    table = pd.DataFrame(features.reshape(-1, FEATURES)).add_prefix("x")
    table["subject"], table["time"] = np.divmod(table.index, ROWS)
    table["label"] = np.tile(np.array(["a", "b"])[y], PEOPLE)
    data = FeaturesData(source="features", key="none", features=("x*",))
    dataset = feature_set(frame_of(table, ()), data, "label")
    plans = [plan_of(dataset, subject, Windowing()) for subject in dataset.subjects]
    folds = {"cv.folds": 4} if cv == "purged" else {}
    task = task_of({"data": "features", "data.table": "none", "cv": cv, **folds}, checks=checks)
    return scored(task, plans, str(seed))


def study(cv: str, effect: float, seed: int) -> dict[str, tuple[Any, ...]]:
    first, second = (run(cv, effect, [seed, number], checks=True) for number in range(2))
    difference = compare([first, second], first.primary, "permutation").pairs[0].difference
    summaries = {"score": first.summary(), "leak-free score": first.leak_free}
    intervals = {name: (s.mean, s.ci_low, s.ci_high) for name, s in summaries.items() if s}
    return intervals | {"difference": (0.0, difference.ci_low, difference.ci_high)}


def sweep(cv: str, effect: float, seed: int) -> tuple[Any, ...]:
    """All settings are equally good. Return their mean, the interval, and the winner's verdict."""
    runs = rank([run(cv, effect, [seed, n], checks=False) for n in range(SETTINGS)], None)
    summary = from_other_subjects(runs, runs[0].primary).summary
    assert summary
    (number,) = (n for n in range(SETTINGS) if str([seed, n]) == runs[0].run_id)
    winner = replace(run(cv, effect, [seed, number], checks=True), tried=SETTINGS)
    mean = np.mean([each.mean() for each in runs])
    return mean, summary.ci_low, summary.ci_high, winner.judgement.verdict == "supported"


def coverage(rows: list[tuple[Any, ...]]) -> str:
    estimates, lows, highs = np.transpose(rows)[:3]
    return f"{np.mean((lows <= estimates.mean()) & (estimates.mean() <= highs)):.1%}"


def index_passes(seed: int) -> bool:
    """Two series saturate at their own rates, and are otherwise unrelated."""
    rng, times = np.random.default_rng(seed), np.arange(0, 3600, 10.0)
    noise = signal.lfilter([0.03], [1, -0.8], rng.standard_normal((2, len(times))))
    curves = 1 - np.exp(-times / rng.uniform(300, 1800, (2, 1))) + noise
    found = agreement(times, *curves)
    return found is not None and found.partial_p < 0.05


def main(first_seed: str = "0", studies: str = "200") -> None:
    seeds = range(int(first_seed), int(first_seed) + int(studies))
    for cv, effect in product(("purged", "subject"), (0.0, 0.8)):
        rows = Parallel(-1)(delayed(study)(cv, effect, seed) for seed in seeds)
        covered = {name: coverage([row[name] for row in rows]) for name in rows[0]}
        swept = Parallel(-1)(delayed(sweep)(cv, effect, seed) for seed in seeds[::4])
        supported = np.mean([row[3] for row in swept])
        print(f"cv={cv}, effect {effect}: {covered}, sweep {coverage(swept)}", end="; ")
        print(f"best of {SETTINGS} supported {supported:.1%}", flush=True)
    passes = Parallel(-1)(map(delayed(index_passes), seeds))
    print(f"The index against another saturating curve: partial_p < 0.05 in {np.mean(passes):.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Computation alone, on one core, for a simulated subject of 160 x 32 x 400.

python -m benchmarks.computation
"""

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import sklearn
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.peers import Point
from fatigue_lab.cache import Cache
from fatigue_lab.data.datasets.settings import SimulatedData
from fatigue_lab.data.epoching.plan import Plan, Windowing, plan_subject
from fatigue_lab.data.epoching.subject import read_epochs
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.models import FisherLDA
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.stages.chain import Band, Chain
from fatigue_lab.stages.classifier import Classifier
from fatigue_lab.stages.features import Csp
from fatigue_lab.stages.method import Method

BANDS = ((1, 4), (4, 8), (8, 13), (8, 10), (11, 13), (13, 30))
CHANNELS = (8, 12, 15, 20, 25)
PAIRS = (1, 2, 3, 4)
CLASSIFIERS = ("lda", "svm")
GRID = [Point(*values) for values in product(BANDS, CHANNELS, PAIRS, CLASSIFIERS)]
PAPER = Point((13, 30), 15, 3, "lda")


def ours(plan: Plan, X: np.ndarray, points: list[Point]) -> list[float]:
    """(d) From raw epochs to scores, with no disk cache."""
    data = EpochSet.of_array(plan.layout.only(plan.layout.eeg), X, plan.labels, key="X")
    splits, scores = Protocol().split(data.y, plan.times, plan.window_s), []
    with Cache().active(), sklearn.config_context(skip_parameter_validation=True):
        for band, channels, pairs, name in points:
            classifier = FisherLDA() if name == "lda" else SVC()
            chain = Chain((Band(*band),), Csp(pairs), channels)
            method = Method((chain, Classifier.of(classifier))).adapted(data.layout)
            found = cross_validate(method, data, splits)
            scores.append(found.overall["balanced_accuracy"])
    return scores


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median processor time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def main() -> None:
    spans = SimulatedData(source="simulated").load(None).subjects["01"]
    plan = plan_subject("01", spans, Windowing())
    X, y = read_epochs(plan), plan.labels
    # Each band with each channel count, taking the pair counts and classifiers in turn.
    cells = enumerate(product(BANDS, CHANNELS))
    sample = [Point(*cell, PAIRS[i % 4], CLASSIFIERS[i // 4 % 2]) for i, cell in cells]

    def each_band(function: Callable[..., list[float]], points: list[Point]) -> list[float]:
        bands = dict.fromkeys(point.band for point in points)
        return [s for band in bands for s in function(X, y, [p for p in points if p.band == band])]

    def plain(X: np.ndarray, y: np.ndarray, points: list[Point]) -> list[float]:
        signals = peers.filtered(X, points[0].band)
        return [peers.plain(signals, y, point) for point in points]

    contenders = {
        "(d) Fatigue Lab": (partial(ours, plan, X), GRID),
        "(a) plain pipeline": (partial(each_band, plain), sample),
        "(b) cached pipeline": (partial(each_band, peers.cached), GRID),
    }
    if find_spec("moabb"):
        contenders["(c) MOABB"] = (partial(each_band, peers.moabb), sample)
    else:
        print("MOABB is left out: pip install '.[benchmarks]'")
    # In turn, so that a busy minute on the machine falls on all alike.
    rounds = [
        [timed(partial(function, [PAPER]))[0] for function, _ in contenders.values()]
        for _ in range(9)
    ]
    ones, own_grid = np.median(rounds, axis=0), None
    print(f"{'':20}{'one (s)':>9}{'ratio':>7}{'grid (s)':>10}{'ratio':>7}{'timed':>7}{'score':>7}")
    for one, (name, (function, points)) in zip(ones, contenders.items(), strict=True):
        # Our grid takes seconds, so one busy moment would decide its time. The others take minutes.
        grid, scores = timed(partial(function, points), repeats=1 if own_grid else 5)
        grid *= len(GRID) / len(points)
        score = np.mean([scores[points.index(point)] for point in sample])
        own_grid = own_grid or grid
        print(
            f"{name:20}{one:9.2f}{one / ones[0]:7.1f}"
            f"{grid:10.1f}{grid / own_grid:7.1f}{len(points):7}{score:7.3f}",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

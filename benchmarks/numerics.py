"""Each piece of our own numerics against the library that does the same, on one core.

python -m benchmarks.numerics
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyriemann.channelselection import ElectrodeSelection as StockSelection
from pyriemann.estimation import Covariances
from pyriemann.geometry.mean import mean_riemann
from sklearn import metrics
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from threadpoolctl import threadpool_limits

from benchmarks.computation import timed
from fatigue_lab import dsp
from fatigue_lab.data.datasets.settings import SimulatedData
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import read_epochs
from fatigue_lab.evaluation.scoring import scores_of
from fatigue_lab.models import FisherLDA
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.classifier import fit_arrays

Call = Callable[[], Any]


def stock_scores(truth: np.ndarray, prediction: Prediction) -> tuple[float, ...]:
    return (
        metrics.accuracy_score(truth, prediction.labels),
        metrics.balanced_accuracy_score(truth, prediction.labels),
        metrics.roc_auc_score(truth, prediction.evidence[:, 1]),
    )


def pairs(X: np.ndarray, y: np.ndarray) -> dict[str, tuple[Call, Call]]:
    """Return our call and the library's, by what they compute."""
    covs = Covariances("oas").transform(X)
    features = np.log(X[:, :6].var(axis=2))
    fold = slice(None, None, 10)
    prediction = Prediction.of_scores(features[fold, :2])
    return {
        "OAS covariances": (
            lambda: dsp.shrink(dsp.covariances(X), X.shape[-1]),
            partial(Covariances("oas").transform, X),
        ),
        "Riemannian mean": (partial(dsp.riemann_mean, covs), partial(mean_riemann, covs)),
        "Selection of 15": (
            lambda: dsp.rank_electrodes(np.array([dsp.riemann_mean(covs[y == k]) for k in (0, 1)])),
            partial(StockSelection(15).fit, covs, y),
        ),
        "LDA": (
            partial(fit_arrays, FisherLDA(), features, y),
            partial(LinearDiscriminantAnalysis().fit, features, y),
        ),
        "A fold's metrics": (
            partial(scores_of, y[fold], prediction, False),
            partial(stock_scores, y[fold], prediction),
        ),
    }


def main() -> None:
    spans = SimulatedData(source="simulated").load(None).subjects["01"]
    plan = plan_subject("01", spans, Windowing())
    X = dsp.bandpass(dsp.average_reference(read_epochs(plan)), plan.layout.sfreq, 13, 30)
    y = np.unique(plan.labels, return_inverse=True)[1]
    print(f"{'':18}{'ours (ms)':>10}{'library (ms)':>14}{'ratio':>7}")
    for name, calls in pairs(X, y).items():
        ours, theirs = (1000 * timed(call, repeats=21)[0] for call in calls)
        print(f"{name:18}{ours:10.2f}{theirs:14.2f}{theirs / ours:7.1f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

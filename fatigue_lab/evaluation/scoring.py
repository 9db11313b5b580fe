"""The metrics. They equal scikit-learn's, whose input checks cost more than a fit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from fatigue_lab.errors import InputError, cause_of, suggest
from fatigue_lab.portable.prediction import Prediction

Score = Callable[[np.ndarray, Prediction], float]


@dataclass(frozen=True)
class Metric:
    """`score(truth, answer)` takes class numbers or, if `continuous`, a regressor's values.

    The measures of an alarm have no `score`: they come from a subject's whole course.
    """

    title: str
    score: Score | None = None
    continuous: bool = False
    bounds: tuple[float, float] = (0, 1)
    maximised: bool = True


METRICS: dict[str, Metric] = {}
OF_ALARMS = {
    "detected": Metric("Episodes detected", bounds=(0, inf)),
    "detected_share": Metric("Share of episodes detected"),
    "false_per_hour": Metric("False alarms per hour", bounds=(0, inf), maximised=False),
    "delay_s": Metric("Delay (s)", bounds=(0, inf), maximised=False),
}


def metric(
    title: str,
    *,
    continuous: bool = False,
    bounds: tuple[float, float] = (0, 1),
    maximised: bool = True,
) -> Callable[[Score], Score]:
    """Add a function to `METRICS`, and so to every table, run, sweep and comparison."""

    def register(score: Score) -> Score:
        METRICS[score.__name__] = Metric(title, score, continuous, bounds, maximised)
        return score

    return register


def primary_metric(continuous: bool) -> str:
    """Return the metric that ranks configurations."""
    return "correlation" if continuous else "balanced_accuracy"


def check_rankable(name: str, own: Iterable[str], setting: str) -> None:
    """Refuse a name that is no metric. `own` are the user's metrics."""
    choices = [*METRICS, *OF_ALARMS, *own]
    if name not in choices:
        raise InputError(f"{setting}={name} is not a choice. {suggest(name, choices)}")


def _metric(name: str) -> Metric:
    """Of a user's metric, only the name is known."""
    return METRICS.get(name) or OF_ALARMS.get(name) or Metric(name, bounds=(-inf, inf))


def metric_sign(name: str) -> int:
    """Return the factor that makes more of a metric better."""
    return 1 if _metric(name).maximised else -1


def metric_title(name: str) -> str:
    return _metric(name).title


def metric_words(name: str) -> str:
    """Return its title as it stands inside a sentence."""
    title = metric_title(name)
    return title if title.isupper() else title.lower()


def metric_bounds(name: str) -> tuple[float, float]:
    return _metric(name).bounds


def scores_of(
    truth: np.ndarray, prediction: Prediction, continuous: bool, own: Mapping[str, Any] = {}
) -> dict[str, float]:
    """Return every metric of that kind of target, and then the user's `own` scorers'."""
    suitable = {
        name: known.score for name, known in METRICS.items() if known.continuous == continuous
    }
    if not continuous and not np.bincount(truth, minlength=prediction.scores.shape[1]).all():
        del suitable["roc_auc"]  # A person who has only one class leaves nothing to rank.
    scores = {name: float(score(truth, prediction)) for name, score in suitable.items() if score}
    for name, scorer in own.items():
        try:
            scores[name] = float(scorer(_Predicted(prediction), truth, truth.copy()))
        except Exception as error:  # A user's function can fail in any way.
            raise InputError(
                f"metrics.{name} fails ({cause_of(error)}). Check that it suits this target."
            ) from error
        if not np.isfinite(scores[name]):
            raise InputError(f"metrics.{name} is {scores[name]} in a fold. Have it give a number.")
    return scores


class _Predicted:
    """Stands in for the estimator that a scikit-learn scorer would ask for its predictions.

    It gives copies, which a user's function may overwrite.
    """

    def __init__(self, prediction: Prediction) -> None:
        self._prediction = prediction
        self.classes_ = np.arange(prediction.probabilities.shape[1])

    def predict(self, X: Any) -> np.ndarray:
        return self._prediction.labels.copy()

    def predict_proba(self, X: Any) -> np.ndarray:
        return self._prediction.probabilities.copy()

    def __sklearn_tags__(self) -> Any:
        from sklearn.dummy import DummyClassifier, DummyRegressor

        like = DummyClassifier() if len(self.classes_) > 1 else DummyRegressor()
        return like.__sklearn_tags__()


def confusion(truth: np.ndarray, labels: np.ndarray, n_classes: int) -> np.ndarray:
    """Count epochs by true class (rows) and predicted class (columns)."""
    cells = np.bincount(truth * n_classes + labels, minlength=n_classes**2)
    return cells.reshape(n_classes, n_classes)


@metric("Accuracy")
def accuracy(truth: np.ndarray, prediction: Prediction) -> float:
    return int(np.count_nonzero(truth == prediction.labels)) / len(truth)


@metric("Balanced accuracy")
def balanced_accuracy(truth: np.ndarray, prediction: Prediction) -> float:
    counts = np.bincount(truth)
    recalls = np.bincount(truth, truth == prediction.labels)[counts > 0] / counts[counts > 0]
    return recalls.sum() / len(recalls)


@metric("ROC AUC")
def roc_auc(truth: np.ndarray, prediction: Prediction) -> float:
    """Take the mean over classes, each against the rest."""
    n_classes, areas = prediction.evidence.shape[1], []
    for code in range(1 if n_classes == 2 else 0, n_classes):
        own = prediction.evidence[truth == code, code]
        rest = np.sort(prediction.evidence[truth != code, code])
        beaten = np.searchsorted(rest, own, "left") + np.searchsorted(rest, own, "right")
        areas.append(beaten.sum() / (2 * len(own) * len(rest)))
    return sum(areas) / len(areas)


@metric("RMSE", continuous=True, bounds=(0, inf), maximised=False)
def rmse(truth: np.ndarray, prediction: Prediction) -> float:
    return np.mean((truth - prediction.labels) ** 2) ** 0.5


@metric("Correlation", continuous=True, bounds=(-1, 1))
def correlation(truth: np.ndarray, prediction: Prediction) -> float:
    """Give 0 where either side doesn't vary."""
    varies = np.ptp(truth) and np.ptp(prediction.labels)
    return np.corrcoef(truth, prediction.labels)[0, 1] if varies else 0.0


@metric("R²", continuous=True, bounds=(-inf, 1))
def r2(truth: np.ndarray, prediction: Prediction) -> float:
    return 1 - np.mean((truth - prediction.labels) ** 2) / truth.var() if np.ptp(truth) else 0.0

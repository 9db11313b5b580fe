"""The stage that turns features into predictions, as plain arrays where that is exact."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.class_weight import compute_sample_weight

from fatigue_lab.decoders.lda import FisherLDA, fisher_weights
from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import Estimators, Routed
from fatigue_lab.portable.prediction import Prediction, per_class
from fatigue_lab.private.sklearn import fit_libsvm
from fatigue_lab.stages.networks import ClassifyingNetwork, Network, is_network
from fatigue_lab.stages.spec import EstimatorSpec, is_regressor
from fatigue_lab.stages.stage import Fit, Learned, Stage
from fatigue_lab.stages.steps import EstimatorStage, for_prediction

_FORESTS = (
    "RandomForestClassifier",
    "ExtraTreesClassifier",
    "RandomForestRegressor",
    "ExtraTreesRegressor",
)
_LINEAR = ("linear_model", "discriminant_analysis", "svm")

_SVM_DEFAULTS, _PASSED = vars(SVC()), ("C", "gamma", "tol", "random_state")
_LABELS_ALONE = "The classifier gives labels alone: p is 0 or 1, and ROC AUC ranks nothing."


def fit_arrays(
    classifier: Any, features: np.ndarray, targets: np.ndarray, regresses: bool = False
) -> Decision | None:
    """Fit a copy on standardised features, or return None if arrays can't stand for it."""
    kind = type(classifier)
    library, _, module = kind.__module__.partition(".")
    family = module.partition(".")[0]
    if kind is not FisherLDA and (
        library != "sklearn" or (family not in _LINEAR and kind.__name__ not in _FORESTS)
    ):
        return None
    mean, scale = features.mean(axis=0), features.std(axis=0)
    scale[scale == 0] = 1
    scaled = (features - mean) / scale
    scaling = {"mean": mean, "scale": scale}
    kernel = getattr(classifier, "kernel", "linear")
    if kind.__name__ in _FORESTS:
        trees = copy(classifier).fit(scaled, targets).estimators_
        return Decision("forest", scaling | _forest_arrays(trees, regresses))
    if kernel == "rbf" and not regresses:
        arrays, margins = _fit_rbf(classifier, scaled, targets)
        slope = log_odds_slope(margins, targets)
        arrays["weights"] *= slope
        arrays["intercepts"] *= slope
        return Decision("rbf", scaling | arrays)
    if kind is FisherLDA:
        line = tuple(map(per_class, fisher_weights(scaled, targets, classifier.priors)))
    else:
        line = _fit_linear(classifier, scaled, targets, regresses) if kernel == "linear" else ()
    if not line:
        return None
    weights = line[0] / scale
    return Decision("linear", {"weights": weights, "intercepts": line[1] - weights @ mean})


def fit_line(classifier: Any, features: np.ndarray, y: np.ndarray) -> Decision:
    """Fit one of the linear classifiers that arrays always stand for."""
    decision = fit_arrays(classifier, features, y)
    assert decision is not None
    return decision


def _fit_linear(
    estimator: Any, scaled: np.ndarray, targets: np.ndarray, regresses: bool
) -> tuple[np.ndarray, ...]:
    """Return weights and intercepts, or nothing where the estimator answers by another rule."""
    machines = _machines(estimator, scaled, targets)
    if not all(hasattr(machine, "coef_") for machine in machines):
        return ()
    rows = [np.atleast_2d(machine.coef_) for machine in machines]
    offsets = [np.broadcast_to(m.intercept_, len(r)) for m, r in zip(machines, rows, strict=True)]
    weights, intercepts, first = np.vstack(rows), np.hstack(offsets), machines[0]
    if regresses:  # A generalised linear model passes the sum through its link.
        same = np.allclose(scaled @ weights[0] + intercepts, first.predict(scaled), 1e-9, 1e-12)
        return (weights, intercepts) if same else ()
    weights, intercepts = per_class(weights), per_class(intercepts)
    scores = scaled @ weights.T + intercepts
    if not hasattr(first, "predict_proba") or len(machines) > 1:
        slope = log_odds_slope(scores, targets)
        return slope * weights, slope * intercepts
    same = np.allclose(Prediction.of_scores(scores).probabilities, first.predict_proba(scaled))
    return (weights, intercepts) if same else ()


def _machines(classifier: Any, scaled: np.ndarray, y: np.ndarray) -> list[Any]:
    """Fit one estimator or, for an SVC on many classes, one per class against the rest."""
    n_classes = y.max() + 1
    if not hasattr(classifier, "break_ties") or n_classes == 2:
        return [copy(classifier).fit(scaled, y)]
    weights = None
    if isinstance(classifier.class_weight, dict):  # A machine knows only its class and the rest.
        weights = compute_sample_weight(classifier.class_weight, y)
        classifier = copy(classifier).set_params(class_weight=None)
    return [copy(classifier).fit(scaled, y == code, weights) for code in range(n_classes)]


def _fit_rbf(
    classifier: Any, scaled: np.ndarray, y: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    classifier = copy(classifier)
    if classifier.gamma in ("scale", "auto"):  # The two agree on standardised features.
        classifier.gamma = 1 / scaled.shape[1]
    machines = _plain_svm(classifier, scaled, y) or _machines(classifier, scaled, y)
    weights = np.zeros((len(machines), len(scaled)))
    for row, machine in zip(weights, machines, strict=True):
        row[machine.support_] = machine.dual_coef_[0]
    used = weights.any(axis=0)
    arrays = {
        "gamma": np.array(float(classifier.gamma)),
        "support": scaled[used],
        "weights": per_class(weights[:, used]),
        "intercepts": per_class(np.hstack([machine.intercept_ for machine in machines])),
    }
    unscaled = {"mean": np.zeros(1), "scale": np.ones(1)}
    return arrays, Decision("rbf", unscaled | arrays).scores(scaled)


def _plain_svm(classifier: Any, scaled: np.ndarray, y: np.ndarray) -> list[Any]:
    """Fit an `SVC` that has only the usual arguments without its checks, or return nothing."""
    if type(classifier) is not SVC or y.max() != 1 or not np.isfinite(scaled).all():
        return []
    if any(getattr(classifier, k) != v for k, v in _SVM_DEFAULTS.items() if k not in _PASSED):
        return []
    arguments = {name: getattr(classifier, name) for name in ("C", "gamma", "tol")}
    machine = fit_libsvm(np.ascontiguousarray(scaled), y.astype(float), **arguments)
    return [machine] if machine else []


def log_odds_slope(margins: np.ndarray, y: np.ndarray) -> float:
    """Find the factor that turns margins into log-odds, against Platt's smoothed targets.

    There is no offset, so the most probable class is always the one that the margins pick.
    """
    counts = np.bincount(y)[y]
    targets = np.ones_like(margins) / (counts[:, None] + margins.shape[1])
    targets[np.arange(len(y)), y] *= counts + 1
    observed, slope = np.sum(targets * margins), 0.0
    for _ in range(50):
        weighted = softmax(slope * margins, axis=1) * margins
        expected = weighted.sum(axis=1)
        curvature = np.sum(weighted * margins) - expected @ expected
        step = (observed - expected.sum()) / max(curvature, 1e-12)
        slope += step
        if abs(step) < 1e-4 * abs(slope) + 1e-12:
            break
    return max(float(slope), 1e-6)


def _forest_arrays(estimators: list[Any], regresses: bool) -> dict[str, np.ndarray]:
    trees = [estimator.tree_ for estimator in estimators]
    sizes = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *sizes[:-1]])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(tree, name) for tree in trees])

    leaf, offset = joined("children_left") < 0, np.repeat(roots, sizes)
    itself, shares = np.arange(len(leaf)), joined("value")[:, 0]
    return {
        "roots": roots,
        "left": np.where(leaf, itself, joined("children_left") + offset),
        "right": np.where(leaf, itself, joined("children_right") + offset),
        "feature": np.where(leaf, 0, joined("feature")),
        "threshold": joined("threshold"),
        "shares": shares if regresses else shares / shares.sum(axis=1, keepdims=True),
    }


@dataclass(frozen=True)
class ClassifierFit(Fit):
    regresses: bool = False


@dataclass(frozen=True)
class Classifier(EstimatorStage):
    """One that `standardises` its features is reduced to plain arrays, where that is exact."""

    standardises: bool = False

    @classmethod
    def of(cls, estimator: Any) -> "Classifier":
        """Return the stage that follows the papers' chain."""
        return cls("classifier", EstimatorSpec.of(estimator), standardises=True)

    @cached_property
    def regresses(self) -> bool:
        return is_regressor(self.example)

    def fit(self, training: EpochSet) -> ClassifierFit:
        features, targets = training.X, training.targets(self.regresses)
        with self.guarded():
            head = self._fit_head(training, features, targets)

        def read(rows: np.ndarray) -> Prediction:
            with self.guarded():
                return head.transform(training.at(rows))

        output = training.with_values(training.values.derived(read))
        notes = () if isinstance(head, Decision) else self._notes(head.final)
        return ClassifierFit(training, output, head, notes, head.linear, regresses=self.regresses)

    def _fit_head(
        self, training: EpochSet, features: Any, targets: np.ndarray
    ) -> Decision | Estimators:
        if not self.standardises:
            return self._fit_estimator(training, features, targets)
        if arrays := fit_arrays(self.example, features, targets, self.regresses):
            return arrays
        scaler = StandardScaler().fit(features)
        # Any calibration that it asks for must be scaled too.
        values = training.values.derived(lambda rows: scaler.transform(training.at(rows).X))
        head = self._fit_estimator(
            training.with_values(values), scaler.transform(features), targets
        )
        return head.after(Estimators([scaler]))

    def _fit_estimator(self, training: EpochSet, features: Any, targets: np.ndarray) -> Estimators:
        n_classes = 1 if self.regresses else int(targets.max()) + 1
        step = self.build(training.layout)
        if type(step.estimator) is FisherLDA:  # As arrays, it spares a model the need for us.
            return Estimators((), fit_arrays(step.estimator, _rows(features), targets), n_classes)
        if is_network(step.estimator):
            wrapper = Network if self.regresses else ClassifyingNetwork
            step = Routed(wrapper(step.estimator, self.seed))
        self.requests.fit(step, training, features, targets)
        head = Estimators((), step.estimator, n_classes, requests=[for_prediction(step)])
        if self.regresses or hasattr(step.estimator, "predict_proba"):
            return head
        margins = step.margins(training, features, n_classes)
        return head if margins is None else replace(head, slope=log_odds_slope(margins, training.y))

    def _notes(self, final: Any) -> tuple[str, ...]:
        ranks = any(hasattr(final, name) for name in ("predict_proba", "decision_function"))
        if ranks or self.regresses or isinstance(final, Decision):
            return self.requests.notes(self.setting)
        return (*self.requests.notes(self.setting), _LABELS_ALONE)

    def describe(self, learned: Learned) -> list[str]:
        features = "Standardised features" if self.standardises else "They"
        return [f"{features} were passed to {self.spec.describe()}."]


@dataclass(frozen=True)
class NearestMean(Stage):
    """Scores each class by minus its squared distances, summed over bands."""

    def fit(self, training: EpochSet) -> ClassifierFit:
        n_classes = len(training.classes)
        weights = -np.tile(np.eye(n_classes), training.X.shape[1] // n_classes)
        head = Decision("linear", {"weights": weights, "intercepts": np.zeros(n_classes)})
        values = training.values.derived(lambda rows: head.transform(training.at(rows)))
        return ClassifierFit(training, training.with_values(values), head)

    def describe(self, learned: Learned) -> list[str]:
        return []


def _rows(features: Any) -> np.ndarray:
    matrix = np.asarray(features, dtype=float)
    if matrix.ndim != 2:
        raise ValueError(
            f"it takes a row of features for each epoch, not shape {matrix.shape}; add a step "
            "such as TangentSpace or Vectorizer before it"
        )
    return matrix

"""Fitted scikit-learn estimators as a stage, and their stored form, which is no pickle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction, per_class
from fatigue_lab.portable.transformer import SessionState, Transformer
from fatigue_lab.portable.trust import TRUST_VARIABLE, is_trusted, trusted_by_environment

MODEL_FILE = "model.json"
# The skops file of each key of model.json that can hold estimators.
SKOPS_FILES = {
    "preprocessing": "preprocessing.skops",
    "features": "features.skops",
    "classifier": "estimators.skops",
}
NETWORK_FILE = "network.onnx"
# What an estimator can ask to know of each epoch. They are attributes of an `EpochSet`.
CONTEXT = ("subjects", "sessions", "blocks", "times")
# pyRiemann's transfer estimators that read a label's domain, and never its class.
BLIND_TO_CLASSES = {"TLCenter", "TLScale", "TLDummy"}


class NotTrustedError(ValueError):
    """A stored model holds types that the user has not agreed to build."""


@dataclass(frozen=True)
class Routed:
    """An estimator, with the context that it `requests`: by method, each argument's name in it."""

    estimator: Any
    requests: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def call(self, method: str, epochs: EpochSet | None, *data: Any, **more: Any) -> Any:
        """Call a method on `data`, which are the values of `epochs`."""
        wanted = self.requests.get(method, {})
        context = {key: getattr(epochs, name) for key, name in wanted.items() if name in CONTEXT}
        if not context and not more:
            return getattr(self.estimator, method)(*data)
        import sklearn

        with sklearn.config_context(enable_metadata_routing=True):
            return getattr(self.estimator, method)(*data, **context, **more)

    def margins(self, epochs: EpochSet | None, features: Any, n_classes: int) -> np.ndarray | None:
        """Return the decision function with a column per class, if the estimator has such a one."""
        if not hasattr(self.estimator, "decision_function"):
            return None
        last = _last_of(self.estimator)
        if getattr(last, "decision_function_shape", "") == "ovo":
            # Three pairs of classes would pass for three classes. Its fit and labels are the same.
            last.decision_function_shape = "ovr"
        margins = np.asarray(self.call("decision_function", epochs, features), dtype=float)
        margins = per_class(margins.reshape(len(margins), -1).T).T
        return margins if margins.shape[1] == n_classes else None


@dataclass(frozen=True)
class Estimators(Transformer):
    """Fitted `transformers`, then any `final` estimator, `Decision` or `OnnxNetwork`.

    A regressor has one class. `slope` turns margins into log-odds where `final` gives no
    probabilities. `requests` are those of `Routed`, for each estimator in turn.
    """

    transformers: Sequence[Any]
    final: Any = None
    n_classes: int = 0
    slope: float = 1.0
    requests: Sequence[Mapping[str, Mapping[str, str]]] = ()

    @property
    def steps(self) -> list[Routed]:
        estimators = [*self.transformers, *([] if self.final is None else [self.final])]
        requests = self.requests or [{}] * len(estimators)
        return [Routed(*pair) for pair in zip(estimators, requests, strict=True)]

    def after(self, earlier: "Estimators") -> "Estimators":
        """Return one stage that does what `earlier` does, and then what this does."""
        transformers = [*earlier.transformers, *self.transformers]
        requests = [step.requests for step in (*earlier.steps, *self.steps)]
        return Estimators(transformers, self.final, self.n_classes, self.slope, requests)

    def adapted_to(self, calibration: EpochSet) -> "Estimators":
        """Fit the transfer steps that need no labels again, on the start of a new session."""
        from sklearn.base import clone

        transformers, values = [], calibration.X
        for step in self.steps[: len(self.transformers)]:
            estimator = step.estimator
            if BLIND_TO_CLASSES & {kind.__name__ for kind in type(estimator).__mro__}:
                estimator = clone(estimator)
                estimator.target_domain = "new"
                estimator.fit(values, np.full(len(values), "new/0"))
            transformers.append(estimator)
            values = Routed(estimator, step.requests).call("transform", calibration, values)
        return replace(self, transformers=transformers)

    @property
    def linear(self) -> bool:
        if isinstance(self.final, Decision):
            return self.final.linear
        has_margins = self.n_classes == 1 or hasattr(self.final, "decision_function")
        return hasattr(self.final, "coef_") and has_margins

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Any:
        return self.predict(epochs.X, epochs)

    def predict(self, values: Any, epochs: EpochSet | None = None) -> Any:
        """Return a `Prediction` or, if there is no final estimator, the transformed values."""
        steps = self.steps
        for step in steps[: len(self.transformers)]:
            values = step.call("transform", epochs, values)
        if self.final is None:
            return values
        if isinstance(self.final, Decision | OnnxNetwork):
            return self.final.predict(values)
        return self._decide(steps[-1], epochs, values)

    def _decide(self, final: Routed, epochs: EpochSet | None, features: Any) -> Prediction:
        """Give what the estimator itself does: its label need not be the likeliest class."""
        labels = np.ravel(final.call("predict", epochs, features))
        if self.n_classes == 1:
            return Prediction.of_scores(labels.astype(float)[:, None])
        if labels.dtype.kind == "U":  # pyRiemann's transfer classifiers decode them from text.
            labels = labels.astype(int)
        if not np.isin(labels, range(self.n_classes)).all():
            raise ValueError("predict must return the class numbers that fit was given")
        labels = labels.astype(int)
        margins = final.margins(epochs, features, self.n_classes)
        has_probabilities = hasattr(self.final, "predict_proba")
        if has_probabilities:
            probabilities = np.asarray(final.call("predict_proba", epochs, features), dtype=float)
        elif margins is None:
            probabilities = np.eye(self.n_classes)[labels]
        else:
            probabilities = Prediction.of_scores(self.slope * margins).probabilities
        if probabilities.shape != (len(labels), self.n_classes):
            raise ValueError("predict_proba must return a column for each class")
        lead = _lead(self.final, probabilities, margins) if self.n_classes == 2 else None
        if margins is None:
            scores = np.log(np.maximum(probabilities, 1e-300))
            return Prediction(labels, probabilities, scores, probabilities, lead)
        # As scikit-learn's ROC AUC does: margins for two classes, and probabilities for more.
        by_margins = self.n_classes == 2 or not has_probabilities
        evidence = Prediction.of_scores(margins).evidence if by_margins else probabilities
        return Prediction(labels, probabilities, margins, evidence, lead)


def _last_of(final: Any) -> Any:
    """Return the estimator that decides, inside any pipeline or search."""
    while hasattr(final, "best_estimator_") or isinstance(getattr(final, "steps", None), list):
        final = final.best_estimator_ if hasattr(final, "best_estimator_") else final.steps[-1][1]
    return final


def _lead(final: Any, probabilities: np.ndarray, margins: np.ndarray | None) -> np.ndarray | None:
    """Return how far each epoch lies past the threshold that a classifier states, if it does."""
    final = _last_of(final)
    threshold = getattr(final, "best_threshold_", getattr(final, "threshold", None))
    if not isinstance(threshold, Real):
        return None
    by_margin = getattr(final, "response_method", "") == "decision_function"
    if margins is not None and (by_margin or not hasattr(final, "predict_proba")):
        responses = margins - margins[:, ::-1]
    else:
        responses = probabilities
    if getattr(final, "pos_label", None) == 0:
        return np.nextafter(float(threshold), -np.inf) - responses[:, 0]
    return responses[:, 1] - float(threshold)


class OnnxNetwork:
    """A network whose outputs are a score for each class, or a regressor's value."""

    def __init__(self, graph: bytes) -> None:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.graph = graph
        self._session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])

    def predict(self, features: np.ndarray) -> Prediction:
        inputs = {self._session.get_inputs()[0].name: np.asarray(features, dtype=np.float32)}
        outputs = self._session.run(None, inputs)[0]
        return Prediction.of_scores(outputs.reshape(len(features), -1).astype(float))


@dataclass(frozen=True)
class PackedEstimators(Transformer):
    """`Estimators` as stored. Nothing is built until they are first used.

    `entry` stands in model.json under `key`. `trust` names more modules or classes to build.
    """

    key: str
    entry: dict[str, Any]
    files: Mapping[str, bytes]
    trust: Sequence[str] = ()

    @classmethod
    def read(
        cls, key: str, entry: dict[str, Any], read: Callable[[str], bytes], trust: Sequence[str]
    ) -> "PackedEstimators":
        names = [name for name in (SKOPS_FILES[key], NETWORK_FILE) if name in entry["files"]]
        return cls(key, entry, {name: read(name) for name in names}, trust)

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Any:
        estimators = self._adapted(epochs, state) if state and state.adapts else self.unpacked
        # An estimator may overwrite what it is given.
        return estimators.predict(np.array(epochs.X), epochs)

    def _adapted(self, epochs: EpochSet, state: SessionState) -> Estimators:
        """Gather a session's calibration, and adapt to it once it is complete."""
        parts, adapted = ("calibration", id(self)), ("adapted", id(self))
        if adapted not in state.kept:
            state.kept.setdefault(parts, []).append(epochs.X[state.calibrating])
            if state.calibrated:
                values = np.concatenate(state.kept.pop(parts))
                calibration = EpochSet.of_array(epochs.layout, values, subjects=epochs.subjects[0])
                state.kept[adapted] = self.unpacked.adapted_to(calibration)
        return state.kept.get(adapted, self.unpacked)

    @property
    def keeps_windows(self) -> bool:
        return self.key == "preprocessing"

    def entries(self) -> dict[str, Any]:
        return {self.key: self.entry}

    def stored_files(self) -> dict[str, bytes]:
        return dict(self.files)

    @property
    def version(self) -> int:
        return 2 if self.key == "classifier" and "requests" not in self.entry else 3

    @cached_property
    def unpacked(self) -> Estimators:
        entry, steps = self.entry, []
        if SKOPS_FILES[self.key] in self.files:
            trust = [*self.trust, *trusted_by_environment()]
            steps = _load_skops(self.files[SKOPS_FILES[self.key]], trust)
        if NETWORK_FILE in self.files:
            steps.append(OnnxNetwork(self.files[NETWORK_FILE]))
        elif entry["arrays"]:
            steps.append(Decision.from_entry(entry["arrays"]))
        final = steps.pop() if self.key == "classifier" else None
        return Estimators(
            steps, final, entry["n_classes"], entry["slope"], entry.get("requests", ())
        )


def _load_skops(content: bytes, trust: Sequence[str]) -> list[Any]:
    import skops.io

    names = skops.io.get_untrusted_types(data=content)
    if refused := [name for name in names if not is_trusted(name, trust)]:
        listed = ",".join(refused)
        raise NotTrustedError(
            f"it holds types from outside the trusted libraries: {listed}. If you trust that "
            f"code, add trust={listed} (under MLflow, set {TRUST_VARIABLE} to the same)"
        )
    steps = list(skops.io.loads(content, trusted=names))
    _drop_caches(steps, set())
    return steps


def _drop_caches(value: Any, seen: set[int]) -> None:
    """An estimator's `memory` names a folder from which joblib would unpickle."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if hasattr(value, "fit") and hasattr(value, "__dict__") and not isinstance(value, type):
        value = vars(value)
        if isinstance(value.get("memory"), str | bytes):
            value["memory"] = None
    if isinstance(value, dict):
        value = value.values()
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = value.flat
    elif not isinstance(value, list | tuple):
        return
    for each in value:
        _drop_caches(each, seen)

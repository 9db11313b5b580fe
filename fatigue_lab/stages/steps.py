"""A scikit-learn estimator as a stage. It runs as it is."""

from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self
from uuid import uuid4

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import EpochSet, Layout, Values
from fatigue_lab.portable.estimators import Estimators, Routed
from fatigue_lab.portable.sharing import for_every_window, shared
from fatigue_lab.stages.routing import Requests, requests_of
from fatigue_lab.stages.spec import PLACEHOLDERS, EstimatorSpec
from fatigue_lab.stages.stage import Fit, Learned, Scope, Stage, wrap_errors

# These learn nothing, and lack the tag that says so.
_STATELESS = {
    "mne.decoding.transformer.Vectorizer",
    "mne_features.feature_extraction.FeatureExtractor",
    "moabb.pipelines.features.LogVariance",
    "pyriemann.estimation.BlockCovariances",
    "pyriemann.estimation.Covariances",
    "pyriemann.estimation.Shrinkage",
}
_TRIED_WINDOWS = 6


@dataclass(frozen=True)
class EstimatorStage(Stage):
    """Its first fields are those of a `NamedSpec`.

    `groups` is the context that it gets under that name. `if_singular` is the remedy to give if it
    fails on singular matrices.
    """

    setting: str
    spec: EstimatorSpec
    digest: str = ""
    seed: int = 0
    groups: str = "blocks"
    if_singular: str = ""
    takes_windows: bool = False

    @cached_property
    def example(self) -> Any:
        return self.spec.build(**PLACEHOLDERS, random_state=self.seed)

    @cached_property
    def requests(self) -> Requests:
        return requests_of(self.example, self.groups)

    def adapted(self, layout: Layout) -> Self:
        given = self.spec.kwargs.get("sfreq") if self.takes_windows else None
        if isinstance(given, int | float) and not np.isclose(given, layout.sfreq):
            raise InputError(
                f"{self.setting}.sfreq={given:g}, but the data are at {layout.sfreq:g} Hz. Leave "
                "it out, and the step gets the data's rate."
            )
        return self

    def build(self, layout: Layout) -> Routed:
        offered = PLACEHOLDERS | {"sfreq": layout.sfreq, "random_state": self.seed}
        if layout.band_size:
            offered["block_size"] = layout.band_size
        if layout.ch_names:
            offered["ch_names"] = list(layout.ch_names)
        return Routed(self.spec.build(**offered), self.requests.by_method)

    def guarded(self) -> Any:
        return wrap_errors(self.setting, self.spec.name, self.if_singular, self._unmet)

    def _unmet(self) -> str:
        return " ".join(self.requests.notes("It"))


@dataclass(frozen=True)
class Step(EstimatorStage):
    """A transformer. `continuous` says whether it is fitted on values, or on class numbers."""

    continuous: bool = False

    @property
    def key(self) -> Hashable:
        return (self.digest, self.seed, self.groups, self.continuous) if self.digest else None

    def given(self, epochs: EpochSet) -> EpochSet:
        """Return the epochs as the estimator gets them."""
        return epochs

    def scope(self, training: EpochSet) -> Scope:
        """A step that says that it learns nothing is tried on a few windows first."""
        if not (training.values.windowwise and self._says_it_is_stateless):
            return Scope.FOLD
        alone = shared(training.values, (self.key, "scope"), lambda: self._is_windowwise(training))
        return Scope.WINDOW if alone else Scope.FOLD

    @cached_property
    def _says_it_is_stateless(self) -> bool:
        kind = type(self.example)
        if self.key is None or "fit" in self.requests.by_method or self.requests.transfer:
            return False
        if f"{kind.__module__}.{kind.__qualname__}" in _STATELESS:
            return True
        try:
            return not self.example.__sklearn_tags__().requires_fit
        except AttributeError:
            return False

    def _is_windowwise(self, training: EpochSet) -> bool:
        """Tell whether two copies, fitted on different windows, agree on a batch and its parts."""
        few = self.given(training)[np.linspace(0, len(training) - 1, _TRIED_WINDOWS).astype(int)]
        half = len(few) // 2
        try:
            first, second = self._fitted_on(few[:half]), self._fitted_on(few[half:])
            together = first.call("transform", few, few.X)
            apart = [second.call("transform", few[[i]], few[[i]].X) for i in range(len(few))]
            tolerance = 1e-10 * np.abs(together).max()
            same = np.allclose(together, np.concatenate(apart), rtol=1e-9, atol=tolerance)
        except Exception:  # Its real fit then reports any fault.
            return False
        return same and isinstance(together, np.ndarray) and len(together) == len(few)

    def _fitted_on(self, epochs: EpochSet) -> Routed:
        step = self.build(epochs.layout)
        step.call("fit", epochs, epochs.X, epochs.targets(self.continuous))
        return step

    def fit(self, training: EpochSet) -> Fit:
        if self.scope(training) is Scope.WINDOW:
            return self._fit_for_all_folds(self.given(training))
        return self._fit_for_this_fold(self.given(training))

    def _fit_for_all_folds(self, training: EpochSet) -> Fit:
        with self.guarded():
            stage = _as_stage(self._fitted_on(training[:_TRIED_WINDOWS]))

        def read(rows: np.ndarray) -> np.ndarray:
            # By the next command, a file that the step reads may have changed.
            with self.guarded():
                key = self.key, "all"
                table = for_every_window(training, key, stage.transform, disk="this command")
            return table[rows]

        return self._fit(training, stage, training.values.derived(read, self.key))

    def _fit_for_this_fold(self, training: EpochSet) -> Fit:
        X, y = training.X, training.targets(self.continuous)
        with self.guarded():
            step = self.build(training.layout)
            trained = self.requests.fit_transform(step, training, X, y)
            if np.shape(trained)[:1] != y.shape:
                raise ValueError("a transformer must return one row for each epoch")
        stage = _as_stage(step)
        # A step that was forgotten and fitted again may have learned something else.
        key = uuid4()

        def transform(rows: np.ndarray) -> Any:
            with self.guarded():
                return stage.transform(training.at(rows))

        def read(rows: np.ndarray) -> Any:
            """Hand out copies, which the next step may overwrite."""
            if np.array_equal(rows, training.rows):
                return deepcopy(trained)
            return deepcopy(shared(training.values, (key, rows.tobytes()), lambda: transform(rows)))

        fit = self._fit(training, stage, training.values.derived(read, key, windowwise=False))
        learned = getattr(step.estimator, "__dict__", {}).values()
        return replace(fit, nbytes=sum(getattr(item, "nbytes", 0) for item in (trained, *learned)))

    def _fit(self, training: EpochSet, stage: Estimators, values: Values) -> Fit:
        output = training.with_values(values, training.layout.only(()))
        return Fit(training, output, stage, self.requests.notes(self.setting))

    def own_sentence(self, layouts: Iterable[Layout]) -> str:
        """Return how the estimator describes itself, if it says the same for all these inputs."""
        try:
            sentences = {str(self.build(layout).estimator.describe()) for layout in layouts}
        except Exception:  # It has no such method, or one that needs arguments or a fit.
            return ""
        return sentences.pop() if len(sentences) == 1 else ""

    def describe(self, learned: Learned) -> list[str]:
        # Earlier stages decide which channels it gets, and each fold may decide otherwise.
        fewer = (layout.only(layout.ch_names[:1]) for layout in learned.layouts)
        own = self.own_sentence([*learned.layouts, *fewer])
        return [own or f"They were passed through {self.spec.describe()}."]


def _as_stage(step: Routed) -> Estimators:
    return Estimators([step.estimator], requests=[for_prediction(step)])


def for_prediction(step: Routed) -> dict[str, Any]:
    """Return the requests that still matter once a step is fitted."""
    return {method: wanted for method, wanted in step.requests.items() if method != "fit"}

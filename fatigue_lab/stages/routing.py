"""What an estimator is told beyond its features and labels.

Most ask through scikit-learn's metadata routing. pyRiemann's transfer estimators have a convention
of their own: each label comes with its domain, and the new person's windows lie among the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import TransformerMixin
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)

from fatigue_lab.errors import suggest
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import BLIND_TO_CLASSES, CONTEXT, Routed

_METHODS = ("fit", "transform", "predict", "predict_proba", "decision_function")
UNLABELLED = ("X_target_unlabeled",)
LABELLED = ("X_target_labeled", "y_target_labeled")
_NAMES = (*CONTEXT, "groups", *UNLABELLED, *LABELLED)


@dataclass(frozen=True)
class Requests:
    """`by_method` maps each argument to the context that it gets. `unmet` tells of any others.

    `transfer` has the names of the classes of `pyriemann.transfer` that the estimator is.
    `groups` is the context by which epochs are held out, and so fall into domains.
    """

    groups: str
    by_method: dict[str, dict[str, str]] = field(default_factory=dict)
    unmet: tuple[str, ...] = ()
    transfer: frozenset[str] = frozenset()

    def takes_calibration(self, *, labelled: bool) -> bool:
        if self.transfer:
            return labelled or bool(self.transfer & BLIND_TO_CLASSES)
        wanted = set(self.by_method.get("fit", {}).values())
        return bool(wanted & set(LABELLED if labelled else UNLABELLED))

    def notes(self, setting: str) -> tuple[str, ...]:
        return tuple(f"{setting} {text}" for text in self.unmet)

    def fit(self, step: Routed, training: EpochSet, X: Any, y: np.ndarray) -> None:
        self._call("fit", step, training, X, y)

    def fit_transform(self, step: Routed, training: EpochSet, X: Any, y: np.ndarray) -> Any:
        # scikit-learn's own `fit_transform` would give `transform` no context.
        if "transform" in self.by_method or not hasattr(step.estimator, "fit_transform"):
            self.fit(step, training, X, y)
            return step.call("transform", training, X)
        transformed = self._call("fit_transform", step, training, X, y)
        return transformed[: len(y)] if self.transfer else transformed

    def _call(self, method: str, step: Routed, training: EpochSet, X: Any, y: np.ndarray) -> Any:
        """Call a method that fits, with the context and the calibration that `fit` asks for."""
        if self.transfer:
            X, y = self._in_domains(step.estimator, training, X, y)
        wanted = self.by_method.get("fit", {})
        given = {}
        calibration = training.calibration
        if wanted and calibration and self.takes_calibration(labelled=calibration.labelled):
            target = training.at(calibration.rows)
            if calibration.labelled:
                given = dict(zip(LABELLED, (target.X, _like(y, target)), strict=True))
            else:
                given = {UNLABELLED[0]: target.X}
        more = {argument: given[name] for argument, name in wanted.items() if name in given}
        return Routed(step.estimator, {method: wanted}).call(method, training, X, y, **more)

    def _in_domains(
        self, estimator: Any, training: EpochSet, X: np.ndarray, y: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the calibration, encode each label with its domain, and name the target's."""
        calibration = training.calibration
        if calibration is None:  # No domain is held out.
            domains = np.full(len(y), training.subjects[0])
            target_domain = domains[0]
        else:
            domains = getattr(training, self.groups)
            target_domain = getattr(training.at(calibration.rows), self.groups)[0]
        if calibration and self.takes_calibration(labelled=calibration.labelled):
            target = training.at(np.setdiff1d(calibration.rows, training.rows))
            if len(target):
                X = np.concatenate([X, target.X])
                y = np.r_[
                    y, _like(y, target) if calibration.labelled else np.zeros(len(target), int)
                ]
                domains = np.r_[domains, np.full(len(target), target_domain)]
        if hasattr(estimator, "target_domain"):
            estimator.target_domain = _domain(target_domain)
        # Classes are decoded as text, which must sort as their numbers do.
        width = len(str(len(training.classes) - 1)) if y.dtype.kind == "i" else 0
        pairs = zip(domains, y.tolist(), strict=True)
        return X, np.array([f"{_domain(name)}/{str(label).zfill(width)}" for name, label in pairs])


def _like(y: np.ndarray, epochs: EpochSet) -> np.ndarray:
    return epochs.targets(continuous=y.dtype.kind == "f")


def _domain(name: str) -> str:
    return str(name).replace("/", "_") or "all"


# With routing off, RidgeCV's router asks for its own until the stack is full.
@config_context(enable_metadata_routing=True)
def requests_of(estimator: Any, groups: str) -> Requests:
    """Read the requests of an estimator and its parts. `groups` names what that word stands for."""
    kinds = type(estimator).__mro__
    transfer = {kind.__name__ for kind in kinds if kind.__module__.startswith("pyriemann.transfer")}
    unmet = tuple(dict.fromkeys(_unmet(estimator)))
    if transfer:
        return Requests(groups, unmet=unmet, transfer=frozenset(transfer))
    routing, by_method = _routing(estimator), {}
    for method in _METHODS:
        names = routing.consumes(method, _NAMES)
        if not names:
            continue
        mapping = MethodMapping().add(caller=method, callee=method)
        router = MetadataRouter(owner="Fatigue Lab").add(step=estimator, method_mapping=mapping)
        offered = {name: groups if name == "groups" else name for name in names}
        # Routing the names themselves shows which argument takes each, as there can be aliases.
        by_method[method] = dict(router.route_params(caller=method, params=offered).step[method])
    return Requests(groups, by_method, unmet)


def _parts(estimator: Any) -> list[Any]:
    """Return the estimators inside one, at any depth."""
    values = estimator.get_params().values() if hasattr(estimator, "get_params") else ()
    return [each for each in values if hasattr(each, "fit") and not isinstance(each, type)]


def _holds(holder: Any, part: Any) -> bool:
    return any(part is each for each in _parts(holder))


def _routing(estimator: Any) -> Any:
    try:
        return get_routing_for_object(estimator)
    except NotImplementedError:  # Some of scikit-learn's own can't route.
        return MetadataRequest(owner=type(estimator).__name__)


def _asked(estimator: Any) -> Iterator[tuple[str, str]]:
    """Yield each method with each name that it requests for itself, and not for a part."""
    routing = _routing(estimator)
    for method in _METHODS if isinstance(routing, MetadataRequest) else ():
        for argument, request in getattr(routing, method).requests.items():
            if request is True:
                yield method, argument
            elif isinstance(request, str) and request.isidentifier():
                yield method, request


def _unmet(estimator: Any) -> Iterator[str]:
    """Yield a text for each request that goes unanswered. scikit-learn drops some in silence."""
    everything = [estimator, *_parts(estimator)]
    for part in everything:
        for method, name in _asked(part):
            holders = (each for each in everything if _holds(each, part))
            if name not in _NAMES:
                yield f"requests '{name}', which it is not given. {suggest(name, _NAMES)}"
            elif lost := [each for each in holders if not _passes_on(each, part, method, name)]:
                yield (
                    f"holds {type(part).__name__}, whose {method} requests '{name}', but "
                    f"{type(lost[-1]).__name__} does not always pass that on. List it as a step "
                    "of its own, and tune it with pipeline.param_grid."
                )


def _passes_on(holder: Any, part: Any, method: str, name: str) -> bool:
    routing = _routing(holder)
    if method != "transform":
        return bool(routing.consumes(method, [name]))
    # The mixin's `fit_transform` gives `transform` no context.
    inherits = getattr(type(part), "fit_transform", None) is TransformerMixin.fit_transform
    if inherits and _transforms_in_fit(holder, part):
        return False
    return bool(routing.consumes("transform", [name]) or routing.consumes("predict", [name]))


def _transforms_in_fit(holder: Any, part: Any) -> bool:
    if isinstance(holder, Pipeline):
        return _holds(Pipeline(holder.steps[:-1]), part)
    return not isinstance(holder, FeatureUnion)

"""What an estimator is told beyond its features and labels.

Most ask through scikit-learn's metadata routing. pyRiemann's transfer estimators have a convention
of their own: each label comes with its domain, and the new person's windows lie among the others.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import config_context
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
    """`by_method` maps each argument to the context that it gets. The `unknown` ones get none.

    `transfer` has the names of the classes of `pyriemann.transfer` that the estimator is.
    `groups` is the context by which epochs are held out, and so fall into domains.
    """

    groups: str
    by_method: dict[str, dict[str, str]] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    transfer: frozenset[str] = frozenset()

    def takes_calibration(self, *, labelled: bool) -> bool:
        if self.transfer:
            return labelled or bool(self.transfer & BLIND_TO_CLASSES)
        wanted = set(self.by_method.get("fit", {}).values())
        return bool(wanted & set(LABELLED if labelled else UNLABELLED))

    def notes(self, setting: str) -> tuple[str, ...]:
        return tuple(
            f"{setting} requests '{name}', which it is not given. {suggest(name, _NAMES)}"
            for name in self.unknown
        )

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
    if transfer:
        return Requests(groups, transfer=frozenset(transfer))
    try:
        routing = get_routing_for_object(estimator)
    except NotImplementedError:  # Some of scikit-learn's own can't route.
        return Requests(groups)
    by_method = {}
    for method in _METHODS:
        names = routing.consumes(method, _NAMES)
        if not names:
            continue
        mapping = MethodMapping().add(caller=method, callee=method)
        router = MetadataRouter(owner="Fatigue Lab").add(step=estimator, method_mapping=mapping)
        offered = {name: groups if name == "groups" else name for name in names}
        # Routing the names themselves shows which argument takes each, as there can be aliases.
        by_method[method] = dict(router.route_params(caller=method, params=offered).step[method])
    return Requests(groups, by_method, _unknown(routing))


def _unknown(routing: Any) -> tuple[str, ...]:
    if not isinstance(routing, MetadataRequest):
        return ()
    names = set()
    for method in _METHODS:
        for argument, request in getattr(routing, method).requests.items():
            if request is True:
                names.add(argument)
            elif isinstance(request, str) and request.isidentifier():
                names.add(request)
    return tuple(sorted(names - set(_NAMES)))

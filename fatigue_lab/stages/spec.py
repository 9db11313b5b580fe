"""An estimator before it is built, and whether it classifies, regresses or transforms."""

import inspect
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from fatigue_lab.private.sklearn import older_estimator_type

# What an estimator is built with until the data give the real values.
PLACEHOLDERS: dict[str, Any] = {"sfreq": 1000.0, "target_domain": "target", "block_size": 1}
_PLAIN_NAMES = {
    "FisherLDA": "linear discriminant analysis",
    "LinearDiscriminantAnalysis": "linear discriminant analysis",
    "LogisticRegression": "logistic regression",
    "SVC": "a support vector machine",
    "RandomForestClassifier": "a random forest",
    "KNeighborsClassifier": "nearest neighbours",
    "HistGradientBoostingClassifier": "gradient boosting",
    "Ridge": "ridge regression",
    "RidgeCV": "ridge regression",
    "SVR": "support vector regression",
    "RandomForestRegressor": "a random forest",
    "ExtraTreesRegressor": "extremely randomised trees",
}


@dataclass(frozen=True, eq=False)
class EstimatorSpec:
    """`target(*args, **kwargs)`, in whose arguments other specs may stand."""

    target: Callable[..., Any]
    args: tuple[Any, ...] = ()
    kwargs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, estimator: Any) -> "EstimatorSpec":
        """Return the spec that builds unfitted copies of an estimator."""
        from sklearn.base import clone

        def copy() -> Any:
            return clone(estimator, safe=False)

        copy.__name__ = type(estimator).__name__
        return cls(copy)

    @property
    def name(self) -> str:
        return getattr(self.target, "__name__", type(self.target).__name__)

    def build(self, **offered: Any) -> Any:
        """Make a new object. It and its parts take what is `offered` for arguments left open."""
        kwargs = {name: _built(value, offered) for name, value in self.kwargs.items()}
        for name in offered.keys() & self.open_arguments:
            kwargs[name] = offered[name]
        return self.target(*_built(self.args, offered), **kwargs)

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """Its keywords, with the defaults of those that are not given."""
        try:
            parameters = inspect.signature(self.target).parameters
        except (TypeError, ValueError):
            return self.kwargs
        return {name: parameter.default for name, parameter in parameters.items()} | self.kwargs

    @cached_property
    def open_arguments(self) -> set[str]:
        try:
            parameters = inspect.signature(self.target).parameters
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            return set()
        by_name = list(parameters)[len(self.args) :]
        left = {name for name in by_name if self.kwargs.get(name) is None}
        shuffle = parameters.get("shuffle")
        splits = hasattr(self.target, "split")
        if splits and shuffle and not self.kwargs.get("shuffle", shuffle.default):
            left.discard("random_state")  # A splitter that doesn't shuffle refuses a seed.
        return left

    def describe(self) -> str:
        """Return its name and arguments, for a methods paragraph."""
        arguments = [_described(value) for value in self.args]
        arguments += [f"{name}={_described(value)}" for name, value in self.kwargs.items()]
        name = _PLAIN_NAMES.get(self.name, self.name)
        return f"{name} ({', '.join(arguments)})" if arguments else name

    def parts(self) -> Iterator[Any]:
        """Yield every class, function and value that goes into it."""
        yield self.target
        yield from _parts([self.args, self.kwargs])


class NamedSpec(NamedTuple):
    """`setting` is the key under which the user wrote it, and `digest` stands for its text."""

    setting: str
    spec: EstimatorSpec
    digest: str = ""


def _described(value: Any) -> str:
    if isinstance(value, EstimatorSpec):
        return value.describe()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_described, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_described(item)}" for key, item in value.items()) + "}"
    return getattr(value, "__name__", str(value))


def _built(value: Any, offered: dict[str, Any]) -> Any:
    if isinstance(value, EstimatorSpec):
        return value.build(**offered)
    if type(value) is dict:
        return {key: _built(each, offered) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_built(each, offered) for each in value)
    return deepcopy(value)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, EstimatorSpec):
        yield from value.parts()
    elif type(value) in (dict, list, tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _parts(each)
    else:
        yield value


def is_regressor(estimator: Any) -> bool:
    return _estimator_type(estimator) == "regressor"


def predicts(estimator: Any) -> bool:
    """Tell a classifier or regressor from a transformer. Some, like k-means, have both methods."""
    if not hasattr(estimator, "predict"):
        return False
    typed = _estimator_type(estimator) in ("classifier", "regressor")
    return typed or not hasattr(estimator, "transform")


def _estimator_type(estimator: Any) -> str | None:
    from sklearn import base

    # Tags miss a mixin that stands after BaseEstimator, and classes that inherit from neither.
    if isinstance(estimator, base.RegressorMixin) or type(estimator).__name__ == "TLRegressor":
        return "regressor"
    if isinstance(estimator, base.ClassifierMixin):
        return "classifier"
    try:
        return estimator.__sklearn_tags__().estimator_type or older_estimator_type(estimator)
    except AttributeError:
        return older_estimator_type(estimator)

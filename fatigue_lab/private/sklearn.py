"""What we need of scikit-learn that it doesn't offer in public."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any


def validate_parameters(estimator: Any) -> None:
    """Check arguments as `fit` would, so that a bad one is refused before any data are read."""
    if hasattr(estimator, "_parameter_constraints") and not isinstance(estimator, type):
        estimator._validate_params()


def older_estimator_type(estimator: Any) -> str | None:
    """Return the attribute by which classes written before version 1.6 tell their kind."""
    return getattr(estimator, "_estimator_type", None)


def was_configured(estimator: Any) -> bool:
    """Tell whether `set_output` or `set_*_request` has left state behind."""
    return hasattr(estimator, "_sklearn_output_config") or hasattr(estimator, "_metadata_request")


@contextmanager
def without_cycles(objects: Iterable[Any]) -> Iterator[None]:
    """A request points back to its estimator, and skops can't store a cycle.

    The owner only serves messages, so its name takes its place for a while.
    """
    from sklearn.utils._metadata_requests import MetadataRequest, MethodMetadataRequest

    requests = [
        item for item in objects if isinstance(item, MetadataRequest | MethodMetadataRequest)
    ]
    owners = [request.owner for request in requests]
    for request in requests:
        request.owner = type(request.owner).__name__
    try:
        yield
    finally:
        for request, owner in zip(requests, owners, strict=True):
            request.owner = owner


def fit_libsvm(X: Any, y: Any, **arguments: float) -> Any:
    """Fit a two-class RBF machine as `SVC.fit` would, whose checks take several times as long.

    Return None if the private call is gone.
    """
    try:
        from sklearn.svm import _libsvm

        _libsvm.set_verbosity_wrap(0)
        support, _, _, weights, intercept, *_ = _libsvm.fit(X, y, **arguments)
    except (ImportError, TypeError, AttributeError):
        return None
    return SimpleNamespace(support_=support, dual_coef_=-weights, intercept_=-intercept)

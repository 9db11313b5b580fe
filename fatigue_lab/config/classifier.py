"""A classifier's settings: a class and its arguments."""

import json
import warnings
from functools import lru_cache
from importlib import import_module
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, model_validator
from sklearn.base import ClassifierMixin, RegressorMixin

from fatigue_lab.config.validation import Section
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.models.classifiers import fit_decision


class ClassifierSettings(Section):
    model_config = ConfigDict(extra="allow")

    name: str
    estimator: str

    @model_validator(mode="after")
    def _fits(self) -> Self:
        _try_out(self.name, self.estimator, json.dumps(self.model_extra))
        return self

    @property
    def regresses(self) -> bool:
        return issubclass(_find_class(self.estimator), RegressorMixin)

    def build(self, seed: int) -> Any:
        arguments = _typed(self.model_extra or {})
        classifier = _find_class(self.estimator)(**arguments)
        if hasattr(classifier, "random_state") and "random_state" not in arguments:
            classifier.random_state = seed
        return classifier


def _typed(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: None if value == "None" else value for name, value in arguments.items()}


@lru_cache
def _find_class(path: str) -> Any:
    module, _, name = path.rpartition(".")
    found = None
    # A config names a classifier; it can't run other code.
    if module == "fatigue_lab.models" or (module.startswith("sklearn.") and "._" not in module):
        try:
            found = getattr(import_module(module), name, None)
        except ImportError:
            found = None
    if not (isinstance(found, type) and issubclass(found, ClassifierMixin | RegressorMixin)):
        raise InputError(
            f"classifier.estimator={path} is not a scikit-learn classifier. Give its full name, "
            "such as sklearn.linear_model.RidgeClassifier."
        )
    return found


@lru_cache
def _try_out(name: str, path: str, encoded: str) -> None:
    """Fit a toy problem, so that a bad argument is refused before any run is created."""
    arguments, kind = _typed(json.loads(encoded)), _find_class(path)
    codes = np.arange(40) % 2
    features = np.random.default_rng(0).standard_normal((40, 2)) + codes[:, None]
    try:
        known = kind().get_params()
        if unknown := [key for key in arguments if key not in known]:
            raise InputError(
                f"classifier.{unknown[0]} is not a setting of {name}. {suggest(unknown[0], known)}"
            )
        with warnings.catch_warnings(action="ignore"):
            fit_decision(kind(**arguments), features, codes)
    except InputError:
        raise
    except (ValueError, TypeError, NotImplementedError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"classifier={name} refuses its settings: {cause}") from None

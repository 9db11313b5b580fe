"""Estimator objects as the settings that would build them, so that they are tracked alike."""

import inspect
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from fatigue_lab.config.estimators import GETTERS, HELD, TARGET
from fatigue_lab.config.moabb_file import step_names
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.private.sklearn import was_configured
from fatigue_lab.stages.provenance import code_digest, is_own


def option_of(group: str, value: Any) -> dict[str, Any]:
    """Return what a file of `group` would hold for an estimator or a splitter."""
    method = "split" if group == "cv" else "fit"
    if isinstance(value, type) or not hasattr(value, method):
        shown = value.__name__ if isinstance(value, type) else type(value).__name__
        remedy = f"Pass an object, as {shown}()" if isinstance(value, type) else "Pass a name"
        raise InputError(f"{group}={shown} is no object with a {method} method. {remedy}.")
    name = type(value).__name__
    if group == "cv":
        return {"name": name, "splitter": spec_of(value)}
    if group == "classifier":
        return {"name": name} | spec_of(value)
    steps = [(step_names([name])[0], value)]
    if type(value) is Pipeline:
        steps = [(key, each) for key, each in value.steps if each not in (None, "passthrough")]
    name = "+".join(type(each).__name__ for _, each in steps)
    return {"name": name, "steps": {key: spec_of(each) for key, each in steps}}


def spec_of(value: Any) -> Any:
    """Describe a value in plain ones. What can't be described is held under a name."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (str, bool, int, float):
        return value
    if isinstance(value, Path):
        return str(value)
    if type(value) is list:
        return [spec_of(each) for each in value]
    if type(value) is tuple:
        return {TARGET: "builtins.tuple", "_args_": [spec_of(list(value))]}
    if type(value) is dict and all(type(key) in (str, int) for key in value):
        return {key: spec_of(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size <= 100:
        return {TARGET: "numpy.array", "_args_": [value.tolist()]}
    if inspect.isclass(value) or inspect.isfunction(value) or isinstance(value, np.ufunc):
        return {TARGET: GETTERS[0], "path": code_name(value)}
    if (arguments := _arguments(value)) is not None:
        return {TARGET: code_name(type(value))} | {
            k: spec_of(each) for k, each in arguments.items()
        }
    return {TARGET: _hold(value)}


def _arguments(value: Any) -> dict[str, Any] | None:
    """Return the arguments that rebuild an object and are not defaults, if that is certain."""
    kind = type(value)
    estimator = getattr(kind, "__sklearn_clone__", None) is BaseEstimator.__sklearn_clone__
    splitter = hasattr(value, "split") and not is_own(kind.__module__)
    if not (estimator or splitter) or was_configured(value):
        return None
    arguments: dict[str, Any] = {}
    for name, parameter in inspect.signature(kind).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD and hasattr(value, name):
            arguments |= getattr(value, name)  # As pyRiemann keeps further keywords.
            continue
        if not hasattr(value, name):
            return None
        given, default = getattr(value, name), parameter.default
        same = given is default or (type(given) is type(default) and repr(given) == repr(default))
        if not same or (name == "sfreq" and given is not None):
            arguments[name] = given
    return arguments


def code_name(code: Any) -> str:
    module = getattr(code, "__module__", "numpy")
    name = f"{module}.{getattr(code, '__qualname__', code.__name__)}"
    if "<" in name:  # Several lambdas, or local classes, can share a name.
        name += f" {code_digest([code])[:8]}"
    if is_own(module) or "<" in name:
        HELD[name] = code
    return name


def _hold(value: Any) -> str:
    import joblib

    try:
        state = clone(value) if hasattr(value, "get_params") else deepcopy(value)
    except (RuntimeError, TypeError, AttributeError):  # It breaks scikit-learn's conventions.
        state = deepcopy(value)
    try:
        content = joblib.hash(getattr(state, "__dict__", None) or state)
    except Exception:  # Without a digest of its state, it never passes for an earlier object.
        content = np.random.default_rng().bytes(16).hex()
    name = f"<{type(value).__name__} {digest(content, code_digest([state]))[:8]}>"
    HELD[name] = partial(_copy, state)
    HELD[name].__name__ = type(state).__name__
    return name


def _copy(state: Any, /, **changes: Any) -> Any:
    return deepcopy(state).set_params(**changes) if changes else deepcopy(state)

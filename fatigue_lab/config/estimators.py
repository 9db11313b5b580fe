"""From `_target_` and its arguments, as Hydra writes them, to a checked `EstimatorSpec`."""

import inspect
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import invalidate_caches
from importlib.util import find_spec
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import hydra.utils

from fatigue_lab.config.trust import check_built, check_import, code_settings
from fatigue_lab.errors import InputError, SettingError, cause_of, suggest
from fatigue_lab.private.sklearn import validate_parameters
from fatigue_lab.stages.own_files import module_file, watch_files
from fatigue_lab.stages.spec import PLACEHOLDERS, EstimatorSpec

# Each lies ten or more times beyond what EEG studies use.
_LIMITS = {
    "n_estimators": 20_000,
    "num_boost_round": 20_000,
    "iterations": 20_000,
    "max_epochs": 20_000,
    "n_epochs": 20_000,
    "n_components": 100_000,
    "n_init": 10_000,
    "n_iter": 100_000,
    "n_restarts_optimizer": 1000,
    "n_iter_no_change": 100_000,
    "Cs": 10_000,
    "n_repeats": 1000,
    "n_splits": 100_000,
    "n_jobs": 1024,
}
_LIMITS_OF_CLASS = {
    "HistGradientBoosting": {"max_iter": 20_000},
    "PolynomialFeatures": {"degree": 5},
}
_MOST_UNITS, _MOST_WEIGHTS = 20_000, 5e7
TARGET = "_target_"
GETTERS = tuple(f"hydra.utils.get_{each}" for each in ("object", "class", "method"))
# What a notebook or script passed in and no import can reach, by the name that stands for it.
HELD: dict[str, Any] = {}

_EXTRAS = dict.fromkeys(("braindecode", "torch", "skorch"), "deep")
_EXTRAS |= {"mne_features": "features", "moabb": "moabb"}


def _check_cost(owner: str, name: str, value: Any, setting: str) -> None:
    """`owner` is the name of the class that takes the argument `name`."""
    limits = _LIMITS.copy()
    for prefix, own in _LIMITS_OF_CLASS.items():
        limits |= own if owner.startswith(prefix) else {}
    argument = name.rpartition("__")[2]
    if isinstance(value, int | float) and value > limits.get(argument, value):
        raise InputError(
            f"{setting}={value} would take days or exhaust the memory. Use {limits[argument]} or "
            "less."
        )
    if argument == "hidden_layer_sizes":
        sizes = [
            each for each in (value if isinstance(value, list) else [value]) if type(each) is int
        ]
        weights = sum(map(prod, pairwise(sizes)))
        if sum(sizes) > _MOST_UNITS or weights > _MOST_WEIGHTS:
            raise InputError(f"{setting} would take days or exhaust the memory. Use fewer units.")


def read_spec(plain: Any, setting: str) -> EstimatorSpec:
    """Find the classes that a setting names, and refuse arguments that they don't take."""
    if not isinstance(plain, dict) or not isinstance(plain.get(TARGET), str):
        raise InputError(
            f"{setting} names no class. Check the step's name, or give it a _target_ such as "
            "pyriemann.estimation.Covariances."
        )
    target = locate(plain[TARGET], setting)
    if not callable(target):
        raise InputError(f"{setting}: {plain[TARGET]} is no class or function. Give a class.")
    if not isinstance(args := plain.get("_args_", []), list):
        raise InputError(f"{setting}._args_ must be a list, such as [1,2].")
    # Arguments always arrive as plain lists and dicts, which is what `_convert_` asks for.
    given = {
        k: v for k, v in plain.items() if k not in (TARGET, "_args_", "_convert_", "_partial_")
    }
    parameters = _parameters(target)
    open_ended = not parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    kwargs = {}
    for name, value in given.items():
        if name not in parameters and not open_ended:
            owner = getattr(target, "__name__", plain[TARGET])
            hint = suggest(name, parameters)
            key = f"{setting}.{name}"
            raise SettingError(f"{key} is not a setting of {owner}. {hint}", key)
        _check_cost(plain[TARGET].rpartition(".")[2], name, value, f"{setting}.{name}")
        kwargs[name] = value = _read(value, f"{setting}.{name}")
        default = parameters[name].default if name in parameters else None
        if isinstance(default, tuple) and isinstance(value, list):
            kwargs[name] = tuple(value)  # YAML has no tuples.
    positional = tuple(_read(args, f"{setting}._args_"))
    if plain.get("_partial_"):
        return EstimatorSpec(partial, (target, *positional), kwargs)
    return EstimatorSpec(target, positional, kwargs)


def _parameters(target: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(target).parameters) or {"(none)": _NO_PARAMETER}
    except (TypeError, ValueError):
        return {}


_NO_PARAMETER = inspect.Parameter("none", inspect.Parameter.KEYWORD_ONLY)


def _read(value: Any, setting: str) -> Any:
    if isinstance(value, list):
        return [_read(each, setting) for each in value]
    if not isinstance(value, dict):
        return None if value == "None" else value
    if value.get(TARGET) in GETTERS:
        return locate(str(value.get("path")), setting)
    if TARGET in value:
        return read_spec(value, setting)
    # Stored settings and the command line spell class numbers, as in class_weight, as text.
    return {
        int(key) if str(key).isdecimal() else key: _read(each, f"{setting}.{key}")
        for key, each in value.items()
    }


def locate(name: str, setting: str) -> Any:
    """Import what a setting names. This is the only place that does."""
    check_import(name, setting)
    if name in HELD or name.startswith("__main__.") or module_file(name.rpartition(".")[0]):
        watch_files()  # A module can read a file as it is imported.
    if name in HELD:
        return HELD[name]
    if name.startswith("__main__.") or "<" in name:
        if (found := vars(sys.modules["__main__"]).get(name.removeprefix("__main__."))) is None:
            raise InputError(
                f"{setting}: {name} was defined in a notebook or script. Pass it from there, or "
                "move it into a module."
            )
        return found
    try:
        return hydra.utils.get_object(name)
    except Exception as error:  # Importing runs the user's module, which can fail in any way.
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        missing = cause.name if isinstance(cause, ModuleNotFoundError) else None
        remedy = (
            "Check its spelling and its code. Your own module can be in the working folder, in "
            "--config-dir or on PYTHONPATH."
        )
        if missing in _EXTRAS:
            remedy = f"In the project's folder, run: pip install '.[{_EXTRAS[missing]}]'"
        raise InputError(
            f"{setting}: {name} can't be found ({cause_of(cause)}). {remedy}"
        ) from None


def trial_build(spec: EstimatorSpec, setting: str, needs: str = "fit") -> Any:
    """Build an object once, so that a bad argument is refused before any run is created."""
    try:
        built = spec.build(**PLACEHOLDERS, ch_names=None)
        inner = built.get_params().values() if hasattr(built, "get_params") else ()
        for part in (built, *inner):
            validate_parameters(part)
    except Exception as error:
        raise InputError(f"{setting} refuses its settings: {cause_of(error)}.") from None
    check_built(built, setting)
    if not hasattr(built, needs):
        raise InputError(
            f"{setting}: {type(built).__name__} has no {needs} method. Give a class that follows "
            "scikit-learn's interface."
        )
    return built


def named_code(settings: dict[str, Any]) -> Iterator[str]:
    """Yield every class and function that a tree of settings would have imported."""

    def within(value: Any) -> Iterator[str]:
        if isinstance(value, dict) and TARGET in value:
            yield str(value.get("path") if value[TARGET] in GETTERS else value[TARGET])
        if isinstance(value, dict | list):
            for each in value.values() if isinstance(value, dict) else value:
                yield from within(each)

    classifier = settings.get("classifier")
    if isinstance(classifier, dict) and isinstance(classifier.get("estimator"), str):
        yield classifier["estimator"]
    metrics = settings.get("metrics")
    for metric in metrics.values() if isinstance(metrics, dict) else ():
        yield str(metric.get("function") if isinstance(metric, dict) else metric)
    yield from within(code_settings(settings))


def make_importable(names: Iterable[str], folders: Iterable[Path]) -> None:
    """Search `folders` last, and only for a module that is named and found nowhere else."""
    modules = {name.partition(".")[0] for name in names} - sys.modules.keys()
    for folder in (each.absolute() for each in folders):
        for module in filter(str.isidentifier, modules):
            here = (folder / f"{module}.py").is_file() or (folder / module).is_dir()
            if here and find_spec(module) is None:
                sys.path.append(str(folder))
                invalidate_caches()

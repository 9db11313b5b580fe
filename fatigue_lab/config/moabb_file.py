"""A pipeline in MOABB's YAML format, as steps and a grid."""

from collections import Counter
from importlib.metadata import packages_distributions
from pathlib import Path
from typing import Any

import yaml

from fatigue_lab.config.estimators import TARGET, locate, make_importable, named_code
from fatigue_lab.config.trust import allow_import, may_import
from fatigue_lab.data.readers.tables import yaml_text
from fatigue_lab.errors import InputError, suggest

_KEYS = ("name", "paradigms", "citations", "pipeline", "param_grid")
_STEP_KEYS = ("name", "from", "parameters")
_NETWORK_PARTS = ("keras", "tensorflow", "torch", "skorch")


class _Loader(yaml.SafeLoader):
    """MOABB's own loader also builds tuples, and nothing else that a pipeline could use."""


_Loader.add_constructor(
    "tag:yaml.org,2002:python/tuple",
    lambda loader, node: loader.construct_sequence(node, deep=True),  # type: ignore[arg-type]
)


def read_moabb_file(path: Path) -> tuple[dict[str, Any], Any]:
    """Return the steps, named as scikit-learn's `make_pipeline` names them, and any grid."""
    where = f"pipeline.file={path}"
    try:
        document = yaml.load(yaml_text(path), _Loader)
    except OSError as error:
        raise InputError(f"{where} can't be read ({error.strerror}). Check the path.") from None
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{where} is not valid YAML: {cause}. Correct the file.") from None
    listed = document.get("pipeline") if isinstance(document, dict) else None
    if not listed or not isinstance(listed, list):
        raise InputError(
            f"{where} has no list under 'pipeline'. Give a file in MOABB's format, whose steps "
            "each have 'name' and 'from'."
        )
    _only(document, _KEYS, where)
    if any(named_code({"pipeline": document})):
        raise InputError(
            f"{where} holds a _target_, which MOABB's format lacks. Use pipeline.steps."
        )
    specs = [_spec(each, path, where) for each in listed]
    for spec in specs:
        if not hasattr(_locate_class(spec[TARGET], where), "fit"):
            raise InputError(f"{where}: {spec[TARGET]} is no estimator class. Correct the file.")
    names = step_names([each["name"] for each in listed])
    return dict(zip(names, specs, strict=True)), document.get("param_grid")


def _locate_class(name: str, where: str) -> type:
    """Import a class that is trusted, or is in a package that the user has installed.

    A module beside the file may have come with it, so it is not imported without `trust=`.
    """
    package, *inner = name.split(".")
    if not may_import(name) and "__main__" not in inner and package in packages_distributions():
        allow_import(name)
    located = locate(name, where)
    if not isinstance(located, type):
        raise InputError(f"{where}: {name} is no estimator class. Correct the file.")
    return located


def step_names(classes: list[str]) -> list[str]:
    """Name steps by their classes, and number those that repeat.

    >>> step_names(["PCA", "SVC", "PCA"])
    ['pca-1', 'svc', 'pca-2']
    """
    names = [each.lower() for each in classes]
    counts = Counter(names)
    return [
        f"{name}-{names[: place + 1].count(name)}" if counts[name] > 1 else name
        for place, name in enumerate(names)
    ]


def _spec(step: Any, path: Path, where: str) -> dict[str, Any]:
    if not isinstance(step, dict) or not all(
        isinstance(step.get(k), str) for k in ("name", "from")
    ):
        raise InputError(f"{where}: a step lacks 'name' or 'from'. Give both for each step.")
    _only(step, _STEP_KEYS, where)
    parameters = step.get("parameters") or {}
    if not isinstance(parameters, dict):
        raise InputError(f"{where}: {step['name']}'s parameters must be 'key: value' lines.")
    spec = {TARGET: f"{step['from']}.{step['name']}"} | parameters
    make_importable([spec[TARGET]], [Path(), path.parent])
    for key in ("optimizer", "callbacks"):  # MOABB writes a network's as lists of steps.
        if isinstance(parts := spec.get(key), list) and parts:
            built = [_spec(each, path, where) for each in parts]
            if any(each[TARGET].partition(".")[0] not in _NETWORK_PARTS for each in built):
                raise InputError(f"{where}: {key} must come from {' or '.join(_NETWORK_PARTS)}.")
            for part in built:
                _locate_class(part[TARGET], where)
            spec[key] = built[-1] if key == "optimizer" else built
    return spec


def _only(found: dict[str, Any], keys: tuple[str, ...], where: str) -> None:
    for key in found.keys() - set(keys):
        raise InputError(f"{where}: '{key}' is not in MOABB's format. {suggest(key, keys)}")

"""Storing fitted estimators without pickle, and checking that they come back the same."""

import io
import json
import sys
import zipfile
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from fatigue_lab.errors import cause_of
from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import NETWORK_FILE, SKOPS_FILES, Estimators, PackedEstimators
from fatigue_lab.portable.trust import is_trusted
from fatigue_lab.private.sklearn import without_cycles
from fatigue_lab.stages import provenance
from fatigue_lab.stages.networks import Network

_TOLERANCE = 1e-4  # Networks compute in single precision.


class UnstorableError(Exception):
    """A fit can be scored, but not stored without pickle. The message says why."""


def packed(estimators: Estimators, sample: EpochSet, key: str) -> PackedEstimators:
    """Return estimators as stored under `key`, which must transform the `sample` as they do."""
    fitted = (getattr(step.estimator, "net", step.estimator) for step in estimators.steps)
    names = " + ".join(type(estimator).__name__ for estimator in fitted)
    try:
        stored = _pack(estimators, key)
        outputs = [stage.transform(sample) for stage in (estimators, stored)]
    except UnstorableError:
        raise
    except Exception as error:  # A user's class can fail in any way.
        raise UnstorableError(f"{names} can't be stored ({cause_of(error)[:200]})") from error
    if estimators.final is None:
        live, loaded = (output / (np.abs(outputs[0]).max() or 1) for output in outputs)
    else:
        live, loaded = (output.probabilities for output in outputs)
    if not np.allclose(live, loaded, rtol=_TOLERANCE, atol=_TOLERANCE):
        raise UnstorableError(f"{names} answers differently once stored and loaded")
    return stored


def _pack(estimators: Estimators, key: str) -> PackedEstimators:
    final, steps = estimators.final, list(estimators.transformers)
    files: dict[str, bytes] = {}
    modules: set[str] = set()
    untrusted: dict[str, str] = {}
    own_code: dict[str, Any] = {}
    if isinstance(final, Network):
        files[NETWORK_FILE] = final.to_onnx()
        modules.add(import_module("onnxruntime").__name__)
    elif final is not None and not isinstance(final, Decision):
        steps.append(final)
    if steps:
        files[SKOPS_FILES[key]], untrusted, own_code = _to_skops(steps)
        modules |= {"skops", "sklearn", *_modules(files[SKOPS_FILES[key]])}
    unreleased = (name for name in modules if provenance.is_own(name) or "fatigue_lab" in name)
    entry = {
        "kind": "estimators",
        "files": list(files),
        "n_classes": estimators.n_classes,
        "slope": estimators.slope,
        "arrays": final.entry if isinstance(final, Decision) else None,
        "requirements": provenance.versions(modules),
        "modules": sorted(unreleased),
        "untrusted": untrusted,
    }
    if own_code:
        entry["sources"] = provenance.module_digests(own_code.values())
    if any(estimators.requests):
        entry["requests"] = list(estimators.requests)
    return PackedEstimators(key, entry, files, list(untrusted))


def _to_skops(steps: list[Any]) -> tuple[bytes, dict[str, str], dict[str, Any]]:
    """Return the file, the digest of each type in it that needs trust, and the user's own types."""
    import skops.io

    held = list(_objects_in(steps, set()))
    with without_cycles(held):
        content = skops.io.dumps(steps, compression=zipfile.ZIP_DEFLATED)
    own_code = {}
    for value in held:
        code = value if hasattr(value, "__qualname__") else type(value)
        if provenance.is_own(getattr(code, "__module__", None) or "builtins"):
            _make_findable(code)
            own_code[f"{code.__module__}.{code.__name__}"] = code
    names = [name for name in skops.io.get_untrusted_types(data=content) if not is_trusted(name)]
    untrusted = {name: provenance.source_digest(own_code.get(name)) for name in names}
    return content, untrusted, own_code


def _modules(content: bytes) -> set[str]:
    """Return the modules whose types a skops file names."""
    modules = set()

    def note(node: dict[str, Any]) -> None:
        if "__loader__" in node and isinstance(module := node.get("__module__"), str):
            modules.add(module)

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        json.loads(archive.read("schema.json"), object_hook=note)
    return modules


def _objects_in(value: Any, seen: set[int]) -> Iterator[Any]:
    """Yield a value, and all that it holds."""
    if id(value) in seen or isinstance(value, ModuleType):
        return
    seen.add(id(value))
    yield value
    inner: Any = ()
    if isinstance(value, partial):
        inner = (value.func, value.args, value.keywords)
    elif isinstance(value, dict):
        inner = value.values()
    elif isinstance(value, list | tuple):
        inner = value
    elif not hasattr(value, "__qualname__"):
        inner = getattr(value, "__dict__", {}).values()
    for item in inner:
        yield from _objects_in(item, seen)


def _make_findable(code: Any) -> None:
    """Loading finds code by name, and a worker gets a notebook's classes without their names."""
    if code.__qualname__ != code.__name__ or code.__name__ == "<lambda>":
        raise UnstorableError(
            f"{code.__qualname__} has no name by which it could be loaded; define it at the top "
            "level of a module or notebook"
        )
    module = sys.modules.setdefault(code.__module__, ModuleType(code.__module__))
    if not hasattr(module, code.__name__):
        setattr(module, code.__name__, code)

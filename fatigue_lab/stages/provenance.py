"""Where a user's estimators come from: installed distributions, or code of their own."""

import dis
import inspect
import sys
from collections.abc import Iterable, Iterator
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from fatigue_lab.hashing import digest, file_digest
from fatigue_lab.stages.own_files import (
    edited_since_import,
    is_installed,
    module_name,
    module_texts,
)

# The user's modules that settings have named. Another machine's workers may not have them.
OWN_MODULES: set[str] = set()
# The usual ones, which spare a search of every installed distribution.
_DISTRIBUTIONS = {"sklearn": "scikit-learn", "mne_features": "mne-features", "hydra": "hydra-core"}
_DISTRIBUTIONS |= {name: name for name in ("numpy", "scipy", "pandas", "mne", "pyriemann", "moabb")}
_DISTRIBUTIONS |= {name: name for name in ("onnxruntime", "skops", "sleepecg")}


class Provenance(NamedTuple):
    """The versions of distributions, and the user's own code if there is any.

    `own_code` is a digest of that as compiled, which is all that a notebook has. `texts` are its
    modules by path. Those in `outdated` were edited after this process imported them. `copies`
    are kept with a run. `named` are the texts among the arguments, some of which may be paths.
    """

    versions: dict[str, str]
    own_code: str
    texts: dict[str, str]
    outdated: dict[str, str]
    copies: dict[str, str]
    named: tuple[str, ...]

    @classmethod
    def of(cls, parts: Iterable[Any]) -> "Provenance":
        """Trace classes, functions and objects. A partial stands for the objects that it holds."""
        parts = [item for p in parts for item in (p.args if isinstance(p, partial) else [p])]
        modules = {getattr(part, "__module__", None) or "builtins" for part in parts}
        OWN_MODULES.update(filter(is_own, modules))
        reached: dict[int, Any] = {}
        own_code = code_digest(parts, reached)
        texts, imported = module_texts(_modules_of(reached.values()))
        in_main = (part for part in reached.values() if _is_in_main(part))
        script = "\n\n".join(filter(None, map(_source, in_main)))
        return cls(
            versions(modules | {name for name in imported if _is_installed_module(name)}),
            own_code,
            texts,
            edited_since_import(texts),
            texts | ({"__main__.py": script} if script else {}),
            tuple(part for part in parts if isinstance(part, str)),
        )

    @property
    def modules(self) -> tuple[str, ...]:
        return ("__main__", *map(module_name, self.texts)) if self.own_code else ()


def module_digests(values: Iterable[Any]) -> dict[str, str]:
    """Digest each of the user's modules that these classes and functions rest on, by its path."""
    reached: dict[int, Any] = {}
    code_digest(values, reached)
    texts, _ = module_texts(_modules_of(reached.values()))
    return {path: digest(text) for path, text in texts.items()}


def _modules_of(values: Iterable[Any]) -> Iterator[str]:
    """Yield the modules that compiled code comes from, refers to or imports."""
    for value in values:
        if isinstance(value, ModuleType) and is_own(value.__name__):
            inside = (name for name in list(sys.modules) if name.startswith(f"{value.__name__}."))
            yield from (value.__name__, *inside)
        elif isinstance(value, CodeType):
            module = ""
            for step in dis.get_instructions(value):
                if step.opname == "IMPORT_NAME":
                    module = step.argval
                    yield module
                elif step.opname == "IMPORT_FROM":
                    yield f"{module}.{step.argval}"
        elif _is_own_code(value):
            yield value.__module__


def _is_in_main(value: Any) -> bool:
    """Tell whether a class or function stands at the top level of a notebook or script."""
    return _is_own_code(value) and value.__module__ == "__main__" and "." not in value.__qualname__


def _is_installed_module(name: str) -> bool:
    return "." not in name and name in sys.modules and not is_own(name)


def is_own(module: str) -> bool:
    """Tell whether a module is the user's: neither Python's, this package's nor installed."""
    top = module.partition(".")[0]
    if top in (*_DISTRIBUTIONS, "fatigue_lab") or top in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return top == "__main__" or not is_installed(file)


def versions(modules: Iterable[str]) -> dict[str, str]:
    """Return the version of each distribution that provides one of the modules."""
    tops = {each.partition(".")[0] for each in modules if not is_own(each)}
    tops -= {"fatigue_lab", *sys.stdlib_module_names}
    names = sorted(name for top in tops for name in _distributions(top))
    return {name: _version(name) for name in names}


def _distributions(top: str) -> list[str]:
    return [_DISTRIBUTIONS[top]] if top in _DISTRIBUTIONS else _installed().get(top, [])[:1]


_installed = cache(metadata.packages_distributions)
_version = cache(metadata.version)


def source_digest(value: Any) -> str:
    """Digest a class's or function's own text, or return nothing if it has none on disk."""
    text = _source(value)
    return digest(text) if text else ""


def _source(value: Any) -> str:
    try:
        return inspect.getsource(value)
    except (OSError, TypeError):
        return ""


def code_digest(values: Iterable[Any], seen: dict[int, Any] | None = None) -> str:
    """Digest the user's own classes and functions among `values`, and what those refer to.

    All of that is put in `seen`. Stored studies know their code by this digest.
    """
    seen = {} if seen is None else seen
    own = (each for each in values if _is_own_code(each) or _is_own_code(type(each)))
    parts = [part for value in own for part in _code_parts(value, seen)]
    return digest(*parts) if parts else ""


def _is_own_code(value: Any) -> bool:
    return isinstance(value, type | FunctionType) and is_own(value.__module__ or "__main__")


def _code_parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """A notebook's classes have no file, so this reads the compiled code."""
    if isinstance(value, str | bytes | int | float | np.generic) or value is None:
        yield value
        return
    if id(value) in seen:
        return
    seen[id(value)] = value
    inner: Iterable[Any] = ()
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, ModuleType):
        file = getattr(value, "__file__", None)
        yield file_digest(Path(file)) if file and is_own(value.__name__) else value.__name__
    elif isinstance(value, CodeType):
        inner = (value.co_code, value.co_names, value.co_consts)
    elif isinstance(value, FunctionType) and _is_own_code(value):
        used = {name: value.__globals__.get(name) for name in _names(value.__code__)}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        inner = (value.__code__, value.__defaults__, value.__kwdefaults__, used, cells)
    elif isinstance(value, type) and _is_own_code(value):
        members = {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
        inner = (value.__qualname__, value.__bases__, members)
    elif isinstance(value, staticmethod | classmethod | property):
        inner = (getattr(value, "fget", None) or value.__func__,)  # type: ignore[union-attr]
    elif isinstance(value, dict):
        inner = [part for pair in value.items() for part in pair]
    elif isinstance(value, list | tuple):
        inner = value
    elif isinstance(value, set | frozenset):
        inner = sorted(map(repr, value))
    elif hasattr(value, "__wrapped__"):  # scikit-learn wraps each `transform`.
        inner = (value.__wrapped__,)
    elif _is_own_code(type(value)):
        inner = (type(value), getattr(value, "__dict__", None))
    else:
        yield getattr(value, "__qualname__", type(value).__qualname__)
    for each in inner:
        yield from _code_parts(each, seen)


# Python adds these to a class as it is copied or moved in its file.
_BOOKKEEPING = ("__slotnames__", "__firstlineno__", "__annotations__")


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]

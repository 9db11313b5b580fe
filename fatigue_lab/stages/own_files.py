"""The user's own files behind a method: its modules, and whatever their code reads."""

import ast
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.util import decode_source, find_spec, resolve_name
from pathlib import Path
from types import FrameType
from typing import Any

from fatigue_lab.hashing import file_digest
from fatigue_lab.inputs import note_input

_INSTALLED = {"site-packages", "dist-packages"}
_NOT_THE_USERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/", f"{sys.base_prefix}{os.sep}lib")
# Each file that this process has opened for a module of the user's, with those modules' names.
_READ: dict[str, set[str]] = {}
_WRITTEN: set[str] = set()
# By file: the spec of the module as last seen, which a reload replaces, and its text then.
_LOADED: dict[Path, tuple[Any, str]] = {}


def is_installed(file: str | Path) -> bool:
    return bool(_INSTALLED & set(Path(file).parts))


def module_file(name: str) -> Path | None:
    """Find a module of the user's without running any of it."""
    top, *parts = name.split(".")
    if top in ("fatigue_lab", "__main__") or top in sys.stdlib_module_names:
        return None
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = [Path(spec.origin)] if spec.origin and not parts else []
    for folder in (spec.submodule_search_locations or ()) if parts else ():
        stem = Path(folder, *parts)
        places += [stem / "__init__.py", stem.with_suffix(".py")]
    files = (path for path in places if path.suffix == ".py" and not is_installed(path))
    return next(filter(Path.is_file, files), None)


def module_texts(names: Iterable[str]) -> tuple[dict[str, str], set[str]]:
    """Return the text of these modules and of all of the user's that they import, anywhere.

    A module goes by its path, such as `pkg/sub.py`. Also return every name that is imported.
    """
    texts: dict[str, str] = {}
    seen: set[str] = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        parent = name.rpartition(".")[0]
        waiting.append(parent)
        file = module_file(name)
        if file:
            is_package = file.name == "__init__.py"
            path = name.replace(".", "/") + ("/__init__.py" if is_package else ".py")
            texts[path] = module_text(file)
            waiting += _imports(texts[path], name if is_package else parent)
    return dict(sorted(texts.items())), seen


def module_name(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def module_text(file: Path) -> str:
    try:
        return decode_source(file.read_bytes())
    except (OSError, SyntaxError, UnicodeError):  # Importing it gives the reason.
        return ""


@lru_cache(maxsize=256)
def _imports(text: str, package: str) -> tuple[str, ...]:
    names: list[str] = []
    with suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                names += [f"{origin}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
                arguments = (getattr(argument, "value", None) for argument in node.args[:1])
                names += [name for name in arguments if isinstance(name, str)]
    return tuple(names)


def edited_since_import(texts: dict[str, str]) -> dict[str, str]:
    """Return the earlier text of each module that this process still runs in place of its file."""
    earlier = {}
    for path, text in texts.items():
        name = module_name(path)
        file = module_file(name) or Path(path)
        spec = getattr(sys.modules.get(name), "__spec__", None)
        known_spec, known_text = _LOADED.get(file, (None, text))
        if spec is not None and spec is known_spec and text != known_text:
            earlier[path] = known_text
        else:
            _LOADED[file] = spec, text
    return earlier


@cache
def watch_files() -> None:
    """From now on, note the files that the user's code opens while we run it."""
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int):
        return
    module = next(_users_callers(sys._getframe(1)), None)
    if module is None:
        return
    path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 - Path keeps each "..".
    if arguments[2] & (os.O_WRONLY | os.O_RDWR):
        _WRITTEN.add(path)
    elif not (is_installed(path) or path.startswith(_NOT_THE_USERS)):
        _READ.setdefault(path, set()).add(module)
        note_input(Path(path))


def _users_callers(frame: FrameType | None) -> Iterator[str]:
    """Yield the user's modules on the stack below our own nearest call, outermost first."""
    modules: list[str] = []
    while frame is not None:
        name, file = frame.f_globals.get("__name__") or "", frame.f_code.co_filename
        if name.startswith("fatigue_lab"):
            yield from reversed(modules)
            return
        if name.startswith(("importlib", "_frozen_importlib", "linecache")) and not modules:
            return  # A library is being imported, or a warning shown.
        if not is_installed(file) and name.partition(".")[0] not in sys.stdlib_module_names:
            modules.append(name)
        frame = frame.f_back


def files_read(modules: Iterable[str], named: Iterable[str]) -> dict[str, str]:
    """Digest the files that these modules have read, and those that a step's settings name.

    A file that they write to, such as a log, is no input.
    """
    wanted = set(modules)
    paths = {path for path, readers in list(_READ.items()) if readers & wanted}
    paths |= {os.path.abspath(text) for text in named if os.path.isfile(text)}  # noqa: PTH100, PTH113
    return {_shown(path): current_digest(path) for path in sorted(paths - _WRITTEN)}


def _shown(path: str) -> str:
    """A project's files are named from its folder, so that a copy of it has the same ones."""
    inside = Path(path).is_relative_to(Path.cwd())
    return Path(path).relative_to(Path.cwd()).as_posix() if inside else path


def current_digest(path: str) -> str:
    """Return nothing for a file that is not there."""
    try:
        status = Path(path).stat()
        version = status.st_mtime_ns, status.st_ctime_ns, status.st_size
        return _digest_of(Path(path).absolute(), version) if Path(path).is_file() else ""
    except (OSError, ValueError):
        return ""


@lru_cache(maxsize=1024)
def _digest_of(path: Path, version: object) -> str:
    return file_digest(path)[:32]

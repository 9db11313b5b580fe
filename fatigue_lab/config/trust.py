"""What settings may build when someone else wrote a part of them.

A tracked run's settings and a MOABB file can come from anyone. Every name in the settings is
imported by `estimators.locate`, and every object is built once as they are checked. Both ask
here first, so it doesn't matter how a name was spelt or what it was expanded from.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from platformdirs import user_cache_path
from pydantic import BeforeValidator, Field

from fatigue_lab.config.overrides import literal_text
from fatigue_lab.config.validation import Section, as_list
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.portable.trust import is_trusted, trusted_by_environment

_HARMLESS = ("builtins.tuple", "numpy.array")


class Trusting(Section):
    trust: Annotated[tuple[str, ...], BeforeValidator(lambda value: as_list(value or ()))] = Field(
        (),
        description="Modules or classes that a stored model, someone else's run or a MOABB file "
        "may build, as a,b. Name your own modules here.",
    )


@dataclass(frozen=True)
class Limits:
    """`origin` names the run or file in messages, and `trust` is the user's `trust=`.

    `own_text` holds every text that the user wrote. A name or a folder in it needs no trust.
    """

    origin: str
    trust: tuple[str, ...]
    own_text: set[str]


_LIMITS: ContextVar[Limits | None] = ContextVar("limits", default=None)


@contextmanager
def limited(limits: Limits | None) -> Iterator[None]:
    token = _LIMITS.set(limits)
    try:
        yield
    finally:
        _LIMITS.reset(token)


def may_import(name: str) -> bool:
    limits = _LIMITS.get()
    if limits is None or name in limits.own_text:
        return True
    try:
        return is_trusted(name, [*limits.trust, *_HARMLESS, *trusted_by_environment()])
    except ImportError:  # A trusted library is missing, and importing the name will say which.
        return True


def check_import(name: str, setting: str) -> None:
    limits = _LIMITS.get()
    if limits and not may_import(name):
        raise InputError(
            f"{limits.origin} names code from outside the trusted libraries: {name}, in "
            f"{setting}. If you trust it, add trust={','.join([*limits.trust, name])}."
        )


def allow_import(name: str) -> None:
    """Let through a name that has been checked in another way."""
    if limits := _LIMITS.get():
        limits.own_text.add(name)


def check_built(estimator: Any, setting: str) -> None:
    """Refuse an estimator's `memory`: joblib writes to that folder, and unpickles from it."""
    limits = _LIMITS.get()
    if limits is None:
        return
    for folder in texts_in(list(_memories(estimator))):
        if folder not in limits.own_text:
            raise InputError(
                f"{limits.origin} has {setting} keep a cache in {folder}, where it would write "
                "files and run what it finds. Set that step's memory to null, or type the folder."
            )


def _memories(value: Any) -> Iterator[Any]:
    """Yield each `memory` of an estimator, of its parts, and of any grid that it searches."""
    if isinstance(value, partial):
        value = [value.args, value.keywords]
    elif hasattr(value, "fit") and not isinstance(value, type):
        value = getattr(value, "__dict__", {})
    if isinstance(value, dict):
        for key, item in value.items():
            if str(key).rpartition("__")[2] == "memory":
                yield item
        value = list(value.values())
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            yield from _memories(item)


def texts_in(value: Any) -> Iterator[str]:
    """Yield every text among the values of a tree of settings."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, str | bytes):
        yield str(value)
    elif isinstance(value, list | tuple | set | frozenset):
        for item in value:
            yield from texts_in(item)


def code_settings(settings: dict[str, Any]) -> list[Any]:
    """Return the parts of the settings that can name code."""
    # The list of a user's own settings holds digests of this, so later groups count only if used.
    later = [
        settings[group]
        for group in ("metrics", "preprocessing", "per_signal")
        if settings.get(group)
    ]
    return [settings.get("pipeline"), settings.get("classifier"), settings.get("cv"), *later]


def _own_list() -> Path:
    return user_cache_path("fatigue-lab") / "own_settings.txt"


def _own_keys() -> set[str]:
    try:
        return set(_own_list().read_text().split())
    except OSError:
        return set()


def is_own(stored: dict[str, Any]) -> bool:
    """Tell whether this user has run these classes with these arguments."""
    return digest(code_settings(stored)) in _own_keys()


def mark_as_own(configs: Iterable[dict[str, Any]]) -> None:
    """Note, outside any store, that this user has run these classes with these arguments."""
    keys = {digest(literal_text(code_settings(config))) for config in configs} - _own_keys()
    with suppress(OSError):
        _own_list().parent.mkdir(parents=True, exist_ok=True)
        with _own_list().open("a") as listing:
            listing.writelines(f"{key}\n" for key in keys)

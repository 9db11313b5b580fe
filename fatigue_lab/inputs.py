"""The files that the current command has read, so that it replaces none of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_INPUTS: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def recording_inputs() -> Iterator[None]:
    """Remember which files are read during one command."""
    token = _INPUTS.set(set())
    try:
        yield
    finally:
        _INPUTS.reset(token)


def note_input(path: Path) -> Path:
    """Mark a user's file as read, and return it."""
    inputs = _INPUTS.get()
    if inputs is not None:
        inputs.add(path.absolute())
    return path


def is_input(path: Path) -> bool:
    """Tell whether the command has read this file, under any name or through any link."""
    if not path.exists():
        return False
    return any(read.exists() and path.samefile(read) for read in _INPUTS.get() or ())

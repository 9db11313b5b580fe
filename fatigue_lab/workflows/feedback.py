"""How a workflow talks to whoever is waiting for it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol, TypeVar

_T = TypeVar("_T")


class Feedback(Protocol):
    def note(self, text: str) -> None: ...

    def track(self, items: Sequence[_T], description: str, /) -> Iterable[_T]: ...

    def progress(
        self, description: str, total: int
    ) -> AbstractContextManager[Callable[[int], None]]:
        """Show a bar, and yield the function that advances it."""

"""What every source of data is reduced to: labelled spans of recordings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

SIMULATED_MARK = "Simulated by Fatigue Lab"

_T = TypeVar("_T")


class Track(Protocol):
    """Shows progress through `items`."""

    def __call__(self, items: Sequence[_T], description: str, /) -> Iterable[_T]: ...


def untracked(items: Sequence[_T], description: str) -> Iterable[_T]:
    return items


@dataclass(frozen=True)
class Event:
    """An annotation; `onset` is in seconds from the recording's first sample."""

    onset: float
    duration: float
    text: str


@dataclass(frozen=True)
class Recording:
    """An open recording. `read(start, stop)` returns those samples of all channels, in volts.

    `started` is how many seconds the acquisition had run at the first sample. `triggers`
    scans the trigger channel, which takes a pass over the data.
    """

    ch_names: tuple[str, ...]
    ch_types: tuple[str, ...]
    sfreq: float
    n_samples: int
    read: Callable[[int, int], np.ndarray]
    fingerprint: Callable[[], str]
    events: tuple[Event, ...] = ()
    triggers: Callable[[], tuple[Event, ...]] = tuple
    started: float = 0.0
    simulated: bool = False

    def names_of(self, kind: str) -> list[str]:
        pairs = zip(self.ch_names, self.ch_types, strict=True)
        return [name for name, each in pairs if each == kind]


class Source(Protocol):
    """A small, hashable handle on a recording, which any process can open."""

    @property
    def name(self) -> str: ...

    def open(self) -> Recording: ...


@dataclass(frozen=True)
class Span:
    """A labelled part of a recording: windows tile it, or follow each `event` inside it."""

    source: Source
    label: str
    session: str = ""
    block: str = ""
    start: float | None = None
    stop: float | None = None
    event: str | None = None


@dataclass(frozen=True)
class DataSet:
    """Each subject's spans, in recording order. `origin` says where they came from."""

    name: str
    origin: str
    target: str
    subjects: dict[str, tuple[Span, ...]]
    simulated: bool = False
    notes: tuple[str, ...] = ()

"""What every source of data is reduced to: labelled spans of recordings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from fatigue_lab.errors import InputError, suggest

SIMULATED_MARK = "Simulated by Fatigue Lab"

# A channel's standard deviation over a second.
TYPICAL_VOLTS = 15e-6

_T = TypeVar("_T")


class Track(Protocol):
    """Shows progress through `items`."""

    def __call__(self, items: Sequence[_T], description: str, /) -> Iterable[_T]: ...


def untracked(items: Sequence[_T], description: str) -> Iterable[_T]:
    return items


@dataclass(frozen=True)
class Event:
    """An annotation; `onset` is in seconds from the recording's first sample.

    `alias` is another name for it, such as a trigger's code as stored.
    """

    onset: float
    duration: float
    text: str
    alias: str = field(default="", repr=False)

    @property
    def is_bad(self) -> bool:
        return self.text.casefold().removeprefix("comment/").startswith("bad")

    @property
    def is_gap(self) -> bool:
        return self.text == "BAD_gap"


class Triggers(NamedTuple):
    """The events on a trigger channel, and what was put right in them."""

    events: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()


class Scale(NamedTuple):
    """A file's numbers have this typical `size`, and were judged to be volts times 1/`factor`."""

    ch_names: tuple[str, ...]
    size: float
    factor: float


class Pieces(NamedTuple):
    """Stored epochs, in samples: where each begins as stored, and on the true clock.

    Each one's event lies `lead` after its beginning.
    """

    firsts: np.ndarray
    places: np.ndarray
    lead: float


@dataclass(frozen=True)
class Recording:
    """An open recording. `read(start, stop)` returns those samples of all channels, in volts.

    `started` is how many seconds the acquisition had run at the first sample. `triggers`
    scans the trigger channel, which takes a pass over the data. At `breaks`, time jumps by an
    unknown amount. `columns` give a table's other columns, as an event for each run of a value.
    It has `pieces` if it holds epochs, and `units` and `rates` if each channel states its own.
    """

    ch_names: tuple[str, ...]
    ch_types: tuple[str, ...]
    sfreq: float
    n_samples: int
    read: Callable[[int, int], np.ndarray]
    fingerprint: Callable[[], str]
    events: tuple[Event, ...] = ()
    triggers: Callable[[], Triggers] = Triggers
    started: float = 0.0
    simulated: bool = False
    latent_fatigue: Callable[[np.ndarray], np.ndarray] | None = None
    breaks: tuple[int, ...] = ()
    columns: dict[str, Callable[[], tuple[Event, ...]]] = field(default_factory=dict)
    clock: datetime | None = None
    states_unit: bool = True
    states_types: bool = False
    units: tuple[str, ...] = ()
    rates: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()
    pieces: Pieces | None = None
    scale: Scale | None = None

    def seconds(self, samples: np.ndarray) -> np.ndarray:
        """Return when samples were recorded."""
        if self.pieces is None:
            return samples / self.sfreq
        firsts, places, _ = self.pieces
        piece = np.searchsorted(firsts, samples, "right") - 1
        return (places[piece] + samples - firsts[piece]) / self.sfreq

    @cached_property
    def unusable(self) -> np.ndarray:
        """Return the first and the last sample that no window may span, shape (n, 2)."""
        marked = [(e.onset, e.onset + e.duration) for e in self.events if e.is_bad]
        stretches = np.round(np.reshape(marked, (-1, 2)) * self.sfreq).astype(int)
        return np.vstack([stretches, np.repeat(np.array(self.breaks, dtype=int), 2).reshape(-1, 2)])

    @property
    def unit_notes(self) -> list[str]:
        if self.states_unit or self.scale is None or self.scale.factor == 1:
            return []
        factor = self.scale.factor
        unit = {1e-3: "mV", 1e-6: "µV", 1e-9: "nV"}.get(factor, f"units of {factor:g} V")
        return [f"By their size, numbers are taken to be in {unit}. Else give data.unit=."]

    def names_of(self, kind: str) -> list[str]:
        pairs = zip(self.ch_names, self.ch_types, strict=True)
        return [name for name, each in pairs if each == kind]


def in_order_of_clocks(recordings: Sequence[Recording]) -> list[int] | None:
    """Return their order by the times in their headers, unless those can't all be true.

    Anonymising and exporting give files one date, or times that would make them overlap.
    """
    stretches = []
    for index, each in enumerate(recordings):
        if each.clock is None:
            return None
        began = each.clock.timestamp() + each.started
        stretches.append((began, began + each.n_samples / each.sfreq, index))
    stretches.sort()
    if any(later[0] < earlier[1] - 1 for earlier, later in pairwise(stretches)):
        return None
    return [index for _, _, index in stretches]


class Source(Protocol):
    """A small, hashable handle on a recording, which any process can open."""

    @property
    def name(self) -> str: ...

    def open(self) -> Recording: ...


class Series(Protocol):
    """A target that changes along a recording."""

    @property
    def times(self) -> np.ndarray: ...

    def labels(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return the label of each stretch of seconds, or nothing for one that has none."""


@dataclass(frozen=True)
class Span:
    """A labelled part of a recording: windows tile it, or follow each `event` inside it.

    `columns` holds what else is known of it, such as its other labels. With an `anchor` it is one
    epoch that starts then or, if `before`, ends then. `derived` spans come from a rule, not a row.
    A `stimulus` that is shorter than an epoch starts one. With a `series`, each window takes its
    label from that. It is `ordered` unless its recording's place among the subject's is a guess.
    """

    source: Source
    label: str
    session: str = ""
    block: str = ""
    start: float | None = None
    stop: float | None = None
    event: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    anchor: float | None = None
    before: bool = False
    derived: bool = False
    stimulus: bool = False
    series: Series | None = None
    ordered: bool = True

    @property
    def labels(self) -> set[str]:
        if self.series is None:
            return {self.label}
        times = self.series.times
        return set(self.series.labels(times, times + 1e-6).tolist()) - {""}

    @property
    def locked(self) -> bool:
        return self.event is not None or self.anchor is not None


@dataclass(frozen=True)
class DataSet:
    """Each subject's spans, in recording order. `origin` says where they came from."""

    name: str
    origin: str
    target: str
    subjects: dict[str, tuple[Span, ...]]
    simulated: bool = False
    notes: tuple[str, ...] = ()
    behaviour: "Behaviour | None" = None
    unusable: dict[str, str] = field(default_factory=dict)

    @property
    def labels(self) -> set[str]:
        spans = (span for each in self.subjects.values() for span in each)
        return {label for span in spans for label in span.labels}

    @property
    def columns(self) -> list[str]:
        spans = (span for each in self.subjects.values() for span in each)
        return list(dict.fromkeys(name for span in spans for name in span.columns))

    def where(self, wanted: dict[str, str]) -> "DataSet":
        """Keep the spans that have these values in their columns."""
        subjects = self.subjects
        for column, value in wanted.items():
            if column not in self.columns:
                raise InputError(
                    f"where.{column}: there is no such column. {suggest(column, self.columns)}"
                )
            known = dict.fromkeys(
                s.columns.get(column, "") for each in subjects.values() for s in each
            )
            if value not in known:
                raise InputError(f"where.{column}={value} matches nothing. {suggest(value, known)}")
            subjects = {
                subject: tuple(span for span in spans if span.columns.get(column) == value)
                for subject, spans in subjects.items()
            }
        return replace(self, subjects=subjects)


@dataclass(frozen=True)
class Behaviour:
    """Reads a table of trials and one of ratings, each as a dict per row, or gives no rows.

    Trials have `subject`, `reaction_time`, `correct` and labels; ratings have `subject`, `time`
    and `kss`. `notes` tell which rows of the tables that were read could not be used.
    """

    trials: Callable[[], list[dict[str, Any]]]
    ratings: Callable[[], list[dict[str, Any]]]
    notes: Callable[[], tuple[str, ...]] = tuple

"""`EpochSet`: windows of signal that know their person and their time."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

_PER_EPOCH = ("y", "subjects", "recordings", "times", "session_ids", "clock", "in_use")


@dataclass(frozen=True)
class Layout:
    """The shape of a raw window. The EEG channels come first.

    Of its `n_times` samples, `context` at each end only feed the filter. Windows start `step`
    samples apart, or abut if that is 0. `signals` are the types whose features are wanted. If the
    bands of a bank are stacked as channels, each has `band_size` of them.

    In a `tabular` layout a window is a row of features. `ch_names` name those, and `ch_types` their
    signals. It has no samples, so `sfreq` is only the unit in which its span and step are counted.
    """

    ch_names: tuple[str, ...]
    ch_types: tuple[str, ...]
    sfreq: float
    n_times: int
    context: int = 0
    step: int = 0
    signals: tuple[str, ...] = ("eeg",)
    tabular: bool = False
    band_size: int = 0

    @classmethod
    def of_eeg(cls, names: tuple[str, ...], *shape: Any, **more: Any) -> "Layout":
        return cls(names, ("eeg",) * len(names), *shape, **more)

    def names_of(self, kind: str) -> tuple[str, ...]:
        channels = zip(self.ch_names, self.ch_types, strict=True)
        return tuple(name for name, ch_type in channels if ch_type == kind)

    def only(self, names: tuple[str, ...]) -> "Layout":
        types = tuple(self.ch_types[self.ch_names.index(name)] for name in names)
        return replace(self, ch_names=names, ch_types=types)

    @cached_property
    def eeg(self) -> tuple[str, ...]:
        """The channels that hold waveforms of the EEG."""
        return () if self.tabular else self.names_of("eeg")

    @property
    def eog(self) -> tuple[str, ...]:
        return () if self.tabular else self.names_of("eog")

    @property
    def in_use(self) -> tuple[str, ...]:
        """The first channels: all but an EOG that only serves the cleaning."""
        unused = () if "eog" in self.signals else self.eog
        return self.ch_names[: len(self.ch_names) - len(unused)]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one window."""
        return (len(self.ch_names),) if self.tabular else (len(self.ch_names), self.n_times)

    @property
    def window_s(self) -> float:
        return self.n_times / self.sfreq

    @property
    def epoch_samples(self) -> int:
        return self.n_times - 2 * self.context


@dataclass(frozen=True, eq=False)
class Metadata:
    """What is known of the epochs besides their signals: an array has an entry for each epoch.

    `y` numbers the `classes` from 0. `times` are seconds, and rise within a subject. `recordings`
    and `session_ids` number those across all subjects. `columns` are the listing's, with `session`
    and `block`. `clock` is the time by which a session's start is told. An epoch that is not
    `in_use` may calibrate its session, and serves nothing else.
    """

    classes: tuple[str, ...]
    y: np.ndarray
    subjects: np.ndarray
    recordings: np.ndarray
    times: np.ndarray
    columns: Mapping[str, np.ndarray]
    session_ids: np.ndarray
    clock: np.ndarray
    in_use: np.ndarray

    @classmethod
    def of(
        cls,
        labels: np.ndarray,
        times: np.ndarray,
        subjects: np.ndarray | str = "",
        recordings: np.ndarray | None = None,
        columns: Mapping[str, np.ndarray] | None = None,
    ) -> "Metadata":
        blank = np.full(len(times), "")
        columns = {"session": blank, "block": blank, **(columns or {})}
        subjects = np.broadcast_to(subjects, len(times))
        session_ids = numbered(subjects, columns["session"])
        recordings = session_ids if recordings is None else numbered(subjects, recordings)
        classes, y = np.unique(labels, return_inverse=True)
        names = tuple(map(str, classes.tolist()))
        in_use = np.ones(len(times), dtype=bool)
        return cls(names, y, subjects, recordings, times, columns, session_ids, times, in_use)

    @cached_property
    def values(self) -> np.ndarray:
        """The labels as numbers."""
        return np.array([float(name.replace(",", ".")) for name in self.classes])[self.y]

    @cached_property
    def pooled(self) -> bool:
        return bool((self.subjects != self.subjects[0]).any())

    @cached_property
    def by_subject(self) -> list[tuple[np.ndarray, "Metadata"]]:
        """Each subject's rows, which follow one another, and those as a table of their own."""
        parts = []
        for rows in subject_runs(self.subjects):
            part = slice(rows[0], rows[-1] + 1)
            arrays = {k: getattr(self, k)[part] for k in _PER_EPOCH}
            columns = {name: column[part] for name, column in self.columns.items()}
            parts.append((rows, replace(self, columns=columns, **arrays)))
        return parts

    @cached_property
    def sessions_key(self) -> Hashable:
        return self.session_ids.tobytes(), self.clock.tobytes()

    @cached_property
    def labels_key(self) -> Hashable:
        return self.classes, self.y.tobytes(), self.in_use.tobytes()


def subject_runs(subjects: np.ndarray) -> list[np.ndarray]:
    """Split the places in an array where its subject changes."""
    return np.split(np.arange(len(subjects)), np.flatnonzero(subjects[1:] != subjects[:-1]) + 1)


def numbered(*columns: np.ndarray) -> np.ndarray:
    """Number each distinct combination of the columns' values."""
    numbers = np.zeros(len(columns[0]), dtype=int)
    for column in columns:
        values, places = np.unique(column, return_inverse=True)
        numbers = numbers * len(values) + places
    return np.unique(numbers, return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class Values:
    """The signals, features or predictions of all epochs, which are computed when they are read.

    `read` takes rows, and returns their values. Equal keys stand for equal values, and those
    without a `key` are never shared. They are `windowwise` unless a row's value depends on the
    rows that are read with it, and `recorded` if they come straight from the recordings.
    `read_spare` returns windows from between the epochs, which are never scored. `read_before`
    takes a row and a count, and returns up to that many windows that precede it in its recording.
    """

    read: Callable[[np.ndarray], Any]
    key: Hashable = None
    windowwise: bool = True
    recorded: bool = False
    read_spare: Callable[[], np.ndarray] | None = None
    read_before: Callable[[int, int], np.ndarray] | None = None

    def derived(
        self, read: Callable[[np.ndarray], Any], key: Hashable = None, *, windowwise: bool = True
    ) -> "Values":
        """Return values that are computed from these, in a way that `key` identifies."""
        known = self.key is not None and key is not None
        return Values(read, (self.key, key) if known else None, self.windowwise and windowwise)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `rows` that start the held-out sessions. Their labels may be used only if `labelled`."""

    rows: np.ndarray
    labelled: bool


@dataclass(frozen=True, eq=False)
class EpochSet:
    """Some `rows` of a table of epochs. Taking a subset copies nothing.

    `X` starts as raw windows in volts, shape (n_epochs, n_channels, n_times), or as a table's rows,
    shape (n_epochs, n_features). Each stage turns it into other windows, into features or, at the
    end, into a `Prediction`. `screening` holds the stages that were applied as the windows were
    read. Training epochs can come with a `calibration`.

    >>> layout = Layout.of_eeg(("Cz", "Pz"), sfreq=100, n_times=50)
    >>> epochs = EpochSet.of_array(layout, np.zeros((3, 2, 50)), ["tired", "alert", "tired"])
    >>> late = epochs[1:]
    >>> late.X.shape, late.y.tolist(), late.times.tolist()
    ((2, 2, 50), [0, 1], [0.5, 1.0])
    """

    layout: Layout
    values: Values
    metadata: Metadata
    rows: np.ndarray
    screening: tuple[Any, ...] = ()
    calibration: Calibration | None = None

    @classmethod
    def of_array(
        cls, layout: Layout, X: np.ndarray, labels: Any = None, key: Hashable = None, **known: Any
    ) -> "EpochSet":
        """Take windows in memory. Unless more is `known`, they follow one another in a session."""
        step_s = (layout.step or layout.n_times) / layout.sfreq
        known.setdefault("times", step_s * np.arange(len(X)))
        metadata = Metadata.of(np.zeros(len(X)) if labels is None else labels, **known)
        values = Values(lambda rows: take(X, rows), key, recorded=True)
        return cls(layout, values, metadata, np.arange(len(X)))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, places: Any) -> "EpochSet":
        return self.at(self.rows[places])

    def at(self, rows: np.ndarray) -> "EpochSet":
        """Return any rows of the table, whether or not they are among these epochs."""
        return EpochSet(
            self.layout, self.values, self.metadata, rows, self.screening, self.calibration
        )

    @property
    def whole(self) -> "EpochSet":
        return self.at(np.arange(len(self.metadata.y)))

    def subject_tables(self) -> Iterator[tuple[np.ndarray, "EpochSet"]]:
        """Yield each subject's rows in this table, and all of those as a table of their own.

        What is computed and cached for such a table never takes more memory than one person does.
        """
        if not self.metadata.pooled:
            yield self.whole.rows, self.whole
            return
        for rows, metadata in self.metadata.by_subject:
            values = self.values.derived(partial(self._read_among, rows), ("from", int(rows[0])))
            values = replace(values, recorded=self.values.recorded)
            yield (
                rows,
                EpochSet(self.layout, values, metadata, np.arange(len(rows)), self.screening),
            )

    def _read_among(self, rows: np.ndarray, places: np.ndarray) -> Any:
        return self.values.read(rows[places])

    def with_values(self, values: Values, layout: Layout | None = None) -> "EpochSet":
        return EpochSet(
            layout or self.layout,
            values,
            self.metadata,
            self.rows,
            self.screening,
            self.calibration,
        )

    def holding(self, X: Any) -> "EpochSet":
        """Return these epochs, which must be all of their table, with other values."""
        return self.with_values(Values(lambda rows: take(X, rows)))

    def picking(self, names: tuple[str, ...]) -> "EpochSet":
        """Return some of the channels, or of a table's columns."""
        picks = [self.layout.ch_names.index(name) for name in names]
        values = self.values.derived(lambda rows: self.at(rows).X[:, picks], ("picked", names))
        spare, before = self.values.read_spare, self.values.read_before
        values = replace(
            values,
            recorded=self.values.recorded,
            read_spare=(lambda: spare()[:, picks]) if spare else None,
            read_before=(lambda row, count: before(row, count)[:, picks]) if before else None,
        )
        return self.with_values(values, self.layout.only(names))

    def alone(self) -> "EpochSet":
        """Return the same epochs, with all others of the table out of use."""
        in_use = np.zeros_like(self.metadata.in_use)
        in_use[self.rows] = True
        return replace(self, metadata=replace(self.metadata, in_use=in_use))

    def relabelled(self, labels: np.ndarray) -> "EpochSet":
        """Return these epochs alone, under other labels."""
        y = np.zeros_like(self.metadata.y)
        classes, y[self.rows] = np.unique(labels, return_inverse=True)
        metadata = replace(self.metadata, classes=tuple(map(str, classes.tolist())), y=y)
        return replace(self, metadata=metadata).alone()

    @cached_property
    def key(self) -> Hashable:
        """What identifies these values, rows and labels, or None if they are not to be shared."""
        if self.values.key is None:
            return None
        metadata, calibration = self.metadata, self.calibration
        given = calibration and (calibration.rows.tobytes(), calibration.labelled)
        return (
            self.values.key,
            metadata.sessions_key,
            metadata.labels_key,
            self.rows.tobytes(),
            given,
        )

    @property
    def X(self) -> Any:
        return self.values.read(self.rows)

    @property
    def eeg(self) -> np.ndarray:
        return self.X[:, : len(self.layout.eeg)]

    @property
    def eog(self) -> np.ndarray | None:
        return self.X[:, np.equal(self.layout.ch_types, "eog")] if self.layout.eog else None

    @property
    def classes(self) -> tuple[str, ...]:
        return self.metadata.classes

    @property
    def y(self) -> np.ndarray:
        return self.metadata.y[self.rows]

    @property
    def labels(self) -> np.ndarray:
        return np.array(self.classes)[self.y]

    def targets(self, continuous: bool) -> np.ndarray:
        """Return the labels as numbers for a regressor, and otherwise `y`."""
        return self.metadata.values[self.rows] if continuous else self.y

    @property
    def subjects(self) -> np.ndarray:
        return self.metadata.subjects[self.rows]

    @property
    def sessions(self) -> np.ndarray:
        return self.metadata.columns["session"][self.rows]

    @property
    def blocks(self) -> np.ndarray:
        return self.metadata.columns["block"][self.rows]

    @property
    def recordings(self) -> np.ndarray:
        return self.metadata.recordings[self.rows]

    @property
    def times(self) -> np.ndarray:
        return self.metadata.times[self.rows]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {name: column[self.rows] for name, column in self.metadata.columns.items()}

    @property
    def time_in_session(self) -> np.ndarray:
        session_ids, clock = self.metadata.session_ids, self.metadata.clock
        starts = np.full(session_ids.max() + 1, np.inf)
        np.minimum.at(starts, session_ids, clock)
        return (clock - starts[session_ids])[self.rows]

    def in_first(self, seconds: float) -> np.ndarray:
        """Mark the epochs that begin in the first `seconds` of their session."""
        return self.time_in_session < seconds - 1e-6


def take(array: Any, rows: np.ndarray) -> Any:
    """Return some rows, without a copy if they are all of them."""
    if len(rows) == len(array) and np.array_equal(rows, np.arange(len(rows))):
        return array
    return array[rows]

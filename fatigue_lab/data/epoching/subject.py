"""From plans to an `EpochSet`: one subject's, or several pooled. Signals are read when needed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from fatigue_lab.channels import match_channels
from fatigue_lab.data.epoching.duplicates import in_features, in_signals, mark_table
from fatigue_lab.data.epoching.faults import (
    FIRST_TWIN,
    LARGE,
    Usable,
    find_faults,
    usable_signals,
    with_screening,
)
from fatigue_lab.data.epoching.placing import outside_bad_stretches
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.rows import RowPlan
from fatigue_lab.data.recording import Recording
from fatigue_lab.data.resampling import as_recorded, resampled
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.portable.epochs import EpochSet, Metadata, Values, take
from fatigue_lab.portable.screening import screen
from fatigue_lab.portable.sharing import cached

_PIECE_SAMPLES = 2**21
_FEWEST_SPARE_S = 45
_SMALL_POOL_SAMPLES = 2**23


def read_epochs(plan: Plan) -> np.ndarray:
    """Return the raw EEG windows, shape (n_epochs, n_channels, n_times)."""
    return read_windows(plan, plan.source_indices, plan.starts)[:, : len(plan.layout.eeg)]


def read_windows(plan: Plan, source_indices: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return windows of the layout's channels, reading only around them."""
    layout = plan.layout
    names = layout.ch_names
    signals = np.empty((len(starts), len(names), layout.n_times))
    for index in np.unique(source_indices):
        source, rows = plan.sources[index], np.flatnonzero(source_indices == index)
        recording = resampled(source.open(), layout.sfreq)
        picks = match_channels(names, recording.ch_names, source.name)
        for at, window in _windows(recording, starts[rows], layout.n_times, picks):
            signals[rows[at]] = window
    return signals


def screened(
    plan: Plan, source_indices: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return windows after their screening, and the faults of the channels in use.

    Faults are sought in the signal as recorded, since resampling and screening would blur them.
    """
    layout, count = plan.layout, len(plan.layout.in_use)
    signals = read_windows(plan, source_indices, starts)
    faults = np.zeros((len(starts), count), dtype=np.int8)
    for index in np.unique(source_indices):
        source, rows = plan.sources[index], np.flatnonzero(source_indices == index)
        if (sfreq := plan.rates[index]) == layout.sfreq:
            recorded: Iterable[tuple[int, np.ndarray]] = enumerate(
                signals[at, :count] for at in rows
            )
        else:
            recording = source.open()
            picks = match_channels(layout.in_use, recording.ch_names, source.name)
            firsts, length = as_recorded(recording, layout.sfreq, starts[rows], layout.n_times)
            recorded = _windows(recording, firsts, length, picks)
        for at, window in recorded:
            faults[rows[at]] = find_faults(window[None], sfreq, len(layout.eeg))[0]
    signals, too_large = screen(plan.screening, signals, layout)
    return signals, with_screening(faults, signals[:, :count], too_large[:, :count])


def _windows(
    recording: Recording, starts: np.ndarray, n_times: int, picks: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    longest = _PIECE_SAMPLES // len(recording.ch_names)
    for windows in _pieces(starts, np.argsort(starts, kind="stable"), n_times, longest):
        first = int(starts[windows[0]])
        piece = recording.read(first, int(starts[windows[-1]]) + n_times)
        for window in windows:
            at = starts[window] - first
            yield window, piece[picks, at : at + n_times]


def _pieces(
    starts: np.ndarray, windows: np.ndarray, n_times: int, longest: int
) -> Iterator[list[int]]:
    """Group windows that lie close enough to be read at once."""
    piece: list[int] = []
    for window in windows:
        start = starts[window]
        if piece and (
            start - starts[piece[-1]] > 2 * n_times or start - starts[piece[0]] > longest
        ):
            yield piece
            piece = []
        piece.append(window)
    if piece:
        yield piece


class Subject:
    """The `epochs` of a plan, without its faulty windows and channels. `notes` say which."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._screened: np.ndarray | None = None
        self._signals: np.ndarray | None = None
        if isinstance(plan, RowPlan):
            n_rows, n_features = plan.features.shape
            self._usable = Usable(np.ones(n_rows, dtype=bool), np.ones(n_features, dtype=bool), ())
            self.duplicates = in_features(plan.features)
        else:
            faults = cached((plan.identity, "faults"), self._find_faults, disk=True)
            self._usable = usable_signals(faults, plan.layout)
            marks = cached((plan.identity, "marks"), self._find_marks, disk=True)
            self.duplicates = in_signals(plan, marks)
            self._usable = self._usable.without(
                self.duplicates.copies, "are copies of earlier ones"
            )
        self.notes = self._usable.notes
        kept = self._usable.windows
        if not kept.any():
            raise InputError(f"No epoch is usable. {' '.join(self.notes)} Check the recordings.")
        in_use = plan.layout.in_use
        working = compress(in_use, self._usable.channels)
        layout = plan.layout.only((*working, *plan.layout.ch_names[len(in_use) :]))
        self._picks = [plan.layout.ch_names.index(name) for name in layout.ch_names]
        columns = {name: column[kept] for name, column in plan.columns.items()}
        metadata = Metadata.of(
            plan.labels[kept], plan.times[kept], plan.subject, plan.source_indices[kept], columns
        )
        has_spare = len(plan.spare_starts) * plan.window_s >= _FEWEST_SPARE_S
        values = Values(
            self._read,
            key=digest(plan.subject, plan.identity),
            recorded=True,
            read_spare=self._read_spare if has_spare else None,
            read_before=self._read_before,
        )
        self.epochs = EpochSet(layout, values, metadata, np.arange(kept.sum()), plan.screening)

    def forget_signals(self) -> None:
        self._screened = self._signals = None

    def _find_faults(self) -> np.ndarray:
        self._screened, faults = screened(self.plan, self.plan.source_indices, self.plan.starts)
        return faults

    def _find_marks(self) -> np.ndarray:
        layout, usable = self.plan.layout, self._usable
        picks = np.flatnonzero(usable.channels[: len(layout.eeg) or None])
        return mark_table(self._all_windows(), usable.windows, picks, layout.sfreq)

    def _all_windows(self) -> np.ndarray:
        if self._screened is None:
            plan = self.plan
            windows = read_windows(plan, plan.source_indices, plan.starts)
            self._screened, _ = screen(plan.screening, windows, plan.layout)
        return self._screened

    def _read(self, rows: np.ndarray) -> np.ndarray:
        if isinstance(self.plan, RowPlan):
            return self.plan.features[rows]
        if self._signals is None:
            self._signals = self._narrowed(self._all_windows(), self._usable.windows)
            self._screened = None
        return take(self._signals, rows)

    def _read_spare(self) -> np.ndarray:
        plan = self.plan
        windows, faults = screened(plan, plan.spare_sources, plan.spare_starts)
        # The eyes' largest swings are what the cleaning must learn.
        sound = np.isin(faults[:, self._usable.channels], (0, LARGE, FIRST_TWIN))
        good = np.count_nonzero(~sound, axis=1) == 0
        if 2 * good.sum() < len(good):
            raise InputError(
                "The signal between its epochs is mostly flat or NaN, so it can't calibrate the "
                "cleaning. Add cleaning.learn_from=training."
            )
        return self._narrowed(windows, good)

    def _read_before(self, row: int, count: int) -> np.ndarray:
        """Go back as far as the recording is whole."""
        plan, size = self.plan, self.plan.layout.n_times
        place = np.flatnonzero(self._usable.windows)[row]
        source, start = plan.source_indices[place], plan.starts[place]
        recording = resampled(plan.sources[source].open(), plan.layout.sfreq)
        while count:
            first = np.array([start - count * size])
            if first >= 0 and len(outside_bad_stretches(first, recording, (count + 1) * size)):
                break
            count -= 1
        starts = start - size * np.arange(count, 0, -1)
        windows = read_windows(plan, np.full(count, source), starts)
        if count:
            windows = screen(plan.screening, windows, plan.layout)[0]
        windows = windows[:, self._picks]
        broken = np.flatnonzero(~np.isfinite(windows).all(axis=(1, 2)))
        return windows[broken.max(initial=-1) + 1 :]

    def _narrowed(self, windows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        windows = take(windows, np.flatnonzero(kept))
        return windows if self._usable.channels.all() else windows[:, self._picks]


class Pool:
    """The `epochs` of several subjects, one after another, on the channels that work in all.

    Unless all are small, it holds the signals of only the subject who was read last.
    """

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._held = 0
        self._members: list[Subject] = []
        for plan in plans:
            with suppress(InputError):  # That subject's own task gives the reason.
                self._members.append(Subject(plan))
                self._members[-1].forget_signals()
        if len(self._members) < 2:
            raise InputError(
                "cv=subject needs two usable subjects. Add more, or choose another cv."
            )
        self.plans = [member.plan for member in self._members]
        parts = [member.epochs for member in self._members]
        self._starts = np.cumsum([0, *map(len, parts)])

        def joined(attribute: str) -> np.ndarray:
            return np.concatenate([getattr(part, attribute) for part in parts])

        columns = {"session": joined("sessions"), "block": joined("blocks")}
        metadata = Metadata.of(
            joined("labels"), joined("times"), joined("subjects"), joined("recordings"), columns
        )
        first = parts[0]
        names = tuple(
            n for n in first.layout.in_use if all(n in part.layout.in_use for part in parts)
        )
        key = digest([part.values.key for part in parts])
        values = Values(self._read, key, recorded=True, read_before=self._read_before)
        rows = np.arange(self._starts[-1])
        self._is_small = len(rows) * np.prod(first.layout.shape) <= _SMALL_POOL_SAMPLES
        self.epochs = EpochSet(first.layout.only(names), values, metadata, rows, first.screening)

    def _read(self, rows: np.ndarray) -> np.ndarray:
        layout = self.epochs.layout
        signals = np.empty((len(rows), *layout.shape))
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        for owner in np.unique(owners):
            member = self._members[owner]
            if owner != self._held and not self._is_small:
                self._members[self._held].forget_signals()
                self._held = owner
            picks = [member.epochs.layout.ch_names.index(name) for name in layout.ch_names]
            epochs = member.epochs.at(rows[owners == owner] - self._starts[owner])
            signals[owners == owner] = epochs.X[:, picks]
        return signals

    def _read_before(self, row: int, count: int) -> np.ndarray:
        owner = int(np.searchsorted(self._starts, row, side="right")) - 1
        values = self._members[owner].epochs.picking(self.epochs.layout.ch_names).values
        assert values.read_before
        return values.read_before(row - self._starts[owner], count)


def open_pool(plans: Sequence[Plan]) -> Pool:
    """Return the pool, which the cache keeps for the next test subject."""
    key = ("pool", *((plan.subject, plan.identity) for plan in plans))
    return cached(key, lambda: Pool(plans))

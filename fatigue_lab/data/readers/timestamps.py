"""A rate, and gaps, from a time for each sample."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fatigue_lab.data.recording import Event, Recording

_USUAL_RATES = np.array(
    [50, 64, 100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048]
)
# Wireless headsets stamp samples in bursts, so for them only a long step is a gap.
_JITTER_S = 0.25


def longest_step(times: np.ndarray) -> float:
    """Return the step in time beyond which samples are missing."""
    steps = np.diff(times)
    usual = float(np.median(steps))
    even = usual > 0 and np.mean(np.abs(steps - usual) <= 0.51 * usual) > 0.98 and steps.min() > 0
    return 1.6 * usual if even else max(_JITTER_S, 3 * usual)


def measured_rate(times: np.ndarray) -> float:
    """Return the rate between gaps, moved to a usual one within 1%."""
    steps = np.diff(times)
    mean = float(steps[np.abs(steps) <= longest_step(times)].mean())
    if not mean > 0:
        return 0.0
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES * mean - 1).argmin()]
    return float(nearest) if abs(nearest * mean - 1) < 0.01 else round(1 / mean, 2)


def with_gaps(recording: Recording, times: np.ndarray) -> tuple[Recording, np.ndarray]:
    """Open a stretch of NaN at each gap. Also return each sample's place on the new clock."""
    steps, sfreq = np.diff(times), recording.sfreq
    missing = np.where(steps > longest_step(times), np.maximum(np.round(steps * sfreq) - 1, 1), 0)
    places = np.arange(len(times)) + np.r_[0, np.cumsum(missing)].astype(np.int64)
    if not missing.any():
        return recording, places

    def read(start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(places, (start, stop))
        piece = np.full((len(recording.ch_names), stop - start), np.nan)
        piece[:, places[first:last] - start] = recording.read(int(first), int(last))
        return piece

    def moved(column: Callable[[], tuple[Event, ...]]) -> Callable[[], tuple[Event, ...]]:
        def on_clock(event: Event) -> Event:
            first = round(event.onset * sfreq)
            a, b = places[first], places[first + round(event.duration * sfreq) - 1] + 1
            return Event(a / sfreq, (b - a) / sfreq, event.text)

        return lambda: tuple(map(on_clock, column()))

    before = np.flatnonzero(missing)
    gaps = tuple(Event((places[i] + 1) / sfreq, missing[i] / sfreq, "BAD_gap") for i in before)
    found = replace(
        recording,
        n_samples=int(places[-1]) + 1,
        read=read,
        events=recording.events + gaps,
        columns={name: moved(column) for name, column in recording.columns.items()},
        notes=(
            *recording.notes,
            f"Gaps in its time: {len(gaps)}, {missing.sum() / sfreq:.1f} s in all.",
        ),
    )
    return found, places

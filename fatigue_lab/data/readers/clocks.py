"""A file's time stamps and sample counters, and the gaps that they show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fatigue_lab.data.recording import Event, Recording, Triggers

_REGULAR_SHARE = 0.8
_FEWEST, _SHORTEST_CYCLE = 16, 16
_USUAL_RATES = np.array(
    [50, 64, 100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048]
)
_SAME_RATE = 0.01
# Arrival times jitter by up to this much, and a backlog is cleared within the second time.
JITTER_S, _CATCHING_UP_S = 0.25, 20.0
_SURE_AFTER_S, _NOTED_DRIFT_S = 10.0, 1.0


@dataclass(frozen=True)
class Counter:
    """`lost` is the count of samples missing after each but the last, short of whole cycles.

    `cycle` is the number of samples after which it wraps, or 0 if it never does.
    """

    lost: np.ndarray
    cycle: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Counter | None":
        """Read a column or channel, if it counts samples.

        >>> found = Counter.of(np.delete(np.arange(200) % 64, [63, 64, 100]))
        >>> found.cycle, found.lost[found.lost > 0].tolist()
        (64, [2, 1])
        """
        if len(values) < _FEWEST or not np.isfinite(values).all():
            return None
        if np.ptp(values) < 0.5:  # The file calls its counts microvolts.
            values = 1e6 * values
        counts = np.round(values)
        steps = np.diff(counts)
        step = np.median(steps)  # OpenBCI's board of 16 channels counts in twos.
        whole = np.abs(values - counts).max() < 0.25
        if not whole or step not in (1, 2) or np.mean(steps == step) < _REGULAR_SHARE:
            return None
        span, back = np.ptp(counts), steps < 0
        wraps = back.any() and 2 * np.count_nonzero(steps == -span) >= back.sum()
        cycle = int(span / step) + 1 if wraps and span >= _SHORTEST_CYCLE - 1 else 0
        lost = np.ceil(steps / step) - 1
        # A count that starts afresh leaves a break of unknown length.
        lost[back] = lost[back] + cycle if cycle else 1
        return cls(np.maximum(lost, 0).astype(np.int64), cycle)


def with_gaps(recording: Recording, firsts: np.ndarray, places: np.ndarray) -> Recording:
    """Move the stretch that begins at each stored sample in `firsts` to its sample in `places`."""
    if len(firsts) < 2:
        return recording
    sfreq, lengths = recording.sfreq, np.diff(firsts, append=recording.n_samples)
    ends = places + lengths

    def read(start: int, stop: int) -> np.ndarray:
        piece = np.full((len(recording.ch_names), stop - start), np.nan)
        own = range(np.searchsorted(ends, start, "right"), np.searchsorted(places, stop))
        if own:
            stretches = [np.arange(max(places[i], start), min(ends[i], stop)) for i in own]
            on_clock = np.concatenate(stretches)
            first = int(firsts[own[0]] + on_clock[0] - places[own[0]])
            piece[:, on_clock - start] = recording.read(first, first + len(on_clock))
        return piece

    def place(sample: int) -> int:
        stretch = max(int(np.searchsorted(firsts, sample, "right")) - 1, 0)
        return int(places[stretch] + sample - firsts[stretch])

    def moved(event: Event) -> Event:
        first, length = round(event.onset * sfreq), round(event.duration * sfreq)
        start = place(first)
        stop = place(first + length - 1) + 1 if length else start
        return replace(event, onset=start / sfreq, duration=(stop - start) / sfreq)

    missing = places[1:] - ends[:-1]
    gaps = [
        Event(at / sfreq, count / sfreq, "BAD_gap")
        for at, count in zip(ends.tolist(), missing.tolist(), strict=False)
    ]
    note = f"Gaps in its time: {len(gaps)}, {missing.sum() / sfreq:.3g} s in all."
    found = with_moved_events(recording, moved)
    return replace(
        with_events(found, gaps),
        n_samples=int(ends[-1]),
        read=read,
        breaks=tuple(map(place, recording.breaks)),
        notes=(*recording.notes, note),
    )


def with_events(recording: Recording, more: list[Event]) -> Recording:
    events = sorted((*recording.events, *more), key=lambda each: each.onset)
    return replace(recording, events=tuple(events))


def with_moved_events(recording: Recording, moved: Callable[[Event], Event]) -> Recording:
    """Move the annotations, the triggers and the runs in a table's columns alike."""

    def column(own: Callable[[], tuple[Event, ...]]) -> tuple[Event, ...]:
        return tuple(map(moved, own()))

    def triggers() -> Triggers:
        found = recording.triggers()
        return found._replace(events=tuple(map(moved, found.events)))

    return replace(
        recording,
        events=tuple(map(moved, recording.events)),
        triggers=triggers,
        columns={name: partial(column, own) for name, own in recording.columns.items()},
    )


@dataclass(frozen=True)
class Clock:
    """`places` has each stored sample's number on the true clock.

    `anchors` are stamps that arrived without delay, and their places.
    """

    sfreq: float | None
    places: np.ndarray
    anchors: tuple[np.ndarray, np.ndarray] | None = None
    notes: tuple[str, ...] = ()

    def apply(self, recording: Recording) -> Recording:
        firsts = np.flatnonzero(np.diff(self.places, prepend=-2) > 1)
        return with_gaps(recording, firsts, self.places[firsts])

    def place_of(self, stamps: np.ndarray) -> np.ndarray:
        """Return where other stamps, such as those of markers, lie among the samples."""
        assert self.anchors is not None
        assert self.sfreq is not None
        own, places = self.anchors
        return stamps * self.sfreq + np.interp(stamps, own, places - own * self.sfreq)


def read_clock(
    n_samples: int, stamps: np.ndarray | None, counter: Counter | None, stated: float | None
) -> Clock:
    """`stamps` are seconds, and `stated` is the rate that the file declares, if any."""
    lost = np.zeros(max(n_samples - 1, 0), np.int64) if counter is None else counter.lost
    if stamps is None or n_samples < 3:
        return Clock(stated, _places(lost))
    steps = np.diff(stamps)
    even = _even(steps)
    burst = 1.0 if even else _burst_size(steps)
    rate = _first_rate(stamps, _places(lost), burst, even)
    if not rate > 0 or (stated and abs(rate / stated - 1) > 0.1 and rate > 8.5 * stated):
        note = "Its time stamps are not times of recording, and are not used."
        anchors = (stamps[:1], np.zeros(1))
        return Clock(stated, _places(lost), anchors, (note,))
    if counter is not None and not even:
        lost = _believed(lost, steps, rate)
    counted, cycle = lost, counter.cycle if counter else 0
    for _ in range(2):
        lost = counted + _lost(stamps, _places(counted), rate, burst, cycle, even)
        places = _places(lost)
        floor = _floor(stamps, places, rate, burst)
        rate = _fitted_rate(stamps[floor], places[floor], rate)
    anchors = stamps[floor], places[floor].astype(float)
    sure = even or (stamps[-1] - stamps[0] >= _SURE_AFTER_S)
    # Packets that are lost one by one also lower the rate, unless a counter shows them.
    lossy = burst > 1 and not cycle and not _near_usual(rate, _SAME_RATE / 2)
    sfreq, notes = _settled(rate, stated, sure, lossy)
    drift = places[-1] / sfreq - places[-1] / rate
    if sure and abs(drift) > _NOTED_DRIFT_S:
        notes += (
            f"Its stamps show {rate:.5g} Hz. Times count samples at {sfreq:g} Hz, and end "
            f"{abs(drift):.1f} s {'ahead of' if drift > 0 else 'behind'} the stamps. If that "
            "matters for start and stop, give the true rate as data.sfreq=.",
        )
    return Clock(sfreq, places, anchors, notes)


def repeated_rows(
    data: np.ndarray, stamps: np.ndarray | None, counts: np.ndarray | None
) -> np.ndarray:
    """Mark the samples that were written again, with the same values and count or own stamp."""
    repeated = np.zeros(data.shape[1], dtype=bool)
    counter = None if counts is None else Counter.of(counts)
    key = counts if counter else stamps
    if key is None or not (suspects := np.flatnonzero(np.diff(key) <= 0) + 1).size:
        return repeated
    if not counter and len(suspects) > 0.02 * len(key):
        return repeated  # Stamps of bursts repeat by nature, and so may a coarse signal's values.
    reach = counter.cycle // 2 if counter and counter.cycle else 1024
    for at in suspects:
        earlier = np.flatnonzero(key[max(at - reach, 0) : at] == key[at])
        back = min(at, reach) - earlier[-1] if earlier.size else 0
        while back and at < len(key) and key[at] == key[at - back]:
            if not np.array_equal(data[:, at], data[:, at - back]):
                break
            repeated[at] = True
            at += 1
    return repeated


def _places(lost: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(lost + 1)]


def _even(steps: np.ndarray) -> bool:
    usual = np.median(steps)
    regular = np.mean(np.abs(steps - usual) <= 0.51 * usual)
    return bool(usual > 0 and regular > 0.9 and np.mean(steps <= 0) < 0.005)


def _burst_size(steps: np.ndarray) -> float:
    """Return how many samples usually arrive together."""
    ends = np.flatnonzero(steps > np.minimum(steps, np.quantile(steps, 0.999)).mean() * 1.5)
    size = float(np.median(np.diff(ends))) if len(ends) > 2 else 1.0
    return size if size > 1 and np.median(steps) < 0.5 * steps.mean() else 1.0


def _first_rate(stamps: np.ndarray, places: np.ndarray, burst: float, even: bool) -> float:
    """Return a rate that gaps and stalls don't sway."""
    steps = np.diff(stamps)
    if even:
        usual = np.median(steps)
        return 1 / float(steps[np.abs(steps - usual) <= 0.51 * usual].mean())
    stride = int(min(len(stamps) // 3 + 1, burst * max(2, 256 // burst)))
    period = np.median((stamps[stride:] - stamps[:-stride]) / (places[stride:] - places[:-stride]))
    if not period > 0:
        return 0.0
    floor = _floor(stamps, places, 1 / period, burst)
    if len(floor) > 3:
        period = np.median(np.diff(stamps[floor]) / np.diff(places[floor]))
    return 1 / float(period) if period > 0 else 0.0


def _floor(stamps: np.ndarray, places: np.ndarray, rate: float, burst: float) -> np.ndarray:
    """Return the sample with the least lag in every few seconds."""
    lag = stamps - places / rate
    size = max(2 * rate, 3 * burst, 2)
    edges = np.linspace(0, len(lag), max(int(len(lag) / size), 1) + 1).astype(int)
    return np.array([a + lag[a:b].argmin() for a, b in pairwise(edges)])


def _fitted_rate(stamps: np.ndarray, places: np.ndarray, otherwise: float) -> float:
    if len(stamps) < 4:
        return otherwise
    half = len(stamps) // 2
    period = np.median((stamps[half:] - stamps[:-half]) / (places[half:] - places[:-half]))
    return 1 / float(period) if period > 0 else otherwise


def _believed(lost: np.ndarray, steps: np.ndarray, rate: float) -> np.ndarray:
    """A long loss that no stamp nearby bears out is a garbled count, and only a break."""
    nearby = maximum_filter1d(steps, max(int(rate), 1))
    return np.where(lost / rate > nearby + JITTER_S, 1, lost)


def _lost(
    stamps: np.ndarray, places: np.ndarray, rate: float, burst: float, cycle: int, even: bool
) -> np.ndarray:
    """Return how many samples the stamps show to be missing after each, beyond `places`."""
    lag = stamps - places / rate
    wander = np.abs(np.diff(lag[_floor(stamps, places, rate, burst)]))
    jitter = np.median(np.abs(np.diff(lag))) if burst == 1 else 0.0
    noise = 6 * np.quantile(wander, 0.25) if len(wander) > 3 else JITTER_S * (burst > 1)
    least = max(0.6 * burst / rate, noise, 2 * jitter, JITTER_S * bool(cycle))
    horizon = max(min(int(_CATCHING_UP_S * rate), len(lag)), 1)
    ahead = minimum_filter1d(lag, horizon, mode="nearest", origin=-(horizon // 2))
    rises = np.diff(lag)
    # The lag also rises at the start of each burst, and falls through it.
    suspects = np.flatnonzero(rises > (burst - 1) / rate + least / 2)
    if not even:  # Samples that are late just before a loss never catch up, and would pass for it.
        near = int(max(rate / 2, 3 * burst))
        coming = maximum_filter1d(rises, near, mode="nearest", origin=-(near // 2))
        suspects = suspects[rises[suspects] >= coming[suspects]]
    lost, since = np.zeros(len(rises), np.int64), 0
    for at in suspects.tolist():
        jump = ahead[at + 1] - lag[max(since, at + 1 - horizon) : at + 1].min()
        # A backlog at the very end has had no time to clear.
        unsettled = not even and len(lag) - at < max(rate / 2, 1.5 * burst)
        if jump <= least or unsettled or (cycle and at + 1 < burst):
            continue
        count = round(jump * rate)
        cycles = round(count / cycle) * cycle if cycle else 0
        lost[at] = cycles if cycles and abs(count - cycles) < least * rate else max(count, 1)
        since = at + 1
    return lost


def _near_usual(rate: float, within: float) -> float:
    nearest = float(_USUAL_RATES[np.abs(_USUAL_RATES / rate - 1).argmin()])
    return nearest if abs(nearest / rate - 1) < within else 0.0


def _settled(
    measured: float, stated: float | None, sure: bool, lossy: bool
) -> tuple[float, tuple[str, ...]]:
    """Choose between the rate that the stamps show and the one that the file declares."""
    rounded = _near_usual(measured, _SAME_RATE) or round(measured, 2)
    if not stated:
        return rounded, ()
    if abs(measured / stated - 1) < _SAME_RATE or not sure or (lossy and measured < stated):
        return stated, ()
    return rounded, (f"It declares {stated:g} Hz, but its stamps show {rounded:g} Hz.",)

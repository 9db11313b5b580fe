"""Windows and channels that can't be used. The rules are fixed, and never see a label."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fatigue_lab.data.recording import TYPICAL_VOLTS
from fatigue_lab.errors import shortlist
from fatigue_lab.portable.epochs import Layout

NAN, FLAT, SPIKE, TWIN, FIRST_TWIN, LARGE, SATURATED = 1, 2, 3, 4, 5, 6, 7
_WORDS = {
    NAN: ("NaN", "hold NaN"),
    FLAT: ("flat", "are flat"),
    SATURATED: ("saturated", "are saturated"),
    SPIKE: ("spike", "have spikes"),
    TWIN: ("bridged", "have bridged channels"),
    LARGE: ("over reject_uv", "exceed reject_uv"),
}
_FLAT_S, _FLAT_ALONE_S = 0.1, 0.25
# Sizes relative to the window's median channel, so that no rule depends on the unit.
_SILENT, _LOUD, _SPIKE_SIZE, _BRIDGED = 1 / 25, 100, 15, 5e-4
# A spike is also this much sharper than its channel, which a blink is not.
_SPIKE_SHARPNESS = 25
# A channel that fails in a larger share of windows is left out, and not those windows.
_DEAD_SHARE = 0.05
_SMALL_HEADSET = 8
# A channel that stands still this far from zero, in volts, is at its amplifier's limit.
_RAIL = 1e-3


def find_faults(signals: np.ndarray, sfreq: float, n_eeg: int | None = None) -> np.ndarray:
    """Return 0 or a fault's code for each window and channel, judged from that window alone.

    Channels after the first `n_eeg` are of other signals, and only fail by being NaN or still.
    """
    faults = np.zeros(signals.shape[:2], dtype=np.int8)
    n_eeg = signals.shape[1] if n_eeg is None else n_eeg
    for row, window in zip(faults, signals, strict=True):
        finite = np.isfinite(window).all(axis=1)
        row[~finite] = NAN
        row[n_eeg:][np.ptp(window[n_eeg:], axis=1) == 0] = FLAT
        eeg = np.flatnonzero(finite[:n_eeg])
        if len(eeg):
            row[eeg] = _of_finite(window[eeg], sfreq)
        for channel in np.flatnonzero(row == FLAT):
            row[channel] = SATURATED if _at_its_limit(window[channel]) else FLAT
    return faults


def _at_its_limit(samples: np.ndarray) -> bool:
    """A dead channel rests at zero or at its last value, and a saturated one at its extreme."""
    values, counts = np.unique(samples, return_counts=True)
    held = values[counts.argmax()]
    if counts.max() < len(samples) / 8 or abs(held) < np.abs(values).max():
        return False
    return bool(len(values) > 2 or abs(held) >= _RAIL)


def with_screening(faults: np.ndarray, windows: np.ndarray, too_large: np.ndarray) -> np.ndarray:
    """Add the faults of windows as they will be used: NaN from nearby, and too large a swing."""
    own = np.select([~np.isfinite(windows).all(axis=2), too_large], [NAN, LARGE], 0)
    return np.where(faults, faults, own).astype(np.int8)


def _of_finite(window: np.ndarray, sfreq: float) -> np.ndarray:
    row, steps = np.zeros(len(window), dtype=np.int8), np.diff(window, axis=1)
    n_steps = steps.shape[1]
    still = np.ptp(steps, axis=0) == 0 if len(window) > 1 else steps[0] == 0
    longest = _FLAT_S if len(window) > 1 else _FLAT_ALONE_S
    if _holds(still, min(max(round(longest * sfreq), 4), n_steps)):
        return row + FLAT
    for channel in np.flatnonzero(2 * np.count_nonzero(steps, axis=1) <= n_steps):
        stuck = _holds(steps[channel] == 0, n_steps // 2) or _at_its_limit(window[channel])
        row[channel] = FLAT * stuck
    if row.all():
        return row
    centred = window - window.mean(axis=1, keepdims=True)
    cov = centred @ centred.T / window.shape[1]
    spreads = np.sqrt(np.diag(cov))
    usual = np.median(spreads[row == 0])
    if np.count_nonzero(row == 0) == 2:  # Neither is the odd one, so the likelier size decides.
        usual = min(spreads[row == 0], key=lambda each: abs(np.log(each / TYPICAL_VOLTS)))
    row[spreads < _SILENT * usual] = FLAT
    row[spreads > _LOUD * usual] = SPIKE
    # A spike on every channel at once inflates the spreads, but not the median size.
    some = centred[row != FLAT if len(row) <= _SMALL_HEADSET else slice(None), ::4]
    typical = 1.5 * np.median(np.abs(some - np.median(some, axis=1, keepdims=True)))
    for channel in np.flatnonzero(np.abs(centred).max(axis=1) > _SPIKE_SIZE * typical):
        bends = np.abs(np.diff(steps[channel]))
        if not row[channel] and bends.max() > _SPIKE_SHARPNESS * np.quantile(bends, 0.6):
            row[channel] = SPIKE
    live = np.flatnonzero(row == 0)
    if len(live) > 2:
        a, b = (live[each] for each in np.triu_indices(len(live), 1))
        power = cov[a, a] + cov[b, b]
        apart = power - 2 * cov[a, b]
        twins = apart < _BRIDGED * np.minimum(power, np.median(apart))
        row[a[twins]], row[b[twins]] = FIRST_TWIN, TWIN
    return row


def _holds(still: np.ndarray, run: int) -> bool:
    if still.sum() < run:
        return False
    moves = np.flatnonzero(np.concatenate([[True], ~still, [True]]))
    return bool(np.diff(moves).max() > run)


@dataclass(frozen=True)
class Usable:
    """Masks of the windows and channels that are kept, and what was left out."""

    windows: np.ndarray
    channels: np.ndarray
    notes: tuple[str, ...]

    def without(self, windows: np.ndarray, why: str) -> "Usable":
        notes = (f"Left out epochs that {why}: {windows.sum()}.",) if windows.any() else ()
        return Usable(self.windows & ~windows, self.channels, self.notes + notes)


def usable_signals(faults: np.ndarray, layout: Layout) -> Usable:
    """Judge each signal's channels among themselves. A window needs all of its signals."""
    windows, notes = np.ones(len(faults), dtype=bool), list[str]()
    channels = np.ones(len(layout.in_use), dtype=bool)
    types = np.array(layout.ch_types[: len(channels)])
    for signal in dict.fromkeys(types.tolist()):
        usable = usable_part(faults[:, types == signal], layout.names_of(signal))
        windows &= usable.windows
        channels[types == signal] = usable.channels
        prefix = "" if signal == "eeg" else f"{signal.upper()}: "
        notes += [prefix + note for note in usable.notes]
    return Usable(windows, channels, tuple(notes))


def usable_part(faults: np.ndarray, ch_names: tuple[str, ...]) -> Usable:
    """Leave out failing channels, so that a failure can't be what tells classes apart."""
    large = faults == LARGE  # That costs a window, and never a channel.
    faults = np.where(large, 0, faults)
    live = faults[~faults.all(axis=1)]
    # Of two channels that are one throughout, the first can stay.
    always = np.count_nonzero(live == FIRST_TWIN, axis=0) >= (1 - _DEAD_SHARE) * len(live)
    faults, live = (
        np.where(each == FIRST_TWIN, np.where(always, 0, TWIN), each) for each in (faults, live)
    )
    channels = np.count_nonzero(live, axis=0) <= _DEAD_SHARE * len(live)
    if len(channels) <= _SMALL_HEADSET:
        channels = _most_signal(live != 0, channels)
    kept, notes = np.where(large, LARGE, faults)[:, channels], []
    if not channels.all():
        dead = (
            f"{ch_names[i]} ({_WORDS[int(np.bincount(live[:, i])[1:].argmax()) + 1][0]})"
            for i in np.flatnonzero(~channels)
        )
        notes.append(f"Left out channels that fail in over 5% of epochs: {shortlist(dead, 12)}.")
    windows = np.ones(len(faults), dtype=bool)
    for code, (_, fault) in _WORDS.items():
        if count := np.count_nonzero(own := windows & (kept == code).any(axis=1)):
            notes.append(f"Left out epochs that {fault}: {count}.")
        windows &= ~own
    return Usable(windows, channels, tuple(notes))


def _most_signal(failed: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Keep those of a few electrodes that leave the most signal, as each is hard to spare."""
    best, most, doubtful = sound, -1.0, np.flatnonzero(~sound)
    for count in range(len(doubtful) + 1):
        for added in combinations(doubtful, count):
            kept = sound.copy()
            kept[list(added)] = True
            # Epochs count a little more than channels, so a channel can't cost one of two classes.
            signal = np.count_nonzero(~failed[:, kept].any(axis=1)) * kept.sum() ** 0.8
            if signal > most:
                best, most = kept, signal
    return best


def describe_fault(row: np.ndarray, ch_names: tuple[str, ...]) -> str:
    """Say what is wrong with one window, if anything."""
    for code, (word, _) in _WORDS.items():
        if (own := row == code).any():
            return (
                word if own.all() else f"{word}: {shortlist(np.array(ch_names)[own].tolist(), 4)}"
            )
    return ""

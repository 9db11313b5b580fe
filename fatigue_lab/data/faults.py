"""Windows and channels that can't be used. The rules are fixed, and never see a label."""

from dataclasses import dataclass

import numpy as np

from fatigue_lab.errors import shortlist

NAN, FLAT = 1, 2
_FLAT_S = 0.1
# A channel that fails in a larger share of windows is left out, and not those windows.
_DEAD_SHARE = 0.05


def find_faults(signals: np.ndarray, sfreq: float) -> np.ndarray:
    """Return 0, `NAN` or `FLAT` for each window and channel, judged from that window alone.

    A channel is flat if it stays still for half of the window's samples in a row, and all are
    if none moves against the others for a tenth of a second.
    """
    n_steps = signals.shape[-1] - 1
    run = min(max(round(_FLAT_S * sfreq), 4), n_steps)
    faults = np.zeros(signals.shape[:2], dtype=np.int8)
    with np.errstate(invalid="ignore"):
        for row, window in zip(faults, signals, strict=True):
            steps, finite = np.diff(window, axis=1), np.isfinite(window).all(axis=1)
            for channel in np.flatnonzero(2 * np.count_nonzero(steps, axis=1) <= n_steps):
                row[channel] = FLAT * _holds(steps[channel] == 0, n_steps // 2)
            if finite.sum() > 1 and _holds(np.ptp(steps[finite], axis=0) == 0, run):
                row[:] = FLAT
            row[~finite] = NAN
    return faults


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


def usable_part(faults: np.ndarray, ch_names: tuple[str, ...]) -> Usable:
    """Leave out failing channels, so that a failure can't be what tells classes apart."""
    live = faults[~faults.all(axis=1)]
    channels = np.count_nonzero(live, axis=0) <= _DEAD_SHARE * len(live)
    kept, notes = faults[:, channels], []
    if not channels.all():
        dead = shortlist(np.array(ch_names)[~channels].tolist(), 12)
        notes.append(f"Left out channels that are flat or NaN in over 5% of epochs: {dead}.")
    with_nan, windows = (kept == NAN).any(axis=1), np.count_nonzero(kept, axis=1) == 0
    for count, fault in ((with_nan.sum(), "hold NaN"), ((~windows & ~with_nan).sum(), "are flat")):
        if count:
            notes.append(f"Left out {count} epochs that {fault}.")
    return Usable(windows, channels, tuple(notes))


def describe_fault(row: np.ndarray, ch_names: tuple[str, ...]) -> str:
    """Say what is wrong with one window, if anything."""
    for code, word in ((NAN, "NaN"), (FLAT, "flat")):
        if (own := row == code).any():
            return (
                word if own.all() else f"{word}: {shortlist(np.array(ch_names)[own].tolist(), 4)}"
            )
    return ""

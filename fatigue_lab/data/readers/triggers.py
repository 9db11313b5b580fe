"""Events from the codes on a trigger channel."""

from collections.abc import Callable, Sequence

import numpy as np

from fatigue_lab.channels import kind_by_name
from fatigue_lab.data.recording import Event, Recording, Triggers

_PIECE_SAMPLES = 2**22
# The bits of a parallel port settle within this time.
_SETTLING_S = 0.002
_PULSE_S, _OVERLAID_S = 1.0, 0.25
_HIGH_REST, _CLEAR_PULSE = 128, 4


def channel_triggers(recording: Recording, mask: int = -1) -> Triggers:
    """Scan the channels that are typed as triggers or else named so, piece by piece."""
    picks = [index for index, kind in enumerate(recording.ch_types) if kind == "stim"]
    picks = picks or [
        i for i, name in enumerate(recording.ch_names) if kind_by_name(name) == "stim"
    ]
    size = max(1, _PIECE_SAMPLES // len(recording.ch_names))
    starts: list[list[np.ndarray]] = [[] for _ in picks]
    values: list[list[np.ndarray]] = [[] for _ in picks]
    for at in range(0, recording.n_samples if picks else 0, size):
        piece = recording.read(at, min(at + size, recording.n_samples))
        for line, own_starts, own_values in zip(piece[picks], starts, values, strict=True):
            known = np.flatnonzero(np.isfinite(line))  # A code holds across a gap.
            changes = known[np.diff(line[known], prepend=np.nan) != 0]
            own_starts.append(at + changes)
            own_values.append(line[changes])
    lines = (
        _of_runs(np.concatenate(a), np.concatenate(b), recording.n_samples, recording.sfreq, mask)
        for a, b in zip(starts, values, strict=True)
    )
    return merged(list(lines))


def column_triggers(values: np.ndarray, sfreq: float) -> Triggers:
    """Take a table's column of codes, in which empty cells are no code."""
    return _of_runs(np.arange(len(values)), np.nan_to_num(values), len(values), sfreq, -1)


def merged(found: Sequence[Triggers]) -> Triggers:
    events = dict.fromkeys(event for each in found for event in each.events)
    notes = dict.fromkeys(note for each in found for note in each.notes)
    return Triggers(tuple(sorted(events, key=lambda each: each.onset)), tuple(notes))


def _of_runs(
    starts: np.ndarray, values: np.ndarray, n_samples: int, sfreq: float, mask: int
) -> Triggers:
    if not values.any():
        return Triggers()
    if np.abs(values).max() < 0.5:  # The file calls its codes microvolts.
        values = 1e6 * values
    codes = np.round(np.clip(values, -(2**31), 2**31)).astype(np.int64)
    starts, codes = _joined(starts, np.where(codes < 0, codes & 0xFFFF, codes) & mask)
    notes: list[str] = []
    rest = _resting_code(codes, np.diff(starts, append=n_samples), sfreq)
    as_stored = {}
    if rest:
        above = codes.min() >= rest
        lowered = codes - rest if above else np.where(codes == rest, 0, codes)
        as_stored = dict(zip(lowered.tolist(), map(str, codes.tolist()), strict=True))
        codes = lowered
        how = "is taken off its codes" if above else "counts as no code"
        notes.append(f"Its trigger channel rests at {rest}, which {how}.")
    starts, codes = _settled(starts, codes, n_samples, sfreq, notes.append)
    lengths = np.diff(starts, append=n_samples)
    fresh = codes != 0
    # A code that shows again when a brief one on top of it ends is not a second event.
    covered = (codes[1:-1] & codes[2:]) == codes[2:]
    fresh[2:] &= ~((codes[2:] == codes[:-2]) & covered & (lengths[1:-1] < _OVERLAID_S * sfreq))
    pairs = zip(starts[fresh].tolist(), codes[fresh].tolist(), strict=True)
    events = (Event(at / sfreq, 0.0, str(code), as_stored.get(code, "")) for at, code in pairs)
    return Triggers(tuple(events), tuple(notes))


def _joined(starts: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    changes = np.r_[True, codes[1:] != codes[:-1]]
    return starts[changes], codes[changes]


def _resting_code(codes: np.ndarray, lengths: np.ndarray, sfreq: float) -> int:
    """Return the value between pulses. Codes that are held for whole blocks have none."""
    known, which = np.unique(codes, return_inverse=True)
    totals = np.bincount(which, lengths)
    longest = int(known[totals.argmax()])
    if 2 * totals.max() < lengths.sum() or np.count_nonzero(codes == longest) < 2:
        return 0
    if np.count_nonzero(codes == 0) > 1:  # Once, it can be the port before it was set up.
        return 0
    pulses = np.median(lengths[codes != longest]) < _PULSE_S * sfreq
    stuck_bits = longest >= _HIGH_REST and bool(np.all(codes & longest == longest))
    return longest if pulses or stuck_bits else 0


def _settled(
    starts: np.ndarray, codes: np.ndarray, n_samples: int, sfreq: float, note: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each glitch the code that follows it."""
    lengths = np.diff(starts, append=n_samples)
    brief = lengths <= max(1, _SETTLING_S * sfreq)
    held = np.flatnonzero(~brief)
    if not len(held):
        return starts, codes
    following = np.searchsorted(held, np.arange(len(codes)))
    before = codes[held[np.maximum(following - 1, 0)]]
    after = codes[held[np.minimum(following, len(held) - 1)]]
    # On the way from one code to the next, the bits are some of each.
    passing = (before != after) & (codes & ~(before | after) == 0)
    usually_long = [
        code
        for code in np.unique(codes[brief])
        if np.median(lengths[codes == code]) >= _CLEAR_PULSE
    ]
    glitches = brief & (passing | np.isin(codes, usually_long)) & (codes != after)
    glitches[0] &= codes[0] != codes[lengths.argmax()]  # The file's start has cut the rest short.
    if count := np.count_nonzero(glitches):
        note(f"Glitches on its trigger channel, too brief to be codes, are passed over: {count}.")
    return _joined(starts, np.where(glitches, after, codes))

"""Events from the codes on a trigger channel."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fatigue_lab.channels import kind_by_name
from fatigue_lab.data.recording import Event, Recording, Triggers
from fatigue_lab.errors import shortlist

_PIECE_SAMPLES = 2**22
# The bits of a parallel port settle within this time.
_SETTLING_S = 0.002
_PULSE_S, _OVERLAID_S, _BUTTON_S = 1.0, 0.25, 2.0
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
    aliases = [as_stored.get(code, "") for code in codes.tolist()]
    named = codes.copy()
    for run in _overlaid(codes, lengths / sfreq, notes.append):
        named[run] = codes[run] ^ codes[run - 1]
        aliases[run] = aliases[run] or str(codes[run])
        fresh[run + 1] = False  # One of the two goes on alone.
    events = (
        Event(int(starts[run]) / sfreq, 0.0, str(named[run]), aliases[run])
        for run in np.flatnonzero(fresh)
    )
    return Triggers(tuple(events), tuple(notes))


def _overlaid(codes: np.ndarray, seconds: np.ndarray, note: Callable[[str], None]) -> np.ndarray:
    """Return the runs in which a known code comes on top of other bits, as under a button."""
    before, own, after = codes[:-2], codes[1:-1], codes[2:]
    added, alone = own ^ before, codes[1:][codes[:-1] == 0]
    on_top = (before != 0) & (own & before == before) & ((after == before) | (after == added))
    on_top &= np.isin(added, alone) & ~np.isin(own, alone)
    # Bits that are held for long may be meant to make other codes, such as a block's.
    brief = seconds[:-2] < _BUTTON_S
    for runs, text in (
        (on_top & brief, "Codes that came while other bits were set count as sent: {}."),
        (
            on_top & ~brief,
            "Some codes come while other bits are held: {}. To count them, name both.",
        ),
    ):
        pairs = sorted(set(zip(own[runs].tolist(), added[runs].tolist(), strict=True)))
        if pairs:
            note(text.format(shortlist(f"{stored} for {sent}" for stored, sent in pairs)))
    return 1 + np.flatnonzero(on_top & brief)


def one_to_a_cell(events: Sequence[Event]) -> tuple[Event, ...]:
    """Part markers that were written together: numbers, or names that also stand alone.

    >>> [event.text for event in one_to_a_cell([Event(0, 0, "769:33025"), Event(1, 0, "a;b")])]
    ['769', '33025', 'a;b']
    """
    alone, parted = {event.text for event in events}, []
    for event in events:
        parts = [part.strip() for part in re.split("[:;|,]", event.text)]
        together = parts[1:] and (all(map(str.isdecimal, parts)) or alone.intersection(parts))
        parted += [replace(event, text=part) for part in parts if part] if together else [event]
    return tuple(parted)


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

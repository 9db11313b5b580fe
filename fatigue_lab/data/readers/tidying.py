"""Giving a recording's channels their names, kinds and unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from fatigue_lab.channels import Channel, channel_key, channel_notes, identify, standard_name
from fatigue_lab.data.limits import within
from fatigue_lab.data.readers.clocks import with_moved_events
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.recording import TYPICAL_VOLTS, Event, Recording, Scale
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.hashing import digest

_FACTORS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6}
# The standard deviations over a second, in volts, that are still believed.
_PLAUSIBLE = (0.1e-6, 3e-3)
_BRAIN_HZ = (2, 40)


def identified(found: Recording, name: str, options: ReadOptions) -> Recording:
    """Apply the user's names and lists, and judge the other channels by the evidence."""
    names = _given_names(found, name, options)
    if twice := [each for each in names if names.count(each) > 1]:
        raise InputError(
            f"{name} has two channels named '{twice[0]}'. Rename one, or give data.ch_names=."
        )
    kinds, notes = list(found.ch_types), list(found.notes)
    shown = identify(_channels(found, names, kinds)).names
    keys = [
        {channel_key(each), channel_key(short)} for each, short in zip(names, shown, strict=True)
    ]
    for kind, setting, listed in (
        ("", "data.eeg", options.eeg or ()),
        ("eog", "data.eog", options.eog),
        ("ecg", "data.ecg", options.ecg),
        ("excluded", "data.exclude", options.exclude),
    ):
        for each in listed:
            places = [index for index, own in enumerate(keys) if channel_key(each) in own]
            if not places:
                hint = suggest(each, map(standard_name, names))
                notes.append(f"It has no channel '{each}', which {setting} names. {hint}")
            for index in places if kind else ():
                kinds[index] = kind
    judged = identify(_channels(found, names, kinds), options.eeg)
    notes += channel_notes(judged, typed=found.states_types or bool(options.ch_names))
    return replace(found, ch_names=judged.names, ch_types=judged.kinds, notes=tuple(notes))


def _channels(found: Recording, names: Sequence[str], kinds: Sequence[str]) -> list[Channel]:
    units = found.units or [""] * len(names)
    rates: Sequence[float | None] = found.rates or [None] * len(names)
    return [Channel(*each) for each in zip(names, kinds, units, rates, strict=True)]


def _given_names(found: Recording, name: str, options: ReadOptions) -> list[str]:
    """`ch_names` go to all channels, or else to those that are EEG."""
    names, given = list(found.ch_names), options.ch_names
    if not given:
        return names
    judged = identify(_channels(found, names, found.ch_types)).kinds
    for kinds in (["eeg"] * len(names), found.ch_types, judged):
        places = [index for index, kind in enumerate(kinds) if kind == "eeg"]
        if len(places) == len(given):
            for index, new in zip(places, given, strict=True):
                names[index] = new
            return names
    raise InputError(
        f"{name} has {len(places)} signal channels, but ch_names gives {len(given)}. Name each "
        "one, in order."
    )


def tidy(
    found: Recording,
    name: str,
    options: ReadOptions,
    *,
    trust_unit: bool = False,
    common_factor: float | None = None,
    sizes: dict[tuple[str, ...], float] | None = None,
) -> Recording:
    """`trust_unit` leaves a stated unit alone, for callers that check the scale themselves.

    A `common_factor` takes the place of what the file's own size suggests. `sizes` keeps the
    file's size, by its channels' types, for the next time that it is opened.
    """
    if options.sfreq and not np.isclose(options.sfreq, found.sfreq, rtol=1e-9):
        found = _at_given_rate(found, options.sfreq)
    within("channels", len(found.ch_names), name, "Check its header, or keep only the EEG.")
    within("Hz", found.sfreq, name, "Check its header, or resample it.")
    hours = found.n_samples / found.sfreq / 3600
    within("hours", hours, name, "Check its header and times, or split it.")
    found = identified(found, name, options)
    sizes = {} if sizes is None else sizes
    size = sizes[found.ch_types] = sizes.get(found.ch_types) or amplitude(found)
    factor, notes = _FACTORS.get(options.unit or "", 1.0), found.notes
    if options.unit is None and size and not (trust_unit and found.states_unit):
        guesses = (1.0,) if found.states_unit else (1e-6, 1.0)
        nearest = 1000.0 ** round(np.log10(TYPICAL_VOLTS / size) / 3)
        plausible = (guess for guess in guesses if _PLAUSIBLE[0] <= guess * size <= _PLAUSIBLE[1])
        factor = common_factor or next(plausible, nearest)
        found = replace(found, scale=Scale(found.ch_names, size, factor))
        if found.states_unit and factor != 1:
            notes += (
                f"Its unit must be wrong: signals of {size:.2g} V were multiplied by {factor:g}.",
            )
    read, fingerprint = found.read, found.fingerprint
    return replace(
        found,
        read=read if factor == 1 else lambda start, stop: factor * read(start, stop),
        fingerprint=lambda: digest(fingerprint(), factor, found.sfreq),
        notes=notes,
    )


def amplitude(recording: Recording) -> float:
    """Return the EEG's median size over some seconds, or 0 if it has none."""
    picks = [index for index, kind in enumerate(recording.ch_types) if kind == "eeg"]
    length = min(max(round(recording.sfreq), 8), recording.n_samples)
    starts = np.linspace(0, recording.n_samples - length, 9).astype(int).tolist()
    # Gaps could hide all of those, but not what follows each gap.
    ends = [round((e.onset + e.duration) * recording.sfreq) for e in recording.events if e.is_gap]
    starts += [min(at, recording.n_samples - length) for at in ends[:: len(ends) // 8 + 1]]
    with np.errstate(all="ignore"):
        pieces = [recording.read(at, at + length)[picks] for at in set(starts)]
        pieces = [piece[:, np.isfinite(piece).any(axis=0)] for piece in pieces]
        spreads = np.array([_size(piece, recording.sfreq) for piece in pieces if piece.size])
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    return float(np.median(spreads)) if spreads.size else 0.0


def _size(piece: np.ndarray, sfreq: float) -> np.ndarray:
    """Return each channel's standard deviation, without the mains and any offset or drift."""
    piece = piece - piece[:, :1]
    if piece.shape[1] < sfreq / 2 or sfreq < 4 * _BRAIN_HZ[0] or not np.isfinite(piece).all():
        return piece.std(axis=1)
    freqs, power = signal.periodogram(piece, sfreq, "hann", detrend="linear")
    inside = (freqs >= _BRAIN_HZ[0]) & (freqs <= _BRAIN_HZ[1])
    return np.sqrt(power[:, inside].sum(axis=1) * freqs[1])


def _at_given_rate(found: Recording, sfreq: float) -> Recording:
    """The samples stay as they are, and events stay on their samples."""
    ratio = found.sfreq / sfreq

    def moved(event: Event) -> Event:
        return replace(event, onset=event.onset * ratio, duration=event.duration * ratio)

    note = f"It is read at the {sfreq:g} Hz that you give, though it shows {found.sfreq:g} Hz."
    others = (each for each in found.notes if not each.startswith(("It declares", "Its stamps")))
    return replace(
        with_moved_events(found, moved),
        sfreq=sfreq,
        started=found.started * ratio,
        notes=(*others, note),
    )

"""Finding events by the names that people give them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from fatigue_lab.data.recording import Event, Recording
from fatigue_lab.errors import InputError, suggest


def _tight(text: str) -> str:
    return re.sub(r"\s+", "", text).casefold()


def is_called(text: str, wanted: str) -> bool:
    """Tell whether an event answers to a name: its whole text, or a part between slashes.

    >>> [is_called("Stimulus/S 12", name) for name in ("S 12", "12", "1")]
    [True, True, False]
    """
    tight = _tight(text)
    code = re.sub(r"^stimulus/s0*(?=\d+$)", "", tight).removesuffix(".0")
    parts = [each.removesuffix(".0") for each in tight.split("/")]
    return _tight(wanted) in (tight, code, *parts)


def find_events(
    recording: Recording,
    wanted: Sequence[str] | None,
    name: str,
    note: Callable[[str], None] = lambda _: None,
) -> list[Event]:
    """Return the annotations with any of these names or, failing that, such trigger codes.

    Without names, all of them are wanted.
    """
    if found := _called(recording.events, wanted):
        return found
    triggers = recording.triggers()
    for text in triggers.notes:
        note(f"{Path(name).name}: {text}")
    if (found := _called(triggers.events, wanted)) or wanted is None:
        return found
    known = sorted({event.text for event in (*recording.events, *triggers.events)})
    remedy = suggest(wanted[0], known) if known else "It has no events at all."
    if triggers.notes and not known:
        remedy = "It has no events that can be used."
    raise InputError(" ".join([f"{name} has no event '{wanted[0]}'.", remedy, *triggers.notes]))


def _called(events: Sequence[Event], wanted: Sequence[str] | None) -> list[Event]:
    if wanted is None:
        return [event for event in events if not event.is_bad]
    events = [replace(each, text=each.alias) if each.alias in wanted else each for each in events]
    texts = {event.text for event in events}
    if texts >= set(wanted):
        matching = set(wanted)
    else:
        matching = {text for text in texts for each in wanted if is_called(text, each)}
    return [event for event in events if event.text in matching]

"""Finding events by the names that people give them."""

import re
from collections.abc import Sequence

from fatigue_lab.data.recording import Event, Recording
from fatigue_lab.errors import InputError, suggest


def _tight(text: str) -> str:
    return re.sub(r"\s+", "", text).casefold()


def is_called(text: str, wanted: str) -> bool:
    """Tell whether an event answers to a name.

    >>> [is_called("Stimulus/S 12", name) for name in ("S 12", "12", "1")]
    [True, True, False]
    """
    tight = _tight(text)
    code = re.sub(r"^stimulus/s0*(?=\d+$)", "", tight).removesuffix(".0")
    return _tight(wanted) in (tight, tight.rpartition("/")[2], code)


def find_events(recording: Recording, wanted: Sequence[str], name: str) -> list[Event]:
    """Return the annotations with any of these names or, failing that, such trigger codes."""
    for events in (lambda: recording.events, recording.triggers):
        present = events()
        texts = {event.text for event in present}
        matching = (
            texts & set(wanted)
            if texts >= set(wanted)
            else {t for t in texts for w in wanted if is_called(t, w)}
        )
        if matching:
            return [event for event in present if event.text in matching]
    known = sorted({event.text for event in (*recording.events, *recording.triggers())})
    remedy = suggest(wanted[0], known) if known else "It has no events at all."
    raise InputError(f"{name} has no event '{wanted[0]}'. {remedy}")

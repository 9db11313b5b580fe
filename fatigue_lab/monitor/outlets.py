"""Readings on their way to other programs: as lines of JSON, and as an LSL stream."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from fatigue_lab.data.readers.stream import import_lsl
from fatigue_lab.errors import InputError
from fatigue_lab.inputs import is_input

Row = dict[str, Any]
Sender = Callable[[Row], None]
LOST = "stream lost"


def with_status(row: Row) -> Row:
    """Add the signal's `quality`, and the `state` that may be shown.

    That is a label only if the window is usable, and like the training data.
    """
    quality = row["reason"] or ("unfamiliar" if row.get("unfamiliar") else "good")
    if quality != "good":
        return row | {"state": "unknown", "quality": quality}
    number = row.get("value", row.get("index"))
    return row | {"state": row["label"] if number is None else f"{number:.2g}", "quality": quality}


@contextmanager
def open_outlets(
    json_to: str | None, stream: str | None, numbers: Sequence[str]
) -> Iterator[list[Sender]]:
    """Yield a function for each outlet, which sends a row. A stream carries its `numbers`."""
    senders = [_stream_sender(stream, numbers)] if stream else []
    with ExitStack() as stack:
        yield [*senders, _json_sender(json_to, stack)] if json_to else senders


def _json_sender(target: str, stack: ExitStack) -> Sender:
    path = Path(target).expanduser()
    if is_input(path):
        raise InputError(f"jsonl={target} is an input of this command. Choose another file.")
    try:
        file = (
            sys.stdout if target == "-" else stack.enter_context(path.open("a", encoding="utf-8"))
        )
    except OSError as error:
        raise InputError(
            f"jsonl={target} can't be written ({error.strerror}). Choose another file."
        ) from None

    def send(row: Row) -> None:
        known = {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
        try:
            print(json.dumps(known), file=file, flush=True)
        except OSError as error:
            raise InputError(
                f"jsonl={target} can no longer be written ({error.strerror}). Start again."
            ) from None

    return send


def _stream_sender(name: str, numbers: Sequence[str]) -> Sender:
    lsl, channels = import_lsl("outlet"), ["time", "usable", *numbers]
    info = lsl.StreamInfo(name, "Fatigue", len(channels), 0.0, "float64", uuid4().hex)
    info.set_channel_names(channels)
    outlet = lsl.StreamOutlet(info)

    def send(row: Row) -> None:
        values = row | {"usable": row["quality"] == "good"}
        outlet.push_sample(np.array([values.get(channel) for channel in channels], dtype=float))

    return send

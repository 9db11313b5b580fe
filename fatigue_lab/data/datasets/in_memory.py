"""What a notebook holds as data: `mne.Epochs`, or a DataFrame of features."""

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import mne
import numpy as np

from fatigue_lab.data.readers.in_arrays import cell_text, from_epochs
from fatigue_lab.data.readers.mne_objects import channel_types, epoch_starts
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.data.readers.tidying import tidy
from fatigue_lab.data.recording import SIMULATED_MARK, Recording, Span
from fatigue_lab.errors import InputError, suggest

Subjects = dict[str, list[Any]]

# Settings are plain values, so they name the epochs by a key. The caller keeps them alive.
_held: dict[str, dict[str, list[weakref.ref]]] = {}
_tables = weakref.WeakValueDictionary[str, Any]()


@dataclass(frozen=True, eq=False)
class MemorySource:
    """Some of the epochs. `order` is that in which the recording holds them."""

    name: str
    recording: Recording
    order: np.ndarray

    @classmethod
    def of(cls, name: str, epochs: Any, signals: np.ndarray, own: np.ndarray) -> "MemorySource":
        found, order = from_epochs(
            signals[own],
            epochs.ch_names,
            channel_types(epochs),
            float(epochs.info["sfreq"]),
            {},
            starts=epoch_starts(epochs)[own],
            tmin=float(epochs.tmin),
        )
        fingerprint = found.fingerprint()
        found = replace(found, fingerprint=lambda: fingerprint, states_types=True)
        return cls(name, tidy(found, name, ReadOptions(), trust_unit=True), order)

    def open(self) -> Recording:
        return self.recording


def hold(data: Any) -> tuple[str, Subjects]:
    """Take `mne.Epochs`, or a mapping of subjects to those or to a list of them."""
    given = data if isinstance(data, Mapping) else {"1": data}
    subjects = {
        str(s): list(each) if isinstance(each, Sequence) else [each] for s, each in given.items()
    }
    if not subjects or len(subjects) < len(given):
        raise InputError("data needs a distinct id for each subject, as in {'01': epochs}.")
    for subject, parts in subjects.items():
        if not parts or not all(isinstance(each, mne.BaseEpochs) for each in parts):
            raise InputError(
                f"data: subject {subject} is not mne.Epochs. Give a mapping of subjects to "
                "mne.Epochs (mne.EpochsArray wraps an array), a manifest's path or a data set's "
                "name."
            )
    key = uuid4().hex
    _held[key] = {s: [weakref.ref(each) for each in parts] for s, parts in subjects.items()}
    return key, subjects


def held(key: str) -> Subjects:
    subjects = {s: [each() for each in parts] for s, parts in _held.get(key, {}).items()}
    if not subjects or any(each is None for parts in subjects.values() for each in parts):
        raise InputError(
            "data=epochs were mne.Epochs in a notebook or script, and are gone. Call the function "
            "there, with those epochs as data."
        )
    return subjects


def hold_table(table: Any) -> str:
    key = uuid4().hex
    _tables[key] = table
    return key


def held_table(key: str) -> Any:
    if key not in _tables:
        raise InputError(
            "data=features was a DataFrame in a notebook or script, and is gone. Call the function "
            "there, with that table as data, or give data.table=FILE."
        )
    return _tables[key]


def is_simulated(subjects: Subjects) -> bool:
    return any(each.info["description"] == SIMULATED_MARK for p in subjects.values() for each in p)


def epoch_spans(subject: str, parts: list[Any], target: str) -> tuple[Span, ...]:
    """Return a span for each epoch.

    Labels are the events' names, or a column of the metadata. That can also give `session` and
    `block`; otherwise each part is a session, and each run of one label a block.
    """
    if len({each.info["sfreq"] for each in parts}) > 1:
        raise InputError("Its mne.Epochs differ in sampling rate. Resample them to one.")
    spans: list[Span] = []
    for number, epochs in enumerate(parts, start=1):
        signals = epochs.get_data(verbose="error")  # This drops the epochs that MNE rejects.
        if not len(signals):
            raise InputError("Its mne.Epochs hold no epoch. Check their drop_log.")
        columns = _columns(epochs, str(number) if parts[1:] else "")
        if target not in columns:
            raise InputError(f"target={target} is not in its metadata. {suggest(target, columns)}")
        labels = columns[target]
        columns.setdefault("block", np.cumsum(np.r_[1, labels[1:] != labels[:-1]]).astype(str))
        length = signals.shape[-1] / epochs.info["sfreq"]
        for session in dict.fromkeys(columns["session"].tolist()):
            own = np.flatnonzero(columns["session"] == session)
            name = f"epochs of session {session}" if session else "epochs"
            source = MemorySource.of(name, epochs, signals, own)
            for place, index in enumerate(own[source.order]):
                known = {key: str(values[index]) for key, values in columns.items()}
                start, stop = place * length, (place + 1) * length
                span = Span(source, known[target], session, known["block"], start, stop)
                spans.append(replace(span, columns=known, derived=True))
    return tuple(spans)


def _columns(epochs: Any, session: str) -> dict[str, np.ndarray]:
    names = {code: name for name, code in epochs.event_id.items()}
    columns = {"label": [names[code] for code in epochs.events[:, 2]]}
    columns["session"] = [session] * len(epochs.events)
    if epochs.metadata is not None:
        table = epochs.metadata.astype(object).where(epochs.metadata.notna(), None)
        columns |= {column_key(str(k)): list(map(cell_text, each)) for k, each in table.items()}
    columns.pop("subject", None)  # The mapping's keys say whose they are.
    return {key: np.array(values) for key, values in columns.items()}

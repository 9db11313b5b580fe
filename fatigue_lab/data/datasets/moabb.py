"""MOABB's data sets, which download and read themselves."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne

from fatigue_lab.data.events import find_events
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.mne_objects import from_raw
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tidying import tidy
from fatigue_lab.data.recording import Recording, Span
from fatigue_lab.errors import InputError, suggest

_HINSS_FILES = {"rs": "RS", "easy": "MATBeasy", "medium": "MATBmed", "diff": "MATBdiff"}


@lru_cache
def find_dataset(name: str, arguments: str) -> Any:
    try:
        from moabb import datasets
        from moabb.datasets import base, fake
    except ImportError:
        raise InputError(
            "This data set needs MOABB. In the project's folder, run: pip install '.[moabb]'"
        ) from None
    classes = (vars(datasets) | vars(fake)).items()
    known = {
        key: each
        for key, each in classes
        if isinstance(each, type) and issubclass(each, base.BaseDataset)
    }
    if name not in known:
        raise InputError(f"data.dataset={name} is not in MOABB. {suggest(name, known)}")
    try:
        return known[name](**json.loads(arguments))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"data.arguments don't suit {name}: {error}. See its page in MOABB's manual."
        ) from None


@lru_cache(maxsize=1)
def _sessions(name: str, arguments: str, subject: int) -> dict[str, dict[str, Any]]:
    dataset = find_dataset(name, arguments)
    with _loading(name):
        return dataset.get_data([subject])[subject]


@contextmanager
def _loading(name: str) -> Iterator[None]:
    try:
        with mne.use_log_level("error"):
            yield
    except Exception as error:  # Each data set has a downloader and a reader of its own.
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise InputError(
            f"MOABB can't load {name} ({cause}). Check the connection and its MNE_DATA folder."
        ) from error


@dataclass(frozen=True)
class MoabbSource:
    dataset: str
    arguments: str
    subject: int
    session: str
    run: str

    @property
    def name(self) -> str:
        return f"{self.dataset} subject {self.subject}, session {self.session}, run {self.run}"

    def open(self) -> Recording:
        raw = _sessions(self.dataset, self.arguments, self.subject)[self.session][self.run]
        return tidy(from_raw(raw), self.name, ReadOptions())


def moabb_spans(name: str, arguments: str, subject: int) -> tuple[Span, ...]:
    """Return a span for each trial's interval. MOABB annotates trials from the interval's start.

    Trials that follow too quickly to hold an epoch, as those of a speller, start one each.
    """
    dataset, spans = find_dataset(name, arguments), []
    if name == "Hinss2021":
        return _hinss_spans(dataset, subject, json.loads(arguments).get("sessions"))
    length = dataset.interval[1] - dataset.interval[0]
    for session, runs in _sessions(name, arguments, subject).items():
        for run in runs:
            source = MoabbSource(name, arguments, subject, session, run)
            events = find_events(source.open(), list(dataset.event_id), source.name)
            nexts = [*(event.onset for event in events[1:]), float("inf")]
            for event, following in zip(events, nexts, strict=True):
                stop = min(event.onset + length, following)
                span = Span(source, event.text, session, f"{session}.{run}", event.onset, stop)
                spans.append(
                    replace(span, columns={"label": event.text}, derived=True, stimulus=True)
                )
    return tuple(spans)


def _hinss_spans(dataset: Any, subject: int, wanted: list[Any] | None) -> tuple[Span, ...]:
    """MOABB 1.7.2 joins these epochs and calls them 500 Hz, so here it only fetches the files."""
    with _loading("Hinss2021"):
        folder = Path(dataset.data_path(subject)[0])
    sessions = wanted or range(1, dataset.n_sessions + 1)
    return tuple(
        Span(
            FileSource(folder / f"S{session}/eeg/alldata_sbj{subject:02}_sess{session}_{task}.set"),
            label,
            str(session),
            f"{session}.{label}",
            columns={"label": label},
            ordered=False,  # The tasks came in a random order, which the files don't give.
        )
        for session in sessions
        for label, task in _HINSS_FILES.items()
    )

"""A subject's recordings as one stretch of time, to be read from start to end."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from fatigue_lab.channels import match_channels
from fatigue_lab.data.recording import Recording, Source, Span
from fatigue_lab.data.resampling import resampled

_PIECE_S = 30
# Latent fatigue between these is neither state, so an alarm there is neither right nor wrong.
_ALERT_BELOW, _FATIGUED_FROM = 0.2, 0.5


@dataclass(frozen=True)
class Session:
    """Time counts from the first recording's first sample. Spans give states, if any.

    The labels that are `called` call for an alarm. By default, all but the first do.
    """

    subject: str
    sources: tuple[Source, ...]
    spans: tuple[Span, ...] = ()
    sfreq: float | None = None
    scale: float = 1.0
    called: frozenset[str] | None = None

    def open(self) -> "OpenSession":
        return OpenSession(self)


class OpenSession:
    def __init__(self, session: Session) -> None:
        self._session = session
        originals = [source.open() for source in session.sources]
        self.first, self.sfreq = originals[0], session.sfreq or originals[0].sfreq
        self._originals = originals
        self._recordings = [resampled(each, self.sfreq) for each in originals]
        self._starts, self.n_samples = [], 0
        for each in self._recordings:
            delay = round((each.started - self.first.started) * self.sfreq)
            self._starts.append(max(self.n_samples, delay))
            self.n_samples = self._starts[-1] + each.n_samples

    @property
    def notes(self) -> list[str]:
        pairs = zip(self._session.sources, self._originals, strict=True)
        units = dict.fromkeys(note for each in self._originals for note in each.unit_notes)
        return [*(f"{Path(s.name).name}: {note}" for s, r in pairs for note in r.notes), *units]

    def names_of(self, kind: str) -> list[str]:
        listed = [recording.names_of(kind) for recording in self._recordings]
        return [name for name in listed[0] if all(name in names for names in listed)]

    @cached_property
    def fingerprints(self) -> tuple[object, ...]:
        marks = ([e for e in each.events if e.is_bad] for each in self._originals)
        signals = (each.fingerprint() for each in self._originals)
        return *signals, self._starts, self._session.scale, *marks

    def chunks(self, names: Sequence[str]) -> Iterator[np.ndarray]:
        """Yield these channels' samples, with NaN between recordings and under BAD annotations."""
        size, done = round(_PIECE_S * self.sfreq), 0
        for source, recording, begin in zip(
            self._session.sources, self._recordings, self._starts, strict=True
        ):
            for at in range(done, begin, size):
                yield np.full((len(names), min(size, begin - at)), np.nan)
            picks = match_channels(names, recording.ch_names, source.name)
            for start in range(0, recording.n_samples, size):
                piece = recording.read(start, min(start + size, recording.n_samples))
                yield _masked(self._session.scale * piece[picks], recording, start)
            done = begin + recording.n_samples

    def latent(self, times: np.ndarray) -> np.ndarray | None:
        return self.first.latent_fatigue(times) if self.first.latent_fatigue else None

    def states(self, times: np.ndarray, window_s: float) -> np.ndarray:
        """Return 1 for windows inside a span that calls for an alarm, 0 inside another, or NaN."""
        session, votes = self._session, np.zeros((2, len(times)), dtype=bool)
        called = session.called
        if called is None and (latent := self.latent(times)) is not None:
            return np.select([latent < _ALERT_BELOW, latent >= _FATIGUED_FROM], [0, 1], np.nan)
        if called is None:
            called = frozenset(s.label for s in session.spans if s.label != session.spans[0].label)
        for span in session.spans:
            if span.anchor is not None:
                continue
            index = session.sources.index(span.source)
            own = times - self._starts[index] / self.sfreq
            stop = span.stop or self._recordings[index].n_samples / self.sfreq
            inside = (own - window_s >= (span.start or 0)) & (own <= stop)
            votes[int(span.label in called)] |= inside
        return np.where(votes[0] != votes[1], votes[1], np.nan)


def _masked(piece: np.ndarray, recording: Recording, start: int) -> np.ndarray:
    for event in recording.events:
        if event.is_bad:
            first = round(event.onset * recording.sfreq) - start
            last = first + round(event.duration * recording.sfreq)
            piece[:, max(first, 0) : max(last, 0)] = np.nan
    return piece

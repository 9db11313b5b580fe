"""Features of the eyes and the heart, from each window and the seconds before it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fatigue_lab.dsp.blinks import eye_measures
from fatigue_lab.dsp.heart import heart_measures
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.transformer import SessionState, Transformer

_MEASURES = {"eog": eye_measures, "ecg": heart_measures}


class History:
    """The samples of a recording's latest windows, as unbroken stretches."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._stretches: list[tuple[int, np.ndarray]] = []

    def push(self, start: int, window: np.ndarray) -> list[np.ndarray]:
        """Take the next window. Return what is known of the `length` samples that end with it."""
        stop = start + window.shape[1]
        if self._stretches:
            first, last = self._stretches[-1]
            # A sample's slack allows for times that were rounded.
            if first <= start <= first + last.shape[1] + 1:
                window = np.hstack([last[:, : start - first], window])
                self._stretches.pop()
        self._stretches.append((stop - window.shape[1], window))
        oldest = stop - self._length
        self._stretches = [
            (max(first, oldest), samples[:, max(oldest - first, 0) :])
            for first, samples in self._stretches
            if oldest < first + samples.shape[1] <= stop
        ]
        return [samples for _, samples in self._stretches]


@dataclass(frozen=True)
class Measures(Transformer):
    """The blinks of an `eog`, or the beats of an `ecg`, over the `span_s` that end with a window.

    Each row of `leads` weighs the channels into one trace, which gets its own features. They are
    NaN until enough of the trace has been seen. `requirements` are the libraries that it needs.
    """

    signal: str
    leads: np.ndarray
    span_s: float
    requirements: dict[str, str] = field(default_factory=dict)

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        sfreq, measure = epochs.layout.sfreq, _MEASURES[self.signal]
        length = max(round(self.span_s * sfreq), epochs.layout.n_times)
        histories = state.kept if state else {}
        rows = []
        for window, time, recording in zip(epochs.X, epochs.times, epochs.recordings, strict=True):
            history = histories.setdefault((self.signal, recording), History(length))
            stretches = history.push(round(time * sfreq), self.leads @ window)
            traces = zip(*stretches, strict=True)
            rows.append(np.concatenate([measure(trace, sfreq) for trace in traces]))
        return np.array(rows)

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows in which a sensor is dead."""
        return np.count_nonzero(np.ptp(epochs.X, axis=2) == 0, axis=1) > 0

    @property
    def entry(self) -> dict[str, Any]:
        return vars(self) | {"leads": self.leads.tolist()}

    def entries(self) -> dict[str, Any]:
        return {"measures": self.entry}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Measures":
        leads = np.array(entry["leads"], dtype=float)
        return cls(entry["signal"], leads, float(entry["span_s"]), entry["requirements"])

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

    def reaches(self, start: int) -> bool:
        """Tell whether a window that begins there goes on from the last, without a gap."""
        if not self._stretches:
            return False
        first, last = self._stretches[-1]
        # A sample's slack allows for times that were rounded.
        return first <= start <= first + last.shape[1] + 1

    def push(self, start: int, window: np.ndarray) -> list[np.ndarray]:
        """Take the next window. Return what is known of the `length` samples that end with it."""
        stop = start + window.shape[1]
        if self.reaches(start):
            first, last = self._stretches.pop()
            window = np.hstack([last[:, : start - first], window])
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
        layout, measure = epochs.layout, _MEASURES[self.signal]
        sfreq, read_before = layout.sfreq, epochs.values.read_before
        length = max(round(self.span_s * sfreq), layout.n_times)
        histories = state.kept if state else {}
        rows = []
        places = zip(epochs.rows, epochs.times, epochs.recordings, strict=True)
        for window, (row, time, recording) in zip(epochs.X, places, strict=True):
            key, start = (self.signal, recording), round(time * sfreq)
            history = histories.setdefault(key, History(length))
            # Which windows are left out can depend on their labels, so no gap may show.
            if read_before and not history.reaches(start):
                history = histories[key] = History(length)
                window = np.hstack([*read_before(row, (length - 1) // layout.n_times), window])
                start -= window.shape[1] - layout.n_times
            stretches = history.push(start, self.leads @ window)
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

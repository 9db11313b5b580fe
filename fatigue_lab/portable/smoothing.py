"""Decisions as means over the last seconds."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.transformer import SessionState, Transformer


class RunningMean:
    """Averages each row with those that began under `seconds` earlier."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._times = np.empty(0)
        self._earlier: list[np.ndarray] = []

    def push(self, times: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Take the next rows of one recording, in order of time."""
        self._times = np.r_[self._times, times]
        rows = np.vstack([*self._earlier, rows])
        starts = np.searchsorted(self._times, times - self._seconds + 1e-6)
        stops = range(len(rows) - len(times) + 1, len(rows) + 1)
        means = [rows[start:stop].mean(axis=0) for start, stop in zip(starts, stops, strict=True)]
        self._times = self._times[starts[-1] :]
        self._earlier = [rows[starts[-1] :]]
        return np.array(means)


@dataclass(frozen=True)
class Smoother(Transformer):
    """Averages probabilities, or a regressor's values, within each recording.

    A window that calibrates or is rejected keeps its own prediction, and has no say in others'.
    The label is the likeliest class, unless there is a `threshold`: on the second class's mean
    probability or, if it is "stated", the classifier's own.
    """

    seconds: float
    threshold: float | Literal["stated"] | None = None

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Prediction:
        if state is None:
            state = SessionState(calibration=0)
            state.begin_batch(len(epochs))
        prediction = epochs.X
        values = np.column_stack([prediction.probabilities, self._lead(prediction)])
        scores, regresses = prediction.scores.copy(), prediction.scores.shape[1] == 1
        for recording in np.unique(epochs.recordings[state.scored]):
            chosen = state.scored & (epochs.recordings == recording)
            running = state.kept.setdefault(("smoothing", recording), RunningMean(self.seconds))
            values[chosen] = running.push(epochs.times[chosen], values[chosen])
            means = values[chosen, :-1]
            scores[chosen] = means if regresses else np.log(np.maximum(means, 1e-300))
        smoothed = Prediction.of_scores(scores)
        if self.threshold is None:
            return smoothed
        return replace(smoothed, labels=(values[:, -1] >= 0).astype(int))

    def _lead(self, prediction: Prediction) -> np.ndarray:
        if self.threshold == "stated":
            assert prediction.lead is not None
            return prediction.lead
        return prediction.probabilities[:, -1] - (self.threshold or 0)

    def entries(self) -> dict[str, Any]:
        threshold = {} if self.threshold is None else {"smoothing_threshold": self.threshold}
        return {"smoothing_s": self.seconds} | threshold

    @property
    def version(self) -> int:
        return 2 if self.threshold is None else 3

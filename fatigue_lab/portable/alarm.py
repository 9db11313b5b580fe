"""The alarm: the last stage of a model, and of the index."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.transformer import SessionState, Transformer


class Hold:
    """Turns on once a condition has held for `hold_s`, and off once it has failed for as long.

    Windows are `step_s` apart. Missing ones neither count nor end anything.

    >>> Hold(2, 1).push(np.arange(9), np.array([1, 1, 1, 0, 1, 0, 0, 0, 1]) > 0).astype(int)
    array([0, 0, 1, 1, 1, 1, 1, 0, 0])
    """

    def __init__(self, hold_s: float, step_s: float) -> None:
        self._hold_s, self._step_s = hold_s, step_s
        self.on = False
        # Of the last window: its time, its condition, and how long that had been the same.
        self._time, self._met, self._held = -np.inf, False, 0.0

    def push(self, times: np.ndarray, met: np.ndarray) -> np.ndarray:
        """Take the next windows of one recording, and return whether it is on at each."""
        if not len(times):
            return np.zeros(0, dtype=bool)
        clock = self._held + np.cumsum(np.minimum(np.diff(times, prepend=self._time), self._step_s))
        changes = met != np.r_[self._met, met[:-1]]
        held = clock - np.maximum.accumulate(np.where(changes, clock, 0))
        decides = held >= self._hold_s - 1e-6
        latest = np.maximum.accumulate(np.where(decides, np.arange(len(met)), -1))
        on = np.where(latest < 0, self.on, met[latest])
        self.on, self._time, self._met, self._held = bool(on[-1]), times[-1], met[-1], held[-1]
        return on


@dataclass(frozen=True)
class Alarm(Transformer):
    """It watches the level in one `column` of the probabilities, which may be a regressor's value.

    The `threshold` was set for `false_per_hour`, on `alert_hours` of windows `step_s` apart. It
    stands for a class called `state`, or for true values `above` a limit.
    """

    column: int
    threshold: float
    hold_s: float
    step_s: float
    false_per_hour: float
    alert_hours: float
    state: str | None = None
    above: float | None = None

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Prediction:
        prediction = epochs.X
        scored = state.scored if state else np.ones(len(epochs), dtype=bool)
        kept = state.kept if state else {}
        alarms = np.zeros(len(epochs), dtype=bool)
        for recording in np.unique(epochs.recordings):
            hold = kept.setdefault(("alarm", recording), Hold(self.hold_s, self.step_s))
            members = epochs.recordings == recording
            judged, earlier = members & scored, hold.on
            met = prediction.probabilities[judged, self.column] > self.threshold
            on = hold.push(epochs.times[judged], met)
            alarms[members] = carried(earlier, on, judged[members])
        return replace(prediction, alarms=alarms)

    @property
    def condition(self) -> str:
        return f"above {self.above:g}" if self.state is None else self.state

    @property
    def level(self) -> str:
        return "the value" if self.state is None else f"p({self.state})"

    def entries(self) -> dict[str, Any]:
        return {"alarm": asdict(self)}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Alarm":
        alarm = cls(**entry)
        if not (np.isfinite(alarm.threshold) and alarm.hold_s >= 0 and alarm.step_s > 0):
            raise ValueError("its alarm has an impossible threshold or hold")
        return alarm

    @property
    def version(self) -> int:
        return 3


def carried(earlier: bool, alarms: np.ndarray, judged: np.ndarray) -> np.ndarray:
    """Spread the `alarms` of the `judged` windows over all. Each other keeps the one before it."""
    return np.r_[earlier, alarms][np.cumsum(judged)]

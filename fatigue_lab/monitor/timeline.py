"""A model's answers over one session, with the windows for which it has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.portable.alarm import carried
from fatigue_lab.portable.epochs import EpochSet, numbered
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.portable.transformer import SessionState

_UNFAMILIAR_SHARE = 0.25
TRAINED_ON = Caution(
    "The model was trained on these recordings, so its answers there are too good.", "trained_on"
)


@dataclass(frozen=True)
class Timeline:
    """A row per window. Where `reasons` has text, the label is void and the probabilities NaN.

    `alarms` are None for a model without one. `columns` say whose each row of a table is, and of
    which session.
    """

    classes: tuple[str, ...]
    times: np.ndarray
    labels: np.ndarray
    probabilities: np.ndarray
    reasons: tuple[str, ...]
    unfamiliar: np.ndarray
    alarms: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def joined(cls, pieces: Sequence["Timeline"]) -> "Timeline":
        def whole(name: str) -> np.ndarray:
            return np.concatenate([getattr(piece, name) for piece in pieces])

        first = pieces[0]
        return cls(
            first.classes,
            whole("times"),
            whole("labels"),
            whole("probabilities"),
            tuple(reason for piece in pieces for reason in piece.reasons),
            whole("unfamiliar"),
            None if first.alarms is None else whole("alarms"),
            {name: np.concatenate([p.columns[name] for p in pieces]) for name in first.columns},
        )

    @property
    def answered(self) -> np.ndarray:
        return np.array([not reason for reason in self.reasons], dtype=bool)

    @property
    def cautions(self) -> list[Caution]:
        return unfamiliar_input(int(self.unfamiliar[self.answered].sum()), int(self.answered.sum()))

    @property
    def alarm_spans(self) -> list[dict[str, Any]]:
        return alarm_spans(self.times, self.alarms, self.columns) if self.alarms is not None else []

    def rows(self) -> list[dict[str, Any]]:
        """Without a prediction, a sounding alarm goes on, and a silent one is left blank."""
        columns = prediction_columns(self.classes, self.labels, self.probabilities, self.alarms)
        columns["unfamiliar"] = self.unfamiliar
        cells = zip(*(column.tolist() for column in columns.values()), strict=True)
        rows = []
        for index, (reason, values) in enumerate(zip(self.reasons, cells, strict=True)):
            row: dict[str, Any] = {name: str(owner[index]) for name, owner in self.columns.items()}
            row |= {"time": round(float(self.times[index]), 6), "reason": reason}
            answer = dict(zip(columns, values, strict=True))
            if reason:
                answer = {"alarm": True} if answer.get("alarm") else {}
            rows.append(row | answer)
        return rows


def alarm_spans(
    times: np.ndarray, alarms: np.ndarray, owners: Mapping[str, np.ndarray]
) -> list[dict[str, Any]]:
    """Return the times of each alarm's first and last window, and whose it is."""
    series = numbered(alarms, *owners.values())
    starts = np.flatnonzero(np.diff(series, prepend=-1))
    return [
        {name: str(owner[first]) for name, owner in owners.items()}
        | {"start_s": float(times[first]), "end_s": float(times[stop - 1])}
        for first, stop in pairwise([*starts, len(times)])
        if alarms[first]
    ]


class Session:
    """A model with what it has kept of one session. Its first `calibration` windows calibrate."""

    def __init__(self, model: TrainedModel, calibration: int) -> None:
        self.model, self._state = model, SessionState(calibration)
        self._sounding = False

    def answer(self, windows: np.ndarray, times: np.ndarray, reasons: Sequence[str]) -> Timeline:
        """Take the next windows. Those that have a reason are left out."""
        model, count, reasons = self.model, len(times), list(reasons)
        usable = np.array([not reason for reason in reasons], dtype=bool)
        probabilities = np.full((count, len(model.classes)), np.nan)
        labels, unfamiliar = np.zeros(count, dtype=int), np.zeros(count, dtype=bool)
        sounding = np.zeros(0, dtype=bool)
        if usable.any():
            epochs = model.epochs(windows[usable], times=times[usable])
            prediction = predict_on(model, epochs, self._state)
            scored, places = self._state.scored, np.flatnonzero(usable)
            probabilities[places[scored]] = prediction.probabilities[scored]
            labels[places[scored]] = prediction.labels[scored] if len(model.classes) > 1 else 0
            unfamiliar[usable] = model.unfamiliar(epochs)
            sounding = sounding if prediction.alarms is None else prediction.alarms
            for index in places[~scored]:
                reasons[index] = "calibration"
        alarms = None
        if model.alarm:
            alarms = carried(self._sounding, sounding, usable)
            self._sounding = bool(alarms[-1])
        return Timeline(
            model.classes, times, labels, probabilities, tuple(reasons), unfamiliar, alarms
        )


class Log:
    """Gathers a session's pieces, which may be many thousands of single windows."""

    def __init__(self) -> None:
        self._joined: list[Timeline] = []
        self._latest: list[Timeline] = []

    def add(self, piece: Timeline) -> None:
        self._latest.append(piece)
        if len(self._latest) >= 256:
            self._joined.append(Timeline.joined(self._latest))
            self._latest = []

    @property
    def timeline(self) -> Timeline | None:
        pieces = [*self._joined, *self._latest]
        return Timeline.joined(pieces) if pieces else None


def timeline_columns(model: TrainedModel) -> list[str]:
    nothing = np.zeros((0, len(model.classes)))
    predictions = prediction_columns(model.classes, np.zeros(0, int), nothing)
    return ["time", *predictions, "reason", "unfamiliar", *(["alarm"] if model.alarm else [])]


def check_answered(timeline: Timeline, model: TrainedModel, name: str) -> None:
    if timeline.answered.any():
        return
    if "calibration" in timeline.reasons:
        raise InputError(
            f"{name} ends within the model's calibration of {model.calibration_s:g} s. Use a "
            "longer recording."
        )
    what = "row" if model.layout.tabular else "window"
    raise InputError(f"No {what} of {name} is usable ({timeline.reasons[0]}). Check the recording.")


def unfamiliar_input(count: int, total: int) -> list[Caution]:
    """A few windows of any recording are unusual, so only a large share is worth a caution."""
    if count <= _UNFAMILIAR_SHARE * total:
        return []
    text = (
        f"{count / total:.0%} of the windows are unlike the model's training data in their power, "
        "by channel or frequency. Their predictions may mean nothing. Check the person, the "
        "electrodes, the reference and the gain."
    )
    return [Caution(text, "unfamiliar_input")]


def predict_on(model: TrainedModel, epochs: EpochSet, state: SessionState) -> Prediction:
    """Go on with a session. `state.scored` then marks the epochs that did not calibrate."""
    try:
        return model.predict(epochs, state)
    except Exception as error:  # A user's estimator can fail in any way.
        raise InputError(
            f"The model fails on these windows ({cause_of(error)}). Check that the recording is "
            "like those that it was trained on."
        ) from error

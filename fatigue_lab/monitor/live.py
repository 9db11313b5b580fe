"""A trained model along a recording, whole or in chunks as they arrive."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.channels import match_channels
from fatigue_lab.data.epoching.faults import describe_fault, find_faults, with_screening
from fatigue_lab.data.epoching.placing import outside_bad_stretches
from fatigue_lab.data.recording import Recording, Track
from fatigue_lab.data.resampling import as_recorded, resampled
from fatigue_lab.dsp.heart import SLOWEST_ECG_HZ
from fatigue_lab.errors import InputError, cause_of, shortlist
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.portable.screening import screen
from fatigue_lab.portable.transformer import SessionState

_PIECE_SAMPLES = 2**21
# Wrong units are off by a factor of 1000 or more; people and amplifiers by far less.
_PLAUSIBLE = 100
_UNFAMILIAR_SHARE = 0.25
TRAINED_ON = "The model was trained on these recordings, so its answers there are too good."
# Resampling reads this far on each side of a window, so a resampled one waits as long.
_MARGIN_S = 2.0
_WINDOWS_FOR_SCALE = 10


@dataclass(frozen=True)
class Timeline:
    """A row per window. Where `reasons` has text, the label is void and the probabilities NaN.

    `columns` say whose each row of a table is, and of which session.
    """

    classes: tuple[str, ...]
    times: np.ndarray
    labels: np.ndarray
    probabilities: np.ndarray
    reasons: tuple[str, ...]
    unfamiliar: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def joined(cls, pieces: list["Timeline"]) -> "Timeline":
        times = np.concatenate([piece.times for piece in pieces])
        labels = np.concatenate([piece.labels for piece in pieces])
        probabilities = np.concatenate([piece.probabilities for piece in pieces])
        reasons = tuple(reason for piece in pieces for reason in piece.reasons)
        unfamiliar = np.concatenate([piece.unfamiliar for piece in pieces])
        columns = {
            name: np.concatenate([piece.columns[name] for piece in pieces])
            for name in pieces[0].columns
        }
        return cls(pieces[0].classes, times, labels, probabilities, reasons, unfamiliar, columns)

    @property
    def cautions(self) -> list[Caution]:
        answered = np.array([not reason for reason in self.reasons])
        return unfamiliar_input(int(self.unfamiliar[answered].sum()), int(answered.sum()))

    def rows(self) -> list[dict[str, Any]]:
        columns = prediction_columns(self.classes, self.labels, self.probabilities)
        columns["unfamiliar"] = self.unfamiliar
        predictions = zip(*(each.tolist() for each in columns.values()), strict=True)
        windows = zip(self.times.tolist(), self.reasons, predictions, strict=True)
        return [
            {name: str(column[index]) for name, column in self.columns.items()}
            | {"time": round(time, 6), "reason": reason}
            | ({} if reason else dict(zip(columns, prediction, strict=True)))
            for index, (time, reason, prediction) in enumerate(windows)
        ]


def timeline_columns(classes: tuple[str, ...]) -> list[str]:
    predictions = prediction_columns(classes, np.zeros(0, int), np.zeros((0, len(classes))))
    return ["time", *predictions, "reason", "unfamiliar"]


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


def model_input(model: TrainedModel, recording: Recording, name: str, scale: float) -> Recording:
    """Narrow a recording to the model's channels, in the model's order."""
    if model.layout.tabular:
        raise InputError(
            f"The model takes rows of features, and {name} gives waveforms. Give a table to "
            "`predict`, or train a model on recordings."
        )
    picks = match_channels(model.layout.ch_names, recording.ch_names, name)
    if bad := [recording.ch_names[i] for i in picks if recording.ch_types[i] == "bad"]:
        raise InputError(
            f"{name} marks {shortlist(bad)} as bad, and the model needs all its channels. "
            "Interpolate them, or train a model without them."
        )
    check_rate(model, recording.sfreq, name)
    return replace(
        recording,
        ch_names=model.layout.ch_names,
        ch_types=model.layout.ch_types,
        read=lambda start, stop: scale * recording.read(start, stop)[picks],
    )


def check_rate(model: TrainedModel, sfreq: float, name: str) -> None:
    highest = max((band.high for band in model.bands), default=0)
    if sfreq < model.layout.sfreq and sfreq <= 2 * highest:
        raise InputError(
            f"{name} is at {sfreq:g} Hz, too slow for the model's band, which reaches "
            f"{highest:g} Hz. Use a recording at over {2 * highest:g} Hz, or at the model's rate."
        )
    beats = any(measures.signal == "ecg" for measures in model.stages_of(Measures))
    if beats and sfreq < SLOWEST_ECG_HZ:
        raise InputError(
            f"{name} is at {sfreq:g} Hz, too slow to find heartbeats. Use a recording at "
            f"{SLOWEST_ECG_HZ} Hz or more."
        )


def along(
    model: TrainedModel, recording: Recording, name: str, step_s: float | None, track: Track
) -> Timeline:
    layout = model.layout
    converted = resampled(recording, layout.sfreq)
    step = max(1, round(step_s * layout.sfreq)) if step_s else model.stride
    starts = np.arange(0, converted.n_samples - layout.n_times + 1, step)
    if not len(starts):
        raise InputError(
            f"{name} lasts {recording.n_samples / recording.sfreq:g} s, less than the model's "
            f"window of {layout.n_times / layout.sfreq:g} s. Use a longer recording."
        )
    longest = max(step, layout.n_times) * max(1, recording.sfreq / layout.sfreq)
    size = max(1, int(_PIECE_SAMPLES / (len(layout.ch_names) * longest)))
    if model.recentring.mode == "all_test_data":
        size = len(starts)
    state = SessionState(model.calibration_windows(step / layout.sfreq))
    pieces, spreads = [], []
    for first in track(range(0, len(starts), size), "Predicting"):
        piece, own = _classify_windows(model, state, recording, starts[first : first + size])
        pieces.append(piece)
        spreads += list(own)
    timeline = Timeline.joined(pieces)
    reasons = timeline.reasons
    if spreads:
        check_scale(model, np.median(spreads, axis=0), name)
    if all(reasons) and "calibration" in reasons:
        raise InputError(
            f"{name} ends within the model's calibration of "
            f"{model.calibration_s:g} s. Use a longer recording."
        )
    if all(reasons):
        raise InputError(f"No window of {name} is usable ({reasons[0]}). Check the recording.")
    return timeline


def predict_on(model: TrainedModel, epochs: EpochSet, state: SessionState) -> Prediction:
    """Go on with a session. `state.scored` then marks the epochs that did not calibrate."""
    try:
        return model.predict(epochs, state)
    except Exception as error:  # A user's estimator can fail in any way.
        raise InputError(
            f"The model fails on these windows ({cause_of(error)}). Check that the recording is "
            "like those that it was trained on."
        ) from error


def _classify_windows(
    model: TrainedModel, state: SessionState, recording: Recording, starts: np.ndarray
) -> tuple[Timeline, np.ndarray]:
    """Return the windows' predictions, and the live windows' channel SDs.

    `starts` count samples at the model's rate. A model that recentres calibrates on the first
    usable windows.
    """
    layout = model.layout
    converted = resampled(recording, layout.sfreq)
    raw = _windows(recording, *as_recorded(recording, layout.sfreq, starts, layout.n_times))
    windows = raw if converted is recording else _windows(converted, starts, layout.n_times)
    screened, too_large = screen(model.screening, windows, layout)
    # Faults are sought before resampling, which would blur a flat stretch.
    faults = find_faults(raw, recording.sfreq, len(layout.eeg))
    later_faults = with_screening(faults, screened, too_large)
    unmarked = np.isin(starts, outside_bad_stretches(starts, converted, layout.n_times))

    def reason(index: int) -> str:
        if faults[index].any():
            return describe_fault(faults[index], layout.ch_names)
        if not np.isfinite(windows[index]).all():
            return "NaN close by"
        if not unmarked[index]:
            return "marked BAD"
        return describe_fault(later_faults[index], layout.ch_names)

    reasons = list(map(reason, range(len(starts))))
    good = np.flatnonzero([not text for text in reasons])
    probabilities = np.full((len(starts), len(model.classes)), np.nan)
    labels = np.zeros(len(starts), dtype=int)
    unfamiliar = np.zeros(len(starts), dtype=bool)
    if len(good):
        epochs = model.epochs(windows[good], times=starts[good] / layout.sfreq)
        prediction = predict_on(model, epochs, state)[state.scored]
        probabilities[good[state.scored]] = prediction.probabilities
        labels[good[state.scored]] = prediction.labels if len(model.classes) > 1 else 0
        unfamiliar[good] = model.unfamiliar(epochs)
        for index in good[~state.scored]:
            reasons[index] = "calibration"
    times = (starts + layout.context) / layout.sfreq
    timeline = Timeline(model.classes, times, labels, probabilities, tuple(reasons), unfamiliar)
    spreads = screened.std(axis=2)
    live = (np.ptp(raw, axis=2) > 0).all(axis=1) & np.isfinite(spreads).all(axis=1)
    return timeline, spreads[live]


def _windows(recording: Recording, starts: np.ndarray, length: int) -> np.ndarray:
    piece = recording.read(int(starts.min()), int(starts.max()) + length)
    return np.array([piece[:, at : at + length] for at in starts - starts.min()])


def check_scale(
    model: TrainedModel, spreads: np.ndarray, name: str, how: str = "add scale="
) -> None:
    """Refuse channels whose standard deviation is nothing like the training data's."""
    # Beside the EEG, other signals have sizes of their own.
    ratios = spreads[: len(model.layout.eeg) or None] / model.amplitude
    off = (ratios > _PLAUSIBLE) | (ratios < 1 / _PLAUSIBLE)
    if not off.any():
        return
    ratio = float(np.median(ratios[off]))
    if off.mean() > 0.5:
        factor = 10.0 ** (-3 * round(np.log10(ratio) / 3))
        which, remedy = "its signals are", f"If its unit is wrong, {how}{factor:g}."
    else:
        names = shortlist(np.array(model.layout.ch_names)[np.flatnonzero(off)].tolist())
        which = f"{names} {'is' if off.sum() == 1 else 'are'}"
        remedy = "Check those channels' unit and contact."
    raise InputError(
        f"{name} has an implausible scale: {which} {ratio:.2g} times the size that the model was "
        f"trained on. {remedy}"
    )


class LiveClassifier:
    def __init__(
        self, model: TrainedModel, ch_names: Sequence[str], sfreq: float, name: str
    ) -> None:
        self._model, self._name, self.latest = model, name, ""
        if model.recentring.mode == "all_test_data":
            raise InputError(
                "This model recentres on a whole session, so it can't follow one. Use `predict`, "
                "or another model."
            )
        self.columns = timeline_columns(model.classes)
        self._state = SessionState(model.calibration_windows(model.stride / model.layout.sfreq))
        self._buffer, self._first, self._next = np.empty((len(ch_names), 0)), 0, 0
        self._answered = self._unfamiliar = 0
        self._spreads: list[np.ndarray] = []

        def read(start: int, stop: int) -> np.ndarray:
            return self._buffer[:, start - self._first : stop - self._first]

        whole = Recording(tuple(ch_names), ("eeg",) * len(ch_names), sfreq, 0, read, str)
        self._recording = model_input(model, whole, name, 1.0)

    @property
    def cautions(self) -> list[Caution]:
        return unfamiliar_input(self._unfamiliar, self._answered)

    def push(self, chunk: np.ndarray) -> list[dict[str, Any]]:
        model, layout, sfreq = self._model, self._model.layout, self._recording.sfreq
        self._buffer = np.hstack([self._buffer, chunk])
        total = self._first + self._buffer.shape[1]
        margin = _MARGIN_S * (sfreq != layout.sfreq)
        ready = int((total / sfreq - margin) * layout.sfreq + 1e-6)
        starts = np.arange(self._next, ready - layout.n_times + 1, model.stride)
        if not len(starts):
            return []
        recording = replace(self._recording, n_samples=total)
        timeline, spreads = _classify_windows(model, self._state, recording, starts)
        if len(self._spreads) < _WINDOWS_FOR_SCALE:
            self._spreads += list(spreads)
            if len(self._spreads) >= _WINDOWS_FOR_SCALE:
                check_scale(model, np.median(self._spreads, axis=0), self._name)
        self._next = int(starts[-1]) + model.stride
        keep = max(self._first, int((self._next / layout.sfreq - _MARGIN_S) * sfreq))
        keep = min(keep, total)
        self._buffer, self._first = self._buffer[:, keep - self._first :], keep
        rows = timeline.rows()
        last = rows[-1]
        self.latest = (
            "no prediction" if last["reason"] else last.get("label") or f"{last['value']:.3g}"
        )
        self.latest += " (unfamiliar input)" if last.get("unfamiliar") else ""
        self._answered += sum(not row["reason"] for row in rows)
        self._unfamiliar += sum(row.get("unfamiliar", False) for row in rows)
        return rows

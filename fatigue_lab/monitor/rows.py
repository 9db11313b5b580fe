"""A model of features along the rows of a table, session by session."""

import numpy as np

from fatigue_lab.data.datasets.features import by_session
from fatigue_lab.data.readers.frames import Frame
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.feedback import Feedback
from fatigue_lab.monitor.live import Timeline, predict_on
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.transformer import SessionState


def along_table(model: TrainedModel, frame: Frame, feedback: Feedback) -> Timeline:
    names = model.layout.ch_names
    lacking = [name for name in names if name not in frame.columns]
    if lacking:
        raise InputError(
            f"{frame.name} lacks features that the model needs: {shortlist(lacking, 12)}. Add "
            "those columns."
        )
    notes = list(frame.notes)
    times, sessions = by_session(frame, notes)
    for note in notes:
        feedback.note(note)
    steps = np.concatenate([np.diff(times[rows]) for parts in sessions.values() for rows in parts])
    if len(steps) and not 1 / 1.5 < np.median(steps) / model.step_s < 1.5:
        feedback.caution(
            f"The rows are {np.median(steps):g} s apart, and the model's were {model.step_s:g} s. "
            "Check that time is in seconds, and that the features come from like windows."
        )
    features = np.column_stack([frame.numbers(name) for name in names])
    owners = {name: frame.texts(name) for name in ("subject", "session") if name in frame.columns}
    pieces = [
        _session(model, features[rows], times[rows], {k: v[rows] for k, v in owners.items()})
        for parts in sessions.values()
        for rows in parts
    ]
    timeline = Timeline.joined(pieces)
    if all(timeline.reasons) and "calibration" in timeline.reasons:
        raise InputError(
            f"{frame.name} ends within the model's calibration of {model.calibration_s:g} s. Use "
            "longer sessions."
        )
    if all(timeline.reasons):
        raise InputError(f"No row of {frame.name} is usable ({timeline.reasons[0]}). Check it.")
    return timeline


def _session(
    model: TrainedModel, features: np.ndarray, times: np.ndarray, owners: dict[str, np.ndarray]
) -> Timeline:
    names = np.array(model.layout.ch_names)
    reasons = [
        f"missing: {shortlist(names[missing].tolist(), 4)}" if missing.any() else ""
        for missing in np.isnan(features)
    ]
    good = np.flatnonzero([not reason for reason in reasons])
    probabilities = np.full((len(times), len(model.classes)), np.nan)
    labels = np.zeros(len(times), dtype=int)
    unfamiliar = np.zeros(len(times), dtype=bool)
    if len(good):
        epochs = model.epochs(features[good], times=times[good])
        state = SessionState(int(epochs.in_first(model.calibration_s).sum()))
        prediction = predict_on(model, epochs, state)[state.scored]
        probabilities[good[state.scored]] = prediction.probabilities
        labels[good[state.scored]] = prediction.labels if len(model.classes) > 1 else 0
        unfamiliar[good] = model.unfamiliar(epochs)
        for index in good[~state.scored]:
            reasons[index] = "calibration"
    return Timeline(model.classes, times, labels, probabilities, tuple(reasons), unfamiliar, owners)

"""A model of features along the rows of a table, session by session."""

from dataclasses import replace

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.data.datasets.features import by_session
from fatigue_lab.data.readers.frames import Frame
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import recording_digest
from fatigue_lab.monitor.timeline import TRAINED_ON, Session, Timeline
from fatigue_lab.portable.model import TrainedModel


def along_table(
    model: TrainedModel, frame: Frame, feedback: Feedback
) -> tuple[Timeline, list[Caution]]:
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
        replace(
            answer_rows(_session(model, features[rows], times[rows]), features[rows], times[rows]),
            columns={name: column[rows] for name, column in owners.items()},
        )
        for parts in sessions.values()
        for rows in parts
    ]
    whole = ~np.isnan(features).any(axis=1)
    seen = [
        subject
        for subject, parts in sessions.items()
        if any(recording_digest(features[r[whole[r]]]) in model.trained_on for r in parts)
    ]
    named = tuple(seen) if "subject" in frame.columns else ()
    return Timeline.joined(pieces), [replace(TRAINED_ON, subjects=named)] if seen else []


def _session(model: TrainedModel, features: np.ndarray, times: np.ndarray) -> Session:
    whole = ~np.isnan(features).any(axis=1)
    if not whole.any():
        return Session(model, 0)
    epochs = model.epochs(features[whole], times=times[whole])
    return Session(model, int(epochs.in_first(model.calibration_s).sum()))


def answer_rows(session: Session, features: np.ndarray, times: np.ndarray) -> Timeline:
    names = np.array(session.model.layout.ch_names)
    reasons = [
        f"missing: {shortlist(names[missing].tolist(), 4)}" if missing.any() else ""
        for missing in np.isnan(features)
    ]
    return session.answer(features, times, reasons)

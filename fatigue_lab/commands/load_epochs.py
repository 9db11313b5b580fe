"""`load_epochs`: the epochs that a run would score, as `mne.Epochs`."""

import mne
import numpy as np
import pandas as pd

from fatigue_lab.channels import sites
from fatigue_lab.commands.run import settings_of
from fatigue_lab.config.request import Request
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.data.recording import SIMULATED_MARK
from fatigue_lab.errors import InputError, nothing_usable
from fatigue_lab.evaluation.planning import Planner
from fatigue_lab.feedback import Feedback
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.reports.document import said_once


def load_epochs(request: Request, feedback: Feedback) -> dict[str, mne.EpochsArray]:
    settings, _ = settings_of(request)
    if settings.data.tabular:
        raise InputError(
            f"data={settings.data.name} is a table of features, and mne.Epochs hold waveforms. "
            "Read the table with pandas."
        )
    data = Planner(feedback).data(settings)
    loaded, unusable, notes = {}, dict(data.unusable), list[tuple[str, str]]()
    for name in feedback.track(list(data.plans), "Reading"):
        try:
            subject = Subject(data.plans[name])
        except InputError as error:
            unusable[name] = str(error)
            continue
        notes += [(name, note) for note in (*subject.plan.notes, *subject.notes)]
        loaded[name] = _as_epochs(subject.epochs, data.dataset.simulated)
    if not loaded:
        raise nothing_usable(unusable)
    for note in (*data.dataset.notes, *said_once(notes)):
        feedback.note(note)
    for caution in said_once(unusable.items(), " skipped"):
        feedback.caution(caution)
    return loaded


def _as_epochs(subject: EpochSet, simulated: bool) -> mne.EpochsArray:
    layout, signals = subject.layout, subject.X
    info = mne.create_info(list(layout.ch_names), layout.sfreq, list(layout.ch_types))
    if tuple(sites(layout.eeg).values()) == layout.eeg:
        info.set_montage("spherical_1005")
    if simulated:
        info["description"] = SIMULATED_MARK
    samples = np.round(subject.times * layout.sfreq).astype(int) + layout.context
    events = np.column_stack([samples, np.zeros_like(samples), subject.y + 1])
    columns = subject.columns | {"label": subject.labels, "time": samples / layout.sfreq}
    return mne.EpochsArray(
        signals,
        info,
        events,
        tmin=-layout.context / layout.sfreq,
        event_id={name: code for code, name in enumerate(subject.classes, start=1)},
        metadata=pd.DataFrame(columns),
        verbose="error",
    )

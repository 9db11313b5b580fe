"""The plan of a subject whose windows are rows of features."""

from dataclasses import dataclass

import numpy as np

from fatigue_lab.data.datasets.features import ANY_SIGNAL, FeatureSet
from fatigue_lab.data.epoching.plan import Plan, Windowing, plan_subject, wanted_signals
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest, recording_digest
from fatigue_lab.portable.epochs import Layout

# A row has no samples, so its span is counted in microseconds.
_TICKS = 1e6


@dataclass(frozen=True)
class RowPlan(Plan):
    """It holds its `features`, and has no sources. Each session counts as a recording."""

    features: np.ndarray
    origins: np.ndarray

    def stated_times(self, times: np.ndarray, recordings: np.ndarray) -> np.ndarray:
        return times - self.origins[recordings]


def plan_of(dataset: DataSet, subject: str, windowing: Windowing) -> Plan:
    if isinstance(dataset, FeatureSet):
        return _plan_rows(dataset, subject, windowing)
    return plan_subject(subject, dataset.subjects[subject], windowing)


def _plan_rows(dataset: FeatureSet, subject: str, windowing: Windowing) -> RowPlan:
    rows = dataset.rows[subject]
    if not len(rows.times):
        raise InputError("None of its rows matches `where`. Narrow data.subjects.")
    present = tuple(dict.fromkeys(rows.signals))
    signals = present if present == (ANY_SIGNAL,) else wanted_signals(windowing, present)
    for signal in set(signals) - set(present):
        raise InputError(
            f"signals has {signal}, and it has no features of the {signal.upper()}. Add their "
            "files, or leave it out of signals."
        )
    picks = np.flatnonzero(np.isin(rows.signals, signals))
    layout = Layout(
        tuple(rows.names[pick] for pick in picks),
        tuple(rows.signals[pick] for pick in picks),
        _TICKS,
        max(round(dataset.window_s * _TICKS), 1),
        step=max(round(dataset.step_s * _TICKS), 1),
        signals=signals,
        tabular=True,
    )
    sessions = rows.columns["session"]
    recordings = np.cumsum(np.r_[0, sessions[1:] != sessions[:-1]])
    # As with recordings, one clock runs through the sessions in turn.
    origins, clock, digests = [], -np.inf, []
    for recording in range(recordings[-1] + 1):
        part = rows[recordings == recording]
        origins.append(max(clock - part.times[0], 0.0))
        clock = origins[-1] + part.times[-1] + dataset.window_s
        digests.append(recording_digest(part.features))
    times = rows.times + np.array(origins)[recordings]
    nothing = np.zeros(0, dtype=int)
    return RowPlan(
        subject=subject,
        layout=layout,
        screening=(),
        sources=(),
        source_indices=recordings,
        starts=np.arange(len(times)),
        times=times,
        labels=rows.labels,
        columns=rows.columns,
        spare_sources=nothing,
        spare_starts=nothing,
        fingerprint=digest(
            rows.names, rows.features, times, rows.labels.tolist(), layout.n_times, layout.step
        ),
        notes=(),
        rates=(),
        file_digests=tuple(digests),
        inputs={
            "features": digest(rows.names, rows.signals, rows.features),
            "times, targets or sessions": digest(
                rows.times, rows.labels.tolist(), sessions.tolist()
            ),
        },
        features=rows.features[:, picks],
        origins=np.array(origins),
    )

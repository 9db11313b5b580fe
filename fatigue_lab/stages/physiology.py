"""The built-in features of the eyes and the heart."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fatigue_lab.channels import is_vertical_pair, upright_eog
from fatigue_lab.dsp.heart import SLOWEST_ECG_HZ
from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.sharing import for_every_window
from fatigue_lab.stages import provenance
from fatigue_lab.stages.stage import Fit, Learned, Scope, Stage

_SLOWEST_EOG_HZ = 25


@dataclass(frozen=True)
class Physiology(Stage):
    """It is given the channels of one `signal`, and looks back over `span_s`."""

    signal: str
    span_s: float

    def scope(self, training: EpochSet) -> Scope:
        return Scope.SESSION

    def adapted(self, layout: Layout) -> Self:
        slowest = SLOWEST_ECG_HZ if self.signal == "ecg" else _SLOWEST_EOG_HZ
        if layout.sfreq < slowest:
            raise InputError(
                f"The features of the {self.signal.upper()} need {slowest} Hz or more, and the "
                f"data are at {layout.sfreq:g} Hz. Leave it out of signals, or raise resample."
            )
        return self

    def fit(self, training: EpochSet) -> Fit:
        names = training.layout.ch_names
        notes: tuple[str, ...] = ()
        if self.signal == "ecg":
            leads = np.eye(len(names))[:1]
            measures = Measures("ecg", leads, self.span_s, provenance.versions(["sleepecg"]))
            notes = (f"Beats are found in {names[0]} alone.",) if names[1:] else ()
        else:
            measures = Measures("eog", _vertical_leads(training.layout), self.span_s)
            if not training.layout.eog:
                notes = (f"There is no EOG, so blinks are found in {', '.join(names)}.",)
        key = (self, training.metadata.sessions_key)

        def read(rows: np.ndarray) -> np.ndarray:
            # That passes whole subjects, so each window has its history.
            return for_every_window(training, key, measures.transform)[rows]

        output = training.with_values(training.values.derived(read, key), training.layout.only(()))
        return Fit(training, output, measures, notes)

    def describe(self, learned: Learned) -> list[str]:
        span = f"over the {self.span_s:g} s that ended with each window, or over a longer window"
        if self.signal == "ecg":
            return [
                "Beats were found in the ECG with SleepECG, and gave the heart rate and the "
                f"logarithm of the RMSSD {span}."
            ]
        return [
            f"Blink rate, blink duration and the share of time with eyes shut were taken {span}."
        ]


def _vertical_leads(layout: Layout) -> np.ndarray:
    """Weigh the channels into vertical EOGs. Frontal channels that stand in are averaged."""
    names = layout.ch_names
    if not layout.eog:
        return np.full((1, len(names)), 1 / len(names))
    upright = upright_eog(names) or list(names)
    leads = np.eye(len(names))[[names.index(name) for name in upright]]
    return leads[:1] - leads[1:] if is_vertical_pair(upright) else leads

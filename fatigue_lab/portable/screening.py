"""Stages that learn nothing and are applied as windows are read: the notch, and rejection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.dsp.filters import harmonics, notched
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.transformer import SessionState, Transformer

_NOTCHED_S = (0.25, 120)


class Screen(Transformer):
    """Its scope is the window. It comes before the folds are made, since it can leave one out."""

    @property
    def keeps_windows(self) -> bool:
        return True

    def apply(self, windows: np.ndarray, sfreq: float) -> np.ndarray:
        return windows

    def too_large(self, windows: np.ndarray) -> np.ndarray:
        """Mark each window's channels for which it is to be left out."""
        return np.zeros(windows.shape[:2], dtype=bool)

    def notes(self, layout: Layout) -> list[str]:
        """Return what the user should know of it on such windows, or raise ValueError."""
        return []

    def describe(self) -> str:
        """Return its sentence of the methods paragraph."""
        raise NotImplementedError

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        if state:
            state.scored &= ~self.unfamiliar(epochs)
        return self.apply(epochs.X, epochs.layout.sfreq)

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        return np.count_nonzero(self.too_large(epochs.eeg), axis=1) > 0


@dataclass(frozen=True)
class Notch(Screen):
    hz: float

    def apply(self, windows: np.ndarray, sfreq: float) -> np.ndarray:
        return notched(windows, sfreq, self.hz)

    def notes(self, layout: Layout) -> list[str]:
        shortest, longest = _NOTCHED_S
        if not shortest <= layout.window_s <= longest:
            raise ValueError(
                f"notch needs windows of {shortest:g} to {longest:g} s. Change epochs.length_s."
            )
        if not harmonics(layout.sfreq, self.hz):
            return [f"notch={self.hz:g} has no effect at {layout.sfreq:g} Hz."]
        return []

    def describe(self) -> str:
        return (
            f"Mains at {self.hz:g} Hz and its harmonics was fitted and subtracted in each window."
        )

    def entries(self) -> dict[str, Any]:
        return {"notch": self.hz}


@dataclass(frozen=True)
class Reject(Screen):
    volts: float

    def too_large(self, windows: np.ndarray) -> np.ndarray:
        return np.ptp(windows, axis=2) > self.volts

    def describe(self) -> str:
        return f"Windows of over {1e6 * self.volts:g} µV from peak to peak were left out."

    def entries(self) -> dict[str, Any]:
        return {"reject": self.volts}


def screen(
    stages: Sequence[Screen], windows: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Return the windows after the stages, and which of each one's EEG channels are too large."""
    too_large, n_eeg = np.zeros(windows.shape[:2], dtype=bool), len(layout.eeg)
    for stage in stages:
        too_large[:, :n_eeg] |= stage.too_large(windows[:, :n_eeg])
        windows = stage.apply(windows, layout.sfreq)
    return windows, too_large

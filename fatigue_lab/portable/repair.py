"""What autoreject has learned, applied without it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.transformer import SessionState, Transformer

# The spherical splines of Perrin et al. (1989), with MNE's constants.
_STIFFNESS, _TERMS, _RIDGE = 4, 50, 1e-5
_STORED = ("thresholds", "positions", "n_interpolate", "consensus")


@dataclass(frozen=True)
class Repair(Transformer):
    """Up to `n_interpolate` channels over their peak-to-peak `thresholds` are interpolated.

    A window with a share of `consensus` or more such channels is beyond repair.
    """

    thresholds: np.ndarray
    positions: np.ndarray
    n_interpolate: int
    consensus: float

    @property
    def keeps_windows(self) -> bool:
        return True

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows that are beyond repair."""
        counts = np.count_nonzero(np.ptp(epochs.eeg, axis=2) > self.thresholds, axis=1)
        return counts >= self.consensus * len(self.thresholds)

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        """Return the EEG without its offsets, and with each window's worst channels replaced."""
        windows = epochs.eeg
        repaired = windows - windows.mean(axis=2, keepdims=True)
        for window, peaks in zip(repaired, np.ptp(windows, axis=2), strict=True):
            over = np.flatnonzero(peaks > self.thresholds)
            bad = over[np.argsort(-peaks[over])][: self.n_interpolate]
            if len(bad):
                good = np.setdiff1d(np.arange(len(peaks)), bad)
                window[bad] = self._interpolation(good, bad) @ window[good]
        return repaired

    @cached_property
    def _splines(self) -> np.ndarray:
        on_sphere = self.positions / np.linalg.norm(self.positions, axis=1, keepdims=True)
        degrees = np.arange(1.0, _TERMS + 1)
        weights = (2 * degrees + 1) / (4 * np.pi * (degrees * (degrees + 1)) ** _STIFFNESS)
        return np.polynomial.legendre.legval(on_sphere @ on_sphere.T, np.r_[0, weights])

    def _interpolation(self, good: np.ndarray, bad: np.ndarray) -> np.ndarray:
        splines = np.pad(self._splines, (0, 1), constant_values=1)
        splines[-1, -1] = 0
        known = np.r_[good, -1]
        system = splines[np.ix_(known, known)] + _RIDGE * np.diag(known >= 0)
        return (splines[np.ix_(bad, known)] @ np.linalg.pinv(system))[:, :-1]

    def entries(self) -> dict[str, Any]:
        return {"repair": {name: np.asarray(getattr(self, name)).tolist() for name in _STORED}}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Repair":
        return cls(
            np.array(entry["thresholds"], dtype=float),
            np.array(entry["positions"], dtype=float),
            int(entry["n_interpolate"]),
            entry["consensus"],
        )

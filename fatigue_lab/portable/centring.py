"""Features less their mean at the start of the session, as log band powers are recentred."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.transformer import SessionState, Transformer


class Baseline:
    """Each feature's mean, where known, in a session's first `learn` rows or in all so far."""

    def __init__(self, learn: int | None) -> None:
        self._left = learn
        self._totals: Any = 0.0
        self._counts: Any = 0

    def means(self, features: np.ndarray) -> np.ndarray:
        """Take the next rows, and return the baseline of each."""
        known = np.isfinite(features)
        if self._left is not None:
            known[self._left :] = False
            self._left = max(self._left - len(features), 0)
        totals = self._totals + np.cumsum(np.where(known, features, 0), axis=0)
        counts = self._counts + np.cumsum(known, axis=0)
        self._totals, self._counts = totals[-1], counts[-1]
        means = totals / np.where(counts, counts, np.nan)
        return means if self._left is None else means[-1]


@dataclass(frozen=True)
class Centring(Transformer):
    """With `keeps_raw`, the features as they were follow the recentred ones.

    Where a feature is unknown, its entry in `usual` stands in.
    """

    signal: str
    recentring: Recentring
    keeps_raw: bool = False
    usual: np.ndarray | None = None

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        return self.filled(self.centred(epochs, state))

    def centred(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        features = np.asarray(epochs.X, dtype=float)
        if self.recentring.mode == "none":
            return features
        centred = np.empty_like(features)
        if state:
            fresh = Baseline(self.recentring.learned_from(state.calibration, len(epochs)))
            baseline = state.kept.setdefault(("centring", self.signal), fresh)
            centred = features - baseline.means(features)
        else:
            for rows, count in self.recentring.sessions(epochs):
                centred[rows] = features[rows] - Baseline(count).means(features[rows])
        return np.hstack([centred, features]) if self.keeps_raw else centred

    def filled(self, features: np.ndarray) -> np.ndarray:
        if self.usual is None:
            return features
        return np.where(np.isnan(features), self.usual, features)

    def entries(self) -> dict[str, Any]:
        entry = {
            "recentre": self.recentring.mode,
            "calibration_s": self.recentring.calibration_s,
            "keeps_raw": self.keeps_raw,
            "usual": None if self.usual is None else self.usual.tolist(),
        }
        return {"centring": entry}

    @classmethod
    def from_entry(cls, signal: str, entry: dict[str, Any]) -> "Centring":
        recentring = Recentring(entry["recentre"], float(entry["calibration_s"]))
        usual = None if entry["usual"] is None else np.array(entry["usual"], dtype=float)
        return cls(signal, recentring, bool(entry["keeps_raw"]), usual)

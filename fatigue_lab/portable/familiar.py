"""Whether windows are like those that a model was trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.dsp.welch import band_levels

_LEVEL_EDGES = (1.0, 8.0, 13.0, 20.0, 45.0)
_FAMILIAR_SHARE, _FAMILIAR_MARGIN = 0.98, 1.15


def window_levels(windows: np.ndarray, sfreq: float, average: bool) -> np.ndarray:
    """Return log power, shape (n_windows, n_channels, n_bands)."""
    return band_levels(windows, sfreq, _LEVEL_EDGES, average)


@dataclass(frozen=True)
class NoveltyDetector:
    """The training windows' usual levels and their spread, and how far nearly all of them lay."""

    centre: np.ndarray
    spread: np.ndarray
    limits: np.ndarray

    @classmethod
    def learn(cls, levels: np.ndarray) -> "NoveltyDetector":
        low, high = np.quantile(levels, (0.1, 0.9), axis=0)
        # They are stored with two decimals.
        centre, spread = ((high + low) / 2).round(2), np.maximum((high - low) / 2.56, 0.1).round(2)
        distances = cls(centre, spread, np.empty(0)).distances(levels)
        limits = _FAMILIAR_MARGIN * np.quantile(distances, _FAMILIAR_SHARE, axis=0)
        return cls(centre, spread, limits.round(2))

    def distances(self, levels: np.ndarray) -> np.ndarray:
        """Return how far each window lies as a whole, and on its farthest channel."""
        scores = (levels - self.centre) / self.spread
        overall = np.sqrt(np.mean(scores**2, axis=(1, 2)))
        return np.column_stack([overall, np.abs(scores.mean(axis=2)).max(axis=1)])

    def unfamiliar(self, levels: np.ndarray) -> np.ndarray:
        return np.count_nonzero(self.distances(levels) > self.limits, axis=1) > 0

    @property
    def entry(self) -> dict[str, Any]:
        return {name: each.tolist() for name, each in vars(self).items()}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "NoveltyDetector":
        return cls(**{name: np.array(each, dtype=float) for name, each in entry.items()})


@dataclass(frozen=True)
class FeatureRange:
    """The mean and SD of a table's training features, and how far nearly all of its rows lay."""

    mean: np.ndarray
    sd: np.ndarray
    limit: np.ndarray

    @classmethod
    def learn(cls, features: np.ndarray) -> "FeatureRange":
        mean, sd = features.mean(axis=0), features.std(axis=0)
        distances = cls(mean, sd, np.zeros(())).distances(features)
        return cls(mean, sd, np.array(_FAMILIAR_MARGIN * np.quantile(distances, _FAMILIAR_SHARE)))

    def distances(self, features: np.ndarray) -> np.ndarray:
        scores = (features - self.mean) / np.where(self.sd > 0, self.sd, 1)
        return np.sqrt(np.mean(scores**2, axis=1))

    def unfamiliar(self, features: np.ndarray) -> np.ndarray:
        return self.distances(features) > self.limit

    @property
    def entry(self) -> dict[str, Any]:
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "FeatureRange":
        return cls(**{name: np.array(values, dtype=float) for name, values in entry.items()})


# The name under which skops files of release 30337a0 hold it.
Familiar = NoveltyDetector

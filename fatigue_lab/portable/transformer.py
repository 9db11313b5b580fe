"""A fitted stage. The same `transform` serves the folds of a run and the stored model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet


class SessionState:
    """What a model carries from one batch of a session's windows to the next.

    The first `calibration` windows only calibrate. `scored` marks the others in the current batch,
    less any that a stage has rejected. Each stage has its own state in `kept`.
    """

    def __init__(self, calibration: int) -> None:
        self.calibration = calibration
        self.scored = np.empty(0, dtype=bool)
        self._seen = 0
        self.kept: dict[Hashable, Any] = {}

    def begin_batch(self, size: int) -> None:
        self.scored = np.arange(self._seen, self._seen + size) >= self.calibration
        self._seen += size


class Transformer(ABC):
    @abstractmethod
    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Any:
        """Return the epochs' new values, and leave the old ones as they are.

        With a `state`, the epochs continue a session. Without one, their table holds whole ones.
        """

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows that this stage knows to be unlike those that it was fitted on."""
        return np.zeros(len(epochs), dtype=bool)

    def entries(self) -> dict[str, Any]:
        """Return its part of model.json."""
        raise NotImplementedError

    def stored_files(self) -> dict[str, bytes]:
        """Return any files that it needs beside model.json."""
        return {}

    @property
    def version(self) -> int:
        """The oldest format of model.json that holds it."""
        return 2

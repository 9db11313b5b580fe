"""A fitted stage. The same `transform` serves the folds of a run and the stored model."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet


class SessionState:
    """What a model carries from one batch of a session's windows to the next.

    The first `calibration` windows only calibrate, and are marked `calibrating` in the current
    batch. `scored` marks the others, less any that a stage has rejected. If the model `adapts`,
    its transfer steps learn from the calibration. Each stage has its own state in `kept`.
    """

    def __init__(self, calibration: int) -> None:
        self.calibration = calibration
        self.adapts = False
        self.calibrating = self.scored = np.empty(0, dtype=bool)
        self._seen = 0
        self.kept: dict[Hashable, Any] = {}

    def begin_batch(self, size: int) -> None:
        self.calibrating = np.arange(self._seen, self._seen + size) < self.calibration
        self.scored = ~self.calibrating
        self._seen += size

    @property
    def calibrated(self) -> bool:
        """Whether the calibration is complete with the current batch."""
        return self._seen >= self.calibration


class Transformer(ABC):
    @abstractmethod
    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Any:
        """Return the epochs' new values, and leave the old ones as they are.

        With a `state`, the epochs continue a session. Without one, their table holds whole ones.
        """

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows that this stage knows to be unlike those that it was fitted on."""
        return np.zeros(len(epochs), dtype=bool)

    @property
    def keeps_windows(self) -> bool:
        """Whether raw windows come out of it, so that the next stage can judge them too."""
        return False

    @property
    def inner(self) -> tuple["Transformer", ...]:
        """The stages that it holds."""
        return ()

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


def through(stages: Sequence[Transformer], epochs: EpochSet, state: SessionState | None) -> Any:
    """Return what stages make, one after another, of a batch of epochs."""
    for stage in stages:
        epochs = epochs.holding(stage.transform(epochs, state))
    return epochs.X


def unfamiliar_to(stages: Sequence[Transformer], epochs: EpochSet) -> np.ndarray:
    """Mark the windows that any stage which is given raw windows finds unfamiliar."""
    odd = np.zeros(len(epochs), dtype=bool)
    for stage in stages:
        odd |= stage.unfamiliar(epochs)
        if not stage.keeps_windows:
            break
        epochs = epochs.holding(stage.transform(epochs))
    return odd

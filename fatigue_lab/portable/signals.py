"""Each signal's own stages, and their features side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.familiar import FeatureRange
from fatigue_lab.portable.transformer import SessionState, Transformer, through, unfamiliar_to


@dataclass(frozen=True)
class Branch:
    """The `stages` that make features of one signal's `channels`, or of its columns of a table."""

    signal: str
    channels: tuple[str, ...]
    stages: tuple[Transformer, ...]

    def entry(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"signal": self.signal, "channels": self.channels}
        for stage in self.stages:
            entry |= stage.entries()
        return entry


@dataclass(frozen=True)
class Joined(Transformer):
    """A model of a table also knows the `range` of the rows that it was trained on."""

    branches: tuple[Branch, ...]
    range: FeatureRange | None = None

    @property
    def inner(self) -> tuple[Transformer, ...]:
        return tuple(stage for branch in self.branches for stage in branch.stages)

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        parts = [through(b.stages, epochs.picking(b.channels), state) for b in self.branches]
        return np.hstack(parts)

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        if self.range:
            return self.range.unfamiliar(epochs.X)
        marks = [unfamiliar_to(b.stages, epochs.picking(b.channels)) for b in self.branches]
        return np.count_nonzero(marks, axis=0) > 0

    def entries(self) -> dict[str, Any]:
        entries: dict[str, Any] = {"signals": [branch.entry() for branch in self.branches]}
        if self.range:
            entries["range"] = self.range.entry
        return entries

    def stored_files(self) -> dict[str, bytes]:
        return {
            f"{branch.signal}_{name}": content
            for branch in self.branches
            for stage in branch.stages
            for name, content in stage.stored_files().items()
        }

    @property
    def version(self) -> int:
        return 3

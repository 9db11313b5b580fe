"""`preprocessing`: a user's transformer from raw windows to raw windows, before the chain."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.stages.stage import Fit, Learned
from fatigue_lab.stages.steps import Step


@dataclass(frozen=True)
class Preprocessing(Step):
    """It is given the EEG, in volts. Any other channels pass by unchanged."""

    @property
    def key(self) -> Hashable:
        return ("preprocessing", super().key) if self.digest else None

    def given(self, epochs: EpochSet) -> EpochSet:
        """It gets a copy, which it may overwrite."""
        values = epochs.values.derived(lambda rows: np.array(epochs.at(rows).eeg), "EEG")
        return epochs.with_values(values, epochs.layout.only(epochs.layout.eeg))

    def fit(self, training: EpochSet) -> Fit:
        fit = super().fit(training)

        def read(rows: np.ndarray) -> np.ndarray:
            signals = np.array(training.at(rows).X)
            # Apart, so that no test window shapes a training window, even in a step that looks
            # at its whole batch.
            trained = np.isin(rows, training.rows)
            for part in (trained, ~trained):
                if part.any():
                    self._put(signals, part, fit.output.at(rows[part]).X, training)
            return signals

        def read_spare() -> np.ndarray:
            assert training.values.read_spare
            assert fit.transformer
            signals = training.values.read_spare()
            with self.guarded():
                spare = self.given(EpochSet.of_array(training.layout, signals))
                eeg = fit.transformer.transform(spare)
            self._put(signals, np.ones(len(signals), dtype=bool), eeg, training)
            return signals

        # Spare windows have no time or block to give to a step that asks.
        has_spare = training.values.read_spare and "transform" not in self.requests.by_method
        values = replace(fit.output.values, read=read, read_spare=read_spare if has_spare else None)
        return replace(fit, output=training.with_values(values))

    def _put(self, signals: np.ndarray, part: np.ndarray, eeg: Any, like: EpochSet) -> None:
        shape = (int(part.sum()), len(like.layout.eeg), like.layout.n_times)
        with self.guarded():
            if np.shape(eeg) != shape:
                raise ValueError(
                    "preprocessing must keep the windows' shape; a step that makes features "
                    "belongs in pipeline.steps"
                )
            signals[part, : shape[1]] = eeg
            if not np.isfinite(signals[part, : shape[1]]).all():
                raise ValueError("it returns NaN or infinite samples")

    def describe(self, learned: Learned) -> list[str]:
        own = self.own_sentence(layout.only(layout.eeg) for layout in learned.layouts)
        return [own or f"Raw windows were passed through {self.spec.describe()}."]

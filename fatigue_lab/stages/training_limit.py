"""`cv.train_s`: learning from only the start of each class, as a short calibration would."""

from dataclasses import dataclass

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import EpochSet, numbered
from fatigue_lab.stages.stage import Fit, Learned, Stage


@dataclass(frozen=True)
class TrainingLimit(Stage):
    seconds: float
    regresses: bool = False

    def fit(self, training: EpochSet) -> Fit:
        groups = numbered(training.subjects, 0 * training.y if self.regresses else training.y)
        taken = np.zeros(len(training), dtype=bool)
        for group in np.unique(groups):
            members = groups == group
            gaps = np.diff(training.times[members], prepend=-np.inf)
            # Samples that windows share count once.
            held_s = np.cumsum(np.minimum(gaps, training.layout.window_s))
            taken[members] = held_s <= self.seconds + 1e-6
            if taken[members].sum() < 2:
                raise InputError(
                    f"cv.train_s={self.seconds:g} leaves under 2 epochs of a class. Use more "
                    "seconds."
                )
        exhausted = not self.regresses and set(training.y) != set(training.y[~taken])
        notes = ("A class holds no more than cv.train_s.",) if exhausted else ()
        return Fit(training, training[taken], notes=notes)

    def describe(self, learned: Learned) -> list[str]:
        return [f"Models learned from only the first {self.seconds:g} s of each class."]

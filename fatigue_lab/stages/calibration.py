"""`cv.labelled`: the start of a new person or session, for a method that doesn't ask for it."""

from dataclasses import dataclass

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.stages.stage import Fit, Learned, Stage


@dataclass(frozen=True)
class TrainOnCalibration(Stage):
    def fit(self, training: EpochSet) -> Fit:
        if not (training.calibration and training.calibration.labelled):
            return Fit(training, training)
        return Fit(training, training.at(np.union1d(training.rows, training.calibration.rows)))

    def describe(self, learned: Learned) -> list[str]:
        return ["The labelled calibration joined the training windows."]

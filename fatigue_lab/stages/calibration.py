"""`cv.calibration_s` for a method that doesn't ask for it, and for a model of everyone."""

from dataclasses import dataclass

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import BLIND_TO_CLASSES
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.packing import UnstorableError
from fatigue_lab.stages.stage import Fit, Learned, Stage
from fatigue_lab.stages.steps import EstimatorStage


@dataclass(frozen=True)
class TrainOnCalibration(Stage):
    def fit(self, training: EpochSet) -> Fit:
        if not (training.calibration and training.calibration.labelled):
            return Fit(training, training)
        return Fit(training, training.at(np.union1d(training.rows, training.calibration.rows)))

    def describe(self, learned: Learned) -> list[str]:
        return ["The labelled calibration joined the training windows."]


def calibration_takers(method: Method, labelled: bool) -> list[EstimatorStage]:
    return [s for s in method.estimators if s.requests.takes_calibration(labelled=labelled)]


def learns_from_calibration(method: Method, seconds: float, labelled: bool) -> bool:
    """Recentring alone doesn't count: a model does that anew in each session."""
    return bool(seconds and (labelled or calibration_takers(method, labelled)))


def calibration_of_a_model(method: Method, seconds: float, labelled: bool) -> float:
    """Return the start of a recording on which a model of everyone must adapt its steps, or 0.

    Raise `UnstorableError` if the method would need the training windows or labels for that.
    """
    if not learns_from_calibration(method, seconds, labelled):
        return 0.0
    takers = calibration_takers(method, labelled)
    others = [step.setting for step in takers if not step.requests.transfer & BLIND_TO_CLASSES]
    if others or not takers:
        raise UnstorableError(
            f"{others[0] if others else 'the method'} learns from a new person's calibration "
            "together with the training windows, which a model doesn't keep"
        )
    if method.recentring.mode != "none" and method.calibration_s != seconds:
        raise UnstorableError("recentre.calibration_s and cv.calibration_s differ")
    return seconds

"""Trying whether a fitted method answers a window alone as it does in a batch."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import Estimators
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.stage import Fit

_TOGETHER, _ALONE = 8, 3
_TOLERANCE = 1e-3  # Networks compute in single precision.


def batch_dependent(fits: tuple[Fit, ...]) -> Iterator[str]:
    """Name the estimators whose output for a window changes with the windows beside it."""
    for fit in fits:
        yield from batch_dependent(fit.inner)
        stage = fit.transformer
        if not isinstance(stage, Estimators):
            continue
        already_tried = stage.final is None and fit.output.values.windowwise
        if not already_tried and _depends(stage, fit.input):
            estimator = stage.steps[-1].estimator
            yield type(getattr(estimator, "net", estimator)).__name__


def _depends(stage: Estimators, training: EpochSet) -> bool:
    few = training[np.unique(np.linspace(0, len(training) - 1, _TOGETHER).astype(int))]
    values = few.X

    def output(part: slice) -> np.ndarray:
        """An estimator may overwrite its input, or go on learning from it."""
        result: Any = _copy(stage).predict(deepcopy(values[part]), few[part])
        if isinstance(result, Prediction):
            return result.probabilities
        return np.asarray(result.toarray() if hasattr(result, "toarray") else result)

    def differ(a: np.ndarray, b: np.ndarray) -> bool:
        return not np.allclose(a, b, rtol=0, atol=tolerance, equal_nan=True)

    together = output(slice(None))
    if together.dtype.kind not in "biufc":
        return False
    tolerance = _TOLERANCE * np.abs(together - together.mean(axis=0)).max()
    tolerance += 1e-6 * np.abs(together).max()
    try:
        parts = [slice(row, row + 1) for row in range(max(len(few) - _ALONE, 0), len(few))]
        same = not any(differ(output(part), together[part]) for part in parts)
    except Exception:  # It can't take one window.
        return True
    # One that draws random numbers differs from itself too.
    return not same and not differ(output(slice(None)), together)


def _copy(stage: Estimators) -> Estimators:
    """The libraries' own estimators learn nothing as they predict, and some are slow to copy."""
    modules = {type(step.estimator).__module__.partition(".")[0] for step in stage.steps}
    if modules <= {"sklearn", "pyriemann", "mne", "fatigue_lab"}:
        return stage
    try:
        return deepcopy(stage)
    except Exception:  # It holds an open file, say.
        return stage

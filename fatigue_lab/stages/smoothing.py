"""`smoothing_s`: each decision as the mean over the last seconds of its recording."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.smoothing import Smoother
from fatigue_lab.stages.stage import Fit, Learned, Scope, Stage


@dataclass(frozen=True)
class Smoothing(Stage):
    """A test epoch is averaged with the epochs before it, whatever their labels or their fold."""

    seconds: float

    def scope(self, training: EpochSet) -> Scope:
        return Scope.SESSION

    def fit(self, training: EpochSet) -> Fit:
        threshold, notes = _threshold(training.X)
        smoother, whole = Smoother(self.seconds, threshold), training.whole
        # A model is too sure of its own training epochs, so none that overlaps one has a say.
        window_s = training.layout.window_s - 1e-6
        unseen = whole.metadata.in_use & ~_near(whole, training, window_s, window_s)
        if training.calibration and training.calibration.labelled:
            unseen[training.calibration.rows] = False

        def read(rows: np.ndarray) -> Prediction:
            heard = unseen & _near(whole, whole.at(rows), self.seconds, 0)
            heard[rows] = True
            return smoother.transform(whole[heard])[np.searchsorted(whole.rows[heard], rows)]

        output = training.with_values(training.values.derived(read, windowwise=False))
        # Mean probabilities level off.
        return Fit(training, output, smoother, notes, linear=False)

    def describe(self, learned: Learned) -> list[str]:
        return [f"Each decision was the mean of the predictions of the last {self.seconds:g} s."]


def _threshold(prediction: Prediction) -> tuple[float | Literal["stated"] | None, tuple[str, ...]]:
    """Find the rule by which a classifier has labelled its training epochs, and any note."""
    labels, probabilities = prediction.labels, prediction.probabilities
    if prediction.lead is not None and np.array_equal(prediction.lead >= 0, labels):
        return "stated", ()
    if probabilities.shape[1] == 1:
        return None, ()
    if (probabilities[np.arange(len(labels)), labels] >= probabilities.max(axis=1)).all():
        return None, ()
    below = probabilities[labels == 0, -1].max(initial=0)
    above = probabilities[labels != 0, -1].min(initial=1)
    if probabilities.shape[1] == 2 and below < above:
        return float(below + above) / 2, ()
    return None, (
        "The classifier's labels follow no threshold, so smoothing_s takes the likeliest.",
    )


def _near(epochs: EpochSet, others: EpochSet, before_s: float, after_s: float) -> np.ndarray:
    """Mark the epochs that begin shortly before or after one of the others in their recording."""
    near = np.zeros(len(epochs), dtype=bool)
    for recording in np.unique(others.recordings):
        members = epochs.recordings == recording
        times = epochs.times[members]
        other_times = np.sort(others.times[others.recordings == recording])
        first = np.searchsorted(other_times, times - after_s)
        near[members] = first < np.searchsorted(other_times, times + before_s)
    return near

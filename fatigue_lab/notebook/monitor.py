"""A stored model that is fed a session in chunks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.monitor.live import LiveClassifier, check_causal
from fatigue_lab.monitor.outlets import with_status
from fatigue_lab.monitor.rows import answer_rows
from fatigue_lab.monitor.timeline import Session, Timeline
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.rows import feature_rows


class Monitor:
    """One session of a model, which keeps its calibration, smoothing and alarm between chunks."""

    def __init__(self, model: TrainedModel, ch_names: Sequence[str], sfreq: float) -> None:
        check_causal(model)
        tabular = model.layout.tabular
        self._live = None if tabular else LiveClassifier(model, ch_names, sfreq, "The signal")
        self._rows, self._last_time = Session(model, model.calibration_windows()), -np.inf

    def push(self, chunk: Any) -> list[dict[str, Any]]:
        """Take the next samples.

        Parameters
        ----------
        chunk : ndarray, shape (n_channels, n_samples)
            In volts, with NaN where samples are missing. A model of a table takes the next rows,
            as `Model.predict` does.

        Returns
        -------
        readings : list of dict
            One for each window that the chunk completes, with the columns of predictions.csv, the
            signal's `quality`, and a `state`, which is "unknown" unless the quality is "good".
        """
        return _readings(self._live.push(chunk) if self._live else self._of_rows(chunk))

    def finish(self) -> list[dict[str, Any]]:
        """End the session, and return the readings that waited for samples to be resampled with."""
        return _readings(self._live.finish() if self._live else [])

    def _of_rows(self, rows: Any) -> list[Timeline]:
        model = self._rows.model
        if not len(rows):
            return []
        features, times = feature_rows(rows, model.layout.ch_names)
        if features.shape[1:] != model.layout.shape:
            raise ValueError(f"Rows have shape (n, {model.layout.shape[0]}), not {features.shape}.")
        if times is None:
            first = self._last_time + model.step_s if np.isfinite(self._last_time) else 0
            times = first + model.step_s * np.arange(len(features))
        if times[0] <= self._last_time:
            raise ValueError("The rows' times must rise. For another session, call monitor again.")
        self._last_time = times[-1]
        return [answer_rows(self._rows, features, times)]


def _readings(pieces: list[Timeline]) -> list[dict[str, Any]]:
    return [with_status(row) for piece in pieces for row in piece.rows()]

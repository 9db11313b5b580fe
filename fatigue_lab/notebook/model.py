"""A stored model, for `mne.Epochs` and arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fatigue_lab.channels import match_channels
from fatigue_lab.config.moabb_file import step_names
from fatigue_lab.data.recording import Recording
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.monitor.live import check_scale
from fatigue_lab.notebook.monitor import Monitor
from fatigue_lab.portable.bands import Bands
from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.estimators import PackedEstimators
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.private.mne import event_rate


class Model:
    """A trained model, which does its own referencing, cleaning and filtering.

    Attributes
    ----------
    ch_names : tuple of str
        The channels that it takes or, if it was trained on a table, the features, in an array's
        order.
    sfreq : float
        The channels' sampling rate, in Hz.
    n_times : int
        The samples of a window.
    classes : tuple of str
        A regressor has the one entry "value".
    """

    def __init__(self, trained: TrainedModel) -> None:
        self._trained = trained
        self.ch_names = trained.layout.ch_names
        self.sfreq = trained.layout.sfreq
        self.n_times = trained.layout.n_times
        self.classes = trained.classes

    @property
    def steps(self) -> dict[str, Any]:
        """The fitted steps in order, by name.

        An estimator stands as itself, under its class's name in small letters. The built-in steps
        are dicts of arrays, with the keys of `model.json`: `bands` and, if the classifier could be
        reduced to arrays, `classifier`.
        """
        named: list[tuple[str, Any]] = []
        for stage in self._trained.stages_of(Bands | Decision | PackedEstimators):
            if isinstance(stage, PackedEstimators):
                named += [_named(step.estimator) for step in stage.unpacked.steps]
            elif isinstance(stage, Bands):
                named.append(
                    ("bands", [_arrays(band.entry(stage.n_times)) for band in stage.bands])
                )
            else:
                named.append(_named(stage))
        names = step_names([name for name, _ in named])
        return dict(zip(names, (step for _, step in named), strict=True))

    def predict(self, X: Any) -> pd.DataFrame:
        """Answer for each window. To recentre or smooth, they are taken as one session, in order.

        Parameters
        ----------
        X : mne.Epochs, or ndarray of shape (n_windows, n_channels, n_times)
            Raw signals in volts. The channels of `mne.Epochs` are matched by name. A model of a
            table takes a DataFrame, or an array of shape (n_windows, n_features).

        Returns
        -------
        answers : DataFrame
            `label` and `p_<class>`, or a regressor's `value`. `unfamiliar` marks the windows that
            are unlike the training data.
        """
        return pd.DataFrame(self._trained.table(self._epochs(X)))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the `p_<class>` columns of `predict`, shape (n_windows, n_classes).

        Parameters
        ----------
        X : mne.Epochs, or ndarray of shape (n_windows, n_channels, n_times)
        """
        return self._trained.predict(self._epochs(X)).probabilities

    def monitor(
        self, ch_names: Sequence[str] | None = None, sfreq: float | None = None
    ) -> "Monitor":
        """Start to follow one person's session, as `predict stream=` does.

        Parameters
        ----------
        ch_names : sequence of str, optional
            The channels of each chunk, in order, if they are not the model's own.
        sfreq : float, optional
            Their sampling rate in Hz, if it is not the model's.

        Returns
        -------
        monitor : Monitor
        """
        return Monitor(self._trained, ch_names or self.ch_names, sfreq or self.sfreq)

    def _epochs(self, X: Any) -> EpochSet:
        if self._trained.layout.tabular:
            return self._trained.epochs(X)
        known = {}
        if hasattr(X, "events"):
            times = X.events[:, 0] / event_rate(X)
            # Events that only number the epochs are no times.
            if (np.diff(times) > 1.5 / X.info["sfreq"]).all():
                known["times"] = times
        return self._trained.epochs(self._windows(X), **known)

    def _windows(self, X: Any) -> np.ndarray:
        if hasattr(X, "get_data"):
            sfreq, seconds = X.info["sfreq"], self.n_times / self.sfreq
            if sfreq != self.sfreq and (
                sfreq < self.sfreq
                or not 0 <= len(X.times) / sfreq - seconds + 1e-9 < 1 / self.sfreq
            ):
                raise InputError(
                    f"The epochs are at {sfreq:g} Hz, and the model takes {seconds:g} s at "
                    f"{self.sfreq:g} Hz. Resample them."
                )
            picks = match_channels(self.ch_names, X.ch_names, "X")
            if bad := [X.ch_names[each] for each in picks if X.ch_names[each] in X.info["bads"]]:
                raise InputError(f"The model needs {shortlist(bad)}, marked bad. Interpolate them.")
            X = X.get_data(picks, verbose="error")
            if sfreq != self.sfreq:
                X = np.array([self._resampled(each, sfreq) for each in X])
        windows = np.asarray(X, dtype=float)
        if windows.shape[1:] == (len(self.ch_names), self.n_times) and np.isfinite(windows).all():
            check_scale(
                self._trained, np.median(windows.std(axis=2), axis=0), "X", "multiply it by "
            )
        return windows

    def _resampled(self, window: np.ndarray, sfreq: float) -> np.ndarray:
        whole = Recording((), (), sfreq, window.shape[1], lambda a, b: window[:, a:b], str)
        return resampled(whole, self.sfreq).read(0, self.n_times)

    def __repr__(self) -> str:
        if self._trained.layout.tabular:
            return f"<Model of {', '.join(self.classes)}: {len(self.ch_names)} features>"
        return (
            f"<Model of {', '.join(self.classes)}: {len(self.ch_names)} channels, "
            f"{self.n_times} samples at {self.sfreq:g} Hz>"
        )


def _named(step: Any) -> tuple[str, Any]:
    if isinstance(step, Decision):
        return "classifier", _arrays(step.entry)
    return type(step).__name__, step


def _arrays(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, list) else v for key, v in entry.items()}

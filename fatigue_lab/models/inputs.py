"""What estimators accept as `X`: arrays, `mne.Epochs`, or the lists that sklearn cuts from them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from fatigue_lab.dsp.filters import as_signals
from fatigue_lab.errors import shortlist

# A channel is flat if it has under this share of the median power in over that share of epochs.
_SILENT, _DEAD_SHARE = 1e-8, 0.05


@dataclass(frozen=True)
class Input:
    """Signals or covariances, with the `mne.Info` of their channels if they came with one."""

    data: np.ndarray
    info: Any = None
    tmin: float = 0.0
    eog: np.ndarray | None = None

    def sfreq(self, given: float | None) -> float:
        if self.info is None:
            if given is None:
                raise ValueError("An array holds no sampling rate: pass sfreq=, or mne.Epochs.")
            return float(given)
        if given is not None and given != self.info["sfreq"]:
            raise ValueError(f"sfreq={given:g}, but the epochs are at {self.info['sfreq']:g} Hz.")
        return float(self.info["sfreq"])

    def ch_names(self, given: Sequence[str] | None) -> tuple[str, ...]:
        if self.info is not None:
            return tuple(self.info["ch_names"])
        n_channels = self.data.shape[1]
        if given is not None and len(given) != n_channels:
            raise ValueError(f"ch_names has {len(given)} names for {n_channels} channels.")
        return tuple(map(str, range(n_channels) if given is None else given))

    def pick(self, names: Sequence[str], fitted: Sequence[str]) -> np.ndarray:
        """Locate `names`: by name in `mne.Epochs`, and by their place at fit time in an array."""
        present = self.ch_names(fitted)
        if missing := [name for name in names if name not in present]:
            raise ValueError(f"The epochs lack channels seen in fit: {', '.join(missing)}.")
        return np.array([present.index(name) for name in names])

    @property
    def holds_covariances(self) -> bool:
        data = self.data
        if self.info is not None or data.shape[1] != data.shape[2]:
            return False
        return bool(np.abs(data - data.swapaxes(1, 2)).max() <= 1e-6 * np.abs(data).max())

    def live_channels(self, names: Sequence[str]) -> np.ndarray:
        """Return the channels that are not flat, and warn of the others."""
        data = self.data
        powers = np.einsum("ecc->ec", data) if self.holds_covariances else data.var(axis=2)
        silent = powers <= _SILENT * np.median(powers, axis=1, keepdims=True)
        flat = silent.mean(axis=0) > _DEAD_SHARE
        if flat.any():
            listed = shortlist(compress(names, flat))
            warnings.warn(
                f"Flat channels are not selected: {listed}.", RuntimeWarning, stacklevel=3
            )
        return np.flatnonzero(~flat)

    def wrap(self, data: np.ndarray, picks: np.ndarray | None = None) -> Any:
        """Return `data` as `mne.Epochs` if the input was, so that names reach the next step."""
        if self.info is None:
            return data
        import mne

        from fatigue_lab.models.array_epochs import ArrayEpochs

        info = self.info if picks is None else mne.pick_info(self.info, picks, verbose="error")
        return ArrayEpochs(data, info, tmin=self.tmin, proj=False, verbose="error")


def read_input(X: Any) -> Input:
    parts = X if isinstance(X, list) and X and hasattr(X[0], "get_data") else [X]
    if hasattr(parts[0], "get_data"):
        import mne

        whole = parts[0].info
        info = mne.pick_info(whole, mne.pick_types(whole, eeg=True), verbose="error")
        eog = None
        if len(picks := mne.pick_types(whole, eog=True)):
            eog = np.concatenate([part.get_data(picks, verbose="error") for part in parts])
        found = Input(
            np.concatenate([as_signals(part) for part in parts]), info, parts[0].tmin, eog
        )
    else:
        found = Input(as_signals(X))
    if found.data.ndim != 3 or not found.data.size:
        raise ValueError(
            f"X must have shape (n_epochs, n_channels, n_times), not {found.data.shape}."
        )
    if not np.isfinite(found.data).all():
        raise ValueError("X holds NaN or infinite samples. Leave those epochs out.")
    return found


def read_labels(y: Any, found: Input) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes and each epoch's index among them, for data that can be fitted."""
    if np.shape(y) != (len(found.data),):
        raise ValueError(f"y must hold one label for each of the {len(found.data)} epochs.")
    classes, y = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(f"y holds one class, {classes[0]}; at least two are needed.")
    flat = np.flatnonzero(np.ptp(found.data, axis=2).max(axis=1) == 0)
    if len(flat):
        raise ValueError(f"Epoch {flat[0]} is flat on every channel. Leave such epochs out.")
    return classes, y

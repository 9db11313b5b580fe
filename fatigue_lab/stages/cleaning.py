"""Learning which spatial directions are ocular."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fatigue_lab.channels import frontal_names
from fatigue_lab.dsp.covariance import whitener
from fatigue_lab.dsp.filters import butterworth, zero_phase
from fatigue_lab.dsp.sobi import ocular_projection, sobi
from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.sharing import shared

_BAND_HZ = (1.0, 40.0)
_RATE_HZ, _MOST_ICA_STEPS = 100, 200


@dataclass(frozen=True)
class Cleaning:
    """`remove` is a count, or None for as many as prove ocular.

    `only_with_eog` makes the step optional, and `from_training` rules out a calibration span.
    """

    remove: int | None = None
    threshold: float = 0.4
    only_with_eog: bool = False
    from_training: bool = False
    method: Literal["sobi", "fastica", "infomax"] = "sobi"
    seed: int = 0

    def calibrates(self, epochs: EpochSet) -> bool:
        return epochs.values.read_spare is not None and not self.from_training

    def check(self, layout: Layout) -> None:
        if not layout.eog:
            frontal_channels(layout.eeg)
        most = len(layout.eeg) - 3
        if (self.remove or 0) > most:
            raise InputError(
                f"cleaning.remove={self.remove} leaves too little of {len(layout.eeg)} "
                f"channels. Use cleaning.remove={most} or fewer, or cleaning.remove=auto."
            )

    def describe(self, mean_removed: float) -> str:
        method = (
            "SOBI (Belouchrani et al. 1997)" if self.method == "sobi" else f"ICA ({self.method})"
        )
        source = "training windows" if self.from_training else "signal that was not tested"
        if self.remove is None:
            removed = (
                f"sources that correlated with ocular channels by {self.threshold:g} or more were "
                f"removed ({mean_removed:.1f} on average)"
            )
        else:
            removed = f"the {self.remove} sources most correlated with ocular channels were removed"
        return f"After {method}, learned from {source}, {removed}."


def learn_cleaning(training: EpochSet, cleaning: Cleaning | None) -> np.ndarray:
    """Return the matrix that removes ocular sources from referenced channels.

    It is learned from spare windows, which are never scored, or else from the training epochs.
    """
    layout, values = training.layout, training.values
    if cleaning is None:
        return np.eye(len(layout.eeg))
    calibrates = cleaning.calibrates(training)

    def prepare() -> OcularData:
        epochs = training.whole
        if calibrates and values.read_spare:
            epochs = EpochSet.of_array(layout, values.read_spare())
        return OcularData(epochs.eeg, epochs.eog, layout.sfreq, layout.eeg)

    def learn() -> np.ndarray:
        ready = shared(values, ("ocular data", calibrates), prepare)
        return ready.projection(cleaning, slice(None) if calibrates else training.rows)

    key = ("cleaning", cleaning, None if calibrates else training.rows.tobytes())
    return shared(values, key, learn, disk=True)


def prefilter(sfreq: float) -> np.ndarray:
    """Design the papers' 1-40 Hz filter, with the upper edge lowered for slow recordings."""
    return butterworth(sfreq, _BAND_HZ[0], min(_BAND_HZ[1], 0.45 * sfreq), order=2)


def frontal_channels(ch_names: Sequence[str]) -> list[int]:
    frontal = frontal_names(ch_names)
    if frontal:
        return [index for index, name in enumerate(ch_names) if name in frontal]
    raise InputError(
        "cleaning needs EOG channels, or frontal ones to stand in (Fp1, Fp2, AF7, F7 and the "
        "like), and the data have neither. Use cleaning=none."
    )


def most_removed(n_channels: int) -> int:
    """Limit automatic removal to a quarter of the rank, and leave room for 3 CSP pairs."""
    return max(0, min((n_channels - 1) // 4, n_channels - 7))


def n_removed(projection: np.ndarray) -> int:
    return round(len(projection) - float(np.trace(projection)))


class OcularData:
    """Windows made ready for unmixing: referenced, at 1-40 Hz, and thinned to about 100 Hz."""

    def __init__(
        self, eeg: np.ndarray, eog: np.ndarray | None, sfreq: float, ch_names: Sequence[str]
    ) -> None:
        sos, step, n_eeg = prefilter(sfreq), max(1, int(sfreq // _RATE_HZ)), eeg.shape[1]
        if eog is None:
            eog = eeg[:, frontal_channels(ch_names)]
        ready = []
        for brain, eyes in zip(eeg, eog, strict=True):
            both = np.vstack([brain, eyes]) - brain.mean(axis=0)
            # A dead EOG channel would otherwise turn into a copy of the reference.
            both[n_eeg:][~(np.ptp(eyes, axis=1) > 0) | ~np.isfinite(eyes).all(axis=1)] = 0
            ready.append(both)
        filtered = np.concatenate(
            [
                zero_phase(np.array(ready[i : i + 16]), sos)[..., ::step]
                for i in range(0, len(ready), 16)
            ]
        )
        self._eeg = filtered[:, :n_eeg]
        self._eog = filtered[:, n_eeg:]
        self.nbytes = filtered.nbytes

    def projection(
        self, cleaning: Cleaning, subset: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Learn the cleaning matrix from some of the windows."""
        eeg, eog = self._eeg[subset], self._eog[subset]
        live = np.flatnonzero(eog.any(axis=(0, 2)))
        if not len(live):
            if cleaning.only_with_eog:
                return np.eye(eeg.shape[1])
            raise InputError("The EOG channels are flat. Use cleaning=none, or mark them as bad.")
        most = most_removed(eeg.shape[1])
        sources = sobi(eeg) if cleaning.method == "sobi" else _ica(eeg, cleaning)
        return ocular_projection(
            eeg, eog[:, live], *sources, cleaning.remove, cleaning.threshold, most
        )


def _ica(eeg: np.ndarray, cleaning: Cleaning) -> tuple[np.ndarray, np.ndarray]:
    """Return MNE's unmixing into sources of unit variance, and its inverse."""
    import mne

    samples = np.hstack(list(eeg))
    rank, extended = len(whitener(np.cov(samples))), cleaning.method == "infomax"
    ica = mne.preprocessing.ICA(
        rank,
        method=cleaning.method,
        fit_params={"extended": True} if extended else None,
        random_state=cleaning.seed,
        max_iter=_MOST_ICA_STEPS,
    )
    # Sources that are nearly Gaussian never settle, and the eyes' are not among them.
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        ica.fit(mne.io.RawArray(samples, mne.create_info(len(samples), _RATE_HZ, "eeg")))
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:rank] / ica.pre_whitener_.T
    unmixing /= (unmixing @ samples).std(axis=1, keepdims=True)
    return unmixing, np.linalg.pinv(unmixing)

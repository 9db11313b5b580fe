"""`cleaning=autoreject`: thresholds from the training epochs, and repairs by them."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.portable.epochs import EpochSet, Layout, take
from fatigue_lab.portable.repair import Repair
from fatigue_lab.portable.sharing import for_every_window, shared
from fatigue_lab.stages.references import placed
from fatigue_lab.stages.stage import Fit, Learned, Stage

_SETTING = "cleaning=autoreject"
_INNER_FOLDS = 10


@dataclass(frozen=True)
class Autoreject(Stage):
    """It repairs every window, and keeps those that are beyond repair out of training."""

    seed: int = 0

    @property
    def key(self) -> Hashable:
        return self

    def adapted(self, layout: Layout) -> Self:
        placed(layout.eeg, layout.sfreq, _SETTING)
        return self

    def altered(self, **chain_settings: Any) -> Self | None:
        return None if "cleaning" in chain_settings else self

    def fit(self, training: EpochSet) -> Fit:
        layout = training.layout
        info = placed(layout.eeg, layout.sfreq, _SETTING)
        key = (self, training.rows.tobytes())
        learned = shared(training.values, key, lambda: self._learn(training.eeg, info), disk=True)
        positions = np.array([channel["loc"][:3] for channel in info["chs"]])
        repair = Repair(learned[2:], positions, int(learned[0]), float(learned[1]))
        hopeless = repair.unfamiliar(training.whole)
        kept = training[~hopeless[training.rows]]
        classes_before, classes_after = len(set(training.y)), len(set(kept.y))
        has_classes = classes_before < len(training) / 4
        if len(kept) < 4 or (has_classes and classes_after < classes_before):
            raise InputError(
                f"{_SETTING} rejects a whole class. Check its recordings, or clean less."
            )

        def read(rows: np.ndarray) -> np.ndarray:
            repaired = for_every_window(training, (key, "repaired"), repair.transform, disk=False)
            return take(repaired, rows)

        output = kept.with_values(training.values.derived(read, key), layout.only(layout.eeg))
        note = f"Epochs that autoreject keeps out of training, but are scored: {hopeless.sum()}."
        return Fit(training, output, repair, notes=(note,) if hopeless.any() else ())

    def _learn(self, windows: np.ndarray, info: Any) -> np.ndarray:
        """Return how many channels to interpolate, the consensus, and each channel's threshold."""
        import mne
        from autoreject import AutoReject

        centred = windows - windows.mean(axis=2, keepdims=True)
        folds = min(_INNER_FOLDS, len(windows))
        learner = AutoReject(cv=folds, random_state=self.seed, verbose=False)
        try:
            with warnings.catch_warnings(action="ignore"):
                learner.fit(mne.EpochsArray(centred, info, verbose="error"))
        except ValueError as error:
            raise InputError(f"{_SETTING} fails ({cause_of(error)}). Use more epochs.") from None
        thresholds = [learner.threshes_[name] for name in info.ch_names]
        return np.array([learner.n_interpolate_["eeg"], learner.consensus_["eeg"], *thresholds])

    def describe(self, learned: Learned) -> list[str]:
        return [
            "Bad channels and training windows were found by autoreject (Jas et al. 2017), fitted "
            "on training windows."
        ]

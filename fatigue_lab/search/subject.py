"""One subject's usable epochs, read only when a stage is not in the cache."""

from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from fatigue_lab.data.epochs import read_windows
from fatigue_lab.data.faults import find_faults, usable_part
from fatigue_lab.data.plan import Plan
from fatigue_lab.dsp.spectra import mean_spectrum
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cautions import cleaned_apart
from fatigue_lab.models.spatial import Remember
from fatigue_lab.models.stages import Stages, Windows

_FEWEST_CALIBRATION_S = 45


class Subject:
    def __init__(self, plan: Plan, remember: Remember) -> None:
        self.plan, self.remember, self._n_eeg = plan, remember, len(plan.layout.ch_names)
        self._raw: np.ndarray | None = None
        self._spectra: dict[bool, np.ndarray] = {}
        faults = remember(
            ("faults",), lambda: find_faults(self._read()[:, : self._n_eeg], plan.layout.sfreq)
        )
        self._usable = usable = usable_part(faults, plan.layout.ch_names)
        self.notes = usable.notes
        self.labels, self.times = plan.labels[usable.windows], plan.times[usable.windows]
        self.columns = {name: values[usable.windows] for name, values in plan.columns.items()}
        if not len(self.labels):
            raise InputError(f"No epoch is usable. {' '.join(self.notes)} Check the recordings.")
        classes, self.codes = np.unique(self.labels, return_inverse=True)
        live = tuple(compress(plan.layout.ch_names, usable.channels))
        calibrates = len(plan.spare_starts) * plan.window_s >= _FEWEST_CALIBRATION_S
        self.stages = Stages(
            replace(plan.layout, ch_names=live),
            lambda: self.signals,
            self.codes,
            tuple(classes.tolist()),
            remember,
            eog=lambda: self.eog,
            calibration=self._calibration if calibrates else None,
            clock=(self.columns["session"], self.times),
        )

    def release(self) -> None:
        """Free the signals now: the stages refer back to this object, and would keep them."""
        vars(self.stages).clear()
        vars(self).clear()

    def spectra(self, *, by_class: bool) -> np.ndarray:
        """Return the frequencies, then each class's spectrum in dB relative to 1 µV²/Hz."""

        def compute() -> np.ndarray:
            groups = (
                [self.codes == code for code in np.unique(self.codes)]
                if by_class
                else [self.codes >= 0]
            )
            found = [mean_spectrum(self.signals[own], self.plan.layout.sfreq) for own in groups]
            decibels = [10 * np.log10(np.maximum(power, 1e-300)) + 120 for _, power in found]
            return np.array([found[0][0], *decibels]).round(2)

        if by_class not in self._spectra:
            self._spectra[by_class] = self.remember(("spectra", by_class), compute)
        return self._spectra[by_class]

    @cached_property
    def cleaned_apart(self) -> bool:
        def compute() -> np.ndarray:
            return np.array([cleaned_apart(self.signals, self.codes)])

        return bool(self.remember(("cleaned apart",), compute)[0])

    def forget_signals(self) -> None:
        self._raw = None
        vars(self).pop("_windows", None)

    @property
    def eog(self) -> np.ndarray | None:
        return self._windows[1]

    @property
    def signals(self) -> np.ndarray:
        return self._windows[0]

    @cached_property
    def _windows(self) -> Windows:
        raw, self._raw = self._read(), None
        return self._split(raw, self._usable.windows)

    def _calibration(self) -> Windows:
        plan = self.plan
        raw = read_windows(plan, plan.spare_sources, plan.spare_starts)
        faults = find_faults(raw[:, : self._n_eeg][:, self._usable.channels], plan.layout.sfreq)
        good = np.count_nonzero(faults, axis=1) == 0
        if 2 * good.sum() < len(good):
            raise InputError(
                "The signal between its epochs is mostly flat or NaN, so it can't calibrate the "
                "cleaning. Add cleaning.learn_from=training."
            )
        return self._split(raw, good)

    def _split(self, raw: np.ndarray, kept: np.ndarray) -> Windows:
        raw, channels = raw if kept.all() else raw[kept], self._usable.channels
        eeg, eog = raw[:, : self._n_eeg], raw[:, self._n_eeg :]
        return eeg if channels.all() else eeg[:, channels], eog if eog.size else None

    def _read(self) -> np.ndarray:
        if self._raw is None:
            self._raw = read_windows(self.plan, self.plan.source_indices, self.plan.starts)
        return self._raw

"""A method: stages that are fitted in turn, from raw windows to predictions."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import groupby
from typing import Any, Self

import numpy as np

from fatigue_lab.dsp.filters import average_reference
from fatigue_lab.portable.bands import Bands, Power, Recentring
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.estimators import Estimators
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.sharing import cached, for_every_window, shared
from fatigue_lab.portable.transformer import Transformer
from fatigue_lab.stages.autoreject import Autoreject
from fatigue_lab.stages.centring import Centre
from fatigue_lab.stages.chain import Chain, ChainFit
from fatigue_lab.stages.classifier import ClassifierFit
from fatigue_lab.stages.features import BandPower, Csp
from fatigue_lab.stages.packing import packed
from fatigue_lab.stages.stage import Explanation, Fit, Learned, Scope, Stage
from fatigue_lab.stages.steps import EstimatorStage

_CHECKED_EPOCHS = 8


@dataclass(frozen=True)
class Method:
    """`method.adapted(epochs.layout).fit(epochs[train]).predict(epochs[test])` scores a fold."""

    stages: tuple[Stage, ...]

    def fit(self, training: EpochSet) -> "FittedMethod":
        fits: list[Fit] = []
        for stage in self.stages:
            fit = _fit_once(stage, training)
            fits += fit.parts
            training = fit.output
        return FittedMethod(tuple(fits))

    def adapted(self, layout: Layout) -> Self:
        """Settle `auto` counts for this montage, or raise InputError if it can't work there."""
        return replace(self, stages=tuple(stage.adapted(layout) for stage in self.stages))

    def altered(self, **chain_settings: Any) -> Self:
        """Return the same method with other settings of its `Chain`."""
        stages = (stage.altered(**chain_settings) for stage in self.stages)
        return replace(self, stages=tuple(filter(None, stages)))

    def for_two_channels(self) -> tuple[Self, str]:
        """Return the nearest method that one or two channels allow, and its changed settings."""
        if self.chain.features != Csp() or len(self.chains) > 1:
            return self.altered(reference="none"), "reference=none"
        method = self.altered(reference="none", features=BandPower(Power(log=True)))
        return method, "reference=none pipeline=log_power"

    def describe(self, learned: Learned) -> list[str]:
        return [sentence for stage in self.stages for sentence in stage.describe(learned)]

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """Its chain or, if it is tuned, each candidate's."""
        return tuple(stage for stage in _all(self.stages) if isinstance(stage, Chain))

    @property
    def chain(self) -> Chain:
        """The stage that takes the EEG's waveforms, of a method that has one."""
        return self.chains[0]

    @property
    def sizes(self) -> dict[str, int]:
        return self.chain.sizes if self.chains else {}

    @property
    def signals(self) -> list[str]:
        """The signals whose features it joins."""
        stages = (stage for stage in _all(self.stages) if isinstance(stage, Chain | Centre))
        return list(dict.fromkeys(getattr(stage, "signal", "eeg") for stage in stages))

    @cached_property
    def recentrings(self) -> list[Recentring]:
        stages = _all(self.stages)
        return [stage.recentring for stage in stages if isinstance(stage, Chain | Centre)]

    @property
    def recentring(self) -> Recentring:
        return self.recentrings[0]

    @property
    def estimators(self) -> list[EstimatorStage]:
        return [stage for stage in _all(self.stages) if isinstance(stage, EstimatorStage)]

    @property
    def cleans(self) -> bool:
        repairs = any(isinstance(stage, Autoreject) for stage in _all(self.stages))
        return repairs or any(chain.cleaning for chain in self.chains[:1])

    @property
    def calibration_s(self) -> float:
        """The start of each session that is neither trained on nor scored."""
        return max(recentring.calibration_s for recentring in self.recentrings)

    @cached_property
    def signals_key(self) -> list[Any]:
        """Methods with the same key read the same filtered signals, and are best run together."""
        return sorted({(c.bands, c.prefilter, c.averages, c.recentring) for c in self.chains})


@dataclass(frozen=True)
class Remembering(Method):
    """It is fitted once on the same training epochs, as the people of one fold have.

    `changes` tell its altered forms apart. Each person's calibration needs a fit of its own.
    """

    fitted: dict[Hashable, "FittedMethod"] = field(default_factory=dict, compare=False)
    changes: tuple[str, ...] = ()

    def fit(self, training: EpochSet) -> "FittedMethod":
        if training.calibration or training.key is None:
            return super().fit(training)
        key = self.changes, training.key
        if key not in self.fitted:
            self.fitted[key] = super().fit(training)
        return self.fitted[key]

    def altered(self, **chain_settings: Any) -> Self:
        changes = (*self.changes, repr(chain_settings))
        return replace(super().altered(**chain_settings), changes=changes)


def _all(stages: tuple[Stage, ...]) -> Iterator[Stage]:
    for stage in stages:
        yield stage
        yield from _all(stage.inner)


def _fit_once(stage: Stage, training: EpochSet) -> Fit:
    """Fit a stage, unless an equal one has been fitted on all that its scope lets it see."""
    if stage.key is None or training.key is None:
        return stage.fit(training)
    if stage.scope(training) is not Scope.WINDOW:
        return cached((training.key, stage.key), lambda: stage.fit(training))
    fit = shared(training.values, stage.key, lambda: stage.fit(training))
    return replace(
        fit,
        input=training.with_values(fit.input.values, fit.input.layout),
        output=training.with_values(fit.output.values, fit.output.layout),
    )


@dataclass(frozen=True)
class FittedMethod:
    """It takes epochs of the table that it was trained in. `store` gives a model for any others."""

    fits: tuple[Fit, ...]

    @property
    def training(self) -> EpochSet:
        """The epochs that the classifier has learned from."""
        return self.fits[-1].output

    def predict(self, epochs: EpochSet) -> Prediction:
        return self.fits[-1].output.at(epochs.rows).X

    def features(self, epochs: EpochSet) -> Any:
        """Return what the classifier is given for these epochs."""
        return self.fit_of(ClassifierFit).input.at(epochs.rows).X

    @property
    def linear(self) -> bool:
        """Whether the scores are a linear function of the features."""
        return all(fit.linear for fit in self.fits)

    def fit_of(self, kind: type[Fit]) -> Any:
        return next(fit for fit in self.fits if isinstance(fit, kind))

    def explain(self) -> Explanation:
        explanation = Explanation()
        for fit in self.fits:
            explanation = fit.explain(explanation)
        return explanation

    @cached_property
    def model(self) -> TrainedModel:
        return self.store()

    def store(self, *, pack: bool = True) -> TrainedModel:
        """Return the model that takes raw windows, or raise `UnstorableError`.

        Without `pack`, estimators stay objects, and the model can't be written as files.
        """
        raw = self.fits[0].input.at(self.training.rows)
        layout = raw.layout.only(self.channels)
        stages = (*raw.screening, *self.transformers(pack=pack))
        model = TrainedModel(layout, 1.0, self.classes, stages)
        if not layout.tabular:
            average = any(chain.average_reference for chain in model.stages_of(Bands))
            model = replace(model, amplitude=_amplitude(raw, average))
        # Its decisions, and its history, then span as many windows as here.
        looks_back = model.smoothing_s or model.alarm or model.stages_of(Measures)
        if looks_back and not layout.step:
            return replace(model, layout=replace(layout, step=layout.n_times))
        return model

    def transformers(self, *, pack: bool = True) -> tuple[Transformer, ...]:
        stages: list[Transformer] = []
        before_chain = any(isinstance(fit, ChainFit) for fit in self.fits)
        fits = (fit for fit in self.fits if fit.transformer or fit.channels)
        for are_estimators, run in groupby(fits, lambda f: isinstance(f.transformer, Estimators)):
            if are_estimators and pack:
                stages.append(_packed_together(list(run), before_chain))
            else:
                stages += filter(None, (fit.stored() for fit in run))
                before_chain = False
        return tuple(stages)

    @property
    def channels(self) -> tuple[str, ...]:
        return next((fit.channels for fit in self.fits if fit.channels), ())

    @property
    def classes(self) -> tuple[str, ...]:
        return ("value",) if self.fit_of(ClassifierFit).regresses else self.training.classes


def _packed_together(fits: list[Fit], before_chain: bool) -> Transformer:
    stages: list[Any] = [fit.transformer for fit in fits]
    joined = reduce(lambda earlier, later: later.after(earlier), stages)
    if joined.final is not None:
        key = "classifier"
    else:
        key = "preprocessing" if before_chain else "features"
    return packed(joined, fits[0].input[:_CHECKED_EPOCHS], key)


def _amplitude(epochs: EpochSet, average: bool) -> float:
    """Measure the EEG or, without any, the other channels."""

    def compute(part: EpochSet) -> np.ndarray:
        return window_amplitudes(part.eeg if part.layout.eeg else part.X, average)

    return float(np.median(for_every_window(epochs, ("amplitudes", average), compute)[epochs.rows]))


def window_amplitudes(windows: np.ndarray, average: bool) -> np.ndarray:
    referenced = map(average_reference, windows) if average else windows
    return np.array([np.median(window.std(axis=-1)) for window in referenced])

"""`signals`: a method of its own for each signal, whose features are joined."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from fatigue_lab.channels import frontal_names
from fatigue_lab.errors import InputError
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.familiar import FeatureRange
from fatigue_lab.portable.signals import Branch, Joined
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.stage import Explanation, Fit, Learned, Stage

_NAME_THEM = {
    "eeg": "Name it with data.eeg=[...]",
    "eog": "Name it with data.eog=[...]",
    "ecg": "Name it with data.ecg=[...]",
}


@dataclass(frozen=True)
class Join(Stage):
    """Each of the `branches` is a signal's name, and the method that makes its features."""

    branches: tuple[tuple[str, Method], ...]

    @property
    def inner(self) -> tuple[Stage, ...]:
        return tuple(stage for _, method in self.branches for stage in method.stages)

    def adapted(self, layout: Layout) -> Self:
        adapted = []
        for signal, method in self.branches:
            names = channels_of(signal, layout)
            if not names:
                remedy = "Check the data" if layout.tabular else _NAME_THEM[signal]
                raise InputError(
                    f"signals has {signal}, and there is no {signal.upper()} that works. {remedy}, "
                    "or leave it out of signals."
                )
            adapted.append(
                (signal, method.adapted(layout if method.chains else layout.only(names)))
            )
        return replace(self, branches=tuple(adapted))

    def altered(self, **chain_settings: Any) -> Self:
        """The setting `signal` keeps only that signal, and `without` all others."""
        only, without = chain_settings.pop("signal", None), chain_settings.pop("without", None)
        kept = ((signal, method) for signal, method in self.branches if only in (None, signal))
        kept = ((signal, method) for signal, method in kept if signal != without)
        altered = ((signal, method.altered(**chain_settings)) for signal, method in kept)
        return replace(self, branches=tuple(altered))

    def fit(self, training: EpochSet) -> "JoinFit":
        fitted = {}
        for signal, method in self.branches:
            # The chain picks its own channels, and its cleaning needs the EOG.
            names = channels_of(signal, training.layout)
            fitted[signal] = method.fit(training if method.chains else training.picking(names))
        outputs = {signal: branch.training for signal, branch in fitted.items()}

        def read(rows: np.ndarray) -> np.ndarray:
            return np.hstack([_features(name, out.at(rows)) for name, out in outputs.items()])

        keys = [output.values.key for output in outputs.values()]
        values = training.values.derived(
            read,
            None if None in keys else ("joined", *keys),
            windowwise=all(output.values.windowwise for output in outputs.values()),
        )
        kept = reduce(np.intersect1d, [output.rows for output in outputs.values()])
        output = training.at(kept).with_values(values, self._layout(training.layout, outputs))
        linear = all(branch.linear for branch in fitted.values())
        return JoinFit(training, output, linear=linear, branches=fitted)

    def _layout(self, layout: Layout, outputs: dict[str, EpochSet]) -> Layout:
        """The next step is told the names of a table's columns, if they are still those."""
        names = tuple(name for output in outputs.values() for name in output.layout.ch_names)
        width = sum(np.shape(output[:1].X)[-1] for output in outputs.values()) if names else 0
        return layout.only(names if layout.tabular and len(names) == width else ())

    def describe(self, learned: Learned) -> list[str]:
        sentences = [text for _, method in self.branches for text in method.describe(learned)]
        if len(self.branches) > 1:
            names = " and ".join(signal.upper() for signal, _ in self.branches)
            sentences.append(f"The features of the {names} were joined.")
        return list(dict.fromkeys(sentences))


def channels_of(signal: str, layout: Layout) -> tuple[str, ...]:
    """Return a signal's channels or columns. Frontal channels stand in for a missing EOG."""
    if signal == "eog" and not layout.names_of("eog"):
        return frontal_names(layout.eeg)
    return layout.names_of(signal)


def _features(signal: str, epochs: EpochSet) -> np.ndarray:
    features = np.asarray(epochs.X, dtype=float)
    if features.ndim != 2:
        raise InputError(
            f"The steps of the {signal.upper()} give shape {features.shape}, and signals are "
            "joined as a row of features for each window. End them with a step such as "
            "TangentSpace or Vectorizer."
        )
    return features


@dataclass(frozen=True, kw_only=True)
class JoinFit(Fit):
    branches: dict[str, FittedMethod]

    @property
    def inner(self) -> tuple[Fit, ...]:
        return tuple(fit for fitted in self.branches.values() for fit in fitted.fits)

    @property
    def channels(self) -> tuple[str, ...]:
        needed = {name for signal in self.branches for name in self._channels(signal)}
        return tuple(name for name in self.input.layout.ch_names if name in needed)

    def _channels(self, signal: str) -> tuple[str, ...]:
        return self.branches[signal].channels or channels_of(signal, self.input.layout)

    def stored(self) -> Joined:
        branches = tuple(
            Branch(signal, self._channels(signal), fitted.transformers())
            for signal, fitted in self.branches.items()
        )
        if not self.input.layout.tabular:
            return Joined(branches)
        return Joined(branches, FeatureRange.learn(self.input.picking(self.channels).X))

    def explain(self, so_far: Explanation) -> Explanation:
        for fit in self.inner:
            so_far = fit.explain(so_far)
        return so_far

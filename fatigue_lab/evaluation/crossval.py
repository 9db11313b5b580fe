"""The loop over folds, and tuning by the same loop inside a fold's training epochs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import scores_of
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.stage import Explanation, Fit, Learned, Stage


@dataclass(frozen=True)
class Folds:
    """Each fold's true targets, predictions, and number of epochs that were learned from.

    `findings` are what the caller read from each fold's fit.
    """

    truths: list[np.ndarray]
    predictions: list[Prediction]
    n_trained: list[int]
    continuous: bool
    scorers: Mapping[str, Any]
    last_fit: FittedMethod | None = None
    findings: list[Any] = field(default_factory=list)

    @property
    def n_tested(self) -> list[int]:
        return [len(truth) for truth in self.truths]

    @property
    def numbers(self) -> np.ndarray:
        """The fold of each test epoch."""
        return np.repeat(np.arange(len(self.truths)), self.n_tested)

    @cached_property
    def scores(self) -> dict[str, np.ndarray]:
        """Each metric's value in every fold."""
        pairs = zip(self.truths, self.predictions, strict=True)
        rows = [
            scores_of(truth, prediction, self.continuous, self.scorers)
            for truth, prediction in pairs
        ]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @property
    def overall(self) -> dict[str, float]:
        """The mean of the folds. A regressor's are pooled, since one may hold a single value."""
        if self.continuous:
            values = np.concatenate([prediction.scores for prediction in self.predictions])
            return scores_of(
                np.concatenate(self.truths), Prediction.of_scores(values), True, self.scorers
            )
        return {name: float(values.mean()) for name, values in self.scores.items()}


def cross_validate(
    method: Method,
    epochs: EpochSet,
    splits: Iterable[Split],
    protocol: Protocol | None = None,
    scorers: Mapping[str, Any] = {},
    read: Callable[[FittedMethod], Any] = lambda _: None,
) -> Folds:
    """Fit an adapted method on each fold's training epochs, and predict its test epochs."""
    protocol = protocol or Protocol()
    truths, predictions, n_trained, findings, fitted = [], [], [], [], None
    for train, test in splits:
        fitted = method.fit(protocol.training(epochs, train, test))
        prediction = fitted.predict(epochs[test])
        if not np.isfinite(prediction.probabilities).all():
            raise InputError(
                "The score is NaN, as the classifier answers NaN. Check the signals and its "
                "settings."
            )
        truths.append(epochs[test].targets(protocol.continuous))
        predictions.append(prediction)
        n_trained.append(len(fitted.training))
        findings.append(read(fitted))
    return Folds(truths, predictions, n_trained, protocol.continuous, scorers, fitted, findings)


@dataclass(frozen=True)
class Tuning(Stage):
    """The best of the named `candidates`, by inner folds of whatever it is trained on.

    `grid` is the user's, for the methods paragraph.
    """

    candidates: tuple[tuple[str, Method], ...]
    protocol: Protocol
    grid: Any = None

    @property
    def inner(self) -> tuple[Stage, ...]:
        return tuple(stage for _, method in self.candidates for stage in method.stages)

    def adapted(self, layout: Layout) -> Self:
        """Keep the candidates that suit the montage."""
        possible, refusals = [], []
        for name, method in self.candidates:
            try:
                possible.append((name, method.adapted(layout)))
            except InputError as error:
                refusals.append(error)
        if not possible:
            raise refusals[-1]
        return replace(self, candidates=tuple(possible))

    def altered(self, **chain_settings: Any) -> Self:
        altered = ((name, method.altered(**chain_settings)) for name, method in self.candidates)
        return replace(self, candidates=tuple(altered))

    def fit(self, training: EpochSet) -> Fit:
        """Take the best by balanced accuracy; ROC AUC, then order, break ties."""
        inner = self.protocol.inner
        alone = training.alone()  # Smoothing would otherwise hear the outer test epochs.
        splits = inner.of_epochs(alone)
        order = ("correlation", "r2") if inner.continuous else ("balanced_accuracy", "roc_auc")
        merits, failures = {}, {}
        for index, (name, method) in enumerate(self.candidates):
            try:
                scores = cross_validate(method, alone, splits, inner).overall
                merits[index] = [round(scores[metric], 9) for metric in order]
            except InputError as error:
                failures[name] = error
        first_error = next(iter(failures.values()), None)
        if first_error and not merits:
            raise first_error
        name, method = self.candidates[max(merits, key=merits.__getitem__)]
        notes = (f"Tuning left out {shortlist(failures, 3)}: {first_error}",) if failures else ()
        fits = method.fit(training).fits
        return _Choice(training, fits[-1].output, notes=notes, name=name, fits=fits)

    def describe(self, learned: Learned) -> list[str]:
        _, first = self.candidates[0]
        return [
            *first.describe(learned),
            f"In each training fold, those values gave way to the best of the grid {self.grid}.",
        ]


@dataclass(frozen=True, kw_only=True)
class _Choice(Fit):
    name: str
    fits: tuple[Fit, ...]

    @property
    def parts(self) -> tuple[Fit, ...]:
        return (*self.fits, self)

    def explain(self, so_far: Explanation) -> Explanation:
        return replace(super().explain(so_far), tuned=f"{self.name} {so_far.tuned}".strip())

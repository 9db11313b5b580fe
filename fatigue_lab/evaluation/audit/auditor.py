"""Further scores of a classifier on one subject: with other folds, labels and settings."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from fatigue_lab.decoders.lda import FisherLDA
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.audit.labellings import Design
from fatigue_lab.evaluation.baselines import clock_predictions
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import balanced_accuracy
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.classifier import fit_line
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.references import referencing

_ENOUGH_EXCEEDED = 8
_CALIBRATION_SHARE = 0.2
_SHORT_PERIOD = "a period is too short to calibrate, train and test in"


@dataclass(frozen=True)
class Auditor:
    """All scores are balanced accuracies. `purged` is the protocol where blocks don't apply."""

    data: EpochSet
    method: Method
    design: Design
    purged: Protocol

    @property
    def window_s(self) -> float:
        return self.data.layout.window_s

    def score(
        self, splits: list[Split], data: EpochSet | None = None, method: Method | None = None
    ) -> float:
        found = cross_validate(method or self.method, self.data if data is None else data, splits)
        return found.overall["balanced_accuracy"]

    def altered(self, **chain_settings: Any) -> Method:
        """Return the same method with other settings, or raise if it can't take those."""
        return self.method.altered(**chain_settings).adapted(self.data.layout)

    def block_splits(self, y: np.ndarray) -> list[Split]:
        purged = self.purged
        splits = self.design.splits(
            y, self.window_s + purged.gap_s + purged.reach_s + purged.history_s
        )
        if any(np.bincount(y[train], minlength=y.max() + 1).min() < 2 for train, _ in splits):
            raise InputError("Its blocks are too short to be held out.")
        return splits

    def block_score(self, data: EpochSet) -> float:
        return self.score(self.block_splits(data.y), data)

    def permutation_p(self, observed: float, most: int) -> float:
        """Refit on other labellings, and return the true one's rank over the number ranked.

        It stops early once many do as well (Besag and Clifford 1991).
        """
        rank = tried = 1
        for y in self.design.relabellings(np.random.default_rng(self.purged.seed), most):
            with suppress(InputError):
                rank += self.block_score(self.data.relabelled(y)) >= observed - 1e-12
                tried += 1
            if rank > _ENOUGH_EXCEEDED:
                break
        return rank / tried

    def two_groups(
        self, first: np.ndarray, second: np.ndarray, protocol: Protocol
    ) -> tuple[float, float]:
        """Score the method, and then the clock, on telling two groups of epochs apart."""
        epochs = np.sort(np.r_[first, second])
        y, times = np.isin(epochs, second).astype(int), self.design.times[epochs]
        splits = protocol.split(y, times, self.window_s)
        groups = self.data[epochs].relabelled(y)
        return self.score(splits, groups), clock_score(y, times, splits)

    def electrode_stability(self, splits: list[Split]) -> float | None:
        """Return the folds' mean overlap, from 0 for random choices to 1 for the same ones."""
        if not self.method.chains:
            return None
        scored = referencing(self.method.chain.reference, self.data.layout.eeg)[0]
        share = self.method.chain.sizes["channels"] / len(scored)
        if share == 1 or len(splits) < 2:
            return None
        chosen = [
            self.method.fit(self.data[train]).explain().electrodes.values() for train, _ in splits
        ]
        overlaps = [
            np.isin(a, b).mean()
            for pair in combinations(chosen, 2)
            for a, b in zip(*pair, strict=True)
        ]
        return float((np.mean(overlaps) - share) / (1 - share))

    def periods(self) -> list[np.ndarray]:
        """Return the epochs of each stretch of time that holds every class."""
        design = self.design
        if design.trials:
            return [np.flatnonzero(design.blocks == each) for each in np.unique(design.blocks)]
        return [test for _, test in self.block_splits(design.y)]

    def decay(self) -> np.ndarray:
        """Return scores of shape (plain or recentred, training period, test period).

        Each period's first fifth is its calibration, and is scored in neither matrix. The
        diagonal is cross-validated within the period. The second matrix is NaN for a method that
        can't be recentred. Recentring replaces the cleaning, so neither has any.
        """
        periods = self.periods()
        data = _in_periods(self.data, periods)
        recentring = Recentring("calibration", _CALIBRATION_SHARE)
        scored = ~data.in_first(_CALIBRATION_SHARE)
        own = [period[scored[period]] for period in periods]
        methods = [self.altered(cleaning=None, recentring=Recentring())]
        with suppress(InputError):
            methods.append(self.altered(cleaning=None, recentring=recentring))
        table = np.full((2, len(own), len(own)), np.nan)
        for layer, method in enumerate(methods):
            for row, train in enumerate(own):
                try:
                    inner = replace(self.purged, folds=4).split(
                        data.y[train], data.times[train], self.window_s
                    )
                except InputError:
                    raise InputError(_SHORT_PERIOD) from None
                within = [(train[a], train[b]) for a, b in inner]
                table[layer, row] = [
                    self.score(within if test is train else [(train, test)], data, method)
                    for test in own
                ]
        return table


def _in_periods(data: EpochSet, periods: list[np.ndarray]) -> EpochSet:
    """Make each period a session that lasts 1, so that a calibration is a share of its epochs."""
    session_ids = np.full_like(data.metadata.session_ids, len(periods))
    clock = np.zeros(len(session_ids))
    for number, period in enumerate(periods):
        session_ids[data.rows[period]] = number
        clock[data.rows[period]] = np.arange(len(period)) / len(period)
    return replace(data, metadata=replace(data.metadata, session_ids=session_ids, clock=clock))


def clock_score(y: np.ndarray, times: np.ndarray, splits: list[Split]) -> float:
    guesses = (np.eye(y.max() + 1)[clock_predictions(y, times, split)] for split in splits)
    return _mean_score(y, splits, map(Prediction.of_scores, guesses))


def feature_score(features: np.ndarray, y: np.ndarray, splits: list[Split]) -> float:
    """Score LDA on ready-made features."""
    predictions = (fit_line(FisherLDA(), features[a], y[a]).predict(features[b]) for a, b in splits)
    return _mean_score(y, splits, predictions)


def _mean_score(y: np.ndarray, splits: list[Split], predictions: Iterable[Prediction]) -> float:
    pairs = zip(splits, predictions, strict=True)
    return float(
        np.mean([balanced_accuracy(y[test], prediction) for (_, test), prediction in pairs])
    )

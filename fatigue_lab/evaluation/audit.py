"""The tests that tell a state from drift, on one subject's shared stages."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import ceil
from typing import Literal

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.contrast import block_p, block_positions, block_t
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.designs import Design, clock_predictions
from fatigue_lab.evaluation.scoring import fold_metrics
from fatigue_lab.evaluation.splitters import Protocol, Split
from fatigue_lab.evaluation.statistics import chance_bound
from fatigue_lab.models.classifiers import fit_decision
from fatigue_lab.models.lda import FisherLDA
from fatigue_lab.models.recentring import Recentring
from fatigue_lab.models.recipe import Recipe
from fatigue_lab.models.stages import Stages

Verdict = Literal["supported", "not_supported", "confounded"]
ALPHA = 0.05
# Both are stricter than ALPHA, so that drift passes less often than that: the level of the t-test,
# whose folds share training data, and the share of labellings that count as the best.
_BLOCK_ALPHA, _BEST_SHARE = 0.02, 0.03
_ENOUGH_EXCEEDED = 8
_CALIBRATION_SHARE = 0.2
_SHORT_PERIOD = "a period is too short to calibrate, train and test in"


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reason: str
    block: float | None = None
    permutation_p: float | None = None
    block_p: float | None = None


@dataclass(frozen=True)
class Auditor:
    """All scores are balanced accuracies. `purged` is the protocol where blocks don't apply."""

    stages: Stages
    recipe: Recipe
    design: Design
    purged: Protocol
    window_s: float

    def score(
        self, splits: list[Split], stages: Stages | None = None, recipe: Recipe | None = None
    ) -> float:
        found = cross_validate(stages or self.stages, [recipe or self.recipe] * len(splits), splits)
        return float(found.metrics[:, 1].mean())

    def block_splits(self, codes: np.ndarray) -> list[Split]:
        splits = self.design.splits(codes, self.window_s + self.purged.gap_s)
        if any(
            np.bincount(codes[train], minlength=codes.max() + 1).min() < 2 for train, _ in splits
        ):
            raise InputError("Its blocks are too short to be held out.")
        return splits

    def judge(self, permutations: int) -> Judgement:
        design = self.design
        if design.confounded:
            return Judgement("confounded", design.confounded)
        try:
            splits = self.block_splits(design.codes)
        except ValueError:
            return Judgement("confounded", "its blocks are too few or short to be held out")
        block, observed = self.score(splits), self._evidence(self.stages)
        rank, tried = self._rank_among_labellings(observed, permutations)
        p = None if design.trials else block_p(observed, design.block_labels(design.codes))
        judged = partial(Judgement, block=block, permutation_p=rank / tried, block_p=p)
        if block <= chance_bound(np.bincount(design.codes)):
            return judged("not_supported", "held-out blocks are at chance")
        # A few blocks have too few labellings for a rank to reach ALPHA; the t-test makes up.
        stands_out = rank <= ceil(_BEST_SHARE * tried) and (p is not None or rank / tried <= ALPHA)
        steady = p is None or p <= _BLOCK_ALPHA
        if stands_out and steady:
            return judged(
                "supported", "held-out blocks are told apart beyond what drift would give"
            )
        if not design.trials and design.fewest_blocks < 3:
            return judged("confounded", "two blocks of a class can agree this well by drift")
        if not steady:
            return judged("not_supported", "blocks of one class differ too much among themselves")
        return judged("not_supported", "other labellings of the blocks do as well")

    def _evidence(self, stages: Stages) -> float:
        """Return the t of held-out blocks or, where each block holds every class, their score."""
        codes, blocks = stages.codes, self.design.blocks
        splits = self.block_splits(codes)
        if self.design.trials:
            return self.score(splits, stages)
        positions = np.empty((blocks.max() + 1, codes.max() + 1))
        for train, test in splits:
            held = np.unique(blocks[test])
            positions[held] = block_positions(stages.fit(self.recipe, train), codes, blocks)[held]
        return block_t(positions, self.design.block_labels(codes))

    def _rank_among_labellings(self, observed: float, most: int) -> tuple[int, int]:
        """Refit on other labellings; return the true one's rank, and how many were ranked.

        It stops early once many do as well (Besag and Clifford 1991).
        """
        everything, rank, tried = np.arange(len(self.design.codes)), 1, 1
        for codes in self.design.relabellings(np.random.default_rng(self.purged.seed), most):
            with suppress(InputError):
                evidence = self._evidence(self.stages.part(everything, codes))
                rank, tried = rank + (evidence >= observed - 1e-12), tried + 1
            if rank > _ENOUGH_EXCEEDED:
                break
        return rank, tried

    def two_groups(
        self, first: np.ndarray, second: np.ndarray, protocol: Protocol
    ) -> tuple[float, float]:
        """Score the chain, and then the clock, on telling two groups of epochs apart."""
        epochs = np.sort(np.r_[first, second])
        codes, times = np.isin(epochs, second).astype(int), self.design.times[epochs]
        splits = protocol.split(codes, times, self.window_s)
        return self.score(splits, self.stages.part(epochs, codes)), clock_score(
            codes, times, splits
        )

    def electrode_stability(self, splits: list[Split]) -> float | None:
        """Return the folds' mean overlap, from 0 for random choices to 1 for the same ones."""
        share = self.recipe.channels / len(self.stages.layout.ch_names)
        if share == 1 or len(splits) < 2:
            return None
        chosen = [self.stages.fit(self.recipe, train).electrodes for train, _ in splits]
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
        return [test for _, test in self.block_splits(design.codes)]

    def decay(self) -> np.ndarray:
        """Return scores of shape (plain or recentred, training period, test period).

        Each period's first fifth is its calibration, and is scored in neither matrix. The
        diagonal is cross-validated within the period.
        """
        design, codes, periods = self.design, self.design.codes, self.periods()
        epochs, sessions = (
            np.concatenate(periods),
            np.repeat(range(len(periods)), [len(p) for p in periods]),
        )
        # A clock on which each period lasts 1 makes the calibration a share of its epochs.
        shares = np.concatenate([np.arange(len(each)) / len(each) for each in periods])
        stages = self.stages.part(epochs, codes[epochs], (sessions, shares))
        recentring = Recentring("calibration", _CALIBRATION_SHARE)
        scored = ~recentring.calibrates(sessions, shares)
        own = [np.flatnonzero(scored & (sessions == index)) for index in range(len(periods))]
        plain = replace(
            self.recipe,
            cleaning=None,
            reference="average",
            power=None,
            csp_pairs=self.recipe.csp_pairs or min(3, self.recipe.channels // 2),
        )
        table = np.empty((2, len(own), len(own)))
        for layer, each in enumerate((Recentring(), recentring)):
            recipe = replace(
                plain, bands=tuple(replace(band, recentring=each) for band in plain.bands)
            )
            for row, train in enumerate(own):
                try:
                    inner = replace(self.purged, folds=4).split(
                        stages.codes[train], design.times[epochs[train]], self.window_s
                    )
                except InputError:
                    raise InputError(_SHORT_PERIOD) from None
                within = [(train[a], train[b]) for a, b in inner]
                table[layer, row] = [
                    self.score(within if test is train else [(train, test)], stages, recipe)
                    for test in own
                ]
        return table


def clock_score(codes: np.ndarray, times: np.ndarray, splits: list[Split]) -> float:
    guesses = (np.eye(codes.max() + 1)[clock_predictions(codes, times, split)] for split in splits)
    return float(
        np.mean(
            [
                fold_metrics(codes[test], each)[1]
                for (_, test), each in zip(splits, guesses, strict=True)
            ]
        )
    )


def feature_score(features: np.ndarray, codes: np.ndarray, splits: list[Split]) -> float:
    """Score LDA on ready-made features."""
    fitted = (fit_decision(FisherLDA(), features[train], codes[train]) for train, _ in splits)
    return float(
        np.mean(
            [
                fold_metrics(codes[test], each.scores(features[test]))[1]
                for (_, test), each in zip(splits, fitted, strict=True)
            ]
        )
    )

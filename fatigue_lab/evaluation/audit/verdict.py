"""The tests that tell a state from drift, for any method."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import ceil
from typing import Any, Literal

import numpy as np
from scipy import stats
from sklearn.linear_model import RidgeClassifier

from fatigue_lab.decoders.lda import FisherLDA
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.chance import ALPHA
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.leak_free import Design, clock_predictions
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import balanced_accuracy
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.evaluation.statistics import chance_bound
from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.classifier import fit_line
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.references import referencing

_READ_OUT = (
    "Block p comes from a linear read-out of the classifier's features, since its own scores can "
    "level off. The other figures are its own."
)
_LEVELS_OFF = (
    "Block p: the classifier's scores level off, and it shows no features to read out. The verdict "
    "rests on permutation p alone, which needs eight blocks."
)
Verdict = Literal["supported", "not_supported", "confounded"]
# Both are stricter than ALPHA, so that drift passes less often than that: the level of the t-test,
# whose folds share training data, and the share of labellings that count as the best.
_BLOCK_ALPHA, _BEST_SHARE = 0.02, 0.03
_ENOUGH_EXCEEDED = 8
_CALIBRATION_SHARE = 0.2
_SHORT_PERIOD = "a period is too short to calibrate, train and test in"


def read_out(
    fitted: FittedMethod, epochs: EpochSet, train: np.ndarray
) -> tuple[np.ndarray | None, str]:
    """Return every epoch's score for each class on a scale without bounds, and a note on it.

    Forests, neighbours and kernels level off, which would make unlike blocks look alike.
    """
    if fitted.linear:
        return fitted.predict(epochs).scores, ""
    features = fitted.features(epochs)
    if np.ndim(features) == 2:
        features = np.asarray(features, dtype=float)
        ridge = RidgeClassifier(alpha=features.shape[1])
        line = fit_line(ridge, features[train], epochs.y[train])
        return line.predict(features).scores, _READ_OUT
    scores = fitted.predict(epochs).scores
    return (None, _LEVELS_OFF) if _levels_off(scores) else (scores, "")


def _levels_off(scores: np.ndarray) -> bool:
    centred = scores - scores.mean(axis=1, keepdims=True)
    return any(len(np.unique(each)) < 0.9 * len(each) for each in centred.T)


def block_positions(
    scores: np.ndarray, y: np.ndarray, blocks: np.ndarray, train: np.ndarray
) -> np.ndarray:
    """Return how far each block lies towards each class, shape (n_blocks, n_classes).

    The origin is the middle of the training classes, and the unit the spread within blocks, so
    that positions from different folds can be compared.
    """
    scores = scores - scores.mean(axis=1, keepdims=True)
    means = _means_by(blocks, scores)
    spread = np.maximum((scores - means[blocks]).std(axis=0), 1e-12)
    return (means - _means_by(y[train], scores[train]).mean(axis=0)) / spread


def block_t(positions: np.ndarray, labels: np.ndarray) -> float:
    """Return Student's t of each class's blocks against the others', averaged over classes."""
    counts = np.bincount(labels)
    n_classes, means = len(counts), _means_by(labels, positions)
    contrasts = (n_classes * np.eye(n_classes) - 1) / (n_classes - 1)
    variance = np.sum((positions - means[labels]) ** 2, axis=0) / (len(labels) - n_classes)
    errors = np.sqrt(variance * (contrasts**2 @ (1 / counts)))
    return float(np.mean(np.sum(contrasts * means, axis=0) / np.maximum(errors, 1e-12)))


def block_p(t: float, labels: np.ndarray) -> float:
    """Return the one-sided p-value of `block_t`."""
    return float(stats.t.sf(t, len(labels) - labels.max() - 1))


def _means_by(groups: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.array([rows[groups == each].mean(axis=0) for each in range(groups.max() + 1)])


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reason: str
    block: float | None = None
    permutation_p: float | None = None
    block_p: float | None = None
    note: str = ""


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

    def judge(self, permutations: int) -> Judgement:
        design = self.design
        if design.confounded:
            return Judgement("confounded", design.confounded)
        try:
            splits = self.block_splits(design.y)
        except ValueError:
            return Judgement("confounded", "its blocks are too few or short to be held out")
        block, observed, note = self.score(splits), None, ""
        if not design.trials:
            observed, note = self._block_t(self.data)
        p = None if observed is None else block_p(observed, design.block_labels(design.y))
        if observed is None:
            rank, tried = self._rank_among_labellings(self._block_score, block, permutations)
        else:
            rank, tried = self._rank_among_labellings(self._t_at_most, observed, permutations)
        judged = partial(Judgement, block=block, permutation_p=rank / tried, block_p=p, note=note)
        if block <= chance_bound(np.bincount(design.y)):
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
        if not design.trials and p is None and tried < 1 / ALPHA:
            return judged("confounded", "without block p, its blocks have too few labellings")
        if not steady:
            return judged("not_supported", "blocks of one class differ too much among themselves")
        return judged("not_supported", "other labellings of the blocks do as well")

    def _block_score(self, data: EpochSet) -> float:
        return self.score(self.block_splits(data.y), data)

    def _block_t(self, data: EpochSet) -> tuple[float | None, str]:
        """Return the t of held-out blocks, if the scores allow one, and a note on its source."""
        y, blocks, note = data.y, self.design.blocks, ""
        positions = np.empty((blocks.max() + 1, y.max() + 1))
        for train, test in self.block_splits(y):
            scores, note = read_out(self.method.fit(data[train]), data, train)
            if scores is None:
                return None, note
            held = np.unique(blocks[test])
            positions[held] = block_positions(scores, y, blocks, train)[held]
        return block_t(positions, self.design.block_labels(y)), note

    def _t_at_most(self, data: EpochSet) -> float:
        """A labelling whose t is unknown counts against the true one."""
        t = self._block_t(data)[0]
        return np.inf if t is None else t

    def _rank_among_labellings(
        self, evidence_of: Callable[[EpochSet], float], observed: float, most: int
    ) -> tuple[int, int]:
        """Refit on other labellings; return the true one's rank, and how many were ranked.

        It stops early once many do as well (Besag and Clifford 1991).
        """
        rank = tried = 1
        for y in self.design.relabellings(np.random.default_rng(self.purged.seed), most):
            with suppress(InputError):
                evidence = evidence_of(self.data.relabelled(y))
                rank, tried = rank + (evidence >= observed - 1e-12), tried + 1
            if rank > _ENOUGH_EXCEEDED:
                break
        return rank, tried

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

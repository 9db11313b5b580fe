"""One subject's evidence, from models that were held out from whole stretches of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fatigue_lab.dsp.welch import band_levels
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.crossval import Folds
from fatigue_lab.evaluation.evidence.between import Periods
from fatigue_lab.evaluation.evidence.probes import Probe, artefact_levels, probe, ridge_outputs
from fatigue_lab.evaluation.evidence.stretches import ORDER_UNKNOWN, Stretches, means_by
from fatigue_lab.evaluation.evidence.within import Trace
from fatigue_lab.evaluation.leak_free import TOO_SHORT, BlockFolds, LeakFree, block_folds
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.results import Evidence
from fatigue_lab.evaluation.scoring import primary_metric
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.bands import Recentring
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.sharing import for_every_window, shared
from fatigue_lab.stages.centring import Centre
from fatigue_lab.stages.chain import Chain
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.physiology import Physiology
from fatigue_lab.stages.signals import channels_of

_CLASSIC_EDGES, _WHOLE = (4, 8, 13, 30), (1.0, 40.0)
_SPAN_S = 20.0


@dataclass(frozen=True)
class HeldOut:
    """A run's own predictions of the epochs, if its protocol held out more than blocks.

    `folds` number the models that gave them. A `linear` model's scores have no bounds.
    """

    prediction: Prediction
    folds: np.ndarray
    linear: bool


@dataclass(frozen=True)
class Inquiry:
    """A method on one subject's `epochs`, which are `ordered` unless their order is a guess."""

    method: Method
    epochs: EpochSet
    protocol: Protocol
    ordered: bool = True
    held_out: HeldOut | None = None

    def gather(self, *, in_full: bool) -> tuple[LeakFree, Evidence]:
        """Unless `in_full`, nothing is fitted, and only predictions at hand are used."""
        key = ("block folds", self.epochs.key, self.protocol, self.ordered)
        folds = shared(
            self.epochs.values, key, lambda: block_folds(self.epochs, self.protocol, self.ordered)
        )
        leak_free, trace = LeakFree(why_not=folds.why_not), None
        if self.held_out:
            labels = self.held_out.prediction.labels
            leak_free = folds.score([labels[test] for _, test in folds.splits])
            trace = self._own_trace(folds, self.held_out) if folds.testable else None
        elif in_full and folds.splits:
            try:
                leak_free, trace = self._refitted(folds)
            except InputError:
                # A method that tunes itself, say, needs more than these folds leave.
                leak_free = LeakFree(why_not=TOO_SHORT)
        between = not folds.testable and folds.why_not != ORDER_UNKNOWN
        periods = self._periods() if between else None
        probes, notes = self._probes(folds, between) if in_full else ({}, [])
        return leak_free, Evidence(trace, periods, probes, in_full, tuple(notes))

    def _refitted(self, folds: BlockFolds) -> tuple[LeakFree, Trace]:
        epochs, labels, bounded = self.epochs, [], False
        targets = folds.stretches.targets[folds.runs]
        totals, neighbours = np.zeros(targets.shape), np.zeros(len(epochs))
        counts, models = np.zeros(len(epochs)), np.zeros(len(epochs), dtype=int)
        for number, (train, test) in enumerate(folds.splits):
            fitted = self.method.fit(epochs[train])
            labels.append(fitted.predict(epochs[test]).labels)
            scores, levels_off = _read_out(fitted, epochs, targets, train)
            bounded |= levels_off
            # No label sets the origin or the unit, so that the folds' scores can be compared.
            scores = scores - scores.mean(axis=0)
            totals[test] += scores[test] / (scores.std() or 1)
            neighbours[test] = np.interp(epochs.times[test], epochs.times[train], targets[train, 0])
            counts[test] += 1
            models[test] += 2**number
        scores = totals / np.maximum(counts, 1)[:, None]
        trace = _trace(folds.stretches, folds.runs, scores, models, neighbours, bounded)
        return folds.score(labels), trace

    def _own_trace(self, folds: BlockFolds, held_out: HeldOut) -> Trace:
        bounded = not (held_out.linear or self.protocol.continuous or self._pooled)
        nothing = np.zeros(len(self.epochs))
        scores = self._own_scores(held_out)
        return _trace(folds.stretches, folds.runs, scores, held_out.folds + 1, nothing, bounded)

    @property
    def _pooled(self) -> bool:
        return self.protocol.kind == "subject"

    @staticmethod
    def _own_scores(held_out: HeldOut) -> np.ndarray:
        prediction = held_out.prediction
        return prediction.scores if held_out.linear else prediction.probabilities

    def _periods(self) -> Periods | None:
        """Between people, a model of the others is tested itself, and any other by its input."""
        epochs, method, continuous = self.epochs, self.method, self.protocol.continuous
        if self.held_out and self._pooled:
            scores = self._own_scores(self.held_out)
            return Periods.of(epochs, continuous, ("score",), lambda: scores[:, None])
        if not method.chains:
            features = _plain_features(epochs, method)
            names = tuple(map(str, range(features.shape[1])))
            return Periods.of_features(epochs, continuous, names, features)
        cuts, average = _cuts(method.chain), method.chain.averages

        def of_bands() -> Periods | None:
            names = epochs.layout.eeg
            return Periods.of(epochs, continuous, names, lambda: _levels(epochs, cuts, average))

        return shared(epochs.values, ("periods", epochs.key, cuts, average, continuous), of_bands)

    def _probes(self, folds: BlockFolds, between: bool) -> tuple[dict[str, Probe], list[str]]:
        epochs, continuous = self.epochs, self.protocol.continuous
        artefacts, notes = artefact_levels(epochs)
        targets = folds.stretches.targets[folds.runs]
        splits = folds.splits or self._contiguous()

        def score(labels: list[np.ndarray]) -> float | None:
            if folds.splits:
                return folds.score(labels).score
            return _score(epochs, splits, labels, continuous)

        probes = {}
        for code, levels in artefacts.items():
            periods = None
            if between:
                periods = Periods.of_features(epochs, continuous, levels.ch_names, levels.own)
            probes[code] = probe(levels, targets, splits, score, periods)
        return probes, notes

    def _contiguous(self) -> list[Split]:
        try:
            return Protocol("purged", 3, continuous=self.protocol.continuous).of_epochs(self.epochs)
        except InputError:  # There is one class, or next to nothing of one.
            return []


def _read_out(
    fitted: FittedMethod, epochs: EpochSet, targets: np.ndarray, train: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return every epoch's scores on a scale without bounds, and whether there is none such.

    Forests, neighbours and kernels level off, which would make unlike stretches look alike. A
    linear read-out of their features then stands in.
    """
    if fitted.linear or targets.shape[1] == 1:
        return _contrasts(fitted.predict(epochs).scores), False
    features = fitted.features(epochs)
    if np.ndim(features) == 2:
        return _contrasts(ridge_outputs(np.asarray(features, dtype=float), targets, train)), False
    prediction = fitted.predict(epochs)
    scores = _contrasts(prediction.scores)
    if all(len(np.unique(column)) >= 0.9 * len(column) for column in scores.T):
        return scores, False
    return prediction.probabilities, True


def _contrasts(scores: np.ndarray) -> np.ndarray:
    """Classes' scores are defined up to a constant for each epoch."""
    return scores - scores.mean(axis=1, keepdims=True) if scores.shape[1] > 1 else scores


def _trace(
    stretches: Stretches,
    runs: np.ndarray,
    scores: np.ndarray,
    models: np.ndarray,
    neighbours: np.ndarray,
    bounded: bool,
) -> Trace:
    """Average over each stretch. Epochs whose entry in `models` is 0 were in no fold."""
    tested = models > 0
    places, firsts = np.unique(runs[tested], return_index=True)
    means = means_by(runs[tested], scores[tested])
    return Trace(
        stretches[places],
        ((means - means.mean(axis=0)) / (means.std() or 1)).round(6),
        np.unique(models[tested][firsts], return_inverse=True)[1],
        means_by(runs[tested], neighbours[tested]).round(6),
        bounded,
    )


def _score(
    epochs: EpochSet, splits: Sequence[Split], labels: list[np.ndarray], continuous: bool
) -> float:
    truths = [epochs[test].targets(continuous) for _, test in splits]
    columns = [
        values[:, None] if continuous else np.eye(len(epochs.classes))[values] for values in labels
    ]
    folds = Folds(truths, list(map(Prediction.of_scores, columns)), [], continuous, {})
    return folds.overall[primary_metric(continuous)]


def _cuts(chain: Chain) -> tuple[tuple[float, float], ...]:
    """Return the method's own bands, cut at the edges of the classic ones."""
    cuts: list[tuple[float, float]] = []
    for band in chain.bands:
        low, high = (band.low, band.high) if band.filters else _WHOLE
        cuts += pairwise([low, *(at for at in _CLASSIC_EDGES if low + 1 < at < high - 1), high])
    return tuple(cuts)


def _levels(epochs: EpochSet, cuts: Sequence[tuple[float, float]], average: bool) -> np.ndarray:
    """Return the log power in each cut, and last in 1-40 Hz."""

    def of_band(edges: tuple[float, float]) -> np.ndarray:
        def measure(part: EpochSet) -> np.ndarray:
            return band_levels(part.eeg, part.layout.sfreq, edges, average)

        return for_every_window(epochs, ("band level", edges, average), measure)[epochs.rows]

    return np.concatenate([of_band(edges) for edges in (*cuts, _WHOLE)], axis=2)


def _plain_features(epochs: EpochSet, method: Method) -> np.ndarray:
    """Return a table's columns, or the built-in features of the signals. No label shapes them."""
    if epochs.layout.tabular:
        return epochs.X
    parts = []
    for signal in method.signals:
        plain = Method((Physiology(signal, _SPAN_S), Centre(signal, Recentring())))
        parts.append(plain.fit(epochs.picking(channels_of(signal, epochs.layout))).training.X)
    return np.hstack(parts)

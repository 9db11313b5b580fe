"""`explain`'s unit of work: one subject's losses, signed maps and patterns."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fatigue_lab.cache import Cache
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.welch import band_levels
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.explain.parts import BANDS, Part, parts_of, site_and_band
from fatigue_lab.evaluation.loop import Task, fitting
from fatigue_lab.evaluation.scoring import primary_metric
from fatigue_lab.evaluation.subject_setup import Setup
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.stages.method import Method

_MOST_FOLDS = 5
_DECIBELS = 10 / np.log(10)

# A contrast between classes, a band, and an electrode. A feature that names neither has no band.
Place = tuple[str, str, str]


@dataclass(frozen=True)
class ExplainWork:
    plan: Plan
    task: Task
    cache: Cache
    pool: tuple[Plan, ...] = ()


@dataclass(frozen=True)
class Explained:
    """`drops` are by a part's kind and name. `failures` say why a part has none."""

    subject: str
    score: float
    drops: dict[tuple[str, str], float]
    failures: dict[str, str]
    effects: dict[Place, float]
    patterns: dict[Place, float]


def explain_subject(work: ExplainWork) -> tuple[str, Explained | str]:
    """Return the subject, with the explanation or else the reason why there is none."""
    protocol = work.task.protocol
    if protocol.kind in ("shuffled", "purged"):
        protocol = replace(protocol, folds=min(protocol.folds, _MOST_FOLDS), repeats=1)
    task = replace(work.task, protocol=protocol)
    try:
        with fitting(work.cache, pooled=bool(work.pool)), warnings.catch_warnings(action="ignore"):
            setup = Setup.of(task.method, task.protocol, Subject(work.plan), work.pool)
            return work.plan.subject, _explain(task, setup)
    except ValueError as error:
        return work.plan.subject, str(error)


def _explain(task: Task, setup: Setup) -> Explained:
    protocol = task.protocol

    def score(method: Method, epochs: EpochSet) -> float:
        folds = cross_validate(method, epochs, setup.splits, protocol)
        return folds.overall[primary_metric(protocol.continuous)]

    whole, failures = score(setup.method, setup.epochs), {}
    drops: dict[tuple[str, str], float] = {}
    for part in parts_of(setup.method, setup.epochs.layout):
        try:
            drops[part.kind, part.name] = whole - score(*_without(part, task.method, setup))
        except ValueError as error:
            failures[part.name] = error.cause if isinstance(error, InputError) else cause_of(error)
    tested = np.unique(setup.tests)
    own = setup.own(tested)
    places, levels = _levels(own, setup.method)
    effects = _effects(own, places, levels, protocol.continuous)
    fitted, patterns = setup.method.fit(setup.final), {}
    if fitted.linear:
        outputs = fitted.predict(setup.epochs[tested]).scores
        patterns = _patterns(outputs, fitted.classes, places, levels)
    return Explained(setup.subject.plan.subject, whole, drops, failures, effects, patterns)


def _without(part: Part, unadapted: Method, setup: Setup) -> tuple[Method, EpochSet]:
    """Where the method asks for every electrode by their count, it takes those that are left."""
    method, epochs = part.removed(unadapted, setup.epochs)
    with suppress(InputError):
        return method.adapted(epochs.layout), epochs
    return method.altered(channels="all").adapted(epochs.layout), epochs


def _levels(epochs: EpochSet, method: Method) -> tuple[list[tuple[str, str]], np.ndarray]:
    """Return bands and electrodes with their power in dB, or features in their own SDs."""
    layout = epochs.layout
    if layout.tabular:
        places = [(site_and_band(name) or (name, ""))[::-1] for name in layout.ch_names]
        if len(set(places)) < len(places):  # Several features share a band and an electrode.
            places = [("", name) for name in layout.ch_names]
        spread = epochs.X.std(axis=0)
        return places, epochs.X / np.where(spread > 0, spread, 1)
    if not method.chains:
        return [], np.empty((len(epochs), 0))
    edges = [low for low, _ in BANDS.values()] + [BANDS["gamma"][1]]
    levels = band_levels(epochs.eeg, layout.sfreq, edges, method.chain.averages)
    places = [(band, name) for name in layout.eeg for band in list(BANDS)[: levels.shape[2]]]
    return places, _DECIBELS * levels.reshape(len(epochs), -1)


def _effects(
    epochs: EpochSet, places: list[tuple[str, str]], levels: np.ndarray, continuous: bool
) -> dict[Place, float]:
    """Return each class's difference from the first, or the correlation with the target."""
    if continuous:
        spread = np.maximum(levels.std(axis=0), 1e-12)
        contrasts = {"correlation": _covariance(levels, epochs.targets(True)) / spread}
    else:
        means = {
            name: levels[epochs.labels == name].mean(axis=0) for name in sorted({*epochs.labels})
        }
        first, *others = means
        contrasts = {f"{name} - {first}": means[name] - means[first] for name in others}
    return _by_place(contrasts, places)


def _patterns(
    outputs: np.ndarray, classes: tuple[str, ...], places: list[tuple[str, str]], levels: np.ndarray
) -> dict[Place, float]:
    """A linear model's pattern is its input's covariance with its output (Haufe et al. 2014)."""
    if len(classes) == 1:
        return _by_place({"value": _covariance(levels, outputs[:, 0])}, places)
    contrasts = {
        f"{name} - {classes[0]}": _covariance(levels, outputs[:, index] - outputs[:, 0])
        for index, name in enumerate(classes[1:], start=1)
    }
    return _by_place(contrasts, places)


def _covariance(levels: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Return how far each level moves with one SD of the series."""
    standardised = (series - series.mean()) / (series.std() or 1)
    return standardised @ levels / len(series)


def _by_place(
    contrasts: dict[str, np.ndarray], places: list[tuple[str, str]]
) -> dict[Place, float]:
    return {
        (contrast, *place): value
        for contrast, values in contrasts.items()
        for place, value in zip(places, values.tolist(), strict=True)
    }

"""The test of a target that comes and goes within each subject.

Held-out scores and target are both freed of what the clock knows, and then correlated over the
subject's stretches. Subjects with the same schedule and the same leftover count as one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from fatigue_lab.dsp.trends import residual, span_of
from fatigue_lab.evaluation.evidence.stretches import Stretches, indicators
from fatigue_lab.evaluation.statistics import WIDENING, mean_p

# Subjects' schedules are laid over one another at this many points.
_POINTS = 1000
# With this many stretches to spare, each fold's model gets a level of its own.
_FREEDOM_FOR_FOLDS = 12
# From this many subjects on, they must also agree with one another.
_A_GROUP = 6


@dataclass(frozen=True)
class Trace:
    """Each stretch's mean `scores`, shaped like its targets, from models that never saw it.

    `folds` number those models. For a number, `neighbours` are what the training windows beside a
    stretch suggest of it. `bounded` scores level off, and so hide how unlike stretches are.
    """

    stretches: Stretches
    scores: np.ndarray
    folds: np.ndarray
    neighbours: np.ndarray
    bounded: bool = False


class Association(NamedTuple):
    """The one-sided p, and the mean correlation without and with the clock taken out."""

    p: float
    plain: float
    partial: float


class _Fit(NamedTuple):
    """`target` has length 1, and so have the scores, of which `error` is the unexplained part."""

    plain: float
    partial: float
    target: np.ndarray
    error: np.ndarray
    freedom: float
    trace: Trace


def beyond_the_clock(traces: Sequence[Trace]) -> Association | None:
    """Return None if no subject has enough stretches for a test."""
    fits = [fit for fit in map(_fit, traces) if fit]
    if not fits:
        return None
    partials = np.array([fit.partial for fit in fits])
    freedom = np.array([fit.freedom for fit in fits])
    scales = np.sqrt(freedom * [fit.trace.stretches.dimensions for fit in fits])
    variances = np.array([np.sum(fit.error**2) for fit in fits]) / scales**2

    schedules = _overlaps(fits, [fit.target for fit in fits])
    leftovers = _overlaps(
        fits, [fit.error / scale for fit, scale in zip(fits, scales, strict=True)]
    )
    shared = max(np.sum(schedules * leftovers), 0.0)
    n_schedules = len(fits) ** 2 / (len(fits) + np.sum(schedules**2))
    variance = max(variances.sum() + shared, 1e-24)
    # Satterthwaite's degrees of freedom, for a sum of personal and shared variance.
    doubt = np.sum(variances**2 / freedom) + shared**2 / (freedom.mean() * n_schedules)
    degrees = min(variance**2 / max(doubt, 1e-60), freedom.sum())
    p = float(stats.t.sf(partials.sum() / (WIDENING * variance**0.5), degrees))

    if len(fits) >= _A_GROUP:
        p = max(p, mean_p(partials))
    if any(fit.trace.bounded for fit in fits):  # Such scores give little more than a side each.
        p = max(p, 0.5 ** (sum(len(fit.target) for fit in fits) - 1))
    return Association(p, float(np.mean([fit.plain for fit in fits])), float(partials.mean()))


def _fit(trace: Trace) -> _Fit | None:
    stretches, targets, scores = trace.stretches, trace.stretches.targets, trace.scores
    if not stretches.continuous:
        scores = scores - scores.mean(axis=1, keepdims=True)
    clock = _clock(trace)
    target, free = _unit(residual(targets, clock)), _unit(residual(scores, clock))
    if stretches.freedom(clock) < 1 or not target.any():
        return None
    error = residual(free, span_of([target])) if free.any() else target
    centred, plain = scores - scores.mean(axis=0), targets - targets.mean(axis=0)
    freedom = stretches.freedom(clock)
    if freedom == 1 and free.any():
        # Folds that mirror each other shrink that one error, so the trend must count as error too.
        slopes = np.linalg.lstsq(residual(targets, clock), residual(scores, clock), rcond=1e-9)[0]
        error = (centred - plain @ slopes) / np.linalg.norm(residual(scores, clock))
        freedom = len(stretches) - 1 - stretches.dimensions
    correlations = np.sum(_unit(plain) * _unit(centred)), np.sum(target * free)
    worth = max(freedom / _inflation(target, error), 1.0)
    return _Fit(float(correlations[0]), float(correlations[1]), target, error, worth, trace)


def _clock(trace: Trace) -> np.ndarray:
    stretches = trace.stretches
    clock = stretches.clock()
    # A signal that wanders lets a model carry the neighbours' values into a held-out stretch.
    if stretches.continuous and residual(trace.neighbours, clock) @ stretches.targets[:, 0] > 1e-9:
        clock = stretches.clock(trace.neighbours)
    wider = span_of([clock, indicators(trace.folds)])
    return wider if stretches.freedom(wider) >= _FREEDOM_FOR_FOLDS else clock


def _unit(series: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(series)
    return series / length if length > 1e-9 else 0 * series


def _inflation(target: np.ndarray, error: np.ndarray) -> float:
    """Return Bartlett's factor: how many stretches of two slow series are worth one."""
    error = _unit(error)
    products = (
        np.sum(target[lag:] * target[:-lag]) * np.sum(error[lag:] * error[:-lag])
        for lag in range(1, len(target) // 4 + 1)
    )
    return max(1 + 2 * float(sum(products)), 1.0)


def _overlaps(fits: Sequence[_Fit], series: Sequence[np.ndarray]) -> np.ndarray:
    """Return the products of different subjects' series, laid over one another by time."""
    laid = np.zeros((len(fits), _POINTS, max(values.shape[1] for values in series)))
    points = (np.arange(_POINTS) + 0.5) / _POINTS
    for row, fit, values in zip(laid, fits, series, strict=True):
        starts, stops = fit.trace.stretches.bounds.T
        places = np.searchsorted(starts, points, "right") - 1
        inside = (places >= 0) & (points < stops[places])
        places = places[inside]
        row[inside, : values.shape[1]] = values[places] / np.sqrt(np.bincount(places))[places, None]
    flat = laid.reshape(len(fits), -1)
    products = flat @ flat.T
    np.fill_diagonal(products, 0)
    return products

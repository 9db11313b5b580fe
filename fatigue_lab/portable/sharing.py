"""How a stage asks for work to be done only once.

While folds are scored, the active `Cache` keeps the results. A stored model just computes them.
"""

from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from fatigue_lab.portable.epochs import EpochSet, Values, subject_runs

Result = TypeVar("Result")
# Takes a key, the function that computes its value, and whether the value may go to disk.
ACTIVE_CACHE: ContextVar[Callable[[Hashable, Callable[[], Any], bool], Any] | None]
ACTIVE_CACHE = ContextVar("active_cache", default=None)


def cached(key: Hashable, compute: Callable[[], Result], *, disk: bool = False) -> Result:
    """Return what `compute` does, which must depend on nothing but the `key`.

    With `disk` it must be an array, and is kept for later commands too.
    """
    cache = ACTIVE_CACHE.get()
    return cache(key, compute, disk) if cache else compute()


def shared(
    values: Values, key: Hashable, compute: Callable[[], Result], *, disk: bool = False
) -> Result:
    """Cache what is computed from `values`. Only work on recorded ones goes to disk."""
    if values.key is None:
        return compute()
    return cached((values.key, key), compute, disk=disk and values.recorded)


def for_every_window(
    epochs: EpochSet,
    key: Hashable,
    function: Callable[[EpochSet], np.ndarray],
    *,
    disk: bool = True,
) -> np.ndarray:
    """Apply a function that takes each window alone, and no label, to the whole table."""
    return shared(epochs.values, key, lambda: by_subject(epochs.whole, function), disk=disk)


def by_subject(epochs: EpochSet, function: Callable[[EpochSet], np.ndarray]) -> np.ndarray:
    """Give a function one subject at a time, so that a pool's signals are never all in memory."""
    if not epochs.metadata.pooled:
        return function(epochs)
    runs = subject_runs(epochs.subjects)
    return stacked(len(epochs), (function(epochs[places]) for places in runs))


def stacked(count: int, parts: Iterator[np.ndarray]) -> np.ndarray:
    """Join arrays of `count` rows in all, without holding them all twice."""
    first = next(parts)
    if len(first) == count:
        return first
    whole, filled = np.empty((count, *first.shape[1:]), first.dtype), 0
    for part in chain([first], parts):
        whole[filled : filled + len(part)] = part
        filled += len(part)
    return whole

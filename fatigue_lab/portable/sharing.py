"""How a stage asks for work to be done only once.

While folds are scored, the active `Cache` keeps the results. A stored model just computes them.
"""

from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from itertools import chain
from typing import Any, Literal, TypeVar

import numpy as np

from fatigue_lab.portable.epochs import EpochSet, Values, subject_runs

Result = TypeVar("Result")
# Whether an array also goes to disk: for later commands, or only for the rest of this one.
Disk = bool | Literal["this command"]
# Takes a key, the function that computes its value, and whether the value may go to disk.
ACTIVE_CACHE: ContextVar[Callable[[Hashable, Callable[[], Any], Disk], Any] | None]
ACTIVE_CACHE = ContextVar("active_cache", default=None)


def cached(key: Hashable, compute: Callable[[], Result], *, disk: Disk = False) -> Result:
    """Return what `compute` does, which must depend on nothing but the `key`."""
    cache = ACTIVE_CACHE.get()
    return cache(key, compute, disk) if cache else compute()


def shared(
    values: Values, key: Hashable, compute: Callable[[], Result], *, disk: Disk = False
) -> Result:
    """Cache what is computed from `values`. Only work on recorded ones serves later commands."""
    if values.key is None:
        return compute()
    if disk is True and not values.recorded:
        disk = False
    return cached((values.key, key), compute, disk=disk)


def for_every_window(
    epochs: EpochSet,
    key: Hashable,
    function: Callable[[EpochSet], np.ndarray],
    *,
    disk: Disk = True,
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

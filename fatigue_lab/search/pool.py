"""Several subjects' epochs as one set, for training on some people and testing on another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from fatigue_lab.data.plan import Plan
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.models.stages import Stages
from fatigue_lab.search.cache import StageCache
from fatigue_lab.search.subject import Subject

# Up to this many samples, signals stay in memory between bands and aren't read again.
_KEPT_SAMPLES = 10**8
_latest: dict[tuple[object, ...], "Pool"] = {}


class Pool:
    """Has the attributes of a `Subject`, on the channels that work in everyone."""

    def __init__(self, plans: Sequence[Plan], cache: StageCache) -> None:
        self.members: dict[str, Subject] = {}
        self._keeps = (
            sum(len(p.starts) * len(p.layout.ch_names) * p.layout.n_times for p in plans)
            < _KEPT_SAMPLES
        )
        for plan in plans:
            with suppress(InputError):  # That subject's own task gives the reason.
                self.members[plan.subject] = member = Subject(
                    plan, cache.for_data(plan.fingerprint)
                )
                self._used(member)
        if len(self.members) < 2:
            raise InputError(
                "cv=subject needs two usable subjects. Add more, or choose another cv."
            )
        members = self.members.values()
        layouts = [each.stages.layout for each in members]
        self._names = tuple(
            n for n in layouts[0].ch_names if all(n in each.ch_names for each in layouts)
        )
        self.labels = np.concatenate([each.labels for each in members])
        self.times = np.concatenate([each.times for each in members])
        people = np.repeat(list(self.members), [len(each.labels) for each in members])
        sessions = [np.char.add(f"{i} ", each.columns["session"]) for i, each in enumerate(members)]
        self.columns = {"subject": people, "session": np.concatenate(sessions)}
        classes, self.codes = np.unique(self.labels, return_inverse=True)
        self.stages = Stages(
            replace(layouts[0], ch_names=self._names, eog_names=()),
            lambda: next(iter(members)).signals,
            self.codes,
            tuple(classes.tolist()),
            cache.for_data(digest(*(each.plan.fingerprint for each in members))),
            clock=(self.columns["session"], self.times),
            epochwise=self._epochwise,
        )

    def _epochwise(
        self, key: tuple[object, ...], function: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        parts = []
        for member in self.members.values():
            picks = [member.stages.layout.ch_names.index(name) for name in self._names]
            compute = partial(lambda m, p: function(m.signals[:, p]), member, picks)
            parts.append(member.remember((*key, self._names), compute))
            self._used(member)
        return np.concatenate(parts)

    def _used(self, member: Subject) -> None:
        if not self._keeps:
            member.forget_signals()


def open_pool(plans: Sequence[Plan], cache: StageCache) -> Pool:
    """Return the pool, which a process keeps for the next test subject."""
    key = (cache, *((plan.subject, plan.fingerprint) for plan in plans))
    if key not in _latest:
        _latest.clear()
        _latest[key] = Pool(plans, cache)
    return _latest[key]

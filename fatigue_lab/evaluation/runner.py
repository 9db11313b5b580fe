"""Sharing configurations out among workers, subject by subject."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import ceil

from fatigue_lab.cache import Cache
from fatigue_lab.evaluation.loop import Outcome, Task, Work, evaluate
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.parallel.executors import Executor

# Configurations, each with the subjects that it is still to be computed for.
Pending = Sequence[tuple[Configuration, Sequence[str]]]
Runner = Callable[[Pending], Iterator[list[Outcome]]]
# Bounds a unit's results in memory, and what a kill can cost.
_MOST_RESULTS = 400


@dataclass(frozen=True)
class SharedRunner:
    """Gives each worker a subject with all of its configurations, so that they share stages."""

    executor: Executor
    cache: Cache

    def __call__(self, pending: Pending) -> Iterator[list[Outcome]]:
        plans, grouped = {}, dict[Hashable, list[Task]]()
        for configuration, subjects in pending:
            pool = configuration.pool
            for unit in configuration.units(subjects):
                people = tuple((plan.subject, plan.identity) for plan in unit)
                key = people, configuration.data.identity if pool else ""
                plans[key] = unit, pool
                grouped.setdefault(key, []).append(configuration.task)
        pieces = ceil(self.executor.workers / max(len(grouped), 1))
        works = (
            Work(unit, part, self.cache, pool)
            for tasks, (unit, pool) in zip(grouped.values(), plans.values(), strict=True)
            for part in _split(tasks, ceil(len(tasks) / pieces), ceil(_MOST_RESULTS / len(unit)))
        )
        return self.executor.map(evaluate, works)


def _split(tasks: list[Task], size: int, most: int) -> Iterator[tuple[Task, ...]]:
    """Cut tasks into parts of about `size`, between bands where that is possible."""
    part: list[Task] = []
    for task in sorted(tasks, key=lambda task: task.method.signals_key):
        new_band = bool(part) and task.method.signals_key != part[-1].method.signals_key
        if len(part) >= most or (len(part) >= size and new_band):
            yield tuple(part)
            part = []
        part.append(task)
    yield tuple(part)

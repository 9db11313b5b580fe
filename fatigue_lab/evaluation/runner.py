"""Sharing configurations out among workers, subject by subject."""

from collections.abc import Callable, Iterator, Sequence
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
_MOST_TASKS = 400


@dataclass(frozen=True)
class SharedRunner:
    """Gives each worker a subject with all of its configurations, so that they share stages."""

    executor: Executor
    cache: Cache

    def __call__(self, pending: Pending) -> Iterator[list[Outcome]]:
        plans, grouped = {}, dict[tuple[str, str, str], list[Task]]()
        for configuration, subjects in pending:
            pool = configuration.pool
            for subject in subjects:
                plan = configuration.data.plans[subject]
                key = subject, plan.identity, configuration.data.identity if pool else ""
                plans[key] = plan, pool
                grouped.setdefault(key, []).append(configuration.task)
        pieces = ceil(self.executor.workers / max(len(grouped), 1))
        works = (
            Work(plans[key][0], part, self.cache, plans[key][1])
            for key, tasks in grouped.items()
            for part in _split(tasks, min(ceil(len(tasks) / pieces), _MOST_TASKS))
        )
        return self.executor.map(evaluate, works)


def _split(tasks: list[Task], size: int) -> Iterator[tuple[Task, ...]]:
    """Cut tasks into parts of about `size`, between bands where that is possible."""
    part: list[Task] = []
    for task in sorted(tasks, key=lambda task: task.method.signals_key):
        new_band = bool(part) and task.method.signals_key != part[-1].method.signals_key
        if len(part) >= _MOST_TASKS or (len(part) >= size and new_band):
            yield tuple(part)
            part = []
        part.append(task)
    yield tuple(part)

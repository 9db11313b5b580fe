"""Results on demand, tracked or not. Neither kind computes a result twice."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.workflows.ledger import Ledger
from fatigue_lab.workflows.planning import Configuration
from fatigue_lab.workflows.runners import Runner


class Scorer(Protocol):
    def compute(self, configurations: Sequence[Configuration], subjects: Sequence[str]) -> None: ...

    def results(self, configuration: Configuration) -> dict[str, SubjectResult]: ...

    def failure(self, configuration: Configuration) -> str: ...


@dataclass(frozen=True)
class TrackedScorer:
    ledger: Ledger
    runner: Runner
    advance: Callable[[int], None] = lambda _: None

    def compute(self, configurations: Sequence[Configuration], subjects: Sequence[str]) -> None:
        self.ledger.compute(configurations, self.runner, self.advance, subjects)

    def results(self, configuration: Configuration) -> dict[str, SubjectResult]:
        return {result.subject: result for result in self.ledger.evaluated(configuration).results}

    def failure(self, configuration: Configuration) -> str:
        return next(iter(self.ledger.evaluated(configuration).skipped.values()), "")


class UntrackedScorer:
    """For estimates, whose side searches would only clutter the store."""

    def __init__(self, tracked: TrackedScorer) -> None:
        self._tracked = tracked
        self._results = defaultdict[str, dict[str, SubjectResult]](dict)
        self._failed = defaultdict[str, dict[str, str]](dict)

    def compute(self, configurations: Sequence[Configuration], subjects: Sequence[str]) -> None:
        pending = []
        for each in configurations:
            known = self.results(each).keys() | self._failed[each.key].keys()
            pending.append((each, [s for s in subjects if s in each.tasks and s not in known]))
        for outcomes in self._tracked.runner(pending):
            for outcome in outcomes:
                if outcome.result is None:
                    self._failed[outcome.key][outcome.subject] = outcome.error
                else:
                    slim = replace(outcome.result, details=None)
                    self._results[outcome.key][outcome.subject] = slim

    def results(self, configuration: Configuration) -> dict[str, SubjectResult]:
        return self._tracked.results(configuration) | self._results[configuration.key]

    def failure(self, configuration: Configuration) -> str:
        return next(iter(self._failed[configuration.key].values()), "")

"""What a study knows of the thing that it tunes, and cross-validation as such a thing."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

from fatigue_lab.config.overrides import Changes
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.evaluation.results import SubjectResult, subject_scores
from fatigue_lab.evaluation.runner import Runner
from fatigue_lab.search.winner import close_run
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.ledger import Ledger

if TYPE_CHECKING:
    import optuna

RUN_ATTRIBUTE = "mlflow_run_id"


class Point(Protocol):
    """Settings that are ready to be scored. Those with the same `key` score the same."""

    @property
    def key(self) -> str: ...


class Objective(Protocol):
    """Settings in, each subject's scores out. No score is computed twice."""

    def plan(self, varied: Changes, /) -> Point:
        """Raise InputError for settings that can't work."""

    def compute(self, points: Sequence[Any], subjects: Sequence[str]) -> None: ...

    def scores(self, point: Any) -> dict[str, dict[str, float]]:
        """Return what is known so far, by subject and then by objective."""

    def failure(self, point: Any) -> str:
        """Say why a subject has no score, if one has none."""

    def finish(self, point: Any, trials: Sequence["optuna.Trial"], *, pruned: bool) -> None:
        """Track a point's result and link it to its trials, which are told afterwards."""

    def untracked(self) -> Self:
        """Return a twin for side searches, which would only clutter the store."""


@dataclass
class CVObjective:
    plan: Callable[[Changes], Configuration]
    ledger: Ledger
    runner: Runner

    def compute(self, points: Sequence[Configuration], subjects: Sequence[str]) -> None:
        self.ledger.reuse(points, subjects)
        self.ledger.record(self.runner(self.ledger.pending(points, subjects)), lambda _: None)

    def scores(self, point: Configuration) -> dict[str, dict[str, float]]:
        results = self._results(point)
        scores = {
            result.subject: result.alarm | result.metrics | result.sizes for result in results
        }
        if results:
            primary = results[0].primary
            for subject, score in subject_scores(results, primary).items():
                scores[subject][primary] = score
        return scores

    def failure(self, point: Configuration) -> str:
        return next(iter(self.ledger.evaluated(point).skipped.values()), "")

    def finish(
        self, point: Configuration, trials: Sequence["optuna.Trial"], *, pruned: bool
    ) -> None:
        own = {tags.STUDY: trials[0].study.study_name, tags.PRUNED: str(pruned).lower()}
        if run_id := close_run(self.ledger, point, own).run_id:
            self.ledger.writer.add_to_tag(run_id, tags.TRIAL, [str(t.number) for t in trials])
            for trial in trials:
                trial.set_user_attr(RUN_ATTRIBUTE, run_id)

    def untracked(self) -> "CVObjective":
        return _Untracked(self.plan, self.ledger, self.runner)

    def _results(self, point: Configuration) -> list[SubjectResult]:
        return list(self.ledger.evaluated(point).results)


@dataclass
class _Untracked(CVObjective):
    _own: dict[str, list[SubjectResult]] = field(default_factory=lambda: defaultdict(list))
    _failed: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))

    def compute(self, points: Sequence[Configuration], subjects: Sequence[str]) -> None:
        pending = []
        for each in points:
            known = self.scores(each).keys() | self._failed[each.key].keys()
            pending.append((each, [s for s in subjects if s in each.subjects and s not in known]))
        for outcomes in self.runner(pending):
            for outcome in outcomes:
                if outcome.result is None:
                    self._failed[outcome.key][outcome.subject] = outcome.error
                else:
                    self._own[outcome.key].append(replace(outcome.result, details=None))

    def failure(self, point: Configuration) -> str:
        return next(iter(self._failed[point.key].values()), "")

    def finish(
        self, point: Configuration, trials: Sequence["optuna.Trial"], *, pruned: bool
    ) -> None:
        pass

    def _results(self, point: Configuration) -> list[SubjectResult]:
        return super()._results(point) + self._own[point.key]

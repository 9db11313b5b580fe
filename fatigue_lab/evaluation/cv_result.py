"""A configuration's results over subjects: what tables and reports are made from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fatigue_lab.cautions import (
    UNCHECKED,
    Caution,
    ranked,
    subject_cautions,
    subjects_named,
    unlike_classes,
)
from fatigue_lab.config.params import cv_kind
from fatigue_lab.data.epoching.duplicates import sharing_signal
from fatigue_lab.evaluation.evidence.verdict import Judgement, judge
from fatigue_lab.evaluation.results import SubjectResult, subject_scores, weighed
from fatigue_lab.evaluation.scoring import metric_bounds, metric_sign
from fatigue_lab.evaluation.statistics import WIDENING, Summary, summarise
from fatigue_lab.monitor.alarms import too_short_for
from fatigue_lab.wording import subjects_by_text

if TYPE_CHECKING:
    from fatigue_lab.stages.stage import Learned


@dataclass(frozen=True)
class CVResult:
    """`run_ids` go with `results`; `skipped` says why a subject has none.

    `asked` has the words, such as auto, that `params` have as counts. The fields after it serve
    the methods paragraph, and are empty in a run that was read back. A sweep's winner is the best
    of the configurations that were `tried`. `own_cautions` don't follow from the results.
    """

    name: str
    run_id: str
    params: dict[str, str]
    varied: dict[str, Any]
    simulated: bool
    fingerprint: str
    results: tuple[SubjectResult, ...]
    run_ids: tuple[str, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...] = ()
    asked: dict[str, str] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    describe_method: Callable[["Learned"], list[str]] = lambda _: []
    rates: tuple[float, ...] = ()
    n_channels: dict[str, int] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    tried: int = 1
    own_cautions: tuple[Caution, ...] = ()

    @property
    def metric_names(self) -> list[str]:
        return list(self.results[0].metrics)

    @property
    def primary(self) -> str:
        return self.results[0].primary

    def scores(self, metric: str | None = None) -> dict[str, float]:
        return subject_scores(self.results, metric or self.primary)

    def mean(self, metric: str | None = None) -> float:
        return float(np.mean(list(self.scores(metric).values())))

    def summary(self, metric: str | None = None) -> Summary:
        scores = list(self.scores(metric).values())
        return summarise(scores, *metric_bounds(metric or self.primary), self.widening)

    @property
    def pooled(self) -> bool:
        """Whether each subject's model was trained on the others."""
        return cv_kind(self.params) == "subject"

    @property
    def widening(self) -> float:
        return WIDENING if self.pooled else 1.0

    @cached_property
    def judgement(self) -> Judgement:
        return judge(self.results, pooled=self.pooled, tried=self.tried)

    def baseline(self, name: str) -> float | None:
        """Return the mean of a baseline, such as `clock_rmse`. Older runs have none."""
        if not all(name in result.baselines for result in self.results):
            return None
        scores = [result.baselines[name] for result in self.results]
        return float(np.mean(weighed(self.results, scores)))

    @property
    def beside(self) -> dict[str, float]:
        """The means of the figures that go beside each subject's scores."""
        tables = [result.beside for result in self.results]
        shared = [name for name in tables[0] if all(name in table for table in tables)]
        columns = {name: [table[name] for table in tables] for name in shared}
        return {name: float(np.mean(weighed(self.results, c))) for name, c in columns.items()}

    @cached_property
    def cautions(self) -> list[Caution]:
        """The one list that the terminal, the files, MLflow and a model's card all show."""
        checked = all(result.evidence.in_full for result in self.results)
        return ranked(
            [
                *self.own_cautions,
                *([] if checked else [UNCHECKED]),
                *self.judgement.cautions,
                *self._on_the_alarm(),
                *subject_cautions(self._by_subject()),
                *unlike_classes({each.subject: each.classes for each in self.results}),
            ]
        )

    @property
    def alarms(self) -> dict[str, dict[str, float]]:
        """Each subject's measures of the alarm, if the method has one."""
        return {result.subject: result.alarm for result in self.results if result.alarm}

    def _on_the_alarm(self) -> list[Caution]:
        shortest = min(self.alarms.values(), key=lambda own: own["set_on_hours"], default=None)
        if shortest is None:
            return []
        return too_short_for(shortest["asked_per_hour"], shortest["set_on_hours"], "A fold's")

    def _by_subject(self) -> dict[str, dict[str, str]]:
        """Return each subject's own findings, and with whom it shares signal."""
        found = {result.subject: dict(result.artefacts) for result in self.results}
        pairs = set(sharing_signal(tuple(result.sketch for result in self.results)))
        holders: dict[str, int] = {}
        for place, result in enumerate(self.results):
            pairs |= {(holders.setdefault(name, place), place) for name in result.recordings}
        for first, second in sorted(pairs):
            if first != second:
                original, copy = (self.results[place].subject for place in (first, second))
                found[copy]["duplicate_signal"] = f"shared with subject {original}"
        return found

    @property
    def leak_free(self) -> Summary | None:
        """The leak-free score of the subjects who have one."""
        scores = [s for each in self.results if (s := each.leak_free.score) is not None]
        return summarise(scores, *metric_bounds(self.primary), self.widening) if scores else None

    @property
    def subject_notes(self) -> list[str]:
        """Return each distinct note once, with the subjects that it concerns."""
        concerned = subjects_by_text((r.subject, note) for r in self.results for note in r.notes)
        return [f"{subjects_named(each)}: {note}" for note, each in concerned.items()]

    @property
    def model_notes(self) -> list[str]:
        concerned = subjects_by_text((r.subject, r.no_model) for r in self.results if r.no_model)
        return [f"{subjects_named(each)}: no model: {why}." for why, each in concerned.items()]

    @property
    def skipped_notes(self) -> list[str]:
        concerned = subjects_by_text(self.skipped.items())
        return [f"{subjects_named(each)} skipped: {reason}" for reason, each in concerned.items()]


@dataclass(frozen=True)
class Estimate:
    """Held-out scores of a sweep's way of choosing. Without scores, `method` says why.

    Without `bounds`, the interval is Student's, widened as the subjects chose for one another.
    """

    method: str
    scores: dict[str, float] = field(default_factory=dict)
    lowest: float = 0.0
    bounds: tuple[float, float] | None = None
    highest: float = 1.0

    @property
    def summary(self) -> Summary | None:
        if not self.scores:
            return None
        summary = summarise(list(self.scores.values()), self.lowest, self.highest, WIDENING)
        if self.bounds is None:
            return summary
        low, high = self.bounds
        return replace(summary, ci_low=max(low, self.lowest), ci_high=min(high, self.highest))

    @property
    def sentence(self) -> str:
        if (summary := self.summary) is None:
            return f"There is no held-out estimate: {self.method}."
        spread = f" (95% CI {interval(summary)})" if interval(summary) else ""
        return (
            f"Held-out estimate {summary.mean:.3f}{spread}: "
            f"{self.method}.{of_few(len(self.scores))}"
        )


def rank(configurations: Iterable[CVResult], metric: str | None) -> tuple[CVResult, ...]:
    """Order by mean score. One that lacks subjects comes later: it may lack the hard ones."""
    scored = (each for each in configurations if each.results)
    sign = metric_sign(metric or "")
    return tuple(sorted(scored, key=lambda c: (-len(c.results), -sign * round(c.mean(metric), 9))))


def of_few(n_subjects: int) -> str:
    """Return a sentence to go after an interval, if it rests on too few subjects."""
    few = f" An interval from {n_subjects} subjects says little: one more could move it far."
    return few if 1 < n_subjects < 4 else ""


def interval(summary: Summary) -> str:
    return "" if summary.ci_low is None else f"{summary.ci_low:.3f} to {summary.ci_high:.3f}"

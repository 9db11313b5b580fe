"""The unit of work: one subject and a list of configurations in, results out."""

import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from fatigue_lab.data.plan import Plan
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cautions import CLEANED_APART
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.results import Details, SubjectResult
from fatigue_lab.evaluation.scoring import regression_metrics
from fatigue_lab.evaluation.splitters import Protocol, Split
from fatigue_lab.evaluation.statistics import chance_bound, correlation_bound, one_block_per_class
from fatigue_lab.evaluation.tuning import choose, inner_splits
from fatigue_lab.hashing import digest
from fatigue_lab.models.cleaning import n_removed
from fatigue_lab.models.recipe import Band, ChannelCount, PairCount, Recipe, refitted
from fatigue_lab.models.stages import Fit
from fatigue_lab.search.cache import StageCache
from fatigue_lab.search.pool import Pool, open_pool
from fatigue_lab.search.subject import Subject

_POOLED_BANDS = 10
_DRIFT_LIKE = 0.5  # A target that correlates this much with time gets the caution.


@dataclass(frozen=True)
class Candidate:
    """A recipe, with the counts as they were asked for in case channels turn out to be dead."""

    name: str
    recipe: Recipe
    band_names: tuple[str, ...]
    asked: tuple[ChannelCount, PairCount]


@dataclass(frozen=True)
class Task:
    """A configuration, fitted to one subject. Several candidates are tuned inside each fold."""

    key: str
    candidates: tuple[Candidate, ...]
    protocol: Protocol

    @property
    def bands(self) -> tuple[Band, ...]:
        return tuple(sorted({band for each in self.candidates for band in each.recipe.bands}))


@dataclass(frozen=True)
class Work:
    """`pool` has every subject's plan, for tasks that train on the others."""

    plan: Plan
    tasks: tuple[Task, ...]
    cache: StageCache
    pool: tuple[Plan, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """A result and its model's JSON, or else why there is none."""

    key: str
    subject: str
    result: SubjectResult | None = None
    model: str = ""
    error: str = ""


def evaluate(work: Work) -> list[Outcome]:
    """Run every task on shared stages. A task that fails does not stop the others."""
    plan = work.plan
    # Parallelism is over subjects: on matrices this small, BLAS threads only get in the way.
    with _thread_pools().limit(limits=1), sklearn.config_context(skip_parameter_validation=True):
        try:
            subject = Subject(plan, work.cache.for_data(plan.fingerprint))
        except (InputError, MemoryError) as error:
            return [Outcome(task.key, plan.subject, error=_reason(error)) for task in work.tasks]
        own = _Evaluator(subject, subject)
        tasks, outcomes = sorted(work.tasks, key=lambda task: task.bands), []
        last_use = {band: index for index, task in enumerate(tasks) for band in task.bands}
        for index, task in enumerate(tasks):
            try:
                across = task.protocol.kind == "subject"
                evaluator = _Evaluator(subject, open_pool(work.pool, work.cache)) if across else own
                outcomes.append(evaluator.run(task))
                if across:  # The next test subject needs the same bands.
                    evaluator.stages.keep(task.bands if len(last_use) > _POOLED_BANDS else last_use)
            except (ValueError, ArithmeticError, MemoryError) as error:
                outcomes.append(Outcome(task.key, plan.subject, error=_reason(error)))
            subject.stages.keep(band for band, last in last_use.items() if last > index)
    subject.release()
    work.cache.trim()
    return outcomes


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Its epochs do not fit in memory. Use fewer jobs or shorter spans."
    cause = (str(error) or type(error).__name__).splitlines()[0].rstrip(".")
    return f"The fit failed ({cause}). Check its signals, and the classifier's settings."


class _Evaluator:
    """Scores a subject, with models fitted on `data`: its own epochs, or a pool's."""

    def __init__(self, subject: Subject, data: Subject | Pool) -> None:
        self._subject, self._data, self._plan, self.stages = (
            subject,
            data,
            subject.plan,
            data.stages,
        )
        self._splits: dict[tuple[Protocol, float], tuple[list[Split], np.ndarray]] = {}

    def run(self, task: Task) -> Outcome:
        subject, data, continuous = self._subject, self._data, task.protocol.continuous
        if not continuous and (
            lost := sorted({*self._plan.labels, *data.labels} - {*subject.labels})
        ):
            raise InputError(
                f"No epoch of '{lost[0]}' is usable. {' '.join(subject.notes)} Check the "
                "recordings."
            )
        if self.stages.layout != self._plan.layout:
            task = self._on_live_channels(task)
        splits, everything = self._split(task)
        with warnings.catch_warnings(record=True, action="always") as caught:
            recipes = [self._choose(task, train).recipe for train, _ in splits]
            folds = cross_validate(self.stages, recipes, splits)
            final = self._choose(task, everything)
            fit = self.stages.fit(final.recipe, everything)
        if not np.isfinite(folds.metrics).all():
            raise InputError("The score is NaN. Check the signals and the classifier's settings.")
        notes = self._plan.notes + subject.notes
        if not continuous and subject.cleaned_apart:
            notes += (CLEANED_APART,)
        if any(issubclass(each.category, ConvergenceWarning) for each in caught):
            notes += ("The classifier did not converge; raise classifier.max_iter.",)
        names, tested = (
            self.stages.layout.ch_names,
            np.unique(np.concatenate([t for _, t in splits])),
        )
        counts = np.array([len(tested)]) if continuous else np.bincount(data.codes[tested])
        if continuous:
            trend = regression_metrics(self.stages.values[tested], data.times[tested])[1]
            chance, drifts = correlation_bound(len(tested)), abs(trend) > _DRIFT_LIKE
        else:
            chance, drifts = chance_bound(counts), one_block_per_class(subject.codes, subject.times)
            if task.protocol.kind == "early_to_late":
                counts = np.bincount(data.codes[everything])
        result = SubjectResult(
            subject=self._plan.subject,
            classes=("value",) if continuous else self.stages.classes,
            class_counts=tuple(counts.tolist()),
            scores=tuple(folds.overall.tolist()),
            fold_metrics=folds.metrics,
            fold_sizes=np.array([(len(train), len(test)) for train, test in splits]),
            confusion=folds.confusion,
            chance_bound=chance,
            one_block_per_class=bool(drifts),
            fingerprint=self._plan.fingerprint,
            splits=digest(*(data.times[part] for split in splits for part in split)),
            electrodes=tuple(names[i] for i in np.unique(np.concatenate(fit.electrodes))),
            channels=final.recipe.channels,
            csp_pairs=final.recipe.csp_pairs,
            sources_removed=n_removed(fit.cleaning),
            tuned=final.name if len(task.candidates) > 1 else "",
            notes=notes,
            details=self._details(final, fit, folds.predictions),
        )
        model = self.stages.model(final.recipe, fit).to_json()
        return Outcome(task.key, result.subject, result, model)

    def _on_live_channels(self, task: Task) -> Task:
        candidates, reason = [], ""
        for each in task.candidates:
            try:
                candidates.append(
                    replace(each, recipe=refitted(each.recipe, self.stages.layout, *each.asked))
                )
            except InputError as error:
                reason = " ".join([*self._subject.notes[:1], str(error)])
        if not candidates:
            raise InputError(reason)
        return replace(task, candidates=tuple(candidates))

    def _split(self, task: Task) -> tuple[list[Split], np.ndarray]:
        """Return the folds and the final model's epochs, both without the calibration."""
        data, protocol = self._data, task.protocol
        longest = max(
            (each.recipe.recentring for each in task.candidates), key=lambda r: r.calibration_s
        )
        if (key := (protocol, longest.calibration_s)) not in self._splits:
            used = np.flatnonzero(~longest.calibrates(data.columns["session"], data.times))
            own = (
                data.columns["subject"][used] == self._plan.subject
                if isinstance(data, Pool)
                else np.ones(len(used), dtype=bool)
            )
            lost = sorted({*data.labels.tolist()} - {*data.labels[used[own]].tolist()})
            if not own.any() or (lost and not protocol.continuous):
                what = f"a whole class, '{lost[0]}'" if own.any() else "every epoch"
                raise InputError(
                    f"recentre.calibration_s={longest.calibration_s:g} takes up {what}: it is cut "
                    "from the start of each session. Use a shorter one."
                )
            if isinstance(data, Pool):
                self._splits[key] = [(used[~own], used[own])], used[~own]
            else:
                columns = {name: values[used] for name, values in data.columns.items()}
                splits = protocol.split(
                    data.labels[used], data.times[used], self._plan.window_s, columns
                )
                self._splits[key] = [(used[train], used[test]) for train, test in splits], used
        return self._splits[key]

    def _choose(self, task: Task, train: np.ndarray) -> Candidate:
        if len(task.candidates) == 1:
            return task.candidates[0]
        data = self._data
        people = data.columns["subject"] if isinstance(data, Pool) else None
        inner = inner_splits(
            task.protocol, train, data.labels, data.times, self._plan.window_s, people
        )
        return task.candidates[choose(self.stages, [c.recipe for c in task.candidates], inner)]

    def _details(self, candidate: Candidate, fit: Fit, predictions: np.ndarray) -> Details:
        patterns, pairs, subject = np.empty(0), candidate.recipe.csp_pairs, self._subject
        if pairs:
            patterns = self.stages.patterns(candidate.recipe, fit)
            patterns = (
                patterns[:, [0, -1]] if len(self.stages.classes) == 2 else patterns[:, :: 2 * pairs]
            )
            patterns = patterns / np.abs(patterns).max(axis=-1, keepdims=True)
        spectra = subject.spectra(by_class=not predictions.size)
        names = self.stages.layout.ch_names
        return Details(
            names,
            candidate.band_names,
            spectra[0],
            spectra[1:],
            patterns.round(3),
            predictions.round(4),
        )

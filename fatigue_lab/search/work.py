"""The unit of work: one subject and a list of configurations in, results out."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from fatigue_lab.data.plan import Plan
from fatigue_lab.dsp.spectra import mean_spectrum
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.results import Details, SubjectResult
from fatigue_lab.evaluation.splitters import Protocol, Split
from fatigue_lab.evaluation.statistics import chance_bound, one_block_per_class
from fatigue_lab.evaluation.tuning import choose, inner_splits
from fatigue_lab.hashing import digest
from fatigue_lab.models.cleaning import n_removed
from fatigue_lab.models.recipe import Band, ChannelCount, PairCount, Recipe, make_recipe
from fatigue_lab.models.stages import Fit
from fatigue_lab.search.cache import StageCache
from fatigue_lab.search.subject import Subject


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
    plan: Plan
    tasks: tuple[Task, ...]
    cache: StageCache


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
        evaluator = _Evaluator(subject)
        tasks, outcomes = sorted(work.tasks, key=lambda task: task.bands), []
        last_use = {band: index for index, task in enumerate(tasks) for band in task.bands}
        for index, task in enumerate(tasks):
            try:
                outcomes.append(evaluator.run(task))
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
    def __init__(self, subject: Subject) -> None:
        self._subject, self._plan, self.stages = subject, subject.plan, subject.stages
        self._labels, self._times, self._codes = subject.labels, subject.times, subject.codes
        self._notes, self._counts = subject.notes, np.bincount(subject.codes)
        self._splits: dict[Protocol, tuple[list[Split], str, float]] = {}

    def run(self, task: Task) -> Outcome:
        if self.stages.layout != self._plan.layout:
            task = self._on_live_channels(task)
        splits, split_digest, chance = self._split(task.protocol)
        everything = np.arange(len(self._codes))
        with warnings.catch_warnings(record=True, action="always") as caught:
            recipes = [self._choose(task, train).recipe for train, _ in splits]
            folds = cross_validate(self.stages, recipes, splits)
            final = self._choose(task, everything)
            fit = self.stages.fit(final.recipe, everything)
        if not np.isfinite(folds.metrics).all():
            raise InputError("The score is NaN. Check the signals and the classifier's settings.")
        notes = self._plan.notes + self._notes
        if any(issubclass(each.category, ConvergenceWarning) for each in caught):
            notes += ("The classifier did not converge; raise classifier.max_iter.",)
        names = self.stages.layout.ch_names
        result = SubjectResult(
            subject=self._plan.subject,
            classes=self.stages.classes,
            class_counts=tuple(self._counts.tolist()),
            fold_metrics=folds.metrics,
            fold_sizes=np.array([(len(train), len(test)) for train, test in splits]),
            confusion=folds.confusion,
            chance_bound=chance,
            one_block_per_class=bool(one_block_per_class(self._codes, self._times)),
            fingerprint=self._plan.fingerprint,
            splits=split_digest,
            electrodes=tuple(names[i] for i in np.unique(np.concatenate(fit.electrodes))),
            channels=final.recipe.channels,
            csp_pairs=final.recipe.csp_pairs,
            sources_removed=n_removed(fit.cleaning),
            tuned=final.name if len(task.candidates) > 1 else "",
            notes=notes,
            details=self._details(final, fit),
        )
        model = self.stages.model(final.recipe, fit).to_json()
        return Outcome(task.key, result.subject, result, model)

    def _on_live_channels(self, task: Task) -> Task:
        candidates, reason = [], ""
        for each in task.candidates:
            old = each.recipe
            try:
                new = make_recipe(
                    self.stages.layout,
                    old.bands,
                    *each.asked,
                    old.classifier,
                    old.reference,
                    old.cleaning,
                    old.power,
                )
                candidates.append(replace(each, recipe=new))
            except InputError as error:
                reason = f"{self._notes[0]} {error}"
        if not candidates:
            raise InputError(reason)
        return replace(task, candidates=tuple(candidates))

    def _split(self, protocol: Protocol) -> tuple[list[Split], str, float]:
        if protocol not in self._splits:
            splits = protocol.split(
                self._labels, self._times, self._plan.window_s, self._subject.columns
            )
            parts = (self._times[part] for split in splits for part in split)
            tested = self._codes[np.unique(np.concatenate([test for _, test in splits]))]
            self._splits[protocol] = splits, digest(*parts), chance_bound(np.bincount(tested))
        return self._splits[protocol]

    def _choose(self, task: Task, train: np.ndarray) -> Candidate:
        if len(task.candidates) == 1:
            return task.candidates[0]
        inner = inner_splits(task.protocol, train, self._labels, self._times, self._plan.window_s)
        return task.candidates[choose(self.stages, [c.recipe for c in task.candidates], inner)]

    def _details(self, candidate: Candidate, fit: Fit) -> Details:
        patterns, pairs = np.empty(0), candidate.recipe.csp_pairs
        if pairs:
            patterns = self.stages.patterns(candidate.recipe, fit)
            patterns = patterns[:, [0, -1]] if len(self._counts) == 2 else patterns[:, :: 2 * pairs]
            patterns = patterns / np.abs(patterns).max(axis=-1, keepdims=True)
        freqs, spectra = self._spectra[0], self._spectra[1:]
        names = self.stages.layout.ch_names
        return Details(names, candidate.band_names, freqs, spectra, patterns.round(3))

    @cached_property
    def _spectra(self) -> np.ndarray:
        """The frequencies, then each class's spectrum in dB relative to 1 µV²/Hz."""

        def compute() -> np.ndarray:
            found = [
                mean_spectrum(self._subject.signals[self._codes == code], self._plan.layout.sfreq)
                for code in range(len(self._counts))
            ]
            decibels = [10 * np.log10(np.maximum(power, 1e-300)) + 120 for _, power in found]
            return np.array([found[0][0], *decibels]).round(2)

        return self._subject.remember(("spectra",), compute)

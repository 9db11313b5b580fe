"""A unit of work is one subject, or a fold of people, with methods to score."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from fatigue_lab.cache import Cache
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import Subject, open_pool
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.evaluation.alarming import score_alarm, thresholds_of
from fatigue_lab.evaluation.artefacts import artefacts_of
from fatigue_lab.evaluation.baselines import baselines
from fatigue_lab.evaluation.crossval import Folds, cross_validate
from fatigue_lab.evaluation.details import details_of
from fatigue_lab.evaluation.evidence.gathering import HeldOut, Inquiry
from fatigue_lab.evaluation.evidence.stretches import TRENDS
from fatigue_lab.evaluation.leak_free import LeakFree
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.results import Evidence, SubjectResult
from fatigue_lab.evaluation.scoring import confusion, primary_metric
from fatigue_lab.evaluation.statistics import chance_bound, correlation_bound, one_block_per_class
from fatigue_lab.evaluation.subject_setup import Setup, adapted_to, after_recentring
from fatigue_lab.hashing import digest
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.sharing import cached
from fatigue_lab.stages.batches import batch_dependent
from fatigue_lab.stages.calibration import calibration_of_a_model, learns_from_calibration
from fatigue_lab.stages.method import FittedMethod, Method, Remembering
from fatigue_lab.stages.own_files import files_read, watch_files
from fatigue_lab.stages.packing import UnstorableError


@dataclass(frozen=True)
class Task:
    """A configuration's method, not yet adapted: a subject's channels may turn out to be dead.

    `checks` asks for all the evidence of a verdict, which a sweep needs only of its winner. If
    that is `scored` already, the folds run again only if the evidence comes from them.
    `scorers` are the user's own metrics, `modules` the user's own code, and `named` the texts among
    the estimators' arguments.
    """

    key: str
    method: Method
    protocol: Protocol
    checks: bool = False
    scorers: Mapping[str, Any] = field(default_factory=dict)
    modules: tuple[str, ...] = ()
    named: tuple[str, ...] = ()
    scored: bool = False

    def files_read(self) -> dict[str, str]:
        return files_read(self.modules, self.named)


@dataclass(frozen=True)
class Work:
    """`pool` has every subject's plan, for tasks that train on the others.

    Several `plans` are of one fold of people, who share their models.
    """

    plans: tuple[Plan, ...]
    tasks: tuple[Task, ...]
    cache: Cache
    pool: tuple[Plan, ...] = ()


@dataclass(frozen=True)
class ModelFiles:
    """A stored model, or `why_not`."""

    files: Mapping[str, bytes] = field(default_factory=dict)
    why_not: str = ""


class Checks(NamedTuple):
    """The fields of a result that `Task.checks` adds to."""

    leak_free: LeakFree
    evidence: Evidence
    by_signal: dict[str, float]


@dataclass(frozen=True)
class Outcome:
    """A result and its model's files, or else why there is no result.

    The first subject of a pool also brings the model `of_everyone`. A task that was scored already
    may bring its `checks` in place of a result.
    """

    key: str
    subject: str
    result: SubjectResult | None = None
    model: Mapping[str, bytes] = field(default_factory=dict)
    error: str = ""
    of_everyone: ModelFiles | None = None
    files_read: Mapping[str, str] = field(default_factory=dict)
    checks: Checks | None = None


@contextmanager
def fitting(cache: Cache, *, pooled: bool = False) -> Iterator[None]:
    """Set up the cache and the libraries for many small fits.

    The next test subject of a pool needs the same work, so that stays in memory.
    """
    with (
        cache.active(keep=pooled),
        # Parallelism is over subjects: on matrices this small, BLAS threads only get in the way.
        _thread_pools().limit(limits=1),
        # Settings were checked when they were read.
        sklearn.config_context(skip_parameter_validation=True),
        mne.use_log_level("error"),
    ):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def evaluate(work: Work) -> list[Outcome]:
    """Score every task on every subject. One that fails does not stop the others."""
    if any(task.modules for task in work.tasks):
        watch_files()
    outcomes, subjects = [], []
    several = len(work.plans) > 1  # They share their fits, and take turns to hold signals.
    with fitting(work.cache, pooled=bool(work.pool)):
        for plan in work.plans:
            try:
                subjects.append(Subject(plan))
            except (InputError, MemoryError) as error:
                outcomes += [Outcome(t.key, plan.subject, error=_reason(error)) for t in work.tasks]
            if several and subjects:
                subjects[-1].forget_signals()
        for task in sorted(work.tasks, key=lambda task: task.method.signals_key):
            if several:
                task = replace(task, method=Remembering(task.method.stages))
            for subject in subjects:
                outcomes.append(_outcome(task, subject, work.pool))
                if several:
                    subject.forget_signals()
        for subject in subjects:
            subject.forget_signals()
    return outcomes


def _outcome(task: Task, subject: Subject, pool: tuple[Plan, ...]) -> Outcome:
    try:
        setup = Setup.of(task.method, task.protocol, subject, pool)
        if task.scored and _refits(task):
            return Outcome(task.key, subject.plan.subject, checks=_checks(task, setup, None))
        outcome = score(task, setup)
    except (ValueError, ArithmeticError, MemoryError) as error:
        outcome = Outcome(task.key, subject.plan.subject, error=_reason(error))
    if task.protocol.kind == "subject":
        outcome = replace(outcome, of_everyone=_of_everyone(task, subject, pool))
    return replace(outcome, files_read=task.files_read())


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Its epochs do not fit in memory. Use fewer jobs or shorter spans."
    return f"The fit failed ({cause_of(error)}). Check its signals, and the classifier's settings."


def score(task: Task, setup: Setup) -> Outcome:
    """Cross-validate, fit and store the final model, and gather the result."""
    epochs, continuous = setup.epochs, task.protocol.continuous
    with warnings.catch_warnings(record=True, action="always") as caught:
        folds = cross_validate(
            setup.method, epochs, setup.splits, task.protocol, task.scorers, thresholds_of
        )
        # Across subjects, the one fold's model is the final one.
        fitted = folds.last_fit if task.protocol.kind == "subject" else None
        fitted = fitted or setup.method.fit(setup.final)
        model = _own_model(fitted, setup, task.protocol)
    if not all(np.isfinite(scores).all() for scores in folds.scores.values()):
        raise InputError("The score is NaN. Check the signals and the classifier's settings.")
    explanation = fitted.explain()
    notes = setup.notes + explanation.notes
    if any(issubclass(warning.category, ConvergenceWarning) for warning in caught):
        notes += ("The classifier did not converge; raise its max_iter.",)
    details = details_of(setup, explanation, folds)
    alarm = score_alarm(epochs, setup.splits, folds)
    details.held_out.update(alarm.columns)
    truth, predicted = details.held_out["truth"], details.held_out["label"]
    apart, evidence, by_signal = _checks(task, setup, None if _refits(task) else folds)
    own = setup.subject.epochs
    if len(own.classes) < 2:  # The classes are groups of people, so time can't stand in for them.
        apart, one_block = LeakFree(), False
    else:
        one_block = apart.why_not == TRENDS if continuous else one_block_per_class(own.y, own.times)
    counts, chance = _counts_and_chance(task.protocol, setup)
    used = {name for band in explanation.electrodes.values() for name in band}
    of_baselines = cached(
        (epochs.key, "baselines", task.protocol, own.key),
        lambda: baselines(epochs, setup.splits, continuous),
    )
    result = SubjectResult(
        subject=setup.subject.plan.subject,
        classes=fitted.classes,
        class_counts=tuple(counts.tolist()),
        metrics=folds.overall,
        fold_metrics=folds.scores,
        fold_sizes=np.column_stack([folds.n_trained, folds.n_tested]),
        confusion=np.empty(0) if continuous else confusion(truth, predicted, len(epochs.classes)),
        chance_bound=chance,
        one_block_per_class=bool(one_block),
        fingerprint=setup.subject.plan.fingerprint,
        splits=digest(*(epochs[part].times for split in setup.splits for part in split)),
        electrodes=tuple(name for name in epochs.layout.eeg if name in used),
        sizes=explanation.sizes,
        sources_removed=explanation.sources_removed,
        tuned=explanation.tuned,
        notes=notes + evidence.notes,
        no_model=model.why_not,
        leak_free=apart,
        first_class=own.classes[own.y[0]],
        artefacts=_findings(setup, fitted) | ({} if continuous else artefacts_of(own)),
        details=details,
        baselines=of_baselines,
        by_signal=by_signal,
        evidence=evidence,
        recordings=setup.subject.plan.file_digests,
        sketch=setup.subject.duplicates.sketch,
        alarm=alarm.measures,
        first_fold=setup.first_fold,
    )
    return Outcome(task.key, result.subject, result, model.files)


def _findings(setup: Setup, fitted: FittedMethod) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):
        steps = list(batch_dependent(fitted.fits))
    if setup.method.recentring.mode == "all_test_data":
        steps.append("recentre=all_test_data")
    duplicates = setup.subject.duplicates
    repeats, left_out = duplicates.repeats.sum(), duplicates.copies.sum()
    findings = {"batch_dependent": ", ".join(steps)} if steps else {}
    if repeats:
        findings["duplicate_signal"] = (
            f"in {repeats} or more epochs, of which {left_out} are left out"
        )
    return findings


def _by_signal(task: Task, setup: Setup) -> dict[str, float]:
    """Score each of several signals alone, on the same folds."""
    protocol, signals = task.protocol, setup.method.signals
    if not task.checks or len(signals) < 2:
        return {}
    scores = {}
    for name in signals:
        alone = setup.method.altered(signal=name)
        folds = cross_validate(alone, setup.epochs, setup.splits, protocol)
        scores[name] = folds.overall[primary_metric(protocol.continuous)]
    return scores


def _model_files(fitted: FittedMethod, trained_on: Sequence[Plan], **known: Any) -> ModelFiles:
    recordings = tuple(digest for plan in trained_on for digest in plan.file_digests)
    try:
        model = replace(fitted.model, trained_on=recordings, **known)
    except UnstorableError as error:
        return ModelFiles(why_not=str(error))
    return ModelFiles(model.to_files())


def _own_model(fitted: FittedMethod, setup: Setup, protocol: Protocol) -> ModelFiles:
    plan = setup.subject.plan
    learned = learns_from_calibration(setup.method, protocol.calibration_s, protocol.labelled)
    if not (learned and protocol.kind == "subject"):
        return _model_files(fitted, setup.trained_on, subject=plan.subject)
    trained_on = (*setup.trained_on, plan)
    return _model_files(fitted, trained_on, subject=plan.subject, adapted_to=plan.subject)


def _of_everyone(task: Task, subject: Subject, pool: tuple[Plan, ...]) -> ModelFiles | None:
    """Train on the whole pool, if this subject is its first."""
    protocol = task.protocol
    try:
        opened = open_pool(pool)
        if opened.plans[0].subject != subject.plan.subject:
            return None
        method, _ = adapted_to(task.method, subject, opened.epochs)
        adapts_s = calibration_of_a_model(method, protocol.calibration_s, protocol.labelled)
        epochs = after_recentring(opened.epochs, method.calibration_s)
        with warnings.catch_warnings(action="ignore"):
            fitted = method.fit(protocol.final_training(epochs))
        return _model_files(fitted, opened.plans, adapts_s=adapts_s)
    except UnstorableError as error:
        return ModelFiles(why_not=str(error))
    except (ValueError, ArithmeticError, MemoryError) as error:
        return ModelFiles(why_not=_reason(error).rstrip("."))


def _counts_and_chance(protocol: Protocol, setup: Setup) -> tuple[np.ndarray, float]:
    """Return the epochs of each class, and the score that chance reaches on the tested ones."""
    tested, layout = setup.epochs[np.unique(setup.tests)], setup.epochs.layout
    # Windows that share samples or decisions are worth less than one each.
    spanned = max(layout.n_times, protocol.reach_s * layout.sfreq)
    spanned += protocol.history_s * layout.sfreq
    worth = min((layout.step or layout.n_times) / spanned, 1)
    if protocol.continuous:
        return np.array([len(tested)]), correlation_bound(round(len(tested) * worth))
    if len(setup.subject.epochs.classes) == 1:  # One person's windows can all be right by chance.
        return np.bincount(tested.y, minlength=len(tested.classes)), 1.0
    chance = chance_bound(np.ceil(np.bincount(tested.y) * worth).astype(int))
    counted = setup.epochs if protocol.kind == "early_to_late" else tested
    return np.bincount(counted.y), chance


def _refits(task: Task) -> bool:
    """Tell whether the evidence comes from further fits, and not from the protocol's own."""
    # Causal recentring would carry a held-out block into the training epochs after it.
    causal = task.method.recentring.mode == "causal"
    return task.protocol.kind not in ("subject", "session") and not causal


def as_computed(task: Task, result: SubjectResult) -> SubjectResult | None:
    """Return a stored result with as much evidence as the task gathers, or None if it has less."""
    if task.checks:
        return result if result.evidence.in_full and result.details else None
    evidence = Evidence(None if _refits(task) else result.evidence.trace, result.evidence.periods)
    leak_free = LeakFree(why_not=result.leak_free.why_not) if _refits(task) else result.leak_free
    return replace(result, evidence=evidence, leak_free=leak_free, by_signal={})


def _checks(task: Task, setup: Setup, folds: Folds | None) -> Checks:
    """Without `folds`, the evidence comes from further fits."""
    with warnings.catch_warnings(action="ignore"):
        leak_free, evidence = _inquiry(task, setup, folds).gather(in_full=task.checks)
        return Checks(leak_free, evidence, _by_signal(task, setup))


def _inquiry(task: Task, setup: Setup, folds: Folds | None) -> Inquiry:
    method, protocol, ordered = setup.method, task.protocol, setup.subject.plan.ordered
    if folds is None:
        return Inquiry(method, setup.epochs, protocol, ordered)
    order = np.argsort(setup.tests)
    linear = folds.last_fit is not None and folds.last_fit.linear
    held_out = HeldOut(Prediction.joined(folds.predictions)[order], folds.numbers[order], linear)
    return Inquiry(method, setup.own(setup.tests[order]), protocol, ordered, held_out)

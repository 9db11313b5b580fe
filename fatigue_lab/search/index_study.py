"""A study of the index's settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import optuna

from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer, to_yaml
from fatigue_lab.config.overrides import Changes, describe
from fatigue_lab.config.schema import flatten
from fatigue_lab.config.search import Search, SweepOptions
from fatigue_lab.config.signal_options import IndexSettings
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import Estimate
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.batch import Cohort, trace_cohort
from fatigue_lab.monitor.method import IndexMethod, Timing
from fatigue_lab.parallel.executors import Executor, open_executor
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.sweep_report import add_trials
from fatigue_lab.search.objective import RUN_ATTRIBUTE
from fatigue_lab.search.study import Study, check_space
from fatigue_lab.search.trials import Space, best_trial
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.index_runs import cohort_input, method_record
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store

_SCORES = "subject_scores"


@dataclass(frozen=True)
class _Point:
    method: IndexMethod

    @property
    def key(self) -> str:
        return repr(self.method)


@dataclass(frozen=True)
class _IndexObjective:
    """`known` has each point's scores, or why it has none, by subject. Each trial gets a run."""

    settings_of: Callable[[Changes], IndexSettings]
    cohort: Cohort
    executor: Executor
    cache: Cache
    study: Study
    writer: RunWriter | None
    known: dict[str, dict[str, dict[str, float] | str]] = field(default_factory=dict)

    def plan(self, varied: Changes) -> _Point:
        return _Point(self.settings_of(varied).method)

    def compute(self, points: Sequence[_Point], subjects: Sequence[str]) -> None:
        new = [p for p in points if set(subjects) - self.known.setdefault(p.key, {}).keys()]
        if new:
            methods = [point.method for point in new]
            found = trace_cohort(self.executor, self.cache, self.cohort, methods, subjects)
            for point, traces in zip(new, found, strict=True):
                self.known[point.key] |= {
                    each.subject: each.error or each.metrics for each in traces
                }

    def scores(self, point: _Point) -> dict[str, dict[str, float]]:
        return {s: each for s, each in self.known[point.key].items() if isinstance(each, dict)}

    def failure(self, point: _Point) -> str:
        return next((each for each in self.known[point.key].values() if isinstance(each, str)), "")

    def finish(self, point: _Point, trials: Sequence[optuna.Trial], *, pruned: bool) -> None:
        scores, name, data = self.scores(point), self.study.name, cohort_input(self.cohort)
        if self.writer is None or not scores:
            return
        for trial in trials:
            own = {tags.STUDY: name, tags.SWEEP: name, tags.TRIAL: str(trial.number)}
            title = f"index {describe(trial.params)}"
            record = method_record(title, point.method, list(scores.values()), data, own, {})
            job = digest(name, self.study.identity, trial.number)
            trial.set_user_attr(_SCORES, scores)
            trial.set_user_attr(RUN_ATTRIBUTE, self.writer.add_report(record, job=job)[0])

    def untracked(self) -> Self:
        return replace(self, writer=None)

    def recall(self, study: optuna.Study) -> None:
        """Take up the scores of trials that an earlier command finished."""
        for trial in study.get_trials(deepcopy=False):
            if scores := trial.user_attrs.get(_SCORES):
                self.known.setdefault(self.plan(trial.params).key, {}).update(scores)


def index_study(
    composer: Composer, options: SweepOptions, search: Search, fixed: Changes, feedback: Feedback
) -> Result:
    def settings_of(varied: Changes) -> IndexSettings:
        return validate(IndexSettings, composer.values(fixed | search.values_of(varied)))

    settings = settings_of({})
    for key in search.space:
        if key.partition(".")[0] not in (*Timing.model_fields, "band"):
            known = ", ".join(("band", *Timing.model_fields))
            raise InputError(f"{key} can't be searched for the index. Choose from: {known}.")
    if options.nested or settings.input or settings.stream:
        raise InputError("A study of the index takes data=, and no nested=, input= or stream=.")
    if settings.alarm.model_fields_set - {"state", "above"}:
        raise InputError(
            "A study of the index searches threshold and hold_s. Leave alarm.false_per_hour and "
            "alarm.hold_s out, and list false_per_hour among the objectives."
        )
    base = dict(flatten(settings.science()))
    space = Space(search, base, 0, settings.seed)
    check_space(space, lambda varied: settings_of(varied).method, options.sweep)
    dataset = settings.data.load(settings.target, feedback.track)
    cohort = Cohort.of(dataset, settings.alarm.state, settings.alarm.above)
    identity = {key: value for key, value in base.items() if key.partition(".")[0] != "data"}
    fewest = min(len(each.open().names_of("eeg")) for each in cohort.sessions.values())
    identity |= settings.automatic(fewest)
    identity |= search.model_dump(exclude={"n_trials", "settings"})
    identity["data set"] = cohort.fingerprint
    opened = (source.open() for session in cohort.sessions.values() for source in session.sources)
    inputs = {"set of channels' names": digest([(r.ch_names, r.ch_types) for r in opened])}
    study = Study(options, space, identity, inputs, settings.tracking.experiment, feedback)
    subjects = list(cohort.sessions)
    folder = make_output_dir(settings.output_dir, "sweep")
    writer = RunWriter(Store(), settings.tracking.experiment)
    document = Document(f"{study.name}: settings of the index", cohort.dataset.simulated)
    with writer.store.lock(study.job), open_executor(settings.jobs, settings.scheduler) as executor:
        objective = _IndexObjective(
            settings_of, cohort, executor, settings.cache.open(), study, writer
        )
        with study.run(writer.store, objective, subjects) as stored:
            objective.recall(stored)
            estimate = study.estimate(
                stored, objective, subjects, lambda: Estimate("it needs two subjects")
            )
            best = best_trial(stored)
            add_trials(document, study.trials(stored), shown=True)
    assert best is not None
    winner = f"Best {search.objectives[0]} {best.values[0]:.3f}: {describe(best.params)}"
    document.headline += [winner, estimate.sentence]
    document.problems += [f"Subject {s} skipped: {why}" for s, why in cohort.unusable.items()]
    best_settings = to_yaml(settings_of(best.params).science())
    write_outputs(folder, document.files() | {"best.yaml": best_settings})
    return Result(document, folder, best.user_attrs.get(RUN_ATTRIBUTE, ""))

"""A study of a classifier's or regressor's settings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import optuna
from optuna.trial import TrialState

from fatigue_lab.config.overrides import Changes, describe
from fatigue_lab.config.schema import Settings, flatten
from fatigue_lab.config.search import SIZES, Search, SweepOptions
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import CVResult, Estimate, rank
from fatigue_lab.evaluation.identity import code_of
from fatigue_lab.evaluation.planning import Configuration, Planner, tuned_per_subject
from fatigue_lab.evaluation.runner import Runner
from fatigue_lab.evaluation.scoring import METRICS, OF_ALARMS, check_rankable, primary_metric
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.reports.document import Result
from fatigue_lab.reports.outputs import make_output_dir
from fatigue_lab.reports.sweep_report import SweepResult
from fatigue_lab.search import estimates
from fatigue_lab.search.headsets import recommend
from fatigue_lab.search.launching import Launch
from fatigue_lab.search.objective import RUN_ATTRIBUTE, CVObjective
from fatigue_lab.search.study import Study, check_space
from fatigue_lab.search.trials import Space, best_trial
from fatigue_lab.search.winner import close_run, publish
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.ledger import Ledger, open_ledger
from fatigue_lab.tracking.query import is_active
from fatigue_lab.tracking.results import load_result

_NOT_SEARCHED = (
    "data",
    "target",
    "where",
    "seed",
    "cv",
    "experiment",
    "alarm.state",
    "alarm.above",
)


def _with_objective(search: Search, regresses: bool) -> Search:
    """Without objectives, a search goes by the metric that ranks its kind of target."""
    primary = primary_metric(regresses)
    if "objectives" not in search.model_fields_set:
        return search.model_copy(update={"objectives": (primary,)})
    first = METRICS.get(search.objectives[0])
    if first and first.continuous != regresses:
        raise InputError(
            f"The objective {search.objectives[0]} doesn't suit a "
            f"{'regressor' if regresses else 'classifier'}. Put 'objectives: [{primary}]' in the "
            "sweep's file."
        )
    return search


class CVStudy:
    def __init__(
        self,
        launch: Launch,
        options: SweepOptions,
        search: Search,
        fixed: Changes,
        feedback: Feedback,
    ) -> None:
        """Plan the study, and refuse it before anything is stored if it can't work."""
        self._launch = launch
        self._nested = options.nested
        self._fixed = fixed
        self._feedback = feedback
        self._planner = Planner(feedback)
        for key in search.space:
            if key in _NOT_SEARCHED or key.partition(".")[0] in _NOT_SEARCHED:
                raise InputError(
                    f"{key} changes what a score means, so a study can't search it. Give it one "
                    "value, or compare its values with `fatigue-lab run -m`."
                )
        self._settings = settings = launch.composer.settings(fixed)
        for objective in set(search.objectives) - set(SIZES):
            check_rankable(objective, settings.metrics, "objectives")
        self._data = self._planner.data(settings)
        base = dict(flatten(settings.science()))
        montage = min(len(plan.layout.eeg) for plan in self._data.plans.values())
        self._space = Space(search, base, montage, settings.seed)
        example = check_space(self._space, self._plan, options.sweep)
        if not (example.settings if example else settings).alarm.is_set:
            for objective in OF_ALARMS.keys() & set(search.objectives) - settings.metrics.keys():
                raise InputError(
                    f"The objective {objective} judges an alarm. Add alarm.state or alarm.above."
                )
        regresses = example.settings.regresses if example else settings.regresses
        self._space.search = search = _with_objective(search, regresses)
        identity = {key: value for key, value in base.items() if key.partition(".")[0] != "data"}
        identity |= search.model_dump(exclude={"n_trials", "settings"}, exclude_defaults=True)
        identity |= {"sampler": search.sampler, "pruner": search.pruner}
        identity |= {"objectives": search.objectives, "data set": self._data.fingerprint}
        identity["tracking.experiment"] = settings.tracking.experiment
        choices = self._choices(search)
        own_code = sorted({choice.code.own_code for choice in choices.values()} - {""})
        if own_code:
            identity["version of your own code"] = own_code
        inputs = {"listing of the data, or other names of channels": self._data.identity}
        for name, choice in choices.items():
            science = {key: value for key, value in choice.science().items() if key != "data"}
            code = code_of(choice.code)
            inputs |= {f"version of {path}": code[path] for path in choice.code.texts}
            inputs[f"version of {name}"] = digest(science, choice.code.own_code)
        experiment = settings.tracking.experiment
        self._study = Study(options, self._space, identity, inputs, experiment, feedback)

    def run(self) -> Result:
        folder = make_output_dir(self._settings.output_dir, "sweep")
        return self._launch.run(self._fixed, self._settings, folder, lambda r: self._run(r, folder))

    def _plan(self, params: Changes) -> Configuration:
        settings = self._launch.composer.settings(self._fixed | self._launch.values_of(params))
        return self._planner.plan(settings, params)

    def _choices(self, search: Search) -> dict[str, Settings]:
        """Return the settings as fixed, and with each choice that could name a file or a class."""
        choices = {"its fixed settings": self._settings}
        for key, parameter in search.space.items():
            for choice in parameter.choices or ():
                if isinstance(choice, str):
                    with suppress(InputError):
                        changes = self._fixed | self._launch.values_of({key: choice})
                        choices[f"{key}={choice}"] = self._launch.composer.settings(changes)
        return choices

    @cached_property
    def _blind_candidates(self) -> list[Configuration]:
        found: dict[str, Configuration] = {}
        for varied in self._space.blind_draws(self._space.budget):
            with suppress(InputError):
                configuration = self._plan(varied)
                found.setdefault(configuration.key, configuration)
        return list(found.values())

    def _run(self, runner: Runner, folder: Path) -> Result:
        experiment = self._settings.tracking.experiment
        name = self._study.name
        tuned = tuned_per_subject(self._blind_candidates) if self._nested else None
        with open_ledger(experiment, self._study.job, self._feedback, name) as ledger:
            objective = CVObjective(self._plan, ledger, runner)
            with self._study.run(ledger.store, objective, list(self._data.plans)) as study:
                if tuned:
                    total = len(ledger.missing(tuned))
                    with self._feedback.progress("Tuning per subject", total) as advance:
                        ledger.record(runner(ledger.pending([tuned])), advance)
                result = self._result(study, ledger, objective)
                if tuned and (evaluated := close_run(ledger, tuned, {tags.STUDY: name})).results:
                    result = replace(result, tuned=evaluated)
                winner = self._plan(result.ranked[0].varied)
                return publish(ledger, result, winner, runner, folder)

    def _result(self, study: optuna.Study, ledger: Ledger, objective: CVObjective) -> SweepResult:
        metric, trials = self._space.search.objectives[0], self._study.trials(study)
        ranked = rank(self._completed(study, ledger, objective), metric)
        if not ranked:
            raise InputError(
                f"The subjects' runs of study {self._study.name} are deleted in MLflow. Restore "
                "them, or delete their configurations' runs too."
            )
        failed = {
            f"trial {row.number} ({describe(row.params)})": row.reason
            for row in trials.rows
            if row.state == "FAIL"
        }
        estimate = self._estimate(study, ranked, objective)
        result = SweepResult(
            self._study.name, metric, ranked, estimate, impossible=failed, trials=trials
        )
        if "channels" not in self._space.search.objectives:
            return result
        pairs = [(self._plan(each.varied), each) for each in ranked]
        return replace(result, headsets=recommend(pairs, objective.untracked(), metric))

    def _completed(
        self, study: optuna.Study, ledger: Ledger, objective: CVObjective
    ) -> Iterator[CVResult]:
        """Listed first, the best trial stays ahead of those that tie with it."""
        seen = set()
        for trial in filter(None, [best_trial(study), *study.get_trials(deepcopy=False)]):
            run_id = trial.user_attrs.get(RUN_ATTRIBUTE, "")
            if trial.state != TrialState.COMPLETE or run_id in seen:
                continue
            seen.add(run_id)
            evaluated = ledger.evaluated(point := self._plan(trial.params))
            if evaluated.run_id != run_id and is_active(ledger.store, run_id):
                # As when an earlier release made the trial.
                evaluated = replace(load_result(ledger.store, run_id), varied=trial.params)
            elif evaluated.run_id != run_id and (ledger.missing(point) or ledger.is_open(point)):
                self._feedback.note(f"Trial {trial.number}'s runs were deleted, and are made anew.")
                objective.compute([point], point.subjects)
                own = {tags.STUDY: study.study_name, tags.TRIAL: str(trial.number)}
                evaluated = close_run(ledger, point, own)
            yield evaluated

    def _estimate(
        self, study: optuna.Study, ranked: tuple[CVResult, ...], objective: CVObjective
    ) -> Estimate:
        search, subjects = self._space.search, list(ranked[0].scores())
        if len(subjects) > 1 and not search.adaptive:
            return estimates.from_other_subjects(ranked, search.objectives[0])

        def nested() -> Estimate:
            among = " among as many random draws" if search.sampler == "tpe" else ""
            candidates, metric = self._blind_candidates, search.objectives[0]
            return estimates.from_nested_folds(candidates, objective.untracked(), metric, among)

        return self._study.estimate(study, objective, subjects, nested)

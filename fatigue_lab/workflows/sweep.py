"""`sweep`: an Optuna study."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import optuna
from optuna.trial import TrialState

from fatigue_lab.config.overrides import Changes
from fatigue_lab.config.schema import flatten
from fatigue_lab.config.sweep import Search, SweepOptions
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.evaluated import Estimate, Evaluated, rank
from fatigue_lab.evaluation.scoring import REGRESSION_METRICS
from fatigue_lab.hashing import digest
from fatigue_lab.reports.sweep_report import SweepResult, TrialRow
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.reading import load_evaluated
from fatigue_lab.workflows import estimates
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.launching import Launch
from fatigue_lab.workflows.ledger import Ledger, open_ledger
from fatigue_lab.workflows.outputs import make_output_dir
from fatigue_lab.workflows.planning import Configuration, Planner, describe, tuned_per_subject
from fatigue_lab.workflows.repeated_search import from_repeated_search
from fatigue_lab.workflows.runners import Runner
from fatigue_lab.workflows.scorers import TrackedScorer, UntrackedScorer
from fatigue_lab.workflows.space import Space
from fatigue_lab.workflows.study_storage import open_study
from fatigue_lab.workflows.trials import (
    REASON_ATTRIBUTE,
    RUN_ATTRIBUTE,
    TrialLoop,
    best_trial,
    importance,
)
from fatigue_lab.workflows.winner import close_run, publish

_TRIES = 200
_NOT_SEARCHED = ("data", "target", "where", "seed", "cv", "experiment")


class Sweep:
    def __init__(
        self,
        launch: Launch,
        options: SweepOptions,
        search: Search,
        fixed: Changes,
        feedback: Feedback,
    ) -> None:
        """Plan the study, and refuse it before anything is stored if it can't work."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._launch, self._options, self._fixed, self._feedback = launch, options, fixed, feedback
        for key in search.space:
            if key.partition(".")[0] in _NOT_SEARCHED:
                raise InputError(
                    f"{key} changes what a score means, so a study can't search it. Give it one "
                    "value, or compare its values with `fatigue-lab run -m`."
                )
        self._planner, self._settings = Planner(feedback), launch.composer.settings(fixed)
        if self._settings.classifier.regresses != (search.objectives[0] in REGRESSION_METRICS):
            raise InputError(
                f"The objective {search.objectives[0]} doesn't suit "
                f"classifier={self._settings.classifier.name}. Regressors take 'objectives: "
                "[correlation]' in the sweep's file."
            )
        self._data = self._planner.data(self._settings)
        base = dict(flatten(self._settings.science()))
        montage = min(len(plan.layout.ch_names) for plan in self._data.plans.values())
        self._space = Space(search, base, montage, self._settings.seed)
        self._check_space()
        identity = {key: value for key, value in base.items() if key.partition(".")[0] != "data"}
        identity |= search.model_dump(exclude={"n_trials", "settings"}, exclude_defaults=True)
        identity |= {"sampler": search.sampler, "pruner": search.pruner}
        identity |= {"objectives": search.objectives, "data set": self._data.fingerprint}
        identity["tracking.experiment"] = self._settings.tracking.experiment
        self._identity = json.loads(json.dumps(identity))
        self._name = options.study or f"{Path(options.sweep).stem}-{digest(self._identity)[:8]}"

    def run(self) -> SweepResult:
        folder = make_output_dir(self._settings.output_dir, "sweep")
        return self._launch.run(self._fixed, self._settings, folder, lambda r: self._run(r, folder))

    def _plan(self, varied: Changes) -> Configuration:
        return self._planner.plan(self._launch.composer.settings(self._fixed | varied), varied)

    def _check_space(self) -> None:
        """Refuse a parameter that spoils every draw, as a misspelt one does."""
        errors: dict[str, InputError] = {}
        unproven = set(self._space.search.space)
        for varied in self._space.blind_draws(_TRIES):
            try:
                self._plan(varied)
            except InputError as error:
                errors |= dict.fromkeys(varied, error)
                continue
            if not (unproven := unproven - varied.keys()):
                return
        for key in sorted(unproven & errors.keys()):
            raise InputError(f"sweep={self._options.sweep}: {errors[key]}")

    def _blind_candidates(self) -> list[Configuration]:
        found: dict[str, Configuration] = {}
        for varied in self._space.blind_draws(self._space.budget):
            with suppress(InputError):
                configuration = self._plan(varied)
                found.setdefault(configuration.key, configuration)
        return list(found.values())

    def _run(self, runner: Runner, folder: Path) -> SweepResult:
        experiment, search = self._settings.tracking.experiment, self._space.search
        tuned = tuned_per_subject(self._blind_candidates()) if self._options.nested else None
        job = digest("study", self._name, self._options.storage)
        with (
            open_ledger(experiment, job, self._feedback, self._name) as ledger,
            open_study(ledger.store, self._options.storage, self._name, search, self._identity) as (
                study,
                storage,
            ),
        ):
            ended = sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
            if ended:
                self._feedback.note(
                    f"Study {self._name} has {ended} of {self._space.budget} trials."
                )

            def finish(configuration: Configuration, numbers: list[int], pruned: bool) -> str:
                own = {tags.STUDY: self._name, tags.PRUNED: str(pruned).lower()}
                run_id = close_run(ledger, configuration, own).run_id
                if run_id:
                    ledger.writer.add_to_tag(run_id, tags.TRIAL, list(map(str, numbers)))
                return run_id

            scorer, subjects = TrackedScorer(ledger, runner), list(self._data.plans)
            with self._feedback.progress("Trials", max(0, self._space.budget - ended)) as advance:
                TrialLoop(study, storage, self._space, self._plan, scorer, subjects, finish).run(
                    advance
                )
            if tuned:
                with self._feedback.progress(
                    "Tuning per subject", len(ledger.missing(tuned))
                ) as advance:
                    ledger.compute([tuned], runner, advance)
            result = self._result(study, ledger, scorer)
            if tuned and (evaluated := close_run(ledger, tuned, {tags.STUDY: self._name})).results:
                result = replace(result, tuned=evaluated)
            return publish(ledger, result, folder)

    def _result(self, study: optuna.Study, ledger: Ledger, scorer: TrackedScorer) -> SweepResult:
        search, trials = self._space.search, study.get_trials(deepcopy=False)
        failed = {
            f"trial {t.number} ({describe(t.params)})": t.user_attrs.get(REASON_ATTRIBUTE, "")
            for t in trials
            if t.state == TrialState.FAIL
        }
        best = best_trial(study)
        if best is None:
            raise InputError(
                f"No trial of study {self._name} has a score. {next(iter(failed.values()), '')}"
            )
        # Listed first, the best trial stays ahead of those that tie with it.
        ranked = rank(self._completed([best, *trials], ledger), search.objectives[0])
        front = {trial.number for trial in study.best_trials}
        rows = tuple(
            TrialRow(
                trial.number,
                trial.state.name,
                tuple(trial.values) if trial.state == TrialState.COMPLETE else (),
                trial.params,
                trial.user_attrs.get(RUN_ATTRIBUTE, ""),
                trial.user_attrs.get(REASON_ATTRIBUTE, ""),
                trial.number in front,
            )
            for trial in trials
        )
        return SweepResult(
            name=self._name,
            metric=search.objectives[0],
            ranked=ranked,
            estimate=self._estimate(study, ranked, UntrackedScorer(scorer)),
            impossible=failed,
            objectives=search.objectives,
            trials=rows,
            importance=importance(study),
        )

    def _completed(
        self, trials: list[optuna.trial.FrozenTrial], ledger: Ledger
    ) -> Iterator[Evaluated]:
        seen = set()
        for trial in trials:
            run_id = trial.user_attrs.get(RUN_ATTRIBUTE, "")
            if trial.state != TrialState.COMPLETE or run_id in seen:
                continue
            seen.add(run_id)
            evaluated = ledger.evaluated(self._plan(trial.params))
            if evaluated.run_id != run_id:  # As when an earlier release made the trial.
                evaluated = replace(load_evaluated(ledger.store, run_id), varied=trial.params)
            yield evaluated

    def _estimate(
        self, study: optuna.Study, ranked: tuple[Evaluated, ...], scorer: UntrackedScorer
    ) -> Estimate:
        if not ranked:
            raise InputError(
                f"The runs of study {self._name} are deleted in MLflow. Restore them, or choose "
                "another study= name."
            )
        space, subjects, metric = (
            self._space,
            list(ranked[0].scores()),
            self._space.search.objectives[0],
        )
        if len(subjects) > 1 and not space.search.adaptive:
            return estimates.from_other_subjects(ranked, metric)
        n_trials = len(study.get_trials(deepcopy=False))
        stored = study.user_attrs.get("estimate", {})
        if stored.get("n_trials") == n_trials:
            return Estimate(stored["method"], stored["scores"], stored["lowest"])
        space.search = space.search.model_copy(update={"n_trials": n_trials})
        if len(subjects) > 1:
            with self._feedback.progress("Held-out estimate", 2 * space.budget) as advance:
                estimate = from_repeated_search(space, self._plan, scorer, subjects, advance)
        else:
            among = " among as many random draws" if space.search.sampler == "tpe" else ""
            estimate = estimates.from_nested_folds(self._blind_candidates(), scorer, metric, among)
        study.set_user_attr("estimate", asdict(estimate) | {"n_trials": n_trials})
        return estimate

"""`run -m`: every combination of the swept values."""

from collections.abc import Sequence
from typing import Any

from fatigue_lab.config.compose import Composer
from fatigue_lab.config.overrides import Axis, Changes, describe, grid
from fatigue_lab.errors import InputError, SettingError, nothing_usable
from fatigue_lab.evaluation.cv_result import CVResult, Estimate, rank
from fatigue_lab.evaluation.identity import job_of
from fatigue_lab.evaluation.planning import Configuration, Planner, tuned_per_subject
from fatigue_lab.evaluation.runner import Runner
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.document import Result
from fatigue_lab.reports.outputs import make_output_dir
from fatigue_lab.reports.setting_names import is_of_data
from fatigue_lab.reports.sweep_report import SweepResult
from fatigue_lab.search import estimates
from fatigue_lab.search.launching import Launch
from fatigue_lab.search.objective import CVObjective, Objective
from fatigue_lab.search.winner import close_run, publish, publish_benchmark
from fatigue_lab.tracking.identities import with_changes, with_todays_files
from fatigue_lab.tracking.ledger import open_ledger


def search_grid(
    launch: Launch, axes: Sequence[Axis], nested: bool, feedback: Feedback, repeated: Any = None
) -> Result:
    """`repeated` is the tracked run that the settings start from."""

    def plan(varied: Changes) -> Configuration:
        return planner.plan(launch.composer.settings(fixed | varied), varied)

    planner = Planner(feedback)
    fixed = {axis.key: axis.values[0] for axis in axes if len(axis.values) == 1}
    swept = [axis for axis in axes if len(axis.values) > 1]
    fixed = _same_test_windows(swept) | fixed
    configurations, impossible, failed = _plan(launch.composer, planner, fixed, swept)
    configurations = [with_changes(each, repeated) for each in configurations]
    if len({each.settings.regresses for each in configurations}) > 1:
        raise InputError(
            "classifier mixes classifiers and regressors, whose scores don't compare. Sweep them "
            "apart."
        )
    if across := len({_data_of(each) for each in configurations}) > 1:
        configurations = [each.with_checks() for each in configurations]
    tuned = [tuned_per_subject(configurations)] if nested else []
    everything, settings = [*configurations, *tuned], configurations[0].settings
    folder = make_output_dir(settings.output_dir, "multirun")
    experiment = settings.tracking.experiment
    job = job_of("multirun", experiment, (each.identity for each in configurations))
    job = with_todays_files(job, experiment)
    name = f"multirun-{job[:8]}"

    def body(runner: Runner) -> Result:
        with open_ledger(experiment, job, feedback, name) as ledger:
            reused = 0 if repeated else ledger.reuse(everything)
            total = sum(len(ledger.missing(each)) for each in everything)
            if ledger.restored:
                feedback.note(f"{ledger.restored} subject runs are already tracked; {total} to go.")
            if reused:
                feedback.note(f"{reused} results of earlier runs are used again; {total} to go.")
            with feedback.progress("Cross-validating", total) as advance:
                ledger.record(runner(ledger.pending(everything)), advance)
            done = [close_run(ledger, each, {}) for each in everything]
            ranked = rank(done[: len(configurations)], None)
            if not ranked:
                raise nothing_usable(done[0].skipped)
            reasons = failed | {c.name: c.skipped_notes[0] for c in done if not c.results}
            if across:
                return publish_benchmark(ledger, name, ranked, impossible, reasons, folder)
            objective = CVObjective(plan, ledger, runner).untracked()
            result = SweepResult(
                name=name,
                metric=ranked[0].primary,
                ranked=ranked,
                estimate=_estimate(configurations, ranked, objective),
                tuned=done[-1] if tuned and done[-1].results else None,
                impossible=impossible,
                failed=reasons,
            )
            winner = next(c for c, each in zip(everything, done, strict=True) if each is ranked[0])
            return publish(ledger, result, winner, runner, folder)

    return launch.run(fixed, settings, folder, body)


def _same_test_windows(swept: Sequence[Axis]) -> Changes:
    """Calibrations of several lengths are all scored on what follows the longest."""
    lengths = next((axis.values for axis in swept if axis.key == "cv.calibration_s"), ())
    numbers = [length for length in lengths if isinstance(length, int | float)]
    return {"cv.unscored_s": max(numbers)} if numbers else {}


def _plan(
    composer: Composer, planner: Planner, fixed: Changes, swept: Sequence[Axis]
) -> tuple[list[Configuration], dict[str, str], dict[str, str]]:
    """Return the configurations, and by name those that are impossible or lack their data."""
    configurations = dict[str, Configuration]()
    impossible, failed = dict[str, str](), dict[str, str]()
    misspelt, valid, by_set = [], set(), _for_each_set(composer, fixed, swept)
    for varied in grid(swept):
        pairs, reasons = {(key, repr(value)) for key, value in varied.items()}, impossible
        try:
            settings = composer.settings(by_set.get(varied.get("data"), fixed) | varied)
            reasons = failed
            planner.data(settings)
            reasons = impossible
            configuration = planner.plan(settings, varied)
            configurations.setdefault(configuration.key, configuration)
        except InputError as error:
            reasons[describe(varied)] = str(error)
            if isinstance(error, SettingError):
                misspelt.append((pairs, error))
                continue
        valid |= pairs
    # A value that no combination accepts is a slip of the hand, not an impossible combination.
    for pairs, slip in misspelt:
        if any(key == slip.key for key, _ in pairs - valid):
            raise slip
    if not configurations:
        raise InputError(next(iter((failed | impossible).values())))
    return list(configurations.values()), impossible, failed


def _data_of(configuration: Configuration) -> tuple[tuple[str, str], ...]:
    return tuple(pair for pair in configuration.params.items() if is_of_data(pair[0]))


def _for_each_set(
    composer: Composer, fixed: Changes, swept: Sequence[Axis]
) -> dict[object, Changes]:
    """In a grid over `data`, a setting such as data.root goes to the sets that can take it."""
    choices = next((axis.values for axis in swept if axis.key == "data"), ())
    own = {}
    for choice in choices:
        source = composer.source_of(choice)
        fields = {f"data.{name}" for name in source.model_fields} if source else set(fixed)
        if "data.manifest" in fields & fixed.keys() and choice == "files":
            fields.discard("data.root")
        own[choice] = {k: v for k, v in fixed.items() if k in fields or not k.startswith("data.")}
    unused = {
        key: value for key, value in fixed.items() if not any(key in each for each in own.values())
    }
    return {choice: each | unused for choice, each in own.items()}


def _estimate(
    configurations: Sequence[Configuration], ranked: Sequence[CVResult], objective: Objective
) -> Estimate:
    if len({tuple(each.data.plans) for each in configurations}) > 1:
        return Estimate("the configurations differ in their subjects")
    if len(ranked[0].results) > 1:
        return estimates.from_other_subjects(ranked, ranked[0].primary)
    return estimates.from_nested_folds(configurations, objective, ranked[0].primary)

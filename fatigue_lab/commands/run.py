"""Cross-validate a configuration on each subject, and track every run and model in MLflow.

With -m, it runs every combination of the values that you list, and cv is purged unless you set it.

examples:
  fatigue-lab run
  fatigue-lab run data=eegmat band=alpha cv=purged
  fatigue-lab run data=files data.manifest=study.csv channels=8 classifier=svm
  fatigue-lab run -m band=theta,alpha,beta channels=5,10,15 classifier=lda,svm
  fatigue-lab run pipeline=fgmdm pipeline.steps.clf.metric=logeuclid
  fatigue-lab run outputs/earlier/config.yaml seed=1
"""

from importlib import import_module
from typing import Any

from fatigue_lab.commands import GRID_KEYS, RUN_KEYS
from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.hydra_node import MultirunError
from fatigue_lab.config.overrides import Axis, discrete
from fatigue_lab.config.request import Request
from fatigue_lab.config.schema import Settings
from fatigue_lab.config.search import SweepOptions
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import nothing_usable
from fatigue_lab.evaluation.identity import job_of
from fatigue_lab.evaluation.planning import Planner
from fatigue_lab.evaluation.runner import SharedRunner
from fatigue_lab.feedback import Feedback
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.document import Result, document_of
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.run_report import run_document
from fatigue_lab.reports.terminal import Terminal, program, show_result, show_sweep, shown
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.identities import with_changes, with_todays_files
from fatigue_lab.tracking.ledger import open_ledger
from fatigue_lab.tracking.query import from_run


def settings_of(request: Request) -> tuple[Settings, Any]:
    """Also return the tracked run that they start from, if any."""
    composed = request.compose("_run", RUN_KEYS)
    changes = composed.changes("Give one, or run them all with -m.")
    narrowed, repeated = from_run(composed)
    return composed.composer.settings(narrowed | changes), repeated


def run(request: Request, feedback: Feedback) -> Result:
    if request.multirun:
        return multirun(request, feedback)
    try:
        settings, repeated = settings_of(request)
    except MultirunError:
        return multirun(request, feedback)
    configuration = Planner(feedback).plan(settings).with_checks()
    configuration = with_changes(configuration, repeated)
    folder = make_output_dir(settings.output_dir, "run")
    experiment = settings.tracking.experiment
    job = with_todays_files(job_of("run", experiment, [configuration.identity]), experiment)
    with (
        open_ledger(experiment, job, feedback) as ledger,
        open_executor(settings.jobs, settings.scheduler) as executor,
    ):
        # A run that is repeated as it was is meant to be computed again.
        if not (repeated or ledger.has_finished(configuration)):
            ledger.reuse([configuration])
        missing = ledger.missing(configuration)
        if ledger.restored:
            feedback.note(f"Going on from an interrupted run: {ledger.restored} subjects are done.")
        with feedback.progress("Cross-validating", len(missing)) as advance:
            runner = SharedRunner(executor, settings.cache.open())
            arriving = runner(ledger.pending([configuration]))
            import_module("matplotlib.figure")  # The report needs it, and the workers are busy.
            ledger.record(arriving, advance)
        evaluated = ledger.evaluated(configuration)
        if not evaluated.results:
            raise nothing_usable(evaluated.skipped)
        document = run_document(evaluated)
        files = document.files()
        ledger.close(configuration, evaluated, files)
    write_outputs(folder, {**files, tags.CONFIG_FILE: to_yaml(configuration.config)})
    return Result(document, folder, evaluated.run_id)


def multirun(request: Request, feedback: Feedback) -> Result:
    # Hydra's launchers take a while to import, and a single run doesn't need them.
    from fatigue_lab.search.grid import search_grid
    from fatigue_lab.search.launching import Launch

    composed = request.compose("_sweep", GRID_KEYS)
    discrete(composed.axes)
    changes, repeated = from_run(composed)
    narrowed = [Axis(key, (value,)) for key, value in changes.items()]
    axes = list({axis.key: axis for axis in (*narrowed, *composed.axes)}.values())
    options = validate(SweepOptions, {"nested": composed.own.get("nested", False)})
    return search_grid(Launch(composed.composer), axes, options.nested, feedback, repeated)


def main(request: Request, terminal: Terminal) -> int:
    result = run(request, terminal)
    if result.sweep:
        return show_sweep(terminal, result)
    status = show_result(terminal, result)
    terminal.say(f"MLflow run: {result.run_id}")
    folder = f" --config-dir {shown(request.config_dir)}" if request.config_dir else ""
    terminal.say(f"To test the score: {program()} audit run={result.run_id}{folder}")
    document = document_of(result)
    if document.simulated and any(caution.code == "time_confound" for caution in document.cautions):
        terminal.say(f"To see a design that can be supported: {program()} run experiment=demo")
    terminal.next_command("ui")
    return status

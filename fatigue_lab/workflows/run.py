"""`run`: cross-validate one configuration on every subject."""

from dataclasses import dataclass
from pathlib import Path

from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.schema import Settings
from fatigue_lab.evaluation.evaluated import Evaluated
from fatigue_lab.hashing import code_version, digest
from fatigue_lab.reports.run_report import run_files
from fatigue_lab.search.executors import open_executor
from fatigue_lab.tracking import tags
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.ledger import open_ledger
from fatigue_lab.workflows.outputs import make_output_dir, write_outputs
from fatigue_lab.workflows.planning import Planner, nothing_usable
from fatigue_lab.workflows.runners import SharedRunner, stage_cache


@dataclass(frozen=True)
class RunResult:
    evaluated: Evaluated
    folder: Path


def run(settings: Settings, feedback: Feedback) -> RunResult:
    configuration = Planner(feedback).plan(settings)
    folder = make_output_dir(settings.output_dir, "run")
    job = digest("run", settings.tracking.experiment, configuration.key, code_version())
    with (
        open_ledger(settings.tracking.experiment, job, feedback) as ledger,
        open_executor(settings.jobs, settings.scheduler) as executor,
    ):
        missing = ledger.missing(configuration)
        if ledger.restored:
            feedback.note(f"Going on from an interrupted run: {ledger.restored} subjects are done.")
        with feedback.progress("Cross-validating", len(missing)) as advance:
            ledger.compute([configuration], SharedRunner(executor, stage_cache(settings)), advance)
        evaluated = ledger.evaluated(configuration)
        if not evaluated.results:
            raise nothing_usable(evaluated.skipped)
        files = run_files(evaluated)
        ledger.close(configuration, files)
    write_outputs(folder, {**files, tags.CONFIG_FILE: to_yaml(configuration.config)})
    return RunResult(evaluated, folder)

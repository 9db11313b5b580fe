"""Show what a configuration's models rely on: electrodes, bands, signals or features.

It fits the method again without each part, in up to five of the run's folds, so it takes as long as
many runs. data.subjects=[...] narrows it. docs/explaining.md has the method.

examples:
  fatigue-lab explain run=ID
  fatigue-lab explain data=eegmat band=alpha pipeline=fgmdm cv=purged
"""

from fatigue_lab.cautions import Caution
from fatigue_lab.commands import RUN_KEYS
from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.request import Request
from fatigue_lab.errors import nothing_usable
from fatigue_lab.evaluation.explain.subject import Explained, ExplainWork, explain_subject
from fatigue_lab.evaluation.planning import Planner
from fatigue_lab.evaluation.scoring import primary_metric
from fatigue_lab.evaluation.statistics import WIDENING
from fatigue_lab.feedback import Feedback
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.document import Document, Result, said_once
from fatigue_lab.reports.explain_report import fill_explanation
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.cv_runs import data_input
from fatigue_lab.tracking.identities import with_changes
from fatigue_lab.tracking.query import from_run
from fatigue_lab.tracking.records import run_record
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store


def explain(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run", RUN_KEYS)
    narrowed, run = from_run(composed)
    settings = composed.composer.settings(narrowed | composed.changes())
    writer = RunWriter(Store(), settings.tracking.experiment)
    configuration = with_changes(Planner(feedback).plan(settings), run)
    data, folder = configuration.data, make_output_dir(settings.output_dir, "explain")
    cache, pool = settings.cache.open(), configuration.pool
    works = [
        ExplainWork(data.plans[s], configuration.task, cache, pool) for s in configuration.subjects
    ]
    outcomes: dict[str, Explained | str] = {}
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Explaining", len(works)) as advance,
    ):
        for subject, outcome in executor.map(explain_subject, works):
            outcomes[subject] = outcome
            advance(1)
    failed = configuration.skipped | {s: why for s, why in outcomes.items() if isinstance(why, str)}
    in_order = (outcomes[subject] for subject in configuration.subjects)
    subjects = [outcome for outcome in in_order if isinstance(outcome, Explained)]
    if not subjects:
        raise nothing_usable(failed)

    document = Document(f"What {configuration.name} relies on", data.dataset.simulated)
    document.problems += said_once(failed.items(), " skipped")
    document.notes += [*data.dataset.notes, *configuration.notes]
    document.cautions += configuration.cautions
    codes = run.data.tags.get(tags.CAUTIONS, "none") if run else "none"
    if codes != "none":
        text = f"The run has the cautions {codes}. What its models rely on may not be the state."
        document.cautions.append(Caution(text))
    metric, unit = primary_metric(settings.regresses), "SD" if settings.data.tabular else "dB"
    fill_explanation(document, subjects, metric, WIDENING if pool else 1.0, unit)

    files = document.files() | {tags.CONFIG_FILE: to_yaml(configuration.config)}
    own_tags = {"explained_run": run.info.run_id} if run else {}
    name = f"explanation of {configuration.name}"
    record = run_record(
        "explanation", name, configuration.params, data_input(data), own_tags, files=files
    )
    (run_id,) = writer.add_report(record)
    write_outputs(folder, files)
    return Result(document, folder, run_id)


def main(request: Request, terminal: Terminal) -> int:
    return show_result(terminal, explain(request, terminal))

"""The last steps of any sweep: rank, report, and mark the winner's run."""

import time
from dataclasses import replace
from pathlib import Path

from fatigue_lab.evaluation.evaluated import Evaluated
from fatigue_lab.reports.run_report import run_files
from fatigue_lab.reports.sweep_report import SweepResult, sweep_files
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.reading import read_artifact
from fatigue_lab.workflows.ledger import Ledger
from fatigue_lab.workflows.outputs import write_outputs
from fatigue_lab.workflows.planning import Configuration


def close_run(
    ledger: Ledger, configuration: Configuration, extra_tags: dict[str, str]
) -> Evaluated:
    """End a configuration's run. Its report has no figures, which take longer than its folds."""
    evaluated = ledger.evaluated(configuration)
    if ledger.is_open(configuration) and evaluated.results:
        ledger.close(configuration, run_files(evaluated, figures=False), extra_tags)
    return evaluated


def publish(ledger: Ledger, result: SweepResult, folder: Path) -> SweepResult:
    """Write the sweep's files, and attach its report and estimate to the winner's run."""
    store, result = ledger.store, replace(result, folder=folder)
    with store.explained():
        run = store.client.get_run(result.ranked[0].run_id)
    files = sweep_files(result)
    files["best.yaml"] = read_artifact(store, run.info.artifact_uri, tags.CONFIG_FILE)
    write_outputs(folder, files)
    shown = {
        f"sweep/{name}": each for name, each in files.items() if name.endswith((".html", ".png"))
    }
    ledger.writer.attach(run.info.run_id, shown)
    name = f"held_out_{result.metric}"
    with store.explained():
        # A study that goes on can find a new winner, so the mark is a time.
        store.client.set_tag(run.info.run_id, tags.WON, time.time())
        if (summary := result.estimate.summary) and run.data.metrics.get(name) != summary.mean:
            store.client.log_metric(run.info.run_id, name, summary.mean)
    return result

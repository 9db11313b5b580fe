"""The last steps of any sweep: rank, report, and mark the winner's run."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.cautions import LUCK
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.loop import Checks, Outcome
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.runner import Runner
from fatigue_lab.reports.comparison_report import Benchmark
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.outputs import write_outputs
from fatigue_lab.reports.run_report import run_document
from fatigue_lab.reports.score_tables import by_data_set
from fatigue_lab.reports.sweep_report import (
    SweepResult,
    across_data_sets,
    sweep_document,
    won_by_luck,
)
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.cv_runs import leak_free_metrics
from fatigue_lab.tracking.ledger import Ledger
from fatigue_lab.tracking.query import get_run, read_artifact
from fatigue_lab.tracking.story import configuration_tags, subject_tags


def close_run(ledger: Ledger, configuration: Configuration, extra_tags: dict[str, str]) -> CVResult:
    """End the run of a configuration that is one of many."""
    evaluated = ledger.evaluated(configuration)
    if ledger.is_open(configuration) and evaluated.results:
        files = run_document(evaluated, in_full=False).files(for_papers=False)
        ledger.close(configuration, evaluated, files, extra_tags)
    return evaluated


def publish(
    ledger: Ledger, result: SweepResult, winner: Configuration, runner: Runner, folder: Path
) -> Result:
    """Write the sweep's files, and attach its report and estimate to the winner's run."""
    store, (best, *others) = ledger.store, result.ranked
    run, own = get_run(store, best.run_id), ledger.evaluated(winner)
    best = replace(
        best,
        results=_in_full(ledger, best.run_ids, winner, runner),
        config=winner.config,
        rates=own.rates,
        n_channels=own.n_channels,
        tried=len(result.trials.rows) if result.trials else len(result.ranked),
        own_cautions=winner.cautions,
    )
    if won_by_luck(replace(result, ranked=(best, *others))):
        best = replace(best, own_cautions=(*best.own_cautions, LUCK))
    _rewrite(ledger, run, best, result)
    document = sweep_document(replace(result, ranked=(best, *others)))
    return _published(ledger, result.name, document, run, folder)


def _rewrite(ledger: Ledger, run: Any, best: CVResult, sweep: SweepResult) -> None:
    """The winner's run was ended before its checks were made, and before it had won."""
    summaries = {"leak_free": best.leak_free, f"held_out_{sweep.metric}": sweep.estimate.summary}
    metrics = {
        name: summary.mean
        for name, summary in summaries.items()
        if summary and run.data.metrics.get(name) != summary.mean
    }
    story = configuration_tags(best, run.info.experiment_id, run.data.tags)
    story[tags.BEST_OF] = str(best.tried)
    files = run_document(best, in_full=False).files(for_papers=False)
    ledger.writer.extend(best.run_id, None, metrics, story, files)


def publish_benchmark(
    ledger: Ledger,
    name: str,
    ranked: Sequence[CVResult],
    impossible: dict[str, str],
    failed: dict[str, str],
    folder: Path,
) -> Result:
    """The same for a grid over data sets. Its winner is the best method, on the first real set."""
    benchmark = Benchmark(
        by_data_set(sorted(ranked, key=lambda each: each.params["data"])), ranked[0].primary
    )
    document = across_data_sets(benchmark, impossible, failed)
    run = get_run(ledger.store, benchmark.best.run_id)
    return _published(ledger, name, document, run, folder)


def _published(ledger: Ledger, name: str, document: Document, run: Any, folder: Path) -> Result:
    store, run_id = ledger.store, run.info.run_id
    document.footer = f"Sweep {name}"
    files = document.files()
    files["best.yaml"] = read_artifact(store, run.info.artifact_uri, tags.CONFIG_FILE)
    write_outputs(folder, files)
    shown = {f"sweep/{key}": each for key, each in files.items() if key.endswith((".html", ".png"))}
    # A study that goes on can find a new winner, so the mark is a time.
    ledger.writer.extend(run_id, None, {}, {tags.WON: str(time.time())}, shown)
    return Result(document, folder, run_id, name)


def _in_full(
    ledger: Ledger, run_ids: Sequence[str], winner: Configuration, runner: Runner
) -> tuple[SubjectResult, ...]:
    """Give the winner's results their evidence and details, and store them with those."""
    results = [ledger.in_full(run_id) for run_id in run_ids]
    wanted = {
        each.subject: each
        for each in results
        if not (each.evidence.in_full and each.details) and each.subject in winner.subjects
    }
    scored = all(each.details for each in wanted.values())
    arriving = runner([(winner.with_checks(scored=scored), list(wanted))]) if wanted else ()
    again = {
        each.subject: _completed(wanted[each.subject], each) for own in arriving for each in own
    }
    for index, (run_id, result) in enumerate(zip(run_ids, results, strict=True)):
        if new := again.get(result.subject):
            results[index] = new
            story = subject_tags(new, get_run(ledger.store, run_id).data.tags)
            ledger.writer.extend(run_id, None, leak_free_metrics(new), story, {})
        if new or ledger.is_new(run_id):
            ledger.writer.attach(run_id, {tags.RESULT_FILE: results[index].to_json()})
    return tuple(results)


def _completed(result: SubjectResult, outcome: Outcome) -> SubjectResult | None:
    """Add what a second pass has found. Return None if that failed."""
    if (new := outcome.result) is None:
        return replace(result, **outcome.checks._asdict()) if outcome.checks else None
    # A method with a randomness of its own gives other predictions each time.
    same = new.details if np.isclose(new.score, result.score) else None
    checks = Checks(new.leak_free, new.evidence, new.by_signal)
    return replace(result, **checks._asdict(), details=result.details or same)

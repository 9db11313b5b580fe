"""What the terminal shows when a run ends."""

import shlex
from collections import Counter
from pathlib import Path

from fatigue_lab.cli.terminal import Terminal, program, shown
from fatigue_lab.evaluation.evaluated import (
    METRIC_TITLES,
    SIMULATED,
    Evaluated,
    brief,
    counted,
    interval,
)
from fatigue_lab.reports.document import Document
from fatigue_lab.reports.sweep_report import SweepResult
from fatigue_lab.workflows.run import RunResult

_MOST_NOTES = 3
_MOST_SKIPS = 8


def show_run(terminal: Terminal, result: RunResult) -> None:
    run = result.evaluated
    terminal.say(run.name, "bold")
    rows = [
        [each.subject, str(sum(each.class_counts))]
        + [f"{value:.3f}" for value in (*each.metrics.values(), each.chance_bound)]
        for each in run.results
    ]
    terminal.table(
        ["Subject", "Epochs", *(METRIC_TITLES[name] for name in run.metric_names), "Chance bound"],
        rows,
    )
    summary = run.summary()
    spread = "" if summary.sd is None else f" (SD {summary.sd:.3f}, 95% CI {interval(summary)})"
    terminal.say()
    terminal.say(
        f"{METRIC_TITLES[run.primary]} {summary.mean:.3f} over "
        f"{counted(len(rows), 'subject')}{spread}.",
        "bold",
    )
    show_cautions(terminal, run)
    for note in run.skipped_notes:
        terminal.problem(note)
    terminal.say(f"Report: {shown(result.folder / 'report.html')}")
    terminal.say(f"MLflow run: {run.run_id}")
    if run.primary != "correlation":
        aim = "the chain within each subject" if run.params["cv"] == "subject" else "the score"
        terminal.say(f"To test {aim}: {program()} audit run={run.run_id}")
    terminal.next_command("ui")


def show_sweep(terminal: Terminal, sweep: SweepResult) -> None:
    best, title = sweep.ranked[0], METRIC_TITLES[sweep.metric]
    states = Counter(row.state for row in sweep.trials)
    trials = f" from {counted(len(sweep.trials), 'trial')}" if sweep.trials else ""
    trials += f" ({states['PRUNED']} pruned)" if states["PRUNED"] else ""
    protocol = "" if "cv" in sweep.varied else f", cv={best.params['cv']}"
    terminal.say(
        f"{sweep.name}: {counted(len(sweep.ranked), 'configuration')}{trials}{protocol}", "bold"
    )
    rows = [
        [
            str(place),
            *(brief(each.varied.get(key, "")) for key in sweep.varied),
            f"{each.mean(sweep.metric):.3f}",
            interval(each.summary(sweep.metric)),
        ]
        for place, each in enumerate(sweep.ranked, start=1)
    ]
    terminal.table(["Rank", *sweep.varied, title, "95% CI"], rows, most=10)
    if sweep.front:
        terminal.say("\nPareto front", "bold")
        keys = [key for key in sweep.varied if key not in sweep.objectives]
        rows = [
            [
                *map(brief, row.values[:0:-1]),
                *(brief(row.params.get(key, "")) for key in keys),
                f"{row.values[0]:.3f}",
            ]
            for row in sweep.front
        ]
        terminal.table([*sweep.objectives[:0:-1], *keys, title], rows, most=16)
    if sweep.impossible:
        noun = "failed trial" if sweep.trials else "impossible combination"
        terminal.say(f"\nSkipped {counted(len(sweep.impossible), noun)}:")
        listed = list(sweep.impossible.items())[:_MOST_SKIPS]
        for reason in dict.fromkeys(reason for _, reason in listed):
            terminal.note(f"  {reason.partition('. ')[0].rstrip('.')}:")
            for name in (name for name, each in listed if each == reason):
                terminal.note(f"    {name}")
        if len(sweep.impossible) > _MOST_SKIPS:
            terminal.note("  ... and the others, in the report.")
    subjects = counted(len(best.results), "subject")
    terminal.say(f"\nBest {best.mean(sweep.metric):.3f} over {subjects}: {best.name}", "bold")
    terminal.say(sweep.estimate.sentence, "bold")
    if sweep.tuned:
        terminal.say(
            f"Tuned per subject, by nested cross-validation: {sweep.tuned.mean(sweep.metric):.3f}."
        )
    show_cautions(terminal, best)
    for problem in sweep.problems[:_MOST_SKIPS]:
        terminal.problem(problem)
    terminal.say(f"Report: {shown(sweep.folder / 'report.html')}")
    terminal.say(f"The best settings, for `run`: {shown(sweep.folder / 'best.yaml')}")
    terminal.next_command(f"compare {shlex.quote(f'sweep={sweep.name}')}")


def show_document(terminal: Terminal, document: Document, folder: Path) -> None:
    terminal.say(document.title, "bold")
    for sheet in document.sheets:
        if sheet.main and sheet.rows:
            terminal.say(f"\n{sheet.title}", "bold")
            terminal.table(*sheet.display())
    terminal.say()
    for text in document.lead:
        terminal.say(text)
    if document.simulated:
        terminal.say(SIMULATED, "cyan")
    for text in document.cautions:
        terminal.caution(text)
    for text in document.left_out:
        terminal.note(f"Not in the report: {text}")
    for text in document.problems:
        terminal.problem(text)
    terminal.say(f"Report: {shown(folder / 'report.html')}")


def show_cautions(terminal: Terminal, run: Evaluated) -> None:
    if run.simulated:
        terminal.say(SIMULATED, "cyan")
    for text in run.cautions:
        terminal.caution(text)
    notes = run.subject_notes
    for note in (*run.notes, *notes[:_MOST_NOTES]):
        terminal.note(note)
    if len(notes) > _MOST_NOTES:
        terminal.note(
            f"The report has {counted(len(notes) - _MOST_NOTES, 'more note')} on the data."
        )

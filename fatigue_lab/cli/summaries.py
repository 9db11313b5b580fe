"""What the terminal shows when a run ends."""

from fatigue_lab.cli.terminal import Terminal, shown
from fatigue_lab.reports.evaluated import METRIC_TITLES, SIMULATED, Evaluated, counted, interval
from fatigue_lab.workflows.run import RunResult

_MOST_NOTES = 3


def show_run(terminal: Terminal, result: RunResult) -> None:
    run = result.evaluated
    terminal.say(run.name, "bold")
    rows = [
        [each.subject, str(sum(each.class_counts))]
        + [f"{value:.3f}" for value in (*each.metrics.values(), each.chance_bound)]
        for each in run.results
    ]
    terminal.table(["Subject", "Epochs", *METRIC_TITLES.values(), "Chance bound"], rows)
    summary = run.summary()
    spread = "" if summary.sd is None else f" (SD {summary.sd:.3f}, 95% CI {interval(summary)})"
    terminal.say()
    terminal.say(
        f"Balanced accuracy {summary.mean:.3f} over {counted(len(rows), 'subject')}{spread}.",
        "bold",
    )
    show_cautions(terminal, run)
    terminal.say(f"Report: {shown(result.folder / 'report.html')}")
    terminal.say(f"MLflow run: {run.run_id}")
    terminal.next_command("ui")


def show_cautions(terminal: Terminal, run: Evaluated) -> None:
    if run.simulated:
        terminal.say(SIMULATED, "cyan")
    terminal.caution(run.caution)
    notes = run.subject_notes
    for note in (*run.notes, *notes[:_MOST_NOTES]):
        terminal.note(note)
    if len(notes) > _MOST_NOTES:
        terminal.note(
            f"The report has {counted(len(notes) - _MOST_NOTES, 'more note')} on the data."
        )
    for note in run.skipped_notes:
        terminal.problem(note)

"""The files of a multirun or a study."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fatigue_lab.evaluation.evaluated import Estimate, Evaluated
from fatigue_lab.reports import sweep_figures
from fatigue_lab.reports.page import Gallery, render
from fatigue_lab.reports.run_figures import draw_scores
from fatigue_lab.reports.tables import folds_csv, scores_csv, to_csv


@dataclass(frozen=True)
class TrialRow:
    number: int
    state: str
    values: tuple[float, ...]
    params: dict[str, Any]
    run_id: str
    reason: str
    on_front: bool


@dataclass(frozen=True)
class SweepResult:
    """`impossible` and `failed` give reasons by name; only `failed` leaves the job undone."""

    name: str
    metric: str
    ranked: tuple[Evaluated, ...]
    estimate: Estimate
    tuned: Evaluated | None = None
    impossible: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    objectives: tuple[str, ...] = ()
    trials: tuple[TrialRow, ...] = ()
    importance: dict[str, float] = field(default_factory=dict)
    folder: Path = Path()

    @property
    def everything(self) -> tuple[Evaluated, ...]:
        return (*self.ranked, self.tuned) if self.tuned else self.ranked

    @property
    def varied(self) -> list[str]:
        return list(dict.fromkeys(key for each in self.ranked for key in each.varied))

    @property
    def problems(self) -> list[str]:
        skipped = dict.fromkeys(note for each in self.everything for note in each.skipped_notes)
        return [*skipped, *(f"{name} failed: {reason}" for name, reason in self.failed.items())]

    @property
    def front(self) -> list[TrialRow]:
        """Return the Pareto front, cheapest first, with one trial for each point."""
        rows = {row.values: row for row in self.trials[::-1] if row.on_front and row.values[1:]}
        return sorted(rows.values(), key=lambda row: row.values[1:])


def sweep_files(result: SweepResult) -> dict[str, str | bytes]:
    gallery = Gallery(any(each.simulated for each in result.ranked))
    if result.trials:
        points = [(row.number, row.state, row.values) for row in result.trials]
        sweep_figures.draw_history(gallery, points, result.metric)
        sweep_figures.draw_importance(gallery, result.importance)
        if result.front:
            complete = [row.values for row in result.trials if row.values]
            front = [row.values for row in result.front]
            sweep_figures.draw_front(gallery, complete, front, result.objectives)
    sweep_figures.draw_heat_map(gallery, result.ranked, result.varied, result.metric)
    sweep_figures.draw_effects(gallery, result.ranked, result.varied, result.metric)
    draw_scores(gallery, result.ranked[0].results, "The best configuration, by subject")
    files: dict[str, str | bytes] = {
        "scores.csv": scores_csv(result.everything),
        "folds.csv": folds_csv(result.everything),
        "ranking.csv": _ranking_csv(result),
        "held_out.csv": to_csv(
            ("subject", result.metric),
            ({"subject": s, result.metric: score} for s, score in result.estimate.scores.items()),
        ),
        "report.html": render("sweep.html", sweep=result, pictures=gallery.pictures),
        **gallery.files,
    }
    if result.trials:
        files["trials.csv"] = _trials_csv(result)
    return files


def _ranking_csv(result: SweepResult) -> str:
    own = ("ci_low", "ci_high", "n_subjects", "simulated", "run_id")
    rows = []
    for place, each in enumerate(result.ranked, start=1):
        summary = each.summary(result.metric)
        values = (summary.ci_low, summary.ci_high, len(each.results), each.simulated, each.run_id)
        means = {metric: each.mean(metric) for metric in each.metric_names}
        rows.append({"rank": place} | each.varied | means | dict(zip(own, values, strict=True)))
    return to_csv(["rank", *result.varied, *result.ranked[0].metric_names, *own], rows)


def _trials_csv(result: SweepResult) -> str:
    params = dict.fromkeys(key for row in result.trials for key in row.params)
    front = ["pareto"] if result.front else []
    columns = [
        "trial",
        "state",
        *result.objectives,
        *params,
        *front,
        "simulated",
        "run_id",
        "reason",
    ]
    rows = (
        dict(zip(result.objectives, row.values, strict=False))
        | row.params
        | {"trial": row.number, "state": row.state, "pareto": row.on_front}
        | {"simulated": result.ranked[0].simulated, "run_id": row.run_id, "reason": row.reason}
        for row in result.trials
    )
    return to_csv(list(dict.fromkeys(columns)), rows)

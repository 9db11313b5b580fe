"""What `predict` writes: for one recording, and for a labelled study."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.cautions import Caution, subjects_named
from fatigue_lab.evaluation.cv_result import counted, interval, of_few
from fatigue_lab.evaluation.scoring import metric_bounds, metric_title, primary_metric, scores_of
from fatigue_lab.evaluation.statistics import (
    ALPHA,
    chance_bound,
    chance_of,
    mean_p,
    one_block_per_class,
    summarise,
)
from fatigue_lab.monitor.live import TRAINED_ON, Timeline, timeline_columns, unfamiliar_input
from fatigue_lab.portable.epochs import numbered
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.reports.document import CAUTION_COLUMNS, Document, Row, Table, said_once
from fatigue_lab.reports.outputs import to_csv
from fatigue_lab.reports.page import Gallery, clipped, colour
from fatigue_lab.reports.score_tables import rows_of


def prediction_files(timeline: Timeline, title: str, simulated: bool) -> dict[str, str | bytes]:
    gallery, count = Gallery(simulated), len(timeline.classes)
    drawn = [1] if count == 2 else range(count)  # Of two classes, one mirrors the other.
    with gallery.figure("predictions", title, "", (9, 1.8 + 1.2 * min(len(drawn), 8))) as figure:
        _draw(figure, timeline, drawn)
        figure.suptitle(clipped(title, 80), size=10)
    return {
        "predictions.csv": to_csv(
            [*timeline.columns, *timeline_columns(timeline.classes)], timeline.rows()
        ),
        "cautions.csv": to_csv(CAUTION_COLUMNS, [r for c in timeline.cautions for r in c.rows()]),
        "predictions.png": gallery.pictures[0].png,
    }


def _draw(figure: Any, timeline: Timeline, drawn: Sequence[int]) -> None:
    # A table's sessions are drawn one after another.
    steps = np.diff(timeline.times, prepend=0)
    joins = np.flatnonzero(np.diff(numbered(np.zeros(len(steps)), *timeline.columns.values()))) + 1
    steps[joins] = np.median(steps)
    unit, seconds = ("min", 60) if steps.sum() > 600 else ("s", 1)
    x, known = np.cumsum(steps) / seconds, ~np.array(list(map(bool, timeline.reasons)))
    kernel = np.ones(min(max(len(x) // 60, 5), len(x)))
    weights = np.maximum(np.convolve(known, kernel, "same"), 1)
    grid = figure.subplots(len(drawn), sharex=True, squeeze=False)[:, 0]
    odd = timeline.unfamiliar & known
    for axes, index in zip(grid, drawn, strict=True):
        name, values = timeline.classes[index], timeline.probabilities[:, index]
        smooth = np.convolve(np.nan_to_num(values), kernel, "same") / weights
        axes.plot(x[~odd], values[~odd], ".", color=colour(index), alpha=0.4, ms=3, label="window")
        if odd.any():
            axes.plot(x[odd], values[odd], "x", color="0.65", ms=2.5, mew=0.5, label="unfamiliar")
        smooth = np.where(known, smooth, np.nan)
        axes.plot(x, smooth, color=colour(index), label=f"mean of {len(kernel)} windows")
        if not known.all():
            full_height = axes.get_xaxis_transform()
            axes.vlines(x[~known], 0, 1, transform=full_height, color="0.8", label="no prediction")
        for join in joins:
            axes.axvline(x[join], color="0.3", ls=":", lw=0.8)
        axes.set(ylabel=name)
        if len(timeline.classes) > 1:
            axes.set(ylabel=f"p({clipped(name, 12)})", ylim=(-0.05, 1.05))
    grid[-1].set_xlabel(f"Time{' through the sessions' if len(joins) else ''} ({unit})")
    handles, labels = grid[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower left", ncols=4, markerscale=2)


@dataclass(frozen=True)
class Transferred:
    """A subject's windows. `truth` holds numbers of the model's classes, or values."""

    subject: str
    columns: dict[str, np.ndarray]
    truth: np.ndarray
    prediction: Prediction
    unfamiliar: np.ndarray
    trained_on: bool
    notes: list[str]

    def scores(self, n_classes: int) -> dict[str, float]:
        if n_classes == 1 or len(set(self.truth.tolist())) == n_classes:
            return scores_of(self.truth, self.prediction, n_classes == 1)
        return {"accuracy": float(np.mean(self.truth == self.prediction.labels))}


def transfer_document(
    title: str,
    classes: tuple[str, ...],
    found: Sequence[Transferred],
    failed: dict[str, str],
    simulated: bool,
) -> Document:
    metric, chance = primary_metric(len(classes) == 1), chance_of(len(classes))
    rows: list[Row] = [
        {"subject": each.subject}
        | each.scores(len(classes))
        | {
            "n_epochs": len(each.truth),
            "unfamiliar": float(each.unfamiliar.mean()),
            "trained_on": each.trained_on,
        }
        for each in found
    ]
    document = Document(title, simulated, cautions=_cautions(found, len(classes)))
    document.tables += [Table("scores", "Subjects", rows, main=True), _predictions(classes, found)]
    document.problems += said_once(failed.items(), " skipped")
    document.notes += said_once((each.subject, note) for each in found for note in each.notes)
    if partial := [row["subject"] for row in rows if metric not in row]:
        document.notes.append(
            f"{subjects_named(partial)}: a class is missing, so there is only the accuracy."
        )
    if not (scored := [row for row in rows if metric in row]):
        return document
    new = [row for row in scored if not row["trained_on"]]
    values = [row[metric] for row in new or scored]
    summary = summarise(values, *metric_bounds(metric))
    spread = f" (95% CI {interval(summary)})" if interval(summary) else ""
    who = counted(len(values), "subject") + (
        "" if len(new) == len(scored) else " it has not seen" if new else " it was trained on"
    )
    document.headline.append(
        f"{metric_title(metric)} {summary.mean:.3f} over {who}{spread}.{of_few(len(values))}"
    )
    per_class = int(np.mean([len(each.truth) for each in found])) // len(classes) + 1
    bound = chance_bound([per_class] * len(classes))
    could_be_chance = mean_p(np.subtract(values, chance)) > ALPHA
    if could_be_chance and (len(values) > 3 or summary.mean <= bound < 1):
        document.cautions.append(Caution("The score is no better than chance.", "at_chance"))
    caption = "Orange subjects' recordings trained the model."
    size = (min(3 + 0.3 * len(scored), 9), 3)
    with document.gallery.axes("scores", "Scores by subject", caption, size) as axes:
        x, inks = range(len(scored)), [colour(row["trained_on"]) for row in scored]
        axes.scatter(x, [row[metric] for row in scored], c=inks)
        axes.axhline(chance, color="0.4", ls=":")
        names = [clipped(row["subject"], 10) for row in scored]
        axes.set_xticks(x, names, rotation=90 * (len(scored) > 12))
        axes.set(xlabel="Subject", ylabel=metric_title(metric))
    return document


def _cautions(found: Sequence[Transferred], n_classes: int) -> list[Caution]:
    cautions = []
    if seen := tuple(each.subject for each in found if each.trained_on):
        cautions.append(Caution(TRAINED_ON, "trained_on", seen))
    unusual = [
        each for each in found if unfamiliar_input(int(each.unfamiliar.sum()), len(each.truth))
    ]
    if unusual:
        text = (
            "Many windows are unlike the model's training data. Check the electrodes, the "
            "reference and the gain."
        )
        shares = tuple(f"{each.unfamiliar.mean():.0%}" for each in unusual)
        subjects = tuple(each.subject for each in unusual)
        cautions.append(Caution(text, "unfamiliar_input", subjects, shares))
    ordered = [
        each
        for each in found
        if n_classes > 1 and one_block_per_class(each.truth, each.columns["time"])
    ]
    if len(ordered) == len(found) and len({each.truth[0] for each in ordered}) == 1:
        text = (
            "Each class is one block of time, in the same order for all, so a model of time on "
            "task would score too."
        )
        cautions.append(Caution(text, "time_confound"))
    return cautions


def _predictions(classes: tuple[str, ...], found: Sequence[Transferred]) -> Table:
    rows: list[Row] = []
    for each in found:
        truth = np.array(classes)[each.truth] if len(classes) > 1 else each.truth
        prediction = each.prediction
        columns = each.columns | {"truth": truth}
        columns |= prediction_columns(classes, prediction.labels, prediction.probabilities)
        columns["unfamiliar"] = each.unfamiliar
        rows += ({"subject": each.subject} | row for row in rows_of(columns))
    return Table("predictions", "", rows)

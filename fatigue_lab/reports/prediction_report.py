"""What `predict` writes for a labelled study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fatigue_lab.cautions import Caution, subjects_named
from fatigue_lab.evaluation.cv_result import interval, of_few
from fatigue_lab.evaluation.scoring import metric_bounds, metric_title, primary_metric, scores_of
from fatigue_lab.evaluation.statistics import (
    ALPHA,
    chance_bound,
    chance_of,
    mean_p,
    one_block_per_class,
    summarise,
)
from fatigue_lab.monitor.alarms import Course, too_short_for
from fatigue_lab.monitor.timeline import TRAINED_ON, unfamiliar_input
from fatigue_lab.portable.alarm import Alarm
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.reports.alarm_report import (
    Watched,
    alarm_rule,
    alarm_words,
    alarms_table,
    draw_alarms,
)
from fatigue_lab.reports.document import Document, Row, Table, said_once
from fatigue_lab.reports.labels import name_columns
from fatigue_lab.reports.page import colour
from fatigue_lab.reports.score_tables import rows_of
from fatigue_lab.wording import counted

_MOST_NAMED = 44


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
    course: Course | None = None

    def scores(self, n_classes: int) -> dict[str, float]:
        if n_classes == 1 or len(set(self.truth.tolist())) == n_classes:
            return scores_of(self.truth, self.prediction, n_classes == 1)
        return {"accuracy": float(np.mean(self.truth == self.prediction.labels))}


def transfer_document(
    title: str,
    model: TrainedModel,
    found: Sequence[Transferred],
    failed: dict[str, str],
    simulated: bool,
) -> Document:
    classes = model.classes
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
    caption = (
        "Unfamiliar is the share of windows that are unlike the model's training data. Trained on "
        "says whether the subject's recordings were among those data."
    )
    document.tables += [
        Table("scores", "Subjects", rows, caption, main=True),
        _predictions(classes, found),
    ]
    document.problems += said_once(failed.items(), " skipped")
    document.notes += said_once((each.subject, note) for each in found for note in each.notes)
    if partial := [row["subject"] for row in rows if metric not in row]:
        document.notes.append(
            f"{subjects_named(partial)}: a class is missing, so there is only the accuracy."
        )
    if model.alarm:
        _add_alarms(document, model.alarm, found)
    if not (scored := [row for row in rows if metric in row]):
        accuracy = np.mean([row["accuracy"] for row in rows])
        finding = (
            f"Accuracy {accuracy:.3f} over {counted(len(rows), 'subject')}, but nobody has every "
            "class, so it can't be set against chance."
        )
        document.headline.insert(0, finding)
        return document
    new = [row for row in scored if not row["trained_on"]]
    values = [row[metric] for row in new or scored]
    summary = summarise(values, *metric_bounds(metric))
    spread = f" (95% CI {interval(summary)})" if interval(summary) else ""
    who = counted(len(values), "subject") + (
        "" if len(new) == len(scored) else " it has not seen" if new else " it was trained on"
    )
    document.headline.insert(
        0, f"{metric_title(metric)} {summary.mean:.3f} over {who}{spread}.{of_few(len(values))}"
    )
    per_class = int(np.mean([len(each.truth) for each in found])) // len(classes) + 1
    bound = chance_bound([per_class] * len(classes))
    could_be_chance = mean_p(np.subtract(values, chance)) > ALPHA
    if could_be_chance and (len(values) > 3 or summary.mean <= bound < 1):
        document.cautions.append(Caution("The score is no better than chance.", "at_chance"))
    caption = "The dotted line is chance. Orange subjects' recordings trained the model."
    if partial:
        caption += " Those who lack a class are not drawn."
    step = len(scored) // _MOST_NAMED + 1
    if step > 1:
        caption += f" One subject in {step} is named; the order is the table's."
    size = (min(3 + 0.6 * len(scored), 9), 3)
    with document.gallery.axes("scores", "Scores by subject", caption, size) as axes:
        x, inks = range(len(scored)), [colour(row["trained_on"]) for row in scored]
        axes.scatter(x, [row[metric] for row in scored], c=inks)
        axes.axhline(chance, color="0.4", ls=":")
        name_columns(axes, [row["subject"] for row in scored], size, step)
        axes.set(xlabel="Subject", ylabel=metric_title(metric), xlim=(-0.5, len(scored) - 0.5))
    return document


def _add_alarms(document: Document, alarm: Alarm, found: Sequence[Transferred]) -> None:
    watched = [
        Watched(each.subject, each.course, alarms, np.full(len(alarms), alarm.threshold))
        for each in found
        if each.course and (alarms := each.prediction.alarms) is not None
    ]
    measures = {each.subject: each.course.measures(each.alarms, alarm.hold_s) for each in watched}
    document.tables.append(alarms_table(measures, document.simulated))
    unseen = [measures[each.subject] for each in found if not each.trained_on]
    document.headline += alarm_words(unseen or list(measures.values()))
    document.lead.append(alarm_rule(alarm))
    document.cautions += too_short_for(alarm.false_per_hour, alarm.alert_hours)
    draw_alarms(document.gallery, watched, alarm.hold_s, alarm.level)


def _cautions(found: Sequence[Transferred], n_classes: int) -> list[Caution]:
    cautions = []
    if seen := tuple(each.subject for each in found if each.trained_on):
        cautions.append(replace(TRAINED_ON, subjects=seen))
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
        if prediction.alarms is not None:
            columns["alarm"] = prediction.alarms
        rows += ({"subject": each.subject} | row for row in rows_of(columns))
    return Table("predictions", "", rows)

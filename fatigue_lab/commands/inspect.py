"""Show each subject's files, channels and epochs, and what is left out and why.

It takes the settings of `run`. docs/data.md covers formats and labels.

examples:
  fatigue-lab inspect data=files data.manifest=study.xlsx
  fatigue-lab inspect data=files data.root=recordings 'data.pattern={subject}/{label}.edf'
  fatigue-lab inspect data=files data.manifest=drives.csv data.labels=time_on_task data.minutes=10
  fatigue-lab inspect data=bids data.root=ds004902 target=session
"""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.cautions import unlike_classes
from fatigue_lab.config.request import Request
from fatigue_lab.config.schema import Settings
from fatigue_lab.data.datasets.targets import is_number
from fatigue_lab.data.epoching.faults import Usable
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.rows import plan_of
from fatigue_lab.data.recording import DataSet, Span
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.evaluation.building import (
    check_settings_apply,
    method_of,
    protocol_of,
    windowing_of,
)
from fatigue_lab.evaluation.statistics import one_block_per_class
from fatigue_lab.evaluation.subject_setup import one_class_each
from fatigue_lab.evaluation.suitability import adaptation, check_class_count
from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.data_report import draw_subject, find_usable, overview
from fatigue_lab.reports.document import Document, Result, Table, said_once, write_report
from fatigue_lab.reports.terminal import Terminal, quoted, show_result
from fatigue_lab.wording import counted

_LONG_EPOCH_S, _MOST_LISTED = 60, 12
_SUBJECTS_CAPTION = (
    "Sfreq is the sampling rate in Hz. Eeg counts the usable EEG channels, and eog those of the "
    "eyes. An epoch is a window of signal that gets one prediction: epochs counts those that "
    "remain, by class, and dropped those that are left out as faulty."
)
_ROWS_CAPTION = "Features counts the columns that a model gets, and epochs the rows, by class."
_FILES_CAPTION = (
    "Each file as it was read: its sampling rate in Hz (sfreq), its length, and its channels of "
    "all types. Labels are the classes that it gives, and events the markers that it holds."
)
_TYPES_CAPTION = (
    "A model gets only the types that the setting `signals` names, by default eeg. The eog also "
    "serves to remove blinks."
)


def inspect(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run")
    settings = composed.composer.settings(composed.changes())
    check_settings_apply(settings)
    dataset = settings.data.load(settings.target, feedback.track).where(settings.where)
    document = Document(
        f"{dataset.name}, target={dataset.target}", dataset.simulated, list(dataset.notes)
    )
    problems, subjects = dict(dataset.unusable), list[dict[str, Any]]()
    files, channels = list[dict[str, Any]](), list[dict[str, Any]]()
    notes, classes = list[tuple[str, str]](), dict[str, list[str]]()
    kept: dict[str, list[str]] = {}
    in_groups = _in_groups(dataset, settings)
    if in_groups:
        document.lead.append("Each person has one class, so `run` holds out whole people.")
    for subject in feedback.track(list(dataset.subjects), "Inspecting"):
        spans = dataset.subjects[subject]
        try:
            _describe_files(subject, spans, files, channels)
            plan = plan_of(dataset, subject, windowing_of(settings))
            check_class_count(plan, protocol_of(settings), dataset.target)
            if plan.layout.tabular:
                channels += _columns(plan)
            elif plan.window_s > _LONG_EPOCH_S:
                # Such epochs take minutes to read, and are usually milliseconds typed for seconds.
                protocol_of(settings).split(plan.labels, plan.times, plan.window_s, plan.columns)
            usable = find_usable(plan)
            row, own, problem = _describe_epochs(plan, settings, usable, in_groups)
            if len(plan.starts) and not plan.layout.tabular:
                groups = np.full(len(plan.labels), "all") if settings.regresses else plan.labels
                draw_subject(document.gallery, overview(plan, usable, groups), len(subjects) + 1)
        except InputError as error:
            problems[subject] = str(error)
            continue
        subjects.append(row)
        classes[subject] = plan.labels.tolist()
        kept[subject] = plan.labels[usable.windows].tolist()
        notes += [(subject, note) for note in own]
        if problem:
            problems[subject] = problem
    document.headline.append(_finding(kept, problems, settings))
    document.lead += said_once(notes)
    if not (settings.regresses or in_groups):
        document.cautions += unlike_classes(classes)
    document.problems += said_once(problems.items(), " can't be used")
    layouts = dict.fromkeys((row["subject"], row["type"], row["channel"]) for row in channels)
    grouped: dict[tuple[str, str], list[str]] = {}
    for subject, kind in dict.fromkeys(key[:2] for key in layouts):
        listed = [name for who, each, name in layouts if (who, each) == (subject, kind)]
        names = shortlist(listed, _MOST_LISTED) if settings.data.tabular else " ".join(listed)
        grouped.setdefault((kind, names), []).append(subject)
    kinds = [
        {"type": kind, "channels": names, "subjects": shortlist(who, 4)}
        for (kind, names), who in grouped.items()
    ]
    subjects_caption = _ROWS_CAPTION if settings.data.tabular else _SUBJECTS_CAPTION
    document.tables += [
        Table("subjects", "Subjects", subjects, subjects_caption, main=True),
        Table("files", "Files", files, _FILES_CAPTION, main=True),
        Table("types", "Channels by type", kinds, _TYPES_CAPTION, main=True),
        Table("channels", "Every channel", channels),
    ]
    return write_report(document, settings.output_dir, "inspect")


def _finding(kept: dict[str, list[str]], problems: dict[str, str], settings: Settings) -> str:
    """`kept` has the labels of each subject's epochs that remain."""
    usable = [subject for subject in kept if subject not in problems]
    if not usable:
        return "No subject can be used with these settings."
    who = counted(len(usable), "subject")
    if problems:
        who = f"{len(usable)} of {len(usable) + len(problems)} subjects"
    labels = [label for subject in usable for label in kept[subject]]
    finding = f"{who} can be used, with {counted(len(labels), 'epoch')}"
    if settings.regresses:
        return f"{finding}."
    classes = sorted(set(labels))
    if len(classes) > _MOST_LISTED:
        return f"{finding} and {len(classes)} different labels."
    return f"{finding} of the classes {shortlist(classes)}."


def _in_groups(dataset: DataSet, settings: Settings) -> bool:
    plans = []
    for subject in dataset.subjects:
        with suppress(InputError):
            plans.append(plan_of(dataset, subject, windowing_of(settings)))
            if len(set(plans[-1].labels)) > 1:
                return False
    return one_class_each(plans) and not settings.regresses


def _describe_files(
    subject: str,
    spans: tuple[Span, ...],
    files: list[dict[str, Any]],
    channels: list[dict[str, Any]],
) -> None:
    for source in dict.fromkeys(span.source for span in spans):
        recording, name = source.open(), Path(source.name).name
        labels = dict.fromkeys(span.label for span in spans if span.source == source)
        events = dict.fromkeys(event.text for event in recording.events)
        files.append(
            {
                "subject": subject,
                "file": name,
                "sfreq": f"{recording.sfreq:g}",
                "seconds": recording.n_samples / recording.sfreq,
                "channels": len(recording.ch_names),
                "labels": shortlist(labels),
                "events": shortlist(events, 4) if events else "",
            }
        )
        pairs = zip(recording.ch_names, recording.ch_types, strict=True)
        channels += [
            {"subject": subject, "file": name, "channel": each, "type": kind}
            for each, kind in pairs
        ]


def _columns(plan: Plan) -> list[dict[str, Any]]:
    pairs = zip(plan.layout.ch_names, plan.layout.ch_types, strict=True)
    return [{"subject": plan.subject, "channel": name, "type": kind} for name, kind in pairs]


def _describe_epochs(
    plan: Plan, settings: Settings, usable: Usable, in_groups: bool
) -> tuple[dict[str, Any], list[str], str]:
    """Return the subject's row, notes, and why `run` would skip the subject, if it would.

    People are `in_groups` if each has one class.
    """
    layout, kept, problem = plan.layout, usable.windows, ""
    labels, times, notes = plan.labels[kept], plan.times[kept], [*plan.notes, *usable.notes]
    settings = settings.model_copy(update={"signals": layout.signals})
    settings, changed = settings.for_channels(len(layout.eeg))
    notes += adaptation(len(layout.eeg), changed)
    try:
        method_of(settings).adapted(layout)
        columns = {name: each[kept] for name, each in plan.columns.items()}
        if not in_groups:
            protocol_of(settings).split(labels, times, plan.window_s, columns)
        if len(set(labels)) > 1 and not settings.regresses and one_block_per_class(labels, times):
            notes.append("Each class is a single block of time, so drift can pass for it.")
    except InputError as error:
        problem = str(error)
    row: dict[str, Any] = {"subject": plan.subject}
    if layout.tabular:
        row |= {"sessions": len(set(plan.columns["session"])), "features": len(layout.ch_names)}
    else:
        row |= {"files": len(plan.sources), "sfreq": f"{layout.sfreq:g}"}
        row |= {"eeg": int(usable.channels[: len(layout.eeg)].sum()), "eog": len(layout.eog)}
    counts = sorted(Counter(labels.tolist()).items())
    row["epochs"] = shortlist((f"{name} {number}" for name, number in counts), 8)
    if len(counts) > _MOST_LISTED and all(is_number(name) for name, _ in counts):
        values = [float(name.replace(",", ".")) for name, _ in counts]
        row["epochs"] = f"{len(labels)}, with values from {min(values):.3g} to {max(values):.3g}"
    return row | {"dropped": int((~kept).sum())}, notes, problem


def main(request: Request, terminal: Terminal) -> int:
    if show_result(terminal, inspect(request, terminal)):
        return 1
    words = [f"--config-dir={request.config_dir}"] if request.config_dir else []
    words += [token for token in request.tokens if not token.startswith("output_dir=")]
    terminal.next_command(" ".join(map(quoted, ["run", *words])))
    return 0

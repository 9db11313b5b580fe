"""`predict data=...`: a stored model, scored on a labelled study."""

from dataclasses import replace

import numpy as np

from fatigue_lab.channels import match_channels
from fatigue_lab.config.options import TransferOptions
from fatigue_lab.config.request import Request
from fatigue_lab.config.validation import validate
from fatigue_lab.data.datasets.settings import FeaturesData
from fatigue_lab.data.epoching.plan import Windowing
from fatigue_lab.data.epoching.rows import plan_of
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.errors import InputError, nothing_usable, shortlist
from fatigue_lab.evaluation.alarming import course_of
from fatigue_lab.feedback import Feedback
from fatigue_lab.monitor.live import check_rate, check_scale
from fatigue_lab.monitor.timeline import predict_on
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.screening import Screen
from fatigue_lab.portable.transformer import SessionState
from fatigue_lab.reports.document import Result, write_report
from fatigue_lab.reports.prediction_report import Transferred, transfer_document
from fatigue_lab.stages.method import window_amplitudes
from fatigue_lab.tracking.models import load_model

_OF_THE_DATA = ("data", "target", "where", "epochs.offset_s", "seed", "output_dir", "experiment")


def transfer(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run", list(TransferOptions.model_fields))
    options, changes = validate(TransferOptions, composed.own), composed.changes()
    for key in changes:
        if key not in _OF_THE_DATA and key.partition(".")[0] not in _OF_THE_DATA:
            raise InputError(
                f"{key} has no effect on a stored model's scores: the model holds its own method. "
                "Give only the data's settings."
            )
    settings = composed.composer.settings(changes)
    model = load_model(options.model, options.trust, feedback.caution)
    data = settings.data
    if data.tabular != model.layout.tabular:
        kinds = ("rows of features", "waveforms")
        takes, given = kinds if model.layout.tabular else kinds[::-1]
        raise InputError(
            f"The model takes {takes}, and data={data.name} has {given}. Choose other data."
        )
    if isinstance(data, FeaturesData) and not data.features:
        data = data.model_copy(update={"features": model.layout.ch_names})
    dataset = data.load(settings.target, feedback.track).where(settings.where)
    if len(model.classes) > 1 and (unknown := sorted(dataset.labels - {*model.classes})):
        raise InputError(
            f"The data have the labels {shortlist(unknown)}, and the model's classes are "
            f"{shortlist(model.classes)}. Match them, as in "
            f"'data.classes={{{unknown[0]}:{model.classes[0]},...}}'."
        )
    windowing = _windowing(model, settings.epochs.offset_s)
    found, failed = [], dict(dataset.unusable)
    for name in feedback.track(list(dataset.subjects), "Predicting"):
        try:
            subject = Subject(plan_of(dataset, name, windowing))
            found.append(_applied(model, subject, options.scale or 1.0))
        except InputError as error:
            failed[name] = str(error)
    if not found:
        raise nothing_usable(failed)
    title = f"{options.model} on {dataset.name}"
    document = transfer_document(title, model, found, failed, dataset.simulated)
    document.notes += dataset.notes
    return write_report(document, settings.output_dir, "predict")


def _windowing(model: TrainedModel, offset_s: float) -> Windowing:
    layout = model.layout
    if layout.tabular:
        return Windowing(signals=("all",))
    return Windowing(
        length_s=layout.epoch_samples / layout.sfreq,
        offset_s=offset_s,
        context_s=layout.context / layout.sfreq,
        step_s=layout.step / layout.sfreq,
        resample=layout.sfreq,
        screening=model.screening,
        channels=layout.eeg,
        of_a_model=True,
        signals=layout.signals,
    )


def _model_input(model: TrainedModel, subject: Subject) -> EpochSet:
    """Return the subject's windows on the model's channels, or its rows of the model's features."""
    plan, epochs, names = subject.plan, subject.epochs, model.layout.ch_names
    if model.layout.tabular:
        lacking = [name for name in names if name not in epochs.layout.ch_names]
        if lacking:
            raise InputError(
                f"The model needs the features {shortlist(lacking, 12)}. Check the data's settings."
            )
        return epochs.picking(names)
    check_rate(model, min(plan.rates), "A recording")
    names = tuple(
        plan.layout.ch_names[i] for i in match_channels(names, plan.layout.ch_names, "It")
    )
    if not set(names) <= set(epochs.layout.ch_names):
        raise InputError(f"The model needs all its channels. {subject.notes[0]} Use another model.")
    return epochs.picking(names)


def _was_trained_on(model: TrainedModel, subject: Subject, signals: np.ndarray) -> bool:
    if {*subject.plan.file_digests} & {*model.trained_on}:
        return True
    if model.version >= 3:
        return False
    # A model from before recordings were listed still knows its training windows' median size.
    amplitude = np.median(window_amplitudes(signals, model.chain.average_reference))
    return bool(abs(amplitude / model.amplitude - 1) < 1e-7)


def _applied(model: TrainedModel, subject: Subject, scale: float) -> Transferred:
    plan, epochs = subject.plan, _model_input(model, subject)
    signals, read_before = scale * epochs.X, epochs.values.read_before
    if not model.layout.tabular:
        check_scale(model, np.median(signals.std(axis=2), axis=0), "It")
    try:
        regresses = len(model.classes) == 1
        truth = epochs.targets(True) if regresses else [*map(model.classes.index, epochs.labels)]
    except ValueError:
        raise InputError("The model predicts a number. Choose a target= of numbers.") from None
    model = model.without(Screen)  # The windows were screened as they were read.

    def inputs(rows: np.ndarray) -> EpochSet:
        part = epochs[rows]
        known = {"subjects": part.subjects, "recordings": part.recordings, "columns": part.columns}
        given = model.epochs(signals[rows], times=part.times, **known)

        def before(row: int, count: int) -> np.ndarray:
            assert read_before
            return scale * read_before(rows[row], count)

        return given.with_values(replace(given.values, read_before=before))

    calibrates = epochs.in_first(model.calibration_s)
    if calibrates.all():
        raise InputError(f"It ends within the model's calibration of {model.calibration_s:g} s.")
    sessions = [np.flatnonzero(epochs.sessions == name) for name in np.unique(epochs.sessions)]
    predictions = [
        predict_on(model, inputs(rows), SessionState(calibration=int(calibrates[rows].sum())))
        for rows in sessions
    ]
    prediction = Prediction.joined(predictions)[np.argsort(np.concatenate(sessions))]
    scored = epochs[~calibrates]
    times = plan.stated_times(scored.times, scored.recordings).round(6)
    alarm, answers = model.alarm, prediction[scored.rows]
    return Transferred(
        plan.subject,
        {"session": scored.sessions, "block": scored.blocks, "time": times},
        np.array(truth)[scored.rows],
        answers,
        model.unfamiliar(inputs(scored.rows)),
        _was_trained_on(model, subject, signals),
        [*plan.notes, *subject.notes],
        course_of(alarm, scored, answers.probabilities[:, alarm.column]) if alarm else None,
    )

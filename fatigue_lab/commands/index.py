"""Follow fatigue over time with an index that calibrates itself, on files or a live stream.

Give it one recording, a stream or a labelled study. docs/monitoring.md explains the index.

examples:
  fatigue-lab index input=drive.edf measure=drowsiness reference_s=120
  fatigue-lab index stream=MyAmp name=operator-07
  fatigue-lab index stream=MyAmp calibration=models:/operator-07/1 model=export/model
  fatigue-lab index data=simulated data.n_subjects=2
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.config.request import Request
from fatigue_lab.config.signal_options import IndexSettings
from fatigue_lab.config.validation import validate
from fatigue_lab.data.epoching.sessions import Session
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.batch import (
    Cohort,
    Trace,
    alarm_metrics,
    index_course,
    too_short,
    trace_cohort,
)
from fatigue_lab.monitor.calibration import Calibration
from fatigue_lab.monitor.index import FatigueIndex, Reading
from fatigue_lab.monitor.index_alarms import on_order, set_by_the_others, threshold_from
from fatigue_lab.monitor.live import LiveClassifier, arrivals, for_at_most
from fatigue_lab.monitor.method import CALIBRATED
from fatigue_lab.monitor.outlets import Row, open_outlets, with_status
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.index_report import (
    INDEX_COLUMNS,
    add_session,
    add_study,
    correlations_table,
    draw_traces,
    index_csv,
    reading_row,
    summary_table,
    usable_traces,
)
from fatigue_lab.reports.outputs import GrowingCsv, make_output_dir, write_outputs
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.reports.watching import ModelWatch, clock_text, lost_after, watch_model
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.index_runs import cohort_input, index_records
from fatigue_lab.tracking.models import load_calibration, load_model, register_calibration
from fatigue_lab.tracking.records import DataInput
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store

_NUMBERS = ("index", "distance", "alarm")
_FIXED = (
    "The threshold is a fixed number, so its rate of false alarms is not known for this person. "
    "To set it for a rate, run the index on a labelled study with alarm.false_per_hour."
)


@dataclass(frozen=True)
class _Signal:
    subject: str
    data: DataInput
    ch_names: Sequence[str]
    eeg: Sequence[str]
    sfreq: float
    chunks: Iterator[np.ndarray]
    seconds: float = np.inf
    notes: Sequence[str] = ()


def _open(
    settings: IndexSettings, sfreq: float | None, others: Sequence[str], feedback: Feedback
) -> _Signal:
    """The EEG is followed by the channels of any `others` signals, which a model needs."""
    if settings.input:
        path = settings.input
        session = Session(
            path.stem, (settings.file(path),), (), sfreq, settings.scale or 1.0
        ).open()
        fingerprint = digest(*session.fingerprints)
        data = DataInput(path.name, fingerprint, str(path), {}, session.first.simulated)
        eeg = session.names_of("eeg")
        names = [*eeg, *(name for kind in others for name in session.names_of(kind))]
        seconds = session.n_samples / session.sfreq
        chunks = session.chunks(names)
        if settings.speed:
            chunks = _replayed(chunks, session.sfreq, settings.speed)
        return _Signal(path.stem, data, names, eeg, session.sfreq, chunks, seconds, session.notes)
    name, stream = str(settings.stream), settings.open_stream(feedback.note)
    picks = [index for index, kind in enumerate(stream.ch_types) if kind == "eeg"]
    eeg = [stream.ch_names[index] for index in picks]
    picks += [index for index, kind in enumerate(stream.ch_types) if kind in others]
    chunks = (chunk[picks] for chunk in stream.chunks())
    ch_names = [stream.ch_names[index] for index in picks]
    return _Signal(
        name, DataInput(name, digest(name), "lsl", {}), ch_names, eeg, stream.sfreq, chunks
    )


def _replayed(chunks: Iterator[np.ndarray], sfreq: float, speed: float) -> Iterator[np.ndarray]:
    for chunk in chunks:
        for start, stop in pairwise(chain([0], arrivals(chunk.shape[1], sfreq, speed))):
            yield chunk[:, start:stop]


def follow(settings: IndexSettings, given: set[str], feedback: Terminal) -> Result:
    """`given` are the keys that the user set, which must agree with a loaded calibration."""
    saved = load_calibration(settings.calibration) if settings.calibration else None
    model = load_model(settings.model, settings.trust, feedback.caution) if settings.model else None
    store, values = Store(), settings.method.model_dump()
    loaded = Calibration.from_json(saved) if saved else None
    if loaded:
        values |= {key: getattr(loaded.method, key) for key in CALIBRATED - given}
    others = [kind for kind in model.layout.signals if kind != "eeg"] if model else []
    source = _open(settings, loaded.sfreq if loaded else None, others, feedback)
    label = settings.source_name
    method = type(settings.method)(**values)
    seconds = min(source.seconds, settings.duration_s or np.inf)
    needed = method.window_s if saved else method.reference_s + method.step_s
    if seconds < needed:
        raise too_short(label, seconds, method, bool(saved))
    try:
        monitor = FatigueIndex(source.eeg, source.sfreq, calibration=saved, **values)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    classifier = LiveClassifier(model, source.ch_names, source.sfreq, label) if model else None
    folder = make_output_dir(settings.output_dir, "index")
    if settings.live:
        for note in monitor.notes:
            feedback.note(note)
        if not saved:
            feedback.note(f"The first {method.reference_s:g} s are the reference.")

    document = Document(f"Fatigue index of {source.subject}", source.data.simulated)
    readings: list[Reading] = []
    with ExitStack() as stack:
        numbers = [*_NUMBERS, *(["model_alarm"] if model and model.alarm else [])]
        senders = stack.enter_context(open_outlets(settings.jsonl, settings.outlet, numbers))
        senders += [partial(_show, feedback)] if settings.live else []
        watch = stack.enter_context(watch_model(model, folder)) if model else None
        table = stack.enter_context(GrowingCsv(folder / "index.csv", INDEX_COLUMNS))
        row: Row = {"time": 0.0, "reason": ""}
        try:
            for reading in _follow(source, monitor, classifier, watch, settings.duration_s, folder):
                if reading:
                    readings.append(reading)
                    table.add(row := reading_row(source.subject, reading, source.data.simulated))
                else:
                    row = lost_after(row)
                for send in senders:
                    send(with_status(row) | _of_the_model(watch))
        except KeyboardInterrupt:
            if not settings.live:
                raise
        except InputError as error:
            if not readings:
                raise InputError(f"{label}: {error}") from None
            document.problems.append(str(error))
    if not readings:
        raise InputError(
            f"{label} ended before the first reading. Keep it going beyond the reference and one "
            "step, or shorten reference_s."
        )

    course = index_course(readings, np.full(len(readings), np.nan), method.step_s)
    metrics = alarm_metrics(readings, course, method.hold_s)
    given_now = {key: each for key, each in values.items() if each is not None}
    calibration = str(monitor.calibration)
    calibrated = Calibration.from_json(calibration).method.model_copy(update=given_now)
    trace = Trace(source.subject, calibrated, tuple(readings), calibration, metrics)
    document.notes += monitor.notes
    document.notes += [f"EEG channels: {shortlist(source.eeg, 32)}.", *source.notes]
    if metrics["usable_share"] < 0.5:
        reasons = [each.reason for each in readings if each.reason]
        remedy = "Check the electrodes and the unit, or raise max_bad or artifact_factor."
        text = f"Most windows are unusable (mostly {max(set(reasons), key=reasons.count)})."
        document.cautions.append(Caution(f"{text} {remedy}"))
    document.tables.append(summary_table([trace]))
    draw_traces(document.gallery, [trace], "index", "The index over time")
    add_session(document, trace, model, watch.log.timeline if watch else None)
    if metrics["n_alarms"] and "threshold" not in given:
        document.lead.append(_FIXED)
    write_outputs(folder, files := document.files())
    parent, *children = index_records(f"index of {source.subject}", [trace], source.data, files)
    writer = RunWriter(store, settings.tracking.experiment)
    run_id, subject_run = writer.add_report(parent, children)
    document.lead.append(
        "To skip the reference next time, pass calibration= with this folder's "
        f"{tags.CALIBRATION_FILE}."
    )
    if settings.name:
        uri = register_calibration(store, settings.name, subject_run)
        document.lead.append(f"It is registered as {uri}.")
    return Result(document, folder, run_id)


def _follow(
    source: _Signal,
    monitor: FatigueIndex,
    classifier: LiveClassifier | None,
    watch: ModelWatch | None,
    duration_s: float | None,
    folder: Path,
) -> Iterator[Reading | None]:
    """Yield the readings, and None while the stream is silent."""
    saved = False
    for chunk in for_at_most(source.chunks, duration_s, source.sfreq):
        if not chunk.size:
            if watch:
                watch.lose()
            yield None
            continue
        # A reading is shown with the model's answer of its own time, however long the chunk.
        size = round(source.sfreq) if watch else chunk.shape[1]
        for part in np.split(chunk, range(size, chunk.shape[1], size), axis=1):
            if classifier and watch:
                watch.add(classifier.push(part))
            yield from monitor.push(part[: len(source.eeg)])
        if not saved and (calibration := monitor.calibration):
            write_outputs(folder, {tags.CALIBRATION_FILE: calibration})
            saved = True
    if classifier and watch:
        watch.add(classifier.finish())


def _of_the_model(watch: ModelWatch | None) -> Row:
    latest = watch.latest if watch else {}
    return {f"model_{key}": latest[key] for key in ("state", "quality", "alarm") if key in latest}


def _show(terminal: Terminal, row: Row) -> None:
    alarms = "ALARM " * bool(row.get("alarm")), " MODEL ALARM" * bool(row.get("model_alarm"))
    if row["reason"]:
        level = f"unusable ({row['reason']})"
    else:
        level = f"{row['index']:.2f} |{'#' * round(30 * row['index']):30}|"
    text = f"{clock_text(row['time'])}  {level} {alarms[0]}{row.get('model_state', '')}{alarms[1]}"
    terminal.say(text, "bold red" if any(alarms) else "yellow" if row["reason"] else "")


def index(request: Request, terminal: Terminal) -> Result:
    composed = request.compose("_index")
    changes = composed.changes("Give one, or search them with `fatigue-lab sweep sweep=index`.")
    given = {key.partition(".")[0] for key in changes}
    if len(sources := sorted(given & {"data", "input", "stream"})) > 1:
        raise InputError(f"{' and '.join(sources)} each name the signal. Give one of them.")
    settings = validate(IndexSettings, composed.composer.values(changes))
    for own, shared in (("hold_s", "hold_s"), ("threshold", "false_per_hour")):
        if own in given and shared in settings.alarm.model_fields_set:
            raise InputError(f"{own} and alarm.{shared} set the same thing. Give one.")
    if settings.jsonl == "-":
        terminal.leave_stdout()
    if settings.input or settings.stream:
        return follow(settings, given, terminal)
    return _on_every_subject(settings, terminal)


def _on_every_subject(settings: IndexSettings, feedback: Feedback) -> Result:
    dataset = settings.data.load(settings.target, feedback.track)
    cohort = Cohort.of(dataset, settings.alarm.state, settings.alarm.above)
    writer, data = RunWriter(Store(), settings.tracking.experiment), cohort_input(cohort)
    by_band = settings.measure not in ("drowsiness", "ratio")
    what = f"band={settings.band.name}" if by_band else f"measure={settings.measure}"
    document = Document(f"{data.name}: index, {what}", data.simulated)
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Subjects", len(cohort.sessions)) as advance,
    ):
        cache, subjects = settings.cache.open(), list(cohort.sessions)
        traced = trace_cohort(executor, cache, cohort, [settings.method], subjects, advance)
    (traces,) = usable_traces(document, traced, cohort.unusable)
    if rate := settings.false_per_hour:
        document.lead.append(
            f"Each subject's threshold was set on the others, for {rate:g} false alarms per hour. "
            f"For a new person, give threshold={threshold_from(traces, rate):g}."
        )
        traces, document.cautions = set_by_the_others(traces, rate)
    ordered = all(span.ordered for spans in dataset.subjects.values() for span in spans)
    document.cautions += on_order(traces, ordered=ordered)
    behaviour = cohort.dataset.behaviour
    document.notes += dict.fromkeys(
        (*cohort.dataset.notes, *(behaviour.notes() if behaviour else ()))
    )
    folder = make_output_dir(settings.output_dir, "index")
    document.tables += [summary_table(traces), correlations_table(traces)]
    draw_traces(document.gallery, traces, "index", "The index over time")
    add_study(document, traces, _states(settings))
    files = document.files() | {"index.csv": index_csv(traces, data.simulated)}
    parent, *children = index_records(document.title, traces, data, files)
    run_id = writer.add_report(parent, children)[0]
    write_outputs(folder, files)
    return Result(document, folder, run_id)


def _states(settings: IndexSettings) -> str:
    """Say which spans an alarm is judged against."""
    if settings.alarm.state is not None:
        return f"The label '{settings.alarm.state}' calls for an alarm; the others count as alert."
    if settings.alarm.above is not None:
        return (
            f"Labels above {settings.alarm.above:g} call for an alarm; the others count as alert."
        )
    if settings.data.source == "simulated":
        return "Latent fatigue from 0.5 calls for an alarm; under 0.2 it counts as alert."
    return (
        "Each subject's first label counts as alert, and the others call for an alarm. To choose, "
        "give alarm.state or alarm.above."
    )


def main(request: Request, terminal: Terminal) -> int:
    return show_result(terminal, index(request, terminal))

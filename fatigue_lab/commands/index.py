"""Follow fatigue over time with an index that calibrates itself, on files or a live stream.

settings (docs/monitoring.md has all of them):
  input=FILE | stream=NAME | data=...   one recording, a Lab Streaming Layer stream, or a data set
  reference_s=300  window_s=20  step_s=5  band=alpha
  measure      frobenius | riemann | ratio
  threshold=0.5  hold_s=30              when to raise an alarm
  calibration  an earlier calibration.json, or models:/NAME/VERSION
  name         register this session's calibration in MLflow
  model        also apply an exported classifier; trust= names your own classes in it

examples:
  fatigue-lab index input=drive.edf reference_s=120
  fatigue-lab index stream=MyAmp name=operator-07
  fatigue-lab index stream=MyAmp calibration=models:/operator-07/1 model=export/model
  fatigue-lab index data=simulated data.n_subjects=2
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.config.options import IndexSettings
from fatigue_lab.config.request import Request
from fatigue_lab.config.validation import validate
from fatigue_lab.data.epoching.sessions import Session
from fatigue_lab.data.readers.stream import Stream
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.batch import Cohort, Trace, alarm_metrics, too_short, trace_cohort
from fatigue_lab.monitor.calibration import Calibration
from fatigue_lab.monitor.index import FatigueIndex, Reading
from fatigue_lab.monitor.live import LiveClassifier
from fatigue_lab.monitor.method import CALIBRATED
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.document import Document, Result, Table
from fatigue_lab.reports.index_report import (
    INDEX_COLUMNS,
    correlation_rows,
    draw_traces,
    index_csv,
    reading_row,
    summary_table,
    usable_traces,
)
from fatigue_lab.reports.outputs import GrowingCsv, make_output_dir, write_outputs
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.index_runs import cohort_input, index_records
from fatigue_lab.tracking.models import load_calibration, load_model, register_calibration
from fatigue_lab.tracking.records import DataInput
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store

# Called with each reading, and the classifier's latest label if there is one.
Show = Callable[[Reading, str], None]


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
            path.stem, (settings.source(path, settings.scale),), (), sfreq, settings.scale or 1.0
        ).open()
        fingerprint = digest(*session.fingerprints)
        data = DataInput(path.name, fingerprint, str(path), {}, session.first.simulated)
        eeg = session.names_of("eeg")
        names = [*eeg, *(name for kind in others for name in session.names_of(kind))]
        seconds = session.n_samples / session.sfreq
        chunks = session.chunks(names)
        return _Signal(path.stem, data, names, eeg, session.sfreq, chunks, seconds, session.notes)
    name = str(settings.stream)
    feedback.note(f"Looking for the stream {name}.")
    stream = Stream(name, settings.timeout_s, settings.scale, feedback.note, settings.eeg)
    picks = [index for index, kind in enumerate(stream.ch_types) if kind == "eeg"]
    feedback.note(
        f"Reading {len(picks)} EEG channels at {stream.sfreq:g} Hz. Ctrl-C ends the session."
    )
    eeg = [stream.ch_names[index] for index in picks]
    picks += [index for index, kind in enumerate(stream.ch_types) if kind in others]
    chunks = (chunk[picks] for chunk in stream.chunks())
    ch_names = [stream.ch_names[index] for index in picks]
    return _Signal(
        name, DataInput(name, digest(name), "lsl", {}), ch_names, eeg, stream.sfreq, chunks
    )


def follow(settings: IndexSettings, given: set[str], feedback: Feedback, show: Show) -> Result:
    """`given` are the keys that the user set, which must agree with a loaded calibration."""
    saved = load_calibration(settings.calibration) if settings.calibration else None
    model = load_model(settings.model, settings.trust, feedback.caution) if settings.model else None
    store, values = Store(), settings.method.model_dump()
    loaded = Calibration.from_json(saved) if saved else None
    if loaded:
        values |= {key: getattr(loaded.method, key) for key in CALIBRATED - given}
    others = [kind for kind in model.layout.signals if kind != "eeg"] if model else []
    source = _open(settings, loaded.sfreq if loaded else None, others, feedback)
    label = str(settings.input or f"stream={settings.stream}")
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
    if settings.stream:
        for note in monitor.notes:
            feedback.note(note)
        if not saved:
            feedback.note(f"The first {method.reference_s:g} s are the reference.")

    document = Document(f"Fatigue index of {source.subject}", source.data.simulated)
    readings: list[Reading] = []
    try:
        _follow(source, monitor, classifier, settings.duration_s, folder, readings, show)
    except KeyboardInterrupt:
        if not settings.stream:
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

    times, _, index, alarms, _ = map(np.array, zip(*readings, strict=True))
    metrics = alarm_metrics(times, index, alarms, np.full(len(times), np.nan), method.step_s)
    given_now = {key: each for key, each in values.items() if each is not None}
    calibration = str(monitor.calibration)
    calibrated = Calibration.from_json(calibration).method.model_copy(update=given_now)
    trace = Trace(source.subject, calibrated, tuple(readings), calibration, metrics)
    document.notes += monitor.notes
    document.cautions += classifier.cautions if classifier else ()
    document.notes += [f"EEG channels: {shortlist(source.eeg, 32)}.", *source.notes]
    if metrics["usable_share"] < 0.5:
        reasons = [each.reason for each in readings if each.reason]
        remedy = "Check the electrodes and the unit, or raise max_bad or artifact_factor."
        text = f"Most windows are unusable (mostly {max(set(reasons), key=reasons.count)})."
        document.cautions.append(Caution(f"{text} {remedy}"))
    document.tables.append(summary_table([trace]))
    draw_traces(document.gallery, [trace], "index", "The index over time")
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
    duration_s: float | None,
    folder: Path,
    readings: list[Reading],
    show: Show,
) -> None:
    left, saved = round(duration_s * source.sfreq) if duration_s else None, False
    with ExitStack() as stack:
        table = stack.enter_context(GrowingCsv(folder / "index.csv", INDEX_COLUMNS))
        if classifier:
            labels = stack.enter_context(GrowingCsv(folder / "predictions.csv", classifier.columns))
        for chunk in source.chunks:
            chunk = chunk[:, :left]
            for row in classifier.push(chunk) if classifier else ():
                labels.add(row)
            for reading in monitor.push(chunk[: len(source.eeg)]):
                table.add(reading_row(source.subject, reading, source.data.simulated))
                readings.append(reading)
                show(reading, classifier.latest if classifier else "")
            if not saved and (calibration := monitor.calibration):
                write_outputs(folder, {tags.CALIBRATION_FILE: calibration})
                saved = True
            if left is not None and not (left := left - chunk.shape[1]):
                break


def index(request: Request, feedback: Feedback, show: Show) -> Result:
    """`show` is given each reading of a live stream."""
    composed = request.compose("_index")
    changes = composed.changes("Give one, or search them with `fatigue-lab sweep sweep=index`.")
    given = {key.partition(".")[0] for key in changes}
    if len(sources := sorted(given & {"data", "input", "stream"})) > 1:
        raise InputError(f"{' and '.join(sources)} each name the signal. Give one of them.")
    settings = validate(IndexSettings, composed.composer.values(changes))
    if settings.input or settings.stream:
        return follow(settings, given, feedback, show if settings.stream else lambda *_: None)
    return _on_every_subject(settings, feedback)


def _on_every_subject(settings: IndexSettings, feedback: Feedback) -> Result:
    cohort = Cohort.of(settings.data.load(settings.target, feedback.track))
    writer, data = RunWriter(Store(), settings.tracking.experiment), cohort_input(cohort)
    document = Document(f"{data.name}: index, band={settings.band.name}", data.simulated)
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Subjects", len(cohort.sessions)) as advance,
    ):
        cache, subjects = settings.cache.open(), list(cohort.sessions)
        traced = trace_cohort(executor, cache, cohort, [settings.method], subjects, advance)
    (traces,) = usable_traces(document, traced, cohort.unusable)
    behaviour = cohort.dataset.behaviour
    document.notes += dict.fromkeys(
        (*cohort.dataset.notes, *(behaviour.notes() if behaviour else ()))
    )
    folder = make_output_dir(settings.output_dir, "index")
    correlations = Table("correlations", "Correlations", correlation_rows(traces))
    document.tables += [summary_table(traces), correlations]
    draw_traces(document.gallery, traces, "index", "The index over time")
    files = document.files() | {"index.csv": index_csv(traces, data.simulated)}
    parent, *children = index_records(document.title, traces, data, files)
    run_id = writer.add_report(parent, children)[0]
    write_outputs(folder, files)
    return Result(document, folder, run_id)


def main(request: Request, terminal: Terminal) -> int:
    def show(reading: Reading, label: str) -> None:
        clock = f"{int(reading.time) // 60:3}:{int(reading.time) % 60:02}"
        if reading.reason:
            terminal.say(f"{clock}  unusable ({reading.reason})  {label}", "dim")
        else:
            bar = f"{reading.index:.2f} |{'#' * round(30 * reading.index):30}|"
            terminal.say(
                f"{clock}  {bar} {'ALARM ' * reading.alarm}{label}", "bold red" * reading.alarm
            )

    return show_result(terminal, index(request, terminal, show))

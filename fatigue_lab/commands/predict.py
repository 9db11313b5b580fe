"""Apply a model along a recording or a live stream, or score it on a labelled study.

Channels are matched by name, and the signal is resampled if need be. For a study, give data= as
for `run`, in place of input or stream.

examples:
  fatigue-lab predict model=export/model input=drive.edf
  fatigue-lab predict model=models:/driver-07@champion stream=MyAmp outlet=fatigue
  fatigue-lab predict model=export/model data=files data.manifest=other_study.csv
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fatigue_lab.cautions import Caution
from fatigue_lab.commands.transfer import transfer
from fatigue_lab.config.request import Request
from fatigue_lab.config.signal_options import PredictOptions
from fatigue_lab.data.datasets.features import is_simulated
from fatigue_lab.data.datasets.seed_vig import drive_frame
from fatigue_lab.data.readers.frames import read_frame
from fatigue_lab.errors import InputError
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import recording_digest
from fatigue_lab.monitor.live import (
    Follower,
    LiveClassifier,
    arrivals,
    check_causal,
    for_at_most,
    model_input,
)
from fatigue_lab.monitor.outlets import open_outlets
from fatigue_lab.monitor.rows import along_table
from fatigue_lab.monitor.timeline import TRAINED_ON, Timeline, check_answered, timeline_columns
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.reports.document import Result
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.session_report import session_document
from fatigue_lab.reports.terminal import Terminal, show_result, shown
from fatigue_lab.reports.watching import on_change, watch_model
from fatigue_lab.tracking.models import load_model

_OF_WAVEFORMS = {"step_s", "scale", "sfreq", "ch_names", "eeg", "stream", "speed", "duration_s"}
_PIECE_S = 600


@dataclass(frozen=True)
class _Answers:
    """`pieces` has None while a stream is silent."""

    pieces: Iterator[Timeline | None]
    simulated: bool = False
    cautions: list[Caution] = field(default_factory=list)


def _of_a_table(model: TrainedModel, options: PredictOptions, feedback: Feedback) -> _Answers:
    for key in sorted(options.model_fields_set & _OF_WAVEFORMS):
        raise InputError(f"{key} needs waveforms, and the model takes features. Leave it out.")
    assert options.input
    try:
        is_a_drive = options.input.suffix.casefold() == ".mat"
        frame = drive_frame(options.input) if is_a_drive else read_frame(options.input, ("time",))
    except InputError as error:
        raise InputError(f"The model takes a table of features. {error}") from None
    timeline, cautions = along_table(model, frame, feedback)
    return _Answers(iter([timeline]), is_simulated(frame), cautions)


def _of_a_file(model: TrainedModel, options: PredictOptions, feedback: Feedback) -> _Answers:
    assert options.input
    recording = options.file(options.input).open()
    for note in (*recording.notes, *recording.unit_notes):
        feedback.note(f"{options.input.name}: {note}")
    recording = model_input(model, recording, options.source_name, options.scale or 1.0)
    _say_if_resampled(model, recording.sfreq, feedback)
    follower = Follower(model, recording, options.source_name, options.step_s)
    total, size = recording.n_samples, round(_PIECE_S * recording.sfreq)
    if options.duration_s:
        total = min(total, round(options.duration_s * recording.sfreq))
    if options.speed:
        check_causal(model)

    def pieces() -> Iterator[Timeline]:
        if options.speed:
            for count in arrivals(total, recording.sfreq, options.speed):
                yield from follower.up_to(count)
        elif model.recentring.mode != "all_test_data":
            for count in feedback.track(range(size, total, size), "Predicting"):
                yield from follower.up_to(count)
        yield from follower.up_to(total, last=True)

    seen = [TRAINED_ON] if recording_digest(recording.fingerprint()) in model.trained_on else []
    return _Answers(pieces(), recording.simulated, [*seen, *follower.cautions])


def _of_a_stream(model: TrainedModel, options: PredictOptions, feedback: Feedback) -> _Answers:
    check_causal(model)
    stream = options.open_stream(feedback.note)
    live = LiveClassifier(model, stream.ch_names, stream.sfreq, options.source_name, options.step_s)
    _say_if_resampled(model, stream.sfreq, feedback)

    def pieces() -> Iterator[Timeline | None]:
        for chunk in for_at_most(stream.chunks(), options.duration_s, stream.sfreq):
            yield from live.push(chunk) if chunk.size else [None]
        yield from live.finish()

    return _Answers(pieces(), cautions=live.follower.cautions)


def _say_if_resampled(model: TrainedModel, sfreq: float, feedback: Feedback) -> None:
    if sfreq != model.layout.sfreq:
        feedback.note(f"Resampling from {sfreq:g} Hz to the model's {model.layout.sfreq:g} Hz.")


def predict(options: PredictOptions, terminal: Terminal) -> Result:
    model, name = load_model(options.model, options.trust, terminal.caution), options.source_name
    read = _of_a_table if model.layout.tabular else _of_a_stream if options.stream else _of_a_file
    answers, problems = read(model, options, terminal), []
    folder = make_output_dir(options.output_dir, "predict") if options.live else None
    numbers = [key for key in timeline_columns(model) if key not in ("time", "label", "reason")]
    with open_outlets(options.jsonl, options.outlet, numbers) as senders:
        senders += [on_change(terminal)] if options.live else []
        with watch_model(model, folder, senders) as watch:
            try:
                for piece in answers.pieces:
                    if piece is None:
                        watch.lose()
                    else:
                        watch.add([piece])
            except KeyboardInterrupt:
                if not options.live:
                    raise
            except InputError as error:
                if not (options.live and (seen := watch.log.timeline) and seen.answered.any()):
                    raise
                problems.append(str(error))
    if (timeline := watch.log.timeline) is None:
        raise InputError(
            f"{name} lasts less than the model's window of {model.layout.window_s:g} s. Use a "
            "longer recording."
        )
    check_answered(timeline, model, name)
    title = f"{options.model} on {options.input.name if options.input else options.stream}"
    document = session_document(title, model, timeline, answers.simulated)
    document.cautions += answers.cautions
    document.problems += problems
    folder = folder or make_output_dir(options.output_dir, "predict")
    picture = {"predictions.png": document.gallery.pictures[0].png}
    write_outputs(folder, document.files(for_papers=False) | picture)
    return Result(document, folder)


def main(request: Request, terminal: Terminal) -> int:
    keys = {token.lstrip("+").partition("=")[0].partition(".")[0] for token in request.tokens}
    has_settings = request.config_dir or any(token.endswith(".yaml") for token in request.tokens)
    if not keys & {"input", "stream"} and ("data" in keys or has_settings):
        return show_result(terminal, transfer(request, terminal))
    options = request.read(PredictOptions)
    if options.jsonl == "-":
        terminal.leave_stdout()
    result = predict(options, terminal)
    status = show_result(terminal, result)
    terminal.say(f"Time line: {shown(result.folder / 'predictions.csv')}")
    return status

"""`predict`: a model along a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fatigue_lab.config.options import PredictOptions
from fatigue_lab.data.channels import match_channels
from fatigue_lab.data.faults import describe_fault, find_faults
from fatigue_lab.data.plan import outside_bad_stretches
from fatigue_lab.data.recording import Recording
from fatigue_lab.data.resampling import resampled
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.models.trained import TrainedModel
from fatigue_lab.reports.prediction_report import Timeline, prediction_files
from fatigue_lab.tracking.registry import load_model
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.outputs import make_output_dir, write_outputs

_PIECE_SAMPLES = 2**21
# Wrong units are off by a factor of 1000 or more; people and amplifiers by far less.
_PLAUSIBLE = 100


def predict(options: PredictOptions, feedback: Feedback) -> tuple[Timeline, Path]:
    model, name = load_model(options.model), str(options.input)
    recording = model_input(
        model, options.source(options.input, options.scale).open(), name, options.scale or 1.0
    )
    if recording.sfreq != model.sfreq:
        feedback.note(f"Resampling from {recording.sfreq:g} Hz to the model's {model.sfreq:g} Hz.")
    timeline = _timeline(model, recording, name, options.step_s, feedback)
    folder = make_output_dir(options.output_dir, "predict")
    write_outputs(folder, prediction_files(timeline, options.input.name, recording.simulated))
    return timeline, folder


def model_input(model: TrainedModel, recording: Recording, name: str, scale: float) -> Recording:
    """Narrow a recording to the model's channels, in the model's order."""
    picks = match_channels(model.ch_names, recording.ch_names, name)
    if bad := [recording.ch_names[i] for i in picks if recording.ch_types[i] == "bad"]:
        raise InputError(
            f"{name} marks {shortlist(bad)} as bad, and the model needs all its channels. "
            "Interpolate them, or train a model without them."
        )
    highest = max(band.high for band in model.bands)
    if recording.sfreq <= 2 * highest:
        raise InputError(
            f"{name} is at {recording.sfreq:g} Hz, too slow for the model's band, which reaches "
            f"{highest:g} Hz. Use a recording above {2 * highest:g} Hz."
        )
    return replace(
        recording,
        ch_names=model.ch_names,
        ch_types=("eeg",) * len(picks),
        read=lambda start, stop: scale * recording.read(start, stop)[picks],
    )


def _timeline(
    model: TrainedModel, recording: Recording, name: str, step_s: float | None, feedback: Feedback
) -> Timeline:
    converted, epoch = resampled(recording, model.sfreq), model.n_times - 2 * model.context
    step = max(1, round(step_s * model.sfreq)) if step_s else epoch
    starts = np.arange(0, converted.n_samples - model.n_times + 1, step)
    if not len(starts):
        raise InputError(
            f"{name} lasts {recording.n_samples / recording.sfreq:g} s, less than the model's "
            f"window of {model.n_times / model.sfreq:g} s. Use a longer recording."
        )
    longest = max(step, model.n_times) * max(1, recording.sfreq / model.sfreq)
    size = max(1, int(_PIECE_SAMPLES / (len(model.ch_names) * longest)))
    if model.recentre == "all_test_data":
        size = len(starts)
    probabilities, reasons, spreads, session = [], [], [], ModelSession(model, step / model.sfreq)
    for first in feedback.track(range(0, len(starts), size), "Predicting"):
        found = classify_windows(session, recording, starts[first : first + size])
        probabilities.append(found[0])
        reasons += found[1]
        spreads += list(found[2])
    if spreads:
        check_scale(model, np.median(spreads, axis=0), name)
    if all(reasons) and "calibration" in reasons:
        raise InputError(
            f"{name} ends within the model's calibration of {model.calibration_s:g} s. Use a "
            "longer recording."
        )
    if all(reasons):
        raise InputError(f"No window of {name} is usable ({reasons[0]}). Check the recording.")
    times = (starts + model.context) / model.sfreq
    return Timeline(model.classes, times, np.concatenate(probabilities), tuple(reasons))


class ModelSession:
    """A model along one recording. One that recentres calibrates on the first usable windows."""

    def __init__(self, model: TrainedModel, step_s: float) -> None:
        self.model, self._left = model, model.calibration_windows(step_s)
        self._state = None if model.recentre == "all_test_data" else model.new_session(self._left)

    def predict(self, windows: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the answers, and how many of the first were only calibration."""
        calibrating = min(self._left, len(windows))
        self._left -= calibrating
        return self.model.predict_proba(windows, self._state), calibrating


def classify_windows(
    session: "ModelSession", recording: Recording, starts: np.ndarray
) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Return probabilities, reasons where there are none, and the live windows' channel SDs.

    `starts` count samples at the model's rate.
    """
    # Faults are sought before resampling, which would blur a flat stretch.
    model = session.model
    ratio = recording.sfreq / model.sfreq
    length = int(model.n_times * ratio)
    originals = np.minimum((starts * ratio).astype(int), recording.n_samples - length)
    unmarked = np.isin(originals, outside_bad_stretches(originals, recording, length))
    raw = windows = _windows(recording, originals, length)
    if ratio != 1:
        windows = _windows(resampled(recording, model.sfreq), starts, model.n_times)
    reasons = [
        describe_fault(row, model.ch_names)
        or ("" if np.isfinite(window).all() else "NaN close by")
        or ("" if clear else "marked BAD")
        for row, window, clear in zip(
            find_faults(raw, recording.sfreq), windows, unmarked, strict=True
        )
    ]
    probabilities = np.full((len(starts), len(model.classes)), np.nan)
    if (good := np.array([not reason for reason in reasons])).any():
        probabilities[good], calibrating = session.predict(windows[good])
        for index in np.flatnonzero(good)[:calibrating]:
            probabilities[index], reasons[index] = np.nan, "calibration"
    spreads = windows.std(axis=2)
    return (
        probabilities,
        reasons,
        spreads[(np.ptp(raw, axis=2) > 0).all(axis=1) & np.isfinite(spreads).all(axis=1)],
    )


def _windows(recording: Recording, starts: np.ndarray, length: int) -> np.ndarray:
    piece = recording.read(int(starts[0]), int(starts[-1]) + length)
    return np.array([piece[:, at : at + length] for at in starts - starts[0]])


def check_scale(model: TrainedModel, spreads: np.ndarray, name: str) -> None:
    """Refuse channels whose standard deviation is nothing like the training data's."""
    ratios = spreads / model.amplitude
    off = (ratios > _PLAUSIBLE) | (ratios < 1 / _PLAUSIBLE)
    if not off.any():
        return
    ratio = float(np.median(ratios[off]))
    if off.mean() > 0.5:
        factor = 10.0 ** (-3 * round(np.log10(ratio) / 3))
        which, remedy = "its signals are", f"If its unit is wrong, add scale={factor:g}."
    else:
        names = shortlist(np.array(model.ch_names)[off].tolist())
        which, remedy = (
            f"{names} {'is' if off.sum() == 1 else 'are'}",
            "Check those channels' unit and contact.",
        )
    raise InputError(
        f"{name} has an implausible scale: {which} {ratio:.2g} times the size that the model was "
        f"trained on. {remedy}"
    )

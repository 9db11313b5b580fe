"""A trained model along a recording or a stream: one path, whatever the size of the chunks."""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.channels import match_channels
from fatigue_lab.data.epoching.faults import describe_fault, find_faults, with_screening
from fatigue_lab.data.epoching.placing import outside_bad_stretches
from fatigue_lab.data.recording import Recording
from fatigue_lab.data.resampling import as_recorded, resampled
from fatigue_lab.dsp.heart import SLOWEST_ECG_HZ
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.monitor.timeline import Session, Timeline
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.screening import screen

_PIECE_SAMPLES = 2**21
# Wrong units are off by a factor of 1000 or more; people and amplifiers by far less.
_PLAUSIBLE = 100
# Resampling reads this far on each side of a window, so a resampled one waits as long.
_MARGIN_S = 2.0
_WINDOWS_FOR_SCALE = 10
_REPLAYED_S = 0.1


class Follower:
    """Answers each window of a recording once enough of that has arrived.

    The recording has the model's channels, as `model_input` gives it.
    """

    def __init__(
        self, model: TrainedModel, recording: Recording, name: str, step_s: float | None = None
    ) -> None:
        self._model, self._recording, self._name = model, recording, name
        sfreq = model.layout.sfreq
        self._step = max(1, round(step_s * sfreq)) if step_s else model.stride
        self._session = Session(model, model.calibration_windows(self._step / sfreq))
        self._next = 0
        self._spreads: list[np.ndarray] | None = []

    @property
    def cautions(self) -> list[Caution]:
        step_s, usual = self._step / self._model.layout.sfreq, self._model.step_s
        if not self._model.alarm or self._step == self._model.stride:
            return []
        text = (
            f"The alarm was set on windows {usual:g} s apart. At step_s={step_s:g} its rate of "
            "false alarms is not known."
        )
        return [Caution(text)]

    @property
    def first_needed(self) -> int:
        """No later window reads a sample before this one."""
        seconds = self._next / self._model.layout.sfreq - _MARGIN_S
        return max(int(seconds * self._recording.sfreq), 0)

    def up_to(self, n_samples: int, *, last: bool = False) -> Iterator[Timeline]:
        """Yield the windows that so many samples complete. After the `last`, none will follow."""
        layout, sfreq = self._model.layout, self._recording.sfreq
        margin = 0 if last or sfreq == layout.sfreq else _MARGIN_S
        ready = int((n_samples / sfreq - margin) * layout.sfreq + 1e-6)
        recording = replace(self._recording, n_samples=max(n_samples, self._recording.n_samples))
        if last:
            ready = resampled(replace(recording, n_samples=n_samples), layout.sfreq).n_samples
        starts = np.arange(self._next, ready - layout.n_times + 1, self._step)
        longest = max(self._step, layout.n_times) * max(1, sfreq / layout.sfreq)
        size = max(1, int(_PIECE_SAMPLES / (len(layout.ch_names) * longest)))
        if self._model.recentring.mode == "all_test_data":
            size = max(len(starts), 1)
        for first in range(0, len(starts), size):
            piece = starts[first : first + size]
            self._next = int(piece[-1]) + self._step
            yield self._answer(recording, piece)
        if last:
            self._check_scale(1)

    def _answer(self, recording: Recording, starts: np.ndarray) -> Timeline:
        """`starts` count samples at the model's rate."""
        model, layout = self._model, self._model.layout
        converted = resampled(recording, layout.sfreq)
        raw = _windows(recording, *as_recorded(recording, layout.sfreq, starts, layout.n_times))
        windows = raw if converted is recording else _windows(converted, starts, layout.n_times)
        screened, too_large = screen(model.screening, windows, layout)
        if self._spreads is not None:
            spreads = screened.std(axis=2)
            live = (np.ptp(raw, axis=2) > 0).all(axis=1) & np.isfinite(spreads).all(axis=1)
            self._spreads += list(spreads[live])
            self._check_scale(_WINDOWS_FOR_SCALE)
        # Faults are sought before resampling, which would blur a flat stretch.
        faults = find_faults(raw, recording.sfreq, len(layout.eeg))
        later_faults = with_screening(faults, screened, too_large)
        unmarked = np.isin(starts, outside_bad_stretches(starts, converted, layout.n_times))

        def reason(index: int) -> str:
            if faults[index].any():
                return describe_fault(faults[index], layout.ch_names)
            if not np.isfinite(windows[index]).all():
                return "NaN close by"
            if not unmarked[index]:
                return "marked BAD"
            return describe_fault(later_faults[index], layout.ch_names)

        reasons = list(map(reason, range(len(starts))))
        timeline = self._session.answer(windows, starts / layout.sfreq, reasons)
        return replace(timeline, times=(starts + layout.context) / layout.sfreq)

    def _check_scale(self, fewest: int) -> None:
        if self._spreads is not None and len(self._spreads) >= fewest:
            check_scale(self._model, np.median(self._spreads, axis=0), self._name)
            self._spreads = None


class LiveClassifier:
    """A `Follower` that is handed its samples, and keeps only those that it still needs."""

    def __init__(
        self,
        model: TrainedModel,
        ch_names: Sequence[str],
        sfreq: float,
        name: str,
        step_s: float | None = None,
    ) -> None:
        check_causal(model)
        self._buffer, self._first = np.empty((len(ch_names), 0)), 0

        def read(start: int, stop: int) -> np.ndarray:
            return self._buffer[:, start - self._first : stop - self._first]

        source = Recording(tuple(ch_names), ("eeg",) * len(ch_names), sfreq, 0, read, str)
        self.follower = Follower(model, model_input(model, source, name, 1.0), name, step_s)

    def push(self, chunk: Any, *, last: bool = False) -> list[Timeline]:
        chunk = np.asarray(chunk, dtype=float)
        if chunk.ndim != 2 or len(chunk) != len(self._buffer):
            raise ValueError(
                f"A chunk has shape ({len(self._buffer)}, n_samples), not {chunk.shape}."
            )
        self._buffer = np.hstack([self._buffer, chunk])
        total = self._first + self._buffer.shape[1]
        pieces = list(self.follower.up_to(total, last=last))
        keep = min(max(self._first, self.follower.first_needed), total)
        self._buffer, self._first = self._buffer[:, keep - self._first :], keep
        return pieces

    def finish(self) -> list[Timeline]:
        """Answer the windows that were waiting for later samples to be resampled with."""
        return self.push(self._buffer[:, :0], last=True)


def arrivals(n_samples: int, sfreq: float, speed: float) -> Iterator[int]:
    """Yield growing counts of a file's samples, each when a stream would have sent so many."""
    start, rate = time.monotonic(), speed * sfreq
    size = max(1, round(_REPLAYED_S * rate))
    for count in (*range(size, n_samples, size), n_samples):
        time.sleep(max(start + count / rate - time.monotonic(), 0))
        yield count


def for_at_most(
    chunks: Iterator[np.ndarray], seconds: float | None, sfreq: float
) -> Iterator[np.ndarray]:
    left = round(seconds * sfreq) if seconds else sys.maxsize
    for chunk in chunks:
        yield chunk[:, :left]
        if (left := left - chunk.shape[1]) <= 0:
            return


def check_causal(model: TrainedModel) -> None:
    if model.recentring.mode == "all_test_data":
        raise InputError(
            "This model recentres on a whole session, so it can't follow one. Use `predict` on a "
            "whole file, or another model."
        )


def _windows(recording: Recording, starts: np.ndarray, length: int) -> np.ndarray:
    piece = recording.read(int(starts.min()), int(starts.max()) + length)
    return np.array([piece[:, at : at + length] for at in starts - starts.min()])


def model_input(model: TrainedModel, recording: Recording, name: str, scale: float) -> Recording:
    """Narrow a recording to the model's channels, in the model's order."""
    if model.layout.tabular:
        raise InputError(
            f"The model takes rows of features, and {name} gives waveforms. Give a table to "
            "`predict`, or train a model on recordings."
        )
    picks = match_channels(model.layout.ch_names, recording.ch_names, name)
    if bad := [recording.ch_names[i] for i in picks if recording.ch_types[i] == "bad"]:
        raise InputError(
            f"{name} marks {shortlist(bad)} as bad, and the model needs all its channels. "
            "Interpolate them, or train a model without them."
        )
    check_rate(model, recording.sfreq, name)
    return replace(
        recording,
        ch_names=model.layout.ch_names,
        ch_types=model.layout.ch_types,
        read=lambda start, stop: scale * recording.read(start, stop)[picks],
    )


def check_rate(model: TrainedModel, sfreq: float, name: str) -> None:
    highest = max((band.high for band in model.bands), default=0)
    if sfreq < model.layout.sfreq and sfreq <= 2 * highest:
        raise InputError(
            f"{name} is at {sfreq:g} Hz, too slow for the model's band, which reaches "
            f"{highest:g} Hz. Use a recording at over {2 * highest:g} Hz, or at the model's rate."
        )
    beats = any(measures.signal == "ecg" for measures in model.stages_of(Measures))
    if beats and sfreq < SLOWEST_ECG_HZ:
        raise InputError(
            f"{name} is at {sfreq:g} Hz, too slow to find heartbeats. Use a recording at "
            f"{SLOWEST_ECG_HZ} Hz or more."
        )


def check_scale(
    model: TrainedModel, spreads: np.ndarray, name: str, how: str = "add scale="
) -> None:
    """Refuse channels whose standard deviation is nothing like the training data's."""
    # Beside the EEG, other signals have sizes of their own.
    ratios = spreads[: len(model.layout.eeg) or None] / model.amplitude
    off = (ratios > _PLAUSIBLE) | (ratios < 1 / _PLAUSIBLE)
    if not off.any():
        return
    ratio = float(np.median(ratios[off]))
    if off.mean() > 0.5:
        factor = 10.0 ** (-3 * round(np.log10(ratio) / 3))
        which, remedy = "its signals are", f"If its unit is wrong, {how}{factor:g}."
    else:
        names = shortlist(np.array(model.layout.ch_names)[np.flatnonzero(off)].tolist())
        which = f"{names} {'is' if off.sum() == 1 else 'are'}"
        remedy = "Check those channels' unit and contact."
    raise InputError(
        f"{name} has an implausible scale: {which} {ratio:.2g} times the size that the model was "
        f"trained on. {remedy}"
    )

"""Subjects whose truth is known: real or simulated rest, cut into blocks, with planted effects."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from fatigue_lab.data.epoching.plan import Plan, Windowing, plan_subject
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.in_arrays import from_array
from fatigue_lab.data.recording import Recording, Span

SFREQ, SECONDS, PEOPLE = 125, 168, 18
NAMES = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz".split()  # noqa: SIM905
POSTERIOR = np.array([name[0] in "PO" for name in NAMES])


@dataclass(frozen=True, eq=False)
class ArraySource:
    data: np.ndarray
    name: str = "array"

    def open(self) -> Recording:
        return from_array(self.data, NAMES, ["eeg"] * len(NAMES), SFREQ, {})


@cache
def real_rest(folder: Path, person: int) -> np.ndarray:
    """Return EEGMAT's rest recording at 125 Hz, without its flat end."""
    recording = FileSource(folder / f"Subject{person:02}_1.edf").open()
    data = recording.read(0, recording.n_samples - 1000)
    return signal.resample_poly(data[list(map(recording.ch_names.index, NAMES))], 1, 4, axis=1)


def rest(folder: Path | None, person: int, rng: np.random.Generator) -> np.ndarray:
    """Return a random stretch of real rest or, without a folder, of simulated rest."""
    length = SECONDS * SFREQ
    if folder is not None:
        data = real_rest(folder, person)
        length = min(int(rng.uniform(0.8, 1) * length), data.shape[1])
        return data[:, rng.integers(data.shape[1] - length + 1) :][:, :length].copy()
    # Each source's size wanders, and everyone's posterior alpha grows with time.
    count = len(NAMES)
    sources = signal.lfilter([4.4], [1, -0.9], rng.standard_normal((count, length)))
    walks = np.cumsum(rng.normal(0, 0.015, (count, SECONDS)), axis=1).repeat(SFREQ, axis=1)
    data = (
        1e-6
        * (np.eye(count) + 0.2 * rng.standard_normal((count, count)))
        @ (sources * np.exp(walks))
    )
    return with_alpha(data, np.linspace(1, 1.4, length))


def with_alpha(
    data: np.ndarray, gain: float | np.ndarray, where: np.ndarray = POSTERIOR
) -> np.ndarray:
    """Multiply the amplitude of 8-13 Hz on some channels."""
    alpha = signal.sosfiltfilt(signal.butter(4, (8, 13), "bandpass", fs=SFREQ, output="sos"), data)
    return data + (gain - 1) * alpha * where[:, None]


def in_blocks(subject: str, data: np.ndarray, order: str, effect: float = 1.0) -> Plan:
    """Cut one recording into equal blocks. Those of class B get the `effect`."""
    edges = np.linspace(0, data.shape[1], len(order) + 1).astype(int)
    gains = np.repeat([effect if label == "B" else 1.0 for label in order], np.diff(edges))
    source = ArraySource(with_alpha(data, gains))
    spans = [
        Span(
            source,
            label,
            block=str(index),
            start=edges[index] / SFREQ,
            stop=edges[index + 1] / SFREQ,
        )
        for index, label in enumerate(order)
    ]
    return plan_subject(subject, spans, Windowing())


def in_sessions(
    subject: str,
    data: np.ndarray,
    order: str,
    effect: float,
    later: float,
    rng: np.random.Generator,
) -> Plan:
    """Make two sessions, each with its own gains and fit of the cap. The second gets `later`."""
    spans, count = [], len(NAMES)
    for index, (label, half) in enumerate(zip(order, np.array_split(data, 2, axis=1), strict=True)):
        half = with_alpha(half, (effect if label == "B" else 1) * later**index)
        cap = np.diag(np.exp(rng.normal(0, 0.1, count))) + rng.normal(0, 0.02, (count, count))
        spans.append(Span(ArraySource(cap @ half), label, str(index + 1), "1"))
    return plan_subject(subject, spans, Windowing())

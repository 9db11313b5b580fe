"""Studies whose truth is known, drawn at random: a design, a drift, and any planted effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer
from fatigue_lab.data.epoching.plan import Plan, Windowing, plan_subject
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.in_arrays import from_array
from fatigue_lab.data.recording import Recording, Span
from fatigue_lab.evaluation.building import method_of, protocol_of
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.loop import Task, Work, evaluate

SFREQ, SECONDS, PEOPLE = 125, 168, 18
NAMES = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2 Fz Cz Pz".split()  # noqa: SIM905
POSTERIOR = np.array([name[0] in "PO" for name in NAMES])
# The random studies use a small cap, which keeps a thousand of them quick.
CAP = ["Fp1", "Fp2", "T7", "T8", "P3", "P4", "O1", "O2"]
DRIFTS = ("steady", "restarting", "saturating", "jumping", "wandering")
SOUND = ("blocks", "random blocks", "trials", "lapses", "counterbalanced", "ratings", "waves")
UNSOUND = ("few blocks", "same order", "rising ratings")


@dataclass(frozen=True, eq=False)
class ArraySource:
    data: np.ndarray
    names: tuple[str, ...] = tuple(NAMES)
    name: str = "array"

    def open(self) -> Recording:
        return from_array(self.data, self.names, ["eeg"] * len(self.names), SFREQ, {})


@cache
def _composer() -> Composer:
    return Composer("_run")


def task_of(changes: dict[str, object], *, checks: bool = True) -> Task:
    settings = _composer().settings(changes)
    if settings.data.tabular:
        settings = settings.model_copy(update={"signals": ("features",)})
    return Task("", method_of(settings), protocol_of(settings), checks)


def scored(task: Task, plans: Sequence[Plan], name: str = "") -> CVResult:
    """Score a study as `run` does, without a store. `audit` gives the same verdict."""
    cv, memory = task.protocol.kind, Cache(Path(), 0)
    pool = tuple(plans) if cv == "subject" else ()
    outcomes = [evaluate(Work((plan,), (task,), memory, pool))[0] for plan in plans]
    results = tuple(outcome.result for outcome in outcomes if outcome.result)
    return CVResult(name, name, {"cv": cv}, {}, True, "", results, (), {})


@cache
def real_rest(folder: Path, person: int) -> np.ndarray:
    """Return EEGMAT's rest recording at 125 Hz, without its flat end."""
    recording = FileSource(folder / f"Subject{person:02}_1.edf").open()
    data = recording.read(0, recording.n_samples - 1000)
    return signal.resample_poly(data[list(map(recording.ch_names.index, NAMES))], 1, 4, axis=1)


def with_alpha(
    data: np.ndarray, gain: float | np.ndarray, where: np.ndarray = POSTERIOR
) -> np.ndarray:
    """Multiply the amplitude of 8-13 Hz on some channels."""
    alpha = signal.sosfiltfilt(signal.butter(4, (8, 13), "bandpass", fs=SFREQ, output="sos"), data)
    return data + (gain - 1) * alpha * where[:, None]


@dataclass(frozen=True)
class Design:
    """`seed` decides all that its people share. `effect` is none, alpha, muscle or blinks."""

    seed: int
    family: str
    people: int
    sessions: int
    classes: int
    protocol: str
    drift: str
    shared: bool
    real: bool
    effect: str

    @classmethod
    def draw(cls, seed: int, effect: str = "none", real: bool = True) -> "Design":
        """Designs with an effect are sound ones. A number counts as one class."""
        rng = np.random.default_rng(seed)
        family = str(rng.choice(SOUND + UNSOUND if effect == "none" else SOUND))
        people = int(rng.choice([1, 2, 4, 6, 8, 12], p=[0.15, 0.1, 0.25, 0.25, 0.15, 0.1]))
        sessions = int(rng.choice([1, 1, 2]))
        classes = (
            1 if family in ("ratings", "waves", "rising ratings") else int(rng.choice([2, 2, 3]))
        )
        if family == "counterbalanced":
            people, sessions = int(rng.choice([12, 16])), classes
        if family in ("lapses", "few blocks"):
            classes = 2
        protocols = ["shuffled", "purged"] + ["subject"] * (people > 2)
        protocols += ["session"] * (sessions > 1 and family != "counterbalanced")
        protocol, drift = str(rng.choice(protocols)), str(rng.choice(DRIFTS))
        shared, from_rest = rng.random(2) < 0.5
        design = (family, people, sessions, classes, protocol, drift, bool(shared))
        return cls(seed, *design, real and bool(from_rest), effect)

    @property
    def settings(self) -> dict[str, object]:
        band = {"alpha": "alpha", "muscle": "beta", "blinks": "theta"}.get(self.effect)
        band = band or ("alpha", "beta")[self.seed % 2]
        settings: dict[str, object] = {"band": band, "channels": "all", "cv": self.protocol}
        if self.classes == 1:
            settings |= {"pipeline": "log_power", "classifier": "ridge_regression"}
        elif self.protocol == "subject" or self.seed % 3 == 0:
            settings |= {"pipeline": "log_power", "classifier": "balanced_logistic"}
        return settings | ({"cv.folds": 4} if self.protocol in ("shuffled", "purged") else {})

    def plans(self, folder: Path | None) -> list[Plan]:
        persons = np.random.default_rng(self.seed).permutation(PEOPLE)[: self.people]
        return [self._plan(number, person, folder) for number, person in enumerate(persons)]

    def _plan(self, number: int, person: int, folder: Path | None) -> Plan:
        rng, length = np.random.default_rng([self.seed, number]), SECONDS * SFREQ
        if self.real and folder:
            data = real_rest(folder, int(person))[[NAMES.index(name) for name in CAP], :length]
        else:
            sources = signal.lfilter([4.4e-6], [1, -0.9], rng.standard_normal((len(CAP), length)))
            data = (np.eye(len(CAP)) + 0.1 * rng.standard_normal((len(CAP), len(CAP)))) @ sources
        spans = []
        for session, part in enumerate(np.array_split(data, self.sessions, axis=1)):
            labels = self._labels(number, session, rng)
            edges = np.linspace(0, part.shape[1] // 100, len(labels) + 1).astype(int) * 100
            part, sizes = part[:, : edges[-1]], np.diff(edges)
            level = labels / (8 if self.classes == 1 else self.classes - 1)
            part = self._with_effect(part, np.repeat(level, sizes), rng)
            source = ArraySource(self._drifting(part, number, session, sizes), tuple(CAP))
            spans += [
                Span(source, f"{label:g}", str(session + 1), str(block), a / SFREQ, b / SFREQ)
                for block, (label, a, b) in enumerate(zip(labels, edges, edges[1:], strict=False))
            ]
        return plan_subject(str(number), spans, Windowing())

    def _labels(self, number: int, session: int, rng: np.random.Generator) -> np.ndarray:
        """Return a label for each of a session's equal blocks. Numbers run from 0 to 8."""
        common, classes = np.random.default_rng([self.seed, 99]), np.arange(self.classes)
        cycles, windows = int(common.integers(3, 7)), 200 // self.sessions
        cycles = -(-cycles // self.sessions)
        in_turn = np.roll(classes, number * common.integers(2))
        match self.family:
            case "blocks":
                return np.tile(in_turn, cycles)
            case "random blocks":
                return np.concatenate([rng.permutation(classes) for _ in range(cycles + 2)])
            case "trials":
                source = common if common.integers(2) else rng
                return source.permutation(np.resize(classes, windows // 2))
            case "lapses":
                return (rng.random(windows) < np.linspace(0.05, 0.7, windows)).astype(int)
            case "counterbalanced":
                return np.roll(classes, number if common.integers(2) else number % 3)[[session]]
            case "few blocks":
                return in_turn[np.array(common.choice([[0, 1, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1]]))]
            case "same order":
                return classes
            case "rising ratings":
                curve = np.linspace(0, 1, 2 * cycles + 1) ** common.choice([0.5, 1, 2])
                noise = rng.normal(0, common.choice([0, 0.7]), len(curve))
                return np.round(rng.integers(3) + 5 * curve + noise)
            case "ratings":
                count = 2 * cycles + 4
                return np.round(np.linspace(0, 2, count) + rng.uniform(0, 6, count))
        phase = np.linspace(0, 2 * np.pi * rng.uniform(2, 4), windows // 2) + rng.uniform(0, 6)
        return np.round(3 + np.linspace(0, 2, len(phase)) + 3 * np.sin(phase), 2)

    def _with_effect(
        self, data: np.ndarray, level: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        size, count = np.median(data.std(axis=1)), data.shape[1]
        data = data.copy()
        if self.effect == "alpha":
            return with_alpha(data, 2.5**level, np.arange(len(CAP)) >= 4)
        if self.effect == "muscle":
            above = signal.butter(2, 20, "highpass", fs=SFREQ, output="sos")
            data[2:4] += size * level * signal.sosfilt(above, rng.standard_normal((2, count)))
        if self.effect == "blinks":
            onsets = rng.random(count) < (0.1 + 1.5 * level) / SFREQ
            data[:2] += 10 * size * np.convolve(onsets, signal.windows.hann(SFREQ // 4), "same")
        return data

    def _drifting(
        self, data: np.ndarray, number: int, session: int, sizes: np.ndarray
    ) -> np.ndarray:
        """Change each channel's gain, and its alpha. A shared drift is the same in everyone."""
        key = [self.seed, 7, 99 if self.shared else number]
        direction = np.random.default_rng(key).normal(0, 1, (2, len(CAP), 1))
        rng, time = np.random.default_rng([*key, session]), np.linspace(0, 1, data.shape[1])
        shape = (2, len(CAP))
        if self.drift == "jumping":  # At the edges of blocks, or ten times among trials.
            steps = sizes if len(sizes) < 25 else np.bincount((9.999 * time).astype(int))
            course = np.repeat(rng.normal(0, 0.5, (*shape, len(steps))), steps, axis=2)
        elif self.drift == "wandering":
            walk = np.cumsum(rng.normal(0, 0.1, (*shape, 100)), axis=2)
            course = walk[..., (99.99 * time).astype(int)]
        elif self.drift == "steady":
            course = direction * (session + time) / self.sessions
        else:
            course = direction * (time if self.drift == "restarting" else 1 - np.exp(-5 * time))
        # An effect is clear only beside a drift that is smaller than it.
        size = np.random.default_rng(self.seed).uniform(0.1, 0.5 if self.effect == "none" else 0.2)
        gains, alpha = np.exp(size * course)
        cap = np.random.default_rng([self.seed, 8, number, session]).normal(0, 0.05, (len(CAP), 1))
        return gains * np.exp(cap) * with_alpha(data, alpha, np.ones(len(CAP)))

"""The index on whole recordings: its readings for every subject, and how they agree with others."""

import re
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import fft, stats

from fatigue_lab.cache import Cache
from fatigue_lab.channels import is_vertical_pair, upright_eog
from fatigue_lab.data.epoching.sessions import OpenSession, Session
from fatigue_lab.data.recording import DataSet
from fatigue_lab.dsp.blinks import Blinks, find_blinks, ocular_measures
from fatigue_lab.dsp.trends import residual, span_of, trends
from fatigue_lab.errors import InputError, nothing_usable, suggest
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.alarms import Course
from fatigue_lab.monitor.calibration import Block, Blocker, Calibration, channels_of, find_regions
from fatigue_lab.monitor.index import Reading, Tracker
from fatigue_lab.monitor.method import IndexMethod
from fatigue_lab.parallel.executors import Executor
from fatigue_lab.portable.sharing import cached

_SURROGATES = 999
OCULAR_COLUMNS = ("blinks_per_minute", "blink_duration_s", "closed_share", "ocular_index")
_OCULAR_WINDOW_S, _OCULAR_HZ = 60, 100
_BEFORE_RATING_S = 300


class Agreement(NamedTuple):
    """Pearson's r; the same beyond a smooth curve of time; and the latter's two-sided p."""

    r: float
    partial_r: float
    partial_p: float


def agreement(
    times: np.ndarray, index: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None
) -> Agreement | None:
    """Correlate an evenly sampled index with `other`, or return None if there is too little.

    `weights`, of shape (len(other), len(index)), averages the index around sparser values.
    The null is the detrended index with its phases shuffled, which keeps its autocorrelation.
    """
    known = np.isfinite(index)
    if known.sum() < 4:
        return None
    filled = np.interp(times, times[known], index[known])
    if weights is None:
        used = known & np.isfinite(other)
    else:
        weights = weights * known
        used = (weights.sum(axis=1) > 0) & np.isfinite(other)
        weights = weights[used] / weights[used].sum(axis=1, keepdims=True)

    def sampled(series: np.ndarray) -> np.ndarray:
        return series[..., used] if weights is None else series @ weights.T

    x, y, at = sampled(filled), other[used], sampled(times)
    if len(y) < 4 or not np.ptp(x) or not np.ptp(y):
        return None
    clock = _clock(at)
    # Mirrored, so that the transform's wrap-around adds no jump. Only the line is taken out first:
    # the surrogates need the slow waves that the clock then takes from both.
    wandering = residual(filled, span_of([np.ones(len(times)), trends(times)["line"]]))
    spectrum = fft.rfft(np.concatenate([wandering, wandering[::-1]]))

    def free(series: np.ndarray) -> np.ndarray:
        return _unit(residual(series.T, clock).T)

    rng, target = np.random.default_rng(0), free(y)
    partial, exceeded = float(free(x) @ target), 0
    for _ in range(_SURROGATES // 111):
        phases = np.exp(2j * np.pi * rng.random((111, len(spectrum))))
        surrogates = sampled(fft.irfft(spectrum * phases)[:, : len(times)])
        exceeded += int(np.sum(np.abs(free(surrogates) @ target) >= abs(partial)))
    return Agreement(float(np.corrcoef(x, y)[0, 1]), partial, (exceeded + 1) / (_SURROGATES + 1))


def _clock(times: np.ndarray) -> np.ndarray:
    """Return the span of as many trends as leave two values to judge by."""
    curves = [np.ones(len(times)), *trends(times).values()]
    return span_of(curves[: len(times) - 2])


def _unit(series: np.ndarray) -> np.ndarray:
    return series / np.maximum(np.linalg.norm(series, axis=-1, keepdims=True), 1e-300)


def index_course(readings: Sequence[Reading], states: np.ndarray, step_s: float) -> Course:
    """`states` go with the readings: 0 for alert, 1 for fatigued, NaN for unknown."""
    times, index = np.array([(reading.time, reading.index) for reading in readings]).T
    usable = np.isfinite(index)
    return Course(times[usable], index[usable], states[usable], np.zeros(usable.sum()), step_s)


def alarm_metrics(readings: Sequence[Reading], course: Course, hold_s: float) -> dict[str, float]:
    """Return what is tracked. Here `detected` only says whether any episode was."""
    onsets = np.diff([int(reading.alarm) for reading in readings], prepend=0) == 1
    metrics = {"usable_share": len(course.times) / len(readings), "n_alarms": float(onsets.sum())}
    alert, tired = (course.levels[course.states == state] for state in (0, 1))
    alarms = np.array([reading.alarm for reading in readings if not reading.reason], dtype=bool)
    measures = course.measures(alarms, hold_s)
    if len(course.times):
        metrics["median_index"] = float(np.median(course.levels))
    if len(alert):
        metrics["false_alarms_per_hour"] = metrics["false_per_hour"] = measures["false_per_hour"]
    if len(tired):
        shared = ("episodes", "detected_share", "delay_s")
        metrics |= {name: measures[name] for name in shared if name in measures}
        metrics["detected"] = float(measures["detected"] > 0)
    if len(alert) and len(tired):
        wins = stats.mannwhitneyu(tired, alert, method="asymptotic").statistic
        metrics["state_auc"] = float(wins / (len(tired) * len(alert)))
    return metrics


@dataclass(frozen=True)
class Trace:
    """`ocular` has a row per reading and a column per name in `OCULAR_COLUMNS`."""

    subject: str
    method: IndexMethod
    readings: tuple[Reading, ...] = ()
    calibration: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    latent: np.ndarray | None = None
    ocular: np.ndarray | None = None
    ratings: np.ndarray | None = None
    error: str = ""
    course: Course | None = None


def too_short(name: str, seconds: float, method: IndexMethod, calibrated: bool) -> InputError:
    if calibrated:
        return InputError(
            f"{name} lasts {seconds:.0f} s, under one window. Use a longer recording."
        )
    return InputError(
        f"{name} lasts {seconds:.0f} s, which leaves nothing after the reference of "
        f"{method.reference_s:g} s. Use a shorter reference_s, or calibration= from another "
        "session."
    )


class _Tracer:
    """Blocks come from the live path's own classes, in one pass, and are kept for other methods."""

    def __init__(
        self, session: Session, methods: Sequence[IndexMethod], ratings: np.ndarray
    ) -> None:
        self._subject = session.subject
        self._methods = methods
        self._ratings = ratings
        self._session = session.open()
        self._fingerprint = digest(*self._session.fingerprints)
        self._eeg, self._eyes = self._session.names_of("eeg"), _vertical(self._session)
        self._step = max(1, int(self._session.sfreq // _OCULAR_HZ))
        self._arrays: dict[tuple[object, ...], np.ndarray] = {}
        self._blinks: Blinks | None = None

    def trace(self, method: IndexMethod) -> Trace:
        session = self._session
        seconds = session.n_samples / session.sfreq
        if seconds < method.reference_s + method.step_s:
            raise too_short("Its recording", seconds, method, False)
        tracker = Tracker(self._eeg, session.sfreq, method, None)
        readings = tuple(filter(None, map(tracker.add, self._blocks(method))))
        assert isinstance(tracker.calibration, Calibration)
        times, _, index, _, _ = map(np.array, zip(*readings, strict=True))
        latent = session.latent(times)
        ocular = self._ocular(times, method)
        course = index_course(readings, session.states(times, method.window_s), method.step_s)
        metrics = alarm_metrics(readings, course, method.hold_s)
        ratings = self._ratings - [session.first.started, 0]
        before = (times <= ratings[:, :1]) & (times > ratings[:, :1] - _BEFORE_RATING_S)
        for name, found in (
            ("latent", None if latent is None else agreement(times, index, latent)),
            ("ocular", None if ocular is None else agreement(times, index, ocular[:, -1])),
            ("kss", agreement(times, index, ratings[:, 1], before)),
        ):
            if found:
                metrics |= {f"{name}_{key}": value for key, value in found._asdict().items()}
        calibration, notes = tracker.calibration.to_json(), (*tracker.notes(), *session.notes)
        return Trace(
            self._subject,
            tracker.method,
            readings,
            calibration,
            metrics,
            notes,
            latent,
            ocular,
            ratings,
            course=course,
        )

    def _key(self, method: IndexMethod) -> tuple[object, ...]:
        names = channels_of(find_regions(self._eeg, method.regions))
        return "blocks", names, method.bands, method.order, method.block_s

    def _array(self, key: tuple[object, ...]) -> np.ndarray:
        def compute() -> np.ndarray:
            if key not in self._arrays:
                self._read_all()
            return self._arrays[key]

        self._arrays[key] = cached((self._fingerprint, key), compute, disk=True)
        return self._arrays[key]

    def _blocks(self, method: IndexMethod) -> Iterator[Block]:
        Blocker(1, self._session.sfreq, method)  # Refuses a band above Nyquist.
        for rows in self._array(self._key(method)):
            yield Block(rows[2:].reshape(-1, rows.shape[1], rows.shape[1]), rows[:2])

    def _read_all(self) -> None:
        """Fill `_arrays` for every method that is possible, reading the signals once."""
        names, blockers = [*self._eeg, *self._session.names_of("eog")], {}
        for method in self._methods:
            try:
                key, own = self._key(method), channels_of(find_regions(self._eeg, method.regions))
                if key not in self._arrays:
                    blocker = Blocker(len(own), self._session.sfreq, method)
                    blockers[key] = blocker, [names.index(name) for name in own]
            except InputError:
                continue
        found: dict[tuple[object, ...], list[np.ndarray]] = {key: [] for key in blockers}
        vertical = []
        for chunk in self._session.chunks(names):
            for key, (blocker, picks) in blockers.items():
                blocks = blocker.push(chunk[picks])
                found[key] += [np.vstack([levels, *covs]) for covs, levels in blocks]
            weighted = (weight * chunk[names.index(name)] for name, weight in self._eyes.items())
            vertical.append(sum(weighted, np.zeros(chunk.shape[1])))
        whole = np.concatenate(vertical)
        whole = whole[: len(whole) // self._step * self._step]
        self._arrays |= {key: np.array(rows) for key, rows in found.items()}
        self._arrays["vertical",] = whole.reshape(-1, self._step).mean(axis=1)

    def _ocular(self, times: np.ndarray, method: IndexMethod) -> np.ndarray | None:
        """The index is the mean of the three measures, each over its value in the reference."""
        if not self._eyes:
            return None
        sfreq = self._session.sfreq / self._step
        vertical = self._array(("vertical",))
        blinks = self._blinks = self._blinks or find_blinks(vertical, sfreq)
        starts = np.maximum(times - _OCULAR_WINDOW_S, 0)
        measures = ocular_measures(blinks, sfreq, starts, times)
        usual = ocular_measures(blinks, sfreq, np.zeros(1), np.array([method.reference_s]))[0]
        if not np.all(usual > 0):
            return None
        table = np.column_stack([measures, np.nanmean(measures / usual, axis=1)])
        missing = np.concatenate([[0], np.cumsum(np.isnan(vertical))])
        first = np.minimum((starts * sfreq).astype(int), len(vertical))
        last = np.minimum((times * sfreq).astype(int), len(vertical))
        table[missing[last] - missing[first] > 0.1 * (last - first)] = np.nan
        return table


def _vertical(session: OpenSession) -> dict[str, float]:
    """Return the weights of channels that make a vertical EOG; frontal poles can stand in."""
    upright = upright_eog(session.names_of("eog"))
    poles = [n for n in session.names_of("eeg") if re.fullmatch("Fp[12z]", n)]
    if is_vertical_pair(upright):
        return {upright[0]: 1.0, upright[1]: -1.0}
    # Unnamed EOG channels may be horizontal, but the poles always see blinks.
    if upright and (re.search(r"(?i)v", upright[0]) or not poles):
        return {upright[0]: 1.0}
    return dict.fromkeys(poles, 1.0)


@dataclass(frozen=True)
class Cohort:
    """Labels serve only to judge alarms. `ratings` have a row of time and KSS for each rating."""

    dataset: DataSet
    sessions: dict[str, Session]
    ratings: dict[str, np.ndarray]
    unusable: dict[str, str]
    fingerprint: str

    @classmethod
    def of(cls, dataset: DataSet, state: str | None = None, above: float | None = None) -> "Cohort":
        """`state` or `above` say which labels call for an alarm."""
        called = _called(dataset.labels, state, above)
        rated = dataset.behaviour.ratings() if dataset.behaviour else []
        sessions, ratings, unusable, file_digests = {}, {}, dict(dataset.unusable), []
        for subject, spans in dataset.subjects.items():
            sources = tuple(dict.fromkeys(span.source for span in spans))
            session = Session(subject, sources, spans, called=called)
            try:
                labels = [span.label for span in spans]
                file_digests.append(digest(subject, *session.open().fingerprints, labels))
            except InputError as error:
                unusable[subject] = str(error)
                continue
            sessions[subject] = session
            own = [(row["time"], row["kss"]) for row in rated if row["subject"] == subject]
            ratings[subject] = np.array(own, float).reshape(-1, 2)
        if not sessions:
            raise nothing_usable(unusable)
        return cls(dataset, sessions, ratings, unusable, digest(file_digests))


def _called(labels: Set[str], state: str | None, above: float | None) -> frozenset[str] | None:
    if state is not None and state not in labels:
        raise InputError(f"alarm.state={state} is no label. {suggest(state, sorted(labels))}")
    if above is None:
        return None if state is None else frozenset([state])
    try:
        return frozenset(label for label in labels if float(label.replace(",", ".")) > above)
    except ValueError:
        raise InputError("alarm.above needs labels that are numbers. Give alarm.state.") from None


@dataclass(frozen=True)
class _TraceWork:
    session: Session
    methods: tuple[IndexMethod, ...]
    ratings: np.ndarray
    cache: Cache


def _trace_subject(work: _TraceWork) -> list[Trace]:
    subject, traces = work.session.subject, []
    with work.cache.active():
        try:
            tracer = _Tracer(work.session, work.methods, work.ratings)
        except InputError as error:
            return [Trace(subject, method, error=str(error)) for method in work.methods]
        for method in work.methods:
            try:
                traces.append(tracer.trace(method))
            except InputError as error:
                traces.append(Trace(subject, method, error=str(error)))
    return traces


def trace_cohort(
    executor: Executor,
    cache: Cache,
    cohort: Cohort,
    methods: Sequence[IndexMethod],
    subjects: Sequence[str],
    advance: Callable[[int], None] = lambda _: None,
) -> list[list[Trace]]:
    """Return each method's traces, in the order of the subjects."""
    works = (
        _TraceWork(cohort.sessions[s], tuple(methods), cohort.ratings[s], cache) for s in subjects
    )
    found = {}
    for traces in executor.map(_trace_subject, works):
        found[traces[0].subject] = traces
        advance(1)
    return [[found[subject][index] for subject in subjects] for index in range(len(methods))]

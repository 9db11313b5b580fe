"""A simulated participant: behaviour, a head, and the EEG and EOG that its sources give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import expit

from fatigue_lab.channels import standard_positions
from fatigue_lab.data.datasets.simulation.design import PROBE_S, RETENTION_S, TRIAL_S, Design
from fatigue_lab.data.recording import Behaviour, Event, Recording, Span
from fatigue_lab.hashing import digest

_STREAMS = ("traits", "trials", "responses", "blinks", "kss", "head", "drift", "signal", "gaze")
EEG_NAMES = tuple(
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 "  # noqa: SIM905
    "CP5 CPz CP6 P7 P3 Pz P4 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2".split()
)
# Directions from the head's centre: above and below the left eye, and at the outer canthi.
_EOG_DIRECTIONS = {
    "VEOGU": (-0.33, 0.94, 0.08),
    "VEOGL": (-0.30, 0.83, -0.47),
    "HEOGL": (-0.62, 0.76, -0.20),
    "HEOGR": (0.62, 0.76, -0.20),
}
EOG_NAMES = tuple(_EOG_DIRECTIONS)
_REFERENCE = "FCz"
_RADIUS = 0.095
_EYES = np.array([(-0.028, 0.068, -0.016), (0.028, 0.068, -0.016)])
_N_DIPOLES = 400
_BACKGROUND = 12e-6
_SENSOR_NOISE = 1.2e-6
_DRIFT_PERIODS_S = 60 * np.array([37.0, 71.0, 139.0, 283.0])
MEASURES = ("kss", "reaction_time", "perclos")
WORKLOADS = ("low", "high")
_VERSION = 1  # Part of the fingerprint: raise it when the same knobs give other signals.


@dataclass(frozen=True)
class Participant:
    design: Design
    number: int

    def rng(self, stream: str, index: int = 0) -> np.random.Generator:
        """Return a stream of its own, so that no knob shifts another part's random numbers."""
        return np.random.default_rng([self.design.seed, self.number, _STREAMS.index(stream), index])

    def trait(self, index: int, spread: float) -> float:
        """Return a factor around 1 by which this participant differs from the others."""
        draw = self.rng("traits", index).standard_normal()
        return float(np.exp(spread * self.design.variability * draw))

    def fatigue(self, times: np.ndarray) -> np.ndarray:
        """Return the latent fatigue, from 0 to 1."""
        return self.design.planned_fatigue(times) ** self._onset

    @cached_property
    def _onset(self) -> float:
        return self.trait(0, 0.25)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Each trial's `onset`, `block`, `workload`, `reaction_time` and `correct`."""
        design, edges = self.design, self.design.block_edges
        counts = (np.diff(edges) / TRIAL_S + 1e-9).astype(int)
        onsets = np.concatenate([edges[b] + TRIAL_S * np.arange(n) for b, n in enumerate(counts)])
        order = self.rng("trials")
        high = np.concatenate([order.permutation(count) % 2 for count in counts])
        fatigue, size, rng = self.fatigue(onsets), design.size("behaviour"), self.rng("responses")
        slowing = size * (0.2 * high + 0.12 * fatigue) + 0.2 * rng.standard_normal(len(onsets))
        skill = 3.5 * self.trait(2, 0.15) - size * (1.0 * high + 0.6 * fatigue)
        return pd.DataFrame(
            {
                "onset": onsets,
                "block": np.repeat(np.arange(1, len(counts) + 1), counts),
                "workload": np.where(high, "high", "low"),
                "reaction_time": np.minimum(0.55 * self.trait(1, 0.15) * np.exp(slowing), 2.0),
                "correct": rng.random(len(onsets)) < expit(skill),
            }
        )

    @cached_property
    def blinks(self) -> np.ndarray:
        """Each blink's onset, duration and peak in volts, shape (n_blinks, 3)."""
        rng, size = self.rng("blinks"), self.design.size("blinks")
        seconds = np.arange(self.design.block_edges[-1] + 1)
        rate = 0.2 * self.trait(3, 0.3) * (1 + 0.8 * size * self.fatigue(seconds))
        expected = np.cumsum(np.minimum(rate, 1.5))
        # Gamma intervals leave a pause after each blink, which a Poisson process would not.
        marks = np.cumsum(rng.gamma(3, 1 / 3, int(1.2 * expected[-1]) + 50))
        onsets = np.interp(marks[marks < expected[-1]], expected, seconds)
        jitter = np.exp(0.15 * self.rng("blinks", 1).standard_normal((len(onsets), 2)))
        durations = 0.25 * (1 + 0.7 * size * self.fatigue(onsets)) * jitter[:, 0]
        peaks = 200e-6 * self.trait(4, 0.2) * jitter[:, 1]
        return np.column_stack([onsets, np.minimum(durations, 3.0), peaks])

    @cached_property
    def ratings(self) -> pd.DataFrame:
        """Karolinska Sleepiness Scale ratings, 1 to 9, before and after each block."""
        times = self.design.block_edges
        felt = 3 * self.trait(5, 0.2) + 4.5 * self.design.size("kss") * self.fatigue(times)
        felt += 0.5 * self.rng("kss").standard_normal(len(times))
        return pd.DataFrame({"time": times, "kss": np.clip(np.round(felt), 1, 9).astype(int)})


@cache
def _electrodes() -> np.ndarray:
    """Positions of the EEG and EOG electrodes, then of the reference."""
    standard = standard_positions()
    points = np.array(
        [*(standard[name] for name in EEG_NAMES), *_EOG_DIRECTIONS.values(), standard[_REFERENCE]]
    )
    return _RADIUS * points / np.linalg.norm(points, axis=1, keepdims=True)


@cache
def _cortex() -> tuple[np.ndarray, np.ndarray]:
    """Return dipole directions (n, 3) and lead fields (n_channels, n, 3) in a 4-shell sphere."""
    index = np.arange(_N_DIPOLES) + 0.5
    height, angle = 1 - 1.15 * index / _N_DIPOLES, np.pi * (1 + 5**0.5) * index
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    names = [*EEG_NAMES, *EOG_NAMES, _REFERENCE]
    with mne.use_log_level("error"):
        info = mne.create_info(names, 1.0, "eeg")
        positions = dict(zip(names, _electrodes(), strict=True))
        info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        space = mne.setup_volume_source_space(pos={"rr": 0.065 * directions, "nn": directions})
        sphere = mne.make_sphere_model((0.0, 0.0, 0.0), _RADIUS)
        forward = mne.make_forward_solution(info, None, space, sphere, meg=False)
    fields = forward["sol"]["data"].reshape(len(names), _N_DIPOLES, 3)
    return directions, fields[:-1] - fields[-1]


def _patch_topography(below: str, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Project a dipole near an electrode, moved and tilted by `spread`; its contrast is 1."""
    directions, fields = _cortex()
    aim = standard_positions()[below] / _RADIUS + 0.12 * spread * rng.standard_normal(3)
    nearest = np.argmax(directions @ aim)
    topography = fields[:, nearest] @ (directions[nearest] + 0.3 * spread * rng.standard_normal(3))
    return topography / np.abs(topography - np.median(topography)).max()


def _background_mixing(spread: float, rng: np.random.Generator) -> np.ndarray:
    """Return a square matrix that gives white noise the covariance of the whole cortex."""
    directions, fields = _cortex()
    moments = directions + 0.5 * rng.standard_normal(directions.shape)
    strengths = np.exp(0.4 * spread * rng.standard_normal(_N_DIPOLES))
    mixing = np.einsum("cdx,dx->cd", fields, moments) * strengths
    cov = mixing @ mixing.T
    return np.linalg.cholesky(cov / np.diag(cov).mean())


def eye_topography(moment: tuple[float, float, float]) -> np.ndarray:
    """Project a dipole in each eye through a uniform conductor; the largest channel is 1."""
    offsets = _electrodes()[:, None] - _EYES
    potential = np.sum(offsets @ moment / np.linalg.norm(offsets, axis=2) ** 3, axis=1)
    referenced = potential[:-1] - potential[-1]
    return referenced / np.abs(referenced).max()


@dataclass(frozen=True)
class _Rhythm:
    """A narrow-band source. `fatigue` and `workload` are changes of its log amplitude."""

    band: str
    below: str
    volts: float
    fatigue: float = 0.0
    workload: float = 0.0


# Directions follow the papers' accounts. Sizes are round guesses, fitted to no result.
_RHYTHMS = (
    _Rhythm("alpha", "O1", 8e-6, fatigue=0.2),
    _Rhythm("alpha", "O2", 8e-6, fatigue=0.2),
    _Rhythm("alpha", "Pz", 7e-6, fatigue=0.5, workload=-0.25),
    _Rhythm("alpha", "CP3", 4e-6, fatigue=0.3, workload=-0.15),
    _Rhythm("alpha", "CP4", 4e-6, fatigue=0.3, workload=-0.15),
    _Rhythm("alpha", "FCz", 3e-6, fatigue=0.7),
    _Rhythm("theta", "Fz", 5e-6, fatigue=0.4, workload=0.25),
    _Rhythm("theta", "CPz", 4e-6, fatigue=0.6),
    _Rhythm("beta", "C3", 3e-6, workload=-0.1),
    _Rhythm("beta", "C4", 3e-6, workload=-0.1),
    _Rhythm("beta", "CPz", 3e-6, fatigue=0.3, workload=-0.1),
)
_PEAKS_HZ = {"theta": (6.0, 1.0), "alpha": (10.0, 1.0), "beta": (20.0, 3.5)}


class _Signals:
    def __init__(self, participant: Participant) -> None:
        self._who, design = participant, participant.design
        self._sfreq = design.sfreq
        self._hop = fft.next_fast_len(round(design.sfreq))
        rng, spread = participant.rng("head"), design.variability
        rhythms = [
            _patch_topography(r.below, spread, rng) * r.volts * participant.trait(10 + i, 0.25)
            for i, r in enumerate(_RHYTHMS)
        ]
        self._mixing = np.column_stack([*rhythms, _BACKGROUND * _background_mixing(spread, rng)])
        self._n_channels = len(self._mixing)
        self._spectra = self._source_spectra().astype(np.float32)
        self._taper = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop))
        self._blink = eye_topography((0.0, 0.55, 0.85))
        self._gaze = eye_topography((1.0, 0.0, 0.0))
        self._fatigue_slopes = participant.trait(6, 0.3) * np.array(
            [[rhythm.fatigue * design.size(rhythm.band)] for rhythm in _RHYTHMS]
        )
        self._workload_slopes = participant.trait(7, 0.3) * np.array(
            [[rhythm.workload * design.size("workload")] for rhythm in _RHYTHMS]
        )
        self._trial_onsets = participant.trials["onset"].to_numpy()
        self._high = (participant.trials["workload"] == "high").to_numpy()
        shape = (self._n_channels, 2 * len(_DRIFT_PERIODS_S))
        self._drift = 0.005 * design.size("drift") * participant.rng("drift").standard_normal(shape)
        self._segment = lru_cache(maxsize=2)(self._make_segment)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return samples `start` to `stop` of the EEG and then the EOG channels, in volts."""
        hop = self._hop
        signals = np.empty((self._n_channels, stop - start))
        for index in range(start // hop, (stop - 1) // hop + 1):
            first, last = max(start, index * hop), min(stop, (index + 1) * hop)
            signals[:, first - start : last - start] = self._within_hop(index, first, last)
        return signals

    def _within_hop(self, index: int, first: int, last: int) -> np.ndarray:
        hop, times = self._hop, np.arange(first, last) / self._sfreq
        part = slice(first - index * hop, last - index * hop)
        (fading, noise), (rising, _) = self._segment(index), self._segment(index + 1)
        # The tapers' squares add up to 1, so the variance is even across the overlap.
        sources = (
            fading[:, hop:][:, part] * self._taper[hop:][part] + rising[:, part] * self._taper[part]
        )
        sources[: len(_RHYTHMS)] *= self._envelopes(times)
        signals = self._mixing @ sources[:-1] + _SENSOR_NOISE * noise[:, part]
        signals += np.outer(self._gaze, 20e-6 * sources[-1])
        signals += np.outer(self._blink, self._eyelid(times))
        phases = 2 * np.pi * times / _DRIFT_PERIODS_S[:, None]
        return signals * np.exp(self._drift @ np.vstack([np.sin(phases), np.cos(phases)]))

    def _source_spectra(self) -> np.ndarray:
        """Return amplitude spectra of unit variance: the rhythms, the background, then gaze."""
        freqs = fft.rfftfreq(2 * self._hop, 1 / self._sfreq)
        tempo, slope = self._who.trait(8, 0.07), self._who.trait(9, 0.1)
        peaks = (_PEAKS_HZ[rhythm.band] for rhythm in _RHYTHMS)
        rhythms = [np.exp(-(((freqs - tempo * peak) / width) ** 2) / 2) for peak, width in peaks]
        background = np.maximum(freqs, 1.0) ** (-1.3 * slope)
        power = np.array([*rhythms, *[background] * self._n_channels, 1 / (1 + freqs**4)])
        power[:, 0] = 0
        return self._hop * np.sqrt(power / power.sum(axis=1, keepdims=True))

    def _make_segment(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        rng, (n_sources, n_freqs) = self._who.rng("signal", index), self._spectra.shape
        draws = rng.standard_normal((n_sources, 2 * n_freqs), dtype=np.float32)
        sources = fft.irfft(draws.view(np.complex64) * self._spectra)
        return sources, rng.standard_normal((self._n_channels, self._hop), dtype=np.float32)

    def _envelopes(self, times: np.ndarray) -> np.ndarray:
        fatigue = self._who.fatigue(times)
        trial = np.searchsorted(self._trial_onsets, times, "right") - 1
        since = times - self._trial_onsets[trial]
        load = self._high[trial] * np.clip(np.minimum(since, PROBE_S + 1 - since), 0, 1)
        load *= np.maximum(0, 1 - 0.5 * self._who.design.size("interaction") * fatigue)
        return np.exp(self._fatigue_slopes * fatigue + self._workload_slopes * load)

    def _eyelid(self, times: np.ndarray) -> np.ndarray:
        blinks, closure = self._who.blinks, np.zeros(len(times))
        first, last = np.searchsorted(blinks[:, 0], (times[0] - 3, times[-1]))
        for onset, duration, peak in blinks[first:last]:
            # The lid closes faster than it opens.
            phase = np.clip((times - onset) / duration, 0, 1) ** 0.7
            closure += peak * np.sin(np.pi * phase) ** 2
        return closure


def retention_event(workload: str) -> str:
    return f"retention_{workload}"


@dataclass(frozen=True)
class SimulatedSource:
    design: Design
    number: int

    @property
    def name(self) -> str:
        return f"simulated subject {self.number:02}"

    def open(self) -> Recording:
        design, participant = self.design, Participant(self.design, self.number)
        signals = cache(lambda: _Signals(participant))

        def read(start: int, stop: int) -> np.ndarray:
            return signals().read(start, stop)

        def fingerprint() -> str:
            knobs = design.model_dump(exclude={"n_subjects", "blocks"})
            return digest(knobs, self.number, _VERSION)

        trials = zip(participant.trials["onset"], participant.trials["workload"], strict=True)
        return Recording(
            EEG_NAMES + EOG_NAMES,
            ("eeg",) * len(EEG_NAMES) + ("eog",) * len(EOG_NAMES),
            design.sfreq,
            round(design.block_edges[-1] * design.sfreq),
            read,
            fingerprint,
            tuple(Event(at + RETENTION_S, 0.0, retention_event(load)) for at, load in trials),
            simulated=True,
            latent_fatigue=participant.fatigue,
        )


def simulated_spans(design: Design, number: int, target: str) -> tuple[Span, ...]:
    if target in MEASURES:
        return _measured_spans(design, number, target)
    edges = design.block_edges.tolist()
    return tuple(
        Span(
            SimulatedSource(design, number),
            design.fatigue_label(block) if target == "fatigue" else workload,
            block=str(block),
            start=edges[block - 1],
            stop=edges[block],
            event=retention_event(workload),
            columns={
                "fatigue": design.fatigue_label(block),
                "workload": workload,
                "block": str(block),
            },
        )
        for block in design.blocks
        for workload in WORKLOADS
    )


def _measured_spans(design: Design, number: int, target: str) -> tuple[Span, ...]:
    """Return an epoch per trial, labelled with a number. PERCLOS is of the last minute."""
    who = Participant(design, number)
    trials = who.trials[who.trials["block"].isin(design.blocks)]
    times = trials["onset"].to_numpy() + RETENTION_S
    shut = np.r_[0, np.cumsum(who.blinks[:, 1] / 2)]
    values = {
        "kss": np.interp(times, who.ratings["time"], who.ratings["kss"]),
        "reaction_time": trials["reaction_time"].to_numpy(),
        "perclos": np.diff(shut[np.searchsorted(who.blinks[:, 0], [times - 60, times])], axis=0)[0]
        / 60,
    }[target]
    source = SimulatedSource(design, number)
    return tuple(
        Span(source, f"{value:.4f}", block=str(block), anchor=time, derived=True)
        for value, block, time in zip(values, trials["block"], times.tolist(), strict=True)
    )


def simulated_behaviour(design: Design, subjects: Sequence[str]) -> Behaviour:
    def rows(table: str) -> list[dict[str, Any]]:
        frames = (getattr(Participant(design, int(s)), table).assign(subject=s) for s in subjects)
        return [row for frame in frames for row in frame.round(4).to_dict("records")]

    return Behaviour(lambda: rows("trials"), lambda: rows("ratings"))

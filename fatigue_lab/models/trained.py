"""A fitted chain and its JSON form. Saved models carry this file: import only NumPy and SciPy."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from fatigue_lab.dsp.covariance import band_covariances, log_variance, shrink
from fatigue_lab.dsp.filters import as_signals, padding
from fatigue_lab.dsp.tangent import Recentrer, squared_distances, tangent_vectors
from fatigue_lab.dsp.welch import band_spectra, power_features
from fatigue_lab.models.decision import Decision

MODEL_FORMAT = "fatigue-lab-model"
MODEL_VERSION = 1


Edges = tuple[float, float]


@dataclass(frozen=True)
class Power:
    """Features are Welch power in `of`, or else in the band, divided by any power in `over`."""

    of: Edges | None = None
    over: Edges | None = None
    log: bool = False


def riemannian_features(covs: np.ndarray, geometry: str, whiteners: np.ndarray) -> np.ndarray:
    if geometry == "tangent":
        return tangent_vectors(covs, whiteners[0])
    return squared_distances(covs, whiteners)


@dataclass(frozen=True)
class TrainedBand:
    """One band's filter, and its spatial filters over all of the model's channels."""

    low: float
    high: float
    sos: np.ndarray
    electrodes: tuple[str, ...]
    filters: np.ndarray
    power: Power | None = None
    geometry: str = ""
    whiteners: np.ndarray | None = None

    def features(
        self, signals: np.ndarray, sfreq: float, context: int, recentrer: Recentrer | None
    ) -> np.ndarray:
        if (power := self.power) is None:
            covs, n_times = (
                band_covariances(signals, self.sos, context),
                signals.shape[-1] - 2 * context,
            )
            if recentrer:
                covs = recentrer.push(shrink(covs, n_times))
            if self.whiteners is None:
                return log_variance(covs, self.filters)
            return riemannian_features(
                shrink(self.filters @ covs @ self.filters.T, n_times), self.geometry, self.whiteners
            )
        low, high = power.of or (self.low, self.high)
        over = band_spectra(signals, sfreq, *power.over, context) if power.over else None
        return power_features(
            self.filters, band_spectra(signals, sfreq, low, high, context), over, power.log
        )


@dataclass(frozen=True)
class TrainedModel:
    """Everything between raw windows and class probabilities.

    `amplitude` is the training windows' median standard deviation, in their own unit. A
    regressor has one entry in `classes`, and gives its value in place of a probability.
    """

    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    context: int
    amplitude: float
    classes: tuple[str, ...]
    bands: tuple[TrainedBand, ...]
    decision: Decision
    recentre: str = "none"
    calibration_s: float = 0.0

    def calibration_windows(self, step_s: float | None = None) -> int:
        if self.recentre == "none":
            return 0
        return int(np.ceil(self.calibration_s / (step_s or self.n_times / self.sfreq) - 1e-6))

    def new_session(self, calibration: int) -> list[Recentrer] | None:
        """Return the state that carries recentring from one batch of windows to the next."""
        if self.recentre == "none":
            return None
        return [Recentrer(None if self.recentre == "causal" else calibration) for _ in self.bands]

    def features(self, windows: Any, session: list[Recentrer] | None = None) -> np.ndarray:
        signals = as_signals(windows)
        shape = (len(self.ch_names), self.n_times)
        if signals.ndim != 3 or signals.shape[1:] != shape or not len(signals):
            raise ValueError(
                f"The model takes windows of shape (n, {shape[0]}, {shape[1]}), not "
                f"{signals.shape}: channels {', '.join(self.ch_names)} at {self.sfreq:g} Hz."
            )
        if not np.isfinite(signals).all():
            raise ValueError("The windows hold NaN or infinite samples. Leave those windows out.")
        if session is None:  # The windows are then a whole session, from its start.
            if len(signals) < (needed := self.calibration_windows()):
                raise ValueError(
                    f"The model calibrates on a session's first {needed} windows. Send them "
                    "first, in order."
                )
            session = self.new_session(len(signals) if self.recentre == "all_test_data" else needed)
        states: list[Any] = session or [None] * len(self.bands)
        pairs = zip(self.bands, states, strict=True)
        return np.hstack(
            [band.features(signals, self.sfreq, self.context, each) for band, each in pairs]
        )

    def predict_proba(self, windows: Any, session: list[Recentrer] | None = None) -> np.ndarray:
        scores = self.decision.scores(self.features(windows, session))
        return scores if len(self.classes) == 1 else softmax(scores, axis=1)

    def example(self) -> np.ndarray:
        """Return the least seeded noise that the model takes, of the size that it expects."""
        shape = (self.calibration_windows() + 1, len(self.ch_names), self.n_times)
        return self.amplitude * np.random.default_rng(0).standard_normal(shape)

    def check(self) -> None:
        """Raise ValueError unless the model's parts fit together."""
        if not (
            self.sfreq > 0
            and self.n_times > 0
            and 0 < len(self.ch_names) * (self.n_times + self.calibration_s * self.sfreq) < 10**8
        ):
            raise ValueError("its window has an impossible size")
        answer = self.predict_proba(self.example())
        if answer.shape[1] != len(self.classes) or not np.isfinite(answer).all():
            raise ValueError("its weights don't give a probability for each class")

    def to_json(self) -> str:
        """Write the format of docs/formats.md."""
        bands = [
            {
                "low": band.low,
                "high": band.high,
                "sos": band.sos.tolist(),
                "pad_samples": padding(band.sos, self.n_times),
                "electrodes": band.electrodes,
                "spatial_filters": band.filters.tolist(),
                "power": band.power and asdict(band.power),
                "geometry": band.geometry,
                "whiteners": None if band.whiteners is None else band.whiteners.tolist(),
            }
            for band in self.bands
        ]
        arrays = {name: array.tolist() for name, array in self.decision.arrays.items()}
        document = {
            "format": MODEL_FORMAT,
            "version": MODEL_VERSION,
            "channels": self.ch_names,
            "sfreq": self.sfreq,
            "window_samples": self.n_times,
            "context_samples": self.context,
            "unit": "V",
            "amplitude": self.amplitude,
            "classes": self.classes,
            "recentre": self.recentre,
            "calibration_s": self.calibration_s,
            "bands": bands,
            "classifier": {"kind": self.decision.kind, **arrays},
        }
        return json.dumps(document, allow_nan=False, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "TrainedModel":
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("format") != MODEL_FORMAT:
            raise ValueError("it is not a Fatigue Lab model")
        if document["version"] != MODEL_VERSION:
            raise ValueError(
                f"it has format version {document['version']}, and this release reads up to "
                f"{MODEL_VERSION}; upgrade Fatigue Lab"
            )
        bands = tuple(
            TrainedBand(
                band["low"],
                band["high"],
                np.array(band["sos"], dtype=float),
                tuple(band["electrodes"]),
                np.array(band["spatial_filters"], dtype=float),
                band["power"] and Power(**band["power"]),
                band["geometry"],
                np.array(band["whiteners"], dtype=float) if band["geometry"] else None,
            )
            for band in document["bands"]
        )
        kind = document["classifier"].pop("kind")
        arrays = {name: np.array(value) for name, value in document["classifier"].items()}
        return cls(
            tuple(document["channels"]),
            float(document["sfreq"]),
            int(document["window_samples"]),
            int(document["context_samples"]),
            float(document["amplitude"]),
            tuple(document["classes"]),
            bands,
            Decision(kind, arrays),
            document["recentre"],
            float(document["calibration_s"]),
        )

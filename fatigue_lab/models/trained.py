"""A fitted chain and its JSON form. Saved models carry this file: import only NumPy and SciPy."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import softmax

from fatigue_lab.dsp.covariance import band_covariances, log_variance
from fatigue_lab.dsp.filters import as_signals, padding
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


@dataclass(frozen=True)
class TrainedBand:
    """One band's filter, and its spatial filters over all of the model's channels."""

    low: float
    high: float
    sos: np.ndarray
    electrodes: tuple[str, ...]
    filters: np.ndarray
    power: Power | None = None

    def features(self, signals: np.ndarray, sfreq: float, context: int) -> np.ndarray:
        if (power := self.power) is None:
            return log_variance(band_covariances(signals, self.sos, context), self.filters)
        low, high = power.of or (self.low, self.high)
        over = band_spectra(signals, sfreq, *power.over, context) if power.over else None
        return power_features(
            self.filters, band_spectra(signals, sfreq, low, high, context), over, power.log
        )


@dataclass(frozen=True)
class TrainedModel:
    """Everything between raw windows and class probabilities.

    `amplitude` is the training windows' median standard deviation, in their own unit.
    """

    ch_names: tuple[str, ...]
    sfreq: float
    n_times: int
    context: int
    amplitude: float
    classes: tuple[str, ...]
    bands: tuple[TrainedBand, ...]
    decision: Decision

    def features(self, windows: Any) -> np.ndarray:
        signals = as_signals(windows)
        shape = (len(self.ch_names), self.n_times)
        if signals.ndim != 3 or signals.shape[1:] != shape or not len(signals):
            raise ValueError(
                f"The model takes windows of shape (n, {shape[0]}, {shape[1]}), not "
                f"{signals.shape}: channels {', '.join(self.ch_names)} at {self.sfreq:g} Hz."
            )
        if not np.isfinite(signals).all():
            raise ValueError("The windows hold NaN or infinite samples. Leave those windows out.")
        return np.hstack([band.features(signals, self.sfreq, self.context) for band in self.bands])

    def predict_proba(self, windows: Any) -> np.ndarray:
        return softmax(self.decision.scores(self.features(windows)), axis=1)

    def example(self) -> np.ndarray:
        """Return one window of seeded noise, of the size that the model expects."""
        shape = (1, len(self.ch_names), self.n_times)
        return self.amplitude * np.random.default_rng(0).standard_normal(shape)

    def check(self) -> None:
        """Raise ValueError unless the model's parts fit together."""
        if not 0 < len(self.ch_names) * self.n_times < 10**8 or not self.sfreq > 0:
            raise ValueError("its window has an impossible size")
        answer = self.predict_proba(self.example())
        if answer.shape != (1, len(self.classes)) or not np.isfinite(answer).all():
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
        )

"""A model: the fitted stages from raw windows to predictions, and the files that hold them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fatigue_lab.dsp.filters import as_signals, average_reference
from fatigue_lab.portable.bands import Bands, Power, Recentring, TrainedBand
from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet, Layout, Values, take
from fatigue_lab.portable.estimators import PackedEstimators
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.portable.repair import Repair
from fatigue_lab.portable.screening import Notch, Reject, Screen
from fatigue_lab.portable.smoothing import Smoother
from fatigue_lab.portable.transformer import SessionState, Transformer

# skops files of release 30337a0 look for `Power` and `TrainedBand` in this module.
__all__ = ["MODEL_FILE", "Power", "TrainedBand", "TrainedModel"]

MODEL_FILE = "model.json"
MODEL_FORMAT = "fatigue-lab-model"
MODEL_VERSION = 3
_ODD_SIZE = 4


@dataclass(frozen=True)
class TrainedModel:
    """`amplitude` is the training windows' median standard deviation, in their own unit.

    A regressor has one entry in `classes`, and gives its value in place of a probability.
    `trained_on` has the digests of recordings. A step that asks whose windows it is given is told
    `subject`, on whom the model was scored.
    """

    layout: Layout
    amplitude: float
    classes: tuple[str, ...]
    stages: tuple[Transformer, ...]
    trained_on: tuple[str, ...] = ()
    subject: str = ""

    def epochs(self, windows: Any, **known: Any) -> EpochSet:
        """Check raw windows. Unless their `times` are `known`, they are taken as a step apart."""
        signals, layout = as_signals(windows), self.layout
        shape = (len(layout.ch_names), layout.n_times)
        if signals.ndim != 3 or signals.shape[1:] != shape or not len(signals):
            raise ValueError(
                f"The model takes windows of shape (n, {shape[0]}, {shape[1]}), not "
                f"{signals.shape}: channels {', '.join(layout.ch_names)} at {layout.sfreq:g} Hz."
            )
        if not np.isfinite(signals).all():
            raise ValueError("The windows hold NaN or infinite samples. Leave those windows out.")
        return EpochSet.of_array(layout, signals, **{"subjects": self.subject, **known})

    def predict(self, epochs: EpochSet, state: SessionState | None = None) -> Prediction:
        """Go on with the session that `state` follows, or else take the epochs as a whole one."""
        if state is None:
            state = SessionState(self.calibration_windows())
            if len(epochs) < state.calibration:
                raise ValueError(
                    f"The model calibrates on a session's first {state.calibration} windows. Send "
                    "them first, in order."
                )
        state.begin_batch(len(epochs))
        for stage in self.stages:
            epochs = _holding(epochs, stage.transform(epochs, state))
        return epochs.X

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows that are unlike the training data."""
        odd = np.zeros(len(epochs), dtype=bool)
        for stage in self.stages:
            odd |= stage.unfamiliar(epochs)
            if stage is self.chain:
                break
            epochs = _holding(epochs, stage.transform(epochs))
        if self.chain.novelty:
            return odd
        # A model of release 6647861 knows only the size of its training windows.
        sizes = np.median(average_reference(epochs.X).std(axis=2), axis=1) / self.amplitude
        return (sizes > _ODD_SIZE) | (sizes < 1 / _ODD_SIZE)

    def table(self, epochs: EpochSet) -> dict[str, np.ndarray]:
        """Return `label` and `p_<class>`, or a regressor's `value`, and `unfamiliar`."""
        prediction = self.predict(epochs)
        columns = prediction_columns(self.classes, prediction.labels, prediction.probabilities)
        return columns | {"unfamiliar": self.unfamiliar(epochs)}

    def stages_of(self, kind: Any) -> tuple[Any, ...]:
        return tuple(stage for stage in self.stages if isinstance(stage, kind))

    @property
    def screening(self) -> tuple[Screen, ...]:
        return self.stages_of(Screen)

    @property
    def chain(self) -> Bands:
        return self.stages_of(Bands)[0]

    @property
    def smoothing_s(self) -> float:
        return sum(stage.seconds for stage in self.stages_of(Smoother))

    def without(self, kind: Any) -> "TrainedModel":
        kept = tuple(stage for stage in self.stages if not isinstance(stage, kind))
        return replace(self, stages=kept)

    def needs(self, what: str) -> dict[str, str]:
        """Return its estimators' `requirements` or `untrusted` types, as model.json has them."""
        entries = (stage.entry.get(what, {}) for stage in self.stages_of(PackedEstimators))
        return {name: value for entry in entries for name, value in entry.items()}

    @property
    def step_s(self) -> float:
        """How far apart windows were in training."""
        return (self.layout.step or self.layout.n_times) / self.layout.sfreq

    @property
    def stride(self) -> int:
        """The samples from one window to the next along a recording."""
        return self.layout.step or self.layout.epoch_samples

    def calibration_windows(self, step_s: float | None = None) -> int:
        recentring = self.chain.recentring
        if recentring.mode == "none":
            return 0
        return int(np.ceil(recentring.calibration_s / (step_s or self.step_s) - 1e-6))

    def example(self) -> np.ndarray:
        """Return the least seeded noise that the model takes, of the size that it expects."""
        shape = (self.calibration_windows() + 1, len(self.layout.ch_names), self.layout.n_times)
        return self.amplitude * np.random.default_rng(0).standard_normal(shape)

    def check(self) -> None:
        """Raise ValueError unless the model's parts fit together."""
        layout = self.layout
        impossible = ValueError("its window has an impossible size")
        if min(layout.sfreq, layout.n_times) <= 0 or min(layout.step, self.smoothing_s) < 0:
            raise impossible
        if not 0 < len(layout.ch_names) * layout.n_times * (1 + self.calibration_windows()) < 10**8:
            raise impossible
        example = self.epochs(self.example())
        probabilities = self.predict(example).probabilities
        self.unfamiliar(example)
        if probabilities.shape[1] != len(self.classes) or not np.isfinite(probabilities).all():
            raise ValueError("its weights don't give a probability for each class")

    @property
    def version(self) -> int:
        """The oldest format that holds this model, so that older readers go on working."""
        return max(2 if self.layout.step else 1, *(stage.version for stage in self.stages))

    @property
    def fits_a_device(self) -> bool:
        """Whether it is filters, log variances and one linear map: the manual's short program."""
        if self.version > 1 or self.chain.recentring.mode != "none":
            return False
        log_variances = not any(band.power or band.geometry for band in self.chain.bands)
        return log_variances and self.stages_of(Decision)[0].linear

    def to_files(self) -> dict[str, bytes]:
        """Write the format of docs/formats.md."""
        document: dict[str, Any] = {
            "format": MODEL_FORMAT,
            "version": self.version,
            "channels": self.layout.ch_names,
            "sfreq": self.layout.sfreq,
            "window_samples": self.layout.n_times,
            "context_samples": self.layout.context,
            "unit": "V",
            "amplitude": self.amplitude,
            "classes": self.classes,
        }
        files: dict[str, bytes] = {}
        for stage in self.stages:
            document |= stage.entries()
            files |= stage.stored_files()
        if self.layout.step:
            document["step_samples"] = self.layout.step
        if self.trained_on:
            document["trained_on"] = self.trained_on
        if self.version >= 3:
            document["subject"] = self.subject
        text = json.dumps(document, allow_nan=False, separators=(",", ":"))
        return {MODEL_FILE: text.encode(), **files}

    @classmethod
    def from_files(cls, read: Callable[[str], bytes], trust: Sequence[str] = ()) -> "TrainedModel":
        """Read a model, given the function that returns each of its files by name."""
        document = json.loads(read(MODEL_FILE).decode("utf-8-sig", errors="replace"))
        if not isinstance(document, dict) or document.get("format") != MODEL_FORMAT:
            raise ValueError("it is not a Fatigue Lab model")
        if document["version"] not in range(1, MODEL_VERSION + 1):
            raise ValueError(
                f"it has format version {document['version']}, and this release reads up to "
                f"{MODEL_VERSION}; upgrade Fatigue Lab"
            )
        layout = Layout.of_eeg(
            tuple(document["channels"]),
            float(document["sfreq"]),
            int(document["window_samples"]),
            int(document["context_samples"]),
            int(document.get("step_samples", 0)),
        )
        return cls(
            layout,
            float(document["amplitude"]),
            tuple(document["classes"]),
            _read_stages(document, read, trust),
            tuple(map(str, document.get("trained_on", ()))),
            str(document.get("subject", "")),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Also take the fields that a stored `FatigueClassifier` of an earlier release holds."""
        if "stages" not in state:
            shape = (state["sfreq"], state["n_times"], state["context"])
            average = state.get("average_reference", True)
            chain = Bands(state["bands"], state["n_times"], average, Recentring())
            state = {
                "layout": Layout.of_eeg(state["ch_names"], *shape),
                "amplitude": state["amplitude"],
                "classes": state["classes"],
                "stages": (chain, state["head"]),
            }
        vars(self).update(state)


def _read_stages(
    document: dict[str, Any], read: Callable[[str], bytes], trust: Sequence[str]
) -> tuple[Transformer, ...]:
    """Return the stages that model.json has keys for, in the order in which they are applied."""

    def estimators(key: str) -> Transformer:
        if document[key]["kind"] == "estimators":
            return PackedEstimators.read(key, document[key], read, trust)
        return Decision.from_entry(document[key])

    stages: list[Transformer] = []
    if document.get("notch"):
        stages.append(Notch(float(document["notch"])))
    if document.get("reject"):
        stages.append(Reject(float(document["reject"])))
    if "preprocessing" in document:
        stages.append(estimators("preprocessing"))
    if "repair" in document:
        stages.append(Repair.from_entry(document["repair"]))
    stages.append(Bands.from_document(document))
    stages.append(estimators("classifier"))
    if document.get("smoothing_s"):
        stages.append(Smoother(float(document["smoothing_s"])))
    return tuple(stages)


def _holding(epochs: EpochSet, values: Any) -> EpochSet:
    return epochs.with_values(Values(lambda rows: take(values, rows)))

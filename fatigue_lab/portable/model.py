"""A model: the fitted stages from raw windows to predictions, and the files that hold them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from fatigue_lab.dsp.filters import as_signals, average_reference
from fatigue_lab.portable.alarm import Alarm
from fatigue_lab.portable.bands import Bands, Power, Recentring, TrainedBand
from fatigue_lab.portable.centring import Centring
from fatigue_lab.portable.decision import Decision
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.estimators import MODEL_FILE, PackedEstimators
from fatigue_lab.portable.familiar import FeatureRange
from fatigue_lab.portable.physiology import Measures
from fatigue_lab.portable.prediction import Prediction, prediction_columns
from fatigue_lab.portable.repair import Repair
from fatigue_lab.portable.rows import feature_rows
from fatigue_lab.portable.screening import Notch, Reject, Screen
from fatigue_lab.portable.signals import Branch, Joined
from fatigue_lab.portable.smoothing import Smoother
from fatigue_lab.portable.transformer import SessionState, Transformer, through, unfamiliar_to

# skops files of release 30337a0 look for `Power` and `TrainedBand` in this module.
__all__ = ["MODEL_FILE", "Power", "TrainedBand", "TrainedModel"]

MODEL_FORMAT = "fatigue-lab-model"
MODEL_VERSION = 3
SIGNALS = ("eeg", "eog", "ecg", "features")
_ODD_SIZE = 4
_FASTEST_HZ = 100_000
_NEAR_THE_MEAN = 0.01  # A step may need features of one sign.


@dataclass(frozen=True)
class TrainedModel:
    """`amplitude` is the training windows' median standard deviation, in their own unit.

    A regressor has one entry in `classes`, and gives its value in place of a probability.
    `trained_on` has the digests of recordings. A step that asks whose windows it is given is told
    `subject`, on whom the model was scored. A model of everyone fits its transfer steps again on
    the first `adapts_s` of a session. A model of other people that learned from one person's
    calibration is `adapted_to` that person.
    """

    layout: Layout
    amplitude: float
    classes: tuple[str, ...]
    stages: tuple[Transformer, ...]
    trained_on: tuple[str, ...] = ()
    subject: str = ""
    adapts_s: float = 0.0
    adapted_to: str = ""

    def epochs(self, windows: Any, **known: Any) -> EpochSet:
        """Check raw windows. Unless their `times` are `known`, they are taken as a step apart."""
        layout = self.layout
        if layout.tabular:
            windows, times = feature_rows(windows, layout.ch_names)
            known = known if times is None else {"times": times, **known}
        signals = as_signals(windows)
        if signals.shape[1:] != layout.shape or not len(signals):
            shape, names = ", ".join(map(str, layout.shape)), ", ".join(layout.ch_names)
            what = f"channels {names} at {layout.sfreq:g} Hz"
            raise ValueError(
                f"The model takes windows of shape (n, {shape}), not {signals.shape}: "
                f"{f'the features {names}' if layout.tabular else what}."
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
        state.adapts = bool(self.adapts_s)
        state.begin_batch(len(epochs))
        return through(self.stages, epochs, state)

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        """Mark the windows that are unlike the training data."""
        if self.version >= 3 or self.chain.novelty:
            return unfamiliar_to(self.stages, epochs)
        # A model of release 6647861 knows only the size of its training windows.
        sizes = np.median(average_reference(epochs.X).std(axis=2), axis=1) / self.amplitude
        return (sizes > _ODD_SIZE) | (sizes < 1 / _ODD_SIZE)

    def table(self, epochs: EpochSet) -> dict[str, np.ndarray]:
        """Return `label` and `p_<class>`, or a regressor's `value`, any `alarm`, `unfamiliar`."""
        answer = self.predict(epochs)
        columns = prediction_columns(
            self.classes, answer.labels, answer.probabilities, answer.alarms
        )
        return columns | {"unfamiliar": self.unfamiliar(epochs)}

    def stages_of(self, kind: Any) -> tuple[Any, ...]:
        stages = (part for stage in self.stages for part in (stage, *stage.inner))
        return tuple(stage for stage in stages if isinstance(stage, kind))

    @property
    def screening(self) -> tuple[Screen, ...]:
        return self.stages_of(Screen)

    @property
    def chain(self) -> Bands:
        """The stage that takes the EEG, of a model that has one."""
        return self.stages_of(Bands)[0]

    @property
    def bands(self) -> tuple[TrainedBand, ...]:
        return tuple(band for chain in self.stages_of(Bands) for band in chain.bands)

    @property
    def recentring(self) -> Recentring:
        return self.stages_of(Bands | Centring)[0].recentring

    @property
    def calibration_s(self) -> float:
        """The start of a session on which the model calibrates, and for which it has no answer."""
        return self.adapts_s if self.recentring.mode == "none" else self.recentring.calibration_s

    @property
    def smoothing_s(self) -> float:
        return sum(stage.seconds for stage in self.stages_of(Smoother))

    @property
    def alarm(self) -> Alarm | None:
        return next(iter(self.stages_of(Alarm)), None)

    def without(self, kind: Any) -> "TrainedModel":
        kept = tuple(stage for stage in self.stages if not isinstance(stage, kind))
        return replace(self, stages=kept)

    def needs(self, what: str) -> dict[str, str]:
        """Return its stages' `requirements`, `untrusted` types or `sources`, from model.json."""
        entries = (
            stage.entry.get(what, {}) for stage in self.stages_of(PackedEstimators | Measures)
        )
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
        return int(np.ceil(self.calibration_s / (step_s or self.step_s) - 1e-6))

    def example(self) -> np.ndarray:
        """Return the least seeded noise that the model takes, of the size that it expects."""
        shape = (self.calibration_windows() + 1, *self.layout.shape)
        noise = np.random.default_rng(0).standard_normal(shape)
        if not self.layout.tabular:
            return self.amplitude * noise
        usual = self.stages_of(Joined)[0].range
        return usual.mean + _NEAR_THE_MEAN * usual.sd * noise

    def check(self) -> None:
        """Raise ValueError unless the model's parts fit together."""
        layout = self.layout
        impossible = ValueError("its window has an impossible size")
        if min(layout.sfreq, layout.n_times) <= 0 or min(layout.step, self.smoothing_s) < 0:
            raise impossible
        if not layout.tabular and not layout.sfreq <= _FASTEST_HZ:
            raise ValueError(f"its sfreq is {layout.sfreq:g} Hz, which no EEG has")
        if not 0 < prod(layout.shape) * (1 + self.calibration_windows()) < 10**8:
            raise impossible
        if self.alarm and self.alarm.column not in range(len(self.classes)):
            raise ValueError("its alarm watches none of its classes")
        example = self.epochs(self.example())
        probabilities = self.predict(example).probabilities
        self.unfamiliar(example)
        if probabilities.shape[1] != len(self.classes) or not np.isfinite(probabilities).all():
            raise ValueError("its weights don't give a probability for each class")

    @property
    def version(self) -> int:
        """The oldest format that holds this model, so that older readers go on working."""
        if self.adapts_s:
            return 3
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
        if self.adapted_to:
            document["adapted_to"] = self.adapted_to
        if self.version >= 3:
            document["subject"] = self.subject
            document["channel_types"] = self.layout.ch_types
            document["adapts_s"] = self.adapts_s
            document["table"] = self.layout.tabular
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
        names = tuple(document["channels"])
        types = tuple(document.get("channel_types", ["eeg"] * len(names)))
        layout = Layout(
            names,
            types,
            float(document["sfreq"]),
            int(document["window_samples"]),
            int(document["context_samples"]),
            int(document.get("step_samples", 0)),
            signals=tuple(dict.fromkeys(types)),
            tabular=bool(document.get("table")),
        )
        return cls(
            layout,
            float(document["amplitude"]),
            tuple(document["classes"]),
            _read_stages(document, read, trust),
            tuple(map(str, document.get("trained_on", ()))),
            str(document.get("subject", "")),
            float(document.get("adapts_s", 0)),
            str(document.get("adapted_to", "")),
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
    if "bands" in document:
        stages.append(Bands.from_document(document))
    if "measures" in document:
        stages.append(Measures.from_entry(document["measures"]))
    if "features" in document:
        stages.append(estimators("features"))
    if "centring" in document:
        stages.append(Centring.from_entry(document["signal"], document["centring"]))
    if "signals" in document:
        branches = (_read_branch(document, entry, read, trust) for entry in document["signals"])
        usual = FeatureRange.from_entry(document["range"]) if document["table"] else None
        stages.append(Joined(tuple(branches), usual))
    if "classifier" in document:
        stages.append(estimators("classifier"))
    if document.get("smoothing_s"):
        stages.append(Smoother(float(document["smoothing_s"]), document.get("smoothing_threshold")))
    if "alarm" in document:
        stages.append(Alarm.from_entry(document["alarm"]))
    return tuple(stages)


def _read_branch(
    document: dict[str, Any],
    entry: dict[str, Any],
    read: Callable[[str], bytes],
    trust: Sequence[str],
) -> Branch:
    signal = entry["signal"]
    if signal not in SIGNALS:  # It names files.
        raise ValueError(f"it has an unknown signal, {signal!r}")
    shared = {key: document[key] for key in ("version", "window_samples")}
    stages = _read_stages(shared | entry, lambda name: read(f"{signal}_{name}"), trust)
    return Branch(signal, tuple(entry["channels"]), stages)

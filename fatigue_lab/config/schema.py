"""The settings of one configuration.

They load without the numerical libraries, so that a mistyped one is refused at once.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from platformdirs import user_cache_path
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    PrivateAttr,
    field_validator,
    model_validator,
)

from fatigue_lab.cache import Cache
from fatigue_lab.config.estimators import read_spec, trial_build
from fatigue_lab.config.methods import (
    ClassifierSettings,
    CspSettings,
    MetricSettings,
    PowerSettings,
    PreprocessingSettings,
    RiemannianSettings,
    SignalSettings,
    StepsSettings,
    with_kind,
)
from fatigue_lab.config.validation import Section, is_unset
from fatigue_lab.data.datasets.settings import DataSettings
from fatigue_lab.data.locations import Location
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.stages.provenance import Provenance
from fatigue_lab.stages.spec import EstimatorSpec, NamedSpec, is_regressor

# Settings that say how and where to run; they never change a score.
EXECUTION = {"jobs", "scheduler", "output_dir", "tracking", "cache"}


SIGNALS = ("eeg", "eog", "ecg")
# Settings that need the EEG's waveforms, and those that need any.
_OF_THE_EEG = (
    "band",
    "channels",
    "csp_pairs",
    "reference",
    "cleaning",
    "preprocessing",
    "reject_uv",
)
_OF_WAVEFORMS = ("epochs", "notch", "resample")
_SPANS_S = {"eog": 20.0, "ecg": 10.0}
# A name such as Cz, PO7 or M1, which needs no brackets.
_ELECTRODE = re.compile(r"[a-z]{1,3}(z|\d{1,3}h?)", re.IGNORECASE)


def _or_electrodes(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def either(value: Any) -> Any:
        if isinstance(value, str) and _ELECTRODE.fullmatch(value):
            return (value,)
        if not isinstance(value, list | tuple):
            return check(value)
        if not value or not all(isinstance(each, str) for each in value):
            raise ValueError(
                "a list holds electrodes' names, such as [Fp1,O1] or ['1','2']. To compare several "
                "values, use -m and no brackets"
            )
        if len(set(map(str.casefold, value))) < len(value):
            raise ValueError("an electrode is named twice. Remove one")
        return tuple(value)

    return either


def _reference(value: Any) -> Any:
    if value not in (choices := ("average", "selected", "none", "csd")):
        raise ValueError(f"it is no choice, nor a list such as [M1,M2]. {suggest(value, choices)}")
    return value


def _signals(value: Any) -> Any:
    if value == "all":
        return value
    listed = list(value) if isinstance(value, list | tuple) else [value]
    names = [str(name).casefold() for name in listed]
    for name in set(names) - set(SIGNALS):
        raise ValueError(f"'{name}' is no signal. {suggest(name, (*SIGNALS, 'all'))}")
    if not names:
        raise ValueError("give at least one, as in [eeg,eog]")
    return tuple(signal for signal in SIGNALS if signal in names)


def _or_off(value: Any) -> Any:
    return None if value in (0, "none", "None") else value


_Optional = Annotated[float | None, BeforeValidator(_or_off), Field(exclude_if=is_unset)]


def _count_or(*words: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if isinstance(value, str):
            value = int(value) if value.isdecimal() else value.casefold()
        if value in words or (type(value) is int and value >= 1):
            return value
        raise ValueError(f"give a whole number from 1 up, or {' or '.join(words)}")

    return check


class BandSettings(Section):
    name: str = Field(min_length=1)
    low: float | None = None
    high: float | None = None
    bank: dict[str, tuple[float, float]] | None = None
    order: int = Field(5, ge=1, le=12)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        edges = (self.low, self.high)
        if self.unfiltered:
            return self
        if any(edge is not None for edge in edges) if self.bank else None in edges:
            raise ValueError("band needs either both low and high, or a bank of bands")
        for low, high in self.edges.values():
            if not 0 < low < high:
                raise ValueError(
                    f"band {low:g}-{high:g} Hz is not a band: give edges with 0 < low < high"
                )
        return self

    @property
    def unfiltered(self) -> bool:
        return self.name == "none" and self.low is self.high is self.bank is None

    @property
    def edges(self) -> dict[str, tuple[float, float]]:
        return self.bank or {self.name: (self.low or 0.0, self.high or 0.0)}


class RecentreSettings(Section):
    name: str
    mode: Literal["none", "calibration", "causal", "all_test_data"]
    calibration_s: float = Field(0.0, ge=0)
    keep_raw: tuple[Literal["eeg", "eog", "ecg", "features"], ...] = Field((), exclude_if=is_unset)

    @model_validator(mode="after")
    def _calibrates(self) -> Self:
        if self.mode == "calibration" and not self.calibration_s:
            raise ValueError("recentre.calibration_s must be above 0 for recentre=calibration")
        return self


class NoCleaningSettings(Section):
    name: str
    kind: Literal["none"]
    prefilter: bool = False


class SobiSettings(Section):
    name: str
    kind: Literal["auto", "sobi"]
    remove: Annotated[Any, PlainValidator(_count_or("auto"))] = "auto"
    threshold: float = Field(0.4, gt=0, le=1)
    prefilter: bool = False
    learn_from: Literal["auto", "training"] = "auto"


class IcaSettings(Section):
    name: str
    kind: Literal["ica"]
    method: Literal["fastica", "infomax"] = "fastica"
    remove: Annotated[Any, PlainValidator(_count_or("auto"))] = "auto"
    threshold: float = Field(0.4, gt=0, le=1)
    prefilter: bool = False
    learn_from: Literal["auto", "training"] = "auto"


class AutorejectSettings(Section):
    name: str
    kind: Literal["autoreject"]
    prefilter: bool = False


class _CvSettings(Section):
    name: str
    train_s: _Optional = Field(None, gt=0)


class EarlyToLateSettings(_CvSettings):
    kind: Literal["early_to_late"]
    by: str | None = None
    gap_s: float = Field(5.0, ge=0)


class ShuffledSettings(_CvSettings):
    kind: Literal["shuffled"]
    folds: int = Field(10, ge=2)
    repeats: int = Field(1, ge=1, le=1000)


class PurgedSettings(_CvSettings):
    kind: Literal["purged", "block"]
    folds: int = Field(10, ge=2)
    gap_s: float = Field(5.0, ge=0)


class TransferSettings(_CvSettings):
    """A protocol that holds out whole sessions, and can give the method the start of each."""

    calibration_s: float = Field(0.0, ge=0, exclude_if=is_unset)
    labelled: bool = Field(False, exclude_if=is_unset)
    unscored_s: float = Field(0.0, ge=0, exclude_if=is_unset)


class SessionSettings(TransferSettings):
    kind: Literal["session"]
    folds: int = Field(10, ge=2)
    gap_s: float = Field(5.0, ge=0)


class SubjectSettings(TransferSettings):
    kind: Literal["subject"]
    folds: int | None = Field(None, ge=2, exclude_if=is_unset)


class SplitterSettings(_CvSettings):
    kind: Literal["splitter"]
    splitter: dict[str, Any]
    groups: str | None = None
    gap_s: float = Field(0.0, ge=0)

    @cached_property
    def spec(self) -> EstimatorSpec:
        return read_spec(self.splitter, "cv.splitter")


class EpochSettings(Section):
    length_s: float = Field(gt=0, le=3600)
    offset_s: float = Field(ge=-3600, le=3600)
    context_s: float = Field(ge=0, le=3600)
    step_s: _Optional = Field(None, gt=0, le=3600)


class AlarmSettings(Section):
    state: str | None = Field(None, min_length=1)
    above: float | None = None
    false_per_hour: float = Field(1.0, gt=0, le=3600)
    hold_s: float = Field(10.0, ge=0, le=3600)

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if self.state is not None and self.above is not None:
            raise ValueError("alarm.state and alarm.above each say when to sound. Give one")
        return self

    @property
    def is_set(self) -> bool:
        return self.state is not None or self.above is not None


class TrackingSettings(Section):
    experiment: str = Field(min_length=1, max_length=250)


class CacheSettings(Section):
    dir: Location | None
    max_gb: float = Field(ge=0)

    def open(self) -> Cache:
        folder = self.dir or user_cache_path("fatigue-lab") / "stages"
        return Cache(folder, int(self.max_gb * 2**30))


# What takes the place of a default that needs more than two channels.
TWO_CHANNELS: dict[str, Any] = {
    "reference": "none",
    "pipeline": PowerSettings(name="log_power", kind="power", log=True),
    "band": BandSettings(
        name="three_bands", bank={"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
    ),
}

# The defaults that give way if the data need another.
ADAPTABLE = (*TWO_CHANNELS, "cv")


class Settings(Section):
    # The seed comes first so that a bad one is reported here, not as the simulator's copy.
    seed: int = Field(ge=0, lt=2**32)
    data: DataSettings = Field(discriminator="source")
    target: str | None
    numeric_target: bool = Field(False, exclude=True)
    where: dict[str, str]
    signals: Annotated[Any, PlainValidator(_signals)] = Field(
        ("eeg",), exclude_if=lambda signals: signals == ("eeg",)
    )
    per_signal: dict[Literal["eeg", "eog", "ecg"], SignalSettings] = Field(
        default_factory=dict, exclude_if=is_unset
    )
    epochs: EpochSettings
    preprocessing: PreprocessingSettings = Field(
        default_factory=PreprocessingSettings, exclude_if=lambda group: not group.steps
    )
    cleaning: NoCleaningSettings | SobiSettings | IcaSettings | AutorejectSettings = Field(
        discriminator="kind"
    )
    recentre: RecentreSettings
    band: BandSettings
    pipeline: CspSettings | PowerSettings | RiemannianSettings | StepsSettings = Field(
        discriminator="kind"
    )
    channels: Annotated[Any, PlainValidator(_or_electrodes(_count_or("all", "auto")))]
    csp_pairs: Annotated[Any, PlainValidator(_count_or("auto"))]
    reference: Annotated[Any, PlainValidator(_or_electrodes(_reference))]
    notch: _Optional = Field(None, ge=10, le=1000)
    resample: _Optional = Field(None, ge=10, le=20_000)
    reject_uv: _Optional = Field(None, ge=1)
    smoothing_s: _Optional = Field(None, gt=0, le=3600)
    alarm: AlarmSettings = Field(AlarmSettings(), exclude_if=lambda alarm: not alarm.is_set)
    classifier: ClassifierSettings
    cv: (
        ShuffledSettings
        | PurgedSettings
        | SessionSettings
        | EarlyToLateSettings
        | SubjectSettings
        | SplitterSettings
    ) = Field(discriminator="kind")
    metrics: dict[str, MetricSettings] = Field(default_factory=dict, exclude_if=is_unset)
    jobs: int | None = Field(ge=-1, le=1024)
    scheduler: str | None
    output_dir: Location | None
    tracking: TrackingSettings
    cache: CacheSettings
    # The settings that the user left at their defaults, of those that adapt to the data.
    _left: frozenset[str] = PrivateAttr(frozenset())
    _chosen: dict[str, Any] = PrivateAttr(default_factory=dict)
    _typed: frozenset[str] = PrivateAttr(frozenset())

    @field_validator("pipeline", mode="before")
    @classmethod
    def _steps_need_no_kind(cls, value: Any) -> Any:
        return with_kind(value, "steps", "steps", "csp")

    @field_validator("cv", mode="before")
    @classmethod
    def _a_splitter_needs_no_kind(cls, value: Any) -> Any:
        return with_kind(value, "splitter", "splitter", "")

    @field_validator("alarm")
    @classmethod
    def _an_alarm_has_a_cause(cls, alarm: AlarmSettings) -> AlarmSettings:
        if not alarm.is_set and alarm.model_fields_set - {"state", "above"}:
            raise ValueError(
                "alarm needs to know when to sound. Add alarm.state=CLASS or, for a regressor, "
                "alarm.above=VALUE"
            )
        return alarm

    def check_code(self) -> None:
        """Build everything that the settings name, once. This takes the libraries' imports."""
        for step in self._transformers:
            trial_build(step.spec, step.setting, needs="transform")
        if isinstance(self.pipeline, StepsSettings):
            self.pipeline.check()
        self.classifier.check()
        if isinstance(self.cv, SplitterSettings):
            trial_build(self.cv.spec, "cv.splitter", needs="split")
        for name, metric in self.metrics.items():
            if not re.fullmatch("[a-z][a-z0-9_]*", name):
                raise InputError(f"metrics.{name}: name it in small letters, digits and _.")
            metric.scorer(f"metrics.{name}")

    @property
    def _transformers(self) -> list[NamedSpec]:
        of_signals = (group.named_specs(signal) for signal, group in self.per_signal.items())
        return [step for steps in (self.preprocessing.specs, *of_signals) for step in steps]

    def leaving(self, keys: Iterable[str], chosen: dict[str, Any], typed: Iterable[str]) -> Self:
        """Mark the defaults that the user did not choose, and note the settings that were.

        Those that are not `typed` came with a preset.
        """
        self._left, self._chosen, self._typed = frozenset(keys), chosen, frozenset(typed)
        return self

    @property
    def chosen(self) -> dict[str, Any]:
        """The method's settings that differ from the defaults, as they would be typed."""
        return {k: v for k, v in self._chosen.items() if k.partition(".")[0] not in self.unused}

    @property
    def has_eeg(self) -> bool:
        """Whether the EEG's waveforms are among the signals."""
        return not self.data.tabular and (self.signals == "all" or "eeg" in self.signals)

    @property
    def unused(self) -> tuple[str, ...]:
        """The settings that need waveforms which the method is not given."""
        if self.has_eeg:
            return ()
        built_in = () if isinstance(self.pipeline, StepsSettings) else ("pipeline",)
        return (*_OF_THE_EEG, *built_in, *(_OF_WAVEFORMS if self.data.tabular else ()))

    def in_vain(self, *, typed: bool) -> list[str]:
        """Return the `unused` settings that were set: by the user if `typed`, or else by anyone."""
        keys = self._typed if typed else self._typed | self._chosen.keys()
        return sorted(key for key in keys if key.partition(".")[0] in self.unused)

    def span_s(self, signal: str) -> float:
        """Return how far a signal's built-in features look back, or 0 if it has none."""
        group = self.per_signal.get(signal, SignalSettings())  # type: ignore[call-overload]
        if group.steps or self.data.tabular:
            return 0.0
        return group.span_s or _SPANS_S.get(signal, 0.0)

    def adapted(self, changes: dict[str, Any]) -> tuple[Self, str]:
        """Make those of the changes that replace a default. Also return them as text."""
        changes = {key: value for key, value in changes.items() if key in self._left}
        if not changes:
            return self, ""
        names = [f"{key}={getattr(value, 'name', value)}" for key, value in changes.items()]
        settings = self.model_copy(update=changes)
        settings._left = self._left - changes.keys()
        return settings, " ".join(names)

    def for_channels(self, count: int) -> tuple[Self, str]:
        """Return the settings with defaults that suit so many channels, and what changed."""
        if count - len(self.references) > 2 or not self.has_eeg:
            return self, ""
        changes = dict(TWO_CHANNELS)
        if "pipeline" not in self._left:
            del changes["band"]
        return self.adapted(changes)

    def for_few_features(self) -> tuple[Self, str]:
        """An experiment's shrinkage is for the EEG's many features, and would flatten a handful."""
        typed = any(key.partition(".")[0] == "classifier" for key in self._typed)
        few = all(map(self.span_s, self.signals))
        if typed or not few or self.classifier.name != "shrunk_logistic":
            return self, ""
        plain = self.classifier.model_dump() | {"name": "balanced_logistic", "C": 1.0}
        settings = self.model_copy(update={"classifier": ClassifierSettings(**plain)})
        settings._chosen = self._chosen | {"classifier": plain["name"]}
        return settings, f"classifier={plain['name']}"

    @property
    def final_step(self) -> Any:
        """The pipeline's own classifier or regressor, which takes the place of `classifier`."""
        return self.pipeline.final if isinstance(self.pipeline, StepsSettings) else None

    @property
    def references(self) -> tuple[str, ...]:
        """The electrodes that `reference` lists, if it does."""
        return self.reference if isinstance(self.reference, tuple) else ()

    @cached_property
    def regresses(self) -> bool:
        final = self.final_step
        return is_regressor(self.classifier.example if final is None else final)

    @cached_property
    def code(self) -> Provenance:
        """Where the classes that these settings name come from."""
        specs = [self.classifier.spec] if self.final_step is None else []
        specs += [step.spec for step in self._transformers]
        if isinstance(self.pipeline, StepsSettings):
            specs += [step.spec for steps in self.pipeline.variants.values() for step in steps]
        if isinstance(self.cv, SplitterSettings):
            specs.append(self.cv.spec)
        parts = [part for spec in specs for part in spec.parts()]
        return Provenance.of([*parts, *(metric.code for metric in self.metrics.values())])

    def science(self) -> dict[str, Any]:
        """Return the settings that can change a score, as plain values."""
        return self.model_dump(mode="json", exclude={*EXECUTION, *self.unused})


def flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield keys as the command line spells them: `band.name` is `band`."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield (prefix[:-1] if key == "name" and prefix else f"{prefix}{key}"), value

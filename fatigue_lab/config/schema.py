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

# Settings that several commands have.
Seed = Annotated[
    int, Field(ge=0, lt=2**32, description="Seeds the shuffles, the classifier and the simulator.")
]
Target = Annotated[
    str | None,
    Field(
        description="The column to predict. Without it, that is `label`, or the data set's own. "
        "The simulated study has `fatigue`, `workload`, `kss`, `reaction_time` and `perclos`."
    ),
]
Jobs = Annotated[
    int | None,
    Field(ge=-1, le=1024, description="The number of worker processes. Without it, one per core."),
]
Scheduler = Annotated[str | None, Field(description="The address of a Dask scheduler to work on.")]
OutputDir = Annotated[
    Location | None,
    Field(description="The folder to write to. Without it, a new one is made in outputs/."),
]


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
    low: float | None = Field(None, description="The lower edge in Hz.")
    high: float | None = Field(None, description="The upper edge in Hz.")
    bank: dict[str, tuple[float, float]] | None = Field(
        None,
        description="Several bands for one model, as {name: [low, high]}. It takes the place of "
        "the two edges.",
    )
    order: int = Field(5, ge=1, le=12, description="The order of the Butterworth filter.")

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
    mode: Literal["none", "calibration", "causal", "all_test_data"] = Field(
        description="Where the mean comes from. Set it in a YAML file of your own."
    )
    calibration_s: float = Field(
        0.0,
        ge=0,
        description="How many seconds at the start of each session are neither trained on nor "
        "scored.",
    )
    keep_raw: tuple[Literal["eeg", "eog", "ecg", "features"], ...] = Field(
        (),
        exclude_if=is_unset,
        description="Signals whose features also reach the classifier as they were. `eeg` is for "
        "the EEG features of SEED-VIG, and `features` for all columns of your own table.",
    )

    @model_validator(mode="after")
    def _calibrates(self) -> Self:
        if self.mode == "calibration" and not self.calibration_s:
            raise ValueError("recentre.calibration_s must be above 0 for recentre=calibration")
        return self


class NoCleaningSettings(Section):
    name: str
    kind: Literal["none"] = Field(
        description="The kind of cleaning. Set it in a YAML file of your own."
    )
    prefilter: bool = Field(
        False, description="Filter each window at 1-40 Hz before the band filter."
    )


class SobiSettings(Section):
    name: str
    kind: Literal["auto", "sobi"]
    remove: Annotated[Any, PlainValidator(_count_or("auto"))] = Field(
        "auto",
        description="How many sources to remove. `auto` removes those that prove to come from the "
        "eyes.",
    )
    threshold: float = Field(
        0.4,
        gt=0,
        le=1,
        description="The correlation with the EOG from which a source can count as coming from "
        "the eyes.",
    )
    prefilter: bool = False
    learn_from: Literal["auto", "training"] = Field(
        "auto",
        description="`auto` learns the sources from the signal between event-locked windows, if "
        "there is enough of it. `training` always learns them from the training windows.",
    )


class IcaSettings(Section):
    name: str
    kind: Literal["ica"]
    method: Literal["fastica", "infomax"] = Field(
        "fastica", description="The algorithm of MNE's ICA."
    )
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
    train_s: _Optional = Field(
        None,
        gt=0,
        description="Train on only the first so many seconds of each class. The test windows stay "
        "the same.",
    )


class EarlyToLateSettings(_CvSettings):
    kind: Literal["early_to_late"] = Field(
        description="The kind of protocol. Set it in a YAML file of your own."
    )
    by: str | None = Field(
        None,
        description="Train on the first value of this column, and test on the others. Without it, "
        "the first half of each class trains and the second half tests.",
    )
    gap_s: float = Field(
        5.0,
        ge=0,
        description="Training windows within so many seconds of a test window are left out.",
    )


class ShuffledSettings(_CvSettings):
    kind: Literal["shuffled"]
    folds: int = Field(
        10,
        ge=2,
        description="The number of folds. Each class needs at least this many windows. Where "
        "whole blocks or sessions are held out, it is the largest number of folds.",
    )
    repeats: int = Field(
        1,
        ge=1,
        le=1000,
        description="How many times to cross-validate, each time with another shuffle.",
    )


class PurgedSettings(_CvSettings):
    kind: Literal["purged", "block"]
    folds: int = Field(10, ge=2)
    gap_s: float = Field(5.0, ge=0)


class TransferSettings(_CvSettings):
    """A protocol that holds out whole sessions, and can give the method the start of each."""

    calibration_s: float = Field(
        0.0,
        ge=0,
        exclude_if=is_unset,
        description="Give the method the first so many seconds of each held-out session. They are "
        "never scored.",
    )
    labelled: bool = Field(
        False,
        exclude_if=is_unset,
        description="Also give the method the labels of those first seconds.",
    )
    unscored_s: float = Field(
        0.0,
        ge=0,
        exclude_if=is_unset,
        description="Leave at least so many seconds at the start of each held-out session "
        "unscored. A grid over `cv.calibration_s` sets it to the longest calibration.",
    )


class SessionSettings(TransferSettings):
    kind: Literal["session"]
    folds: int = Field(10, ge=2)
    gap_s: float = Field(5.0, ge=0)


class SubjectSettings(TransferSettings):
    kind: Literal["subject"]
    folds: int | None = Field(
        None,
        ge=2,
        exclude_if=is_unset,
        description="Hold out people in this many folds, which takes fewer fits. Without it, each "
        "person is held out alone.",
    )


class SplitterSettings(_CvSettings):
    kind: Literal["splitter"]
    splitter: dict[str, Any] = Field(
        description="A scikit-learn splitter, as `{_target_: CLASS, ARG: VALUE}`."
    )
    groups: str | None = Field(
        None,
        description="The column that the splitter gets as its groups, such as `block` or "
        "`session`.",
    )
    gap_s: float = Field(0.0, ge=0)

    @cached_property
    def spec(self) -> EstimatorSpec:
        return read_spec(self.splitter, "cv.splitter")


class EpochSettings(Section):
    length_s: float = Field(gt=0, le=3600, description="The length of a window in seconds.")
    offset_s: float = Field(
        ge=-3600,
        le=3600,
        description="Seconds from an event to the start of its window, or to the first window of "
        "a stored epoch.",
    )
    context_s: float = Field(
        ge=0,
        le=3600,
        description="Seconds of extra signal on each side of a window, which are filtered and "
        "then cut off. This helps narrow bands. A model's input includes them, and windows that "
        "tile a recording don't share them.",
    )
    step_s: _Optional = Field(
        None,
        gt=0,
        le=3600,
        description="Seconds from the start of one window to the start of the next. Without it, "
        "windows follow one another with no overlap.",
    )


class AlarmSettings(Section):
    state: str | None = Field(None, min_length=1, description="The class that calls for an alarm.")
    above: float | None = Field(
        None,
        description="For a target that is a number: the true value above which an alarm is called "
        "for.",
    )
    false_per_hour: float = Field(
        1.0,
        gt=0,
        le=3600,
        description="How many false alarms you accept in an hour of alert time. It sets the "
        "alarm's threshold.",
    )
    hold_s: float = Field(
        10.0,
        ge=0,
        le=3600,
        description="How many seconds the state must last before the alarm starts.",
    )

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if self.state is not None and self.above is not None:
            raise ValueError("alarm.state and alarm.above each say when to sound. Give one")
        return self

    @property
    def is_set(self) -> bool:
        return self.state is not None or self.above is not None


class TrackingSettings(Section):
    experiment: str = Field(
        min_length=1, max_length=250, description="The MLflow experiment that the runs go into."
    )


class CacheSettings(Section):
    dir: Location | None = Field(
        description="The folder in which covariances and electrode rankings are kept between "
        "commands. They derive from participants' EEG. Without it, your user's cache folder is "
        "taken."
    )
    max_gb: float = Field(
        ge=0,
        description="The cache's size in GB, which is enforced after each subject. 0 turns off "
        "the cache, and the reuse of earlier results.",
    )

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
    seed: Seed
    data: DataSettings = Field(
        discriminator="source", description="Where the recordings or features come from."
    )
    target: Target
    numeric_target: bool = Field(
        False, exclude=True, description="Refuse to treat a target of numbers as classes."
    )
    where: dict[str, str] = Field(
        description="Keep only the rows that have a value in a column, as in `where.session=2`."
    )
    signals: Annotated[Any, PlainValidator(_signals)] = Field(
        ("eeg",),
        exclude_if=lambda signals: signals == ("eeg",),
        description="The signals whose features reach the classifier: a list of any of `eeg`, "
        "`eog` and `ecg`, or `all`.",
    )
    per_signal: dict[Literal["eeg", "eog", "ecg"], SignalSettings] = Field(
        default_factory=dict,
        exclude_if=is_unset,
        description="How the features of one signal are made. NAME is `eeg`, `eog` or `ecg`.",
    )
    epochs: EpochSettings
    preprocessing: PreprocessingSettings = Field(
        default_factory=PreprocessingSettings,
        exclude_if=lambda group: not group.steps,
        description="Stages of your own, which work on raw windows.",
    )
    cleaning: NoCleaningSettings | SobiSettings | IcaSettings | AutorejectSettings = Field(
        discriminator="kind", description="How artefacts, above all those of the eyes, are removed."
    )
    recentre: RecentreSettings = Field(
        description="How each session is brought to a common level, without labels."
    )
    band: BandSettings = Field(
        description="The frequency band, or a bank of several. You can also give edges in Hz, as "
        "in `band=[8,13]`."
    )
    pipeline: CspSettings | PowerSettings | RiemannianSettings | StepsSettings = Field(
        discriminator="kind",
        description="How windows become features. It can also be a YAML file of your own steps.",
    )
    channels: Annotated[Any, PlainValidator(_or_electrodes(_count_or("all", "auto")))] = Field(
        description="The electrodes to use: a count to select, `all`, or a list such as [Fp1,O1]. "
        "`auto` selects 15, or all of a smaller montage. With `pipeline.steps` it takes all."
    )
    csp_pairs: Annotated[Any, PlainValidator(_count_or("auto"))] = Field(
        description="How many CSP filters to take from each end of the spectrum. `auto` takes 3, "
        "or as many as the signal's rank allows."
    )
    reference: Annotated[Any, PlainValidator(_or_electrodes(_reference))] = Field(
        description="`average` subtracts the mean of all electrodes. `selected` subtracts that of "
        "the selected ones, so that the model needs no others. `none` keeps the recorded "
        "reference, `csd` is current source density, and a list such as [M1,M2] names electrodes."
    )
    notch: _Optional = Field(
        None,
        ge=10,
        le=1000,
        description="The frequency of the mains in Hz, to take out with its harmonics.",
    )
    resample: _Optional = Field(None, ge=10, le=20_000, description="A new sampling rate in Hz.")
    reject_uv: _Optional = Field(
        None,
        ge=1,
        description="Leave out windows in which a channel exceeds this many µV from peak to peak.",
    )
    smoothing_s: _Optional = Field(
        None,
        gt=0,
        le=3600,
        description="Average each prediction with those of the last so many seconds.",
    )
    alarm: AlarmSettings = Field(AlarmSettings(), exclude_if=lambda alarm: not alarm.is_set)
    classifier: ClassifierSettings = Field(
        description="The classifier or, for a target that is a number, the regressor."
    )
    cv: (
        ShuffledSettings
        | PurgedSettings
        | SessionSettings
        | EarlyToLateSettings
        | SubjectSettings
        | SplitterSettings
    ) = Field(
        discriminator="kind",
        description="The protocol of cross-validation: which windows are held out for testing.",
    )
    metrics: dict[str, MetricSettings] = Field(
        default_factory=dict,
        exclude_if=is_unset,
        description="Further metrics by name, as in "
        "`metrics.kappa=sklearn.metrics.cohen_kappa_score`.",
    )
    jobs: Jobs
    scheduler: Scheduler
    output_dir: OutputDir
    tracking: TrackingSettings
    cache: CacheSettings
    # The settings that the user left at their defaults, of those that adapt to the data.
    _left: frozenset[str] = PrivateAttr(frozenset())
    _chosen: dict[str, Any] = PrivateAttr(default_factory=dict)
    _typed: frozenset[str] = PrivateAttr(frozenset())
    _misnamed: dict[str, str] = PrivateAttr(default_factory=dict)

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

    def leaving(
        self,
        keys: Iterable[str],
        chosen: dict[str, Any],
        typed: Iterable[str],
        misnamed: dict[str, str],
    ) -> Self:
        """Mark the defaults that the user did not choose, and note the settings that were.

        Those that are not `typed` came with a preset.
        """
        self._left, self._chosen, self._typed = frozenset(keys), chosen, frozenset(typed)
        self._misnamed = misnamed
        return self

    @property
    def misnamed(self) -> dict[str, str]:
        """Each choice that is recorded under the name of another, with that other."""
        return self._misnamed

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

"""The settings of one configuration."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from fatigue_lab.config.classifier import ClassifierSettings
from fatigue_lab.config.validation import Section
from fatigue_lab.data.locations import Location
from fatigue_lab.data.plan import Windowing
from fatigue_lab.data.settings import DataSettings
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.splitters import Protocol
from fatigue_lab.models.cleaning import Cleaning
from fatigue_lab.models.recentring import Mode, Recentring
from fatigue_lab.models.recipe import Band, Layout, Recipe, Reference, refitted
from fatigue_lab.models.trained import Power

# Settings that say how and where to run; they never change a score.
EXECUTION = {"jobs", "scheduler", "output_dir", "tracking", "cache"}


def _count_or(*words: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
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
        if any(edge is not None for edge in edges) if self.bank else None in edges:
            raise ValueError("band needs either both low and high, or a bank of bands")
        for band in self.bands.values():
            if not 0 < band.low < band.high:
                raise ValueError(
                    f"band {band.low:g}-{band.high:g} Hz is not a band: give edges with "
                    "0 < low < high"
                )
        return self

    @property
    def bands(self) -> dict[str, Band]:
        edges = self.bank or {self.name: (self.low or 0.0, self.high or 0.0)}
        return {name: Band(low, high, self.order) for name, (low, high) in edges.items()}


class CspSettings(Section):
    name: str
    kind: Literal["csp"]
    penalty: float = Field(0.0, ge=0, le=1000)

    @property
    def features(self) -> dict[str, Any]:
        return {"penalty": self.penalty}


class RiemannianSettings(Section):
    name: str
    kind: Literal["tangent", "mdm"]

    @property
    def features(self) -> dict[str, Any]:
        return {"geometry": self.kind}


class RecentreSettings(Section):
    name: str
    mode: Mode
    calibration_s: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _calibrates(self) -> Self:
        if self.mode == "calibration" and not self.calibration_s:
            raise ValueError("recentre.calibration_s must be above 0 for recentre=calibration")
        return self


class PowerSettings(Section):
    name: str
    kind: Literal["power"]
    of: tuple[float, float] | None = None
    over: tuple[float, float] | None = None
    log: bool = False

    @property
    def features(self) -> dict[str, Any]:
        return {"power": Power(self.of, self.over, self.log)}


class NoCleaningSettings(Section):
    name: str
    kind: Literal["none"]
    prefilter: bool = False

    @property
    def cleaning(self) -> None:
        return None


class SobiSettings(Section):
    name: str
    kind: Literal["auto", "sobi"]
    remove: Annotated[Any, PlainValidator(_count_or("auto"))] = "auto"
    threshold: float = Field(0.4, gt=0, le=1)
    prefilter: bool = False
    learn_from: Literal["auto", "training"] = "auto"

    @property
    def cleaning(self) -> Cleaning:
        count = None if self.remove == "auto" else self.remove
        return Cleaning(count, self.threshold, self.kind == "auto", self.learn_from == "training")


class EarlyToLateSettings(Section):
    name: str
    kind: Literal["early_to_late"]
    by: str | None = None
    gap_s: float = Field(5.0, ge=0)


class ShuffledSettings(Section):
    name: str
    kind: Literal["shuffled"]
    folds: int = Field(10, ge=2)
    repeats: int = Field(1, ge=1, le=1000)


class PurgedSettings(Section):
    name: str
    kind: Literal["purged", "block", "session"]
    folds: int = Field(10, ge=2)
    gap_s: float = Field(5.0, ge=0)


class SubjectSettings(Section):
    name: str
    kind: Literal["subject"]


class EpochSettings(Section):
    length_s: float = Field(gt=0, le=3600)
    offset_s: float = Field(ge=-3600, le=3600)
    context_s: float = Field(ge=0, le=3600)


class TrackingSettings(Section):
    experiment: str = Field(min_length=1, max_length=250)


class CacheSettings(Section):
    dir: Location | None
    max_gb: float = Field(ge=0)


class Settings(Section):
    # The seed comes first so that a bad one is reported here, not as the simulator's copy.
    seed: int = Field(ge=0, lt=2**32)
    data: DataSettings = Field(discriminator="source")
    target: str | None
    where: dict[str, str]
    epochs: EpochSettings
    cleaning: NoCleaningSettings | SobiSettings = Field(discriminator="kind")
    recentre: RecentreSettings
    band: BandSettings
    pipeline: CspSettings | PowerSettings | RiemannianSettings = Field(discriminator="kind")
    channels: Annotated[Any, PlainValidator(_count_or("all", "auto"))]
    csp_pairs: Annotated[Any, PlainValidator(_count_or("auto"))]
    reference: Reference
    classifier: ClassifierSettings
    cv: ShuffledSettings | PurgedSettings | EarlyToLateSettings | SubjectSettings = Field(
        discriminator="kind"
    )
    jobs: int | None = Field(ge=-1, le=1024)
    scheduler: str | None
    output_dir: Location | None
    tracking: TrackingSettings
    cache: CacheSettings

    @property
    def windowing(self) -> Windowing:
        return Windowing(**self.epochs.model_dump())

    @property
    def protocol(self) -> Protocol:
        return Protocol(
            seed=self.seed,
            continuous=self.classifier.regresses,
            **self.cv.model_dump(exclude={"name"}),
        )

    def recipe(self, layout: Layout) -> Recipe:
        recentring, cleaning = (
            Recentring(self.recentre.mode, self.recentre.calibration_s),
            self.cleaning.cleaning,
        )
        if recentring.mode == "causal" and self.cv.kind not in (
            "subject",
            "session",
            "early_to_late",
        ):
            raise InputError(
                f"recentre=causal with cv={self.cv.kind} would let test epochs shape later "
                "training epochs. Use cv=subject, session or early_to_late, or "
                "recentre=calibration."
            )
        if self.cv.kind == "subject" and cleaning:
            if not cleaning.only_with_eog:
                raise InputError(
                    "SOBI is learned for one head, so it can't go with cv=subject. Use "
                    "cleaning=none."
                )
            cleaning = None
        bands = tuple(
            replace(band, prefilter=self.cleaning.prefilter, recentring=recentring)
            for band in self.band.bands.values()
        )
        wish = Recipe(
            bands,
            0,
            0,
            self.classifier.build(self.seed),
            self.reference,
            cleaning,
            **self.pipeline.features,
        )
        return refitted(wish, layout, self.channels, self.csp_pairs)

    def science(self) -> dict[str, Any]:
        """Return the settings that can change a score, as plain values."""
        return self.model_dump(mode="json", exclude=EXECUTION)


def flatten(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield keys as the command line spells them: `band.name` is `band`."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield (prefix[:-1] if key == "name" and prefix else prefix + key), value

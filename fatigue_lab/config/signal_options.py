"""The settings of `predict` and `index`, which follow one person's file or stream."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fatigue_lab.config.options import check_model_name
from fatigue_lab.config.schema import (
    AlarmSettings,
    BandSettings,
    CacheSettings,
    TrackingSettings,
)
from fatigue_lab.config.trust import Trusting
from fatigue_lab.config.validation import Section, as_list
from fatigue_lab.data.datasets.settings import DataSettings
from fatigue_lab.data.locations import Location
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.stream import Stream, Wanted
from fatigue_lab.monitor.method import IndexMethod, Timing


class OneSignal(Section):
    """One person's file or stream: how it is read, and where its readings go."""

    sfreq: float | None = Field(None, gt=0)
    ch_names: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = None
    eeg: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    scale: float | None = Field(None, gt=0)
    input: Location | None = None
    speed: float | None = Field(None, gt=0)
    stream: str | None = None
    stream_type: str | None = None
    source_id: str | None = None
    timeout_s: float = Field(60.0, gt=0, le=86_400)
    duration_s: float | None = Field(None, gt=0)
    outlet: str | None = Field(None, min_length=1)
    jsonl: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.input and self.stream:
            raise ValueError("input and stream each name the signal. Give one of them")
        for key in ("stream_type", "source_id"):
            if getattr(self, key) is not None and not self.stream:
                raise ValueError(f"{key} chooses among streams of one name. Add stream=NAME")
        if self.speed and not self.input:
            raise ValueError("speed replays a file. Add input=FILE, or leave it out")
        if self.outlet and self.outlet == self.stream:
            raise ValueError("outlet has the name of the stream that is read. Choose another")
        return self

    @property
    def live(self) -> bool:
        """Whether someone watches the readings come."""
        return bool(self.stream or self.speed)

    @property
    def source_name(self) -> str:
        return str(self.input or f"stream={self.stream}")

    @property
    def _reading(self) -> ReadOptions:
        unit: Any = "V" if self.scale else None
        return ReadOptions(sfreq=self.sfreq, ch_names=self.ch_names, eeg=self.eeg, unit=unit)

    def file(self, path: Path) -> FileSource:
        """A stated unit is taken at its word, and `scale` replaces any guess."""
        return FileSource(path, self._reading, trust_unit=True)

    def open_stream(self, note: Callable[[str], None]) -> Stream:
        note(f"Looking for the stream {self.stream}.")
        wanted = Wanted(str(self.stream), self.stream_type, self.source_id)
        stream = Stream(wanted, self._reading, self.timeout_s, self.scale, note)
        note(f"Reading {stream.description} at {stream.sfreq:g} Hz. Ctrl-C ends the session.")
        return stream


class PredictOptions(OneSignal, Trusting):
    model: str
    step_s: float | None = Field(None, ge=0.01, le=86_400)
    output_dir: Location | None = None

    @model_validator(mode="after")
    def _has_a_signal(self) -> Self:
        if not (self.input or self.stream):
            raise ValueError("input is not set. Add input=FILE, stream=NAME or data=...")
        return self


class IndexSettings(Timing, OneSignal, Trusting):
    seed: int = Field(ge=0, lt=2**32)
    data: DataSettings = Field(discriminator="source")
    target: str | None
    band: BandSettings
    calibration: str | None
    name: str | None = Field(max_length=180)
    model: str | None
    alarm: AlarmSettings = AlarmSettings()
    jobs: int | None = Field(ge=-1, le=1024)
    scheduler: str | None
    output_dir: Location | None
    tracking: TrackingSettings
    cache: CacheSettings

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.band.bank:
            raise ValueError(
                f"band={self.band.name} is a bank, and the index takes one band. Choose one"
            )
        if self.band.unfiltered:
            raise ValueError("band=none can't be used, as the index follows one band. Choose one")
        if self.name:
            check_model_name(self.name)
        for key in ("calibration", "name", "model", "scale", "duration_s", "outlet", "jsonl"):
            if getattr(self, key) and not (self.input or self.stream):
                raise ValueError(f"{key} is for one person's signal. Add input=FILE or stream=NAME")
        for key in self.alarm.model_fields_set - {"hold_s"} if self.input or self.stream else ():
            raise ValueError(
                f"alarm.{key} needs labelled recordings, given as data=. Run the index on such a "
                "study first, and give the threshold= that it reports"
            )
        return self

    @property
    def method(self) -> IndexMethod:
        (edges,) = self.band.edges.values()
        own = self.model_dump(include=set(Timing.model_fields))
        if "hold_s" in self.alarm.model_fields_set:
            own["hold_s"] = self.alarm.hold_s
        return IndexMethod(**own, band=edges, order=self.band.order)

    @property
    def false_per_hour(self) -> float | None:
        """Unless a rate is asked for, the threshold is the one that is given."""
        asked = "false_per_hour" in self.alarm.model_fields_set
        return self.alarm.false_per_hour if asked else None

    def science(self) -> dict[str, Any]:
        included = {*Timing.model_fields, "band", "data", "target", "seed"}
        alarm = self.alarm.model_dump(exclude_unset=True)
        return self.model_dump(mode="json", include=included) | ({"alarm": alarm} if alarm else {})

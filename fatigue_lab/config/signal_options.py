"""The settings of `predict` and `index`, which follow one person's file or stream."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fatigue_lab.config.options import StoredModel, check_model_name
from fatigue_lab.config.schema import (
    AlarmSettings,
    BandSettings,
    CacheSettings,
    Jobs,
    OutputDir,
    Scheduler,
    Seed,
    Target,
    TrackingSettings,
)
from fatigue_lab.config.trust import Trusting
from fatigue_lab.config.validation import Section, as_list
from fatigue_lab.data.datasets.settings import DataSettings
from fatigue_lab.data.locations import Location
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.monitor.method import IndexMethod, Timing

# The readers need MNE, which `--help` should not wait for.
if TYPE_CHECKING:
    from fatigue_lab.data.readers.files import FileSource
    from fatigue_lab.data.readers.stream import Stream


class OneSignal(Section):
    """One person's file or stream: how it is read, and where its readings go."""

    sfreq: float | None = Field(
        None,
        gt=0,
        description="The sampling rate in Hz, for a table, an array or a stream that holds none.",
    )
    ch_names: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = Field(
        None,
        description="The channels' names in order, for a table, an array or a stream that holds "
        "none.",
    )
    eeg: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] | None = Field(
        None, description="The channels that are EEG, if their names don't show it."
    )
    scale: float | None = Field(
        None,
        gt=0,
        description="A factor that turns the numbers into volts, such as 1e-6. A stream that "
        "states no unit is otherwise taken to be in microvolts.",
    )
    input: Location | None = Field(
        None,
        description="One person's recording. For a model of features, it is a table with those "
        "columns and `time`.",
    )
    speed: float | None = Field(
        None, gt=0, description="Replay `input` as if it were live. 1 is its own pace."
    )
    stream: str | None = Field(
        None,
        description="The name of a Lab Streaming Layer (LSL) stream to read in place of `input`.",
    )
    stream_type: str | None = Field(
        None, description="Among several streams of that name, take the one of this type."
    )
    source_id: str | None = Field(
        None, description="Among several streams of that name, take the one with this source id."
    )
    timeout_s: float = Field(
        60.0,
        gt=0,
        le=86_400,
        description="How many seconds to wait for a stream to appear, or to come back.",
    )
    duration_s: float | None = Field(
        None, gt=0, description="Stop after so many seconds of signal."
    )
    outlet: str | None = Field(
        None, min_length=1, description="Send the readings on as an LSL stream of this name."
    )
    jsonl: str | None = Field(
        None,
        min_length=1,
        description="Add each reading to this file as a line of JSON. `-` prints the lines.",
    )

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

    def file(self, path: Path) -> "FileSource":
        """A stated unit is taken at its word, and `scale` replaces any guess."""
        from fatigue_lab.data.readers.files import FileSource

        return FileSource(path, self._reading, trust_unit=True)

    def open_stream(self, note: Callable[[str], None]) -> "Stream":
        from fatigue_lab.data.readers.stream import Stream, Wanted

        note(f"Looking for the stream {self.stream}.")
        wanted = Wanted(str(self.stream), self.stream_type, self.source_id)
        stream = Stream(wanted, self._reading, self.timeout_s, self.scale, note)
        note(f"Reading {stream.description} at {stream.sfreq:g} Hz. Ctrl-C ends the session.")
        return stream


class PredictOptions(OneSignal, Trusting):
    model: StoredModel
    step_s: float | None = Field(
        None,
        ge=0.01,
        le=86_400,
        description="Seconds from one window to the next. Without it, they follow as in training.",
    )
    output_dir: OutputDir = None

    @model_validator(mode="after")
    def _has_a_signal(self) -> Self:
        if not (self.input or self.stream):
            raise ValueError("input is not set. Add input=FILE, stream=NAME or data=...")
        return self


class IndexSettings(Timing, OneSignal, Trusting):
    seed: Seed
    data: DataSettings = Field(
        discriminator="source",
        description="A labelled study to judge the index on, in place of `input` or `stream`.",
    )
    target: Target
    band: BandSettings = Field(
        description="The band that `frobenius` and `riemann` follow. It can't be a bank."
    )
    calibration: str | None = Field(
        description="Skip the reference period, and use an earlier calibration.json or "
        "models:/NAME/VERSION. It brings its own settings, and assumes that the electrodes sit as "
        "they did."
    )
    name: str | None = Field(
        max_length=180, description="Register this session's calibration in MLflow under this name."
    )
    model: str | None = Field(
        description="Also apply this exported model. Its state and alarm are shown beside the "
        "index's."
    )
    alarm: AlarmSettings = AlarmSettings()
    jobs: Jobs
    scheduler: Scheduler
    output_dir: OutputDir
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

"""The settings of each source of data."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fatigue_lab.data.datasets.labelling import Labelling
from fatigue_lab.data.datasets.simulation.design import Design
from fatigue_lab.data.datasets.targets import TargetRule
from fatigue_lab.data.locations import Location
from fatigue_lab.data.readers.options import Names, ReadOptions
from fatigue_lab.data.recording import DataSet, Track, untracked

SubjectIds = Annotated[Names, Field(min_length=1)]


class _Data(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    name: str = Field(min_length=1)
    subjects: SubjectIds | None = None

    @property
    def tabular(self) -> bool:
        """Whether its windows are rows of features, and not waveforms."""
        return False

    def load(self, target: str | None, track: Track = untracked) -> DataSet:
        # The readers take a second to import, which a mistyped setting should not wait for.
        from fatigue_lab.data.datasets.loading import LOADERS

        return LOADERS[type(self)](self, target, track)


class SimulatedData(Design, _Data):
    source: Literal["simulated"]
    name: str = "simulated"

    @property
    def design(self) -> Design:
        return Design(**self.model_dump(include=set(Design.model_fields)))


class EegmatData(_Data):
    source: Literal["eegmat"]
    name: str = "eegmat"
    root: Location | None = None
    url: str = "https://physionet.org/files/eegmat/1.0.0/"
    download_dir: Location | None = None


class FilesData(Labelling, ReadOptions, _Data):
    source: Literal["files"]
    name: str = "files"
    manifest: Location | None = None
    root: Location | None = None
    pattern: str | None = None
    subject_column: str | None = None
    label_file: str | None = None
    eog_file: str | None = None
    trials: Location | None = None
    ratings: Location | None = None

    @model_validator(mode="after")
    def _listed_once(self) -> Self:
        if bool(self.manifest) == bool(self.pattern):
            state = "can't be combined with data.pattern" if self.manifest else "is not set"
            raise ValueError(
                f"data.manifest {state}. Give data.manifest=FILE, or data.root=DIR with "
                "data.pattern="
            )
        return self


class BidsData(Labelling, ReadOptions, _Data):
    source: Literal["bids"]
    name: str = "bids"
    root: Location
    task: str | None = None
    order_column: str | None = Field(None, exclude_if=lambda column: column is None)
    orders: dict[str, Names] = Field(default_factory=dict, exclude_if=lambda orders: not orders)


class MoabbData(_Data):
    source: Literal["moabb"]
    name: str = "moabb"
    dataset: str
    arguments: dict[str, Any] = Field(default_factory=dict)


class EpochsData(_Data):
    """`mne.Epochs` that a Python call holds under `key`."""

    source: Literal["epochs"]
    name: str = "epochs"
    key: str


class FeaturesData(TargetRule, _Data):
    """The `table` is a file, or else a DataFrame that a Python call holds under `key`."""

    source: Literal["features"]
    name: str = "features"
    table: Location | None = None
    key: str | None = Field(None, exclude_if=lambda key: key is None)
    features: Names = ()
    window_s: float | None = Field(None, gt=0)
    encoding: str | None = None

    @model_validator(mode="after")
    def _has_a_table(self) -> Self:
        if not (self.table or self.key):
            raise ValueError("data.table is not set. Add data.table=FILE to the command")
        return self

    @property
    def tabular(self) -> bool:
        return True


class SeedVigData(TargetRule, _Data):
    source: Literal["seed_vig"]
    name: str = "seed_vig"
    root: Location
    measure: Literal["perclos"] = "perclos"
    eeg_folder: str = "EEG_Feature_5Bands"
    eeg_features: str = "de_movingAve"
    eog_features: str = "features_table_ica"
    raw: bool = False

    @property
    def tabular(self) -> bool:
        return not self.raw


DataSettings = (
    SimulatedData
    | EegmatData
    | FilesData
    | BidsData
    | MoabbData
    | EpochsData
    | FeaturesData
    | SeedVigData
)

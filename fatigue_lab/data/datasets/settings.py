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
    subjects: SubjectIds | None = Field(
        None,
        description="The ids of the subjects to keep, as [1,2]. `3` also finds `03` and `sub-03`.",
    )

    @property
    def tabular(self) -> bool:
        """Whether its windows are rows of features, and not waveforms."""
        return False

    def load(self, target: str | None, track: Track = untracked) -> DataSet:
        # The readers take a second to import, which a mistyped setting should not wait for.
        from fatigue_lab.data.datasets.loading import LOADERS

        return LOADERS[type(self)](self, target, track)


class SimulatedData(Design, _Data):
    source: Literal["simulated"] = Field(
        description="The kind of data. Set it in a YAML file of your own."
    )
    name: str = "simulated"

    @property
    def design(self) -> Design:
        return Design(**self.model_dump(include=set(Design.model_fields)))


class EegmatData(_Data):
    source: Literal["eegmat"]
    name: str = "eegmat"
    root: Location | None = Field(
        None,
        description="The folder that holds the data. `data=eegmat` downloads its data if you give "
        "none.",
    )
    url: str = Field(
        "https://physionet.org/files/eegmat/1.0.0/", description="Where EEGMAT is downloaded from."
    )
    download_dir: Location | None = Field(
        None,
        description="The folder that EEGMAT is downloaded to. Without it, your user's cache "
        "folder is taken.",
    )


class FilesData(Labelling, ReadOptions, _Data):
    source: Literal["files"]
    name: str = "files"
    manifest: Location | None = Field(
        None,
        description="A table that lists your recordings in the order of recording, with the "
        "columns `path`, `subject` and `label`.",
    )
    root: Location | None = None
    pattern: str | None = Field(
        None,
        description="In place of a manifest: the paths under `data.root`, as "
        "{subject}/{label}.edf.",
    )
    subject_column: str | None = Field(
        None,
        description="The column or variable that tells the subjects apart, if one file holds "
        "several.",
    )
    label_file: str | None = Field(
        None,
        description="With `data.labels=file` or `series`: the file of labels. Its path can hold "
        "{fields} of the listing.",
    )
    eog_file: str | None = Field(
        None,
        description="A second file with the EOG, which is aligned by its start time. Its path can "
        "hold {fields} of the listing.",
    )
    trials: Location | None = Field(
        None,
        description="A table of trials with reaction times. Without it, trials.csv beside the "
        "manifest is used if it exists.",
    )
    ratings: Location | None = Field(
        None,
        description="A table of sleepiness ratings: `subject`, `time` in seconds and `kss`. "
        "Without it, ratings.csv beside the manifest is used if it exists.",
    )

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
    task: str | None = Field(None, description="Keep only this task.")
    order_column: str | None = Field(
        None,
        exclude_if=lambda column: column is None,
        description="The column of participants.tsv that says in which order a person's sessions "
        "were recorded.",
    )
    orders: dict[str, Names] = Field(
        default_factory=dict,
        exclude_if=lambda orders: not orders,
        description="The sessions in order, for each value of `data.order_column`.",
    )


class MoabbData(_Data):
    source: Literal["moabb"]
    name: str = "moabb"
    dataset: str = Field(description="The name of the data set's class in MOABB.")
    arguments: dict[str, Any] = Field(
        default_factory=dict, description="The arguments of that class."
    )


class EpochsData(_Data):
    """`mne.Epochs` that a Python call holds under `key`."""

    source: Literal["epochs"]
    name: str = "epochs"
    key: str = Field(
        description="Set for you when Python passes epochs or a DataFrame: their name in memory."
    )


class FeaturesData(TargetRule, _Data):
    """The `table` is a file, or else a DataFrame that a Python call holds under `key`."""

    source: Literal["features"]
    name: str = "features"
    table: Location | None = Field(
        None, description="A CSV, .xlsx or Parquet file with a row for each window."
    )
    key: str | None = Field(None, exclude_if=lambda key: key is None)
    features: Names = Field(
        (),
        description="The columns that are features. `*` matches anything, but never takes the "
        "target, `subject`, `session`, `block` or `time`.",
    )
    window_s: float | None = Field(
        None,
        gt=0,
        description="How many seconds of signal a row spans. Without it, that is the time from "
        "one row to the next. Give it if your windows overlap.",
    )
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
    measure: Literal["perclos"] = Field(
        "perclos", description="The target that the data set holds."
    )
    eeg_folder: str = Field(
        "EEG_Feature_5Bands", description="The published folder of EEG features to read."
    )
    eeg_features: str = Field(
        "de_movingAve", description="The variable to read from the files of EEG features."
    )
    eog_features: str = Field(
        "features_table_ica", description="The variable to read from the files of EOG features."
    )
    raw: bool = Field(
        False, description="Read the waveforms in Raw_Data in place of the published features."
    )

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

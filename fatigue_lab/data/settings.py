"""The settings of each source of data, and how they become a data set."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from fatigue_lab.data.behaviour import read_behaviour
from fatigue_lab.data.eegmat import download_eegmat, find_eegmat
from fatigue_lab.data.locations import Location
from fatigue_lab.data.manifest import read_manifest
from fatigue_lab.data.recording import DataSet, Track, untracked
from fatigue_lab.data.simulation.design import Design
from fatigue_lab.data.simulation.study import simulated_behaviour, simulated_spans
from fatigue_lab.data.subjects import select_subjects
from fatigue_lab.errors import InputError, suggest


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


SubjectIds = Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]


class _Data(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    name: str = Field(min_length=1)
    subjects: SubjectIds | None = None


def _choose_target(target: str | None, choices: tuple[str, ...]) -> str:
    if target in (None, "label"):
        return choices[0]
    if target not in choices:
        raise InputError(
            f"target={target} is not a label of these data. {suggest(target, choices)}"
        )
    return target


class SimulatedData(Design, _Data):
    source: Literal["simulated"]
    name: str = "simulated"

    @property
    def design(self) -> Design:
        return Design(**self.model_dump(include=set(Design.model_fields)))

    def load(self, target: str | None, track: Track = untracked) -> DataSet:
        target = _choose_target(target, ("fatigue", "workload"))
        design = self.design
        subjects = {
            subject: simulated_spans(design, int(subject), target)
            for subject in select_subjects(design.subject_ids, self.subjects)
        }
        return DataSet(
            self.name,
            "simulator",
            target,
            subjects,
            simulated=True,
            behaviour=simulated_behaviour(design, list(subjects)),
        )


class EegmatData(_Data):
    source: Literal["eegmat"]
    name: str = "eegmat"
    root: Location | None = None
    url: str = "https://physionet.org/files/eegmat/1.0.0/"
    download_dir: Location | None = None

    def load(self, target: str | None, track: Track = untracked) -> DataSet:
        target = _choose_target(target, ("workload",))
        root = self.root or download_eegmat(self.url, self.download_dir, self.subjects, track)
        return DataSet(self.name, str(root), target, find_eegmat(root, self.subjects))


class FilesData(_Data):
    source: Literal["files"]
    name: str = "files"
    manifest: Location
    encoding: str | None = None
    trials: Location | None = None
    ratings: Location | None = None

    def load(self, target: str | None, track: Track = untracked) -> DataSet:
        data = read_manifest(self.manifest, self.name, target or "label", self.encoding)
        chosen = select_subjects(list(data.subjects), self.subjects)
        behaviour = read_behaviour(
            self.manifest.parent, self.trials, self.ratings, chosen, self.encoding
        )
        return replace(data, subjects={s: data.subjects[s] for s in chosen}, behaviour=behaviour)


DataSettings = SimulatedData | EegmatData | FilesData

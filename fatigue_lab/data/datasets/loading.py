"""How the settings of each source become a data set."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fatigue_lab.data.datasets.behaviour import read_behaviour
from fatigue_lab.data.datasets.collecting import (
    collect,
    split_by_subject,
    without_continuations,
)
from fatigue_lab.data.datasets.eegmat import download_eegmat, find_eegmat
from fatigue_lab.data.datasets.features import feature_set
from fatigue_lab.data.datasets.in_memory import epoch_spans, held, held_table, is_simulated
from fatigue_lab.data.datasets.labelling import Listed
from fatigue_lab.data.datasets.listings import (
    fill_pattern,
    find_by_pattern,
    list_bids,
    read_manifest,
)
from fatigue_lab.data.datasets.moabb import find_dataset, moabb_spans
from fatigue_lab.data.datasets.narrowing import Omissions, select_subjects
from fatigue_lab.data.datasets.ordering import by_table, in_recorded_order
from fatigue_lab.data.datasets.seed_vig import load_seed_vig
from fatigue_lab.data.datasets.settings import (
    BidsData,
    EegmatData,
    EpochsData,
    FeaturesData,
    FilesData,
    MoabbData,
    SeedVigData,
    SimulatedData,
)
from fatigue_lab.data.datasets.simulation.study import (
    MEASURES,
    simulated_behaviour,
    simulated_spans,
)
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.readers.frames import frame_of, read_frame
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import column_key
from fatigue_lab.data.recording import DataSet, Span, Track
from fatigue_lab.errors import InputError, suggest


def _choose_target(target: str | None, choices: tuple[str, ...]) -> str:
    if target in (None, "label"):
        return choices[0]
    if target not in choices:
        raise InputError(
            f"target={target} is not a label of these data. {suggest(target, choices)}"
        )
    return target


def _simulated(data: SimulatedData, target: str | None, track: Track) -> DataSet:
    target = _choose_target(target, ("fatigue", "workload", *MEASURES))
    design = data.design
    subjects = {
        subject: simulated_spans(design, int(subject), target)
        for subject in select_subjects(design.subject_ids, data.subjects)
    }
    behaviour = simulated_behaviour(design, list(subjects))
    return DataSet(data.name, "simulator", target, subjects, simulated=True, behaviour=behaviour)


def _eegmat(data: EegmatData, target: str | None, track: Track) -> DataSet:
    target = _choose_target(target, ("workload",))
    root = data.root or download_eegmat(data.url, data.download_dir, data.subjects, track)
    return DataSet(data.name, str(root), target, find_eegmat(root, data.subjects))


def _options(data: FilesData | BidsData) -> ReadOptions:
    return ReadOptions(**data.model_dump(include=set(ReadOptions.model_fields)))


def _chosen(data: FilesData | BidsData, listed: list[Listed]) -> dict[str, tuple[Span, ...]]:
    available = list(dict.fromkeys(each.subject for each in listed))
    return dict.fromkeys(select_subjects(available, data.subjects), ())


def _files(data: FilesData, target: str | None, track: Track) -> DataSet:
    target = column_key(target or data.default_target or "label")
    folder = data.manifest.parent if data.manifest else data.root or Path.cwd()
    notes: tuple[str, ...] = ()
    omissions = Omissions()
    if data.manifest:
        optional = bool(data.thresholds) or data.labels != "column"
        listed, notes = read_manifest(data.manifest, target, _options(data), may_be_empty=optional)
    else:
        listed = _by_pattern(data, folder, str(data.pattern))
    listed = without_continuations(listed, omissions, typed=bool(data.manifest))
    listed = [_with_companions(data, each, folder) for each in listed]
    if data.subject_column:
        column = column_key(data.subject_column)
        listed = [part for each in listed for part in split_by_subject(each, column)]
    chosen, everyone = _chosen(data, listed), [each.subject for each in listed]
    if not data.manifest:
        listed = in_recorded_order([e for e in listed if e.subject in chosen], omissions)
    simulated = any(
        each.span.columns.get("simulated", "").casefold() in ("true", "yes", "1") for each in listed
    )
    behaviour = read_behaviour(
        folder, data.trials, data.ratings, list(chosen), everyone, data.encoding
    )
    empty = DataSet(
        data.name, str(data.manifest or folder), target, chosen, simulated, notes, behaviour
    )
    return collect(empty, listed, data, track, omissions)


def _by_pattern(data: FilesData, folder: Path, pattern: str) -> list[Listed]:
    listed: list[Listed] = []
    for path, fields in find_by_pattern(folder, pattern, list(data.classes or ())):
        subject = fields.get("subject", "1" if len(fields) else path.stem)
        block = fields.get("block") or str(1 + sum(each.subject == subject for each in listed))
        source = FileSource(path, _options(data))
        span = Span(source, "", fields.get("session", ""), block, columns=fields, ordered=False)
        listed.append(Listed(subject, span))
    return listed


def _with_companions(data: FilesData, listed: Listed, folder: Path) -> Listed:
    span, fields = listed.span, listed.span.columns | {"subject": listed.subject}
    if data.eog_file and isinstance(span.source, FileSource):
        eog_path = fill_pattern(folder, data.eog_file, fields)
        span = replace(span, source=replace(span.source, eog_path=eog_path))
    label_file = fill_pattern(folder, data.label_file, fields)
    return replace(listed, span=span, label_file=label_file, encoding=data.encoding)


def _bids(data: BidsData, target: str | None, track: Track) -> DataSet:
    wanted, omissions = target or data.default_target, Omissions()
    wanted = wanted and column_key(wanted)
    listed, target = list_bids(data.root, data.task, wanted, _options(data), omissions)
    empty = DataSet(data.name, str(data.root), target, _chosen(data, listed))
    listed = [row for row in listed if row.subject in empty.subjects]
    if data.order_column:
        listed = by_table(listed, column_key(data.order_column), data.orders)
    else:
        listed = in_recorded_order(listed, omissions)
    return collect(empty, listed, data, track, omissions)


def _moabb(data: MoabbData, target: str | None, track: Track) -> DataSet:
    target, arguments = _choose_target(target, ("label",)), json.dumps(data.arguments)
    available = list(map(str, find_dataset(data.dataset, arguments).subject_list))
    subjects, unusable = {}, {}
    for subject in track(select_subjects(available, data.subjects), f"Loading {data.dataset}"):
        try:
            subjects[subject] = moabb_spans(data.dataset, arguments, int(subject))
        except InputError as error:
            unusable[subject] = str(error)
    simulated = data.dataset.startswith("Fake")
    return DataSet(
        data.name, f"MOABB {data.dataset}", target, subjects, simulated, unusable=unusable
    )


def _epochs(data: EpochsData, target: str | None, track: Track) -> DataSet:
    given, target = held(data.key), column_key(target or "label")
    subjects, unusable, unlabelled = {}, {}, 0
    for subject in select_subjects(list(given), data.subjects):
        try:
            spans = epoch_spans(subject, given[subject], target)
        except InputError as error:
            unusable[subject] = str(error)
            continue
        subjects[subject] = tuple(span for span in spans if span.label)
        unlabelled += len(spans) - len(subjects[subject])
    notes = (f"Left out epochs without a {target}: {unlabelled}.",) if unlabelled else ()
    simulated = is_simulated(given)
    return DataSet(data.name, "memory", target, subjects, simulated, notes, unusable=unusable)


def _features(data: FeaturesData, target: str | None, track: Track) -> DataSet:
    required = ("subject", "time")
    if data.table:
        frame = read_frame(data.table, required, data.encoding)
    else:
        frame = frame_of(held_table(str(data.key)), required)
    return feature_set(frame, data, column_key(target or "label"))


def _seed_vig(data: SeedVigData, target: str | None, track: Track) -> DataSet:
    _choose_target(target, (data.measure,))
    return load_seed_vig(data)


LOADERS: dict[type, Callable[..., DataSet]] = {
    SimulatedData: _simulated,
    EegmatData: _eegmat,
    FilesData: _files,
    BidsData: _bids,
    MoabbData: _moabb,
    EpochsData: _epochs,
    FeaturesData: _features,
    SeedVigData: _seed_vig,
}

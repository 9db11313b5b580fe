"""One unit for all the files of a device."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from math import log

from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.recording import DataSet, Scale, Source

# Units are a thousand times apart, and one device's files differ far less than that.
_ONE_UNIT = log(30)


def with_common_units(dataset: DataSet, scales: Mapping[Source, Scale]) -> DataSet | None:
    """Give a file the unit of most files of its size and channels. None if each already has it."""
    devices: dict[object, dict[Source, Scale]] = {}
    for source, scale in scales.items():
        devices.setdefault(scale.ch_names, {})[source] = scale
    corrected: dict[Source, Source] = {}
    for files in devices.values():
        if len({scale.factor for scale in files.values()}) == 1:
            continue
        for group in _by_size(files):
            counts = Counter(files[source].factor for source in group)
            usual = max(counts, key=lambda factor: (counts[factor], factor))
            for source in group:
                if files[source].factor != usual and isinstance(source, FileSource):
                    corrected[source] = replace(source, factor=usual)
    if not corrected:
        return None
    subjects = {
        subject: tuple(replace(s, source=corrected.get(s.source, s.source)) for s in spans)
        for subject, spans in dataset.subjects.items()
    }
    return replace(dataset, subjects=subjects)


def _by_size(files: Mapping[Source, Scale]) -> list[list[Source]]:
    """Part the files wherever there is a wide gap between their sizes."""
    groups: list[list[Source]] = []
    for source in sorted(files, key=lambda source: files[source].size):
        if not groups or log(files[source].size / files[groups[-1][-1]].size) > _ONE_UNIT:
            groups.append([])
        groups[-1].append(source)
    return groups

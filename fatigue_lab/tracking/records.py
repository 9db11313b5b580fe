"""A run as plain data, ready for either way of writing it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

MODEL_NAME = "model"

Files = Mapping[str, str | bytes]


@dataclass(frozen=True)
class DataInput:
    """What MLflow shows as a run's data set."""

    name: str
    digest: str
    origin: str
    profile: dict[str, object]

    def columns(self) -> tuple[str, str, str, str, None, str]:
        """Return the name, digest, source type, source, schema and profile that MLflow stores."""
        source = json.dumps({"uri": self.origin})
        return self.name[:500], self.digest, "local", source, None, json.dumps(self.profile)


@dataclass(frozen=True)
class RunRecord:
    """`series` are metrics with a value per step; `model` is the JSON of a trained model."""

    name: str
    params: dict[str, str]
    tags: dict[str, str]
    data: DataInput
    metrics: dict[str, float] = field(default_factory=dict)
    series: dict[str, list[float]] = field(default_factory=dict)
    files: Files = field(default_factory=dict)
    model: str = ""

    def points(self) -> list[tuple[str, float, int]]:
        """Return every metric's key, value and step."""
        steps = [
            (key, v, step) for key, each in self.series.items() for step, v in enumerate(each, 1)
        ]
        return [(key, value, 0) for key, value in self.metrics.items()] + steps


def write_files(folder: Path, files: Files) -> None:
    for parent in {(folder / name).parent for name in files}:
        parent.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

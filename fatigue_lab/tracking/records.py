"""A run as plain data, with what every run of ours carries."""

import getpass
import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from fatigue_lab import __version__
from fatigue_lab.hashing import code_version
from fatigue_lab.tracking import tags

# A model lies here among its run's artifacts, where `runs:/ID/model` finds it whatever its name.
MODEL_PATH = "model"
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "pyriemann", "hydra-core", "mlflow")

Files = Mapping[str, str | bytes]


@dataclass(frozen=True)
class DataInput:
    """What MLflow shows as a run's data set."""

    name: str
    digest: str
    origin: str
    profile: dict[str, object]
    simulated: bool = False

    def columns(self) -> tuple[str, str, str, str, None, str]:
        """Return the name, digest, source type, source, schema and profile that MLflow stores."""
        source = json.dumps({"uri": self.origin})
        return self.name[:500], self.digest, "local", source, None, json.dumps(self.profile)


@dataclass(frozen=True)
class RunRecord:
    """`series` are metrics with a value per step; `model` has a trained model's own files.

    A `lean` run is one of a sweep's thousands. Its model has the first metric, and leaves the rest
    to the run: the settings, and the ids, without which its MLmodel is made once for many.
    """

    name: str
    params: dict[str, str]
    tags: dict[str, str]
    data: DataInput
    metrics: dict[str, float] = field(default_factory=dict)
    series: dict[str, list[float]] = field(default_factory=dict)
    files: Files = field(default_factory=dict)
    model: Mapping[str, bytes] = field(default_factory=dict)
    model_name: str = ""
    lean: bool = False

    @property
    def model_params(self) -> dict[str, str]:
        return {} if self.lean else self.params

    @property
    def model_metrics(self) -> dict[str, float]:
        return dict(islice(self.metrics.items(), 1 if self.lean else None))

    def points(self) -> list[tuple[str, float, int]]:
        """Return every metric's key, value and step."""
        steps = [
            (key, v, step) for key, each in self.series.items() for step, v in enumerate(each, 1)
        ]
        return [(key, value, 0) for key, value in self.metrics.items()] + steps


def run_record(
    kind: str,
    name: str,
    params: dict[str, str],
    data: DataInput,
    own_tags: dict[str, str],
    **contents: Any,
) -> RunRecord:
    """Describe a run of some kind. One that names no subject also gets the libraries' versions."""
    common = {
        tags.FORMAT: tags.RUN_VERSION,
        tags.KIND: kind,
        tags.FINGERPRINT: data.digest,
        tags.SIMULATED: str(data.simulated).lower(),
        "mlflow.user": _user(),
        "mlflow.source.name": "fatigue-lab",
        "mlflow.source.type": "LOCAL",
    }
    if tags.SUBJECT in own_tags:
        name = f"subject {own_tags[tags.SUBJECT]}, {name}"
    else:
        common |= _versions()
    mark = " (simulated)" if data.simulated and "simulated" not in name else ""
    return RunRecord(name[:230] + mark, params, common | own_tags, data, **contents)


@cache
def _versions() -> dict[str, str]:
    found = {
        "fatigue-lab": __version__,
        "code": code_version(),
        "python": platform.python_version(),
    }
    found |= {name: version(name) for name in _LIBRARIES}
    return {f"version.{name}": value for name, value in found.items()}


@cache
def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"


def write_files(folder: Path, files: Files) -> None:
    for parent in {(folder / name).parent for name in files}:
        parent.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).unlink(missing_ok=True)  # It may be a link to other runs' file.
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

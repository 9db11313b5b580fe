"""The files of an MLflow model that needs neither pickle nor this package."""

import ast
import json
import platform
import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from fatigue_lab import __version__
from fatigue_lab.errors import InputError
from fatigue_lab.hashing import digest
from fatigue_lab.portable.estimators import MODEL_FILE, SKOPS_FILES
from fatigue_lab.tracking.records import RunRecord

if TYPE_CHECKING:  # It brings SciPy, which a command that only reads the store needn't wait for.
    from fatigue_lab.portable.model import TrainedModel

_version = cache(version)


def _yaml(document: dict[str, Any]) -> str:
    return yaml.dump(document, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper))


@cache
def _loader() -> tuple[str, str]:
    """Join the modules that prediction needs into one, and return its name and source.

    The name holds a digest, so that models of several releases can share a process.
    """
    sources: dict[str, str] = {}
    _gather("fatigue_lab.portable.pyfunc", sources)
    header = f'"""Prediction code of Fatigue Lab {__version__} (BSD-3-Clause licence)."""\n'
    source = header + "".join(sources.values())
    return f"eeg_model_{digest(source)[:12]}", source


def _gather(module: str, sources: dict[str, str]) -> None:
    """Add a module's source after that of the modules it imports, without those imports."""
    text = (Path(__file__).parents[2] / f"{module.replace('.', '/')}.py").read_text("utf-8")
    lines = text.splitlines(keepends=True)
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("fatigue_lab"):
            if node.module not in sources:
                _gather(str(node.module), sources)
            for number in range(node.lineno - 1, node.end_lineno or node.lineno):
                lines[number] = ""
    sources[module] = "".join(lines)


@cache
def _shared_files(pins: tuple[tuple[str, str], ...], folder: str) -> dict[str, str]:
    name, source = _loader()
    python = platform.python_version()
    versions = {each: version(each) for each in ("mlflow", "numpy", "pandas", "scipy")} | dict(pins)
    requirements = [f"{each}=={number}" for each, number in versions.items()]
    if not all(re.fullmatch(r"\w[\w.-]*==[\w.+!]+", each) for each in requirements):
        raise InputError("The model's requirements are no package versions. Train it again.")
    conda = [f"python={python}", "pip", {"pip": requirements}]
    return {
        f"{folder}{name}.py": source,
        "requirements.txt": "\n".join(requirements) + "\n",
        "python_env.yaml": _yaml(
            {
                "python": python,
                "build_dependencies": ["pip"],
                "dependencies": ["-r requirements.txt"],
            }
        ),
        "conda.yaml": _yaml({"name": "model", "channels": ["conda-forge"], "dependencies": conda}),
    }


def model_files(
    own: Mapping[str, bytes], *, flat: bool = False, about: Mapping[str, str] = {}, **entries: Any
) -> dict[str, str | bytes]:
    """Return the folder around a model's `own` files. `entries` are added to the MLmodel file.

    `about` joins its metadata. A `flat` one has no folder for its code, which would take as much
    disk as a small file.
    """
    model = json.loads(own[MODEL_FILE])
    pins = tuple(_requirements(model).items())
    shape = [-1, len(model["channels"])]
    if not model.get("table"):
        shape.append(model["window_samples"])
    outputs = [("string", "label"), *(("double", f"p_{name}") for name in model["classes"])]
    if len(model["classes"]) == 1:
        outputs = [("double", "value")]
    if "alarm" in model:
        outputs.append(("boolean", "alarm"))
    outputs.append(("boolean", "unfamiliar"))
    description = {
        "flavors": {
            "python_function": {
                "loader_module": _loader()[0],
                "code": "." if flat else "code",
                "data": MODEL_FILE,
                "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
                "python_version": platform.python_version(),
            }
        },
        "signature": {
            "inputs": json.dumps(
                [{"type": "tensor", "tensor-spec": {"dtype": "float64", "shape": shape}}]
            ),
            "outputs": json.dumps([{"type": t, "name": n, "required": True} for t, n in outputs]),
            "params": None,
        },
        # This leaves input checks to the model. MLflow's own would refuse float32.
        "is_signature_from_type_hint": True,
        "metadata": {key: model[key] for key in ("channels", "sfreq", "classes")} | {**about},
        "mlflow_version": _version("mlflow"),
        "utc_time_created": str(datetime.now(UTC).replace(tzinfo=None)),
    }
    description = {key: each for key, each in (description | entries).items() if each is not None}
    shared = _shared_files(pins, "" if flat else "code/")
    return {"MLmodel": _described(json.dumps(description)), **own, **shared}


def _requirements(document: dict[str, Any]) -> dict[str, str]:
    """Return the libraries that the stages in model.json need, also those of each signal."""
    pins: dict[str, str] = {}
    for key in (*SKOPS_FILES, "measures"):
        pins |= document.get(key, {}).get("requirements", {})
    for signal in document.get("signals", ()):
        pins |= _requirements(signal)
    return pins


@lru_cache(16)
def _described(description: str) -> str:
    return _yaml(json.loads(description))


def record_files(record: RunRecord, run_id: str, model_id: str) -> dict[str, str | bytes]:
    origin: dict[str, Any] = (
        {"utc_time_created": None} if record.lean else {"run_id": run_id, "model_id": model_id}
    )
    return model_files(record.model, flat=True, **origin)


def exported_cautions(read: Callable[[str], bytes]) -> str:
    """Return the codes of the doubts about an exported model's study, if its folder has them."""
    try:
        return str(yaml.safe_load(read("MLmodel"))["metadata"]["cautions"])
    except (OSError, InputError, yaml.YAMLError, KeyError, TypeError):
        return ""  # A bare model.json, a run's model, or an earlier release's export.


def exported_files(model: "TrainedModel", run_id: str, cautions: str) -> dict[str, str | bytes]:
    """Return a model's folder with an example input, which is noise and nobody's EEG."""
    digits = 6 if model.layout.tabular else 3
    rounded = np.char.mod(f"%.{digits}g", model.example()).astype(float).tolist()
    paths = {
        "artifact_path": "input_example.json",
        "serving_input_path": "serving_input_example.json",
    }
    return model_files(
        model.to_files(),
        about={"cautions": cautions},
        run_id=run_id,
        saved_input_example_info=paths | {"type": "ndarray"},
    ) | {
        paths["artifact_path"]: json.dumps(rounded),
        paths["serving_input_path"]: json.dumps({"inputs": rounded}),
    }

"""The files of an MLflow model that needs neither pickle nor this package."""

import json
import platform
import re
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from fatigue_lab import __version__
from fatigue_lab.hashing import digest
from fatigue_lab.models.trained import TrainedModel

WEIGHTS = "model.json"
_CARRIED = (
    "dsp/filters.py",
    "dsp/covariance.py",
    "dsp/tangent.py",
    "dsp/welch.py",
    "models/decision.py",
    "models/trained.py",
    "tracking/pyfunc.py",
)


def _yaml(document: dict[str, Any]) -> str:
    return yaml.dump(document, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper))


@cache
def _loader() -> tuple[str, str]:
    """Join the modules that prediction needs into one, and return its name and source.

    The name holds a digest, so that models of several releases can share a process.
    """
    root = Path(__file__).parents[1]
    header = f'"""Prediction code of Fatigue Lab {__version__} (BSD-3-Clause licence)."""\n'
    inner = re.compile(r'\A""".*?"""\n|^from fatigue_lab\.[\w.]+ import [\w, ]+\n', re.M | re.S)
    source = header + "".join(inner.sub("", (root / name).read_text("utf-8")) for name in _CARRIED)
    return f"eeg_model_{digest(source)[:12]}", source


@cache
def _shared_files() -> dict[str, str]:
    name, source = _loader()
    python = platform.python_version()
    requirements = [f"{each}=={version(each)}" for each in ("mlflow", "numpy", "pandas", "scipy")]
    conda = [f"python={python}", "pip", {"pip": requirements}]
    return {
        f"code/{name}.py": source,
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


@cache
def _mlflow_version() -> str:
    return version("mlflow")


def model_files(weights: str, **entries: Any) -> dict[str, str]:
    """Return the folder's text by path. `entries` are added to the MLmodel file."""
    model = json.loads(weights)
    shape = [-1, len(model["channels"]), model["window_samples"]]
    outputs = [("string", "label"), *(("double", f"p_{name}") for name in model["classes"])]
    if len(model["classes"]) == 1:
        outputs = [("double", "value")]
    description = {
        "flavors": {
            "python_function": {
                "loader_module": _loader()[0],
                "code": "code",
                "data": WEIGHTS,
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
        "metadata": {key: model[key] for key in ("channels", "sfreq", "classes")},
        "mlflow_version": _mlflow_version(),
        "utc_time_created": str(datetime.now(UTC).replace(tzinfo=None)),
    }
    return {"MLmodel": _yaml(description | entries), WEIGHTS: weights, **_shared_files()}


def exported_files(weights: str, run_id: str) -> dict[str, str]:
    """Return a model's folder with an example input, which is noise and nobody's EEG."""
    example = TrainedModel.from_json(weights).example()
    rounded = [
        [[float(f"{value:.3g}") for value in channel] for channel in window] for window in example
    ]
    paths = {
        "artifact_path": "input_example.json",
        "serving_input_path": "serving_input_example.json",
    }
    return model_files(
        weights, run_id=run_id, saved_input_example_info=paths | {"type": "ndarray"}
    ) | {
        paths["artifact_path"]: json.dumps(rounded),
        paths["serving_input_path"]: json.dumps({"inputs": rounded}),
    }

"""What a configuration's run and a subject's run hold."""

import getpass
import platform
from dataclasses import asdict
from functools import cache
from importlib.metadata import version

from fatigue_lab import __version__
from fatigue_lab.config.compose import to_yaml
from fatigue_lab.evaluation.evaluated import Evaluated
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.hashing import code_version
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import DataInput, RunRecord
from fatigue_lab.workflows.planning import TUNED, Configuration, PlannedData

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "hydra-core", "mlflow")


@cache
def versions() -> dict[str, str]:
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


def base_tags(kind: str, fingerprint: str, simulated: bool) -> dict[str, str]:
    return {
        tags.FORMAT: tags.RUN_VERSION,
        tags.KIND: kind,
        tags.FINGERPRINT: fingerprint,
        tags.SIMULATED: str(simulated).lower(),
        "mlflow.user": _user(),
        "mlflow.source.name": "fatigue-lab",
        "mlflow.source.type": "LOCAL",
    }


def _common_tags(configuration: Configuration, kind: str, fingerprint: str) -> dict[str, str]:
    simulated = configuration.data.dataset.simulated
    return base_tags(kind, fingerprint, simulated) | {tags.KEY: configuration.key}


def data_input(data: PlannedData) -> DataInput:
    epochs = sum(len(plan.labels) for plan in data.plans.values())
    profile: dict[str, object] = {"subjects": len(data.plans), "epochs": epochs}
    return DataInput(data.dataset.name, data.fingerprint, data.dataset.origin, profile)


def _marked(configuration: Configuration, name: str) -> str:
    unmarked = configuration.data.dataset.simulated and "simulated" not in name
    return name[:230] + (" (simulated)" if unmarked else "")


def parent_record(configuration: Configuration, extra_tags: dict[str, str]) -> RunRecord:
    data = configuration.data
    return RunRecord(
        _marked(configuration, configuration.name),
        configuration.params,
        _common_tags(configuration, tags.CONFIGURATION, data.fingerprint) | versions() | extra_tags,
        data_input(data),
        files={tags.CONFIG_FILE: to_yaml(configuration.config)},
    )


def child_record(
    configuration: Configuration, result: SubjectResult, model: str, extra_tags: dict[str, str]
) -> RunRecord:
    dataset, plan = configuration.data.dataset, configuration.data.plans[result.subject]
    counts = {"channels": str(result.channels), "csp_pairs": str(result.csp_pairs)}
    params = configuration.params
    own_tags = {tags.SUBJECT: result.subject, "electrodes": ",".join(result.electrodes)[:5000]}
    if result.tuned:
        own_tags[TUNED] = result.tuned
    profile: dict[str, object] = {"epochs": len(plan.labels), "channels": len(plan.layout.ch_names)}
    return RunRecord(
        _marked(configuration, f"subject {result.subject}, {configuration.name}"),
        params | {name: count for name, count in counts.items() if params[name] != TUNED},
        _common_tags(configuration, tags.SUBJECT, plan.fingerprint) | own_tags | extra_tags,
        DataInput(f"{dataset.name} {result.subject}", plan.fingerprint, dataset.origin, profile),
        {list(result.metrics)[1]: 0.0}
        | result.metrics
        | {
            "chance_bound": result.chance_bound,
            "n_epochs": sum(result.class_counts),
            "sources_removed": result.sources_removed,
        },
        {
            f"fold_{name}": result.fold_metrics[:, i].tolist()
            for i, name in enumerate(result.metrics)
        },
        {tags.RESULT_FILE: result.to_json()},
        model,
    )


def summary_metrics(evaluated: Evaluated) -> dict[str, float]:
    """Return each metric's mean under its own name, and its `_sd`, `_ci_low` and `_ci_high`."""
    # MLflow's compare view opens on the metric that was logged first.
    return (
        {evaluated.primary: evaluated.mean()}
        | {
            metric if part == "mean" else f"{metric}_{part}": value
            for metric in evaluated.metric_names
            for part, value in asdict(evaluated.summary(metric)).items()
            if value is not None
        }
        | {"n_subjects": len(evaluated.results)}
    )

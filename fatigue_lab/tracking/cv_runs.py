"""What a configuration's run and a subject's run hold."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace

from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.overrides import describe
from fatigue_lab.config.schema import Settings
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.identity import IDENTITY_VERSION
from fatigue_lab.evaluation.planned_data import PlannedData
from fatigue_lab.evaluation.planning import TUNED, Configuration
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.monitor.alarms import overall
from fatigue_lab.reports.setting_names import data_name
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import DataInput, RunRecord, run_record
from fatigue_lab.tracking.story import subject_tags

_LARGEST_LISTING = 5 * 2**20


def data_input(data: PlannedData) -> DataInput:
    dataset, epochs = data.dataset, sum(len(plan.labels) for plan in data.plans.values())
    profile: dict[str, object] = {"subjects": len(data.plans), "epochs": epochs}
    return DataInput(dataset.name, data.fingerprint, dataset.origin, profile, dataset.simulated)


def run_name(configuration: Configuration) -> str:
    """Within a sweep, what varies is name enough. MLflow lists many sweeps together."""
    if not configuration.varied:
        return configuration.name
    params = configuration.params
    shared = configuration.settings.chosen | {"data": data_name(params), "target": params["target"]}
    shared = {key: value for key, value in shared.items() if key not in configuration.varied}
    return f"{configuration.name} ({describe(shared)})" if shared else configuration.name


def parent_record(configuration: Configuration, extra_tags: dict[str, str]) -> RunRecord:
    code = configuration.settings.code
    versions = code.versions | ({"own_code": code.own_code} if code.own_code else {})
    own_tags = {f"version.{name}": value for name, value in versions.items()}
    own_tags[tags.IDENTITY] = str(IDENTITY_VERSION)
    own_tags[tags.METHOD] = configuration.identity.of_the_method
    own_tags[tags.ASKED] = json.dumps(configuration.asked)
    return run_record(
        tags.CONFIGURATION,
        run_name(configuration),
        configuration.params,
        data_input(configuration.data),
        own_tags | {tags.KEY: configuration.key} | extra_tags,
        files={
            tags.CONFIG_FILE: to_yaml(configuration.config),
            tags.IDENTITY_FILE: configuration.identity.to_json(),
            **_copies(configuration.settings),
        },
    )


def _copies(settings: Settings) -> dict[str, str | bytes]:
    """Return the user's modules and listing, for people to read. Nothing loads them."""
    copies: dict[str, str | bytes] = dict(settings.code.copies)
    listing = getattr(settings.data, "manifest", None)
    with suppress(OSError):
        if listing and listing.stat().st_size <= _LARGEST_LISTING:
            copies[listing.name] = listing.read_bytes()
    return {f"{tags.SOURCE_FOLDER}/{name}": content for name, content in copies.items()}


def child_record(
    configuration: Configuration,
    result: SubjectResult,
    model: Mapping[str, bytes],
    extra_tags: dict[str, str],
) -> RunRecord:
    dataset, plan = configuration.data.dataset, configuration.data.plans[result.subject]
    params, lean = configuration.params, tags.SWEEP in extra_tags
    counted = [
        name for name in result.sizes if not params.get(name, TUNED).startswith((TUNED, "["))
    ]
    sizes = {name: str(result.sizes[name]) for name in counted}
    own_tags = {tags.SUBJECT: result.subject, "electrodes": ",".join(result.electrodes)[:5000]}
    optional = {TUNED: result.tuned, tags.NO_MODEL: result.no_model}
    own_tags |= {name: text for name, text in optional.items() if text}
    profile: dict[str, object] = {"epochs": len(plan.labels), "channels": len(plan.layout.eeg)}
    name = f"{dataset.name} {result.subject}"
    counts = {"n_epochs": sum(result.class_counts), "sources_removed": result.sources_removed}
    method = [params[key] for key in ("pipeline", "classifier", "band") if key in params]
    return run_record(
        tags.SUBJECT,
        configuration.name,
        params | sizes,
        DataInput(name, plan.fingerprint, dataset.origin, profile, dataset.simulated),
        own_tags | subject_tags(result, {}) | extra_tags,
        metrics={result.primary: result.score}
        | result.metrics
        | result.beside
        | overall([result.alarm])
        | {"chance_bound": result.chance_bound}
        | counts
        | leak_free_metrics(result),
        series={f"fold_{name}": each.tolist() for name, each in result.fold_metrics.items()},
        files={tags.RESULT_FILE: (replace(result, details=None) if lean else result).to_json()},
        lean=lean,
        model=model,
        model_name=re.sub(r"[^\w-]+", "-", "_".join([result.subject, *method]))[:200],
    )


def leak_free_metrics(result: SubjectResult) -> dict[str, float]:
    metrics = {"leak_free": result.leak_free.score, "leak_free_bound": result.leak_free.bound}
    return {name: value for name, value in metrics.items() if value is not None}


def summary_metrics(result: CVResult) -> dict[str, float]:
    """Return each metric's mean under its own name, and its `_sd`, `_ci_low` and `_ci_high`."""
    # MLflow's compare view opens on the metric that was logged first.
    return (
        {result.primary: result.mean()}
        | {
            metric if part == "mean" else f"{metric}_{part}": value
            for metric in result.metric_names
            for part, value in asdict(result.summary(metric)).items()
            if value is not None
        }
        | result.beside
        | overall(list(result.alarms.values()))
        | {"n_subjects": len(result.results)}
        | ({"leak_free": summary.mean} if (summary := result.leak_free) else {})
    )

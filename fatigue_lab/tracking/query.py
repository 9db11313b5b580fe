"""Finding the runs that a user means, and reading their files."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from fatigue_lab.config.options import RunsOptions
from fatigue_lab.config.overrides import Changes, literal_text
from fatigue_lab.config.params import cv_kind
from fatigue_lab.config.request import Composed
from fatigue_lab.errors import InputError, cause_of, suggest
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import (
    CONFIGURATIONS,
    FINISHED,
    HAS_SETTINGS,
    OURS,
    Clause,
    Order,
    tagged,
)
from fatigue_lab.tracking.locations import local_path
from fatigue_lab.tracking.store import Store


def read_bytes(store: Store, location: str, name: str) -> bytes:
    """Return a file from below a run's or a model's artifact location."""
    with store.explained():
        if location.startswith("file:"):
            return (local_path(location) / name).read_bytes()
        from mlflow.artifacts import download_artifacts

        with tempfile.TemporaryDirectory() as folder:
            path = download_artifacts(f"{location}/{name}", dst_path=folder, tracking_uri=store.uri)
            return Path(path).read_bytes()


def read_artifact(store: Store, location: str, name: str) -> str:
    return read_bytes(store, location, name).decode()


@contextmanager
def whole(run: Any) -> Iterator[None]:
    """Refuse a run that lacks something which every run of ours has."""
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        fault = error.__cause__ if isinstance(error, InputError) else error
        missing = isinstance(fault, FileNotFoundError) or "DOES_NOT_EXIST" in str(
            getattr(fault, "error_code", "")
        )
        if isinstance(error, InputError) and not missing:
            raise
        cause = f"it lacks {error}" if isinstance(error, KeyError) else cause_of(fault or error)
        raise InputError(
            f"Run {run.info.run_id} is damaged, or was not made by Fatigue Lab ({cause[:200]}). "
            "Delete it in MLflow, and repeat any command that made it."
        ) from None


def children(store: Store, parent: Any) -> list[Any]:
    """Return a run for each subject. One that was deleted, made anew and restored has two."""
    clauses = (tagged(tags.PARENT, parent.info.run_id), tagged(tags.KIND, tags.SUBJECT), OURS)
    runs = store.search([parent.info.experiment_id], *clauses)
    by_subject: dict[str, Any] = {}
    for run in sorted(runs, key=lambda run: run.info.status != "FINISHED"):
        with whole(run):
            by_subject.setdefault(run.data.tags[tags.SUBJECT], run)
    return list(by_subject.values())


def experiments(store: Store, name: str | None = None) -> list[Any]:
    """Return the experiment of that name, or all of them."""
    if not store.exists:
        raise InputError(
            f"There are no runs in {store.folder}. Start with `fatigue-lab run`, or change to the "
            "project's folder."
        )
    by_name = {experiment.name: experiment for experiment in store.all_experiments()}
    if name is not None and name not in by_name:
        raise InputError(f"tracking.experiment={name} is not in {store}. {suggest(name, by_name)}")
    return list(by_name.values()) if name is None else [by_name[name]]


def _experiment_ids(store: Store, name: str | None = None) -> list[str]:
    return [experiment.experiment_id for experiment in experiments(store, name)]


def landing_experiment(store: Store, name: str | None) -> str:
    """Return the id of the named experiment, or of the one with the latest run."""
    ids = _experiment_ids(store, name) or ["0"]
    latest = next(store.search(ids, CONFIGURATIONS, page=1), None)
    latest = latest or next(store.search(ids, page=1), None)
    return latest.info.experiment_id if latest else ids[0]


def get_run(store: Store, run_id: str) -> Any:
    """Take an id, or a start of one that no other run has."""
    if re.fullmatch("[0-9a-f]{3,31}", run_id):
        starts_so = Clause("attributes", "run_id", f"{run_id}%", "LIKE")
        matches = list(islice(store.search(_experiment_ids(store), starts_so), 2))
        if len(matches) > 1:
            raise InputError(f"Several runs' ids start with {run_id}. Give more of the id.")
        run_id = matches[0].info.run_id if matches else run_id
    with store.explained():
        if run := store.local.run(run_id) if store.local else _from_client(store, run_id):
            return run
    raise InputError(
        f"There is no run '{run_id}' in {store}. `fatigue-lab runs` lists them. Check that "
        "this is the project's folder."
    )


def configuration_run(store: Store, run: Any) -> Any:
    """Return the run that a subject's lies under. A configuration's run is its own."""
    return get_run(store, run.data.tags.get(tags.PARENT, run.info.run_id))


def _from_client(store: Store, run_id: str) -> Any:
    from mlflow.exceptions import MlflowException

    try:
        return store.client.get_run(run_id)
    except MlflowException as error:
        if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
            raise
    return None


def is_active(store: Store, run_id: str) -> bool:
    try:
        return bool(get_run(store, run_id).info.lifecycle_stage == "active")
    except InputError as error:
        if error.__cause__:  # The store itself fails.
            raise
        return False


def check_configuration(run: Any) -> None:
    needed = {tags.FORMAT, tags.SIMULATED, tags.FINGERPRINT} - run.data.tags.keys()
    needed |= {"data", "target", "cv"} - run.data.params.keys()
    with whole(run):
        for name in sorted(needed):
            raise KeyError(name)


def own_run(store: Store, run_id: str) -> Any:
    """Return a finished run of ours: a configuration's or a subject's."""
    experiments(store)
    run = get_run(store, run_id)
    run_tags = run.data.tags
    if (
        run_tags.get(tags.KIND) not in (tags.CONFIGURATION, tags.SUBJECT)
        or tags.FORMAT not in run_tags
    ):
        raise InputError(f"Run {run_id} is no cross-validation. Take a run_id from scores.csv.")
    if run_tags[tags.FORMAT] != tags.RUN_VERSION:
        raise InputError(f"Run {run_id} was logged by a later release. Upgrade Fatigue Lab.")
    if run.info.lifecycle_stage != "active":
        raise InputError(f"Run {run_id} is deleted. Restore it in MLflow, or choose another.")
    if run.info.status != "FINISHED":
        raise InputError(f"Run {run_id} is unfinished. Repeat the command that started it.")
    check_configuration(run)
    return run


def configurations(
    store: Store, experiment: str | None, *, sweep: str | None = None, query: str | None = None
) -> list[Any]:
    """Return the fully scored configurations of a sweep, of an MLflow filter, or all of them."""
    ids = _experiment_ids(store, experiment)
    clauses = [CONFIGURATIONS, OURS, HAS_SETTINGS, FINISHED]
    if sweep:
        clauses.append(tagged(tags.SWEEP, _find_sweep(store, ids, sweep)))
    matching = store.search(ids, *clauses, user_filter=query)
    runs = [run for run in matching if run.data.tags.get(tags.PRUNED) != "true"]
    if not runs:
        which = f" matches filter={query}" if query else " is tracked"
        raise InputError(
            f"No finished configuration in {store}{which}. See them with `fatigue-lab runs`."
        )
    return runs


def runs_on_data(store: Store, fingerprint: str) -> list[Any]:
    """Return the configurations of any experiment that were run on these epochs."""
    ids = (
        [experiment.experiment_id for experiment in store.all_experiments()] if store.exists else []
    )
    return (
        list(
            store.search(
                ids,
                tagged(tags.FINGERPRINT, fingerprint),
                CONFIGURATIONS,
                tagged(tags.KEY, "", "!="),
            )
        )
        if ids
        else []
    )


def sweep_size(store: Store, name: str) -> int:
    """Count a sweep's configurations. Its winner remembers them, even if some were deleted."""
    runs = list(
        store.search(_experiment_ids(store, None), tagged(tags.SWEEP, name), CONFIGURATIONS)
    )
    remembered = [int(run.data.tags[tags.BEST_OF]) for run in runs if tags.BEST_OF in run.data.tags]
    return max(remembered, default=len(runs))


def asked_params(run: Any) -> dict[str, str]:
    return dict(run.data.params | json.loads(run.data.tags.get(tags.ASKED, "{}")))


def best_first(
    store: Store, ids: list[str], most: int | None, *clauses: Clause, **search: Any
) -> list[Any]:
    """Return fully scored configurations, by their scores unless `search` has an `order`."""
    search.setdefault("order", by_score())
    scored = Clause("metrics", "n_subjects", 0, ">")
    runs = store.search(
        ids, CONFIGURATIONS, OURS, HAS_SETTINGS, scored, *clauses, page=most, **search
    )
    return list(islice(runs, most))


def by_score(descending: bool = True) -> list[Order]:
    return [Order("metrics", key, descending) for key in ("balanced_accuracy", "correlation")]


def listed(store: Store, options: RunsOptions, order: list[Order], most: int | None) -> list[Any]:
    ids = _experiment_ids(store, options.tracking.experiment)
    clauses = []
    if options.sweep:
        clauses.append(tagged(tags.SWEEP, _find_sweep(store, ids, options.sweep)))
    for key, value in options.settings.items():
        # A setting that takes decimals has 50 stored as 50.0.
        decimal = Clause("params", key, f"{value}.0")
        stored_so = value.isdecimal() and next(store.search(ids, decimal, page=1), None)
        clauses.append(decimal if stored_so else Clause("params", key, value))
    runs = best_first(store, ids, most, *clauses, user_filter=options.filter, order=order)
    if runs:
        return runs
    asked = [f"{key}={value}" for key, value in options.settings.items()]
    if options.filter:
        asked.append(options.filter)
    if asked:
        raise InputError(
            f"No finished configuration in {store} matches {' '.join(asked)}. Ask for less."
        )
    raise InputError(
        f"No finished configuration in {store} is tracked. Start with `fatigue-lab run`."
    )


def _find_sweep(store: Store, ids: list[str], wanted: str) -> str:
    """Return a sweep's name. A preset's name, or `latest`, finds its newest sweep."""
    any_sweep = tagged(tags.SWEEP, "", "!=")
    of_preset = tagged(tags.SWEEP, f"{Path(wanted).stem}-________", "LIKE")
    tries = [tagged(tags.SWEEP, wanted), of_preset]
    if wanted == "latest":
        tries.append(any_sweep)
    for clause in tries:
        if run := next(store.search(ids, CONFIGURATIONS, FINISHED, clause, page=1), None):
            return str(run.data.tags[tags.SWEEP])
    recent = islice(store.search(ids, CONFIGURATIONS, any_sweep), 1000)
    names = list(dict.fromkeys(run.data.tags[tags.SWEEP] for run in recent))
    hint = suggest(wanted, names) if names else "Make one with `fatigue-lab run -m` or `sweep`."
    raise InputError(f"sweep={wanted} is not a tracked sweep. {hint}")


def from_run(composed: Composed) -> tuple[Changes, Any]:
    """Start the composer from the run that `run=` names, if any. Return changes, and the run.

    A subject's run narrows the data to that subject, unless it was trained on the others.
    """
    wanted = composed.own.get("run")
    if not wanted:
        return {}, None
    store = Store()
    run = own_run(store, str(wanted))
    parent = configuration_run(store, run)
    if "nested" in parent.data.params:
        raise InputError(
            f"Run {run.info.run_id} is tuned per subject. Choose one of its sweep's configurations."
        )
    with whole(parent):
        text = read_artifact(store, parent.info.artifact_uri, tags.CONFIG_FILE)
    composed.composer.start_from(text, run.info.run_id)
    alone = tags.SUBJECT in run.data.tags and cv_kind(parent.data.params) != "subject"
    return ({"data.subjects": literal_text([run.data.tags[tags.SUBJECT]])} if alone else {}), run

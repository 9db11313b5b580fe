"""Reading tracked results back."""

from typing import Any

from fatigue_lab.errors import InputError, suggest
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.bulk import local_path
from fatigue_lab.tracking.store import Store


def read_artifact(store: Store, location: str, name: str) -> str:
    """Return a text file from below a run's or a model's artifact location."""
    with store.explained():
        if location.startswith("file:"):
            return (local_path(location) / name).read_text(encoding="utf-8")
        from mlflow.artifacts import load_text

        return load_text(f"{location}/{name}")


def children(store: Store, parent: Any) -> list[Any]:
    query = f"tags.`{tags.PARENT}` = '{parent.info.run_id}' AND tags.{tags.KIND} = '{tags.SUBJECT}'"
    return list(store.search([parent.info.experiment_id], query))


def read_result(store: Store, child: Any) -> SubjectResult:
    return SubjectResult.from_json(read_artifact(store, child.info.artifact_uri, tags.RESULT_FILE))


def experiments(store: Store, name: str | None = None) -> list[Any]:
    """Return the experiment of that name, or all of them."""
    if not store.exists:
        raise InputError(
            f"There are no runs in {store.folder}. Start with `fatigue-lab run`, or change to the "
            "project's folder."
        )
    with store.explained():
        found = {each.name: each for each in store.client.search_experiments()}
    if name is not None and name not in found:
        raise InputError(f"tracking.experiment={name} is not in {store}. {suggest(name, found)}")
    return list(found.values()) if name is None else [found[name]]


def landing_experiment(store: Store, name: str | None) -> str:
    """Return the id of the named experiment, or of the one with the latest run."""
    ids = [each.experiment_id for each in experiments(store, name)] or ["0"]
    with store.explained():
        latest = store.client.search_runs(ids, max_results=1)
    return latest[0].info.experiment_id if latest else ids[0]

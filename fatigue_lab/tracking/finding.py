"""Finding the runs that a user means."""

import re
from pathlib import Path
from typing import Any

from fatigue_lab.errors import InputError, suggest
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.reading import experiments, get_run
from fatigue_lab.tracking.store import Store

_CONFIGURATIONS = f"tags.{tags.KIND} = '{tags.CONFIGURATION}'"


def own_run(store: Store, run_id: str) -> Any:
    """Return a finished run of ours: a configuration's or a subject's."""
    experiments(store)
    run = get_run(store, run_id)
    found = run.data.tags
    if found.get(tags.KIND) not in (tags.CONFIGURATION, tags.SUBJECT) or tags.FORMAT not in found:
        raise InputError(f"Run {run_id} is no cross-validation. Take a run_id from scores.csv.")
    if found[tags.FORMAT] != tags.RUN_VERSION:
        raise InputError(f"Run {run_id} was logged by a later release. Upgrade Fatigue Lab.")
    if run.info.lifecycle_stage != "active":
        raise InputError(f"Run {run_id} is deleted. Restore it in MLflow, or choose another.")
    if run.info.status != "FINISHED":
        raise InputError(f"Run {run_id} is unfinished. Repeat the command that started it.")
    return run


def configurations(
    store: Store, experiment: str | None, *, sweep: str | None = None, query: str | None = None
) -> list[Any]:
    """Return the fully scored configurations of a sweep, of an MLflow filter, or all of them."""
    ids = [each.experiment_id for each in experiments(store, experiment)]
    if query:
        _check_filter(query)
    runs = [
        run
        for run in store.search(ids, f"{query} AND {_CONFIGURATIONS}" if query else _CONFIGURATIONS)
        if run.info.status == "FINISHED" and run.data.tags.get(tags.PRUNED) != "true"
    ]
    if sweep:
        # Names are matched here, since MLflow's filters can't quote all text.
        names = list(dict.fromkeys(filter(None, (run.data.tags.get(tags.SWEEP) for run in runs))))
        name = _sweep_name(sweep, names)
        runs = [run for run in runs if run.data.tags.get(tags.SWEEP) == name]
    if not runs:
        which = f" matches filter={query}" if query else " is tracked"
        raise InputError(
            f"No finished configuration in {store}{which}. See them with `fatigue-lab ui`."
        )
    return runs


def _sweep_name(wanted: str, names: list[str]) -> str:
    """`names` are newest first. A preset's name, or `latest`, finds its newest sweep."""
    if wanted in names:
        return wanted
    for name in names:
        if wanted == "latest" or re.fullmatch(
            rf"{re.escape(Path(wanted).stem)}-[0-9a-f]{{8}}", name
        ):
            return name
    hint = suggest(wanted, names) if names else "Make one with `fatigue-lab run -m` or `sweep`."
    raise InputError(f"sweep={wanted} is not a tracked sweep. {hint}")


def _check_filter(query: str) -> None:
    from mlflow.exceptions import MlflowException
    from mlflow.utils.search_utils import SearchUtils

    try:
        SearchUtils.parse_search_filter(query)
    except MlflowException as error:
        raise InputError(
            f"filter={query} is not an MLflow filter ({error.message.rstrip('.')[:200]}). Write it "
            "like \"filter=params.band = 'alpha' AND metrics.roc_auc > 0.8\"."
        ) from None

"""Tables of scores, and configurations by their data sets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.portable.prediction import prediction_columns
from fatigue_lab.reports.document import Row, Table
from fatigue_lab.reports.setting_names import (
    MAIN_SETTINGS,
    data_name,
    differing,
    is_of_data,
)


def scores_table(configurations: Sequence[CVResult]) -> Table:
    rows = [
        identity
        | result.metrics
        | result.beside
        | result.sizes
        | {
            "chance_bound": result.chance_bound,
            "leak_free": result.leak_free.score,
            "leak_free_bound": result.leak_free.bound,
            "n_epochs": sum(result.class_counts),
            "electrodes": " ".join(result.electrodes),
            "tuned": result.tuned,
            "one_block_per_class": result.one_block_per_class,
        }
        for each in configurations
        for identity, result in _identified(each)
    ]
    header = ["subject", *configurations[0].metric_names, "chance_bound", "n_epochs"]
    header += dict.fromkeys((*MAIN_SETTINGS, *varied_keys(configurations)))
    header += ["electrodes", *(["tuned"] if any(row["tuned"] for row in rows) else [])]
    header += ["one_block_per_class", "simulated", "run_id", "parent_run_id"]
    header += ["leak_free", "leak_free_bound"]
    header += dict.fromkeys(name for each in configurations for name in each.beside)
    return Table("scores", "", rows, header=header)


def folds_table(configurations: Sequence[CVResult]) -> Table:
    rows: list[Row] = []
    named = ["subject", *varied_keys(configurations), "simulated", "run_id"]
    for each in configurations:
        for known, result in _identified(each):
            identity = {key: known.get(key) for key in named}
            columns = _repeat_and_fold(each, result.first_fold + np.arange(len(result.fold_sizes)))
            columns |= dict(zip(("n_train", "n_test"), result.fold_sizes.T, strict=True))
            rows += (identity | row for row in rows_of(columns | result.fold_metrics))
    header = ["subject", "repeat", "fold", "n_train", "n_test", *configurations[0].metric_names]
    return Table("folds", "", rows, header=header + named[1:])


def predictions_table(run: CVResult) -> Table:
    """Results from before predictions were stored have no rows."""
    rows: list[Row] = []
    for result in run.results:
        if not result.details or "time" not in (held := result.details.held_out):
            continue
        regresses = len(result.classes) == 1
        columns = {name: held[name] for name in ("session", "block", "time")}
        columns |= _repeat_and_fold(run, result.first_fold + held["fold"])
        columns["truth"] = held["truth"] if regresses else np.array(result.classes)[held["truth"]]
        answers = (held["label"], held["probabilities"], held.get("alarm"))
        columns |= prediction_columns(result.classes, *answers)
        order = np.lexsort((held["time"], _sessions_in_turn(run, held), columns["repeat"]))
        in_time = {name: values[order] for name, values in columns.items()}
        rows += ({"subject": result.subject} | row for row in rows_of(in_time))
    return Table("predictions", "", rows)


def _sessions_in_turn(run: CVResult, held: dict[str, np.ndarray]) -> np.ndarray:
    """Number the sessions of a table, whose times can start again in each."""
    _, firsts, sessions = np.unique(held["session"], return_index=True, return_inverse=True)
    return 0 * sessions if "epochs.length_s" in run.params else firsts[sessions]


def varied_keys(configurations: Sequence[CVResult]) -> list[str]:
    return list(dict.fromkeys(key for each in configurations for key in each.varied))


def _repeat_and_fold(run: CVResult, folds: np.ndarray) -> dict[str, np.ndarray]:
    size = int(run.params["cv.folds"]) if "cv.repeats" in run.params else folds.max() + 1
    return {"repeat": folds // size + 1, "fold": folds % size + 1}


def rows_of(columns: dict[str, np.ndarray]) -> Iterator[Row]:
    cells = zip(*(each.tolist() for each in columns.values()), strict=True)
    return (dict(zip(columns, row, strict=True)) for row in cells)


def _identified(run: CVResult) -> Iterator[tuple[Row, SubjectResult]]:
    common = {**run.varied, **run.params, "parent_run_id": run.run_id, "simulated": run.simulated}
    for result, run_id in zip(run.results, run.run_ids, strict=True):
        yield common | {"subject": result.subject, "run_id": run_id}, result


def by_data_set(configurations: Sequence[CVResult]) -> dict[str, list[CVResult]]:
    """Group configurations by their data and labels, under names that tell those apart."""
    own = [{k: v for k, v in each.params.items() if is_of_data(k)} for each in configurations]
    keys, found = differing(own), dict[frozenset[tuple[str, str]], list[CVResult]]()
    for params, each in zip(own, configurations, strict=True):
        found.setdefault(frozenset(params.items()), []).append(each)
    groups: list[list[CVResult]] = []
    for group in found.values():
        if twin := next((known for known in groups if _moved(known, group)), None):
            twin += group
        else:
            groups.append(group)
    names = [_set_name(each[0], ()) for each in groups]
    if len(set(names)) < len(names):
        names = [_set_name(each[0], keys) for each in groups]
    if len(set(names)) < len(names):
        names = [f"{name} {number}" for number, name in enumerate(names, start=1)]
    return dict(zip(names, groups, strict=True))


def _moved(first: Sequence[CVResult], second: Sequence[CVResult]) -> bool:
    """Tell whether two sets are the same recordings in another place.

    The fingerprint leaves out sessions and blocks, so a method that both ran must agree as well.
    """

    def outcomes(group: Sequence[CVResult]) -> dict[object, object]:
        return {
            frozenset(pair for pair in each.params.items() if not is_of_data(pair[0])): [
                (result.fold_sizes.tolist(), round(result.score, 9)) for result in each.results
            ]
            for each in group
        }

    a, b = outcomes(first), outcomes(second)
    return first[0].fingerprint == second[0].fingerprint and all(a[k] == b[k] for k in a.keys() & b)


def _set_name(first: CVResult, keys: Sequence[str]) -> str:
    extra = [f"{k}={first.params[k]}" for k in keys if k != "data" and k in first.params]
    name = " ".join([data_name(first.params), *extra])
    return f"{name} (simulated)" if first.simulated and "simulated" not in name else name


def named_by(keys: Sequence[str], configurations: Sequence[CVResult]) -> list[CVResult]:
    """Name each by its values of these settings, and by its run if those aren't enough."""
    asked = [each.params | each.asked for each in configurations]
    varied = [{key: each[key] for key in keys if key in each} for each in asked]
    names = [" ".join(f"{key}={value}" for key, value in own.items()) for own in varied]
    counts = Counter(names)
    return [
        replace(
            each,
            varied=own,
            name=name if name and counts[name] == 1 else f"{name} run {each.run_id[:8]}".strip(),
        )
        for each, own, name in zip(configurations, varied, names, strict=True)
    ]

"""Result tables as CSV that a spreadsheet shows as it is."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from fatigue_lab.evaluation.evaluated import Evaluated

MAIN_SETTINGS = (
    "data",
    "target",
    "band",
    "pipeline",
    "channels",
    "csp_pairs",
    "classifier",
    "cleaning",
    "recentre",
    "cv",
)


def _cell(value: Any) -> Any:
    """Keep text from being read as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return value


def to_csv(columns: Sequence[str], rows: Iterable[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


class GrowingCsv(AbstractContextManager):
    """A table that is whole on disk after each row."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._file, self._columns = path.open("w", encoding="utf-8", newline=""), columns
        self._writer = csv.writer(self._file, lineterminator="\n")
        self.add(dict(zip(columns, columns, strict=True)))

    def add(self, row: dict[str, Any]) -> None:
        self._writer.writerow([_cell(row.get(column)) for column in self._columns])
        self._file.flush()

    def __exit__(self, *error: object) -> None:
        self._file.close()


def setting_columns(configurations: Sequence[Evaluated]) -> list[str]:
    varied = (key for each in configurations for key in each.varied)
    return list(dict.fromkeys((*MAIN_SETTINGS, *varied)))


def scores_csv(configurations: Sequence[Evaluated]) -> str:
    columns = [
        *(
            "subject",
            *configurations[0].metric_names,
            "chance_bound",
            "n_epochs",
            *setting_columns(configurations),
        ),
        *("electrodes", "tuned", "one_block_per_class", "simulated", "run_id", "parent_run_id"),
    ]
    rows = (
        _identity(each, result.subject, run_id)
        | result.metrics
        | {
            "chance_bound": result.chance_bound,
            "n_epochs": sum(result.class_counts),
            "channels": result.channels,
            "csp_pairs": result.csp_pairs,
            "electrodes": " ".join(result.electrodes),
            "tuned": result.tuned,
            "one_block_per_class": result.one_block_per_class,
        }
        for each in configurations
        for result, run_id in zip(each.results, each.run_ids, strict=True)
    )
    if not any(result.tuned for each in configurations for result in each.results):
        columns.remove("tuned")
    return to_csv(columns, rows)


def folds_csv(configurations: Sequence[Evaluated]) -> str:
    def rows() -> Iterator[dict[str, Any]]:
        for each in configurations:
            folds = int(each.params.get("cv.folds", 1))
            for result, run_id in zip(each.results, each.run_ids, strict=True):
                identity = _identity(each, result.subject, run_id)
                sizes = result.fold_sizes.tolist()
                for index, metrics in enumerate(result.fold_metrics.tolist()):
                    values = (index // folds + 1, index % folds + 1, *sizes[index], *metrics)
                    yield identity | dict(zip(own, values, strict=True))

    own = ("repeat", "fold", "n_train", "n_test", *configurations[0].metric_names)
    varied = dict.fromkeys(key for each in configurations for key in each.varied)
    return to_csv(["subject", *own, *varied, "simulated", "run_id"], rows())


def _identity(each: Evaluated, subject: str, run_id: str) -> dict[str, Any]:
    ids = {"subject": subject, "run_id": run_id, "parent_run_id": each.run_id}
    return {**each.varied, **each.params, **ids, "simulated": each.simulated}

"""A report made of tables and figures, each table also a CSV file."""

import math
from dataclasses import dataclass, field
from typing import Any

from fatigue_lab.evaluation.evaluated import p_text
from fatigue_lab.reports.page import Gallery, render
from fatigue_lab.reports.tables import to_csv


@dataclass(frozen=True)
class Sheet:
    """A table. Those marked `main` lead the report, and are shown in the terminal."""

    name: str
    title: str
    rows: list[dict[str, Any]]
    caption: str = ""
    main: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))

    def display(self) -> tuple[list[str], list[list[str]]]:
        """Return the headings and cells for people to read, without ids or empty columns."""
        columns = [
            column
            for column in self.columns
            if not column.endswith("run_id")
            and any(_text(column, row.get(column)) for row in self.rows)
        ]
        cells = [[_text(column, row.get(column)) for column in columns] for row in self.rows]
        return [column.replace("_", " ") for column in columns], cells


def _text(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    if column.startswith("p_") or column.endswith("_p"):
        return p_text(value)
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"


@dataclass
class Document:
    """`left_out` says what the data could not support; `problems`, what should have worked."""

    title: str
    simulated: bool
    lead: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    gallery: Gallery = field(init=False)

    def __post_init__(self) -> None:
        self.gallery = Gallery(self.simulated)

    def files(self) -> dict[str, str | bytes]:
        tables = {
            f"{sheet.name}.csv": to_csv(
                [*sheet.columns, "simulated"],
                (row | {"simulated": self.simulated} for row in sheet.rows),
            )
            for sheet in self.sheets
            if sheet.rows
        }
        return {
            **tables,
            "report.html": render("document.html", document=self),
            **self.gallery.files,
        }

"""Every report: words, tables and figures, from which come a page, CSV files and a `Result`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fatigue_lab.cautions import Caution, ranked, subjects_named
from fatigue_lab.reports.manuscript import cited_in, latex_manuscript, latex_table
from fatigue_lab.reports.outputs import make_output_dir, to_csv, write_outputs
from fatigue_lab.reports.page import Gallery, render
from fatigue_lab.wording import SIMULATED, p_text, subjects_by_text

Row = dict[str, Any]
CAUTION_COLUMNS = ["subject", "code", "text"]
if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Table:
    """A table. It is written as `name`.csv if it has a name, and shown if it has a `title`.

    Those marked `main` lead the page and appear in summaries, up to `most` rows and without the
    `wide` columns. A `header` fixes the file's columns, and has it written even without rows.
    `hidden` columns are only written.
    """

    name: str
    title: str
    rows: list[Row]
    caption: str = ""
    main: bool = False
    header: Sequence[str] = ()
    wide: Sequence[str] = ()
    most: int = 24
    hidden: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return list(self.header or dict.fromkeys(key for row in self.rows for key in row))

    def display(self, *, brief: bool = False) -> tuple[list[str], list[list[str]]]:
        """Return the headings and cells for people to read, without ids or empty columns."""
        columns = [
            column
            for column in self.columns
            if not column.endswith("run_id")
            and column not in self.hidden
            and not (brief and column in self.wide)
            and any(_text(column, row.get(column)) for row in self.rows)
        ]
        cells = [[_text(column, row.get(column)) for column in columns] for row in self.rows]
        # A table that is only shown has its headings as they are to be read, settings included.
        return [each.replace("_", " ") if self.name else each for each in columns], cells


def _text(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return ""
    if column.startswith("p_") or column.endswith("_p"):
        return p_text(value)
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"


def said_once(texts: Iterable[tuple[str, str]], suffix: str = "") -> list[str]:
    """Turn pairs of a subject and a text into one line per text, led by its subjects."""
    concerned = subjects_by_text(texts)
    return [f"{subjects_named(who)}{suffix}: {text}" for text, who in concerned.items()]


@dataclass
class Document:
    """`left_out` says what could not apply, and `problems` what should have worked.

    The `headline` is the finding, and `lead` explains it. An `opening` comes before all else.
    """

    title: str
    simulated: bool
    lead: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    headline: list[str] = field(default_factory=list)
    settings: Mapping[str, str] = field(default_factory=dict)
    opening: str = ""
    footer: str = ""
    methods: str = ""
    gallery: Gallery = field(init=False)

    def __post_init__(self) -> None:
        self.gallery = Gallery(self.simulated, self.notes)

    @property
    def main_tables(self) -> list[Table]:
        return [table for table in self.tables if table.main and table.rows]

    @property
    def ranked_cautions(self) -> list[Caution]:
        return ranked(self.cautions)

    def csv_tables(self) -> dict[str, tuple[list[str], list[Row]]]:
        """Return the columns and rows of each table that is written, by name."""
        tables = {}
        for table in self.tables:
            if table.name and table.header:
                tables[table.name] = table.columns, table.rows
            elif table.name and table.rows:
                rows = [row | {"simulated": self.simulated} for row in table.rows]
                tables[table.name] = [*table.columns, "simulated"], rows
        cautions = [row for each in self.ranked_cautions for row in each.rows()]
        return tables | {"cautions": (CAUTION_COLUMNS, cautions)}

    @property
    def references(self) -> list[str]:
        return cited_in(self.methods)

    def files(self, *, for_papers: bool = True) -> dict[str, str | bytes]:
        files: dict[str, str | bytes] = {
            f"{name}.csv": to_csv(*table) for name, table in self.csv_tables().items()
        }
        files["report.html"] = render("report.html", document=self)
        files |= self.gallery.files
        if for_papers:
            files |= self._for_papers()
        return files

    def _for_papers(self) -> dict[str, str]:
        files, mark = {}, " (simulated data)" if self.simulated else ""
        for table in self.main_tables:
            name = re.sub(r"[^a-z0-9]+", "_", table.title.lower()).strip("_")
            caption = f"{table.title}{mark}. {table.caption}".strip()
            files[f"tables/{name}.tex"] = latex_table(caption, *table.display(brief=True))
        if files or self.methods:
            files["manuscript.tex"] = latex_manuscript(self.methods, self.references, list(files))
        if self.methods:
            files["methods.txt"] = (
                "\n\n".join([self.methods, "References", *self.references]) + "\n"
            )
        return files


class Result:
    """A command's findings. Each of its CSV files is an attribute, such as `scores`.

    Attributes
    ----------
    tables : dict of str to DataFrame
        The tables by name.
    folder : Path
        Where `report.html`, the tables and the figures are.
    run_id : str
        The MLflow run: for a sweep or comparison, the best configuration's.
    sweep : str
        A sweep's name, by which `compare` finds it.
    """

    def __init__(self, document: Document, folder: Path, run_id: str = "", sweep: str = "") -> None:
        self._document = document
        self.folder = folder
        self.run_id = run_id
        self.sweep = sweep

    @cached_property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        tables = self._document.csv_tables().items()
        return {name: pd.DataFrame(rows, columns=columns) for name, (columns, rows) in tables}

    @property
    def problems(self) -> list[str]:
        """What should have been done and was not, such as subjects that were skipped."""
        return list(self._document.problems)

    def __getattr__(self, name: str) -> "pd.DataFrame":
        if name.startswith("_") or name == "tables":
            raise AttributeError(name)
        if name not in self.tables:
            raise AttributeError(
                f"There is no table '{name}'. Choose from: {', '.join(self.tables)}."
            )
        return self.tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        document = self._document
        opening = [document.opening] if document.opening else []
        lines = [document.title, *opening, *document.headline, *document.lead]
        lines += [SIMULATED] if document.simulated else []
        lines += [f"Caution: {text}" for text in document.ranked_cautions]
        lines += [*document.problems, *document.notes]
        lines += [f"Not in the report: {text}" for text in document.left_out]
        return "\n".join([*lines, f"Report: {self.folder / 'report.html'}"])

    def _repr_html_(self) -> str:
        report, tables = self.folder / "report.html", list(self.tables)
        return render("summary.html", document=self._document, report=report, tables=tables)


def write_report(document: Document, wanted: Path | None, command: str, run_id: str = "") -> Result:
    """Write a document's files to the `wanted` folder, or else to a new one."""
    folder = make_output_dir(wanted, command)
    write_outputs(folder, document.files())
    return Result(document, folder, run_id)


def document_of(result: Result) -> Document:
    """Return what a result is made from, which is no part of its public interface."""
    return result._document

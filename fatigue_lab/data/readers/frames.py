"""A table by its columns: from CSV, a workbook, Parquet or a DataFrame."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.data.readers.in_arrays import cell_text
from fatigue_lab.data.readers.tables import Row, column_key, is_missing, read_table
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.inputs import note_input

_LARGEST = 200 * 2**20


class Frame(ABC):
    """`columns` are as `column_key` gives them, and `name` stands for the table in messages."""

    name: str
    columns: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @abstractmethod
    def texts(self, column: str) -> np.ndarray:
        """Return a column's cells as text. All are empty in a column that it lacks."""

    @abstractmethod
    def numbers(self, column: str) -> np.ndarray:
        """Return a column with NaN for its missing values, or refuse a cell that is no number."""

    @abstractmethod
    def where(self, index: int) -> str:
        """Name a row, for a message."""

    def known(self, column: str) -> np.ndarray:
        """Return the texts, with nothing for the ways of writing that one is missing."""
        return np.array(["" if is_missing(text) else text for text in self.texts(column).tolist()])


class _TextFrame(Frame):
    def __init__(self, path: Path, required: Sequence[str], encoding: str | None) -> None:
        table = read_table(path, required, encoding=encoding, largest=_LARGEST)
        self.name, self.columns, self.notes = str(path), table.columns, table.notes
        self._rows = table.rows

    def texts(self, column: str) -> np.ndarray:
        return np.array([row.text(column) for row in self._rows])

    def numbers(self, column: str) -> np.ndarray:
        readings = self._rows[0].doubtful.get(column, {})
        if all(text == reading for text, reading in readings.items()):
            with suppress(ValueError):  # Most columns hold plain numbers, which is much quicker.
                plain = np.array([float(row.text(column)) for row in self._rows])
                if np.isfinite(plain).all():
                    return plain
        return np.array([row.number(column) for row in self._rows], dtype=float)

    def where(self, index: int) -> str:
        return self._rows[index].where


class _PandasFrame(Frame):
    def __init__(self, table: Any, name: str, required: Sequence[str]) -> None:
        if any(level is not None and level not in table.columns for level in table.index.names):
            table = table.reset_index()
        self.name, self.columns = name, tuple(column_key(str(each)) for each in table.columns)
        twice = [column for column in self.columns if self.columns.count(column) > 1]
        if twice:
            raise InputError(f"{name} has two columns named '{twice[0]}'. Rename one of them.")
        missing = [column for column in required if column not in self.columns]
        if missing:
            raise InputError(
                f"{name} has no '{missing[0]}' column. Add it: the table needs "
                f"{', '.join(required)}."
            )
        if table.empty:
            raise InputError(f"{name} has no rows. Add at least one.")
        self._table = table.set_axis(self.columns, axis=1)

    def texts(self, column: str) -> np.ndarray:
        if column not in self.columns:
            return np.full(len(self._table), "")
        cells = self._table[column]
        return np.array(
            [cell_text(cell) for cell in cells.astype(object).where(cells.notna(), None)]
        )

    def numbers(self, column: str) -> np.ndarray:
        cells = self._table[column]
        if cells.dtype.kind in "fiub":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
            if not np.isinf(values).any():
                return values
        texts = enumerate(self.texts(column).tolist())
        rows = (Row(self.where(index), {column: text}, {}) for index, text in texts)
        return np.array([row.number(column) for row in rows], dtype=float)

    def where(self, index: int) -> str:
        return f"{self.name}, row {index + 1}"


def read_frame(path: Path, required: Sequence[str], encoding: str | None = None) -> Frame:
    if path.suffix.casefold() not in (".parquet", ".pq"):
        return _TextFrame(path, required, encoding)
    import pandas as pd

    try:
        table = pd.read_parquet(note_input(path))
    except Exception as error:  # A damaged file fails inside Arrow, in many ways.
        raise InputError(
            f"{path} can't be read as Parquet ({cause_of(error)[:200]}). Check the file."
        ) from None
    return _PandasFrame(table, str(path), required)


def frame_of(table: Any, required: Sequence[str], name: str = "The DataFrame") -> Frame:
    return _PandasFrame(table, name, required)

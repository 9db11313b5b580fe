"""Tables and text as people save them: CSV in any dialect and encoding, and workbooks."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path
from typing import Any

from fatigue_lab.errors import InputError, shortlist, suggest
from fatigue_lab.inputs import note_input

# Merged cells and formulas take a second, slower reading, which tables of signals can't afford.
_READ_CLOSELY = 5 * 2**20
_DELIMITERS = ",;\t|"
_HEADER_WITHIN, _WIDEST_HEADER = 30, 100_000
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"-?(?:\d*|\d{1,3}[.,\s']\d{3})([.,])\d+")
_ZIP = b"PK\x03\x04"
_LARGEST = 50 * 2**20


@dataclass(frozen=True)
class _Worksheet:
    """`text` is separated by tabs. `typed` are the cells that hold text, and not a number."""

    title: str
    text: str
    typed: frozenset[str]


def _read_sheets(path: Path, data: bytes, largest: int) -> list[_Worksheet]:
    """Return the sheets that are neither hidden nor empty."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            size = sum(each.file_size for each in archive.infolist())
            if size > largest:
                raise ValueError("it unpacks to too much")
            closely = size < _READ_CLOSELY
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=not closely, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data)) if closely else None
            visible = (each for each in book.worksheets if each.sheet_state == "visible")
            sheets = [_as_text(each, formulas and formulas[each.title]) for each in visible]
    except Exception as error:  # A damaged workbook fails in zipfile, the XML parser or openpyxl.
        raise InputError(
            f"{path} can't be read as a workbook ({error}). Save it as CSV."
        ) from error
    return [each for each in sheets if each.text.strip()]


def signal_sheet(path: Path, wanted: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the text of the sheet that is named, or else of the largest, and any note."""
    sheets = {each.title: each.text for each in _read_sheets(path, path.read_bytes(), 10**9)}
    if wanted is not None and wanted not in sheets:
        raise InputError(f"{path} has no sheet '{wanted}'. {suggest(wanted, sheets)}")
    title = wanted or max(sheets, key=lambda each: len(sheets[each]), default="")
    others = shortlist(each for each in sheets if each != title)
    note = f"Its sheet '{title}' is read, and not {others}. For another, give data.variable=."
    return sheets.get(title, ""), (note,) if len(sheets) > 1 and not wanted else ()


def _as_text(sheet: Any, formulas: Any) -> _Worksheet:
    if not formulas:
        sheet.reset_dimensions()  # Some programs state a wrong size.
    rows, typed = [], set[str]()
    for cells in sheet.iter_rows():
        rows.append(list(map(_shown, cells)))
        typed.update(cell.value.strip() for cell in cells if isinstance(cell.value, str))
    if formulas:
        for cell in (cell for cells in formulas.iter_rows() for cell in cells):
            # A formula that no spreadsheet has worked out has no value, and must not pass as empty.
            value = sheet.cell(cell.row, cell.column)
            if cell.data_type == "f" and value.value is None and value.data_type == "n":
                rows[cell.row - 1][cell.column - 1] = str(cell.value)
        for merged in sheet.merged_cells.ranges:
            column = merged.min_col - 1
            for row in rows[merged.min_row : merged.max_row]:
                row[column] = rows[merged.min_row - 1][column]
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(rows)
    return _Worksheet(sheet.title, text.getvalue(), frozenset(typed))


def _shown(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # The number 7 in the format 000 is the id 007.
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Row:
    """One row's cells, as trimmed text, by column key. `where` names the file and line.

    `doubtful` gives, by column, what numbers like 1.200 stand for, or None where that is unclear.
    """

    where: str
    cells: dict[str, str]
    doubtful: dict[str, dict[str, str | None]]

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def known(self, column: str) -> str:
        """Return the text, or nothing for the ways of writing that it is missing."""
        return "" if is_missing(self.text(column)) else self.text(column)

    def required(self, column: str) -> str:
        if not self.text(column):
            raise InputError(f"{self.where}: '{column}' is empty. Fill it in or delete the row.")
        return self.cells[column]

    def number(self, column: str) -> float | None:
        if not (text := self.known(column)):
            return None
        if (plain := self.doubtful.get(column, {}).get(text, text)) is None:
            raise InputError(
                f"{self.where}: '{column}' is {text}, which could be a decimal or a thousands "
                f"mark. Write {re.sub('[.,]', '', text)} or {text}0."
            )
        try:
            value = float(plain_number(plain))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{self.where}: '{column}' is '{text}', not a number. Write it like 12.5, without "
                "a unit."
            )
        return value


@dataclass(frozen=True)
class TextTable:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...]


def is_missing(text: str) -> bool:
    return text.casefold() in ("", "n/a", "na", "nan", "#n/a")


def column_key(name: str) -> str:
    """Return the form in which column names are compared.

    >>> column_key(" Reaction Time ")
    'reaction_time'
    """
    return re.sub(r"\s+", "_", trimmed(name).casefold())


def read_table(
    path: Path,
    required: Sequence[str],
    *,
    encoding: str | None = None,
    may_be_empty: bool = False,
    largest: int = _LARGEST,
) -> TextTable:
    """Read the table whose header is the first line that has the `required` columns."""
    data, name, typed = _read_bytes(path, largest), str(path), None
    if data.startswith(_ZIP):
        sheet, name, notes = _sheet_with(path, data, required, largest)
        text, typed = sheet.text, sheet.typed
    else:
        text, notes = decoded(path, data, encoding)
    delimiter, header_line, columns = _find_header(name, text, required)
    named = [column for column in columns if column]
    if twice := [column for column in named if named.count(column) > 1]:
        raise InputError(f"{name} has two columns named '{twice[0]}'. Rename one of them.")
    records = [
        (f"{name}, line {line}", cells)
        for line, cells in _records(name, text, delimiter)
        if line > header_line and any(cells) and not _is_header(cells, columns)
    ]
    by_column = zip_longest(*(cells for _, cells in records), fillvalue="")
    values = dict(zip(columns, map(set, by_column), strict=False))
    if typed is None:
        doubtful = _readings(values, "," if delimiter == ";" else ".")
    else:  # A spreadsheet's true numbers are clear, and those typed as text may be in any style.
        doubtful = _readings({column: own & typed for column, own in values.items()}, "")
    rows = []
    for where, cells in records:
        if any(cells[len(columns) :]):
            raise InputError(
                f"{where} has {len(cells)} cells, but the header has {len(columns)}. Put quotes "
                f"around text that holds {delimiter!r}."
            )
        rows.append(Row(where, dict(zip(columns, cells, strict=False)), doubtful))
    if not (rows or may_be_empty):
        raise InputError(f"{name} has a header but no rows. Add at least one.")
    return TextTable(tuple(named), tuple(rows), notes)


def _is_header(cells: list[str], columns: list[str]) -> bool:
    """Tables that were joined end to end repeat it."""
    pairs = zip(cells, columns, strict=False)
    return len(cells) == len(columns) and all(column_key(cell) == name for cell, name in pairs)


def _sheet_with(
    path: Path, data: bytes, required: Sequence[str], largest: int
) -> tuple[_Worksheet, str, tuple[str, ...]]:
    """Return the first sheet that has the columns, how to name it, and any note."""
    sheets, fitting, errors = _read_sheets(path, data, largest), [], []
    for sheet in sheets:
        name = f"{path}, sheet '{sheet.title}'" if sheets[1:] else str(path)
        try:
            _find_header(name, sheet.text, required)
            fitting.append((sheet, name))
        except InputError as error:
            errors.append(error)
    if not fitting:
        if len(sheets) == 1:
            raise errors[0]
        raise InputError(
            f"{path} has no sheet with the columns {', '.join(required)}. Add them to one of "
            f"{shortlist(each.title for each in sheets)}."
        )
    (sheet, name), *others = fitting
    note = (
        f"{path.name}: its sheet '{sheet.title}' is read, and not "
        f"{shortlist(each.title for each, _ in others)}. Put all rows on one sheet to use them."
    )
    return sheet, name, (note,) if others else ()


def _readings(columns: dict[str, set[str]], usual: str) -> dict[str, dict[str, str | None]]:
    """Read numbers like 1.200 by the decimal mark that their column shows.

    Failing that, they are decimals only if that is their table's mark, or the `usual` one.

    >>> [_readings({"a": cells}, ",")["a"] for cells in ({"1.200"}, {"1.200", "0,5"}, {"1,200"})]
    [{'1.200': None}, {'1.200': '1200'}, {'1,200': '1,200'}]
    """
    doubtful = {name: set(filter(_DOUBTFUL.fullmatch, cells)) for name, cells in columns.items()}
    marks = {
        name: {m[1] for cell in cells - doubtful[name] if (m := _DECIMAL.fullmatch(cell))}
        for name, cells in columns.items()
    }
    anywhere = set().union(*marks.values()) or {usual}

    def reading(cell: str, shown: set[str]) -> str | None:
        if (shown or anywhere) == {cell[-4]}:
            return cell
        return cell.replace(cell[-4], "") if len(shown) == 1 else None

    return {n: {cell: reading(cell, marks[n]) for cell in cells} for n, cells in doubtful.items()}


def plain_number(text: str) -> str:
    """Drop thousands marks that can be nothing else, and write the rest as Python does.

    >>> [plain_number(text) for text in ("1,200.5", "1.200,5", "1 200", "1,2")]
    ['1200.5', '1200.5', '1200', '1.2']
    """
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    match = re.fullmatch(r"-?\d{1,3}([.,\s'])\d{3}(?:\1\d{3})*((?!\1)[.,]\d+)?", text)
    if match and (match[2] or match[1] not in ".,"):
        text = text.replace(match[1], "")
    return text.replace(",", ".")


def trimmed(cell: str) -> str:
    visible = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "")
    return visible.strip("\0").strip()


def read_text(
    path: Path, encoding: str | None, largest: int = _LARGEST
) -> tuple[str, tuple[str, ...]]:
    """Return a text file, or a workbook's first sheet as tab-separated text, and any notes."""
    data = _read_bytes(path, largest)
    if data.startswith(_ZIP):
        return "".join(each.text for each in _read_sheets(path, data, largest)[:1]), ()
    return decoded(path, data, encoding)


def _read_bytes(path: Path, largest: int) -> bytes:
    try:
        with note_input(path).open("rb") as stream:
            data = stream.read(min(path.stat().st_size, largest) + 1)
    except OSError as error:
        raise InputError(f"{path} can't be opened ({error.strerror}). Check the path.") from error
    if len(data) > largest or data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old .xls file, or over {largest // 10**6} MB. Save it as CSV or .xlsx."
        )
    return data


def decoded(path: Path, data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """Return a file's text, and a note if its encoding had to be guessed."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    elif encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").rstrip("\x1a\0"), ()
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(
                f"{path} can't be read as {encoding}. Save it as UTF-8, or correct data.encoding."
            ) from error
    note = (
        f"{path.name} is not UTF-8 and was read as Windows-1252. If accents look wrong, set "
        "data.encoding."
    )
    return data.decode("cp1252", errors="replace"), (note,)


def _records(path: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it; a cell of several lines does not.
            if any(part.count(delimiter) > 1 for cell in cells for part in cell.split("\n")[1:]):
                raise csv.Error("a quote is not closed")
            yield line, [trimmed(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Correct it, or save it as CSV.") from error


def _find_header(path: str, text: str, required: Sequence[str]) -> tuple[str, int, list[str]]:
    closest: list[str] = []
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        if number > _HEADER_WITHIN:
            break
        for delimiter in _DELIMITERS:
            reader = csv.reader([line[:_WIDEST_HEADER]], delimiter=delimiter, skipinitialspace=True)
            columns = [column_key(cell) for cell in next(reader, [])]
            if set(required) <= set(columns):
                return delimiter, number, columns
            if len(set(required) & set(columns)) > len(set(required) & set(closest)):
                closest = columns
    missing = next(column for column in required if column not in closest)
    similar = get_close_matches(missing, closest, n=1)
    remedy = f"Rename '{similar[0]}'" if similar else "Add it to the header"
    raise InputError(
        f"{path} has no '{missing}' column. {remedy}: the table needs {', '.join(required)}."
    )


def yaml_text(path: Path) -> str:
    """Accents in an unknown code page may stand in comments, where a wrong guess does no harm."""
    text, guessed = decoded(path, note_input(path).read_bytes(), None)
    for number, line in enumerate(text.splitlines() if guessed else (), start=1):
        if not (" " + line).partition(" #")[0].isascii():
            raise InputError(
                f"{path}, line {number} has accents, and the file is not UTF-8. Save it as UTF-8."
            )
    return text.replace("\r\n", "\n").replace("\r", "\n")

"""Signals in a table of text: its layout, its clock, and its channels."""

import collections
import csv
import io
import re
from dataclasses import dataclass, replace
from itertools import compress, islice
from pathlib import Path

import numpy as np
import pandas as pd

from fatigue_lab.channels import channel_key, has_position, kind_by_name
from fatigue_lab.data.limits import small_enough, within
from fatigue_lab.data.readers.clocks import JITTER_S, Counter
from fatigue_lab.data.readers.in_arrays import from_stamped, is_marker
from fatigue_lab.data.readers.options import ReadOptions
from fatigue_lab.data.readers.tables import plain_number, read_text, signal_sheet, trimmed
from fatigue_lab.data.recording import Recording
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.hashing import file_digest

# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad cell and not a comment.
_COMMENT = re.compile(r"%|//|#(?!N/?[ADV]\b|[^\s,;|a-z]+[!?])")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[]?([uµμm]?V|m?s|-)[)\]]?")
_STAMP = re.compile(r"[-+\d.,/T ]*\d+:\d\d[\d:.,]*( ?[AP]M|Z|[-+][\d:]+)?")
_HEADER_WITHIN, _ALIKE = 200, 10
_TIME_NAME = re.compile(
    r"((unix|lsl|host|device|board|system|original|date)[ _]?)?"
    r"(t|ts|times?|time[ _]?stamps?|seconds|secs?|elapsed)([ _:(\[]+(\w+)[)\]]?)?",
    re.IGNORECASE,
)
_TIME_OF_DAY = r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)"
_FASTEST_GUESS_HZ = 800
_SECONDS_SINCE_1970 = 9e8
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)?|\bfs|sfreq|\btime(?=:\d+hz))"
    r"\W{1,4}(?:eeg_)?(\d+(?:\.\d+)?)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"\s*[(\[]\s*([^()\[\]]+?)\s*[)\]]$")
_VOLTS = re.compile(r"[uµμm]?V|microvolts?", re.IGNORECASE)
# Muse's and OpenBCI's raw signals. Where these are, all other columns are derived or auxiliary.
_VENDOR = re.compile(r"RAW_(\w+)|(EXG Channel \d+)", re.IGNORECASE)
_LABELS = re.compile(r"label|class|state|condition|^unnamed|^$", re.IGNORECASE)
_PHYSIOLOGY = ("", "eog", "ecg", "emg", "reference")
_FEW_VALUES = 20
# An accelerometer reads a few g at most, and varies far less than EEG in microvolts.
_MOST_G, _STILLER = 16, 25


@dataclass(frozen=True)
class _TextLayout:
    """`above` is the text of the `skip` lines before the first row."""

    skip: int
    delimiter: str | None
    decimal: str
    header: list[str] | None
    above: str
    width: int


def _find_layout(path: Path, text: str) -> _TextLayout:
    lines = re.split(r"\r\n|\r|\n", text[: 2**21], maxsplit=_HEADER_WITHIN + _ALIKE)
    lines = lines[: _HEADER_WITHIN + _ALIKE]
    for skip, line in enumerate(lines[:_HEADER_WITHIN]):
        delimiter = next((each for each in "\t;|," if each in line), None)
        if _COMMENT.match(line.lstrip()) or not _holds_samples(lines, skip, delimiter):
            continue
        width = len(_cells(line, delimiter))
        while skip and _is_a_row(lines[skip - 1], delimiter, width):
            skip -= 1
        if delimiter == "," and width == 2 and _one_column_of_decimals(lines, skip):
            delimiter, width = None, 1
        sample = "\n".join(lines[skip:])
        decimal = "," if delimiter != "," and re.search(r"\d,\d", sample) else "."
        header = _header(lines[:skip], delimiter, width)
        above = "\n".join(lines[:skip])
        width = max(width, len(header)) if header else _widest(text, skip, delimiter, width)
        return _TextLayout(skip, delimiter, decimal, header, above, width)
    raise InputError(
        f"{path} has no rows of numbers in its first {_HEADER_WITHIN} lines. Give each channel a "
        "column and each sample a row."
    )


def _widest(text: str, skip: int, delimiter: str | None, width: int) -> int:
    """Some devices add a slow sensor or a marker to only some rows. One such row is damage."""
    rows = islice(io.StringIO(text, newline=None), skip, None)
    counts = collections.Counter(row.count(delimiter or "\0") + 1 for row in rows)
    wider = (size for size, count in counts.items() if count > 2 and size < 2 * width - 1)
    return max((width, *wider))


def _parse(path: Path, text: str, layout: _TextLayout) -> pd.DataFrame:
    """Return the cells, indexed by line number."""
    try:
        table = pd.read_csv(
            io.StringIO(text, newline=None),
            sep=layout.delimiter or r"\s+",
            decimal=layout.decimal,
            header=None,
            names=range(layout.width + 1),
            index_col=False,
            skiprows=layout.skip,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise InputError(f"{path} has an uneven row ({cause}). Correct or delete it.") from None
    table.index += layout.skip + 1
    if table[0].dtype.kind not in "fiu":
        first = table[0].astype(str).str.strip()
        repeats_header = first.isin([name for name in (layout.header or [])[:1] if name])
        table = table[~(first.str.match(_COMMENT.pattern) | repeats_header)]
    if (extra := table.pop(layout.width).dropna()).size:
        raise InputError(
            f"{path}, line {extra.index[0]} has more cells than the first row. Correct or delete "
            "it."
        )
    # A line with nothing in it is no sample, but one of NaN is.
    empty = table.index[table.isna().all(axis=1)]
    lines = re.split(r"\r\n|\r|\n", text) if len(empty) else []
    return table.drop([n for n in empty if not re.search(r"\w", lines[n - 1])])


def _as_numbers(column: pd.Series, decimal: str) -> pd.Series:
    if column.dtype.kind in "fiu":
        return column.astype(float)
    text = column.astype(str).str.strip().str.replace(decimal, ".").str.replace("\u2212", "-")
    values = pd.to_numeric(text, errors="coerce").astype(float)
    grouped = column[values.isna() & text.str.fullmatch(r"-?\d[\d.,\s']+")].astype(str).str.strip()
    return values.fillna(pd.to_numeric(grouped.map(plain_number), errors="coerce").astype(float))


def _cells(line: str, delimiter: str | None) -> list[str]:
    cells = line.split() if delimiter is None else next(csv.reader([line], delimiter=delimiter), [])
    return [trimmed(cell).strip("\"'") for cell in cells]


def _holds_samples(lines: list[str], index: int, delimiter: str | None) -> bool:
    def numeric(line: str) -> list[bool]:
        return [bool(_NUMBER.fullmatch(cell)) for cell in _cells(line, delimiter)]

    cells, own = _cells(lines[index], delimiter), numeric(lines[index])
    numbers = list(compress(cells, own))
    counting = numbers in ([str(n) for n in range(first, len(numbers) + first)] for first in (0, 1))
    if not any(own) or (counting and not index and (numbers[1:] or cells == ["0"])):
        return False
    if sum(own) > 1 and 2 * sum(own) > sum(map(bool, cells)):
        return True
    # One channel gives few numbers, so the rows below must bear it out.
    below = lines[index + 1 : index + 1 + _ALIKE]
    return len(below) == _ALIKE and all(numeric(line) == own for line in below)


def _is_a_row(line: str, delimiter: str | None, width: int) -> bool:
    """The first rows may hold only a time and a marker, or have a bad cell."""
    cells = _cells(line, delimiter)
    if len(cells) < max(width, 3) or _COMMENT.match(line.lstrip()):
        return False
    timed = _STAMP.fullmatch(cells[0]) or _NUMBER.fullmatch(cells[0])
    if timed and not any(map(_NUMBER.fullmatch, cells[1:])):
        return True
    return len(cells) == width and any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in cells)


def _one_column_of_decimals(lines: list[str], skip: int) -> bool:
    """Under a single name, `12,5` is one number."""
    named = skip > 0 and bool(re.fullmatch(r"[^,%#]+", lines[skip - 1]))
    return named and all(re.fullmatch(r"-?\d+(,\d+)?|", line) for line in lines[skip:-1])


def _header(above: list[str], delimiter: str | None, width: int) -> list[str] | None:
    for line in reversed(above):
        if match := re.search(r"labels:([^,]+)", line):  # Emotiv's older exports.
            return match[1].split()
        cells = _cells(line.lstrip("%#/ "), "\t" if width == 1 else delimiter)
        filled = [cell for cell in cells if cell]
        enough = len(filled) > 1 or (width <= 2 and not _COMMENT.match(line))
        units = all(map(_UNIT_CELL.fullmatch, filled))
        if len(cells) >= width - 1 and enough and not units and not re.search(r"[=:] ", line):
            return cells if len(cells) >= width else None
    return None


def _looks_like_times(column: pd.Series, decimal: str) -> bool:
    """Tell by its cells whether a column without a name holds dates or times of day."""
    values = _as_numbers(column.iloc[:100], decimal)
    if values.isna().all():
        return bool(column.iloc[:100].astype(str).str.contains(r"\d:\d\d").all())
    return bool(values.min() > _SECONDS_SINCE_1970 and (values.diff() >= 0).mean() > 0.9)


def _seconds_of(
    path: Path, column: pd.Series, name: str, decimal: str, sfreq: float | None
) -> np.ndarray | None:
    """Return None for a column that only counts samples. `sfreq` is what else is known."""
    values = _as_numbers(column, decimal)
    if values.isna().mean() > 0.5:
        values = _of_text(column)
    elif len(values) > 1:
        seconds = _in_seconds(path, values, name, sfreq)
        if seconds is None:
            return None
        values = seconds
    if not np.isfinite(values).all():
        line = values.index[~np.isfinite(values)][0]
        raise InputError(
            f"{path}, line {line}: {name} is '{column[line]}', not a time. Use seconds or ISO "
            "dates, or rename the column."
        )
    times = values.to_numpy()
    if len(times) < 3:
        return None
    steps = np.diff(times)
    if (back := np.flatnonzero(steps < -max(JITTER_S, 3 * np.median(steps)))).size:
        raise InputError(
            f"{path}, line {values.index[back[0] + 1]}: its time runs backwards. Sort the rows, "
            "or split the file there."
        )
    return times


def _of_text(column: pd.Series) -> pd.Series:
    stamps = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True)
    if stamps.notna().mean() > 0.5:
        return (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    # Other dates can be read in several ways, and the time of day is enough.
    parts = column.astype(str).str.extract(_TIME_OF_DAY).replace(",", ".", regex=True).astype(float)
    seconds = 3600 * parts[0].fillna(0) + 60 * parts[1] + parts[2]
    if seconds.isna().any():
        return seconds
    period = 12 * 3600 if parts[0].notna().any() else 3600
    wraps = np.round(-seconds.diff().fillna(0) / period).clip(lower=0).cumsum()
    return seconds + period * wraps


def _in_seconds(path: Path, values: pd.Series, name: str, sfreq: float | None) -> pd.Series | None:
    stride = min(len(values) // 8 + 1, 120)  # Long enough to span bursts, and not gaps.
    step = float(values.diff(stride).median() / stride)
    if step == 0:  # Whole seconds, or other long bursts.
        step = float((values.max() - values.min()) / len(values))
    in_ms = bool(re.search(r"(?i)\bms|_ms|milli", name))
    dated = values.min() > _SECONDS_SINCE_1970
    if step == 1 and not (in_ms or dated) and sfreq != 1000:
        return None
    # Of the usual units, the first that gives 25 Hz or more is the only one that EEG can have.
    units = [each for each in (1, 1e3, 1e6, 1e9) if step <= each / 25 and (each > 1 or not in_ms)]
    unit = units[0] if units else 1
    too_fast = unit > 1 and unit > step * (1.1 * sfreq if sfreq else _FASTEST_GUESS_HZ)
    if too_fast and not in_ms and values.min() / unit < _SECONDS_SINCE_1970:
        raise InputError(
            f"{path} has a row every {step:.3g} units of {name}, too slow for EEG if those are "
            "seconds. Export the raw signal, or name the column time_ms."
        )
    return values / unit


def read_signal_table(path: Path, options: ReadOptions) -> Recording:
    small_enough(path, "Convert it to EDF or FIF.")
    if path.suffix.casefold() == ".xlsx":
        text, notes = signal_sheet(path, options.variable)
    else:
        text, notes = read_text(path, options.encoding, 10**9)
    layout = _find_layout(path, text)
    remedy = "Put each channel in a column, and each sample in a row."
    within("channels", layout.width, str(path), remedy)
    table = _parse(path, text, layout)
    del text
    names, units = _names(layout, options)
    clock = _clock_column(table, names, layout)
    if layout.header is None and clock is not None:
        names = _with_marker_named(table, names, clock)
    enobio = path.suffix.casefold() == ".easy"
    if enobio:
        signals, left_out = _enobio_columns(path, names), list[str]()
        table[signals] = table[signals].apply(_as_numbers, args=(layout.decimal,)) / 1e9
    else:
        signals, left_out = _signal_columns(table, names, clock, layout, options)
    if not signals:
        raise InputError(
            f"{path} has no column that looks like EEG. Give each channel a column of numbers, or "
            "name the channels with data.eeg=[...]."
        )
    data = np.array([_numbers(path, table[i], names[i], layout.decimal) for i in signals])
    others = [i for i in table if i not in signals and i != clock]
    table, data = _without_marker_rows(table, data, others, names)

    stated = float(match[1]) if (match := _RATE.search(layout.above)) else None
    stamps = counts = None
    if clock is not None:
        known = stated or options.sfreq
        stamps = _seconds_of(path, table[clock], names[clock], layout.decimal, known)
    if layout.header is None or not names[0] or (clock == 0 and stamps is None):
        first = _as_numbers(table[0], layout.decimal).to_numpy()
        counts = first if 0 not in signals and Counter.of(first) else None
    channels = [(m[1] or m[2]) if (m := _VENDOR.fullmatch(names[i])) else names[i] for i in signals]
    columns = {names[i]: table[i].to_numpy() for i in table if i not in signals and names[i]}
    types = ["eeg"] * len(signals)
    found, _ = from_stamped(
        path, data, channels, types, columns, options, stated=stated, stamps=stamps, counts=counts
    )
    if left_out:
        notes += (
            f"Columns that don't look like EEG are left out: {shortlist(left_out, 8)}. To overrule "
            "that, give data.eeg=[...].",
        )
    return replace(
        found,
        fingerprint=lambda: file_digest(path),
        states_unit=enobio,
        states_types="openbci" in layout.above.casefold() or enobio,
        units=tuple(units[i] for i in signals),
        notes=(*notes, *found.notes),
    )


def _names(layout: _TextLayout, options: ReadOptions) -> tuple[list[str], list[str]]:
    """Return each column's name and unit."""
    if layout.header is None:
        given = options.ch_names if len(options.ch_names or ()) == layout.width else None
        names = list(given or (f"ch{number}" for number in range(1, layout.width + 1)))
        return names, [""] * layout.width
    cells = layout.header + [""] * (layout.width - len(layout.header))
    units = [match[1] if (match := _UNIT.search(cell)) else "" for cell in cells]
    pairs = zip(cells, units, strict=True)
    return [_UNIT.sub("", cell) if _VOLTS.fullmatch(unit) else cell for cell, unit in pairs], units


def _clock_column(table: pd.DataFrame, names: list[str], layout: _TextLayout) -> int | None:
    named = (index for index, name in enumerate(names) if _TIME_NAME.fullmatch(name))
    unnamed = (
        index
        for index, name in enumerate(names)
        if (layout.header is None or not name or kind_by_name(name) == "time")
        and _looks_like_times(table[index], layout.decimal)
    )
    return next(named, next(unnamed, None))


def _with_marker_named(table: pd.DataFrame, names: list[str], clock: int) -> list[str]:
    """BrainFlow ends a row with the time and a marker, and Enobio with a marker and the time."""
    last = len(names) - 1
    place = {last - 1: last, last: last - 1}.get(clock, -1)
    if place < 1 or names[place] != f"ch{place + 1}" or (table[place].fillna(0) == 0).mean() < 0.9:
        return names
    return [*names[:place], "marker", *names[place + 1 :]]


def _enobio_columns(path: Path, names: list[str]) -> list[int]:
    """The EEG comes first, in nanovolts. Put in any names that the .info file beside it gives."""
    info = path.with_suffix(".info")
    listed = info.read_text("latin-1") if info.exists() else ""
    given = re.findall(r"(?m)^\s*Channel \d+: *(\S+)", listed)
    count = len(given) or next((size for size in (32, 20, 8) if size <= len(names) - 2), 0)
    if len(given) > len(names) - 2:
        raise InputError(f"{info} names more channels than {path.name} has. Check both files.")
    names[: len(given)] = given
    return list(range(count))


def _signal_columns(
    table: pd.DataFrame,
    names: list[str],
    clock: int | None,
    layout: _TextLayout,
    options: ReadOptions,
) -> tuple[list[int], list[str]]:
    """Return the columns that are channels, and name those whose values alone ruled them out."""
    asked = set(map(channel_key, (*(options.eeg or ()), *options.eog)))
    signals = {index for index, name in enumerate(names) if channel_key(name) in asked}
    possible = [
        index
        for index, name in enumerate(names)
        if index != clock and not _LABELS.search(name) and kind_by_name(name) in _PHYSIOLOGY
    ]
    if vendor := [index for index in possible if _VENDOR.fullmatch(names[index])]:
        return sorted(signals.union(vendor)), []
    if layout.header is None and "openbci" in layout.above.casefold():
        stated = re.search(r"(?i)number of channels\W+(\d+)", layout.above)
        sizes = [int(stated[1])] if stated else [16, 8, 4]
        if count := next((each for each in sizes if each < len(possible)), 0):
            return list(range(1, 1 + count)), []
    values = {i: _as_numbers(table[i], layout.decimal).dropna().to_numpy() for i in possible}
    waves = [i for i in possible if _is_wave(values[i], len(table))]
    if layout.header is None and waves:
        spreads = {i: values[i][:10_000].std() for i in waves}
        usual = np.quantile(list(spreads.values()), 0.75)
        small = [i for i in waves if np.abs(values[i]).max() <= _MOST_G < 4 * usual]
        waves = [i for i in waves if i not in small or spreads[i] > usual / _STILLER]
    signals.update(waves, (i for i in possible if has_position(names[i])))
    doubtful = (i for i in possible if i not in signals and len(np.unique(values[i])) > _FEW_VALUES)
    return sorted(signals), [names[i] for i in doubtful if np.mean(np.diff(values[i]) >= 0) < 0.95]


def _is_wave(values: np.ndarray, n_rows: int) -> bool:
    """Labels have few values, counters and clocks nearly always rise, and slow sensors hold."""
    steps = np.diff(values)
    varied = len(np.unique(values)) > min(_FEW_VALUES, n_rows // 2)
    swings = varied and 2 * len(values) > n_rows and np.mean(steps >= 0) < 0.95
    return bool(swings) and not Counter.of(values)


def _numbers(path: Path, column: pd.Series, name: str, decimal: str) -> np.ndarray:
    values = _as_numbers(column, decimal)
    odd = column[values.isna() & column.notna()].astype(str).str.strip()
    if (odd := odd[odd != ""]).size:
        raise InputError(
            f"{path}, line {odd.index[0]}: {name} is '{odd.iloc[0][:30]}', not a number. Correct "
            "or empty that cell."
        )
    return values.to_numpy()


def _without_marker_rows(
    table: pd.DataFrame, data: np.ndarray, others: list[int], names: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Some programs put markers on rows of their own. They go to the next sample."""
    sparse = [
        index
        for index in others
        if (table[index].dtype.kind not in "fiub" or is_marker(names[index]))
        and table[index].isna().mean() > 0.5
    ]
    marker_rows = np.isnan(data).all(axis=0) & table[sparse].notna().any(axis=1).to_numpy()
    if not marker_rows.any() or marker_rows.all():
        return table, data
    kept, following = table[~marker_rows].copy(), np.cumsum(~marker_rows)
    for index in sparse:
        cells = kept[index].to_numpy(copy=True)
        for row in np.flatnonzero(marker_rows & table[index].notna().to_numpy()):
            at = following[row]
            while at < len(cells) and not pd.isna(cells[at]):
                at += 1
            cells[at : at + 1] = table[index].iloc[row]
        kept[index] = cells
    return kept, data[:, ~marker_rows]

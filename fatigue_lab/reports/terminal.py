"""Progress, notes, tables and a report's summary in the terminal. Users' text is never markup."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from fatigue_lab.feedback import Feedback
from fatigue_lab.reports.document import Result, document_of
from fatigue_lab.reports.page import numeric_columns
from fatigue_lab.wording import SIMULATED, counted

_GAP = 3
_MOST_NOTES, _MOST_PROBLEMS = 6, 12


def _plain(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style)


def quoted(word: str, *, windows: bool = os.name == "nt") -> str:
    """Quote for the user's shell. Double quotes serve both cmd and PowerShell."""
    if not windows:
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./\\:=-]+", word) else '"' + word.replace('"', '""') + '"'


def shown(path: Path) -> str:
    """Return a path as it would be typed here."""
    here = Path.cwd()
    return quoted(str(path.relative_to(here) if path.is_relative_to(here) else path))


def program() -> str:
    """Return how to call this program again, also from an environment that is not activated."""
    script = Path(sys.argv[0]).absolute()
    if script.stem != "fatigue-lab":
        return "python -m fatigue_lab"
    return "fatigue-lab" if str(script.parent) in os.get_exec_path() else shown(script)


class Terminal(Feedback):
    def __init__(self) -> None:
        width = None if sys.stdout.isatty() or "COLUMNS" in os.environ else 160
        self._out = Console(highlight=False, markup=False, emoji=False, width=width)
        self._err = Console(highlight=False, markup=False, emoji=False, stderr=True)

    def leave_stdout(self) -> None:
        """Say everything on the standard error, so that the standard output can carry data."""
        self._out = self._err

    def say(self, text: str = "", style: str = "") -> None:
        self._out.print(_plain(text, style), soft_wrap=True)

    def note(self, text: str) -> None:
        self.say(text, "dim")

    def caution(self, text: str) -> None:
        if text:
            self.say(f"Caution: {text}", "yellow")

    def problem(self, text: str) -> None:
        self._err.print(_plain(text, "red"), soft_wrap=True)

    def next_command(self, arguments: str) -> None:
        self.say(f"Next: {program()} {arguments}", "bold")

    def table(self, columns: Sequence[str], rows: Sequence[Sequence[str]], most: int = 24) -> None:
        """Print rows. Numbers align right, and what is too wide goes on in a further table."""
        shown, numeric = rows[:most], numeric_columns(rows) or [False] * len(columns)
        widths = [
            max(
                *(cell_len(word) for word in heading.split() or [""]),
                *(
                    cell_len(each)
                    for row in shown
                    for each in ([row[i]] if numeric[i] else row[i].split())
                ),
                1,
            )
            for i, heading in enumerate(columns)
        ]
        # A further table repeats what tells the rows apart.
        keys = [0] if len({row[0] for row in shown}) == len(shown) else [0, 1]
        parts = [[0]]
        for index in range(1, len(columns)):
            if (
                sum(widths[each] + _GAP for each in parts[-1]) + widths[index] > self._out.width
                and parts[-1][len(keys) :]
            ):
                parts.append([*keys])
            parts[-1].append(index)
        for part in parts:
            room = self._out.width - sum(widths[each] + _GAP for each in part) + _GAP
            table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
            wanted = {
                i: max(map(cell_len, [columns[i], *(row[i] for row in shown)])) - widths[i]
                for i in part
            }
            for index in sorted(part, key=wanted.__getitem__):
                wanted[index] = min(wanted[index], max(room, 0))
                room -= wanted[index]
            for index in part:
                justify: Any = "right" if numeric[index] else "left"
                table.add_column(
                    _plain(columns[index]),
                    justify=justify,
                    width=widths[index] + wanted[index],
                    overflow="fold",
                )
            for row in shown:
                table.add_row(*(_plain(row[index]) for index in part))
            self._out.print(table, *[""] * (part is not parts[-1]))
        if len(rows) > most:
            self.note(f"... and {len(rows) - most} more, in the report.")

    @contextmanager
    def progress(self, description: str, total: int) -> Iterator[Callable[[int], None]]:
        columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        quiet = not self._err.is_terminal
        with Progress(
            "{task.description}",
            *columns,
            console=self._err,
            transient=True,
            disable=quiet,
            redirect_stdout=False,
            refresh_per_second=4,
        ) as bar:
            task = bar.add_task(description, total=total)
            yield lambda count: bar.advance(task, count)


def show_result(terminal: Terminal, result: Result) -> int:
    """Print the report in brief, and return the exit status."""
    document = document_of(result)
    terminal.say(document.title, "bold")
    if document.opening:
        terminal.say(document.opening, "bold")
    for table in document.main_tables:
        if len(document.main_tables) > 1:
            terminal.say(f"\n{table.title}", "bold")
        terminal.table(*table.display(brief=True), table.most)
    terminal.say()
    for text in document.headline:
        terminal.say(text, "bold")
    for text in document.lead:
        terminal.say(text)
    if document.simulated:
        terminal.say(SIMULATED, "cyan")
    for caution in document.ranked_cautions:
        terminal.caution(str(caution))
    for text in document.notes[:_MOST_NOTES]:
        terminal.note(text)
    if more := document.notes[_MOST_NOTES:]:
        terminal.note(f"The report has {counted(len(more), 'more note')}.")
    for text in document.left_out:
        terminal.note(f"Not in the report: {text}")
    for text in document.problems[:_MOST_PROBLEMS]:
        terminal.problem(text)
    if more := document.problems[_MOST_PROBLEMS:]:
        terminal.problem(f"The report has {counted(len(more), 'more problem')}.")
    terminal.say(f"Report: {shown(result.folder / 'report.html')}")
    return 1 if document.problems else 0


def show_sweep(terminal: Terminal, result: Result) -> int:
    status, best = show_result(terminal, result), shown(result.folder / "best.yaml")
    if result.sweep:
        terminal.say(f"The best settings, for `run`: {best}")
        terminal.next_command(f"compare {quoted(f'sweep={result.sweep}')}")
    else:  # The index's runs have no folds to compare.
        terminal.next_command(f"index {best}")
    return status

"""A session as it goes on: its rows on disk, in the terminal, and sent to other programs."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fatigue_lab.monitor.outlets import LOST, Row, Sender, with_status
from fatigue_lab.monitor.timeline import Log, Timeline, timeline_columns
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.reports.outputs import GrowingCsv
from fatigue_lab.reports.terminal import Terminal


class ModelWatch:
    """Takes a model's answers as they come. `latest` is the last row, with its state."""

    def __init__(self, table: GrowingCsv | None, senders: Sequence[Sender]) -> None:
        self._table, self._senders = table, senders
        self.log = Log()
        self.latest = with_status({"time": 0.0, "reason": "starting"})

    def add(self, pieces: Iterable[Timeline]) -> None:
        for piece in pieces:
            self.log.add(piece)
            for row in piece.rows() if self._table or self._senders else ():
                if self._table:
                    self._table.add(row)
                self._tell(row)

    def lose(self) -> None:
        self._tell(lost_after(self.latest))

    def _tell(self, row: Row) -> None:
        self.latest = with_status(row)
        for send in self._senders:
            send(self.latest)


@contextmanager
def watch_model(
    model: TrainedModel, folder: Path | None, senders: Sequence[Sender] = ()
) -> Iterator[ModelWatch]:
    """With a `folder`, predictions.csv grows there row by row."""
    with ExitStack() as stack:
        table = None
        if folder:
            table = GrowingCsv(folder / "predictions.csv", timeline_columns(model))
            stack.enter_context(table)
        yield ModelWatch(table, senders)


def lost_after(row: Row) -> Row:
    """Return the row for a silent stream. An alarm that was sounding goes on."""
    return {"time": row["time"], "reason": LOST} | ({"alarm": True} if row.get("alarm") else {})


def clock_text(seconds: float) -> str:
    return f"{int(seconds) // 60:3}:{int(seconds) % 60:02}"


def on_change(terminal: Terminal) -> Sender:
    """Return a function that prints a row if its state, quality or alarm is new."""
    shown = ""

    def show(row: Row) -> None:
        nonlocal shown
        alarm = bool(row.get("alarm"))
        text = f"{row['state']:<10}  signal: {row['quality']}{'  ALARM' * alarm}"
        if text != shown:
            style = "bold red" if alarm else "" if row["quality"] == "good" else "yellow"
            terminal.say(f"{clock_text(row['time'])}  {text}", style)
            shown = text

    return show

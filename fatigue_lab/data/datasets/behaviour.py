"""Tables of trials and of sleepiness ratings that go with a manifest."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from fatigue_lab.data.datasets.narrowing import Omissions, comparable
from fatigue_lab.data.readers.tables import Row, read_table
from fatigue_lab.data.recording import Behaviour
from fatigue_lab.inputs import note_input

_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_behaviour(
    folder: Path,
    trials: Path | None,
    ratings: Path | None,
    subjects: Sequence[str],
    everyone: Sequence[str],
    encoding: str | None,
) -> Behaviour:
    """Tables that are not named are sought in `folder`, as trials.csv and ratings.csv.

    `subjects` are those chosen of `everyone` in the listing.
    """
    listed, notes = set(map(comparable, everyone)), dict[str, list[str]]()
    ids = {comparable(subject): subject for subject in subjects}
    # Few commands read the tables, and no other may replace them either.
    for table in (trials or folder / "trials.csv", ratings or folder / "ratings.csv"):
        if _is_the_users(table):
            note_input(table)

    def rows(given: Path | None, name: str, *required: str) -> Iterator[tuple[str, Row]]:
        path = given or folder / name
        if not (given or path.is_file()):
            return
        table, omissions = read_table(path, ("subject", *required), encoding=encoding), Omissions()
        for row in table.rows:
            # A spreadsheet may have turned 07 into 7 in one table only.
            key = comparable(row.required("subject"))
            if key not in listed:
                omissions.add(f"rows of '{row.text('subject')}', who has no recording", path.name)
            elif key in ids and not all(map(row.known, required)):
                omissions.add(f"rows with an empty {' or '.join(required)}", path.name)
            elif key in ids:
                yield ids[key], row
        notes[name] = [*table.notes, *omissions.notes]

    def read_trials() -> list[dict[str, Any]]:
        return [
            {
                **row.cells,
                "subject": subject,
                "onset": row.number("onset"),
                "reaction_time": row.number("reaction_time"),
                "correct": _correct(row),
            }
            for subject, row in rows(trials, "trials.csv")
        ]

    def read_ratings() -> list[dict[str, Any]]:
        return [
            {"subject": subject, "time": row.number("time"), "kss": row.number("kss")}
            for subject, row in rows(ratings, "ratings.csv", "time", "kss")
        ]

    return Behaviour(read_trials, read_ratings, lambda: tuple(chain(*notes.values())))


def _is_the_users(path: Path) -> bool:
    """A sweep names its own results trials.csv too."""
    try:
        with path.open("rb") as file:
            return not file.readline(100).startswith(b"trial,state,")
    except OSError:
        return False


def _correct(row: Row) -> float | None:
    word = row.text("correct").casefold()
    return _TRUTH[word] if word in _TRUTH else row.number("correct")

"""Narrowing a study to some subjects, and telling what else was left out."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fatigue_lab.errors import InputError, shortlist


def comparable(subject: str) -> str:
    """Return an id without its letter case and leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", subject.casefold())


def select_subjects(
    available: Sequence[str], wanted: Sequence[str] | None, key_name: str = "data.subjects"
) -> list[str]:
    """Return the wanted subjects, in the order of `available`."""
    if wanted is None:
        return list(available)
    chosen = set()
    for subject in wanted:
        key = comparable(subject)
        matches = (
            [each for each in available if each == subject]
            or [each for each in available if comparable(each) == key]
            or [each for each in available if re.findall(r"\d+", comparable(each)) == [key]]
        )
        if len(matches) != 1:
            cause = "matches several subjects" if matches else "is not in the data"
            raise InputError(
                f"{key_name}: '{subject}' {cause}. "
                f"Choose from: {shortlist(matches or available, 24)}."
            )
        chosen.add(matches[0])
    return [subject for subject in available if subject in chosen]


class Omissions:
    def __init__(self) -> None:
        self._files: dict[str, Counter[str]] = {}
        self._remarks: dict[str, None] = {}

    def add(self, what: str, file: str, count: int = 1) -> None:
        """Count things that were left out of a file."""
        self.tally(f"Left out {what}", file, count)

    def tally(self, text: str, file: str, count: int = 1) -> None:
        if count:
            self._files.setdefault(text, Counter())[Path(file).name] += count

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    @property
    def notes(self) -> tuple[str, ...]:
        """
        >>> omissions = Omissions()
        >>> omissions.add("rows whose kss is empty", "data/a.edf", 2)
        >>> omissions.notes
        ('Left out rows whose kss is empty: 2 in a.edf.',)
        """
        listed = (
            f"{what}: {shortlist(f'{count} in {name}' for name, count in files.items())}."
            for what, files in self._files.items()
        )
        return (*listed, *self._remarks)

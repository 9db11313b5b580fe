"""The one error that reaches users as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or setting that can't be used. The message names it, the cause and the remedy.

    A `remedy` that is given apart can be left out where it would not help, by taking the `cause`.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause = cause


class SettingError(InputError):
    """A key or a value that is wrong in itself, whatever the other settings and the data."""

    def __init__(self, cause: str, key: str = "") -> None:
        super().__init__(cause)
        self.key = key


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest choice, or else lists the choices.

    >>> suggest("alpah", ["alpha", "beta"])
    "Did you mean 'alpha'?"
    """
    by_case = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(str(word).casefold(), by_case, n=1)
    if close:
        return f"Did you mean '{by_case[close[0]]}'?"
    return f"Choose from: {shortlist(by_case.values(), 24)}."


def shortlist(items: Iterable[str], most: int = 6) -> str:
    """Join items with commas, and count those beyond `most`."""
    items = list(items)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return (", ".join(items[:most]) or "(none)") + rest


def cause_of(error: BaseException) -> str:
    """Return the first line of a library's error, to be quoted inside a sentence."""
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")


def nothing_usable(reasons: dict[str, str]) -> InputError:
    subject, reason = next(iter(reasons.items()))
    if len(reasons) > 1 and len(set(reasons.values())) == 1:
        return InputError(reason)
    others = f" Also unusable: {shortlist(list(reasons)[1:])}." if len(reasons) > 1 else ""
    return InputError(f"Subject {subject}: {reason}{others}")

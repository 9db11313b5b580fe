"""Small pieces of text that reports, runs and messages share."""

from collections.abc import Iterable
from typing import Any

ADAPTED = (
    "The model learned from the calibration of subject {}, so its score holds for no one else."
)
SIMULATED = "Simulated data: these scores say nothing about real people."


def p_text(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def brief(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def subjects_by_text(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Group pairs of a subject and a text, so that each text can be said once."""
    concerned: dict[str, list[str]] = {}
    for subject, text in pairs:
        concerned.setdefault(text, []).append(subject)
    return concerned


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"

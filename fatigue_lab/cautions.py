"""Reasons why a result may not mean what it seems to. docs/evaluation.md lists the codes."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from fatigue_lab.errors import shortlist

# The most serious first.
CODES = (
    "failed_control",
    "trained_on",
    "changed",
    "duplicate_signal",
    "batch_dependent",
    "at_chance",
    "time_confound",
    "order_unknown",
    "low_power",
    "muscle",
    "ocular",
    "best_of_many",
    "unfamiliar_input",
    "mains",
    "channel_gain",
    "cleaned_apart",
    "unlike_classes",
    "other",
)


@dataclass(frozen=True)
class Caution:
    """Without `subjects` it concerns the whole study. With them, each has its own `details`."""

    text: str
    code: str = "other"
    subjects: tuple[str, ...] = ()
    details: tuple[str, ...] = ()

    def __str__(self) -> str:
        pairs = zip(self.subjects, self.details or [""] * len(self.subjects), strict=True)
        who = [f"{subject} ({detail})" if detail else subject for subject, detail in pairs]
        return (
            f"{subjects_named(who, 6 if any(self.details) else 12)}: {self.text}"
            if who
            else self.text
        )

    def rows(self) -> list[dict[str, str]]:
        pairs = zip(self.subjects, self.details or [""] * len(self.subjects), strict=True)
        own = [
            (subject, f"{detail}: {self.text}" if detail else self.text)
            for subject, detail in pairs
        ]
        return [{"subject": s, "code": self.code, "text": t} for s, t in own or [("", self.text)]]


def ranked(cautions: Iterable[Caution]) -> list[Caution]:
    return sorted(dict.fromkeys(cautions), key=lambda each: CODES.index(each.code))


def codes_of(cautions: Iterable[Caution]) -> str:
    """Return the value of the MLflow tag `cautions`."""
    return ", ".join(dict.fromkeys(each.code for each in ranked(cautions))) or "none"


def subjects_named(subjects: list[str], most: int = 12) -> str:
    return f"Subject{'s' if len(subjects) > 1 else ''} {shortlist(subjects, most)}"


def unlike_classes(classes: Mapping[str, Collection[str]]) -> list[Caution]:
    """Describe the subjects whose classes are not the usual ones."""
    sets = {subject: tuple(sorted(set(own))) for subject, own in classes.items()}
    counts = Counter(sets.values())
    usual = max(counts, key=lambda each: (counts[each], -len(each)), default=())
    if not (odd := [subject for subject, own in sets.items() if own != usual]):
        return []
    own = sets[odd[0]]
    hint = "Check the labels, or choose some with data.classes."
    for name in sorted(set(own) - set(usual)):
        if close := get_close_matches(name, usual, n=1):
            hint = f"Should '{name}' be '{close[0]}'?"
    more = f" Also unlike the rest: {shortlist(odd[1:])}." if odd[1:] else ""
    text = (
        f"Subject {odd[0]} has the classes {shortlist(own)}, where others have "
        f"{shortlist(usual)}, so their scores don't compare. {hint}{more}"
    )
    return [Caution(text, "unlike_classes")]

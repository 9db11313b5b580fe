"""Reasons why a result may not mean what it seems to. docs/verdicts.md lists the codes."""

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
    "unchecked",
    "best_of_many",
    "unfamiliar_input",
    "mains",
    "channel_gain",
    "cleaned_apart",
    "unlike_classes",
    "other",
)

# What can be found in one subject's signal or model.
OF_A_SUBJECT = {
    "duplicate_signal": (
        "The same signal is there twice, so a model could be tested on what it was trained on. "
        "Give each recording and epoch once. To balance classes, use classifier=balanced_logistic."
    ),
    "batch_dependent": (
        "The answer for a window depends on the windows that come with it. A model that is given "
        "one at a time won't reach this score. To adapt to a session, use recentre=causal or "
        "recentre=calibration."
    ),
    "mains": (
        "The mains differs by class. A band filter on short epochs lets some through, which alone "
        "could give these scores. Try notch=50 or 60, and check the electrodes."
    ),
    "channel_gain": (
        "The size of the signal differs by class at all frequencies alike, as when an electrode's "
        "contact or a gain changes. That alone could give these scores. If it is one channel, try "
        "data.exclude=[NAME]."
    ),
    "cleaned_apart": (
        "A pattern over the channels is all but absent from one class, as when files are cleaned "
        "separately by ICA or interpolation. That alone could give these scores. Use the uncleaned "
        "files, or clean them together."
    ),
}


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


LUCK = Caution(
    "Trying so many settings could give the best score by luck, so don't rely on them.", "at_chance"
)
UNCHECKED = Caution(
    "The checks for drift, muscle and blinks were not all run, as a sweep runs them only for its "
    "winner. `audit` runs them for any configuration.",
    "unchecked",
)


def ranked(cautions: Iterable[Caution]) -> list[Caution]:
    return sorted(dict.fromkeys(cautions), key=lambda each: CODES.index(each.code))


def codes_of(cautions: Iterable[Caution]) -> str:
    """Return the value of the MLflow tag `cautions`."""
    return ", ".join(dict.fromkeys(each.code for each in ranked(cautions))) or "none"


def doubts(cautions: Iterable[Caution]) -> list[Caution]:
    """Return the cautions that say the score may not come from the state."""
    harmless = ("changed", "unlike_classes", "other")
    return [caution for caution in ranked(cautions) if caution.code not in harmless]


def subjects_named(subjects: list[str], most: int = 12) -> str:
    return f"Subject{'s' if len(subjects) > 1 else ''} {shortlist(subjects, most)}"


def subject_cautions(found: Mapping[str, Mapping[str, str]]) -> list[Caution]:
    """Give one caution for each code, from each subject's codes and their details."""
    cautions = []
    for code, text in OF_A_SUBJECT.items():
        details = {subject: codes[code] for subject, codes in found.items() if code in codes}
        if details:
            cautions.append(Caution(text, code, tuple(details), tuple(details.values())))
    return cautions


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

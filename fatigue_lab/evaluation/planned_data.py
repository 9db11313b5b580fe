"""A data set, with the plan of each subject's epochs."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from statistics import median

from fatigue_lab.data.datasets.targets import is_number
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.recording import DataSet
from fatigue_lab.evaluation.subject_setup import one_class_each
from fatigue_lab.hashing import digest


@dataclass(frozen=True)
class PlannedData:
    """A data set's epochs by subject, and why any subject has none."""

    dataset: DataSet
    plans: dict[str, Plan]
    unusable: dict[str, str]
    fingerprint: str

    @cached_property
    def parts(self) -> dict[str, dict[str, str]]:
        return {subject: plan.parts for subject, plan in self.plans.items()}

    @cached_property
    def identity(self) -> str:
        return digest(self.parts)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that were asked for, or for `all` those that every subject has."""
        first, *others = (plan.layout.signals for plan in self.plans.values())
        return tuple(signal for signal in first if all(signal in other for other in others))

    @cached_property
    def one_class_each(self) -> bool:
        return one_class_each(list(self.plans.values()))

    @cached_property
    def numbers(self) -> int:
        """How many distinct labels there are if all are numbers, or else 0."""
        labels = {label for plan in self.plans.values() for label in plan.labels.tolist()}
        return len(labels) if all(map(is_number, labels)) else 0

    @cached_property
    def imbalance(self) -> float:
        """The median ratio of a subject's largest class to the smallest."""
        counts = [Counter(plan.labels.tolist()).values() for plan in self.plans.values()]
        return median([max(sizes) / min(sizes) for sizes in counts if sizes] or [1.0])

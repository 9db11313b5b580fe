"""A method and a protocol, made ready for one subject: its epochs and its folds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import Subject, open_pool
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import cached
from fatigue_lab.stages.method import Method


@dataclass(frozen=True)
class Setup:
    """The `method` is adapted to the subject, and `notes` say what that took.

    `epochs` are the subject's own or a pool's, less any calibration. The `splits` are indices
    into them. The `final` model's training epochs come from the plans that it is `trained_on`.
    """

    subject: Subject
    method: Method
    epochs: EpochSet
    splits: list[Split]
    final: EpochSet
    trained_on: tuple[Plan, ...]
    notes: tuple[str, ...]
    first_fold: int = 0

    @classmethod
    def of(
        cls, method: Method, protocol: Protocol, subject: Subject, pool: tuple[Plan, ...]
    ) -> "Setup":
        plan = subject.plan
        epochs, trained_on, held_out, number = subject.epochs, [plan], [plan.subject], 0
        if protocol.kind == "subject":
            opened = open_pool(pool)
            epochs = opened.epochs
            if protocol.people_folds:
                numbers = fold_numbers(pool, protocol)
                number = numbers[plan.subject]
                held_out = [name for name in numbers if numbers[name] == number]
            trained_on = [other for other in opened.plans if other.subject not in held_out]
        expected = {*plan.labels} if one_class_each(pool) else {*plan.labels, *epochs.classes}
        lost = sorted(expected - {*subject.epochs.classes})
        if lost and not protocol.continuous:
            raise InputError(
                f"No epoch of '{lost[0]}' is usable. {' '.join(subject.notes)} Check the "
                "recordings."
            )
        method, changes = adapted_to(method, subject, epochs)
        key = (epochs.values.key, "folds", plan.subject, protocol, method.calibration_s)
        folds = cached(
            key, lambda: _folds(epochs, plan.subject, held_out, protocol, method.calibration_s)
        )
        notes = plan.notes + subject.notes + changes
        return cls(subject, method, *folds, tuple(trained_on), notes, number)

    def own(self, indices: np.ndarray) -> EpochSet:
        """Return some of the subject's epochs in its own table, even if they are a pool's."""
        return self.subject.epochs.at(self.epochs.rows[indices] - self.first_row)

    @property
    def first_row(self) -> int:
        return int(np.argmax(self.epochs.metadata.subjects == self.subject.plan.subject))

    @property
    def tests(self) -> np.ndarray:
        return np.concatenate([test for _, test in self.splits])


def one_class_each(plans: Sequence[Plan]) -> bool:
    """Tell whether the classes are groups of people, such as a rested one and a tired one."""
    if not all(len(plan.labels) and (plan.labels == plan.labels[0]).all() for plan in plans):
        return False
    return len({plan.labels[0] for plan in plans}) > 1


def fold_numbers(pool: Sequence[Plan], protocol: Protocol) -> dict[str, int]:
    """Deal people out to the folds in turn or, if each has one class, class by class."""
    if one_class_each(pool):
        pool = sorted(pool, key=lambda plan: plan.labels[0])
    count = protocol.people_folds or len(pool)
    return {plan.subject: place % count for place, plan in enumerate(pool)}


def adapted_to(
    method: Method, subject: Subject, epochs: EpochSet
) -> tuple[Method, tuple[str, ...]]:
    """Adapt a method to the channels that work. Also return a note if that changes it."""
    try:
        return method.adapted(epochs.layout), ()
    except InputError as error:
        if method.chains and 0 < len(epochs.layout.eeg) < 3:
            simpler, changes = method.for_two_channels()
            note = f"Under three channels work, so it is scored with {changes}."
            with suppress(InputError):
                return simpler.adapted(epochs.layout), (note,)
        raise InputError(" ".join([*subject.notes[:1], str(error)])) from None


def _folds(
    epochs: EpochSet, subject: str, held_out: list[str], protocol: Protocol, calibration_s: float
) -> tuple[EpochSet, list[Split], EpochSet]:
    """Return the epochs without their calibration, the folds, and the final model's epochs."""
    classes = {*epochs.labels[epochs.subjects == subject].tolist()}
    epochs = after_recentring(epochs, calibration_s)
    is_own = epochs.subjects == subject
    lost = sorted(classes - {*epochs.labels[is_own].tolist()})
    if not is_own.any() or (lost and not protocol.continuous):
        what = f"a whole class, '{lost[0]}'" if is_own.any() else "every epoch"
        raise InputError(
            f"recentre.calibration_s={calibration_s:g} takes up {what}: it is cut from the "
            "start of each session. Use a shorter one."
        )
    if protocol.kind == "subject":
        others = np.flatnonzero(~np.isin(epochs.subjects, held_out))
        untrained = sorted(classes - {epochs.classes[y] for y in np.unique(epochs.y[others])})
        if untrained and not protocol.continuous:
            raise InputError(f"No other subject has a usable '{untrained[0]}'. Add more subjects.")
        test = protocol.after_calibration(epochs, np.flatnonzero(is_own))
        return epochs, [(others, test)], protocol.training(epochs, others, test)
    return epochs, protocol.of_epochs(epochs), protocol.final_training(epochs)


def after_recentring(epochs: EpochSet, calibration_s: float) -> EpochSet:
    """Leave out the start of each session, on which it is recentred."""
    return epochs[~epochs.in_first(calibration_s)].alone()

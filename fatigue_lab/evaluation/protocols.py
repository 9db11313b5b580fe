"""How a run splits one subject's epochs, and what it refuses."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from sklearn.model_selection import RepeatedStratifiedKFold

from fatigue_lab.errors import InputError, suggest
from fatigue_lab.evaluation.splitters import (
    EarlyToLate,
    LeaveBlocksOut,
    PurgedKFold,
    Split,
    apart_from,
)
from fatigue_lab.portable.epochs import Calibration, EpochSet
from fatigue_lab.stages.spec import EstimatorSpec
from fatigue_lab.stages.stage import wrap_errors

INNER_FOLDS = 5
# A stretch of shuffled neighbours lasts as long as this many decisions.
_STRETCH = 3
Kind = Literal["shuffled", "purged", "block", "session", "subject", "early_to_late", "splitter"]


@dataclass(frozen=True)
class Protocol:
    """`by` is a column. A user's `splitter` gets it as groups, and is told apart by `key`.

    A decision draws on `reach_s` before its epoch, which is kept out of training too. Where
    neighbours share samples or decisions, shuffled folds keep them `together` in short stretches.
    The first `calibration_s` of each held-out session are given to the method, and not scored.
    Nor are its first `unscored_s`. Features look back over `history_s` before their epoch, which
    counts as a part of it. Subjects are held out one at a time, or else in `people_folds`.
    """

    kind: Kind = "shuffled"
    folds: int = 10
    repeats: int = 1
    gap_s: float = 0.0
    seed: int = 0
    by: str | None = None
    continuous: bool = False
    splitter: EstimatorSpec | None = field(default=None, compare=False)
    key: str = ""
    reach_s: float = 0.0
    together: bool = False
    calibration_s: float = 0.0
    labelled: bool = False
    unscored_s: float = 0.0
    history_s: float = 0.0
    people_folds: int = 0

    def of_epochs(self, epochs: EpochSet) -> list[Split]:
        """Return each fold's training and test indices into the epochs."""
        splits = self.split(epochs.labels, epochs.times, epochs.layout.window_s, epochs.columns)
        if self.kind == "subject":
            labels = _one_class(epochs.labels) if self.continuous else epochs.labels
            splits = _by_subject(self.folds, labels, epochs.subjects)
        return [(train, self.after_calibration(epochs, test)) for train, test in splits]

    def training(self, epochs: EpochSet, train: np.ndarray, test: np.ndarray) -> EpochSet:
        """Return a fold's training epochs, with the calibration of the sessions that it tests."""
        if not self.calibration_s:
            return epochs[train]
        rows = _first_rows(epochs[test], self.calibration_s)
        return replace(epochs[train], calibration=Calibration(rows, self.labelled))

    def final_training(self, epochs: EpochSet) -> EpochSet:
        """Return all epochs. If the method needs a session to calibrate on, that is the latest."""
        everything = np.arange(len(epochs))
        return self.training(epochs, everything, everything[-1:])

    def after_calibration(self, epochs: EpochSet, test: np.ndarray) -> np.ndarray:
        """Leave out the test epochs that begin before their session's calibration has ended."""
        seconds = max(self.calibration_s, self.unscored_s)
        if not seconds:
            return test
        tested, metadata = epochs[test], epochs.metadata
        rows = _first_rows(tested, seconds)
        ends = np.full(metadata.session_ids.max() + 1, -np.inf)
        np.maximum.at(
            ends, metadata.session_ids[rows], metadata.times[rows] + epochs.layout.window_s
        )
        kept = tested.times >= ends[metadata.session_ids[tested.rows]] - 1e-6
        lost = sorted(set(tested.labels) - set(tested.labels[kept]))
        if not kept.any() or (lost and not self.continuous):
            what = f"all of '{lost[0]}'" if kept.any() else "every epoch"
            raise InputError(
                f"cv.calibration_s={seconds:g} takes up {what} in a held-out {self.kind}.",
                "Use a shorter one.",
            )
        return test[kept]

    @property
    def inner(self) -> "Protocol":
        """The protocol that splits training epochs again, by this one's own rule and gap."""
        inner = replace(self, folds=min(INNER_FOLDS, self.folds), repeats=1, by=None)
        if self.kind in ("block", "session", "splitter"):  # Too few groups may be left for it.
            return replace(
                inner, kind="purged", folds=INNER_FOLDS, calibration_s=0.0, unscored_s=0.0
            )
        return inner

    def split(
        self,
        labels: np.ndarray,
        times: np.ndarray,
        window_s: float,
        columns: dict[str, np.ndarray] | None = None,
    ) -> list[Split]:
        """Return sorted training and test indices, or refuse data that can't fill the folds."""
        window_s += self.history_s
        if self.continuous:
            labels = _one_class(labels)
        classes, counts = np.unique(labels, return_counts=True)
        if len(classes) < 2 - self.continuous:
            found = f"only one class, '{classes[0]}'" if len(classes) else "no epochs"
            raise InputError(
                f"The data hold {found}; at least two classes are needed.",
                "Check the labels and the target setting.",
            )
        if self.kind in ("shuffled", "purged") and counts.min() < self.folds:
            fewer = f"cv.folds={counts.min()} or fewer, " if counts.min() > 2 else ""
            raise InputError(
                f"cv.folds={self.folds}, but class '{classes[counts.argmin()]}' has only "
                f"{counts.min()} epochs.",
                f"Use {fewer}shorter epochs or more data.",
            )
        if self.kind == "subject":  # One subject's own epochs have no such split.
            return []
        if self.kind == "splitter":
            splits = self._by_splitter(labels, times, window_s, columns or {})
        elif self.kind in ("block", "session"):
            tests = self._held_out(labels, columns or {})
            splits = [(apart_from(test, times, window_s + self.gap_s), test) for test in tests]
        elif self.kind == "early_to_late":
            test = self._late(labels, times, columns or {})
            splits = [(apart_from(test, times, window_s + self.gap_s), test)]
        elif self.kind == "purged":
            purged = PurgedKFold(self.folds, gap_s=self.gap_s, epoch_s=window_s)
            splits = list(purged.split(labels, labels, times))
        else:
            # Epochs can overlap, and a shared sample would leak.
            tests = self._shuffled(labels, times, window_s)
            splits = [(apart_from(test, times, window_s), test) for test in tests]
        if self.reach_s:
            ahead = window_s + self.gap_s + self.reach_s
            splits = [(_not_just_before(train, test, times, ahead), test) for train, test in splits]
        for train, _ in splits:
            if min(np.count_nonzero(labels[train] == each) for each in classes) < 2:
                remedy = "a smaller cv.gap_s" if self.kind != "shuffled" else "cv=purged"
                remedy = f"a shorter smoothing_s, {remedy}" if self.reach_s else remedy
                span = "a per_signal.SIGNAL.span_s" if self.history_s else "an epochs.length_s"
                remedy = f"{span} under {window_s:g} seconds, {remedy}"
                raise InputError(
                    f"cv={self.kind} leaves a fold with under 2 training epochs of a class, once "
                    "those near its test epochs are left out.",
                    f"Use {remedy}, more folds or more data.",
                )
        return splits

    def _shuffled(self, labels: np.ndarray, times: np.ndarray, window_s: float) -> list[np.ndarray]:
        shuffled = RepeatedStratifiedKFold(
            n_splits=self.folds, n_repeats=self.repeats, random_state=self.seed
        )
        y = np.unique(labels, return_inverse=True)[1]
        length = _STRETCH * (window_s + self.reach_s) * self.together
        while length > 1e-3:
            keys = (times // length).astype(int) * (y.max() + 1) + y
            _, firsts, stretches = np.unique(keys, return_index=True, return_inverse=True)
            if np.bincount(y[firsts]).min() >= self.folds:
                tests = (test for _, test in shuffled.split(firsts, y[firsts]))
                return [np.flatnonzero(np.isin(stretches, test)) for test in tests]
            length *= 0.8
        return [test for _, test in shuffled.split(labels, labels)]

    def _by_splitter(
        self, labels: np.ndarray, times: np.ndarray, window_s: float, columns: dict[str, np.ndarray]
    ) -> list[Split]:
        known: dict[str, Any] = {"time": times} | columns | {"block": _blocks(columns)}
        if self.by and self.by not in known:
            raise InputError(f"cv.groups={self.by} is not a column. {suggest(self.by, known)}")
        assert self.splitter is not None
        y, splits = np.unique(labels, return_inverse=True)[1], []
        with wrap_errors("cv", self.splitter.name):
            splitter = self.splitter.build(random_state=self.seed, epoch_s=window_s)
            for train, test in splitter.split(times[:, None], y, known.get(self.by or "")):
                train, test = (np.unique(np.arange(len(y))[each]) for each in (train, test))
                allowed = apart_from(test, times, window_s + self.gap_s)
                splits.append((np.intersect1d(train, allowed), test))
        if not splits or any(len(set(y[test])) <= y.max() for _, test in splits):
            raise InputError(
                "cv gives a fold that doesn't test every class, and balanced accuracy needs them "
                "all. Use a stratified splitter, or other cv.groups."
            )
        return splits

    def _held_out(self, labels: np.ndarray, columns: dict[str, np.ndarray]) -> list[np.ndarray]:
        groups = _blocks(columns) if self.kind == "block" else columns["session"]
        try:
            return [test for _, test in LeaveBlocksOut(self.folds).split(labels, labels, groups)]
        except ValueError:
            raise InputError(
                f"cv={self.kind} needs every class in two or more {self.kind}s. Add a "
                f"'{self.kind}' column if there are several; if not, use cv=purged, and "
                "`fatigue-lab audit` on the score."
            ) from None

    def _late(
        self, labels: np.ndarray, times: np.ndarray, columns: dict[str, np.ndarray]
    ) -> np.ndarray:
        if self.by is None:
            if np.unique(labels, return_counts=True)[1].min() < 4:
                raise InputError("cv=early_to_late needs 4 epochs of each class. Use more data.")
            return next(EarlyToLate().split(labels, labels, times))[1]
        if self.by not in columns:
            raise InputError(f"cv.by={self.by} is not a column. {suggest(self.by, columns)}")
        late = columns[self.by] != columns[self.by][times.argmin()]
        if not set(labels[late]) == set(labels[~late]) == set(labels):
            raise InputError(
                f"cv.by={self.by} needs every class under its first value and under the later "
                "ones. Choose another column, or leave cv.by out."
            )
        return np.flatnonzero(late)


def _first_rows(tested: EpochSet, seconds: float) -> np.ndarray:
    """Return the table's rows in the first seconds of the sessions that are tested."""
    session_ids = tested.metadata.session_ids
    held_out = np.isin(session_ids, session_ids[tested.rows])
    return np.flatnonzero(held_out & tested.whole.in_first(seconds))


def _not_just_before(
    train: np.ndarray, test: np.ndarray, times: np.ndarray, distance: float
) -> np.ndarray:
    later = np.r_[np.sort(times[test]), np.inf]
    return train[later[np.searchsorted(later, times[train])] - times[train] >= distance - 1e-6]


def _blocks(columns: dict[str, np.ndarray]) -> np.ndarray:
    """Sessions may number their blocks alike."""
    return np.char.add(np.char.add(columns["session"], " "), columns["block"])


def _one_class(labels: np.ndarray) -> np.ndarray:
    """Check that labels are numbers that vary. For splitting, they then count as one class."""
    try:
        values = {float(each.replace(",", ".")) for each in set(labels.tolist())}
    except ValueError as error:
        raise InputError(
            f"A regressor needs a target of numbers ({error}). Choose another target=."
        ) from None
    if len(values) < 2 or not np.isfinite(list(values)).all():
        raise InputError(
            "A regressor needs a target of finite numbers that vary. Choose another target=."
        )
    return np.full(len(labels), "all")


def _by_subject(folds: int, labels: np.ndarray, subjects: np.ndarray) -> list[Split]:
    """Split a pool into folds of whole subjects."""
    people = np.unique(subjects, return_inverse=True)[1]
    if not people.max():
        raise InputError(
            "Tuning across subjects needs three of them. Add more, or leave nested out."
        )
    own_label = labels[np.unique(people, return_index=True)[1]]
    if len(set(own_label)) > 1 and (labels == own_label[people]).all():
        # Each person has one class, so they are dealt out class by class.
        folds = min(folds, np.unique(own_label, return_counts=True)[1].min())
        if folds < 2:
            raise InputError(
                "Tuning across subjects needs three in each class. Add more, or leave nested out."
            )
        people = np.argsort(np.argsort(own_label, kind="stable"))[people]
    tests = (people % folds == fold for fold in range(min(folds, people.max() + 1)))
    return [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tests]

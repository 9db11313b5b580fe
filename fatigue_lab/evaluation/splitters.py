"""Cross-validation splits that know when each epoch was recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from sklearn.model_selection import BaseCrossValidator, RepeatedStratifiedKFold

from fatigue_lab.errors import InputError, suggest

Split = tuple[np.ndarray, np.ndarray]


class PurgedKFold(BaseCrossValidator):
    """Contiguous folds, with a gap in time between training and test epochs.

    Each class is cut, in time order, into `n_splits` stretches, and fold k tests the k-th
    stretch of every class. Pass the epochs' start times, in seconds, as `groups`; without
    them the epochs are taken to follow one another directly.

    Parameters
    ----------
    n_splits : int, default=10
    gap_s : float, default=5
        Training epochs closer than this to a test epoch, edge to edge, are left out.
    epoch_s : float, default=0.8
        The length of an epoch.
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(self, n_splits: int = 10, *, gap_s: float = 5.0, epoch_s: float = 0.8) -> None:
        self.n_splits = n_splits
        self.gap_s = gap_s
        self.epoch_s = epoch_s

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        y = np.zeros(len(X)) if y is None else np.asarray(y)
        times = np.arange(len(y)) * self.epoch_s if groups is None else np.asarray(groups, float)
        order = np.argsort(times, kind="stable")
        classes, counts = np.unique(y, return_counts=True)
        if not 2 <= self.n_splits <= counts.min():
            raise ValueError(f"n_splits must lie between 2 and the smallest class, {counts.min()}.")
        stretches = [np.array_split(order[y[order] == each], self.n_splits) for each in classes]
        for parts in zip(*stretches, strict=True):
            test = np.sort(np.concatenate(parts))
            yield apart_from(test, times, self.epoch_s + self.gap_s), test


class LeaveBlocksOut(BaseCrossValidator):
    """Hold out whole blocks, or sessions, with every class in every fold.

    Pass each epoch's block as `groups`, with epochs in order of time. If each block has one
    class, fold k tests the k-th block of every class. Otherwise it tests the next blocks that
    together hold every class.

    Parameters
    ----------
    max_splits : int, default=10
        With more blocks than this, neighbours share a fold.
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(self, max_splits: int = 10) -> None:
        self.max_splits = max_splits

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return len(list(self.split(X, y, groups)))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        if groups is None:
            raise ValueError("Pass each epoch's block as groups.")
        y, groups = np.zeros(len(X)) if y is None else np.asarray(y), np.asarray(groups)
        held = {block: set(y[groups == block].tolist()) for block in dict.fromkeys(groups.tolist())}
        classes, units = set(y.tolist()), list[list[Any]]()
        if all(len(own) == 1 for own in held.values()):
            rows = [[[b] for b, own in held.items() if own == {each}] for each in sorted(classes)]
        else:
            for block in held:
                if not units or set().union(*(held[each] for each in units[-1])) == classes:
                    units.append([])
                units[-1].append(block)
            if len(units) > 1 and set().union(*(held[each] for each in units[-1])) != classes:
                units[-2:] = [units[-2] + units[-1]]
            rows = [units]
        count = min(self.max_splits, *map(len, rows))
        if count < 2:
            raise ValueError(
                "Some class lies in a single block, which can't be both trained on and held out."
            )
        for fold in range(count):
            blocks = [
                b
                for row in rows
                for i, unit in enumerate(row)
                if i * count // len(row) == fold
                for b in unit
            ]
            test = np.isin(groups, blocks)
            yield np.flatnonzero(~test), np.flatnonzero(test)


class EarlyToLate(PurgedKFold):
    """One split: train on the first half of each class, and test on the second.

    It takes the `groups`, `gap_s` and `epoch_s` of `PurgedKFold`.
    """

    def __init__(self, *, gap_s: float = 5.0, epoch_s: float = 0.8) -> None:
        super().__init__(2, gap_s=gap_s, epoch_s=epoch_s)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        yield list(super().split(X, y, groups))[1]


def apart_from(test: np.ndarray, times: np.ndarray, distance: float) -> np.ndarray:
    """Return the other epochs that start at least `distance` from every test epoch."""
    fence = np.concatenate([[-np.inf], np.sort(times[test]), [np.inf]])
    after = np.searchsorted(fence, times)
    apart = np.minimum(fence[after] - times, times - fence[after - 1]) >= distance - 1e-6
    apart[test] = False
    return np.flatnonzero(apart)


@dataclass(frozen=True)
class Protocol:
    """How one subject's epochs are split."""

    kind: Literal["shuffled", "purged", "block", "session", "subject", "early_to_late"] = "shuffled"
    folds: int = 10
    repeats: int = 1
    gap_s: float = 0.0
    seed: int = 0
    by: str | None = None
    continuous: bool = False

    def split(
        self,
        labels: np.ndarray,
        times: np.ndarray,
        window_s: float,
        columns: dict[str, np.ndarray] | None = None,
    ) -> list[Split]:
        """Return sorted training and test indices, or refuse data that can't fill the folds."""
        if self.continuous:
            labels = _one_class(labels)
        classes, counts = np.unique(labels, return_counts=True)
        if len(classes) < 2 - self.continuous:
            found = f"only one class, '{classes[0]}'" if len(classes) else "no epochs"
            raise InputError(
                f"The data hold {found}; at least two classes are needed. Check the labels and "
                "the target setting."
            )
        if self.kind in ("shuffled", "purged") and counts.min() < self.folds:
            fewer = f"cv.folds={counts.min()} or fewer, " if counts.min() > 2 else ""
            raise InputError(
                f"cv.folds={self.folds}, but class '{classes[counts.argmin()]}' has only "
                f"{counts.min()} epochs. Use {fewer}shorter epochs or more data."
            )
        if self.kind == "subject":
            return _by_subject(labels, self.folds, columns or {})
        if self.kind in ("block", "session"):
            tests = self._held_out(labels, columns or {})
            splits = [(apart_from(test, times, window_s + self.gap_s), test) for test in tests]
        elif self.kind == "early_to_late":
            test = self._late(labels, times, columns or {})
            splits = [(apart_from(test, times, window_s + self.gap_s), test)]
        elif self.kind == "purged":
            purged = PurgedKFold(self.folds, gap_s=self.gap_s, epoch_s=window_s)
            splits = list(purged.split(labels, labels, times))
        else:
            shuffled = RepeatedStratifiedKFold(
                n_splits=self.folds, n_repeats=self.repeats, random_state=self.seed
            )
            # Event-locked epochs can overlap, and a shared sample would leak.
            tests = [test for _, test in shuffled.split(labels, labels)]
            splits = [(apart_from(test, times, window_s), test) for test in tests]
        for train, _ in splits:
            if min(np.count_nonzero(labels[train] == each) for each in classes) < 2:
                remedy = "a smaller cv.gap_s" if self.kind != "shuffled" else "cv=purged"
                remedy = f"an epochs.length_s under {window_s:g} seconds, {remedy}"
                raise InputError(
                    f"cv={self.kind} leaves a fold with under 2 training epochs of a class, once "
                    f"those near its test epochs are left out. Use {remedy}, more folds or more "
                    "data."
                )
        return splits

    def _held_out(self, labels: np.ndarray, columns: dict[str, np.ndarray]) -> list[np.ndarray]:
        groups = columns["session"]
        if self.kind == "block":
            groups = np.char.add(np.char.add(groups, " "), columns["block"])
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


def _by_subject(labels: np.ndarray, folds: int, columns: dict[str, np.ndarray]) -> list[Split]:
    """Split a pool into folds of whole subjects. One subject's own epochs have no such split."""
    if "subject" not in columns:
        return []
    people = np.unique(columns["subject"], return_inverse=True)[1]
    if not people.max():
        raise InputError(
            "Tuning across subjects needs three of them. Add more, or leave nested out."
        )
    tests = (people % folds == fold for fold in range(min(folds, people.max() + 1)))
    return [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tests]

"""Cross-validation splits that know when each epoch was recorded."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from fatigue_lab.dsp.overlaps import overlaps_agree, starts_by_overlap
from fatigue_lab.private.mne import event_rate

Split = tuple[np.ndarray, np.ndarray]
_DEFAULT_EPOCH_S, _EXAMINED = 0.8, 12


class PurgedKFold(BaseCrossValidator):
    """Contiguous folds, with a gap in time between training and test epochs.

    Each class is cut, in time order, into `n_splits` stretches, and fold k tests the k-th
    stretch of every class. Give the epochs' start times as `times`, or as `groups` of `split`;
    without them, `mne.Epochs` give their own, and others are taken to follow one another.

    Parameters
    ----------
    n_splits : int, default=10
        The number of folds.
    gap_s : float, default=5
        Training epochs closer than this to a test epoch, edge to edge, are left out.
    epoch_s : float, default=0.8
        The length of an epoch, in seconds. `mne.Epochs` give their own in place of the default.
        If they contradict another value, or an array's overlaps do, it warns and takes the longer.
    times : array-like, shape (n_epochs,), optional
        Each epoch's start, in seconds. Prefer this to `groups` with `permutation_test_score`,
        which permutes labels only within a group.

    Examples
    --------
    >>> y = np.repeat(["alert", "tired"], 6)
    >>> train, test = next(PurgedKFold(3, gap_s=1, epoch_s=1, times=range(12)).split(y, y))
    >>> train.tolist(), test.tolist()
    ([3, 4, 9, 10, 11], [0, 1, 6, 7])
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(
        self, n_splits: int = 10, *, gap_s: float = 5.0, epoch_s: float = 0.8, times: Any = None
    ) -> None:
        self.n_splits = n_splits
        self.gap_s = gap_s
        self.epoch_s = epoch_s
        self.times = times

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds. The arguments are those of `split`, and are not needed."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield each fold's training and test indices.

        Parameters
        ----------
        X : array-like or mne.Epochs
            The epochs, or their features.
        y : array-like, shape (n_epochs,), optional
            The labels.
        groups : array-like, shape (n_epochs,), optional
            Start times in seconds, unless `times` has them.
        """
        y = np.zeros(len(X)) if y is None else np.asarray(y)
        given = _own_or_groups("times", self.times, groups, len(y))
        times, epoch_s = _timing(X, None if given is None else given.astype(float), self.epoch_s)
        order = np.argsort(times, kind="stable")
        classes, counts = np.unique(y, return_counts=True)
        if not 2 <= self.n_splits <= counts.min():
            raise ValueError(f"n_splits must lie between 2 and the smallest class, {counts.min()}.")
        stretches = [np.array_split(order[y[order] == each], self.n_splits) for each in classes]
        for parts in zip(*stretches, strict=True):
            test = np.sort(np.concatenate(parts))
            yield apart_from(test, times, epoch_s + self.gap_s), test


class LeaveBlocksOut(BaseCrossValidator):
    """Hold out whole blocks, or sessions, with every class in every fold.

    Give each epoch's block as `blocks`, or as `groups` of `split`, with epochs in order of time.
    If each block has one class, fold k tests the k-th block of every class. Otherwise it tests
    the next blocks that together hold every class.

    Parameters
    ----------
    max_splits : int, default=10
        With more blocks than this, neighbours share a fold.
    blocks : array-like, shape (n_epochs,), optional
        Each epoch's block.

    Examples
    --------
    >>> y = ["alert", "tired", "alert", "tired"]
    >>> [test.tolist() for _, test in LeaveBlocksOut(blocks=[1, 2, 3, 4]).split(y, y)]
    [[0, 1], [2, 3]]
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012

    def __init__(self, max_splits: int = 10, *, blocks: Any = None) -> None:
        self.max_splits = max_splits
        self.blocks = blocks

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds that `split` gives for the same arguments."""
        return len(list(self.split(X, y, groups)))

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield each fold's training and test indices.

        Parameters
        ----------
        X : array-like or mne.Epochs
            Only its length is used.
        y : array-like, shape (n_epochs,), optional
            The labels.
        groups : array-like, shape (n_epochs,), optional
            Each epoch's block, unless `blocks` has them.
        """
        y = np.zeros(len(X)) if y is None else np.asarray(y)
        groups = _own_or_groups("blocks", self.blocks, groups, len(y))
        if groups is None:
            raise ValueError("Pass each epoch's block as groups, or as blocks.")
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

    Parameters
    ----------
    gap_s, epoch_s, times
        As in `PurgedKFold`.

    Examples
    --------
    >>> y = np.tile(["alert", "tired"], 4)
    >>> next(EarlyToLate(gap_s=0).split(y, y))[1].tolist()
    [4, 5, 6, 7]
    """

    def __init__(self, *, gap_s: float = 5.0, epoch_s: float = 0.8, times: Any = None) -> None:
        super().__init__(2, gap_s=gap_s, epoch_s=epoch_s, times=times)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1. The arguments are those of `split`, and are not needed."""
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[Split]:
        """Yield the training and test indices. The arguments are as in `PurgedKFold.split`."""
        yield list(super().split(X, y, groups))[1]


def _timing(X: Any, times: np.ndarray | None, epoch_s: float) -> tuple[np.ndarray, float]:
    """Return the epochs' starts and their length, corrected by what the data show."""
    if hasattr(X, "events"):
        sfreq = X.info["sfreq"]
        length = len(X.times) / sfreq
        if epoch_s != _DEFAULT_EPOCH_S and abs(epoch_s - length) > 1.5 / sfreq:
            _contradicted(epoch_s, length)
            length = max(length, epoch_s)
        epoch_s, signals = length, X.get_data(verbose="error")
        starts = X.events[:, 0] / event_rate(X)
        if times is None and overlaps_agree(signals, starts * sfreq):
            return starts, epoch_s
        X = signals
    times = np.arange(len(X)) * epoch_s if times is None else times
    if not (isinstance(X, np.ndarray) and X.ndim == 3 and len(X) > 1):
        return times, epoch_s
    some = np.argsort(times, kind="stable")[:_EXAMINED]
    shifts, steps = np.abs(np.diff(starts_by_overlap(X[some]))), np.diff(times[some])
    if (shared := (shifts > 0) & (shifts < X.shape[2])).any():
        length = X.shape[2] * float(np.median(steps[shared] / shifts[shared]))
        if length > 1.02 * epoch_s:
            _contradicted(epoch_s, length)
            return times, length
    return times, epoch_s


def _contradicted(epoch_s: float, length: float) -> None:
    warnings.warn(
        f"epoch_s={epoch_s:g}, but the data show that an epoch spans {length:.3g} s of their "
        "times. The longer is used. Give the true epoch_s, and each epoch's start as times.",
        stacklevel=4,
    )


def _own_or_groups(name: str, own: Any, groups: Any, n_epochs: int) -> np.ndarray | None:
    """With its own values, a splitter leaves `groups` to whoever else reads them."""
    if own is None:
        return None if groups is None else np.asarray(groups)
    if len(own) != n_epochs:
        raise ValueError(
            f"{name} has {len(own)} entries for {n_epochs} epochs. Inside another "
            "cross-validation, pass them as groups, which are split along with the epochs."
        )
    return np.asarray(own)


def apart_from(test: np.ndarray, times: np.ndarray, distance: float) -> np.ndarray:
    """Return the other epochs that start at least `distance` from every test epoch."""
    fence = np.concatenate([[-np.inf], np.sort(times[test]), [np.inf]])
    after = np.searchsorted(fence, times)
    apart = np.minimum(fence[after] - times, times - fence[after - 1]) >= distance - 1e-6
    apart[test] = False
    return np.flatnonzero(apart)

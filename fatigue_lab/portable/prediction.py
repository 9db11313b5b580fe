"""What a classifier says of some epochs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Prediction:
    """A row per epoch. All but `labels` have a column per class.

    `labels` number the classes from 0. `scores` are log-probabilities up to a constant per
    epoch, and `evidence` ranks the epochs for each class against the rest. A regressor has its
    values in `labels`, and as the one column of the others. A classifier of two classes that
    states a threshold has a `lead`: how far each epoch lies past it, toward the second class.
    After an alarm's stage, `alarms` mark the epochs at which it sounds.
    """

    labels: np.ndarray
    probabilities: np.ndarray
    scores: np.ndarray
    evidence: np.ndarray
    lead: np.ndarray | None = None
    alarms: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, places: np.ndarray) -> "Prediction":
        return Prediction(**{name: getattr(self, name)[places] for name in self._columns})

    @property
    def _columns(self) -> list[str]:
        return [name for name, column in vars(self).items() if column is not None]

    @classmethod
    def joined(cls, parts: Sequence["Prediction"]) -> "Prediction":
        shared = set.intersection(*({*part._columns} for part in parts))
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in shared})

    @classmethod
    def of_scores(cls, scores: np.ndarray) -> "Prediction":
        """Predict by the largest score. A single column holds a regressor's values."""
        n_classes = scores.shape[1]
        if n_classes == 1:
            return cls(scores[:, 0], scores, scores, scores)
        shares = np.exp(scores - scores.max(axis=1, keepdims=True))
        # Log-odds rank better than probabilities, which round to ties at 0 and 1.
        if n_classes == 2:
            others = scores[:, ::-1]
        else:
            rests = (np.delete(scores, code, axis=1) for code in range(n_classes))
            others = np.column_stack([np.logaddexp.reduce(rest, axis=1) for rest in rests])
        probabilities = shares / shares.sum(axis=1, keepdims=True)
        return cls(scores.argmax(axis=1), probabilities, scores, scores - others)


def per_class(rows: np.ndarray) -> np.ndarray:
    """Give a two-class decision a row for each class, the first being zero."""
    return np.concatenate([np.zeros_like(rows), rows]) if len(rows) == 1 else rows


def prediction_columns(
    classes: Sequence[str],
    labels: np.ndarray,
    probabilities: np.ndarray,
    alarms: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Return `label` and `p_<class>`, or a regressor's `value`, and any `alarm`."""
    if len(classes) == 1:
        columns = {"value": probabilities[:, 0]}
    else:
        columns = {"label": np.array(classes)[labels]}
        for name, column in zip(classes, probabilities.T, strict=True):
            columns[f"p_{name}"] = column
    return columns if alarms is None else columns | {"alarm": alarms}

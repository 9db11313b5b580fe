"""Fitted classifiers as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.transformer import SessionState, Transformer


@dataclass(frozen=True)
class Decision(Transformer):
    """A map from features to one score per class, whose softmax is the probability.

    docs/formats.md lists the arrays of each `kind`: linear, rbf and forest.
    """

    kind: str
    arrays: dict[str, np.ndarray]

    @property
    def linear(self) -> bool:
        return self.kind == "linear"

    @property
    def version(self) -> int:
        regression_forest = self.kind == "forest" and self.arrays["shares"].shape[1] == 1
        return 3 if regression_forest else 1

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> Prediction:
        return self.predict(epochs.X)

    def entries(self) -> dict[str, Any]:
        return {"classifier": self.entry}

    def predict(self, features: np.ndarray) -> Prediction:
        return Prediction.of_scores(self.scores(features))

    @property
    def entry(self) -> dict[str, Any]:
        return {"kind": self.kind} | {name: each.tolist() for name, each in self.arrays.items()}

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Decision":
        arrays = {name: np.array(value) for name, value in entry.items() if name != "kind"}
        return cls(entry["kind"], arrays)

    def scores(self, features: np.ndarray) -> np.ndarray:
        arrays = self.arrays
        if self.kind == "linear":
            return features @ arrays["weights"].T + arrays["intercepts"]
        scaled = (features - arrays["mean"]) / arrays["scale"]
        if self.kind == "forest":
            votes = _forest_votes(arrays, scaled)
            regresses = votes.shape[1] == 1
            return votes if regresses else np.log(np.maximum(votes, 1e-300))
        if self.kind == "rbf":
            support = arrays["support"]
            squares = np.sum(scaled**2, axis=1)[:, None] + np.sum(support**2, axis=1)
            kernel = np.exp(-arrays["gamma"] * (squares - 2 * scaled @ support.T))
            return kernel @ arrays["weights"].T + arrays["intercepts"]
        raise ValueError(f"Unknown kind of classifier: {self.kind!r}.")


def _forest_votes(arrays: dict[str, np.ndarray], scaled: np.ndarray) -> np.ndarray:
    # scikit-learn grows and applies trees in single precision.
    scaled = scaled.astype(np.float32)
    epoch = np.arange(len(scaled))[:, None]
    node = np.tile(arrays["roots"], (len(scaled), 1))
    for _ in range(len(arrays["left"])):
        below = scaled[epoch, arrays["feature"][node]] <= arrays["threshold"][node]
        child = np.where(below, arrays["left"][node], arrays["right"][node])
        if np.array_equal(child, node):  # Leaves are their own children.
            break
        node = child
    return arrays["shares"][node].mean(axis=1)

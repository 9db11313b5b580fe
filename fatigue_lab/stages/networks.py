"""PyTorch networks behind skorch, as braindecode's are: seeded, in float32, and stored as ONNX."""

import logging
from typing import Any, Self

import numpy as np


def is_network(estimator: Any) -> bool:
    return any(each.__module__ == "skorch.net" for each in type(estimator).__mro__)


class Network:
    """A skorch regressor, given the types that PyTorch needs."""

    def __init__(self, net: Any, seed: int) -> None:
        self.net = net
        self._seed = seed

    def fit(self, X: Any, y: np.ndarray) -> Self:
        import torch

        torch.set_num_threads(1)  # Sums in another order would make scores depend on the cores.
        torch.manual_seed(self._seed)
        self._example = _single(X[:2])
        self.net.fit(_single(X), self._targets(y))
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.net.predict(_single(X))

    def to_onnx(self) -> bytes:
        import torch

        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        program = torch.onnx.export(
            self.net.module_.eval(),
            (torch.from_numpy(self._example).to(self.net.device),),
            dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
            dynamo=True,
            verbose=False,
        )
        model = program.model_proto
        for node in model.graph.node:
            del node.metadata_props[:]  # Stack traces, with this machine's paths.
        return model.SerializeToString()

    def _targets(self, y: np.ndarray) -> np.ndarray:
        return _single(y)[:, None]


class ClassifyingNetwork(Network):
    def predict_proba(self, X: Any) -> np.ndarray:
        return self.net.predict_proba(_single(X))

    def _targets(self, y: np.ndarray) -> np.ndarray:
        return y.astype(np.int64)


def _single(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=np.float32)

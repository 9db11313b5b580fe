"""PyTorch networks behind skorch, as braindecode's are: seeded, in float32, and stored as ONNX."""

import logging
from typing import Any, Self

import numpy as np
from scipy.special import softmax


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
            self._scoring_module().eval(),
            (torch.from_numpy(self._example).to(self.net.device),),
            dynamic_shapes=({0: torch.export.Dim.DYNAMIC},),
            dynamo=True,
            verbose=False,
        )
        model = program.model_proto
        for node in model.graph.node:
            del node.metadata_props[:]  # Stack traces, with this machine's paths.
        return model.SerializeToString()

    def _scoring_module(self) -> Any:
        return self.net.module_

    def _targets(self, y: np.ndarray) -> np.ndarray:
        return _single(y)[:, None]


class ClassifyingNetwork(Network):
    def predict_proba(self, X: Any) -> np.ndarray:
        outputs = self.net.predict_proba(_single(X))
        return outputs if _are_probabilities(outputs) else softmax(outputs, axis=1)

    def _scoring_module(self) -> Any:
        """A stored network's outputs go through a softmax, so probabilities get their logarithm."""
        import torch

        module = self.net.module_
        outputs = self.net.forward(self._example).numpy().reshape(len(self._example), -1)
        single, probabilities = outputs.shape[1] == 1, _are_probabilities(outputs)

        class Scores(torch.nn.Module):
            def __init__(self) -> None:
                super().__init__()
                self.module = module

            def forward(self, X: Any) -> Any:
                scores = self.module(X)
                if single:  # The second class's log-odds.
                    return torch.nn.functional.pad(scores.reshape(-1, 1), (1, 0))
                return scores.clamp(min=1e-30).log() if probabilities else scores

        return Scores()

    def _targets(self, y: np.ndarray) -> np.ndarray:
        return y.astype(np.float32 if "Binary" in type(self.net).__name__ else np.int64)


def _are_probabilities(outputs: np.ndarray) -> bool:
    return bool((outputs >= 0).all() and np.allclose(outputs.sum(axis=1), 1, atol=1e-4))


def _single(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=np.float32)

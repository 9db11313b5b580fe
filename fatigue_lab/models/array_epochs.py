"""What our steps return for `mne.Epochs`: epochs that libraries can also take as an array."""

from typing import Any

import array_api_compat.numpy
import mne
import numpy as np


class ArrayEpochs(mne.EpochsArray):
    """Our next step reads its names and rate; pyRiemann and scikit-learn read it as an array.

    Indexing with one key selects epochs, as in MNE. With several, it indexes the array.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.get_data(copy=False), dtype=dtype, copy=copy)

    def __array_namespace__(self, api_version: str | None = None) -> Any:
        return array_api_compat.numpy

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in dir(np.ndarray):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.get_data(copy=False), name)

    def __getitem__(self, item: Any) -> Any:
        if not isinstance(item, tuple) or all(isinstance(each, str) for each in item):
            return super().__getitem__(item)
        if len(item) == 2 and item[1] is Ellipsis and np.ndim(item[0]):  # scikit-learn's folds.
            return super().__getitem__(item[0])
        return self.get_data(copy=False)[item]


def _on_the_array(name: str) -> Any:
    return lambda epochs, *others: getattr(epochs.get_data(copy=False), name)(*others)


for _operator in ("add", "sub", "mul", "truediv", "pow", "matmul"):
    for _name in (f"__{_operator}__", f"__r{_operator}__"):
        setattr(ArrayEpochs, _name, _on_the_array(_name))

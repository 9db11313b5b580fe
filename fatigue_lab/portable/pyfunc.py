"""MLflow's entry to a saved model."""

from pathlib import Path
from typing import Any

import pandas as pd

from fatigue_lab.portable.model import TrainedModel


class _Predictor:
    def __init__(self, model: TrainedModel) -> None:
        self.model = model

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """Return `label`, each class's `p_<class>` and `unfamiliar`, with a row per raw window."""
        try:
            table = self.model.table(self.model.epochs(model_input))
        except (ValueError, TypeError) as error:
            from mlflow.exceptions import MlflowException

            # The scoring server answers this with status 400 and the message.
            raise MlflowException.invalid_parameter_value(str(error)) from None
        return pd.DataFrame(table)


def _load_pyfunc(path: str) -> _Predictor:
    model = TrainedModel.from_files(lambda name: Path(path).with_name(name).read_bytes())
    model.check()
    return _Predictor(model)

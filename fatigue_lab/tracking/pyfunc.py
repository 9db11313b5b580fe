"""MLflow's entry to a saved model. Saved models carry this file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fatigue_lab.models.trained import TrainedModel


class _Predictor:
    def __init__(self, model: TrainedModel) -> None:
        self.model = model

    def predict(self, model_input: Any, params: Any = None) -> pd.DataFrame:
        """Return `label`, and `p_<class>` for each class, with a row per raw window."""
        try:
            probabilities = self.model.predict_proba(model_input)
        except (ValueError, TypeError) as error:
            from mlflow.exceptions import MlflowException

            # The scoring server answers this with status 400 and the message.
            raise MlflowException.invalid_parameter_value(str(error)) from None
        if len(self.model.classes) == 1:
            return pd.DataFrame(probabilities, columns=["value"])
        table = pd.DataFrame(probabilities, columns=[f"p_{name}" for name in self.model.classes])
        table.insert(0, "label", np.array(self.model.classes)[probabilities.argmax(axis=1)])
        return table


def _load_pyfunc(path: str) -> _Predictor:
    return _Predictor(TrainedModel.from_json(Path(path).read_text(encoding="utf-8")))

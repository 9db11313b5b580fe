"""What runs are searched and sorted by, for MLflow's client and for our own reader alike."""

import re
from typing import Any, Literal, NamedTuple

from fatigue_lab.errors import InputError
from fatigue_lab.tracking import tags

Kind = Literal["tags", "params", "metrics", "attributes"]
_KINDS = {"tag": "tags", "parameter": "params", "metric": "metrics", "attribute": "attributes"}


class Clause(NamedTuple):
    kind: Kind
    key: str
    value: str | float
    operator: str = "="

    def __str__(self) -> str:
        """Write MLflow's filter. It can't quote all text, so anything may stand for a quote."""
        key = self.key if self.key.isidentifier() else f"`{self.key}`"
        if not isinstance(self.value, str):
            return f"{self.kind}.{key} {self.operator} {self.value}"
        plain = re.sub(r"['\"\\`]", "_", self.value)
        return f"{self.kind}.{key} {self.operator if plain == self.value else 'LIKE'} '{plain}'"


class Order(NamedTuple):
    kind: Kind
    key: str
    descending: bool = True

    def __str__(self) -> str:
        return f"{self.kind}.`{self.key}` {'DESC' if self.descending else 'ASC'}"


def tagged(key: str, value: str, operator: str = "=") -> Clause:
    return Clause("tags", key, value, operator)


CONFIGURATIONS = tagged(tags.KIND, tags.CONFIGURATION)
OURS = tagged(tags.FORMAT, "", "!=")
# Someone may copy our tags to a run of their own.
HAS_SETTINGS = Clause("params", "cv", "", "!=")
FINISHED = Clause("attributes", "status", "FINISHED")
RUNNING = Clause("attributes", "status", "RUNNING")


def read_filter(text: str) -> list[Clause]:
    """Have MLflow parse a user's `filter=`."""
    if not text:
        return []
    from mlflow.exceptions import MlflowException
    from mlflow.utils.search_utils import SearchUtils

    try:
        parts = SearchUtils.parse_search_filter(text)
    except MlflowException as error:
        raise InputError(
            f"filter={text} is not an MLflow filter ({error.message.rstrip('.')[:200]}). Write it "
            "like \"filter=params.band = 'alpha' AND metrics.roc_auc > 0.8\"."
        ) from None
    clauses = []
    for part in parts:
        kind: Any = _KINDS.get(part["type"], part["type"])
        value = float(part["value"]) if kind == "metrics" else part["value"]
        clauses.append(Clause(kind, part["key"], value, part["comparator"].upper()))
    return clauses

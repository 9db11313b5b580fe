"""Rows of named features, as a model of a table is given them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def feature_rows(given: Any, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the features in the order of `names`, and the rows' times if they have any.

    A DataFrame, a dict of columns or a list of dicts is matched by name. An array has that order.
    """
    records = isinstance(given, list) and all(isinstance(row, dict) for row in given)
    if not (records or isinstance(given, dict | pd.DataFrame)):
        return np.asarray(given, dtype=float), None
    table = pd.DataFrame(given)
    if isinstance(table.columns, pd.RangeIndex):
        return table.to_numpy(dtype=float), None
    table = table.rename(columns=lambda name: re.sub(r"\s+", "_", str(name).strip().casefold()))
    missing = [name for name in names if name not in table]
    if missing:
        raise ValueError(f"The rows lack features that the model needs: {', '.join(missing[:12])}.")
    for column in ("subject", "session"):
        if column in table and table[column].nunique() > 1:
            raise ValueError(f"The rows are of more than one {column}. Send each one's apart.")
    times = table["time"].to_numpy(dtype=float) if "time" in table else None
    if times is not None and not (np.diff(times) > 0).all():
        raise ValueError("The rows' times must rise. Sort them, and leave out repeated ones.")
    return table[list(names)].to_numpy(dtype=float), times

"""Tables of features with a planted state, which comes and goes."""

import numpy as np
import pandas as pd

FEATURES = ["de_a", "de_b", "de_c", "blink_rate"]
NAMED = ("data=features", "data.table=rows.csv", "data.features=[de_*,blink_*]")


def feature_table(subjects=4, sessions=1, rows=90, effect=1.0, seed=0):
    """Each session has its own offsets. `perclos` is the state, and `label` its class."""
    rng, parts = np.random.default_rng(seed), []
    for subject in range(subjects):
        for session in range(sessions):
            state = np.sin(np.arange(rows) / 4 + rng.uniform(0, 6))
            features = effect * np.outer(state, [1, -1, 0, 0.5]) + rng.standard_normal((rows, 4))
            part = pd.DataFrame((features + rng.standard_normal(4)).round(4), columns=FEATURES)
            known = {"subject": f"s{subject}", "session": f"day{session}", "time": 8 * part.index}
            targets = {"perclos": (0.5 + state / 2).round(4)}
            targets["label"] = np.where(state > 0, "tired", "alert")
            parts.append(pd.DataFrame(known | targets).join(part))
    return pd.concat(parts, ignore_index=True)


def write_table(project, table=None, **design):
    table = feature_table(**design) if table is None else table
    table.to_csv(project.folder / "rows.csv", index=False)
    return table

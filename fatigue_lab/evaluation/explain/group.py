"""Subjects' explanations, averaged and tested across them."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from fatigue_lab.evaluation.comparison import holm
from fatigue_lab.evaluation.explain.subject import Explained, Place
from fatigue_lab.evaluation.statistics import mean_p, summarise

_PERMUTATIONS = 4096


def importance(subjects: Sequence[Explained], widening: float) -> list[dict[str, Any]]:
    """Return a row for each part, the largest drop first. `p_holm` allows for their number."""
    rows: list[dict[str, Any]] = []
    p_values = []
    for kind, name in dict.fromkeys(part for subject in subjects for part in subject.drops):
        drops = [subject.drops[kind, name] for subject in subjects if (kind, name) in subject.drops]
        summary = summarise(drops, -inf, inf, widening)
        interval = {"ci_low": summary.ci_low, "ci_high": summary.ci_high}
        rows.append({"kind": kind, "name": name, "drop": summary.mean} | interval)
        rows[-1]["n_subjects"] = len(drops)
        p_values.append(mean_p(drops, widening))
    for row, p in zip(rows, holm(p_values).tolist(), strict=True):
        row["p_holm"] = p if row["n_subjects"] > 1 else None
    return sorted(rows, key=lambda row: -row["drop"])


def averaged(maps: Sequence[dict[Place, float]], column: str) -> list[dict[str, Any]]:
    """Return a row for each place, with its mean over the subjects who have it."""
    return [
        dict(zip(("contrast", "band", "name"), place, strict=True))
        | {column: float(np.mean([values[place] for values in maps if place in values]))}
        for place in dict.fromkeys(place for values in maps for place in values)
    ]


def tested(maps: Sequence[dict[Place, float]]) -> list[dict[str, Any]]:
    """Also give `t` and `p`, by the largest t under flipped signs, where all have the place."""
    from mne.stats import permutation_t_test

    rows = averaged(maps, "effect")
    places = [(row["contrast"], row["band"], row["name"]) for row in rows]
    shared = [place for place in places if all(place in values for values in maps)]
    shared = [place for place in shared if np.ptp([values[place] for values in maps])]
    if not shared:
        return rows
    table = np.array([[values[place] for place in shared] for values in maps])
    t, p, _ = permutation_t_test(table, _PERMUTATIONS, seed=0, verbose="error")
    for place, t_value, p_value in zip(shared, t.tolist(), p.tolist(), strict=True):
        rows[places.index(place)] |= {"t": t_value, "p": p_value}
    return rows

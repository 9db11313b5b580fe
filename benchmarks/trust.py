"""How often verdicts, cautions and intervals mislead, on random studies whose truth is known.

python -m benchmarks.trust EEGMAT_DIR [FIRST_SEED] [NULLS]

For every ten null studies it draws two with an effect of alpha, and one each with muscle and with
blinks. Half of all are made of the rest of EEGMAT's 18 people, and so are not independent.
"""

import sys
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.studies import Design, scored, task_of
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.statistics import chance_of


def row(design: Design, study: CVResult) -> dict[str, Any]:
    codes = {caution.code for caution in study.cautions}
    chance, verdict = chance_of(design.classes), study.judgement.verdict
    doubts = {"at_chance", "time_confound", "low_power"}
    return asdict(design) | {
        "gain": (study.mean() - chance) / (1 - chance),
        "supported": verdict == "supported",
        "misled": verdict == "supported" or not codes & doubts,
        "cautioned": bool(codes & {"time_confound", "muscle", "ocular"}),
        "named": {"muscle": "muscle", "blinks": "ocular"}.get(design.effect) in codes,
    }


def table(designs: Iterable[Design], folder: Path | None, jobs: int = -1) -> pd.DataFrame:
    def one(design: Design) -> dict[str, Any] | None:
        study = scored(task_of(design.settings), design.plans(folder))
        return row(design, study) if study.results else None

    return pd.DataFrame(filter(None, Parallel(jobs)(map(delayed(one), designs))))


def by_family(studies: pd.DataFrame, *columns: str) -> None:
    print(f"All {len(studies)}:", studies[list(columns)].mean().round(3).to_dict())
    for key in ("family", "drift", "shared", "protocol", "classes", "people", "real"):
        for column in columns:
            shares = studies.groupby(key)[column].agg(["mean", "size"])
            cells = (f"{name} {share:.1%} of {size}" for name, share, size in shares.itertuples())
            print(f"  {column} by {key}: {', '.join(cells)}", flush=True)


def main(folder: str, first_seed: str = "0", nulls: str = "1000") -> None:
    first, count = int(first_seed), int(nulls)

    def drawn(effect: str, count: int) -> pd.DataFrame:
        print(f"Effect: {effect}")
        return table((Design.draw(first + n, effect) for n in range(count)), Path(folder))

    by_family(drawn("none", count), "misled")
    by_family(drawn("alpha", count // 5), "supported", "cautioned")
    for effect in ("muscle", "blinks"):
        # A gain of 0.4 is a balanced accuracy of 0.7 with two classes.
        by_family(drawn(effect, count // 10).query("gain > 0.4"), "named")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""A user's own pipeline on four EEGMAT subjects and one core, against a plain loop and MOABB.

python -m benchmarks.pipelines EEGMAT_DIR

The peers run every fifth value of C, and their times are scaled up.
"""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.releases import timed
from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer
from fatigue_lab.data.epoching.plan import plan_subject
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.evaluation.building import method_of, protocol_of, windowing_of
from fatigue_lab.evaluation.crossval import cross_validate
from fatigue_lab.evaluation.loop import fitting

VALUES, BAND = np.logspace(-3, 2, 20).round(5).tolist(), (13, 30)
STEPS = """steps:
  cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}
  tangent: {_target_: pyriemann.tangentspace.TangentSpace}
  clf: {_target_: sklearn.linear_model.LogisticRegression}
"""


def pipeline(value: float) -> Any:
    return make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=value))


def main(root: Path, folder: Path) -> None:
    (folder / "pipeline").mkdir()
    (folder / "pipeline/own.yaml").write_text(STEPS)
    chosen = {"pipeline": "own", "data": "eegmat", "data.root": str(root), "cv": "shuffled"}
    settings = Composer("_run", folder).settings(chosen | {"data.subjects": [0, 1, 2, 3]})
    listed = settings.data.load(None).subjects.items()
    subjects = [
        Subject(plan_subject(name, spans, windowing_of(settings))).epochs for name, spans in listed
    ]
    signals, sample = [peers.filtered(each.eeg, BAND) for each in subjects], VALUES[::5]

    start = time.perf_counter()
    pairs = list(zip(signals, subjects, strict=True))
    scores = [[peers.score(pipeline(value), X, each.y) for X, each in pairs] for value in sample]
    plain = (time.perf_counter() - start) / len(sample)

    start = time.perf_counter()
    for epochs in subjects:
        with fitting(Cache()):
            splits = protocol_of(settings).of_epochs(epochs)
            cross_validate(method_of(settings).adapted(epochs.layout), epochs, splits)
    print(
        f"One configuration: {(time.perf_counter() - start) / plain:.2f} of the plain loop's time"
    )

    arguments = [f"{key}={value}" for key, value in chosen.items()] + ["data.subjects=[0,1,2,3]"]
    arguments += ["--config-dir=.", f"pipeline.steps.clf.C={','.join(map(str, VALUES))}"]
    ours = timed(folder, "run", "-m", *arguments, "jobs=1", "output_dir=out")
    table = pd.read_csv(folder / "out/scores.csv").set_index(["pipeline.steps.clf.C", "subject"])
    gap = np.abs(table["balanced_accuracy"].unstack().loc[sample].to_numpy() - scores).max()
    loop = plain * len(VALUES)
    print(f"The grid, tracked: {ours:.1f} s. Scores differ by at most {gap:.1g}")
    print(f"The plain loop: {loop:.0f} s, a ratio of {loop / ours:.1f}", flush=True)
    if find_spec("moabb"):
        start = time.perf_counter()
        for each in subjects:
            peers.in_moabb(each.eeg, each.labels, BAND, list(map(pipeline, sample)))
        theirs = (time.perf_counter() - start) * len(VALUES) / len(sample)
        print(f"MOABB: {theirs:.0f} s, a ratio of {theirs / ours:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).absolute(), Path(scratch))

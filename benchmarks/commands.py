"""Whole commands, each with a new store and an empty cache.

python -m benchmarks.commands multirun EEGMAT_FOLDER
python -m benchmarks.commands scaling
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from joblib import Parallel, cpu_count, delayed

from benchmarks import peers
from fatigue_lab.data.datasets.settings import EegmatData
from fatigue_lab.data.epoching.faults import find_faults
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import read_epochs


class Cost(NamedTuple):
    seconds: float
    driver_mb: float
    worker_mb: float
    store_kb: float


def measure(*arguments: str) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        environment = {k: v for k, v in os.environ.items() if k != "MLFLOW_TRACKING_URI"}
        command = [sys.executable, "-m", "fatigue_lab", *arguments, "cache.dir=cache"]
        start, driver, worker = time.perf_counter(), 0, 0
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                driver = max(driver, process.memory_info().rss)
                worker = max([worker, *(c.memory_info().rss for c in process.children(True))])
                process.wait(0.1)
        seconds = time.perf_counter() - start
        stored = sum(p.stat().st_size for p in Path(folder, "mlruns").rglob("*") if p.is_file())
        if not list(Path(folder).glob("outputs/*/scores.csv")):
            raise SystemExit("The command failed.")
    return Cost(seconds, driver / 1e6, worker / 1e6, stored / 1e3)


def multirun(root: Path) -> None:
    """10 channel counts x 5 pair counts on 4 subjects, against (a) on as many cores, untracked."""
    data = EegmatData(source="eegmat", root=root, subjects=("0", "1", "2", "3")).load(None)
    subjects = []
    for subject, spans in data.subjects.items():
        plan = plan_subject(subject, spans, Windowing())
        X = read_epochs(plan)
        kept = ~find_faults(X, peers.SFREQ).any(axis=1)
        subjects.append((peers.filtered(X[kept], (13, 30)), plan.labels[kept]))
    points = [peers.Point((13, 30), c, p, "lda") for c in range(10, 20) for p in range(1, 6)]
    start = time.perf_counter()
    Parallel(-1)(delayed(peers.plain)(*subject, point) for subject in subjects for point in points)
    plain = time.perf_counter() - start
    arguments = ["run", "-m", "data=eegmat", f"data.root={root}", "data.subjects=[0,1,2,3]"]
    arguments += ["channels=range(10,20)", "csp_pairs=range(1,6)", "cv=shuffled"]
    own = np.median([measure(*arguments).seconds for _ in range(3)])
    print(f"{cpu_count()} cores: (a) {plain:.0f} s, ours {own:.1f} s, ratio {plain / own:.1f}")


def scaling() -> None:
    grid = ["-m", "channels=8,12,15,20,25", "csp_pairs=2,3"]
    print("configurations  subjects  seconds  driver MB  worker MB  store kB per subject run")
    for count, arguments, sizes in ((1, [], (20,)), (10, grid, (20, 50, 100, 200))):
        for size in sizes:
            cost = measure("run", *arguments, f"data.n_subjects={size}")
            print(
                f"{count:14}{size:10}{cost.seconds:9.1f}{cost.driver_mb:11.0f}"
                f"{cost.worker_mb:11.0f}{cost.store_kb / size / count:10.0f}",
                flush=True,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["multirun", folder]:
            multirun(Path(folder).absolute())
        case ["scaling"]:
            scaling()
        case _:
            raise SystemExit(__doc__)

"""The index and a model on 15 hours of 32 channels at 500 Hz, against the signal's own clock.

python -m benchmarks.live
"""

import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import fatigue_lab as fl
from fatigue_lab.data.datasets.simulation.design import Design
from fatigue_lab.data.datasets.simulation.study import SimulatedSource
from fatigue_lab.monitor import FatigueIndex

_LOOP_S = 600
_MODELS = {
    "the papers' chain": (),
    "a pipeline of estimators": ("pipeline=tangent_elastic_net",),
}


def trained(*settings: str) -> Any:
    data = (
        "data.n_subjects=1",
        "target=fatigue",
        "smoothing_s=10",
        "alarm.state=fatigued",
        "cv.folds=2",
    )
    return fl.load_model(fl.run(overrides=[*data, *settings]).scores["run_id"][0])


def follow(name: str, start: Callable[[], Any], signals: np.ndarray) -> None:
    for chunk_s, hours in ((1.0, 15), (0.02, 1)):
        monitor, size = start(), round(500 * chunk_s)
        began, memory, count = time.perf_counter(), [], 0
        for _ in range(hours * 3600 // _LOOP_S):
            for at in range(0, signals.shape[1], size):
                count += len(monitor.push(signals[:, at : at + size]))
            memory.append(psutil.Process().memory_info().rss / 1e6)
        speed = hours * 3600 / (time.perf_counter() - began)
        print(
            f"{name}, {hours} h in chunks of {chunk_s} s: 1/{speed:.0f} of real time, {count} "
            f"readings, {memory[0]:.1f} MB after 10 minutes and {memory[-1]:.1f} MB at the end",
            flush=True,
        )


def main() -> None:
    recording = SimulatedSource(Design(), 1).open()
    names, signals = recording.ch_names[:32], recording.read(0, 500 * _LOOP_S)[:32]
    follow("The index", lambda: FatigueIndex(names, 500), signals)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for name, settings in _MODELS.items():
            model = trained(*settings)
            follow(name.capitalize(), partial(model.monitor, names), signals)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

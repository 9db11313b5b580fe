"""What more people, more channels and costly features add to a whole command.

python -m benchmarks.cohorts memory|features|growth EEGMAT_DIR
python -m benchmarks.cohorts people|channels

Each command runs in one process. Its memory is the peak resident size.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import fatigue_lab as fl
from benchmarks import peers

ENTROPIES = ["app_entropy", "samp_entropy", "svd_entropy"]
STEPS = f"""steps:
  features:
    _target_: mne_features.feature_extraction.FeatureExtractor
    selected_funcs: {ENTROPIES}
  scale: {{_target_: sklearn.preprocessing.StandardScaler}}
  clf: {{_target_: sklearn.linear_model.LogisticRegression}}
"""


class Cost(NamedTuple):
    seconds: float
    processor_s: float
    megabytes: float


def cost(folder: Path, *arguments: str) -> Cost:
    """Run a command with an empty cache, and with the store that the folder has."""
    environment = {k: v for k, v in os.environ.items() if k != "MLFLOW_TRACKING_URI"}
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "fatigue_lab", *arguments, "jobs=1", "output_dir=out"]
        start = time.perf_counter()
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment | {"XDG_CACHE_HOME": cache},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The command failed.")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3)


def make_store(folder: Path) -> None:
    """Otherwise the first of two commands would pay for that, in time and in memory."""
    cost(folder, "run", "data.n_subjects=1", "cv.folds=2")


def eegmat(root: str, count: int) -> list[str]:
    subjects = ",".join(map(str, range(count)))
    return ["data=eegmat", f"data.root={Path(root).absolute()}", f"data.subjects=[{subjects}]"]


def write_people(folder: Path, count: int, channels: int, minutes: float, sfreq: int) -> None:
    """Mixed noise in four blocks, of which every second has one stronger source."""
    rows, block = ["path,subject,label,start,stop"], round(15 * minutes)
    tired = np.arange(4 * block * sfreq) // (block * sfreq) % 2
    mixing = np.eye(channels) + np.random.default_rng(0).normal(0, 0.05, (channels, channels))
    for person in range(count):
        sources = np.random.default_rng(person + 1).standard_normal((channels, len(tired)))
        sources[5] *= 1 + 0.2 * tired
        info = mne.create_info([f"E{n + 1}" for n in range(channels)], sfreq, "eeg")
        raw = mne.io.RawArray(1e-5 * mixing @ sources, info, verbose="error")
        raw.export(folder / f"{person}.edf", overwrite=True, verbose="error")
        for n, label in enumerate(("alert", "tired") * 2):
            rows.append(f"{person}.edf,{person},{label},{n * block},{(n + 1) * block}")
    (folder / "people.csv").write_text("\n".join(rows))


def memory(folder: Path, root: str) -> None:
    make_store(folder)
    method = ("cv=subject", "pipeline=tangent_elastic_net", "pipeline.steps.clf.max_iter=20")
    few, many = (cost(folder, "run", *eegmat(root, count), *method) for count in (6, 18))
    added = (many.megabytes - few.megabytes) / 12
    print(f"6 people: {few.megabytes:.0f} MB; 18: {many.megabytes:.0f} MB; each: {added:.1f} MB")


def people(folder: Path) -> None:
    make_store(folder)
    write_people(folder, 200, channels=64, minutes=10, sfreq=100)
    study = ("run", "data=files", "data.manifest=people.csv", "cv=subject", "cv.folds=10")
    twenty = f"data.subjects=[{','.join(map(str, range(20)))}]"
    for method in ("pipeline=log_power", "pipeline=csp"):
        few = cost(folder, *study, method, "channels=all", twenty)
        many = cost(folder, *study, method, "channels=all")
        score = pd.read_csv(folder / "out/scores.csv")["balanced_accuracy"].mean()
        print(
            f"{method}: 20 people {few.seconds:.0f} s, {few.megabytes:.0f} MB; 200 people "
            f"{many.seconds:.0f} s, {many.megabytes:.0f} MB, score {score:.3f}; ratio "
            f"{many.seconds / few.seconds:.1f}",
            flush=True,
        )


def features(folder: Path, root: str) -> None:
    from mne_features.feature_extraction import FeatureExtractor

    (folder / "pipeline").mkdir()
    (folder / "pipeline/own.yaml").write_text(STEPS)
    ours = cost(folder, "run", *eegmat(root, 1), "--config-dir=.", "pipeline=own")
    (epochs,) = fl.load_epochs(overrides=eegmat(root, 1)).values()
    X, y = peers.filtered(epochs.get_data("eeg"), (13, 30)), epochs.metadata["label"].to_numpy()
    extractor = FeatureExtractor(sfreq=peers.SFREQ, selected_funcs=ENTROPIES)
    start = time.perf_counter()
    score = peers.score(make_pipeline(extractor, StandardScaler(), LogisticRegression()), X, y)
    plain = time.perf_counter() - start
    gap = abs(score - pd.read_csv(folder / "out/scores.csv")["balanced_accuracy"][0])
    print(
        f"Tracked: {ours.seconds:.1f} s; cross_val_score: {plain:.1f} s; ratio "
        f"{plain / ours.seconds:.1f}. The scores differ by {gap:.1g}"
    )


def growth(folder: Path, root: str) -> None:
    make_store(folder)
    grid = ("run", "-m", "band=theta,alpha,beta", "channels=5,10,15", "classifier=lda,svm")
    three, four = (cost(folder, *grid, *eegmat(root, count)) for count in (3, 4))
    anew = cost(folder, *grid, *eegmat(root, 4), "tracking.experiment=anew")
    print(
        f"3 people: {three.seconds:.1f} s; a fourth: {four.seconds:.1f} s; 4: {anew.seconds:.1f} s"
    )


def channels(folder: Path) -> None:
    for count in (32, 128, 256):
        write_people(folder, 1, channels=count, minutes=2.2, sfreq=500)
        spent = cost(folder, "run", "data=files", "data.manifest=people.csv", "cache.max_gb=0")
        print(f"{count} channels: {spent.processor_s:.1f} s of processor time", flush=True)


if __name__ == "__main__":
    measures = {job.__name__: job for job in (memory, people, features, growth, channels)}
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        measures[sys.argv[1]](Path(scratch), *sys.argv[2:])

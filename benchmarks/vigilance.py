"""SEED-VIG's table: each signal and both, within a drive and in a new person.

python -m benchmarks.vigilance SEED_VIG_DIR
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io

import fatigue_lab as fl
from fatigue_lab.reports.document import document_of

SIGNALS = ("[eeg]", "[eog]", "[eeg,eog]")
RIDGE = ("experiment=regression", "classifier._target_=sklearn.linear_model.Ridge")
IN_A_DRIVE = (*RIDGE, "classifier.alpha=100", "cv.folds=5")
RECENTRED = ("cv=subject", "recentre=calibration", "recentre.calibration_s=300")


def scores(root: Path, *settings: str) -> pd.DataFrame:
    return fl.run("seed_vig", overrides=[f"data.root={root}", *settings]).scores


def by_drive(root: Path, *settings: str) -> pd.DataFrame:
    """A person with several drives is scored in each of them alone."""
    drives = [path.stem.split("_", 1) for path in (root / "perclos_labels").glob("*.mat")]
    people = [person for person, _ in drives]
    once = [person for person in people if people.count(person) == 1]
    tables = [scores(root, *settings, f"data.subjects=[{','.join(once)}]")]
    for person, drive in drives:
        if person not in once:
            tables.append(
                scores(root, *settings, f"data.subjects=[{person}]", f"where.session={drive}")
            )
    return pd.concat(tables)


def shifted(root: Path, copy: Path) -> Path:
    """Move each drive's PERCLOS by half its length."""
    shutil.copytree(root, copy, copy_function=shutil.copyfile)
    for path in (copy / "perclos_labels").glob("*.mat"):
        perclos = io.loadmat(path)["perclos"]
        io.savemat(path, {"perclos": np.roll(perclos, len(perclos) // 2, axis=0)})
    return copy


def show(name: str, tables: list[pd.DataFrame]) -> None:
    cells = [f"{table['correlation'].mean():.3f}, {table['rmse'].mean():.3f}" for table in tables]
    means = tables[-1].mean(numeric_only=True)
    cells += [f"{means['clock']:.3f}, {means['clock_rmse']:.3f}", f"{means['constant_rmse']:.3f}"]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def show_alarms(name: str, root: Path, *settings: str) -> None:
    """PERCLOS above 0.7 is the episode."""
    overrides = [f"data.root={root}", "experiment=vigilance", "alarm.above=0.7", *settings]
    print(name, *document_of(fl.run("seed_vig", overrides=overrides)).headline[1:], flush=True)


def main(folder: str) -> None:
    root = Path(folder).absolute()
    choices = [f"signals={signals}" for signals in SIGNALS]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        show("Within a drive", [by_drive(root, *IN_A_DRIVE, "cv.gap_s=0", s) for s in choices])
        show("With a gap", [by_drive(root, *IN_A_DRIVE, "cv.gap_s=120", s) for s in choices])
        ridge = (*RIDGE, "classifier.alpha=1000", *RECENTRED)
        show("New person, ridge", [scores(root, *ridge, s) for s in choices])
        show("New person", [scores(root, "experiment=vigilance", s) for s in choices])
        moved = shifted(root, Path(scratch) / "copy")
        show("Shifted", [scores(moved, "experiment=vigilance")])
        show_alarms("Both signals:", root)
        show_alarms("EEG alone:", root, "signals=[eeg]")
        show_alarms("Shifted:", moved)


if __name__ == "__main__":
    main(*sys.argv[1:])

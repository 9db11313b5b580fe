"""Freeze a release: what it stores, what it answers, and what it lets a program call.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE:tests python -m release.freeze EMPTY_FOLDER NAME

It writes NAME.tar.xz and NAME.json beside this file. The store keeps the folder's path.
"""

import json
import os
import shutil
import sys
import tarfile
from pathlib import Path
from unittest import mock

import optuna
import pandas as pd
from projects import Project

from release import study, surface

SCORES = ["accuracy", "balanced_accuracy", "roc_auc", "rmse", "correlation", "r2"]


def values(project, name, columns=None):
    """Return a table's columns as lists, to the last digit and without ids."""
    table = pd.read_csv(project.folder / name, dtype={"subject": str}, float_precision="round_trip")
    kept = [c for c in table if (c in columns if columns else not c.endswith("run_id"))]
    return table[kept].astype(object).where(table[kept].notna(), None).to_dict("list")


def headers(folder):
    return {path.name: list(pd.read_csv(path, nrows=0)) for path in sorted(folder.glob("*.csv"))}


def predict(project, model, folder):
    reading = ("input=new.npy", *study.READING)
    project.call("predict", f"model={model}", *reading, study.TRUST, f"output_dir={folder}")


def freeze_runs(project, release):
    frozen = {}
    for name, settings in study.RUNS[release].items():
        project.call("run", *settings, f"output_dir=runs/{name}")
        first = project.table(f"runs/{name}/scores.csv").iloc[0]
        frozen[name] = {
            "run_id": first["run_id"],
            "parent_run_id": first["parent_run_id"],
            "folds": values(project, f"runs/{name}/folds.csv", SCORES),
            "scores": values(project, f"runs/{name}/scores.csv"),
        }
        if "data=files" in settings:
            export = (f"run={first['run_id']}", f"name={name}", "alias=champion")
            project.call("export", *export, f"output_dir=exports/{name}")
            predict(project, f"exports/{name}/model", "predict")
            frozen[name]["predictions"] = values(project, "predict/predictions.csv")
            for example in project.folder.glob(f"exports/{name}/model/*example.json"):
                if name != "default":  # They are large, and all alike.
                    example.unlink()
    return frozen


def freeze_studies(project, twin, release):
    """Cut each study off as it reports its third trial. Its twin runs to the end."""
    frozen, tell = {}, optuna.Study.tell
    for name, settings in study.STUDIES[release].items():

        def cut_off(self, trial, *arguments, **options):
            if trial.number == 2:
                raise KeyboardInterrupt
            return tell(self, trial, *arguments, **options)

        with mock.patch.object(optuna.Study, "tell", cut_off):
            project.call("sweep", *settings, "output_dir=cut", status=130)
        twin.call("sweep", *settings, f"output_dir={name}")
        frozen[name] = values(twin, f"{name}/trials.csv")
    return frozen


def freeze_grid(project):
    """A grid stores its runs lean: their parameters and details are with their parents."""
    project.call("run", *study.GRID, "output_dir=grid")
    scores = project.table("grid/scores.csv")
    last = scores.iloc[-1]
    predict(project, last["run_id"], "predict")
    return {
        "scores": values(project, "grid/scores.csv"),
        "run_ids": scores["run_id"].tolist(),
        "parent_run_ids": scores["parent_run_id"].unique().tolist(),
        "predictions": values(project, "predict/predictions.csv"),
    }


def freeze(folder, name):
    project, twin = Project(folder / "project"), Project(folder / "twin")
    for each in (project, twin):
        study.write_recordings(each.folder)
    frozen = {"signatures": surface.signatures(), "words": surface.words()}
    frozen["runs"] = freeze_runs(project, name)
    frozen["studies"] = freeze_studies(project, twin, name)
    frozen["grid"] = freeze_grid(project)
    project.call("audit", *study.AUDIT, "jobs=1", "output_dir=audit")
    frozen["audit"] = {
        each: values(project, f"audit/{each}") for each in headers(project.folder / "audit")
    }
    project.call("index", *study.CALIBRATE, "name=operator", "output_dir=index")
    frozen["index"] = values(project, "index/index.csv")
    project.call("compare", "filter=params.target = 'label'", "output_dir=compare")
    frozen["leaderboard"] = values(project, "compare/leaderboard.csv", ["mean", "run_id"])
    project.call("inspect", *study.DATA, "output_dir=inspect")
    outputs = {each: project.folder / each for each in ("audit", "index", "compare", "inspect")}
    outputs |= {"run": project.folder / "runs/default", "predict": project.folder / "predict"}
    outputs |= {f"sweep {each}": twin.folder / each for each in study.STUDIES[name]}
    frozen["columns"] = {command: headers(path) for command, path in outputs.items()}

    for pictures in list(project.folder.rglob("figures")):
        shutil.rmtree(pictures)
    for page in list(project.folder.rglob("report.html")):
        page.unlink()
    here = Path(__file__).parent
    with tarfile.open(here / f"{name}.tar.xz", "w:xz", preset=9) as archive:
        for each in ("mlruns", "runs", "exports", "index"):
            archive.add(project.folder / each, each, filter=_anonymous)
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in frozen.items())
    (here / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    os.environ["LOGNAME"] = "user"
    with mock.patch("socket.gethostname", return_value="host"):
        freeze(Path(sys.argv[1]), sys.argv[2])

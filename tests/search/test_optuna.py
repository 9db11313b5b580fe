import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.request import urlopen

import pytest
from projects import free_port, listening, wait_until

from fatigue_lab.config.search import Search
from fatigue_lab.search.study import new_study

pytestmark = pytest.mark.usefixtures("undrawn")

SMALL = ("sweep=bands", "band=alpha,beta", "channels=4", "cv.folds=3")
DYING = """
import os
from pathlib import Path
from sklearn.linear_model import LogisticRegression

class Dies(LogisticRegression):
    def fit(self, X, y):
        if self.C == 1 and Path(__file__).with_name("fragile").exists():
            os._exit(1)
        return super().fit(X, y)
"""


def test_a_lucky_first_quarter_does_not_keep_a_poor_trial_alive():
    study = new_study(Search(space={"a": [1]}, pruner="median"))
    for _ in range(4):
        trial = study.ask()
        trial.report(0.7, 4)
        trial.report(0.7, 8)
        study.tell(trial, 0.7)
    trial = study.ask()
    trial.report(0.8, 4)
    assert not trial.should_prune()
    trial.report(0.6, 8)
    assert trial.should_prune()


@pytest.mark.parametrize("version", ["v2.4.0.a", "v99.0.0.a"])
def test_a_storage_of_another_optuna_is_refused(project, study, version):
    project.call("sweep", *study, *SMALL)
    with closing(sqlite3.connect(project.folder / "mlruns/optuna.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = ?", (version,))
    assert "optuna storage upgrade" in project.refused("sweep", *study, *SMALL)


@pytest.mark.slow
def test_a_study_opens_in_the_dashboard(project, study):
    project.call("sweep", *study, *SMALL)
    program, port = Path(sys.executable).with_name("optuna-dashboard"), free_port()
    command = [program, "sqlite:///mlruns/optuna.db", "--port", str(port)]
    with subprocess.Popen(command, cwd=project.folder, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: listening(port))
            with urlopen(f"http://127.0.0.1:{port}/api/studies/1") as page:
                found = json.load(page)
        finally:
            server.terminate()
    assert found["objective_names"] == ["balanced_accuracy"]
    assert [trial["state"] for trial in found["trials"]] == ["Complete"] * 2


@pytest.mark.slow
def test_a_job_that_dies_costs_only_itself(project, study):
    (project.folder / "dying.py").write_text(DYING)
    (project.folder / "fragile").touch()
    grid = ("classifier._target_=dying.Dies", "classifier.C=1,2,3", "channels=4", "cv.folds=3")
    command = ("run", "-m", *study, *grid, "hydra/launcher=submitit_local", "output_dir=out")
    assert "classifier.C=1" in project.spawn(*command, status=1).err
    assert sorted(project.table("out/ranking.csv")["classifier.C"]) == [2, 3]
    (project.folder / "fragile").unlink()
    assert "6 subject runs are already tracked" in project.spawn(*command).out
    assert len(project.runs("subject")) == 9

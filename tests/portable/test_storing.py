"""Estimators are stored without pickle, and loading builds only what is trusted."""

import json
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from urllib.request import Request, urlopen

import mne.decoding
import numpy as np
import pytest
import skops.io
import yaml
from chains import as_epochs
from environments import new_environment
from own_code import add_own, edit
from projects import free_port
from pyriemann import classification, estimation, spatialfilters, tangentspace
from recordings import make_raw, planted_epochs, save, windows
from sklearn import (
    calibration,
    decomposition,
    ensemble,
    feature_selection,
    gaussian_process,
    linear_model,
    model_selection,
    naive_bayes,
    neighbors,
    neural_network,
    preprocessing,
    svm,
)
from stock import ONE_SUBJECT, first_subject

from fatigue_lab import models
from fatigue_lab.portable.estimators import Estimators
from fatigue_lab.portable.trust import is_trusted
from fatigue_lab.stages.packing import packed

pytestmark = pytest.mark.usefixtures("undrawn")

OWN = ("--config-dir", "conf", "pipeline=mine")
COV, LDA = partial(estimation.Covariances, "oas"), models.FisherLDA
VARIANCES = [COV(), spatialfilters.CSP(4)]
STOCK = [
    [COV(), classification.MDM()],
    [COV(), classification.TSClassifier()],
    [COV(), tangentspace.TangentSpace(), feature_selection.SelectKBest(k=5), svm.SVC()],
    [spatialfilters.Xdawn(2), mne.decoding.Vectorizer(), decomposition.PCA(4), svm.LinearSVC()],
    [mne.decoding.Scaler(scalings="mean"), mne.decoding.CSP(4), linear_model.SGDClassifier()],
    [models.BandFilter(sfreq=125), models.ElectrodeSelection(4), models.CSP(1), LDA()],
    [models.FatigueClassifier(sfreq=125)],
    [*VARIANCES, preprocessing.FunctionTransformer(np.exp), naive_bayes.GaussianNB()],
    [*VARIANCES, neural_network.MLPClassifier(4, max_iter=5)],
    [*VARIANCES, neighbors.KNeighborsClassifier(algorithm="ball_tree")],
    [*VARIANCES, ensemble.GradientBoostingClassifier(n_estimators=3)],
    [*VARIANCES, ensemble.AdaBoostClassifier(n_estimators=3)],
    [*VARIANCES, gaussian_process.GaussianProcessClassifier()],
    [*VARIANCES, calibration.CalibratedClassifierCV(svm.SVC(), cv=2)],
    [*VARIANCES, ensemble.VotingClassifier([("a", svm.SVC()), ("b", LDA())])],
    [*VARIANCES, model_selection.GridSearchCV(svm.SVC(), {"C": [1, 2]}, scoring="roc_auc", cv=2)],
]


@pytest.mark.parametrize(
    "steps", STOCK, ids=lambda steps: "+".join(type(s).__name__ for s in steps)
)
def test_the_libraries_estimators_load_without_further_trust(steps):
    X, y = planted_epochs()
    features = X
    for step in steps[:-1]:
        features = step.fit_transform(features, y)
    stored = packed(
        Estimators(steps[:-1], steps[-1].fit(features, y), 2), as_epochs(X), "classifier"
    )
    assert stored.entry["untrusted"] == {}
    np.testing.assert_array_equal(
        stored.transform(as_epochs(X)).labels, steps[-1].predict(features)
    )


@pytest.mark.parametrize(
    "name",
    [
        "posix.system",
        "builtins.eval",
        "numpy.load",
        "mne.utils.run_subprocess",
        "sklearn.utils._testing.check_output",
        "sklearn.datasets.fetch_file",
        "sklearn_evil.Thing",
        "fatigue_lab.__main__.main",
        "mine_more.Thing",
    ],
)
def test_functions_and_lookalikes_are_not_trusted(name):
    assert not is_trusted(name, ["mine"])


def own_model(project, study, *settings):
    project.call("run", *settings, *study, *ONE_SUBJECT)
    run_id = project.table("out/scores.csv")["run_id"][0]
    save(make_raw(seed=9), project.folder / "new.fif")
    return run_id, project.call("export", f"run={run_id}", "name=m", "output_dir=e").out


def test_a_users_class_loads_only_when_named_and_an_edit_is_noticed(project, study):
    module = add_own(project)
    _, out = own_model(project, study, *OWN)
    name, predict = f"{module}.LogMoment", ("predict", "model=e/model", "input=new.fif")
    assert f"trust={name}" in out
    assert name in (project.folder / "e/model/MODEL_CARD.md").read_text()
    for command in (predict, ("serve", "model=models:/m/1")):
        assert f"add trust={name}" in project.refused(*command)
    out = project.call(*predict, f"trust={name}").out
    assert out.count("Caution") == out.count("Caution: The model's score comes with cautions") == 1
    edit(project, module, "- self.usual_", "- self.usual_ + 10")
    assert "has been edited" in project.call(*predict, f"trust={module}").out
    (project.folder / f"{module}.py").unlink()
    del sys.modules[module]
    assert "can't be imported" in project.refused(*predict, f"trust={module}")


@pytest.mark.slow
def test_serve_answers_with_a_users_trusted_class(project, study):
    module, port = add_own(project), free_port()
    own_model(project, study, *OWN)
    project.call("predict", "model=e/model", f"trust={module}", "input=new.fif", "output_dir=p")
    body = json.dumps({"inputs": windows(project.folder / "new.fif").tolist()}).encode()
    url = f"http://127.0.0.1:{port}/invocations"
    process = project.start("serve", "model=models:/m/1", f"trust={module}", f"port={port}")
    try:
        process.stdout.readline()
        assert str(port) in process.stdout.readline()
        with urlopen(Request(url, body, {"Content-Type": "application/json"})) as response:
            served = [row["p_tired"] for row in json.load(response)["predictions"]]
    finally:
        process.terminate()
        process.communicate(timeout=30)
    np.testing.assert_allclose(served, project.table("p/predictions.csv")["p_tired"], atol=1e-9)


def test_a_doctored_model_runs_nothing(project, study):
    own_model(project, study, "pipeline=fgmdm")
    folder, mark = project.folder / "e/model", project.folder / "made"
    assert not [path for path in folder.rglob("*") if path.suffix in (".pkl", ".pickle", ".joblib")]
    call = preprocessing.FunctionTransformer(os.makedirs, kw_args={"name": str(mark)})
    (folder / "estimators.skops").write_bytes(skops.io.dumps([call, call]))
    document = json.loads((folder / "model.json").read_text())
    document["classifier"]["untrusted"] = {"os.makedirs": ""}
    document["classifier"]["_target_"] = "os.makedirs"
    (folder / "model.json").write_text(json.dumps(document))
    assert "os.makedirs" in project.refused("predict", "model=e/model", "input=new.fif")
    (folder / "estimators.skops").write_bytes(b"\x80\x04damaged")
    assert "can't be read" in project.refused("predict", "model=e/model", "input=new.fif")
    assert not mark.exists()


def test_a_tracked_runs_targets_are_followed_only_if_they_are_the_users_own(project, study):
    module = add_own(project)
    project.call("run", *OWN, *study, *ONE_SUBJECT)
    audit = ("audit", f"run={project.table('out/scores.csv')['run_id'][0]}", "jobs=1")
    project.call(*audit)
    shutil.rmtree(project.folder.parent / "cache")  # As for another user of the same store.
    assert f"add trust={module}.LogMoment" in project.refused(*audit)
    project.call(*audit, f"trust={module}")
    (parent,) = project.runs("configuration")
    path = Path(parent.info.artifact_uri.removeprefix("file://")) / "config.yaml"
    settings = yaml.safe_load(path.read_text())
    settings["pipeline"]["steps"]["moment"]["power"] = {"_target_": "os.mkdir", "path": "made"}
    path.write_text(yaml.safe_dump(settings))
    assert "os.mkdir" in project.refused(*audit, f"trust={module}")
    assert not (project.folder / "made").exists()


@pytest.mark.parametrize(
    ("state", "why"),
    [("lambda x: x", "has no name"), ("__import__('threading').Lock()", "can't be stored")],
)
def test_a_step_that_cannot_be_stored_keeps_its_scores(project, study, state, why):
    odd = f"""
    class Odd(LogMoment):
        def fit(self, X, y=None):
            self.state_ = {state}
            return super().fit(X)
    """
    add_own(project, odd, mine="odd: {_target_: MINE.Odd}")
    out = project.call("run", *OWN, *study, *ONE_SUBJECT).out
    row = project.table("out/scores.csv").iloc[0]
    assert (row["balanced_accuracy"] > 0.6, "no model" in out, why in out) == (True, True, True)
    assert why in project.refused("export", f"run={row['run_id']}", "name=m")
    assert not project.client.search_registered_models()


@pytest.mark.slow
def test_fgmdm_predicts_in_an_environment_of_its_own_requirements(project, study, tmp_path):
    own_model(project, study, "pipeline=fgmdm")
    predict = ("predict", "model=e/model", f"input={Path(study[1][14:]).parent / '0_tired.fif'}")
    project.call(*predict, "output_dir=p")
    np.save(tmp_path / "X.npy", first_subject(study)[0][40:])
    shutil.move(project.folder / "e/model", tmp_path)
    python = new_environment(tmp_path / "env", "-r", tmp_path / "model/requirements.txt")
    script = """
import importlib.util, mlflow, numpy
assert importlib.util.find_spec("fatigue_lab") is None
print(mlflow.pyfunc.load_model("model").predict(numpy.load("X.npy"))["p_tired"].tolist())
"""
    out = subprocess.check_output(
        [python, "-I", "-c", script], cwd=tmp_path, env=project.environment
    )
    np.testing.assert_allclose(
        json.loads(out), project.table("p/predictions.csv")["p_tired"], atol=1e-9
    )

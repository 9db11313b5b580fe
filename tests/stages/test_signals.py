"""`signals`: the eyes and the heart beside the brain."""

import json
import shutil
import subprocess

import mne
import numpy as np
import pytest
from bodies import BODY, body, write_bodies
from environments import new_environment
from own_code import add_own
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import SPoC
from recordings import NAMES, make_raw, save, windows, write_study
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

POOLED = (*BODY, "cv=subject", "pipeline=log_power", "classifier=logistic")


def means(project):
    return project.table("out/scores.csv").mean(numeric_only=True)


@pytest.mark.parametrize("carrying", ["eeg", "eog", "ecg"])
def test_the_signal_that_carries_the_state_scores_and_the_others_do_not(project, carrying):
    write_bodies(project.folder, [carrying], subjects=4)
    finished = project.call("run", *POOLED, "signals=all")
    scores = means(project)
    assert scores["balanced_accuracy"] > 0.85
    for signal in ("eeg", "eog", "ecg"):
        assert (scores[f"{signal}_alone"] > 0.75) == (signal == carrying)
    assert "Each signal alone: EEG" in finished.out


@pytest.mark.parametrize("signal", ["eog", "ecg"])
def test_noise_in_a_signal_scores_at_chance_under_shuffled_folds(project, signal):
    write_bodies(project.folder, [], subjects=5, seconds=160, noise=[signal])
    finished = project.call("run", *BODY, f"signals=[{signal}]", "cv.folds=4")
    assert ("gives none in many windows" in finished.out + finished.err) == (signal == "ecg")
    assert abs(means(project)["balanced_accuracy"] - 0.5) < 0.1


def test_frontal_channels_stand_in_for_the_eog_and_nothing_for_the_ecg(project):
    write_bodies(project.folder, ["eog"], drop=["ECG"])
    for path in project.folder.glob("*.fif"):
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        raw[:2] = raw.get_data(["Fp1", "Fp2"]) + 0.3 * raw.get_data("VEOG")
        save(raw.drop_channels("VEOG"), path)
    finished = project.call("run", *BODY, "cv=subject", "signals=[eog]")
    assert means(project)["balanced_accuracy"] > 0.85
    assert "blinks are found in Fp1, Fp2" in finished.out + finished.err
    assert "data.ecg=" in project.refused("run", *BODY, "signals=[eeg,ecg]")
    assert "is no signal" in project.refused("run", *BODY, "signals=[emg]")


def test_a_signals_own_steps_get_its_raw_windows_and_are_stored(project):
    write_bodies(project.folder, ["eog"])
    module = add_own(project)
    steps = f"per_signal.eog.steps=[{{_target_:{module}.LogMoment}}]"
    project.call("run", *POOLED, "signals=[eog,ecg]", steps, "recentre=none")
    scores = project.table("out/scores.csv")
    assert scores["eog_alone"].mean() > 0.7
    model = (f"model={scores['run_id'][0]}", f"trust={module}")
    project.call("predict", *model, "input=0_tired.fif", "output_dir=p")
    scored = project.table("out/predictions.csv").query("subject == '0' and truth == 'tired'")
    np.testing.assert_allclose(project.table("p/predictions.csv")["p_tired"], scored["p_tired"])


@pytest.mark.parametrize("recentre", ["calibration", "causal"])
def test_a_stored_model_gives_the_scored_answers_and_never_looks_ahead(project, recentre):
    write_bodies(project.folder, ["eog", "ecg"])
    recentring = (f"recentre={recentre}", "recentre.calibration_s=24")
    project.call("run", *POOLED, "signals=[eeg,eog,ecg]", *recentring, "epochs.step_s=2")
    model = f"model={project.table('out/scores.csv')['run_id'][0]}"
    scored = project.table("out/predictions.csv").query("subject == '0'")
    project.call("predict", model, *BODY[:2], "data.subjects=[0]", "output_dir=study")
    np.testing.assert_allclose(project.table("study/predictions.csv")["p_tired"], scored["p_tired"])
    save(body(0).crop(0, 45), project.folder / "start.fif")
    project.call("predict", model, "input=start.fif", "output_dir=p")
    early = project.table("p/predictions.csv").dropna(subset="p_tired")
    assert early["time"].tolist() == list(range(24, 42, 2))
    np.testing.assert_allclose(early["p_tired"], scored["p_tired"][: len(early)])


def test_signals_go_through_a_sweep_and_an_audit(project):
    write_bodies(project.folder, ["ecg"])
    project.call("run", "-m", *POOLED, "signals=[eeg],[ecg],[eeg,ecg]")
    ranking = project.table("out/ranking.csv")
    assert "ecg" not in ranking["signals"].iloc[-1]
    for run_id in ranking["run_id"][:2]:
        project.call("audit", f"run={run_id}", "jobs=1")
    assert {run.data.tags["verdict"] for run in project.runs("audit")} == {"confounded"}


def test_the_model_of_everyone_predicts_in_an_environment_of_its_own(project, tmp_path):
    write_bodies(project.folder, ["eeg", "ecg"])
    recentring = ("recentre=calibration", "recentre.calibration_s=24")
    project.call("run", *POOLED, "signals=[eeg,ecg]", *recentring)
    run_id = project.table("out/scores.csv")["parent_run_id"][0]
    project.call("export", f"run={run_id}", "subject=all", "name=all", "output_dir=e")
    new = mne.concatenate_raws([body(90), body(91, ["eeg", "ecg"])]).set_annotations(None)
    save(new, project.folder / "new.fif")
    project.call("predict", "model=e/model", "input=new.fif", "output_dir=p")
    np.save(tmp_path / "X.npy", np.delete(windows(project.folder / "new.fif", 500), -2, axis=1))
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
    p_tired = project.table("p/predictions.csv")["p_tired"]
    np.testing.assert_allclose(json.loads(out)[6:], p_tired[6:], atol=1e-9)
    assert p_tired[6:15].mean() < 0.3 < 0.7 < p_tired[18:].mean()


def test_the_heart_tells_arithmetic_from_rest_in_new_people(project, real_data):
    data = ("data=eegmat", f"data.root={real_data / 'eegmat'}", "output_dir=out")
    finished = project.call("run", "experiment=cross_subject", "signals=[ecg]", *data)
    assert "02 (100%), 13 (100%)" in " ".join((finished.out + finished.err).split())
    assert means(project)["balanced_accuracy"] == pytest.approx(0.844, abs=0.052)


def test_filter_bank_csp_finds_an_effect_in_one_band(project):
    write_study(project.folder, gain=1)
    for path in project.folder.glob("*tired.fif"):
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        theta = make_raw(77).filter(4, 8, verbose="error").get_data("Cz")
        raw[NAMES.index("O1")] = raw.get_data("O1") + 4 * theta
        save(raw, path)
    project.call("run", *BODY[:2], "pipeline=filter_bank_csp", "cv.folds=4", "output_dir=out")
    assert means(project)["balanced_accuracy"] > 0.75


def test_spoc_is_pyriemanns(project):
    rng, lines = np.random.default_rng(0), ["path,subject,kss"]
    for number, kss in enumerate(rng.integers(1, 10, 24)):
        save(make_raw(number, 4, 1 + kss / 9), project.folder / f"{number}.fif")
        lines.append(f"{number}.fif,{number // 12},{kss}")
    (project.folder / "manifest.csv").write_text("\n".join(lines))
    raw = ("target=kss", "band=none", "reference=none", "cv=subject", "output_dir=out")
    project.call(
        "run", *BODY[:2], *raw, "pipeline=spoc", "classifier._target_=sklearn.linear_model.Ridge"
    )
    X = np.concatenate([windows(project.folder / f"{number}.fif") for number in range(24)])
    y = np.repeat([float(line.rpartition(",")[2]) for line in lines[1:]], 5)
    model = make_pipeline(Covariances("oas"), SPoC(4), StandardScaler(), Ridge())
    truth = model.fit(X[60:], y[60:]).predict(X[:60])
    np.testing.assert_allclose(project.table("out/predictions.csv")["value"][:60], truth, atol=1e-6)
    assert means(project)["correlation"] > 0.8


def test_features_look_back_in_the_recording_whichever_windows_are_scored(project):
    write_bodies(project.folder, ["ecg"])
    for path in project.folder.glob("*.fif"):
        raw = mne.io.read_raw(path, preload=True, verbose="error")
        save(raw.set_annotations(mne.Annotations(np.arange(12, 57, 3), 0, "go")), path)
    manifest = project.folder / "manifest.csv"
    header, *rows = manifest.read_text().split()
    manifest.write_text("\n".join([f"{header},event", *(f"{row},go" for row in rows)]))
    short = (*BODY, "epochs.length_s=1", "cv=subject", "signals=[ecg]")
    finished = project.call("run", *short)
    assert "gives no features" not in finished.out + finished.err
    assert means(project)["balanced_accuracy"] > 0.95
    scored = project.table("out/predictions.csv").query("subject == '0'")
    model = f"model={project.table('out/scores.csv')['run_id'][0]}"
    project.call("predict", model, *BODY[:2], "data.subjects=[0]", "output_dir=study")
    np.testing.assert_allclose(project.table("study/predictions.csv")["p_tired"], scored["p_tired"])
    index = ("input=0_alert.fif", "reference_s=30", "window_s=4", "output_dir=i")
    project.call("index", model, *index)
    along = project.table("i/predictions.csv").set_index("time")["p_tired"]
    np.testing.assert_allclose(along[scored["time"][:15]], scored["p_tired"][:15])

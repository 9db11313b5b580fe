"""`explain`, on planted effects and on noise."""

import os
from contextlib import chdir
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest
from bodies import BODY, write_bodies
from own_code import add_own
from recordings import NAMES, SFREQ, make_raw, save, windows
from scipy import signal
from sklearn.linear_model import Ridge
from tables import FEATURES, NAMED, feature_table, write_table

import fatigue_lab as fl

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

DATA = ("data=files", "data.manifest=m.csv", "band=broad", "cv=purged", "cv.folds=3", "cv.gap_s=0")


def write_planted(folder, size, subjects=6):
    """The tired recordings have more alpha at O1."""
    alpha, rows = signal.butter(4, (8.5, 12.5), "bandpass", fs=SFREQ, output="sos"), []
    for subject in range(subjects):
        for state, label in enumerate(("alert", "tired")):
            raw = make_raw(2 * subject + state, 24)
            noise = np.random.default_rng(100 + subject).standard_normal(raw.n_times)
            raw._data[NAMES.index("O1")] += state * size * signal.sosfilt(alpha, noise)
            rows.append(f"{save(raw, folder / f'{subject}{label}.fif').name},{subject},{label}")
    (folder / "m.csv").write_text("\n".join(["path,subject,label", *rows]))


def explained(project, *settings):
    project.call("run", *settings, "output_dir=run")
    run = f"run={project.table('run/scores.csv')['parent_run_id'][0]}"
    folder = ("--config-dir", "conf") if "conf" in settings else ()
    out = project.call("explain", run, *folder, "jobs=1", "output_dir=out").out
    return project.table("out/importance.csv"), " ".join(out.split())


@pytest.mark.parametrize("pipeline", [pytest.param("fgmdm", marks=pytest.mark.slow), "mine"])
def test_a_planted_electrode_and_band_rank_first(project, pipeline):
    write_planted(project.folder, 5e-5)
    add_own(project)
    importance, out = explained(project, *DATA, "--config-dir", "conf", f"pipeline={pipeline}")
    first = importance.groupby("kind").first()
    assert first["name"].to_dict() == {"band": "alpha", "electrode": "O1"}
    assert (first["ci_low"] > 0.1).all()
    assert importance["drop"][2:].abs().max() < 0.1
    assert "hide one another" in out
    maps = project.table("out/maps.csv").sort_values("effect").iloc[-1]
    assert (maps["contrast"], maps["band"], maps["name"]) == ("tired - alert", "alpha", "O1")
    assert maps["p"] <= 0.05
    if pipeline == "mine":
        pattern = project.table("out/patterns.csv").sort_values("pattern").iloc[-1]
        assert (pattern["band"], pattern["name"]) == ("alpha", "O1")
    else:
        assert "they need a linear model" in out


def test_nothing_is_found_in_noise(project):
    write_planted(project.folder, 0)
    importance, out = explained(project, *DATA, "channels=8")
    assert "No single part is shown to matter" in out
    assert "at_chance" in out
    assert importance["drop"].abs().max() < 0.07
    assert project.table("out/maps.csv")["p"].min() > 0.05


def test_a_features_drop_and_pattern_are_scikit_learns_and_haufes(project):
    table = write_table(project, subjects=3, effect=2)
    steps = "pipeline.steps=[{_target_:sklearn.linear_model.Ridge}]"
    importance, _ = explained(project, *NAMED, "target=perclos", steps, "cv=subject")
    drops, patterns = [], []
    for subject, own in table.groupby("subject"):
        others = table[table["subject"] != subject]
        values = [
            Ridge().fit(others[columns], others["perclos"]).predict(own[columns])
            for columns in (FEATURES, FEATURES[1:])
        ]
        drops.append(-np.diff([np.corrcoef(each, own["perclos"])[0, 1] for each in values])[0])
        patterns.append([np.corrcoef(values[0], own[name])[0, 1] for name in FEATURES])
    by_name = importance.set_index("name")["drop"]
    assert by_name["de_a"] == pytest.approx(np.mean(drops))
    assert by_name.idxmax() == "de_*"
    np.testing.assert_allclose(
        project.table("out/patterns.csv")["pattern"], np.mean(patterns, axis=0)
    )


def test_a_tables_names_give_its_electrodes_and_bands(project):
    names = ["de_o1_alpha", "de_o1_theta", "de_cz_alpha", "de_cz_theta"]
    table = feature_table(3, effect=0).rename(columns=dict(zip(FEATURES, names, strict=True)))
    write_table(project, table.assign(de_o1_theta=table["de_o1_theta"] + 5 * table["perclos"]))
    importance, _ = explained(project, *NAMED[:2], "data.features=[de_*]", "cv=purged")
    assert set(importance["name"][:3]) == {"O1", "theta", "de_o1_theta"}


def test_the_signal_that_carries_the_state_is_needed(project):
    write_bodies(project.folder, ["ecg"], drop=NAMES[3:])
    importance, _ = explained(
        project, *BODY, "signals=[eeg,ecg]", "cv=subject", "pipeline=log_power"
    )
    assert importance.iloc[0][["kind", "name"]].tolist() == ["signal", "ecg"]


def test_a_notebook_explains_a_result_and_sees_a_models_steps(project):
    write_planted(project.folder, 5e-5, subjects=1)
    X = np.concatenate([windows(project.folder / f"0{label}.fif") for label in ("alert", "tired")])
    labels = pd.DataFrame({"label": ["alert"] * 30 + ["tired"] * 30})
    epochs = mne.EpochsArray(
        X, mne.create_info(NAMES, SFREQ, "eeg"), metadata=labels, verbose="error"
    )
    settings = {"band": "alpha", "cv.folds": 3, "jobs": 1}
    with chdir(project.folder), mock.patch.dict(os.environ, project.environment, clear=True):
        result = fl.run({"a": epochs}, **settings)
        importance = fl.explain({"a": epochs}, run=result, jobs=1).importance
        chain = fl.load_model(result.scores["run_id"][0])
        own = fl.load_model(fl.run({"a": epochs}, pipeline="fgmdm", **settings).scores["run_id"][0])
    assert set(importance["name"][:2]) == {"O1", "alpha"}
    assert chain.steps["bands"][0]["spatial_filters"].shape == (6, 8)
    assert chain.steps["classifier"]["weights"].shape == (2, 6)
    assert list(own.steps) == ["bands", "covariances", "fgmdm"]
    assert own.steps["fgmdm"].classes_.tolist() == [0, 1]

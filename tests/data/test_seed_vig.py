"""SEED-VIG: files made in its layout, and its real features."""

import shutil

import numpy as np
import pytest
from scipy import io

from fatigue_lab.data.datasets.settings import SeedVigData

pytestmark = pytest.mark.usefixtures("undrawn")

DRIVES = ["5_20151012_night", "5_20141108_noon", "12_20150928_noon", "2_20151106_noon"]
CHANNELS = "FT7 FT8 T7 T8 TP7 TP8 CP1 CP2 P1 PZ P2 PO3 POZ PO4 O1 OZ O2"
MADE = ("data=seed_vig", "data.root=set", "output_dir=out")


def write_drives(root, n_windows=60):
    """PERCLOS drives one EEG feature, one EOG feature, and the alpha of O1."""
    rng, made = np.random.default_rng(0), {}
    for drive in DRIVES:
        perclos = 0.5 + np.sin(np.arange(n_windows) / 3 + rng.uniform(0, 6))[:, None] / 2
        eeg, eog = rng.standard_normal((17, n_windows, 5)), rng.standard_normal((n_windows, 36))
        eeg[14, :, 2] += 8 * perclos[:, 0]
        eog[:, :1] += 8 * perclos
        waves = 10 * rng.standard_normal((1600 * n_windows, 17))
        alpha = np.sin(2 * np.pi * 10 * np.arange(len(waves)) / 200)
        waves[:, 14] += 15 * np.repeat(perclos, 1600) * alpha
        names = np.array(CHANNELS.split(), dtype=object)
        made[drive] = files = {
            "perclos_labels": {"perclos": perclos},
            "EEG_Feature_5Bands": {"de_movingAve": eeg, "de_LDS": eeg + 1},
            "EOG_Feature": {"features_table_ica": eog},
            "Raw_Data": {"EEG": {"data": waves, "chn": names, "sample_rate": 200}},
        }
        for folder, variables in files.items():
            (root / folder).mkdir(parents=True, exist_ok=True)
            io.savemat(root / folder / f"{drive}.mat", variables)
    return made


def test_a_person_has_their_drives_by_date_with_named_features(tmp_path):
    made = write_drives(tmp_path, 10)
    data = SeedVigData(source="seed_vig", root=tmp_path).load(None)
    assert list(data.rows) == ["2", "5", "12"]
    rows, later = data.rows["5"], made["5_20151012_night"]
    assert rows.columns["session"][[0, 10]].tolist() == ["20141108_noon", "20151012_night"]
    alpha = rows.features[10:, rows.names.index("de_movingave_o1_alpha")]
    np.testing.assert_array_equal(alpha, later["EEG_Feature_5Bands"]["de_movingAve"][14, :, 2])
    np.testing.assert_allclose(
        rows.labels[10:, None].astype(float), later["perclos_labels"]["perclos"]
    )
    assert (rows.signals.count("eeg"), rows.signals.count("eog")) == (85, 36)


def test_signals_choose_the_folders_and_a_missing_one_is_named(project):
    write_drives(project.folder / "set")
    regression = (*MADE, "experiment=regression", "cv=subject")
    project.call("run", *regression, "signals=[eeg,eog]")
    both = project.table("out/scores.csv")
    project.call("run", *regression, "signals=[eog]")
    np.testing.assert_allclose(project.table("out/scores.csv")["correlation"], both["eog_alone"])
    assert both["eog_alone"].min() > 0.7
    assert "no features of the ECG" in project.refused("run", *regression, "signals=[ecg]")
    assert "de_LDS" in project.refused("run", *regression, "data.eeg_features=de_lds")
    shutil.rmtree(project.folder / "set/EOG_Feature")
    assert "no features of the EOG" in project.refused("run", *regression, "signals=[eog]")
    assert "perclos_labels" in project.refused("run", *regression, "data.root=.")


def test_inspect_says_that_perclos_is_a_number_as_run_does(project):
    write_drives(project.folder / "set")
    finished = project.call("inspect", *MADE, status=1)
    assert "with experiment=regression" in " ".join((finished.out + finished.err).split())


def test_a_drive_without_labels_gets_the_answers_that_were_scored(project):
    write_drives(project.folder / "set")
    project.call("run", *MADE, "experiment=regression", "cv=subject", "signals=[eeg,eog]")
    model = f"model={project.table('out/scores.csv')['run_id'][0]}"
    shutil.rmtree(project.folder / "set/perclos_labels")
    drive = "input=set/EEG_Feature_5Bands/2_20151106_noon.mat"
    project.call("predict", model, drive, "output_dir=p")
    scored = project.table("out/predictions.csv").query("subject == '2'")[["time", "value"]]
    np.testing.assert_allclose(project.table("p/predictions.csv")[["time", "value"]], scored)
    of_the_eyes = drive.replace("EEG_Feature_5Bands", "EOG_Feature")
    assert "EEG_Feature_5Bands" in project.refused("predict", model, of_the_eyes)
    shutil.rmtree(project.folder / "set/EOG_Feature")
    assert "lacks features" in project.refused("predict", model, drive)


def test_thresholds_make_the_usual_three_classes(project):
    made = write_drives(project.folder / "set")
    classes = ("data.thresholds=[0.35,0.7]", "data.classes=[awake,tired,drowsy]")
    project.call("run", *MADE, *classes, "cv=subject")
    perclos = made["2_20151106_noon"]["perclos_labels"]["perclos"][:, 0]
    truth = np.select([perclos < 0.35, perclos < 0.7], ["awake", "tired"], "drowsy")
    predictions = project.table("out/predictions.csv").query("subject == '2'")
    assert predictions["truth"].tolist() == truth.tolist()


@pytest.mark.slow
def test_the_waveforms_go_through_the_recommended_method(project):
    made = write_drives(project.folder / "set", 90)
    finished = project.call("run", *MADE, "data.raw=true", "experiment=vigilance")
    assert "only files that were made" in finished.out + finished.err
    predictions = project.table("out/predictions.csv").query("subject == '2'")
    perclos = made["2_20151106_noon"]["perclos_labels"]["perclos"]
    np.testing.assert_allclose(predictions["truth"], perclos[37:, 0], atol=1e-9)
    assert project.table("out/scores.csv")["correlation"].min() > 0.6


@pytest.mark.slow
def test_vigilance_in_new_people_and_with_a_shifted_target(project, real_data):
    root = project.folder / "set"
    shutil.copytree(real_data / "seed_vig", root, copy_function=shutil.copyfile)
    # Fewer trees and folds are quicker, and score less. `benchmarks.vigilance` scores the preset.
    command = ("run", *MADE, "experiment=vigilance", "classifier.n_estimators=10", "cv.folds=6")
    project.call(*command)
    scores = project.table("out/scores.csv")
    assert scores["correlation"].mean() >= 0.78
    assert scores["rmse"].mean() <= 0.16
    for path in (root / "perclos_labels").glob("*.mat"):
        perclos = io.loadmat(path)["perclos"]
        io.savemat(path, {"perclos": np.roll(perclos, len(perclos) // 2, axis=0)})
    project.call(*command)
    shifted = project.table("out/scores.csv")
    gains = shifted["correlation"] - shifted["clock"]
    assert gains.mean() < gains.sem()

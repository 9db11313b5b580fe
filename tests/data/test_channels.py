"""Only EEG is scored, whatever it and its neighbours are called."""

import edfio
import mne
import numpy as np
import pytest
from recordings import eeg_of, make_raw, opened, planned, save

from fatigue_lab.channels import Channel, identify, match_channels, sites

SENSORS = [
    *("COUNTER", "Sample Index", "PackageNum", "TIME_STAMP_ms", "EEG.Counter", "MARKER", "Photo"),
    *("RAW_CQ", "CQ_AF3", "EQ.OVERALL", "HSI_TP9", "Fp1_impedance", "Battery Level", "EEG.RawCq"),
    *("AccX", "Accelerometer_Y", "ACC 3", "GYROX", "x_dir", "MOT.Q0", "BodyPosition", "Erg1"),
    *("Resp", "Resp oro-nasal", "Airflow", "THOR RES", "EEG Resp", "Temp", "Skin Temperature"),
    *("PulseRate", "Pleth", "PPG1", "SpO2", "SaO2", "HR", "BVP", "GSR1", "EDA", "Right AUX"),
    *("Alpha_TP9", "POW.AF3.Theta", "lowAlpha", "Attention", "EEG EKG", "hEOG", "EMG chin"),
]
BIOSEMI = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


def eeg_among(names):
    found = identify([Channel(name) for name in names])
    return [name for name, kind in zip(found.names, found.kinds, strict=True) if kind == "eeg"]


@pytest.mark.parametrize(
    "names",
    [
        ["Fp1", "Cz", "O2"],
        ["EEG"],
        ["EEG 1", "EEG 2"],
        ["ch1", "ch2", "ch3"],
        ["Left", "Right"],
        ["L Temporal", "R Temporal", "Forehead"],
        ["EXG1", "EXG2"],
        ["EEG Fpz-Cz", "EEG Pz-Oz"],
        [*(f"E{number}" for number in range(1, 33)), "Cz"],
        BIOSEMI,
        BIOSEMI[:32],
    ],
    ids=lambda names: names[-1],
)
def test_sensors_are_never_eeg(names):
    assert eeg_among(SENSORS[:9] + names + SENSORS[9:]) == names


def test_the_montage_decides_what_a_name_means():
    assert eeg_among([*BIOSEMI, "EXG1", "EXG2"]) == BIOSEMI
    assert (sites(BIOSEMI), eeg_among(["A1", "A2", "C3", "C4", "Cz"])) == ({}, ["C3", "C4", "Cz"])
    assert eeg_among(["EEG", "Noise", "Level"]) == ["EEG"]
    referenced = ["EEG FP1-CPz", "EEG T3-CPz"]
    assert eeg_among(referenced) == ["Fp1", "T7"]
    assert match_channels(referenced, ["T7", "Fp1"], "A model's input") == [1, 0]


def test_units_and_rates_tell_sensors_and_the_eeg_sets_the_rate(tmp_path):
    def tone(rate):
        return 20 * np.sin(2 * np.pi * 10 * np.arange(8 * rate) / rate)

    described = [("a", 256, "uV"), ("b", 128, "uV"), ("c", 256, "uV"), ("d", 8, "uV")]
    described += [("e", 256, "degC"), ("ECG", 1024, "uV"), ("EOG", 512, "uV")]
    signals = [edfio.EdfSignal(tone(r), r, label=n, physical_dimension=u) for n, r, u in described]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = opened(tmp_path / "a.edf")
    assert (recording.sfreq, recording.names_of("eeg")) == (256, ["a", "b", "c"])
    found = 1e6 * recording.read(300, 900)[[0, 1, 2, 6]]
    np.testing.assert_allclose(found, [tone(256)[300:900]] * 4, atol=0.02)
    assert "b (128 Hz)" in recording.notes[0]
    assert "taken as EEG: a, b, c. If some are not, list the EEG as data.eeg" in recording.notes[1]


def test_the_user_can_overrule(tmp_path):
    save(make_raw(names=["A1", "A2", "Resp"]), tmp_path / "a.fif")
    rows = "path,subject,label\na.fif,1,x\n"
    with pytest.raises(ValueError, match=r"no channel that looks like EEG.*data\.eeg"):
        planned(tmp_path, rows)
    assert planned(tmp_path, rows, eeg=["a1", "A2"])[0].layout.eeg == ("A1", "A2")


def test_electrodes_that_a_file_calls_misc_are_found(tmp_path):
    info = mne.create_info(["Fz", "Cz", "Dial"], 125)
    save(mne.io.RawArray(make_raw().get_data()[:3], info, verbose="error"), tmp_path / "a.fif")
    assert opened(tmp_path / "a.fif").names_of("eeg") == ["Fz", "Cz"]


@pytest.mark.parametrize(
    "above", ["%OpenBCI\n%Number of channels = 8\n", "%OpenBCI Raw EEG Data\n", ""]
)
def test_columns_without_names_are_told_apart(tmp_path, above):
    rng, count = np.random.default_rng(0), np.arange(1000)
    eeg = 10 * rng.standard_normal((8, 1000)) + 5e4
    motion = 0.01 * rng.standard_normal((3, 1000)) + [[0], [0], [1]]
    columns = np.vstack([count % 256, eeg, motion, 1.7e9 + count // 10 / 25]).T
    np.savetxt(tmp_path / "a.txt", columns, "%.4f", ", ", header=above, comments="")
    recording, volts = eeg_of(tmp_path / "a.txt")
    assert recording.sfreq == 250
    np.testing.assert_allclose(volts, 1e-6 * eeg, atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    "form", ["{:.2f}", "EEG\n{:.2f}", "EEG (uV)\n{:.2f}", "EEG,state\n{:.2f},a", "EEG\n{:.2f}~"]
)
def test_a_table_may_have_one_channel(tmp_path, form):
    values, (*header, row) = 1e6 * make_raw(seconds=4).get_data()[0], form.split("\n")
    lines = [row.format(each) for each in values]
    lines = [each[:-1].replace(".", ",") if each.endswith("~") else each for each in lines]
    (tmp_path / "a.csv").write_text("\n".join([*header, *lines, ""]))
    np.testing.assert_allclose(eeg_of(tmp_path / "a.csv", sfreq=125)[1], [1e-6 * values], atol=6e-9)

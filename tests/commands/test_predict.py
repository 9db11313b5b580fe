import json
import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from projects import Project
from recordings import NAMES, make_raw, save, windows, write_study

from fatigue_lab import load_model
from fatigue_lab.data.recording import Recording
from fatigue_lab.data.resampling import resampled


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("predict")
    project, manifest = Project(folder / "project"), write_study(folder / "study", ["a"], gain=2)
    project.call("run", "data=files", f"data.manifest={manifest}", "output_dir=out")
    project.call(
        "export",
        f"run={project.table('out/scores.csv')['run_id'][0]}",
        "name=m",
        "output_dir=export",
    )
    return project


def drive():
    """Alert for 16 s, then tired."""
    return mne.concatenate_raws([make_raw(7, 16), make_raw(8, 16, gain=2)]).set_annotations(None)


def predict(project, raw, *options, name="in.fif"):
    save(raw, project.folder / name)
    project.call("predict", "model=export/model", f"input={name}", "output_dir=p", *options)
    return project.table("p/predictions.csv")


def test_the_time_line_is_the_models_answer_to_each_window(trained):
    table = predict(trained, drive())
    np.testing.assert_allclose(table["time"], 0.8 * np.arange(40))
    assert (table["label"] == np.repeat(["alert", "tired"], 20)).mean() > 0.9
    truth = load_model(str(trained.folder / "export/model")).predict_proba(
        windows(trained.folder / "in.fif")
    )
    np.testing.assert_allclose(table[["p_alert", "p_tired"]], truth, atol=1e-12)
    assert (trained.folder / "p/predictions.png").stat().st_size > 5000
    assert len(predict(trained, drive(), "step_s=0.4")) == 79


def test_a_training_recording_is_known_under_any_name(trained):
    shutil.copy(trained.folder.parent / "study/0_tired.fif", trained.folder / "copy.fif")
    save(drive(), trained.folder / "new.fif")
    for name, seen in (("copy.fif", True), ("new.fif", False)):
        out = trained.call("predict", "model=export/model", f"input={name}", "output_dir=p").out
        assert ("was trained on these recordings" in out) == seen


def test_order_case_and_extra_channels_change_nothing(trained):
    truth = predict(trained, drive())
    extra = make_raw(3, names=["Fz", "ECG"])
    changed = drive().add_channels([extra]).reorder_channels(["Fz", *NAMES[::-1], "ECG"])
    assert predict(trained, changed.rename_channels(lambda name: f"EEG {name.upper()}")).equals(
        truth
    )


@pytest.mark.parametrize(("name", "sfreq"), [("in.edf", 125), ("in.vhdr", 500), ("in.fif", 256)])
def test_other_formats_and_rates_give_nearly_the_same(trained, name, sfreq):
    truth = predict(trained, drive())
    table = predict(trained, drive().resample(sfreq, verbose="error"), name=name)
    assert np.abs(table["p_tired"] - truth["p_tired"]).mean() < 0.02


@given(st.sampled_from([100, 128, 160, 256, 512, 1000]), st.integers(0, 900), st.integers(1, 300))
def test_resampling_gives_the_true_wave_wherever_it_is_read(sfreq, start, length):
    def wave(rate, first, last):
        return 1e4 + np.sin(2 * np.pi * 20 * np.arange(first, last)[None] / rate)

    source = Recording(("a",), ("eeg",), sfreq, 10 * sfreq, lambda a, b: wave(sfreq, a, b), str)
    start += 100
    ours = resampled(replace(source), 250.0).read(start, start + length)
    np.testing.assert_allclose(ours, wave(250, start, start + length), atol=2e-3, rtol=0)


@pytest.mark.parametrize("factor", [1, 2])
def test_flat_nan_and_bad_windows_get_a_reason_and_no_prediction(trained, factor):
    raw = drive().resample(125 * factor, verbose="error")
    raw[:, 200 * factor : 300 * factor] = 0
    raw[3, 550 * factor] = np.nan
    raw[5, 800 * factor : 900 * factor] = 1e-5
    table = predict(trained, raw.set_annotations(mne.Annotations([8.1], [0.2], "BAD_move")))
    assert table["reason"].dropna().to_dict() == {
        2: "flat",
        5: "NaN: Cz",
        8: "flat: Pz",
        10: "marked BAD",
    }
    for column in ("label", "p_tired"):
        assert table[column].isna().equals(table["reason"].notna())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda raw: raw.drop_channels("Pz"), "lacks channels that are needed: Pz"),
        (lambda raw: raw.apply_function(lambda x: 1e6 * x), "add scale=1e-06"),
        (lambda raw: raw.apply_function(lambda x: 1e-3 * x), "add scale=1000"),
        (lambda raw: raw.apply_function(lambda x: 1e3 * x, picks="C3"), "scale: C3 is"),
        (lambda raw: raw.apply_function(lambda x: 0 * x), "No window"),
        (lambda raw: raw.crop(0, 0.5), "less than the model's window"),
        (lambda raw: raw.resample(50), "too slow"),
    ],
)
def test_unfit_recordings_are_refused_by_name(trained, spoil, message):
    save(spoil(drive()), trained.folder / "bad.fif")
    refusal = trained.refused("predict", "model=export/model", "input=bad.fif")
    assert message in refusal
    assert "bad.fif" in refusal


def test_a_wrong_unit_can_be_corrected(trained):
    table = predict(trained, drive().apply_function(lambda x: 1e6 * x), "scale=1e-6")
    np.testing.assert_allclose(table["p_tired"], predict(trained, drive())["p_tired"], atol=1e-9)


def test_damaged_foreign_and_absent_models_are_refused(trained):
    model = json.loads((trained.folder / "export/model/model.json").read_text())
    for text, message in {
        json.dumps(model | {"version": 99}): "upgrade",
        json.dumps(model | {"channels": NAMES[1:]}): "can't be read",
        json.dumps({"format": "fatigue-lab-model", "version": 1}): "lacks 'channels'",
        "\x80\x04pickle": "can't be read",
    }.items():
        (trained.folder / "m.json").write_text(text)
        assert message in trained.refused("predict", "model=m.json", "input=in.fif")
    for reference, message in {
        "nowhere": "does not exist",
        "models:/n/1": "no model 'n'",
        "models:/m/5": "latest is 1",
        "models:/m@best": "no such alias",
    }.items():
        assert message in trained.refused("predict", f"model={reference}", "input=in.fif")


def test_a_channel_that_is_dead_in_one_class_tells_nothing_and_is_not_needed(project, tmp_path):
    manifest = write_study(tmp_path / "study", ["a"], gain=1)
    save(make_raw(1).apply_function(lambda x: 0 * x, picks="C3"), manifest.parent / "0_tired.fif")
    out = project.call("run", "data=files", f"data.manifest={manifest}", "output_dir=out").out
    assert "fail in over 5% of epochs: C3 (flat)" in out
    row = project.table("out/scores.csv").iloc[0]
    assert row["balanced_accuracy"] < 0.68
    project.call("predict", f"model={row['run_id']}", f"input={manifest.parent / '0_tired.fif'}")

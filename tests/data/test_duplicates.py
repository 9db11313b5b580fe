"""The same signal is found by its content, and different signals never are."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import NAMES, make_raw, save, windows, write_study
from scipy import signal

from fatigue_lab.data.epoching.duplicates import in_features
from fatigue_lab.dsp.copies import alike, marks_of

pytestmark = pytest.mark.usefixtures("undrawn")
RUN = ("run", "data=files", "data.manifest=manifest.csv", "cv.folds=3", "output_dir=out")


def duplicates(project):
    cautions = project.table("out/cautions.csv")
    own = cautions[cautions["code"] == "duplicate_signal"]
    return dict(zip(own["subject"], own["text"], strict=True))


@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-1e3, 1e3), st.sampled_from([100, 500]))
def test_a_copy_is_found_in_any_unit_offset_and_order_of_channels(seed, exponent, offset, sfreq):
    rng = np.random.default_rng(seed)
    data = signal.lfilter([1], [1, -0.9], rng.standard_normal((12, 3, int(0.8 * sfreq))))
    copy = 10**exponent * (data[4, rng.permutation(3)] + offset)
    assert alike(marks_of(np.concatenate([data, [copy]]), sfreq).vectors).tolist() == [[4, 12]]


@pytest.mark.parametrize("shared", ["mains", "alpha", "pulses", "smooth"])
def test_what_all_windows_share_makes_no_copies(shared):
    rng, times = np.random.default_rng(0), np.arange(2000 * 200) / 250
    noise = rng.standard_normal(len(times))
    series = {
        "mains": noise + sum(500 / k * np.sin(2 * np.pi * 50.01 * k * times) for k in (1, 2, 3)),
        "alpha": signal.sosfilt(signal.butter(4, (9, 11), "band", fs=250, output="sos"), noise),
        "pulses": noise + 50 * (times % 0.9 < 0.02),
        "smooth": np.log1p(times),
    }[shared]
    assert len(alike(marks_of(series.reshape(-1, 1, 200), 250).vectors)) == 0


def test_real_people_share_no_signal(real_data):
    files = sorted((real_data / "eegmat").glob("*.edf"))
    marks = [marks_of(windows(path, 400)[:, :19], 500).vectors for path in files]
    assert np.mean(np.vstack(marks).any(axis=1)) > 0.9
    assert len(alike(np.vstack(marks))) == 0


def test_epochs_that_were_repeated_to_balance_classes_count_once(project):
    data = windows(save(make_raw(seconds=64), project.folder / "a.fif"))
    codes = 1 + (np.arange(80) // 5 % 4 == 1)
    events = np.column_stack([400 * np.arange(80), 0 * codes, codes])
    epochs = mne.EpochsArray(data, mne.create_info(NAMES, 125, "eeg"), events, verbose="error")
    mne.concatenate_epochs([epochs, epochs["2"], epochs["2"]]).save(project.folder / "a-epo.fif")
    (project.folder / "manifest.csv").write_text("path,subject\na-epo.fif,01\n")
    project.call(*RUN, "classifier=random_forest", "classifier.n_estimators=30", "cv=purged")
    scores = project.table("out/scores.csv")
    assert (scores["n_epochs"].item(), scores["balanced_accuracy"].item() < 0.65) == (80, True)
    assert "40 are left out" in duplicates(project)["01"]


def test_a_drive_under_two_people_is_found_in_another_format_and_from_another_start(project):
    manifest = write_study(project.folder)
    project.call(*RUN)
    assert duplicates(project) == {}
    raw = mne.io.read_raw(project.folder / "0_tired.fif", verbose="error").crop(3.3)
    table = pd.DataFrame(1e6 * raw.get_data().T, columns=NAMES)[NAMES[::-1]].round(1)
    table.assign(time=raw.times).to_csv(project.folder / "copy.csv", index=False)
    manifest.write_text(manifest.read_text().replace("2_tired.fif", "copy.csv"))
    project.call(*RUN[:3], "cv=subject", "output_dir=out")
    assert list(duplicates(project)) == ["03"]
    assert "shared with subject 01" in duplicates(project)["03"]


def test_rows_of_features_that_return_are_copies_and_held_or_few_values_are_not():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((50, 6))
    assert in_features(np.vstack([rows, rows[10:20]])).repeats.sum() == 10
    assert not in_features(np.repeat(rows, 3, axis=0)).repeats.any()
    assert not in_features(rng.integers(0, 2, (200, 5)).astype(float)).repeats.any()

"""Files of epochs keep their true times, and files that continue are read once."""

from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from recordings import NAMES, SFREQ, make_raw, planned, save
from scipy.io import savemat

from fatigue_lab.data.datasets.settings import FilesData
from fatigue_lab.data.epoching.subject import read_epochs
from fatigue_lab.errors import InputError

ONSETS = np.array([2000, 500, 3000, 1200])
CODES = np.array([1, 2, 2, 1])


def structs(rows, *fields):
    return np.array(rows, [(field, object) for field in fields])


def write_epochs(path, data, onsets, codes, before, length):
    """Each epoch has `before` samples of baseline. EEGLAB's also hold a cue and a response."""
    cut = np.array([data[:, at - before :][:, :length] for at in onsets])
    times = (np.arange(length) - before) / SFREQ
    if path.suffix == ".fif":
        events = np.column_stack([onsets, 0 * onsets, codes])
        info = mne.create_info(NAMES, SFREQ, "eeg")
        mne.EpochsArray(cut, info, events, times[0], verbose="error").save(path, verbose="error")
    elif path.suffix == ".npz":
        np.savez(path, X=cut - cut[..., :9].mean(-1, keepdims=True), y=codes, times=times)
    elif path.suffix == ".mat":
        trial, time = np.empty(len(cut), object), np.empty(len(cut), object)
        trial[:], time[:] = list(1e6 * cut), [times] * len(cut)
        bounds = np.add.outer(onsets - before, [1, length])
        content = {"trial": trial, "time": time, "label": np.array(NAMES, object)}
        content |= {"fsample": SFREQ, "trialinfo": codes[:, None], "sampleinfo": bounds}
        savemat(path, {"clean": content})
    else:
        listed = [
            (text, index, at, shift)
            for index, (at, code) in enumerate(zip(onsets, codes, strict=True))
            for text, shift in (("cue", -20), (float(code), 0), ("response", 60))[before < 20 :]
        ]
        events = [
            (text, index * length + before + shift + 1.0, index + 1.0, number + 1.0)
            for number, (text, index, _, shift) in enumerate(listed)
        ]
        content = {"data": 1e6 * cut.transpose(1, 2, 0), "nbchan": 8, "trials": len(cut)}
        content |= {"pnts": length, "srate": float(SFREQ), "xmin": times[0], "xmax": times[-1]}
        content["chanlocs"] = structs([(name,) for name in NAMES], "labels")
        content["event"] = structs(events, "type", "latency", "epoch", "urevent")
        content["urevent"] = structs([(at + by + 1.0,) for _, _, at, by in listed], "latency")
        savemat(path, {"EEG": content}, appendmat=False)
    return f"path,subject\n{path.name},1\n"


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.mat"])
@pytest.mark.parametrize(("offset_s", "shifts"), [(0, [0, 100]), (0.4, [50]), (-0.4, [-50, 50])])
def test_windows_start_at_the_event_in_true_order(tmp_path, name, offset_s, shifts):
    data = make_raw().get_data()
    rows = write_epochs(tmp_path / name, data, ONSETS, CODES, 50, 280)
    plan, _ = planned(tmp_path, rows, None, {"offset_s": offset_s})
    starts = np.add.outer(np.sort(ONSETS), shifts).ravel()
    np.testing.assert_allclose(plan.times, starts / SFREQ)
    assert plan.labels.tolist() == np.repeat(list("2112"), len(shifts)).tolist()
    expected = [data[:, at : at + 100] for at in starts]
    np.testing.assert_allclose(read_epochs(plan), expected, atol=1e-11)


def test_other_events_of_an_epoch_can_be_asked_for_and_a_window_must_fit(tmp_path):
    rows = write_epochs(tmp_path / "a.set", make_raw().get_data(), ONSETS, CODES, 50, 280)
    plan, _ = planned(tmp_path, "path,subject,label,event\na.set,1,x,response\n")
    np.testing.assert_allclose(plan.times, (np.sort(ONSETS) + 60) / SFREQ)
    with pytest.raises(InputError, match=r"epochs from -0\.4 to 1\.84 s around their events"):
        planned(tmp_path, rows, None, {"offset_s": 1.5})


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.mat", "a.npz"])
def test_sliding_epochs_give_each_sample_once_in_any_order(tmp_path, name):
    onsets = np.random.default_rng(0).permutation(np.r_[0:1601:25, 2000:3601:25])
    data = make_raw().get_data()
    rows = write_epochs(tmp_path / name, data, onsets, 1 + (onsets >= 2000), 0, 400)
    plan, notes = planned(tmp_path, rows)
    windows = read_epochs(plan)[np.argsort(plan.labels, kind="stable")]
    expected = data.reshape(8, 40, 100).swapaxes(0, 1)
    np.testing.assert_allclose(np.diff(windows), np.diff(expected), atol=1e-11)
    assert "128 of its 130 epochs overlap" in notes


def test_a_file_that_continues_is_read_once(tmp_path):
    raw = make_raw(seconds=600)
    raw.save(tmp_path / "1_raw.fif", split_size="2MB", verbose="error")
    parts = sorted(path.name for path in tmp_path.iterdir())
    plan, notes = planned(tmp_path, "path,subject,label\n" + "".join(f"{n},1,a\n" for n in parts))
    assert (len(parts), len(plan.starts)) == (3, 750)
    assert "1_raw-2.fif continues 1_raw-1.fif" in notes
    data = FilesData(source="files", root=tmp_path, pattern="{subject}_{label}.fif").load(None)
    assert [span.label for span in data.subjects["1"]] == ["raw"]
    with pytest.raises(InputError, match="List only the first"):
        planned(tmp_path, "path,subject,label\n1_raw.fif,1,a\n1_raw-1.fif,1,b\n")
    (tmp_path / "1_raw-2.fif").unlink()
    assert (
        "1_raw-2.fif, which is missing"
        in planned(tmp_path, "path,subject,label\n1_raw.fif,1,a\n")[1]
    )


def test_parts_of_one_recording_that_overlap_are_refused(tmp_path):
    save(make_raw().crop(0, 20), tmp_path / "a.fif")
    save(make_raw().crop(12), tmp_path / "b.fif")
    with pytest.raises(InputError, match="listed twice"):
        planned(tmp_path, "path,subject,label\na.fif,1,a\nb.fif,1,b\n")


def test_headers_order_a_patterns_files_and_question_a_manifests(tmp_path):
    for day, label in ((2, "alert"), (1, "tired")):
        save(
            make_raw(day).set_meas_date(datetime(2024, 1, day, tzinfo=UTC)),
            tmp_path / f"{label}.edf",
        )
    data = FilesData(source="files", root=tmp_path, pattern="{label}.edf").load(None)
    assert [span.label for span in data.subjects["1"]] == ["tired", "alert"]
    plan, notes = planned(tmp_path, "path,subject,label\nalert.edf,1,a\ntired.edf,1,b\n")
    assert (plan.labels[0], "their headers' times give another" in notes) == ("a", True)

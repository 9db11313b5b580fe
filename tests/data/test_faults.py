"""Faults of one subject's second file, on noise: none may become what tells the classes apart."""

import numpy as np
import pytest
from recordings import NAMES, make_raw, save

from fatigue_lab.data.epoching.faults import find_faults, usable_part
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import read_epochs
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.recording import Span

pytestmark = pytest.mark.usefixtures("undrawn")

HISS = 1e-7 * np.random.default_rng(5).standard_normal(4000)


def changed(where, value):
    def spoil(raw):
        raw._data[where] = value(raw._data) if callable(value) else value
        return raw

    return spoil


def study(project, spoil, name="b.fif"):
    save(make_raw(0), project.folder / "a.fif")
    save(spoil(make_raw(1)), project.folder / name)
    (project.folder / "m.csv").write_text(f"path,subject,label\na.fif,1,a\n{name},1,b\n")
    return "data=files", "data.manifest=m.csv", "output_dir=out"


@pytest.mark.parametrize(
    ("spoil", "note", "epochs"),
    [
        (changed(2, HISS), "C3 (flat)", 80),
        (changed(np.s_[2, 2050:], 3e-5), "C3 (flat)", 80),
        (changed(2, np.nan), "C3 (NaN)", 80),
        (changed(2, lambda x: 1e3 * x[2]), "C3 (spike)", 80),
        (changed(2, lambda x: x[5] + HISS), "C3 (bridged), Pz (bridged)", 80),
        (changed(np.s_[:, 3650:], 0), "epochs that are flat: 4", 76),
        (changed(np.s_[:, 150:250], np.nan), "epochs that hold NaN: 2", 78),
        (changed(np.s_[1, 777], 1e-3), "epochs that have spikes: 1", 79),
        (changed(np.s_[:, 777], 1e-3), "epochs that have spikes: 1", 79),
        (changed(np.s_[:], lambda x: 1e6 * x), "multiplied by 1e-06", 80),
        (changed(np.s_[:], lambda x: 1e-3 * x), "multiplied by 1000", 80),
        (lambda raw: raw.resample(250), "250 Hz are resampled to 125 Hz", 80),
        (lambda raw: raw.drop_channels("O1"), "not in every file: O1", 80),
    ],
)
def test_a_fault_is_listed_and_tells_the_classifier_nothing(project, spoil, note, epochs):
    data = study(project, spoil)
    assert note in project.call("inspect", *data).out
    project.call("run", *data, "cv.folds=4")
    assert note in (project.folder / "out/report.html").read_text()
    row = project.table("out/scores.csv").iloc[0]
    assert (row["n_epochs"], row["balanced_accuracy"] < 0.68) == (epochs, True)


def test_of_two_channels_that_are_always_one_the_first_stays():
    X = make_raw().get_data().reshape(8, 40, 100).swapaxes(0, 1)
    X[:, 6] = X[:, 1]
    usable = usable_part(find_faults(X, 125), tuple(NAMES))
    assert (np.flatnonzero(~usable.channels).tolist(), usable.windows.all()) == ([6], True)


def test_spelling_order_and_mistyped_channels_change_no_score(project):
    names = {"Fp1": "EEG FP1-REF", "Cz": "Cz..", "O1": "eeg.o1"}
    extra = make_raw(9, names=["ECG", "Trigger", "HEOG"])
    tables = []
    for spoil in (
        lambda raw: raw,
        lambda raw: raw.reorder_channels(NAMES[::-1]).rename_channels(names).add_channels([extra]),
    ):
        project.call("run", *study(project, spoil))
        tables.append(project.table("out/folds.csv")["roc_auc"])
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("name", ["b.edf", "b.fif"])
def test_a_truncated_file_is_used_as_far_as_it_goes(project, name):
    data = study(project, lambda raw: raw, name)
    content = (project.folder / name).read_bytes()
    (project.folder / name).write_bytes(content[: int(0.6 * len(content))])
    assert "cut short" in project.call("run", *data).out
    assert 60 < project.table("out/scores.csv")["n_epochs"].item() < 65


@pytest.mark.parametrize(
    "name",
    [
        "eegmat/Subject00_1.edf",
        "eegmat/Subject11_2.edf",
        "eegmmidb/S001R02.edf",
        "eegmmidb/S001R03.edf",
        "eeglab_sample/eeglab_data.set",
    ],
)
def test_real_eeg_with_its_blinks_is_not_taken_for_faults(real_data, name):
    plan = plan_subject("s", [Span(FileSource(real_data / name), "x")], Windowing())
    usable = usable_part(find_faults(read_epochs(plan), plan.layout.sfreq), plan.layout.eeg)
    assert (usable.channels.all(), np.count_nonzero(~usable.windows) <= 3, plan.notes) == (
        True,
        True,
        (),
    )

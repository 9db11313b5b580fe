"""Each preset of a public data set, on files that are made in its published layout."""

from collections import Counter
from datetime import UTC, datetime
from itertools import count
from types import SimpleNamespace

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from formats import write_cnt
from recordings import make_raw, save
from scipy.io import savemat

from fatigue_lab.config.compose import Composer
from fatigue_lab.data.datasets import moabb
from fatigue_lab.data.epoching.plan import Windowing, plan_subject

pytestmark = pytest.mark.usefixtures("undrawn")
SUBJECTS = (1, 2, 3)


@pytest.fixture
def raw():
    seeds = count()
    return lambda tired, **more: make_raw(next(seeds), gain=1 + 0.5 * tired, **more)


def min2017(root, raw, monkeypatch):
    for subject in SUBJECTS:
        for tired, state in enumerate(("Normal", "Fatigue")):
            write_cnt(raw(tired), root / f"{subject}/{state} state.cnt")


def stew(root, raw, monkeypatch):
    names = [*"abcdefghijklm", "Pz"]
    for subject in SUBJECTS:
        for tired, level in enumerate(("lo", "hi")):
            data = 4200 + 1e6 * raw(tired, names=names, sfreq=128).get_data().T
            np.savetxt(root / f"sub0{subject}_{level}.txt", data, "%16.7e", "")


def cui2021(root, raw, monkeypatch):
    rng = np.random.default_rng(0)
    data, states = 10 * rng.standard_normal((90, 30, 384)), rng.permutation(90)[:, None] % 2
    data[:, 24] *= 1 + 0.5 * states
    people = np.repeat(SUBJECTS, 30)[:, None]
    savemat(root / "dataset.mat", {"EEGsample": data, "subindex": people, "substate": states})


def cao2019(root, raw, monkeypatch):
    """The preprocessed release has each file in a folder of its name."""
    onsets = np.arange(5, 480, 8.0)
    answers = onsets + np.where(onsets < 200, 0.5, 4)
    marks = mne.Annotations(np.r_[onsets, answers], 0, ["251"] * 60 + ["253"] * 60)
    for subject in SUBJECTS:
        name = f"s0{subject}_060926_1n.set"
        (root / name).mkdir()
        save(raw(0, seconds=490).set_annotations(marks), root / name / name)


def mpd_df(root, raw, monkeypatch):
    began = datetime(2024, 1, 1, 9, tzinfo=UTC)
    for folder in ("EEG", "PSG", "Annotation"):
        (root / folder).mkdir()
    for subject in SUBJECTS:
        stem = f"MPDDF_raw_0{subject}"
        save(raw(0, seconds=60).set_meas_date(began), root / f"EEG/{stem}_EEG.edf")
        eyes = raw(0, seconds=60, names=["E1-M2", "E2-M2"], sfreq=256)
        save(eyes.set_meas_date(began), root / f"PSG/{stem}_PSG.edf")
        (root / f"Annotation/{stem}_Annotation.txt").write_text("09:00:00,1,0\n09:00:30,2,2\n")


def ds004902(root, raw, monkeypatch):
    for subject in SUBJECTS:
        for tired in (0, 1):
            path = mne_bids.BIDSPath(f"0{subject}", f"{tired + 1}", "eyesopen", root=root)
            options = {"format": "EEGLAB", "allow_preload": True, "verbose": "error"}
            mne_bids.write_raw_bids(raw(tired), path, **options)
    for scans in root.rglob("*_scans.tsv"):
        scans.unlink()
    rows = "sub-01\tNS->SD\nsub-02\tSD->NS\nsub-03\tNS->SD\n"
    (root / "participants.tsv").write_text(f"participant_id\tSessionOrder\n{rows}")


def hinss2021(root, raw, monkeypatch):
    (root / "S1/eeg").mkdir(parents=True)
    for subject in SUBJECTS:
        for level, task in enumerate(("RS", "MATBeasy", "MATBmed", "MATBdiff")):
            epochs = mne.make_fixed_length_epochs(raw(level), 2, verbose="error")
            epochs.export(root / f"S1/eeg/alldata_sbj0{subject}_sess1_{task}.set", verbose="error")
    fetched = SimpleNamespace(n_sessions=1, subject_list=SUBJECTS, data_path=lambda _: [root])
    for module in ("moabb", "loading"):
        monkeypatch.setattr(f"fatigue_lab.data.datasets.{module}.find_dataset", lambda *_: fetched)


@pytest.mark.slow
@pytest.mark.parametrize("write", [min2017, stew, cui2021, cao2019, mpd_df, ds004902, hinss2021])
def test_a_preset_goes_through_run_new_people_and_audit(project, raw, monkeypatch, write):
    write(project.folder, raw, monkeypatch)
    data = [f"data={write.__name__}", *["data.root=."] * (write is not hinss2021)]
    data += ["output_dir=out", "pipeline=log_power", "cleaning=none"]
    for cv in (["cv.folds=3"], ["cv=subject"]):
        project.call("run", *data, *cv)
        assert len(project.table("out/scores.csv")) == 3
    project.call("audit", *data, "cv.folds=3", "jobs=1", "permutations=19")
    codes = set(project.table("out/cautions.csv")["code"])
    assert ("order_unknown" in codes) == (write in (min2017, stew, hinss2021))
    supported = project.table("out/study.csv")["verdict"].item() == "supported"
    assert supported == (write is cui2021)


def test_anticipations_do_not_set_a_drives_baseline(tmp_path, real_data):
    events = pd.read_csv(real_data / "cao2019_drives/s01_051017m.tsv", sep="\t")
    raw = make_raw(seconds=events["onset"].max() + 5, names=["FZ", "CZ"], sfreq=50)
    marks = mne.Annotations(events["onset"], 0, events["value"].astype(str))
    save(raw.set_annotations(marks), tmp_path / "s01_051017m.set")
    settings = Composer("_run").settings({"data": "cao2019", "data.root": str(tmp_path)})
    data = settings.data.load(None)
    assert Counter(span.label for span in data.subjects["01"]) == {"alert": 14, "fatigued": 38}
    assert "responses within 0.1 s" in " ".join(data.notes)


def test_drives_of_one_day_come_before_those_of_the_next(tmp_path):
    sessions = ["060926_1n", "060926_2n", "061102n"]
    for seed, session in enumerate(sessions):
        marks = mne.Annotations([2, 2.5], 0, ["251", "253"])
        save(make_raw(seed, 4).set_annotations(marks), tmp_path / f"s01_{session}.set")
    settings = Composer("_run").settings({"data": "cao2019", "data.root": str(tmp_path)})
    assert [span.session for span in settings.data.load(None).subjects["01"]] == sessions


@pytest.mark.slow
def test_overlapping_trials_of_a_moabb_set_start_an_epoch_each(tmp_path, monkeypatch):
    pytest.importorskip("moabb")
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    arguments = (
        '{"paradigm": "p300", "event_list": ["Target", "NonTarget"], "n_subjects": 1, '
        '"n_sessions": 1, "n_runs": 1, "duration": 40, "n_events": 120, "seed": 1}'
    )
    spans = moabb.moabb_spans("FakeDataset", arguments, 1)
    assert np.diff([span.start for span in spans]).max() < 0.4
    assert len(plan_subject("1", spans, Windowing()).labels) >= len(spans) - 3 > 100

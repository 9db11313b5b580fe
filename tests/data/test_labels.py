from collections import Counter
from datetime import UTC, datetime, timedelta

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from formats import write_cnt
from recordings import NAMES, SFREQ, make_raw, planned, save
from scipy.io import savemat

from fatigue_lab.config.compose import Composer
from fatigue_lab.data.epoching.plan import plan_subject
from fatigue_lab.data.epoching.subject import read_windows
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.building import windowing_of

pytestmark = pytest.mark.usefixtures("undrawn")

COMPOSER = Composer("_run")


def plans(**changes):
    settings = COMPOSER.settings(
        {
            key.replace("_", ".", key.startswith(("data_", "epochs_"))): v
            for key, v in changes.items()
        }
    )
    data = settings.data.load(settings.target)
    assert data.unusable == {}
    return {
        subject: plan_subject(subject, spans, windowing_of(settings))
        for subject, spans in data.subjects.items()
    }


def one(folder, **changes):
    (plan,) = plans(data="files", data_root=str(folder), **changes).values()
    return plan


def times_of(plan, label):
    return plan.times[plan.labels == label].round(3).tolist()


def test_annotations_tile_their_duration_or_start_one_epoch(tmp_path):
    marks = mne.Annotations([1, 5, 10, 20], [2, 0, 1.7, 3], ["T1", "T2", "T2", "T0"])
    save(make_raw().set_annotations(marks), tmp_path / "a.edf")
    plan = one(
        tmp_path,
        data_pattern="*.edf",
        data_labels="annotations",
        data_classes={"T1": "x", "T2": "y"},
    )
    assert (times_of(plan, "x"), times_of(plan, "y"), len(plan.labels)) == (
        [1, 1.8],
        [5, 10, 10.8],
        5,
    )


def test_time_on_task_ratings_and_thresholds(tmp_path):
    save(make_raw(seconds=60), tmp_path / "7.fif")
    plan = one(
        tmp_path, data_pattern="{subject}.fif", data_labels="time_on_task", data_minutes=0.04
    )
    assert (times_of(plan, "alert"), times_of(plan, "fatigued")) == (
        [0, 0.8, 1.6],
        [57.6, 58.4, 59.2],
    )
    (tmp_path / "ratings.csv").write_text("subject;time;KSS\n07;10;3\n07;30;5,5\n07;50;8\n")
    plan = one(
        tmp_path,
        data_pattern="{subject}.fif",
        data_labels="ratings",
        data_minutes=0.04,
        data_thresholds=[4, 7],
    )
    assert (times_of(plan, "alert"), times_of(plan, "fatigued")) == (
        [7.6, 8.4, 9.2],
        [47.6, 48.4, 49.2],
    )
    (tmp_path / "m.csv").write_text(
        "path,subject,start,stop,kss\n7.fif,a,0,1,4\n7.fif,a,8,9,5\n7.fif,a,12,13,\n7.fif,a,16,17,7\n"
    )
    (plan,) = plans(
        data="files", data_manifest=str(tmp_path / "m.csv"), target="KSS", data_thresholds=[4, 7]
    ).values()
    assert (plan.labels.tolist(), plan.times.tolist()) == (["alert", "fatigued"], [0, 16])


@pytest.mark.parametrize("column", ["label", "phase"])
def test_a_tables_own_column_is_the_label_and_never_a_channel(tmp_path, column):
    table = pd.DataFrame(1e6 * make_raw(seconds=8).get_data().T, columns=list("abcdefgh"))
    table.assign(**{column: np.arange(1000) // 250 % 3}).to_csv(tmp_path / "a.csv")
    plan = one(tmp_path, data_pattern="*.csv", data_sfreq=SFREQ, target=column)
    assert plan.layout.eeg == tuple("abcdefgh")
    assert (times_of(plan, "0"), times_of(plan, "2")) == ([0, 0.8, 6, 6.8], [4, 4.8])


def test_caos_real_events_give_reaction_time_labels(tmp_path, real_data):
    events = pd.read_csv(next((real_data / "cao2019_events").glob("*.tsv")), sep="\t")
    raw = make_raw(
        seconds=events["onset"].max() + 5,
        names=["FP1", "FZ", "CZ", "T3", "A1", "vehicle position"],
        sfreq=100,
    )
    save(
        raw.set_annotations(mne.Annotations(events["onset"], 0, events["value"].astype(str))),
        tmp_path / "s01_051017m.set",
    )
    plan = plans(data="cao2019", data_root=str(tmp_path))["01"]
    trials = events.assign(rt=-events["onset"].diff(-1))[
        (events["value"] < 253) & (events["value"].shift(-1) == 253)
    ]
    trials = trials[trials["rt"] > 0.0999]
    rt = trials.set_index(pd.to_timedelta(trials["onset"], unit="s"))["rt"]
    both = pd.concat([rt, rt.rolling("90s").mean()], axis=1) / rt.quantile(0.05)
    for label, rows in (("alert", both.max(axis=1) < 1.5), ("fatigued", both.min(axis=1) > 2.5)):
        assert rows.sum() > 0
        np.testing.assert_allclose(
            times_of(plan, label), trials["onset"][rows.to_numpy()] - 0.8, atol=0.011
        )
    assert plan.layout.eeg == ("Fp1", "Fz", "Cz", "T7")


def test_min2017_layout(tmp_path):
    names = ["HEOL", "HEOR", "FP1", "VEOU", "VEOL", "FZ", "T3", "CZ", "A1", "FT9", "PO1"]
    for seed, name in enumerate(["10/Normal", "10/Fatigue", "2/Normal", "2/Fatigue"]):
        write_cnt(make_raw(seed, 4, names=names), tmp_path / f"{name} state.cnt")
    found = plans(data="min2017", data_root=str(tmp_path))
    assert list(found) == ["2", "10"]
    assert found["2"].labels.tolist() == ["alert"] * 5 + ["fatigued"] * 5
    assert (found["2"].layout.eeg, len(found["2"].layout.eog)) == (
        ("Fp1", "Fz", "T7", "Cz"),
        4,
    )


def test_stew_and_cui_layouts(tmp_path):
    rng = np.random.default_rng(0)
    for name in ("sub01_hi", "sub01_lo"):
        np.savetxt(
            tmp_path / f"{name}.txt", 4200 + 10 * rng.standard_normal((512, 14)), "%16.7e", ""
        )
    (tmp_path / "ratings.txt").write_text("1, 2, 8\n")
    plan = plans(data="stew", data_root=str(tmp_path))["01"]
    assert (plan.labels.tolist(), plan.layout.eeg[-1]) == (["low"] * 5 + ["high"] * 5, "AF4")
    data, column = 10 * rng.standard_normal((6, 30, 384)), np.array([[1], [1], [1], [2], [2], [2]])
    savemat(
        tmp_path / "dataset.mat",
        {"EEGsample": data, "subindex": column, "substate": [[0], [1], [1], [1], [0], [0]]},
    )
    plan = plans(data="cui2021", data_root=str(tmp_path), epochs_length_s=3)["2"]
    assert plan.labels.tolist() == ["drowsy", "alert", "alert"]
    np.testing.assert_allclose(
        read_windows(plan, plan.source_indices, plan.starts), 1e-6 * data[3:]
    )


@pytest.mark.parametrize("clock", ["23:59:%02d", "00:00:%02d"])
def test_mpd_df_layout(tmp_path, clock):
    for folder in ("EEG", "PSG", "Annotation"):
        (tmp_path / folder).mkdir()
    began = (
        datetime(2024, 1, 1, 23, 59, 10, tzinfo=UTC)
        if clock.startswith("23")
        else datetime(2024, 1, 1, 9, tzinfo=UTC)
    )
    save(make_raw().set_meas_date(began), tmp_path / "EEG/MPDDF_raw_03_EEG.edf")
    psg = make_raw(1, 40, names=["E1-M2", "E2-M2", "Chin", "C4-M1"], sfreq=SFREQ).set_meas_date(
        began - timedelta(seconds=4)
    )
    save(psg, tmp_path / "PSG/MPDDF_raw_03_PSG.edf")
    lines = [
        f"{clock % (began.second + at)},x,{label}"
        for at, label in ((0, 0), (2, 0), (4, "Severe Artifacts"), (28, 2))
    ]
    (tmp_path / "Annotation/MPDDF_raw_03_Annotation.txt").write_text("\n".join(lines))
    plan = plans(data="mpd_df", data_root=str(tmp_path))["03"]
    assert (times_of(plan, "alert")[::4], times_of(plan, "fatigued")[::4]) == ([0, 3.2], [28, 31.2])
    eog = read_windows(plan, plan.source_indices, plan.starts)[0, len(NAMES) :]
    np.testing.assert_allclose(eog, psg.get_data([0, 1], 500, 600), atol=2e-9)


def test_bids_labels_come_from_entities_participants_or_events(tmp_path):
    for seed, (session, task) in enumerate(
        [("1", "eyesopen"), ("2", "eyesopen"), ("1", "eyesclosed")]
    ):
        raw = make_raw(seed, 4).set_meas_date(datetime(2024, 1, 9 - seed, tzinfo=UTC))
        raw.set_annotations(mne.Annotations([0, 2], [1.7, 0], ["easy", "hard"])).info["bads"] = [
            "O2"
        ]
        path = mne_bids.BIDSPath("01", session, task, datatype="eeg", root=tmp_path)
        mne_bids.write_raw_bids(
            raw,
            path,
            event_id={"easy": 1, "hard": 2},
            format="EEGLAB",
            allow_preload=True,
            verbose="error",
        )
    (tmp_path / "participants.tsv").write_text("participant_id\tKSS\nsub-01\t8\n")
    plan = plans(data="ds004902", data_root=str(tmp_path))["01"]
    assert plan.labels.tolist() == ["deprived"] * 5 + ["rested"] * 5
    assert "O2" not in plan.layout.eeg
    bids = {"data": "bids", "data_root": str(tmp_path)}
    assert Counter(plans(**bids, target="trial_type")["01"].labels) == {"easy": 6, "hard": 3}
    assert set(plans(**bids, target="kss", data_thresholds=[4, 7])["01"].labels) == {"fatigued"}


def test_rows_of_bids_tables_that_match_nothing_are_reported(tmp_path):
    for subject in ("01", "02"):
        path = mne_bids.BIDSPath(subject, task="rest", datatype="eeg", root=tmp_path)
        options = {"format": "EEGLAB", "allow_preload": True, "verbose": "error"}
        mne_bids.write_raw_bids(make_raw(int(subject), 4), path, **options)
    (tmp_path / "participants.tsv").write_text("participant_id\tgroup\nsub-01\tжди\n", "cp1251")
    channels = tmp_path / "sub-01/eeg/sub-01_task-rest_channels.tsv"
    channels.write_text(channels.read_text().replace("O2\t", "02\t"))
    changes = {"data": "bids", "data.root": str(tmp_path), "data.encoding": "cp1251"}
    settings = COMPOSER.settings(changes | {"target": "group"})
    data = settings.data.load(settings.target)
    plan = plan_subject("01", data.subjects["01"], windowing_of(settings))
    assert set(plan.labels) == {"жди"}
    assert "It lacks 02 of channels.tsv" in " ".join(plan.notes)
    assert "participants.tsv has no row for sub-02." in data.notes
    assert "Nothing has a label" in data.unusable["02"]


def from_label_file(folder, content, **settings):
    save(make_raw(seconds=12), folder / "a.fif")
    (folder / "labels.txt").write_bytes(content)
    given = {"labels": "file", "label_file": "labels.txt", "windowing": {"length_s": 4}}
    plan, notes = planned(folder, "path,subject\na.fif,1\n", **given, **settings)
    return plan.labels.tolist(), notes


@pytest.mark.parametrize(
    "text",
    [
        "time,n,state\n00:00:00,1,müde\n00:00:04,2,wach\n00:00:08,3,müde\n",
        '"00:00:00","1","müde"\n"00:00:04","2","wach"\n"00:00:08","3","müde"\n',
        ";00:00:00;müde;;\n;00:00:04;wach;;\n;;;;\n;00:00:08;mu\u0308de;;\n",
        "00:00:00\tmüde\n00:00:04\ta note\twach\n00:00:08\tmüde\n",
    ],
)
def test_a_label_file_is_read_as_spreadsheets_save_it(tmp_path, text):
    assert from_label_file(tmp_path, text.encode()) == (["müde", "wach", "müde"], "")


def test_a_label_file_loses_nothing_without_a_word(tmp_path):
    text = "00:00:00,1,жди\n00:00:04,2,\n00:00:08,3,щит\n".encode("cp1251")
    labels, notes = from_label_file(tmp_path, text, encoding="cp1251")
    assert labels == ["жди", "щит"]
    assert "whose label is empty: 1" in notes
    assert "was read as Windows-1252" in from_label_file(tmp_path, text)[1]
    with pytest.raises(InputError, match="line 1 is not 'HH:MM:SS, label'"):
        from_label_file(tmp_path, b"0:00,alert\n00:00:04,tired\n")


@pytest.mark.slow
def test_a_moabb_data_set_comes_in_through_the_adapter(project, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(project.folder))
    size = "n_subjects:2,n_sessions:1,duration:100,n_events:30"
    arguments = f"data.arguments={{{size},seed:1,channels:[C3,Cz,C4,Pz]}}"
    project.spawn(
        "run", "data=moabb", "data.dataset=FakeDataset", arguments, "jobs=1", "output_dir=out"
    )
    assert project.table("out/scores.csv")["n_epochs"].tolist() == [180, 180]
    assert (
        "Did you mean 'Hinss2021'"
        in project.spawn("run", "data=moabb", "data.dataset=Hins2021", status=2).err
    )


def test_more_than_two_classes_work_from_files_to_predictions(project):
    for seed, (label, channel) in enumerate(
        {"<script>": "Pz", "=1+1": "C3", "o'brien": "O1"}.items()
    ):
        save(
            make_raw(seed).apply_function(lambda x: 2 * x, picks=channel),
            project.folder / f"{label}.fif",
        )
    project.call("run", "data=files", "data.pattern={label}.fif", "output_dir=out")
    row = project.table("out/scores.csv").iloc[0]
    assert (row["balanced_accuracy"] > 0.85, row["chance_bound"] < 0.45) == (True, True)
    project.call("predict", f"model={row['run_id']}", "input==1+1.fif", "output_dir=p")
    assert project.table("p/predictions.csv")["label"].mode().item() == "'=1+1"
    project.call("inspect", "data=files", "data.pattern={label}.fif", "output_dir=i")
    assert "<script>" not in (project.folder / "i/report.html").read_text()


def test_names_that_match_nothing_are_reported(project):
    marks = mne.Annotations([0, 10, 20], [9, 9, 9], ["T0", "T1", "T2"])
    save(make_raw(0, 30).set_annotations(marks), project.folder / "a.fif")
    (project.folder / "m.csv").write_text("path,subject\na.fif,1\n")
    data = ("data=files", "data.manifest=m.csv")
    assert "data.labels=annotations, which would give T0, T1, T2" in project.refused("run", *data)
    data += ("data.labels=annotations",)
    message = project.refused("run", *data, "data.classes={T1:left,T3:right}")
    assert "T3:right, which leaves only one class. Choose from: T0, T1, T2" in message
    classes = "data.classes={T0:rest,T1:left,T3:right}"
    out = project.call(
        "run", *data, classes, f"data.exclude=[{NAMES[0]}x]", "pipeline=mdm", "output_dir=out"
    ).out
    assert "nothing matches T3:right, so the classes are left, rest" in out
    assert f"no channel '{NAMES[0]}x', which data.exclude names. Did you mean '{NAMES[0]}'" in out
    assert "picks the nearest class mean" in (project.folder / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["run", "data.subjects=1,2"], "'data.subjects=[1,2]'"),
        (["run", "nested=true"], "`run -m`"),
        (["audit", "sweep=latest", "jobs=1"], "`compare sweep=NAME`"),
        (["run", "data.manifest=m.csv"], "Add data=files"),
        (["index", __file__, "jobs=1"], "input=FILE"),
        (["run", "data.n_subjects=1", "data.sfreq=125", "epochs.length_s=800"], "length_s under"),
    ],
)
def test_common_slips_get_their_own_remedy(project, arguments, remedy):
    assert remedy in project.refused(*arguments)

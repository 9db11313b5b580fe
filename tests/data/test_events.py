"""Triggers and markers as amplifiers and people write them."""

import mne
import numpy as np
import pytest
from recordings import NAMES, SFREQ, make_raw, planned, save

from fatigue_lab.data.datasets.settings import BidsData
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.readers.triggers import column_triggers


@pytest.mark.parametrize(
    ("runs", "events", "note"),
    [
        ([(0, 50), (1, 1), (3, 8), (0, 50), (1, 8)], {50: "3", 109: "1"}, "Glitches"),
        ([(0, 50), (3, 8), (2, 1), (0, 50)], {50: "3"}, "Glitches"),
        ([(0, 9), (4, 8), (0, 9), (4, 1), (0, 9), (4, 8)], {9: "4", 36: "4"}, "Glitches"),
        ([(0, 1), (2, 8), (0, 50), (1, 8), (0, 50)], {1: "2", 59: "1"}, ""),
        ([(0, 9), (4, 1), (0, 9), (5, 1), (0, 9)], {9: "4", 19: "5"}, ""),
        ([(0, 9), (1, 20), (129, 5), (1, 20), (0, 9)], {9: "1", 29: "129"}, ""),
        ([(65280, 90), (65281, 8), (65280, 90), (65282, 8)], {90: "1", 188: "2"}, "rests at 65280"),
        ([(-256, 90), (-255, 8), (-256, 90)], {90: "1"}, "rests at 65280"),
        ([(255, 90), (7, 8), (255, 90)], {90: "7"}, "counts as no code"),
        ([(1, 900), (3, 500), (1, 900), (3, 500)], {0: "1", 900: "3", 1400: "1", 2300: "3"}, ""),
    ],
)
def test_a_trigger_line_gives_the_codes_that_were_sent(runs, events, note):
    found = column_triggers(np.repeat(*np.transpose(runs)).astype(float), 250)
    assert {round(250 * each.onset): each.text for each in found.events} == events
    assert (note in "".join(found.notes), bool(found.notes)) == (True, bool(note))


def test_a_code_above_an_offset_answers_to_both_its_numbers(tmp_path):
    raw = make_raw(names=[*NAMES, "Status"]).set_channel_types({"Status": "stim"}, verbose="error")
    raw[-1, :] = 65280 + (np.arange(4000) // 5 == 100) + 2 * (np.arange(4000) // 5 == 200)
    save(raw, tmp_path / "a.fif")
    plan, notes = planned(tmp_path, "path,subject,label,event\na.fif,1,a,1\na.fif,1,b,65282\n")
    assert (plan.starts.tolist(), notes.count("rests at 65280")) == ([500, 1000], 1)


@pytest.mark.parametrize(
    "rows", ["path,subject\na.fif,1\n", "path,subject,label,event\na.fif,1,a,a\na.fif,1,b,b\n"]
)
def test_a_repeated_marker_counts_once_and_one_of_two_classes_not_at_all(tmp_path, rows):
    marks = mne.Annotations([2, 2, 4, 4.008, 6, 6, 8, 8.4], 0, list("aabbabab"))
    save(make_raw().set_annotations(marks), tmp_path / "a.fif")
    plan, notes = planned(tmp_path, rows, labels="column" if "event" in rows else "annotations")
    assert (plan.times.tolist(), "".join(plan.labels)) == ([2, 4, 8, 8.4], "abab")
    assert "count once: 2" in notes
    assert "two classes at once: 2" in notes


def test_blocks_that_overlap_lose_the_windows_that_are_in_both(tmp_path):
    marks = mne.Annotations([0, 0, 3.2], 4, list("aab"))
    save(make_raw().set_annotations(marks), tmp_path / "a.fif")
    plan, _ = planned(tmp_path, "path,subject\na.fif,1\n", labels="annotations")
    assert plan.starts.tolist() == [0, 100, 200, 300, 500, 600, 700, 800]


def test_short_blocks_are_not_taken_for_stimuli(tmp_path):
    marks = mne.Annotations(4 * np.arange(6), 4, list("ababab"))
    save(make_raw().set_annotations(marks), tmp_path / "a.fif")
    plan, notes = planned(
        tmp_path, "path,subject\na.fif,1\n", None, {"length_s": 6}, labels="annotations"
    )
    assert (len(plan.starts), notes) == (0, "Left out spans that are shorter than an epoch: 6.")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_bids_events_may_be_short_or_lack_an_onset(tmp_path, encoding):
    folder = tmp_path / "sub-01/eeg"
    folder.mkdir(parents=True)
    save(make_raw(), folder / "sub-01_task-x_eeg.edf")
    rows = [
        "Onset Duration Trial_Type",
        "2 0.2 a",
        "n/a 0.2 b",
        "6 n/a b",
        "8 2 a",
        "-1 0 a",
        "12 1 n/a",
    ]
    (folder / "sub-01_task-x_events.tsv").write_text("\n".join(rows).replace(" ", "\t"), encoding)
    data = BidsData(source="bids", root=tmp_path).load(None)
    plan = plan_subject("01", data.subjects["01"], Windowing())
    assert (plan.starts / SFREQ).tolist() == [2, 6, 8, 8.8]
    assert [note.partition(":")[0] for note in data.notes] == [
        "Left out events whose onset is n/a or empty",
        "Left out events whose trial_type is n/a or empty",
        "Left out events from before the first sample",
    ]

"""What a reader guesses, leaves out or can't do is said."""

from importlib.util import find_spec
from types import SimpleNamespace

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
from formats import write_cnt, write_xdf
from recordings import NAMES, eeg_of, make_raw, opened, planned, save

from fatigue_lab.config.compose import Composer
from fatigue_lab.data.datasets import moabb
from fatigue_lab.data.datasets.settings import FilesData
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.errors import InputError


@pytest.mark.parametrize("width", [2, 4])
@pytest.mark.parametrize("count", [7, 8])
def test_a_cnt_files_sample_width_comes_from_its_signal(tmp_path, width, count):
    raw = make_raw(seconds=8, names=NAMES[:count])
    recording, volts = eeg_of(write_cnt(raw, tmp_path / "a.cnt", width, counted=False))
    np.testing.assert_allclose(volts, raw.get_data(), atol=6e-9)
    assert f"the signal shows int{8 * width}" in recording.notes[0]


@pytest.mark.parametrize(
    ("name", "content", "module", "words"),
    [
        ("a.cnt", b"RIFF....CNT ", "antio", r"ANT's format.*pip install '\.\[ant\]'"),
        ("a.cdt", b"", "curryreader", r"Curry's format.*pip install '\.\[curry\]'"),
        ("a.mff", b"", "mffpy", r"EGI's format.*pip install '\.\[egi\]'"),
        ("a.cnt", bytes(2000), "", r"\(its header is not Neuroscan's\)"),
        ("a.edf", b"\xffBIOSEMI".ljust(244) + b"1       0   ", "", r"the ending \.bdf"),
    ],
    ids=["ant", "curry", "egi", "neuroscan", "bdf"],
)
def test_a_refusal_gives_the_cause_or_the_extra(tmp_path, name, content, module, words):
    if module and find_spec(module):
        pytest.skip("the extra is installed")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        opened(tmp_path / name)


def test_the_readers_warnings_become_notes(tmp_path):
    save(
        make_raw().set_annotations(mne.Annotations([1, 30], 0, "Stimulus/S  1")),
        tmp_path / "a.vhdr",
    )
    with pytest.raises(InputError, match=r"Give its header, a\.vhdr"):
        opened(tmp_path / "a.eeg")
    (tmp_path / "a.eeg").write_bytes((tmp_path / "a.eeg").read_bytes()[:64_000])
    assert "outside its samples are left out: 1" in opened(tmp_path / "a.vhdr").notes[0]
    (tmp_path / "a.vmrk").unlink()
    assert opened(tmp_path / "a.vhdr").notes == ("Its marker file a.vmrk is missing.",)
    path = write_xdf(make_raw(), tmp_path / "a.xdf", [(1, "a"), (2, "b")])
    path.write_bytes(path.read_bytes()[:-12])
    assert "damaged or cut short" in opened(path).notes[0]


def test_markers_on_rows_of_their_own_go_to_the_next_sample(tmp_path):
    table = pd.DataFrame(
        800 + 1e6 * make_raw(seconds=8).get_data()[:2].T, columns=["RAW_TP9", "RAW_AF7"]
    )
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(1000) / 125, "s")
    header, *rows = (
        table.assign(Elements="").set_index(stamps.rename("TimeStamp")).to_csv().splitlines()
    )
    for at, text in ((250, "/Marker/1"), (0, "/muse/elements/blink")):
        rows.insert(at, f"{rows[at].partition(',')[0]},,,{text}")
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    plan, _ = planned(tmp_path, "path,subject,label,event\na.csv,1,x,/Marker/1\n")
    assert (plan.starts.tolist(), plan.layout.eeg) == ([250], ("TP9", "AF7"))


def spans_of(path, sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    sheet.merge_cells("C2:C3")
    book.save(path)
    data = FilesData(source="files", manifest=path).load(None)
    return [(span.session, span.start) for span in data.subjects["1"]], data.notes


def test_workbooks_are_read_from_the_sheet_that_has_the_table(tmp_path):
    def rows(start):
        header = ["path", "subject", "session", "label", "start"]
        return [header, ["a.edf", 1, "day", "a", 1.234], ["b.edf", 1, None, "b", start]]

    path, expected = tmp_path / "m.xlsx", [("day", 1.234), ("day", 1200)]
    assert spans_of(path, {"Notes": [["See the next."]], "Files": rows(1200)}) == (expected, ())
    assert "'A' is read, and not B" in spans_of(path, {"A": rows(5), "B": rows(6)})[1][0]
    for cell, words in (("1.200", "thousands mark"), ("=20*60", r"'=20\*60', not a number")):
        with pytest.raises(InputError, match=f"line 3: 'start' is .*{words}"):
            spans_of(path, {"Files": rows(cell)})


def test_rows_without_a_label_or_a_recording_are_named(tmp_path):
    for seed, name in enumerate("abcd"):
        save(make_raw(seed, 4), tmp_path / f"{name}.fif")
    rows = "path,subject,kss\nA.FIF,1,2\nb.fif,1,5\nc.fif,1,\nd.fif,1,8\n"
    _, notes = planned(tmp_path, rows, "kss", thresholds=(4, 7))
    assert notes == (
        "Left out rows between data.thresholds: 1 in b.fif. "
        "Left out rows whose kss is empty: 1 in c.fif."
    )
    (tmp_path / "ratings.csv").write_text("subject,time,kss\n1,3,2\n1,4,\nl,3,8\n")
    _, notes = planned(tmp_path, "path,subject\na.fif,1\n", labels="ratings")
    assert "rows with an empty time or kss: 1 in ratings.csv" in notes
    assert "rows of 'l', who has no recording" in notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", [".yaml", ".YML"])
def test_yaml_is_read_as_editors_save_it(tmp_path, encoding, ending):
    path = tmp_path / f"experiment/mine{ending}"
    path.parent.mkdir()
    path.write_text("# @package _global_\r\n# Müde\r\nseed: 3\r\n", encoding, newline="")
    assert Composer("_run", tmp_path).settings({"experiment": "Mine"}).seed == 3
    assert Composer("_run", file=path).settings({}).seed == 3
    path.write_text("# @package _global_\ntarget: müde\n", "cp1252")
    with pytest.raises(InputError, match=rf"mine\{ending}, line 2 .* Save it as UTF-8"):
        Composer("_run", tmp_path).settings({"experiment": "mine"})


def test_hinss_2021_is_read_at_the_rate_of_its_own_files(tmp_path, monkeypatch):
    (tmp_path / "S1/eeg").mkdir(parents=True)
    for seed, task in enumerate(("RS", "MATBeasy", "MATBmed", "MATBdiff")):
        epochs = mne.make_fixed_length_epochs(make_raw(seed, 6, sfreq=250), 2, verbose="error")
        epochs.export(tmp_path / f"S1/eeg/alldata_sbj03_sess1_{task}.set", verbose="error")
    fetched = SimpleNamespace(n_sessions=1, data_path=lambda subject: [tmp_path])
    monkeypatch.setattr(moabb, "find_dataset", lambda *_: fetched)
    plan = plan_subject("3", moabb.moabb_spans("Hinss2021", "{}", 3), Windowing(2))
    assert (plan.layout.sfreq, plan.labels[::3].tolist()) == (250, ["rs", "easy", "medium", "diff"])

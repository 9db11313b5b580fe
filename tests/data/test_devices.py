"""Each device's own marks of joins, ways of writing events, and units."""

import struct

import edfio
import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from formats import write_cnt, write_gdf, write_streams, xdf_stream
from recordings import NAMES, SFREQ, eeg_of, make_raw, opened, planned, save
from scipy.io import savemat

from fatigue_lab.channels import Channel, identify
from fatigue_lab.config.compose import Composer
from fatigue_lab.data.datasets.settings import BidsData
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.data.events import find_events
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.planning import Planner
from fatigue_lab.notebook.calls import PrintedFeedback

JOINS = (1000, 2500)


def marked(raw, text):
    return raw.set_annotations(mne.Annotations(np.divide(JOINS, SFREQ), 0, text))


def eeglab_with_numbers(raw, folder):
    events = np.array([(-99.0, at + 1.0) for at in JOINS], [("type", "O"), ("latency", "O")])
    content = {"data": 1e6 * raw.get_data(), "nbchan": 8, "trials": 1, "pnts": raw.n_times}
    content |= {"srate": float(SFREQ), "xmin": 0.0, "xmax": raw.times[-1], "event": events}
    content["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", "O")])
    savemat(folder / "a.set", {"EEG": content})
    return folder / "a.set"


def ant(raw, folder):
    from antio.libeep import pyeep

    channels = pyeep.create_channel_info()
    for name in NAMES:
        pyeep.add_channel(channels, name, "ref", "uV")
    handle = pyeep.write_cnt(str(folder / "a.cnt"), SFREQ, channels, 0)
    pyeep.add_samples(handle, (1e6 * raw.get_data().T).ravel().tolist(), len(NAMES))
    pyeep.close(handle)
    later = "".join(f"45000.5 0.25 {count}\r\n" for count in np.diff([*JOINS, raw.n_times]))
    (folder / "a.seg").write_text(f"NumberSegments=\t3\r\n{later}")
    return folder / "a.cnt"


def biosemi(raw, folder):
    status = np.full(raw.n_times, 0x1C0000)
    status[1500:1510] += 7
    for at in (0, *JOINS):
        status[at : at + 100] += 0x10000
    whole = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(1e6 * x, SFREQ, label=name, physical_dimension="uV")
        for name, x in zip(NAMES, raw.get_data(), strict=True)
    ]
    signals.append(edfio.BdfSignal(1.0 * status, SFREQ, label="Status", physical_range=whole))
    edfio.Bdf(signals).write(folder / "a.bdf")
    return folder / "a.bdf"


@pytest.mark.parametrize(
    "write",
    [
        eeglab_with_numbers,
        ant,
        biosemi,
        lambda raw, folder: write_cnt(raw, folder / "a.cnt", joins=JOINS),
        lambda raw, folder: write_gdf(raw, folder / "a.gdf", [(at, 0x7FFE) for at in JOINS]),
        lambda raw, folder: save(marked(raw, "DC Correction/"), folder / "a.edf"),
        lambda raw, folder: save(marked(raw, "Amplifier reconnected"), folder / "a.fif"),
    ],
    ids=["eeglab", "ant", "biosemi", "neuroscan", "gdf", "brainvision_words", "ant_words"],
)
def test_a_formats_own_marks_of_joins_are_breaks(tmp_path, monkeypatch, write):
    if write is ant:  # Its writer leaves out the patient, without whom its reader crashes.
        parser = pytest.importorskip("antio.parser")
        monkeypatch.setattr(parser, "read_subject_info", lambda *_, **__: ("", "", 0, None))
    raw = make_raw()
    recording, eeg = eeg_of(write(raw, tmp_path))
    assert recording.breaks == JOINS
    np.testing.assert_allclose(eeg, raw.get_data(), atol=2e-8)


def test_a_code_of_one_format_is_an_event_in_another(tmp_path):
    recording = opened(save(marked(make_raw(), "-99"), tmp_path / "a.fif"))
    assert (recording.breaks, len(recording.events)) == ((), 2)


def test_a_join_that_only_the_bids_events_have_is_no_class(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations([0, 16], [16, 16], ["a", "b"]))
    path = mne_bids.BIDSPath("01", task="t", datatype="eeg", root=tmp_path)
    mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error")
    (events,) = tmp_path.rglob("*_events.tsv")
    events.write_text("onset\tduration\ttrial_type\n0\t16\ta\n8\t0\tboundary\n16\t16\tb\n")
    data = BidsData(source="bids", root=tmp_path).load("trial_type")
    assert (data.labels, data.subjects["01"][0].source.open().breaks) == ({"a", "b"}, (1000,))


def onsets(recording, *names):
    return [round(event.onset * SFREQ) for event in find_events(recording, names, "a")]


def with_line(folder, line):
    stim = mne.io.RawArray([line], mne.create_info(["STI 014"], SFREQ, "stim"), verbose="error")
    return opened(save(make_raw().add_channels([stim]), folder / "a.fif"))


@pytest.mark.parametrize(("pressed", "held"), [(-40, 100), (-40, 44), (4, 100), (2, 4)])
def test_a_code_keeps_its_time_whenever_a_button_overlaps_it(tmp_path, pressed, held):
    line, starts = np.zeros(32 * SFREQ), list(range(200, 3800, 400))
    for at in starts:
        line[at : at + 10] = 1
    for at in starts[::3]:
        line[at + pressed :][:held] += 64
    line[3900:3950] = 64
    recording = with_line(tmp_path, line)
    assert onsets(recording, "1") == starts
    assert onsets(recording, "64") == [at + pressed for at in starts[::3]] + [3900]


def test_codes_on_top_of_a_blocks_bits_are_kept_and_noted(tmp_path):
    line = np.zeros(32 * SFREQ)
    line[2000:3900] = 64
    for at in range(400, 3800, 500):
        line[at : at + 10] += 1
    recording = with_line(tmp_path, line)
    assert (len(onsets(recording, "1")), len(onsets(recording, "65"))) == (4, 3)
    assert "65 for 1" in recording.triggers().notes[0]


def table_of(raw):
    return pd.DataFrame({"time": raw.times} | dict(zip(NAMES, 1e6 * raw.get_data(), strict=True)))


@pytest.mark.parametrize("cell", ["769:33025", "33025;769", "start|769"])
def test_markers_that_share_a_cell_each_count(tmp_path, cell):
    table = table_of(make_raw()).assign(**{"Event Id": ""})
    table.loc[[100, 600], "Event Id"] = ["769", cell]
    table.to_csv(tmp_path / "a.csv", index=False)
    assert onsets(opened(tmp_path / "a.csv"), "769") == [100, 600]


def xdf(folder, *markers, shift=0.0):
    raw = make_raw()
    eeg = xdf_stream("Amp", "EEG", SFREQ, raw.times + shift, 1e6 * raw.get_data().T, NAMES)
    streams = (xdf_stream(name, "Markers", 0, *rest) for name, *rest in markers)
    return opened(write_streams(folder / "a.xdf", eeg, *streams))


def test_marker_streams_with_the_same_codes_can_be_told_apart(tmp_path):
    recording = xdf(tmp_path, ("Task", [2, 4], ["1", "2"]), ("Keys", [3], ["1"]))
    assert (onsets(recording, "1"), onsets(recording, "Task/1")) == ([250, 375], [250])
    assert "name the event as Task/1" in " ".join(recording.notes)


def test_any_channel_of_a_marker_stream_can_name_events(tmp_path):
    values = [("stimulus", "alert"), ("stimulus", "tired")]
    recording = xdf(tmp_path, ("Task", [2, 4], values, ["kind", "state"]))
    assert onsets(recording, "tired") == onsets(recording, "Task/state/tired") == [500]
    assert {event.text for event in find_events(recording, None, "a")} == {"stimulus"}


def test_markers_on_another_clock_are_named_in_the_refusal(tmp_path):
    recording = xdf(tmp_path, ("Task", [2, 4], ["a", "b"]), shift=1.7e9)
    with pytest.raises(InputError, match=r"left out: 2\. They may be on another clock"):
        onsets(recording, "a")


def test_brainflows_last_column_holds_markers(tmp_path):
    data, count = 1e6 * make_raw().get_data(), np.arange(32 * SFREQ)
    columns = [count % 256, data, np.zeros((13, len(count))), 1.7e9 + count / SFREQ]
    np.savetxt(tmp_path / "a.csv", np.vstack([*columns, 2 * (count == 700)]).T, "%.6f", "\t")
    recording, eeg = eeg_of(tmp_path / "a.csv")
    assert onsets(recording, "2") == [700]
    np.testing.assert_allclose(eeg, 1e-6 * data, atol=1e-11)


@pytest.mark.parametrize("described", [False, True])
def test_enobios_table_has_nanovolts_a_trigger_and_names_beside_it(tmp_path, described):
    data, count = make_raw().get_data() + 0.02, np.arange(32 * SFREQ)
    motion = np.random.default_rng(0).normal(9000, 300, (3, len(count)))
    columns = [1e9 * data, motion, 5 * (count == 700), 1.5e12 + 8 * count]
    np.savetxt(tmp_path / "a.easy", np.vstack(columns).T, "%d", "\t")
    if described:
        lines = (f"\t\tChannel {n}: {name}" for n, name in enumerate(NAMES, 1))
        (tmp_path / "a.info").write_text("\n".join(["EEG montage:", *lines]))
    recording, eeg = eeg_of(tmp_path / "a.easy")
    np.testing.assert_allclose(eeg, data, atol=2e-9)
    assert (recording.sfreq, onsets(recording, "5")) == (pytest.approx(SFREQ), [700])
    assert (list(recording.ch_names) == NAMES) is described


def test_enobios_packets_are_read_from_any_sample(tmp_path):
    pytest.importorskip("defusedxml")
    counts = np.random.default_rng(0).integers(0, 800, (1000, 2))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion>"
        "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer><EEGSettings>"
        "<TotalNumberOfChannels>2</TotalNumberOfChannels><EEGSamplingRate>500</EEGSamplingRate>"
        "<EEGMontage><Channel1>Cz</Channel1><Channel2>Pz</Channel2></EEGMontage>"
        "<NumberOfRecordsOfEEG>1000</NumberOfRecordsOfEEG></EEGSettings></nedf>"
    )
    samples = [b"".join(struct.pack(">i", c)[1:] for c in row) + bytes(4) for row in counts]
    packets = (bytes(6) + b"".join(samples[at : at + 5]) for at in range(0, 1000, 5))
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + b"".join(packets))
    piece = opened(tmp_path / "a.nedf").read(3, 503)[:2]
    np.testing.assert_allclose(piece, counts[3:503].T * 2.4 / (6 * 8388607), rtol=1e-6)


def test_rows_may_regularly_be_wider_and_one_wide_row_is_refused(tmp_path):
    data = (1e6 * make_raw().get_data()).round(2)
    rows = [", ".join(map(str, [n % 256, *sample])) for n, sample in enumerate(data.T)]
    head = f"%OpenBCI SD Convert - 8\n%Sample Rate = {SFREQ} Hz\n"
    wider = (row + ", 0.01, 0.02, 0.99" * (n % 10 == 9) for n, row in enumerate(rows))
    (tmp_path / "a.txt").write_text(head + "\n".join(wider))
    np.testing.assert_allclose(eeg_of(tmp_path / "a.txt")[1], 1e-6 * data)
    rows[500] += ", 1.5, 2.5"
    (tmp_path / "b.txt").write_text(head + "\n".join(rows))
    with pytest.raises(InputError, match="uneven row"):
        opened(tmp_path / "b.txt")


@pytest.mark.parametrize("added", ["mains", "drift"])
def test_neither_mains_nor_drift_decides_a_tables_unit(tmp_path, added):
    raw = make_raw()
    wave = 5000 * np.sin(2 * np.pi * 50.02 * raw.times) if added == "mains" else 3e4 * raw.times
    table = table_of(raw)
    table[NAMES] += wave[:, None]
    table.to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(eeg_of(tmp_path / "a.csv")[1], 1e-6 * table[NAMES].T)


def test_a_devices_files_share_a_unit_unless_their_sizes_are_far_apart(tmp_path):
    # In mV, the quiet file alone would pass for one in volts.
    for seed, size in enumerate((1e3, 1.2e3, 0.2e3, 1e6)):
        table = table_of(make_raw(seed))
        table[NAMES] *= size / 1e6
        table.to_csv(tmp_path / f"{seed}.csv", index=False)
    rows = (f"{n}.csv,{n // 2},{n % 2}" for n in range(4))
    (tmp_path / "m.csv").write_text("\n".join(["path,subject,label", *rows]))
    settings = Composer("_run").settings({"data": "files", "data.manifest": f"{tmp_path}/m.csv"})
    plans = Planner(PrintedFeedback()).data(settings).plans
    factors = [scale.factor for plan in plans.values() for scale in plan.scales.values()]
    assert factors == pytest.approx([1e-3, 1e-3, 1e-3, 1e-6])
    assert [unit in " ".join(plans["1"].notes) for unit in ("in mV", "in µV")] == [True, True]


def test_a_saturated_channel_is_not_called_flat(tmp_path):
    raw = make_raw()
    raw._data[0] = 0.1875
    raw._data[1] = np.minimum(raw._data[1] + 4.1e-4, 4e-4)
    raw._data[2] = 0
    save(raw, tmp_path / "a.fif")
    plan, _ = planned(tmp_path, "path,subject,label\na.fif,1,a\n")
    assert "Fp1 (saturated), Fp2 (saturated), C3 (flat)" in Subject(plan).notes[0]


@pytest.mark.parametrize(
    ("name", "unit"), [("MEG 01{}1", ""), ("MEG02{}3", ""), ("MLC1{}-2104", ""), ("A{}0", "fT")]
)
def test_meg_channels_are_not_eeg(name, unit):
    channels = [Channel(name.format(n), "eeg", unit, None) for n in range(1, 10)]
    kinds = identify([*channels, Channel("EEG 001", "eeg", "uV", None)]).kinds
    assert [kind == "eeg" for kind in kinds] == [False] * 9 + [True]

"""One known signal, with events, a gap and other sensors, comes back from every format."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
import pytest
from formats import write_cnt, write_gdf, write_paused_edf, write_xdf
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import eeg_of, planned, save
from scipy.io import savemat

from fatigue_lab.data.epoching.subject import Subject

SECONDS = 16
MONTAGES = (["EEG"], ["AF7", "AF8"], ["Fp1", "Cz", "O1", "O2"], ["ch1", "ch2", "ch3"])
SENSORS = ("AccX", "GSR", "Resp", "Temp", "Pulse", "CQ_AF7")


@dataclass
class Truth:
    """`data` has microvolts of the EEG and then the sensors, also where the `gap` hides them."""

    sfreq: int
    names: list
    sensors: list
    data: np.ndarray
    gap: range
    onsets: np.ndarray
    codes: np.ndarray

    @property
    def recorded(self):
        return ~np.isin(np.arange(self.data.shape[1]) // self.sfreq, self.gap)

    @property
    def marks(self):
        return list(zip((self.onsets / self.sfreq).tolist(), map(str, self.codes), strict=True))

    @property
    def columns(self):
        line = np.zeros(self.data.shape[1])
        for at, code in zip(self.onsets, self.codes, strict=True):
            line[at : at + 5] = code
        return dict(zip(self.names + self.sensors, self.data, strict=True)) | {"Trigger": line}

    def raw(self, kept=slice(None), *, trigger=False):
        columns = dict(list(self.columns.items())[: None if trigger else -1])
        data = 1e-6 * np.array(list(columns.values())) * self.recorded
        info = mne.create_info(list(columns), self.sfreq, "eeg")
        return mne.io.RawArray(data[:, kept], info, verbose="error")


@st.composite
def truths(draw):
    sfreq, names = draw(st.sampled_from([125, 128, 250, 256])), draw(st.sampled_from(MONTAGES))
    sensors = draw(st.lists(st.sampled_from(SENSORS), min_size=1, max_size=3, unique=True))
    start = draw(st.integers(3, 9))
    gap = range(start, start + draw(st.integers(1, 3)))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    data = np.round(10 * rng.standard_normal((len(names + sensors), SECONDS * sfreq)), 2)
    seconds = np.setdiff1d(np.arange(SECONDS), gap)
    onsets = sfreq * seconds + rng.integers(1, sfreq // 8, len(seconds))
    return Truth(sfreq, names, sensors, data, gap, onsets, rng.permutation(seconds % 2 + 1))


def annotated(truth, path):
    onsets, texts = zip(*truth.marks, (truth.gap.start, "BAD_pause"), strict=True)
    durations = [0] * len(truth.marks) + [len(truth.gap)]
    onsets = np.add(onsets, 1e-5)  # BrainVision's writer rounds down.
    save(truth.raw().set_annotations(mne.Annotations(onsets, durations, texts)), path)


def paused(truth, path):
    """The sensors run at other rates than the EEG."""
    rows, count = truth.data[:, truth.recorded], len(truth.names)
    signals = [(n, x, truth.sfreq, "uV") for n, x in zip(truth.names, rows, strict=False)]
    signals += [
        (name, x.repeat(2), 2 * truth.sfreq, "uV") if i % 2 else (name, x[:: truth.sfreq], 1, "")
        for i, (name, x) in enumerate(zip(truth.sensors, rows[count:], strict=True))
    ]
    write_paused_edf(signals, path, np.setdiff1d(np.arange(SECONDS), truth.gap), truth.marks)


def table(truth, path, clock="time"):
    samples = np.arange(truth.data.shape[1])
    clocks = {"time": 1.7e9 + samples / truth.sfreq, "Counter": (samples - 100) % 2**16}
    rows = pd.DataFrame({clock: clocks[clock]} | truth.columns)[truth.recorded]
    if path.suffix == ".xlsx":
        return rows.to_excel(path, index=False)
    above = f"# Sample rate: {truth.sfreq}\n" * (clock == "Counter")
    return path.write_text(above + rows.to_csv(index=False, sep="\t" if above else ","))


def arrays(truth, path):
    columns = truth.columns
    content = {
        "eeg": np.array(list(columns.values()))[:, truth.recorded],
        "ch_names": np.array(list(columns)),
        "timestamps": np.flatnonzero(truth.recorded) / truth.sfreq,
    }
    savemat(path, content) if path.suffix == ".mat" else np.savez(path, **content)


def fieldtrip(truth, path):
    trial, time = np.empty(1, object), np.empty(1, object)
    trial[0] = np.where(truth.recorded, list(truth.columns.values()), np.nan)
    time[0] = np.arange(truth.data.shape[1]) / truth.sfreq
    label = np.array(list(truth.columns), object)
    savemat(path, {"data": {"trial": trial, "time": time, "label": label, "fsample": truth.sfreq}})


def streams(truth, path):
    times = np.flatnonzero(truth.recorded) / truth.sfreq
    write_xdf(truth.raw(truth.recorded), path, truth.marks, times)


WRITERS = {
    **dict.fromkeys(("a.fif", "a.vhdr", "a.set", "a.edf", "a.bdf"), annotated),
    **dict.fromkeys(("paused.edf", "paused.bdf"), paused),
    **dict.fromkeys(("a.csv", "a.xlsx"), table),
    **dict.fromkeys(("a.npz", "a.mat"), arrays),
    "counted.txt": lambda truth, path: table(truth, path, "Counter"),
    "fieldtrip.mat": fieldtrip,
    "a.xdf": streams,
    "a.cnt": lambda truth, path: write_cnt(truth.raw(trigger=True), path),
    "a.gdf": lambda truth, path: write_gdf(truth.raw(trigger=True), path),
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=4)
@given(truths(), st.integers(37, 900))
def test_samples_times_labels_and_channels_come_back(tmp_path_factory, name, truth, size):
    folder = tmp_path_factory.mktemp("format")
    WRITERS[name](truth, folder / name)
    recording, whole = eeg_of(folder / name)
    eeg, total = 1e-6 * truth.data[: len(truth.names)], recording.n_samples
    assert (recording.names_of("eeg"), recording.sfreq) == (truth.names, truth.sfreq)
    np.testing.assert_allclose(whole[:, truth.recorded], eeg[:, truth.recorded], atol=3e-9)
    pieces = [recording.read(at, min(at + size, total)) for at in range(0, total, size)]
    np.testing.assert_array_equal(np.hstack(pieces), recording.read(0, total))

    plan, _ = planned(folder, f"path,subject,label,event\n{name},1,1,1\n{name},1,2,2\n")
    subject = Subject(plan).epochs
    assert subject.labels.tolist() == list(map(str, truth.codes))
    np.testing.assert_allclose(subject.times, truth.onsets / truth.sfreq)
    expected = [eeg[:, at : at + plan.layout.n_times] for at in truth.onsets]
    np.testing.assert_allclose(subject.eeg, expected, atol=3e-9)

    tiled = Subject(planned(folder, f"path,subject,label\n{name},1,x\n")[0]).epochs
    starts = np.arange(0, total - plan.layout.n_times + 1, plan.layout.n_times)
    clear = [at for at in starts if truth.recorded[at : at + plan.layout.n_times].all()]
    assert set(clear) <= set(np.round(tiled.times * truth.sfreq))
    if not name.endswith(("cnt", "gdf")):  # Those only hold zeros there, and a few may pass.
        assert len(tiled.times) == len(clear)

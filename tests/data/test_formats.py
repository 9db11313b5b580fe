import contextlib
import subprocess
import sys

import mne
import mne_bids
import numpy as np
import openpyxl
import pandas as pd
import pytest
from formats import write_cnt, write_gdf, write_xdf
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings import NAMES, SFREQ, eeg_of, make_raw, save
from scipy.io import savemat

from fatigue_lab.errors import InputError

pytestmark = pytest.mark.usefixtures("undrawn")

MUSE = ["TP9", "AF7", "AF8", "TP10"]


def write(raw, path):
    table = pd.DataFrame(1e6 * raw.get_data().T, columns=raw.ch_names)
    arrays = {"eeg": table.to_numpy(), "fs": raw.info["sfreq"], "ch_names": np.array(raw.ch_names)}
    writers = {
        ".csv": lambda: (
            table.set_index(raw.times).rename_axis("time").to_csv(path, float_format="%.4f")
        ),
        ".npz": lambda: np.savez(path, **arrays),
        ".mat": lambda: savemat(path, arrays),
        ".cnt": lambda: write_cnt(raw, path),
        ".gdf": lambda: write_gdf(raw, path),
        ".xdf": lambda: write_xdf(raw, path),
    }
    writers.get(path.suffix, lambda: save(raw, path))()
    return path


@pytest.mark.parametrize(
    "ending", ["vhdr", "edf", "bdf", "set", "fif", "csv", "npz", "mat", "cnt", "gdf", "xdf"]
)
def test_every_format_gives_the_same_volts(tmp_path, ending):
    raw = make_raw(seconds=8)
    recording, volts = eeg_of(write(raw, tmp_path / f"a.{ending}"))
    assert (recording.names_of("eeg"), recording.sfreq, recording.notes) == (NAMES, SFREQ, ())
    np.testing.assert_allclose(volts, raw.get_data(), atol=2e-9)


@pytest.mark.slow
def test_one_study_scores_the_same_in_every_format_and_manifest(project):
    raws = {"alert": make_raw(0), "tired": make_raw(1, gain=1.3)}
    choices = []
    for ending in ("fif", "vhdr", "edf", "set", "csv"):
        rows = [
            f"{write(raw, project.folder / f'{label}.{ending}').name},007,{label}"
            for label, raw in raws.items()
        ]
        (project.folder / f"{ending}.txt").write_text("\n".join(["path,subject,label", *rows]))
        choices.append(("data=files", f"data.manifest={ending}.txt"))
    book = openpyxl.Workbook()
    for row in (
        ["My study"],
        [],
        [" Path", "Subject", "LABEL"],
        [".\\alert.fif", 7, "alert"],
        ["tired.fif", 7, "tired"],
    ):
        book.active.append(row)
    book.active["B4"].number_format = book.active["B5"].number_format = "000"
    book.save(project.folder / "m.xlsx")
    choices.append(("data=files", "data.manifest=m.xlsx"))
    for label, raw in raws.items():
        path = mne_bids.BIDSPath("007", task=label, datatype="eeg", root=project.folder / "bids")
        mne_bids.write_raw_bids(
            raw, path, format="BrainVision", allow_preload=True, verbose="error"
        )
    choices.append(("data=bids", "data.root=bids"))
    tables = []
    for choice in choices:
        project.call("run", *choice, "output_dir=out")
        tables.append(project.table("out/folds.csv")[["subject", "n_train", "accuracy", "roc_auc"]])
    assert tables[0]["subject"][0] == "007"
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])


def headset_text(kind, values, sfreq):
    """Return a file in a vendor's layout, for microvolts of shape (samples, 4)."""
    times, count = np.arange(len(values)) / sfreq, np.arange(len(values))
    table = pd.DataFrame(values, columns=MUSE).round(4)
    noise = np.random.default_rng(0).standard_normal(len(values))
    if kind == "muselsl":
        return (
            table.assign(**{"Right AUX": noise})
            .set_index(1.6e9 + times)
            .rename_axis("timestamps")
            .to_csv(float_format="%.3f")
        )
    if kind == "mind_monitor":
        bursts = pd.Timestamp("2024-01-01 23:59:58") + pd.to_timedelta(
            count // 12 * 12 / sfreq, unit="s"
        ).round("ms")
        table = table.add_prefix("RAW_").assign(
            Alpha_TP9=noise, AUX_RIGHT=noise, HeadBandOn=1, Elements=""
        )
        lines = table.set_index(bursts).rename_axis("TimeStamp").to_csv().splitlines()
        return "\n".join(
            [*lines[:98], lines[97].split(",")[0] + "," * 8 + "/muse/elements/blink", *lines[98:]]
        )
    if kind == "openbci":
        table.columns = [f"EXG Channel {n}" for n in range(4)]
        table = table.assign(
            **{
                "Accel Channel 0": noise,
                "Other": 192.0,
                "Timestamp": 1.6e9 + count // 10 * 10 / sfreq,
            }
        )
        body = table.set_index(count % 256).rename_axis("Sample Index").to_csv().replace(",", ", ")
        return f"%OpenBCI Raw EXG Data\n%Number of channels = 4\n%Sample Rate = {sfreq} Hz\n{body}"
    if kind == "emotiv":
        table = pd.concat([table.add_prefix("EEG."), table.add_prefix("CQ.")], axis=1)
        table = table.assign(
            **{"EEG.Counter": count % 128, "EEG.RawCq": noise, "POW.AF3.Theta": np.nan}
        )
        return (
            f"title:x, start timestamp:1.0, sampling rate:eeg_{sfreq};mot_64, samples:9\n"
            + table.set_index(1.6e9 + times).rename_axis("Timestamp").to_csv()
        )
    return "Export\n\n" + table.set_index(1000 * times).rename_axis("Time (ms)").to_csv(
        sep=";", decimal=","
    )


@pytest.mark.parametrize("kind", ["muselsl", "mind_monitor", "openbci", "emotiv", "excel"])
def test_headset_exports_give_their_eeg_and_nothing_else(tmp_path, kind):
    microvolts = 4200 + 10 * np.random.default_rng(1).standard_normal((2560, 4))
    (tmp_path / "a.csv").write_text(headset_text(kind, microvolts, 256))
    recording, volts = eeg_of(
        tmp_path / "a.csv", **({"ch_names": MUSE} if kind == "openbci" else {})
    )
    assert (recording.names_of("eeg"), recording.sfreq, recording.notes) == (MUSE, 256, ())
    np.testing.assert_allclose(volts, 1e-6 * microvolts.T, atol=1e-9, rtol=0)


@pytest.mark.parametrize("ending", ["csv", "xdf"])
def test_a_gap_in_time_keeps_the_clock(tmp_path, ending):
    raw, path = make_raw(seconds=8), tmp_path / f"a.{ending}"
    times = raw.times + 2 * (raw.times >= 4)
    if ending == "xdf":
        write_xdf(raw, path, [(7.0, "go")], times)
    else:
        pd.DataFrame(1e6 * raw.get_data().T, pd.Index(times, name="t"), NAMES).to_csv(path)
    recording, volts = eeg_of(path)
    assert np.isnan(volts[:, 500:750]).all()
    np.testing.assert_allclose(volts[:, 750:], raw.get_data(start=500), atol=1e-10)
    assert [(e.text, e.onset) for e in recording.events] == [("BAD_gap", 4), ("go", 7)][
        : 1 + (ending == "xdf")
    ]


GOOD = "time,Fz,Cz,Pz\n" + "".join(
    f"{n / 100},{n % 7}.5,{n % 5}.25,{n % 3}.75\n" for n in range(300)
)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GOOD.replace("time", "count"), {}, "holds no sampling rate"),
        (GOOD.replace("0.05,5.5", "0.05,#N/V"), {}, "line 7: Fz is '#N/V'"),
        (GOOD.replace("\n0.0,", "\n#DIV/0!,"), {}, "line 2: time is '#DIV/0!'"),
        (GOOD.replace("0.0,0.5,0.25", "0.0,n/d,n/d"), {}, "line 2: Fz is 'n/d'"),
        (GOOD.replace("\n0.05,", "\n#WERT!,"), {}, "line 7: time is '#WERT!'"),
        (GOOD.replace("\n2.0,", "\n0.5,"), {}, "line 202: its time runs backwards"),
        (GOOD.replace("0.05,5.5", "0.05,5,5"), {}, "line 7 has more cells"),
        (GOOD.replace("Cz", "Fz"), {}, "two channels named 'Fz'"),
        (GOOD.replace("\n2.99,", "\n1e9,"), {}, "hours, and the limit"),
        (GOOD, {"ch_names": ["a"]}, "3 signal channels"),
        ("path,subject,label\na.edf,1,x\n", {}, "no rows of numbers"),
    ],
)
def test_unclear_signal_tables_are_refused(tmp_path, text, options, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        eeg_of(tmp_path / "a.csv", **options)


def test_comments_are_skipped_above_and_among_the_samples(tmp_path):
    (tmp_path / "a.csv").write_text("#NOTE 1 2 3\n" + GOOD.replace("\n2.0,", "\n# Moved!\n2.0,"))
    recording, _ = eeg_of(tmp_path / "a.csv")
    assert (recording.n_samples, recording.sfreq) == (300, 100)


@settings(max_examples=100)
@given(
    st.text('ab,;"\n\r\t%.1e -', max_size=30),
    st.integers(0, 120),
    st.sampled_from(["csv", "xlsx", "npy", "mat"]),
)
def test_no_signal_file_ends_in_a_traceback(tmp_path_factory, noise, at, ending):
    path = tmp_path_factory.mktemp("fuzz") / f"a.{ending}"
    path.write_text(GOOD[:at] + noise + GOOD[at:])
    with contextlib.suppress(InputError):
        recording, volts = eeg_of(path)
        assert volts.shape[1] == recording.n_samples


def test_pickles_are_never_loaded_and_limits_come_from_the_header(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match="never loaded"):
        eeg_of(tmp_path / "a.npy", sfreq=100)
    np.lib.format.open_memmap(tmp_path / "b.npy", "w+", np.float32, (5000, 100_000))
    with pytest.raises(InputError, match="5000 channels, and the limit is 1024"):
        eeg_of(tmp_path / "b.npy", sfreq=100)


@pytest.mark.parametrize("name", ["a-epo.fif", "a.set", "a.npz"])
def test_files_of_epochs_keep_their_labels_and_edges(project, name):
    data = make_raw(seconds=40).get_data().reshape(8, 40, 125).swapaxes(0, 1)
    events = np.column_stack(
        [125 * np.arange(40), np.zeros(40), 1 + np.arange(40) // 10 % 2]
    ).astype(int)
    epochs = mne.EpochsArray(
        data,
        mne.create_info(NAMES, SFREQ, "eeg"),
        events,
        event_id={"a": 1, "b": 2},
        verbose="error",
    )
    path = project.folder / name
    if name.endswith("npz"):
        np.savez(path, X=data, y=np.array(["a", "b"])[events[:, 2] - 1], sfreq=SFREQ)
    else:
        (epochs.save if name.endswith("fif") else epochs.export)(path, verbose="error")
    project.call("inspect", "data=files", f"data.pattern={name}", "output_dir=out")
    assert project.table("out/subjects.csv")["epochs"].item() == "a 20, b 20"


@pytest.mark.slow
def test_fifteen_hours_are_inspected_and_classified_in_little_memory(project):
    """The file is sparse: only its first and last ten minutes take up disk."""
    names = [f"E{n}" for n in range(32)]
    save(make_raw(seconds=1, names=names, sfreq=500), project.folder / "long.vhdr")
    samples = np.memmap(project.folder / "long.eeg", "<f4", "w+", shape=(15 * 3600 * 500, 32))
    for part, gain in ((np.s_[:300_000], 1), (np.s_[-300_000:], 3)):
        samples[part] = (
            100
            * np.random.default_rng(int(2 * gain)).standard_normal((300_000, 32))
            * np.r_[gain, np.ones(31)]
        )
    samples.flush()
    script = (
        "import resource, sys; from fatigue_lab.cli.main import main; status = main(sys.argv[1:]);"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss); sys.exit(status)"
    )
    data = [
        "data=files",
        "data.pattern=long.vhdr",
        "data.labels=time_on_task",
        "jobs=1",
        "output_dir=out",
    ]
    for command in ("inspect", "run"):
        out = subprocess.check_output(
            [sys.executable, "-c", script, command, *data],
            cwd=project.folder,
            env=project.environment,
        )
        assert int(out.split()[-1]) < 1.5e6
    row = project.table("out/scores.csv").iloc[0]
    assert (row["n_epochs"], row["accuracy"] > 0.9) == (1500, True)

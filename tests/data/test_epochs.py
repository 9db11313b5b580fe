import shutil

import mne
import numpy as np
import pytest
from recordings import NAMES, SFREQ, make_raw, save

from fatigue_lab.data.epoching.faults import find_faults
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import Subject, read_epochs
from fatigue_lab.data.readers.files import FileSource
from fatigue_lab.data.recording import Span
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.details import spectra


def plan(*spans, **windowing):
    return plan_subject("s", spans, Windowing(**windowing))


@pytest.mark.parametrize("name", ["a.fif", "a.edf", "a.vhdr"])
def test_windows_and_event_locked_epochs_are_mnes(tmp_path, name):
    raw = make_raw().set_annotations(mne.Annotations([2, 6, 9.2, 31.6], 0, "Stimulus/S  1"))
    source = FileSource(save(raw, tmp_path / name))
    with mne.use_log_level("error"):
        fixed = mne.make_fixed_length_epochs(raw.copy().crop(4, 20), 0.8).get_data()
        events, _ = mne.events_from_annotations(raw)
        locked = mne.Epochs(raw, events, tmin=-0.4, tmax=0.8 - 1 / SFREQ, baseline=None).get_data()
    np.testing.assert_allclose(
        read_epochs(plan(Span(source, "x", start=4, stop=20))), fixed, atol=2e-9
    )
    ours = plan(Span(source, "x", event="S 1"), offset_s=-0.2, context_s=0.2)
    np.testing.assert_allclose(read_epochs(ours), locked, atol=2e-9)
    assert ours.notes == ("Left out epochs that reach past an end of their file: 1.",)


def test_events_keep_their_place_in_a_cropped_file_and_on_a_trigger_channel(tmp_path):
    raw = make_raw(names=[*NAMES, "STI"]).set_channel_types({"STI": "stim"}, verbose="error")
    raw[-1, :] = 0
    raw[-1, 10 * SFREQ : 10 * SFREQ + 5] = 7
    raw.set_annotations(mne.Annotations([10], 0, "go"))
    truth = raw.get_data("eeg", 10 * SFREQ, 10 * SFREQ + 100)
    source = FileSource(save(raw.crop(4), tmp_path / "a.fif"))
    for event in ("go", "7"):
        np.testing.assert_allclose(read_epochs(plan(Span(source, "x", event=event)))[0], truth)
    with pytest.raises(InputError, match=r"no event 'goo'\. Did you mean 'go'"):
        plan(Span(source, "x", event="goo"))


def test_files_are_joined_by_channel_name_on_one_clock(tmp_path):
    second = make_raw(1)
    a = FileSource(save(make_raw(names=[*NAMES, "Oz"]), tmp_path / "a.fif"))
    b = FileSource(save(second.copy().reorder_channels(NAMES[::-1]), tmp_path / "b.fif"))
    joined = plan(Span(a, "x", "day 1", "1"), Span(b, "y", "day 2", "2"))
    np.testing.assert_allclose(read_epochs(joined)[40], second.get_data(stop=100))
    np.testing.assert_allclose(joined.times, 0.8 * np.arange(80))
    assert (joined.columns["session"][40], joined.columns["block"][40]) == ("day 2", "2")
    assert "not in every file: Oz" in joined.notes[0]


def test_bad_flat_and_nan_stretches_are_left_out(tmp_path):
    raw = make_raw().set_annotations(mne.Annotations([0.9], [1.0], "BAD_move"))
    raw[:, 1000:1030] = 0
    raw[2, 2000] = np.nan
    planned = plan(Span(FileSource(save(raw, tmp_path / "a.fif")), "x"))
    assert planned.starts[:2].tolist() == [0, 300]
    faults = find_faults(read_epochs(planned), SFREQ).max(axis=1)
    assert dict(zip(planned.starts[faults > 0], faults[faults > 0], strict=True)) == {
        1000: 2,
        2000: 1,
    }


def test_the_same_samples_under_two_labels_are_refused(tmp_path):
    a = FileSource(save(make_raw(), tmp_path / "a.fif"))
    b = FileSource(shutil.copy(a.path, tmp_path / "b.fif"))
    for spans in ([Span(a, "x"), Span(b, "y")], [Span(a, "x", stop=20), Span(a, "y", start=15)]):
        with pytest.raises(InputError, match="listed twice"):
            plan(*spans)
    assert len(plan(Span(a, "x", stop=16), Span(a, "y", start=16)).starts) == 40


def test_fingerprint_follows_content_and_labels_but_not_the_path(tmp_path):
    a = FileSource(save(make_raw(), tmp_path / "a.fif"))
    moved = FileSource(shutil.copy(a.path, tmp_path / "b.fif"))
    other = FileSource(save(make_raw(1), tmp_path / "c.fif"))
    file_digests = [
        plan(Span(*each)).fingerprint for each in ((a, "x"), (moved, "x"), (a, "y"), (other, "x"))
    ]
    assert file_digests[0] == file_digests[1]
    assert len(set(file_digests)) == 3


@pytest.mark.parametrize("name", ["a.edf", "a.fif", "a.vhdr", "a.set", "a.xyz"])
def test_a_file_that_is_no_recording_is_named(tmp_path, name):
    (tmp_path / name).write_text("not EEG")
    with pytest.raises(InputError, match=f"{name} can't be read as a recording"):
        FileSource(tmp_path / name).open()


@pytest.mark.parametrize(
    ("name", "n_eeg", "n_eog", "examples"),
    [
        ("eegmat/Subject00_1.edf", 19, 0, {"Fp1", "T7", "P8"}),
        ("eegmmidb/S001R01.edf", 64, 0, {"FC5", "Cz", "Iz"}),
        ("eeglab_sample/eeglab_data.set", 30, 2, {"Fpz", "POz"}),
    ],
)
def test_real_recordings_get_standard_names_and_types(real_data, name, n_eeg, n_eog, examples):
    recording = FileSource(real_data / name).open()
    assert (len(recording.names_of("eeg")), len(recording.names_of("eog"))) == (n_eeg, n_eog)
    assert examples <= set(recording.names_of("eeg"))


def test_a_classs_spectrum_is_the_density_of_its_white_noise(tmp_path):
    spans = []
    for seed, (label, gain) in enumerate({"a": 1, "b": 3}.items()):
        raw = make_raw(seed, 160)
        raw._data *= gain
        spans.append(Span(FileSource(save(raw, tmp_path / f"{label}.fif")), label))
    _, *decibels = spectra(Subject(plan(*spans)).epochs, by_class=True)
    density = 10**2 * (1 - 1 / len(NAMES)) / (SFREQ / 2)  # 10 µV, less the channels' average.
    expected = 10 * np.log10([density, 9 * density])
    np.testing.assert_allclose(np.median(decibels, axis=1), expected, atol=0.1)

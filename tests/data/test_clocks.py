"""Time stamps and counters: what is lost is a gap, and what is only late is not."""

import numpy as np
import pandas as pd
import pytest
from formats import write_streams, xdf_stream
from hypothesis import given
from hypothesis import strategies as st
from recordings import NAMES, eeg_of, make_raw, opened, save

from fatigue_lab.data.readers.clocks import Counter, read_clock


def arrivals(rng, samples, rate, burst, stalls=6):
    """Packets arrive late by a few milliseconds, and some wait behind a stall."""
    packets = samples // burst
    times = (packets + 1) * burst / rate + rng.exponential(0.004, packets.max() + 1)[packets]
    for start in np.linspace(5, 50, stalls):
        end = start + rng.uniform(0.3, 2)
        times[(times > start) & (times < end)] = end
    return np.maximum.accumulate(times).round(3)


@given(st.integers(0, 999), st.sampled_from([128, 250, 256]), st.sampled_from([1, 4, 12, 32, 120]))
def test_stalls_lose_nothing_and_dropouts_keep_their_length(seed, rate, burst):
    rng, samples = np.random.default_rng(seed), np.arange(90 * rate // burst * burst)
    clock = read_clock(len(samples), arrivals(rng, samples, rate, burst), None, None)
    assert (clock.sfreq, clock.places[-1]) == (rate, samples[-1])

    first, count = 65 * rate // burst * burst, (rate // burst + 1) * burst
    kept = np.delete(samples, np.s_[first : first + count])
    clock = read_clock(len(kept), arrivals(rng, kept, rate, burst), None, None)
    assert (clock.sfreq, np.flatnonzero(np.diff(clock.places) > 1).tolist()) == (rate, [first - 1])
    assert np.abs(clock.places - kept).max() <= 0.02 * rate


@given(st.integers(0, 999), st.sampled_from([128, 201, 256]), st.sampled_from([1, 2]))
def test_a_counter_shows_single_losses_and_the_stamps_whole_cycles(seed, cycle, step):
    rng = np.random.default_rng(seed)
    lost = [*rng.choice(np.arange(100, 14_000), 30), *range(16_000, 16_000 + 3 * cycle + 7)]
    kept = np.delete(np.arange(22_500), lost)
    counter = Counter.of(step * (kept % cycle))
    clock = read_clock(len(kept), arrivals(rng, kept, 250, 10), counter, 250)
    assert (clock.sfreq, clock.notes) == (250, ())
    np.testing.assert_array_equal(clock.places, kept)


@pytest.mark.parametrize(
    ("real", "stated", "rate", "note"),
    [
        (256, 250, 256, "It declares 250 Hz"),
        (125, 250, 125, "stamps show 125 Hz"),
        (250.01, 250, 250, ""),
        (251.5, 250, 250, "end 1.8 s ahead"),
        (1e5, 250, 250, "not times of recording"),
    ],
)
def test_a_declared_rate_gives_way_to_the_real_one(real, stated, rate, note):
    clock = read_clock(75_000, np.arange(75_000) / real, None, stated)
    assert (clock.sfreq, clock.places[-1], bool(clock.notes)) == (rate, 74_999, bool(note))
    assert note in "".join(clock.notes)


@pytest.mark.parametrize("name", ["a.edf", "a.fif", "a.csv", "a.npz"])
def test_the_given_rate_wins_and_events_stay_on_their_samples(tmp_path, name):
    raw, path = make_raw(seconds=8, names=[*NAMES, "Trigger"]), tmp_path / name
    raw[-1, :] = 3e-6 * (np.arange(1000) // 10 == 50)
    columns = dict(zip(raw.ch_names, 1e6 * raw.get_data(), strict=True))
    if name == "a.csv":
        pd.DataFrame({"time": raw.times} | columns).to_csv(path, index=False)
    elif name == "a.npz":
        np.savez(path, x=list(columns.values()), ch_names=raw.ch_names, fs=125)
    else:
        save(
            raw.set_channel_types({"Trigger": "stim"}, verbose="error").apply_function(
                lambda x: np.round(1e6 * x), "stim", verbose="error"
            ),
            path,
        )
    recording = opened(path, sfreq=250)
    assert (recording.sfreq, recording.n_samples) == (250, 1000)
    assert recording.notes == ("It is read at the 250 Hz that you give, though it shows 125 Hz.",)
    assert [(each.onset, each.text) for each in recording.triggers().events] == [(2, "3")]


def test_a_counter_in_an_edf_opens_a_gap(tmp_path):
    raw = make_raw(seconds=8, names=[*NAMES, "COUNTER"])
    raw[-1, :] = 1e-6 * (np.delete(np.arange(1025), np.s_[300:325]) % 128)
    recording, volts = eeg_of(save(raw, tmp_path / "a.edf"))
    assert np.flatnonzero(np.isnan(volts[0])).tolist() == list(range(300, 325))
    assert recording.notes == ("Gaps in its time: 1, 0.2 s in all.",)


def test_a_packet_that_is_written_twice_counts_once(tmp_path):
    data = 1e6 * make_raw(seconds=8).get_data().T
    table = pd.DataFrame(data, pd.Index(np.arange(1000) % 256, name="Sample Index"), NAMES)
    table.iloc[np.r_[:400, 388:1000]].to_csv(tmp_path / "a.csv")
    recording, volts = eeg_of(tmp_path / "a.csv", sfreq=125)
    np.testing.assert_allclose(volts, 1e-6 * data.T)
    assert recording.notes == ("Samples that it holds twice count once: 12.",)


@pytest.mark.parametrize(
    "form", ["%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f", "%M:%S.%f", "%Y-%m-%d %H:%M:%S"]
)
def test_times_of_day_cross_midnight(tmp_path, form):
    stamps = pd.Timestamp("2024-03-01 23:59:50") + pd.to_timedelta(np.arange(5000) / 125, "s")
    values = 1e6 * make_raw(seconds=40).get_data()[0]
    pd.DataFrame({"Time": stamps.strftime(form), "EEG": values}).to_csv(
        tmp_path / "a.csv", index=False
    )
    recording, volts = eeg_of(tmp_path / "a.csv")
    assert (recording.sfreq, recording.notes) == (125, ())
    np.testing.assert_allclose(volts[0], 1e-6 * values)


def test_markers_find_their_samples_through_a_stall_and_a_reconnection(tmp_path):
    rng, samples = np.random.default_rng(0), np.delete(np.arange(23_040), np.s_[15_360:16_128])
    stamps, values = arrivals(rng, samples, 256, 12), rng.standard_normal((len(samples), 2)) * 10
    halves = (np.s_[:15_360], np.s_[15_360:])
    eeg = [
        xdf_stream("Muse", "EEG", 256, stamps[each], values[each], ["AF7", "AF8"])
        for each in halves
    ]
    motion = xdf_stream("Muse", "ACC", 256, stamps, values, ["X", "Y"])
    markers = xdf_stream("Task", "Markers", 100, [-3, 5.2, 70], ["early", "stalled", "late"])
    recording = opened(write_streams(tmp_path / "a.xdf", motion, *eeg, markers))
    found = {each.text: each.onset for each in recording.events}
    assert found == pytest.approx({"stalled": 5.2, "BAD_gap": 60, "late": 70}, abs=0.02)
    assert recording.names_of("eeg") == ["AF7", "AF8"]
    assert "Markers from before or after its EEG are left out: 1." in recording.notes

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.geometry.distance import distance_riemann
from scipy import signal, stats

from fatigue_lab.data.datasets.simulation.design import Design
from fatigue_lab.data.datasets.simulation.study import Participant, SimulatedSource
from fatigue_lab.dsp.blinks import find_blinks
from fatigue_lab.errors import InputError
from fatigue_lab.monitor import FatigueIndex, Reading
from fatigue_lab.monitor.batch import agreement, alarm_metrics, index_course
from fatigue_lab.monitor.calibration import REGIONS, channels_of, find_regions

NAMES = list(channels_of(REGIONS))
RATE = 100
SHORT = {"reference_s": 40, "window_s": 10}


def noise(seconds=120, seed=0, alpha_from=None):
    X = 1e-5 * np.random.default_rng(seed).standard_normal((len(NAMES), seconds * RATE))
    if alpha_from is not None:
        back = [NAMES.index(name) for name in REGIONS["parieto-occipital"]]
        X[back, alpha_from * RATE :] += 1e-5 * np.sin(
            2 * np.pi * 10 * np.arange(X.shape[1] - alpha_from * RATE) / RATE
        )
    return X


def follow(X, size=None, **settings):
    monitor, size = FatigueIndex(NAMES, RATE, **SHORT | settings), size or X.shape[1]
    rows = [r for at in range(0, X.shape[1], size) for r in monitor.push(X[:, at : at + size])]
    return pd.DataFrame(rows).set_index("time")


@given(st.integers(3, 3000), st.integers(50, 79), st.sampled_from([5, 2.5, 0.5]))
def test_chunks_and_later_samples_change_nothing(size, cut, step):
    X = noise(80, alpha_from=60)
    X[3, 4500] = np.nan
    whole = follow(X, step_s=step)
    pd.testing.assert_frame_equal(follow(X, size, step_s=step), whole, check_exact=True)
    X[:, cut * RATE :] *= 50
    pd.testing.assert_frame_equal(
        follow(X, step_s=step).loc[:cut], whole.loc[:cut], check_exact=True
    )


@pytest.mark.parametrize("covariance", ["between", "within"])
@pytest.mark.parametrize("measure", ["frobenius", "riemann", "ratio"])
def test_every_measure_sees_planted_alpha_in_any_unit_and_offset(measure, covariance):
    X, settings = noise(alpha_from=70), {"measure": measure, "covariance": covariance}
    if covariance == "within":
        X[NAMES.index("Oz"), 7000:] *= 2
    volts = follow(X, **settings)
    pd.testing.assert_frame_equal(follow(1e6 * X + 4000, **settings), volts, atol=1e-6)
    assert volts.loc[:70, "index"].max() < 0.45
    assert volts.loc[80:, "index"].min() > volts.loc[:70, "index"].max()


@pytest.mark.parametrize("measure", ["frobenius", "riemann"])
def test_distance_is_that_of_continuously_filtered_region_means(measure):
    X = noise(alpha_from=70)
    regions = np.array(
        [X[[NAMES.index(n) for n in names]].mean(axis=0) for names in REGIONS.values()]
    )
    filtered = signal.sosfilt(signal.butter(5, (8, 13), "bandpass", fs=RATE, output="sos"), regions)
    before, now = np.cov(filtered[:, :4000]), np.cov(filtered[:, -1000:])
    truth = (
        distance_riemann(now, before)
        if measure == "riemann"
        else np.linalg.norm(now - before) / np.linalg.norm(before)
    )
    assert follow(X, measure=measure, rereference=False)["distance"][120] == pytest.approx(
        truth, rel=0.02
    )


@pytest.mark.parametrize(
    ("where", "value", "reason"),
    [
        (np.s_[2, 6250], 1e-2, "artifact: FC5"),
        (np.s_[:, 6200:6300], np.nan, "dropout"),
        (np.s_[0, 6200:6300], 0, "flat: F7"),
        (np.s_[1, 6200:6300], 1e-4 * np.random.default_rng(1).standard_normal(100), "artifact: F3"),
    ],
)
def test_faults_mark_windows_and_leave_no_trace(where, value, reason):
    X = noise()
    clean = follow(X)
    X[where] = value
    spoilt = follow(X)
    assert spoilt.query("reason != ''")["reason"].to_dict() == {65: reason, 70: reason}
    pd.testing.assert_series_equal(spoilt["index"], clean["index"].mask(spoilt["reason"] != ""))
    assert follow(X, max_bad=0.4)["index"].max(skipna=False) < 0.4


def test_an_electrode_that_fails_is_left_out_of_the_reference_or_named_later():
    X = noise()
    X[0] = 0
    X[1, 8000:] *= 0.01
    monitor = FatigueIndex(NAMES, RATE, **SHORT)
    rows = monitor.push(X)
    assert "failed in the reference: F7" in monitor.notes[0]
    assert [row.reason for row in rows] == [""] * 8 + ["flat: F3"] * 8


def test_a_noisy_reference_is_refused():
    X = noise()
    X[:, 50:4000:200] = 1e-2
    with pytest.raises(InputError, match=r"too noisy.*artifact"):
        follow(X)


def test_an_alarm_waits_for_the_hold_time_and_is_judged_by_delay():
    table = follow(noise(160, alpha_from=70), hold_s=20)
    first = table.index[table["index"] >= 0.5][0]
    assert table.index[table["alarm"]].tolist() == list(np.arange(first + 20, 161, 5))
    times, states = np.arange(1, 11) * 360.0, np.array([0, 0, 0, 0, 0, np.nan, 1, 1, 1, 1])
    alarms = np.array([0, 1, 1, 0, 0, 0, 0, 0, 1, 1], dtype=bool)
    readings = [Reading(t, 0, i, a, "") for t, i, a in zip(times, range(10), alarms, strict=True)]
    metrics = alarm_metrics(readings, index_course(readings, states, 360), 20)
    assert [metrics[key] for key in ("false_alarms_per_hour", "delay_s", "state_auc")] == [
        2,
        720,
        1,
    ]


def test_a_saved_calibration_gives_the_same_readings_from_the_first_window():
    X, first = noise(alpha_from=70), FatigueIndex(NAMES, RATE, **SHORT)
    rows = first.push(X)
    again = FatigueIndex(NAMES[::-1], RATE, calibration=first.calibration).push(X[::-1])
    assert again[0].time == 10
    assert [r.index for r in again[-len(rows) :]] == pytest.approx([r.index for r in rows])
    with pytest.raises(InputError, match="made with window_s=10"):
        FatigueIndex(NAMES, RATE, calibration=first.calibration, window_s=5)


def test_other_montages_map_by_position():
    assert find_regions(["TP9", "AF7", "AF8", "TP10"]) == {
        "left frontal": ("AF7",),
        "right frontal": ("AF8",),
        "left parietal": ("TP9",),
        "right parietal": ("TP10",),
    }
    assert "4 of the 6 regions" in FatigueIndex(["TP9", "AF7", "AF8", "TP10"], 256).notes[-1]
    with pytest.raises(InputError, match="regions="):
        find_regions([f"ch{number}" for number in range(32)])


@pytest.mark.parametrize("polarity", [1, -1e6])
def test_simulated_blinks_are_found_with_their_duration(polarity):
    design = Design(sfreq=100)
    signals = SimulatedSource(design, 1).open().read(0, 30_000)
    truth = Participant(design, 1).blinks
    truth = truth[truth[:, 0] < 299]
    found = find_blinks(polarity * (signals[32] - signals[33]), 100)
    nearest = np.abs(found.times[:, None] - truth[:, 0] - 0.1).argmin(axis=0)
    assert np.mean(np.abs(found.times[nearest] - truth[:, 0] - 0.1) < 0.1) > 0.95
    assert abs(len(found.times) - len(truth)) <= 2
    assert stats.pearsonr(found.durations[nearest], truth[:, 1]).statistic > 0.7


def test_the_clear_real_blinks_are_found(real_data):
    raw = mne.io.read_raw(
        real_data / "eeglab_sample/eeglab_data.set", preload=True, verbose="error"
    )
    found = find_blinks(raw.get_data("FPz")[0], 128).times
    # Clear blinks: peaks of over 160 µV at 1-10 Hz.
    slow = raw.filter(1, 10, verbose="error").get_data("FPz")[0]
    peer = signal.find_peaks(slow, height=160e-6, distance=32)[0] / 128
    assert len(peer) >= 12
    assert np.abs(found[:, None] - peer).min(axis=0).max() < 0.15
    assert len(found) <= len(peer) + 4


def test_rising_curves_correlate_but_only_shared_swings_pass_the_null():
    rng, times = np.random.default_rng(0), np.arange(200.0)

    def curve():
        return times / 10 + signal.lfilter([1], [1, -0.9], rng.standard_normal(200))

    unrelated = [agreement(times, curve(), curve()) for _ in range(150)]
    assert np.mean([each.r for each in unrelated]) > 0.8
    assert (
        np.mean([each.partial_p < 0.05 for each in unrelated])
        <= stats.binom.ppf(0.99, 150, 0.05) / 150
    )
    a = curve()
    b = a + rng.standard_normal(200)
    shared = agreement(times, a, b)
    clock = np.column_stack([np.vander(times / 199, 4), np.exp(-times / 199 / 0.15)])
    left = [series - clock @ np.linalg.lstsq(clock, series)[0] for series in (a, b)]
    assert shared.partial_r == pytest.approx(stats.pearsonr(*left).statistic)
    assert shared.partial_p < 0.01


@pytest.mark.parametrize("names", [["Fz"], ["AF7", "AF8"], ["F3", "F4", "P3", "P4"]], ids=len)
def test_drowsiness_rises_with_alpha_and_with_nothing_else(names):
    rng, times = np.random.default_rng(0), np.arange(20_000) / 100
    noise, alpha = rng.standard_normal((2, len(names), len(times)))
    alpha = 3 * signal.sosfilt(signal.butter(4, (8, 13), "bandpass", fs=100, output="sos"), alpha)

    def alarms(later=1.0, gain=1.0, event=1.0):
        size = np.select([times > 100, (times > 30) & (times < 38)], [later, event], 1)
        X = (noise + size * alpha) * np.where(times > 100, gain, 1)
        monitor = FatigueIndex(names, 100, reference_s=100, measure="drowsiness")
        readings = monitor.push(X)
        again = FatigueIndex(names, 100, calibration=monitor.calibration).push(X)
        assert again[-1].distance == pytest.approx(readings[-1].distance)
        return any(each.alarm for each in readings)

    assert (alarms(later=2), alarms(later=2, event=5)) == (True, True)
    assert not any((alarms(), alarms(later=0.4), alarms(gain=1.5), alarms(gain=0.5)))

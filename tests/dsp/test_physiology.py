"""Beats and blinks, against planted ones."""

import mne
import numpy as np
import pytest
from bodies import SFREQ, beats, bumps
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fatigue_lab.dsp.blinks import eye_measures, find_blinks
from fatigue_lab.dsp.heart import find_beats, heart_measures
from fatigue_lab.portable.physiology import History


@given(
    rate=st.integers(45, 140), gain=st.sampled_from([1e-3, 1, -1, 1000]), seed=st.integers(0, 99)
)
def test_the_hearts_rate_and_variability_are_the_planted_ones(rate, gain, seed):
    rng = np.random.default_rng(seed)
    times = beats(rng, rate, 30)
    times = times[times < 29.5]
    ecg = bumps(times, 0.03, 30, 500) + 0.02 * rng.standard_normal(15_000)
    intervals = np.diff(times)
    measured, log_rmssd = heart_measures([gain * ecg], 500)
    assert measured == pytest.approx(60 / intervals.mean(), rel=0.02)
    assert np.exp(log_rmssd) == pytest.approx(1000 * np.diff(intervals).std(), rel=0.2)


@given(width=st.floats(0.2, 0.6), gain=st.sampled_from([1e-4, -100]), seed=st.integers(0, 99))
def test_the_blinks_rate_and_duration_are_the_planted_ones(width, gain, seed):
    noise = 0.03 * np.random.default_rng(seed).standard_normal(20 * SFREQ)
    eog = bumps([2, 6, 10, 14, 18], width, 20) + noise
    rate, duration, shut = eye_measures([gain * eog], SFREQ)
    assert rate == pytest.approx(15)
    assert duration == pytest.approx(width, rel=0.15)
    assert shut == pytest.approx(5 * width / 20, rel=0.15)


def test_a_flat_or_short_signal_has_no_features():
    for measure in (eye_measures, heart_measures):
        assert np.isnan(measure([np.zeros(2500)], SFREQ)).all()
        assert np.isnan(measure([bumps([0.3, 0.9], 0.03, 1.5)], SFREQ)).all()


@given(seed=st.integers(0, 999), smoothing=st.sampled_from([0, 0.9, 0.99]))
def test_noise_has_no_heartbeat(seed, smoothing):
    noise = signal.lfilter([1], [1, -smoothing], np.random.default_rng(seed).standard_normal(2500))
    assert np.isnan(heart_measures([noise], 250)).all()


@given(step=st.integers(1, 14), length=st.integers(10, 60))
def test_a_history_holds_the_latest_samples_that_windows_covered(step, length):
    history, covered = History(length), set()
    for start in range(0, 100, step if step <= 10 else step + 1):
        stretches = history.push(start, np.arange(start, start + 10)[None])
        covered |= set(range(start, start + 10))
        truth = sorted(sample for sample in covered if sample >= start + 10 - length)
        assert np.hstack(stretches)[0].tolist() == truth
        assert all((np.diff(stretch) == 1).all() for stretch in stretches)


def test_real_beats_are_those_that_mne_finds(real_data):
    raw = mne.io.read_raw(real_data / "eegmat/Subject01_1.edf", preload=True, verbose="error")
    events = mne.preprocessing.find_ecg_events(raw, ch_name="ECG ECG", verbose="error")[0]
    times = find_beats(raw.get_data("ECG ECG")[0], 500)
    assert len(times) == pytest.approx(len(events), rel=0.03)
    assert np.median(np.abs(times[:, None] - events[:, 0] / 500).min(axis=1)) < 0.05


def test_real_blinks_are_about_as_many_as_the_recording_has(real_data):
    raw = mne.io.read_raw(real_data / "eeglab_sample/eeglab_data.set", verbose="error")
    assert 12 <= len(find_blinks(raw.get_data("FPz")[0], 128).times) <= 18

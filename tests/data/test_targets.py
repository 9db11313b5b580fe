"""Targets that are numbers: a series beside the recording, and what can be done to its values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import make_raw, planned, save

from fatigue_lab.data.datasets.targets import TargetRule
from fatigue_lab.errors import InputError

MANIFEST = "path,subject\na.fif,1\n"
SERIES = {"labels": "series", "label_file": "{subject}.csv", "windowing": {"length_s": 4}}


def series_plan(folder, text, **settings):
    save(make_raw(seconds=40), folder / "a.fif")
    (folder / "1.csv").write_text(text)
    return planned(folder, MANIFEST, "kss", **SERIES, **settings)


def test_a_window_gets_the_mean_of_a_dense_series(tmp_path):
    text = "time,kss\n" + "".join(f"{time},{time**2}\n" for time in range(40))
    plan, _ = series_plan(tmp_path, text)
    np.testing.assert_allclose(
        plan.labels.astype(float), (np.arange(40) ** 2).reshape(-1, 4).mean(1)
    )


def test_a_sparse_series_is_interpolated_and_never_extended(tmp_path):
    plan, notes = series_plan(tmp_path, "time;kss\n6;1,5\n30;4,5\n")
    assert plan.times.tolist() == [4, 8, 12, 16, 20, 24, 28]
    np.testing.assert_allclose(plan.labels.astype(float), np.linspace(1.5, 4.5, 7))
    assert "the series has no value, or no class: 3" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,kss\n1,2\n1,3\n9,4\n", "not later than the one before"),
        ("time,kss\n1700000000,2\n1700000030,3\n", "seconds from the start"),
        ("time,kss\n0,2\n39000,3\n", "spans 39000 s, and its recording 40 s"),
        ("time,kss\n1,2\n9,sleepy\n", "sleepy"),
        ("time,kss\nNaN,2\n9,3\n", "line 2: 'time' is missing"),
        ("time,score\n1,2\n9,3\n", "kss"),
        ("subject,time,kss\n2,1,2\n2,9,3\n", "under two values"),
    ],
)
def test_a_faulty_series_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        series_plan(tmp_path, text)


@given(seed=st.integers(0, 1000), seconds=st.integers(1, 200))
def test_values_are_clipped_logged_and_averaged_as_pandas_does(seed, seconds):
    rng = np.random.default_rng(seed)
    times, values = np.cumsum(rng.integers(1, 30, 40)), np.exp(2 * rng.standard_normal(40))
    rule = TargetRule(clip=(0.1, 10), log=True, average_s=seconds)
    series = pd.Series(np.log(values.clip(0.1, 10)), pd.to_datetime(times, unit="s"))
    truth = series.rolling(f"{seconds}s").mean()
    np.testing.assert_allclose(rule.numbers(times, values, ""), truth, atol=1e-9)


def test_implausible_reaction_times_are_noted_or_clipped(tmp_path):
    import mne

    stimuli, delays = np.array([10, 20, 30, 60]), np.array([0.016, 0.5, 21, 1])
    raw = make_raw(seconds=70)
    raw.set_annotations(mne.Annotations([*stimuli, *stimuli + delays], 0, ["go"] * 4 + ["key"] * 4))
    save(raw, tmp_path / "a.fif")
    rule = {"labels": "reaction_time", "stimulus": ["go"], "response": ["key"]}
    _, notes = planned(tmp_path, MANIFEST, "reaction_time", **rule)
    assert "go in as they are" in notes
    plan, notes = planned(tmp_path, MANIFEST, "reaction_time", **rule, clip=(0.1, 10), log=True)
    np.testing.assert_allclose(plan.labels.astype(float), np.log([0.1, 0.5, 10, 1]), atol=1e-3)
    assert "clipped to 0.1-10 s" in notes


@pytest.mark.parametrize(
    ("rule", "labels"),
    [
        ({"thresholds": [3]}, "alert alert fatigued fatigued"),
        ({"thresholds": [3, 7]}, "alert alert  fatigued"),
        ({"thresholds": [3, 7], "classes": ["low", "mid", "high"]}, "low low mid high"),
        ({"thresholds": [2, 4, 6]}, "level_1 level_2 level_3 level_4"),
    ],
)
def test_thresholds_make_two_or_more_classes(rule, labels):
    assert " ".join(TargetRule(**rule).labels_of(np.array([1, 3, 5, 9.0]), "")) == labels

"""The alarm: its hold, its threshold, and how it is scored."""

import json

import mlflow
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from tables import FEATURES, NAMED, feature_table, write_table

import fatigue_lab as fl
from fatigue_lab.monitor.alarms import Course, false_rate, threshold_for
from fatigue_lab.portable.alarm import Hold

ALARM = (*NAMED, "cv=subject", "alarm.state=tired", "alarm.false_per_hour=20", "output_dir=out")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]


def by_a_loop(met, windows):
    on, run, result = False, 0, []
    for index, now in enumerate(met):
        run = run + 1 if index and now == met[index - 1] else 0
        on = now if run >= windows else on
        result.append(on)
    return result


@settings(derandomize=True, deadline=None)
@given(st.lists(st.booleans(), min_size=1, max_size=60), st.integers(0, 5), st.integers(1, 9))
def test_the_hold_is_the_same_in_chunks_and_never_chatters(met, windows, pieces):
    hold, times = Hold(0.8 * windows, 0.8), 0.8 * np.arange(len(met))
    parts = zip(np.array_split(times, pieces), np.array_split(met, pieces), strict=True)
    on = np.concatenate([hold.push(*part) for part in parts])
    assert on.tolist() == by_a_loop(met, windows)
    assert (np.diff(np.flatnonzero(np.diff(on))) > windows).all()


def test_missing_windows_do_not_count_toward_the_hold():
    assert Hold(3, 1).push(np.array([0, 1, 50, 51.0]), np.ones(4, bool)).tolist() == [0, 0, 0, 1]


def test_the_measures_of_a_worked_example():
    states = np.array([0, 0, 0, 0, 1, 1, np.nan, 1, 0, 0, 1, 0, 1, 1])
    alarms = np.array([0, 1, 1, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 0], dtype=bool)
    course = Course(360.0 * np.arange(14), np.zeros(14), states, np.zeros(14), 360)
    assert course.measures(alarms, hold_s=360) == pytest.approx(
        {"episodes": 2, "detected": 1, "detected_share": 0.5, "delay_s": 3 * 360}
        | {"false_alarms": 1, "alert_hours": 0.7, "false_per_hour": 1 / 0.7}
        | {"alert_under_alarm": 3 / 7}
    )


def wandering(rng, hours):
    count = round(hours * 3600 / 4)
    levels = signal.lfilter([1], [1, -0.8], rng.standard_normal(count))
    return Course(4.0 * np.arange(count), levels, np.zeros(count), np.zeros(count), 4)


@pytest.mark.parametrize("asked", [1, 6])
def test_new_data_have_the_asked_rate_and_the_interval_covers(asked):
    rng, rates, covered = np.random.default_rng(asked), [], 0
    for _ in range(100):
        threshold = threshold_for([wandering(rng, 10)], asked, 8)
        new, long = wandering(rng, 5), wandering(rng, 100)
        rates.append(long.measures(long.alarms(threshold, 8), 8)["false_per_hour"])
        rate = false_rate([new.measures(new.alarms(threshold, 8), 8)])
        covered += rate.low <= rates[-1] <= rate.high
    assert np.mean(rates) == pytest.approx(asked, rel=0.12)
    assert covered >= 90


def drives(subjects=8, rows=2700, seed=0):
    """Stationary noise, and a shift during the last tenth of each half hour."""
    rng, parts = np.random.default_rng(seed), []
    for subject in range(subjects):
        tired = np.arange(rows) % 450 >= 405
        noise = signal.lfilter([0.6], [1, -0.8], rng.standard_normal((rows, 4)), axis=0)
        known = {"subject": subject, "time": 4 * np.arange(rows)}
        known["label"] = np.where(tired, "tired", "alert")
        parts.append(pd.DataFrame(noise + 1.5 * tired[:, None], columns=FEATURES).assign(**known))
    return pd.concat(parts)


@pytest.mark.parametrize("cv", ["subject", "purged"])
def test_held_out_stationary_drives_have_the_asked_rate(project, cv):
    write_table(project, drives(subjects=6))
    project.call("run", *ALARM, f"cv={cv}", "alarm.false_per_hour=4")
    (run,), table = project.runs("configuration"), project.table("out/alarms.csv")
    metrics = run.data.metrics
    assert metrics["false_per_hour_ci_low"] < 4 < metrics["false_per_hour_ci_high"] < 6.5
    assert metrics["false_per_hour"] == pytest.approx(table["false_per_hour"].mean())
    assert table["episodes"].tolist() == [6] * 6
    assert metrics["detected_share"] > 0.95
    assert 10 <= metrics["delay_s"] < 40
    rows = project.table("out/predictions.csv").query("subject == '0'")
    onsets = rows["alarm"] & ~rows["alarm"].shift(fill_value=False)
    assert (onsets & (rows["truth"] == "alert")).sum() == table["false_alarms"][0]
    assert "too short" not in (project.folder / "out/cautions.csv").read_text()


def test_a_held_out_person_has_no_say_in_their_threshold(project):
    table, thresholds = feature_table(rows=300), []
    for shift in (0, 3):
        table.loc[table["subject"] == "s0", "de_a"] += shift
        write_table(project, table)
        project.call("run", *ALARM)
        thresholds.append(project.table("out/alarms.csv")["threshold"])
    assert (thresholds[0] == thresholds[1]).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    "kind", ["alarm.state=tired", "experiment=regression target=perclos alarm.above=0.7"]
)
def test_the_exported_model_sounds_as_it_was_scored(project, kind):
    table = write_table(project, rows=300, effect=2)
    project.call("run", *NAMED, *kind.split(), "cv=subject", "smoothing_s=16", "output_dir=out")
    assert "too short for alarm.false_per_hour=1" in project.table("out/cautions.csv")["text"].sum()
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("export", f"run={run_id}", "name=m", "output_dir=e")
    scored = project.table("out/predictions.csv").query("subject == 's0'")["alarm"].tolist()
    assert 0 < sum(scored) < len(scored)
    rows, folder = table.query("subject == 's0'"), project.folder / "e/model"
    assert (
        mlflow.pyfunc.load_model(str(folder)).predict(rows[FEATURES].values)["alarm"].tolist()
        == scored
    )
    monitor = fl.load_model(folder).monitor()
    readings = [r for at in range(0, 300, 7) for r in monitor.push(rows[at : at + 7])]
    assert [reading["alarm"] for reading in readings] == scored
    target = ["target=perclos"] * ("perclos" in kind)
    out = project.call("predict", "model=e/model", *NAMED, *target, "output_dir=again").out
    measures = ["episodes", "detected", "false_per_hour", "delay_s"]
    again, first = (project.table(f"{name}/alarms.csv")[measures] for name in ("again", "out"))
    assert again.iloc[0].tolist() == first.iloc[0].tolist()
    # The other subjects trained the model.
    assert f"detects {first['detected'][0]} of {first['episodes'][0]} episodes" in out
    card = (folder / "MODEL_CARD.md").read_text()
    assert "at a rate of 1 per hour" in card
    assert "lose the model's smoothing and alarm's hold" in card
    document = json.loads((folder / "model.json").read_text())
    document["alarm"]["column"] = 5
    (folder / "model.json").write_text(json.dumps(document))
    assert "watches none" in project.refused("predict", "model=e/model", "input=rows.csv")


@pytest.mark.parametrize(
    "objectives", ["[detected_share,false_per_hour,delay_s]", "[delay_s]", "[detected]"]
)
def test_the_measures_are_objectives(project, objectives):
    write_table(project, rows=300)
    search = ("alarm.hold_s=0,8,16", "space={}", "sampler=grid", f"objectives={objectives}")
    assert "Held-out estimate" in project.call("sweep", *ALARM, *search).out
    trials, ranking = project.table("out/trials.csv"), project.table("out/ranking.csv")
    first = objectives.strip("[]").split(",")[0]
    best = trials[first].min() if first == "delay_s" else trials[first].max()
    assert ranking[first][0] == pytest.approx(best)
    assert project.table("out/alarms.csv")[first.removesuffix("_share")].notna().all()
    assert "False alarms per hour" in project.call("compare", "metric=false_per_hour").out


@pytest.mark.parametrize(
    "command",
    [
        "run cv=shuffled cv.repeats=2 cv.folds=3",
        "run cv=early_to_late",
        "run cv=session recentre=causal",
        "run -m nested=true classifier=lda,logistic",
        "audit",
        "audit cv=subject recentre=calibration recentre.calibration_s=40",
    ],
)
def test_an_alarm_goes_with_other_features_and_changes_no_score(project, command):
    write_table(project, subjects=3, sessions=2)
    name, *tokens = command.split()
    table, scores = "audit" if name == "audit" else "scores", []
    for alarm in ([], ["alarm.state=tired"]):
        project.call(name, *NAMED, *tokens, *alarm, "jobs=1", "output_dir=out")
        scores.append(project.table(f"out/{table}.csv").select_dtypes("float"))
    pd.testing.assert_frame_equal(*scores)


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("run alarm.state=tierd", "Did you mean 'tired'"),
        ("run alarm.hold_s=5", "Add alarm.state"),
        ("run alarm.above=0.7", "is for a regressor"),
        ("run alarm.state=tired alarm.above=1", "Give one"),
        ("run alarm.state=tired alarm.false_per_hour=0", "greater than 0"),
        ("run alarm.state=tired experiment=regression target=perclos", "Give alarm.above"),
        ("run alarm.above=-1 experiment=regression target=perclos", "No training window is alert"),
        ("run alarm.state=tired cv=subject data.subjects=[s0,s1]", "needs folds within"),
        ("sweep space={} classifier=lda,logistic objectives=[detected]", "judges an alarm"),
    ],
)
def test_an_alarm_that_cannot_work_gets_one_message(project, tokens, message):
    write_table(project)
    name, *settings = tokens.split()
    assert message in project.refused(name, *NAMED, *settings)

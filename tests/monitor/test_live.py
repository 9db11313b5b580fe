"""One path for a file, chunks and a stream."""

import json
import time

import mne
import numpy as np
import pandas as pd
import pytest
import replay as scenes
from bodies import body, write_bodies
from projects import Project
from recordings import save
from replay import replay

import fatigue_lab as fl

METHODS = {
    "chain": "smoothing_s=3",
    "pipeline": "pipeline=tangent_elastic_net recentre=calibration recentre.calibration_s=8",
    "two signals": "signals=[eeg,ecg] epochs.length_s=4 epochs.step_s=2",
}
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Return a function that gives a method's exported model, as a setting."""
    project, models = Project(tmp_path_factory.mktemp("live") / "project"), {}
    write_bodies(project.folder, ["eeg", "ecg"], seconds=120)

    def model(name):
        if name not in models:
            data = ("data=files", "data.manifest=manifest.csv", "cv=subject", "output_dir=out")
            project.call(
                "run", *data, *METHODS[name].split(), "alarm.state=tired", "alarm.hold_s=4"
            )
            run_id = project.table("out/scores.csv")["parent_run_id"][0]
            project.call("export", f"run={run_id}", "subject=all", "name=m", f"output_dir={name}")
            models[name] = f"model={project.folder / name / 'model'}"
        return models[name]

    return model


def drive(project, sfreq=125):
    """Forty alert seconds, and forty tired ones."""
    parts = [body(90, seconds=40), body(91, ["eeg", "ecg"], seconds=40)]
    raw = mne.concatenate_raws(parts).set_annotations(None).resample(sfreq, verbose="error")
    save(raw, project.folder / "drive.fif")
    return raw


def whole(project, model):
    project.call("predict", model, "input=drive.fif", "output_dir=file")
    return project.table("file/predictions.csv")


def assert_same(rows, expected):
    rows = pd.DataFrame(rows).reindex(columns=expected.columns)
    for column in ("time", "p_tired", "alarm", "unfamiliar"):
        np.testing.assert_allclose(
            rows[column].astype(float), expected[column].astype(float), atol=1e-7
        )
    for column in ("label", "reason"):
        assert rows[column].fillna("").tolist() == expected[column].fillna("").tolist()


def lines(project):
    return [json.loads(line) for line in (project.folder / "lines.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("sfreq", [125, 200])
@pytest.mark.parametrize("method", METHODS)
def test_chunks_of_any_size_give_the_files_readings(project, trained, method, sfreq):
    raw, model = drive(project, sfreq), trained(method)
    expected, samples = whole(project, model), raw.get_data()
    assert expected.query("time > 65")["alarm"].all()
    uneven = np.sort(np.random.default_rng(0).integers(0, raw.n_times, 60))
    for cuts in (range(7, raw.n_times, 7), uneven, []):
        monitor = fl.load_model(model.removeprefix("model=")).monitor(raw.ch_names, sfreq)
        rows = [row for chunk in np.split(samples, cuts, axis=1) for row in monitor.push(chunk)]
        assert_same(rows + monitor.finish(), expected)


def test_a_replay_keeps_its_pace_and_shows_changes(project, trained):
    drive(project)
    expected, start = whole(project, model := trained("chain")), time.monotonic()
    done = project.call("predict", model, "input=drive.fif", "speed=80", "jsonl=-")
    assert time.monotonic() - start >= 1
    assert_same([json.loads(line) for line in done.out.splitlines()], expected)
    assert "tired       signal: good  ALARM" in done.err
    assert done.err.count("signal:") < 25
    assert "The model raised" in (project.folder / "file/report.html").read_text()


def test_a_dead_sensor_is_never_alert_and_ends_no_alarm(project, trained):
    raw = drive(project)
    for start in (10, 70):
        raw[raw.ch_names.index("Pz"), 125 * start : 125 * (start + 8)] = 0
    save(raw, project.folder / "drive.fif")
    project.call("predict", trained("chain"), "input=drive.fif", "jsonl=lines.jsonl")
    rows = pd.DataFrame(lines(project)).set_index("time")
    for dead in (rows.loc[10.4:17], rows.loc[70.4:77]):
        assert set(dead["state"]) == {"unknown"}
        assert dead["label"].isna().all()
        assert dead["quality"].str.contains("Pz").all()
    assert rows.loc[70.4:, "alarm"].eq(True).all()


def test_the_index_reports_the_models_alarms(project, trained):
    drive(project)
    settings = ("input=drive.fif", "reference_s=20", "window_s=5", trained("chain"))
    out = project.call("index", *settings, "speed=400", "jsonl=lines.jsonl", "output_dir=out").out
    assert "tired MODEL ALARM" in out
    assert lines(project)[-1]["model_alarm"]
    assert project.table("out/alarm_times.csv").iloc[-1]["source"] == "model"
    assert_same(project.table("out/predictions.csv"), whole(project, trained("chain")))


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("", "Add input=FILE, stream=NAME"),
        ("input=drive.fif stream=x", "Give one"),
        ("input=drive.fif source_id=x", "Add stream=NAME"),
        ("stream=x speed=1", "replays a file"),
        ("input=drive.fif jsonl=drive.fif", "is an input"),
        ("input=drive.fif jsonl=no/such/folder", "can't be written"),
    ],
)
def test_what_cannot_be_followed_gets_one_message(project, trained, tokens, message):
    drive(project)
    assert message in project.refused("predict", trained("chain"), *tokens.split())


@pytest.mark.parametrize("method", METHODS)
def test_a_real_outlet_beside_its_sibling_gives_the_files_readings(project, trained, method):
    drive(project)
    replay(project, scenes.beside_a_sibling, "predict", trained(method), "duration_s=80")
    assert_same(project.table("live/predictions.csv"), whole(project, trained(method)))


def test_two_headsets_of_one_name_are_refused_until_one_is_chosen(project, trained):
    drive(project)
    command = ("predict", trained("chain"), "duration_s=80")
    message = replay(project, scenes.beside_others, *command, status=2)
    assert "type EEG from source amp, type EEG from source other" in message
    replay(project, scenes.beside_others, *command, "source_id=amp")
    assert_same(project.table("live/predictions.csv"), whole(project, trained("chain")))


def test_readings_go_out_as_a_stream_and_channels_can_be_named(project, trained):
    names = f"ch_names=[{','.join(drive(project).ch_names)}]"
    command = ("predict", trained("chain"), names, "outlet=fatigue")
    replay(project, scenes.unnamed_with_a_listener, *command)
    heard, expected = pd.read_json(project.folder / "heard.json"), whole(project, trained("chain"))
    for column in ("time", "p_tired", "alarm"):
        np.testing.assert_allclose(heard[column][: len(expected)], expected[column], atol=1e-7)


def test_a_counter_shows_lost_samples(project, trained):
    drive(project)
    replay(project, scenes.skipping, "predict", trained("chain"), "duration_s=80")
    live, expected = project.table("live/predictions.csv"), whole(project, trained("chain"))
    assert live[live["label"].isna()]["time"].tolist() == [10.4]
    assert_same(live.query("time > 30"), expected.query("time > 30"))


def test_a_lost_stream_is_shown_as_unknown(project, trained):
    drive(project)
    command = ("predict", trained("chain"), "timeout_s=6", "jsonl=lines.jsonl")
    assert "unknown     signal: stream lost" in replay(project, scenes.ending, *command)
    assert lines(project)[-1]["state"] == "unknown"
    assert len(project.table("live/predictions.csv")) == 25

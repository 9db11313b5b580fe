import mne
import numpy as np
import pytest
import replay as scenes
from recordings import make_raw, save, write_study
from replay import replay

SHORT = ("reference_s=20", "window_s=5")
SMALL = ("data.sfreq=100", "data.block_minutes=[15,15]", "data.blocks=[1,2]", "jobs=1")


def drive(folder):
    raw = mne.concatenate_raws([make_raw(7, 40), make_raw(8, 20, gain=2.5)]).set_annotations(None)
    return save(raw, folder / "drive.fif")


def export_model(project):
    manifest = write_study(project.folder / "study", ["a"], gain=2.5)
    project.call("run", "data=files", f"data.manifest={manifest}", "output_dir=run")
    return f"model={project.table('run/scores.csv')['run_id'][0]}"


@pytest.mark.slow
def test_the_index_follows_latent_fatigue_up_and_down_again(project):
    curve = [0, 0, 0.5, 1, 1, 0.1, 0.1]
    project.call(
        "index",
        *SMALL,
        "data.n_subjects=3",
        f"data.fatigue_curve={curve}".replace(" ", ""),
        "output_dir=out",
    )
    assert (project.table("out/correlations.csv")["latent_r"] > 0.7).all()
    for _, own in project.table("out/index.csv").set_index("time").groupby("subject"):
        assert own.loc[900:1200, "index"].median() > own.loc[1520:, "index"].median() + 0.3
    assert len(project.runs("index_subject")) == 3


@pytest.mark.slow
def test_without_fatigue_or_drift_there_is_under_one_false_alarm_an_hour(project):
    project.call(
        "index",
        *SMALL,
        "data.n_subjects=5",
        "data.fatigue_curve=[0,0]",
        "data.effects.drift=0",
        "output_dir=out",
    )
    summary = project.table("out/summary.csv")
    assert summary["usable_share"].min() > 0.95
    assert summary["false_alarms_per_hour"].mean() < 1


def test_closing_the_eyes_raises_the_index_on_real_eeg(project, real_data):
    rows = [
        f"{real_data}/eegmmidb/S001R0{n}.edf,1,{label}" for n, label in ((1, "open"), (2, "closed"))
    ]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,label", *rows]))
    project.call(
        "index", "data=files", "data.manifest=m.csv", "reference_s=40", "jobs=1", "output_dir=out"
    )
    index = project.table("out/index.csv").set_index("time")["index"]
    assert index.loc[:60].median() < 0.3
    assert index.loc[85:].median() > 0.8


def test_a_file_and_a_data_set_take_the_same_path_and_a_calibration_comes_back(project):
    drive(project.folder)
    (project.folder / "m.csv").write_text("path,subject,label\ndrive.fif,drive,x\n")
    project.call("index", "input=drive.fif", *SHORT, "name=operator", "output_dir=a")
    project.call("index", "data=files", "data.manifest=m.csv", *SHORT, "jobs=1", "output_dir=b")
    truth = project.table("a/index.csv")
    assert project.table("b/index.csv").equals(truth)
    assert truth["time"].tolist() == list(range(25, 61, 5))
    for source in ("a/calibration.json", "models:/operator/1"):
        project.call("index", "input=drive.fif", f"calibration={source}", "output_dir=c")
        np.testing.assert_allclose(project.table("c/index.csv")["index"][4:], truth["index"])
    assert "made with band" in project.refused(
        "index", "input=drive.fif", "calibration=a", "band=theta"
    )
    assert "can't be read" in project.refused("index", "input=drive.fif", "calibration=m.csv")


@pytest.mark.parametrize("sfreq", [125, 200])
def test_a_classifier_beside_the_index_predicts_as_predict_does(project, sfreq):
    model, path = export_model(project), drive(project.folder)
    save(
        mne.io.read_raw(path, preload=True, verbose="error").resample(sfreq, verbose="error"), path
    )
    project.call("index", "input=drive.fif", *SHORT, model, "output_dir=a")
    project.call("predict", "input=drive.fif", model, "output_dir=b")
    live = project.table("a/predictions.csv")
    assert len(live) >= 72
    np.testing.assert_allclose(
        live["p_tired"], project.table("b/predictions.csv")["p_tired"][: len(live)], atol=1e-9
    )


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("input=drive.fif", "lasts 60 s, which leaves nothing after the reference of 300 s"),
        ("input=noisy.fif reference_s=20 window_s=5", "too noisy"),
        ("input=drive.fif reference_s=30", "two windows"),
        ("input=drive.fif data=eegmat", "Give one"),
        ("input=drive.fif band=three_bands", "one band"),
        ("input=drive.fif windows_s=3", "Did you mean 'window_s'"),
        ("input=drive.fif alarm.false_per_hour=1", "needs labelled recordings"),
        ("threshold=0.4 alarm.false_per_hour=1", "Give one"),
        ("name=x", "input=FILE or stream=NAME"),
    ],
)
def test_what_cannot_work_gets_one_message(project, tokens, message):
    drive(project.folder)
    noisy = make_raw().apply_function(lambda x: x + 1e-2 * (np.arange(len(x)) % 250 == 60))
    save(noisy, project.folder / "noisy.fif")
    assert message in project.refused("index", *tokens.split())


@pytest.mark.slow
def test_charbonnier2016_gives_every_band_and_subject(project):
    design = (
        "data.sfreq=100",
        "data.block_minutes=[3,3,3,3,3]",
        "data.n_subjects=3",
        "reference_s=120",
    )
    project.call("reproduce", "paper=charbonnier2016", *design, "jobs=1", "output_dir=out")
    details = project.table("out/correlations.csv")
    assert len(details) == len(project.runs("index_subject")) == 5 * 3
    row = details.query("band == 'alpha' and subject == '02'").iloc[0]
    both = (
        project.table("out/index_alpha.csv")
        .merge(project.table("out/ocular.csv"))
        .query("subject == '02'")
    )
    assert row["ocular_r"] == pytest.approx(both["index"].corr(both["ocular_index"]))
    assert row[["ocular_partial_r", "ocular_partial_p", "kss_r"]].notna().all()


@pytest.mark.slow
def test_index_settings_can_be_swept_and_resumed(project):
    design = (
        "data.sfreq=100",
        "data.block_minutes=[4,4]",
        "data.blocks=[1,2]",
        "data.n_subjects=2",
        "reference_s=120",
    )
    for budget in (2, 4):
        out = project.call(
            "sweep", "sweep=index", f"n_trials={budget}", *design, "output_dir=out"
        ).out
    assert "Held-out estimate" in out
    assert len(project.runs("index")) == 4
    project.call("index", "out/best.yaml", "jobs=1", "output_dir=best")
    assert project.table("best/correlations.csv")["ocular_r"].mean() == pytest.approx(
        project.table("out/trials.csv")["ocular_r"].max()
    )


@pytest.mark.slow
def test_a_real_lsl_outlet_gives_the_files_values(project):
    model = export_model(project)
    drive(project.folder)
    project.call("index", "input=drive.fif", *SHORT, model, "output_dir=file")
    out = replay(project, scenes.steady, "index", *SHORT, model, "duration_s=60")
    for name, column in (("index", "distance"), ("index", "index"), ("predictions", "p_tired")):
        np.testing.assert_allclose(
            project.table(f"live/{name}.csv")[column],
            project.table(f"file/{name}.csv")[column],
            atol=1e-7,
        )
    assert "| tired" in out


@pytest.mark.slow
def test_a_stream_that_drops_and_returns_is_followed_until_ctrl_c(project):
    drive(project.folder)
    out = replay(project, scenes.dropping, "index", *SHORT, "max_bad=0.2", "jsonl=lines.jsonl")
    table = project.table("live/index.csv")
    assert out.index("passed over: type EEG from source other") < out.index("The stream is back")
    assert set(table["reason"].dropna()) == {"dropout"}
    assert table["index"].iloc[-1] > 0.5
    assert (project.folder / "live/report.html").exists()


def labelled_drives(folder, gains, seconds=100):
    """Four people, each with a span per gain of Pz. A raised one is labelled tired."""
    rows = ["path,subject,label,start,stop"]
    for subject in range(4):
        raws = [make_raw(10 * subject + n, seconds, gain=gain) for n, gain in enumerate(gains)]
        save(mne.concatenate_raws(raws).set_annotations(None), folder / f"{subject}.fif")
        for n, gain in enumerate(gains):
            label = "tired" if gain > 1 else "alert"
            rows.append(f"{subject}.fif,{subject},{label},{n * seconds},{(n + 1) * seconds}")
    (folder / "m.csv").write_text("\n".join(rows))
    return (
        "data=files",
        "data.manifest=m.csv",
        *SHORT,
        "alarm.hold_s=10",
        "jobs=1",
        "output_dir=out",
    )


@pytest.mark.parametrize(("gains", "codes"), [((1, 3), ["time_confound"]), ((1, 3, 1, 3, 1), [])])
def test_a_detection_that_time_could_give_is_cautioned(project, undrawn, gains, codes):
    project.call("index", *labelled_drives(project.folder, gains))
    alarms = project.table("out/alarms.csv")
    assert alarms["episodes"].tolist() == alarms["detected"].tolist() == [gains.count(3)] * 4
    assert project.table("out/cautions.csv")["code"].tolist() == codes


def test_the_index_gets_its_threshold_from_the_other_subjects(project, undrawn):
    study = (*labelled_drives(project.folder, (1, 1, 1, 1, 3)), "alarm.hold_s=0")
    out = project.call("index", *study, "alarm.state=tired", "alarm.false_per_hour=2").out
    assert "too short for alarm.false_per_hour=2" in out
    alarms, readings = project.table("out/alarms.csv"), project.table("out/index.csv")
    assert alarms["threshold"].nunique() > 1
    assert alarms["detected"].all()
    own = (f"threshold={alarms['threshold'][0]}", "hold_s=0", "output_dir=one")
    project.call("index", "input=0.fif", *SHORT, *own)
    alone = project.table("one/index.csv")["alarm"]
    assert alone.tolist() == readings.query("subject == '0'")["alarm"].tolist()

"""Each preprocessing setting against its library, on noise, and after export."""

from contextlib import chdir
from dataclasses import replace

import mlflow
import mne
import numpy as np
import pandas as pd
import pytest
from autoreject import AutoReject
from chains import on_windows
from hypothesis import given
from hypothesis import strategies as st
from recordings import NAMES, make_raw, save, write_study

import fatigue_lab as fl
from fatigue_lab.config.request import Request
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.filters import notched
from fatigue_lab.evaluation.crossval import Tuning, cross_validate
from fatigue_lab.evaluation.planning import Planner
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.notebook.calls import PrintedFeedback
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.smoothing import RunningMean, Smoother
from fatigue_lab.stages.cleaning import Cleaning, OcularData
from fatigue_lab.stages.features import Signals
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.smoothing import Smoothing
from fatigue_lab.stages.stage import Fit

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn", "cache")]

SETTINGS = [
    "notch=50",
    "resample=100",
    "reference=[C3,C4]",
    "reference=csd",
    "cleaning=ica cleaning.remove=1 cv.folds=3",
    pytest.param("cleaning=autoreject cv.folds=3", marks=pytest.mark.slow),
    "reject_uv=72",
    "channels=[Pz,O1,Cz]",
    "epochs.step_s=0.2",
    "smoothing_s=3",
    "band=[8,13]",
    "notch=60 resample=110 reference=[C3] smoothing_s=2 epochs.step_s=0.4 pipeline=fgmdm",
]


def opened(manifest, *tokens):
    composed = Request(["data=files", f"data.manifest={manifest}", *tokens]).compose("_run")
    configuration = Planner(PrintedFeedback()).plan(composed.composer.settings(composed.changes()))
    subject = Subject(next(iter(configuration.data.plans.values())))
    return subject, configuration.task


def planned(manifest, *tokens):
    subject, task = opened(manifest, *tokens)
    return subject.epochs, task.method.adapted(subject.epochs.layout), task.protocol


def in_halves(folder, raw):
    half = raw.n_times // raw.info["sfreq"] // 8 * 4
    save(raw, folder / "a.fif")
    rows = f"a.fif,1,a,0,{half}\na.fif,1,b,{half},{2 * half}"
    (folder / "m.csv").write_text(f"path,subject,label,start,stop\n{rows}")
    return folder / "m.csv"


@pytest.fixture(scope="module")
def rest(real_data):
    raw = mne.io.read_raw(real_data / "eegmat/Subject03_1.edf", preload=True, verbose="error")
    raw.rename_channels(lambda name: name.removeprefix("EEG ")).pick(range(19)).crop(0, 48.798)
    raw.rename_channels({"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"})
    return raw.set_montage("spherical_1005")


def cut(raw, count):
    return mne.make_fixed_length_epochs(raw, 0.8, preload=True, verbose="error")[:count]


def as_decoded(subject, method):
    output = replace(method.chain, features=Signals()).fit(subject).output
    return output.X, output.layout.ch_names


def test_the_notch_agrees_with_mnes_on_the_whole_recording(rest, tmp_path):
    times = rest.times
    hum = np.sin(2 * np.pi * 50.07 * times) * (1 + 0.2 * np.sin(times)) + np.sin(
        200.28 * np.pi * times
    )
    noisy = rest.copy().apply_function(lambda x: x + 2e-4 * hum + 4e-3)
    ours = planned(in_halves(tmp_path, noisy), "notch=50")[0].eeg
    theirs = cut(
        noisy.notch_filter([50, 100], notch_widths=2, verbose="error"), len(ours)
    ).get_data()
    assert (ours - theirs)[5:-5].std() < 0.05 * rest.get_data().std()


@given(st.sampled_from([128, 250, 256, 500, 1000]), st.floats(0.5, 6), st.floats(-0.1, 0.1))
def test_the_notch_takes_the_mains_and_leaves_alpha_and_offsets(sfreq, seconds, detuning):
    times = np.arange(round(seconds * sfreq)) / sfreq
    alpha = np.sin(20 * np.pi * times) + 1000
    left = notched(alpha + 100 * np.sin(2 * np.pi * (50 + detuning) * times + 1), sfreq, 50)
    assert np.std(left - alpha) < 0.1


def test_resampling_agrees_with_mnes(rest, tmp_path):
    ours = planned(in_halves(tmp_path, rest), "resample=125")[0].eeg
    theirs = cut(
        rest.copy().resample(125, method="polyphase", verbose="error"), len(ours)
    ).get_data()
    assert (ours - theirs)[1:].std() < 0.01 * theirs.std()


@pytest.mark.parametrize("reference", ["[T7,T8]", "Cz", "csd"])
def test_references_agree_with_mnes(rest, tmp_path, reference):
    tokens = (f"reference={reference}", "band=none", "channels=all")
    ours, names = as_decoded(*planned(in_halves(tmp_path, rest), *tokens)[:2])
    if reference == "csd":
        theirs = mne.preprocessing.compute_current_source_density(rest, verbose="error")
    else:
        listed = reference.strip("[]").split(",")
        theirs = rest.copy().set_eeg_reference(listed, verbose="error").drop_channels(listed)
    assert list(names) == theirs.ch_names
    theirs = cut(theirs, len(ours)).get_data()
    np.testing.assert_allclose(ours, theirs, atol=1e-6 * theirs.std())


def test_ear_electrodes_serve_as_a_reference_and_are_not_scored(tmp_path):
    raw = make_raw(names=[*NAMES, "M1", "M2"])
    tokens = ("reference=[m1,M2]", "channels=[Pz,O1]", "band=none")
    ours, names = as_decoded(*planned(in_halves(tmp_path, raw), *tokens)[:2])
    theirs = raw.set_eeg_reference(["M1", "M2"], verbose="error").pick(["Pz", "O1"])
    assert names == ("Pz", "O1")
    np.testing.assert_allclose(ours, cut(theirs, len(ours)).get_data(), atol=1e-15)


def test_rejection_agrees_with_mnes_and_costs_no_channel(rest, tmp_path):
    subject = opened(in_halves(tmp_path, rest), "reject_uv=80")[0]
    theirs = cut(rest, 60).drop_bad({"eeg": 80e-6}, verbose="error")
    assert 20 < len(theirs) < 57
    np.testing.assert_allclose(subject.epochs.eeg, theirs.get_data(), atol=1e-10)
    assert f"exceed reject_uv: {60 - len(theirs)}." in subject.notes[0]


def test_autoreject_agrees_with_the_library_and_learns_from_training_only(rest, tmp_path):
    noisy = rest.copy()
    noisy._data[4, 1000::2100] += 1.2e-4
    noisy._data[:, 6000:6200] *= 6
    tokens = ("cleaning=autoreject", "reference=none", "band=none", "channels=all")
    subject, method, _ = planned(in_halves(tmp_path, noisy), *tokens)
    centred = subject.eeg - subject.eeg.mean(axis=2, keepdims=True)
    epochs, train = mne.EpochsArray(centred, rest.info, verbose="error"), np.arange(45)
    library = AutoReject(random_state=0, verbose=False).fit(epochs[train])
    theirs, log = library.transform(epochs, return_log=True)
    repaired = method.stages[0].fit(subject[train]).output
    assert log.bad_epochs.any()
    assert (log.labels[~log.bad_epochs] == 2).any()
    assert repaired.rows.tolist() == np.flatnonzero(~log.bad_epochs[train]).tolist()
    np.testing.assert_allclose(repaired.whole.X[~log.bad_epochs], theirs.get_data(), atol=1e-11)


@pytest.mark.parametrize("method", ["fastica", "infomax"])
def test_ica_removes_what_mnes_own_steps_remove(real_data, method):
    raw = mne.io.read_raw(
        real_data / "eeglab_sample/eeglab_data.set", preload=True, verbose="error"
    )
    eyes = [name for name in raw.ch_names if name.startswith("EOG")]
    raw.set_channel_types(dict.fromkeys(eyes, "eog"))
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error")
    data = OcularData(epochs.get_data("eeg"), epochs.get_data("eog"), 128, epochs.ch_names)
    ours = data.projection(Cleaning(remove=1, method=method))
    raw.filter(1, 40, picks="all", verbose="error").set_eeg_reference(verbose="error")
    extended = {"extended": True} if method == "infomax" else None
    ica = mne.preprocessing.ICA(29, method=method, fit_params=extended, random_state=1)
    ica.fit(raw, verbose="error")
    before, front = raw.get_data("eeg"), raw.ch_names.index("FPz")
    blink = np.abs(ica.score_sources(raw, "FPz", verbose="error")).argmax()
    after = ica.apply(raw.copy(), exclude=[blink], verbose="error").get_data("eeg")
    assert np.corrcoef((before - ours @ before)[front], (before - after)[front])[0, 1] > 0.95


@pytest.mark.parametrize("tokens", SETTINGS)
def test_noise_stays_at_chance(tmp_path, tokens):
    scores = []
    for seed in range(2 if "cleaning" in tokens else 5):
        manifest = in_halves(tmp_path, make_raw(seed, 120))
        subject, method, protocol = planned(manifest, "cv.folds=5", "channels=all", *tokens.split())
        splits = protocol.of_epochs(subject)
        scores.append(cross_validate(method, subject, splits).overall["balanced_accuracy"])
    assert np.mean(scores) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("tokens", SETTINGS)
def test_an_exported_model_predicts_as_the_scored_one(project, tokens):
    manifest = write_study(project.folder, ["01"], gain=1.15, seconds=24)
    tokens = ["cv.folds=3", *tokens.split()]
    project.call("run", "data=files", "data.manifest=manifest.csv", *tokens, "output_dir=run")
    run_id = project.table("run/scores.csv")["run_id"][0]
    project.call("export", f"run={run_id}", "name=m", "output_dir=export")
    project.call("predict", "model=export/model", "input=0_tired.fif", "output_dir=p")
    subject, method, _ = planned(manifest, *tokens)
    tired = np.flatnonzero(subject.labels == "tired")
    scored = method.fit(subject).predict(subject[tired]).probabilities[:, 1]
    along = project.table("p/predictions.csv")
    assert scored.std() > 1e-3
    np.testing.assert_allclose(along["p_tired"].dropna(), scored, atol=1e-6)
    if "reject" not in tokens[1]:
        portable = mlflow.pyfunc.load_model(str(project.folder / "export/model"))
        np.testing.assert_allclose(
            portable.predict(subject.eeg[tired])["p_tired"], scored, atol=1e-6
        )
    raw = mne.io.read_raw(project.folder / "0_tired.fif")
    with chdir(project.folder):
        live = fl.load_model("export/model").monitor(NAMES, raw.info["sfreq"])
    chunks = np.array_split(raw.get_data(), 17, axis=1)
    rows = pd.DataFrame([row for chunk in chunks for row in live.push(chunk)])
    assert len(rows) > len(along) - 8
    np.testing.assert_allclose(rows["p_tired"], along["p_tired"][: len(rows)], atol=1e-6)


def test_other_electrodes_never_reach_the_result(tmp_path):
    answers = []
    for size in (1, 40):
        raw = make_raw(names=[*NAMES, "VEOG"])
        raw._data[[1, 2, 4, 7, 8], 2000:] *= size
        raw._data[3, : 30 * size] = 0
        tokens = ("channels=[Fp1,Pz,O1]", "reject_uv=100")
        subject, method, _ = planned(in_halves(tmp_path, raw), *tokens)
        answers.append(method.fit(subject).predict(subject).scores)
        assert method.fit(subject).store().layout.ch_names == ("Fp1", "Pz", "O1")
    np.testing.assert_array_equal(*answers)


@given(
    st.sampled_from(["shuffled", "purged", "block", "session", "early_to_late"]),
    st.floats(0.05, 1),
    st.sampled_from([0, 3]),
)
def test_no_sample_behind_a_decision_is_trained_on(kind, step, reach):
    times = np.arange(0, 240, step)
    blocks = (times // 30).astype(int)
    columns = {"block": blocks.astype(str), "session": (blocks // 2).astype(str)}
    protocol = Protocol(kind, 5, reach_s=reach, together=True)
    for train, test in protocol.split(blocks % 2, times, 1.0, columns):
        ahead = np.subtract.outer(times[test], times[train])
        assert ((ahead >= 1 + reach - 1e-6) | (ahead <= -1 + 1e-6)).all()
        assert len(train) > 0.4 * len(times)


@given(st.lists(st.floats(0.1, 3), min_size=2, max_size=30), st.integers(1, 29))
def test_smoothing_is_a_trailing_mean_however_the_windows_arrive(steps, first):
    times = np.cumsum(np.round(steps, 1))
    scores = np.random.default_rng(0).standard_normal((len(times), 3))
    shares = pd.DataFrame(
        Prediction.of_scores(scores).probabilities, pd.to_timedelta(times.round(1), "s")
    )
    smoother, parts = (
        RunningMean(4.05),
        np.split(np.arange(len(times)), [min(first, len(times) - 1)]),
    )
    ours = [
        smoother.push(times[at], Prediction.of_scores(scores[at]).probabilities) for at in parts
    ]
    np.testing.assert_allclose(np.vstack(ours), shares.rolling("4050ms").mean())


def test_smoothing_helps_a_weak_effect_and_is_blind_to_labels(tmp_path):
    raw = make_raw(seconds=240)
    raw._data[5, 15_000:] *= 1.25
    scores = {}
    for seconds in (0, 8):
        tokens = (f"smoothing_s={seconds}", "cv=purged", "cv.folds=4", "cv.gap_s=1")
        subject, method, protocol = planned(in_halves(tmp_path, raw), *tokens)
        splits = protocol.of_epochs(subject)
        scores[seconds] = cross_validate(method, subject, splits).overall["balanced_accuracy"]
    assert scores[8] > scores[0] + 0.1
    train, test = splits[0]
    fitted = method.fit(subject[train])
    first = test[subject.labels[test] == "b"][0]
    alone = on_windows(fitted.store().without(Smoother), subject.eeg[first - 9 : first + 1])
    assert fitted.predict(subject[test]).probabilities[test == first][0] == pytest.approx(
        alone.probabilities.mean(axis=0)
    )


def test_resampling_pools_subjects_and_still_sees_flat_stretches(project):
    rows = ["path,subject,label"]
    for subject, sfreq in enumerate((125, 200, 256)):
        for state, label in enumerate(("alert", "tired")):
            raw = make_raw(2 * subject + state, gain=2**state, sfreq=sfreq)
            raw._data[:, -sfreq // 2 :] = 1e-5
            rows.append(
                f"{save(raw, project.folder / f'{subject}{label}.fif').name},{subject},{label}"
            )
    (project.folder / "m.csv").write_text("\n".join(rows))
    command = ("run", "data=files", "data.manifest=m.csv", "cv=subject", "output_dir=out")
    assert "resample=125" in project.refused(*command)
    assert "are flat: 2" in project.call(*command, "resample=100").out
    assert project.table("out/scores.csv")["balanced_accuracy"].min() > 0.8


def test_all_of_them_can_be_swept_and_audited(project, study):
    axes = ("notch=null,50", "reference=csd,[C3,C4]", "band=[8,13],beta", "cv.folds=3")
    project.call("run", "-m", *study, *axes, "data.subjects=[1]", "output_dir=grid")
    assert len(project.table("grid/ranking.csv")) == 8
    searched = ("channels=[Pz,O1,Cz],[Fp1,C3,O2]", "smoothing_s=0,2", "band=[8,13],[13,30]")
    fixed = ("sweep=bands", "epochs.step_s=0.4", "cv.folds=3", "cv.gap_s=1")
    project.call("sweep", *study, *searched, *fixed, "output_dir=study")
    ranking = project.table("study/ranking.csv")
    assert (len(ranking), ranking["channels"][0]) == (8, "[Pz,O1,Cz]")
    project.call("audit", "study/best.yaml", "jobs=1", "output_dir=audit")
    assert project.table("audit/audit.csv")["as_run"].mean() == pytest.approx(
        ranking["balanced_accuracy"][0]
    )


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("channels=[Pz,O11]", "channels names O11"),
        ("channels=Pz,O1", "'channels=[Pz,O1]'"),
        ("channels=[5,10]", "use -m and no brackets"),
        ("reference=[M1,M2]", "reference names M1"),
        ("reference=csd channels=[Pz,O1,Cz]", "6 or more electrodes"),
        ("reference=csd recentre=calibration", "undoes this reference"),
        ("reject_uv=150e-6", "reject_uv"),
        ("band=[13,8]", "0 < low < high"),
        ("resample=40", "Nyquist"),
        ("notch=50 epochs.length_s=0.1", "notch needs windows"),
        ("cleaning=ica cv=subject", "one head"),
        ("smoothing_s=60", "a shorter smoothing_s"),
        ("classifier=random_forest classifier.n_estimators=100000000", "would take days"),
        ("classifier=gradient_boosting classifier.max_iter=100000000", "would take days"),
        (
            "classifier._target_=sklearn.neural_network.MLPClassifier "
            "classifier.hidden_layer_sizes=[9000,9000]",
            "would take days",
        ),
    ],
)
def test_what_cannot_work_is_refused(project, study, tokens, message):
    assert message in project.refused("run", *study, *tokens.split())


def test_outer_test_epochs_have_no_say_in_a_smoothed_choice(tmp_path):
    epochs, method, _ = planned(in_halves(tmp_path, make_raw(seconds=64)), "smoothing_s=4")
    read = set()

    class Listening(Smoothing):
        def fit(self, training):
            values = training.values
            heard = values.derived(lambda rows: (read.update(rows.tolist()), values.read(rows))[1])
            return Fit(training, training.with_values(heard))

    chain, classifier, smoothing = method.stages
    candidate = Method((chain, classifier, Listening(0), smoothing))
    train = np.r_[10:40, 50:80]
    Tuning((("only", candidate),), Protocol("purged", folds=3)).fit(epochs[train])
    assert read
    assert read <= set(train)

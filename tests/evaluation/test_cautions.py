import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings import NAMES, make_raw, planted_epochs, save, write_study

from fatigue_lab.cautions import unlike_classes
from fatigue_lab.evaluation.artefacts import cleaned_apart, find_artefacts

pytestmark = pytest.mark.usefixtures("undrawn")

seeds = st.integers(0, 10_000)


def without_a_component(signals, rng):
    """Remove one spatial component from average-referenced signals, as ICA does."""
    signals = signals - signals.mean(axis=-2, keepdims=True)
    pattern = rng.standard_normal(signals.shape[-2])
    pattern -= pattern.mean()
    return (np.eye(len(pattern)) - np.outer(pattern, pattern) / (pattern @ pattern)) @ signals


@given(seeds, st.sampled_from([1e-6, 1.0, 1e6]), st.integers(2, 3))
def test_a_component_removed_from_one_class_is_seen_but_not_from_all(seed, unit, n_classes):
    X, y = planted_epochs(seed, n_classes=n_classes)
    cleaned = without_a_component(unit * X, np.random.default_rng(seed))
    assert not cleaned_apart(cleaned, y)
    assert cleaned_apart(np.where((y == 1)[:, None, None], cleaned, unit * X), y)


@given(seeds, st.floats(1, 10))
def test_strong_effects_gains_and_wild_epochs_are_not_taken_for_cleaning(seed, gain):
    X, y = planted_epochs(seed, gain=gain)
    X[y == 1] *= 1000
    X[0, 2] *= 1000
    assert not cleaned_apart(X, y)


def test_closed_eyes_are_not_taken_for_cleaning(real_data):
    files = (real_data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2))
    data = np.hstack([mne.io.read_raw(f, verbose="error").get_data(stop=9600) for f in files])
    assert not cleaned_apart(data.reshape(64, 120, 160).swapaxes(0, 1), np.repeat([0, 1], 60))


def test_noise_cleaned_file_by_file_scores_perfectly_and_is_cautioned(project):
    for seed, label in enumerate("ab"):
        raw = make_raw(seed)
        raw._data = without_a_component(raw._data, np.random.default_rng(seed))
        save(raw, project.folder / f"{label}.fif")
    (project.folder / "m.csv").write_text("path,subject,label\na.fif,1,a\nb.fif,1,b\n")
    data = ("data=files", "data.manifest=m.csv", "jobs=1")
    for command in ("run", "audit"):
        assert "cleaned separately" in project.call(command, *data, f"output_dir={command}").out
        assert "cleaned separately" in (project.folder / command / "report.html").read_text()
    assert project.table("run/scores.csv")["balanced_accuracy"][0] > 0.98
    assert project.table("audit/checks.csv")["cleaned_apart"][0]


@pytest.mark.parametrize("command", ["run", "inspect", "audit"])
def test_a_misspelt_label_is_named(project, command):
    manifest = write_study(project.folder)
    manifest.write_text(manifest.read_text().replace("02,tired", "02,tierd"))
    out = project.call(command, "data=files", "data.manifest=manifest.csv", "jobs=1").out
    assert "Subject 02 has the classes alert, tierd, where others have alert, tired" in out
    assert "Should 'tierd' be 'tired'?" in out


def test_subjects_with_the_same_classes_get_no_caution():
    assert unlike_classes({"1": ["a", "b", "a"], "2": ["b", "a"]}) == []


def artefacts_of(X, y, sfreq=125):
    return find_artefacts(X, y, sfreq, NAMES[: X.shape[1]])


@given(seeds, st.sampled_from([50, 60]), st.sampled_from([1, 2, 8]))
def test_mains_is_named_only_if_it_differs_by_class(seed, line, count):
    X, y = planted_epochs(seed, gain=1, n_times=200)
    hum = 3e-5 * np.sin(2 * np.pi * (line + 0.02) * np.arange(80 * 200).reshape(80, 1, -1) / 250)
    X = X[:, :count]
    assert artefacts_of(X + hum * y[:, None, None], y, 250) == {"mains": f"{line} Hz"}
    assert artefacts_of(X + hum, y, 250) == artefacts_of(X, y, 250) == {}


@given(seeds, st.sampled_from([0.1, 0.4, 2.5]))
def test_a_gain_is_named_and_a_rhythm_is_not(seed, gain):
    X, y = planted_epochs(seed, gain=1)
    one, every, alpha = X.copy(), X.copy(), X.copy()
    one[y == 1, 2] *= gain
    every[y == 1] *= gain
    alpha[y == 1, 2] += 4e-5 * np.sin(2 * np.pi * 10 * np.arange(100) / 125)
    assert artefacts_of(one, y) == {"channel_gain": "C3"}
    assert (artefacts_of(every, y), artefacts_of(alpha, y)) == (
        {"channel_gain": "all channels"},
        {},
    )


def test_cautions_reach_the_file_the_page_the_terminal_and_mlflow_in_order(project):
    write_study(project.folder, ["1"], gain=3)
    data = ("data=files", "data.manifest=manifest.csv", "jobs=1", "output_dir=out")
    for command, kind in (
        (["run"], "configuration"),
        (["audit"], "audit"),
        (["run", "-m", "band=alpha,beta"], ""),
    ):
        out = project.call(*command, *data).out
        table = project.table("out/cautions.csv").fillna("")
        assert table[["subject", "code"]].to_numpy().tolist() == [
            ["", "time_confound"],
            ["1", "channel_gain"],
        ]
        for text in (out, (project.folder / "out/report.html").read_text()):
            assert 0 < text.index("Caution: ") < text.index("Caution: Subject 1 (Pz)")
        assert project.runs(kind)[-1].data.tags["cautions"].endswith("time_confound, channel_gain")


def test_unequal_classes_point_to_equal_priors(project):
    save(make_raw(0, 64), project.folder / "a.fif")
    (project.folder / "m.csv").write_text(
        "path,subject,label,start,stop\na.fif,1,a,0,48\na.fif,1,b,48,64\n"
    )
    data = ("run", "data=files", "data.manifest=m.csv")
    assert "about 3 to 1" in project.call(*data).out
    assert "about 3 to 1" not in project.call(*data, "classifier.priors=equal").out

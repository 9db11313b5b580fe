import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fatigue_lab.data.datasets.simulation.design import Design, Effects
from fatigue_lab.data.datasets.simulation.study import EEG_NAMES, Participant, SimulatedSource

pytestmark = pytest.mark.usefixtures("undrawn")

NOTHING = dict.fromkeys(Effects.model_fields, 0)


def only(effect, **knobs):
    return Design(effects=NOTHING | {effect: 1}, **knobs)


def stretch(design, minute, seconds=30, subject=1):
    start = int(60 * minute * design.sfreq)
    return SimulatedSource(design, subject).open().read(start, start + int(seconds * design.sfreq))


def band_power(signals, low, high):
    """Return the power at CPz and Pz, which lie above sources of every rhythm."""
    freqs, power = signal.welch(signals[:32] - signals[:32].mean(axis=0), 500, nperseg=1000)
    centre = [EEG_NAMES.index("CPz"), EEG_NAMES.index("Pz")]
    return power[centre][:, (freqs >= low) & (freqs < high)].mean()


def test_default_is_the_papers_study():
    recording = SimulatedSource(Design(), 1).open()
    assert (len(recording.names_of("eeg")), len(recording.names_of("eog"))) == (32, 4)
    assert (recording.sfreq, recording.n_samples) == (500, 90 * 60 * 500)
    trials = Participant(Design(), 1).trials
    assert (
        trials.query("block in (2, 5)").groupby(["block", "workload"]).size().tolist() == [40] * 4
    )


@given(st.integers(0, 2_690_000), st.integers(1, 1500), st.integers(1, 1500))
def test_a_sample_is_the_same_however_it_is_asked_for(start, first, second):
    read = SimulatedSource(Design(), 1).open().read
    later, earlier = read(start + first, start + first + second), read(start, start + first)
    np.testing.assert_allclose(
        np.hstack([earlier, later]), read(start, start + first + second), atol=1e-15
    )


def test_seeds_and_subjects_differ_and_repeat():
    base = stretch(Design(), 1, 1)
    np.testing.assert_array_equal(base, stretch(Design(n_subjects=3), 1, 1))
    for other in (stretch(Design(seed=1), 1, 1), stretch(Design(), 1, 1, subject=2)):
        assert np.abs(base - other).mean() > 1e-6


def test_background_falls_with_frequency_at_a_real_amplitude():
    signals = stretch(Design(), 0)
    assert 5e-6 < np.median(signals[:32].std(axis=1)) < 50e-6
    assert band_power(signals, 1, 3) > 20 * band_power(signals, 30, 40)


@pytest.mark.parametrize(
    ("effect", "raised", "spared"),
    [("alpha", (7, 13), (16, 30)), ("theta", (4, 7), (16, 30)), ("beta", (16, 25), (4, 7))],
)
def test_each_rhythm_has_its_own_knob(effect, raised, spared):
    on, off = stretch(only(effect), 85), stretch(Design(effect_scale=0), 85)
    assert band_power(on, *raised) > 1.05 * band_power(off, *raised)
    assert band_power(on, *spared) == pytest.approx(band_power(off, *spared), rel=0.01)


def test_workload_lowers_alpha_and_drift_changes_gains():
    off = stretch(Design(effect_scale=0), 10, 60)
    assert band_power(stretch(only("workload"), 10, 60), 7, 13) < 0.98 * band_power(off, 7, 13)
    gains = stretch(only("drift"), 10, 60).std(axis=1) / off.std(axis=1)
    assert 0.002 < gains.std() < 0.03


@pytest.mark.parametrize("size", [0, 1])
def test_blinks_reaction_times_and_ratings_follow_fatigue_unless_switched_off(size):
    changes = []
    for number in range(1, 61):
        who = Participant(Design(effect_scale=size), number)
        early, late = who.blinks[who.blinks[:, 0] < 1200], who.blinks[who.blinks[:, 0] > 4200]
        by_block = who.trials.groupby("block")["reaction_time"].mean()
        by_load = who.trials.groupby("workload")["reaction_time"].mean()
        changes.append(
            [
                len(late) / len(early),
                late[:, 1].mean() / early[:, 1].mean(),
                by_block[6] / by_block[1],
                by_load["high"] / by_load["low"],
                who.ratings["kss"][-3:].mean() / who.ratings["kss"][:3].mean(),
            ]
        )
    ratios = np.mean(changes, axis=0)
    assert (ratios > 1.07).all() if size else ratios == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_with_no_effect_scores_lie_at_chance(project):
    project.call(
        "run",
        "experiment=no_effect",
        "data.n_subjects=12",
        "data.sfreq=100",
        "cv.folds=4",
        "output_dir=out",
    )
    scores = project.table("out/scores.csv")
    assert scores["balanced_accuracy"].mean() == pytest.approx(0.5, abs=0.04)
    assert scores["simulated"].all()


@pytest.mark.slow
def test_written_study_scores_as_the_embedded_one_and_stays_labelled_simulated(project):
    small = (
        "data.n_subjects=1",
        "data.sfreq=125",
        "data.block_minutes=[4,30,4]",
        "data.blocks=[1,3]",
    )
    project.call("simulate", *small, "output_dir=study")
    for target in ("fatigue", "workload"):
        project.call("run", *small, f"target={target}", "output_dir=a")
        files = project.call(
            "run",
            "data=files",
            "data.manifest=study/manifest.csv",
            f"target={target}",
            "output_dir=b",
        )
        assert (
            project.table("a/folds.csv")["roc_auc"].tolist()
            == project.table("b/folds.csv")["roc_auc"].tolist()
        )
        assert "Simulated data" in files.out
        assert ("single block" in files.out) == (target == "fatigue")
    assert len(project.table("study/ratings.csv")) == 4
    assert project.table("study/trials.csv")["reaction_time"].between(0.1, 2).all()


def test_simulate_spares_a_real_manifest(project):
    (project.folder / "manifest.csv").write_text("path,subject,label\n")
    assert "not simulated" in project.refused("simulate", "output_dir=.")

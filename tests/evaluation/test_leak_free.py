"""Every run checks whether time could explain its score."""

from unittest import mock

import mne
import numpy as np
import pytest
from chains import as_epochs, chain
from recordings import SFREQ, make_raw, save
from scipy import stats
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from fatigue_lab.evaluation import PurgedKFold
from fatigue_lab.evaluation.cv_result import Estimate
from fatigue_lab.evaluation.evidence.gathering import Inquiry
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.statistics import summarise
from fatigue_lab.search.estimates import bootstrap_choice
from fatigue_lab.stages.features import Csp

pytestmark = pytest.mark.usefixtures("undrawn", "cache")


def held_out(seed, order, effect=1.0, jumps=0.0, trend=0.0, size=20):
    rng, codes = np.random.default_rng(seed), np.repeat(["abc".index(each) for each in order], size)
    gains = np.repeat(rng.normal(0, jumps, (len(order), 8)), size, axis=0)
    gains[:, 5] += trend * np.linspace(0, 1, len(codes)) + np.log(effect) * (codes == 1)
    data = as_epochs(rng.standard_normal((len(codes), 8, 100)) * np.exp(gains)[..., None], codes)
    inquiry = Inquiry(chain(Csp(2), channels="all"), data, Protocol(gap_s=1))
    # The probes for muscle and eyes have no part in this score, and would take most of the time.
    with mock.patch.object(Inquiry, "_probes", return_value=({}, [])):
        return inquiry.gather(in_full=True)[0]


@pytest.mark.parametrize("order", ["ab", "aba", "abba", "aabb", "abc", "abca"])
def test_a_class_in_one_stretch_allows_no_leak_free_score(order):
    found = held_out(0, order, effect=3)
    assert (found.score, found.bound, bool(found.why_not)) == (None, None, True)


@pytest.mark.parametrize(
    ("order", "size"), [("ab" * 3, 20), ("ab" * 6, 10), ("abc" * 3, 12), ("abba" * 30, 1)]
)
@pytest.mark.parametrize("drift", [{"jumps": 0.3}, {"trend": 2}], ids=str)
@pytest.mark.slow
def test_the_bound_holds_its_level_under_drift(order, size, drift):
    found = [held_out(seed, order, size=size, **drift) for seed in range(200)]
    assert sum(each.above_bound for each in found) <= stats.binom.ppf(0.95, 200, 0.05)
    assert np.mean([each.score for each in found]) < 1 / len(set(order)) + 0.04


def test_a_clear_effect_passes_the_bound_unless_the_blocks_are_too_few_to_give_one():
    assert all(held_out(seed, "ab" * 3, effect=2).above_bound for seed in range(5))
    few = held_out(0, "abab", effect=2)
    assert (few.score > 0.9, few.bound) == (True, None)


def write_blocks(folder, effect, drift):
    rows = ["path,subject,label,start,stop"]
    for subject in range(4):
        raw, rng = make_raw(subject, 96), np.random.default_rng(subject)
        raw._data *= np.exp(rng.normal(0, drift, (8, 6))).repeat(16 * SFREQ, axis=1)
        raw._data[5] *= effect ** (raw.times // 16 % 2)
        save(raw, folder / f"{subject}.fif")
        rows += [f"{subject}.fif,{subject},{n % 2},{16 * n},{16 * n + 16}" for n in range(6)]
    (folder / "m.csv").write_text("\n".join(rows))
    return "data=files", "data.manifest=m.csv", "output_dir=out"


@pytest.mark.parametrize(
    "command", [["run"], ["run", "-m", "csp_pairs=2,3", "cv=shuffled"]], ids=len
)
def test_drift_in_alternating_blocks_is_cautioned_and_an_effect_is_not(project, command):
    assert "Leak-free score" in project.call(*command, *write_blocks(project.folder, 1, 0.2)).out
    assert project.table("out/scores.csv")["balanced_accuracy"].mean() > 0.65
    assert "time_confound" in set(project.table("out/cautions.csv")["code"])
    project.call(*command, *write_blocks(project.folder, 1.3, 0))
    assert (project.folder / "out/cautions.csv").read_text().strip() == "subject,code,text"
    assert project.table("out/scores.csv")["leak_free"].mean() > 0.65


def test_a_sweep_of_noise_says_so_before_it_names_a_best(project):
    data = write_blocks(project.folder, 1, 0)
    out = project.call("run", "-m", *data, "band=theta,alpha,beta", "csp_pairs=1,2").out
    assert out.index("No configuration is shown to beat chance") < out.index("Rank")
    assert project.table("out/cautions.csv")["code"][0] == "at_chance"
    assert "from 2 subjects says little" in project.call("run", *data, "data.subjects=[0,1]").out


@pytest.mark.parametrize("count", [3, 8, 20])
@pytest.mark.parametrize("apart", [0, 0.03])
def test_the_winners_interval_covers_its_true_score(count, apart):
    rng, covered, widths = np.random.default_rng(count), [], []
    for _ in range(100):
        truth = 0.5 + apart * rng.standard_normal(30)
        table = truth[:, None] + rng.normal(0, 0.03, count) + rng.normal(0, 0.05, (30, count))
        scores, bounds = bootstrap_choice(table)
        found = Estimate("", dict(enumerate(scores)), 0, bounds).summary
        covered.append(found.ci_low <= truth[table.mean(axis=1).argmax()] <= found.ci_high)
        single = summarise(table[0])
        widths.append([found.ci_high - found.ci_low, single.ci_high - single.ci_low])
    assert np.mean(covered) >= 0.9
    assert np.divide(*np.mean(widths, axis=0)) <= 2


def test_purged_folds_take_the_length_of_overlapping_windows_from_the_data():
    epochs = mne.make_fixed_length_epochs(
        make_raw(0, 400), 10, overlap=9, preload=True, verbose="error"
    )
    X, times = epochs.get_data(), epochs.events[:, 0] / SFREQ
    y = (times // 40 % 2).astype(int)

    def tests_and_trains(cv, *arguments):
        return [(train.tolist(), test.tolist()) for train, test in cv.split(*arguments)]

    truth = tests_and_trains(PurgedKFold(gap_s=0, epoch_s=10), y, y, times)
    assert tests_and_trains(PurgedKFold(gap_s=0), epochs, y) == truth
    for cv, data in ((PurgedKFold(gap_s=0), X), (PurgedKFold(gap_s=0, epoch_s=2), epochs)):
        with pytest.warns(UserWarning, match="an epoch spans 10 s"):
            assert tests_and_trains(cv, data, y, times) == truth
    model = make_pipeline(FunctionTransformer(np.var, kw_args={"axis": 2}), KNeighborsClassifier(1))
    with pytest.warns(UserWarning, match="epoch_s=0.8"):
        assert cross_val_score(model, X, y, cv=PurgedKFold(gap_s=0)).mean() < 0.58

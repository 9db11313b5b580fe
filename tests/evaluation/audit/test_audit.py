from collections import Counter

import numpy as np
import pytest
from chains import LAYOUT, as_epochs, chain
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.classification import MDM, FgMDM, KNearestNeighbor
from pyriemann.classification import SVC as RiemannianSVC
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import SFREQ, make_raw, save, windows
from scipy import signal, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from stock import filtered

from fatigue_lab.evaluation.audit.verdict import Auditor, block_p, block_t
from fatigue_lab.evaluation.leak_free import Design, sham_epochs
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.reports.audit_report import decay_in_words
from fatigue_lab.stages.chain import Band, Chain
from fatigue_lab.stages.classifier import Classifier
from fatigue_lab.stages.features import Csp, Signals
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.spec import EstimatorSpec
from fatigue_lab.stages.steps import Step

pytestmark = pytest.mark.usefixtures("cache")


def verdict(seed, order, effect=1.0, drift="none", classifier=None, size=20, method=None):
    """Judge blocks of `size` epochs, whose channel gains wander or jump from block to block."""
    rng, codes = np.random.default_rng(seed), np.repeat(["abc".index(each) for each in order], size)
    jumps = {"none": np.zeros((len(order), 8)), "jumps": rng.normal(0, 0.3, (len(order), 8))}
    jumps["walk"] = np.cumsum(jumps["jumps"], axis=0)
    jumps["one channel"] = 2 * jumps["jumps"] * (np.arange(8) == 0)
    X = (
        rng.standard_normal((len(codes), 8, 100))
        * np.exp(np.repeat(jumps[drift], size, axis=0))[..., None]
    )
    X[codes == 1, 5] *= effect
    X[codes == 2, 6] *= effect
    times, blank = (
        np.arange(len(codes)) + 10.0 * (np.arange(len(codes)) // 20),
        np.zeros(len(codes)),
    )
    auditor = Auditor(
        as_epochs(X, codes),
        method or chain(Csp(2), classifier, channels="all"),
        Design.of(codes, times, blank, blank),
        Protocol("purged", gap_s=2, seed=seed),
    )
    return auditor.judge(39).verdict


@pytest.mark.parametrize("drift", ["jumps", "walk", "one channel"])
@pytest.mark.slow
def test_drift_alone_is_rarely_supported(drift):
    assert Counter(verdict(seed, "abab", drift=drift) for seed in range(200))["supported"] <= 10


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ababab", "abbaabba", "abcabc"])
def test_drift_alone_is_rarely_supported_in_longer_designs(order):
    # It takes hundreds of subjects to tell a rate near 3% from one of 5%.
    found = Counter(verdict(seed, order, drift="jumps") for seed in range(600))
    assert found["supported"] <= 30


@pytest.mark.slow
def test_a_forest_that_is_sure_of_everything_does_not_make_drift_supported():
    forest = RandomForestClassifier(5, random_state=0)
    found = Counter(verdict(seed, "abab", drift="jumps", classifier=forest) for seed in range(200))
    assert found["supported"] <= 10


@pytest.mark.parametrize("order", ["abab", "abbaabba", "ababab", "abababab", "abcabc"])
def test_a_clear_effect_in_interleaved_blocks_is_supported(order):
    assert Counter(verdict(seed, order, effect=1.8) for seed in range(20))["supported"] >= 18


@pytest.mark.parametrize("cycle", ["ab", "aabb", "abc"])
def test_trials_in_a_fixed_cycle_are_supported_only_with_an_effect(cycle):
    order = cycle * (120 // len(cycle))
    assert {verdict(seed, order, effect=1.8, size=1) for seed in range(3)} == {"supported"}
    assert Counter(verdict(seed, order, size=1) for seed in range(20))["supported"] <= 2


@pytest.mark.parametrize(
    ("plain", "recentred", "reading"),
    [
        ([0.6, 0.62, 0.61], [0.8, 0.81, 0.83], "Recentring helps"),
        ([0.99, 0.98, 0.97], [0.98, 0.969, 0.961], "little difference"),
        ([1.0], [0.5], "could be chance"),
        ([0.5, 0.51, 0.5], [0.53, 0.541, 0.532], "Neither is above"),
    ],
)
def test_the_words_on_decay_agree_with_its_numbers(plain, recentred, reading):
    tables = np.array([plain, recentred]).T[..., None, None] * np.ones((2, 2))
    assert reading in decay_in_words(tables, chance=0.56)


def test_a_clear_effect_is_supported_whatever_the_classifier():
    assert verdict(0, "ababab", effect=1.8, classifier=SVC()) == "supported"


@pytest.mark.parametrize("order", ["ab", "aaabbb", "aba", "abba", "abc"])
def test_one_block_of_a_class_is_confounded_however_clear_the_effect(order):
    assert verdict(0, order, effect=3) == "confounded"


@given(st.integers(0, 10_000), st.integers(2, 6), st.integers(2, 6))
def test_the_test_of_blocks_is_scipys_t_test(seed, first, second):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat([0, 1], [first, second]))
    x = rng.standard_normal(len(labels)) + labels
    truth = stats.ttest_ind(x[labels == 1], x[labels == 0], alternative="greater")
    t = block_t(np.column_stack([-x, x]), labels)
    assert (t, block_p(t, labels)) == pytest.approx((truth.statistic, truth.pvalue))


def test_the_sham_matches_size_and_distance_where_it_can():
    codes, times = np.r_[np.zeros(30), np.ones(10), np.zeros(60)].astype(int), np.arange(100.0)
    early, late, distance = sham_epochs(codes, times)
    assert (len(early), len(late), set(codes[np.r_[early, late]])) == (10, 10, {0})
    assert distance == pytest.approx(1, abs=0.05)


def test_gain_drift_on_noise_fools_the_score_and_the_sham_but_not_the_verdict(project):
    raw = make_raw(0, 128)
    raw._data *= np.exp(np.outer(np.linspace(-1.5, 1.5, 8), np.linspace(0, 1, raw.n_times)))
    save(raw, project.folder / "a.fif")
    (project.folder / "m.csv").write_text(
        "path,subject,label,start,stop\na.fif,1,x,0,64\na.fif,1,y,64,128\n"
    )
    out = project.call(
        "run", "data=files", "data.manifest=m.csv", "channels=6", "output_dir=run"
    ).out
    run_id = project.table("run/scores.csv")["run_id"][0]
    assert "audit run=" in out
    assert (
        "Verdict: confounded"
        in project.call("audit", f"run={run_id}", "jobs=1", "output_dir=out").out
    )
    row = project.table("out/audit.csv").iloc[0]
    assert row["shuffled"] == project.table("run/scores.csv")["balanced_accuracy"][0]
    assert (row["purged"] > 0.8, row["sham"] > 0.7, np.isnan(row["block"])) == (True, True, True)
    assert project.table("out/checks.csv")["clock"][0] > 0.85
    (tracked,) = project.runs("audit")
    assert (tracked.data.tags["verdict"], tracked.data.tags["audited_run"]) == (
        "confounded",
        run_id,
    )


@pytest.mark.slow
def test_interleaved_trials_get_every_check(project):
    design = (
        "data.sfreq=100",
        "data.n_subjects=1",
        "data.block_minutes=[9,9,9]",
        "data.blocks=[1,2,3]",
    )
    chain = (
        "target=workload",
        "band=alpha",
        "data.effects.workload=6",
        "data.effects.interaction=0",
        "cv.folds=4",
    )
    out = project.call("audit", *design, *chain, "permutations=19", "jobs=1", "output_dir=out").out
    assert "Verdict: supported" in out
    checks = project.table("out/checks.csv").iloc[0]
    assert (
        checks["cleaned"] > 0.8,
        checks["clock"] < 0.62,
        checks["electrode_stability"] > 0.2,
    ) == (True, True, True)
    assert set(project.table("out/labels.csv")["labels"]) == {
        "time on task",
        "kss",
        "reaction_time",
        "ocular activity",
    }
    assert len(project.table("out/decay.csv")) == 9


@pytest.mark.slow
def test_eegmat_is_confounded_with_the_sham_beside_the_score(project, real_data):
    project.call(
        "audit",
        "data=eegmat",
        f"data.root={real_data / 'eegmat'}",
        "data.subjects=[0,1,2]",
        "jobs=1",
        "output_dir=out",
    )
    table = project.table("out/audit.csv")
    assert set(table["verdict"]) == {"confounded"}
    assert 0.55 < table["sham"].mean() < table["shuffled"].mean()


@pytest.mark.parametrize("pipeline", ["mdm", "tangent", "absolute_power", "fgmdm"])
def test_the_decay_is_the_configurations_own_method(project, pipeline):
    rows = [
        f"{save(make_raw(n, 24, gain=1.25 ** (n % 2)), project.folder / f'{n}.fif').name},1,{n % 2}"
        for n in range(4)
    ]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,label", *rows]))
    data = ("data=files", "data.manifest=m.csv", "cv=purged", "cv.folds=3", "cv.gap_s=1")
    project.call("audit", f"pipeline={pipeline}", *data, "jobs=1", "output_dir=out")
    decay = project.table("out/decay.csv").set_index(["train", "test"])
    X, y = (
        np.concatenate([windows(project.folder / f"{n}.fif") for n in range(4)]),
        np.arange(120) // 30 % 2,
    )
    steps = {
        "mdm": [Covariances("oas"), MDM()],
        "tangent": [Covariances("oas"), TangentSpace(), LinearDiscriminantAnalysis()],
        "fgmdm": [Covariances("oas"), FgMDM()],
        "absolute_power": [FunctionTransformer(beta_power), LinearDiscriminantAnalysis()],
    }[pipeline]
    X = X if pipeline == "absolute_power" else filtered(X)
    guesses = make_pipeline(*steps).fit(X[12:60], y[12:60]).predict(X[72:])
    assert decay["plain"][1, 2] == pytest.approx(balanced_accuracy_score(y[72:], guesses))
    assert decay["recentred"].notna().all()


def beta_power(X):
    freqs, power = signal.welch(X - X.mean(axis=1, keepdims=True), SFREQ, nperseg=100, nfft=250)
    return 1e12 * power[..., (freqs >= 13) & (freqs < 30)].mean(axis=-1)


def on_covariances(classifier):
    steps = (
        Step("cov", EstimatorSpec(Covariances, ("oas",)), "oas"),
        Classifier("last", EstimatorSpec(classifier)),
    )
    return Method((Chain((Band(13, 30),), Signals()), *steps)).adapted(LAYOUT)


@pytest.mark.slow
@pytest.mark.parametrize("classifier", [FgMDM, KNearestNeighbor, RiemannianSVC])
def test_classifiers_without_features_support_effects_and_not_drift(classifier):
    method = on_covariances(classifier)
    found = Counter(
        verdict(seed, "abab", drift="jumps", method=method, size=10) for seed in range(60)
    )
    assert found["supported"] <= stats.binom.ppf(0.95, 60, 0.05)
    assert verdict(0, "abababab", effect=1.8, method=method, size=10) == "supported"

"""The test of whether a signal tells more than the clock."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
import statsmodels.api as sm
from chains import LAYOUT, as_epochs, chain
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.classification import SVC as RiemannianSVC
from pyriemann.classification import FgMDM, KNearestNeighbor
from pyriemann.estimation import Covariances
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.svm import SVC

from fatigue_lab.evaluation.evidence.gathering import Inquiry
from fatigue_lab.evaluation.evidence.probes import Levels, probe
from fatigue_lab.evaluation.evidence.stretches import Stretches
from fatigue_lab.evaluation.evidence.within import Trace, beyond_the_clock
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.statistics import WIDENING, chance_bound
from fatigue_lab.portable.epochs import EpochSet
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
    method = method or chain(Csp(2), classifier, channels="all")
    inquiry = Inquiry(method, as_epochs(X, codes), Protocol(gap_s=1))
    # The probes for muscle and eyes have no part in a verdict, and would take most of the time.
    with mock.patch.object(Inquiry, "_probes", return_value=({}, [])):
        leak_free, evidence = inquiry.gather(in_full=True)
    if not leak_free.testable:
        return "confounded"
    association = beyond_the_clock([evidence.trace])
    above_chance = leak_free.score > chance_bound(np.bincount(codes))
    return "supported" if above_chance and association.p <= 0.05 else "not_supported"


@pytest.mark.parametrize("drift", ["jumps", "walk", "one channel"])
@pytest.mark.slow
def test_drift_alone_is_rarely_supported(drift):
    assert Counter(verdict(seed, "abab", drift=drift) for seed in range(200))["supported"] <= 10


@pytest.mark.slow
@pytest.mark.parametrize("order", ["ababab", "abbaabba", "abcabc"])
def test_drift_alone_is_rarely_supported_in_longer_designs(order):
    # It takes hundreds of subjects to tell a rate near 3% from one of 5%.
    found = Counter(verdict(seed, order, drift="jumps") for seed in range(400))
    assert found["supported"] <= 20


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


def test_a_clear_effect_is_supported_whatever_the_classifier():
    assert verdict(0, "ababab", effect=1.8, classifier=SVC()) == "supported"


@pytest.mark.parametrize("order", ["ab", "aaabbb", "aba", "abba", "abc"])
def test_one_block_of_a_class_is_confounded_however_clear_the_effect(order):
    assert verdict(0, order, effect=3) == "confounded"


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


def traced(targets, scores):
    count = len(targets)
    edges = np.arange(count + 1) / count
    bounds = np.column_stack([edges[:-1], edges[1:]])
    stretches = Stretches(targets, np.arange(count, dtype=float), np.zeros(count, int), bounds)
    return Trace(stretches, scores, np.zeros(count, int), np.zeros(count))


@given(st.integers(0, 10_000), st.integers(5, 20))
def test_one_subjects_p_is_that_of_least_squares_with_the_clock(seed, pairs):
    rng, y = np.random.default_rng(seed), np.arange(2 * pairs) % 2
    scores, time = y + rng.standard_normal(len(y)), np.linspace(0, 1, len(y))
    trace = traced(np.eye(2)[y], np.column_stack([-scores, scores]))
    curves = [time**0, time, time**2, np.exp(-time / 0.15), *[time**3] * (pairs > 5)]
    fit = sm.OLS(scores, np.column_stack([y, *curves])).fit()
    truth = stats.t.sf(fit.tvalues[0] / WIDENING, fit.df_resid)
    # Residuals that alternate as the classes do make it stricter.
    assert abs(beyond_the_clock([trace]).p - 0.5) <= abs(truth - 0.5) + 1e-9
    assert beyond_the_clock([trace]).partial == pytest.approx(
        fit.tvalues[0] / np.hypot(fit.tvalues[0], fit.df_resid**0.5)
    )


@pytest.mark.parametrize("sharing", [0, 0.5, 1])
def test_subjects_who_share_their_schedule_and_their_jumps_count_as_one(sharing):
    rng, targets, passed = np.random.default_rng(0), np.eye(2)[np.arange(8) % 2], 0
    for _ in range(200):
        jumps = sharing * rng.standard_normal(8) + (1.05 - sharing) * rng.standard_normal((12, 8))
        traces = [traced(targets, np.column_stack([-own, own])) for own in jumps]
        passed += beyond_the_clock(traces).p <= 0.05
    assert passed <= 10


@pytest.mark.parametrize(
    ("sessions", "confounded"),
    [
        (["ab", "ab"], True),
        (["abc", "abc", "abc"], True),
        (["aba", "aba"], True),
        (["a", "a", "b", "b"], True),
        (["ab", "ba"], False),
        (["a", "b", "a", "b"], False),
        (["abab", "abab"], False),
        (["1235678"], True),
        (["12347", "23568"], True),
        (["1324657"], True),
        (["3152847"], False),
    ],
    ids=str,
)
def test_a_design_is_confounded_if_the_clock_knows_its_target(sessions, confounded):
    labels = np.repeat(list("".join(sessions)), 5)
    names = np.repeat(list(map(str, range(len(sessions)))), [5 * len(each) for each in sessions])
    epochs = EpochSet.of_array(
        LAYOUT, np.zeros((len(labels), 8, 100)), labels, columns={"session": names}
    )
    assert bool(Stretches.of(epochs, labels[0].isdecimal())[0].why_confounded()) == confounded


def test_a_plain_gain_is_hardly_ever_taken_for_muscle_in_a_short_recording():
    targets, rng = np.eye(2)[np.repeat([0, 1], 40)], np.random.default_rng(0)

    def named(high, low):
        own, other = rng.normal(0, [[[0.2]], [[0.5]]], (2, 80, 2))
        own[40:, 0] += high
        other[40:, 0] += low
        levels, splits = Levels(("T7", "Pz"), own, (other,)), [(np.arange(80), np.arange(80))]
        return probe(levels, targets, splits, lambda _: 1.0, None).channels

    assert sum(bool(named(0.4, 0.4)) for _ in range(200)) <= 4
    assert sum(named(0.8, 0) == ("T7",) for _ in range(50)) == 50

from itertools import product

import numpy as np
import pytest
from chains import as_epochs
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.channelselection import ElectrodeSelection as PeerSelection
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from recordings import planted_epochs
from scipy import linalg, optimize, signal
from sklearn.covariance import oas

from fatigue_lab import dsp
from fatigue_lab.dsp.means import RiemannMeans
from fatigue_lab.portable.epochs import Layout
from fatigue_lab.stages.chain import Band, Chain
from fatigue_lab.stages.features import Signals

seeds = st.integers(0, 10_000)
units = st.sampled_from([1e-12, 1.0, 1e6])


def random_covs(seed, count, size, spread=0.5):
    rng = np.random.default_rng(seed)
    gains = np.exp(spread * rng.standard_normal((count, size, 1)))
    signals = rng.standard_normal((size, size)) @ (
        gains * rng.standard_normal((count, size, 4 * size))
    )
    return dsp.shrink(dsp.covariances(signals), 4 * size)


def test_bandpass_is_scipys_zero_phase_butterworth():
    X, _ = planted_epochs()
    sos = signal.butter(5, (8, 13), "bandpass", fs=125, output="sos")
    np.testing.assert_allclose(dsp.bandpass(X, 125, 8, 13), signal.sosfiltfilt(sos, X), atol=1e-18)


def test_bandpass_refuses_a_band_above_nyquist():
    with pytest.raises(ValueError, match=r"62\.5 Hz"):
        dsp.bandpass(np.ones((1, 2, 100)), 125, 30, 70)


@given(seeds, st.integers(2, 12), st.integers(5, 80), units)
def test_shrink_is_sklearns_oas(seed, n_channels, n_times, unit):
    epoch = dsp.average_reference(np.random.default_rng(seed).normal(3, 1, (n_channels, n_times)))
    ours = dsp.shrink(dsp.covariances(unit * epoch[None]), n_times)[0]
    np.testing.assert_allclose(ours / unit**2, oas(epoch.T)[0], atol=1e-10)


@given(seeds, st.integers(2, 10), st.floats(0.1, 2.5), units)
def test_riemann_mean_is_pyriemanns(seed, size, spread, unit):
    covs = random_covs(seed, 15, size, spread)
    truth = mean_riemann(covs, tol=1e-11, maxiter=1000)
    assert distance_riemann(dsp.riemann_mean(unit * covs) / unit, truth) < 1e-6


@given(seeds)
def test_a_subsets_mean_forgets_the_wild_epochs_it_started_from(seed):
    covs = random_covs(seed, 30, 6)
    covs[:5] = 1e4 * random_covs(seed + 1, 5, 6, spread=3)
    subset = np.arange(5, 30)
    assert distance_riemann(RiemannMeans(covs).mean(subset), mean_riemann(covs[subset])) < 1e-6


@given(seeds, st.integers(10, 40), st.floats(0.2, 1.5))
def test_a_folds_mean_is_converged_although_it_starts_close(seed, count, spread):
    covs, fold = random_covs(seed, count, 8, spread), np.arange(count // 10, count)
    truth = mean_riemann(covs[fold], tol=1e-11, maxiter=1000)
    assert distance_riemann(RiemannMeans(covs).mean(fold), truth) < 1e-6


@pytest.mark.parametrize(("size", "spread"), [(31, 0.05), (31, 0.5), (40, 1.0)])
def test_a_folds_mean_is_converged_for_a_whole_cap(size, spread):
    covs, fold = random_covs(size, 30, size, spread), np.arange(3, 30)
    truth = mean_riemann(covs[fold], tol=1e-10, maxiter=1000)
    assert distance_riemann(RiemannMeans(covs).mean(fold), truth) < 3e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_on_a_knifes_edge_is_pyriemanns_whatever_the_test_epochs(seed):
    codes, train = np.arange(80) % 2, np.arange(10, 80)
    rng = np.random.default_rng(seed)
    signals = rng.standard_normal((80, 3, 20)) * np.exp(rng.normal(0, 0.5, (80, 3, 1)))
    signals[codes == 1] *= np.array([[8], [2], [1]])

    def signals_at(gain):
        return np.where(codes[:, None] == 1, [1, 1, gain], 1)[:, :, None] * signals

    def peers(gain):
        covs = dsp.shrink(dsp.covariances(signals_at(gain))[train], 20)
        return PeerSelection(2).fit(covs, codes[train]).subelec_

    edge = optimize.bisect(lambda gain: (peers(gain) == [0, 1]) - 0.5, 1, 6, xtol=1e-8)
    layout = Layout.of_eeg(("a", "b", "c"), 20, 20)
    chain = Chain((Band(),), Signals(), channels=2, reference="none")
    for gain, test_gain in product((edge - 2e-6, edge + 2e-6), (0.25, 0.5, 2, 4)):
        X = signals_at(gain)
        X[:10] = signals_at(gain * test_gain)[:10]
        (selection,) = chain.fit(as_epochs(X, codes, layout)[train]).selections
        assert selection.electrodes.tolist() == peers(gain)


@given(seeds, st.floats(0, 4))
def test_ranking_holds_when_gains_differ_by_orders_of_magnitude(seed, spread):
    a, b = random_covs(seed, 2, 7)
    gains = np.exp(np.random.default_rng(seed).uniform(-spread, spread, 7))
    b, kept = b * np.outer(gains, gains), list(range(7))
    for dropped in dsp.rank_electrodes(np.array([a, b]))[:0:-1]:
        rests = {each: np.ix_(*[[i for i in kept if i != each]] * 2) for each in kept}
        assert dropped == max(
            kept, key=lambda each: distance_riemann(a[rests[each]], b[rests[each]])
        )
        kept.remove(dropped)


@given(seeds, st.integers(3, 10), st.integers(2, 3), units)
def test_every_channel_count_matches_pyriemanns_selection(seed, size, n_classes, unit):
    means = random_covs(seed, n_classes, size)
    ranking = dsp.rank_electrodes(unit * means)
    for count in range(1, size):
        peer = PeerSelection(count).fit(means, np.arange(n_classes))
        assert sorted(ranking[:count]) == peer.subelec_


@given(seeds, st.integers(1, 3))
def test_csp_is_both_ends_of_the_generalised_eigenproblem(seed, pairs):
    a, b = random_covs(seed, 2, 8)
    vectors = linalg.eigh(a, a + b)[1].T[::-1]
    truth = np.vstack([vectors[:pairs], vectors[-pairs:]])
    ours = dsp.csp_filters(np.array([a, b]), pairs)
    np.testing.assert_allclose(np.abs(ours @ (a + b) @ truth.T), np.eye(2 * pairs), atol=1e-7)


@given(seeds, units)
def test_csp_on_singular_data_equals_csp_without_the_redundant_channel(seed, unit):
    X, y = planted_epochs(seed)

    def features(signals):
        covs = dsp.covariances(signals)
        means = np.array([covs[y == code].mean(axis=0) for code in (0, 1)])
        return dsp.log_variance(covs, dsp.csp_filters(means, 3))

    referenced = dsp.average_reference(X)
    np.testing.assert_allclose(features(unit * referenced), features(referenced[:, 1:]), atol=1e-7)

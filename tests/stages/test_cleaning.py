import mne
import numpy as np
import pytest
from chains import as_epochs, chain, on_windows, reloaded
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.channelselection import ElectrodeSelection as PeerSelection
from pyriemann.estimation import Covariances
from pyriemann.geometry.ajd import uwedge
from scipy import signal

from fatigue_lab import dsp
from fatigue_lab.data.datasets.settings import SimulatedData
from fatigue_lab.data.datasets.simulation.study import eye_topography
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.sobi import _diagonaliser
from fatigue_lab.dsp.welch import band_spectra
from fatigue_lab.models import FatigueClassifier, OcularCleaning
from fatigue_lab.portable.model import Power
from fatigue_lab.stages.chain import ChainFit
from fatigue_lab.stages.cleaning import Cleaning, learn_cleaning
from fatigue_lab.stages.features import BandPower, Csp


def resonances(rng, count):
    poles = 0.9 * np.exp(1j * np.linspace(0.3, 2.6, count))
    return np.array(
        [signal.lfilter([1], np.poly([p, p.conj()]).real, rng.standard_normal(6000)) for p in poles]
    )


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1.0]), st.booleans())
def test_sobi_recovers_known_sources_also_after_an_average_reference(seed, unit, referenced):
    rng = np.random.default_rng(seed)
    sources = resonances(rng, 6)
    mixed = unit * rng.standard_normal((7 if referenced else 6, 6)) @ sources
    mixed = dsp.average_reference(mixed) if referenced else mixed
    unmixing, mixing = dsp.sobi(mixed)
    assert np.abs(np.corrcoef(sources, unmixing @ mixed)[:6, 6:]).max(axis=1).min() > 0.99
    np.testing.assert_allclose(mixing @ unmixing @ mixed, mixed, atol=1e-7 * unit)


def test_joint_diagonalisation_is_pyriemanns():
    rng = np.random.default_rng(0)
    mixed = np.linalg.qr(rng.standard_normal((5, 5)))[0] @ resonances(rng, 5)
    white = np.linalg.solve(np.linalg.cholesky(np.cov(mixed, bias=True)), mixed)
    lagged = np.array([white[:, k:] @ white[:, : 6000 - k].T / 6000 for k in range(10)])
    lagged = (lagged + lagged.swapaxes(1, 2)) / 2
    assert np.abs(_diagonaliser(lagged) @ uwedge(lagged, eps=1e-12)[0].T).max(
        axis=1
    ) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("with_eog", [True, False])
def test_real_blinks_go_and_alpha_stays(real_data, with_eog):
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(real_data / "eeglab_sample/eeglab_data.set", preload=True)
        raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
        epochs = mne.make_fixed_length_epochs(raw, 0.8, preload=True)
        before = dsp.average_reference(raw.filter(1, 40).get_data("eeg"))
    cleaning = OcularCleaning().fit(epochs if with_eog else epochs.pick("eeg"))
    after = cleaning.projection_ @ before
    blinks = signal.find_peaks(before[0], height=100e-6, distance=64)[0]
    assert len(blinks) > 10
    assert np.abs(after[0, blinks]).mean() <= 0.15 * before[0, blinks].mean()
    freqs, power = signal.welch(np.array([before, after])[:, cleaning.ch_names_.index("Oz")], 128)
    alpha = power[:, (freqs >= 8) & (freqs <= 13)].sum(axis=1)
    assert alpha[1] >= 0.9 * alpha[0]


@pytest.fixture(scope="module")
def plan():
    spans = SimulatedData(source="simulated", sfreq=125).load(None).subjects["01"]
    return plan_subject("01", spans, Windowing())


@pytest.fixture(scope="module")
def subject(plan):
    return Subject(plan).epochs


def test_calibration_uses_early_signal_that_no_epoch_touches(plan, subject):
    assert np.abs(plan.spare_starts[:, None] - plan.starts).min() >= plan.layout.n_times + 62
    assert plan.spare_starts.max() < np.median(plan.starts)
    blink = dsp.average_reference(eye_topography((0.0, 0.55, 0.85))[:32, None])
    assert np.linalg.norm(learn_cleaning(subject[:0], Cleaning()) @ blink) < 0.15 * np.linalg.norm(
        blink
    )


def test_without_calibration_cleaning_is_learned_from_the_training_epochs_alone(subject):
    X, eog, layout = subject.eeg, subject.eog, subject.layout
    method = chain(bands=[(1, 4)], layout=layout, cleaning=Cleaning(10))
    train, fits = np.arange(16, 144), []
    for factor in (1, -40):
        gains = np.where(np.isin(np.arange(160), train), 1, factor)[:, None, None]
        epochs = as_epochs(np.hstack([gains * X, eog / gains]), subject.y, layout)
        fits.append(method.fit(epochs[train]).fit_of(ChainFit))
    np.testing.assert_array_equal(fits[0].bands.bands[0].filters, fits[1].bands.bands[0].filters)
    assert np.linalg.matrix_rank(fits[0].selections[0].cleaning, 1e-8) == 22
    cleaned = fits[0].selections[0].cleaning @ dsp.bandpass(
        dsp.average_reference(X[train]), 125, 1, 4
    )
    peer = PeerSelection(15).fit(Covariances("oas").transform(cleaned), subject.y[train])
    assert fits[0].selections[0].electrodes.tolist() == peer.subelec_


@pytest.mark.parametrize(
    "power", [None, Power(), Power(over=(1, 40)), Power((4, 8), (8, 13), log=True)]
)
def test_cleaning_and_features_travel_in_a_model_that_needs_no_eog(subject, power):
    features, options = (
        BandPower(power) if power else Csp(),
        {"cleaning": Cleaning(10), "prefilter": True},
    )
    fit = chain(features, None, [(8, 13)], subject.layout, **options).fit(subject[20:140])
    model = reloaded(fit)
    assert len(model.layout.ch_names) == 32
    np.testing.assert_allclose(
        on_windows(model, subject.eeg).probabilities,
        fit.predict(subject).probabilities,
        atol=1e-8,
    )
    if power == Power(over=(1, 40)):
        cleaned = (
            fit.fit_of(ChainFit).selections[0].cleaning @ dsp.average_reference(subject.eeg)
        )[:, fit.fit_of(ChainFit).selections[0].electrodes]
        freqs, density = signal.welch(cleaned, 125, nperseg=100, nfft=250)
        alpha, total = (
            density[..., (freqs >= a) & (freqs < b)].mean(axis=-1) for a, b in ((8, 13), (1, 40))
        )
        np.testing.assert_allclose(fit.features(subject), alpha / total)


@given(st.integers(0, 100), st.integers(30, 500))
def test_band_power_is_scipys_welch(seed, n_times):
    X = np.random.default_rng(seed).normal(2, 1, (2, 3, n_times))
    freqs, density = signal.welch(
        dsp.average_reference(X), 125, nperseg=min(125, n_times), nfft=250
    )
    ours = np.einsum("ecc->ec", band_spectra(X, 125, 8, 13))
    np.testing.assert_allclose(ours, density[..., (freqs >= 8) & (freqs < 13)].mean(axis=-1))


def test_the_estimator_cleans_epochs_that_have_eog_in_any_unit(subject):
    layout = subject.layout
    info = mne.create_info([*layout.eeg, *layout.eog], 125, ["eeg"] * 32 + ["eog"] * 4)
    answers = []
    for unit, cleaning in ((1, "auto"), (1e6, "auto"), (1, "none")):
        epochs = mne.EpochsArray(
            unit * np.concatenate([subject.eeg, subject.eog], axis=1), info, verbose="error"
        )
        model = FatigueClassifier((1, 4), cleaning=cleaning).fit(epochs, subject.y)
        answers.append(model.predict_proba(unit * subject.eeg))
    np.testing.assert_allclose(answers[0], answers[1], atol=1e-6)
    assert np.abs(answers[0] - answers[2]).max() > 0.05

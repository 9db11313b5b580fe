import chains
import mne
import numpy as np
import pytest
from chains import chain, fit_head, on_windows, reloaded
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.channelselection import ElectrodeSelection as PeerSelection
from pyriemann.estimation import Covariances
from recordings import NAMES, SFREQ, planted_epochs
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import (
    GammaRegressor,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
    RidgeClassifier,
    SGDClassifier,
)
from sklearn.model_selection import cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, LinearSVC

from fatigue_lab import dsp
from fatigue_lab.data.datasets.settings import EegmatData
from fatigue_lab.data.epoching.faults import find_faults
from fatigue_lab.data.epoching.plan import Windowing, plan_subject
from fatigue_lab.data.epoching.subject import read_epochs
from fatigue_lab.models import (
    CSP,
    AverageReference,
    BandFilter,
    ElectrodeSelection,
    FatigueClassifier,
    FisherLDA,
)
from fatigue_lab.portable.epochs import Layout
from fatigue_lab.stages.features import Csp


def as_epochs(X):
    """Wrap signals as `mne.Epochs`, with an ECG channel that the estimators must ignore."""
    info = mne.create_info([*NAMES, "ECG"], SFREQ, ["eeg"] * len(NAMES) + ["ecg"])
    return mne.EpochsArray(np.concatenate([X, 50 * X[:, :1]], axis=1), info, verbose="error")


def blobs(seed, n_classes):
    rng = np.random.default_rng(seed)
    codes = np.concatenate([np.arange(60) % n_classes, np.zeros(20, int)])
    return rng.normal(5, 2, (80, 4)) + 2 * rng.standard_normal((n_classes, 4))[codes], codes


def test_planted_electrode_is_found_by_name():
    X, y = planted_epochs()
    assert ElectrodeSelection(1, ch_names=NAMES).fit(X, y).electrodes_ == ["Pz"]
    steps = make_pipeline(AverageReference(), BandFilter(), ElectrodeSelection(2))
    assert steps.fit(as_epochs(X), y)[-1].ranking_[0] == "Pz"
    assert "Pz" in FatigueClassifier(channels=2).fit(as_epochs(X), y).electrodes_


@pytest.mark.parametrize("band", [(8, 13), (13, 30)])
def test_selection_matches_pyriemann_on_real_eeg(real_data, band):
    data = EegmatData(source="eegmat", root=real_data / "eegmat", subjects=["0", "5"]).load(None)
    for subject, spans in data.subjects.items():
        plan = plan_subject(subject, spans, Windowing())
        X = read_epochs(plan)
        kept = ~find_faults(X, 500).any(axis=1)
        X, y = X[kept], plan.labels[kept]
        covs = Covariances("oas").transform(dsp.bandpass(dsp.average_reference(X), 500, *band))
        for count in (5, 15):
            peer = PeerSelection(count).fit(covs, y).subelec_
            assert ElectrodeSelection(count).fit(covs, y).indices_.tolist() == peer
            chain = FatigueClassifier(band, channels=count, sfreq=500).fit(X, y)
            assert chain.electrodes_ == list(map(str, peer))


def test_selection_takes_singular_covariances_in_any_unit():
    X, y = planted_epochs()
    covs = dsp.covariances(dsp.average_reference(X))
    volts, microvolts = (ElectrodeSelection(3).fit(covs * unit, y).indices_ for unit in (1, 1e12))
    assert volts.tolist() == microvolts.tolist()
    assert NAMES.index("Pz") in volts


def test_steps_in_a_pipeline_equal_the_chain_on_arrays_and_epochs():
    X, y = planted_epochs(gain=1.3)
    steps = make_pipeline(
        AverageReference(), BandFilter(sfreq=SFREQ), ElectrodeSelection(6), CSP(2), FisherLDA()
    )
    chain = FatigueClassifier(channels=6, csp_pairs=2, sfreq=SFREQ)
    np.testing.assert_allclose(
        steps.fit(X, y).predict_proba(X), chain.fit(X, y).predict_proba(X), atol=1e-8
    )
    truth = cross_val_score(chain, X, y, cv=4)
    assert truth.mean() > 0.6
    for estimator in (steps, chain):
        np.testing.assert_allclose(cross_val_score(estimator, as_epochs(X), y, cv=4), truth)


def test_epochs_are_matched_by_channel_name():
    X, y = planted_epochs()
    model = FatigueClassifier().fit(as_epochs(X), y)
    reordered = as_epochs(X).reorder_channels(NAMES[::-1])
    np.testing.assert_allclose(model.predict_proba(reordered), model.predict_proba(X))
    with pytest.raises(ValueError, match=r"lack channels.*Pz"):
        model.predict(reordered.drop_channels("Pz"))


@given(st.integers(0, 1000), st.integers(2, 4))
def test_fisher_lda_is_sklearns(seed, n_classes):
    X, y = blobs(seed, n_classes)
    truth = LinearDiscriminantAnalysis().fit(X, y).predict_proba(X)
    np.testing.assert_allclose(FisherLDA().fit(X, y).predict_proba(X), truth, atol=1e-8)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "classifier",
    [
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"),
        LogisticRegression(),
        RandomForestClassifier(20, random_state=0),
        RidgeClassifier(),
        SVC(),
        SVC(kernel="linear"),
    ],
    ids=repr,
)
def test_plain_arrays_decide_as_the_sklearn_classifier_does(classifier, n_classes):
    X, y = blobs(1, n_classes)
    new = X + np.random.default_rng(2).standard_normal(X.shape)
    scores = fit_head(classifier, X, y).scores(new)
    truth = OneVsRestClassifier(classifier) if isinstance(classifier, SVC) else classifier
    truth = make_pipeline(StandardScaler(), truth).fit(X, y)
    if hasattr(truth, "predict_proba"):
        np.testing.assert_allclose(softmax(scores, axis=1), truth.predict_proba(new), atol=1e-9)
    else:
        np.testing.assert_array_equal(scores.argmax(axis=1), truth.predict(new))
        assert 0.6 < softmax(scores, axis=1).max(axis=1).mean() < 0.999


@pytest.mark.parametrize(
    "classifier",
    [FisherLDA(), SVC(), SVC(kernel="poly"), RandomForestClassifier(5, random_state=0)],
)
@pytest.mark.parametrize("reference", ["average", "selected", "none"])
def test_the_saved_model_is_the_scored_model(classifier, reference):
    X, y = planted_epochs(n_classes=3, n_times=140)
    layout = Layout.of_eeg(tuple(NAMES), SFREQ, 140, context=20)
    bands = ((8, 13), (13, 30))
    method = chain(Csp(1), classifier, bands, layout, channels=3, reference=reference)
    epochs = chains.as_epochs(X, y, layout)
    fitted = method.fit(epochs[:60])
    model = reloaded(fitted)
    assert (len(model.layout.ch_names) <= 6) == (reference == "selected")
    picked = X[:, [NAMES.index(name) for name in model.layout.ch_names]]
    scored = fitted.predict(epochs).probabilities
    np.testing.assert_allclose(on_windows(model, picked).probabilities, scored, atol=1e-8)


@given(st.integers(0, 1000))
def test_replacing_the_test_epochs_leaves_the_fitted_model_unchanged(seed):
    X, y = planted_epochs(seed, gain=1.1)
    other = X.copy()
    other[64:] = 30 * planted_epochs(seed + 1, gain=5)[0][64:, ::-1]
    a, b = (chain(Csp(2), channels=5).fit(chains.as_epochs(s, y)[:64]) for s in (X, other))
    assert a.store().to_files() == b.store().to_files()


def test_three_classes_are_told_apart():
    X, y = planted_epochs(n_epochs=120, gain=2, n_classes=3)
    assert cross_val_score(FatigueClassifier(channels=4, sfreq=SFREQ), X, y).mean() > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sfreq": None}, "sfreq="),
        ({"band": "beta"}, "edges in Hz"),
        ({"channels": 9}, "8 EEG channels"),
        ({"csp_pairs": 4}, "rank 7"),
    ],
)
def test_chain_refuses_with_a_reason(options, message):
    with pytest.raises(ValueError, match=message):
        FatigueClassifier(**{"sfreq": SFREQ} | options).fit(*planted_epochs())


@pytest.mark.parametrize(
    "regressor", [PoissonRegressor(), GammaRegressor(), Ridge(), SVR()], ids=repr
)
def test_a_regressor_predicts_what_it_does_in_scikit_learn(regressor):
    X = blobs(0, 2)[0]
    y = np.exp(X[:, 0] / 4)
    truth = make_pipeline(StandardScaler(), regressor).fit(X, y).predict(X)
    np.testing.assert_allclose(fit_head(regressor, X, y.astype(str)).predict(X).labels, truth)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize(
    "classifier",
    [
        RidgeClassifier(fit_intercept=False),
        LinearSVC(fit_intercept=False),
        LogisticRegression(fit_intercept=False),
        SGDClassifier("modified_huber", fit_intercept=False, random_state=0),
    ],
    ids=repr,
)
def test_linear_classifiers_need_no_intercept(classifier, n_classes):
    X, y = blobs(1, n_classes)
    answer = fit_head(classifier, X, y).predict(X)
    truth = make_pipeline(StandardScaler(), classifier).fit(X, y)
    np.testing.assert_array_equal(answer.labels, truth.predict(X))
    if hasattr(truth, "predict_proba"):
        np.testing.assert_allclose(answer.probabilities, truth.predict_proba(X), atol=1e-9)

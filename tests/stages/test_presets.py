"""Each preset against the same pipeline written by hand, and on noise."""

import mlflow
import numpy as np
import pytest
from pyriemann.classification import FgMDM
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from recordings import SFREQ, make_raw, save, windows, write_study
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from stock import ONE_SUBJECT, assert_folds_equal, filtered, first_subject

from fatigue_lab.models import CSP

pytestmark = pytest.mark.usefixtures("undrawn")

BETA, BROAD = (13, 30), (1, 40)
NETWORKS = {"pipeline=eegnet": "EEGNet", "pipeline=shallow_convnet": "ShallowFBCSPNet"}


def hand_made_features():
    from mne_features.feature_extraction import FeatureExtractor

    names = ["pow_freq_bands", "spect_entropy", "hjorth_mobility", "hjorth_complexity"]
    options = {"freq_bands": [1, 4, 8, 13, 30, 40], "normalize": False, "log": True}
    params = {f"pow_freq_bands__{key}": value for key, value in options.items()}
    return [FeatureExtractor(SFREQ, names, params), StandardScaler(), LinearDiscriminantAnalysis()]


PRESETS = {
    "pipeline=fgmdm": (BETA, lambda: [Covariances("oas"), FgMDM()]),
    "pipeline=tangent_elastic_net": (
        BETA,
        lambda: [
            Covariances("oas"),
            TangentSpace(),
            LogisticRegression(solver="saga", l1_ratio=0.5, max_iter=1000, random_state=0),
        ],
    ),
    "pipeline=xdawn": (
        BROAD,
        lambda: [
            XdawnCovariances(2, estimator="oas", xdawn_estimator="oas"),
            TangentSpace(),
            LogisticRegression(max_iter=1000),
        ],
    ),
    "pipeline=power_entropy_hjorth": (BROAD, hand_made_features),
    "classifier=knn": (BETA, lambda: [CSP(3), StandardScaler(), KNeighborsClassifier()]),
    "classifier=gradient_boosting": (
        BETA,
        lambda: [CSP(3), StandardScaler(), HistGradientBoostingClassifier(min_samples_leaf=5)],
    ),
}


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    manifest = write_study(tmp_path_factory.mktemp("noise"), list("abcdefgh"), gain=1)
    return "data=files", f"data.manifest={manifest}"


def exported_answers(project, X):
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("export", f"run={run_id}", "name=m", "output_dir=e")
    return mlflow.pyfunc.load_model(str(project.folder / "e/model")).predict(X)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_folds_and_the_exported_model_are_scikit_learns(project, study, preset):
    (band, steps), (X, y) = PRESETS[preset], first_subject(study)
    project.call("run", preset, *study, *ONE_SUBJECT)
    truth = make_pipeline(*steps())
    assert_folds_equal(project.table("out/folds.csv"), truth, filtered(X, band), y)
    new = windows(save(make_raw(9, 8, gain=1.15), project.folder / "new.fif"))
    expected = truth.fit(filtered(X, band), y).predict_proba(filtered(new, band))[:, 1]
    np.testing.assert_allclose(exported_answers(project, new)["p_tired"], expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("preset", [*PRESETS, *NETWORKS])
def test_noise_scores_at_chance(project, noise, preset):
    if preset in NETWORKS:
        pytest.importorskip("braindecode")
    project.call("run", preset, *noise, "cv.folds=4", "output_dir=out")
    # 640 epochs give a standard error of about 0.025.
    assert project.table("out/scores.csv")["balanced_accuracy"].mean() == pytest.approx(
        0.5, abs=0.06
    )


def test_xdawn_finds_a_planted_response(project):
    rows, wave = ["path,subject,label"], np.tile(np.hanning(100) * np.sin(np.arange(100) / 5), 40)
    for seed, label in enumerate(("standard", "target")):
        raw = make_raw(seed)
        raw._data[5] += seed * 8e-6 * wave
        rows.append(f"{save(raw, project.folder / f'{label}.fif').name},1,{label}")
    (project.folder / "m.csv").write_text("\n".join(rows))
    project.call("run", "pipeline=xdawn", "data=files", "data.manifest=m.csv", *ONE_SUBJECT)
    assert project.table("out/scores.csv")["balanced_accuracy"][0] > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("preset", NETWORKS)
def test_a_network_is_trained_exported_and_applied(project, tmp_path, preset):
    braindecode, torch = map(pytest.importorskip, ("braindecode", "torch"))
    manifest = write_study(tmp_path / "study", ["1"], gain=3)
    study = ("data=files", f"data.manifest={manifest}")
    project.call("run", preset, *study, *ONE_SUBJECT, "pipeline.steps.net.max_epochs=60")
    X, y = first_subject(study)
    signals = (1e6 * filtered(X, BROAD)).astype(np.float32)

    def trained(epochs):
        torch.manual_seed(0)
        options = {"optimizer": torch.optim.AdamW, "lr": 0.001, "batch_size": 32, "verbose": 0}
        options |= {"max_epochs": 60, "train_split": None, "iterator_train__drop_last": False}
        return braindecode.EEGClassifier(NETWORKS[preset], **options).fit(
            signals[epochs], y[epochs]
        )

    splits = StratifiedKFold(4, shuffle=True, random_state=0).split(y, y)
    truth = [np.mean(trained(a).predict(signals[b]) == y[b]) for a, b in splits]
    assert project.table("out/folds.csv")["accuracy"].tolist() == pytest.approx(truth)
    assert np.mean(truth) > 0.8
    expected = trained(np.arange(80)).predict_proba(signals)[:, 1]
    np.testing.assert_allclose(exported_answers(project, X)["p_tired"], expected, atol=1e-4)
    needs = (project.folder / "e/model/requirements.txt").read_text()
    assert b"site-packages" not in (project.folder / "e/model/network.onnx").read_bytes()
    assert ("onnxruntime==" in needs, "torch" in needs) == (True, False)
    project.call(
        "predict", "model=e/model", f"input={manifest.parent / '0_tired.fif'}", "output_dir=p"
    )
    np.testing.assert_allclose(
        project.table("p/predictions.csv")["p_tired"], expected[40:], atol=1e-4
    )

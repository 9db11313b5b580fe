"""A score is that of the estimator itself, and of the model that is stored."""

import warnings

import numpy as np
import pytest
from own_code import add_own
from recordings import write_study
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, NuSVC
from sklearn.utils import all_estimators

from fatigue_lab.evaluation.scoring import scores_of
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.stages.classifier import Classifier
from fatigue_lab.stages.packing import packed
from fatigue_lab.stages.spec import EstimatorSpec

pytestmark = pytest.mark.usefixtures("undrawn")
TRAIN, TEST = slice(0, 120), slice(120, None)


def table(n_classes):
    y = np.arange(300) % n_classes
    X = np.random.default_rng(0).standard_normal((300, 4)) + 1.2 * np.eye(4)[y]
    X = X * [1, 2, 0.1, 1] + 3
    layout = Layout(tuple("abcd"), ("features",) * 4, 1.0, 1, tabular=True)
    return EpochSet.of_array(layout, X, y), X, y


def ours(estimator, epochs, standardises=True):
    stage = Classifier("classifier", EstimatorSpec.of(estimator), standardises=standardises)
    return stage.fit(epochs[TRAIN]).output.at(epochs[TEST].rows).X


def auc_of(fitted, X, y):
    """As scikit-learn's scorers rank: by margins for two classes, and by probabilities for more."""
    methods = ("decision_function", "predict_proba")[:: 1 if y.max() == 1 else -1]
    method = next(name for name in methods if hasattr(fitted, name))
    responses = getattr(fitted, method)(X)
    if y.max() == 1:
        return roc_auc_score(y, responses if responses.ndim == 1 else responses[:, 1])
    if method == "decision_function":
        responses = responses - responses.mean(axis=1, keepdims=True)
    return roc_auc_score(np.eye(3)[y], responses)


def every_classifier():
    """Leave out those that need another estimator, or features that are counts."""
    counts = ("CategoricalNB", "ComplementNB", "MultinomialNB", "RadiusNeighborsClassifier")
    for name, kind in all_estimators("classifier"):
        try:
            with warnings.catch_warnings(action="ignore"):
                estimator = kind()
        except TypeError:
            continue
        if name not in (*counts, "SelfTrainingClassifier", "ClassifierChain"):
            few = {"random_state": 0, "n_estimators": 10}
            yield estimator.set_params(**{k: v for k, v in few.items() if k in vars(estimator)})
    yield from (SVC(kernel=kernel) for kernel in ("linear", "poly"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("estimator", list(every_classifier()), ids=repr)
def test_every_classifier_answers_as_in_scikit_learn(estimator, n_classes):
    epochs, X, y = table(n_classes)
    for standardises in (True, False):
        peer = clone(estimator)
        by_class = isinstance(peer, SVC | NuSVC) and peer.kernel != "poly" and n_classes > 2
        if standardises:
            peer = make_pipeline(StandardScaler(), OneVsRestClassifier(peer) if by_class else peer)
        peer.fit(X[TRAIN], y[TRAIN])
        prediction = ours(estimator, epochs, standardises)
        assert prediction.labels.tolist() == peer.predict(X[TEST]).tolist()
        # Rounding breaks a forest's ties, and margins of three classes have no agreed AUC.
        within = 0.002 if n_classes == 2 or hasattr(peer, "predict_proba") else 0.05
        auc = scores_of(y[TEST], prediction, False, {})["roc_auc"]
        assert auc == pytest.approx(auc_of(peer, X[TEST], y[TEST]), abs=within)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("heavy", [0, 1, 2])
def test_an_svms_class_weight_falls_on_its_class(kernel, heavy):
    epochs, X, y = table(3)
    labels = ours(SVC(kernel=kernel, class_weight={heavy: 20}), epochs).labels
    scaled, weights = StandardScaler().fit(X[TRAIN]).transform(X), 1 + 19 * (y[TRAIN] == heavy)
    machines = (SVC(kernel=kernel).fit(scaled[TRAIN], y[TRAIN] == k, weights) for k in range(3))
    margins = [machine.decision_function(scaled[TEST]) for machine in machines]
    assert labels.tolist() == np.argmax(margins, axis=0).tolist()
    assert np.bincount(labels).argmax() == heavy


@pytest.mark.parametrize(
    "wrap", [lambda svm: svm, lambda svm: make_pipeline(StandardScaler(), svm)]
)
def test_margins_of_pairs_of_classes_are_not_taken_for_those_of_classes(wrap):
    epochs, *_ = table(3)
    by_pairs, by_class = (
        ours(wrap(SVC(decision_function_shape=shape)), epochs, False) for shape in ("ovo", "ovr")
    )
    np.testing.assert_allclose(by_pairs.evidence, by_class.evidence)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["Softmax", "LogSoftmax", "logits", "binary"])
def test_a_skorch_network_is_stored_with_its_own_probabilities(ending):
    skorch, torch, _ = map(pytest.importorskip, ("skorch", "torch", "onnxscript"))
    epochs, X, _ = table(2 if ending == "binary" else 3)
    layers = [torch.nn.Linear(4, 1 if ending == "binary" else 3)]
    layers += [getattr(torch.nn, ending)(dim=1)] if "Softmax" in ending else []
    kind = skorch.NeuralNetBinaryClassifier if ending == "binary" else skorch.NeuralNetClassifier
    options = {"max_epochs": 3, "verbose": 0, "train_split": None}
    if ending in ("logits", "LogSoftmax"):
        options["criterion"] = torch.nn.CrossEntropyLoss
    stage = Classifier("net", EstimatorSpec.of(kind(torch.nn.Sequential(*layers), **options)))
    head = stage.fit(epochs[TRAIN]).transformer
    stored = packed(head, epochs[:8], "classifier").transform(epochs[TEST])
    expected = head.final.net.predict_proba(X[TEST].astype(np.float32))
    np.testing.assert_allclose(stored.probabilities, expected, atol=1e-5)


STEPS = """
class Centre(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return X - X.mean(axis=0)


class Jitter(Centre):
    def transform(self, X):
        return X + 0.1 * np.random.default_rng().standard_normal(X.shape)


class Median(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return (X[:, 5] > np.median(X[:, 5])).astype(int)
"""
POWER = "power: {_target_: MINE.LogMoment}\n"
TANGENT = """
cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}
ts: {_target_: pyriemann.tangentspace.TangentSpace, tsupdate: %s}
"""


@pytest.mark.parametrize(
    ("steps", "named"),
    [
        (TANGENT % "true", "TangentSpace"),
        (TANGENT % "false", None),
        ("centre: {_target_: MINE.Centre}\n" + POWER, "Centre"),
        (POWER + "clf: {_target_: MINE.Median}", "Median"),
        (POWER + "jitter: {_target_: MINE.Jitter}", None),
    ],
    ids=["tsupdate", "plain", "centre", "median", "random"],
)
def test_a_step_that_depends_on_its_batch_is_named_in_the_run_and_on_the_card(
    project, steps, named
):
    write_study(project.folder, ["01"])
    add_own(project, STEPS, mine=steps)
    data = ("data=files", "data.manifest=manifest.csv", "cv.folds=2", "output_dir=out")
    project.call("run", "--config-dir", "conf", "pipeline=mine", *data)
    cautions = project.table("out/cautions.csv")
    texts = cautions[cautions["code"] == "batch_dependent"]["text"]
    assert [text.partition(":")[0] for text in texts] == ([named] if named else [])
    if named == "TangentSpace":
        run_id = project.table("out/scores.csv")["run_id"][0]
        project.call("export", f"run={run_id}", "name=m", "output_dir=e")
        assert "depends on the windows" in (project.folder / "e/model/MODEL_CARD.md").read_text()

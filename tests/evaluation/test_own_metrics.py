"""A user's metrics, against scikit-learn on the run's own predictions."""

import numpy as np
import pytest
from own_code import add_own
from sklearn import metrics
from sklearn.metrics import get_scorer, make_scorer

from fatigue_lab.evaluation.scoring import scores_of
from fatigue_lab.portable.prediction import Prediction

pytestmark = pytest.mark.usefixtures("undrawn")

KAPPA = "metrics.kappa=sklearn.metrics.cohen_kappa_score"
SMALL = ("cv.folds=3", "output_dir=out")


def test_functions_and_scorers_are_scored_in_every_fold_and_tracked(project, study):
    module = add_own(
        project, "def errors(truth, predicted, by): return by * sum(truth != predicted)"
    )
    own = f"metrics.errors={{function:{module}.errors,by:2,greater_is_better:false}}"
    project.call("run", *study, KAPPA, "metrics.loss=neg_log_loss", own, *SMALL)
    folds = project.table("out/folds.csv").to_dict("records")
    predictions = project.table("out/predictions.csv").groupby(["subject", "fold"])
    for row, (_, fold) in zip(folds, predictions, strict=True):
        truth, label = fold["truth"], fold["label"]
        assert row["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, label))
        assert row["loss"] == pytest.approx(-metrics.log_loss(truth, fold["p_tired"]), abs=1e-3)
        assert row["errors"] == -2 * sum(truth != label)
    assert all("kappa" in run.data.metrics for run in project.runs())
    project.call("runs", "output_dir=listed")
    assert project.table("listed/runs.csv")["kappa"].notna().all()


def test_a_metric_steers_a_study_and_ranks_a_comparison(project, study):
    search = ("sweep=bands", "band=alpha,beta", "channels=all", "objectives=kappa")
    project.call("sweep", *search, *study, KAPPA, *SMALL)
    trials = project.table("out/trials.csv")
    project.call("compare", "sweep=latest", "metric=kappa", "output_dir=compared")
    ranked = project.table("compared/leaderboard.csv")["mean"]
    assert ranked.tolist() == pytest.approx(sorted(trials["kappa"], reverse=True))
    assert "Did you mean 'kappa'" in project.refused("compare", "metric=kapa")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("metrics.f=f1_macor", "Did you mean 'f1_macro'"),
        ("metrics.accuracy=f1", "the name of another column"),
        ("metrics.f=numpy.pi", "is no function"),
        ("metrics.f=nowhere.at_all", "can't be found"),
        ("metrics.f=numpy.linalg.inv", "metrics.f fails"),
    ],
)
def test_a_bad_metric_is_refused(project, study, setting, message):
    assert message in project.refused("run", *study, setting, *SMALL)


@pytest.mark.parametrize("response", ["predict", "predict_proba"])
def test_a_metric_that_overwrites_its_arguments_changes_nothing_else(response):
    def careless(truth, answer):
        truth[:] = answer[:] = 0
        return 0.0

    truth, margins = np.array([0, 1, 1, 0]), np.array([[1.0, 0], [0, 2], [3, 0], [4, 0]])
    prediction = Prediction.of_scores(margins)
    own = {
        "careless": make_scorer(careless, response_method=response),
        "right": get_scorer("accuracy"),
        "ranked": get_scorer("roc_auc"),
    }
    scores = scores_of(truth, prediction, False, own)
    assert (scores["right"], scores["ranked"]) == (0.75, 0.75)
    assert truth.tolist() == [0, 1, 1, 0]

"""Targets that are numbers, through runs, sweeps and comparisons."""

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from tables import FEATURES, NAMED, feature_table, write_table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

POOLED = (*NAMED, "target=perclos", "cv=subject", "output_dir=out")
RIDGE = "classifier._target_=sklearn.linear_model.Ridge"


@pytest.mark.parametrize(
    ("setting", "estimator"),
    [
        ("classifier=svr", SVR()),
        ("classifier._target_=sklearn.svm.SVR", SVR()),
        (
            "classifier=random_forest_regression",
            RandomForestRegressor(min_samples_leaf=5, max_features="sqrt", random_state=0),
        ),
        (
            "classifier=extra_trees_regression",
            ExtraTreesRegressor(50, min_samples_leaf=20, max_features=0.3, random_state=0),
        ),
    ],
)
def test_each_regressor_is_scikit_learns_also_when_stored(project, setting, estimator):
    table = write_table(project, subjects=3)
    project.call("run", *POOLED, setting)
    own, others = table[:90], table[90:]
    model = make_pipeline(StandardScaler(), estimator).fit(others[FEATURES], others["perclos"])
    truth = model.predict(own[FEATURES])
    np.testing.assert_allclose(project.table("out/predictions.csv")["value"][:90], truth, atol=1e-6)
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("predict", f"model={run_id}", "input=rows.csv", "output_dir=p")
    np.testing.assert_allclose(project.table("p/predictions.csv")["value"][:90], truth, atol=1e-6)


def test_a_regressor_needs_no_other_setting_on_waveforms(project):
    small = ("data.n_subjects=2", "target=kss", "cv=purged", "output_dir=out")
    project.call("run", *small, "classifier._target_=sklearn.svm.SVR")
    assert project.table("out/scores.csv")["correlation"].notna().all()


def test_a_number_never_turns_into_classes_unsaid(project):
    table = feature_table(2)
    write_table(project, table.assign(kss=(1 + 3 * table["perclos"]).round()))
    refusal = project.refused("run", *NAMED, "experiment=regression", "classifier=random_forest")
    assert "target=kss is a number" in refusal
    classes = ("experiment=regression", "data.thresholds=[2]")
    assert "data.thresholds makes classes" in project.refused("run", *NAMED, *classes)
    finished = project.call("run", *NAMED, "target=kss", "cv=subject")
    assert "each of its 4 values is taken as a class" in " ".join(
        (finished.out + finished.err).split()
    )


def test_the_clock_and_a_constant_stand_beside_the_scores(project):
    table = feature_table(effect=0)
    table["perclos"] = table["time"] / 720 + table["perclos"] / 10
    write_table(project, table)
    finished = project.call("run", *POOLED, RIDGE)
    scores = project.table("out/scores.csv")
    assert scores["clock"].min() > 0.95 > 0.3 > scores["correlation"].max()
    errors = table["perclos"][:90] - table["perclos"][90:].mean()
    assert scores["constant_rmse"][0] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert f"scores {scores['clock'].mean():.3f}" in finished.out
    metrics = project.runs("configuration")[0].data.metrics
    assert metrics["clock"] == pytest.approx(scores["clock"].mean())
    assert (project.folder / "out/figures/over_time.png").exists()


def test_compare_and_both_sweeps_take_the_lowest_rmse_for_the_best(project):
    write_table(project, subjects=6, effect=4)
    alphas = "classifier.alpha=1,1000,100000"
    project.call("run", "-m", *POOLED, RIDGE, alphas)
    finished = project.call("compare", "sweep=latest", "metric=rmse", "output_dir=c")
    board = project.table("c/leaderboard.csv")
    assert board["mean"].is_monotonic_increasing
    assert "Lowest RMSE" in finished.out
    for sampler in ("grid", "tpe"):
        search = ("space={classifier.alpha:[1,1000,100000]}", f"sampler={sampler}", "n_trials=8")
        project.call("sweep", *POOLED, RIDGE, *search, "objectives=[rmse]")
        assert project.table("out/ranking.csv")["rmse"][0] == pytest.approx(board["mean"][0])
        held_out = project.table("out/held_out.csv")["rmse"].mean()
        assert board["mean"].min() - 0.01 < held_out < board["mean"][1]


def test_a_study_of_regressors_goes_by_correlation(project):
    write_table(project, subjects=3)
    project.call("sweep", *POOLED, "space={classifier:[ridge_regression,svr]}", "sampler=grid")
    assert project.table("out/trials.csv")["correlation"].max() > 0.5


def test_smoothing_keeps_a_classifiers_own_threshold(project):
    table = write_table(project, subjects=3, effect=2)
    steps = (
        "pipeline.steps=[{_target_:sklearn.model_selection.FixedThresholdClassifier,threshold:0.9,"
        "estimator:{_target_:sklearn.linear_model.LogisticRegression}}]"
    )
    project.call("run", *NAMED, "cv=subject", steps, "smoothing_s=24", "output_dir=out")
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("predict", f"model={run_id}", "input=rows.csv", "output_dir=p")
    model = FixedThresholdClassifier(LogisticRegression(), threshold=0.9)
    model.fit(table[FEATURES][90:], table["label"][90:])
    own = table[:90].assign(p=model.predict_proba(table[FEATURES][:90])[:, 1])
    means = own["p"].rolling(3, min_periods=1).mean()
    assert means.between(0.5, 0.9).any()
    for folder in ("out", "p"):
        labels = project.table(f"{folder}/predictions.csv")["label"][:90]
        assert labels.tolist() == np.where(means >= 0.9, "tired", "alert").tolist()

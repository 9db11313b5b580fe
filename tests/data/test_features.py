"""A table of features as data."""

import os
from contextlib import chdir
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import FEATURES, NAMED, feature_table, write_table

import fatigue_lab as fl
from fatigue_lab.data.datasets.settings import FeaturesData
from fatigue_lab.errors import InputError

pytestmark = pytest.mark.usefixtures("undrawn")

RIDGE = ("target=perclos", "classifier._target_=sklearn.linear_model.Ridge", "classifier.alpha=30")


def loaded(path, target="perclos", features=("de_*", "blink_*"), **settings):
    return FeaturesData(source="features", table=path, features=features, **settings).load(target)


def written(folder, table):
    table.to_csv(folder / "rows.csv", index=False)
    return folder / "rows.csv"


def ridge(train, test):
    model = make_pipeline(StandardScaler(), Ridge(30)).fit(train[FEATURES], train["perclos"])
    return model.predict(test[FEATURES])


def test_ridge_is_scikit_learns_within_and_across_people(project):
    table = write_table(project)
    project.call("run", *NAMED, *RIDGE, "cv=purged", "cv.folds=3", "cv.gap_s=0", "output_dir=in")
    project.call("run", *NAMED, *RIDGE, "cv=subject", "output_dir=across")
    own, others = table.query("subject == 's1'"), table.query("subject != 's1'")
    folds = [own[start : start + 30] for start in (0, 30, 60)]
    within = np.concatenate([ridge(own.drop(fold.index), fold) for fold in folds])
    for folder, truth in (("in", within), ("across", ridge(others, own))):
        predictions = project.table(f"{folder}/predictions.csv").query("subject == 's1'")
        np.testing.assert_allclose(predictions["value"], truth, atol=1e-9)
        assert predictions["time"].tolist() == own["time"].tolist()
        score = project.table(f"{folder}/scores.csv").set_index("subject").loc["s1"]
        assert score["correlation"] == pytest.approx(np.corrcoef(truth, own["perclos"])[0, 1])


def test_steps_get_the_features_as_they_are(project):
    table = write_table(project)
    steps = "pipeline.steps=[{_target_:sklearn.linear_model.Ridge,alpha:300}]"
    project.call("run", *NAMED, "target=perclos", steps, "cv=subject", "output_dir=out")
    own, others = table.query("subject == 's0'"), table.query("subject != 's0'")
    truth = Ridge(300).fit(others[FEATURES], others["perclos"]).predict(own[FEATURES])
    np.testing.assert_allclose(project.table("out/predictions.csv")["value"][:90], truth, atol=1e-9)


@pytest.mark.parametrize("form", ["csv", "german", "xlsx", "parquet"])
def test_each_form_of_a_table_gives_the_same_rows(tmp_path, form):
    table, path = feature_table(2, 2, 12), tmp_path / f"rows.{form.replace('german', 'csv')}"
    shouted = table.rename(columns=str.upper)
    if form == "german":
        text = shouted.to_csv(sep=";", decimal=",", index=False)
        path.write_text(f"Fahrten 2024\n\n{text}", encoding="utf-16")
    else:
        getattr(shouted, f"to_{form.replace('xlsx', 'excel')}")(path, index=False)
    rows, own = loaded(path).rows["s1"], table.query("subject == 's1'")
    assert rows.names == tuple(FEATURES)
    np.testing.assert_array_equal(rows.features, own[FEATURES])
    np.testing.assert_array_equal(rows.labels.astype(float), own["perclos"])
    assert rows.columns["session"].tolist() == own["session"].tolist()


@given(seed=st.integers(0, 1000))
def test_the_order_of_a_sessions_rows_changes_nothing(tmp_path_factory, seed):
    table = feature_table(2, rows=15)
    data = loaded(written(tmp_path_factory.mktemp("t"), table.sample(frac=1, random_state=seed)))
    np.testing.assert_array_equal(data.rows["s0"].features, table[FEATURES][:15])
    assert any("were sorted" in note for note in data.notes)


def test_rows_with_missing_values_are_left_out_and_counted(tmp_path):
    table = feature_table(2, rows=20).astype({"de_b": object})
    table.loc[[3, 4], "de_b"] = ["n/a", None]
    table.loc[25, "perclos"] = np.nan
    data = loaded(written(tmp_path, table))
    assert [len(rows.times) for rows in data.rows.values()] == [18, 19]
    assert "a feature is missing: 2 in rows.csv (de_b 2)" in " ".join(data.notes)
    assert "target is missing or in no class: 1" in " ".join(data.notes)


def with_cell(table, column, value):
    table = table.astype({column: object})
    table.loc[5, column] = value
    return table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: with_cell(t, "time", 32), "repeats the time 32"),
        (lambda t: with_cell(t, "time", None), "'time' is empty"),
        (lambda t: with_cell(t, "de_a", "high"), "line 7"),
        (lambda t: with_cell(t, "de_a", "inf"), "de_a"),
        (lambda t: with_cell(t, "perclos", "lots"), "lots"),
        (lambda t: with_cell(t, "subject", "S0"), "is spelt 's0'"),
        (lambda t: t.drop(columns="time"), "'time'"),
        (lambda t: t.drop(columns="perclos"), "no column 'perclos'"),
        (lambda t: t.drop(columns="blink_rate"), "'blink_*' matches no column"),
        (lambda t: t.assign(de_c=np.nan), "'de_c' is missing in every row"),
        (lambda t: t.assign(de_c=100 * t["perclos"]), "'de_c' is a copy of the target"),
        (lambda t: t.assign(de_c=-np.log(t["perclos"] + 1)), "'de_c' is a copy of the target"),
        (
            lambda t: t.assign(de_c=t["perclos"] + 5 * (t["subject"] == "s1")),
            "'de_c' is a copy of the target",
        ),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, change, message):
    with pytest.raises(InputError) as refusal:
        loaded(written(tmp_path, change(feature_table(2, rows=20))))
    assert message in str(refusal.value)


def test_a_pattern_never_takes_the_target_and_a_recoded_class_is_a_copy(tmp_path):
    table = feature_table(2, rows=20)
    path = written(tmp_path, table.drop(columns="label"))
    assert loaded(path, features=("*",)).rows["s0"].names == tuple(FEATURES)
    path = written(tmp_path, table.assign(de_c=table["label"].map({"alert": 7, "tired": 2})))
    with pytest.raises(InputError, match="copy of the target, label"):
        loaded(path, "label")


@pytest.mark.parametrize(
    "setting",
    [
        "band=alpha",
        "channels=4",
        "csp_pairs=2",
        "cleaning=sobi",
        "notch=50",
        "resample=100",
        "reject_uv=100",
        "reference=csd",
        "epochs.length_s=4",
        "pipeline=tangent",
        "pipeline=fgmdm",
        "signals=[eog]",
    ],
)
def test_a_setting_that_needs_waveforms_is_refused_by_name(project, setting):
    write_table(project, subjects=2, rows=20)
    assert f"Error: {setting.partition('=')[0]}" in project.refused("run", *NAMED, setting)


@pytest.mark.parametrize(
    "cv", ["shuffled", "purged", "block", "session", "subject", "early_to_late"]
)
def test_every_protocol_finds_the_state_and_nothing_in_noise(project, cv):
    scores = []
    for effect in (2, 0):
        table = feature_table(3, 2, effect=effect)
        write_table(project, table.assign(block=table["time"] // 240))
        project.call("run", *NAMED, f"cv={cv}", "recentre=calibration", "output_dir=out")
        scores.append(project.table("out/scores.csv")["balanced_accuracy"].mean())
    assert scores[0] > 0.7
    assert abs(scores[1] - 0.5) < 0.09


def test_longer_windows_than_their_step_are_kept_apart(project):
    write_table(project, subjects=1)
    folds = ("cv=purged", "cv.folds=3", "cv.gap_s=0", "output_dir=out")
    project.call("run", *NAMED, *RIDGE, *folds, "data.window_s=32")
    assert project.table("out/folds.csv")["n_train"].tolist() == [57, 54, 57]


def test_a_table_goes_through_inspect_audit_and_a_repeat(project):
    write_table(project, subjects=3, effect=2)
    assert "alert" in project.call("inspect", *NAMED).out
    project.call("run", *NAMED, "cv=purged", "recentre=calibration", "output_dir=out")
    scores = project.table("out/scores.csv")
    run = f"run={scores['parent_run_id'][0]}"
    project.call("audit", run, "permutations=19", "jobs=1", "output_dir=audit")
    assert project.runs("audit")[0].data.tags["verdict"] == "supported"
    project.call("run", run, "output_dir=again")
    assert project.table("again/scores.csv")["roc_auc"].tolist() == scores["roc_auc"].tolist()
    assert "Features of 3 subjects (rows)" in (project.folder / "out/methods.txt").read_text()


def test_a_data_frame_in_a_notebook_is_a_table(project):
    table = feature_table()
    own, others = table.query("subject == 's1'"), table.query("subject != 's1'")
    with chdir(project.folder), mock.patch.dict(os.environ, project.environment, clear=True):
        settings = {"data.features": FEATURES, "target": "perclos", "cv": "subject", "jobs": 1}
        result = fl.run(table, classifier=Ridge(30), **settings)
        model = fl.load_model(result.scores["run_id"][1])
        with pytest.raises(InputError, match="table of features"):
            fl.load_epochs(table, **settings)
    np.testing.assert_allclose(model.predict(own.iloc[:, ::-1])["value"], ridge(others, own))
    with pytest.raises(ValueError, match="more than one subject"):
        model.predict(table)
    assert isinstance(result.predictions, pd.DataFrame)

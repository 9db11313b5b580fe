import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fatigue_lab.papers.factorial import post_hoc, repeated_anova, signed_r2

pytestmark = pytest.mark.slow

SMALL = ("data.n_subjects=3", "data.sfreq=125", "data.block_minutes=[4,30,4]", "data.blocks=[1,3]")
QUICK = ("cv.folds=3", "cv.repeats=1")


def cells(rng, interaction=0.0):
    """Twenty subjects, with both main effects and their own size of each."""
    a, b = np.meshgrid([-1, 1], [-1, 1], indexing="ij")
    own = rng.normal(1, 0.5, (3, 20, 1, 1))
    return (
        5 * own[0] + own[1] * a + own[2] * b + interaction * a * b + rng.standard_normal((20, 2, 2))
    )


def test_anova_equals_paired_t_tests_of_the_contrasts():
    values = cells(np.random.default_rng(0), 0.2)
    contrasts = {"A": [1, 1, -1, -1], "B": [1, -1, 1, -1], "A x B": [1, -1, -1, 1]}
    effects = repeated_anova(values, ["A", "B"])
    assert [each.effect for each in effects] == list(contrasts)
    for each in effects:
        truth = stats.ttest_1samp(values.reshape(20, 4) @ contrasts[each.effect], 0)
        assert (each.F, each.df2, each.p_value) == pytest.approx(
            (truth.statistic**2, 19, truth.pvalue)
        )


def test_a_planted_interaction_is_found_and_none_beyond_the_nominal_rate():
    rng = np.random.default_rng(1)

    def rate(size, count):
        return np.mean(
            [repeated_anova(cells(rng, size), "AB")[2].p_value < 0.05 for _ in range(count)]
        )

    assert rate(0.5, 30) >= 0.9
    assert rate(0, 300) <= stats.binom.ppf(0.99, 300, 0.05) / 300


def test_newman_keuls_meets_the_printed_critical_ranges():
    # With 10 degrees of freedom, the studentised range's 5% points are 3.151 for two means and
    # 3.877 for three.
    noise = np.random.default_rng(0).standard_normal((6, 3))
    noise += noise.mean() - noise.mean(axis=0) - noise.mean(axis=1, keepdims=True)
    noise /= np.sqrt(np.sum(noise**2) / 10 / 6)
    p = post_hoc(noise + np.array([3.151, 0, 20]), "newman_keuls")
    assert p[0, 1] == pytest.approx(0.05, abs=2e-4)
    p = post_hoc(noise + np.array([0, 3.877, 0.1]), "newman_keuls")
    assert p[0, 1] == pytest.approx(0.05, abs=2e-4)
    assert p[1, 2] == p[0, 1]  # Alone it would be 0.02, but the range around it comes first.
    raw = stats.ttest_rel(noise[:, 0], noise[:, 2] + 9).pvalue
    assert post_hoc(noise + np.array([0, 0, 9]), "holm")[0, 2] >= 2 * raw * (1 - 1e-9)


def test_signed_r2_is_the_point_biserial_correlation():
    values, high = np.random.default_rng(0).standard_normal((30, 2)), np.arange(30) % 3 == 0
    r = np.array([stats.pointbiserialr(high, column).statistic for column in values.T])
    np.testing.assert_allclose(signed_r2(values, high), np.sign(r) * r**2)


@pytest.mark.parametrize("real", [False, True])
def test_roy2014_fills_every_row(project, request, real):
    data = SMALL
    if real:
        data = ("data=eegmat", f"data.root={request.getfixturevalue('real_data') / 'eegmat'}")
    out = project.call(
        "reproduce", "paper=roy2014", *data, "data.subjects=[1]", *QUICK, "jobs=1", "output_dir=out"
    ).out
    tables = [
        project.table(f"out/{name}.csv") for name in ("table_1", "table_2", "table_3", "merged")
    ]
    assert [table["accuracy"].notna().sum() for table in tables] == [6, 6, 5, 2]
    assert tables[0].set_index("band")["published_accuracy"]["theta"] == 0.95
    for row in pd.concat(tables).itertuples():
        assert project.client.get_run(row.run_id).data.metrics["accuracy"] == pytest.approx(
            row.accuracy
        )
    assert {run.data.metrics["sources_removed"] for run in project.runs("subject")} == {
        0 if real else 10
    }
    assert ("no EOG" in out, "Simulated data" in out) == (real, not real)
    assert "private" in (project.folder / "out/report.html").read_text()
    assert len(project.runs("reproduction")) == 1


def test_roy2013_is_the_same_on_the_simulated_study_and_on_its_files(project):
    project.call("simulate", *SMALL, "output_dir=study")
    for name, data in (("a", SMALL), ("b", ("data=files", "data.manifest=study/manifest.csv"))):
        out = project.call(
            "reproduce",
            "paper=roy2013",
            *data,
            *QUICK,
            "post_hoc=holm",
            "jobs=1",
            f"output_dir={name}",
        ).out
        assert "Left out" not in out
        assert len(list(project.folder.glob(f"{name}/figures/*.png"))) == 6
    for name, column in (("table_1", "accuracy"), ("anova", "F"), ("t_tests", "p_value")):
        np.testing.assert_allclose(
            project.table(f"a/{name}.csv")[column],
            project.table(f"b/{name}.csv")[column],
            rtol=1e-2,
            atol=1e-3,
        )
    assert project.table("b/table_1.csv")["accuracy"].notna().sum() == 5
    assert {"reaction time", "response accuracy", "KSS", "alpha Pz"} <= set(
        project.table("b/anova.csv")["measure"]
    )
    trials = project.table("study/trials.csv").query(
        "subject == '02' and block == 3 and workload == 'high' and correct"
    )
    value = project.table("b/measures.csv").query(
        "measure == 'reaction time' and subject == '02' and condition == 'fatigued, high'"
    )
    assert value["value"].item() == pytest.approx(trials["reaction_time"].mean())
    scores = project.table("b/scores.csv")
    diff = scores.query("cv == 'early_to_late'")["balanced_accuracy"]
    row = project.table("b/t_tests.csv").query("condition == 'WKL|diff' and against == 'chance'")
    assert row["p_value"].item() == pytest.approx(stats.ttest_1samp(diff, 0.5).pvalue)


def test_what_the_data_cannot_support_is_left_out_with_the_reason(project, study):
    out = project.call("reproduce", "paper=roy2013", *study, *QUICK, "jobs=1", "output_dir=out").out
    for reason in ("no EOG", "no workload labels", "no table of trials", "no table of ratings"):
        assert reason in out
    assert project.table("out/table_1.csv").dropna(subset="accuracy")["condition"].tolist() == [
        "TOT"
    ]
    assert "Did you mean 'roy2014'" in project.refused("reproduce", "paper=roy14")
    assert "each row" in project.refused("reproduce", "paper=roy2014", "band=alpha")


def test_training_early_and_testing_late_follows_the_column(project):
    project.call(
        "run", *SMALL, "target=workload", "cv=early_to_late", "cv.by=fatigue", "output_dir=out"
    )
    assert set(map(tuple, project.table("out/folds.csv")[["n_train", "n_test"]].to_numpy())) == {
        (35, 35)
    }
    assert "every class" in project.refused("run", *SMALL, "cv=early_to_late", "cv.by=fatigue")
    assert "Did you mean 'alert'" in project.refused("run", *SMALL, "where.fatigue=alret")

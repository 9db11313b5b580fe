import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from projects import Project
from recordings import write_study
from scipy import stats

from fatigue_lab.evaluation.comparison import holm, paired_difference


@given(st.integers(0, 1000), st.sampled_from([3, 7, 14, 25, 60]), st.booleans())
def test_statistics_are_scipys(seed, count, ties):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(8, 17, (2, count)) / 16 if ties else rng.uniform(0.5, 1, (2, count))
    ours, t_test = paired_difference(a, b, "wilcoxon"), stats.ttest_rel(a, b)
    assert ours.p_value == pytest.approx(stats.wilcoxon(a, b).pvalue)
    assert (ours.ci_low, ours.ci_high) == pytest.approx(tuple(t_test.confidence_interval()))
    assert ours.cohens_dz == pytest.approx(t_test.statistic / count**0.5)
    moved = np.count_nonzero(a - b)
    positive = stats.wilcoxon(a, b, alternative="greater", method="asymptotic").statistic
    assert ours.rank_biserial == pytest.approx(4 * positive / (moved * (moved + 1)) - 1)


def test_permutation_p_and_holm_on_a_known_table():
    a = np.array([0.9, 0.8, 0.85, 0.7, 0.95, 0.75])
    b = a - [0.1, 0.2, 0.05, 0.15, 0.12, -0.01]
    # Of the 64 patterns of signs, this one, the all-positive one and their mirrors are as extreme.
    assert paired_difference(a, b, "permutation").p_value == pytest.approx(4 / 64)
    assert paired_difference(a, a, "wilcoxon").p_value == 1
    np.testing.assert_allclose(holm([0.01, 0.04, 0.03, 0.005, 0.6]), [0.04, 0.09, 0.09, 0.025, 0.6])


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    data = (
        "data=files",
        f"data.manifest={write_study(folder / 'study', list('abcdefgh'), gain=1.6)}",
    )
    project = Project(folder / "project")
    project.call("run", "-m", "band=delta,alpha,beta", *data, "output_dir=sweep")
    project.call("run", *data, "data.subjects=[a,b,c]", "epochs.length_s=1", "output_dir=other")
    return project


def test_a_sweep_is_ranked_and_every_pair_tested(swept):
    out = swept.call("compare", "sweep=latest", "output_dir=out").out
    assert "differ in" not in out
    assert swept.table("out/leaderboard.csv")["name"].tolist() == [
        "band=beta",
        "band=alpha",
        "band=delta",
    ]
    scores = swept.table("sweep/scores.csv").pivot(
        index="subject", columns="band", values="balanced_accuracy"
    )
    pairs = swept.table("out/comparison.csv")
    for row in pairs.itertuples():
        gaps = (scores[row.first[5:]] - scores[row.second[5:]]).round(12)
        assert (row.difference, row.p_value) == pytest.approx(
            (gaps.mean(), stats.wilcoxon(gaps).pvalue)
        )
    assert len(pairs) == 3
    assert pairs["p_holm"].min() == pytest.approx(3 * pairs["p_value"].min())


def test_runs_filters_and_baselines_choose_what_is_compared(swept):
    ids = swept.table("sweep/ranking.csv").set_index("band")["run_id"]
    child = swept.table("sweep/scores.csv").query("band == 'alpha'")["run_id"].iloc[0]
    swept.call("compare", f"runs=[{ids['beta']},{child}]", "test=permutation", "output_dir=a")
    swept.call(
        "compare",
        "filter=params.band != 'delta' and params.cv = 'purged'",
        "test=permutation",
        "output_dir=b",
    )
    assert swept.table("a/comparison.csv").equals(swept.table("b/comparison.csv"))
    swept.call("compare", "sweep=multirun", f"baseline={ids['delta']}", "output_dir=c")
    assert swept.table("c/comparison.csv")["second"].tolist() == ["band=delta"] * 2


def test_other_data_splits_and_subjects_are_warned_of(swept):
    out = swept.call("compare", "output_dir=out").out
    for what in ("data", "splits", "subjects"):
        assert f"differ in {what}" in out
        assert f"differ in {what}" in (swept.folder / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("token", "message"),
    [
        ("runs=[12e4]", "no run '12e4'"),
        ("sweep=o'brien", "not a tracked sweep"),
        ("filter=band is alpha", "not an MLflow filter"),
        ("filter=params.band = 'gamma'", "No finished configuration"),
        ("filter=params.band = 'alpha'", "needs two"),
        ("metric=acuracy", "Did you mean 'accuracy'"),
    ],
)
def test_bad_choices_are_refused(swept, token, message):
    assert message in swept.refused("compare", token)

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from projects import Project
from recordings import make_raw, save, write_study

from fatigue_lab.portable import bands
from fatigue_lab.search import grid
from fatigue_lab.search.estimates import bootstrap_choice
from fatigue_lab.stages import features

GRID = ("-m", "band=alpha,beta", "channels=3,6", "csp_pairs=1,2", "classifier=lda,svm")
KEYS = ["band", "channels", "csp_pairs", "classifier", "subject"]
METRICS = ["accuracy", "balanced_accuracy", "roc_auc"]


def scores(project, folder="out"):
    return project.table(f"{folder}/scores.csv").set_index(KEYS).sort_index()[METRICS]


@pytest.fixture(scope="module")
def swept(tmp_path_factory, study):
    project = Project(tmp_path_factory.mktemp("multirun") / "project")
    return project, project.call("run", *GRID, *study, "output_dir=out")


def test_one_table_for_the_whole_grid_with_impossible_combinations_listed(swept):
    project, finished = swept
    assert len(scores(project)) == 12 * 3
    assert "Skipped 4 impossible combinations" in finished.out
    assert "band=alpha channels=3 csp_pairs=2 classifier=svm" in finished.out
    ranking = project.table("out/ranking.csv")
    means = scores(project).groupby(KEYS[:-1])["balanced_accuracy"].mean()
    np.testing.assert_allclose(ranking["balanced_accuracy"], means.sort_values(ascending=False))
    parents, children = project.runs("configuration"), project.runs("subject")
    assert "band=beta channels=6 csp_pairs=2 classifier=svm" in {
        run.info.run_name.partition(" (")[0] for run in parents
    }
    assert {run.data.params["cv"] for run in parents} == {"purged"}
    assert [len(run.outputs.model_outputs) for run in children] == [1] * 36


@pytest.mark.slow
def test_the_winner_scores_the_same_alone_with_and_without_the_cache(swept, project):
    best = str(swept[0].folder / "out/best.yaml")
    for cache in (
        "cache.max_gb=0",
        f"cache.dir={swept[0].folder.parent / 'cache/fatigue-lab/stages'}",
    ):
        project.call("run", best, cache, "output_dir=out")
        pd.testing.assert_frame_equal(
            scores(project), scores(swept[0]).loc[scores(project).index], check_exact=True
        )
    assert scores(project)["balanced_accuracy"].mean() == pytest.approx(
        swept[0].table("out/ranking.csv")["balanced_accuracy"][0]
    )


def test_repeating_a_finished_multirun_logs_nothing_again(swept, study):
    project = swept[0]
    assert (
        "36 subject runs are already tracked"
        in project.call("run", *GRID, *study, "output_dir=again").out
    )
    assert project.table("again/scores.csv").equals(project.table("out/scores.csv"))
    assert len(project.runs()) == 48


def test_no_stage_is_computed_twice(project, study, monkeypatch):
    calls = Counter()
    for name in ("quick_covariances", "RiemannMeans", "eliminate", "csp_spectrum"):
        module = bands if name == "quick_covariances" else features
        original = getattr(module, name)

        def counted(*arguments, name=name, function=original):
            calls[name] += 1
            return function(*arguments)

        monkeypatch.setattr(module, name, counted)
    before_the_winners_checks = {}

    def publish(*arguments, function=grid.publish):
        before_the_winners_checks.update(calls)
        return function(*arguments)

    monkeypatch.setattr(grid, "publish", publish)
    project.call(
        "run",
        *GRID,
        *study,
        "data.subjects=[1]",
        "cache.max_gb=0",
        "seed=0,1",
        "cv=purged",
        "data.name=a,b",
    )
    # 2 bands, 2 classes, 10 folds and the refit, 2 channel counts.
    assert before_the_winners_checks == {
        "quick_covariances": 2,
        "RiemannMeans": 4,
        "eliminate": 22,
        "csp_spectrum": 44,
    }


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_hydras_launchers_give_the_same_scores(swept, project, study, launcher):
    project.spawn(
        "run",
        "-m",
        "band=alpha,beta",
        "channels=6",
        "csp_pairs=2",
        *study,
        f"hydra/launcher={launcher}",
        "output_dir=out",
    )
    pd.testing.assert_frame_equal(
        scores(project), scores(swept[0]).loc[scores(project).index], check_exact=True
    )
    assert "band=beta" in (project.folder / "out/jobs/1/.hydra/overrides.yaml").read_text()
    assert len(project.runs()) == 8


@pytest.mark.parametrize(
    ("tokens", "message"),
    [
        ("band=alpha,bta", "Did you mean 'beta'"),
        ("chanels=3,4", "Did you mean 'channels'"),
        ("reference=average,selcted", "Did you mean 'selected'"),
        ("channels=20,30", "8 EEG channels"),
        ("channels=range(1,500) seed=range(500)", "more than 20000"),
        ("channels=3,4 hydra/launcher=joblb", "Did you mean 'joblib'"),
        ("seed=0,1 nested=true", "share epochs and folds"),
    ],
)
def test_a_grid_that_cannot_work_is_refused_whole(project, study, tokens, message):
    assert message in project.refused("run", "-m", *study, *tokens.split())
    assert not (project.folder / "mlruns").exists()


def test_a_setting_of_one_classifier_skips_the_other(project, study):
    project.call("run", "-m", *study, "classifier=lda,svm", "classifier.C=1,10", "output_dir=out")
    assert sorted(project.table("out/ranking.csv")["classifier.C"]) == [1, 10]


def test_choosing_on_the_other_subjects_is_unbiased_where_the_best_is_not():
    tables = np.random.default_rng(0).normal(0.5, 0.05, (300, 50, 6))
    assert np.mean([table.mean(axis=1).max() for table in tables]) > 0.54
    assert np.mean([bootstrap_choice(table)[0] for table in tables]) == pytest.approx(
        0.5, abs=0.005
    )


@pytest.mark.slow
def test_on_noise_the_winner_looks_good_but_the_estimates_lie_at_chance(project, tmp_path):
    manifest = write_study(tmp_path / "noise", [str(n) for n in range(10)], gain=1)
    grid = ("band=theta,alpha,beta", "channels=3,5,8", "cv.folds=4", "cv.gap_s=1", "nested=true")
    project.call("run", "-m", "data=files", f"data.manifest={manifest}", *grid, "output_dir=out")
    table = project.table("out/scores.csv")
    tuned, fixed = table[table["tuned"].notna()], table[table["tuned"].isna()]
    assert fixed.groupby("subject")["balanced_accuracy"].max().mean() > 0.57
    assert tuned["balanced_accuracy"].mean() == pytest.approx(0.5, abs=0.045)
    assert project.table("out/held_out.csv")["balanced_accuracy"].mean() == pytest.approx(
        0.5, abs=0.045
    )


def test_one_subjects_estimate_is_nested_and_finds_the_better_candidate(project, study):
    out = project.call(
        "run", "-m", *study, "data.subjects=[1]", "band=delta,beta", "nested=true", "output_dir=out"
    ).out
    tuned = project.table("out/scores.csv").dropna(subset="tuned")
    assert tuned["tuned"].item() == "band=beta"
    assert f"Held-out estimate {tuned['balanced_accuracy'].item():.3f}: nested" in out


def test_manifests_that_differ_only_in_sessions_get_their_own_folds(project):
    labels = [0, 1, 1, 0, 1, 0, 0, 1]
    for n, label in enumerate(labels):
        save(make_raw(n, 8, gain=1.5**label), project.folder / f"{n}.fif")
    for name, size in (("two", 4), ("four", 2)):
        rows = [f"{n}.fif,1,{label},{n // size}" for n, label in enumerate(labels)]
        (project.folder / f"{name}.csv").write_text(
            "\n".join(["path,subject,label,session", *rows])
        )
    project.call(
        "run", "-m", "data=files", "data.manifest=two.csv,four.csv", "cv=session", "output_dir=out"
    )
    sizes = project.table("out/folds.csv").groupby("data.manifest")["n_test"].agg(list)
    assert sorted(sizes) == [[20] * 4, [40] * 2]
    assert "share people, and count as one" in (project.folder / "out/report.html").read_text()

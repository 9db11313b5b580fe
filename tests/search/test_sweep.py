import optuna
import pytest
import yaml
from projects import Project
from recordings import write_study

from fatigue_lab.config.compose import shipped
from fatigue_lab.evaluation import loop

QUICK = ("cv.folds=3", "cv.gap_s=1")
SPACE = {
    "band": ["delta", "alpha", "beta"],
    "channels": {"low": 3, "high": 30},
    "classifier": ["lda", "logistic"],
    "classifier.C": {"low": 0.01, "high": 10, "log": True, "when": {"classifier": "logistic"}},
}


def define(project, **search):
    (project.folder / "sweeps").mkdir(exist_ok=True)
    (project.folder / "sweeps/mine.yaml").write_text(yaml.safe_dump(search, sort_keys=False))
    return "sweep=mine"


@pytest.mark.parametrize(
    "path",
    sorted(p for p in shipped("sweeps").iterdir() if p.stem != "index"),
    ids=lambda path: path.stem,
)
@pytest.mark.slow
def test_every_preset_runs_and_its_best_yaml_repeats_the_best_score(project, study, path):
    settings, metric = (*study, *QUICK), "balanced_accuracy"
    if path.stem == "vigilance":
        short = ("data.sfreq=100", "data.n_subjects=3", "data.block_minutes=[3,30,3]")
        settings = ("experiment=vigilance", "target=perclos", *short, "data.blocks=[1,3]")
        settings, metric = (*settings, "signals=[eog]", "recentre.calibration_s=30"), "correlation"
    project.call("sweep", f"sweep={path.stem}", "n_trials=4", *settings, "output_dir=out")
    project.call("run", "out/best.yaml", "output_dir=best")
    best = project.table("out/trials.csv")[metric].max()
    assert project.table("best/scores.csv")[metric].mean() == pytest.approx(best)


@pytest.mark.slow
def test_a_study_resumes_to_its_total_budget_as_if_never_stopped(tmp_path, study):
    whole, resumed = Project(tmp_path / "whole"), Project(tmp_path / "resumed")
    for project, budgets in ((whole, [16]), (resumed, [8, 16, 16])):
        for budget in budgets:
            project.call(
                "sweep",
                define(project, space=SPACE),
                "study=s",
                f"n_trials={budget}",
                *study,
                *QUICK,
                "output_dir=out",
            )
    trials = resumed.table("out/trials.csv")
    assert trials.drop(columns="run_id").equals(
        whole.table("out/trials.csv").drop(columns="run_id")
    )
    assert resumed.table("out/held_out.csv").equals(whole.table("out/held_out.csv"))
    assert trials["channels"].between(3, 8).all()
    assert (trials["classifier.C"].notna() == (trials["classifier"] == "logistic")).all()
    assert len(resumed.runs("configuration")) == trials["run_id"].nunique() > 8

    stored = optuna.load_study(
        study_name="s", storage=f"sqlite:///{resumed.folder}/mlruns/optuna.db"
    )
    assert len(stored.trials) == 16
    for trial in stored.trials:
        run = resumed.client.get_run(trial.user_attrs["mlflow_run_id"])
        assert str(trial.number) in run.data.tags["trial"].split(",")
        assert run.data.tags["study"] == "s"
        assert run.data.metrics["balanced_accuracy"] == pytest.approx(trial.value)
    html = (resumed.folder / "out/report.html").read_text()
    assert all(title in html for title in ("History", "Parameter importance", "Band by electrodes"))
    assert "another cv.folds" in resumed.refused(
        "sweep", "sweep=mine", "study=s", *study, "cv.gap_s=1"
    )


@pytest.mark.slow
def test_pruned_trials_stop_early_and_pass_for_no_result(project, tmp_path):
    manifest = write_study(tmp_path / "many", list("abcdefgh"))
    search = define(project, space=SPACE, sampler="random", pruner="median", n_trials=12)
    project.call(
        "sweep", search, "data=files", f"data.manifest={manifest}", *QUICK, "output_dir=out"
    )
    trials = project.table("out/trials.csv")
    pruned = set(trials.query("state == 'PRUNED'")["run_id"]) - set(
        trials.query("state == 'COMPLETE'")["run_id"]
    )
    assert pruned
    parents = [run.data.tags["mlflow.parentRunId"] for run in project.runs("subject")]
    for run_id in pruned:
        assert project.client.get_run(run_id).info.run_name.startswith("pruned: ")
        assert parents.count(run_id) in (2, 4)
        assert "balanced_accuracy" not in project.client.get_run(run_id).data.metrics
    assert {run.info.status for run in project.runs()} == {"FINISHED"}


@pytest.mark.slow
def test_the_pareto_front_is_the_trials_that_none_beats(project, study):
    project.call("sweep", "sweep=headset", *study, *QUICK, "output_dir=out")
    trials = project.table("out/trials.csv")
    assert len(trials.drop_duplicates(["band", "channels"])) == len(trials) == 3 * 6
    for row in trials.itertuples():
        no_worse = (trials["balanced_accuracy"] >= row.balanced_accuracy) & (
            trials["channels"] <= row.channels
        )
        better = (trials["balanced_accuracy"] > row.balanced_accuracy) | (
            trials["channels"] < row.channels
        )
        assert row.pareto == (not (no_worse & better).any())


def test_failed_and_nan_trials_are_recorded_and_the_study_goes_on(project, study, monkeypatch):
    cross_validate = loop.cross_validate

    def spoilt(method, *arguments):
        result = cross_validate(method, *arguments)
        if method.chain.sizes["channels"] == 5:
            result.scores["accuracy"][:] = float("nan")
        return result

    monkeypatch.setattr(loop, "cross_validate", spoilt)
    search = define(project, space={"channels": [4, 5, 6, 99]}, sampler="grid")
    project.call("sweep", search, *study, *QUICK, "output_dir=out")
    trials = project.table("out/trials.csv").set_index("channels").sort_index()
    assert trials["state"].tolist() == ["COMPLETE", "FAIL", "COMPLETE", "FAIL"]
    assert "NaN" in trials["reason"][5]
    assert "8 EEG channels" in trials["reason"][99]


@pytest.mark.slow
def test_on_noise_an_adaptive_searchs_estimate_lies_at_chance(project, tmp_path):
    manifest = write_study(tmp_path / "noise", [str(n) for n in range(12)], gain=1)
    project.call(
        "sweep",
        "sweep=band_edges",
        "n_trials=16",
        "data=files",
        f"data.manifest={manifest}",
        *QUICK,
        "output_dir=out",
    )
    held_out = project.table("out/held_out.csv")["balanced_accuracy"]
    assert len(held_out) == 12
    assert held_out.mean() == pytest.approx(0.5, abs=0.04)


def test_a_study_on_one_subject_can_tune_and_estimate_by_nested_folds(project, study):
    out = project.call(
        "sweep",
        define(project, space=SPACE),
        "n_trials=4",
        "nested=true",
        *study,
        "data.subjects=[1]",
        *QUICK,
    ).out
    assert "nested cross-validation, which chooses among as many random draws" in out
    assert "Tuned per subject" in out


@pytest.mark.parametrize(
    ("search", "message"),
    [
        ({"space": {"chanels": [3, 4]}}, "Did you mean 'channels'"),
        ({"space": {"band": ["alpha", "bta"]}}, "Did you mean 'beta'"),
        ({"space": {"channels": {"low": 3, "hihg": 4}}}, "Did you mean 'space.channels.high'"),
        ({"space": {"channels": {"low": 5, "high": 4}}}, "low must not exceed high"),
        ({"space": SPACE, "sampler": "grid"}, "choices or a step for classifier.C"),
        ({"space": SPACE, "sampler": "tep"}, "Did you mean 'tpe'"),
        ({"space": {"seed": [0, 1]}}, "can't search it"),
        ({"space": {"channels": {"choices": [3], "when": {"bnd": "beta"}}}}, "Did you mean 'band'"),
        ({}, "space is not set"),
    ],
)
def test_a_bad_search_is_refused_before_anything_is_stored(project, study, search, message):
    assert message in project.refused("sweep", define(project, **search), *study)
    assert not (project.folder / "mlruns").exists()

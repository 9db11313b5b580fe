"""Hydra's documented command line and patterns."""

import os
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest
import yaml
from hydra.types import RunMode
from omegaconf import OmegaConf

from fatigue_lab.config.compose import GROUPS, Composer

pytestmark = pytest.mark.usefixtures("undrawn")

GRID = """# @package _global_
hydra:
  mode: MULTIRUN
  sweep:
    dir: grids/${hydra.job.name}
  sweeper:
    params:
      band: alpha,beta
      +channels: range(4,7,2)
cv:
  folds: 3
"""


def write(project, **files):
    for name, text in files.items():
        path = project.folder / "conf" / f"{name.replace('__', '/')}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return "--config-dir", "conf"


def shown(project, *arguments, command="run"):
    return yaml.safe_load(project.call(command, *arguments).out)


@pytest.mark.slow
def test_an_experiment_can_be_a_grid(project, study):
    own = (*write(project, experiment__grid=GRID), "+experiment=grid", *study)
    project.call("run", *own)
    ranking = project.table("grids/fatigue-lab/ranking.csv")
    assert sorted(zip(ranking["band"], ranking["channels"], strict=True)) == [
        (band, count) for band in ("alpha", "beta") for count in (4, 6)
    ]
    project.call("run", *own, "band=theta", "output_dir=typed")
    assert project.table("typed/scores.csv")["band"].tolist() == ["theta"] * 6
    project.call("sweep", *own, "sampler=grid", "output_dir=study")
    assert len(project.table("study/trials.csv")) == 4
    assert "hydra.mode" in project.refused("audit", *own)
    assert "hydra.sweeper.params" in project.refused("run", *own, "hydra.mode=RUN")


def test_a_file_of_settings_can_be_a_grid(project, study):
    text = "hydra: {mode: MULTIRUN, sweeper: {params: {band: 'alpha,beta'}}}\nchannels: 4"
    project.call("run", *write(project, mine=text), "-cn", "mine", *study, "output_dir=out")
    assert len(project.table("out/ranking.csv")) == 2


def test_the_run_folder_follows_a_file_and_its_resolvers(project, study, monkeypatch):
    monkeypatch.setenv("LAB", "north")
    folder = "${oc.env:LAB}/${now:%Y}/${hydra:runtime.choices.band}_${seed}"
    own = write(project, experiment__e=f"hydra:\n  run:\n    dir: {folder}\nband: [8, 13]")
    project.call("run", *own, *study, "experiment=e", "tracking.experiment=${oc.env:LAB}-${seed}")
    assert set(project.table(f"north/{date.today().year}/beta_0/scores.csv")["band"]) == {"8-13"}
    project.call(
        "export", "filter=params.seed = '0'", "name=${oc.env:LAB}", "output_dir=${oc.env:LAB}"
    )
    assert project.client.get_experiment_by_name("north-0")
    assert project.client.get_registered_model("north-01")
    assert (project.folder / "north/models/01").is_dir()
    named = shown(project, "seed=3", "hydra.run.dir=o/${hydra.job.override_dirname}", "--cfg")
    assert named["output_dir"].endswith("jobs=1,seed=3")
    assert "UNSET" in project.refused("run", "output_dir=${oc.env:UNSET}")


def test_cfg_shows_what_would_run(project):
    assert shown(project, "--cfg", "band=alpha")["band"]["low"] == 8
    assert shown(project, "--cfg", "job", "--resolve")["cv"]["name"] == "shuffled"
    assert shown(project, "-m", "band=alpha,beta", "-c", "job")["cv"]["name"] == "purged"
    assert shown(project, "--cfg", command="sweep")["cv"]["name"] == "purged"
    assert shown(project, "--cfg", command="index")["window_s"] == 20
    assert shown(project, "--cfg", "job", "-p", "band.high") == 30
    assert list(shown(project, "--cfg", "hydra")) == ["hydra"]
    assert {"hydra", "band"} < shown(project, "--cfg", "all").keys()
    assert (
        shown(project, *write(project, experiment__g=GRID), "experiment=g", "--cfg")["channels"]
        == 4
    )
    assert not (project.folder / "mlruns").exists()


@pytest.mark.parametrize(
    ("what", "text"),
    [
        ([], "Installed Hydra Plugins"),
        (["defaults"], "band/alpha"),
        (["defaults-tree"], "band: alpha"),
        (["config"], "high: 13"),
        (["searchpath"], "conf"),
        (["plugins"], "FatigueLabSweeper"),
    ],
)
def test_info_is_hydras_own(project, what, text):
    assert text in project.call("run", "--info", *what, "band=alpha").out


def test_a_tilde_removes_a_key_or_a_group(project):
    own = write(project, experiment__e="notch: 50\nchannels: 6\nwhere: {a: x, b: y}")
    removed = ("~notch", "~channels=6", "~where.a", "~cleaning", "~classifier.C", "~data.subjects")
    found = shown(project, *own, "experiment=e", "classifier=svm", *removed, "--cfg")
    assert (found["channels"], found["where"], found["cleaning"]["name"]) == (
        "auto",
        {"b": "y"},
        "none",
    )
    assert "notch" not in found
    assert "C" not in found["classifier"]
    steps = shown(project, "pipeline=fgmdm", "~pipeline.steps.cov.estimator", "--cfg")["pipeline"]
    assert list(steps["steps"]["cov"]) == ["_target_"]


def test_groups_of_ones_own_and_options_in_folders(project):
    own = write(
        project,
        site__north="# @package _global_\nnotch: 50",
        site__south="# @package _global_\nnotch: 60",
        experiment__paper__fig1="defaults:\n  - /site: north\n  - override /band: alpha",
    )
    assert shown(project, *own, "+site=south", "--cfg")["notch"] == 60
    found = shown(project, *own, "experiment=paper/fig1", "site=south", "--cfg")
    assert (found["notch"], found["band"]["name"]) == (60, "alpha")


def test_a_study_draws_from_intervals(project, study):
    ranges = ("classifier.C=tag(log,interval(1,1000))", "channels=interval(3,6)")
    search = ("sweep=bands", "sampler=random", "band=beta", "classifier=svm", "n_trials=5")
    project.call("sweep", *study, *ranges, *search, "cv.folds=3", "output_dir=out")
    trials = project.table("out/trials.csv")
    assert trials["classifier.C"].between(1, 1000).all()
    assert trials["classifier.C"].nunique() == 5
    assert trials["channels"].isin([3, 4, 5, 6]).all()


def test_hydras_sweep_functions_make_grids(project):
    for text, first in (
        ("channels=sort(8,4,6)", "channels=4,6,8"),
        ("channels=choice(4,6)", "channels=4,6"),
        ("channels=int(range(4.0,6.0))", "channels=4,5"),
        ("band=glob(alpha*,exclude=*high)", "band=alpha,alpha_low"),
    ):
        assert first in project.call("run", "-m", text, "--cfg").out


@pytest.mark.parametrize(
    ("tokens", "named"),
    [
        ("hydra.job.chdir=true", "hydra.job.chdir"),
        ("-m seed=0,1 +hydra.job.env_set.A=1", "hydra.job.env_set.A"),
        ("hydra.verbose=true", "hydra.verbose"),
        ("hydra/launcher=joblib", "hydra/launcher"),
        ("hydra.searchpath=[file://conf]", "--config-dir"),
        ("hydra.runn.dir=x", "hydra.runn.dir"),
        ("-m hydra/sweeper=optuna", "fatigue-lab sweep"),
        ("-m classifier.C=interval(1,2)", "fatigue-lab sweep"),
        (
            "-m +hydra.callbacks.c._target_=hydra.experimental.callbacks.LogJobReturnCallback",
            "hydra.callbacks",
        ),
        ("band@other=alpha", "band@other"),
        ("~classifier", "~classifier"),
        ("~seed=4", "it is 0"),
        ("~sed", "Did you mean 'seed'"),
        ("--cfg jobs", "--cfg"),
        ("--package band", "--cfg"),
        ("--experimental-rerun x.pickle", "--experimental-rerun"),
        ("--hydra-help", "--hydra-help"),
    ],
)
def test_what_would_have_no_effect_is_refused_by_name(project, tokens, named):
    assert named in project.refused("run", *tokens.split())


def test_settings_that_turn_hydras_own_outputs_off_are_taken(project):
    off = ("hydra.output_subdir=null", "hydra.job.chdir=false", "hydra/job_logging=disabled")
    assert shown(project, *off, "hydra.job.name=mine", "--cfg")["seed"] == 0


@pytest.mark.slow
def test_bash_completes_commands_settings_and_choices(project):
    write(project, band__sigma="low: 12\nhigh: 15")
    lines = ("swe", "run cv.fo", "run band=alpha_", "run -m --config-dir conf channels=4 band=si")
    script = 'eval "$(fatigue-lab run -sc install=bash)"; COMP_WORDS=(fatigue-lab); COMP_POINT=99\n'
    script += "".join(
        f'COMP_LINE="fatigue-lab {each}"; _fatigue_lab; echo ${{COMPREPLY[@]}}\n' for each in lines
    )
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    out = subprocess.check_output(["bash", "-c", script], cwd=project.folder, env=os.environ | path)
    assert out.decode().splitlines() == ["sweep", "cv.folds=", "alpha_high alpha_low", "sigma"]


def test_plain_choices_are_put_together_as_hydra_would():
    composer, choices = (
        Composer("_run"),
        ["band=three_bands", "classifier=svm", "cv=block", "data=stew"],
    )
    theirs = OmegaConf.to_container(
        composer.loader.load_configuration("_run", choices, RunMode.RUN)
    )
    ours = composer._compose(tuple(choices))
    for key, value in ours.items():
        name = {"name": value["name"]} if key in GROUPS else {}
        assert value == (name | theirs[key] if name else theirs[key])

"""The two promises: released programs keep working, and what a release stored keeps opening."""

import json
import tarfile
from pathlib import Path

import mlflow
import numpy as np
import pytest
from projects import Project

from release import study, surface
from release.freeze import SCORES, headers, predict, values

pytestmark = pytest.mark.usefixtures("undrawn")

HERE = Path(__file__).parent
FROZEN = {name: json.loads((HERE / f"{name}.json").read_text()) for name in study.RUNS}
FIRST, SECOND = FROZEN
QUICK = ("default", "mdm", "three_classes", "regression", "every_stage", "own_every_stage")


def cases(names_of, quick=None):
    """Pair each release with its names. Those that are not `quick` are marked as slow."""
    return [
        pytest.param(release, name, marks=() if not quick or name in quick else pytest.mark.slow)
        for release in FROZEN
        for name in names_of(release)
    ]


def exports(release):
    return [name for name, run in FROZEN[release]["runs"].items() if "predictions" in run]


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    """The frozen projects, each moved to a new folder."""
    unpacked = {}
    for release in FROZEN:
        project = Project(tmp_path_factory.mktemp("release") / "project")
        with tarfile.open(HERE / f"{release}.tar.xz") as archive:
            archive.extractall(project.folder, filter="data")
        study.write_recordings(project.folder)
        unpacked[release] = project
    return unpacked


@pytest.fixture
def old(projects, release):
    return projects[release]


@pytest.fixture
def frozen(release):
    return FROZEN[release]


def assert_same(project, name, frozen, within=1e-9):
    found = values(project, name)
    for column, cells in frozen.items():
        assert found[column] == pytest.approx(cells, abs=within), (name, column)


def assert_columns(project, folder, frozen_columns):
    found = headers(project.folder / folder)
    for table, columns in frozen_columns.items():
        assert set(columns) <= set(found[table]), table


@pytest.mark.parametrize("release", FROZEN)
def test_every_released_call_still_fits(frozen):
    now = surface.signatures()
    for name, released in frozen["signatures"].items():
        by_place = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_place)] == by_place, name
        assert [each for each in released if each not in now[name]] == [], name
        added = [each for each in now[name] if each not in released]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("release", FROZEN)
def test_every_released_command_flag_setting_and_choice_is_still_there(frozen):
    now = surface.words()
    for place, released in frozen["words"].items():
        assert set(released) - set(now[place]) == set(), place


@pytest.mark.parametrize(("release", "name"), cases(study.RUNS.get, QUICK))
def test_a_stored_configuration_repeats_with_its_scores(old, frozen, name):
    run = frozen["runs"][name]
    moved = (study.DATA[1],) if "predictions" in run else ()
    old.call("run", f"runs/{name}/config.yaml", *moved, "tracking.experiment=new", "output_dir=out")
    assert_same(old, "out/folds.csv", run["folds"])
    # Without an evoked response, xDAWN's filters hang on rounding, in that release too.
    loose = {c: v for c, v in run["scores"].items() if name == "xdawn" and "leak_free" in c}
    assert_same(old, "out/scores.csv", {c: v for c, v in run["scores"].items() if c not in loose})
    assert_same(old, "out/scores.csv", loose, within=0.06)
    if name == "default":
        assert_columns(old, "out", frozen["columns"]["run"])


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), cases(study.RUNS.get))
def test_a_released_preset_keeps_its_scores(old, frozen, release, name):
    if (release, name) == (FIRST, "cross_subject"):
        release = SECOND  # It replaced this method, which failed a negative control.
    folds = FROZEN[release]["runs"][name]["folds"]
    old.call("run", *study.RUNS[release][name], "tracking.experiment=new", "output_dir=out")
    assert values(old, "out/folds.csv", SCORES).keys() >= folds.keys()
    assert_same(old, "out/folds.csv", folds)


@pytest.mark.parametrize(("release", "name"), cases(exports))
def test_an_exported_model_predicts_as_it_did(old, frozen, name):
    predict(old, f"exports/{name}/model", "out")
    assert_same(old, "out/predictions.csv", frozen["runs"][name]["predictions"])


@pytest.mark.parametrize(
    ("release", "name"), [(FIRST, "forest"), (SECOND, "default"), (SECOND, "own")]
)
def test_tracked_and_registered_models_predict_and_export_as_they_did(
    old, frozen, name, monkeypatch
):
    run = frozen["runs"][name]
    old.call("export", f"run={run['run_id']}", "name=again", f"output_dir=again_{name}")
    registered = (f"models:/{name}/1", f"models:/{name}@champion")
    for model in (run["run_id"], *registered, f"again_{name}/model"):
        predict(old, model, "out")
        assert_same(old, "out/predictions.csv", run["predictions"])
    signals = 1e-6 * np.load(old.folder / "new.npy")[:-1]
    windows = signals.reshape(len(signals), -1, 80).swapaxes(0, 1)
    monkeypatch.setenv("FATIGUE_LAB_TRUST", "released_steps")
    for folder in (f"exports/{name}/model", f"again_{name}/model"):
        answers = mlflow.pyfunc.load_model(str(old.folder / folder)).predict(windows)
        assert answers["p_tired"].tolist() == pytest.approx(run["predictions"]["p_tired"])


@pytest.mark.parametrize("release", [SECOND])
def test_a_stored_run_of_own_steps_repeats_when_they_are_trusted(old, frozen):
    run = frozen["runs"]["own"]
    repeat = ("run", f"run={run['parent_run_id']}", study.DATA[1], "tracking.experiment=new")
    old.call(*repeat, study.TRUST, "output_dir=out")
    assert_same(old, "out/folds.csv", run["folds"])


@pytest.mark.parametrize("release", [SECOND])
def test_the_lean_runs_of_a_grid_are_compared_and_predict(old, frozen):
    grid = frozen["grid"]
    predict(old, grid["run_ids"][-1], "out")
    assert_same(old, "out/predictions.csv", grid["predictions"])
    old.call("compare", f"runs=[{','.join(grid['parent_run_ids'])}]", "output_dir=out")
    compared = old.table("out/scores.csv").set_index("run_id").loc[grid["run_ids"]]
    released = grid["scores"]["balanced_accuracy"]
    assert compared["balanced_accuracy"].tolist() == pytest.approx(released, abs=1e-9)
    old.call("run", *study.GRID, "tracking.experiment=new", "output_dir=out")
    assert_same(old, "out/scores.csv", grid["scores"])


@pytest.mark.parametrize(("release", "name"), cases(study.STUDIES.get, ("chain", "headset", "own")))
def test_an_unfinished_study_resumes_to_what_it_would_have_found(old, frozen, release, name):
    before = {run.info.run_id for run in old.runs() if "study" in run.data.tags}
    old.call("sweep", *study.STUDIES[release][name], "output_dir=out")
    # The index's data are simulated in single precision, which rounds differently by processor.
    assert_same(old, "out/trials.csv", frozen["studies"][name], 1e-4 if name == "index" else 1e-9)
    assert_columns(old, "out", frozen["columns"][f"sweep {name}"])
    assert before >= set(old.table("out/trials.csv")["run_id"][:2])


@pytest.mark.parametrize("release", FROZEN)
def test_stored_runs_are_compared_as_they_were(old, frozen):
    ids = frozen["leaderboard"]["run_id"]
    old.call("compare", f"runs=[{','.join(ids)}]", "output_dir=out")
    found = values(old, "out/leaderboard.csv", ["mean", "run_id"])
    assert found["run_id"] == ids
    assert found["mean"] == pytest.approx(frozen["leaderboard"]["mean"], abs=1e-9)
    assert_columns(old, "out", frozen["columns"]["compare"])


@pytest.mark.slow
@pytest.mark.parametrize("release", FROZEN)
def test_an_audit_finds_what_it_did_and_takes_a_stored_run(old, frozen):
    old.call("audit", *study.AUDIT, "jobs=1", "output_dir=out")
    for table, columns in frozen["audit"].items():
        # The test behind a verdict has been corrected, and is stricter with a single subject.
        corrected = {"p", "block_p", "reason"} | ({"verdict"} if table != "study.csv" else set())
        assert_same(old, f"out/{table}", {c: v for c, v in columns.items() if c not in corrected})
        assert set(columns) <= set(old.table(f"out/{table}"))
    run = frozen["runs"]["default"]
    out = old.call("audit", f"run={run['run_id']}", study.DATA[1], "jobs=1", "output_dir=out").out
    assert "its own: Fatigue Lab's own code" in " ".join(out.split())
    shuffled = old.table("out/audit.csv")["shuffled"].item()
    assert shuffled == pytest.approx(run["scores"]["balanced_accuracy"][0], abs=1e-9)


@pytest.mark.parametrize("release", FROZEN)
@pytest.mark.parametrize("calibration", ["index/calibration.json", "models:/operator/1"])
def test_a_stored_calibration_gives_the_same_index(old, frozen, calibration):
    old.call("index", "input=new.npy", *study.READING, f"calibration={calibration}", "output_dir=i")
    index = frozen["index"]["index"]
    assert old.table("i/index.csv")["index"][-len(index) :].tolist() == pytest.approx(index)
    assert_columns(old, "i", frozen["columns"]["index"])


@pytest.mark.parametrize("release", FROZEN)
def test_inspect_keeps_its_tables(old, frozen):
    old.call("inspect", *study.DATA, "output_dir=seen")
    assert_columns(old, "seen", frozen["columns"]["inspect"])

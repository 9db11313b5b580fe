"""Settings from a store or a MOABB file build only what is trusted, however they spell it."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf
from own_code import add_own
from projects import Project

from fatigue_lab.config.overrides import literal_text

pytestmark = pytest.mark.usefixtures("undrawn")

SMALL = ("data.subjects=[1]", "cv.folds=3", "output_dir=out")
MKDIR = {"_target_": "os.mkdir", "path": "made"}
SCALER = {"_target_": "sklearn.preprocessing.StandardScaler"}
PIPELINE = {
    "_target_": "sklearn.pipeline.Pipeline",
    "steps": [["a", {"_target_": "mne.decoding.Vectorizer"}], ["b", SCALER]],
}
SEARCH = {
    "_target_": "sklearn.model_selection.GridSearchCV",
    "estimator": PIPELINE,
    "param_grid": {"memory": {"_target_": "numpy.array", "_args_": [["made"]]}},
}


@pytest.fixture(scope="module")
def tracked(tmp_path_factory, study):
    project = Project(tmp_path_factory.mktemp("trust") / "project")
    project.call("run", *study, "pipeline=fgmdm", *SMALL)
    (run,) = project.runs("configuration")
    path = Path(run.info.artifact_uri.removeprefix("file://")) / "config.yaml"
    return project, run.info.run_id, path, path.read_text()


@pytest.fixture
def alter(tracked):
    """Add keys to the stored settings, and return the command that repeats the run."""
    _, run_id, path, text = tracked

    def add(keys):
        path.write_text(text + yaml.safe_dump(keys))
        return ("run", f"run={run_id}", "tracking.experiment=again", "output_dir=again")

    return add


@pytest.mark.parametrize(
    "keys",
    [
        {"pipeline.steps.cov._target_": "os.mkdir", "pipeline.steps.cov._args_": ["made"]},
        {"pipeline.steps.cov.estimator": MKDIR},
        {"pipeline.param_grid": {"cov___target_": ["os.mkdir"], "cov___args_": [["made"]]}},
        {"pipeline.param_grid": {"cov__estimator": [MKDIR]}},
        {"classifier._target_": "os.mkdir", "classifier.path": "made"},
        {"classifier.estimator": "os.mkdir"},
        {"metrics.made": "os.mkdir"},
        {"cv": {"name": "mine", "splitter": MKDIR}},
    ],
)
def test_a_stored_name_needs_trust_wherever_it_stands(tracked, alter, keys):
    project = tracked[0]
    assert "add trust=os.mkdir" in project.refused(*alter(keys))
    assert not (project.folder / "made").exists()


@pytest.mark.parametrize("step", [PIPELINE | {"memory": "made"}, SEARCH])
def test_a_stored_cache_folder_is_refused(tracked, alter, step):
    project = tracked[0]
    steps = {"pipeline": {"name": "mine", "kind": "steps", "steps": {"first": step}}}
    assert "keep a cache in made" in project.refused(*alter(steps))
    assert not (project.folder / "made").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {"cache.dir": "made"},
        {"output_dir": "made"},
        {"scheduler": "tcp://127.0.0.1:1"},
        {"pipeline.file": "other.yml"},
        {"band": "alpha"},
    ],
)
def test_stored_settings_say_nothing_of_where_things_go(tracked, alter, keys):
    assert "has been altered" in tracked[0].refused(*alter(keys))


@pytest.mark.parametrize("before", ["", "\\", "\\\\", "\\\\\\"])
def test_stored_text_is_never_resolved(tracked, alter, before, monkeypatch):
    project = tracked[0]
    monkeypatch.setenv("PRIVATE", "a secret")
    shown = project.call(*alter({"band.name": before + "${oc.env:PRIVATE}"})).out
    written = (project.folder / "again/config.yaml").read_text()
    assert "oc.env:PRIVATE" in written
    assert "a secret" not in shown + written


@given(st.lists(st.sampled_from(["\\", "${", "}", "a", "$", "oc.env:HOME"])).map("".join))
def test_escaped_text_reads_back_as_it_was(text):
    escaped = literal_text(text)
    assert OmegaConf.create({"text": escaped}).text == text
    assert literal_text(escaped, keep_escapes=True) == escaped


def test_what_the_user_types_beside_a_stored_run_needs_no_trust(tracked, alter):
    project = tracked[0]
    module = add_own(project)
    project.call(*alter({"seed": 0}), "--config-dir", "conf", "pipeline=mine")
    assert module in (project.folder / "again/config.yaml").read_text()


def test_a_moabb_file_imports_nothing_before_it_is_trusted(project, study):
    module = add_own(project, "open('imported', 'w').close()")
    steps = [{"name": "LogMoment", "from": module}]
    (project.folder / "mine.yml").write_text(yaml.safe_dump({"pipeline": steps}))
    command = (*study, "pipeline=moabb", "pipeline.file=mine.yml", *SMALL)
    assert f"add trust={module}.LogMoment" in project.refused("run", *command)
    assert not (project.folder / "imported").exists()
    project.call("run", *command, f"trust={module}")
    project.call("sweep", *command, "band=alpha,beta", f"trust={module}")


@pytest.mark.parametrize("function", ["os.mkdir", "numpy.save"])
def test_a_moabb_grid_cannot_change_a_steps_class(project, study, function):
    document = {
        "pipeline": [{"name": "Vectorizer", "from": "mne.decoding"}],
        "param_grid": {"vectorizer___target_": [function], "vectorizer___args_": [["made", 1]]},
    }
    (project.folder / "mine.yml").write_text(yaml.safe_dump(document))
    message = project.refused("run", *study, "pipeline=moabb", "pipeline.file=mine.yml")
    assert f"add trust={function}" in message
    assert [path.name for path in project.folder.iterdir()] == ["mine.yml"]

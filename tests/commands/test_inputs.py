"""No command replaces a file that it reads."""

import shutil

import numpy as np
import pytest
from own_code import add_own
from release import study as files

import fatigue_lab as fl

pytestmark = pytest.mark.usefixtures("undrawn")

SMALL = ("data.subjects=['01']", "cv.folds=3", "jobs=1", "output_dir=study")


@pytest.fixture
def folder(project):
    files.write_recordings(project.folder)
    return project.folder / "study"


def data_from(manifest):
    return (files.DATA[0], f"data.manifest={manifest}", *files.DATA[2:], *SMALL)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("audit", "permutations=19"), "study.csv"),
        (("run",), "scores.csv"),
        (("run", "-m", "band=alpha,beta"), "ranking.csv"),
    ],
)
def test_a_manifest_with_the_name_of_an_output_is_kept(project, folder, command, name):
    manifest = (folder / "manifest.csv").rename(folder / name)
    before = manifest.read_bytes()
    message = project.call(*command, *data_from(f"study/{name}"), status=2).err
    assert f"{name} is an input of this command" in message
    assert manifest.read_bytes() == before
    assert not (folder / "report.html").exists()
    assert project.runs()


def test_a_manifest_that_is_read_through_a_link_is_kept(project, folder):
    manifest = (folder / "manifest.csv").rename(folder / "folds.csv")
    (folder / "link.csv").symlink_to(manifest)
    project.call("run", *data_from("study/link.csv"), status=2)
    assert manifest.read_text().startswith("path,subject")


def test_a_recording_with_the_name_of_an_output_is_kept(project, folder):
    project.call("run", *data_from("study/manifest.csv"))
    model = f"model={project.table('study/scores.csv')['run_id'][0]}"
    signals = np.load(project.folder / "new.npy").T
    for name, command in {
        "predictions.csv": ("predict", model),
        "index.csv": ("index", "reference_s=20", "window_s=5"),
    }.items():
        np.savetxt(folder / name, signals, "%d", ",", header=",".join(files.CHANNELS), comments="")
        before = (folder / name).read_bytes()
        reading = (f"input=study/{name}", "sfreq=100", "output_dir=study")
        assert "is an input" in project.call(*command, *reading, status=2).err
        assert (folder / name).read_bytes() == before


def test_saved_settings_repeat_into_their_own_folder_unless_they_would_change(project, folder):
    project.call("run", *data_from("study/manifest.csv"))
    before = (folder / "config.yaml").read_bytes()
    project.call("run", "study/config.yaml", "output_dir=study")
    project.call("run", "study/config.yaml", "band=alpha", "output_dir=study", status=2)
    assert (folder / "config.yaml").read_bytes() == before


def test_a_notebook_keeps_its_inputs_and_forgets_them_after_the_call(project, folder, monkeypatch):
    monkeypatch.chdir(project.folder)
    for name, value in project.environment.items():
        monkeypatch.setenv(name, value)
    shutil.copy(folder / "manifest.csv", folder / "scores.csv")
    with pytest.raises(ValueError, match="is an input"):
        fl.run(overrides=data_from("study/scores.csv"))
    result = fl.run(overrides=data_from("study/manifest.csv"))
    assert project.table("study/scores.csv")["run_id"].tolist() == result.scores["run_id"].tolist()


def test_a_table_of_trials_is_kept_by_a_sweep_that_would_replace_its_own(project, folder):
    sweep = ("sweep", "sweep=bands", "band=alpha,beta", "channels=all")
    arguments = (*sweep, *data_from("study/manifest.csv"))
    (folder / "trials.csv").unlink(missing_ok=True)
    project.call(*arguments)
    project.call(*arguments)
    text = "subject,reaction_time\n01,0.4\n"
    (folder / "trials.csv").write_text(text)
    assert "trials.csv is an input" in project.call(*arguments, status=2).err
    assert (folder / "trials.csv").read_text() == text


READER = """
class Scaled(LogMoment):
    def transform(self, X):
        return np.loadtxt("study/folds.csv") * super().transform(X)
"""


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_file_that_a_users_step_reads_is_kept(project, folder, jobs):
    add_own(project, READER, mine="scaled: {_target_: MINE.Scaled}")
    (folder / "folds.csv").write_text("2")
    data = (files.DATA[0], "data.manifest=study/manifest.csv", *files.DATA[2:])
    own = ("--config-dir", "conf", "pipeline=mine", "cv.folds=3", f"jobs={jobs}")
    message = project.call("run", *own, *data, "output_dir=study", status=2).err
    assert "folds.csv is an input" in message
    assert (folder / "folds.csv").read_text() == "2"

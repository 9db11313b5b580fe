import os
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest import mock

import mne
import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from recordings import make_raw, save, write_study
from sklearn.pipeline import make_pipeline

from fatigue_lab.cli.help import command_settings
from fatigue_lab.cli.main import main
from fatigue_lab.commands import COMMANDS
from fatigue_lab.config import options, search, signal_options
from fatigue_lab.config.compose import GROUPS, PREPROCESSING
from fatigue_lab.config.reference import choices_of
from fatigue_lab.config.validation import _keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTENDING = ROOT / "docs/extending.md"
SETTINGS = ROOT / "docs/settings.md"


def blocks(page, *languages):
    found = re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.S)
    return [code for language, code in found if language in languages]


def write_files(page, folder):
    """Save each example that starts with its file's name."""
    for code in blocks(page, "python", "yaml"):
        if named := re.match(r"# (\S+\.\w+)\n", code):
            (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / named[1]).write_text(code)


@pytest.mark.slow
def test_python_examples_run(project):
    labels = ["alert"] * 40 + ["tired"] * 40
    epochs = mne.make_fixed_length_epochs(make_raw(seconds=64), 0.8, preload=True)
    epochs.metadata = pd.DataFrame({"label": labels})
    names = {"epochs": epochs, "labels": labels, "epochs_1": epochs, "epochs_2": epochs[:70]}
    names["my_pipeline"] = make_pipeline(Covariances("oas"), MDM())
    with chdir(project.folder), mock.patch.dict(os.environ, project.environment, clear=True):
        for page in (ROOT / "README.md", ROOT / "docs/python.md"):
            for code in blocks(page, "python"):
                exec(code, names)
    assert len(names["scores"]) == 10
    assert len(names["result"].predictions) == 150
    assert len(project.runs("configuration")) == 3


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    "page", [ROOT / "README.md", EXTENDING, ROOT / "docs/transfer.md"], ids=lambda page: page.name
)
def test_every_extension_is_added_as_shown(project, page):
    write_files(page, project.folder)
    write_study(project.folder, gain=2).rename(project.folder / "study.csv")
    save(make_raw(gain=2), project.folder / "drive.edf")
    lines = [line for code in blocks(page, "sh") for line in code.splitlines()]
    lines = [line for line in lines if page.name != "README.md" or "my_conf" in line]
    assert lines
    for number, line in enumerate(lines):
        _, command, *arguments = shlex.split(line)
        if command in ("run", "sweep", "audit") and "data=" not in line:
            arguments += ["data=files", "data.manifest=study.csv"]
        if command != "export":
            arguments.append(f"output_dir=out{number}")
        project.call(command, *arguments)
        if command in ("run", "sweep"):
            assert project.table(f"out{number}/scores.csv")["roc_auc"].mean() > 0.85, line
        if command == "sweep" and "preprocessing=clip" in line:
            methods = (project.folder / f"out{number}/methods.txt").read_text()
            assert "µV from their window's median. Signals were re-referenced" in methods
        if command == "predict":
            assert (project.table(f"out{number}/predictions.csv")["label"] == "tired").mean() > 0.8


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_default_run_leads_to_a_supported_and_exported_monitor(project):
    def command(output, after):
        return shlex.split(re.search(f"{after}: .*?fatigue.lab (.*)", output)[1])

    default = project.call("run", "data.n_subjects=2", "data.sfreq=100", "cv.folds=2").out
    demo = project.call(*command(default, "can be supported"), "data.n_subjects=2").out
    assert "Caution" not in demo
    assert "experiment=demo" not in demo
    audit = project.call(*command(demo, "To test the score"), "permutations=19", "jobs=1").out
    assert "Verdict: supported" in audit
    project.call(*command(audit, "on new recordings"), "output_dir=export")
    card = (project.folder / "export/models/01/MODEL_CARD.md").read_text()
    assert "| Verdict of the audit | supported |" in card
    assert "| Alarm |" in card


def test_the_reference_of_settings_is_up_to_date():
    updated = runpy.run_path(ROOT / "docs/update_settings.py")["updated"]
    assert SETTINGS.read_text() == updated(SETTINGS.read_text()), "python docs/update_settings.py"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_setting_is_described(command):
    page, settings = SETTINGS.read_text(), command_settings(command)
    assert [setting.key for setting in settings if not setting.description] == []
    assert [setting.key for setting in settings if f"| `{setting.key}` |" not in page] == []
    assert set(COMMANDS[command].own_keys or ()) <= {setting.key for setting in settings}


def test_every_class_of_options_belongs_to_a_command():
    described = {setting.key for command in COMMANDS for setting in command_settings(command)}
    classes = vars(options) | vars(search) | vars(signal_options)
    models = [model for name, model in classes.items() if re.fullmatch(r"\w+Options", name)]
    models.remove(signal_options.ReadOptions)  # Its settings are parts of `data`.
    assert {key for model in models for key in _keys(model)} - described == set()


@pytest.mark.parametrize("group", [*GROUPS, PREPROCESSING, "sweep"])
def test_every_choice_is_described(group):
    assert [choice.name for choice in choices_of(group) if not choice.summary] == []


def test_help_shows_defaults_and_choices_and_describes_what_is_named(capsys):
    def shown(*words, status=0):
        assert main(words) == status
        return " ".join("".join(capsys.readouterr()).split())

    assert "Default: frobenius. Choices: frobenius, riemann, ratio, drowsiness" in shown(
        "index", "--help"
    )
    assert "Default: shuffled." in shown("run", "band=alpha", "--help")
    assert "cv.gap_s" not in shown("run", "--help")
    assert "Default: purged." in shown("sweep", "--help", "cv")
    assert "purged_five The same as `purged`" in shown("run", "-h", "cv")
    assert "Did you mean 'band'?" in shown("run", "--help", "bnad", status=2)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, (link, anchor)


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(project):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    for cell in notebook.cells:  # Half of its people show the same, in half of the time.
        cell.source = cell.source.replace("data.n_subjects=4", "data.n_subjects=2")
        cell.source = cell.source.replace("audit(run=mine)", "audit(run=mine, permutations=19)")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with mock.patch.dict(os.environ, project.environment | path, clear=True):
        NotebookClient(notebook, resources={"metadata": {"path": project.folder}}).execute()
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert "Error" not in shown
    assert ("Verdict: supported" in shown, "Verdict: confounded" in shown) == (True, True)
    assert "Warning" not in shown
    card = (project.folder / "export/model/MODEL_CARD.md").read_text()
    assert "block, 6 folds" in card
    snippet = "import numpy\nwindows = numpy.random.randn(2, 32, 100) * 1e-5\n"
    subprocess.run(
        [sys.executable, "-c", snippet + card.split("```")[1].removeprefix("python")],
        cwd=project.folder / "export/model",
        env=project.environment | {"PYTHONPATH": str(project.folder)},
        check=True,
    )
    assert len(project.table("predicted/predictions.csv")) > 100

"""No edit leaves a result stale, and a repeated run says what has changed."""

import shutil
import sys
from uuid import uuid4

import numpy as np
import pytest
from projects import Project
from recordings import NAMES, make_raw, save, write_study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

STEP = """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

import PKG

CHANNELS = dict(first=4)


class Power(TransformerMixin, BaseEstimator):
    def __init__(self, floor=0):
        self.floor = floor

    def fit(self, X, y=None):
        self.weights_ = np.loadtxt("weights" + ".txt")
        return self

    def transform(self, X):
        from .lazy import LAST

        picked = PKG.sub.pick(X[:, CHANNELS["first"] : LAST])
        return np.log(picked.var(axis=2) + self.floor) * self.weights_[: picked.shape[1]]
"""
CODE_EDITS = {
    "constant": ("steps.py", "first=4", "first=5"),
    "helper": ("sub.py", "X[:, :]", "X[:, ::2]"),
    "lazy": ("lazy.py", "LAST = 8", "LAST = 6"),
    "read": ("../weights.txt", "1 1 1 1", "1 0 1 1"),
}
DATA = ("data=files", "data.manifest=manifest.csv", "cv=shuffled", "cv.folds=2", "band=none")
OWN = ("--config-dir", "conf", *DATA, "reference=none", "output_dir=out")
RUN = ("run", *OWN, "pipeline=mine")
GRID = ("run", "-m", *OWN, "pipeline=mine", "pipeline.steps.power.floor=0,1e-30")
STUDY = ("sweep", *OWN, "sweep=conf/search.yaml")


class Lab:
    """A project with a package of the user's."""

    def __init__(self, project):
        self.project, self.package = project, f"lab_{uuid4().hex[:8]}"
        write_study(project.folder, ["01", "02"], seconds=16, gain=1.1)
        files = {
            f"{self.package}/__init__.py": "from . import sub\n",
            f"{self.package}/steps.py": STEP.replace("PKG", self.package),
            f"{self.package}/sub.py": "def pick(X):\n    return X[:, :]\n",
            f"{self.package}/lazy.py": "LAST = 8\n",
            "weights.txt": "1 1 1 1\n",
            "conf/pipeline/mine.yaml": (
                f"steps:\n  power: {{_target_: {self.package}.steps.Power, floor: 0}}\n"
            ),
            "conf/search.yaml": "sampler: grid\nspace:\n  pipeline: [mine, log_power]\n",
        }
        for name, text in files.items():
            (project.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (project.folder / name).write_text(text)

    def swap(self, name, old, new):
        path = self.project.folder / self.package / name
        text = path.read_text()
        assert old in text or new in text
        path.write_text(text.replace(old, new) if old in text else text.replace(new, old))

    def call(self, *arguments, project=None, **options):
        """As a new process would, it imports the package afresh."""
        project = project or self.project
        for name in [name for name in sys.modules if name.startswith(self.package)]:
            del sys.modules[name]
        shutil.rmtree(project.folder / self.package / "__pycache__", ignore_errors=True)
        paths = list(sys.path)
        try:
            return project.call(*arguments, **options)
        finally:
            sys.path[:] = paths

    def scores(self, project=None):
        table = (project or self.project).table("out/scores.csv")
        return sorted(zip(table["subject"], table["pipeline"], table["roc_auc"], strict=True))

    def fresh_scores(self, *arguments):
        """Run a command in a copy of the project that has no store and no cache."""
        folder = self.project.folder.parent / uuid4().hex / "project"
        shutil.copytree(self.project.folder, folder, ignore=shutil.ignore_patterns("mlruns", "out"))
        copy = Project(folder)
        self.call(*arguments, project=copy)
        return self.scores(copy)

    @property
    def run_id(self):
        return self.project.table("out/scores.csv")["parent_run_id"][0]

    def caution(self, code="changed"):
        cautions = self.project.table("out/cautions.csv")
        return " ".join(cautions[cautions["code"] == code]["text"])


@pytest.fixture
def lab(project):
    return Lab(project)


def test_corrected_names_of_channels_are_not_served_from_the_cache(project):
    write_study(project.folder, ["01"], gain=1.6)
    scores = []
    for names in (NAMES[::-1], NAMES):
        given = (f"data.ch_names=[{','.join(names)}]", "channels=[Pz,O1,O2]", "reference=none")
        project.call("run", *DATA[:4], *given, "output_dir=out")
        scores.append(project.table("out/scores.csv")["balanced_accuracy"].item())
    assert scores[0] < 0.7 < 0.9 < scores[1]


def test_a_grid_tells_apart_settings_that_only_rename_channels(project):
    write_study(project.folder, ["01"], gain=1.6)
    names = ",".join(f"[{','.join(order)}]" for order in (NAMES[::-1], NAMES))
    given = (f"data.ch_names={names}", "channels=[Pz,O1,O2]", "reference=none")
    project.call("run", "-m", *DATA[:4], *given, "output_dir=out")
    low, high = sorted(project.table("out/scores.csv")["balanced_accuracy"])
    assert low < 0.7 < 0.9 < high


@pytest.mark.parametrize(
    ("command", "edit"),
    [
        pytest.param(command, edit, marks=[] if edit == "read" else pytest.mark.slow)
        for command in ("grid", "study")
        for edit in CODE_EDITS
    ],
)
def test_a_sweep_notices_each_edit_to_the_users_files_and_resumes_without_one(lab, command, edit):
    command = {"grid": GRID, "study": STUDY}[command]
    lab.call(*command)
    before, count = lab.scores(), len(lab.project.runs())
    lab.call(*command)
    assert len(lab.project.runs()) == count
    lab.swap(*CODE_EDITS[edit])
    lab.call(*command)
    assert before != lab.scores() == lab.fresh_scores(*command)


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (("../conf/pipeline/mine.yaml", "floor: 0", "floor: 1"), "version of pipeline=mine"),
        (("../manifest.csv", "subject,label", "subject,label,session"), "listing"),
        (CODE_EDITS["lazy"], "lazy.py"),
        (CODE_EDITS["read"], "weights.txt"),
    ],
)
def test_a_named_study_is_refused_after_an_edit(lab, edit, named):
    lab.call(*STUDY, "study=mine")
    lab.swap(*edit)
    lab.swap("../manifest.csv", "tired\n", "tired,2\n") if named == "listing" else None
    assert named in lab.call(*STUDY, "study=mine", status=2).err


def test_a_repeated_run_and_a_comparison_name_what_changed(lab):
    lab.call(*RUN)
    first = lab.run_id
    again = ("--config-dir", "conf", f"run={first}", "output_dir=out")
    lab.call("run", *again, "seed=1", "epochs.length_s=1")
    assert lab.caution() == ""
    lab.swap(*CODE_EDITS["lazy"])
    lab.swap(*CODE_EDITS["read"])
    save(make_raw(9, seconds=16), lab.project.folder / "1_alert.fif")
    lab.call("run", *again)
    expected = f"the recordings of subject 02; {lab.package}/lazy.py; weights.txt."
    assert lab.caution().endswith(expected)
    assert "changed" in lab.project.client.get_run(lab.run_id).data.tags["cautions"]
    lab.call("compare", f"runs=[{first},{lab.run_id}]", "output_dir=out")
    assert lab.caution().endswith(expected)
    lab.call("audit", *again, "jobs=1", "permutations=19")
    assert lab.caution().endswith(expected)


def test_a_run_keeps_the_users_modules_and_listing_and_its_model_knows_them(lab):
    lab.call(*RUN, "data.subjects=['01']")
    artifacts = lab.project.folder / "mlruns/artifacts" / lab.run_id / "source"
    kept = {path.relative_to(artifacts) for path in artifacts.rglob("*.*")}
    modules = {f"{lab.package}/{name}.py" for name in ("__init__", "steps", "sub", "lazy")}
    assert set(map(str, kept)) == {"manifest.csv", *modules}
    for name in kept:
        assert (artifacts / name).read_text() == (lab.project.folder / name).read_text()
    predict = ("predict", f"model={lab.run_id}", f"trust={lab.package}", "input=0_tired.fif")
    assert "edited" not in lab.call(*predict).out
    lab.swap("sub.py", "def pick", "# Now commented.\ndef pick")
    assert f"{lab.package}/sub.py has been edited" in " ".join(lab.call(*predict).out.split())


def test_a_module_that_was_edited_and_not_reloaded_is_named(lab):
    lab.call(*RUN)
    lab.swap(*CODE_EDITS["constant"])
    lab.project.call(*RUN)
    assert "importlib.reload" in lab.caution()


def test_workers_report_the_files_that_they_read(lab):
    lab.project.spawn(*GRID, "jobs=2")
    lab.swap(*CODE_EDITS["read"])
    lab.project.spawn(*GRID, "jobs=2")
    assert lab.scores() == lab.fresh_scores(*GRID)


@pytest.mark.parametrize("seed", [0])
def test_after_any_edits_a_command_gives_what_it_would_in_a_new_store(lab, seed):
    rng, client, deleted = np.random.default_rng(seed), lambda: lab.project.client, []
    names = list(NAMES)

    def record_anew():
        raw = make_raw(int(rng.integers(10, 10**6)), seconds=16, gain=rng.uniform(1, 2))
        save(raw, lab.project.folder / "0_tired.fif")

    def delete():
        kind = str(rng.choice(["subject", "subject", "configuration"]))
        for run in rng.permutation([run.info.run_id for run in lab.project.runs(kind)])[:3]:
            client().delete_run(str(run))
            deleted.append(str(run))

    def restore():
        while deleted:
            client().restore_run(deleted.pop())

    edits = [
        *(lambda edit=edit: lab.swap(*edit) for edit in CODE_EDITS.values()),
        lambda: lab.swap("../conf/pipeline/mine.yaml", "floor: 0", "floor: 1.0e-9"),
        lambda: lab.swap("../manifest.csv", "1_tired.fif,02,tired", "1_tired.fif,02,sleepy"),
        lambda: rng.shuffle(names),
        record_anew,
        *[delete, restore] * 3,
    ]
    lab.call(*GRID)
    for step in range(9):
        for index in rng.choice(len(edits), 2):
            edits[index]()
        command = (GRID, STUDY, GRID, STUDY, RUN)[rng.integers(5)]
        command = (
            *command,
            f"data.ch_names=[{','.join(names)}]",
            "channels=[C4,Pz,O1,O2,Fp1,Fp2,C3,Cz]",
        )
        lab.call(*command)
        assert lab.scores() == lab.fresh_scores(*command), (step, command)

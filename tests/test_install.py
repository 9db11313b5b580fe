import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from environments import new_environment, uv

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_installed_copies_run_in_an_empty_folder(tmp_path, project):
    source, bin_dir = tmp_path / "source", tmp_path / "env/bin"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "mlruns", "outputs")
    )
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        call("git", *command, cwd=source)
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    python = new_environment(bin_dir.parent, "--constraint", ROOT / "constraints.txt", wheel)
    run = (bin_dir / "fatigue-lab", "run", "data.n_subjects=2", "cv.folds=2")
    options = {"cwd": project.folder, "env": project.environment}
    assert "over 2 subjects" in call(*run, **options)
    uv("pip", "install", "--python", python, "--reinstall", "--no-deps", f"git+{source.as_uri()}")
    assert "over 2 subjects" in call(*run, "band=alpha", "jobs=1", **options)

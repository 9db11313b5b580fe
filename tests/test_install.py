import shutil
import subprocess
import sys
from pathlib import Path

import pytest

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
    call(sys.executable, "-m", "venv", bin_dir.parent)
    for requirement in (*(tmp_path / "dist").glob("*.whl"), f"git+{source.as_uri()}"):
        pinned = ("--constraint", ROOT / "constraints.txt")
        call(bin_dir / "pip", "install", "--no-compile", *pinned, requirement)
        options = {"cwd": project.folder, "env": project.environment}
        assert "over 20 subjects" in call(bin_dir / "fatigue-lab", "run", **options)
        call(bin_dir / "pip", "uninstall", "--yes", "fatigue-lab")
        shutil.rmtree(project.folder / "mlruns")

import os

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
# Tests already run side by side, so a call starts workers only if it gives jobs=2.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""

from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from projects import Project  # noqa: E402
from recordings import write_study  # noqa: E402

from fatigue_lab.cache import Cache  # noqa: E402

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("FATIGUE_LAB_TEST_DATA")
    if not folder:
        pytest.skip("set FATIGUE_LAB_TEST_DATA to the folder of real recordings")
    return Path(folder).absolute()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Overrides for three subjects with 8 channels, whose Pz grows when they tire."""
    manifest = write_study(tmp_path_factory.mktemp("study"))
    return "data=files", f"data.manifest={manifest}"


@pytest.fixture
def undrawn(monkeypatch):
    """Render no figure, and leave out the costly ones. They take longer than a small run."""
    for figure in ("_draw_spectra", "_draw_electrodes", "_draw_patterns"):
        monkeypatch.setattr(f"fatigue_lab.reports.run_report.{figure}", lambda *arguments: "")
    monkeypatch.setattr("fatigue_lab.reports.page._rendered", lambda figure: (b"", b""))


@pytest.fixture
def cache():
    """Share work between the folds that a test fits itself, as a command does."""
    with Cache().active():
        yield

"""What keeps a store small and quick changes nothing that MLflow would say."""

import subprocess
import sys

import mlflow
import pytest
from projects import Project

from fatigue_lab.tracking.clauses import Order, read_filter
from fatigue_lab.tracking.store import Store, borrowed_settings

GRID = ("run", "-m", "band=alpha,beta", "channels=4,6", "cv.folds=3")


@pytest.fixture(scope="module")
def swept(tmp_path_factory, study):
    project = Project(tmp_path_factory.mktemp("large") / "project")
    project.call(*GRID, *study, "output_dir=out")
    project.call("run", *study, "cv.folds=3", "notch=50")
    project.client.delete_run(project.runs("subject")[0].info.run_id)
    return project


@pytest.mark.parametrize(
    ("query", "order"),
    [
        ("", []),
        ("tags.kind = 'subject' AND status = 'FINISHED'", [Order("metrics", "roc_auc")]),
        (
            "params.band != 'beta' AND metrics.balanced_accuracy > 0.55",
            [Order("params", "channels", False)],
        ),
        ("tags.sweep LIKE 'multirun-________'", [Order("attributes", "start_time", False)]),
        ("tags.`mlflow.parentRunId` != '' AND params.cv LIKE 'P%'", []),
        (
            "tags.kind = 'configuration'",
            [Order("params", "notch", False), Order("metrics", "missing")],
        ),
    ],
)
def test_the_direct_reader_finds_what_mlflow_does(swept, query, order):
    def plain(run):
        info, data = run.info, run.data
        about = info.run_id, info.run_name, info.experiment_id, info.status, info.artifact_uri
        return (
            about,
            data.tags,
            data.params,
            data.metrics,
            [m.model_id for m in run.outputs.model_outputs],
        )

    ours = Store(swept.uri).local.search(["1"], read_filter(query), order)
    written = " AND ".join(map(str, read_filter(query)))
    theirs = swept.client.search_runs(["1"], written, order_by=list(map(str, order)))
    assert list(map(plain, ours)) == list(map(plain, theirs))


def test_other_filters_are_left_to_mlflow(swept):
    query = "params.band ILIKE 'ALPHA' and tags.kind='configuration'"
    assert Store(swept.uri).local.search(["1"], read_filter(query), []) is None
    with borrowed_settings():
        assert len(list(Store(swept.uri).search(["1"], user_filter=query))) == 2


def test_common_files_are_stored_once_and_every_model_loads(swept):
    folder = swept.folder / "mlruns/artifacts"
    assert len({path.stat().st_ino for path in folder.glob("*/model/*.py")}) == 1
    with borrowed_settings():
        mlflow.set_tracking_uri(swept.uri)
        for run_id in swept.table("out/scores.csv")["run_id"][::4]:
            assert (
                mlflow.pyfunc.load_model(f"runs:/{run_id}/model").metadata.metadata["sfreq"] == 125
            )


def test_a_repeated_grid_gives_its_winners_predictions_again(swept, study):
    swept.call(*GRID, *study, "output_dir=again")
    assert len(swept.table("out/predictions.csv")) == 240
    assert swept.table("again/predictions.csv").equals(swept.table("out/predictions.csv"))


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["run", "cv.fold=3"], "scipy"), (["runs"], "mlflow"), (["runs"], "scipy")],
)
def test_commands_do_not_wait_for_libraries_that_they_can_do_without(swept, arguments, absent):
    code = (
        f"import sys; from fatigue_lab.cli.main import main; main({arguments}); print(*sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", code], cwd=swept.folder, text=True)
    assert "fatigue_lab.config.request" in out.split()
    assert absent not in out.split()

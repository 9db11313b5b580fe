import numpy as np
import pytest
from moabb.pipelines.utils import parse_pipelines_from_directory
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from stock import ONE_SUBJECT, assert_folds_equal, filtered, first_subject

pytestmark = pytest.mark.usefixtures("undrawn")

PLAIN = """
name: Log variance + SVM
paradigms: [LeftRightImagery]
citations: [none]
pipeline:
  - name: LogVariance
    from: moabb.pipelines.features
  - name: SVC
    from: sklearn.svm
    parameters:
      kernel: poly
      degree: 2
"""
GRID = PLAIN + "param_grid:\n  svc__C: [0.001, 1, 30]\n  svc__degree: [1, 3]\n"
FILE = ("pipeline=moabb", "pipeline.file=mine.yml")


def moabbs_own(project, text):
    (project.folder / "mine.yml").write_text(text)
    (parsed,) = parse_pipelines_from_directory(str(project.folder / "mine.yml"))
    return parsed


def test_a_file_scores_as_moabbs_own_pipeline_does_in_microvolts(project, study):
    parsed, (X, y) = moabbs_own(project, PLAIN), first_subject(study)
    project.call("run", *FILE, *study, *ONE_SUBJECT)
    folds = project.table("out/folds.csv")
    assert_folds_equal(folds, parsed["pipeline"], 1e6 * filtered(X), y)
    (project.folder / "mine.yml").unlink()
    project.call("run", "out/config.yaml", "output_dir=again")
    assert project.table("again/folds.csv")["roc_auc"].equals(folds["roc_auc"])


@pytest.mark.slow
def test_a_grid_is_tuned_inside_the_training_folds(project, study):
    parsed, (X, y) = moabbs_own(project, GRID), first_subject(study)
    project.call("run", *FILE, *study, *ONE_SUBJECT)

    def best(results):
        means = (results[f"mean_test_{each}"].round(9) for each in ("balanced_accuracy", "roc_auc"))
        pairs = list(zip(*means, strict=True))
        return pairs.index(max(pairs))

    truth = GridSearchCV(
        parsed["pipeline"],
        parsed["param_grid"],
        scoring=["balanced_accuracy", "roc_auc"],
        refit=best,
        cv=StratifiedKFold(4, shuffle=True, random_state=0),
    )
    assert_folds_equal(project.table("out/folds.csv"), truth, 1e6 * filtered(X), y)
    chosen = truth.fit(1e6 * filtered(X), y).best_params_
    tuned = project.table("out/scores.csv")["tuned"][0]
    assert tuned == f"svc__C={chosen['svc__C']} svc__degree={chosen['svc__degree']}"
    project.call("audit", "out/config.yaml", "jobs=1", "output_dir=audit")
    score = project.table("out/scores.csv")["balanced_accuracy"]
    np.testing.assert_allclose(project.table("audit/audit.csv")["shuffled"], score)


def test_an_override_fixes_a_parameter_of_the_grid_and_files_are_swept(project, study):
    moabbs_own(project, GRID)
    (project.folder / "other.yml").write_text(PLAIN)
    files = ("pipeline=moabb", "pipeline.file=mine.yml,other.yml", "pipeline.steps.svc.C=2")
    project.call("run", "-m", *files, "cv=shuffled", *study, *ONE_SUBJECT)
    tuned = project.table("out/scores.csv").set_index("pipeline.file")["tuned"]
    assert tuned["mine.yml"] in ("svc__degree=1", "svc__degree=3")
    assert len(tuned) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pipeline: [", "not valid YAML"),
        ("name: x", "no list under 'pipeline'"),
        ("pipeline: [{name: SVC}]", "lacks 'name' or 'from'"),
        (PLAIN + "param_gird: {}", "Did you mean 'param_grid'"),
        (PLAIN + "param_grid: {scv__C: [1]}", "Did you mean 'svc'"),
        (PLAIN + "param_grid: {svc__C: 1}", "param_grid can't be used"),
        ("pipeline: [{name: mkdir, from: os, parameters: {path: made}}]", "add trust=os.mkdir"),
        ("pipeline: [{name: save, from: numpy, parameters: {file: made}}]", "no estimator class"),
        (PLAIN + "      C: {_target_: os.mkdir, path: made}", "holds a _target_"),
        ("pipeline: !!python/object/apply:os.mkdir [made]", "not valid YAML"),
    ],
)
def test_a_bad_file_is_refused_and_runs_nothing(project, study, text, message):
    (project.folder / "mine.yml").write_text(text)
    assert message in project.refused("run", *FILE, *study)
    assert [path.name for path in project.folder.iterdir()] == ["mine.yml"]

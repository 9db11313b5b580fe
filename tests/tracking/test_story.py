"""A run has the same score and cautions wherever it is shown."""

import html
import re

import pytest
from recordings import write_study

from fatigue_lab.tracking import tags

pytestmark = pytest.mark.usefixtures("undrawn")

DATA = ("data=files", "data.manifest=manifest.csv", "cv=shuffled", "cv.folds=3")


def plain(text):
    return " ".join(html.unescape(re.sub(r"\\(.)", r"\1", text)).split())


@pytest.mark.parametrize("grid", [False, True])
def test_a_runs_score_and_cautions_agree_everywhere(project, grid):
    write_study(project.folder, gain=1, seconds=32)
    varied = ("-m", "band=alpha,beta,gamma") if grid else ()
    terminal = project.call("run", *varied, *DATA, "output_dir=out").out
    (run,) = [run for run in project.runs("configuration") if not grid or tags.WON in run.data.tags]
    run_id, score = run.info.run_id, run.data.metrics["balanced_accuracy"]
    codes = run.data.tags["cautions"]
    assert {"at_chance", "time_confound"} <= set(codes.split(", "))

    other = project.call("run", *DATA, "band=theta").out.split("MLflow run: ")[1][:32]
    project.call("runs", "output_dir=runs")
    compared = project.call("compare", f"runs=[{run_id},{other}]", "output_dir=compare").out
    assert "export" not in compared
    for name in ("runs/runs.csv", "compare/leaderboard.csv", *["out/ranking.csv"] * grid):
        row = project.table(name).set_index("run_id").loc[run_id]
        assert row["cautions"] == codes, name
        assert row.get("balanced_accuracy", row.get("mean")) == pytest.approx(score), name

    project.call("export", f"run={run_id}", "subject=01", "name=m", "output_dir=export")
    card = (project.folder / "export/model/MODEL_CARD.md").read_text()
    assert f"| Cautions on the study | {codes} |" in card
    own_score = project.table("out/scores.csv").query("parent_run_id == @run_id").iloc[0]
    assert f"Balanced accuracy {own_score['balanced_accuracy']:.3f}" in card

    project.client.download_artifacts(run_id, "", str(project.folder))
    cautions = project.table("cautions.csv")
    assert ", ".join(dict.fromkeys(cautions["code"])) == codes
    assert set(project.table("out/cautions.csv")["code"]) == set(cautions["code"])
    report = (project.folder / "report.html").read_text()
    page = run.data.tags[tags.DESCRIPTION]
    for place in (terminal, report, page):
        assert f"{score:.3f}" in place
    for text in cautions["text"][cautions["subject"].isna()]:
        for place in (terminal, report, page, card):
            assert text in plain(place)


def test_a_sweeps_other_rows_say_that_they_were_not_checked(project):
    write_study(project.folder, seconds=16)
    project.call("run", "-m", "band=alpha,beta", *DATA)
    for run in project.runs("configuration"):
        assert ("unchecked" in run.data.tags["cautions"]) != (tags.WON in run.data.tags)
        assert "target=label" in run.info.run_name


def test_an_audit_is_linked_and_a_users_notes_stay(project):
    write_study(project.folder, ["<b>_1", "a&b"], seconds=16)
    project.call("run", *DATA)
    (run,) = project.runs("configuration")
    run_id, page = run.info.run_id, run.data.tags[tags.DESCRIPTION]
    assert "<b>" not in page
    for subject in project.runs("subject"):
        assert f"/runs/{subject.info.run_id})" in page
    project.client.set_tag(run_id, tags.DESCRIPTION, f"The cap was loose.\n{page}")
    for _ in range(2):
        project.call("audit", f"run={run_id}", "jobs=1")
    after = project.client.get_run(run_id).data.tags
    assert after[tags.DESCRIPTION].count("Open the audit") == 1
    assert f"/runs/{after[tags.AUDIT]})" in after[tags.DESCRIPTION]
    assert after[tags.DESCRIPTION].endswith("The cap was loose.")
    assert (
        f"/runs/{run_id})" in project.client.get_run(after[tags.AUDIT]).data.tags[tags.DESCRIPTION]
    )

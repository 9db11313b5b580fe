"""Finding runs, and the questions that papers answer."""

import shutil
import subprocess
from xml.etree import ElementTree

import mlflow
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from projects import Project
from recordings import NAMES, write_study
from sklearn.metrics import balanced_accuracy_score

from fatigue_lab.evaluation.comparison import contrasts
from fatigue_lab.reports.manuscript import escaped
from fatigue_lab.reports.terminal import Terminal
from fatigue_lab.tracking.store import borrowed_settings

pytestmark = pytest.mark.slow

QUICK = ("cv.folds=3", "cv.gap_s=1")


@pytest.fixture(scope="module")
def tracked(tmp_path_factory, study):
    project = Project(tmp_path_factory.mktemp("tracked") / "project")
    project.call("run", "-m", "band=alpha,beta", "channels=4,6", *study, *QUICK, "output_dir=grid")
    project.call("run", "notch=50", "classifier=svm", *study, "cv.folds=3", "output_dir=run")
    return project


def listed(project, *tokens):
    project.call("runs", *tokens, "output_dir=listed")
    return pd.read_csv(project.folder / "listed/runs.csv", dtype={"id": str})


def test_runs_are_listed_filtered_and_sorted(tracked):
    everything = listed(tracked)
    assert len(everything) == 5
    assert everything["balanced_accuracy"].is_monotonic_decreasing
    assert {"band", "channels", "notch", "classifier"} < set(everything)
    assert "seed" not in everything
    assert listed(tracked, "sort=time")["name"][0].startswith(
        "classifier=svm notch=50 cv.folds=3 (data="
    )
    assert listed(tracked, "sort=-channels")["channels"].tolist() == [8, 6, 6, 4, 4]
    for tokens, count in (
        ("band=alpha", 2),
        ("notch=50", 1),
        ("sweep=latest channels=4", 2),
        ("limit=3", 3),
    ):
        assert len(listed(tracked, *tokens.split())) == count
    assert "Did you mean 'band'" in tracked.refused("runs", "bnd=alpha")
    assert "matches band=it's" in tracked.refused("runs", 'band="it\'s"')
    assert "sort=nothing" in tracked.refused("runs", "sort=nothing")


def test_a_short_id_serves_everywhere_and_repeats_a_run(tracked):
    first, second = listed(tracked, "band=beta", "cv=purged", "sort=channels")["id"]
    tracked.call("compare", f"runs=[{first},{second}]", f"baseline={first}")
    tracked.call("export", f"run={first}", "subject=1", "name=m")
    own = ("tracking.experiment=again", "output_dir=again")
    tracked.call("run", f"run={first}", "channels=6", *own)
    theirs = tracked.table("grid/scores.csv").query("band == 'beta' and channels == 6")
    assert tracked.table("again/scores.csv")["roc_auc"].tolist() == theirs["roc_auc"].tolist()
    tracked.client.delete_experiment(tracked.client.get_experiment_by_name("again").experiment_id)
    assert "There is no run" in tracked.refused("export", "run=fffffffffff", "name=m")


def test_models_carry_their_subject_and_method_and_load_by_their_run(tracked, study):
    run_id = tracked.table("run/scores.csv")["run_id"][1]
    model_id = tracked.client.get_run(run_id).outputs.model_outputs[0].model_id
    assert tracked.client.get_logged_model(model_id).name == "02_csp_svm_beta"
    with borrowed_settings():
        mlflow.set_tracking_uri(tracked.uri)
        for uri in (f"runs:/{run_id}/model", f"models:/{model_id}"):
            assert mlflow.pyfunc.load_model(uri).metadata.metadata["channels"] == NAMES


def test_a_model_is_scored_on_another_study_and_knows_its_own(tracked, study):
    model = f"model={tracked.table('run/scores.csv')['run_id'][0][:12]}"
    tracked.call("predict", model, *study, "output_dir=own")
    assert tracked.table("own/scores.csv")["trained_on"].tolist() == [True, False, False]
    assert tracked.table("own/cautions.csv").iloc[0, :2].tolist() == ["01", "trained_on"]
    other = write_study(
        tracked.folder / "other", ["a", "b"], gain=2, sfreq=250, names=["Fz", *NAMES[::-1]]
    )
    other.write_text(other.read_text().replace(",tired", ",sleepy"))
    data = ("data=files", f"data.manifest={other}", "output_dir=other/out")
    assert "data.classes" in tracked.refused("predict", model, *data)
    assert "band has no effect" in tracked.refused("predict", model, *data, "band=alpha")
    tracked.call("predict", model, *data, "data.classes={alert:alert,sleepy:tired}")
    rows = tracked.table("other/out/predictions.csv").query("subject == 'b'")
    tracked.call("predict", model, "input=other/1_tired.fif", "output_dir=alone")
    alone = tracked.table("alone/predictions.csv")["p_tired"]
    np.testing.assert_allclose(rows.query("truth == 'tired'")["p_tired"], alone, atol=1e-9)
    scores = tracked.table("other/out/scores.csv")
    assert scores["balanced_accuracy"][1] == balanced_accuracy_score(rows["truth"], rows["label"])
    assert not scores["trained_on"].any()


def test_the_statistics_across_data_sets_are_moabbs():
    from moabb.analysis.meta_analysis import (
        compute_dataset_statistics,
        find_significant_differences,
    )

    rng, methods = np.random.default_rng(0), ["a", "b", "c"]
    rows = [
        {
            "dataset": name,
            "subject": f"{s:02}",
            "pipeline": m,
            "session": 0,
            "score": rng.normal(0.7 - 0.02 * i, 0.05),
        }
        for name, count in {"small": 8, "middle": 17, "large": 27}.items()
        for s in range(count)
        for i, m in enumerate(methods)
    ]
    # MOABB pairs weights with sets rightly only if those come in alphabetical order.
    table = pd.DataFrame(rows).sort_values("dataset")
    sets = {
        n: own.pivot(index="subject", columns="pipeline", values="score").to_dict()
        for n, own in table.groupby("dataset")
    }
    p, effects = find_significant_differences(compute_dataset_statistics(table))
    found = contrasts(sets, {name: cohort for cohort, name in enumerate(sets)}, methods)
    assert len(found) == 3
    for each in found:
        assert each.combined.smd == pytest.approx(effects.loc[each.first, each.second])
        assert each.combined.p == pytest.approx(p.loc[each.first, each.second], rel=0.15)


def test_methods_are_ranked_within_each_data_set(project, study):
    data = ("data=simulated,files", study[1], "data.n_subjects=2", "data.block_minutes=[1,2,1,1,2]")
    project.call(
        "run",
        "-m",
        *data,
        "pipeline=csp,log_power",
        "channels=4",
        "resample=100",
        *QUICK,
        "output_dir=out",
    )
    project.call("compare", "sweep=latest", "output_dir=compared")
    for folder in ("out", "compared"):
        table = project.table(f"{folder}/benchmark.csv")
        assert table.groupby("simulated")["rank"].apply(sorted).tolist() == [[1, 2], [1, 2]]
        effects = project.table(f"{folder}/effects.csv")
        real, combined = effects[~effects["simulated"]].to_dict("records")
        assert (combined["smd"], combined["p"]) == pytest.approx((real["smd"], real["p"]))
        assert "Simulated data:" not in (project.folder / folder / "report.html").read_text()
        assert (project.folder / folder / "figures/forest.svg").exists()
    assert project.table("out/ranking.csv")["rank"].tolist() == [1, 2, 1, 2]


def test_the_learning_curve_keeps_its_test_windows(project, study):
    project.call("run", "-m", *study, "cv.train_s=4,12,null", *QUICK, "output_dir=out")
    folds, curve = project.table("out/folds.csv"), project.table("out/learning_curve.csv")
    assert (folds.groupby(["subject", "fold"])["n_test"].nunique() == 1).all()
    assert curve["n_train"].tolist()[:2] == [10, 30]
    assert curve["balanced_accuracy"][2] > curve["balanced_accuracy"][0]
    assert "differ in splits" not in project.call("compare", "sweep=latest").out


@pytest.mark.parametrize("gain", [1.0, 1.8])
def test_the_smallest_headset_holds_a_planted_electrode(project, gain):
    names = [*NAMES, "TP9", "AF7", "AF8", "TP10"]
    write_study(project.folder, list("123456"), gain=gain, names=names)
    search = ("sweep=headset", "band=alpha,beta", "channels=3,5", *QUICK, "output_dir=out")
    said = project.call("sweep", "data=files", "data.manifest=manifest.csv", *search).out
    table = project.table("out/headsets.csv")
    assert table["headset"].tolist() == ["recommended", "recommended", "Muse"]
    assert "Emotiv EPOC: the cap lacks AF3" in said
    assert table["held_out"][2] == pytest.approx(0.5, abs=0.06)
    if gain == 1:
        assert table["held_out"].tolist() == pytest.approx([0.5] * 3, abs=0.06)
        return
    assert "Pz" in table["electrodes"][0].split()
    assert table["held_out"][0] > 0.85
    muse = ("channels=[TP9,AF7,AF8,TP10]", "band=beta", "cv=purged", *QUICK, "output_dir=muse")
    project.call("run", "data=files", "data.manifest=manifest.csv", *muse)
    assert project.table("muse/scores.csv")["balanced_accuracy"].mean() == pytest.approx(
        table["held_out"][2]
    )


@pytest.mark.usefixtures("undrawn")
def test_the_methods_paragraph_changes_with_each_setting(project, study):
    settings = """seed=0 seed=1 band=alpha band=three_bands band=none band.order=3 channels=4
        channels=[Pz,O1,Cz] csp_pairs=2 reference=none reference=selected reference=csd reference=Cz
        notch=50 resample=100 reject_uv=200 smoothing_s=2 epochs.length_s=1 epochs.step_s=0.4
        epochs.context_s=0.2 cleaning=sobi cleaning=ica cleaning.prefilter=true pipeline=tangent
        pipeline=mdm pipeline=fgmdm pipeline=log_power pipeline=relative_power pipeline.penalty=0.5
        classifier=svm classifier.priors=equal cv=purged cv.folds=4 cv.repeats=2 cv.train_s=8
        recentre=all_test_data""".split()  # noqa: SIM905
    found = {}
    for setting in settings:
        project.call("run", *study, "data.subjects=[1]", "cv.folds=3", setting, "output_dir=out")
        text = (project.folder / "out/methods.txt").read_text()
        assert found.setdefault(text, setting) == setting
    first = next(iter(found))
    for words in ("13-30 Hz", "3 pairs", "Ramoser H", f"MNE-Python {mne.__version__}", "drift"):
        assert words in first
    assert "Belouchrani" not in first


def test_the_latex_compiles_whatever_the_names(project):
    if not shutil.which("pdflatex"):
        pytest.skip("install texlive-latex-recommended")
    write_study(project.folder, ["[a_b%]", "Zoë&{#}~^$", "被试\\input"])
    data = ("data=files", "data.manifest=manifest.csv", "reject_uv=300", "cv.folds=3")
    project.call("run", *data, "output_dir=run")
    project.call("run", "-m", "band=alpha,beta", *data, "output_dir=grid")
    project.call("compare", "output_dir=compare")
    project.call("audit", *data, "jobs=1", "output_dir=audit")
    for folder in ("run", "grid", "compare", "audit"):
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "manuscript.tex"]
        subprocess.run(command, cwd=project.folder / folder, check=True, stdin=subprocess.DEVNULL)
        assert list((project.folder / folder).glob("tables/*.tex"))


@given(st.text())
def test_no_text_becomes_a_latex_command(text):
    assert "\\input" not in escaped(text + "\\input")


def test_figures_keep_their_text_and_titles_are_words(tracked):
    texts = ElementTree.parse(tracked.folder / "grid/figures/effects.svg").iterfind(".//{*}text")
    assert {"Electrodes", "Balanced accuracy"} < {each.text for each in texts}
    assert "<h1>Band, Electrodes: 4 conf" in (tracked.folder / "grid/report.html").read_text()


def test_tables_keep_their_words_at_80_columns(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    columns = [
        "Subject",
        "Balanced accuracy",
        "95% CI",
        *(f"pipeline.steps.clf.argument_{n}" for n in "abc"),
    ]
    row = [
        "01",
        "0.512",
        "0.401 to 0.623",
        "tangent_elastic_net",
        "some words that can wrap " * 4,
        "x",
    ]
    Terminal().table(columns, [row])
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    assert set(" ".join([*columns, *row]).split()) <= set(out.split())

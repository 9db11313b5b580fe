"""Across people: the model of everyone, calibrations, and classes that are groups of people."""

import json
import re
import urllib.request

import mlflow
import mne
import numpy as np
import pandas as pd
import pytest
from own_code import add_own
from projects import free_port, listening, wait_until
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.transfer import TLCenter, encode_domains
from recordings import make_raw, save, windows, write_study
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import FEATURES, NAMED, feature_table, write_table

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

RIDGE = ("target=perclos", "classifier._target_=sklearn.linear_model.Ridge")
RECENTRED = ("cv=subject", "recentre=calibration", "recentre.calibration_s=80", "output_dir=out")
FILES = ("data=files", "data.manifest=manifest.csv")
RAW = ("--config-dir", "conf", "pipeline=mine", "band=none", "reference=none", "output_dir=out")
CENTRED = """cov: {_target_: pyriemann.estimation.Covariances, estimator: oas}
centre: {_target_: pyriemann.transfer.TLCenter}
clf: {_target_: pyriemann.classification.MDM}"""


def export_everyone(project):
    run_id = project.table("out/scores.csv")["parent_run_id"][0]
    project.call("export", f"run={run_id}", "subject=all", "name=everyone", "output_dir=e")
    return run_id


def recentred(table):
    """Return the rows after each session's first ten, less the mean of those."""
    starts = table[table["time"] < 80].groupby(["subject", "session"])[FEATURES].mean()
    rest = table[table["time"] >= 80].set_index(["subject", "session"])
    return rest[FEATURES].to_numpy() - starts.loc[rest.index].to_numpy(), rest["perclos"]


def test_the_model_of_everyone_is_trained_on_all_and_calibrates_on_a_new_session(project):
    table, new = write_table(project, sessions=2), feature_table(2, 2, seed=9)
    project.call("run", *NAMED, *RIDGE, *RECENTRED)
    run_id = export_everyone(project)
    model = make_pipeline(StandardScaler(), Ridge()).fit(*recentred(table))
    truth = model.predict(recentred(new)[0])
    new.to_csv(project.folder / "new.csv", index=False)
    for reference in ("e/model", run_id, "models:/everyone/1"):
        project.call("predict", f"model={reference}", "input=new.csv", "output_dir=p")
        predictions = project.table("p/predictions.csv")
        assert (predictions["reason"] == "calibration").tolist() == (new["time"] < 80).tolist()
        np.testing.assert_allclose(predictions["value"].dropna(), truth, atol=1e-9)
    assert predictions["session"].tolist() == new["session"].tolist()
    study = ("data=features", "data.table=new.csv", "target=perclos", "output_dir=s")
    project.call("predict", "model=e/model", *study)
    np.testing.assert_allclose(project.table("s/predictions.csv")["value"], truth, atol=1e-9)
    pyfunc = mlflow.pyfunc.load_model(str(project.folder / "e/model"))
    np.testing.assert_allclose(pyfunc.predict(new[:90])["value"][10:], truth[:80], atol=1e-9)
    card = (project.folder / "e/model/MODEL_CARD.md").read_text()
    assert f"Correlation {project.table('out/scores.csv')['correlation'].mean():.3f}" in card
    project.call("predict", "model=e/model", *NAMED, "target=perclos", "output_dir=seen")
    assert "trained_on" in project.table("seen/cautions.csv")["code"].tolist()
    mixed = pd.concat([table, new.assign(subject="new " + new["subject"].astype(str))])
    mixed.to_csv(project.folder / "mixed.csv", index=False)
    project.call("predict", "model=e/model", "input=mixed.csv", "output_dir=m")
    seen = project.table("m/cautions.csv").query("code == 'trained_on'")
    assert set(seen["subject"]) == set(table["subject"])


def test_a_model_of_features_refuses_what_it_cannot_take(project):
    table = write_table(project, subjects=2)
    project.call("run", *NAMED, *RIDGE, *RECENTRED)
    model = f"model={project.table('out/scores.csv')['parent_run_id'][0]}"
    table.drop(columns="de_b").to_csv(project.folder / "less.csv")
    table[:8].to_csv(project.folder / "short.csv")
    save(make_raw(), project.folder / "a.fif")
    assert "de_b" in project.refused("predict", model, "input=less.csv")
    assert "calibration of 80 s" in project.refused("predict", model, "input=short.csv")
    assert "takes a table" in project.refused("predict", model, "input=a.fif")
    assert "step_s" in project.refused("predict", model, "input=rows.csv", "step_s=2")
    assert "waveforms" in project.refused("predict", model, "data=simulated")
    assert "rows of features" in project.refused(
        "index", model, "input=a.fif", "reference_s=10", "window_s=4"
    )


def test_a_model_of_features_is_served(project):
    table = write_table(project)
    project.call("run", *NAMED, *RIDGE, *RECENTRED)
    export_everyone(project)
    project.call("predict", "model=e/model", "input=rows.csv", "output_dir=p")
    port, rows = free_port(), table[:90]
    server = project.start("serve", "model=e/model", f"port={port}")
    try:
        wait_until(lambda: listening(port))
        for body in (
            {"inputs": rows[FEATURES].to_numpy().tolist()},
            {"inputs": rows[["time", *FEATURES[::-1]]].to_dict("records")},
        ):
            headers, url = {"Content-Type": "application/json"}, f"http://127.0.0.1:{port}"
            request = urllib.request.Request(
                f"{url}/invocations", json.dumps(body).encode(), headers
            )
            with urllib.request.urlopen(request) as response:
                values = [row["value"] for row in json.load(response)["predictions"]]
            np.testing.assert_allclose(
                values[10:], project.table("p/predictions.csv")["value"][10:90]
            )
    finally:
        server.terminate()
        server.communicate()


def test_everyones_transfer_step_is_fitted_again_on_a_new_recording(project):
    write_study(project.folder, gain=1.1)
    add_own(project, mine=CENTRED)
    project.call("run", *RAW, *FILES, "cv=subject", "cv.calibration_s=8")
    export_everyone(project)
    new = make_raw(50, gain=1.05).apply_function(lambda x: 3 * x, verbose="error")
    path = save(new, project.folder / "new.fif")
    project.call("predict", "model=e/model", "input=new.fif", "output_dir=p")
    files = (project.folder / f"{n}_{label}.fif" for n in range(3) for label in ("alert", "tired"))
    sources, target = (
        Covariances("oas").transform(X)
        for X in (np.concatenate(list(map(windows, files))), windows(path))
    )
    y, domains = (
        np.tile(np.repeat([0, 1], 40), 3),
        np.repeat(["a", "b", "c", "new"], [80] * 3 + [10]),
    )
    centre = TLCenter("new")
    centred = centre.fit_transform(
        *encode_domains(np.r_[sources, target[:10]], np.r_[y, y[:10]], domains)
    )
    truth = MDM().fit(centred[:240], y).predict_proba(centre.transform(target))[10:, 1]
    np.testing.assert_allclose(project.table("p/predictions.csv")["p_tired"][10:], truth, atol=1e-4)


def test_a_method_that_needs_the_training_windows_has_no_model_of_everyone(project):
    write_table(project, subjects=3)
    labelled = ("cv=subject", "cv.calibration_s=80", "cv.labelled=true", "output_dir=out")
    finished = project.call("run", *NAMED, *RIDGE, *labelled)
    assert "no model of everyone" in finished.out + finished.err
    run = f"run={project.table('out/scores.csv')['parent_run_id'][0]}"
    assert "has no model" in project.refused("export", run, "subject=all", "name=n")
    finished = project.call("export", run, "name=n", "output_dir=e")
    assert "lacks one person" in finished.out + finished.err
    model, *others = sorted(project.folder.glob("e/models/*"))
    assert len(others) == 2
    adapted = f"learned from the calibration of subject {model.name},"
    card = (model / "MODEL_CARD.md").read_text()
    assert adapted in card
    assert "| Classes |" not in card
    finished = project.call("predict", f"model={model}", *NAMED, "target=perclos", "output_dir=p")
    assert project.table("p/scores.csv")["trained_on"].all()
    assert adapted in " ".join((finished.out + finished.err).split())


def test_a_sweep_over_the_calibration_draws_a_curve_on_the_same_windows(project):
    write_table(project, effect=2)
    sweep = ("cv=subject", "cv.labelled=true", "cv.calibration_s=0,80,240", "output_dir=out")
    project.call("run", "-m", *NAMED, *RIDGE, *sweep)
    folds = project.table("out/folds.csv")
    assert set(folds["n_test"]) == {60}
    curve = project.table("out/learning_curve.csv")
    assert curve["calibration_s"].tolist() == [0, 80, 240]
    assert curve["n_train"].tolist() == [270, 280, 300]


def test_a_minute_of_tlcenter_is_pyriemanns_on_real_eeg(project, real_data):
    add_own(project, mine=CENTRED)
    data = ("data=eegmat", f"data.root={real_data / 'eegmat'}", "data.subjects=[0,1,2,3]")
    project.call("run", *RAW, *data, "epochs.length_s=4", "cv=subject", "cv.calibration_s=60")
    covs, labels = [], []
    for subject in range(4):
        parts = []
        for task in (1, 2):
            raw = mne.io.read_raw(
                real_data / f"eegmat/Subject0{subject}_{task}.edf", verbose="error"
            )
            X = raw.get_data(range(19))
            parts.append(X[:, : X.shape[1] // 2000 * 2000].reshape(19, -1, 2000).swapaxes(0, 1))
        covs.append(Covariances("oas").transform(np.concatenate(parts)))
        labels.append(np.repeat(["rest", "arithmetic"], list(map(len, parts))))
    y = np.concatenate(labels[1:])
    domains = np.repeat(["a", "b", "c", "new"], [*map(len, covs[1:]), 15])
    X = np.concatenate([*covs[1:], covs[0][:15]])
    centre = TLCenter("new")
    centred = centre.fit_transform(*encode_domains(X, np.r_[y, labels[0][:15]], domains))
    truth = MDM().fit(centred[: len(y)], y).predict_proba(centre.transform(covs[0][15:]))
    predictions = project.table("out/predictions.csv").query("subject == '00'")
    np.testing.assert_allclose(predictions["p_rest"], truth[:, 1], atol=1e-4)


def groups(effect, seed=0, sizes=(7, 3)):
    table = feature_table(sum(sizes), rows=30, effect=0, seed=seed)
    tired = table["subject"].str[1:].astype(int) >= sizes[0]
    table["de_a"] += effect * tired
    return table.assign(label=np.where(tired, "tired", "rested"))


def test_groups_of_people_are_held_out_whole_and_count_alike(project):
    write_table(project, groups(8))
    finished = project.call("run", *NAMED, "output_dir=out")
    assert "one class per person: cv=subject" in " ".join((finished.out + finished.err).split())
    right = project.table("out/predictions.csv").eval("right = label == truth")
    truth = right.groupby(["truth", "subject"])["right"].mean().groupby("truth").mean().mean()
    metrics = project.runs("configuration")[0].data.metrics
    assert metrics["balanced_accuracy"] == pytest.approx(truth)
    assert truth > 0.9
    assert project.table("out/cautions.csv").empty
    assert "Use cv=subject" in project.refused("run", *NAMED, "cv=purged")
    assert project.table("out/scores.csv").groupby("clock").size().tolist() in ([3, 7], [7, 3])
    assert metrics["clock"] == pytest.approx(0.5)
    labelled = ("cv=subject", "cv.calibration_s=40", "cv.labelled=true")
    assert "tell the model the answer" in project.refused("run", *NAMED, *labelled)
    write_table(project, groups(8).assign(perclos=lambda table: table["subject"].str[1:]))
    assert "only one value of perclos" in project.refused("run", *NAMED, *RIDGE, "cv=subject")
    write_table(project, groups(8, sizes=(4, 1)))
    assert "Only one subject has the class 'tired'" in project.refused("run", *NAMED)


def test_people_who_differ_but_not_by_group_are_at_chance(project):
    for seed in range(3):
        write_table(project, groups(0, seed, (5, 5)))
        project.call("run", *NAMED, "output_dir=out")
        assert project.table("out/cautions.csv")["code"].tolist() == ["at_chance"]


def test_groups_of_recordings_go_through_a_sweep_and_export(project):
    lines = ["path,subject,label"]
    for subject in range(6):
        save(make_raw(subject, 16, 1 + subject % 2), project.folder / f"{subject}.fif")
        lines.append(f"{subject}.fif,{subject},{('rested', 'tired')[subject % 2]}")
    (project.folder / "manifest.csv").write_text("\n".join(lines))
    project.call("inspect", *FILES)
    project.call("run", "-m", *FILES, "band=alpha,beta", "nested=true", "output_dir=out")
    assert project.table("out/ranking.csv")["balanced_accuracy"][0] > 0.9
    project.call("export", "sweep=latest", "subject=all", "name=groups", "output_dir=e")
    save(make_raw(20, 16, 2), project.folder / "new.fif")
    project.call("predict", "model=e/model", "input=new.fif", "output_dir=p")
    assert (project.table("p/predictions.csv")["label"] == "tired").mean() > 0.9


def test_a_protocol_is_known_by_its_kind_whatever_it_is_called(project, study):
    (project.folder / "conf/cv").mkdir(parents=True)
    (project.folder / "conf/cv/people.yaml").write_text("kind: subject")
    own = ("--config-dir", "conf")
    intervals, cards = [], []
    for name in ("subject", "people"):
        ran = project.call("run", *own, *study, f"cv={name}", "band=delta", f"output_dir={name}")
        run_id = project.table(f"{name}/scores.csv")["run_id"][0]
        project.call("export", f"run={run_id}", f"name={name}", f"output_dir={name}/export")
        (card,) = (project.folder / name).rglob("MODEL_CARD.md")
        cards.append(card.read_text())
        intervals.append(re.findall(r"\d\.\d+ to \d\.\d+", ran.out))
    assert intervals[0] == intervals[1] != []
    assert all("Trained on the other subjects" in card for card in cards)
    project.call("run", *own, f"run={run_id}", "output_dir=again")
    assert len(project.table("again/scores.csv")) == 3


def test_a_choice_that_is_overridden_to_another_kind_is_recorded(project, study):
    for overrides in (("cv=purged",), ("cv=block", "cv.kind=purged")):
        project.call("run", *study, "data.subjects=[1]", *overrides)
    params = [run.data.params for run in project.runs("configuration")]
    assert {each["cv"]: each.get("cv.kind") for each in params} == {
        "purged": None,
        "block": "purged",
    }


def test_any_run_of_a_configuration_exports_its_model_of_everyone(project):
    write_table(project, subjects=3)
    project.call("run", *NAMED, *RIDGE, "cv=subject", "output_dir=out")
    run_id = export_everyone(project)
    subjects_run = f"run={project.table('out/scores.csv')['run_id'][0]}"
    project.call("export", subjects_run, "subject=all", "name=again", "output_dir=f")
    first, second = ((project.folder / name / "model/model.json").read_text() for name in "ef")
    assert first == second
    assert run_id in (project.folder / "f/model/MODEL_CARD.md").read_text()


def test_a_held_out_subjects_model_is_exported_when_its_configurations_run_is_gone(project):
    write_table(project, subjects=3)
    project.call("run", *NAMED, *RIDGE, "cv=subject", "output_dir=out")
    first = project.table("out/scores.csv").iloc[0]
    project.client.set_tag(first["run_id"], "mlflow.parentRunId", "0" * 32)
    finished = project.call("export", f"run={first['run_id']}", "name=n", "output_dir=e")
    assert "lacks one person" in finished.out + finished.err
    assert (project.folder / "e/model/model.json").exists()

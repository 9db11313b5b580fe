"""The verdict on a study, and the controls of a calibrated model."""

import numpy as np
import pytest
from recordings import NAMES, SFREQ, make_raw, save
from scipy import signal, stats

from fatigue_lab.evaluation.evidence.between import Periods, crossover_p

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

ALPHA = signal.butter(4, (8, 13), "bandpass", fs=SFREQ, output="sos")


def periods(rng, orders, effect=0.0, later=0.0):
    found = []
    for order in orders:
        levels = rng.standard_normal((len(order), 8, 2)) + 5 * rng.standard_normal((8, 2))
        levels[:, 4:, 0] += (
            effect * (np.array(list(order)) == "b") + later * np.arange(len(order))
        )[:, None]
        found.append(Periods(tuple(order), ("",) * len(order), tuple(NAMES), levels))
    return found


@pytest.mark.parametrize(
    "orders",
    [["ab"] * 8 + ["ba"] * 8, ["ab"] * 12 + ["ba"] * 4, ["abc", "bca", "cab"] * 4],
    ids=["even", "uneven", "three"],
)
def test_an_effect_of_order_passes_at_the_nominal_rate_and_one_of_state_nearly_always(orders):
    rng = np.random.default_rng(0)
    nulls = [crossover_p(periods(rng, orders, later=3)) for _ in range(100)]
    assert stats.kstest(nulls, "uniform", alternative="greater").pvalue > 0.01
    assert sum(crossover_p(periods(rng, orders, 2, 3)) <= 0.05 for _ in range(10)) >= 9


def with_alpha(raw, gain):
    raw._data[5:] += (gain - 1) * signal.sosfiltfilt(ALPHA, raw._data[5:])
    return raw


def write_sessions(folder, effect, reversed_count, in_order=True):
    """Twelve people have two sessions. Each has its own gains, and the later has more alpha."""
    rows = []
    for subject in range(12):
        order = ("rested", "tired")[:: -1 if subject < reversed_count else 1]
        for session, label in enumerate(order):
            seed = 2 * subject + session
            raw = with_alpha(make_raw(seed, 16), 1.2**session * effect ** (label == "tired"))
            raw._data *= np.random.default_rng(seed).lognormal(0, 0.1, (8, 1))
            rows.append(f"{save(raw, folder / f'{seed}.fif').name},{subject},{label},{session + 1}")
    rows = rows if in_order else sorted(rows, key=lambda row: row.split(",")[2])
    (folder / "m.csv").write_text("\n".join(["path,subject,label,session", *rows]))
    return (
        "data=files",
        "data.manifest=m.csv",
        "band=alpha",
        "cv.folds=2",
        "jobs=1",
        "output_dir=out",
    )


@pytest.mark.parametrize(
    ("design", "verdict", "name"),
    [
        ((1.5, 6), "supported", "counterbalanced"),
        ((1.5, 6, False), "supported", "counterbalanced"),
        ((1.0, 4), "not_supported", "counterbalanced"),
        ((1.5, 1), "confounded", "counterbalanced"),
        ((1.5, 0), "confounded", "fixed_order"),
    ],
)
def test_a_counterbalanced_study_is_tested_across_its_subjects(project, design, verdict, name):
    out = project.call("audit", *write_sessions(project.folder, *design)).out
    row = project.table("out/study.csv").iloc[0]
    assert (row["verdict"], row["design"], row["p"] <= 0.05) == (
        verdict,
        name,
        verdict == "supported",
    )
    assert out.splitlines()[1].startswith(f"Verdict: {verdict}")
    assert f"<h1>Verdict: {verdict}" in (project.folder / "out/report.html").read_text()
    assert set(project.table("out/audit.csv")["verdict"]) == {"confounded"}


def write_calibrated(folder, task):
    rows = ["path,subject,label"]
    for subject in range(6):
        rest, other = make_raw(subject, 48), task(make_raw(50 + subject, 24), subject)
        for label, raw in (("rest", rest), ("task", other)):
            rows.append(f"{save(raw, folder / f'{subject}{label}.fif').name},{subject},{label}")
    (folder / "m.csv").write_text("\n".join(rows))
    data = ("data=files", "data.manifest=m.csv", "recentre.calibration_s=24", "epochs.length_s=2")
    return *data, "experiment=cross_subject", "jobs=1"


def test_a_model_of_distance_from_the_calibration_fails_its_controls(project):
    def shifted_cap(raw, seed):
        raw._data *= np.random.default_rng(seed).lognormal(0, 0.4, (8, 1))
        return raw

    data = write_calibrated(project.folder, shifted_cap)
    project.call("run", *data, "output_dir=linear")
    assert project.table("linear/scores.csv")["balanced_accuracy"].mean() < 0.65
    project.call(
        "run", *data, "classifier=balanced_svm", "pipeline=tangent", "band=broad", "output_dir=run"
    )
    scores = project.table("run/scores.csv")
    assert scores["balanced_accuracy"].mean() > 0.75
    out = project.call("audit", f"run={scores['run_id'][0]}", "jobs=1", "output_dir=out").out
    assert project.table("out/audit.csv")["as_run"].tolist() == pytest.approx(
        scores["balanced_accuracy"]
    )
    assert project.table("out/cautions.csv")["code"][0] == "failed_control"
    assert ("reverses its ranking" in out, "noise with changing gains" in out) == (True, True)


def test_the_preset_finds_a_shared_effect_passes_its_controls_and_exports(project):
    data = write_calibrated(project.folder, lambda raw, _: with_alpha(raw, 2))
    project.call("audit", *data, "output_dir=out")
    assert project.table("out/audit.csv")["as_run"].mean() > 0.9
    assert "failed_control" not in set(project.table("out/cautions.csv")["code"])
    project.call("run", *data, "output_dir=run")
    model = f"model={project.table('run/scores.csv')['run_id'][0]}"
    project.call("predict", model, "input=0rest.fif", "output_dir=p")
    held_out = project.table("run/predictions.csv").query("subject == '0' and truth == 'rest'")
    np.testing.assert_allclose(
        project.table("p/predictions.csv")["p_task"][12:], held_out["p_task"]
    )


def test_recentring_within_a_subject_is_audited_as_it_was_run(project):
    raw = make_raw(0, 112)
    raw._data[5] *= 1.4 ** (raw.times // 16 % 2 * (raw.times > 16))
    save(raw, project.folder / "a.fif")
    rows = (f"a.fif,1,{n % 2},{16 * n},{16 * n + 16}\n" for n in range(7))
    (project.folder / "m.csv").write_text("path,subject,label,start,stop\n" + "".join(rows))
    data = (
        "data=files",
        "data.manifest=m.csv",
        "recentre=calibration",
        "recentre.calibration_s=16",
    )
    project.call("run", *data, "output_dir=run")
    out = project.call("audit", *data, "jobs=1", "output_dir=out").out
    row, run = project.table("out/audit.csv").iloc[0], project.table("run/scores.csv").iloc[0]
    assert (row["as_run"], row["shuffled"]) == pytest.approx([run["balanced_accuracy"]] * 2)
    assert (row["leak_free"], "Negative controls" in out) == (run["leak_free"], True)

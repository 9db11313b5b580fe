"""`cv.calibration_s`, against pyRiemann by hand."""

import sys

import numpy as np
import pytest
from own_code import add_own
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.transfer import TLCenter, TLClassifier, TLRotate, TLScale, encode_domains
from recordings import windows, write_study
from sklearn.pipeline import make_pipeline

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("undrawn")]

OWN = ("--config-dir", "conf", "pipeline=mine", "data=files", "data.manifest=manifest.csv")
RAW = (*OWN, "band=none", "reference=none", "output_dir=out")
COV = "cov: {_target_: pyriemann.estimation.Covariances}\n"
CENTRE = COV + "centre: {_target_: pyriemann.transfer.TLCenter}\n"
LAST = "clf: {_target_: pyriemann.classification.MDM}"
ALIGN = """scale: {_target_: pyriemann.transfer.TLScale, centered_data: true}
rotate: {_target_: pyriemann.transfer.TLRotate}
clf:
  _target_: pyriemann.transfer.TLClassifier
  estimator: {_target_: pyriemann.classification.MDM}
"""
SPY = """
FITS = []

class Spy(LogMoment):
    __metadata_request__fit = dict.fromkeys(
        ["sessions", "X_target_unlabeled", "X_target_labeled", "y_target_labeled"], True
    )

    def fit(
        self, X, y, sessions, X_target_unlabeled=None, X_target_labeled=None, y_target_labeled=None
    ):
        FITS.append((X, set(sessions), X_target_unlabeled, X_target_labeled, y_target_labeled))
        return super().fit(X)
"""
Y = np.repeat([0, 1], 40)


def signals(project, number):
    files = (project.folder / f"{number}_{label}.fif" for label in ("alert", "tired"))
    return np.concatenate(list(map(windows, files)))


def first_subject(project):
    return project.table("out/predictions.csv").query("subject == '01'")


def test_recentring_on_an_unlabelled_start_is_pyriemanns_and_is_exported(project):
    write_study(project.folder, gain=1.1)
    add_own(project, mine=CENTRE + LAST)
    project.call("run", *RAW, "cv=subject", "cv.calibration_s=8")
    target, *sources = (Covariances().transform(signals(project, n)) for n in range(3))
    domains = np.repeat(["a", "b", "new"], [80, 80, 10])
    covs, y = encode_domains(np.concatenate([*sources, target[:10]]), np.r_[Y, Y, Y[:10]], domains)
    centre = TLCenter("new")
    model = MDM().fit(centre.fit_transform(covs, y)[:160], np.r_[Y, Y])
    truth = model.predict_proba(centre.transform(target))[:, 1]
    np.testing.assert_allclose(first_subject(project)["p_tired"], truth[10:], atol=1e-4)
    run_id = project.table("out/scores.csv")["run_id"][0]
    project.call("predict", f"model={run_id}", "input=0_tired.fif", "output_dir=p")
    np.testing.assert_allclose(project.table("p/predictions.csv")["p_tired"], truth[40:], atol=1e-6)
    assert "first 8 s of each held-out session" in (project.folder / "out/methods.txt").read_text()


def test_alignment_on_a_labelled_start_is_pyriemanns(project):
    write_study(project.folder, gain=1.1)
    # Each file is cut in two, and its first part is listed as alert.
    rows = [
        f"{n}_{file}.fif,0{n + 1},{span}"
        for n in range(3)
        for file in ("alert", "tired")
        for span in ("alert,0,8", "tired,8,32")
    ]
    (project.folder / "manifest.csv").write_text(
        "\n".join(["path,subject,label,start,stop", *rows])
    )
    add_own(project, mine=CENTRE + ALIGN)
    project.call("run", *RAW, "cv=subject", "cv.calibration_s=16", "cv.labelled=true")
    target, *sources = (Covariances().transform(signals(project, n)) for n in range(3))
    y, domains = (
        np.tile(np.repeat([0, 1], [10, 30]), 2),
        np.repeat(["02", "03", "01"], [80, 80, 20]),
    )
    covs, y = encode_domains(np.concatenate([*sources, target[:20]]), np.r_[y, y, y[:20]], domains)
    steps = TLCenter("01"), TLScale("01", centered_data=True), TLRotate("01")
    truth = make_pipeline(*steps, TLClassifier("01", MDM())).fit(covs, y).predict_proba(target[20:])
    np.testing.assert_allclose(first_subject(project)["p_tired"], truth[:, 1], atol=1e-4)


@pytest.mark.parametrize("labelled", [False, True])
def test_a_step_gets_the_start_of_the_held_out_person_and_no_more(project, labelled):
    write_study(project.folder)
    module = add_own(project, SPY, mine="spy: {_target_: MINE.Spy}")
    project.call("run", *RAW, "cv=subject", "cv.calibration_s=8", f"cv.labelled={labelled}")
    X, _, unlabelled, with_labels, y = sys.modules[module].FITS[0]
    given, absent = (with_labels, unlabelled) if labelled else (unlabelled, with_labels)
    np.testing.assert_allclose(given, signals(project, 0)[:10])
    assert (len(X), absent) == (160, None)
    assert y.tolist() == [0] * 10 if labelled else y is None
    assert first_subject(project)["time"].min() == 8


def test_overlapping_windows_share_no_sample_with_the_calibration(project):
    write_study(project.folder, ["01", "02"])
    data = (*OWN[3:], "cv=subject", "cv.calibration_s=8", "epochs.step_s=0.4", "output_dir=out")
    assert "only left unscored" in project.call("run", *data).out
    assert first_subject(project)["time"].min() == pytest.approx(8.4)
    unlabelled = project.table("out/folds.csv")["n_train"][0]
    assert "joins the training windows" in project.call("run", *data, "cv.labelled=true").out
    assert project.table("out/folds.csv")["n_train"][0] == unlabelled + 20


def test_a_held_out_session_gives_its_start(project):
    write_study(project.folder, ["01", "02"])
    rows = [f"{n}_{label}.fif,01,day{n},{label}" for n in (0, 1) for label in ("alert", "tired")]
    (project.folder / "manifest.csv").write_text("\n".join(["path,subject,session,label", *rows]))
    module = add_own(project, SPY, mine="spy: {_target_: MINE.Spy}", centred=CENTRE + LAST)
    project.call("run", *RAW, "cv=session", "cv.calibration_s=8")
    for _, sessions, given, _, _ in sys.modules[module].FITS:
        np.testing.assert_allclose(given, signals(project, int(sessions != {"day1"}))[:10])
    assert len(first_subject(project)) == 140
    project.call("run", *RAW, "pipeline=centred", "cv=session", "cv.calibration_s=8")
    assert project.table("out/scores.csv")["roc_auc"][0] > 0.8


@pytest.mark.parametrize(
    ("steps", "settings", "message"),
    [
        (CENTRE + LAST, (), "Add cv.calibration_s=60."),
        (CENTRE + ALIGN, ("cv.calibration_s=8",), "cv.labelled=true"),
        (CENTRE + LAST, ("cv.calibration_s=40",), "takes up all of 'alert'"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(project, steps, settings, message):
    write_study(project.folder, ["01", "02"])
    add_own(project, mine=steps)
    assert message in project.refused("run", *RAW, "cv=subject", *settings)


def test_a_transfer_step_gets_the_negative_controls_of_a_recentred_model(project):
    write_study(project.folder, gain=2)
    add_own(project, mine=CENTRE + LAST)
    calibrated = ("cv=subject", "cv.calibration_s=8", "jobs=1")
    project.call("audit", *RAW, *calibrated)
    controls = project.table("out/controls.csv")
    # The state is a gain on one channel, so a gain on all of them moves the windows too.
    assert len(controls) == 3
    assert controls["gain_up"].mean() > controls["unchanged"].mean() + 0.2
    assert "failed_control" in set(project.table("out/cautions.csv")["code"])
    # Labelled windows that only join the training set are no origin to measure from.
    project.call("audit", *OWN[3:], *calibrated, "cv.labelled=true", "output_dir=plain")
    assert "failed_control" not in set(project.table("plain/cautions.csv")["code"])

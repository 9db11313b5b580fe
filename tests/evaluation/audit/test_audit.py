import numpy as np
import pytest
from pyriemann.classification import MDM, FgMDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from recordings import SFREQ, make_raw, save, windows
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from stock import filtered

from fatigue_lab.evaluation.audit.labellings import sham_epochs
from fatigue_lab.reports.audit_report import decay_in_words

pytestmark = pytest.mark.usefixtures("cache")


@pytest.mark.parametrize(
    ("plain", "recentred", "reading"),
    [
        ([0.6, 0.62, 0.61], [0.8, 0.81, 0.83], "Recentring helps"),
        ([0.99, 0.98, 0.97], [0.98, 0.969, 0.961], "little difference"),
        ([1.0], [0.5], "could be chance"),
        ([0.5, 0.51, 0.5], [0.53, 0.541, 0.532], "Neither is above"),
    ],
)
def test_the_words_on_decay_agree_with_its_numbers(plain, recentred, reading):
    tables = np.array([plain, recentred]).T[..., None, None] * np.ones((2, 2))
    assert reading in decay_in_words(tables, chance=0.56)


def test_the_sham_matches_size_and_distance_where_it_can():
    codes, times = np.r_[np.zeros(30), np.ones(10), np.zeros(60)].astype(int), np.arange(100.0)
    early, late, distance = sham_epochs(codes, times)
    assert (len(early), len(late), set(codes[np.r_[early, late]])) == (10, 10, {0})
    assert distance == pytest.approx(1, abs=0.05)


def test_gain_drift_on_noise_fools_the_score_and_the_sham_but_not_the_verdict(project):
    raw = make_raw(0, 128)
    raw._data *= np.exp(np.outer(np.linspace(-1.5, 1.5, 8), np.linspace(0, 1, raw.n_times)))
    save(raw, project.folder / "a.fif")
    (project.folder / "m.csv").write_text(
        "path,subject,label,start,stop\na.fif,1,x,0,64\na.fif,1,y,64,128\n"
    )
    out = project.call(
        "run", "data=files", "data.manifest=m.csv", "channels=6", "output_dir=run"
    ).out
    run_id = project.table("run/scores.csv")["run_id"][0]
    assert "audit run=" in out
    assert (
        "Verdict: confounded"
        in project.call("audit", f"run={run_id}", "jobs=1", "output_dir=out").out
    )
    row = project.table("out/audit.csv").iloc[0]
    assert row["shuffled"] == project.table("run/scores.csv")["balanced_accuracy"][0]
    assert (row["purged"] > 0.8, row["sham"] > 0.7, np.isnan(row["block"])) == (True, True, True)
    assert project.table("out/checks.csv")["clock"][0] > 0.85
    (tracked,) = project.runs("audit")
    assert (tracked.data.tags["verdict"], tracked.data.tags["audited_run"]) == (
        "confounded",
        run_id,
    )


@pytest.mark.slow
def test_interleaved_trials_get_every_check(project):
    design = (
        "data.sfreq=100",
        "data.n_subjects=1",
        "data.block_minutes=[9,9,9]",
        "data.blocks=[1,2,3]",
    )
    chain = (
        "target=workload",
        "band=alpha",
        "data.effects.workload=6",
        "data.effects.interaction=0",
        "cv.folds=4",
    )
    out = project.call("audit", *design, *chain, "permutations=19", "jobs=1", "output_dir=out").out
    assert "Verdict: supported" in out
    checks = project.table("out/checks.csv").iloc[0]
    assert (
        checks["cleaned"] > 0.8,
        checks["clock"] < 0.62,
        checks["electrode_stability"] > 0.2,
    ) == (True, True, True)
    assert set(project.table("out/labels.csv")["labels"]) == {
        "time on task",
        "kss",
        "reaction_time",
        "ocular activity",
    }
    assert len(project.table("out/decay.csv")) == 9


@pytest.mark.slow
def test_eegmat_is_confounded_with_the_sham_beside_the_score(project, real_data):
    project.call(
        "audit",
        "data=eegmat",
        f"data.root={real_data / 'eegmat'}",
        "data.subjects=[0,1,2]",
        "jobs=1",
        "output_dir=out",
    )
    table = project.table("out/audit.csv")
    assert set(table["verdict"]) == {"confounded"}
    assert 0.55 < table["sham"].mean() < table["shuffled"].mean()


@pytest.mark.parametrize("pipeline", ["mdm", "tangent", "absolute_power", "fgmdm"])
def test_the_decay_is_the_configurations_own_method(project, pipeline):
    rows = [
        f"{save(make_raw(n, 24, gain=1.25 ** (n % 2)), project.folder / f'{n}.fif').name},1,{n % 2}"
        for n in range(4)
    ]
    (project.folder / "m.csv").write_text("\n".join(["path,subject,label", *rows]))
    data = ("data=files", "data.manifest=m.csv", "cv=purged", "cv.folds=3", "cv.gap_s=1")
    project.call("audit", f"pipeline={pipeline}", *data, "jobs=1", "output_dir=out")
    decay = project.table("out/decay.csv").set_index(["train", "test"])
    X, y = (
        np.concatenate([windows(project.folder / f"{n}.fif") for n in range(4)]),
        np.arange(120) // 30 % 2,
    )
    steps = {
        "mdm": [Covariances("oas"), MDM()],
        "tangent": [Covariances("oas"), TangentSpace(), LinearDiscriminantAnalysis()],
        "fgmdm": [Covariances("oas"), FgMDM()],
        "absolute_power": [FunctionTransformer(beta_power), LinearDiscriminantAnalysis()],
    }[pipeline]
    X = X if pipeline == "absolute_power" else filtered(X)
    guesses = make_pipeline(*steps).fit(X[12:60], y[12:60]).predict(X[72:])
    assert decay["plain"][1, 2] == pytest.approx(balanced_accuracy_score(y[72:], guesses))
    assert decay["recentred"].notna().all()


def beta_power(X):
    freqs, power = signal.welch(X - X.mean(axis=1, keepdims=True), SFREQ, nperseg=100, nfft=250)
    return 1e12 * power[..., (freqs >= 13) & (freqs < 30)].mean(axis=-1)

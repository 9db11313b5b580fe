"""The recordings and commands behind a frozen store. Changing them changes what was frozen."""

import numpy as np

CHANNELS = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "Pz", "O1", "O2", "VEOG"]
READING = ("sfreq=100", f"ch_names=[{','.join(CHANNELS)}]")
DATA = ("data=files", "data.manifest=study/manifest.csv", *(f"data.{each}" for each in READING))
SIMULATED = (
    "data.sfreq=100",
    "data.n_subjects=2",
    "data.block_minutes=[3,30,3]",
    "data.blocks=[1,3]",
)
_FOLDS = ("cv.folds=3", "cv.gap_s=1")
_POOLED = ("cv=subject", "pipeline=tangent", "recentre.calibration_s=4")
_PIPELINES = ("regularised_csp", "tangent", "mdm", "absolute_power", "relative_power")
_CLASSIFIERS = ("shrinkage_lda", "logistic", "svm", "balanced_svm")

_FIRST_RUNS = {
    "default": DATA,
    **{name: (*DATA, f"pipeline={name}", "channels=6", "cv.folds=3") for name in _PIPELINES},
    **{name: (*DATA, f"classifier={name}", "cv=purged", *_FOLDS) for name in _CLASSIFIERS},
    "ratio": (*DATA, "pipeline=theta_alpha_ratio", "band=theta_alpha", "cv=early_to_late"),
    "forest": (*DATA, "classifier=random_forest", "classifier.n_estimators=5", "cv=block"),
    "three_classes": (*DATA, "target=level", "classifier=svm", "band=three_bands", *_FOLDS[:1]),
    "selected": (*DATA, "reference=selected", "channels=5", "cv=session"),
    "sobi": (*DATA, "cleaning=paper", "cleaning.remove=2", "epochs.context_s=0.2", "cv.folds=3"),
    "causal": (*DATA, "recentre=causal", *_POOLED),
    "all_test_data": (*DATA, "recentre=all_test_data", *_POOLED),
    "cross_subject": (*DATA, "experiment=cross_subject", "recentre.calibration_s=4"),
    "regression": (*DATA, "experiment=regression", *_FOLDS),
    "workload": ("experiment=workload", *SIMULATED, "cv.folds=3"),
    "no_effect": ("experiment=no_effect", *SIMULATED, "cv.folds=3"),
}
_PREPROCESSING = {
    "notch": ("notch=25",),
    "resample": ("resample=80",),
    "reject": ("reject_uv=230",),
    "overlapping": ("epochs.step_s=0.4",),
    "smoothing": ("smoothing_s=3",),
    "short_training": ("cv.train_s=20",),
    "no_reference": ("reference=none",),
    "csd": ("reference=csd",),
    "linked": ("reference=[C3,C4]",),
    "listed": ("channels=[F3,Pz,O1,O2]",),
    "ica": ("cleaning=ica", "cleaning.remove=1"),
    "sobi": ("cleaning=sobi",),
    "autoreject": ("cleaning=autoreject", "data.subjects=['01']"),
    "unfiltered": ("band=none",),
    "recentred": ("recentre=calibration", "recentre.calibration_s=4", "pipeline=tangent"),
    "recentred_power": ("recentre=calibration", "recentre.calibration_s=4", "pipeline=log_power"),
}
_EVERY_STAGE = (
    "notch=25",
    "reject_uv=230",
    "smoothing_s=3",
    "recentre=causal",
    "recentre.calibration_s=4",
)
_NEW_PIPELINES = ("fgmdm", "tangent_elastic_net", "xdawn", "power_entropy_hjorth")
_NEW_CLASSIFIERS = ("knn", "gradient_boosting", "balanced_logistic", "shrunk_logistic")
_SECOND_RUNS = {
    "default": DATA,
    **{name: (*DATA, *settings, *_FOLDS[:1]) for name, settings in _PREPROCESSING.items()},
    **{name: (*DATA, f"pipeline={name}", "cv=purged", *_FOLDS) for name in _NEW_PIPELINES},
    **{name: (*DATA, f"classifier={name}", "cv=block") for name in _NEW_CLASSIFIERS},
    "every_stage": (*DATA, *_EVERY_STAGE, "pipeline=tangent", "cv=session"),
    "own": (*DATA, "--config-dir", "conf", "pipeline=own", "cv=session"),
    "own_every_stage": (*DATA, "--config-dir", "conf", "pipeline=own", *_EVERY_STAGE, "cv=subject"),
    "our_chain": (*DATA, "--config-dir", "conf", "pipeline=our_chain", "band=none", *_FOLDS[:1]),
    "our_steps": (*DATA, "--config-dir", "conf", "pipeline=our_steps", *_FOLDS[:1]),
    "moabb": (*DATA, "pipeline=moabb", "pipeline.file=moabb.yml", *_FOLDS[:1]),
    "gain_free": (*DATA, "pipeline=gain_free_power", "band=three_bands", "cv=subject"),
    "wearable": (*DATA, "experiment=wearable", "epochs.length_s=2", "cv.gap_s=1"),
    "cross_subject": (*DATA, "experiment=cross_subject", "recentre.calibration_s=4"),
}
# Each is scored, exported for its first subject, and applied to a new recording.
RUNS = {"6647861": _FIRST_RUNS, "30337a0": _SECOND_RUNS}

_CHAIN_STUDY = ("sweep=chain", "n_trials=8", *DATA, *_FOLDS)
_HEADSET_STUDY = ("sweep=headset", "n_trials=4", *DATA, *_FOLDS)
_INDEX_STUDY = ("sweep=index", "n_trials=6", *SIMULATED[:2], "data.block_minutes=[4,4]")
_INDEX_STUDY += ("data.blocks=[1,2]", "reference_s=120")
_OWN_STUDY = ("--config-dir", "conf", "sweep=own", "pipeline=own", "notch=25", *DATA, *_FOLDS[:1])
STUDIES = {
    "6647861": {"chain": _CHAIN_STUDY, "headset": _HEADSET_STUDY, "index": _INDEX_STUDY},
    "30337a0": {"chain": _CHAIN_STUDY, "own": _OWN_STUDY, "index": _INDEX_STUDY},
}
GRID = ("-m", "band=alpha,beta", "channels=4,6", "reject_uv=230", *DATA, *_FOLDS[:1])
CALIBRATE = ("input=new.npy", *READING, "reference_s=20", "window_s=5")
AUDIT = (*DATA, "channels=6", "cv.folds=3", "permutations=19")
TRUST = "trust=released_steps"

_OWN_FILES = {
    "released_steps.py": """
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin


class LogMoment(TransformerMixin, BaseEstimator):
    def __init__(self, power=2):
        self.power = power

    def fit(self, X, y=None):
        self.usual_ = np.log(np.mean(np.abs(X) ** self.power))
        return self

    def transform(self, X):
        return np.log(np.mean(np.abs(X) ** self.power, axis=2)) - self.usual_
""",
    "conf/pipeline/own.yaml": """
steps:
  moment: {_target_: released_steps.LogMoment, power: 2}
  scale: {_target_: sklearn.preprocessing.StandardScaler}
""",
    "conf/pipeline/our_chain.yaml": """
steps:
  chain:
    _target_: fatigue_lab.models.FatigueClassifier
    channels: 6
    classifier: {_target_: sklearn.neighbors.KNeighborsClassifier}
""",
    "conf/pipeline/our_steps.yaml": """
steps:
  band: {_target_: fatigue_lab.models.BandFilter, low: 15, high: 25}
  select: {_target_: fatigue_lab.models.ElectrodeSelection, channels: 6}
  csp: {_target_: fatigue_lab.models.CSP}
  lda: {_target_: fatigue_lab.models.FisherLDA}
""",
    "sweeps/own.yaml": """
sampler: random
n_trials: 5
space:
  pipeline.steps.moment.power: {low: 0.5, high: 3.0}
""",
    "moabb.yml": """
name: Tangent SVM
pipeline:
  - {name: Covariances, from: pyriemann.estimation, parameters: {estimator: oas}}
  - {name: TangentSpace, from: pyriemann.tangentspace}
  - {name: SVC, from: sklearn.svm, parameters: {kernel: linear}}
param_grid:
  svc__C: [0.01, 1]
""",
}


def write_recordings(folder):
    """Write three subjects with two sessions of four blocks, a new recording, and own steps."""
    for name, text in _OWN_FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "study").mkdir(parents=True)
    lines = ["path,subject,session,label,level,kss"]
    for subject in (1, 2, 3):
        for block in range(8):
            tired = block % 2
            name = f"{subject}_{block}.npy"
            np.save(folder / "study" / name, _signals(10 * subject + block, 16, 1 + 0.25 * tired))
            label, level = ("alert", "tired")[tired], "abc"[block % 3]
            lines.append(
                f"{name},0{subject},{block // 4},{label},{level},{2 + 4 * tired + block / 4}"
            )
    (folder / "study/manifest.csv").write_text("\n".join(lines) + "\n")
    np.save(folder / "new.npy", np.hstack([_signals(1, 28, 1), _signals(2, 12, 1.6)]))


def _signals(seed, seconds, gain):
    """Whole microvolts from NumPy's frozen generator, so that the files' bytes never change."""
    rng = np.random.RandomState(seed)
    signals = 30 * rng.standard_normal((len(CHANNELS), 100 * seconds))
    signals[CHANNELS.index("Pz")] *= gain
    blinks = np.convolve(rng.rand(100 * seconds) < 0.005, np.hanning(30), "same")
    signals[[0, 1, -1]] += np.outer([80, 80, 200], blinks)
    return signals.round().astype("<i2")

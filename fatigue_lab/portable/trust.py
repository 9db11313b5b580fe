"""Which types a stored file may have built."""

import os
import re
from collections.abc import Sequence
from importlib import import_module

TRUST_VARIABLE = "FATIGUE_LAB_TRUST"

# Only estimators and splitters are taken from these: libraries also hold functions that read
# files or start programs, and a stored FunctionTransformer could call any function.
_LIBRARIES = re.compile(
    r"(sklearn|pyriemann|mne\.decoding|mne_features|moabb\.pipelines|fatigue_lab)(\.\w+)*"
)
_NOT_LIBRARY = {"__main__", "tests", "conftest", "externals", "cli", "commands", "parallel"}
# What fitted estimators hold besides, and functions on arrays that they are commonly given.
_PARTS = re.compile(
    r"""builtins\.(dict|object|slice|bytes|frozenset) | functools\.partial
    | collections\.(OrderedDict|defaultdict|Counter)
    | numpy\.(dtype|float32|float64|mean|median|std|var|ptp|diff|real|tanh)
    | sklearn\.utils\._bunch\.Bunch | sklearn\.utils\.validation\.check_array
    | sklearn\.tree\._tree\.Tree | sklearn\.neighbors\._(kd|ball)_tree\.(KD|Ball)Tree
    | sklearn\.metrics\._dist_metrics\.\w+Distance(32|64)
    | sklearn\.metrics\._scorer\._\w*Scorer | sklearn\.metrics\._(classification|ranking)\.\w+_score
    | sklearn\._loss\.(_?loss|link)\.[A-Z]\w+ | sklearn\.linear_model\._sgd_fast\.[A-Z]\w+
    | sklearn\.ensemble\._hist_gradient_boosting\.predictor\.TreePredictor
    | sklearn\.calibration\._(CalibratedClassifier|SigmoidCalibration|TemperatureScaling)
    | sklearn\.neural_network\._stochastic_optimizers\.(Adam|SGD)Optimizer
    | sklearn\.gaussian_process\.kernels\.[A-Z]\w+
    | sklearn\.feature_selection\._univariate_selection\.(f_classif|f_regression|chi2)
    | sklearn\.feature_selection\._mutual_info\.mutual_info_(classif|regression)
    | pyriemann\.(geometry|utils)\.kernel\.kernel(_euclid|_logeuclid|_riemann)?
    | mne\.decoding\._covs_ged\._\w+_estimate | mne\.decoding\._mod_ged\._\w+_mod
    | fatigue_lab\.portable\.(model\.(TrainedModel|TrainedBand|Power)|decision\.Decision)
    | fatigue_lab\.portable\.(estimators\.Estimators|familiar\.(Familiar|NoveltyDetector))
    | fatigue_lab\.portable\.(bands\.(Bands|TrainedBand|Power|Recentring)|epochs\.Layout)
    | sklearn\.utils\._metadata_requests\.(Method)?MetadataRequest""",
    re.VERBOSE,
)


def is_trusted(name: str, trust: Sequence[str] = ()) -> bool:
    """Tell whether a dotted name is on the fixed list, or is in a module or class of `trust`."""
    if _PARTS.fullmatch(name) or any(f"{name}.".startswith(f"{each}.") for each in trust):
        return True
    module, _, attribute = name.rpartition(".")
    if not _LIBRARIES.fullmatch(module) or _NOT_LIBRARY & set(module.split(".")):
        return False
    from sklearn.base import BaseEstimator
    from sklearn.model_selection import BaseCrossValidator

    try:
        found = getattr(import_module(module), attribute, None)
    except ModuleNotFoundError as error:
        if error.name == module.partition(".")[0]:
            raise
        return False
    return isinstance(found, type) and issubclass(found, BaseEstimator | BaseCrossValidator)


def trusted_by_environment() -> list[str]:
    return [each.strip() for each in os.environ.get(TRUST_VARIABLE, "").split(",") if each.strip()]

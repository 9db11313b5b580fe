"""Negative controls for a model that calibrates on the start of a session.

Such a model can score well by how far a window lies from the calibration, whatever moved it.
"""

from collections.abc import Sequence

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.evaluation.scoring import roc_auc
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.smoothing import Smoother
from fatigue_lab.portable.transformer import SessionState

CONTROLS = ("unchanged", "remixed", "gain_down", "gain_up", "auc", "swapped_auc", "noise_auc")
CAPTION = (
    "The first four are the shares of the calibration's own class that are called another: as "
    "recorded, with the channels remixed by 5%, and with a gain of 0.67 or 1.5. They pass up to "
    "0.2, or 0.1 above the first. Swapped AUC has a calibration from another class, and passes "
    "from 0.5. Noise AUC is on noise whose channels' gains change with the class, and passes up "
    "to 0.6."
)
_REMIX, _GAINS, _NOISE_GAINS, _DRAWS = 0.05, (0.67, 1.5), 0.2, 3
_NOISE_WINDOWS, _MOST_WINDOWS = 6, 60
_ALLOWED, _MARGIN = 0.2, 0.1


def run_controls(model: TrainedModel, test: EpochSet, rng: np.random.Generator) -> dict[str, float]:
    """Apply the model to altered copies of its test epochs, in the first session that has any."""
    model, recentring = model.without(Smoother), model.recentring
    session = test.whole[test.whole.sessions == test.sessions[0]]
    calibration = session[session.in_first(recentring.calibration_s)]
    test = test[test.sessions == test.sessions[0]]
    first = np.bincount(calibration.y if len(calibration) else session.y[:1]).argmax()
    base = model.classes.index(test.classes[first])
    own, others = _some(test[test.y == first]), _some(test[test.y != first])
    if not (len(own) and len(others)):
        return {}
    picks = [test.layout.ch_names.index(name) for name in model.layout.ch_names]
    start, same, other = (epochs.X[:, picks] for epochs in (calibration, own, others))
    if recentring.mode == "all_test_data":
        start = np.concatenate([same, other])

    def moved(windows: np.ndarray) -> float:
        return float(np.mean(_after(model, start, windows).labels != base))

    mixes = np.eye(len(picks)) + _REMIX * rng.standard_normal((_DRAWS, len(picks), len(picks)))
    found = {"unchanged": moved(same), "remixed": float(np.mean([moved(m @ same) for m in mixes]))}
    found |= {"gain_down": moved(_GAINS[0] * same), "gain_up": moved(_GAINS[1] * same)}
    found["noise_auc"] = _on_noise(model, len(start), base, rng)
    if half := min(len(other) // 2, len(start)):
        found["auc"] = _ranking(model, start, same, other[half:], base)
        found["swapped_auc"] = _ranking(model, other[:half], same, other[half:], base)
    return found


def failures(found: Sequence[dict[str, float]]) -> list[Caution]:
    """Judge the controls by their means over subjects."""
    known = {name: [each[name] for each in found if name in each] for name in CONTROLS}
    mean = {name: float(np.mean(values)) for name, values in known.items() if values}
    if not mean:
        return []
    failed, allowed = [], max(_ALLOWED, mean["unchanged"] + _MARGIN)
    changes = {"remixed": "a 5% remix", "gain_down": "a gain of 0.67", "gain_up": "a gain of 1.5"}
    if mean[worst := max(changes, key=mean.__getitem__)] > allowed:
        failed.append(f"after {changes[worst]}, {mean[worst]:.0%} of unchanged EEG changes class")
    if mean.get("swapped_auc", 1) < 0.5 < mean.get("auc", 0) - _MARGIN:
        failed.append(f"another calibration reverses its ranking (AUC {mean['swapped_auc']:.2f})")
    if mean["noise_auc"] > 0.5 + _MARGIN:
        failed.append(f"noise with changing gains has an AUC of {mean['noise_auc']:.2f}")
    text = (
        f"The model responds to any change from its calibration: {'; '.join(failed)}. Its score is "
        "no evidence of the state."
    )
    return [Caution(text, "failed_control")] if failed else []


def _some(epochs: EpochSet) -> EpochSet:
    return epochs[:: len(epochs) // _MOST_WINDOWS + 1]


def _after(model: TrainedModel, start: np.ndarray, windows: np.ndarray) -> Prediction:
    state = SessionState(calibration=len(start))
    if len(start):
        model.predict(model.epochs(start), state)
    return model.predict(model.epochs(windows), state)


def _ranking(
    model: TrainedModel, start: np.ndarray, same: np.ndarray, other: np.ndarray, base: int
) -> float:
    evidence = _after(model, start, np.concatenate([same, other])).evidence[:, base]
    truth = np.repeat([1, 0], [len(same), len(other)])
    return roc_auc(truth, Prediction.of_scores(np.column_stack([0 * evidence, evidence])))


def _on_noise(model: TrainedModel, count: int, base: int, rng: np.random.Generator) -> float:
    """Each change of gains is also tried in reverse, so that a lucky direction cancels."""
    shape, areas = (len(model.layout.ch_names), model.layout.n_times), []
    start = model.amplitude * rng.standard_normal((count, *shape))
    for _ in range(_DRAWS):
        windows = model.amplitude * rng.standard_normal((_NOISE_WINDOWS, *shape))
        gains = np.exp(_NOISE_GAINS * rng.standard_normal((shape[0], 1)))
        changed = np.concatenate([windows * gains, windows / gains])
        areas.append(_ranking(model, start, windows, changed, base))
    return float(np.mean(areas))

"""What models that see no signal score on the same folds: the clock, and a constant."""

from typing import Any

import numpy as np

from fatigue_lab.evaluation.crossval import Folds
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.portable.sharing import shared

# For a new session, the clock cuts time into stretches that hold at least this share of windows.
_SMALLEST_STRETCH = 0.1


def baselines(epochs: EpochSet, splits: list[Split], continuous: bool) -> dict[str, float]:
    """Return `clock_METRIC` for each metric, and for numbers also `constant_rmse`."""
    targets = epochs.targets(continuous)
    truths = [targets[test] for _, test in splits]

    def overall(predictions: list[Prediction]) -> dict[str, float]:
        return Folds(truths, predictions, [], continuous, {}).overall

    clock = overall([clock_prediction(epochs, split, continuous) for split in splits])
    scores = {f"clock_{name}": score for name, score in clock.items()}
    if continuous:
        means = [np.full((len(test), 1), targets[train].mean()) for train, test in splits]
        scores["constant_rmse"] = overall(list(map(Prediction.of_scores, means)))["rmse"]
    return scores


def clock_prediction(epochs: EpochSet, split: Split, continuous: bool) -> Prediction:
    """Predict the test epochs from the training epochs' times and targets alone.

    Within a session that was trained on, the nearest training epochs decide. A new session gets
    what is usual at that time in a session, and for that session in a person's order.
    """
    train, test = split
    targets, session_ids = epochs.targets(continuous), epochs.metadata.session_ids[epochs.rows]
    if not np.isin(session_ids[test], session_ids[train]).any():
        return _in_a_new_session(epochs, split, continuous)
    if continuous:
        values = np.interp(epochs.times[test], epochs.times[train], targets[train])
        return Prediction.of_scores(values[:, None])
    nearest = clock_predictions(targets, epochs.times, split)
    return Prediction.of_scores(np.eye(len(epochs.classes))[nearest])


def clock_predictions(y: np.ndarray, times: np.ndarray, split: Split) -> np.ndarray:
    """Guess each test epoch's label from the training epoch that is nearest in time."""
    train, test = split
    after = np.clip(np.searchsorted(times[train], times[test]), 1, len(train) - 1)
    earlier = times[test] - times[train][after - 1] <= times[train][after] - times[test]
    return y[train][after - earlier]


def _in_a_new_session(epochs: EpochSet, split: Split, continuous: bool) -> Prediction:
    train, test = split
    known = np.column_stack([epochs.time_in_session, session_order(epochs)])
    models = shared(
        epochs.values,
        ("clock", epochs[train].key, continuous),
        lambda: _clocks(known[train], epochs[train].targets(continuous), continuous),
    )
    if continuous:
        values = np.mean([model.predict(known[test]) for model in models], axis=0)
        return Prediction.of_scores(values[:, None])
    (tree,) = models
    shares = np.zeros((len(test), len(epochs.classes)))
    shares[:, tree.classes_] = tree.predict_proba(known[test]).round(9)  # Ties stay ties.
    return Prediction.of_scores(np.log(np.maximum(shares, 1e-300)))


def _clocks(known: np.ndarray, targets: np.ndarray, continuous: bool) -> list[Any]:
    from sklearn.linear_model import LinearRegression
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    settings = {"min_samples_leaf": _SMALLEST_STRETCH, "random_state": 0}
    if continuous:
        # The tree follows steps and cycles, and the line a trend that few people show.
        models = [DecisionTreeRegressor(**settings), LinearRegression()]
    else:
        models = [DecisionTreeClassifier(class_weight="balanced", **settings)]
    return [model.fit(known, targets) for model in models]


def session_order(epochs: EpochSet) -> np.ndarray:
    """Number each epoch's session from 0, in the order in which its subject's sessions began."""
    metadata = epochs.metadata
    firsts = np.unique(metadata.session_ids, return_index=True)[1]
    owners = metadata.subjects[firsts]
    earlier = (owners == owners[:, None]) & (firsts < firsts[:, None])
    return earlier.sum(axis=1)[metadata.session_ids[epochs.rows]]

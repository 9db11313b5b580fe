"""What muscles or eyes alone would score: signal above the brain's bands, or slow and frontal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fatigue_lab.channels import frontal_names
from fatigue_lab.dsp.welch import band_levels
from fatigue_lab.evaluation.evidence.between import Periods
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.sharing import for_every_window

# Of these bands, every second one holds the mains.
_MUSCLE_EDGES = (40, 48, 52, 58, 62, 95)
_SLOWEST_FOR_MUSCLE_HZ, _BLINK_HZ = 90, 4
# A gain changes all frequencies alike. An artefact changes its own this much more, and by so
# many standard errors.
_SPECIFIC, _ERRORS = 1.5, 2
_NAMED_SHARE = 0.6
_BATCH = 32


@dataclass(frozen=True)
class Probe:
    """The held-out `score` of an artefact alone, and the `channels` that show it.

    Without channels, what differs is not like that artefact. `periods` serve a test between people.
    """

    score: float | None
    channels: tuple[str, ...]
    periods: Periods | None


@dataclass(frozen=True)
class Levels:
    """Log powers of shape (n_epochs, n_channels): the artefact's, and `others` that it spares."""

    ch_names: tuple[str, ...]
    own: np.ndarray
    others: tuple[np.ndarray, ...]


def artefact_levels(epochs: EpochSet) -> tuple[dict[str, Levels], list[str]]:
    """Return the levels by the cautions' codes, and notes on those that can't be measured."""
    layout = epochs.layout
    if "eeg" not in layout.signals or not layout.eeg:
        return {}, []
    table = for_every_window(epochs, "artefact levels", _measure)[epochs.rows]
    slow, low, middle, high = np.moveaxis(table, 2, 0)
    levels, notes, n_eeg = {}, [], len(layout.eeg)
    if layout.sfreq >= _SLOWEST_FOR_MUSCLE_HZ:
        levels["muscle"] = Levels(layout.eeg, high[:, :n_eeg], (low[:, :n_eeg],))
    else:
        notes.append(f"Muscle was not checked: that needs {_SLOWEST_FOR_MUSCLE_HZ} Hz or more.")
    frontal = frontal_names(layout.eeg) or [n for n in layout.eeg if re.fullmatch(r"F[z1-6]", n)]
    names = (*layout.eog, *frontal)
    if "eog" in layout.signals:  # The user chose the eyes as an input.
        return levels, notes
    if not names:
        return levels, [*notes, "The eyes were not checked: no channel is known to lie near them."]
    near = np.isin(layout.ch_names, names)
    far = ~near & (np.arange(len(near)) < n_eeg)
    elsewhere = [np.median(slow[:, far], axis=1, keepdims=True)] if far.any() else []
    in_order = tuple(np.array(layout.ch_names)[near].tolist())
    levels["ocular"] = Levels(in_order, slow[:, near], (middle[:, near], *elsewhere))
    return levels, notes


def _measure(epochs: EpochSet) -> np.ndarray:
    """Return log power of blinks, at 2-13 Hz, at 13-30 Hz and of muscle, by window and channel."""
    layout, parts = epochs.layout, []
    n_slow = max(round(2 * _BLINK_HZ * layout.window_s), 1)
    for start in range(0, len(epochs), _BATCH):
        windows = np.nan_to_num(epochs[start : start + _BATCH].X)
        # It has no taper, as a blink can lie at a window's edge.
        slow = np.sum(fft.dct(windows)[..., 1 : n_slow + 1] ** 2, axis=2)
        bands = band_levels(windows, layout.sfreq, (2, 7, 13, 30, *_MUSCLE_EDGES), False)
        high = np.logaddexp.reduce(bands[..., 4::2], axis=2, initial=-400)
        middle = bands[..., min(2, bands.shape[2] - 1)]
        parts.append(np.dstack([np.log(slow + 1e-150), bands[..., :2].mean(axis=2), middle, high]))
    return np.concatenate(parts)


def probe(
    levels: Levels,
    targets: np.ndarray,
    splits: Sequence[Split],
    score: Callable[[list[np.ndarray]], float | None],
    periods: Periods | None,
) -> Probe:
    """`targets` has a column per class, or one for a number. `score` judges the folds' labels."""
    if not splits:
        return Probe(None, (), periods)
    labels = []
    for train, test in splits:
        outputs = ridge_outputs(levels.own, targets, train)[test]
        labels.append(outputs[:, 0] if targets.shape[1] == 1 else outputs.argmax(axis=1))
    return Probe(score(labels), _showing(levels, targets), periods)


def ridge_outputs(features: np.ndarray, targets: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Fit ridge regression, in which classes weigh the same, and return every row's outputs."""
    from sklearn.linear_model import Ridge

    spread = features[train].std(axis=0)
    scaled = (features - features[train].mean(axis=0)) / np.where(spread > 0, spread, 1)
    weights = np.ones(len(train))
    if targets.shape[1] > 1:
        weights = targets[train] @ (1 / np.maximum(targets[train].sum(axis=0), 1))
    ridge = Ridge(features.shape[1]).fit(scaled[train], targets[train], weights / weights.mean())
    return ridge.predict(scaled).reshape(len(scaled), -1)


def _showing(levels: Levels, targets: np.ndarray) -> tuple[str, ...]:
    """Name the channels that follow the target most, if they do so as the artefact would."""
    centred = targets - targets.mean(axis=0)
    centred = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    shifts = centred.T @ levels.own
    strengths = np.abs(shifts) / np.maximum(levels.own.std(axis=0), 1e-12)
    column, strongest = np.unravel_index(strengths.argmax(), strengths.shape)
    shift, strength = shifts[column], strengths[column]
    specific = np.ones(len(shift), dtype=bool)
    for other in levels.others:
        # The targets have length 1, so a level's deviation is the standard error of its shift.
        doubt = _ERRORS * other.std(axis=0)
        specific &= (
            np.abs(shift) > _SPECIFIC * np.sign(shift) * (centred[:, column] @ other) + doubt
        )
    if not specific[strongest]:
        return ()
    named = specific & (strength >= _NAMED_SHARE * strength[strongest])
    return tuple(levels.ch_names[index] for index in np.argsort(-strength) if named[index])

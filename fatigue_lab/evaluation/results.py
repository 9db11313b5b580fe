"""One subject's result under one configuration, and its stored form."""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.scoring import METRICS, REGRESSION_METRICS

RESULT_VERSION = 1


@dataclass(frozen=True, slots=True)
class Details:
    """What only figures need.

    `spectra` has a row per class. `patterns` has shape (n_bands, n_classes, n_channels): for
    each class, the pattern of the CSP filter with the most variance in that class.
    """

    ch_names: tuple[str, ...]
    band_names: tuple[str, ...]
    freqs: np.ndarray
    spectra: np.ndarray
    patterns: np.ndarray
    predictions: np.ndarray


@dataclass(frozen=True, slots=True)
class SubjectResult:
    """`fold_metrics` has a column for each of the `scores`; `fold_sizes` has train and test counts.

    `electrodes`, `channels`, `csp_pairs` and `tuned` describe the model refitted on all epochs.
    `splits` is a digest of which epochs each fold tests.
    """

    subject: str
    classes: tuple[str, ...]
    class_counts: tuple[int, ...]
    scores: tuple[float, ...]
    fold_metrics: np.ndarray
    fold_sizes: np.ndarray
    confusion: np.ndarray
    chance_bound: float
    one_block_per_class: bool
    fingerprint: str
    splits: str
    electrodes: tuple[str, ...]
    channels: int
    csp_pairs: int
    sources_removed: int
    tuned: str
    notes: tuple[str, ...]
    details: Details | None

    @property
    def metrics(self) -> dict[str, float]:
        names = REGRESSION_METRICS if len(self.classes) == 1 else METRICS
        return dict(zip(names, self.scores, strict=True))

    def to_json(self) -> str:
        return json.dumps({"version": RESULT_VERSION} | _plain(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "SubjectResult":
        document = json.loads(text)
        if document.pop("version") != RESULT_VERSION:
            raise InputError("This run was logged by a later release. Upgrade Fatigue Lab.")
        if document["details"]:
            document["details"] = _typed(Details, document["details"])
        return _typed(cls, document)


def _plain(value: Any) -> Any:
    if isinstance(value, SubjectResult | Details):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _typed(kind: Any, document: dict[str, Any]) -> Any:
    for field in fields(kind):
        if isinstance(value := document[field.name], list):
            document[field.name] = np.array(value) if field.type is np.ndarray else tuple(value)
    return kind(**document)

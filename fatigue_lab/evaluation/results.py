"""One subject's result under one configuration, and its stored form."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from fatigue_lab.cautions import OF_A_SUBJECT
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.evidence.between import Periods
from fatigue_lab.evaluation.evidence.probes import Probe
from fatigue_lab.evaluation.evidence.stretches import ONE_BLOCK, TRENDS, Stretches
from fatigue_lab.evaluation.evidence.within import Trace
from fatigue_lab.evaluation.leak_free import LeakFree
from fatigue_lab.evaluation.scoring import primary_metric

RESULT_VERSION = 3


@dataclass(frozen=True, slots=True)
class Details:
    """What only figures and the table of predictions need.

    `spectra` has a row per class. `patterns` has shape (n_bands, n_classes, n_channels), or is
    empty. `held_out` has an entry per tested window in `session`, `block`, `time`, `fold`,
    `truth`, `label` and `probabilities`; classes are numbered from 0, and so are folds. Without
    the EEG's waveforms, only `held_out` is filled. An alarm adds `alarm`, the `level` that it
    watches, its `threshold`, whether it is `called` for, the `series` that the window belongs to,
    and its `turn` in time, which counts from 1 and is 0 in a repeat.
    """

    ch_names: tuple[str, ...]
    band_names: tuple[str, ...]
    freqs: np.ndarray
    spectra: np.ndarray
    patterns: np.ndarray
    held_out: dict[str, np.ndarray]


@dataclass(frozen=True, slots=True)
class Evidence:
    """What the verdict rests on: a `trace` for a test within the subject, or else `periods`.

    Unless it was gathered `in_full`, there are no `probes` for artefacts, and only a protocol that
    holds out whole sessions gives a trace. `notes` say what could not be checked.
    """

    trace: Trace | None = None
    periods: Periods | None = None
    probes: dict[str, Probe] = field(default_factory=dict)
    in_full: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def from_plain(cls, document: dict[str, Any]) -> "Evidence":
        def with_periods(entry: dict[str, Any]) -> dict[str, Any]:
            return entry | {"periods": entry["periods"] and _typed(Periods, entry["periods"])}

        if trace := document["trace"]:
            trace = _typed(Trace, trace | {"stretches": _typed(Stretches, trace["stretches"])})
        probes = {code: _typed(Probe, with_periods(p)) for code, p in document["probes"].items()}
        return _typed(cls, with_periods(document) | {"trace": trace, "probes": probes})


@dataclass(frozen=True, slots=True)
class SubjectResult:
    """`fold_sizes` has train and test counts, and `splits` is a digest of each fold's epochs.

    `electrodes`, `sizes` and `tuned` describe the model refitted on all epochs. `no_model` says
    why that could not be stored. `artefacts` has the details of each code in `OF_A_SUBJECT` that
    applies. `by_signal` has the score from each signal alone, if there are several.
    `recordings` are digests, by which two data sets are seen to share people, and the `sketch`
    shows the same signal in any format. `alarm` has the measures of the method's alarm, if any.
    Folds are numbered from `first_fold`, which is the subject's own among folds of people.
    """

    subject: str
    classes: tuple[str, ...]
    class_counts: tuple[int, ...]
    metrics: dict[str, float]
    fold_metrics: dict[str, np.ndarray]
    fold_sizes: np.ndarray
    confusion: np.ndarray
    chance_bound: float
    one_block_per_class: bool
    fingerprint: str
    splits: str
    electrodes: tuple[str, ...]
    sizes: dict[str, int]
    sources_removed: int
    tuned: str
    notes: tuple[str, ...]
    no_model: str
    leak_free: LeakFree
    first_class: str
    artefacts: dict[str, str]
    details: Details | None
    baselines: dict[str, float] = field(default_factory=dict)
    by_signal: dict[str, float] = field(default_factory=dict)
    evidence: Evidence = field(default_factory=Evidence)
    recordings: tuple[str, ...] = ()
    sketch: tuple[str, ...] = ()
    alarm: dict[str, float] = field(default_factory=dict)
    first_fold: int = 0

    @property
    def primary(self) -> str:
        return primary_metric(len(self.classes) == 1)

    @property
    def score(self) -> float:
        return self.metrics[self.primary]

    @property
    def own_class(self) -> str:
        """The subject's class, in a study in which each person has only one."""
        present = [name for name, n in zip(self.classes, self.class_counts, strict=True) if n]
        return present[0] if len(present) == 1 < len(self.classes) else ""

    @property
    def beside(self) -> dict[str, float]:
        """The figures that go beside its scores, by their names in tables and MLflow."""
        names = {f"clock_{self.primary}": "clock", "clock_rmse": "", "constant_rmse": ""}
        figures = {
            new or old: self.baselines[old] for old, new in names.items() if old in self.baselines
        }
        return figures | {f"{signal}_alone": score for signal, score in self.by_signal.items()}

    def to_json(self) -> str:
        return json.dumps({"version": RESULT_VERSION} | _plain(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, *, details: bool = True) -> "SubjectResult":
        document = json.loads(text)
        version = document.pop("version")
        document["details"] = document["details"] if details else None
        if version == 1:
            _migrate_from_1(document)
        elif version not in (2, RESULT_VERSION):
            raise InputError("This run was logged by a later release. Upgrade Fatigue Lab.")
        if version < 3:
            document |= {"baselines": {}, "by_signal": {}, "evidence": Evidence()}
            document |= {"recordings": (), "sketch": (), "alarm": {}, "first_fold": 0}
        else:
            document["evidence"] = Evidence.from_plain(document["evidence"])
        if document["details"]:
            document["details"] = _typed(Details, document["details"])
        return _typed(cls, document | {"leak_free": LeakFree(**document["leak_free"])})


def weighed(results: Sequence[SubjectResult], scores: Sequence[float]) -> list[float]:
    """Return subjects' scores in a form whose mean and spread are the study's.

    That is as they are, unless each person has one class. Then the classes count alike, however
    many people they have: each score becomes its jackknife pseudo-value.
    """
    if not (results and all(result.own_class for result in results)):
        return list(scores)
    _, groups, sizes = np.unique(
        [result.own_class for result in results], return_inverse=True, return_counts=True
    )
    means = np.bincount(groups, scores) / sizes
    weights = len(scores) / (len(sizes) * sizes[groups])
    return (means.mean() + weights * (scores - means[groups])).tolist()


def subject_scores(results: Sequence[SubjectResult], metric: str) -> dict[str, float]:
    """Of an alarm's measures, such as the delay, a subject may have none."""
    if results and metric not in results[0].metrics:
        return {
            result.subject: result.alarm[metric] for result in results if metric in result.alarm
        }
    scores = [result.metrics[metric] for result in results]
    if metric == "balanced_accuracy":
        scores = weighed(results, scores)
    return dict(zip((result.subject for result in results), scores, strict=True))


def _migrate_from_1(document: dict[str, Any]) -> None:
    """Version 1 holds its scores by position, and no predictions but a regressor's values."""
    regresses = len(document["classes"]) == 1
    names = (
        ("rmse", "correlation", "r2") if regresses else ("accuracy", "balanced_accuracy", "roc_auc")
    )
    document["metrics"] = dict(zip(names, document.pop("scores"), strict=True))
    columns = np.transpose(document["fold_metrics"])
    document["fold_metrics"] = dict(zip(names, columns, strict=True))
    document["sizes"] = {name: document.pop(name) for name in ("channels", "csp_pairs")}
    document["no_model"] = document["first_class"] = ""
    obstacle = TRENDS if regresses else ONE_BLOCK
    document["leak_free"] = {"why_not": obstacle if document["one_block_per_class"] else ""}
    notes = [each for each in document["notes"] if each != OF_A_SUBJECT["cleaned_apart"]]
    document["artefacts"] = {} if notes == document["notes"] else {"cleaned_apart": ""}
    document["notes"] = notes
    if details := document["details"]:
        details["held_out"] = dict(
            zip(("truth", "label"), details.pop("predictions"), strict=False)
        )


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {part.name: getattr(value, part.name) for part in fields(value)}
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value


def _typed(kind: Any, document: dict[str, Any]) -> Any:
    for part in fields(kind):
        value = document[part.name]
        if part.type == dict[str, np.ndarray]:
            document[part.name] = {name: np.array(each) for name, each in value.items()}
        elif isinstance(value, list):
            document[part.name] = np.array(value) if part.type is np.ndarray else tuple(value)
    return kind(**document)

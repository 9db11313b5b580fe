"""The audit's unit of work: one subject and one configuration in, findings out."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fatigue_lab.cache import Cache
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.filters import bandpass
from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.evaluation.audit.auditor import Auditor, clock_score, feature_score
from fatigue_lab.evaluation.audit.controls import CONTROLS, run_controls
from fatigue_lab.evaluation.audit.labellings import Design, sham_epochs
from fatigue_lab.evaluation.evidence.verdict import judge
from fatigue_lab.evaluation.loop import Task, fitting, score
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.splitters import Split
from fatigue_lab.evaluation.statistics import chance_bound
from fatigue_lab.evaluation.subject_setup import Setup
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.calibration import calibration_takers
from fatigue_lab.stages.cleaning import Cleaning
from fatigue_lab.stages.method import FittedMethod, Method
from fatigue_lab.stages.packing import UnstorableError

_CONTROLLED_FOLDS = 3
_EYE_BAND_HZ, _EYE_WINDOW_S = (1, 10), 60


@dataclass(frozen=True)
class AuditWork:
    """`measures` gives other labels, as rows of a time and a value, by name."""

    plan: Plan
    task: Task
    permutations: int
    measures: dict[str, np.ndarray]
    cache: Cache
    pool: tuple[Plan, ...] = ()


@dataclass
class Findings:
    """`result` is what `run` gives. `labels` has the method's and the clock's score for each other
    kind of label.
    """

    result: SubjectResult
    row: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, tuple[float, float]] = field(default_factory=dict)
    decay: np.ndarray | None = None
    left_out: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    controls: dict[str, float] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        return self.result.subject

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            cause = error.cause if isinstance(error, InputError) else cause_of(error)
            self.left_out.append(f"{what}: {cause.rstrip('.')}.")


@dataclass(frozen=True)
class _OnOthers(FittedMethod):
    """A model of the other subjects. This subject's rows begin at `first_row` of the pool."""

    first_row: int

    def predict(self, epochs: EpochSet) -> Prediction:
        return super().predict(epochs.at(epochs.rows + self.first_row))


@dataclass(frozen=True)
class _Pretrained(Method):
    """No split of this subject changes it."""

    fitted: _OnOthers

    def fit(self, training: EpochSet) -> FittedMethod:
        return self.fitted


def audit_subject(work: AuditWork) -> tuple[str, Findings | str]:
    """Return the subject, with the findings or else the reason why there are none."""
    try:
        with fitting(work.cache, pooled=bool(work.pool)):
            setup = Setup.of(work.task.method, work.task.protocol, Subject(work.plan), work.pool)
            findings = _as_run(work.task, setup)
            if work.task.protocol.continuous or findings.result.own_class:
                findings.left_out.append(
                    "The sham and the other checks within a subject: they need classes there."
                )
            else:
                with warnings.catch_warnings(action="ignore"):
                    _check_classes(work, setup, findings)
    except ValueError as error:
        return work.plan.subject, str(error)
    return work.plan.subject, findings


def _as_run(task: Task, setup: Setup) -> Findings:
    """Gather the evidence that `run` does, and judge it for this subject alone."""
    result = score(task, setup).result
    assert result is not None
    alone = judge([result], pooled=task.protocol.kind == "subject")
    row = {
        "as_run": result.score,
        "leak_free": result.leak_free.score,
        "chance_bound": result.chance_bound,
        "verdict": alone.verdict,
        "reason": alone.reason,
        "block_p": None if result.own_class else alone.p,
        "cleaned_apart": "cleaned_apart" in result.artefacts,
    }
    row |= {f"{code}_alone": probe.score for code, probe in result.evidence.probes.items()}
    if task.protocol.continuous or task.protocol.kind == "subject":
        row["clock"] = result.beside["clock"]
    return Findings(replace(result, details=None), row)


def _check_classes(work: AuditWork, setup: Setup, findings: Findings) -> None:
    """Check the configuration with its recentring, and trained as its cv says."""
    protocol, row = work.task.protocol, findings.row
    method, data, splits = setup.method, setup.epochs, setup.splits
    pooled = protocol.kind == "subject"
    if pooled:
        fits = method.fit(setup.final).fits
        method = _Pretrained(method.stages, _OnOthers(fits, setup.first_row))
        data = setup.own(setup.tests).alone()
        splits = [(np.empty(0, dtype=int), np.arange(len(data)))]
    adapts = protocol.calibration_s and calibration_takers(method, protocol.labelled)
    if adapts or method.recentring.mode != "none":
        # A model of the others has had its calibration already.
        own = replace(protocol, calibration_s=0.0) if pooled else protocol
        _controls(method, data, splits, own, findings)

    folds = min(protocol.folds, max(int(np.bincount(data.y).min()), 2))
    purged = Protocol("purged", folds, gap_s=protocol.gap_s or 5.0, seed=protocol.seed)
    purged = replace(
        purged, reach_s=protocol.reach_s, together=protocol.together, history_s=protocol.history_s
    )
    auditor = Auditor(
        data, method, Design.of(data.y, data.times, data.sessions, data.blocks), purged
    )
    if findings.result.leak_free.testable:
        with findings.optional("Single held-out blocks, and other labellings"):
            row["block"] = auditor.block_score(data)
            row["permutation_p"] = auditor.permutation_p(row["block"], work.permutations)
    if pooled:
        findings.left_out.append(
            "The sham, and other checks that train within one subject: this model trains on others."
        )
        return
    shuffled = replace(purged, kind="shuffled", gap_s=0.0)
    row["shuffled"] = auditor.score(shuffled.of_epochs(data))
    with findings.optional("Purged folds, and the checks that use them"):
        _within_subject(work, auditor, shuffled, findings)


def _controls(
    method: Method, data: EpochSet, splits: list[Split], protocol: Protocol, findings: Findings
) -> None:
    if not method.chains or len(method.signals) > 1:
        findings.left_out.append(
            "Negative controls: they need a model of the EEG's waveforms alone."
        )
        return
    rng, found = np.random.default_rng([protocol.seed, *findings.subject.encode()]), []
    try:
        for train, test in splits[:_CONTROLLED_FOLDS]:
            model = method.fit(protocol.training(data, train, test)).store()
            found.append(run_controls(replace(model, subject=findings.subject), data[test], rng))
    except UnstorableError as error:
        findings.left_out.append(f"Negative controls: they need a stored model, and {error}.")
        return
    known = {name: [each[name] for each in found if name in each] for name in CONTROLS}
    findings.controls = {name: float(np.mean(values)) for name, values in known.items() if values}
    if not findings.controls:
        findings.left_out.append("Negative controls: they need every class in one session.")


def _within_subject(
    work: AuditWork,
    auditor: Auditor,
    shuffled: Protocol,
    findings: Findings,
) -> None:
    data, design, purged, row = auditor.data, auditor.design, auditor.purged, findings.row
    y, times, window_s = data.y, data.times, auditor.window_s
    splits = purged.split(y, times, window_s)
    row["purged"], row["clock"] = auditor.score(splits), clock_score(y, times, splits)
    with findings.optional("The sham"):
        early, late, distance = sham_epochs(y, times)
        row["sham"] = auditor.two_groups(early, late, shuffled)[0]
        row |= {"sham_distance": distance, "sham_bound": chance_bound([len(early), len(late)])}
        row["sham_purged"] = auditor.two_groups(early, late, purged)[0]
    row["electrode_stability"] = auditor.electrode_stability(splits)
    if row["electrode_stability"] is None:
        findings.left_out.append("Electrode stability: this method doesn't choose electrodes.")
    eyes = {}
    if auditor.method.chains:
        eyes = _eyes(auditor, splits, findings)
    else:
        findings.left_out.append("Scores with and without the eyes: they need the EEG's waveforms.")
    measures = {
        name: np.interp(times, *each.T) for name, each in work.measures.items() if len(each) > 1
    }
    for name in ("kss", "reaction_time", "perclos"):
        if name in data.columns and name not in measures:
            with findings.optional(f"Labels from {name}"):
                measures[name] = np.array(
                    [float(each.replace(",", ".") or "nan") for each in data.columns[name]]
                )
    for name, values in ({"time on task": times} | measures | eyes).items():
        with findings.optional(f"Labels from {name}"):
            low, high = np.nanquantile(values, (1 / 3, 2 / 3))
            if not low < high:
                raise InputError("they hardly vary")
            findings.labels[name] = auditor.two_groups(
                np.flatnonzero(values <= low), np.flatnonzero(values >= high), purged
            )
    with findings.optional("Calibration decay"):
        if not findings.result.leak_free.testable:
            raise InputError("it needs every class at several times")
        findings.decay = auditor.decay()
        if np.isnan(findings.decay).any():
            findings.left_out.append(
                "Calibration decay with recentring: this method can't take it."
            )
            return
        if not design.trials and len({y[each[0]] for each in auditor.periods()}) > 1:
            findings.cautions.append(
                "In the calibration decay, periods start in different states. Recentring on those "
                "starts shifts the classes against each other, which lowers its scores."
            )


def _eyes(auditor: Auditor, splits: list[Split], findings: Findings) -> dict[str, np.ndarray]:
    """Score with and without the eyes, and return ocular activity as a label."""
    data, chain, cleans = auditor.data, auditor.method.chain, auditor.method.cleans
    row, layout, eog = findings.row, data.layout, data.eog
    if cleans:
        row["cleaned"] = row["purged"]
        row["uncleaned"] = auditor.score(splits, method=auditor.altered(cleaning=None))
    else:
        row["uncleaned"] = row["purged"]
    if eog is None:
        also = "" if cleans else " and from cleaned EEG"
        findings.left_out.append(f"Scores from the EOG alone{also}: there is no EOG.")
        return {}
    if not cleans:
        with findings.optional("The score from cleaned EEG"):
            own = chain.reference
            reference = "average" if own in ("none", "selected") else own
            cleaned = auditor.altered(reference=reference, cleaning=Cleaning(only_with_eog=True))
            if not cleaned.cleans:
                raise InputError("recentring replaces the cleaning")
            row["cleaned"] = auditor.score(splits, method=cleaned)
    # EOG channels share the EEG's reference, whose brain activity their differences cancel.
    eog = np.nan_to_num(eog)
    eog = eog - eog.mean(axis=1, keepdims=True) if eog.shape[1] > 1 else eog
    bands = (_EYE_BAND_HZ, *((band.low, band.high) for band in chain.bands if band.filters))
    powers = [bandpass(eog, layout.sfreq, *band).var(axis=2) for band in bands]
    row["eog_alone"] = feature_score(np.log(np.hstack(powers) + 1e-300), data.y, splits)
    totals, times = np.r_[0, np.cumsum(powers[0].mean(axis=1))], data.times
    first, last = (np.searchsorted(times, times + side * _EYE_WINDOW_S / 2) for side in (-1, 1))
    return {"ocular activity": (totals[last] - totals[first]) / (last - first)}

"""The windows, protocol and method that settings stand for."""

from math import inf
from typing import Any

from fatigue_lab.config.methods import StepsSettings
from fatigue_lab.config.schema import BandSettings, Settings, SplitterSettings, TransferSettings
from fatigue_lab.data.epoching.plan import Windowing
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.crossval import Tuning
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import METRICS
from fatigue_lab.evaluation.splitters import LeaveBlocksOut, PurgedKFold
from fatigue_lab.hashing import digest
from fatigue_lab.portable.bands import Power, Recentring
from fatigue_lab.portable.screening import Notch, Reject, Screen
from fatigue_lab.stages.autoreject import Autoreject
from fatigue_lab.stages.calibration import TrainOnCalibration
from fatigue_lab.stages.chain import NEEDS_ALL_CHANNELS, NO_RECENTRING, Band, Chain
from fatigue_lab.stages.classifier import Classifier, NearestMean
from fatigue_lab.stages.cleaning import Cleaning
from fatigue_lab.stages.features import BandPower, ClassDistances, Csp, Features, Signals, Tangent
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.preprocessing import Preprocessing
from fatigue_lab.stages.smoothing import Smoothing
from fatigue_lab.stages.spec import NamedSpec
from fatigue_lab.stages.stage import Stage
from fatigue_lab.stages.steps import Step
from fatigue_lab.stages.training_limit import TrainingLimit

# The columns of scores.csv and folds.csv, and MLflow's metrics, that are no score of a fold.
_COLUMNS: tuple[str, ...] = (
    "subject",
    "fold",
    "repeat",
    "rank",
    "simulated",
    "run_id",
    "parent_run_id",
    "tuned",
)
_COLUMNS += ("chance_bound", "leak_free", "clock", "n_subjects", "n_epochs", "n_train", "n_test")
_IF_SINGULAR = (
    "An average reference makes covariances singular: use a shrinking estimator such as oas, or "
    "reference=none."
)


def windowing_of(settings: Settings) -> Windowing:
    screening: list[Screen] = []
    if settings.notch:
        screening.append(Notch(settings.notch))
    if settings.reject_uv:
        screening.append(Reject(1e-6 * settings.reject_uv))
    return Windowing(
        **settings.epochs.model_dump(),
        resample=settings.resample,
        screening=tuple(screening),
        channels=settings.channels if isinstance(settings.channels, tuple) else (),
        references=settings.references,
    )


def protocol_of(settings: Settings) -> Protocol:
    cv, epochs = settings.cv, settings.epochs
    overlap = (epochs.step_s or inf) < epochs.length_s + 2 * epochs.context_s
    common: dict[str, Any] = {
        "seed": settings.seed,
        "continuous": settings.regresses,
        "reach_s": settings.smoothing_s or 0.0,
        "together": overlap or bool(settings.smoothing_s),
    }
    if isinstance(cv, SplitterSettings):
        common |= {"splitter": cv.spec, "key": digest(cv.splitter)}
        return Protocol(cv.kind, gap_s=cv.gap_s, by=_groups(cv), **common)
    return Protocol(**cv.model_dump(exclude={"name", "train_s"}) | common)


def scorers_of(settings: Settings) -> dict[str, Any]:
    for name in settings.metrics:
        if name in METRICS or name in _COLUMNS or name in Settings.model_fields:
            raise InputError(f"metrics.{name} has the name of another column. Choose another name.")
    return {name: metric.scorer(f"metrics.{name}") for name, metric in settings.metrics.items()}


def method_of(settings: Settings) -> Method:
    """Return the stages in the order in which they run, not yet adapted to a montage."""
    _check_combination(settings)
    stages: list[Stage] = []
    if settings.cv.train_s:
        stages.append(TrainingLimit(settings.cv.train_s, settings.regresses))
    for step in settings.preprocessing.specs:
        context = _context(settings)
        stages.append(
            Preprocessing(*step, **context, takes_windows=True, continuous=settings.regresses)
        )
    if settings.cleaning.kind == "autoreject":
        stages.append(Autoreject(settings.seed))
    stages += _decoding(settings)
    if isinstance(settings.cv, TransferSettings) and _left_to_train_on(stages, settings.cv):
        stages.insert(1 if settings.cv.train_s else 0, TrainOnCalibration())
    if settings.smoothing_s:
        stages.append(Smoothing(settings.smoothing_s))
    return Method(tuple(stages))


def _left_to_train_on(stages: list[Stage], cv: TransferSettings) -> bool:
    """Tell whether a labelled calibration has no taker. Refuse a step that can't do without one."""
    steps = Method(tuple(stages)).estimators
    for step in steps:
        needs_labels = step.requests.transfer & {"TLRotate", "MDWM"}
        needs_target = needs_labels or step.requests.transfer & {"TLCenter", "TLScale"}
        if (needs_target and not cv.calibration_s) or (needs_labels and not cv.labelled):
            raise InputError(
                f"{step.setting} ({step.spec.name}) learns from the start of each held-out "
                f"session. Add cv.calibration_s=60{' cv.labelled=true' if needs_labels else ''}."
            )
    taken = any(step.requests.takes_calibration(labelled=True) for step in steps)
    return bool(cv.calibration_s) and cv.labelled and not taken


def _decoding(settings: Settings) -> list[Stage]:
    """Return the chain, and what turns its output into predictions."""
    pipeline, chain = settings.pipeline, _chain(settings)
    classifier = settings.classifier.named
    if pipeline.kind == "mdm":
        return [chain, NearestMean()]
    if not isinstance(pipeline, StepsSettings):
        return [chain, Classifier(*classifier, **_context(settings), standardises=True)]
    methods = {}
    for name, specs in pipeline.variants.items():
        if pipeline.final is None:
            specs = (*specs, classifier)
        methods[name] = Method((chain, *_steps(specs, settings)))
    if len(methods) > 1:
        return [Tuning(tuple(methods.items()), protocol_of(settings), pipeline.param_grid)]
    (only,) = methods.values()
    return list(only.stages)


def _steps(specs: tuple[NamedSpec, ...], settings: Settings) -> list[Stage]:
    singular = settings.reference != "none" and not settings.references
    context = _context(settings)
    context["if_singular"] = _IF_SINGULAR if singular else ""
    *transformers, last = specs
    stages: list[Stage] = [
        Step(*spec, **context, takes_windows=place == 0, continuous=settings.regresses)
        for place, spec in enumerate(transformers)
    ]
    return [*stages, Classifier(*last, **context, takes_windows=not transformers)]


def _context(settings: Settings) -> dict[str, Any]:
    """A step that asks for `groups` gets the unit that the protocol holds out."""
    groups = {"subject": "subjects", "session": "sessions"}.get(settings.cv.kind, "blocks")
    return {"seed": settings.seed, "groups": groups}


def _check_combination(settings: Settings) -> None:
    cv, cleaning, recentre = settings.cv.kind, settings.cleaning, settings.recentre.mode
    if recentre == "causal" and cv not in ("subject", "session", "early_to_late"):
        raise InputError(
            f"recentre=causal with cv={cv} would let test epochs shape later training epochs. Use "
            "cv=subject, session or early_to_late, or recentre=calibration."
        )
    if cv == "subject" and cleaning.kind not in ("none", "auto"):
        raise InputError(
            f"cleaning={cleaning.name} is learned for one head, so it can't go with cv=subject. "
            "Use cleaning=none."
        )
    if cleaning.kind == "autoreject" and recentre != "none":
        raise InputError(NO_RECENTRING)
    if cleaning.kind == "autoreject" and settings.reference == "selected":
        raise InputError(NEEDS_ALL_CHANNELS)


def _chain(settings: Settings) -> Chain:
    return Chain(
        _bands(settings.band),
        _features(settings),
        channels="all" if isinstance(settings.channels, tuple) else settings.channels,
        reference=settings.reference,
        cleaning=None if settings.cv.kind == "subject" else _cleaning(settings),
        prefilter=settings.cleaning.prefilter,
        recentring=Recentring(settings.recentre.mode, settings.recentre.calibration_s),
        regresses=settings.regresses,
    )


def _bands(band: BandSettings) -> tuple[Band, ...]:
    if band.unfiltered:
        return (Band(name=band.name),)
    return tuple(Band(low, high, band.order, name) for name, (low, high) in band.edges.items())


def _cleaning(settings: Settings) -> Cleaning | None:
    cleaning = settings.cleaning
    if cleaning.kind == "none" or cleaning.kind == "autoreject":
        return None
    count = None if cleaning.remove == "auto" else cleaning.remove
    training = cleaning.learn_from == "training"
    if cleaning.kind == "ica":
        return Cleaning(count, cleaning.threshold, False, training, cleaning.method, settings.seed)
    return Cleaning(count, cleaning.threshold, cleaning.kind == "auto", training)


def _features(settings: Settings) -> Features:
    pipeline = settings.pipeline
    if pipeline.kind == "csp":
        return Csp(settings.csp_pairs, pipeline.penalty)
    if pipeline.kind == "power":
        return BandPower(Power(pipeline.of, pipeline.over, pipeline.log, pipeline.gain_free))
    if pipeline.kind == "steps":
        return Signals(pipeline.unit)
    return Tangent() if pipeline.kind == "tangent" else ClassDistances()


def _groups(cv: SplitterSettings) -> str | None:
    """Our own splitters get what they expect as groups."""
    splitter = cv.spec.build()
    if cv.groups:
        return cv.groups
    if isinstance(splitter, PurgedKFold):
        return "time"
    return "block" if isinstance(splitter, LeaveBlocksOut) else None

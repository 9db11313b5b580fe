"""The windows, protocol and method that settings stand for."""

from collections.abc import Callable
from math import inf
from typing import Any

from fatigue_lab.config.methods import StepsSettings
from fatigue_lab.config.schema import BandSettings, Settings, SplitterSettings, TransferSettings
from fatigue_lab.data.epoching.plan import Windowing
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.alarming import Alarming
from fatigue_lab.evaluation.crossval import Tuning
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.scoring import METRICS
from fatigue_lab.evaluation.splitters import LeaveBlocksOut, PurgedKFold
from fatigue_lab.hashing import digest
from fatigue_lab.portable.bands import Power, Recentring
from fatigue_lab.portable.screening import Notch, Reject, Screen
from fatigue_lab.stages.autoreject import Autoreject
from fatigue_lab.stages.calibration import TrainOnCalibration, calibration_takers
from fatigue_lab.stages.centring import Centre
from fatigue_lab.stages.chain import NEEDS_ALL_CHANNELS, NO_RECENTRING, Band, Chain
from fatigue_lab.stages.classifier import Classifier, NearestMean
from fatigue_lab.stages.cleaning import Cleaning
from fatigue_lab.stages.features import BandPower, ClassDistances, Csp, Features, Signals, Tangent
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.physiology import Physiology
from fatigue_lab.stages.preprocessing import Preprocessing
from fatigue_lab.stages.signals import Join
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
_COLUMNS += ("clock_rmse", "constant_rmse", "eeg_alone", "eog_alone", "ecg_alone")
Specs = tuple[NamedSpec, ...]
_IF_SINGULAR = (
    "An average reference makes covariances singular. Set {estimators} to a shrinking one such as "
    "oas, or use reference=none."
)


def windowing_of(settings: Settings) -> Windowing:
    screening: list[Screen] = []
    if settings.notch:
        screening.append(Notch(settings.notch))
    if settings.reject_uv and settings.has_eeg:
        screening.append(Reject(1e-6 * settings.reject_uv))
    named = settings.channels if settings.has_eeg else None
    return Windowing(
        **settings.epochs.model_dump(),
        resample=settings.resample,
        screening=tuple(screening),
        channels=named if isinstance(named, tuple) else (),
        references=settings.references if settings.has_eeg else (),
        signals=("all",) if settings.signals == "all" else settings.signals,
    )


def protocol_of(settings: Settings) -> Protocol:
    cv, epochs = settings.cv, settings.epochs
    overlap = (epochs.step_s or inf) < epochs.length_s + 2 * epochs.context_s
    overlap &= not settings.data.tabular
    spans = map(settings.span_s, settings.signals)
    history_s = max(max(spans) - epochs.length_s - 2 * epochs.context_s, 0.0)
    common: dict[str, Any] = {
        "history_s": history_s,
        "seed": settings.seed,
        "continuous": settings.regresses,
        "reach_s": settings.smoothing_s or 0.0,
        "together": overlap or bool(settings.smoothing_s or history_s),
    }
    if isinstance(cv, SplitterSettings):
        common |= {"splitter": cv.spec, "key": digest(cv.splitter)}
        return Protocol(cv.kind, gap_s=cv.gap_s, by=_groups(cv), **common)
    given = cv.model_dump(exclude={"name", "train_s"})
    if cv.kind == "subject":
        given["people_folds"] = given.pop("folds", 0)
    return Protocol(**given | common)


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
    if settings.data.tabular or settings.signals != ("eeg",):
        stages += _decoding(settings, _of_signals)
    else:
        stages += [*_preparing(settings), *_decoding(settings, _of_the_eeg)]
    if isinstance(settings.cv, TransferSettings) and _left_to_train_on(stages, settings.cv):
        stages.insert(1 if settings.cv.train_s else 0, TrainOnCalibration())
    if settings.smoothing_s:
        stages.append(Smoothing(settings.smoothing_s))
    if settings.alarm.is_set:
        watched = Method(tuple(stages))
        stages = [Alarming(watched, protocol_of(settings), **settings.alarm.model_dump())]
    return Method(tuple(stages))


def _left_to_train_on(stages: list[Stage], cv: TransferSettings) -> bool:
    """Tell whether a labelled calibration has no taker. Refuse a step that can't do without one."""
    method = Method(tuple(stages))
    for step in method.estimators:
        needs_labels = step.requests.transfer & {"TLRotate", "MDWM"}
        needs_target = needs_labels or step.requests.transfer & {"TLCenter", "TLScale"}
        if (needs_target and not cv.calibration_s) or (needs_labels and not cv.labelled):
            raise InputError(
                f"{step.setting} ({step.spec.name}) learns from the start of each held-out "
                f"session. Add cv.calibration_s=60{' cv.labelled=true' if needs_labels else ''}."
            )
    return bool(cv.calibration_s) and cv.labelled and not calibration_takers(method, labelled=True)


def _preparing(settings: Settings) -> list[Stage]:
    """Return the stages from the EEG's raw windows to those that the chain takes."""
    stages: list[Stage] = [
        Preprocessing(
            *step, **_context(settings), takes_windows=True, continuous=settings.regresses
        )
        for step in settings.preprocessing.specs
    ]
    if settings.cleaning.kind == "autoreject":
        stages.append(Autoreject(settings.seed))
    return stages


def _decoding(settings: Settings, build: Callable[[Settings, Specs], list[Stage]]) -> list[Stage]:
    """`build` is given the pipeline's steps, if any, and then the classifier."""
    pipeline, classifier = settings.pipeline, settings.classifier.named
    if not isinstance(pipeline, StepsSettings):
        return build(settings, (classifier,))
    methods = {}
    for name, specs in pipeline.variants.items():
        if pipeline.final is None:
            specs = (*specs, classifier)
        methods[name] = Method(tuple(build(settings, specs)))
    if len(methods) > 1:
        return [Tuning(tuple(methods.items()), protocol_of(settings), pipeline.param_grid)]
    (only,) = methods.values()
    return list(only.stages)


def _of_the_eeg(settings: Settings, specs: Specs) -> list[Stage]:
    chain, kind = _chain(settings), settings.pipeline.kind
    if kind == "mdm":
        return [chain, NearestMean()]
    if kind != "steps":
        return [chain, Classifier(*specs[0], **_context(settings), standardises=True)]
    last = Classifier(*specs[-1], **_eeg_context(settings), takes_windows=len(specs) == 1)
    return [chain, *_steps(specs[:-1], settings, _eeg_context(settings)), last]


def _of_signals(settings: Settings, specs: Specs) -> list[Stage]:
    """A pipeline's steps take the EEG's waveforms or, where there are none, the joined features."""
    context = _context(settings)
    branches = []
    for signal in settings.signals:
        if signal == "eeg" and settings.has_eeg:
            steps = _steps(specs[:-1], settings, _eeg_context(settings))
            stages = [*_preparing(settings), _chain(settings), *steps]
        else:
            stages = _of_one_signal(settings, signal)
        branches.append((signal, Method(tuple(stages))))
    standardises = settings.has_eeg or settings.pipeline.kind != "steps"
    last = Classifier(*specs[-1], **context, standardises=standardises)
    later = [] if settings.has_eeg else _steps(specs[:-1], settings, context, windows=False)
    return [Join(tuple(branches)), *later, last]


def _of_one_signal(settings: Settings, signal: str) -> list[Stage]:
    group = settings.per_signal.get(signal)  # type: ignore[call-overload]
    specs = group.named_specs(signal) if group else ()
    stages = _steps(specs, settings, _context(settings), windows=not settings.data.tabular)
    if settings.span_s(signal):
        stages.append(Physiology(signal, settings.span_s(signal)))
    return [*stages, Centre(signal, _recentring(settings), signal in settings.recentre.keep_raw)]


def _steps(
    specs: Specs, settings: Settings, context: dict[str, Any], *, windows: bool = True
) -> list[Stage]:
    return [
        Step(*spec, **context, takes_windows=windows and place == 0, continuous=settings.regresses)
        for place, spec in enumerate(specs)
    ]


def _eeg_context(settings: Settings) -> dict[str, Any]:
    singular = settings.reference != "none" and not settings.references
    remedy = _IF_SINGULAR.format(estimators=_plain_estimators(settings)) if singular else ""
    return _context(settings) | {"if_singular": remedy}


def _plain_estimators(settings: Settings) -> str:
    """Name the steps' arguments that leave a covariance as it is."""
    variants = getattr(settings.pipeline, "variants", {})
    names = [
        f"{step.setting}.{name}"
        for steps in variants.values()
        for step in steps
        for name, value in step.spec.arguments.items()
        if name.endswith("estimator") and isinstance(value, str) and value in ("scm", "cov", "corr")
    ]
    return " and ".join(dict.fromkeys(names)) or "each estimator of covariances"


def _recentring(settings: Settings) -> Recentring:
    return Recentring(settings.recentre.mode, settings.recentre.calibration_s)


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
    _check_signals(settings)
    if not settings.has_eeg:
        return
    if cv == "subject" and cleaning.kind not in ("none", "auto"):
        raise InputError(
            f"cleaning={cleaning.name} is learned for one head, so it can't go with cv=subject. "
            "Use cleaning=none."
        )
    if cleaning.kind == "autoreject" and recentre != "none":
        raise InputError(NO_RECENTRING)
    if cleaning.kind == "autoreject" and settings.reference == "selected":
        raise InputError(NEEDS_ALL_CHANNELS)


def _check_signals(settings: Settings) -> None:
    pipeline = settings.pipeline
    if not settings.has_eeg and isinstance(pipeline, StepsSettings) and pipeline.takes_waveforms:
        raise InputError(
            f"pipeline={pipeline.name} needs the EEG's waveforms, and would be given rows of "
            "features. Leave it out, or give steps that take features."
        )
    if settings.has_eeg and pipeline.kind == "mdm" and len(settings.signals) > 1:
        raise InputError(
            "pipeline=mdm takes the EEG alone, so no other signal can join it. Use "
            "pipeline=tangent."
        )
    if settings.has_eeg and "eeg" in settings.recentre.keep_raw:
        raise InputError(
            "recentre.keep_raw can't have eeg, whose waveforms are recentred before they give "
            "features. Leave it out."
        )
    for signal, group in settings.per_signal.items():
        if signal == "eeg" and settings.has_eeg:
            raise InputError(
                "per_signal.eeg is for a table's columns. Give the steps for the EEG's waveforms "
                "as pipeline.steps."
            )
        if group.span_s and not settings.span_s(signal):
            raise InputError(
                f"per_signal.{signal}.span_s is for the built-in features of waveforms, which are "
                "not used here. Leave it out."
            )


def check_settings_apply(settings: Settings) -> None:
    """Refuse what the user asked of waveforms, if the data are a table."""
    if not settings.data.tabular:
        return
    for key in settings.in_vain(typed=True):
        remedy = "For the span of a row, give data.window_s" if "epochs" in key else "Leave it out"
        raise InputError(
            f"{key} needs waveforms, and data={settings.data.name} is a table of features. "
            f"{remedy}."
        )
    if settings.data.source == "features" and (
        settings.signals not in ("all", ("eeg",)) or settings.per_signal
    ):
        raise InputError(
            f"{'per_signal' if settings.per_signal else 'signals'} needs to know each column's "
            "signal, which a table doesn't say. Choose the columns with data.features."
        )


def _chain(settings: Settings) -> Chain:
    return Chain(
        _bands(settings.band),
        _features(settings),
        channels="all" if isinstance(settings.channels, tuple) else settings.channels,
        reference=settings.reference,
        cleaning=None if settings.cv.kind == "subject" else _cleaning(settings),
        prefilter=settings.cleaning.prefilter,
        recentring=_recentring(settings),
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

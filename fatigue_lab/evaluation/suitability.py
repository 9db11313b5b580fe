"""Whether settings suit the data: defaults that adapt, refusals, and notes."""

from collections import Counter
from collections.abc import Sequence

from fatigue_lab.config.methods import RiemannianSettings, StepsSettings
from fatigue_lab.config.overrides import spell
from fatigue_lab.config.schema import Settings, SubjectSettings
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.limits import within
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.evaluation.planned_data import PlannedData
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.stages.calibration import calibration_takers
from fatigue_lab.stages.features import DEFAULT_CHANNELS, DEFAULT_PAIRS
from fatigue_lab.stages.method import Method
from fatigue_lab.wording import counted

_UNEQUAL = 1.5


def suited(settings: Settings, data: PlannedData) -> tuple[Settings, list[str]]:
    """Return the settings with their signals named and their defaults adapted, and notes on it."""
    if not data.signals:
        raise InputError("signals=all, but the subjects have no signal in common. Name one.")
    notes = []
    partial = {s for plan in data.plans.values() for s in plan.layout.signals} - {*data.signals}
    for signal in sorted(partial):
        notes.append(f"Not every subject has {signal.upper()}, so signals=all leaves it out.")
    if settings.signals != data.signals:
        settings = settings.model_copy(update={"signals": data.signals})
    most = max(len(plan.layout.eeg) for plan in data.plans.values())
    settings, changed = settings.for_channels(most)
    notes += adaptation(most, changed)
    settings, changed = settings.for_few_features()
    notes += [f"The experiment adapts to a few features: {changed}."] if changed else []
    if settings.regresses and settings.has_eeg:
        tangent = RiemannianSettings(name="tangent", kind="tangent")
        settings, changed = settings.adapted({"pipeline": tangent})
        notes += [f"The defaults adapt to a regressor: {changed}."] if changed else []
    if data.one_class_each and not settings.regresses:
        settings, changed = settings.adapted(
            {"cv": SubjectSettings(name="subject", kind="subject")}
        )
        notes += [f"The defaults adapt to one class per person: {changed}."] if changed else []
    return settings, notes


def adaptation(n_channels: int, changed: str) -> list[str]:
    if not changed:
        return []
    return [f"The defaults adapt to {counted(n_channels, 'EEG channel')}: {changed}."]


def check_class_count(plan: Plan, protocol: Protocol, target: str) -> None:
    within(
        "classes",
        0 if protocol.continuous else len(set(plan.labels)),
        f"target={target}",
        "Group its values with data.thresholds or data.classes, or predict the number with "
        "experiment=regression.",
    )


def check_target(settings: Settings, data: PlannedData) -> None:
    if settings.regresses:
        _check_numbers(settings, data)
        return
    if settings.numeric_target and data.numbers:
        raise InputError(
            f"target={data.dataset.target} is a number to be predicted, and the classifier would "
            "take each value for a class. Choose a regressor, such as classifier=ridge_regression, "
            "svr or random_forest_regression, or make classes with data.thresholds."
        )
    if not data.one_class_each:
        return
    if settings.cv.kind != "subject":
        raise InputError(
            f"Each subject has only one class, so cv={settings.cv.name} has nothing to tell apart "
            "within a person. Use cv=subject, which holds out whole people."
        )
    if getattr(settings.cv, "labelled", False):
        raise InputError(
            "Each subject has only one class, so cv.labelled=true would tell the model the answer. "
            "Leave it out."
        )
    within("classes", len({p.labels[0] for p in data.plans.values()}), "The target", "Group them.")
    name, count = Counter(plan.labels[0] for plan in data.plans.values()).most_common()[-1]
    if count < 2:
        raise InputError(
            f"Only one subject has the class '{name}', so it can't be both trained on and held "
            "out. Add more subjects, or check the labels."
        )


def _check_numbers(settings: Settings, data: PlannedData) -> None:
    if not data.numbers and getattr(settings.data, "thresholds", None):
        raise InputError(
            f"data.thresholds makes classes, and classifier={settings.classifier.name} predicts a "
            "number. Leave the thresholds out, or choose a classifier such as balanced_logistic."
        )
    if data.numbers and data.one_class_each:
        raise InputError(
            f"Each subject has only one value of {data.dataset.target}, and a regressor is scored "
            "by how it follows the target within a person. Make groups with data.thresholds, and "
            "use a classifier."
        )


def check_alarm(settings: Settings, data: PlannedData) -> None:
    state, above, target = settings.alarm.state, settings.alarm.above, data.dataset.target
    if state is not None and settings.regresses:
        raise InputError(
            f"alarm.state names a class, and {target} is predicted as a number. Give alarm.above."
        )
    if above is not None and not settings.regresses:
        raise InputError(
            f"alarm.above is for a regressor, and {target} is taken as classes. Give alarm.state, "
            "or add experiment=regression."
        )
    if state is not None and state not in (labels := data.dataset.labels):
        raise InputError(f"alarm.state={state} is no class. {suggest(state, sorted(labels))}")


def check_pool(plans: Sequence[Plan]) -> None:
    if len(plans) < 2:
        raise InputError("cv=subject needs two usable subjects. Add more, or choose another cv.")
    if len(rates := sorted({plan.layout.sfreq for plan in plans})) > 1:
        raise InputError(
            f"cv=subject needs one sampling rate, not {rates[0]:g} to {rates[-1]:g} Hz. Add "
            f"resample={rates[0]:g}, or narrow data.subjects."
        )
    first: dict[str, str] = {}
    for plan in plans:
        if (other := first.setdefault(plan.fingerprint, plan.subject)) != plan.subject:
            raise InputError(
                f"Subjects {other} and {plan.subject} have the same recordings, which would be "
                "both trained on and tested. Remove one."
            )


def on_target(settings: Settings, data: PlannedData) -> list[str]:
    if settings.regresses:
        return []
    notes = []
    if data.numbers > 2 and not getattr(settings.data, "classes", None):
        notes.append(
            f"target={data.dataset.target} holds numbers, and each of its {data.numbers} values is "
            "taken as a class, in no order. To predict the number, add experiment=regression. To "
            "group the values, give data.thresholds."
        )
    if data.one_class_each:
        notes.append(
            "Each person has one class, so a subject's score is the share of windows that get it. "
            "The mean counts each class alike, however many people it has."
        )
        if settings.recentre.mode != "none":
            notes.append(
                "recentre removes each person's own level, which is where such classes differ."
            )
    return notes


def on_settings(settings: Settings, sizes: dict[str, list[int]], step_s: float) -> tuple[str, ...]:
    pipeline, notes = settings.pipeline, []
    for choice, other in settings.misnamed.items():
        notes.append(
            f"{choice} is recorded as {other}, because its file has or inherits that `name`. "
            "Give it a `name` of its own there."
        )
    usual = {"channels": DEFAULT_CHANNELS, "csp_pairs": DEFAULT_PAIRS}
    if in_vain := settings.in_vain(typed=False):
        notes.append(f"There are no waveforms of the EEG to apply these to: {', '.join(in_vain)}.")
    kept_raw = settings.recentre.keep_raw
    if kept_raw and not set(kept_raw) & set(settings.signals):
        notes.append(
            f"recentre.keep_raw has no effect: the signals are {', '.join(settings.signals)}."
        )
    for signal in settings.per_signal.keys() - set(settings.signals):
        notes.append(f"per_signal.{signal} has no effect, as signals lacks {signal}.")
    for name, default in usual.items() if sizes and pipeline.kind != "steps" else ():
        if getattr(settings, name) == "auto" and 0 < sizes[name][0] < default:
            shrunk = " or ".join(map(str, sizes[name]))
            notes.append(f"The default {name}={default} shrinks to {shrunk} to fit the electrodes.")
    if classifier := own_classifier(settings):
        how = "picks the nearest class mean" if pipeline.kind == "mdm" else f"ends in {classifier}"
        notes.append(f"pipeline={pipeline.name} {how}, so the setting `classifier` is unused.")
    if sizes and settings.csp_pairs != "auto" and not any(sizes["csp_pairs"]):
        notes.append(f"csp_pairs has no effect on pipeline={pipeline.name}.")
    if 0 < (settings.smoothing_s or 0) <= step_s:
        notes.append("smoothing_s spans no more than one window, so it has no effect.")
    if isinstance(pipeline, StepsSettings) and settings.has_eeg:
        if settings.band.bank:
            notes.append("The first step gets the bank's bands stacked as further channels.")
        if pipeline.read_from:
            notes.append(
                f"The paradigms in {pipeline.read_from} set nothing: its steps get epochs of "
                f"band={settings.band.name} and reference={spell(settings.reference)}, in "
                f"{pipeline.unit}."
            )
    return tuple(notes)


def on_priors(settings: Settings, data: PlannedData) -> list[str]:
    if own_classifier(settings) or settings.classifier.plain.get("priors") != "empirical":
        return []
    if data.imbalance < _UNEQUAL:
        return []
    return [
        f"The classes are about {data.imbalance:.2g} to 1, and LDA leans toward the larger. "
        "classifier.priors=equal usually gives a higher balanced accuracy."
    ]


def on_calibration(method: Method, protocol: Protocol) -> list[str]:
    requests = [step.requests for step in method.estimators]
    if not protocol.calibration_s:
        asks = any(r.takes_calibration(labelled=False) and not r.transfer for r in requests)
        note = "A step asks for a calibration, and gets none without cv.calibration_s."
        return [note] if asks else []
    if calibration_takers(method, protocol.labelled):
        return []
    if protocol.labelled:
        return ["No step asks for the labelled calibration, so it joins the training windows."]
    return ["No step asks for the unlabelled calibration, so it is only left unscored."]


def own_classifier(settings: Settings) -> str:
    if settings.pipeline.kind == "mdm" and settings.has_eeg:
        return "nearest_mean"
    return "" if settings.final_step is None else type(settings.final_step).__name__

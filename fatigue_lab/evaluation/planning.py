"""From settings to tasks. Whatever headers can show to be impossible is refused here."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import Any

from fatigue_lab.cautions import Caution
from fatigue_lab.config.methods import RiemannianSettings, StepsSettings
from fatigue_lab.config.overrides import Changes, describe, spell
from fatigue_lab.config.params import flat_params
from fatigue_lab.config.schema import Settings, SubjectSettings
from fatigue_lab.data.datasets.features import ANY_SIGNAL
from fatigue_lab.data.datasets.targets import is_number
from fatigue_lab.data.datasets.units import with_common_units
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.rows import plan_of
from fatigue_lab.data.limits import within
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError, nothing_usable, shortlist, suggest
from fatigue_lab.evaluation.building import (
    check_settings_apply,
    method_of,
    protocol_of,
    scorers_of,
    windowing_of,
)
from fatigue_lab.evaluation.crossval import Tuning
from fatigue_lab.evaluation.identity import Identity, code_of, versions_of
from fatigue_lab.evaluation.loop import Task
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.subject_setup import fold_numbers, one_class_each
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.stages.calibration import calibration_takers
from fatigue_lab.stages.features import DEFAULT_CHANNELS, DEFAULT_PAIRS
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.provenance import Provenance
from fatigue_lab.stages.stage import Learned
from fatigue_lab.wording import counted

TUNED = "tuned"
_UNEQUAL = 1.5


@dataclass(frozen=True)
class PlannedData:
    """A data set's epochs by subject, and why any subject has none."""

    dataset: DataSet
    plans: dict[str, Plan]
    unusable: dict[str, str]
    fingerprint: str

    @cached_property
    def parts(self) -> dict[str, dict[str, str]]:
        return {subject: plan.parts for subject, plan in self.plans.items()}

    @cached_property
    def identity(self) -> str:
        return digest(self.parts)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The signals that were asked for, or for `all` those that every subject has."""
        first, *others = (plan.layout.signals for plan in self.plans.values())
        return tuple(signal for signal in first if all(signal in other for other in others))

    @cached_property
    def one_class_each(self) -> bool:
        return one_class_each(list(self.plans.values()))

    @cached_property
    def numbers(self) -> int:
        """How many distinct labels there are if all are numbers, or else 0."""
        labels = {label for plan in self.plans.values() for label in plan.labels.tolist()}
        return len(labels) if all(map(is_number, labels)) else 0

    @cached_property
    def imbalance(self) -> float:
        """The median ratio of a subject's largest class to the smallest."""
        counts = [Counter(plan.labels.tolist()).values() for plan in self.plans.values()]
        return median([max(sizes) / min(sizes) for sizes in counts if sizes] or [1.0])


@dataclass(frozen=True)
class Configuration:
    """Settings fitted to the data.

    `config` is the resolved settings and `params` their flat form; `varied` holds those that differ
    within a sweep. `adapted` is the method as it runs on a typical subject. Runs of the releases up
    to 30337a0 are tagged with the `released_key`.
    """

    name: str
    identity: Identity
    released_key: str
    settings: Settings
    config: dict[str, Any]
    params: dict[str, str]
    data: PlannedData
    task: Task
    adapted: Method
    subjects: tuple[str, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...]
    varied: Changes = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()

    @property
    def key(self) -> str:
        return self.identity.key

    @property
    def keys(self) -> tuple[str, str]:
        """What a stored run of this configuration may be tagged with."""
        return self.key, self.released_key

    @property
    def asked(self) -> dict[str, str]:
        """The counts that were left to the data."""
        counts = {key: self.config.get(key) for key in ("channels", "csp_pairs")}
        return {key: value for key, value in counts.items() if isinstance(value, str)}

    def describe_method(self, learned: Learned) -> list[str]:
        screening = windowing_of(self.settings).screening
        return [*(stage.describe() for stage in screening), *self.adapted.describe(learned)]

    def with_leak_free(self, *, scored: bool = False) -> "Configuration":
        """Return the same, with a leak-free score beside its own."""
        return replace(self, task=replace(self.task, checks=True, scored=scored))

    @property
    def pool(self) -> tuple[Plan, ...]:
        across = self.settings.cv.kind == "subject"
        return tuple(self.data.plans[subject] for subject in self.subjects) if across else ()

    def units(self, subjects: Sequence[str]) -> list[tuple[Plan, ...]]:
        """Group subjects' plans into units of work: each alone, or by their fold of people."""
        numbers = fold_numbers(self.pool, self.task.protocol) if self.pool else {}
        units: dict[int | str, list[Plan]] = {}
        for subject in subjects:
            units.setdefault(numbers.get(subject, subject), []).append(self.data.plans[subject])
        return list(map(tuple, units.values()))


def check_class_count(plan: Plan, protocol: Protocol, target: str) -> None:
    within(
        "classes",
        0 if protocol.continuous else len(set(plan.labels)),
        f"target={target}",
        "Group its values with data.thresholds or data.classes, or predict the number with "
        "experiment=regression.",
    )


class Planner:
    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._data: dict[object, PlannedData | InputError] = {}
        self._splittable: set[tuple[str, Protocol]] = set()

    def data(self, settings: Settings) -> PlannedData:
        check_settings_apply(settings)
        windowing = windowing_of(settings)
        key = (repr(settings.data), settings.target, windowing, *settings.where.items())
        if key not in self._data:
            try:
                self._data[key] = self._plan_data(settings)
            except InputError as error:
                self._data[key] = error
        if isinstance(planned := self._data[key], InputError):
            raise planned
        return planned

    def plan(
        self, settings: Settings, varied: Changes | None = None, name: str = ""
    ) -> Configuration:
        """Raise if the settings suit no subject; a subject that they don't suit is skipped."""
        data = self.data(settings)
        asked_signals = settings.signals
        settings, adaptations = suited(settings, data)
        _check_target(settings, data)
        _check_alarm(settings, data)
        protocol, method = protocol_of(settings), method_of(settings)
        skipped, adapted = {}, {}
        for subject, plan in data.plans.items():
            try:
                for_subject = method.adapted(plan.layout)
                if protocol.continuous or not data.one_class_each:
                    self._check_labels(plan, protocol, data.dataset.target)
                adapted[subject] = for_subject
            except InputError as error:
                skipped[subject] = " ".join([str(error), *plan.notes])
        if not adapted:
            raise nothing_usable(skipped)
        if protocol.kind == "subject":
            _check_pool([data.plans[subject] for subject in adapted])
        # `config` keeps auto and all: unlike a count, they still fit if a channel proves dead.
        config = settings.science() | {"target": data.dataset.target}
        sizes = {
            name: sorted({method.sizes[name] for method in adapted.values()})
            for name in next(iter(adapted.values())).sizes
        }
        settled = config | {name: counts[0] for name, counts in sizes.items() if len(counts) == 1}
        if isinstance(settings.channels, tuple) and settings.has_eeg:
            settled["channels"] = config["channels"]
        if data.signals == (ANY_SIGNAL,):
            del config["signals"], settled["signals"]
        elif asked_signals == "all":
            config["signals"] = "all"
        params = _params(settings, settled, list(adapted.values()))
        science, code = _science(settings, settled), settings.code
        identity = Identity(digest(science), data.parts, code_of(code), versions_of(code))
        step_s = settings.epochs.step_s or settings.epochs.length_s
        return Configuration(
            name or (describe(varied) if varied else _default_name(settings, params)),
            identity,
            _released_key(science, code, data, protocol),
            settings,
            config,
            params,
            data,
            Task(
                identity.key,
                method,
                protocol,
                False,
                scorers_of(settings),
                code.modules,
                code.named,
            ),
            max(adapted.values(), key=lambda method: method.cleans),
            tuple(adapted),
            data.unusable | skipped,
            (
                *_on_target(settings, data),
                *adaptations,
                *_notes(settings, sizes, getattr(data.dataset, "step_s", step_s)),
                *_on_priors(settings, data),
                *_on_calibration(method, protocol),
            ),
            varied or {},
            _on_outdated(code),
        )

    def _check_labels(self, plan: Plan, protocol: Protocol, target: str) -> None:
        if (plan.identity, protocol) in self._splittable:
            return
        check_class_count(plan, protocol, target)
        protocol.split(plan.labels, plan.times, plan.window_s, plan.columns)
        self._splittable.add((plan.identity, protocol))

    def _plan_data(self, settings: Settings) -> PlannedData:
        dataset = settings.data.load(settings.target, self._feedback.track).where(settings.where)
        planned = self._plan_subjects(dataset, settings)
        scales = {file: scale for p in planned.plans.values() for file, scale in p.scales.items()}
        corrected = with_common_units(dataset, scales)
        return self._plan_subjects(corrected, settings) if corrected else planned

    def _plan_subjects(self, dataset: DataSet, settings: Settings) -> PlannedData:
        plans, unusable = {}, dict(dataset.unusable)
        for subject in self._feedback.track(list(dataset.subjects), "Reading headers"):
            try:
                plans[subject] = plan_of(dataset, subject, windowing_of(settings))
            except InputError as error:
                unusable[subject] = str(error)
        if not plans:
            raise nothing_usable(unusable)
        fingerprint = digest(sorted((subject, plan.fingerprint) for subject, plan in plans.items()))
        return PlannedData(dataset, plans, unusable, fingerprint)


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


def _check_target(settings: Settings, data: PlannedData) -> None:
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


def _check_alarm(settings: Settings, data: PlannedData) -> None:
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


def _on_target(settings: Settings, data: PlannedData) -> list[str]:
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


def adaptation(n_channels: int, changed: str) -> list[str]:
    return [f"The defaults adapt to {counted(n_channels, 'EEG channel')}: {changed}."] * bool(
        changed
    )


def _params(settings: Settings, settled: dict[str, Any], adapted: list[Method]) -> dict[str, str]:
    """Flatten the settings, without those that had no effect."""
    params = flat_params(settled)
    if not any(method.cleans for method in adapted):
        kept = ("cleaning.prefilter",)
        params = {k: v for k, v in params.items() if k in kept or not k.startswith("cleaning.")}
    if classifier := _own_classifier(settings):
        params = {k: v for k, v in params.items() if not k.startswith("classifier.")}
        params["classifier"] = classifier
    return params


def _own_classifier(settings: Settings) -> str:
    if settings.pipeline.kind == "mdm" and settings.has_eeg:
        return "nearest_mean"
    return "" if settings.final_step is None else type(settings.final_step).__name__


def _science(settings: Settings, settled: dict[str, Any]) -> dict[str, Any]:
    """The data's digests stand for their settings, so that moved files are the same data."""
    unused = ("data",) if settings.final_step is None else ("data", "classifier")
    return {name: value for name, value in settled.items() if name not in unused}


def _released_key(
    science: dict[str, Any], code: Provenance, data: PlannedData, protocol: Protocol
) -> str:
    by = (protocol.by or "", "session", "block")
    columns = [p.columns[name] for p in data.plans.values() for name in by if name in p.columns]
    return digest(science, data.fingerprint, *columns, *filter(None, [code.own_code]))


def _on_outdated(code: Provenance) -> tuple[Caution, ...]:
    if not code.outdated:
        return ()
    text = (
        f"{shortlist(code.outdated)} was edited after this Python imported it, so the scores may "
        "come from either version. Reload it with importlib.reload, or restart Python."
    )
    return (Caution(text, "changed"),)


def _notes(settings: Settings, sizes: dict[str, list[int]], step_s: float) -> tuple[str, ...]:
    pipeline, notes = settings.pipeline, []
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
    if classifier := _own_classifier(settings):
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


def _on_calibration(method: Method, protocol: Protocol) -> list[str]:
    requests = [step.requests for step in method.estimators]
    if not protocol.calibration_s:
        asks = any(r.takes_calibration(labelled=False) and not r.transfer for r in requests)
        return ["A step asks for a calibration, and gets none without cv.calibration_s."] * asks
    if calibration_takers(method, protocol.labelled):
        return []
    if protocol.labelled:
        return ["No step asks for the labelled calibration, so it joins the training windows."]
    return ["No step asks for the unlabelled calibration, so it is only left unscored."]


def _on_priors(settings: Settings, data: PlannedData) -> list[str]:
    if _own_classifier(settings) or settings.classifier.plain.get("priors") != "empirical":
        return []
    if data.imbalance < _UNEQUAL:
        return []
    return [
        f"The classes are about {data.imbalance:.2g} to 1, and LDA leans toward the larger. "
        "classifier.priors=equal usually gives a higher balanced accuracy."
    ]


def _check_pool(plans: Sequence[Plan]) -> None:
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


def tuned_per_subject(candidates: Sequence[Configuration]) -> Configuration:
    """Return the configuration that picks among `candidates` inside each training fold."""
    first = candidates[0]
    if len({(c.data.identity, c.task.protocol) for c in candidates}) > 1:
        raise InputError(
            "nested=true tunes settings that share epochs and folds, but this sweep varies the "
            "data, the epochs, the seed or cv. Fix those, or leave nested out."
        )
    identity = replace(
        first.identity,
        settings=digest([c.key for c in candidates]),
        code={name: part for c in candidates for name, part in c.identity.code.items()},
        versions={name: part for c in candidates for name, part in c.identity.versions.items()},
    )
    task = replace(
        first.task,
        key=identity.key,
        checks=False,
        modules=tuple({name for c in candidates for name in c.task.modules}),
        named=tuple({text for c in candidates for text in c.task.named}),
    )
    subjects = tuple(s for s in first.data.plans if any(s in c.subjects for c in candidates))
    protocol = first.task.protocol
    method = Method((Tuning(tuple((c.name, c.task.method) for c in candidates), protocol),))
    names = dict.fromkeys(name for c in candidates for name in c.params)
    params = {
        name: first.params[name] if len({c.params.get(name) for c in candidates}) == 1 else TUNED
        for name in names
    }
    return replace(
        first,
        name="tuned per subject",
        identity=identity,
        released_key=digest([c.released_key for c in candidates]),
        config={"candidates": [c.config for c in candidates]},
        params=params | {"nested": "true"},
        task=replace(task, method=method),
        subjects=subjects,
        skipped={s: reason for s, reason in first.skipped.items() if s not in subjects},
        notes=(),
        varied=dict.fromkeys((name for c in candidates for name in c.varied), TUNED),
    )


def _default_name(settings: Settings, params: dict[str, str]) -> str:
    """Lead with what was chosen, as a table cuts a name's end off."""
    chosen = describe(settings.chosen) or "defaults"
    return f"{chosen} (data={params['data']} target={params['target']})"

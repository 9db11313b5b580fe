"""From settings to tasks. Whatever headers can show to be impossible is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fatigue_lab.cautions import Caution
from fatigue_lab.config.overrides import Changes, describe
from fatigue_lab.config.params import flat_params
from fatigue_lab.config.schema import Settings
from fatigue_lab.data.datasets.features import ANY_SIGNAL
from fatigue_lab.data.datasets.units import with_common_units
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.rows import plan_of
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError, nothing_usable, shortlist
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
from fatigue_lab.evaluation.planned_data import PlannedData
from fatigue_lab.evaluation.protocols import Protocol
from fatigue_lab.evaluation.subject_setup import fold_numbers
from fatigue_lab.evaluation.suitability import (
    check_alarm,
    check_class_count,
    check_pool,
    check_target,
    on_calibration,
    on_priors,
    on_settings,
    on_target,
    own_classifier,
    suited,
)
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.stages.method import Method
from fatigue_lab.stages.provenance import Provenance
from fatigue_lab.stages.stage import Learned

TUNED = "tuned"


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
        layouts = frozenset(self.data.plans[subject].layout for subject in self.subjects)
        learned = replace(learned, layouts=layouts)
        return [*(stage.describe() for stage in screening), *self.adapted.describe(learned)]

    def with_checks(self, *, scored: bool = False) -> "Configuration":
        """Return the same, asking for the leak-free score and all other evidence of a verdict."""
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
        check_target(settings, data)
        check_alarm(settings, data)
        protocol, method = protocol_of(settings), method_of(settings)
        adapted, skipped = self._for_each_subject(method, protocol, data)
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
        notes = (
            *on_target(settings, data),
            *adaptations,
            *on_settings(settings, sizes, getattr(data.dataset, "step_s", step_s)),
            *on_priors(settings, data),
            *on_calibration(method, protocol),
        )
        task = Task(
            identity.key,
            method,
            protocol,
            scorers=scorers_of(settings),
            modules=code.modules,
            named=code.named,
        )
        return Configuration(
            name=name or (describe(varied) if varied else _default_name(settings, params)),
            identity=identity,
            released_key=_released_key(science, code, data, protocol),
            settings=settings,
            config=config,
            params=params,
            data=data,
            task=task,
            adapted=max(adapted.values(), key=lambda method: method.cleans),
            subjects=tuple(adapted),
            skipped=data.unusable | skipped,
            notes=notes,
            varied=varied or {},
            cautions=_on_outdated(code),
        )

    def _for_each_subject(
        self, method: Method, protocol: Protocol, data: PlannedData
    ) -> tuple[dict[str, Method], dict[str, str]]:
        """Return the method as adapted to each subject whom it suits, and why it suits no other."""
        adapted, skipped = {}, {}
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
            check_pool([data.plans[subject] for subject in adapted])
        return adapted, skipped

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


def _params(settings: Settings, settled: dict[str, Any], adapted: list[Method]) -> dict[str, str]:
    """Flatten the settings, without those that had no effect."""
    params = flat_params(settled)
    if not any(method.cleans for method in adapted):
        kept = ("cleaning.prefilter",)
        params = {k: v for k, v in params.items() if k in kept or not k.startswith("cleaning.")}
    if classifier := own_classifier(settings):
        params = {k: v for k, v in params.items() if not k.startswith("classifier.")}
        params["classifier"] = classifier
    return params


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

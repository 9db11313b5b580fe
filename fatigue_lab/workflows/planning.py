"""From settings to tasks. Whatever headers can show to be impossible is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from fatigue_lab.config.overrides import Changes, spell
from fatigue_lab.config.schema import Settings, flatten
from fatigue_lab.data.limits import within
from fatigue_lab.data.plan import Plan, plan_subject
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError, shortlist
from fatigue_lab.evaluation.splitters import Protocol
from fatigue_lab.hashing import digest
from fatigue_lab.models.recipe import DEFAULT_CHANNELS, DEFAULT_PAIRS
from fatigue_lab.search.work import Candidate, Task
from fatigue_lab.workflows.feedback import Feedback

TUNED = "tuned"


@dataclass(frozen=True)
class PlannedData:
    """A data set's epochs by subject, and why any subject has none."""

    dataset: DataSet
    plans: dict[str, Plan]
    unusable: dict[str, str]
    fingerprint: str


@dataclass(frozen=True)
class Configuration:
    """Settings fitted to the data.

    `key` identifies the scientific settings and the data. `config` is the resolved settings
    and `params` their flat form; `varied` holds those that differ within a sweep.
    """

    name: str
    key: str
    settings: Settings
    config: dict[str, Any]
    params: dict[str, str]
    data: PlannedData
    tasks: dict[str, Task]
    skipped: dict[str, str]
    notes: tuple[str, ...]
    varied: Changes = field(default_factory=dict)

    @property
    def pool(self) -> tuple[Plan, ...]:
        across = self.settings.cv.kind == "subject"
        return tuple(self.data.plans[subject] for subject in self.tasks) if across else ()


class Planner:
    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self._data: dict[object, PlannedData | InputError] = {}
        self._splittable: set[tuple[str, Protocol]] = set()

    def data(self, settings: Settings) -> PlannedData:
        key = (repr(settings.data), settings.target, settings.windowing, *settings.where.items())
        if key not in self._data:
            try:
                self._data[key] = self._plan_data(settings)
            except InputError as error:
                self._data[key] = error
        if isinstance(found := self._data[key], InputError):
            raise found
        return found

    def plan(
        self, settings: Settings, varied: Changes | None = None, name: str = ""
    ) -> Configuration:
        """Raise if the settings suit no subject; a subject that they don't suit is skipped."""
        data, protocol = self.data(settings), settings.protocol
        skipped, recipes = {}, {}
        for subject, plan in data.plans.items():
            try:
                recipe = settings.recipe(plan.layout)
                within(
                    "classes",
                    0 if protocol.continuous else len(set(plan.labels)),
                    f"target={data.dataset.target}",
                    "Group its values with data.thresholds or data.classes, or predict the number "
                    "with experiment=regression.",
                )
                if (plan.fingerprint, protocol) not in self._splittable:
                    protocol.split(plan.labels, plan.times, plan.window_s, plan.columns)
                    self._splittable.add((plan.fingerprint, protocol))
                recipes[subject] = recipe
            except InputError as error:
                skipped[subject] = " ".join([str(error), *plan.notes])
        if not recipes:
            raise nothing_usable(skipped)
        if protocol.kind == "subject":
            _check_pool([data.plans[subject] for subject in recipes])

        config, notes = settings.science() | {"target": data.dataset.target}, []
        resolved = {}
        for count, default in (("channels", DEFAULT_CHANNELS), ("csp_pairs", DEFAULT_PAIRS)):
            counts = sorted({getattr(recipe, count) for recipe in recipes.values()})
            if config[count] == "auto" and 0 < counts[0] < default:
                shrunk = " or ".join(map(str, counts))
                notes.append(
                    f"The default {count}={default} shrinks to {shrunk} to fit the electrodes."
                )
            if len(counts) == 1:
                resolved[count] = counts[0]
        # `config` keeps auto and all: unlike a count, they still fit if a channel proves dead.
        params = flat_params(config | resolved)
        if not any(recipe.cleaning for recipe in recipes.values()):
            params = {
                k: v
                for k, v in params.items()
                if k == "cleaning.prefilter" or not k.startswith("cleaning.")
            }
        if settings.pipeline.kind == "mdm":
            params = {k: v for k, v in params.items() if not k.startswith("classifier.")}
            params["classifier"] = "nearest_mean"
            notes.append("pipeline=mdm picks the nearest class mean: classifier has no effect.")
        # The fingerprint leaves the other columns out, so it doesn't cover splits by them.
        by = (protocol.by or "", "session", "block")
        split_by = [
            plan.columns[column]
            for plan in data.plans.values()
            for column in by
            if column in plan.columns
        ]
        # The fingerprint stands for the data's settings, so that moved files are the same data.
        key = digest(
            {k: v for k, v in config.items() if k != "data"} | resolved, data.fingerprint, *split_by
        )
        name = name or (describe(varied) if varied else _default_name(params))
        bands, asked = tuple(settings.band.bands), (settings.channels, settings.csp_pairs)
        tasks = {
            s: Task(key, (Candidate(name, r, bands, asked),), protocol) for s, r in recipes.items()
        }
        skipped = data.unusable | skipped
        return Configuration(
            name, key, settings, config, params, data, tasks, skipped, tuple(notes), varied or {}
        )

    def _plan_data(self, settings: Settings) -> PlannedData:
        dataset = settings.data.load(settings.target, self._feedback.track).where(settings.where)
        plans, unusable = {}, dict(dataset.unusable)
        for subject in self._feedback.track(list(dataset.subjects), "Reading headers"):
            try:
                plans[subject] = plan_subject(
                    subject, dataset.subjects[subject], settings.windowing
                )
            except InputError as error:
                unusable[subject] = str(error)
        if not plans:
            raise nothing_usable(unusable)
        fingerprint = digest(sorted((subject, plan.fingerprint) for subject, plan in plans.items()))
        return PlannedData(dataset, plans, unusable, fingerprint)


def _check_pool(plans: Sequence[Plan]) -> None:
    if len(plans) < 2:
        raise InputError("cv=subject needs two usable subjects. Add more, or choose another cv.")
    if len(rates := sorted({plan.layout.sfreq for plan in plans})) > 1:
        raise InputError(
            f"cv=subject needs one sampling rate, not {rates[0]:g} to {rates[-1]:g} Hz. Resample "
            "the files, or narrow data.subjects."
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
    if len({(each.data.fingerprint, each.settings.protocol) for each in candidates}) > 1:
        raise InputError(
            "nested=true tunes settings that share epochs and folds, but this sweep varies the "
            "data, the epochs, the seed or cv. Fix those, or leave nested out."
        )
    key = digest([each.key for each in candidates])
    choices = {
        subject: tuple(c.tasks[subject].candidates[0] for c in candidates if subject in c.tasks)
        for subject in first.data.plans
    }
    names = dict.fromkeys(name for each in candidates for name in each.params)
    params = {
        name: first.params[name] if len({c.params.get(name) for c in candidates}) == 1 else TUNED
        for name in names
    }
    tasks = {s: Task(key, each, first.settings.protocol) for s, each in choices.items() if each}
    return replace(
        first,
        name="tuned per subject",
        key=key,
        config={"candidates": [each.config for each in candidates]},
        params=params | {"nested": "true"},
        tasks=tasks,
        skipped={s: reason for s, reason in first.skipped.items() if s not in tasks},
        notes=(),
        varied=dict.fromkeys((name for each in candidates for name in each.varied), TUNED),
    )


def describe(changes: Changes) -> str:
    def short(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.4g}"
        return value if isinstance(value, str) else spell(value)

    return " ".join(f"{key}={short(value)}" for key, value in changes.items())


def _default_name(params: dict[str, str]) -> str:
    shown = {key: params[key] for key in ("band", "channels", "csp_pairs", "classifier", "cv")}
    if params["pipeline"] != "csp":
        shown = {"pipeline": params["pipeline"]} | {
            k: v for k, v in shown.items() if k != "csp_pairs"
        }
    return f"{params['data']} {params['target']}: {describe(shown)}"


def flat_params(config: dict[str, Any]) -> dict[str, str]:
    """Flatten settings for MLflow, without those that only repeat a group's name."""
    repeats = (
        "data.source",
        "pipeline.kind",
        "cleaning.kind",
        "recentre.mode",
        "cv.kind",
        "classifier.estimator",
    )
    return {
        "".join(c if c.isalnum() or c in "_.-" else "_" for c in key): (
            value if isinstance(value, str) else spell(value)
        )[:6000]
        for key, value in flatten(config)
        if value is not None and key not in repeats
    }


def nothing_usable(reasons: dict[str, str]) -> InputError:
    subject, reason = next(iter(reasons.items()))
    if len(reasons) > 1 and len(set(reasons.values())) == 1:
        return InputError(reason)
    others = f" Also unusable: {shortlist(list(reasons)[1:])}." if len(reasons) > 1 else ""
    return InputError(f"Subject {subject}: {reason}{others}")

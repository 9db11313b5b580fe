"""A search as its YAML file defines it."""

from collections.abc import Sequence
from dataclasses import astuple
from math import ceil
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Field, model_validator

from fatigue_lab.config.compose import GROUPS, PREPROCESSING, Composer, read_yaml, resolved, shipped
from fatigue_lab.config.overrides import Axis, Changes, Interval, first_values, read_list, spell
from fatigue_lab.config.validation import Section, validate
from fatigue_lab.errors import InputError, suggest

_MOST_TRIALS = 20_000
_NARROWEST_BAND_HZ = 1
SIZES = ("channels", "csp_pairs")
INDEX_CORRELATIONS = ("ocular_r", "ocular_partial_r", "kss_r", "latent_r")
_INDEX_SCORES = (*INDEX_CORRELATIONS, "state_auc", "detected", "detected_share")
_ALARM_COSTS = ("false_per_hour", "false_alarms_per_hour", "delay_s")
MINIMISED = (*SIZES, *_ALARM_COSTS, "rmse")

_Value = bool | int | float | str | None


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Parameter(Section):
    """A list of choices, or a range that is of integers if its ends are and it isn't `log`."""

    choices: tuple[_Value, ...] | None = Field(
        None,
        min_length=1,
        description="The values to choose among. A plain list in place of this group means the "
        "same.",
    )
    low: int | float | None = Field(None, description="The lower end of a range.")
    high: int | float | None = Field(None, description="The upper end of a range.")
    step: int | float | None = Field(
        None, gt=0, description="The distance between the values of a range."
    )
    log: bool = Field(False, description="Search the range on a logarithmic scale.")
    type: Literal["int", "float"] | None = Field(
        None,
        description="Whether a range holds whole numbers. Without it, it does if its ends are "
        "whole and it is not `log`.",
    )
    when: dict[str, Annotated[tuple[_Value, ...], BeforeValidator(_listed)]] = Field(
        default_factory=dict,
        description="Search this setting only while others have these values, as in {classifier: "
        "svm}.",
    )

    # Optuna stores only plain choices, so a list goes by its spelling.
    lists: dict[str, Any] = Field(
        default_factory=dict, exclude=True, description="Set for you: the choices that are lists."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_plain_choices(cls, value: Any) -> Any:
        if isinstance(value, cls) or (isinstance(value, dict) and "choices" not in value):
            return value
        value = value if isinstance(value, dict) else {"choices": value}
        choices, lists = [], {}
        for choice in _listed(value["choices"]):
            if isinstance(choice, list | tuple):
                lists[spell(choice)] = list(choice)
                choice = spell(choice)
            elif isinstance(choice, str) and choice.startswith("[") and choice.endswith("]"):
                lists[choice] = read_list(choice)
            choices.append(choice)
        return value | {"choices": choices, "lists": lists}

    def value_of(self, choice: Any) -> Any:
        return self.lists.get(choice, choice) if isinstance(choice, str) else choice

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        ends = (self.low, self.high)
        if ends != (None, None) if self.choices else None in ends:
            raise ValueError("give either choices, or both low and high")
        if self.low is not None and self.high is not None:
            if self.low > self.high:
                raise ValueError("low must not exceed high")
            if self.log and (self.low <= 0 or self.step):
                raise ValueError("a log range needs low above 0, and takes no step")
            if self.type == "int" and not self._whole:
                raise ValueError("a range of integers needs whole low, high and step")
        return self

    @property
    def _whole(self) -> bool:
        return all(isinstance(each, int) for each in (self.low, self.high, self.step or 1))

    def is_integer(self, key: str) -> bool:
        if self.type:
            return self.type == "int"
        return self._whole and (not self.log or key in SIZES)


class Search(Section):
    """`objectives` start with a score. Those in `MINIMISED` are minimised."""

    space: dict[str, Parameter] = Field(
        min_length=1, description="The settings to search, each with its choices or its range."
    )
    sampler: Literal["tpe", "grid", "random"] = Field(
        "tpe",
        description="How trials are chosen: `tpe` learns from earlier trials, `grid` tries every "
        "combination, and `random` draws them. Sweep files set their own.",
    )
    pruner: Literal["none", "median"] = Field(
        "none",
        description="`median` stops a trial early if its first subjects score below the median. "
        "Sweep files set their own.",
    )
    n_trials: int | None = Field(
        None,
        ge=1,
        le=_MOST_TRIALS,
        description="The study's total number of trials, with failed and pruned ones. Raise it to "
        "go on. Without it, the sweep file's number holds, or else the whole grid or 50.",
    )
    command: Literal["run", "index"] = Field(
        "run", description="In a sweep file: the command whose settings are searched."
    )
    objectives: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        ("balanced_accuracy",),
        min_length=1,
        description="The metrics to optimise. Start with a score. Adding `channels` or "
        "`csp_pairs` also keeps those small.",
    )
    settings: dict[str, Any] = Field(
        default_factory=dict, description="In a sweep file: the settings that stay fixed."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        known = (*_INDEX_SCORES, *_ALARM_COSTS)
        for name in self.objectives:
            # A classifier's are checked by its study, which knows the user's own metrics.
            if self.command == "index" and name not in known:
                raise ValueError(f"objectives: '{name}' is unknown. {suggest(name, known)}")
        costs = _ALARM_COSTS if self.command == "index" else SIZES
        if self.objectives[0] in costs or len(set(self.objectives)) < len(self.objectives):
            raise ValueError("objectives must differ, and start with a score")
        if self.pruner != "none" and self.command == "index":
            raise ValueError("pruner: studies of the index are not pruned. Set pruner=none")
        if self.pruner != "none" and len(self.objectives) > 1:
            raise ValueError("pruning needs a single objective. Set pruner=none")
        keys = list(self.space)
        for index, (key, parameter) in enumerate(self.space.items()):
            if later := set(parameter.when) & set(keys[index:]):
                raise ValueError(f"space: {key} depends on {later.pop()}, so list it below that")
            listable = parameter.choices or parameter.step or parameter.is_integer(key)
            if self.sampler == "grid" and not listable:
                raise ValueError(f"space: a grid needs choices or a step for {key}")
        return self

    def values_of(self, params: Changes) -> Changes:
        """Return a trial's settings. Others can write to a study, so it can't add any text."""
        for key, choice in params.items():
            offered = self.space[key].choices or () if key in self.space else None
            if offered is None or (isinstance(choice, str) and choice not in offered):
                raise InputError(f"A trial has {key}={choice}, which is not in the search's space.")
        return {key: self.space[key].value_of(choice) for key, choice in params.items()}

    @property
    def adaptive(self) -> bool:
        """Whether scores steer which configurations are tried in full."""
        return self.sampler == "tpe" or self.pruner != "none"


class SweepOptions(Section):
    sweep: str = Field(
        "chain", description="The search to run: a built-in one, or your own sweeps/NAME.yaml."
    )
    study: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        description="A name by which to resume the study. Without it, the name follows from the "
        "search, its data and its code.",
    )
    storage: str | None = Field(
        None,
        description="A database URL for the study. Without it, it is optuna.db beside the MLflow "
        "store.",
    )
    nested: bool = Field(
        False,
        description="In a grid or a study: also tune the settings for each subject, by nested "
        "cross-validation.",
    )


_FILE_KEYS = ("n_trials", "sampler", "pruner", "space", "objectives")


def read_search(
    composer: Composer, own: Changes, axes: Sequence[Axis]
) -> tuple[SweepOptions, Search, Changes]:
    """Return the options, the search and its fixed settings.

    `own` holds the command's `SWEEP_KEYS`. An override with one value fixes that setting, and
    one with several searches among them.
    """
    options = validate(
        SweepOptions, {k: v for k, v in own.items() if k not in (*_FILE_KEYS, "trust")}
    )
    ranges = {axis.key: _range(axis) for axis in axes if isinstance(axis.values[0], Interval)}
    unspecified = "sweep" not in own and "space" not in own
    if unspecified and composer.hydra_node(first_values(axes)).params:
        own = own | {"space": {}}
    if "space" in own and "sweep" not in own:  # The search needs no file.
        options, path, values = options.model_copy(update={"sweep": "search"}), Path("space"), {}
    else:
        values = read_yaml(path := _find(options.sweep, composer.config_dir))
    values = {key: _called(key, each) for key, each in values.items()}
    values |= {key: own[key] for key in _FILE_KEYS if key in own}
    fixed = {axis.key: axis.values[0] for axis in axes if len(axis.values) == 1}
    fixed = {key: value for key, value in fixed.items() if key not in ranges}
    if isinstance(space := values.get("space"), dict):
        space = space | {axis.key: list(axis.values) for axis in axes if len(axis.values) > 1}
        space |= ranges
        values["space"] = {key: each for key, each in space.items() if key not in fixed}
        if space and not values["space"]:
            raise InputError(f"The overrides fix all that {path.name} searches. Leave one out.")
    try:
        search = validate(Search, values)
        fixed = {k: v for k, v in (search.settings | fixed).items() if k not in search.space}
        for group in (*GROUPS, PREPROCESSING):
            if group in fixed:
                composer.check_option(group, fixed[group])
            elif parameter := search.space.get(group):
                for choice in parameter.choices or [None]:
                    composer.check_option(group, parameter.value_of(choice))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return options, search, fixed


def _range(axis: Axis) -> dict[str, Any]:
    """As in Hydra, an interval is of real numbers unless cast with int(). Counts are whole."""
    low, high, log = astuple(axis.values[0])
    if axis.key in SIZES or isinstance(high, int):
        return {"low": int(low), "high": int(high), "log": log, "type": "int"}
    return {"low": low, "high": high, "log": log, "type": "float"}


def _called(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return value if key == "settings" else {k: _called(k, each) for k, each in value.items()}
    if isinstance(value, list):
        return [_called(key, each) for each in value]
    found = resolved(key, value)
    # The environment holds numbers as text.
    return yaml.safe_load(found) if found is not value and key in ("low", "high", "step") else found


def narrowed(
    key: str, parameter: Parameter, values: Changes, chosen: Changes, montage: int
) -> tuple[Any, Any]:
    """Cut a range to what the montage and the known `values` allow, so that few trials fail."""
    # It needs SciPy, which `--help` should not wait for.
    from fatigue_lab.stages.features import DEFAULT_CHANNELS

    low, high = parameter.low or 0, parameter.high or 0
    if key == "channels":
        low, high = min(low, montage), min(high, montage)
    elif key == "csp_pairs" and "channels" in values:
        count: Any = values["channels"]
        named = {"all": montage, "auto": DEFAULT_CHANNELS}
        count = len(count) if isinstance(count, list) else named.get(count, count)
        if isinstance(count, int):
            rank = min(count - (values.get("reference") == "selected"), montage - 1)
            high = min(high, rank // 2)
    elif key == "band.high" and isinstance(chosen.get("band.low"), int | float):
        step = parameter.step or 1
        short = chosen["band.low"] + _NARROWEST_BAND_HZ - low
        low = min(low + step * max(0, ceil(short / step)), high)
    return low, max(low, high)


def _find(name: str, config_dir: Path | None) -> Path:
    if name.casefold().endswith((".yaml", ".yml")):
        return Path(name)
    folders = [*([config_dir / "sweeps"] if config_dir else ()), Path("sweeps"), shipped("sweeps")]
    paths = (path for folder in folders[::-1] for path in sorted(folder.glob("*")))
    found = {path.stem: path for path in paths if path.suffix.casefold() in (".yaml", ".yml")}
    if name not in found:
        raise InputError(f"sweep={name} is not a file in sweeps/. {suggest(name, found)}")
    return found[name]

"""Each setting's description, default and choices, read from the schema and from conf/."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, takewhile
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fatigue_lab.config.compose import GROUPS, PREPROCESSING, shipped
from fatigue_lab.config.validation import sections_of

# It is a group of files, and no field of the schema.
_EXPERIMENT = "A ready-made set of settings. Those that you type go on top."
# The fields that tell the kinds of a group apart.
_TAGS = ("kind", "source")
# The groups whose files are brief enough to quote, and the keys that go without saying there.
_BRIEF = ("band", "classifier", "cleaning", "cv", "recentre")
_IMPLIED = ("name", "kind", "mode", "estimator")


@dataclass(frozen=True)
class Setting:
    """`kinds` are the kinds of its group that have it. They are empty if all do."""

    key: str
    description: str
    default: str = ""
    choices: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()

    def is_under(self, key: str) -> bool:
        return self.key == key or self.key.startswith(f"{key}.")


@dataclass(frozen=True)
class Choice:
    """A file of a group. Its `summary` is its opening comment and, if they are few, its values."""

    name: str
    summary: str


@cache
def choices_of(group: str) -> tuple[Choice, ...]:
    folder = shipped("sweeps") if group == "sweep" else shipped("conf") / group
    choices = []
    for path in sorted(folder.glob("*.yaml")):
        text = path.read_text("utf-8")
        comments = takewhile(lambda line: line.startswith("#"), text.splitlines())
        lines = [line.removeprefix("# ") for line in comments]
        prose = [line for line in lines if not line.startswith(("@package", "fatigue-lab "))]
        values = _values(_load(text)) if group in _BRIEF else []
        choices.append(Choice(path.stem, " ".join([*prose, *values])))
    return tuple(choices)


def _values(file: dict[str, Any]) -> list[str]:
    typed = {key: as_typed(value) for key, value in file.items() if key not in _IMPLIED}
    pairs = [f"`{key}={text}`" for key, text in typed.items() if text]
    return [f"It sets {', '.join(pairs)}."] if pairs else []


def is_group(key: str) -> bool:
    return key in (*GROUPS, PREPROCESSING, "sweep")


def settings_of(model: type[BaseModel], primary: str = "") -> list[Setting]:
    """Return a model's settings, with the defaults of the `primary` file in conf/ if it has one."""
    defaults = _defaults(primary) if primary else {}
    settings = list(_settings(model, "", defaults))
    if "experiment" in defaults:
        settings.append(Setting("experiment", _EXPERIMENT, choices=_names("experiment")))
    return settings


def _load(text: str) -> dict[str, Any]:
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def _names(group: str) -> tuple[str, ...]:
    return tuple(choice.name for choice in choices_of(group))


def _defaults(primary: str) -> dict[str, Any]:
    """Return a primary file's values, with the name of its choice for each group."""
    values = _load((shipped("conf") / f"{primary}.yaml").read_text("utf-8"))
    for entry in values.pop("defaults", ()):
        if isinstance(entry, dict):
            values |= entry
        elif entry != "_self_":
            values |= _defaults(entry)
    return {PREPROCESSING: "none"} | values


def _settings(model: type[BaseModel], prefix: str, defaults: dict[str, Any]) -> Iterator[Setting]:
    for name, field in model.model_fields.items():
        if prefix and name == "name":  # It is the name of the group's choice.
            continue
        key = f"{prefix}{name}"
        sections = sections_of(field.annotation)
        if field.description or not sections:
            choices = _literals(field.annotation)
            # To the other commands, `sweep` is the name of a finished one.
            if is_group(key) and (defaults.get(key) or field.default):
                choices = _names(key)
            default = _default(field, defaults.get(name), required=not (prefix or defaults))
            yield Setting(key, field.description or "", default, choices)
        inner = defaults.get(name)
        inner_defaults = inner if isinstance(inner, dict) else {}
        if get_origin(field.annotation) is dict:
            key = f"{key}.NAME"
        yield from _of_kinds(sections, f"{key}.", inner_defaults)


def _of_kinds(
    sections: list[type[BaseModel]], prefix: str, defaults: dict[str, Any]
) -> list[Setting]:
    """Join the settings of a group's kinds. One without a description has its namesake's."""
    if len(sections) == 1:
        return list(_settings(sections[0], prefix, defaults))
    by_kinds = {_kinds(section): list(_settings(section, prefix, defaults)) for section in sections}
    descriptions: dict[str, str] = {}
    for setting in chain(*by_kinds.values()):
        descriptions[setting.key] = descriptions.get(setting.key) or setting.description
    joined: dict[tuple[str, str, str], Setting] = {}
    for kinds, settings in by_kinds.items():
        for setting in settings:
            description = setting.description or descriptions[setting.key]
            identity = setting.key, description, setting.default
            known = joined.get(identity, setting)
            choices = tuple(dict.fromkeys((*known.choices, *setting.choices)))
            joined[identity] = replace(
                known, description=description, choices=choices, kinds=(*known.kinds, *kinds)
            )
    every_kind = tuple(chain(*by_kinds))
    return [
        replace(setting, kinds=()) if setting.kinds == every_kind else setting
        for setting in joined.values()
    ]


def _kinds(section: type[BaseModel]) -> tuple[str, ...]:
    (tag,) = (field for name, field in section.model_fields.items() if name in _TAGS)
    return _literals(tag.annotation)


def _literals(annotation: Any) -> tuple[str, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    if get_origin(annotation) is dict:
        return ()
    return tuple(word for part in get_args(annotation) for word in _literals(part))


def _default(field: FieldInfo, in_file: Any, *, required: bool) -> str:
    if in_file is not None:
        return as_typed(in_file)
    if field.is_required():
        return "required" if required else ""
    return as_typed(field.get_default(call_default_factory=True))


def as_typed(value: Any) -> str:
    """Spell a value as briefly as it can be typed. One that sets nothing gives no text.

    >>> as_typed((18.0, 0.5)), as_typed(False), as_typed(None)
    ('[18,0.5]', 'false', '')
    """
    if value is None or value in ((), [], {}):
        return ""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_typed, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_typed(part)}" for key, part in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if isinstance(value, bool) else str(value)

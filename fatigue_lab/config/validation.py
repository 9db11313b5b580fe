"""Typed settings from plain values, or one clear message."""

from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from fatigue_lab.errors import InputError, SettingError, suggest

_Model = TypeVar("_Model", bound=BaseModel)
# Settings that people carry over from one command to another.
_OWNERS = {
    "nested": "It belongs to `sweep` and `run -m`, with settings to choose among.",
    "sweep": "It belongs to `compare` and `export`; `compare sweep=NAME` lists run ids.",
    "trust": "It belongs to `run`, `sweep`, `audit`, `predict`, `serve` and `index`.",
    "permutations": "It belongs to `audit`.",
}


class Section(BaseModel):
    """A field's description is its text in `--help` and in docs/settings.md."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        ser_json_inf_nan="constants",
    )


def is_unset(value: Any) -> bool:
    """Keep a setting out of stored settings, and so of studies' digests, until it is used."""
    return not value


def as_list(value: Any) -> Any:
    """Read a list of names or ids that was kept as text, since an id such as 12e4 is no number."""
    if not isinstance(value, str):
        return value
    return [item.strip(" '\"") for item in value.strip("[]").split(",")]


def validate(model: type[_Model], values: dict[str, Any]) -> _Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key often leaves another missing, and is the better thing to report.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        cause = first.get("ctx", {}).get("error")
        message = _explain(model, first)
        # A check of several settings together, or of the file that they name.
        if isinstance(cause, ValueError) and isinstance(first["input"], dict):
            raise InputError(message) from None
        raise SettingError(message, ".".join(_locate(model, first["loc"])[1])) from None


def _explain(model: type[BaseModel], error: Any) -> str:
    owner, path = _locate(model, error["loc"])
    key, kind, value = ".".join(path), error["type"], error["input"]
    if kind == "extra_forbidden":
        prefix = key.removesuffix(path[-1])
        if elsewhere := [each for each in _keys(model) if each.endswith(f".{path[-1]}")]:
            if key not in elsewhere:
                return f"'{key}' is not a setting. Did you mean '{elsewhere[0]}'?"
            if key in ("data.manifest", "data.pattern"):
                return f"'{key}' does not apply to this data. Add data=files."
            if key == "pipeline.file":
                return f"'{key}' does not apply to this pipeline. Add pipeline=moabb."
            choices = ", ".join(owner.model_fields)
            return f"'{key}' does not apply to this {path[0]}. Its settings are: {choices}."
        if key in _OWNERS:
            return f"'{key}' is not a setting of this command. {_OWNERS[key]}"
        hint = suggest(path[-1], owner.model_fields).replace("mean '", f"mean '{prefix}")
        return f"'{key}' is not a setting. {hint}"
    if kind == "missing":
        return f"{key} is not set. Add {key}=... to the command."
    if kind == "value_error":
        cause = str(error["ctx"]["error"])
        if isinstance(value, dict) and not cause.startswith(key):
            cause = f"{key}: {cause}"
        return (cause if cause.startswith(key) else f"{key}={value}: {cause}").rstrip(".?") + (
            "?" if cause.endswith("?") else "."
        )
    if kind == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key}={value} is not a choice. {suggest(value, choices)}"
    if kind.startswith("union_tag"):
        tag = error["ctx"]["discriminator"].strip("'")
        choices = error["ctx"].get("expected_tags", "as in a built-in file of that group")
        return f"{key}.{tag} is missing or unknown. Set it to one of: {choices}."
    rule = error["msg"].replace("Input should", "It should").replace("Tuple", "The list")
    rule = rule.replace("valid tuple", "list, such as [1,2]").split(", unable")[0]
    if kind in ("model_type", "model_attributes_type"):
        rule = f"It is a group of settings: set its parts, as {key}.NAME=VALUE"
    return f"{key}={value} can't be used. {rule}."


def sections_of(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for each in get_args(annotation) for section in sections_of(each)]


def _locate(model: type[BaseModel], location: tuple[Any, ...]) -> tuple[type[BaseModel], list[str]]:
    """Return the section that holds an error, and its key without pydantic's union tags."""
    owner, candidates, path = model, [model], []
    named = False  # Whether the next part is a name that the user chose.
    for part in location:
        if len(candidates) > 1:
            candidates = [
                section
                for section in candidates
                if any(part in get_args(f.annotation) for f in section.model_fields.values())
            ]
        elif named:
            path.append(part)
            named = False
        elif isinstance(part, str):
            path.append(part)
            if candidates:
                owner = candidates[0]
                field = owner.model_fields.get(part)
                named = field is not None and get_origin(field.annotation) is dict
                candidates = sections_of(field.annotation) if field else []
    return owner, path


def _keys(model: type[BaseModel]) -> list[str]:
    """Return the dotted key of every setting."""
    keys = []
    for name, field in model.model_fields.items():
        inner = [key for section in sections_of(field.annotation) for key in _keys(section)]
        keys += [f"{name}.{key}" for key in inner] or [name]
    return keys

"""The settings of commands that compose no configuration."""

from collections.abc import Sequence
from typing import TypeVar

from pydantic import Field

from fatigue_lab.config.overrides import nest, parse_overrides, single
from fatigue_lab.config.validation import Section, validate

_Options = TypeVar("_Options", bound=Section)


class _Tracking(Section):
    experiment: str | None = None


class _Listening(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int | None = Field(None, ge=1, le=65535)


class UiOptions(_Listening):
    browser: bool = True
    tracking: _Tracking = _Tracking()


def read_options(kind: type[_Options], tokens: Sequence[str]) -> _Options:
    """Take each of the command's own values as typed: an id such as 12e4 is no number."""
    axes = parse_overrides(tokens, text_keys=list(kind.model_fields))
    return validate(kind, nest(single(axes, "Give one."), {}))

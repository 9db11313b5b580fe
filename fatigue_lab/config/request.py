"""What a user asks of a command, on the command line or in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from fatigue_lab.config.compose import Composer, read_yaml, resolved, shipped
from fatigue_lab.config.hydra_node import MultirunError
from fatigue_lab.config.overrides import (
    Axis,
    Changes,
    Deletion,
    Interpolated,
    Interval,
    first_values,
    nest,
    parse_overrides,
    single,
)
from fatigue_lab.config.schema import EXECUTION, Settings
from fatigue_lab.config.trust import Trusting
from fatigue_lab.config.validation import Section, validate
from fatigue_lab.errors import InputError, SettingError

_Options = TypeVar("_Options", bound=Section)


class Composed(NamedTuple):
    """`own` holds the command's own settings."""

    composer: Composer
    axes: list[Axis]
    own: Changes

    def changes(self, remedy: str = "Give one.") -> Changes:
        return single(self.axes, remedy)


@dataclass(frozen=True)
class Request:
    """`tokens` are as typed, and win over the `keywords` of a call.

    `options` are further choices of groups, by group and name, as their files would hold them.
    """

    tokens: Sequence[str] = ()
    config_dir: Path | None = None
    config_name: str | None = None
    keywords: Sequence[Axis] = ()
    options: dict[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    multirun: bool = False
    _composed: dict[object, Composed] = field(default_factory=dict, init=False, repr=False)

    def compose(self, primary: str, own_keys: Sequence[str] = ()) -> Composed:
        if (key := (primary, frozenset(own_keys))) not in self._composed:
            self._composed[key] = self._compose(primary, own_keys)
        return self._composed[key]

    def check(self, primary: str, own_keys: Sequence[str]) -> None:
        """Refuse what is plainly mistyped, before the numerical libraries are imported."""
        try:
            composer, axes, own = self.compose(primary, own_keys)
        except MultirunError:
            return
        if "run" in own or any(isinstance(axis.values[0], Interval) for axis in axes):
            return
        try:
            composer.check_early(first_values(axes))
        except InputError as error:
            # In a sweep, the other choices or the search's own settings may make it right.
            group = error.key.partition(".")[0] if isinstance(error, SettingError) else "data"
            if primary == "_run" or group not in (
                *Settings.model_fields,
                *read_yaml(shipped("conf") / "_index.yaml"),
            ):
                raise

    def _compose(self, primary: str, own_keys: Sequence[str]) -> Composed:
        """Sort the tokens. One that ends in .yaml and is no override is a file of settings."""
        files, hydra, tokens = [], [], []
        for token in self.tokens:
            key, equals, value = token.lstrip("+~").partition("=")
            if token.casefold().endswith((".yaml", ".yml")) and (
                not equals or Path(token).is_file()
            ):
                files.append(Path(token))
            elif key in ("hydra.run.dir", "hydra.sweep.dir"):
                tokens.append(f"output_dir={value}")
            elif key.startswith(("hydra.", "hydra/")):
                hydra.append(token)
            else:
                tokens.append(token)
        if name := self.config_name:
            files.append((self.config_dir or Path()) / f"{name.removesuffix('.yaml')}.yaml")
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1]} are both files of settings. Give one.")
        composer = Composer(primary, self.config_dir, next(iter(files), None), self.options, hydra)
        axes = composer.parse(tokens, self.keywords)
        if primary != "_index" or hydra:
            axes = _with_hydras(composer, axes, sweeps=primary == "_sweep")
        single([axis for axis in axes if axis.key.partition(".")[0] in EXECUTION], "Give one.")
        own = _own([axis for axis in axes if axis.key in own_keys])
        composer.trust = validate(Trusting, {"trust": own.get("trust")}).trust
        for axis in axes:
            close = get_close_matches(axis.key, own_keys, n=1, cutoff=0.85)
            if close and axis.key not in own_keys:
                raise InputError(f"'{axis.key}' is not a setting. Did you mean '{close[0]}'?")
        return Composed(composer, [axis for axis in axes if axis.key not in own], own)

    def read(self, kind: type[_Options]) -> _Options:
        """Read the options of a command that composes nothing. An id such as 12e4 is no number."""
        typed = parse_overrides(self.tokens, text_keys=list(kind.model_fields))
        return validate(kind, nest(_own([*self.keywords, *typed]), {}))


def _own(axes: Sequence[Axis]) -> Changes:
    given = single(axes, "Give one.").items()
    return {key: resolved(key, each) for key, each in given if not isinstance(each, Deletion)}


def _with_hydras(composer: Composer, axes: list[Axis], *, sweeps: bool) -> list[Axis]:
    """Add the grid and the folder that files set under `hydra`. What is typed wins."""
    nodes = [composer.hydra_node(first_values(axes))]
    for axis in axes:
        if axis.key == "experiment":
            nodes += [composer.hydra_node({axis.key: value}) for value in axis.values[1:]]
    if any(each.changed != nodes[0].changed or each.params != nodes[0].params for each in nodes):
        raise InputError("These experiments differ in their `hydra` settings. Run them apart.")
    node = nodes[0]
    node.check(sweeps=sweeps)
    added = composer.parse([f"{key}={text}" for key, text in node.params.items()])
    if folder := node.folder(sweeps=sweeps):
        added.append(Axis("output_dir", (Interpolated(folder),)))
    return list({axis.key: axis for axis in (*added, *axes)}.values())

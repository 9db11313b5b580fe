"""`key=value` arguments, in Hydra's grammar."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from fatigue_lab.config.names import quoted_in_override
from fatigue_lab.errors import InputError

MOST_CONFIGURATIONS = 20_000

# Paths and names are taken as typed: Hydra's grammar gives meaning to brackets and commas.
_TEXT_KEYS = {
    "cache.dir",
    "calibration",
    "data.download_dir",
    "data.eog_file",
    "data.label_file",
    "data.manifest",
    "data.pattern",
    "data.ratings",
    "data.root",
    "data.table",
    "data.trials",
    "data.url",
    "input",
    "model",
    "name",
    "output_dir",
    "pipeline.file",
    "run",
    "scheduler",
    "storage",
    "stream",
    "study",
    "sweep",
    "tracking.experiment",
    "trust",
}
_LIST_KEYS = (
    "data.subjects",
    "data.blocks",
    "data.eeg",
    "data.exclude",
    "data.eog",
    "data.ch_names",
)
_SWEPT_TEXT_KEYS = {"data.manifest", "data.root", "data.table", "pipeline.file"}

Changes = dict[str, Any]


@dataclass(frozen=True)
class Axis:
    """A key and its values; more than one makes a sweep."""

    key: str
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Interval:
    """Hydra's `interval()`, which only a study can draw from."""

    low: float
    high: float
    log: bool


@dataclass(frozen=True)
class Deletion:
    """Hydra's `~key`, or `~key=value`."""

    only: str = ""


class Interpolated(str):
    """A path or name from YAML, in which every `${` starts an interpolation."""


def parse_overrides(
    tokens: Sequence[str], loader: Any = None, text_keys: Sequence[str] = ()
) -> list[Axis]:
    """Parse overrides; the last one of a key wins. `loader` lets `glob(*)` list a group."""
    parser, axes = OverridesParser.create(loader), {}
    for token in tokens:
        key, equals, text = token.lstrip("+").partition("=")
        if key.startswith("~"):
            axes[key[1:]] = Axis(key[1:], (Deletion(text),))
            continue
        if not equals and os.path.isfile(token):  # noqa: PTH113 - Path raises on long text.
            raise InputError(
                f"'{token}' is a file, not a setting. Give one recording to `predict` or `index` "
                "as input=FILE, and a study as data=files data.manifest=FILE."
            )
        if not equals or not key:
            raise InputError(
                f"'{token}' is not a setting. Write key=value, with no spaces around '=' or "
                "inside a list."
            )
        if key in _TEXT_KEYS or key in text_keys:
            axes[key] = Axis(key, _as_text(key, text))
        else:
            axes[key] = Axis(key, _as_values(parser, key, quoted_in_override(key, text)))
    return list(axes.values())


def _as_text(key: str, text: str) -> tuple[str | None, ...]:
    if text in ("null", ""):
        return (None,)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return (text[1:-1],)
    parts = text.split(",")
    if key in _SWEPT_TEXT_KEYS and all(part and Path(part).exists() for part in parts):
        return tuple(parts)
    return (text,)


def _as_values(parser: OverridesParser, key: str, text: str) -> tuple[Any, ...]:
    try:
        override = parser.parse_overrides([f"{key}={text}"])[0]
        if not override.is_sweep_override():
            return (override.value(),)
        if isinstance(span := override.value(), IntervalSweep):
            return (Interval(span.start or 0.0, span.end or 0.0, "log" in span.tags),)
        values = tuple(islice(override.sweep_iterator(), MOST_CONFIGURATIONS + 1))
    except HydraException:
        if key.replace(".", "_").isidentifier() and text and not set(text) & set("[]{},'\""):
            return (text,)
        raise InputError(
            f"'{key}={text}' can't be parsed. Write lists as key=[a,b] and put quotes around text "
            "that holds brackets or commas."
        ) from None
    if not values:
        raise InputError(f"{key}={text} gives no values. Widen the range.")
    return tuple(map(_unquoted, values))


def _unquoted(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unquoted(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_unquoted, value))
    return value.text if isinstance(value, QuotedString) else value


def read_list(text: str) -> Any:
    """Read a list that a user has put in quotes."""
    return _as_values(OverridesParser.create(), "choice", text)[0]


def first_values(axes: Sequence[Axis]) -> Changes:
    return {axis.key: axis.values[0] for axis in axes}


def discrete(axes: Sequence[Axis]) -> None:
    for axis in axes:
        if isinstance(axis.values[0], Interval):
            raise InputError(
                f"{axis.key} is a continuous range. List the values, or search it with "
                "`fatigue-lab sweep`."
            )


def single(axes: Sequence[Axis], remedy: str) -> Changes:
    discrete(axes)
    for axis in axes:
        if len(axis.values) > 1:
            named = axis.key in ("channels", "reference") and all(
                isinstance(each, str) and each[:1].isupper() for each in axis.values
            )
            if axis.key in _LIST_KEYS or named:
                remedy = f"Write them as a list: '{axis.key}={spell(axis.values)}'."
            raise InputError(f"{axis.key} has several values. {remedy}")
    return first_values(axes)


def grid(axes: Sequence[Axis]) -> Iterator[Changes]:
    """Yield every combination, in Hydra's order."""
    if prod(len(axis.values) for axis in axes) > MOST_CONFIGURATIONS:
        raise InputError(
            f"This grid has more than {MOST_CONFIGURATIONS} configurations. Make it smaller, or "
            "sample it with `fatigue-lab sweep`."
        )
    for values in product(*(axis.values for axis in axes)):
        yield {axis.key: value for axis, value in zip(axes, values, strict=True)}


def nest(changes: Changes, tree: dict[str, Any]) -> dict[str, Any]:
    """Write dotted keys into a tree of settings."""
    for key, value in changes.items():
        *parents, leaf = key.split(".")
        node = tree
        for depth, part in enumerate(parents):
            if node.get(part) is None:
                node[part] = {}
            node = node[part]
            if not isinstance(node, dict):
                owner = ".".join(parents[: depth + 1])
                raise InputError(f"'{key}' is not a setting. Did you mean '{owner}'?")
        merges = isinstance(value, dict) and isinstance(node.get(leaf), dict) and leaf != "classes"
        # Another class does not take the arguments of the one that it replaces.
        if merges and value.get("_target_", node[leaf].get("_target_")) == node[leaf].get(
            "_target_"
        ):
            nest({str(name): each for name, each in value.items()}, node[leaf])
        else:
            node[leaf] = value
    return tree


def escaped(changes: Changes, known: Collection[str]) -> Changes:
    """In a path or a name, `${` is text unless a resolver or a `known` setting follows."""
    return {
        key: literal_text(each) if key in _TEXT_KEYS and not interpolates(each, known) else each
        for key, each in changes.items()
    }


def interpolates(text: Any, known: Collection[str] = ()) -> bool:
    if not isinstance(text, str) or os.path.lexists(text):
        return False
    starts = re.findall(r"\$\{\s*([\w.]*)(:?)", text)
    found = (
        OmegaConf.has_resolver(name) if colon else name.partition(".")[0] in known
        for name, colon in starts
    )
    return bool(starts) and (isinstance(text, Interpolated) or all(found))


def literal_text(value: Any, *, keep_escapes: bool = False) -> Any:
    r"""Escape each `${` in a tree of settings, so that OmegaConf resolves nothing in it.

    OmegaConf takes `${` as text after an odd number of backslashes, and halves the others.
    `keep_escapes` is for text that should have been escaped already.

    >>> print(literal_text(r"${a} \${b}"), literal_text(r"${a} \${b}", keep_escapes=True))
    \${a} \\\${b} \${a} \${b}
    """
    if isinstance(value, dict):
        return {key: literal_text(item, keep_escapes=keep_escapes) for key, item in value.items()}
    if isinstance(value, list):
        return [literal_text(item, keep_escapes=keep_escapes) for item in value]
    if not isinstance(value, str):
        return value

    def escape(match: re.Match[str]) -> str:
        backslashes = match[1]
        if keep_escapes and len(backslashes) % 2:
            return match[0]
        return 2 * backslashes + "\\${"

    return re.sub(r"(\\*)\$\{", escape, value)


def spell(value: Any) -> str:
    """Write a value in Hydra's grammar.

    >>> spell({"a": [1, None, "b c"]})
    "{a:[1,null,'b c']}"
    """
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{spell(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(spell, value)) + "]"
    if isinstance(value, str):
        return value if value.isidentifier() else QuotedString(value, Quote.single).with_quotes()
    return "null" if value is None else str(value)


def number_text(value: float, digits: int) -> str:
    """Round only a number that nobody would have typed. To some estimators, 1.0 is not 1.

    >>> [number_text(value, 3) for value in (1.0, 0.12345, 2 / 3)]
    ['1.0', '0.12345', '0.667']
    """
    return str(value) if float(f"{value:.7g}") == value else f"{value:.{digits}g}"


def describe(changes: Changes) -> str:
    def short(value: Any) -> str:
        if isinstance(value, float):
            return number_text(value, 4)
        return value if isinstance(value, str) else spell(value)

    return " ".join(f"{key}={short(value)}" for key, value in changes.items())

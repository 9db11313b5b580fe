"""Ids, labels and channels' names are text, even where YAML or Hydra would see more in them."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

# The settings of `data`, of `alarm` and of the top level, that hold such names.
_NAMES = {"subjects", "classes", "stimulus", "response", "orders", "features", "where", "target"}
_NAMES |= {"ch_names", "eeg", "eog", "ecg", "exclude", "variable", "task"}
_NAMES |= {"state", "stream", "stream_type", "source_id", "outlet"}
_OF_ESTIMATORS = {"pipeline", "classifier", "preprocessing", "per_signal", "cv", "steps", "metrics"}
# These lose nothing by being read as what they look like.
_UNCHANGED = re.compile(r"0|-?[1-9]\d*|null|~|\?\?\?|")
_OCTAL = re.compile(r"[-+]?0[0-7_]+")
_NUMBER_OR_TRUTH = re.compile(r"[-+]?[\d_.]+(e[-+]?\d+)?|true|false|inf|nan", re.IGNORECASE)
_SETTING = re.compile(r"(?<!\\)\$\{(?=[\w.]+\})")


def _holds_names(key: str) -> bool:
    return key.removeprefix("data.").removeprefix("alarm.").partition(".")[0] in _NAMES


def quoted_in_override(key: str, text: str) -> str:
    """Quote the names that Hydra would turn into other text.

    >>> quoted_in_override("data.subjects", "[1.10,2,1e3]")
    "['1.10',2,'1e3']"
    """
    if not _holds_names(key) or re.search(r"['\"()$]", text):
        return text

    def quote(match: re.Match[str]) -> str:
        word = match[0].strip()
        changes = _NUMBER_OR_TRUTH.fullmatch(word) and not _UNCHANGED.fullmatch(word)
        return f"'{word}'" if changes else match[0]

    # Hydra takes no quotes around a dictionary's key.
    return re.sub(r"(?<![^\[,:])[^\[\]{},:]+(?![^\]},])", quote, text)


def quoted_in_yaml(text: str) -> str:
    """Quote the names that YAML would turn into other text, and write no number as octal.

    >>> print(quoted_in_yaml("{data: {subjects: [010, 2, no]}, seed: 010}"))
    {data: {subjects: ['010', 2, 'no']}, seed: 10}
    """
    try:
        edits = {node.start_mark.index: (node, new) for node, new in _edits(yaml.compose(text))}
    except (yaml.YAMLError, RecursionError):  # Loading it gives the reason.
        return text
    for _, (node, new) in sorted(edits.items(), reverse=True):
        end = node.end_mark.index
        text = text[: end - len(node.value)] + new + text[end:]
    return text


def _edits(node: Any, names: bool = False, ours: bool = True) -> Iterator[tuple[Any, str]]:
    """Below an estimator, the keys are not `ours`."""
    if isinstance(node, yaml.MappingNode):
        ours = ours and not any(key.value in ("_target_", "estimator") for key, _ in node.value)
        names = names and ours
        for key, value in node.value:
            name = str(key.value)
            yield from _edits(key, names, ours)
            inside = names or (ours and _holds_names(name))
            yield from _edits(value, inside, ours and name.partition(".")[0] not in _OF_ESTIMATORS)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _edits(item, names, ours)
    elif isinstance(node, yaml.ScalarNode) and not node.style:
        converted = not node.tag.endswith((":str", ":merge")) or _NUMBER_OR_TRUTH.fullmatch(
            node.value
        )
        if names and converted and not _UNCHANGED.fullmatch(node.value):
            yield node, f"'{node.value}'"
        elif node.tag.endswith(":int") and _OCTAL.fullmatch(node.value):
            yield node, str(int(node.value.replace("_", "")))


def keep_as_text(tree: dict[str, Any]) -> None:
    """Escape `${name}` in the listed ids. A resolver, as in `${oc.env:WHO}`, is still called."""
    data = tree.get("data")
    if isinstance(data, dict) and isinstance(data.get("subjects"), list):
        data["subjects"] = list(map(_escaped, data["subjects"]))
    if isinstance(tree.get("where"), dict):
        tree["where"] = {column: _escaped(value) for column, value in tree["where"].items()}


def _escaped(value: Any) -> Any:
    return _SETTING.sub(r"\\${", value) if isinstance(value, str) else value

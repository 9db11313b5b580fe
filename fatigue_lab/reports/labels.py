"""Names in figures. Those that are shown together are wrapped and shortened together."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

# Chinese, Japanese and Korean can break after any character. Each is two letters wide.
_WIDE = "\u2e80-\ud7ff\uf900-\uffef"
_ENDS = r"\s_,/-"
_LONGEST_WORD = 12
_WORD = re.compile(
    rf"(?:[{_WIDE}]|\d{{1,{_LONGEST_WORD}}}|[^{_WIDE}\d{_ENDS}]{{1,{_LONGEST_WORD}}})[{_ENDS}]?"
    rf"|[{_ENDS}]"
)
_LETTER_INCHES, _LINE_INCHES = 0.075, 0.17


def labels(names: Iterable[str], width: int = 32, lines: int = 2) -> list[str]:
    """Wrap names to `width` letters. Names that differ get labels that differ.

    A name that needs more `lines` loses the words that most of the names share. It never loses
    what tells it from another, and takes more lines instead.

    >>> labels(["mental_workload_low", "mental_workload_high"], 16)
    ['mental_workload_\\nlow', 'mental_workload_\\nhigh']
    >>> labels(["mental_workload_low", "mental_workload_high"], 16, lines=1)
    ['mental_…low', 'mental_…high']
    """
    names = list(names)
    words = {name: _WORD.findall(name) for name in names}
    vocabularies = [set(own) for own in words.values()]
    shared = Counter(word for vocabulary in vocabularies for word in vocabulary)
    texts = {name: name for name in names}

    def readings(kept: Sequence[str]) -> int:
        """Count the names that have all of these words."""
        wanted = set(kept) - {"…"}
        return sum(wanted <= vocabulary for vocabulary in vocabularies)

    for name, kept in words.items():
        for place in _least_telling_first(kept, shared):
            if len(_wrapped(texts[name], width)) <= lines:
                break
            fewer = [*kept[:place], "…", *kept[place + 1 :]]
            text = re.sub("…+", "…", "".join(fewer))
            if readings(fewer) == readings(kept) and text not in texts.values():
                kept = fewer
                texts[name] = text
    return ["\n".join(_wrapped(texts[name], width)) for name in names]


def _least_telling_first(words: Sequence[str], shared: Counter[str]) -> list[int]:
    """Order a name's words by how many names share them, and then from its middle outwards."""
    middle = (len(words) - 1) / 2
    return sorted(range(len(words)), key=lambda at: (-shared[words[at]], abs(at - middle)))


def _wrapped(text: str, width: int) -> list[str]:
    """Break at spaces, and within a phrase only if it is longer than a line."""
    words = []
    for phrase in re.findall(r"\S+\s?|\s", text):
        words += [phrase] if cell_len(phrase.rstrip()) <= width else _WORD.findall(phrase)
    lines = [""]
    for word in words:
        if lines[-1] and cell_len((lines[-1] + word).rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return lines


def _widest(texts: Iterable[str]) -> float:
    """Return about how many inches the longest line takes."""
    return _LETTER_INCHES * max(cell_len(line) for text in texts for line in text.split("\n"))


def name_rows(axes: Any, names: Sequence[str], lines: int = 1, width: int = 48) -> None:
    """Name the rows at y = 0, 1, ... from the top, and widen the figure by the names."""
    texts = labels(names, width, lines)
    axes.set_yticks(range(len(texts)), texts)
    axes.set_ylim(len(texts) - 0.5, -0.5)
    axes.figure.set_figwidth(axes.figure.get_figwidth() + _widest(texts))


def name_columns(axes: Any, names: Sequence[str], size: tuple[float, float], step: int = 1) -> None:
    """Name every `step`th column at x = 0, 1, ..., and heighten the figure by the names.

    `size` is the room for these axes in inches, without the names. They stand upright only if they
    don't fit side by side.
    """
    room = (size[0] - 0.8) * step / len(names)
    texts = labels(names, int(room / _LETTER_INCHES) - 1, lines=4)
    rotation = 0
    depth = _LINE_INCHES * max(text.count("\n") for text in texts)
    if _widest(texts) > room or depth > 3 * _LINE_INCHES:
        texts = labels(names, 24, lines=2 if room > 2 * _LINE_INCHES else 1)
        rotation = 90
        depth = _widest(texts) - _LINE_INCHES
    axes.set_xticks(range(0, len(texts), step), texts[::step], rotation=rotation)
    height = axes.get_gridspec().nrows * (size[1] + depth)
    axes.figure.set_figheight(max(axes.figure.get_figheight(), height))

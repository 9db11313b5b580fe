"""Names stay apart and readable in figures, however long and in whatever script."""

import re
import warnings
from itertools import pairwise

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib import font_manager
from rich.cells import cell_len

from fatigue_lab.reports import fonts, page
from fatigue_lab.reports.document import Document
from fatigue_lab.reports.labels import labels, name_columns

PARTS = [
    "mental_",
    "workload_",
    "low",
    "high",
    "0",
    "01",
    " ",
    "…",
    "смена",
    "被験者",
    "مشارك",
    "x" * 15,
]
SIMILAR = st.lists(st.sampled_from(PARTS), max_size=14).map("".join)
ANY = st.text(st.characters(exclude_categories=["C"]), max_size=80)


@settings(max_examples=150)
@given(st.lists(SIMILAR | ANY, max_size=8), st.integers(4, 40), st.integers(1, 3))
@example(["a_" * 20, "a_" * 21, "a_…a_"], 14, 1)
def test_names_that_differ_still_differ_and_nothing_goes_unmarked(names, width, lines):
    texts = [label.replace("\n", "") for label in labels(names, width, lines)]
    assert len(set(texts)) == len(set(zip(names, texts, strict=True))) == len(set(names))
    for name, text in zip(names, texts, strict=True):
        assert re.fullmatch(".*".join(map(re.escape, text.split("…"))), name)
        assert text == name or cell_len(name) > width


@given(SIMILAR, SIMILAR, st.sets(st.integers(100, 999), min_size=2, max_size=8))
def test_numbered_names_keep_their_numbers_and_fit(start, end, numbers):
    names = [f"{start}_{number}_{end}" for number in numbers]
    for number, label in zip(numbers, labels(names, 20, lines=1), strict=True):
        assert str(number) in label
        assert cell_len(label.rstrip()) <= 20


@pytest.mark.parametrize("count", [2, 7, 40])
def test_long_names_under_columns_neither_overlap_nor_squeeze_the_plot(count):
    names = [f"Subject_{number:03}_night_shift_cohort_north_2024" for number in range(count)]
    with Document("", False).gallery.axes("a", "", "", (8.5, 3.2)) as axes:
        name_columns(axes, names, (8.5, 3.2))
        axes.set_xlim(-0.5, count - 0.5)
    boxes = [label.get_window_extent(dpi=axes.figure.dpi) for label in axes.get_xticklabels()]
    assert len(boxes) == count
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    assert axes.get_position().height * axes.figure.get_figheight() > 2.4


def titled(title):
    document = Document("", False)
    with document.gallery.axes("a", "", "", (3, 2)) as axes:
        axes.set_title(title)
    return document, axes.figure


def test_a_letter_that_the_font_lacks_comes_from_another():
    letter = "\N{HIRAGANA LETTER NO}"  # One of Matplotlib's own fonts has it.
    assert not font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_char_index(
        ord(letter)
    )
    document, figure = titled(f"Участник Συμμετέχων {letter}")
    assert (document.notes, document.gallery.pictures[0].undrawn) == ([], "")
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws.
        figure.draw_without_rendering()


def test_without_any_font_the_browser_draws_the_name_and_the_user_is_told(monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda letter: "")
    document, _ = titled("被験者 1")
    files = document.files()
    assert document.notes == [page._NO_FONT]
    assert "data:image/svg+xml" in files["report.html"]
    assert "被験者 1" in files["figures/a.svg"].decode()

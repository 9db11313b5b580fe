"""What a configuration's models rely on, as tables and scalp maps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.explain import group
from fatigue_lab.evaluation.explain.parts import BANDS
from fatigue_lab.evaluation.explain.subject import Explained
from fatigue_lab.evaluation.scoring import metric_words
from fatigue_lab.evaluation.statistics import ALPHA
from fatigue_lab.reports.document import Document, Row, Table
from fatigue_lab.reports.labels import labels, name_rows
from fatigue_lab.reports.page import Gallery, colour, only_first
from fatigue_lab.reports.scalp import off_the_map, on_scalp, scalp_map
from fatigue_lab.wording import counted, p_text, subjects_by_text

_MOST_BARS, _MOST_CONTRASTS, _MOST_ROWS = 30, 4, 8
_CONTRAST_LINES = 8  # A contrast that is cut short could lose a class, and so its sign.
_HIDING = (
    "A drop is what the score loses when the method is fitted again without that part. Parts that "
    "carry the same information hide one another: each can be spared, though not all together. "
    "Neighbouring electrodes often do, so read a small drop beside the signed maps."
)
_COLUMNS = ["kind", "name", "drop", "ci_low", "ci_high", "p_holm", "n_subjects"]


def fill_explanation(
    document: Document, subjects: Sequence[Explained], metric: str, widening: float, unit: str
) -> None:
    """`unit` is that of the levels in the maps: dB, or a feature's SD."""
    parts = group.importance(subjects, widening)
    score = np.mean([subject.score for subject in subjects])
    document.opening = _finding(parts, len(subjects))
    document.lead += [
        f"With every part, the {metric_words(metric)} is {score:.3f} over "
        f"{counted(len(subjects), 'subject')}.",
        _HIDING,
    ]
    failures = subjects_by_text(pair for s in subjects for pair in s.failures.items())
    document.left_out += [
        f"The drop without {shortlist(dict.fromkeys(names))}: {why}"
        for why, names in failures.items()
    ]
    by_subject = [
        {"subject": subject.subject, "kind": kind, "name": name, "drop": drop}
        for subject in subjects
        for (kind, name), drop in subject.drops.items()
    ]
    caption = "Intervals are 95%, across subjects. Holm's p allows for the number of parts."
    document.tables += [
        Table("importance", "Drop without each part", parts, caption, True, _COLUMNS, most=12),
        Table("importance_by_subject", "", by_subject),
    ]
    _draw_drops(document.gallery, parts, metric)
    _add_maps(document, subjects, "r" if metric == "correlation" else unit)
    _add_patterns(document, subjects, unit)


def _finding(parts: Sequence[Row], n_subjects: int) -> str:
    def named(rows: Sequence[Row]) -> str:
        return shortlist((f"{row['kind']} {row['name']} ({row['drop']:.3f})" for row in rows), 4)

    if not parts:
        return "The method has only one part, so nothing can be left out."
    if n_subjects == 1:
        return f"One subject allows no test. The score drops most without {named(parts[:2])}."
    needed = [row for row in parts if row["p_holm"] is not None and row["p_holm"] <= ALPHA]
    if not needed:
        return "No single part is shown to matter to the score."
    return f"The score drops without {named(needed)}."


def _draw_drops(gallery: Gallery, parts: Sequence[Row], metric: str) -> None:
    shown = parts[:_MOST_BARS]
    if not shown:
        return
    label, kinds = (
        f"Drop of the {metric_words(metric)}",
        list(dict.fromkeys(r["kind"] for r in shown)),
    )
    caption = "Means and 95% intervals across subjects."
    caption += only_first(_MOST_BARS, len(parts), "parts", "importance.csv")
    with gallery.axes("importance", "Drops", caption, (4.2, 1.2 + 0.19 * len(shown))) as axes:
        for index, kind in enumerate(kinds):
            rows = {place: row for place, row in enumerate(shown) if row["kind"] == kind}
            drops = [row["drop"] for row in rows.values()]
            axes.barh(list(rows), drops, 0.7, color=colour(index), label=kind)
        ends = np.array([(row["ci_low"], row["ci_high"]) for row in shown], dtype=float)
        axes.hlines(range(len(shown)), *ends.T, color="0.2", lw=1)
        name_rows(axes, [row["name"] for row in shown])
        axes.axvline(0, color="0.3", lw=0.8)
        axes.set(xlabel=label)
        axes.figure.legend(loc="outside upper right", ncols=4)
    drops_at = {row["name"]: row["drop"] for row in parts if row["kind"] == "electrode"}
    if drops_at and on_scalp(list(drops_at)):
        limit = max(*map(abs, drops_at.values()), 0.02)
        title = "Drop without each electrode"
        caption = "The nose is at the top." + off_the_map(drops_at)
        with gallery.axes("importance_map", title, caption, (4, 3.2)) as axes:
            axes.figure.colorbar(scalp_map(axes, drops_at, "RdBu_r", -limit, limit), label=label)


def _add_maps(document: Document, subjects: Sequence[Explained], unit: str) -> None:
    maps = [subject.effects for subject in subjects if subject.effects]
    if not maps:
        document.left_out.append(
            "Signed maps: they need the EEG or a table, and a target that varies within a subject."
        )
        return
    rows = group.tested(maps)
    sure = [row for row in rows if row.get("p", 1) <= ALPHA]
    strongest = sorted(sure or rows, key=lambda row: -abs(row["effect"]))
    caption = (
        f"The mean effect over subjects, in {unit}. The test flips the subjects' signs, and allows "
        "for the number of places by the largest t. It needs six subjects to reach 0.05."
    )
    shown = [row | {"p": p_text(row["p"]) if "p" in row else ""} for row in strongest[:_MOST_ROWS]]
    some = (
        f" These are {len(shown)} of the {len(rows)} in maps.csv." if len(shown) < len(rows) else ""
    )
    document.tables += [
        Table("", "Strongest effects in the input", shown, caption + some, main=True),
        Table("maps", "", rows),
    ]
    title = "Signed maps"
    caption += " White dots mark p <= 0.05."
    _draw_maps(document.gallery, ("maps", title, caption), rows, "effect", unit)


def _add_patterns(document: Document, subjects: Sequence[Explained], unit: str) -> None:
    patterns = [subject.patterns for subject in subjects if subject.patterns]
    if not patterns:
        document.left_out.append("Patterns: they need a linear model of the EEG or of a table.")
        return
    rows = group.averaged(patterns, "pattern")
    document.tables.append(Table("patterns", "", rows))
    caption = (
        "How the input moves with one standard deviation of the model's output (Haufe et al. "
        "2014), as a mean over subjects. Unlike weights, patterns show where the signal lies."
    )
    _draw_maps(document.gallery, ("patterns", "Patterns", caption), rows, "pattern", unit)


def _draw_maps(
    gallery: Gallery, picture: tuple[str, str, str], rows: Sequence[Row], column: str, unit: str
) -> None:
    """Draw a head for each contrast and band or, without known positions, the strongest as bars."""
    name, title, caption = picture
    placed = [row for row in rows if row["band"]]
    limit = max(abs(row[column]) for row in placed or rows) or 1
    if not (placed and on_scalp(list({row["name"] for row in placed}))):
        shown = sorted(rows, key=lambda row: -abs(row[column]))[:_MOST_BARS]
        caption += " The strongest come first."
        caption += only_first(_MOST_BARS, len(rows), "places", f"{name}.csv")
        lines = 2 if len({row["contrast"] for row in shown}) > 1 else 1
        with gallery.axes(name, title, caption, (4.2, 1 + 0.18 * lines * len(shown))) as axes:
            _draw_bars(axes, shown, column, unit)
        return
    contrasts = list(dict.fromkeys(row["contrast"] for row in placed))
    caption += only_first(_MOST_CONTRASTS, len(contrasts), "contrasts", f"{name}.csv")
    caption += off_the_map(row["name"] for row in rows)
    contrasts = contrasts[:_MOST_CONTRASTS]
    row_names = labels(contrasts, 24, _CONTRAST_LINES)
    bands = [band for band in BANDS if any(row["band"] == band for row in placed)]
    size = (1.4 + 1.5 * len(bands), 0.5 + 1.7 * len(contrasts))
    with gallery.figure(name, title, caption, size) as figure:
        grid = figure.subplots(len(contrasts), len(bands), squeeze=False)
        for (down, across), axes in np.ndenumerate(grid):
            cell = (contrasts[down], bands[across])
            own = [row for row in placed if (row["contrast"], row["band"]) == cell]
            values = {row["name"]: row[column] for row in own}
            marked = [row["name"] for row in own if row.get("p", 1) <= ALPHA]
            if not on_scalp(list(values)):
                axes.axis("off")
                continue
            image = scalp_map(axes, values, "RdBu_r", -limit, limit, marked)
            axes.set_title("" if down else bands[across])
            axes.set_ylabel("" if across else row_names[down], size=8)
        figure.colorbar(image, ax=grid, shrink=0.8, label=unit)


def _draw_bars(axes: Any, rows: Sequence[Row], column: str, unit: str) -> None:
    several = len({row["contrast"] for row in rows}) > 1
    names = [" ".join([row["name"], row["band"], row["contrast"] * several]) for row in rows]
    values = [row[column] for row in rows]
    axes.barh(range(len(rows)), values, 0.7, color=[colour(value > 0) for value in values])
    sure = [place for place, row in enumerate(rows) if row.get("p", 1) <= ALPHA]
    axes.plot([values[place] / 2 for place in sure], sure, "o", color="white", ms=3)
    name_rows(axes, [name.strip() for name in names], lines=2 if several else 1, width=56)
    axes.axvline(0, color="0.3", lw=0.8)
    label = unit if several else f"{rows[0]['contrast']} ({unit})"
    axes.set(xlabel=labels([label], 44, _CONTRAST_LINES)[0])

"""Recommended montages, as a table and on the scalp."""

from dataclasses import dataclass, field
from typing import Any

from fatigue_lab.channels import sites
from fatigue_lab.evaluation.cv_result import interval
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.evaluation.statistics import WIDENING, Summary, summarise
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.page import Gallery, colour, only_first
from fatigue_lab.reports.scalp import draw_montage

_MOST_MONTAGES = 24


@dataclass(frozen=True)
class Headset:
    """One without a `name` is ours, and scores as montages chosen without each subject do."""

    name: str
    electrodes: tuple[str, ...]
    scores: dict[str, float]

    @property
    def summary(self) -> Summary:
        return summarise(list(self.scores.values()), widening=1 if self.name else WIDENING)


@dataclass(frozen=True)
class Headsets:
    found: list[Headset]
    left_out: list[str]
    settings: dict[str, Any] = field(default_factory=dict)
    metric: str = ""


def add_headsets(document: Document, headsets: Headsets) -> None:
    document.left_out += headsets.left_out
    if not (found := headsets.found):
        return
    shown, written = [], []
    for headset in found:
        size, summary = len(headset.electrodes), headset.summary
        electrodes = " ".join(headset.electrodes)
        shown.append(
            {"Size": size, "Electrodes": headset.name or electrodes}
            | {"Held out": summary.mean, "95% CI": interval(summary)}
        )
        written.append(
            {"n_channels": size, "electrodes": electrodes}
            | {"held_out": summary.mean, "ci_low": summary.ci_low, "ci_high": summary.ci_high}
            | {"headset": headset.name or "recommended"}
            | headsets.settings
        )
    caption = (
        "The electrodes are chosen on all subjects. The score is that of choosing in the same way "
        "without the subject who is scored. Each montage is referenced to its own average."
    )
    document.tables += [
        Table("", "One montage for everyone", shown, caption, main=True),
        Table("headsets", "", written),
    ]
    _draw_curve(document.gallery, headsets)
    placed = [each for each in found if len(sites(each.electrodes)) == len(each.electrodes)]
    if not placed:
        document.left_out.append("Montages on the scalp: the electrodes have no known positions.")
        return
    caption = "Seen from above, with the held-out score."
    if len(placed) < len(found):
        caption += f" Only {len(placed)} of {len(found)} have a known position for each electrode."
    caption += only_first(_MOST_MONTAGES, len(placed), "montages", "headsets.csv")
    placed = placed[:_MOST_MONTAGES]
    names = labels([each.name or f"{len(each.electrodes)} electrodes" for each in placed], 20)
    rows, columns = -(-len(placed) // 5), min(len(placed), 5)
    figure_size = (1.8 * columns, 1.9 * rows + 0.2)
    with document.gallery.figure("montages", "Montages", caption, figure_size) as figure:
        grid = figure.subplots(rows, columns, squeeze=False)
        for axes in grid.flat:
            axes.axis("off")
        for axes, each, name in zip(grid.flat, placed, names, strict=False):
            draw_montage(axes, list(sites(each.electrodes).values()), colour(bool(each.name)))
            axes.set_title(f"{name}: {each.summary.mean:.2f}", size=8)


def _draw_curve(gallery: Gallery, headsets: Headsets) -> None:
    caption = "Held-out scores with 95% intervals across subjects."
    with gallery.axes("headsets", "Score by number of electrodes", caption, (6, 3.3)) as axes:
        ours = [
            (len(h.electrodes), h.summary.mean, h.summary.ci_low, h.summary.ci_high)
            for h in headsets.found
            if not h.name
        ]
        if ours:
            sizes, means, lows, highs = zip(*ours, strict=True)
            axes.fill_between(sizes, lows, highs, color=colour(0), alpha=0.15, lw=0)
            axes.plot(sizes, means, "o-", color=colour(0), ms=4, label="recommended")
        named = [each for each in headsets.found if each.name]
        names = labels([each.name for each in named], 18)
        for index, (each, name) in enumerate(zip(named, names, strict=True), start=1):
            x, summary = len(each.electrodes) + 0.15, each.summary
            axes.vlines(x, summary.ci_low, summary.ci_high, color=colour(index))
            axes.plot(x, summary.mean, "D", color=colour(index), ms=4, label=name)
        axes.set(xlabel="Electrodes", ylabel=metric_title(headsets.metric))
        axes.locator_params(axis="x", integer=True)
        axes.figure.legend(loc="outside upper right", ncols=3)

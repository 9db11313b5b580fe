"""The files of a comparison."""

from dataclasses import asdict, fields

import numpy as np

from fatigue_lab.evaluation.comparison import Comparison
from fatigue_lab.evaluation.evaluated import METRIC_TITLES, p_text
from fatigue_lab.evaluation.paired import Difference
from fatigue_lab.reports.page import Gallery, clipped, colour, render
from fatigue_lab.reports.tables import scores_csv, to_csv

_MOST_BARS, _MOST_PANELS = 30, 8


def comparison_files(comparison: Comparison) -> dict[str, str | bytes]:
    simulated = any(each.simulated for each in comparison.ranked)
    gallery = Gallery(simulated)
    _draw_leaderboard(gallery, comparison)
    _draw_pairs(gallery, comparison)
    leaders = [
        {"rank": place, "name": each.name, "metric": comparison.metric}
        | asdict(each.summary(comparison.metric))
        | {"n_subjects": len(each.results), "simulated": each.simulated, "run_id": each.run_id}
        for place, each in enumerate(comparison.ranked, start=1)
    ]
    pairs = [
        {"first": pair.first.name, "second": pair.second.name, "p_holm": pair.p_holm}
        | asdict(pair.difference)
        | {"metric": comparison.metric, "test": comparison.test, "simulated": simulated}
        | {"first_run_id": pair.first.run_id, "second_run_id": pair.second.run_id}
        for pair in comparison.pairs
    ]
    columns = ["first", "second", "metric", *(field.name for field in fields(Difference)), "p_holm"]
    columns += ["test", "simulated", "first_run_id", "second_run_id"]
    return {
        "leaderboard.csv": to_csv(list(leaders[0]), leaders),
        "comparison.csv": to_csv(columns, pairs),
        "scores.csv": scores_csv(comparison.ranked),
        "report.html": render(
            "comparison.html", comparison=comparison, simulated=simulated, pictures=gallery.pictures
        ),
        **gallery.files,
    }


def _draw_leaderboard(gallery: Gallery, comparison: Comparison) -> None:
    shown, metric = comparison.ranked[:_MOST_BARS], comparison.metric
    caption = "Means with their 95% intervals across subjects; small dots are subjects."
    with gallery.figure(
        "leaderboard", "Leaderboard", caption, (8.5, 1 + 0.28 * len(shown))
    ) as figure:
        axes = figure.subplots()
        for row, each in enumerate(shown):
            scores, summary = list(each.scores(metric).values()), each.summary(metric)
            axes.plot(scores, [row] * len(scores), ".", color="0.7", markersize=4)
            if summary.ci_low is not None:
                axes.plot([summary.ci_low, summary.ci_high], [row, row], color=colour(0), lw=2)
            axes.plot(summary.mean, row, "o", color=colour(0))
        names = [f"{place}. {clipped(each.name, 60)}" for place, each in enumerate(shown, start=1)]
        axes.set_yticks(range(len(shown)), names)
        axes.set(xlabel=METRIC_TITLES[metric], ylim=(len(shown) - 0.5, -0.5))


def _draw_pairs(gallery: Gallery, comparison: Comparison) -> None:
    shown, metric = comparison.pairs[:_MOST_PANELS], comparison.metric
    if not shown:
        return
    places = {each.run_id: f"rank {place}" for place, each in enumerate(comparison.ranked, start=1)}
    caption = "A line per subject: blue where the left one is better, orange where it is worse."
    with gallery.panels(
        "pairs", "Subject by subject", caption, len(shown), width=2, margin=1
    ) as grid:
        for axes, pair in zip(grid.flat, shown, strict=False):
            a, b = pair.first.scores(metric), pair.second.scores(metric)
            for subject in sorted(a.keys() & b.keys()):
                ink = {1: colour(0), -1: colour(1), 0: "0.6"}[
                    np.sign(round(a[subject] - b[subject], 9))
                ]
                axes.plot([a[subject], b[subject]], ".-", color=ink, alpha=0.6, lw=1)
            axes.set_xticks([0, 1], [places[pair.first.run_id], places[pair.second.run_id]])
            axes.set_xlim(-0.3, 1.3)
            axes.set_title(
                f"{pair.difference.difference:+.3f}, Holm p {p_text(pair.p_holm)}", size=9
            )
        for axes in grid[:, 0]:
            axes.set_ylabel(METRIC_TITLES[metric])

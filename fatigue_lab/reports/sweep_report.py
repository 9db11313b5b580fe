"""A sweep's report and its figures."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

from fatigue_lab.cautions import LUCK, codes_of
from fatigue_lab.config.overrides import number_text
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.cv_result import CVResult, Estimate, interval
from fatigue_lab.evaluation.scoring import OF_ALARMS, metric_sign, metric_title, metric_words
from fatigue_lab.evaluation.statistics import WIDENING, chance_of
from fatigue_lab.reports.alarm_report import add_alarms_of
from fatigue_lab.reports.comparison_report import RANKING_CAPTION, Benchmark, benchmark_document
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.headset_report import Headsets, add_headsets
from fatigue_lab.reports.labels import labels, name_columns, name_rows
from fatigue_lab.reports.methods_text import methods_of
from fatigue_lab.reports.page import Gallery, colour, label_cells, only_first
from fatigue_lab.reports.run_report import (
    baseline_words,
    draw_over_time,
    draw_scores,
    leak_free_words,
    signal_words,
)
from fatigue_lab.reports.score_tables import (
    folds_table,
    predictions_table,
    scores_table,
    varied_keys,
)
from fatigue_lab.reports.setting_names import setting_title
from fatigue_lab.wording import brief, counted

# Settings that give the method more or less data, and are drawn as a learning curve.
_AMOUNTS = ("cv.train_s", "cv.calibration_s")
_MOST_CURVES, _MOST_PANELS = 7, 8
_MOST_LEVELS = 40


@dataclass(frozen=True)
class TrialRow:
    number: int
    state: str
    values: tuple[float, ...]
    params: dict[str, Any]
    run_id: str
    reason: str
    on_front: bool


@dataclass(frozen=True)
class Trials:
    """A study's trials, and how much each of its settings matters."""

    objectives: tuple[str, ...]
    rows: tuple[TrialRow, ...]
    importance: dict[str, float]

    @property
    def front(self) -> list[TrialRow]:
        """Return the Pareto front, cheapest first, with one trial for each point."""
        rows = {row.values: row for row in self.rows[::-1] if row.on_front and row.values[1:]}
        return sorted(rows.values(), key=lambda row: row.values[1:])


@dataclass(frozen=True)
class SweepResult:
    """`impossible` and `failed` give reasons by name; only `failed` leaves the job undone."""

    name: str
    metric: str
    ranked: tuple[CVResult, ...]
    estimate: Estimate
    tuned: CVResult | None = None
    impossible: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    trials: Trials | None = None
    headsets: Headsets | None = None


def _add_learning_curve(
    document: Document, ranked: Sequence[CVResult], setting: str, metric: str
) -> None:
    def amount(run: CVResult) -> float | None:
        """Without a limit on it, training has all the signal."""
        seconds = run.varied[setting]
        return (seconds or None) if setting == "cv.train_s" else seconds

    column = setting.removeprefix("cv.")
    curves: dict[str, list[CVResult]] = {}
    for run in ranked:
        others = [f"{key}={value}" for key, value in run.varied.items() if key != setting]
        curves.setdefault(" ".join(others), []).append(run)
    rows = [
        {"method": name, column: amount(run), metric: run.mean(metric)}
        | {"ci_low": run.summary(metric).ci_low, "ci_high": run.summary(metric).ci_high}
        | {"n_train": float(np.mean([result.fold_sizes[:, 0].mean() for result in run.results]))}
        for name, runs in curves.items()
        for run in sorted(runs, key=lambda run: (amount(run) is None, amount(run)))
    ]
    document.tables.append(Table("learning_curve", "Learning curve", rows))
    caption = "Means and 95% intervals across subjects, on the same test windows."
    if None in map(amount, ranked):
        caption += " A dashed line trains on all."
    caption += only_first(_MOST_CURVES, len(curves), "methods", "learning_curve.csv")
    drawn = list(curves)[:_MOST_CURVES]
    size = (5.6, 3.1 + 0.2 * len(drawn))
    with document.gallery.axes("learning_curve", "Learning curve", caption, size) as axes:
        for index, (name, label) in enumerate(zip(drawn, labels(drawn, 64, 1), strict=True)):
            own = [row for row in rows if row["method"] == name]
            x, y, low, high = (
                np.array([row[key] for row in own], dtype=float)
                for key in (column, metric, "ci_low", "ci_high")
            )
            axes.fill_between(x, low, high, color=colour(index), alpha=0.15, lw=0)
            axes.plot(x, y, "o-", color=colour(index), ms=4, label=label)
            for whole in y[np.isnan(x)]:
                axes.axhline(whole, color=colour(index), ls="--", lw=1)
        axes.set(xlabel=setting_title(setting), ylabel=metric_title(metric))
        if len(curves) > 1:
            axes.figure.legend(loc="outside upper right")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _levels(values: Sequence[Any]) -> list[str]:
    """Order numbers by size, before any words."""
    return list(
        dict.fromkeys(map(str, sorted(values, key=lambda v: v if _is_number(v) else np.inf)))
    )


def _draw_heat_map(
    gallery: Gallery, ranked: Sequence[CVResult], varied: list[str], metric: str
) -> None:
    """Map band against channels or, if those don't both vary, the first two listable settings."""
    levels = {key: _levels([c.varied[key] for c in ranked if key in c.varied]) for key in varied}
    keys = [
        key
        for key in dict.fromkeys(("band", "channels", *varied))
        if 1 < len(levels.get(key, ())) <= _MOST_LEVELS
        and all(key in each.varied for each in ranked)
    ]
    if len(keys) < 2:
        return
    down, across = keys[:2]
    if down == "channels":
        down, across = across, down
    rows, columns = levels[down], levels[across]
    if down == "band":
        low_edges = {str(c.varied[down]): float(c.params.get("band.low", "inf")) for c in ranked}
        rows.sort(key=low_edges.__getitem__)
    table = np.full((len(rows), len(columns)), np.nan)
    better = np.fmax if metric_sign(metric) > 0 else np.fmin
    for each in ranked:
        cell = rows.index(str(each.varied[down])), columns.index(str(each.varied[across]))
        table[cell] = better(table[cell], each.mean(metric))
    caption = "The best mean score over the other settings. Empty cells were not scored."
    size = (min(2.2 + 0.55 * len(columns), 8), min(1.4 + 0.38 * len(rows), 8))
    title = f"{setting_title(down)} by {setting_title(across).lower()}"
    with gallery.axes("heat_map", title, caption, size) as axes:
        image = axes.imshow(table, cmap="viridis", aspect="auto")
        if max(table.shape) <= 20:
            label_cells(axes, image, table)
        name_rows(axes, rows, width=32)
        name_columns(axes, columns, (size[0] - 0.6, size[1]))
        axes.set(xlabel=setting_title(across), ylabel=setting_title(down))
        axes.figure.colorbar(image, label=metric_title(metric))


def _draw_effects(
    gallery: Gallery, ranked: Sequence[CVResult], varied: list[str], metric: str
) -> None:
    keys = varied[:_MOST_PANELS]
    if not keys:
        return
    caption = (
        "A dot per configuration. Lines are the 95% interval of the best at each value; the very "
        "best is orange."
    )
    if len(ranked) > _MOST_LEVELS:
        caption += f" A setting with over {_MOST_LEVELS} values has only the line of its best."
    caption += only_first(_MOST_PANELS, len(varied), "settings", "ranking.csv")
    with gallery.panels(
        "effects", "Each setting", caption, len(keys), width=2.1, margin=0.8
    ) as grid:
        titles = labels(map(setting_title, keys), 26)
        for axes, key, title in zip(grid.flat, keys, titles, strict=False):
            own = [each for each in ranked if key in each.varied]
            x = [each.varied[key] for each in own]
            if not all(map(_is_number, x)):
                levels = _levels(x)
                x = [levels.index(str(value)) for value in x]
                name_columns(axes, levels, (2.6, 2.6))
            elif min(x) > 0 and max(x) / min(x) > 50:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            elif all(isinstance(value, int) for value in x):
                axes.locator_params(axis="x", integer=True)
            means = [each.mean(metric) for each in own]
            axes.plot(x, means, "o", color=colour(0), alpha=0.45, ms=4)
            tops = dict(zip(x[::-1], own[::-1], strict=True))
            for at, top in tops.items() if len(tops) <= _MOST_LEVELS else [(x[0], own[0])]:
                if (summary := top.summary(metric)).ci_low is not None:
                    ink = colour(top is ranked[0])
                    axes.vlines(at, summary.ci_low, summary.ci_high, color=ink, lw=1)
            if own[0] is ranked[0]:
                axes.plot(x[0], means[0], "o", color=colour(1))
            axes.set_xlabel(title)
            axes.margins(x=0.12)
        for axes in grid[:, 0]:
            axes.set_ylabel(metric_title(metric))


def _draw_history(gallery: Gallery, trials: Trials) -> None:
    numbers, scores = np.array([(row.number, row.values[0]) for row in trials.rows if row.values]).T
    caption = (
        "Each trial's mean over subjects. Marks along the bottom are trials without a full score."
    )
    with gallery.axes("history", "History", caption, (5, 3.1)) as axes:
        axes.plot(numbers, scores, "o", color=colour(0), markersize=4, label="trial")
        sign = metric_sign(trials.objectives[0])
        best = sign * np.maximum.accumulate(sign * scores)
        axes.step(numbers, best, where="post", color=colour(1), label="best")
        for state, marker, label in (("PRUNED", "|", "pruned"), ("FAIL", "x", "failed")):
            if x := [row.number for row in trials.rows if row.state == state]:
                bottom = axes.get_xaxis_transform()
                axes.plot(x, [0.03] * len(x), marker, color="0.4", transform=bottom, label=label)
        axes.set(xlabel="Trial", ylabel=metric_title(trials.objectives[0]))
        axes.margins(y=0.12)
        axes.locator_params(axis="x", integer=True)
        axes.figure.legend(loc="outside upper right", ncols=4)


def _draw_importance(gallery: Gallery, importance: dict[str, float]) -> None:
    if len(importance) < 2:
        return
    caption = "How much each setting sets the best trials apart (PED-ANOVA). Rough with few trials."
    with gallery.axes("importance", "Parameter importance", caption, (2.8, 3.1)) as axes:
        axes.barh(range(len(importance)), list(importance.values()), 0.6, color=colour(0))
        name_rows(axes, [setting_title(key) for key in importance])
        axes.set_xlabel("Share")


def _draw_front(gallery: Gallery, trials: Trials) -> None:
    complete = [row.values for row in trials.rows if row.values]
    front = [row.values for row in trials.front]
    caption = "No trial beats a point of the front on every objective."
    with gallery.axes("pareto", "Pareto front", caption, (5, 3.2)) as axes:
        axes.plot(*np.array(complete).T[[1, 0]], "o", color="0.7", markersize=4, label="trial")
        axes.step(*np.array(front).T[[1, 0]], "o-", where="post", color=colour(1), label="front")
        x_title, y_title = (metric_title(trials.objectives[i]) for i in (1, 0))
        axes.set(xlabel=x_title, ylabel=y_title)
        axes.legend(loc="lower right")


def sweep_document(sweep: SweepResult) -> Document:
    """The best configuration's results must have their details."""
    best, metric, varied = sweep.ranked[0], sweep.metric, varied_keys(sweep.ranked)
    everything = (*sweep.ranked, sweep.tuned) if sweep.tuned else sweep.ranked
    skipped = dict.fromkeys(note for each in everything for note in each.skipped_notes)
    subjects = counted(len(best.results), "subject")
    document = Document(
        _title(sweep, varied),
        any(each.simulated for each in sweep.ranked),
        headline=[
            f"Best {metric_words(metric)} {best.mean(metric):.3f} over {subjects}: {best.name}",
            sweep.estimate.sentence,
        ],
        lead=[
            "The best of many scores is optimistic.",
            *baseline_words(best),
            *signal_words(best),
            *leak_free_words(best),
        ],
        cautions=list(best.cautions),
        problems=[*skipped, *(f"{name} failed: {why}" for name, why in sweep.failed.items())],
        notes=[*best.model_notes, *best.notes, *best.subject_notes],
        settings=best.params,
    )
    if LUCK in best.cautions:
        document.opening = "No configuration is shown to beat chance."
    held_out = [{"subject": s, metric: score} for s, score in sweep.estimate.scores.items()]
    document.tables += [
        *_ranking(sweep.ranked, varied, metric),
        scores_table(everything),
        folds_table(everything),
        predictions_table(best),
        Table("held_out", "", held_out, header=("subject", metric)),
    ]
    cited = " (Tsamardinos et al. 2018)" if sweep.estimate.bounds else ""
    searched = ", ".join(setting_title(key).lower() for key in varied)
    document.methods = methods_of(
        best,
        f"These settings were the best of {len(sweep.ranked)} that varied in: {searched}.",
        *[f"To estimate their score without bias, {sweep.estimate.method}{cited}."]
        * bool(sweep.estimate.scores),
    )
    if sweep.headsets:
        add_headsets(document, sweep.headsets)
    if sweep.trials:
        add_trials(document, sweep.trials)
    noun = "failed trial" if sweep.trials else "impossible combination"
    document.tables += _skipped(sweep.impossible, noun)
    if amount := next((key for key in _AMOUNTS if key in varied), None):
        _add_learning_curve(document, sweep.ranked, amount, metric)
    if tuned := sweep.tuned:
        document.lead.append(
            f"Tuned per subject, by nested cross-validation: {tuned.mean(metric):.3f}."
        )
        title, scores = metric_title(metric), tuned.scores(metric)
        choices = [
            {"Subject": each.subject, title: scores.get(each.subject), "Choice": each.tuned}
            for each in tuned.results
        ]
        document.tables.append(Table("", "Each subject's own choice", choices))
    _draw_heat_map(document.gallery, sweep.ranked, varied, metric)
    _draw_effects(document.gallery, sweep.ranked, varied, metric)
    draw_scores(document.gallery, best.results, "The best configuration, by subject")
    if best.primary == "correlation":
        draw_over_time(document.gallery, best.results)
    add_alarms_of(document, best)
    return document


def across_data_sets(
    benchmark: Benchmark, impossible: dict[str, str], failed: dict[str, str]
) -> Document:
    document = benchmark_document(benchmark)
    ranked = [tuple(own.values()) for own in benchmark.sets.values()]
    everything = [each for own in ranked for each in own]
    varied = varied_keys(everything)
    rankings = [_ranking(own, varied, benchmark.metric)[1] for own in ranked]
    document.tables += [
        replace(rankings[0], rows=[row for each in rankings for row in each.rows]),
        scores_table(everything),
        folds_table(everything),
        Table("held_out", "", [], header=("subject", benchmark.metric)),
        *_skipped(impossible, "impossible combination"),
    ]
    document.problems += [f"{name} failed: {why}" for name, why in failed.items()]
    document.methods = methods_of(
        benchmark.best,
        f"This was the best by mean rank of {counted(len(benchmark.mean_ranks), 'method')} on the "
        f"data sets {', '.join(benchmark.sets)}. Pairs were tested within each set, by permutation "
        "under 20 subjects and else by Wilcoxon's test, and combined by Stouffer's method (Jayaram "
        "and Barachant 2018) with Holm's correction.",
    )
    return document


def _skipped(reasons: dict[str, str], noun: str) -> list[Table]:
    rows = [{"Settings": name, "Reason": why} for name, why in reasons.items()]
    return [Table("", f"Skipped {counted(len(rows), noun)}", rows, main=True, most=8)] * bool(rows)


def won_by_luck(sweep: SweepResult) -> bool:
    """Tell whether choosing the best of these configurations could do as well on noise."""
    best, summary = sweep.ranked[0], sweep.estimate.summary
    if summary is None or sweep.metric not in (best.primary, "roc_auc"):
        return any(each.code == "at_chance" for each in best.cautions)
    n_classes = 2 if sweep.metric == "roc_auc" else len(best.results[0].classes)
    if summary.ci_low is not None and summary.ci_low > chance_of(n_classes):
        return False
    # A few subjects give a wide interval, however far each of them lies above chance.
    room = [each.chance_bound - chance_of(len(each.classes)) for each in best.results]
    return summary.mean - chance_of(n_classes) <= WIDENING * fmean(room)


def _title(sweep: SweepResult, varied: Sequence[str]) -> str:
    title = counted(len(sweep.ranked), "configuration")
    if varied:
        title = f"{shortlist(map(setting_title, varied), 4)}: {title}"
    if sweep.trials:
        title += f" from {counted(len(sweep.trials.rows), 'trial')}"
        if pruned := sum(row.state == "PRUNED" for row in sweep.trials.rows):
            title += f" ({pruned} pruned)"
    return title if "cv" in varied else f"{title}, cv={sweep.ranked[0].params['cv']}"


def _ranking(ranked: Sequence[CVResult], varied: list[str], metric: str) -> tuple[Table, Table]:
    """Return the table that is shown, and the one that is written."""
    shown, written = [], []
    for place, each in enumerate(ranked, start=1):
        summary, count = each.summary(metric), len(each.results)
        shown.append(
            {"Rank": place}
            | {key: _setting(each.varied.get(key, "")) for key in varied}
            | {metric_title(metric): summary.mean, "95% CI": interval(summary)}
            | {"Clock": each.baseline(f"clock_{metric}")}
            | {"Cautions": codes_of(each.cautions)}
            | {"Subjects": count, "MLflow run": each.run_id[:8]}
        )
        written.append(
            {"rank": place}
            | each.varied
            | {
                name: each.mean(name)
                for name in (*each.metric_names, *OF_ALARMS)
                if each.scores(name)
            }
            | {"ci_low": summary.ci_low, "ci_high": summary.ci_high, "n_subjects": count}
            | {"simulated": each.simulated, "run_id": each.run_id}
            | {"clock": each.baseline(f"clock_{metric}"), "cautions": codes_of(each.cautions)}
        )
    header = ["rank", *varied, *ranked[0].metric_names]
    header += ["ci_low", "ci_high", "n_subjects", "simulated", "run_id", "clock"]
    header += [name for name in OF_ALARMS if name not in header and any(name in r for r in written)]
    header.append("cautions")
    wide = ["Clock", "Cautions", "Subjects", "MLflow run"]
    return (
        Table("", "Ranking", shown, RANKING_CAPTION, main=True, wide=wide, most=10),
        Table("ranking", "", written, header=header),
    )


def add_trials(document: Document, trials: Trials, *, shown: bool = False) -> None:
    """Add a study's table of trials, its history, and its Pareto front if it has one."""
    objectives, front = trials.objectives, trials.front
    rows = [
        row.params
        | dict(zip(objectives, row.values, strict=False))
        | {"trial": row.number, "state": row.state, "pareto": row.on_front}
        | {"simulated": document.simulated, "run_id": row.run_id, "reason": row.reason}
        for row in trials.rows
    ]
    header = ["trial", "state", *objectives, *(key for row in trials.rows for key in row.params)]
    header += [*(["pareto"] if front else []), "simulated", "run_id", "reason"]
    header, title = list(dict.fromkeys(header)), "Trials" if shown else ""
    document.tables.append(
        Table("trials", title, rows, main=shown, header=header, wide=["simulated"])
    )
    _draw_history(document.gallery, trials)
    _draw_importance(document.gallery, trials.importance)
    if front:
        _draw_front(document.gallery, trials)
        best = [
            {name: _setting(value) for name, value in row.params.items()}
            | {name: brief(v) for name, v in zip(objectives[1:], row.values[1:], strict=True)}
            | {metric_title(objectives[0]): row.values[0], "Trial": row.number}
            for row in front
        ]
        document.tables.append(Table("", "Pareto front", best, main=True, most=16))


def _setting(value: object) -> str:
    return number_text(value, 3) if isinstance(value, float) else str(value)

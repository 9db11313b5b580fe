"""A run's report and its figures."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fatigue_lab.cautions import LUCK
from fatigue_lab.channels import standard_positions
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.cv_result import CVResult, interval, of_few
from fatigue_lab.evaluation.results import SubjectResult, weighed
from fatigue_lab.evaluation.scoring import metric_title
from fatigue_lab.evaluation.statistics import chance_of
from fatigue_lab.reports.alarm_report import add_alarms_of
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.labels import labels, name_columns, name_rows
from fatigue_lab.reports.methods_text import methods_of
from fatigue_lab.reports.page import Gallery, colour, grid_shape, only_first
from fatigue_lab.reports.scalp import draw_head, flat, mean_map, off_the_map, on_scalp, scalp_map
from fatigue_lab.reports.score_tables import folds_table, predictions_table, scores_table
from fatigue_lab.wording import counted, p_text

_MOST_SUBJECTS, _MOST_SESSIONS, _MOST_NAMED = 6, 24, 44
_FAR = 0.2


def draw_scores(
    gallery: Gallery, results: Sequence[SubjectResult], title: str = "Scores against chance"
) -> None:
    caption = "Each subject's score, with the folds as small dots."
    apart = np.array([(r.leak_free.score, r.leak_free.bound) for r in results], dtype=float).T
    if np.isfinite(apart[1]).any():
        caption += " Chance keeps the leak-free score in the grey 19 times in 20."
    chance = chance_of(len(results[0].classes))
    step = len(results) // _MOST_NAMED + 1
    if step > 1:
        caption += f" One subject in {step} is named; the order is that of scores.csv."
    size = (8.5, 3.2)
    with gallery.axes("scores", title, caption, size) as axes:
        x = np.arange(len(results))
        axes.bar(x, apart[1] + 1, width=1, bottom=-1, color="0.88")
        axes.axhline(chance, color="0.4", linewidth=1, linestyle=":", label="chance")
        if np.isfinite(apart[0]).any():
            axes.plot(x + 0.2, apart[0], "D", color=colour(2), markersize=4, label="leak-free")
        folds = [result.fold_metrics[result.primary] for result in results]
        spread = np.repeat(x, [len(each) for each in folds])
        axes.plot(spread, np.concatenate(folds), ".", color=colour(0), alpha=0.25, markersize=4)
        clocks = np.array([result.beside.get("clock") for result in results], dtype=float)
        if np.isfinite(clocks).any():
            axes.plot(x - 0.2, clocks, "x", color="0.35", markersize=4, label="clock")
        means = [result.score for result in results]
        dot = 6 if len(x) < 60 else 3
        axes.plot(x, means, "o", color=colour(0), markersize=dot, label="subject")
        axes.axhline(np.mean(weighed(results, means)), color=colour(1), linewidth=1, label="mean")
        name_columns(axes, [result.subject for result in results], size, step)
        lowest = np.nanmin([*np.concatenate(folds), *apart[0], *clocks, chance])
        axes.set(
            xlabel="Subject", ylabel=metric_title(results[0].primary), xlim=(-0.5, len(x) - 0.5)
        )
        axes.set_ylim(min(0.4, lowest - 0.05), 1.02)
        axes.figure.legend(loc="outside upper right", ncols=5)


def _all_classes(results: Sequence[SubjectResult]) -> list[str]:
    return sorted({name for result in results for name in result.classes})


def _draw_confusion(gallery: Gallery, results: Sequence[SubjectResult]) -> None:
    classes = _all_classes(results)
    if len(classes) == 1:
        draw_over_time(gallery, results)
        _draw_predictions(gallery, results)
        return
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    for result in results:
        own = [classes.index(name) for name in result.classes]
        counts[np.ix_(own, own)] += result.confusion
    shares = counts / counts.sum(axis=1, keepdims=True)
    caption = "Test epochs of all subjects and folds, as shares of each true class."
    side = min(2.2 + 0.5 * len(classes), 8)
    with gallery.axes("confusion", "Confusion matrix", caption, (side - 0.4, side)) as axes:
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares):
            text, ink = f"{share:.1%}\n{counts[row, column]}", "white" if share > 0.6 else "black"
            axes.text(column, row, text, ha="center", va="center", color=ink)
        name_rows(axes, classes, lines=2, width=18)
        name_columns(axes, classes, (side, side))
        axes.set(xlabel="Predicted", ylabel="True")


def _draw_spectra(gallery: Gallery, results: Sequence[SubjectResult]) -> None:
    details = [
        ((result.own_class,) if result.own_class else result.classes, result.details)
        for result in results
        if result.details
    ]
    freqs = min((each.freqs for _, each in details), key=len)
    if len(freqs) < 2:
        return
    caption = (
        "Mean over channels, after the average reference if there are three or more. The shade is "
        "one standard error."
    )
    with gallery.axes("spectra", "Spectra", caption, (4.5, 3.2)) as axes:
        lines = []
        for index, name in enumerate(_all_classes(results)):
            curves = [
                np.interp(freqs, each.freqs, each.spectra[classes.index(name)])
                for classes, each in details
                if name in classes
            ]
            mean, error = np.mean(curves, axis=0), np.std(curves, axis=0) / len(curves) ** 0.5
            lines += axes.plot(freqs, mean, color=colour(index))
            axes.fill_between(
                freqs, mean - error, mean + error, color=colour(index), alpha=0.2, lw=0
            )
        if len(lines) > 1:
            axes.legend(lines, labels(_all_classes(results)))
        axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB re 1 µV²/Hz)")


def _draw_predictions(gallery: Gallery, results: Sequence[SubjectResult]) -> None:
    caption = "Test epochs, a colour per subject."
    with gallery.axes("predictions", "Predicted against true", caption, (3.8, 3.2)) as axes:
        for index, result in enumerate(results):
            if result.details:
                held = result.details.held_out
                axes.plot(held["truth"], held["label"], ".", color=colour(index), alpha=0.3, ms=3)
        first = axes.get_xlim()[0]
        axes.axline((first, first), slope=1, color="0.4", lw=0.8)
        axes.set(xlabel="True", ylabel="Predicted")


def draw_over_time(gallery: Gallery, results: Sequence[SubjectResult]) -> None:
    panels = [
        (result.subject, session, result.details.held_out)
        for result in results
        if result.details and "time" in result.details.held_out
        for session in dict.fromkeys(result.details.held_out["session"].tolist())
    ]
    if not panels:
        return
    caption = "Each session's target, and its predictions by models that were not trained on them."
    caption += only_first(_MOST_SESSIONS, len(panels), "sessions", "predictions.csv")
    panels = panels[:_MOST_SESSIONS]
    rows, columns = grid_shape(len(panels))
    title = "Truth and prediction over time"
    names = [", ".join(filter(None, (subject, session))) for subject, session, _ in panels]
    names = labels([f"Subject {name}" for name in names], 100 // columns)
    with gallery.figure("over_time", title, caption, (9, 0.9 + 1.55 * rows)) as figure:
        grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, name, (_, session, held) in zip(grid.flat, names, panels, strict=False):
            order = np.flatnonzero(held["session"] == session)
            order = order[np.argsort(held["time"][order], kind="stable")]
            minutes = held["time"][order] / 60
            axes.plot(minutes, held["truth"][order], color="0.15", lw=0.9, label="truth")
            predicted = held["label"][order]
            axes.plot(minutes, predicted, ".", color=colour(1), ms=1.5, label="prediction")
            axes.set_title(name, size=9, loc="left")
        for axes in grid.flat[len(panels) :]:
            axes.axis("off")
        for axes in grid.flat[len(panels) - columns : len(panels)]:
            axes.set_xlabel("Time (min)")
        figure.supylabel("Target", size=9)
        entries = grid[0, 0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper right", ncols=2, markerscale=5)


def _draw_electrodes(gallery: Gallery, results: Sequence[SubjectResult]) -> str:
    """Like `_draw_patterns`, return why there is no figure, if that is worth saying."""
    recorded = Counter(name for each in results if each.details for name in each.details.ch_names)
    chosen = Counter(name for each in results for name in each.electrodes)
    shares = {name: chosen[name] / count for name, count in recorded.items()}
    if all(share == 1 for share in shares.values()):
        return ""
    caption = "The share of subjects whose model, refitted on all epochs, keeps each electrode."
    if not on_scalp(list(shares)):
        caption += " Too few have a known position for a map."
        height = 0.8 + 0.2 * len(shares)
        with gallery.axes("electrodes", "Electrode choice", caption, (3.4, height)) as axes:
            axes.barh(range(len(shares)), list(shares.values()), color=colour(0))
            name_rows(axes, list(shares))
            axes.set(xlabel="Share of subjects")
        return ""
    caption += off_the_map(shares)
    with gallery.axes("electrodes", "Electrode choice", caption, (5.2, 4.4)) as axes:
        names = [name for name in shares if name in standard_positions()]
        points, size = flat(names), min(1.0, 32 / len(names))
        values = [shares[name] for name in names]
        dots = axes.scatter(*points.T, 400 * size, values, cmap="Blues", vmin=0, vmax=1, ec="0.5")
        for (x, y), name in zip(points, names, strict=True):
            ink = "white" if shares[name] > 0.6 else "black"
            axes.text(x, y, name, ha="center", va="center", size=7 * size**0.5, color=ink)
        draw_head(axes)
        axes.figure.colorbar(dots, shrink=0.7, label="Share of subjects")
    return ""


def _draw_patterns(gallery: Gallery, results: Sequence[SubjectResult]) -> str:
    if not any(each.electrodes for each in results):
        return ""
    if not any(each.details and each.details.patterns.size for each in results):
        return (
            "Scalp patterns: only pipeline=csp and regularised_csp give them. `explain` has maps."
        )
    maps: dict[tuple[str, str], dict[str, dict[str, float]]] = {}
    for result in results:
        details = result.details
        if details and details.patterns.size and on_scalp(details.ch_names):
            for band, patterns in zip(details.band_names, details.patterns, strict=True):
                for name, pattern in zip(result.classes, patterns, strict=True):
                    signed = pattern * np.sign(pattern[np.abs(pattern).argmax()])
                    values = dict(zip(details.ch_names, signed, strict=True))
                    maps.setdefault((band, name), {})[result.subject] = values
    if not maps:
        return "Scalp patterns: too few channels have a known position."
    bands, classes = list(dict.fromkeys(band for band, _ in maps)), _all_classes(results)
    mapped = list(dict.fromkeys(subject for own in maps.values() for subject in own))
    subjects = mapped[:_MOST_SUBJECTS] if len(bands) == 1 else []
    columns = len(bands) + len(subjects)
    caption = (
        "For each class, the pattern of the CSP filter with the most variance in that class. Green "
        "maps are the mean magnitude over subjects, darkest where it is largest."
    )
    if subjects:
        caption += " The others are single subjects', whose sign and scale are arbitrary."
    if 0 < len(subjects) < len(mapped):
        caption += f" They are the first {len(subjects)} of {len(mapped)}."
    if len(mapped) < len(results):
        caption += f" Only {len(mapped)} of {len(results)} subjects give a map."
    caption += off_the_map(
        name for each in results if each.details for name in each.details.ch_names
    )
    width = min(1.8, 8.4 / columns)
    titles = labels(["mean", *subjects] if subjects else bands, int(12 * width), lines=3)
    size = (width * columns + 0.6, (width + 0.1) * len(classes) + 0.6)
    with gallery.figure("patterns", "CSP patterns", caption, size) as figure:
        grid = figure.subplots(len(classes), columns, squeeze=False)
        for axes in grid.flat:
            axes.axis("off")
        for row, name, label in zip(grid, classes, labels(classes, int(12 * width)), strict=True):
            frame = row[0].transAxes
            row[0].text(0, 0.5, label, rotation=90, va="center", ha="right", transform=frame)
            for axes, band in zip(row, bands, strict=False):
                if own := maps.get((band, name)):
                    mean = mean_map({n: abs(v) for n, v in each.items()} for each in own.values())
                    scalp_map(axes, mean, "Greens", min(mean.values()), max(mean.values()))
            for axes, subject in zip(row[len(bands) :], subjects, strict=True):
                if values := maps.get((bands[0], name), {}).get(subject, {}):
                    scalp_map(axes, values, "RdBu_r", -1, 1)
        for axes, title in zip(grid[0], titles, strict=True):
            axes.set_title(title, size=8)
    return ""


def run_document(run: CVResult, *, in_full: bool = True) -> Document:
    """Unless `in_full`, it has no figures or predictions, which take longer than the folds."""
    document = Document(
        run.name,
        run.simulated,
        headline=[headline(run)],
        lead=[
            *baseline_words(run),
            *signal_words(run),
            *leak_free_words(run),
            *verdict_words(run),
            *choice_words(run),
            *_channels_used(run),
        ],
        cautions=list(run.cautions),
        problems=run.skipped_notes,
        notes=[*run.model_notes, *run.notes, *run.subject_notes],
        tables=[_subjects(run), scores_table([run]), folds_table([run])],
        settings=run.params,
        footer=f"MLflow run {run.run_id} · data fingerprint {run.fingerprint}",
    )
    if in_full:
        document.methods = methods_of(run)
        document.tables.append(predictions_table(run))
        for draw in (draw_scores, _draw_confusion, _draw_spectra):
            draw(document.gallery, run.results)
        for explain in (_draw_electrodes, _draw_patterns):
            document.left_out += filter(None, [explain(document.gallery, run.results)])
    add_alarms_of(document, run, figures=in_full)
    return document


def headline(run: CVResult) -> str:
    summary = run.summary()
    spread = "" if summary.sd is None else f" (SD {summary.sd:.3f}, 95% CI {interval(summary)})"
    subjects = counted(len(run.results), "subject")
    score = f"{metric_title(run.primary)} {summary.mean:.3f} over {subjects}{spread}."
    return score + of_few(len(run.results))


def baseline_words(run: CVResult) -> list[str]:
    """Say what the same folds give without any signal. Runs of earlier releases don't know."""
    beside = run.beside
    if "clock" not in beside:
        return []
    text = f"The clock alone, without any signal, scores {beside['clock']:.3f}."
    if beside["clock"] < chance_of(len(run.results[0].classes)) - _FAR:
        text += " That is below chance: the order that it learns doesn't hold where it is tested."
    if "constant_rmse" not in beside:
        return [text]
    return [
        text,
        f"RMSE {run.mean('rmse'):.3f}, against {beside['clock_rmse']:.3f} for the clock and "
        f"{beside['constant_rmse']:.3f} for a constant.",
    ]


def signal_words(run: CVResult) -> list[str]:
    scores = [
        f"{signal.upper()} {run.beside[f'{signal}_alone']:.3f}"
        for signal in run.results[0].by_signal
        if f"{signal}_alone" in run.beside
    ]
    return [f"Each signal alone: {', '.join(scores)}."] if scores else []


def leak_free_words(run: CVResult) -> list[str]:
    if (summary := run.leak_free) is None:
        if not all(each.leak_free.why_not for each in run.results):
            return []
        return ["There is no leak-free score, as no block can be held out to rule out drift."]
    having = [each.leak_free for each in run.results if each.leak_free.score is not None]
    spread = f" (95% CI {interval(summary)})" if interval(summary) else ""
    who = f" for the {len(having)} who allow one" if len(having) < len(run.results) else ""
    text = f"Leak-free score {summary.mean:.3f}{spread}{who}, on held-out groups of blocks."
    if unbounded := sum(each.bound is None for each in having):
        text += f" For {counted(unbounded, 'subject')}, the blocks give no bound on chance."
    return [text]


def verdict_words(run: CVResult) -> list[str]:
    """Any other verdict is said by its caution."""
    study = run.judgement
    if study.verdict != "supported" or study.p is None or LUCK in run.cautions:
        return []
    text = f"{study.reason.capitalize()} (p = {p_text(study.p)}).".replace("= <", "< ")
    if run.beside.get("clock", 0) >= run.mean():
        text += (
            " The clock's own score is no lower, as it can learn the schedule. This test asks "
            "whether the signal follows the state beyond any smooth curve of time."
        )
    return [text]


def choice_words(run: CVResult) -> list[str]:
    if run.tried == 1:
        return []
    return [
        f"A sweep chose it as the best of {run.tried}, so its score is optimistic: quote the "
        "sweep's held-out estimate."
    ]


def _channels_used(run: CVResult) -> list[str]:
    montages = [each.details.ch_names for each in run.results if each.details]
    names = list(dict.fromkeys(name for each in montages for name in each))
    some = "" if all(len(each) == len(names) for each in montages) else ", not all in every subject"
    return [f"EEG channels ({len(names)}{some}): {shortlist(names, 64)}."] if names else []


def _subjects(run: CVResult) -> Table:
    rows = [
        {"Subject": result.subject, "Epochs": " + ".join(map(str, result.class_counts))}
        | {metric_title(name): value for name, value in result.metrics.items()}
        | {"Clock": result.beside.get("clock")}
        | {f"{signal.upper()} alone": score for signal, score in result.by_signal.items()}
        | {"Leak-free": result.leak_free.score, "Its chance bound": result.leak_free.bound}
        | {"Tuned": result.tuned}
        | {"Electrodes": " ".join(result.electrodes)}
        for result in run.results
    ]
    caption = (
        "Epochs are the windows of signal, by class. Clock is the score of a model that knows only "
        "the time. Leak-free is the score on held-out groups of blocks, where the design has them; "
        "chance stays under its bound 19 times in 20."
    )
    return Table("", "Subjects", rows, caption, main=True, wide=["Electrodes", "Accuracy", "R²"])

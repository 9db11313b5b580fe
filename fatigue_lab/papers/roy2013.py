"""Roy et al. 2013: fatigue by workload, in band power and in classification."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from fatigue_lab.cache import Cache
from fatigue_lab.config.compose import Composer
from fatigue_lab.config.options import ReproduceOptions
from fatigue_lab.config.overrides import Changes
from fatigue_lab.data.epoching.plan import Plan
from fatigue_lab.data.epoching.subject import Subject
from fatigue_lab.dsp.filters import average_reference
from fatigue_lab.dsp.welch import segment_spectra
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.comparison import holm
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.feedback import Feedback
from fatigue_lab.papers.factorial import (
    FEWEST_SUBJECTS,
    Factorial,
    add_behaviour,
    find_factors,
    signed_r2,
    t_test,
)
from fatigue_lab.papers.reproduction import (
    SCORES_CAPTION,
    Reproduction,
    beside_published,
    draw_beside_published,
    score_row,
)
from fatigue_lab.parallel.executors import Executor
from fatigue_lab.reports.document import Result, Table
from fatigue_lab.reports.labels import labels
from fatigue_lab.reports.page import Gallery, colour
from fatigue_lab.reports.scalp import mean_map, off_the_map, on_scalp, scalp_map
from fatigue_lab.stages.cleaning import Cleaning, learn_cleaning
from fatigue_lab.wording import counted

_HIGHEST_HZ = 45
_BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "alpha_low": (8, 10),
    "alpha_high": (10, 12),
    "beta": (12, 30),
    "gamma": (30, 40),
}
_MIDLINE = ("Fz", "FCz", "Cz", "CPz", "Pz", "POz", "Oz")
_TITLE = "Roy et al. 2013: mental fatigue and working memory load estimation"
_PUBLISHED = {
    "TOT": (0.9804, 0.0201),
    "WKL": (0.6551, 0.0593),
    "WKL|sTOT": (0.5976, 0.0718),
    "WKL|lTOT": (0.5875, 0.0665),
    "WKL|diff": (0.5010, 0.0029),
}
_PUBLISHED_P = {("WKL|diff", "chance"): "0.11", ("WKL|sTOT", "WKL|diff"): "<0.001"}


@dataclass(frozen=True)
class SpectraWork:
    """`factors` are columns of the plan. Signed r² is of alpha power with `r2_label`."""

    plan: Plan
    cleaning: Cleaning | None
    factors: tuple[str, ...]
    r2_label: tuple[str, str] | None
    cache: Cache


@dataclass(frozen=True)
class Spectra:
    """`cells` maps the factors' values to mean densities in µV²/Hz, shape (channels, freqs)."""

    subject: str
    ch_names: tuple[str, ...]
    freqs: np.ndarray
    cells: dict[tuple[str, ...], np.ndarray]
    r2: dict[str, float]

    def power(self, cell: tuple[str, ...], low: float, high: float) -> dict[str, float]:
        inside = (self.freqs >= low) & (self.freqs < high)
        totals = self.cells[cell][:, inside].sum(axis=1) * self.freqs[1]
        return dict(zip(self.ch_names, totals.tolist(), strict=True))


def describe_spectra(work: SpectraWork) -> Spectra | None:
    """Return None for an unusable subject, whose reason the classification gives."""
    try:
        with work.cache.active():
            subject = Subject(work.plan).epochs
            cleaning = learn_cleaning(subject, work.cleaning)
    except InputError:
        return None
    layout, densities = subject.layout, []
    for window in subject.eeg[..., layout.context : layout.n_times - layout.context]:
        freqs, spectra = segment_spectra(1e6 * cleaning @ average_reference(window), layout.sfreq)
        densities.append(np.sum(np.abs(spectra[..., freqs <= _HIGHEST_HZ]) ** 2, axis=-2))
    freqs, power = freqs[freqs <= _HIGHEST_HZ], np.array(densities)
    keys = list(zip(*(subject.columns[name].tolist() for name in work.factors), strict=True))
    cells = {key: power[[each == key for each in keys]].mean(axis=0) for key in dict.fromkeys(keys)}
    r2 = {}
    if work.r2_label:
        low, high = _BANDS["alpha"]
        band = power[..., (freqs >= low) & (freqs < high)].sum(axis=-1)
        values = signed_r2(band, subject.columns[work.r2_label[0]] == work.r2_label[1])
        r2 = dict(zip(layout.eeg, values.tolist(), strict=True))
    return Spectra(work.plan.subject, layout.eeg, freqs, cells, r2)


def _add_band_power(study: Reproduction, analysis: Factorial, executor: Executor) -> None:
    document, workload = study.document, analysis.workload
    whole = next(iter(study.configurations.values()))
    columns = tuple(factor.column for factor in analysis.factors.values())
    label = (workload.column, workload.levels[1]) if workload else None
    works = []
    for subject in whole.subjects:
        plan = whole.data.plans[subject]
        cleaning = whole.task.method.adapted(plan.layout).chain.cleaning
        works.append(SpectraWork(plan, cleaning, columns, label, study.settings.cache.open()))
    subjects = []
    with study.feedback.progress("Band power", len(works)) as advance:
        for found in executor.map(describe_spectra, works):
            if found and set(analysis.cells) <= found.cells.keys():
                subjects.append(found)
            advance(1)
    subjects.sort(key=lambda each: each.subject)
    if not subjects:
        document.left_out.append("Band power: no subject has epochs in every condition.")
        return
    if len(subjects) < len(works):
        document.notes.append(
            f"Band power is of the {len(subjects)} of {len(works)} subjects who have epochs in "
            "every condition."
        )
    if workload:
        _draw_r2(document.gallery, subjects, workload.levels[1])
    _draw_spectrum(document.gallery, subjects, analysis.cells)
    _draw_alpha_maps(document.gallery, subjects, analysis)
    midline = [name for name in _MIDLINE if all(name in each.ch_names for each in subjects)]
    if not midline or len(subjects) < FEWEST_SUBJECTS:
        too_few = f"it needs {FEWEST_SUBJECTS} subjects"
        cause = too_few if midline else "there are no midline electrodes"
        document.left_out.append(f"The ANOVA of band power: {cause}.")
        return
    grids = np.ones((2, len(_BANDS), len(midline)))
    for row, (band, edges) in enumerate(_BANDS.items()):
        for column, channel in enumerate(midline):
            decibels = {
                each.subject: [
                    10 * float(np.log10(each.power(cell, *edges)[channel]))
                    for cell in analysis.cells
                ]
                for each in subjects
            }
            p = analysis.test(f"{band} {channel}", decibels)
            grids[:, row, column] = p[0, 1], p.get((2, 3), 1)
    if analysis.fatigue and workload:
        by_level = dict(zip(analysis.fatigue.levels, grids, strict=True))
        _draw_significance(document.gallery, by_level, midline)


def _draw_r2(gallery: Gallery, subjects: list[Spectra], high: str) -> None:
    r2 = mean_map(each.r2 for each in subjects)
    if not on_scalp(list(r2)):
        return
    limit = max(map(abs, r2.values()))
    caption = (
        f"Alpha power against workload, mean over subjects. Blue is less alpha under '{high}'."
    )
    caption += off_the_map(r2)
    with gallery.axes("signed_r2", "Signed r²", caption, (3.8, 3.1)) as axes:
        axes.figure.colorbar(scalp_map(axes, r2, "RdBu_r", -limit, limit), shrink=0.8)


def _draw_spectrum(gallery: Gallery, subjects: list[Spectra], cells: list[tuple[str, ...]]) -> None:
    with_pz = [each for each in subjects if "Pz" in each.ch_names]
    if not with_pz:
        return
    freqs = min((each.freqs for each in with_pz), key=len)
    shown = (freqs >= 1) & (freqs <= 30)
    caption = f"Mean over the {counted(len(with_pz), 'subject')} with that electrode."
    with gallery.axes("spectrum", "Spectrum at Pz", caption, (4.8, 3.1 + 0.2 * len(cells))) as axes:
        lines = []
        for index, cell in enumerate(cells):
            curves = [
                np.interp(freqs, s.freqs, s.cells[cell][s.ch_names.index("Pz")]) for s in with_pz
            ]
            mean = np.mean(curves, axis=0)
            ink = colour(index // 2 if len(cells) > 2 else index)
            lines += axes.plot(freqs[shown], mean[shown], color=ink, ls=("-", "--")[index % 2])
        names = labels([", ".join(cell) for cell in cells], 54, lines=1)
        axes.figure.legend(lines, names, loc="outside upper right")
        axes.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")


def _draw_alpha_maps(gallery: Gallery, subjects: list[Spectra], analysis: Factorial) -> None:
    maps = {
        f"{name} {level}": mean_map(
            each.power(cell, *_BANDS["alpha"])
            for each in subjects
            for cell in analysis.cells
            if cell[axis] == level
        )
        for axis, (name, factor) in enumerate(analysis.factors.items())
        for level in factor.levels
    }
    if not on_scalp(list(next(iter(maps.values())))):
        return
    values = [value for each in maps.values() for value in each.values()]
    caption = "Mean over subjects, 8-12 Hz." + off_the_map(
        name for each in maps.values() for name in each
    )
    with gallery.figure("alpha_maps", "Alpha power", caption, (1.9 * len(maps) + 1, 2.4)) as figure:
        grid = figure.subplots(1, len(maps))
        for axes, title, each in zip(grid, labels(maps, 22), maps.values(), strict=True):
            image = scalp_map(axes, each, "viridis", min(values), max(values))
            axes.set_title(title, size=9)
        figure.colorbar(image, ax=grid, shrink=0.8, label="µV²")


def _draw_significance(gallery: Gallery, grids: dict[str, np.ndarray], channels: list[str]) -> None:
    title = "Workload differences by time on task"
    caption = (
        "White where the workloads differ (post-hoc p < 0.05), with no correction across cells."
    )
    with gallery.figure("significance", title, caption, (5.6, 2.9)) as figure:
        panels = figure.subplots(1, len(grids), sharey=True)
        for axes, level, grid in zip(panels, labels(grids, 26), grids.values(), strict=True):
            differs = grid[::-1] < 0.05
            axes.pcolormesh(differs, cmap="gray", vmin=-0.3, vmax=1, edgecolors="0.6", lw=0.5)
            axes.set_xticks(np.arange(len(channels)) + 0.5, channels)
            axes.set_yticks(np.arange(len(_BANDS)) + 0.5, list(_BANDS)[::-1])
            axes.set_title(level)


def reproduce(
    composer: Composer, overrides: Changes, options: ReproduceOptions, feedback: Feedback
) -> Result:
    if "target" not in overrides and options.fatigue:
        overrides = overrides | {"target": options.fatigue}
    study = Reproduction("roy2013", _TITLE, composer, overrides, feedback)
    document = study.document
    fatigue, workload = find_factors(study.data, options, document)
    repeated, bank = {"cv.repeats": 10}, {"band": "roy2013"}
    if fatigue:
        study.add("TOT", bank | {"target": fatigue.column}, repeated)
    if workload:
        row = bank | {"target": workload.column}
        study.add("WKL", row, repeated)
    if fatigue and workload:
        for name, level in zip(("WKL|sTOT", "WKL|lTOT"), fatigue.levels, strict=True):
            study.add(name, row | {f"where.{fatigue.column}": level}, repeated)
        study.add("WKL|diff", row | {"cv": "early_to_late", "cv.by": fatigue.column})
    behaviour = study.data.dataset.behaviour
    # Read now, so that a bad table is refused before the long part.
    trials, ratings = (behaviour.trials(), behaviour.ratings()) if behaviour else ([], [])

    def fill(done: dict[str, CVResult], executor: Executor) -> None:
        rows = [
            {"condition": name} | score_row(done.get(name), each)
            for name, each in _PUBLISHED.items()
        ]
        caption = (
            "TOT is time on task and WKL workload. sTOT and lTOT are within short and long time on "
            f"task; diff trains on short and tests on long. {SCORES_CAPTION}"
        )
        document.tables += [
            Table("table_1", "Table I: classification", rows, caption, main=True),
            Table("t_tests", "t-tests on balanced accuracy", _t_tests(done)),
        ]
        document.headline.append(beside_published(rows, list(_PUBLISHED)))
        draw_beside_published(document.gallery, rows, list(_PUBLISHED))
        analysis = Factorial(fatigue, workload, options.post_hoc)
        _add_band_power(study, analysis, executor)
        add_behaviour(document, analysis, study.data.dataset, trials, ratings)
        document.tables += analysis.tables()

    return study.run(fill)


def _t_tests(done: dict[str, CVResult]) -> list[dict[str, Any]]:
    scores = {name: each.scores() for name, each in done.items()}
    gaps = {
        (name, "chance"): [
            r.metrics["balanced_accuracy"] - 1 / len(r.classes) for r in each.results
        ]
        for name, each in done.items()
    }
    for a, b in combinations(scores, 2):
        gaps[a, b] = [scores[a][s] - scores[b][s] for s in scores[a] if s in scores[b]]
    rows: list[dict[str, Any]] = []
    for pair, each in gaps.items():
        if len(each) > 1:
            t, p = t_test(np.array(each))
            found = {"difference": float(np.mean(each)), "t": t, "df": len(each) - 1, "p_value": p}
            rows.append({"condition": pair[0], "against": pair[1], **found})
    for row, adjusted in zip(rows, holm([row["p_value"] for row in rows]).tolist(), strict=True):
        row["p_holm"] = adjusted
        row["published_p"] = _PUBLISHED_P.get((row["condition"], row["against"]))
    return rows

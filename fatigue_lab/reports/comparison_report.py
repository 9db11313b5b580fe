"""A comparison's report: within one data set, or across several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import stats

from fatigue_lab.cautions import codes_of
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.comparison import (
    Comparison,
    Contrast,
    Difference,
    cohorts_of,
    contrasts,
)
from fatigue_lab.evaluation.cv_result import CVResult, interval, rank
from fatigue_lab.evaluation.scoring import metric_sign, metric_title, metric_words
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.labels import labels, name_rows
from fatigue_lab.reports.page import Gallery, colour, only_first
from fatigue_lab.reports.score_tables import scores_table
from fatigue_lab.reports.setting_names import is_of_data, setting_title
from fatigue_lab.wording import counted, p_text

_MOST_BARS, _MOST_PANELS = 30, 8
_ALL_PAIRS_UP_TO, _MOST_DRAWN = 12, 8
RANKING_CAPTION = (
    "Scores are means over subjects, with their 95% confidence interval (CI). The clock is a model "
    "that knows only the time, scored in the same folds."
)


def comparison_document(comparison: Comparison) -> Document:
    ranked, metric, best = comparison.ranked, comparison.metric, comparison.ranked[0]
    extreme = "Highest" if metric_sign(metric) > 0 else "Lowest"
    document = Document(
        f"Comparison of {counted(len(ranked), 'configuration')}",
        all(each.simulated for each in ranked),
        headline=[
            f"{extreme} {metric_words(metric)}, at {best.mean(metric):.3f}: {best.name}",
            comparison.verdict,
        ],
        cautions=list(comparison.cautions),
    )
    document.tables += comparison_tables(comparison)
    if not document.simulated and (some := [each.name for each in ranked if each.simulated]):
        document.lead.append(f"These runs are on simulated data: {shortlist(some)}.")
    _draw_leaderboard(document.gallery, comparison)
    _draw_pairs(document.gallery, comparison)
    return document


def comparison_tables(comparison: Comparison) -> list[Table]:
    return [*_leaderboard(comparison), *_tests(comparison), scores_table(comparison.ranked)]


def _leaderboard(comparison: Comparison) -> tuple[Table, Table]:
    """Return the table that is shown, and the one that is written."""
    metric, shown, written = comparison.metric, [], []
    for place, each in enumerate(comparison.ranked, start=1):
        summary, count = each.summary(metric), len(each.results)
        shown.append(
            {"Rank": place, "Configuration": each.name, metric_title(metric): summary.mean}
            | {"95% CI": interval(summary), "Leak-free": _leak_free(each, metric)}
            | {"Clock": each.baseline(f"clock_{metric}")}
            | {"Cautions": codes_of(each.cautions)}
            | {"Subjects": count, "MLflow run": each.run_id[:8]}
        )
        written.append(
            {"rank": place, "name": each.name, "metric": metric}
            | asdict(summary)
            | {"n_subjects": count, "simulated": each.simulated, "run_id": each.run_id}
            | {"clock": each.baseline(f"clock_{metric}"), "cautions": codes_of(each.cautions)}
        )
    return (
        Table(
            "", "Runs", shown, RANKING_CAPTION, main=True, wide=["Subjects", "MLflow run"], most=10
        ),
        Table("leaderboard", "", written, header=list(written[0])),
    )


def _leak_free(run: CVResult, metric: str) -> float | None:
    """It is known only for the metric that ranks."""
    return run.leak_free.mean if run.leak_free and metric == run.primary else None


def _tests(comparison: Comparison) -> tuple[Table, Table]:
    places = {each.run_id: place for place, each in enumerate(comparison.ranked, start=1)}
    shown, written = [], []
    for pair in comparison.pairs:
        first, second, found = pair.first, pair.second, pair.difference
        simulated = first.simulated or second.simulated
        shown.append(
            {"Ranks": f"{places[first.run_id]} against {places[second.run_id]}"}
            | {"Subjects": found.n_subjects, "Difference": f"{found.difference:+.3f}"}
            | {"95% CI": f"{found.ci_low:.3f} to {found.ci_high:.3f}"}
            | {"Cohen's dz": found.cohens_dz, "Rank-biserial": found.rank_biserial}
            | {"p": p_text(found.p_value), "Holm p": p_text(pair.p_holm)}
        )
        written.append(
            {"first": first.name, "second": second.name, "p_holm": pair.p_holm}
            | asdict(found)
            | {"metric": comparison.metric, "test": comparison.test, "simulated": simulated}
            | {"first_run_id": first.run_id, "second_run_id": second.run_id}
        )
    header = ["first", "second", "metric", *(field.name for field in fields(Difference)), "p_holm"]
    header += ["test", "simulated", "first_run_id", "second_run_id"]
    title = f"Paired tests ({comparison.test}, two-sided)"
    wide = ["Subjects", "95% CI", "Rank-biserial"]
    caption = (
        "The difference is the first's score less the second's, as a mean over subjects. Cohen's "
        "dz is that over its SD, and rank-biserial runs from -1 to 1. Holm p allows for the number "
        "of tests: under 0.05, the two are shown to differ."
    )
    return (
        Table("", title, shown, caption, main=True, wide=wide, most=10),
        Table("comparison", "", written, header=header),
    )


def _draw_leaderboard(gallery: Gallery, comparison: Comparison) -> None:
    shown, metric = comparison.ranked[:_MOST_BARS], comparison.metric
    caption = "Means with their 95% intervals across subjects; small dots are subjects."
    caption += only_first(_MOST_BARS, len(comparison.ranked), "runs", "leaderboard.csv")
    with gallery.axes("leaderboard", "Leaderboard", caption, (5, 1 + 0.4 * len(shown))) as axes:
        for row, each in enumerate(shown):
            scores, summary = list(each.scores(metric).values()), each.summary(metric)
            axes.plot(scores, [row + 0.25] * len(scores), ".", color="0.6", markersize=4)
            if summary.ci_low is not None:
                axes.plot([summary.ci_low, summary.ci_high], [row, row], color=colour(0), lw=2)
            axes.plot(summary.mean, row, "o", color=colour(0))
        name_rows(axes, [f"{n}. {each.name}" for n, each in enumerate(shown, start=1)], lines=2)
        axes.set(xlabel=metric_title(metric))


def _draw_pairs(gallery: Gallery, comparison: Comparison) -> None:
    shown, metric = comparison.pairs[:_MOST_PANELS], comparison.metric
    if not shown:
        return
    places = {each.run_id: f"rank {place}" for place, each in enumerate(comparison.ranked, start=1)}
    caption = (
        "Ranks are the leaderboard's. A line per subject: blue where the left one is better, "
        "orange where it is worse."
    )
    caption += only_first(_MOST_PANELS, len(comparison.pairs), "pairs", "comparison.csv")
    inks = {1: colour(0), -1: colour(1), 0: "0.6"}
    with gallery.panels(
        "pairs", "Subject by subject", caption, len(shown), width=2, margin=1
    ) as grid:
        for axes, pair in zip(grid.flat, shown, strict=False):
            a, b = pair.first.scores(metric), pair.second.scores(metric)
            for subject in sorted(a.keys() & b.keys()):
                ink = inks[metric_sign(metric) * np.sign(round(a[subject] - b[subject], 9))]
                axes.plot([a[subject], b[subject]], ".-", color=ink, alpha=0.6, lw=1)
            axes.set_xticks([0, 1], [places[pair.first.run_id], places[pair.second.run_id]])
            axes.set_xlim(-0.3, 1.3)
            title = f"{pair.difference.difference:+.3f}, Holm p {p_text(pair.p_holm)}"
            axes.set_title(title, size=9)
        for axes in grid[:, 0]:
            axes.set_ylabel(metric_title(metric))


def _method_of(configuration: CVResult) -> str:
    own = {key: value for key, value in configuration.varied.items() if not is_of_data(key)}
    named = (str(v) if k in ("pipeline", "classifier") else f"{k}={v}" for k, v in own.items())
    return " ".join(named) or "the method"


@dataclass(frozen=True)
class Benchmark:
    groups: Mapping[str, Sequence[CVResult]]
    metric: str

    @cached_property
    def sets(self) -> dict[str, dict[str, CVResult]]:
        """Each set's methods, best first. Of a method's repeated runs, the last counts."""
        unique = {
            name: {_method_of(each): each for each in own} for name, own in self.groups.items()
        }
        return {
            name: {_method_of(each): each for each in rank(own.values(), self.metric)}
            for name, own in unique.items()
        }

    @cached_property
    def confounded(self) -> list[str]:
        """The sets in which time could explain every method's score."""

        def is_times(run: CVResult) -> bool:
            codes = {caution.code for caution in run.cautions}
            # A counterbalanced study supports its states, but not scores within a subject.
            by_recording = run.judgement.design == "counterbalanced" and not run.pooled
            return "time_confound" in codes or by_recording

        return [name for name, runs in self.groups.items() if all(map(is_times, runs))]

    @cached_property
    def pooled(self) -> list[str]:
        """The sets that vote. Simulated or confounded ones do so only if there are no others."""
        real = [name for name, own in self.groups.items() if not own[0].simulated] or [*self.sets]
        return [name for name in real if name not in self.confounded] or real

    @cached_property
    def cohorts(self) -> dict[str, int]:
        return cohorts_of({name: self.groups[name][0] for name in self.pooled})

    @cached_property
    def mean_ranks(self) -> dict[str, float]:
        """A method that a set lacks comes last there."""
        methods = list(dict.fromkeys(method for own in self.sets.values() for method in own))
        sign = metric_sign(self.metric)
        means = [
            [-sign * round(own[m].mean(self.metric), 9) if m in own else np.inf for m in methods]
            for own in map(self.sets.__getitem__, self.pooled)
        ]
        cohorts = list(self.cohorts.values())
        weights = [1 / cohorts.count(cohort) for cohort in cohorts]
        ranks = np.average(stats.rankdata(means, axis=1), axis=0, weights=weights)
        order = np.lexsort((np.mean(means, axis=0), ranks))
        return {methods[index]: float(ranks[index]) for index in order}

    @property
    def best(self) -> CVResult:
        method = next(iter(self.mean_ranks))
        return next(self.sets[name][method] for name in self.pooled if method in self.sets[name])

    @cached_property
    def contrasts(self) -> list[Contrast]:
        sign = metric_sign(self.metric)

        def merits(run: CVResult) -> dict[str, float]:
            return {subject: sign * score for subject, score in run.scores(self.metric).items()}

        scores = {
            name: {method: merits(run) for method, run in runs.items()}
            for name, runs in self.sets.items()
        }
        return contrasts(scores, self.cohorts, list(self.mean_ranks)[:_ALL_PAIRS_UP_TO])


def benchmark_document(benchmark: Benchmark) -> Document:
    sets, ranks, pairs = benchmark.sets, benchmark.mean_ranks, benchmark.contrasts
    best, everything = next(iter(ranks)), [c for own in sets.values() for c in own.values()]
    document = Document(
        f"{counted(len(ranks), 'method')} on {counted(len(sets), 'data set')}",
        all(each.simulated for each in everything),
    )
    if len(ranks) > 1:
        beaten = sum(p.first == best and p.p_holm < 0.05 and p.combined.p < 0.5 for p in pairs)
        document.headline.append(
            f"Best by mean rank: {best}. Over the sets, it beats {beaten} of "
            f"{counted(min(len(ranks), _ALL_PAIRS_UP_TO) - 1, 'other')} at Holm p < 0.05."
        )
    else:
        scores = [f"{own[best].mean(benchmark.metric):.3f} on {name}" for name, own in sets.items()]
        document.headline.append(f"The method scores {shortlist(scores)}.")
    document.lead.append(f"Scores are {metric_words(benchmark.metric)}, as means over subjects.")
    document.lead += _who_votes(benchmark)
    if len(ranks) > _ALL_PAIRS_UP_TO:
        document.notes.append(
            f"Only the best {_ALL_PAIRS_UP_TO} methods are tested, which flatters."
        )
    for name, own in sets.items():
        first = own.get(best) or next(iter(own.values()))
        document.cautions += [
            replace(each, text=f"In {name}, {each.text[0].lower()}{each.text[1:]}")
            for each in first.cautions
        ]
        document.problems += dict.fromkeys(
            f"{name}: {t}" for c in own.values() for t in c.skipped_notes
        )
        document.notes += dict.fromkeys(f"{name}: {t}" for c in own.values() for t in c.notes)
    document.tables += [*_scores(benchmark), *_tests_across_sets(benchmark)]
    _draw_scores(document.gallery, benchmark)
    _draw_forest(document.gallery, [each for each in pairs if each.first == best])
    return document


def _who_votes(benchmark: Benchmark) -> list[str]:
    lines, apart = [], [name for name in benchmark.sets if name not in benchmark.pooled]
    real = not benchmark.groups[benchmark.pooled[0]][0].simulated
    simulated = [name for name in apart if real and benchmark.groups[name][0].simulated]
    confounded = [name for name in apart if name not in simulated]
    for kind, names in (("Simulated", simulated), ("Confounded with time", confounded)):
        if names:
            lines.append(f"{kind}, and left out of what is combined: {', '.join(names)}.")
    if benchmark.pooled[0] in benchmark.confounded:
        lines.append(
            "Time could explain the scores in every set, so this ranks how methods see time."
        )
    for cohort in dict.fromkeys(benchmark.cohorts.values()):
        names = [name for name, number in benchmark.cohorts.items() if number == cohort]
        if names[1:]:
            lines.append(f"{' and '.join(names)} share people, and count as one set.")
    return lines


def _scores(benchmark: Benchmark) -> tuple[Table, Table]:
    metric, sets = benchmark.metric, benchmark.sets
    written = [
        {"data_set": name, "method": method, "rank": place, metric: each.mean(metric)}
        | {"ci_low": each.summary(metric).ci_low, "ci_high": each.summary(metric).ci_high}
        | {"leak_free": each.leak_free and each.leak_free.mean, "n_subjects": len(each.results)}
        | {"cautions": codes_of(each.cautions), "simulated": each.simulated, "run_id": each.run_id}
        | {"clock": each.baseline(f"clock_{metric}")}
        for name, own in sets.items()
        for place, (method, each) in enumerate(own.items(), start=1)
    ]
    shown = [
        {"Method": method}
        | {name: own[method].mean(metric) if method in own else None for name, own in sets.items()}
        | {"Mean rank": f"{mean:.1f}" if len(benchmark.mean_ranks) > 1 else ""}
        for method, mean in benchmark.mean_ranks.items()
    ]
    return (
        Table("", "Methods", shown, main=True),
        Table("benchmark", "Each data set", written, header=list(written[0]), hidden=["simulated"]),
    )


def _tests_across_sets(benchmark: Benchmark) -> tuple[Table, Table]:
    simulated = {name: own[0].simulated for name, own in benchmark.groups.items()}
    written = [
        {"first": pair.first, "second": pair.second, "data_set": name}
        | asdict(effect)
        | {"p_holm": None if name else pair.p_holm}
        | {"simulated": simulated.get(name, all(simulated.values()))}
        for pair in benchmark.contrasts
        for name, effect in (*pair.by_set.items(), ("", pair.combined))
    ]
    shown = [
        {"First": pair.first, "Second": pair.second, "Effect": pair.combined.smd}
        | {"p": p_text(pair.combined.p), "Holm p": p_text(pair.p_holm)}
        for pair in benchmark.contrasts
    ]
    caption = (
        "The effect is the mean difference over its SD. p is one-sided, that the first is no "
        "better. Holm p is two-sided, and allows for the number of pairs."
    )
    header = ["first", "second", "data_set", "n_subjects"]
    header += ["smd", "error", "p", "p_holm", "simulated"]
    most = len(benchmark.mean_ranks) - 1
    return (
        Table("", "Over all data sets", shown, caption, main=True, most=most),
        Table("effects", "", written, header=header),
    )


def _draw_scores(gallery: Gallery, benchmark: Benchmark) -> None:
    methods, count = list(benchmark.mean_ranks)[:_MOST_BARS], len(benchmark.sets)
    metric = benchmark.metric
    size = (5.2, 1 + 0.2 * count + len(methods) * (0.15 + 0.12 * count))
    caption = "Means with their 95% intervals across subjects."
    caption += only_first(_MOST_BARS, len(benchmark.mean_ranks), "methods", "benchmark.csv")
    names = labels(benchmark.sets, 64, lines=1)
    with gallery.axes("benchmark", "Each method on each data set", caption, size) as axes:
        for index, own in enumerate(benchmark.sets.values()):
            rows = {row: own[m].summary(metric) for row, m in enumerate(methods) if m in own}
            y = np.array(list(rows)) + 0.6 * ((index + 0.5) / count - 0.5)
            ends = np.array([(s.ci_low, s.ci_high) for s in rows.values()], dtype=float)
            axes.hlines(y, *ends.reshape(-1, 2).T, color=colour(index))
            means = [summary.mean for summary in rows.values()]
            axes.plot(means, y, "o", color=colour(index), label=names[index])
        name_rows(axes, methods, lines=2)
        axes.set(xlabel=metric_title(metric))
        axes.figure.legend(loc="outside upper right", title=setting_title("data"))


def _draw_forest(gallery: Gallery, pairs: Sequence[Contrast]) -> None:
    if not pairs:
        return
    caption = "Standardised differences with 95% intervals. Diamonds combine the data sets."
    caption += only_first(_MOST_DRAWN, len(pairs), "pairs", "effects.csv")
    pairs = pairs[:_MOST_DRAWN]
    height = 0.9 + 0.2 * sum(len(pair.by_set) + 2 for pair in pairs)
    title = f"{pairs[0].first} against the others"
    of_a_set = {"fmt": "s", "color": "0.45", "ms": 3}
    combined = {"fmt": "D", "color": colour(0)}
    with gallery.axes("forest", title, caption, (4.8, height)) as axes:
        names: list[str] = []
        bold = []
        for pair in pairs:
            for name, effect in (*pair.by_set.items(), ("", pair.combined)):
                style = of_a_set if name else combined
                if np.isfinite(effect.smd):
                    axes.errorbar(effect.smd, len(names), xerr=1.96 * effect.error, **style)
                names.append(name or f"against {pair.second}")
            bold.append(len(names) - 1)
            names.append("")
        name_rows(axes, names)
        for row in bold:
            axes.get_yticklabels()[row].set_fontweight("bold")
        axes.tick_params(axis="y", length=0)
        axes.axvline(0, color="0.3", lw=0.8)
        axes.set(xlabel="Standardised difference; above 0, the best method leads")

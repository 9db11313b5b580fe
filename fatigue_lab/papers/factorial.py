"""Repeated-measures analyses of fatigue by workload, for signals and for behaviour."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import combinations, product
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from fatigue_lab.config.options import ReproduceOptions
from fatigue_lab.data.recording import DataSet
from fatigue_lab.errors import InputError, suggest
from fatigue_lab.evaluation.comparison import holm
from fatigue_lab.evaluation.planned_data import PlannedData
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.page import colour

PostHoc = Literal["newman_keuls", "holm"]
FEWEST_SUBJECTS = 3
_LOW_WORDS = ("low", "lo", "easy", "rest")
Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Effect:
    effect: str
    F: float
    df1: int
    df2: int
    p_value: float
    partial_eta_squared: float


def repeated_anova(values: np.ndarray, factors: Sequence[str]) -> list[Effect]:
    """Test an array with an axis for subjects, and then one for each of the `factors`."""
    from statsmodels.stats.anova import AnovaRM

    keys = [f"f{index}" for index in range(len(factors))]
    table = pd.DataFrame(np.indices(values.shape).reshape(values.ndim, -1).T, columns=["s", *keys])
    if not np.ptp(values):
        return []
    table["y"] = ((values - values.mean()) / values.std()).ravel()
    with np.errstate(all="ignore"):
        found = AnovaRM(table, "y", "s", keys).fit().anova_table
    return [
        Effect(
            " x ".join(factors[keys.index(key)] for key in term.split(":")),
            float(F),
            int(df1),
            int(df2),
            float(p),
            float(F * df1 / (F * df1 + df2)),
        )
        for term, F, df1, df2, p in found.itertuples()
    ]


def post_hoc(values: np.ndarray, method: PostHoc) -> dict[tuple[int, int], float]:
    """Return an adjusted p for each pair of columns of a subjects-by-conditions array."""
    pairs = list(combinations(range(values.shape[1]), 2))
    if method == "holm":
        raw = [t_test(values[:, a] - values[:, b])[1] for a, b in pairs]
        return dict(zip(pairs, holm(raw).tolist(), strict=True))
    return _newman_keuls(values, pairs)


def t_test(differences: np.ndarray) -> tuple[float, float]:
    """Return t and the two-sided p for a mean of zero, also where nothing varies."""
    if np.ptp(differences) <= 1e-12 * np.abs(differences).max():
        return (float(np.sign(differences[0]) * np.inf), 0.0) if differences[0] else (0.0, 1.0)
    result = stats.ttest_1samp(differences, 0)
    return float(result.statistic), float(result.pvalue)


def _newman_keuls(values: np.ndarray, pairs: list[tuple[int, int]]) -> dict[tuple[int, int], float]:
    """Use the studentised range, with the subject-by-condition mean square as the error."""
    count, k = values.shape
    means, df = values.mean(axis=0), (count - 1) * (k - 1)
    residuals = values - means - values.mean(axis=1, keepdims=True) + values.mean()
    error = max(np.sqrt(np.sum(residuals**2) / df / count), 1e-300)
    ordered, place = np.sort(means), np.argsort(np.argsort(means))
    ranges = {}
    for low, high in combinations(range(k), 2):
        q = min((ordered[high] - ordered[low]) / error, 1e3)
        ranges[low, high] = float(stats.studentized_range.sf(q, high - low + 1, df))
    # A pair differs only if every range that spans it does.
    return {
        (a, b): max(
            p
            for (low, high), p in ranges.items()
            if low <= min(place[[a, b]]) and max(place[[a, b]]) <= high
        )
        for a, b in pairs
    }


def signed_r2(values: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each column's squared correlation with a two-level label, keeping its sign."""
    r = stats.pearsonr(values, np.asarray(second, dtype=float)[:, None], axis=0).statistic
    return np.nan_to_num(r * np.abs(r))


@dataclass(frozen=True)
class Factor:
    """A column, and its two values: short then long time on task, or low then high workload."""

    column: str
    levels: tuple[str, ...]


def find_factors(
    data: PlannedData, options: ReproduceOptions, document: Document
) -> tuple[Factor | None, Factor | None]:
    columns, target = data.dataset.columns, data.dataset.target
    for key, named in (("fatigue", options.fatigue), ("workload", options.workload)):
        if named and named not in columns:
            raise InputError(
                f"{key}={named} is not a column of the data. {suggest(named, columns)}"
            )

    def factor(column: str | None, what: str, lost: str) -> Factor | None:
        plans = [plan for plan in data.plans.values() if column in plan.columns]
        levels = tuple(
            dict.fromkeys(v for plan in plans for v in plan.columns[str(column)].tolist())
        )
        if column and len(levels) == 2:
            return Factor(column, levels)
        cause = f"the data have no {what} labels"
        if levels:
            cause = f"'{column}' has {len(levels)} values, not 2"
        document.left_out.append(
            f"{lost}, the conditions that cross both factors and the two-way ANOVA: {cause}."
        )
        return None

    workload = factor(options.workload or "workload", "workload", "WKL")
    if workload:
        low_first = sorted(
            workload.levels, key=lambda v: (v.casefold() not in _LOW_WORDS, v.zfill(9))
        )
        workload = Factor(workload.column, tuple(low_first))
    column = options.fatigue or ("fatigue" if "fatigue" in columns else target)
    if workload and all(
        np.array_equal(p.columns.get(column, ()), p.columns[workload.column])
        for p in data.plans.values()
    ):
        column = ""  # The only labels are the workload's.
    fatigue = factor(column, "time-on-task", "TOT")
    for each, words in (
        (fatigue, "Short and long time on task"),
        (workload, "Low and high workload"),
    ):
        if each:
            document.lead.append(f"{words} are {each.column}={' and '.join(each.levels)}.")
    return fatigue, workload


@dataclass
class Factorial:
    fatigue: Factor | None
    workload: Factor | None
    method: PostHoc
    _anova: list[dict[str, Any]] = field(default_factory=list)
    _post_hoc: list[dict[str, Any]] = field(default_factory=list)
    _values: list[dict[str, Any]] = field(default_factory=list)

    @property
    def factors(self) -> dict[str, Factor]:
        return {name: f for name, f in (("TOT", self.fatigue), ("WKL", self.workload)) if f}

    @property
    def cells(self) -> list[tuple[str, ...]]:
        return list(product(*(factor.levels for factor in self.factors.values())))

    def test(
        self, measure: str, by_subject: dict[str, list[float]], conditions: list[str] | None = None
    ) -> dict[tuple[int, int], float]:
        """Record the tests of one measure, given in the order of `cells`, or of `conditions`."""
        names = conditions or [", ".join(cell) for cell in self.cells]
        values = np.array(list(by_subject.values()))
        shape = (len(names),) if conditions else (2,) * len(self.factors)
        factors = ["time"] if conditions else list(self.factors)
        effects = repeated_anova(values.reshape(-1, *shape), factors)
        self._anova += [{"measure": measure} | asdict(effect) for effect in effects]
        found, means = post_hoc(values, self.method), values.mean(axis=0)
        self._post_hoc += [
            {"measure": measure, "first": names[a], "second": names[b]}
            | {"difference": float(means[a] - means[b]), "p_adjusted": p}
            for (a, b), p in found.items()
        ]
        self._values += [
            {"measure": measure, "subject": subject, "condition": name, "value": value}
            for subject, row in by_subject.items()
            for name, value in zip(names, row, strict=True)
        ]
        return found

    def tables(self) -> list[Table]:
        caption = (
            "Band power is in dB. The paper reports: slower, less accurate answers under high "
            "load and rising KSS (p < 0.001); less midline alpha and beta under high load, and "
            "with time on task more midline alpha, and more delta, theta and beta at Cz, CPz and "
            "Pz (p < 0.05)."
        )
        method = {"holm": "paired t, Holm", "newman_keuls": "Newman-Keuls"}[self.method]
        return [
            Table("anova", "Repeated-measures ANOVA", self._anova, caption),
            Table("post_hoc", f"Post-hoc tests ({method})", self._post_hoc),
            Table("measures", "The values that were tested", self._values),
        ]


def add_behaviour(
    document: Document, analysis: Factorial, dataset: DataSet, trials: Rows, ratings: Rows
) -> None:
    for measure, column in (("reaction time", "reaction_time"), ("response accuracy", "correct")):
        # Reaction times are those of the answers that were not wrong.
        rows = [
            t
            for t in trials
            if t[column] is not None and (column == "correct" or t["correct"] != 0)
        ]
        means = _cell_means(rows, column, analysis, dataset)
        if len(means) >= FEWEST_SUBJECTS:
            analysis.test(measure, means)
        else:
            cause = f"fewer than {FEWEST_SUBJECTS} subjects have '{column}' in every condition"
            document.left_out.append(
                f"{measure.capitalize()}: {cause if trials else 'there is no table of trials'}."
            )
    _add_ratings(document, analysis, ratings)


def _cell_means(
    trials: Rows, column: str, analysis: Factorial, dataset: DataSet
) -> dict[str, list[float]]:
    """A trial without a factor's column takes its value from the manifest's rows of its block."""
    of_block = defaultdict[tuple[str, str, str], set[str]](set)
    for subject, spans in dataset.subjects.items():
        for span in spans:
            for name, value in span.columns.items():
                of_block[subject, span.block, name].add(value)

    def level(trial: dict[str, Any], name: str) -> str:
        known = of_block[trial["subject"], str(trial.get("block")), name]
        return str(trial.get(name) or (next(iter(known)) if len(known) == 1 else ""))

    values = defaultdict[tuple[str, ...], list[float]](list)
    for trial in trials:
        cell = (level(trial, factor.column) for factor in analysis.factors.values())
        values[trial["subject"], *cell].append(float(trial[column]))
    return {
        subject: [float(np.mean(values[subject, *cell])) for cell in analysis.cells]
        for subject in dataset.subjects
        if all(values[subject, *cell] for cell in analysis.cells)
    }


def _add_ratings(document: Document, analysis: Factorial, ratings: Rows) -> None:
    """Ratings are aligned by their order, among subjects who gave the usual number."""
    series = defaultdict[str, list[tuple[float, float]]](list)
    for row in ratings:
        if row["time"] is not None and row["kss"] is not None:
            series[row["subject"]].append((row["time"], row["kss"]))
    usual = Counter(map(len, series.values())).most_common(1)[0][0] if series else 0
    whole = {subject: sorted(each) for subject, each in series.items() if len(each) == usual}
    if usual < 2 or len(whole) < FEWEST_SUBJECTS:
        cause = f"it needs {FEWEST_SUBJECTS} subjects with as many ratings, two or more"
        document.left_out.append(f"KSS: {cause if ratings else 'there is no table of ratings'}.")
        return
    if len(whole) < len(series):
        document.notes.append(f"KSS is of the {len(whole)} subjects who gave {usual} ratings.")
    table = np.array(list(whole.values()), dtype=float)
    minutes = table[..., 0].mean(axis=0) / 60
    kss = table[..., 1]
    names = [f"rating {number} ({each:.0f} min)" for number, each in enumerate(minutes, start=1)]
    analysis.test("KSS", dict(zip(whole, kss.tolist(), strict=True)), names)
    caption = "Each subject, and the mean with one SD."
    with document.gallery.axes("kss", "Sleepiness", caption, (3.6, 2.9)) as axes:
        axes.plot(minutes, kss.T, color="0.85", lw=0.8)
        axes.errorbar(minutes, kss.mean(axis=0), kss.std(axis=0, ddof=1), fmt="o-", color=colour(0))
        axes.set(xlabel="Time on task (min)", ylabel="KSS")

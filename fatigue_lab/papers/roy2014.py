"""Roy, Charbonnier and Bonnet (2014): three tables and two merged classifiers."""

from fatigue_lab.config.compose import Composer
from fatigue_lab.config.overrides import Changes
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.feedback import Feedback
from fatigue_lab.papers.reproduction import (
    SCORES_CAPTION,
    Reproduction,
    beside_published,
    draw_beside_published,
    score_row,
)
from fatigue_lab.parallel.executors import Executor
from fatigue_lab.reports.document import Result, Table

_TITLE = (
    "Roy et al. 2014: detection of mental fatigue using an active BCI inspired signal processing "
    "chain"
)

# Each table's file, title, pipeline, and published mean and SD by band.
_TABLES = (
    (
        "table_1",
        "Table I: CSP",
        "csp",
        {
            "delta": (0.61, 0.07),
            "theta": (0.95, 0.05),
            "alpha": (0.96, 0.03),
            "alpha_low": (0.81, 0.06),
            "alpha_high": (0.80, 0.05),
            "beta": (1.00, 0.01),
        },
    ),
    (
        "table_2",
        "Table II: absolute power",
        "absolute_power",
        {
            "delta": (0.74, 0.07),
            "theta": (0.78, 0.09),
            "alpha": (0.75, 0.08),
            "alpha_low": (0.73, 0.08),
            "alpha_high": (0.73, 0.07),
            "beta": (0.84, 0.08),
        },
    ),
    (
        "table_3",
        "Table III: relative power",
        "relative_power",
        {
            "theta_alpha": (0.58, 0.05),
            "delta": (0.58, 0.05),
            "theta": (0.65, 0.09),
            "alpha": (0.63, 0.06),
            "beta": (0.68, 0.09),
        },
    ),
    (
        "merged",
        "Merged bands: CSP",
        "csp",
        {"three_bands": (0.99, 0.01), "five_bands": (0.95, 0.05)},
    ),
)


def _row(pipeline: str, band: str) -> tuple[str, Changes]:
    if band == "theta_alpha":
        return "theta/alpha ratio", {"band": band, "pipeline": "theta_alpha_ratio"}
    chosen = {} if pipeline == "csp" else {"pipeline": pipeline}
    return f"{pipeline} {band}", {"band": band} | chosen


def reproduce(composer: Composer, overrides: Changes, feedback: Feedback) -> Result:
    study = Reproduction("roy2014", _TITLE, composer, overrides, feedback)
    study.document.lead.append(f"The classes are those of target={study.data.dataset.target}.")
    for _, _, pipeline, published in _TABLES:
        for band in published:
            study.add(*_row(pipeline, band))

    def fill(done: dict[str, CVResult], executor: Executor) -> None:
        labels = []
        for name, title, pipeline, published in _TABLES:
            rows = []
            for band, values in published.items():
                labels.append(_row(pipeline, band)[0])
                shown = "theta/alpha" if band == "theta_alpha" else band
                rows.append({"band": shown} | score_row(done.get(labels[-1]), values))
            study.document.tables.append(Table(name, title, rows, SCORES_CAPTION, main=True))
        rows = [row for table in study.document.tables for row in table.rows]
        study.document.headline.append(beside_published(rows, labels))
        draw_beside_published(study.document.gallery, rows, labels)

    return study.run(fill)

"""An audit's findings as words, tables and figures."""

from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from scipy import stats

from fatigue_lab.cautions import Caution, subjects_named
from fatigue_lab.evaluation.audit import controls
from fatigue_lab.evaluation.audit.checks import Findings
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.evidence.verdict import ARTEFACT_TEXTS, Judgement
from fatigue_lab.evaluation.scoring import metric_title, metric_words
from fatigue_lab.evaluation.statistics import ALPHA, chance_of, mean_p
from fatigue_lab.reports.document import Document, Table
from fatigue_lab.reports.page import Gallery, colour, label_cells
from fatigue_lab.reports.run_report import headline
from fatigue_lab.wording import counted, p_text, subjects_by_text

_DOUBTS = {
    "duplicate_signal": " Some signal is there twice, so it may not have been held out.",
    "batch_dependent": " The scores need whole batches of windows, which a model in use lacks.",
}
_SERIOUS = (*_DOUBTS, *ARTEFACT_TEXTS)
_SCORES = (
    "as_run",
    "shuffled",
    "purged",
    "block",
    "leak_free",
    "sham",
    "sham_purged",
    "clock",
    "eog_alone",
    "uncleaned",
    "cleaned",
)
_SMALL = 0.02  # A difference of scores that matters to no one.
_CONTROLS = ("sham", "sham_purged", "clock", "eog_alone")
_MAIN = (
    "as_run",
    "shuffled",
    "purged",
    "block",
    "leak_free",
    "sham",
    "verdict",
    "block_p",
    "permutation_p",
    "chance_bound",
)
_CHECKS = (
    "sham_purged",
    "sham_distance",
    "sham_bound",
    "clock",
    "muscle_alone",
    "ocular_alone",
    "eog_alone",
    "uncleaned",
    "cleaned",
    "electrode_stability",
    "cleaned_apart",
)
_STUDY = ("verdict", "p", "design", "n_subjects", "reason")
_SCORES_CAPTION = (
    "Scores are balanced accuracy. Purged folds are contiguous, with a gap around them; block "
    "holds out single blocks, and leak free neighbouring ones together. The sham tells early from "
    "late epochs of one class, with shuffled folds."
)
_P_VALUES = {
    "block_p": "Block p tests whether this subject's signal tells more than the clock.",
    "permutation_p": (
        "Permutation p is the rank of the block score among those of rearranged labels. The "
        "verdict doesn't use it: it ignores the clock, and can't be small with few blocks."
    ),
}


def _values(findings: Sequence[Findings], key: str) -> list[Any]:
    """Return a column's values, of the subjects who have one."""
    return [each.row[key] for each in findings if each.row.get(key) is not None]


def means(findings: Sequence[Findings]) -> dict[str, float]:
    keys = (*_SCORES, "electrode_stability", "chance_bound", "sham_bound")
    known = {key: _values(findings, key) for key in keys}
    return {key: float(np.mean(values)) for key, values in known.items() if values}


def _in_words(study: Judgement, run: CVResult, findings: Sequence[Findings]) -> list[str]:
    """Explain the verdict, reconcile it with the scores and the sham, and say what comes next."""
    mean, counts = means(findings), Counter(each.row["verdict"] for each in findings)
    tally = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.most_common())
    lines = [f"Taken alone, of {counted(len(findings), 'subject')}: {tally}."]
    lines = [*(lines if study.design != "groups" else ()), *study.notes]
    how = "Trained on the other subjects, as it was run" if run.pooled else "As it was run"
    lines.append(f"{how}: {headline(run)}")
    if "shuffled" in mean:
        purged = f" and {mean['purged']:.3f} with purged ones" if "purged" in mean else ""
        lines[-1] += f" It scores {mean['shuffled']:.3f} with shuffled folds{purged}."
    else:
        lines[-1] += f" The clock alone scores {run.beside['clock']:.3f}."
    if held := sum(each.row["leak_free"] is not None for each in findings):
        who = f" for the {held} that allow one" if held < len(findings) else ""
        lines[-1] += f" Its leak-free score is {mean['leak_free']:.3f}{who}."
    if "sham" in mean:
        gains = [score - 0.5 for score in _values(findings, "sham")]
        drifts = mean["sham"] > mean["sham_bound"] or mean_p(gains) < ALPHA
        lines.append(
            f"A sham, early against late epochs of one and the same class, scores "
            f"{mean['sham']:.3f}. {_reconciled(study, drifts, mean)}"
        )
    if mean.get("eog_alone", 0) >= max(mean.get("purged", 1) - 0.05, 0.6):
        lines.append(
            f"The EOG alone scores {mean['eog_alone']:.3f}, so the eyes could account for the "
            "result."
        )
    return [*lines, _advice(study, run)]


def _reconciled(study: Judgement, drifts: bool, mean: dict[str, float]) -> str:
    if not drifts:
        if study.design in ("blocks", "trials"):
            return "That shows little drift."
        return "That shows little drift within a class, but not between them."
    if study.verdict != "supported":
        return "Time alone gives that much."
    if mean["shuffled"] - mean.get("leak_free", 0) < _SMALL:
        return (
            "So the signal drifts, but the classes are mixed in time, and holding out whole blocks "
            "hardly lowers their score."
        )
    return (
        "Time alone gives that much, so it inflates the shuffled score. The verdict allows for "
        "that."
    )


def _advice(study: Judgement, run: CVResult) -> str:
    codes = {caution.code for caution in study.cautions}
    if "failed_control" in codes:
        return "Use a model that passes the controls, such as that of experiment=cross_subject."
    if "order_unknown" in codes and study.verdict == "confounded":
        return "Give the order of the files, and audit again."
    if study.verdict == "confounded" and "at_chance" in codes:
        return (
            "The score is no better than chance, even with time's help. Don't report an effect. A "
            "new study would need a state that comes and goes, or an order that varies."
        )
    if study.verdict == "confounded" and study.design == "counterbalanced":
        return "To settle it, record about eight people in each order."
    if study.verdict == "confounded":
        return (
            "To settle it, record a state that comes and goes, as in eight alternating blocks, or "
            "vary the order of the states between 16 or more people."
        )
    if study.verdict != "supported":
        return _without_support(study)
    if any(caution.code in _SERIOUS for caution in (*study.cautions, *run.cautions)):
        return "The test passes, but the score may have another cause. Settle the cautions first."
    if not run.pooled and study.design == "counterbalanced":
        return "This tests the states, and not the score."
    if not run.pooled:
        return (
            "Quote the leak-free score. It does not show that a model holds on another day or "
            "person: for that, use cv=session or cv=subject."
        )
    if (run.summary().ci_low or 0) > chance_of(len(run.results[0].classes)):
        return "The result holds for people whom the model never saw."
    return (
        "The model's output follows the state in these new people, but the interval of its score "
        "reaches down to chance."
    )


def _without_support(study: Judgement) -> str:
    """More data may show an effect or its absence, so no advice counts on one."""
    codes = {caution.code for caution in study.cautions}
    if "at_chance" in codes:
        return (
            "This method finds no effect in these data, and there may be none. Don't report one, "
            "and don't use the model. Check the labels and the signal with `inspect`. If you try "
            "other settings on these data, test the one that you choose on new data."
        )
    if "time_confound" in codes:
        change = "let the state come and go more often"
        if study.design == "counterbalanced":
            change = "record more people in each order"
        return (
            "Don't report this score as an effect of the state: time could give it, and there may "
            f"be no effect. To tell the two apart in a new study, {change}."
        )
    units = "blocks or people" if study.design in ("blocks", "trials") else "people"
    return (
        "This score could be luck, and there may be no effect, so don't report one. A new study "
        f"with more {units}, and with these settings fixed beforehand, could decide it either way."
    )


def decay_in_words(tables: np.ndarray, chance: float) -> str:
    """`tables` has the shape (subject, plain or recentred, training period, test period)."""
    mean, gain = tables.mean(axis=0), tables[:, 1, 0, -1] - tables[:, 0, 0, -1]
    first = (
        f"Trained in the first period, the method scores {mean[0, 0, 0]:.3f} there and "
        f"{mean[0, 0, -1]:.3f} in the last"
    )
    if mean[0, 0, 0] < mean[0, 0, -1] - _SMALL:
        first += " (the first score has less to train on)"
    if np.isnan(gain).any():
        return f"{first}."
    sure = len(gain) > 1 and gain.std() > 0 and stats.ttest_1samp(gain, 0).pvalue < ALPHA
    if mean[:, 0, -1].max() <= chance:
        reading = "Neither is above the chance bound"
    elif abs(gain.mean()) < _SMALL:
        reading = "Recentring makes little difference"
    elif sure:
        reading = "Recentring helps" if gain.mean() > 0 else "Recentring harms"
    else:
        reading = f"With {counted(len(gain), 'subject')}, that difference could be chance"
    return f"{first}, or {mean[1, 0, -1]:.3f} with recentring. {reading}."


def _draw_scores(gallery: Gallery, findings: Sequence[Findings], metric: str) -> None:
    found = means(findings)
    mean = {key: value for key, value in found.items() if key in _SCORES}
    if "cleaned" not in mean:
        mean.pop("uncleaned", None)  # It then repeats the purged score.
    caption = "Dots are subjects. Guessing would stay in the grey; drift alone can rise above it."
    with gallery.axes("audit", "Scores side by side", caption, (8.5, 3.2)) as axes:
        bound = found["chance_bound"]
        lowest, lines = min(0.4, bound - 0.1), {}
        for x, (key, value) in enumerate(mean.items()):
            values = _values(findings, key)
            ink, lowest = colour(key in _CONTROLS), min(lowest, min(values) - 0.05)
            grey = found["sham_bound"] if key.startswith("sham") else bound
            axes.bar(x, grey + 1, width=1, bottom=-1, color="0.9")
            spread = (np.arange(len(values)) + 0.5) / len(values) - 0.5
            axes.plot(x + 0.4 * spread, values, ".", color=ink, alpha=0.6)
            kind = "controls" if key in _CONTROLS else "the method"
            (lines[kind],) = axes.plot([x - 0.3, x + 0.3], [value, value], color=ink, lw=2)
        names = [key.replace("_f", "-f").replace("_", " ").replace("eog", "EOG") for key in mean]
        axes.set_xticks(range(len(mean)), names)
        axes.set(ylabel=metric_title(metric), ylim=(lowest, 1.02), xlim=(-0.5, x + 0.5))
        axes.figure.legend(lines.values(), lines, loc="outside upper right", ncols=2)


def _draw_decay(gallery: Gallery, tables: np.ndarray, n_classes: int) -> None:
    mean = tables.mean(axis=0)
    mean = mean[: 1 if np.isnan(mean).any() else 2]
    caption = (
        f"Mean of {counted(len(tables), 'subject')}, without cleaning. Each period's first fifth "
        "calibrates and is not scored. The diagonal trains on three quarters of the rest, less the "
        "gaps around its folds, and so is lower if periods are short. Colours start at chance."
    )
    low, high = 1 / n_classes, max(mean.max(), 1 / n_classes + 0.2)
    size = (0.9 + 3.3 * len(mean), 3.6)
    with gallery.figure("decay", "Calibration decay", caption, size) as figure:
        grid, ticks = figure.subplots(1, len(mean), squeeze=False)[0], np.arange(mean.shape[1])
        for axes, table, title in zip(grid, mean, ("plain", "recentred"), strict=False):
            image = axes.imshow(table, cmap="viridis", vmin=low, vmax=high)
            if len(ticks) <= 8:
                label_cells(axes, image, table)
            axes.set_xticks(ticks, ticks + 1)
            axes.set_yticks(ticks, ticks + 1)
            axes.set(title=title, xlabel="Test period", ylabel="Training period")
        figure.colorbar(image, ax=grid, shrink=0.8, label="Balanced accuracy")


def _by_subjects(texts: dict[str, Iterable[str]]) -> list[str]:
    """Give each text once, with its subjects unless it concerns them all."""
    concerned = subjects_by_text((subject, text) for subject, own in texts.items() for text in own)
    return [
        text if len(who) == len(texts) else f"{subjects_named(who)}: {text}"
        for text, who in concerned.items()
    ]


def _opening(study: Judgement, run: CVResult) -> str:
    p = ""
    # A model that fails its controls may well have passed the test.
    if study.p is not None and study.verdict != "confounded":
        p = f" (p = {p_text(study.p)})".replace("= <", "< ")
    opening = f"Verdict: {study.verdict}. {study.reason[0].upper()}{study.reason[1:]}{p}."
    artefacts = [caution.code for caution in study.cautions if caution.code in ARTEFACT_TEXTS]
    if artefacts:
        opening += f" But {' and '.join(artefacts)} signal alone could give the score."
    for code in dict.fromkeys(caution.code for caution in run.cautions):
        opening += _DOUBTS.get(code, "")
    return opening


def fill_audit(
    document: Document, study: Judgement, run: CVResult, findings: Sequence[Findings]
) -> None:
    document.opening = _opening(study, run)
    document.lead[:0] = _in_words(study, run, findings)
    document.cautions += [*study.cautions, *run.cautions]
    if run.tried > 1:
        text = (
            f"These settings were chosen among {run.tried} in a sweep, so p is multiplied by "
            f"{run.tried}. The scores here still flatter: quote the sweep's held-out estimate."
        )
        document.cautions.append(Caution(text, "best_of_many"))
    document.cautions += map(Caution, _by_subjects({f.subject: f.cautions for f in findings}))
    document.notes += _by_subjects({each.subject: each.result.notes for each in findings})
    document.left_out += _by_subjects({each.subject: each.left_out for each in findings})

    def table(keys: Sequence[str]) -> list[dict[str, Any]]:
        return [
            {"subject": each.subject} | {key: each.row.get(key) for key in keys}
            for each in findings
        ]

    labels: list[dict[str, Any]] = [
        {"subject": each.subject, "labels": name, "chain": chain, "clock": clock}
        for each in findings
        for name, (chain, clock) in each.labels.items()
    ]
    label_means = [
        {"labels": name}
        | {key: fmean(r[key] for r in labels if r["labels"] == name) for key in ("chain", "clock")}
        for name in dict.fromkeys(row["labels"] for row in labels)
    ]
    tested = [key for key in _P_VALUES if _values(findings, key)]
    controlled: list[dict[str, Any]] = [
        {"subject": each.subject} | each.controls for each in findings if each.controls
    ]
    known = {key: [row[key] for row in controlled if key in row] for key in controls.CONTROLS}
    control_means = {key: fmean(values) for key, values in known.items() if values}
    control_rows = [control_means] if controlled else []
    checks = (
        "Scores use purged folds. The clock knows only the nearest training epoch's label. Sham "
        "distance is the sham's separation in time over the classes'. Stability is 0 for random "
        "electrodes and 1 for fixed ones. Cleaning needs the average reference, so the cleaned "
        "score has it. Muscle and ocular alone are held-out scores from above 40 Hz and under 4 Hz."
    )
    document.tables += [
        Table(
            "audit",
            "Subjects",
            table(_MAIN),
            " ".join(
                [
                    _SCORES_CAPTION
                    if "shuffled" in means(findings)
                    else f"Scores are {metric_words(run.primary)}.",
                    *(_P_VALUES[key] for key in tested),
                ]
            ),
            main=True,
            hidden=["chance_bound"],
            wide=["purged"],
        ),
        Table("study", "", [{key: getattr(study, key) for key in _STUDY}]),
        Table("control_means", "Negative controls", control_rows, controls.CAPTION, main=True),
        Table("controls", "Negative controls, by subject", controlled),
        Table(
            "label_means",
            "Other labels",
            label_means,
            "Each measure's lowest third of epochs against its highest, with purged folds. Chain "
            "is the method's score. The clock has no EEG, and copies the label of the nearest "
            "training epoch; it can fall far below chance.",
            main=True,
        ),
        Table("reasons", "Reasons", table(("verdict", "reason"))),
        Table("checks", "Brain or artifact", table(_CHECKS), checks),
        Table("labels", "Other labels, by subject", labels),
    ]
    _draw_scores(document.gallery, findings, run.primary)
    _add_decay(document, [each for each in findings if each.decay is not None])


def _add_decay(document: Document, findings: Sequence[Findings]) -> None:
    tables = {each.subject: np.asarray(each.decay) for each in findings}
    if not tables:
        return
    rows = [
        {
            "subject": subject,
            "train": a + 1,
            "test": b + 1,
            "plain": float(table[0, a, b]),
            "recentred": None if np.isnan(table[1, a, b]) else float(table[1, a, b]),
        }
        for subject, table in tables.items()
        for a, b in np.ndindex(table.shape[1:])
    ]
    document.tables.append(Table("decay", "Calibration decay, by subject", rows))
    shape = Counter(table.shape for table in tables.values()).most_common(1)[0][0]
    alike = np.array([table for table in tables.values() if table.shape == shape])
    if len(alike) < len(tables):
        document.left_out.append(
            f"Calibration decay is the mean of the {len(alike)} subjects who have {shape[1]} "
            f"periods. decay.csv has all {len(tables)}."
        )
    document.lead.append(decay_in_words(alike, means(findings)["chance_bound"]))
    _draw_decay(document.gallery, alike, max(len(each.result.classes) for each in findings))

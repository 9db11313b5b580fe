"""The audit in plain words, tables and figures."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np
from scipy import stats

from fatigue_lab.evaluation.audit import ALPHA
from fatigue_lab.evaluation.evaluated import counted
from fatigue_lab.reports.document import Document, Sheet
from fatigue_lab.reports.page import Gallery, colour
from fatigue_lab.search.auditing import Findings

_MAIN = (
    "shuffled",
    "purged",
    "block",
    "sham",
    "verdict",
    "block_p",
    "permutation_p",
    "chance_bound",
)
_CHECKS = (
    "sham_purged",
    "sham_distance",
    "clock",
    "eog_alone",
    "uncleaned",
    "cleaned",
    "electrode_stability",
)
_SCORES = (
    "shuffled",
    "purged",
    "block",
    "sham",
    "sham_purged",
    "clock",
    "eog_alone",
    "uncleaned",
    "cleaned",
)
_ADVICE = {
    "confounded": (
        "No analysis of these recordings can tell the state from drift. To settle it, record "
        "each state in four or more blocks that alternate, or on several days in varied order. "
        "Labels from performance or ratings that rise and fall would also do."
    ),
    "not_supported": (
        "The data give no evidence that the chain tells the states apart at another time. More "
        "and longer blocks would show a weak effect; settings tried on these same data would "
        "need new data."
    ),
    "supported": (
        "The difference holds on blocks that the model never saw. That does not show that it "
        "holds on another day or person: for that, use cv=session or cv=subject."
    ),
}


def means(findings: Sequence[Findings]) -> dict[str, float]:
    known = {
        key: [v for f in findings if (v := f.row.get(key)) is not None]
        for key in (*_SCORES, "electrode_stability")
    }
    return {key: float(np.mean(values)) for key, values in known.items() if values}


def study_verdict(findings: Sequence[Findings]) -> str:
    """The study is supported if more of its testable subjects are than chance would give."""
    counts = Counter(each.row["verdict"] for each in findings)
    if 2 * counts["confounded"] > len(findings):
        return "confounded"
    testable = len(findings) - counts["confounded"]
    beyond_chance = stats.binom.sf(counts["supported"] - 1, testable, ALPHA) <= ALPHA + 1e-12
    return "supported" if counts["supported"] and beyond_chance else "not_supported"


def _in_words(findings: Sequence[Findings]) -> list[str]:
    verdict, mean = study_verdict(findings), means(findings)
    counts = Counter(each.row["verdict"] for each in findings)
    tally = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.most_common())
    reason = Counter(f.row["reason"] for f in findings if f.row["verdict"] == verdict).most_common(
        1
    )
    lines = [f"Verdict: {verdict}. Of {counted(len(findings), 'subject')}: {tally}."]
    if reason:
        lines[0] += f" The usual reason is that {reason[0][0]}."
    found = (
        f"The chain scores {mean['shuffled']:.3f} with shuffled folds and {mean['purged']:.3f} "
        "with purged ones"
    )
    lines.append(
        found + (f", and {mean['block']:.3f} on held-out blocks." if "block" in mean else ".")
    )
    if "sham" in mean:
        lines[-1] += (
            " A sham, early against late epochs of one and the same class, scores "
            f"{mean['sham']:.3f}: time alone gives that much."
        )
    if mean.get("eog_alone", 0) >= max(mean["purged"] - 0.05, 0.6):
        lines.append(
            f"The EOG alone scores {mean['eog_alone']:.3f}, so the eyes could account for the "
            "result."
        )
    return [*lines, _ADVICE[verdict]]


def fill_audit(document: Document, findings: Sequence[Findings]) -> None:
    document.lead += _in_words(findings)
    document.left_out += dict.fromkeys(text for each in findings for text in each.left_out)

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
    checks = (
        "Scores use purged folds. The clock knows only the nearest training epoch's label. Sham "
        "distance is the sham's separation in time over the classes'. Stability is 0 for random "
        "electrodes and 1 for fixed ones."
    )
    document.sheets += [
        Sheet(
            "audit",
            "Subjects",
            table(_MAIN),
            "Scores are balanced accuracy, and the sham uses shuffled folds. Block p tests the "
            "classes against the differences between blocks of one class.",
            main=True,
        ),
        Sheet(
            "label_means",
            "Other labels",
            label_means,
            "The lowest third of epochs against the highest, with purged folds.",
            main=True,
        ),
        Sheet("checks", "Brain or artifact", table((*_CHECKS, "reason")), checks),
        Sheet("labels", "Other labels, by subject", labels),
    ]
    _draw_scores(document.gallery, findings)
    _add_decay(document, [each for each in findings if each.decay is not None])


def _draw_scores(gallery: Gallery, findings: Sequence[Findings]) -> None:
    mean = {key: value for key, value in means(findings).items() if key in _SCORES}
    with gallery.figure(
        "audit",
        "Scores side by side",
        "Dots are subjects; the grey zone ends at the mean chance bound.",
        (8.5, 3.2),
    ) as figure:
        axes = figure.subplots()
        axes.axhspan(0, np.mean([each.row["chance_bound"] for each in findings]), color="0.9")
        for x, (key, value) in enumerate(mean.items()):
            values = [v for each in findings if (v := each.row.get(key)) is not None]
            ink = colour(key in ("sham", "sham_purged", "clock", "eog_alone"))
            axes.plot(x + np.linspace(-0.15, 0.15, len(values)), values, ".", color=ink, alpha=0.6)
            axes.plot([x - 0.3, x + 0.3], [value, value], color=ink, lw=2)
        axes.set_xticks(
            range(len(mean)), [key.replace("_", " ").replace("eog", "EOG") for key in mean]
        )
        lowest = min(v for each in findings for key in mean if (v := each.row.get(key)) is not None)
        axes.set(ylabel="Balanced accuracy", ylim=(max(0, min(lowest - 0.05, 0.4)), 1.02))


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
            "recentred": float(table[1, a, b]),
        }
        for subject, table in tables.items()
        for a, b in np.ndindex(table.shape[1:])
    ]
    document.sheets.append(Sheet("decay", "Calibration decay, by subject", rows))
    shape = Counter(table.shape for table in tables.values()).most_common(1)[0][0]
    alike = np.array([table for table in tables.values() if table.shape == shape])
    mean, gain = alike.mean(axis=0), alike[:, 1, 0, -1] - alike[:, 0, 0, -1]
    sure = len(gain) > 1 and gain.std() > 0 and stats.ttest_1samp(gain, 0).pvalue < ALPHA
    effect = ("helps" if gain.mean() > 0 else "harms") if sure else "makes no clear difference"
    document.lead.append(
        f"Trained in the first period, the chain scores {mean[0, 0, 0]:.3f} there and "
        f"{mean[0, 0, -1]:.3f} in the last, or {mean[1, 0, -1]:.3f} with recentring, which "
        f"{effect}."
    )
    caption = (
        f"Mean of {counted(len(alike), 'subject')}, without cleaning. Each period's first fifth "
        "calibrates and is not scored."
    )
    with document.gallery.figure("decay", "Calibration decay", caption, (7.5, 3.4)) as figure:
        grid, ticks = figure.subplots(1, 2), np.arange(shape[1])
        for axes, table, title in zip(grid, mean, ("plain", "recentred"), strict=True):
            image = axes.imshow(table, cmap="viridis", vmin=mean.min(), vmax=mean.max())
            for (a, b), value in np.ndenumerate(table) if len(ticks) <= 8 else ():
                axes.text(
                    b,
                    a,
                    f"{value:.2f}",
                    ha="center",
                    va="center",
                    size=8,
                    color="black" if image.norm(value) > 0.6 else "white",
                )
            axes.set_xticks(ticks, ticks + 1)
            axes.set_yticks(ticks, ticks + 1)
            axes.set(title=title, xlabel="Test period", ylabel="Training period")
        figure.colorbar(image, ax=grid, shrink=0.8, label="Balanced accuracy")

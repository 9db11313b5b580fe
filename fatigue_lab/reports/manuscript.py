"""What a manuscript takes from a report: LaTeX tables, and references."""

import re
import unicodedata
from collections.abc import Sequence

from fatigue_lab.reports.page import numeric_columns

_SPECIAL = {char: f"\\{char}" for char in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIAL |= {"<": "$<$", ">": "$>$", "|": "$|$", "µ": r"$\mu$", "²": "$^2$", "…": r"\dots{}"}
_MOST_FLOATING = 40
_REFERENCES = {
    "Barachant and Bonnet 2011": (
        "Barachant A, Bonnet S (2011). Channel selection procedure using Riemannian distance for "
        "BCI applications. IEEE/EMBS Conference on Neural Engineering, 348-351."
    ),
    "Barachant et al. 2012": (
        "Barachant A, Bonnet S, Congedo M, Jutten C (2012). Multiclass brain-computer interface "
        "classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59, "
        "920-928."
    ),
    "Belouchrani et al. 1997": (
        "Belouchrani A, Abed-Meraim K, Cardoso JF, Moulines E (1997). A blind source separation "
        "technique using second-order statistics. IEEE Transactions on Signal Processing 45, "
        "434-444."
    ),
    "Gramfort et al. 2013": (
        "Gramfort A, Luessi M, Larson E, et al. (2013). MEG and EEG data analysis with MNE-Python. "
        "Frontiers in Neuroscience 7, 267."
    ),
    "Jas et al. 2017": (
        "Jas M, Engemann DA, Bekhti Y, Raimondo F, Gramfort A (2017). Autoreject: automated "
        "artifact rejection for MEG and EEG data. NeuroImage 159, 417-429."
    ),
    "Jayaram and Barachant 2018": (
        "Jayaram V, Barachant A (2018). MOABB: trustworthy algorithm benchmarking for BCIs. "
        "Journal of Neural Engineering 15, 066011."
    ),
    "Lotte and Guan 2011": (
        "Lotte F, Guan C (2011). Regularizing common spatial patterns to improve BCI designs: "
        "unified theory and new algorithms. IEEE Transactions on Biomedical Engineering 58, "
        "355-362."
    ),
    "Pedregosa et al. 2011": (
        "Pedregosa F, Varoquaux G, Gramfort A, et al. (2011). Scikit-learn: machine learning in "
        "Python. Journal of Machine Learning Research 12, 2825-2830."
    ),
    "Perrin et al. 1989": (
        "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical splines for scalp "
        "potential and current density mapping. Electroencephalography and Clinical "
        "Neurophysiology 72, 184-187."
    ),
    "Ramoser et al. 2000": (
        "Ramoser H, Müller-Gerking J, Pfurtscheller G (2000). Optimal spatial filtering of single "
        "trial EEG during imagined hand movement. IEEE Transactions on Rehabilitation Engineering "
        "8, 441-446."
    ),
    "Roy et al. 2014": (
        "Roy RN, Charbonnier S, Bonnet S (2014). Detection of mental fatigue using an active BCI "
        "inspired signal processing chain. IFAC Proceedings Volumes 47, 2963-2968."
    ),
    "Tsamardinos et al. 2018": (
        "Tsamardinos I, Greasidou E, Borboudakis G (2018). Bootstrapping the out-of-sample "
        "predictions for efficient and accurate cross-validation. Machine Learning 107, 1895-1922."
    ),
    "Welch 1967": (
        "Welch PD (1967). The use of fast Fourier transform for the estimation of power spectra. "
        "IEEE Transactions on Audio and Electroacoustics 15, 70-73."
    ),
}


def escaped(text: str) -> str:
    """A character that pdflatex lacks is written as its code point."""

    def one(char: str) -> str:
        base, *accents = list(unicodedata.normalize("NFD", char))
        known = base.isascii() and (not accents or ("À" <= char <= "ž" and "\u0328" not in accents))
        return _SPECIAL.get(char) or (
            char if known or char in "ßøØæÆłŁ" else f"(U+{ord(char):04X})"
        )

    return "".join(map(one, re.sub(r"[\s\x00-\x1f\x7f]+", " ", text)))


def latex_table(caption: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    columns = "".join("r" if numeric else "l" for numeric in numeric_columns(rows))
    head, *body = (" & ".join(map(escaped, row)) + r" \\" for row in (headings, *rows))
    title, top = f"\\caption{{{escaped(caption)}}}", [r"\toprule", head, r"\midrule"]
    if len(rows) > _MOST_FLOATING:
        opening = [f"\\begin{{longtable}}{{{columns}}}", title + r" \\", *top, r"\endhead"]
        return "\n".join([*opening, *body, r"\bottomrule", r"\end{longtable}", ""])
    tabular = f"\\begin{{tabular}}{{{columns}}}"
    opening = [r"\begin{table}[htbp]", r"\centering\small", title, tabular]
    return "\n".join([*opening, *top, *body, r"\bottomrule", r"\end{tabular}", r"\end{table}", ""])


def latex_manuscript(paragraph: str, references: Sequence[str], tables: Sequence[str]) -> str:
    """Return a whole document, with the methods and the tables of those files."""
    lines = [r"\documentclass{article}", r"\usepackage[margin=2cm]{geometry}"]
    lines += [r"\usepackage{booktabs,longtable}", r"\begin{document}"]
    lines += [r"\section*{Methods}", escaped(paragraph)] if paragraph else []
    lines += [f"\\input{{{name}}}" for name in tables]
    if references:
        lines += [r"\section*{References}", *(escaped(each) + "\n" for each in references)]
    return "\n".join([*lines, r"\end{document}", ""])


def cited_in(text: str) -> list[str]:
    return [entry for citation, entry in _REFERENCES.items() if citation in text]

"""The files of one configuration."""

from fatigue_lab.evaluation.evaluated import Evaluated
from fatigue_lab.reports.page import Gallery, render
from fatigue_lab.reports.run_figures import draw_confusion, draw_scores, draw_spectra
from fatigue_lab.reports.scalp import draw_electrodes, draw_patterns
from fatigue_lab.reports.tables import folds_csv, scores_csv


def run_files(evaluated: Evaluated, *, figures: bool = True) -> dict[str, str | bytes]:
    gallery = Gallery(evaluated.simulated)
    if figures:
        draw_scores(gallery, evaluated.results)
        for draw in (draw_confusion, draw_spectra, draw_electrodes, draw_patterns):
            draw(gallery, evaluated.results)
    return {
        "scores.csv": scores_csv([evaluated]),
        "folds.csv": folds_csv([evaluated]),
        "report.html": render("run.html", run=evaluated, pictures=gallery.pictures),
        **gallery.files,
    }

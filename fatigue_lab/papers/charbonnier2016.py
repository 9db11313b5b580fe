"""Charbonnier, Roy, Bonnet and Campagne (2016): the index against the eyes and the ratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fatigue_lab.cautions import Caution
from fatigue_lab.config.signal_options import IndexSettings
from fatigue_lab.errors import InputError
from fatigue_lab.feedback import Feedback
from fatigue_lab.monitor.batch import OCULAR_COLUMNS, Cohort, Trace, trace_cohort
from fatigue_lab.papers.factorial import t_test
from fatigue_lab.papers.reproduction import provenance
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.document import Document, Result, Table
from fatigue_lab.reports.index_report import (
    correlation_rows,
    draw_traces,
    index_csv,
    ocular_rows,
    usable_traces,
)
from fatigue_lab.reports.outputs import make_output_dir, to_csv, write_outputs
from fatigue_lab.tracking.index_runs import cohort_input, index_records
from fatigue_lab.tracking.records import run_record
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store
from fatigue_lab.wording import counted

_TITLE = "Charbonnier et al. 2016: an EEG index of mental fatigue from interactions between regions"
_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 40)}
_AGAINST = {"ocular": "the ocular index", "kss": "KSS", "latent": "the simulated fatigue"}


def reproduce(settings: IndexSettings, only_band: bool, feedback: Feedback) -> Result:
    if settings.input or settings.stream:
        raise InputError(
            "reproduce works on data=. For one file or stream, use `fatigue-lab index`."
        )
    if settings.alarm.model_fields_set:
        raise InputError(
            "The paper has no alarm. Give the settings of alarm to `fatigue-lab index`."
        )
    dataset, method = settings.data.load(settings.target, feedback.track), settings.method
    cohort, methods = Cohort.of(dataset), {settings.band.name: method}
    writer, data = RunWriter(Store(), settings.tracking.experiment), cohort_input(cohort)
    document = Document(_TITLE, dataset.simulated)
    document.lead.append(provenance(dataset.name, dataset.simulated, len(cohort.sessions)))
    if not only_band:
        nyquist = min(session.open().sfreq for session in cohort.sessions.values()) / 2
        methods = {
            n: method.model_copy(update={"band": e}) for n, e in _BANDS.items() if e[1] < nyquist
        }
        document.left_out += [
            f"{n}: it lies above half the sampling rate." for n in _BANDS if n not in methods
        ]
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Subjects", len(cohort.sessions)) as advance,
    ):
        cache, subjects = settings.cache.open(), list(cohort.sessions)
        traced = trace_cohort(executor, cache, cohort, list(methods.values()), subjects, advance)
    usable = zip(methods, usable_traces(document, traced, cohort.unusable), strict=True)
    found = {band: traces for band, traces in usable if traces}
    folder = make_output_dir(settings.output_dir, "charbonnier2016")
    document.lead.append(
        "The paper's abstract reports that the alpha index correlates well with its ocular "
        "index. We have no figures from it, and our method is a reconstruction."
    )
    document.cautions.append(
        Caution(
            "Two curves that both rise always correlate. Partial r has trends of time taken out."
        )
    )
    summary, details = [], []
    for band, traces in found.items():
        name = f"charbonnier2016 {band}"
        parent, *children = index_records(name, traces, data, {})
        run_id = writer.add_report(parent, children)[0]
        draw_traces(document.gallery, traces, f"index_{band}", f"The {band} index")
        details += [{"band": band} | row for row in correlation_rows(traces)]
        summary += [row | {"run_id": run_id} for row in _across_subjects(band, traces)]
    for key, name, reason in (
        ("ocular", "the ocular index", "no blinks in a vertical EOG or at Fp"),
        ("kss", "KSS", "no subject has 4 ratings that vary after the reference"),
    ):
        if not any(row["against"] == key for row in summary):
            document.left_out.append(f"The correlation with {name}: {reason}.")
    document.headline.append(_finding(summary))
    caption = (
        "Against names what the index is set against: the eyes' blinks (ocular), ratings of "
        "sleepiness (kss) or the simulator's true fatigue (latent). "
        "Means over subjects. 'Significant' counts subjects at p < 0.05 against phase-shuffled "
        "copies; the group p is a t-test of their partial r."
    )
    document.tables += [
        Table("table_1", "Correlations", summary, caption, main=True),
        Table("correlations", "By subject", details),
    ]
    ocular = [row for trace in next(iter(found.values())) for row in ocular_rows(trace)]
    files = document.files()
    for band, traces in found.items():
        files[f"index_{band}.csv"] = index_csv(traces, dataset.simulated)
    files["ocular.csv"] = to_csv(["subject", "time", *OCULAR_COLUMNS], ocular)
    write_outputs(folder, files)
    params = {"paper": "charbonnier2016", "data": dataset.name}
    record = run_record(
        "reproduction", f"charbonnier2016 on {dataset.name}", params, data, {}, files=files
    )
    return Result(document, folder, writer.add_report(record)[0])


def _finding(summary: Sequence[dict[str, Any]]) -> str:
    """Give the paper's own comparison, of the alpha index with the eyes, or else the nearest."""
    if not summary:
        return "These data have no blinks or ratings with which to compare the index."
    row = min(summary, key=lambda row: (row["against"] != "ocular", row["band"] != "alpha"))
    return (
        f"The {row['band']} index correlates with {_AGAINST[row['against']]} at r = "
        f"{row['r']:.2f} over {counted(row['subjects'], 'subject')}, and at "
        f"{row['partial_r']:.2f} once trends of time are taken out."
    )


def _across_subjects(band: str, traces: Sequence[Trace]) -> list[dict[str, Any]]:
    rows = []
    for other in _AGAINST:
        keys = [f"{other}_{part}" for part in ("r", "partial_r", "partial_p")]
        table = np.array([[t.metrics[key] for key in keys] for t in traces if keys[0] in t.metrics])
        if len(table):
            r, partial, p = table.T
            row: dict[str, Any] = {"band": band, "against": other}
            row |= {"r": float(r.mean()), "partial_r": float(partial.mean())}
            row |= {"significant": int((p < 0.05).sum()), "subjects": len(table)}
            rows.append(row | {"group_p": t_test(partial)[1] if len(table) > 2 else None})
    return rows

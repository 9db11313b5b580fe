"""The index on every subject of a data set, and the 2016 paper's comparison."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.config.index import IndexSettings
from fatigue_lab.data.sessions import Session
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.anova import t_test
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.method import Method
from fatigue_lab.reports.document import Document, Sheet
from fatigue_lab.reports.index_report import draw_traces, ocular_rows, summary_sheet
from fatigue_lab.reports.tables import to_csv
from fatigue_lab.search.executors import Executor, open_executor
from fatigue_lab.search.traces import OCULAR_COLUMNS, Trace, TraceWork, trace_subject
from fatigue_lab.tracking.records import DataInput, RunRecord
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store
from fatigue_lab.workflows.documents import track_document
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.monitoring.runs import index_csv, track_traces
from fatigue_lab.workflows.outputs import make_output_dir, write_outputs
from fatigue_lab.workflows.papers.reproduction import provenance
from fatigue_lab.workflows.planning import nothing_usable
from fatigue_lab.workflows.runners import stage_cache

_TITLE = "Charbonnier et al. 2016: an EEG index of mental fatigue from interactions between regions"
_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 40)}


class IndexStudy:
    """Each subject's whole recordings, one after another; labels serve only to judge alarms."""

    def __init__(self, settings: IndexSettings, feedback: Feedback) -> None:
        self.settings, self._feedback = settings, feedback
        self.dataset = dataset = settings.data.load(settings.target, feedback.track)
        ratings = dataset.behaviour.ratings() if dataset.behaviour else []
        self._ratings = {
            subject: np.array(
                [(r["time"], r["kss"]) for r in ratings if r["subject"] == subject], float
            ).reshape(-1, 2)
            for subject in dataset.subjects
        }
        self.sessions, self.unusable, prints = {}, dict(dataset.unusable), []
        for subject, spans in dataset.subjects.items():
            session = Session(subject, tuple(dict.fromkeys(span.source for span in spans)), spans)
            try:
                prints.append(
                    digest(subject, *session.open().fingerprints, [s.label for s in spans])
                )
                self.sessions[subject] = session
            except InputError as error:
                self.unusable[subject] = str(error)
        if not self.sessions:
            raise nothing_usable(self.unusable)
        self.data = DataInput(
            dataset.name, digest(prints), dataset.origin, {"subjects": len(prints)}
        )
        self.writer = RunWriter(Store(), settings.tracking.experiment)

    def compute(
        self,
        executor: Executor,
        methods: Sequence[Method],
        advance: Callable[[int], None],
        subjects: Sequence[str] | None = None,
    ) -> list[list[Trace]]:
        """Return each method's traces, in the order of the subjects."""
        subjects, cache, found = subjects or list(self.sessions), stage_cache(self.settings), {}
        works = (
            TraceWork(self.sessions[s], tuple(methods), self._ratings[s], cache) for s in subjects
        )
        for traces in executor.map(trace_subject, works):
            found[traces[0].subject] = traces
            advance(1)
        return [[found[subject][index] for subject in subjects] for index in range(len(methods))]

    def usable(self, methods: dict[str, Method], document: Document) -> dict[str, list[Trace]]:
        """Compute the named methods, and put failures and notes in the document."""
        with (
            open_executor(self.settings.jobs, self.settings.scheduler) as executor,
            self._feedback.progress("Subjects", len(self.sessions)) as advance,
        ):
            found = dict(
                zip(methods, self.compute(executor, list(methods.values()), advance), strict=True)
            )
        everything = [trace for traces in found.values() for trace in traces]
        failed = self.unusable | {trace.subject: trace.error for trace in everything if trace.error}
        if all(trace.error for trace in everything):
            raise nothing_usable(failed)
        document.problems += [
            f"Subject {subject} skipped: {why}" for subject, why in failed.items()
        ]
        document.cautions += dict.fromkeys(note for trace in everything for note in trace.notes)
        found = {
            name: [trace for trace in traces if not trace.error] for name, traces in found.items()
        }
        return {name: traces for name, traces in found.items() if traces}


def index_study(settings: IndexSettings, feedback: Feedback) -> tuple[Document, Path]:
    study = IndexStudy(settings, feedback)
    name, simulated = (
        f"{study.dataset.name}: index, band={settings.band.name}",
        study.dataset.simulated,
    )
    document = Document(name, simulated)
    traces = study.usable({name: settings.method}, document)[name]
    folder = make_output_dir(settings.output_dir, "index")
    document.sheets += [
        summary_sheet(traces),
        Sheet("correlations", "Correlations", _correlations(traces)),
    ]
    draw_traces(document.gallery, traces, "index", "The index over time")
    files = document.files() | {"index.csv": index_csv(traces, simulated)}
    write_outputs(folder, files)
    track_traces(study.writer, name, traces, study.data, files, simulated=simulated)
    return document, folder


def _correlations(traces: Sequence[Trace]) -> list[dict[str, Any]]:
    rows = [
        {key: value for key, value in trace.metrics.items() if key.endswith(("_r", "_p"))}
        for trace in traces
    ]
    return [
        {"subject": trace.subject} | row for trace, row in zip(traces, rows, strict=True) if row
    ]


def reproduce(
    settings: IndexSettings, only_band: bool, feedback: Feedback
) -> tuple[Document, Path]:
    if settings.input or settings.stream:
        raise InputError(
            "reproduce works on data=. For one file or stream, use `fatigue-lab index`."
        )
    study, method = IndexStudy(settings, feedback), settings.method
    dataset, methods = study.dataset, {settings.band.name: method}
    document = Document(
        _TITLE,
        dataset.simulated,
        [provenance(dataset.name, dataset.simulated, len(study.sessions))],
    )
    if not only_band:
        nyquist = min(session.open().sfreq for session in study.sessions.values()) / 2
        methods = {
            n: method.model_copy(update={"band": e}) for n, e in _BANDS.items() if e[1] < nyquist
        }
        document.left_out += [
            f"{n}: it lies above half the sampling rate." for n in _BANDS if n not in methods
        ]
    found = study.usable(methods, document)
    folder = make_output_dir(settings.output_dir, "charbonnier2016")
    document.lead.append(
        "The paper's abstract reports that the alpha index correlates well with its ocular "
        "index. We have no figures from it, and our method is a reconstruction."
    )
    document.cautions.append(
        "Two curves that both rise always correlate. Partial r has linear time taken out."
    )
    summary, details, rows = [], [], []
    for band, traces in found.items():
        name = f"charbonnier2016 {band}"
        run_id, _ = track_traces(
            study.writer, name, traces, study.data, {}, simulated=dataset.simulated
        )
        draw_traces(document.gallery, traces, f"index_{band}", f"The {band} index")
        details += [{"band": band} | row for row in _correlations(traces)]
        summary += [row | {"run_id": run_id} for row in _across_subjects(band, traces)]
        rows.append((band, index_csv(traces, dataset.simulated)))
    for key, reason in (
        ("ocular", "no blinks in a vertical EOG or at Fp"),
        ("kss", "no subject has 4 ratings that vary after the reference"),
    ):
        if not any(row["against"] == key for row in summary):
            document.left_out.append(
                "The correlation with "
                f"{key.replace('kss', 'KSS').replace('ocular', 'the ocular index')}: {reason}."
            )
    caption = (
        "Means over subjects. 'Significant' counts subjects at p < 0.05 against phase-shuffled "
        "copies; the group p is a t-test of their partial r."
    )
    document.sheets += [
        Sheet("table_1", "Correlations", summary, caption, main=True),
        Sheet("correlations", "By subject", details),
    ]
    ocular = [row for trace in next(iter(found.values())) for row in ocular_rows(trace)]
    files = document.files() | {f"index_{band}.csv": text for band, text in rows}
    files["ocular.csv"] = to_csv(["subject", "time", *OCULAR_COLUMNS], ocular)
    write_outputs(folder, files)
    params = {"paper": "charbonnier2016", "data": dataset.name}
    record = RunRecord(f"charbonnier2016 on {dataset.name}", params, {}, study.data, files=files)
    track_document(study.writer, "reproduction", record, simulated=dataset.simulated)
    return document, folder


def _across_subjects(band: str, traces: Sequence[Trace]) -> list[dict[str, Any]]:
    rows = []
    for other in ("ocular", "kss", "latent"):
        keys = [f"{other}_{part}" for part in ("r", "partial_r", "partial_p")]
        table = np.array([[t.metrics[key] for key in keys] for t in traces if keys[0] in t.metrics])
        if len(table):
            r, partial, p = table.T
            row = {
                "band": band,
                "against": other,
                "r": float(r.mean()),
                "partial_r": float(partial.mean()),
            }
            row |= {"significant": int((p < 0.05).sum()), "subjects": len(table)}
            rows.append(row | {"group_p": t_test(partial)[1] if len(table) > 2 else None})
    return rows

"""`audit`: how far a configuration's score can be trusted."""

from pathlib import Path
from typing import Any

import numpy as np

from fatigue_lab.config.compose import Composer, to_yaml
from fatigue_lab.config.options import AuditOptions
from fatigue_lab.config.overrides import Changes
from fatigue_lab.errors import InputError
from fatigue_lab.reports.audit_report import fill_audit
from fatigue_lab.reports.audit_summary import means, study_verdict
from fatigue_lab.reports.document import Document
from fatigue_lab.search.auditing import AuditWork, Findings, audit_subject
from fatigue_lab.search.executors import open_executor
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.finding import own_run
from fatigue_lab.tracking.reading import get_run, read_artifact
from fatigue_lab.tracking.records import Files, RunRecord
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store
from fatigue_lab.workflows.documents import track_document
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.outputs import make_output_dir, write_outputs
from fatigue_lab.workflows.planning import Configuration, Planner, nothing_usable
from fatigue_lab.workflows.records import base_tags, data_input
from fatigue_lab.workflows.runners import stage_cache


def audit(
    composer: Composer, changes: Changes, options: AuditOptions, feedback: Feedback
) -> tuple[Document, Path]:
    store, audited = Store(), None
    if options.run:
        audited = own_run(store, options.run)
        changes = _from_run(store, audited, composer) | changes
    settings, notes = composer.settings(changes), []
    if settings.classifier.regresses:
        raise InputError(
            "audit needs classes. Use data.thresholds, and a classifier in place of the regressor."
        )
    if (
        settings.cv.kind not in ("shuffled", "purged")
        or settings.recentre.calibration_s
        or settings.recentre.mode != "none"
    ):
        notes.append(
            "The audit works within each subject, with its own splits and without the "
            "configuration's recentring."
        )
        changes = {
            key: v for key, v in changes.items() if key.partition(".")[0] not in ("cv", "recentre")
        }
        settings = composer.settings(changes | {"cv": "purged", "recentre": "none"})
    configuration = Planner(feedback).plan(settings)
    data, folder = configuration.data, make_output_dir(settings.output_dir, "audit")
    name = configuration.name.partition(" cv=")[0]  # The audit has splits of its own.
    document = Document(f"Audit of {name}", data.dataset.simulated, cautions=notes)
    prints = {data.fingerprint, *(plan.fingerprint for plan in data.plans.values())}
    if audited and audited.data.tags[tags.FINGERPRINT] not in prints:
        document.cautions.append(f"These are not the epochs that run {options.run} had.")
    measures = _measures(configuration)
    works = [
        AuditWork(
            data.plans[s],
            task.candidates[0],
            task.protocol,
            options.permutations,
            measures[s],
            stage_cache(settings),
        )
        for s, task in configuration.tasks.items()
    ]
    found = {}
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Auditing", len(works)) as advance,
    ):
        for each in executor.map(audit_subject, works):
            found[each.subject] = each
            advance(1)
    failed = configuration.skipped | {s: each.error for s, each in found.items() if each.error}
    findings = [found[subject] for subject in configuration.tasks if subject not in failed]
    if not findings:
        raise nothing_usable(failed)
    document.problems += [f"Subject {subject} skipped: {why}" for subject, why in failed.items()]
    fill_audit(document, findings)
    files = document.files() | {tags.CONFIG_FILE: to_yaml(configuration.config)}
    write_outputs(folder, files)
    _track(
        RunWriter(store, settings.tracking.experiment), configuration, findings, files, options.run
    )
    return document, folder


def _from_run(store: Store, run: Any, composer: Composer) -> Changes:
    """Start the composer from a run's settings; a subject's run narrows them to that subject."""
    parent = get_run(store, run.data.tags.get(tags.PARENT, run.info.run_id))
    if "nested" in parent.data.params:
        raise InputError(
            f"Run {run.info.run_id} is tuned per subject. Audit one of its sweep's configurations."
        )
    composer.start_from(read_artifact(store, parent.info.artifact_uri, tags.CONFIG_FILE))
    return {"data.subjects": [run.data.tags[tags.SUBJECT]]} if tags.SUBJECT in run.data.tags else {}


def _measures(configuration: Configuration) -> dict[str, dict[str, np.ndarray]]:
    behaviour = configuration.data.dataset.behaviour
    found: dict[str, dict[str, list[tuple[float, float]]]] = {s: {} for s in configuration.tasks}
    tables = (
        ((behaviour.ratings(), "time", "kss"), (behaviour.trials(), "onset", "reaction_time"))
        if behaviour
        else ()
    )
    for rows, clock, name in tables:
        for row in rows:
            if row["subject"] in found and None not in (row[clock], row[name]):
                found[row["subject"]].setdefault(name, []).append((row[clock], row[name]))
    return {
        s: {name: np.array(sorted(rows)) for name, rows in own.items()} for s, own in found.items()
    }


def _track(
    writer: RunWriter,
    configuration: Configuration,
    findings: list[Findings],
    files: Files,
    run_id: str | None,
) -> None:
    data, params, simulated = (
        data_input(configuration.data),
        configuration.params,
        configuration.data.dataset.simulated,
    )
    own = {"verdict": study_verdict(findings)} | ({"audited_run": run_id} if run_id else {})
    record = RunRecord(
        f"audit of {configuration.name}", params, own, data, means(findings), files=files
    )
    common = base_tags("audit_subject", data.digest, simulated)
    common[tags.PARENT] = track_document(writer, "audit", record, simulated=simulated)
    records = [
        RunRecord(
            f"subject {each.subject}, audit",
            params,
            common | {tags.SUBJECT: each.subject, "verdict": each.row["verdict"]},
            data,
            {key: value for key, value in each.row.items() if isinstance(value, float)},
        )
        for each in findings
    ]
    writer.add(records, "FINISHED")

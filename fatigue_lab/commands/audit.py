"""Tell how far a score can be trusted: is it the state, or drift, the muscles or the eyes?

Give it a tracked run, or the settings of `run`. docs/verdicts.md explains the verdicts.

examples:
  fatigue-lab audit run=ID
  fatigue-lab audit data=eegmat band=alpha
  fatigue-lab audit target=workload band=alpha 'data.blocks=[1,2,3,4,5,6]' data.n_subjects=4
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fatigue_lab.cautions import codes_of
from fatigue_lab.commands import AUDIT_KEYS
from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.options import AuditOptions
from fatigue_lab.config.request import Request
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import nothing_usable
from fatigue_lab.evaluation.audit.checks import AuditWork, Findings, audit_subject
from fatigue_lab.evaluation.audit.controls import failures
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.evidence.verdict import Judgement
from fatigue_lab.evaluation.planning import Configuration, Planner
from fatigue_lab.feedback import Feedback
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.audit_report import fill_audit, means
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.cv_runs import data_input
from fatigue_lab.tracking.identities import with_changes
from fatigue_lab.tracking.query import from_run, runs_on_data, sweep_size
from fatigue_lab.tracking.records import Files, run_record
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store
from fatigue_lab.tracking.story import audit_tags, verdict_tags


def audit(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run", AUDIT_KEYS)
    options, store = validate(AuditOptions, composed.own), Store()
    narrowed, audited = from_run(composed)
    settings = composed.composer.settings(narrowed | composed.changes())
    writer = RunWriter(store, settings.tracking.experiment)
    configuration = Planner(feedback).plan(settings).with_checks()
    configuration = with_changes(configuration, audited)
    data, folder = configuration.data, make_output_dir(settings.output_dir, "audit")
    document = Document(f"Audit of {configuration.name}", data.dataset.simulated)
    document.notes += configuration.notes
    document.cautions += configuration.cautions
    measures = _measures(configuration)
    behaviour = data.dataset.behaviour
    document.notes += dict.fromkeys(
        (*data.dataset.notes, *(behaviour.notes() if behaviour else ()))
    )
    task, cache, pool = configuration.task, settings.cache.open(), configuration.pool
    works = [
        AuditWork(data.plans[subject], task, options.permutations, measures[subject], cache, pool)
        for subject in configuration.subjects
    ]
    audits: dict[str, Findings | str] = {}
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Auditing", len(works)) as advance,
    ):
        for subject, outcome in executor.map(audit_subject, works):
            audits[subject] = outcome
            advance(1)
    failed = configuration.skipped | {s: why for s, why in audits.items() if isinstance(why, str)}
    in_order = (audits[subject] for subject in configuration.subjects)
    findings = [outcome for outcome in in_order if isinstance(outcome, Findings)]
    if not findings:
        raise nothing_usable(failed)
    document.problems += [f"Subject {subject} skipped: {why}" for subject, why in failed.items()]
    run = _as_a_run(configuration, findings, _choice(store, configuration, audited, document))
    study = _with_controls(run.judgement, findings)
    fill_audit(document, study, run, findings)
    if audited and study.verdict == "supported":
        everyone = " subject=all" if tags.OF_EVERYONE in audited.data.tags else ""
        export = f"fatigue-lab export run={audited.info.run_id}{everyone} name=NAME"
        document.lead.append(f"To use the method on new recordings: {export}")

    files = document.files() | {tags.CONFIG_FILE: to_yaml(configuration.config)}
    own: dict[str, str] = {tags.VERDICT: study.verdict, "design": study.design}
    own[tags.CAUTIONS] = codes_of(document.cautions)
    judged = writer.runs_of(configuration.keys)
    if audited:
        own[tags.AUDITED] = audited.info.run_id
    own |= audit_tags(document, [audited] if audited else judged[:1])
    run_id = _track(writer, configuration, findings, files, own)
    for same in judged:
        marks = verdict_tags(same, study.verdict, document.opening, run_id)
        writer.extend(same.info.run_id, None, {}, marks, {})
    write_outputs(folder, files)
    return Result(document, folder, run_id)


def _choice(store: Store, configuration: Configuration, audited: Any, document: Document) -> int:
    """Return among how many configurations a sweep chose this one, and note all that were tried."""
    earlier = runs_on_data(store, configuration.data.fingerprint)
    others = {run.data.tags[tags.KEY] for run in earlier} - {*configuration.keys}
    if others:
        document.lead.append(
            f"Other configurations that were run on these data: {len(others)}. If you chose this "
            "one by its score, test it on new data."
        )
    same = [run for run in earlier if run.data.tags[tags.KEY] in configuration.keys]
    sweeps = {run.data.tags.get(tags.SWEEP) for run in same if tags.WON in run.data.tags}
    if audited:  # Whoever audits a sweep's run has seen the scores of the others.
        sweeps.add(audited.data.tags.get(tags.SWEEP))
    return max((sweep_size(store, name) for name in sweeps if name), default=1)


def _as_a_run(configuration: Configuration, findings: list[Findings], tried: int) -> CVResult:
    return CVResult(
        name=configuration.name,
        run_id="",
        params=configuration.params,
        varied={},
        simulated=configuration.data.dataset.simulated,
        fingerprint=configuration.data.fingerprint,
        results=tuple(subject.result for subject in findings),
        run_ids=(),
        skipped={},
        tried=tried,
    )


def _with_controls(study: Judgement, findings: list[Findings]) -> Judgement:
    failed = failures([subject.controls for subject in findings])
    if not failed:
        return study
    reason = "the model fails its negative controls"
    return replace(study, verdict="confounded", reason=reason, cautions=(*failed, *study.cautions))


def _measures(configuration: Configuration) -> dict[str, dict[str, np.ndarray]]:
    behaviour = configuration.data.dataset.behaviour
    if not behaviour:
        return {subject: {} for subject in configuration.subjects}
    found: dict[str, dict[str, list[tuple[float, float]]]] = {s: {} for s in configuration.subjects}
    tables = ((behaviour.ratings(), "time", "kss"), (behaviour.trials(), "onset", "reaction_time"))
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
    own: dict[str, str],
) -> str:
    data, params = data_input(configuration.data), configuration.params
    name = f"audit of {configuration.name}"
    parent = run_record("audit", name, params, data, own, metrics=means(findings), files=files)
    children = [
        run_record(
            "audit_subject",
            "audit",
            params,
            data,
            {tags.SUBJECT: each.subject, "verdict": each.row["verdict"]},
            metrics={key: value for key, value in each.row.items() if isinstance(value, float)},
        )
        for each in findings
    ]
    return writer.add_report(parent, children)[0]


def main(request: Request, terminal: Terminal) -> int:
    return show_result(terminal, audit(request, terminal))

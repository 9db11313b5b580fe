"""Tell how far a score can be trusted: is it the state, or drift, or the eyes?

settings (docs/evaluation.md explains the verdicts):
  run           a tracked run to audit; otherwise the settings of `run`
  permutations  59: how many other labellings of the blocks to refit
  trust         modules or classes that someone else's run may import, as a,b

examples:
  fatigue-lab audit run=ID
  fatigue-lab audit data=eegmat band=alpha
  fatigue-lab audit target=workload band=alpha 'data.blocks=[1,2,3,4,5,6]' data.n_subjects=4
"""

import numpy as np

from fatigue_lab.cautions import Caution, codes_of
from fatigue_lab.commands import AUDIT_KEYS
from fatigue_lab.config.compose import to_yaml
from fatigue_lab.config.options import AuditOptions
from fatigue_lab.config.request import Request
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import InputError, nothing_usable
from fatigue_lab.evaluation.audit.checks import AuditWork, Findings, audit_subject
from fatigue_lab.evaluation.audit.study import judge_study
from fatigue_lab.evaluation.planning import Configuration, Planner
from fatigue_lab.feedback import Feedback
from fatigue_lab.parallel.executors import open_executor
from fatigue_lab.reports.audit_report import fill_audit, means
from fatigue_lab.reports.document import Document, Result
from fatigue_lab.reports.outputs import make_output_dir, write_outputs
from fatigue_lab.reports.terminal import Terminal, show_result
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.cv_runs import data_input
from fatigue_lab.tracking.query import from_run
from fatigue_lab.tracking.records import Files, run_record
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store


def audit(request: Request, feedback: Feedback) -> Result:
    composed = request.compose("_run", AUDIT_KEYS)
    options, store = validate(AuditOptions, composed.own), Store()
    narrowed, audited = from_run(composed)
    settings = composed.composer.settings(narrowed | composed.changes())
    if settings.regresses:
        raise InputError(
            "audit needs classes. Use data.thresholds, and a classifier in place of the regressor."
        )
    configuration = Planner(feedback).plan(settings)
    if configuration.data.one_class_each:
        raise InputError(
            "Each person has one class, so there is no order within a person to audit. `run` "
            "tests that design across people."
        )
    data, folder = configuration.data, make_output_dir(settings.output_dir, "audit")
    document = Document(f"Audit of {configuration.name}", data.dataset.simulated)
    document.notes += configuration.notes
    file_digests = {data.fingerprint, *(plan.fingerprint for plan in data.plans.values())}
    if audited and audited.data.tags[tags.FINGERPRINT] not in file_digests:
        document.cautions.append(Caution(f"These are not the epochs that run {options.run} had."))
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
    found = {}
    with (
        open_executor(settings.jobs, settings.scheduler) as executor,
        feedback.progress("Auditing", len(works)) as advance,
    ):
        for each in executor.map(audit_subject, works):
            found[each.subject] = each
            advance(1)
    failed = configuration.skipped | {s: each.error for s, each in found.items() if each.error}
    findings = [found[subject] for subject in configuration.subjects if subject not in failed]
    if not findings:
        raise nothing_usable(failed)
    document.problems += [f"Subject {subject} skipped: {why}" for subject, why in failed.items()]
    study = judge_study(findings, settings.seed)
    fill_audit(document, study, findings)
    files = document.files() | {tags.CONFIG_FILE: to_yaml(configuration.config)}
    writer = RunWriter(store, settings.tracking.experiment)
    own: dict[str, str] = {"verdict": study.verdict, "design": study.design}
    writer.tag_configuration(configuration.key, tags.VERDICT, study.verdict)
    own |= {tags.CAUTIONS: codes_of(document.cautions)}
    own |= {"audited_run": audited.info.run_id} if audited else {}
    run_id = _track(writer, configuration, findings, files, own)
    write_outputs(folder, files)
    return Result(document, folder, run_id)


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

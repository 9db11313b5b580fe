"""Tracking a report as a run of its own."""

from dataclasses import replace

from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import RunRecord
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.workflows.records import base_tags, versions


def track_document(
    writer: RunWriter,
    kind: str,
    record: RunRecord,
    *,
    simulated: bool,
    job: str | None = None,
) -> str:
    """Return the run's id. With a `job`, a finished run of that job is not logged again."""
    own = base_tags(kind, record.data.digest, simulated) | versions() | record.tags
    if job:
        query = (
            f"tags.`{tags.JOB}` = '{job}' AND tags.{tags.KIND} = '{kind}' AND status = 'FINISHED'"
        )
        for run in writer.store.search([writer.experiment.experiment_id], query):
            writer.attach(run.info.run_id, record.files)
            return run.info.run_id
        own[tags.JOB] = job
    name = record.name + (" (simulated)" if simulated and "simulated" not in record.name else "")
    return writer.add([replace(record, name=name[:250], tags=own)], "FINISHED")[0]

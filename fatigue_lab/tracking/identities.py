"""A stored run's identity, and what has changed since it was made."""

from dataclasses import replace
from typing import Any

from fatigue_lab.cautions import Caution
from fatigue_lab.errors import shortlist
from fatigue_lab.evaluation.identity import OUR_CODE, OWN_CLASSES, Identity, differences
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.hashing import digest
from fatigue_lab.stages.own_files import current_digest
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import CONFIGURATIONS, tagged
from fatigue_lab.tracking.query import configuration_run, read_artifact, whole
from fatigue_lab.tracking.store import Store


def identity_of(store: Store, run: Any) -> Identity:
    """Take a configuration's run. That of an earlier release has only what its tags tell."""
    run_tags = run.data.tags
    if tags.IDENTITY in run_tags:
        with whole(run):
            return Identity.from_json(
                read_artifact(store, run.info.artifact_uri, tags.IDENTITY_FILE)
            )
    prefix = "version."
    versions = {k.removeprefix(prefix): v for k, v in run_tags.items() if k.startswith(prefix)}
    own_code = versions.pop("own_code", "")
    versions[OUR_CODE] = versions.pop("code", "")
    return Identity("", {}, {OWN_CLASSES: own_code} if own_code else {}, versions)


def with_changes(configuration: Configuration, run: Any) -> Configuration:
    """Add a caution if more than its settings differs from the run that a command starts from."""
    changes = _changes(configuration, run) if run else []
    if not changes:
        return configuration
    text = (
        f"These have changed since run {run.info.run_id}, so the scores may not be its own: "
        f"{'; '.join(changes)}."
    )
    return replace(configuration, cautions=(Caution(text, "changed"), *configuration.cautions))


def _changes(configuration: Configuration, run: Any) -> list[str]:
    store, data = Store(), configuration.data
    earlier = identity_of(store, configuration_run(store, run))
    files = {path: current_digest(path) for path in earlier.files}
    changes = differences([earlier, replace(configuration.identity, files=files)])
    fingerprints = {data.fingerprint, *(plan.fingerprint for plan in data.plans.values())}
    if not earlier.data and run.data.tags[tags.FINGERPRINT] not in fingerprints:
        changes.insert(0, "the recordings, epochs or labels")
    asked = [params.get("data.subjects") for params in (run.data.params, configuration.params)]
    others = sorted(earlier.data.keys() ^ data.plans.keys())
    if earlier.data and others and asked[0] == asked[1]:
        changes.insert(0, f"which subjects there are ({shortlist(others)})")
    return changes


def changed_files(store: Store, experiment: str, job: str) -> dict[str, str]:
    """Return today's digests of those files that a job's runs have read, and that now differ."""
    found = store.find_experiment(experiment)
    clauses = (tagged(tags.JOB, job), CONFIGURATIONS, tagged(tags.FILES_READ, "", "!="))
    runs = store.search([found.experiment_id] if found else [], *clauses)
    changed = {}
    for run in {run.data.tags[tags.FILES_READ]: run for run in runs}.values():
        for path, earlier in identity_of(store, run).files.items():
            if current_digest(path) != earlier:
                changed[path] = current_digest(path)
    return dict(sorted(changed.items()))


def with_todays_files(job: str, experiment: str) -> str:
    """Return the job whose runs read the files as they are now. It may have no runs yet."""
    store = Store()
    while changed := changed_files(store, experiment, job):
        job = digest(job, changed)
    return job

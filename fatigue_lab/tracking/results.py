"""Reading stored results back."""

import json
from typing import Any

from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.query import check_configuration, children, get_run, read_artifact, whole
from fatigue_lab.tracking.store import Store
from fatigue_lab.tracking.story import own_cautions


def read_result(store: Store, child: Any, *, details: bool = True) -> SubjectResult:
    with whole(child):
        text = read_artifact(store, child.info.artifact_uri, tags.RESULT_FILE)
        return SubjectResult.from_json(text, details=details)


def load_result(store: Store, run_id: str) -> CVResult:
    """Read a configuration's results back, without the data of its figures."""
    parent = get_run(store, run_id)
    check_configuration(parent)
    runs = [run for run in children(store, parent) if run.info.status == "FINISHED"]
    pairs = sorted(
        ((read_result(store, run, details=False), run) for run in runs),
        key=lambda pair: pair[0].subject,
    )
    skipped = filter(None, parent.data.tags.get(tags.SKIPPED, "").split(","))
    return CVResult(
        name=parent.info.run_name,
        run_id=run_id,
        params=parent.data.params,
        varied={},
        simulated=parent.data.tags[tags.SIMULATED] == "true",
        fingerprint=parent.data.tags[tags.FINGERPRINT],
        results=tuple(result for result, _ in pairs),
        run_ids=tuple(run.info.run_id for _, run in pairs),
        skipped=dict.fromkeys(skipped, "The run's own report gives the reason."),
        asked=json.loads(parent.data.tags.get(tags.ASKED, "{}")),
        tried=int(parent.data.tags.get(tags.BEST_OF, 1)),
        own_cautions=own_cautions(parent.data.tags),
    )

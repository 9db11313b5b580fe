"""Tracking the index: a run for the settings, and one for each subject under it."""

from collections.abc import Sequence

import numpy as np

from fatigue_lab.monitor.method import Method
from fatigue_lab.reports.index_report import INDEX_COLUMNS, reading_row
from fatigue_lab.reports.tables import to_csv
from fatigue_lab.search.traces import Trace
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import DataInput, Files, RunRecord
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.workflows.documents import track_document
from fatigue_lab.workflows.planning import flat_params
from fatigue_lab.workflows.records import base_tags

_CURVE_POINTS = 200


def index_csv(traces: Sequence[Trace], simulated: bool) -> str:
    rows = (
        reading_row(t.subject, r) | {"simulated": simulated} for t in traces for r in t.readings
    )
    return to_csv([*INDEX_COLUMNS, "simulated"], rows)


def mean_metrics(subjects: Sequence[dict[str, float]]) -> dict[str, float]:
    """Average over the subjects who have each metric. A mean of p-values would mean nothing."""
    names = dict.fromkeys(name for each in subjects for name in each if not name.endswith("_p"))
    means = {
        name: float(np.mean([each[name] for each in subjects if name in each])) for name in names
    }
    return means | {"n_subjects": len(subjects)}


def index_params(method: Method, data: DataInput) -> dict[str, str]:
    values = method.model_dump(mode="json", exclude={"band", "order"})
    band = {"low": method.band[0], "high": method.band[1], "order": method.order}
    return flat_params(values | {"band": band, "data": data.name})


def track_traces(
    writer: RunWriter,
    name: str,
    traces: Sequence[Trace],
    data: DataInput,
    files: Files,
    *,
    simulated: bool,
) -> tuple[str, list[str]]:
    """Return the ids of the parent and of the subjects' runs."""
    params = index_params(traces[0].method, data)
    record = RunRecord(
        name, params, {}, data, mean_metrics([t.metrics for t in traces]), files=files
    )
    parent = track_document(writer, tags.INDEX, record, simulated=simulated)
    common = base_tags(tags.INDEX_SUBJECT, data.digest, simulated) | {tags.PARENT: parent}
    records = []
    for trace in traces:
        values = [reading.index for reading in trace.readings if not reading.reason]
        records.append(
            RunRecord(
                f"subject {trace.subject}, {name}"[:250],
                params,
                common | {tags.SUBJECT: trace.subject},
                data,
                trace.metrics,
                {"index": values[:: len(values) // _CURVE_POINTS + 1]},
                {
                    tags.CALIBRATION_FILE: trace.calibration,
                    "index.csv": index_csv([trace], simulated),
                },
            )
        )
    return parent, writer.add(records, "FINISHED")

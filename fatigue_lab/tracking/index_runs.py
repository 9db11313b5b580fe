"""What the index's runs hold: one for the settings, and one for each subject under it."""

from collections.abc import Sequence

import numpy as np

from fatigue_lab.config.params import flat_params
from fatigue_lab.monitor.batch import Cohort, Trace
from fatigue_lab.monitor.method import IndexMethod
from fatigue_lab.reports.index_report import index_csv
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import DataInput, Files, RunRecord, run_record

_CURVE_POINTS = 200


def cohort_input(cohort: Cohort) -> DataInput:
    dataset, profile = cohort.dataset, dict[str, object](subjects=len(cohort.sessions))
    return DataInput(dataset.name, cohort.fingerprint, dataset.origin, profile, dataset.simulated)


def method_record(
    name: str,
    method: IndexMethod,
    subjects: Sequence[dict[str, float]],
    data: DataInput,
    own_tags: dict[str, str],
    files: Files,
) -> RunRecord:
    """Average each metric over the subjects who have it. A mean of p-values would mean nothing."""
    values = method.model_dump(mode="json", exclude={"band", "order"})
    band = {"low": method.band[0], "high": method.band[1], "order": method.order}
    params = flat_params(values | {"band": band, "data": data.name})
    keys = dict.fromkeys(key for each in subjects for key in each if not key.endswith("_p"))
    means = {key: float(np.mean([each[key] for each in subjects if key in each])) for key in keys}
    metrics = means | {"n_subjects": len(subjects)}
    return run_record(tags.INDEX, name, params, data, own_tags, metrics=metrics, files=files)


def index_records(
    name: str, traces: Sequence[Trace], data: DataInput, files: Files
) -> list[RunRecord]:
    """Return the parent's record, and then the subjects'."""
    parent = method_record(name, traces[0].method, [t.metrics for t in traces], data, {}, files)
    records = [parent]
    for trace in traces:
        values = [reading.index for reading in trace.readings if not reading.reason]
        table = index_csv([trace], data.simulated)
        records.append(
            run_record(
                tags.INDEX_SUBJECT,
                name,
                parent.params,
                data,
                {tags.SUBJECT: trace.subject},
                metrics=trace.metrics,
                series={"index": values[:: len(values) // _CURVE_POINTS + 1]},
                files={tags.CALIBRATION_FILE: trace.calibration, "index.csv": table},
            )
        )
    return records

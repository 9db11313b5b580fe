"""Writing and reading runs through MLflow's client, on any kind of store."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fatigue_lab.tracking import bulk, tags
from fatigue_lab.tracking.clauses import CONFIGURATIONS, FINISHED, tagged
from fatigue_lab.tracking.model_folder import record_files
from fatigue_lab.tracking.query import get_run
from fatigue_lab.tracking.records import MODEL_PATH, Files, RunRecord, write_files
from fatigue_lab.tracking.store import Store


class RunWriter:
    """Writes to one experiment, which it creates on first use."""

    def __init__(self, store: Store, experiment: str) -> None:
        store.check_writable()
        self.store, self.experiment_name = store, experiment

    @cached_property
    def experiment(self) -> Any:
        return self.store.experiment(self.experiment_name)

    @property
    def experiment_id(self) -> str:
        return self.experiment.experiment_id

    @cached_property
    def _in_bulk(self) -> bool:
        return bulk.supports(self.store.database, self.experiment.artifact_location)

    def add(self, records: Sequence[RunRecord], status: str) -> list[str]:
        """Create runs with their models, and return their ids."""
        if not records:
            return []
        with self.store.explained():
            if self._in_bulk and self.store.database:
                return bulk.insert_runs(self.store.database, self.experiment, records, status)
            client, experiment_id = self.store.client, self.experiment_id
            return [
                self._fill(
                    client.create_run(experiment_id, None, each.tags, each.name), each, status
                )
                for each in records
            ]

    def add_report(
        self, parent: RunRecord, children: Sequence[RunRecord] = (), job: str | None = None
    ) -> list[str]:
        """Write a finished run and those under it, and return their ids, the parent's first.

        With a `job`, a finished run of that job and kind only gets the files again.
        """
        if job:
            alike = (tagged(tags.JOB, job), tagged(tags.KIND, parent.tags[tags.KIND]), FINISHED)
            for run in self.store.search([self.experiment_id], *alike):
                self.attach(run.info.run_id, parent.files)
                return [run.info.run_id]
            parent = replace(parent, tags=parent.tags | {tags.JOB: job})
        (run_id,) = self.add([parent], "FINISHED")
        under = [replace(each, tags=each.tags | {tags.PARENT: run_id}) for each in children]
        return [run_id, *self.add(under, "FINISHED")]

    def complete(self, run_id: str, record: RunRecord, status: str = "FINISHED") -> str:
        """Write the rest of a run that was cut off halfway."""
        with self.store.explained():
            return self._fill(self.store.client.get_run(run_id), record, status)

    def extend(
        self,
        run_id: str,
        status: str | None,
        metrics: dict[str, float],
        own_tags: dict[str, str],
        files: Files,
    ) -> None:
        """Add to a run, and with a `status` end it."""
        with self.store.explained():
            if self._in_bulk and self.store.database:
                bulk.add_to_run(self.store.database, run_id, status, metrics, own_tags, files)
                return
            from mlflow.entities import Metric, RunTag
            from mlflow.utils.time import get_current_time_millis

            now, client = get_current_time_millis(), self.store.client
            points = [Metric(key, value, now, 0) for key, value in metrics.items()]
            client.log_batch(run_id, points, tags=[RunTag(*pair) for pair in own_tags.items()])
            self._upload(run_id, files)
            if status:
                client.set_terminated(run_id, status)

    def attach(self, run_id: str, files: Files) -> None:
        self.extend(run_id, None, {}, {}, files)

    def _upload(self, run_id: str, files: Files) -> None:
        if files:
            with self.store.explained(), tempfile.TemporaryDirectory() as folder:
                write_files(Path(folder), files)
                self.store.client.log_artifacts(run_id, folder)

    def add_to_tag(self, run_id: str, key: str, values: Sequence[str]) -> None:
        """Extend a tag that lists values between commas."""
        earlier = get_run(self.store, run_id).data.tags.get(key, "")
        joined = ",".join(dict.fromkeys(filter(None, [*earlier.split(","), *values])))
        self.extend(run_id, None, {}, {key: joined[:5000]}, {})

    def runs_of(self, configuration_keys: Sequence[str]) -> list[Any]:
        """Return this experiment's runs of the same settings, data and code."""
        return [
            run
            for key in configuration_keys
            for run in self.store.search(
                [self.experiment_id], tagged(tags.KEY, key), CONFIGURATIONS
            )
        ]

    def set_status(self, run_id: str, status: str) -> None:
        with self.store.explained():
            if status == "RUNNING":
                self.store.client.update_run(run_id, status)
            else:
                self.store.client.set_terminated(run_id, status)

    def _fill(self, run: Any, record: RunRecord, status: str) -> str:
        """Every step can be repeated: metrics carry the run's own start time, so they merge."""
        from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param

        client, run_id, time = self.store.client, run.info.run_id, run.info.start_time
        model_id = self._add_model(run, record) if record.model else None
        points = [
            Metric(
                key, value, time, step, model_id=model_id if key in record.model_metrics else None
            )
            for key, value, step in record.points()
        ]
        client.log_batch(run_id, points, [Param(*pair) for pair in record.params.items()])
        context = [InputTag("mlflow.data.context", bulk.DATA_CONTEXT)]
        client.log_inputs(run_id, [DatasetInput(Dataset(*record.data.columns()), context)])
        self._upload(run_id, record.files)
        if status != "RUNNING":
            client.set_terminated(run_id, status)
        return run_id

    def _add_model(self, run: Any, record: RunRecord) -> str:
        from mlflow.entities import LoggedModelOutput

        client, run_id, experiment_id = self.store.client, run.info.run_id, run.info.experiment_id
        earlier = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
        model = next(iter(earlier), None) or client.create_logged_model(
            experiment_id, record.model_name, run_id, bulk.model_tags(record), record.model_params
        )
        with tempfile.TemporaryDirectory() as folder:
            files = record_files(record, run_id, model.model_id)
            write_files(Path(folder), files)
            client.log_model_artifacts(model.model_id, folder)
            client.log_artifacts(run_id, folder, MODEL_PATH)
        client.finalize_logged_model(model.model_id, "READY")
        if not (run.outputs and run.outputs.model_outputs):
            client.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
        return model.model_id

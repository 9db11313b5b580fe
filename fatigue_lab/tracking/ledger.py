"""What has been computed and tracked, so that a command can go on where one was cut off."""

import os
import pickle
import socket
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from filelock import Timeout

from fatigue_lab.cautions import subjects_named
from fatigue_lab.config.trust import mark_as_own
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import CVResult
from fatigue_lab.evaluation.loop import ModelFiles, Outcome
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.evaluation.results import SubjectResult
from fatigue_lab.evaluation.runner import Pending
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import digest
from fatigue_lab.inputs import note_input
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import CONFIGURATIONS, FINISHED, OURS, RUNNING, tagged
from fatigue_lab.tracking.cv_runs import (
    child_record,
    parent_record,
    run_name,
    summary_metrics,
)
from fatigue_lab.tracking.identities import identity_of
from fatigue_lab.tracking.model_folder import model_files
from fatigue_lab.tracking.query import children, get_run
from fatigue_lab.tracking.records import MODEL_PATH, Files
from fatigue_lab.tracking.results import read_result
from fatigue_lab.tracking.reuse import reusable
from fatigue_lab.tracking.runs import RunWriter
from fatigue_lab.tracking.store import Store
from fatigue_lab.tracking.story import configuration_tags, pruned_tags

_REUSED = (
    "an earlier run of the same data, settings and code had the result, and it is used again. To "
    "compute it anew, add cache.max_gb=0."
)


@dataclass(eq=False)
class _Entry:
    configuration: Configuration
    run_id: str = ""
    status: str = ""
    results: dict[str, SubjectResult] = field(default_factory=dict)
    run_ids: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    half_written: dict[str, str] = field(default_factory=dict)
    unwritten_model: ModelFiles | None = None
    no_model: str = ""
    files_read: dict[str, str] = field(default_factory=dict)
    copied_from: dict[str, str] = field(default_factory=dict)
    earlier_tags: dict[str, str] = field(default_factory=dict)


class Ledger:
    """The runs of one job: a command with given settings, data and code.

    The store is the only record. A parent run is created with its first subject, so a
    configuration that yields nothing leaves nothing behind. A sweep takes up all earlier runs
    of its job, and a single run only an unfinished one. A sweep needs only its winner's
    predictions and figures' data, so it puts all of those `aside` in a temporary file.
    """

    def __init__(
        self, store: Store, experiment: str, job: str, sweep: str | None, aside: IO[bytes]
    ) -> None:
        self._aside, self._places = aside, dict[str, int]()
        self.store, self.writer, self._sweep = store, RunWriter(store, experiment), sweep
        self._tags = {tags.JOB: job, tags.HOST: socket.gethostname()}
        if sweep:
            self._tags[tags.SWEEP] = sweep
        self._entries: dict[str, _Entry] = {}
        self._earlier: dict[str, Any] = {}
        self._originals: dict[str, str] = {}
        self._experiment_id = ""
        self.restored = 0
        if found := store.find_experiment(experiment):
            self._experiment_id = found.experiment_id
            self._end_abandoned(found.experiment_id, job)
            for run in store.search([found.experiment_id], tagged(tags.JOB, job), CONFIGURATIONS):
                if run.info.status != "FINISHED" or (sweep and "cv" in run.data.params):
                    self._earlier.setdefault(run.data.tags.get(tags.KEY, ""), run)

    def missing(
        self, configuration: Configuration, subjects: Sequence[str] | None = None
    ) -> list[str]:
        entry = self._entry(configuration)
        return [
            subject
            for subject in (configuration.subjects if subjects is None else subjects)
            if subject in configuration.subjects
            and subject not in entry.results
            and subject not in entry.failed
        ]

    def reuse(
        self, configurations: Sequence[Configuration], subjects: Sequence[str] | None = None
    ) -> int:
        """Copy the missing results that other runs have, and return their number.

        Across people, each result depends on the whole cohort. Without a cache, all is computed.
        """
        count = 0
        for configuration in configurations if self._experiment_id else ():
            missing, entry = self.missing(configuration, subjects), self._entry(configuration)
            if not missing or configuration.pool or not configuration.settings.cache.max_gb:
                continue
            found = list(reusable(self.store, self._experiment_id, configuration, missing))
            entry.copied_from |= {outcome.subject: run.info.run_id for outcome, run in found}
            if found:
                self._record([outcome for outcome, _ in found])
            count += len(found)
        return count

    def has_finished(self, configuration: Configuration) -> bool:
        """Tell whether any earlier run was of these very settings, data and code."""
        clauses = tagged(tags.METHOD, configuration.identity.of_the_method), FINISHED
        same = (*clauses, tagged(tags.KEY, configuration.key))
        return bool(self._experiment_id) and any(self.store.search([self._experiment_id], *same))

    def pending(
        self, configurations: Sequence[Configuration], subjects: Sequence[str] | None = None
    ) -> Pending:
        unique = {configuration.key: configuration for configuration in configurations}.values()
        return [(configuration, self.missing(configuration, subjects)) for configuration in unique]

    def record(self, arriving: Iterable[list[Outcome]], advance: Callable[[int], None]) -> None:
        """Track outcomes as they arrive."""
        self.store.open()  # That can take seconds, in which the workers get going.
        for outcomes in arriving:
            self._record(outcomes)
            advance(len(outcomes))

    def evaluated(self, configuration: Configuration) -> CVResult:
        entry, data = self._entry(configuration), configuration.data
        order = [subject for subject in data.plans if subject in entry.results]
        named = len(configuration.settings.references)
        no_model = [f"There is no model of everyone: {entry.no_model}."] if entry.no_model else []
        copied = [subject for subject in order if subject in entry.copied_from]
        reused = [f"{subjects_named(copied)}: {_REUSED}"] if copied else []
        return CVResult(
            name=configuration.name,
            run_id=entry.run_id,
            params=configuration.params,
            varied=configuration.varied,
            simulated=data.dataset.simulated,
            fingerprint=data.fingerprint,
            results=tuple(entry.results[subject] for subject in order),
            run_ids=tuple(entry.run_ids[subject] for subject in order),
            skipped=configuration.skipped | entry.failed,
            notes=(*reused, *data.dataset.notes, *configuration.notes, *no_model),
            asked=configuration.asked,
            config=configuration.config,
            describe_method=configuration.describe_method,
            rates=tuple(sorted({plan.layout.sfreq for plan in data.plans.values()})),
            n_channels={s: len(plan.layout.eeg) - named for s, plan in data.plans.items()},
            versions=configuration.settings.code.versions,
            own_cautions=configuration.cautions,
        )

    def close(
        self,
        configuration: Configuration,
        evaluated: CVResult,
        files: Files,
        extra_tags: dict[str, str] | None = None,
    ) -> None:
        """End a parent run. A pruned one gets no means, which would pass for a full result."""
        entry, extra_tags = self._entry(configuration), extra_tags or {}
        if self.is_open(configuration):
            if extra_tags.get(tags.PRUNED) == "true":
                metrics, story = {}, pruned_tags(evaluated, run_name(configuration)[:230])
            else:
                metrics = summary_metrics(evaluated)
                story = configuration_tags(evaluated, self.writer.experiment_id, entry.earlier_tags)
            extra_tags = extra_tags | story
            if evaluated.skipped:
                extra_tags = extra_tags | {tags.SKIPPED: ",".join(evaluated.skipped)[:5000]}
            self.writer.extend(entry.run_id, "FINISHED", metrics, extra_tags, files)
            entry.status = "FINISHED"

    def in_full(self, run_id: str) -> SubjectResult:
        """Return a subject's result, with its details if this command or the store has them."""
        result = read_result(self.store, get_run(self.store, run_id))
        if run_id in self._originals and not result.details:
            with suppress(InputError):
                return read_result(self.store, get_run(self.store, self._originals[run_id]))
        if run_id not in self._places:
            return result
        self._aside.seek(self._places[run_id])
        return replace(result, details=pickle.load(self._aside))

    def is_new(self, run_id: str) -> bool:
        return run_id in self._places or run_id in self._originals

    def is_open(self, configuration: Configuration) -> bool:
        return self._entry(configuration).status not in ("", "FINISHED")

    def abandon(self) -> None:
        """Mark every unfinished run of this job as killed; the same command takes them up."""
        if experiment := self.store.find_experiment(self.writer.experiment_name):
            of_job = tagged(tags.JOB, self._tags[tags.JOB])
            for run in list(self.store.search([experiment.experiment_id], of_job, RUNNING)):
                self.writer.set_status(run.info.run_id, "KILLED")

    def _entry(self, configuration: Configuration) -> _Entry:
        if configuration.key not in self._entries:
            entry = self._entries[configuration.key] = _Entry(configuration)
            known = [key for key in configuration.keys if key in self._earlier]
            if known:
                self._restore(entry, self._earlier.pop(known[0]))
        return self._entries[configuration.key]

    def _restore(self, entry: _Entry, run: Any) -> None:
        entry.run_id, entry.status = run.info.run_id, run.info.status
        entry.earlier_tags = run.data.tags
        entry.no_model = run.data.tags.get(tags.NO_MODEL, "")
        if tags.FILES_READ in run.data.tags:
            entry.files_read = dict(identity_of(self.store, run).files)
        for child in children(self.store, run):
            if child.info.status == "FINISHED":
                result = read_result(self.store, child, details=not self._sweep)
                if tags.COPY_OF in child.data.tags:
                    entry.copied_from[result.subject] = child.data.tags[tags.COPY_OF]
                self._keep(entry, result, child.info.run_id)
                self.restored += 1
            else:
                entry.half_written[child.data.tags[tags.SUBJECT]] = child.info.run_id

    def _keep(self, entry: _Entry, result: SubjectResult, run_id: str) -> None:
        if result.subject in entry.copied_from:
            self._originals[run_id] = entry.copied_from[result.subject]
        if self._sweep and result.details:
            self._places[run_id] = self._aside.seek(0, os.SEEK_END)
            pickle.dump(result.details, self._aside)
            result = replace(result, details=None)
        entry.results[result.subject] = result
        entry.run_ids[result.subject] = run_id

    def _record(self, outcomes: Sequence[Outcome]) -> None:
        done = []
        for outcome in outcomes:
            entry = self._entries[outcome.key]
            entry.unwritten_model = outcome.of_everyone or entry.unwritten_model
            if outcome.result is None:
                entry.failed[outcome.subject] = outcome.error
            else:
                done.append((entry, outcome.result, outcome.model))
        self._open(list(dict.fromkeys(entry for entry, _, _ in done)))
        # These go before the subjects' runs: once those are written, nothing makes them again.
        for outcome in outcomes:
            self._write_files_read(self._entries[outcome.key], outcome.files_read)
            self._write_model(self._entries[outcome.key])
        fresh, records = [], []
        for entry, result, model in done:
            extra_tags = self._tags | {tags.PARENT: entry.run_id}
            if result.subject in entry.copied_from:
                extra_tags[tags.COPY_OF] = entry.copied_from[result.subject]
            record = child_record(entry.configuration, result, model, extra_tags)
            if run_id := entry.half_written.pop(result.subject, None):
                self._keep(entry, result, self.writer.complete(run_id, record))
            else:
                fresh.append((entry, result))
                records.append(record)
        run_ids = self.writer.add(records, "FINISHED")
        for (entry, result), run_id in zip(fresh, run_ids, strict=True):
            self._keep(entry, result, run_id)

    def _write_files_read(self, entry: _Entry, by_a_worker: Mapping[str, str]) -> None:
        files = entry.configuration.task.files_read() | dict(by_a_worker) | entry.files_read
        for path in files:
            note_input(Path(path))
        if entry.run_id and files != entry.files_read:
            entry.files_read = dict(sorted(files.items()))
            text = replace(entry.configuration.identity, files=entry.files_read).to_json()
            mark = {tags.FILES_READ: digest(entry.files_read)}
            self.writer.extend(entry.run_id, None, {}, mark, {tags.IDENTITY_FILE: text})

    def _write_model(self, entry: _Entry) -> None:
        """Give a configuration's run the model of everyone, or the reason why there is none."""
        model = entry.unwritten_model
        if model is None or not entry.run_id:
            return
        if model.files:
            folder = model_files(model.files, flat=True, run_id=entry.run_id)
            files = {f"{MODEL_PATH}/{name}": content for name, content in folder.items()}
            self.writer.extend(entry.run_id, None, {}, {tags.OF_EVERYONE: "true"}, files)
        else:
            self.writer.extend(entry.run_id, None, {}, {tags.NO_MODEL: model.why_not}, {})
        entry.unwritten_model = None
        entry.no_model = model.why_not

    def _open(self, entries: Sequence[_Entry]) -> None:
        new = [entry for entry in entries if not entry.run_id]
        mark_as_own(entry.configuration.config for entry in new)
        records = [parent_record(entry.configuration, self._tags) for entry in new]
        for entry, run_id in zip(new, self.writer.add(records, "RUNNING"), strict=True):
            entry.run_id, entry.status = run_id, "RUNNING"
        for entry in entries:
            if not entry.results and entry not in new:  # It may have been cut off as it was made.
                record = parent_record(entry.configuration, self._tags)
                self.writer.complete(entry.run_id, record, "RUNNING")
            if entry.status != "RUNNING":
                self.writer.set_status(entry.run_id, "RUNNING")
                entry.status = "RUNNING"

    def _end_abandoned(self, experiment_id: str, own_job: str) -> None:
        """Mark as killed the runs of this machine's commands that no longer hold their lock."""
        for run in list(self.store.search([experiment_id], RUNNING, OURS)):
            job = run.data.tags.get(tags.JOB, "")
            if (
                job.isalnum()
                and job != own_job
                and run.data.tags.get(tags.HOST) == self._tags[tags.HOST]
            ):
                with suppress(Timeout), self.store.file_lock(job).acquire(timeout=0):
                    if get_run(self.store, run.info.run_id).info.status == "RUNNING":
                        self.writer.set_status(run.info.run_id, "KILLED")


@contextmanager
def open_ledger(
    experiment: str, job: str, feedback: Feedback, sweep: str | None = None
) -> Iterator[Ledger]:
    store = Store()
    with (
        store.lock(job, lambda: feedback.note("Waiting for the same command in another process.")),
        tempfile.TemporaryFile() as aside,
    ):
        ledger = Ledger(store, experiment, job, sweep, aside)
        try:
            yield ledger
        except BaseException:
            with suppress(InputError):
                ledger.abandon()
            raise

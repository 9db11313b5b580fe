"""An Optuna study of the index's settings."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import optuna
from optuna.trial import TrialState

from fatigue_lab.config.compose import Composer, to_yaml
from fatigue_lab.config.index import IndexSettings
from fatigue_lab.config.overrides import Changes
from fatigue_lab.config.schema import flatten
from fatigue_lab.config.sweep import Search, SweepOptions
from fatigue_lab.config.validation import validate
from fatigue_lab.errors import InputError, SettingError
from fatigue_lab.evaluation.evaluated import Estimate
from fatigue_lab.hashing import digest
from fatigue_lab.monitor.method import Method, Timing
from fatigue_lab.reports.document import Document, Sheet
from fatigue_lab.reports.sweep_figures import draw_history, draw_importance
from fatigue_lab.search.executors import Executor, open_executor
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.records import RunRecord
from fatigue_lab.workflows.documents import track_document
from fatigue_lab.workflows.feedback import Feedback
from fatigue_lab.workflows.monitoring.runs import index_params, mean_metrics
from fatigue_lab.workflows.monitoring.study import IndexStudy
from fatigue_lab.workflows.outputs import make_output_dir, write_outputs
from fatigue_lab.workflows.planning import describe
from fatigue_lab.workflows.space import Space
from fatigue_lab.workflows.study_storage import new_study, open_study
from fatigue_lab.workflows.trials import (
    REASON_ATTRIBUTE,
    RUN_ATTRIBUTE,
    best_trial,
    importance,
    next_batch,
)

_BATCH = 4
_SCORES = "subject_scores"


class IndexSweep:
    def __init__(
        self,
        composer: Composer,
        options: SweepOptions,
        search: Search,
        fixed: Changes,
        feedback: Feedback,
    ) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._composer, self._options, self._fixed, self._feedback = (
            composer,
            options,
            fixed,
            feedback,
        )
        self._settings = self._compose({})
        for key in search.space:
            if key.partition(".")[0] not in (*Timing.model_fields, "band"):
                known = ", ".join(("band", *Timing.model_fields))
                raise InputError(f"{key} can't be searched for the index. Choose from: {known}.")
        if options.nested or self._settings.input or self._settings.stream:
            raise InputError("A study of the index takes data=, and no nested=, input= or stream=.")
        base = dict(flatten(self._settings.science()))
        self._space, self._data = (
            Space(search, base, 0, self._settings.seed),
            IndexStudy(self._settings, feedback),
        )
        identity = {key: value for key, value in base.items() if key.partition(".")[0] != "data"}
        identity |= search.model_dump(exclude={"n_trials", "settings"}) | {
            "data set": self._data.data.digest
        }
        self._identity = json.loads(json.dumps(identity))
        self._name = options.study or f"{Path(options.sweep).stem}-{digest(self._identity)[:8]}"
        self._known: dict[tuple[str, str], dict[str, float] | str] = {}

    def run(self) -> tuple[Document, Path]:
        settings, search, store = self._settings, self._space.search, self._data.writer.store
        folder = make_output_dir(settings.output_dir, "sweep")
        with (
            store.lock(digest("study", self._name, self._options.storage)),
            open_study(store, self._options.storage, self._name, search, self._identity) as (
                study,
                storage,
            ),
            open_executor(settings.jobs, settings.scheduler) as executor,
        ):
            with self._feedback.progress("Trials", self._space.budget) as advance:
                self._search(study, storage, executor, list(self._data.sessions), advance)
            trials, best = study.get_trials(deepcopy=False), best_trial(study)
            if best is None:
                raise InputError(
                    f"No trial has a score. {trials[0].user_attrs.get(REASON_ATTRIBUTE, '')}"
                )
            for trial in trials:
                for subject, scores in trial.user_attrs.get(_SCORES, {}).items():
                    self._known[repr(self._compose(trial.params).method), subject] = scores
            document = Document(
                f"{self._name}: settings of the index", self._data.dataset.simulated
            )
            document.lead.append(
                f"Best {search.objectives[0]} {best.values[0]:.3f}: {describe(best.params)}"
            )
            document.lead.append(self._estimate(executor).sentence)
            draw_importance(document.gallery, importance(study))
        document.problems += [
            f"Subject {s} skipped: {why}" for s, why in self._data.unusable.items()
        ]
        rows = [
            {"trial": t.number, "state": t.state.name}
            | dict(zip(search.objectives, t.values or (), strict=False))
            | t.params
            | {
                "reason": t.user_attrs.get(REASON_ATTRIBUTE),
                "run_id": t.user_attrs.get(RUN_ATTRIBUTE),
            }
            for t in trials
        ]
        document.sheets.append(Sheet("trials", "Trials", rows, main=True))
        draw_history(
            document.gallery,
            [(t.number, t.state.name, tuple(t.values or ())) for t in trials],
            search.objectives[0],
        )
        write_outputs(
            folder, document.files() | {"best.yaml": to_yaml(self._compose(best.params).science())}
        )
        return document, folder

    def _compose(self, varied: Changes) -> IndexSettings:
        return validate(IndexSettings, self._composer.values(self._fixed | varied))

    def _scores(self, executor: Executor, methods: list[Method], subjects: Sequence[str]) -> None:
        new = {
            repr(m): m for m in methods if any((repr(m), s) not in self._known for s in subjects)
        }
        for traces in (
            self._data.compute(executor, list(new.values()), lambda _: None, subjects)
            if new
            else ()
        ):
            self._known |= {(repr(t.method), t.subject): t.error or t.metrics for t in traces}

    def _search(
        self,
        study: optuna.Study,
        storage: object,
        executor: Executor,
        subjects: list[str],
        advance: Callable[[int], None],
    ) -> None:
        """Only the stored study, which has a `storage`, is tracked."""
        objectives = self._space.search.objectives
        while batch := next_batch(study, storage, self._space, _BATCH):
            methods: dict[int, Method | str] = {}
            for trial, varied in batch:
                try:
                    methods[trial.number] = self._compose(varied).method
                except SettingError:
                    raise
                except InputError as error:
                    methods[trial.number] = str(error)
            self._scores(executor, [m for m in methods.values() if isinstance(m, Method)], subjects)
            for trial, varied in batch:
                method = methods[trial.number]
                own = {s: self._known.get((repr(method), s), str(method)) for s in subjects}
                scores = {s: each for s, each in own.items() if isinstance(each, dict)}
                means = mean_metrics(list(scores.values()))
                if isinstance(method, Method) and all(name in means for name in objectives):
                    if storage is not None:
                        trial.set_user_attr(_SCORES, scores)
                        trial.set_user_attr(
                            RUN_ATTRIBUTE, self._track(trial.number, varied, method, means)
                        )
                    study.tell(trial, [means[name] for name in objectives])
                else:
                    lacking = (
                        f"These data or settings give no {' or '.join(objectives)}. Choose other "
                        "objectives."
                    )
                    trial.set_user_attr(
                        REASON_ATTRIBUTE,
                        next((e for e in own.values() if isinstance(e, str)), lacking),
                    )
                    study.tell(trial, state=TrialState.FAIL)
            advance(len(batch))

    def _track(self, number: int, varied: Changes, method: Method, means: dict[str, float]) -> str:
        data, own = (
            self._data.data,
            {tags.STUDY: self._name, tags.SWEEP: self._name, tags.TRIAL: str(number)},
        )
        record = RunRecord(
            f"index {describe(varied)}", index_params(method, data), own, data, means
        )
        job = digest(self._name, self._identity, number)
        return track_document(
            self._data.writer, tags.INDEX, record, simulated=self._data.dataset.simulated, job=job
        )

    def _estimate(self, executor: Executor) -> Estimate:
        order = (
            np.random.default_rng([self._space.seed, 1])
            .permutation(list(self._data.sessions))
            .tolist()
        )
        name, scores = self._space.search.objectives[0], dict[str, float]()
        if len(order) < 2:
            return Estimate("it needs two subjects")
        for seen, unseen in ((order[::2], order[1::2]), (order[1::2], order[::2])):
            study = new_study(self._space.search)
            self._search(study, None, executor, seen, lambda _: None)
            if best := best_trial(study):
                method = self._compose(best.params).method
                self._scores(executor, [method], unseen)
                found = {s: self._known[repr(method), s] for s in unseen}
                scores |= {
                    s: each[name]
                    for s, each in found.items()
                    if isinstance(each, dict) and name in each
                }
        return Estimate(
            "the search is repeated on each half of the subjects, and its winner scored on the "
            "other",
            scores,
            -1,
        )

"""An Optuna study of any objective: its name, its storage, and its winner's estimate."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

import alembic.util
import numpy as np
import optuna
import sqlalchemy
from optuna.trial import TrialState
from sqlalchemy.exc import SQLAlchemyError

from fatigue_lab.config.overrides import Changes
from fatigue_lab.config.search import MINIMISED, Search, SweepOptions
from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.cv_result import Estimate
from fatigue_lab.feedback import Feedback
from fatigue_lab.hashing import code_version, digest
from fatigue_lab.reports.sweep_report import TrialRow, Trials
from fatigue_lab.search.estimates import score_range
from fatigue_lab.search.objective import RUN_ATTRIBUTE, Objective
from fatigue_lab.search.trials import (
    REASON_ATTRIBUTE,
    Space,
    TrialLoop,
    best_trial,
    importance,
    signs,
)
from fatigue_lab.tracking.identities import changed_files
from fatigue_lab.tracking.locations import sqlite_uri
from fatigue_lab.tracking.store import Store

_STUDY_VERSION = 1
_STARTUP_TRIALS = 4
_ATTRIBUTE = "fatigue_lab"
_TRIES = 200


class _BelowMedian(optuna.pruners.BasePruner):
    """Optuna's own takes a trial's best step, but here each step's mean supersedes the last."""

    def prune(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> bool:
        step = trial.last_step or 0
        done = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        others = [
            each.intermediate_values[step] for each in done if step in each.intermediate_values
        ]
        if len(others) < _STARTUP_TRIALS:
            return False
        return signs(study)[0] * (trial.intermediate_values[step] - median(others)) < 0


def new_study(search: Search, storage: Any = None, name: str | None = None) -> optuna.Study:
    pruner = _BelowMedian() if search.pruner == "median" else optuna.pruners.NopPruner()
    return optuna.create_study(
        storage=storage,
        study_name=name,
        pruner=pruner,
        directions=["minimize" if each in MINIMISED else "maximize" for each in search.objectives],
        load_if_exists=True,
    )


def _storage(store: Store, url: str | None) -> optuna.storages.RDBStorage:
    if url is None:
        path = store.folder / "optuna.db"
        if not path.exists():
            # Built aside, so that a kill leaves no half schema.
            partial = path.with_name("optuna.db.partial")
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.unlink(missing_ok=True)
            optuna.storages.RDBStorage(sqlite_uri(partial)).engine.dispose()
            partial.replace(path)
        url = sqlite_uri(path)
    patient = {"connect_args": {"timeout": 120}} if url.startswith("sqlite") else None
    try:
        return optuna.storages.RDBStorage(url, patient)
    except (RuntimeError, AssertionError, alembic.util.CommandError) as error:
        shown = re.sub(r"//[^/]*@", "//", url)
        raise InputError(
            f"Optuna's storage {shown} has the tables of another Optuna version. If it is older, "
            "back it up and run `optuna storage upgrade --storage URL`; if newer, upgrade Optuna. "
            "Or choose another storage=."
        ) from error


@contextmanager
def _exclusive(url: str | None, name: str) -> Iterator[None]:
    """Exclude other machines. PostgreSQL frees the lock when its connection ends."""
    if not url or not url.startswith("postgresql"):
        yield
        return
    engine = sqlalchemy.create_engine(
        url, poolclass=sqlalchemy.NullPool, isolation_level="AUTOCOMMIT"
    )
    with engine.connect() as connection:
        key = int(digest(name)[:15], 16)
        connection.execute(sqlalchemy.text("SELECT pg_advisory_lock(:key)"), {"key": key})
        yield


def _changes(study: optuna.Study, identity: dict[str, Any]) -> list[str]:
    """Only stored keys count, so that a setting added by a later release bars no study."""
    stored = study.user_attrs.get(_ATTRIBUTE, {}).get("identity", {})
    return [key for key, value in stored.items() if identity.get(key) != value]


def _not_the_same(name: str, what: str) -> InputError:
    return InputError(
        f"study={name} was started with another {what}, so its trials can't be mixed with these. "
        "Repeat its command, or choose another study= name."
    )


def check_space(space: Space, plan: Callable[[Changes], Any], name: str) -> Any:
    """Refuse a parameter that spoils every draw, as a misspelt one does. Return any sound plan."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    errors: dict[str, InputError] = {}
    unproven, example = set(space.search.space), None
    for varied in space.blind_draws(_TRIES):
        try:
            example = plan(varied)
        except InputError as error:
            errors |= dict.fromkeys(varied, error)
            continue
        if not (unproven := unproven - varied.keys()):
            break
    for key in sorted(unproven & errors.keys()):
        raise InputError(f"sweep={name}: {errors[key]}")
    return example


class Study:
    """The same `identity` and `inputs` resume it. Its default name is a digest of those.

    The releases up to 30337a0 knew only the `identity`, and named their studies by that.
    """

    def __init__(
        self,
        options: SweepOptions,
        space: Space,
        identity: dict[str, Any],
        inputs: dict[str, str],
        experiment: str,
        feedback: Feedback,
    ) -> None:
        self.space = space
        self.identity = json.loads(json.dumps(identity | inputs))
        self._url = options.storage
        self._feedback = feedback
        store, stem = Store(), Path(options.sweep).stem
        store.check_writable()
        released = f"{stem}-{digest(json.loads(json.dumps(identity)))[:8]}"
        self.name = options.study or f"{stem}-{digest(self.identity)[:8]}"
        if not options.study and self._can_resume(store, released):
            self.name = released
        while changed := changed_files(store, experiment, self.job):
            if options.study:
                raise _not_the_same(self.name, f"version of {next(iter(changed))}")
            self.name = f"{stem}-{digest(self.name, changed)[:8]}"

    @property
    def job(self) -> str:
        return digest("study", self.name, self._url)

    def _can_resume(self, store: Store, name: str) -> bool:
        if not (self._url or (store.folder / "optuna.db").exists()):
            return False
        with self._open_storage(store) as storage:
            if name not in optuna.get_all_study_names(storage):
                return False
            return not _changes(optuna.load_study(study_name=name, storage=storage), self.identity)

    @contextmanager
    def run(
        self, store: Store, objective: Objective, subjects: Sequence[str]
    ) -> Iterator[optuna.Study]:
        """Bring the stored study up to its budget, and keep it open. Hold the lock of `job`."""
        space, feedback = self.space, self._feedback
        with self._open(store) as (study, storage):
            ended = sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
            if ended:
                feedback.note(f"Study {self.name} has {ended} of {space.budget} trials.")
            with feedback.progress("Trials", max(0, space.budget - ended)) as advance:
                TrialLoop(study, storage, space, objective, subjects).run(advance)
            if best_trial(study) is None:
                reasons = (row.reason for row in self.trials(study).rows if row.reason)
                raise InputError(f"No trial of study {self.name} has a score. {next(reasons, '')}")
            yield study

    @contextmanager
    def _open(self, store: Store) -> Iterator[tuple[optuna.Study, Any]]:
        """Yield the study and its storage. A stored study must have the same `identity`."""
        with self._open_storage(store) as storage, _exclusive(self._url, f"study {self.name}"):
            study = new_study(self.space.search, storage, self.name)
            self._check(study)
            if not study.metric_names:
                study.set_metric_names(list(self.space.search.objectives))
            yield study, storage

    def _check(self, study: optuna.Study) -> None:
        """Refuse another study of this name, and say what can't be known of this one's trials."""
        stored = study.user_attrs.get(_ATTRIBUTE)
        record = {"version": _STUDY_VERSION, "identity": self.identity, "code": code_version()}
        if stored is None and not study.get_trials(deepcopy=False):
            study.set_user_attr(_ATTRIBUTE, record)
            return
        if stored is None or stored["version"] != _STUDY_VERSION:
            raise InputError(
                f"study={self.name} was made by another program or a later release. Choose "
                "another name."
            )
        for key in _changes(study, self.identity):
            raise _not_the_same(self.name, key)
        if stored.get("code") == record["code"]:
            return
        text = (
            f"Study {self.name} was started with another version of Fatigue Lab or its libraries, "
            "and its finished trials are kept as they are."
        )
        if "code" not in stored:
            text += (
                " That version did not notice edits to a choice's file, the listing or your code."
            )
            study.set_user_attr(_ATTRIBUTE, record | {"code": ""})
        self._feedback.note(f"{text} To start afresh, choose another study= name.")

    @contextmanager
    def _open_storage(self, store: Store) -> Iterator[Any]:
        shown = re.sub(r"//[^/]*@", "//", self._url or str(store.folder / "optuna.db"))
        try:
            with store.lock("optuna"), _exclusive(self._url, "schema"):
                storage = _storage(store, self._url)
            yield storage
        except (SQLAlchemyError, optuna.exceptions.StorageInternalError, ImportError) as error:
            cause = str(error.__cause__ or error).strip().splitlines()[0].rstrip(".")
            raise InputError(
                f"Optuna's storage {shown} can't be used: {cause}. Check storage=, a database URL; "
                "PostgreSQL needs the extra: pip install '.[postgres]'."
            ) from error

    def trials(self, study: optuna.Study) -> Trials:
        front = {trial.number for trial in study.best_trials}
        rows = tuple(
            TrialRow(
                trial.number,
                trial.state.name,
                tuple(trial.values) if trial.state == TrialState.COMPLETE else (),
                trial.params,
                trial.user_attrs.get(RUN_ATTRIBUTE, ""),
                trial.user_attrs.get(REASON_ATTRIBUTE, ""),
                trial.number in front,
            )
            for trial in study.get_trials(deepcopy=False)
        )
        return Trials(self.space.search.objectives, rows, importance(study))

    def estimate(
        self,
        study: optuna.Study,
        objective: Objective,
        subjects: Sequence[str],
        of_one: Callable[[], Estimate],
    ) -> Estimate:
        """Repeat the search without some subjects, or call `of_one`. The study keeps the answer."""
        space, n_trials = self.space, len(study.get_trials(deepcopy=False))
        stored, metric = study.user_attrs.get("estimate", {}), space.search.objectives[0]
        if stored.get("n_trials") == n_trials:
            return Estimate(stored["method"], stored["scores"], **score_range(metric))
        space.search = space.search.model_copy(update={"n_trials": n_trials})
        if len(subjects) > 1:
            with self._feedback.progress("Held-out estimate", 2 * space.budget) as advance:
                estimate = _from_repeated_search(space, objective.untracked(), subjects, advance)
        else:
            estimate = of_one()
        kept = {"method": estimate.method, "scores": estimate.scores, "n_trials": n_trials}
        study.set_user_attr("estimate", kept)
        return estimate


def _from_repeated_search(
    space: Space, objective: Objective, subjects: Sequence[str], advance: Callable[[int], None]
) -> Estimate:
    """An adaptive search sees every subject's scores, so it must be repeated without some."""
    order = np.random.default_rng([space.seed, 1]).permutation(sorted(subjects)).tolist()
    scores, metric = dict[str, float](), space.search.objectives[0]
    for seen, unseen in ((order[::2], order[1::2]), (order[1::2], order[::2])):
        study = new_study(space.search)
        TrialLoop(study, None, space, objective, seen).run(advance)
        if best := best_trial(study):
            winner = objective.plan(best.params)
            objective.compute([winner], unseen)
            known = objective.scores(winner)
            scores |= {s: known[s][metric] for s in unseen if metric in known.get(s, ())}
    if not scores:
        return Estimate("the repeated searches had no winner")
    method = (
        "the search is repeated on each half of the subjects, and its winner scored on the other"
    )
    return Estimate(method, scores, **score_range(metric))

"""Subjects' results that an earlier run has, and that need not be computed again."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from fatigue_lab.errors import InputError
from fatigue_lab.evaluation.loop import Outcome, as_computed
from fatigue_lab.evaluation.planning import Configuration
from fatigue_lab.portable.model import TrainedModel
from fatigue_lab.stages.own_files import current_digest
from fatigue_lab.tracking import tags
from fatigue_lab.tracking.clauses import CONFIGURATIONS, tagged
from fatigue_lab.tracking.identities import identity_of
from fatigue_lab.tracking.models import model_location
from fatigue_lab.tracking.query import children, read_bytes
from fatigue_lab.tracking.results import read_result
from fatigue_lab.tracking.store import Store

_MOST_RUNS = 20


class Reusable(NamedTuple):
    outcome: Outcome
    source: Any


def reusable(
    store: Store, experiment_id: str, configuration: Configuration, subjects: Sequence[str]
) -> Iterator[Reusable]:
    """Look in the latest runs of the same settings, code and libraries for the same data."""
    identity, wanted = configuration.identity, set(subjects)
    same_method = tagged(tags.METHOD, identity.of_the_method)
    for run in islice(store.search([experiment_id], same_method, CONFIGURATIONS), _MOST_RUNS):
        if not wanted:
            return
        try:
            earlier = identity_of(store, run)
            if any(current_digest(path) != digest for path, digest in earlier.files.items()):
                continue
            for child in children(store, run):
                subject = child.data.tags[tags.SUBJECT]
                same_data = (
                    subject in wanted and earlier.data.get(subject) == identity.data[subject]
                )
                if not same_data or child.info.status != "FINISHED":
                    continue
                if result := as_computed(configuration.task, read_result(store, child)):
                    model = {} if result.no_model else _model_files(store, child)
                    wanted.remove(subject)
                    outcome = Outcome(
                        identity.key, subject, result, model, files_read=earlier.files
                    )
                    yield Reusable(outcome, child)
        except (InputError, ValueError, KeyError, TypeError):
            continue  # What is damaged there is computed anew.


def _model_files(store: Store, child: Any) -> dict[str, bytes]:
    """Reading a model names its files, and builds none of its estimators."""
    location, files = model_location(store, child), dict[str, bytes]()
    TrainedModel.from_files(lambda name: files.setdefault(name, read_bytes(store, location, name)))
    return files

"""What a stage is. A method is a list of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Self

import numpy as np

from fatigue_lab.errors import InputError, cause_of
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.transformer import Transformer

_CHECK = "Check its settings, and that it suits what the step before it gives."
_SINGULAR = ("positive definite", "singular", "nan", "converge")


class Scope(Enum):
    """What a stage may see, which decides how often it is fitted."""

    WINDOW = "each window alone: it is fitted and applied once, for all folds"
    SESSION = "a session's earlier windows too: a live session keeps its state"
    FOLD = "the training windows and their labels: it is fitted in each fold"


@dataclass(frozen=True)
class Explanation:
    """What a fitted method has learned, as far as its stages can tell.

    `electrodes` are each band's. `sizes` are counts that a search can minimise. `patterns` has
    shape (n_bands, n_classes, n_channels), or is empty. `tuned` names the candidate that won.
    """

    electrodes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    sources_removed: int = 0
    patterns: np.ndarray = field(default_factory=lambda: np.empty(0))
    tuned: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Learned:
    """What the subjects' final models came to, for the methods paragraph.

    `layouts` are the distinct ones of their raw windows.
    """

    sizes: dict[str, list[int]]
    selects_electrodes: bool
    sources_removed: float
    layouts: frozenset[Layout] = frozenset()

    def size(self, name: str) -> str:
        return " or ".join(map(str, self.sizes[name]))


@dataclass(frozen=True)
class Fit:
    """A stage, fitted on the epochs of its `input`.

    `output` holds the training epochs as the next stage gets them, and `output.at` any others.
    A `linear` stage leaves scores a linear function of the features. The cache weighs a fit by
    `nbytes`.
    """

    input: EpochSet
    output: EpochSet
    transformer: Transformer | None = None
    notes: tuple[str, ...] = ()
    linear: bool = True
    nbytes: int = 0

    @property
    def parts(self) -> tuple["Fit", ...]:
        """The fits of single stages that this one stands for."""
        return (self,)

    @property
    def inner(self) -> tuple["Fit", ...]:
        """The fits that it holds."""
        return ()

    @property
    def channels(self) -> tuple[str, ...]:
        """The raw channels that a model needs, if this is the stage that decides them."""
        return ()

    def stored(self) -> Transformer | None:
        """Return what goes into the stored model."""
        return self.transformer

    def explain(self, so_far: Explanation) -> Explanation:
        return replace(so_far, notes=so_far.notes + self.notes)


class Stage(ABC):
    """An unfitted step of a method. Stages are frozen dataclasses."""

    @abstractmethod
    def fit(self, training: EpochSet) -> Fit:
        """Learn from these epochs, and from no other."""

    @abstractmethod
    def describe(self, learned: Learned) -> list[str]:
        """Return its sentences of the methods paragraph."""

    def scope(self, training: EpochSet) -> Scope:
        return Scope.FOLD

    @property
    def key(self) -> Hashable:
        """Stages with equal keys share their fits. None shares nothing."""
        return None

    def adapted(self, layout: Layout) -> Self:
        """Settle what was left to the data, or raise InputError if it can't work there."""
        return self

    def altered(self, **chain_settings: Any) -> Self | None:
        """Return what the stage becomes when the chain is given other settings."""
        return self

    @property
    def inner(self) -> tuple["Stage", ...]:
        """The stages that it holds."""
        return ()


class StepError(InputError):
    """An estimator has failed, and the message names it."""


@contextmanager
def wrap_errors(
    setting: str, name: str, if_singular: str = "", known_fault: Callable[[], str] = str
) -> Iterator[None]:
    """Turn whatever an estimator raises into one message that names its setting.

    `known_fault` tells what is known to be wrong with it, if anything is.
    """
    try:
        yield
    except (MemoryError, StepError):
        raise
    except Exception as error:
        cause = cause_of(error)
        remedy = known_fault() or _CHECK
        if if_singular and any(word in cause.casefold() for word in _SINGULAR):
            remedy = if_singular
        raise StepError(
            f"{setting} ({name}) failed with {type(error).__name__}: {cause[:300]}. {remedy}"
        ) from error

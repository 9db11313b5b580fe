"""One band's electrodes, and what the papers' chain can take from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from fatigue_lab.dsp.csp import csp_patterns, csp_spectrum, outer_pairs
from fatigue_lab.dsp.means import RiemannMeans
from fatigue_lab.dsp.riemann import inverse_root
from fatigue_lab.dsp.selection import eliminate
from fatigue_lab.errors import InputError
from fatigue_lab.portable.bands import Edges, Power, TrainedBand, View
from fatigue_lab.portable.epochs import Layout
from fatigue_lab.portable.sharing import shared
from fatigue_lab.stages.references import Reference
from fatigue_lab.stages.stage import Learned

# Most runs need the elimination only down to this many electrodes.
_MIDDLE = 15
_T = TypeVar("_T")
DEFAULT_CHANNELS = 15
DEFAULT_PAIRS = 3
PairCount = int | Literal["auto"]
NEEDS_CLASSES = (
    "Electrode selection, CSP and MDM need classes, and this classifier is a regressor. Use "
    "channels=all with pipeline=tangent or a power pipeline, as experiment=regression does."
)


@dataclass(frozen=True)
class Selection:
    """The `view` holds the training epochs.

    `cleaning` maps all channels to the `scored` ones, cleaned and in their final reference. The
    `chosen` electrodes are rows of it, or None for all.
    """

    view: View
    edges: Edges
    cleaning: np.ndarray
    scored: np.ndarray
    reference: Reference
    chosen: np.ndarray | None = None

    def of(self, wanted: int | tuple[str, ...], *, per_fold: bool = False) -> "Selection":
        """Choose so many electrodes, or the named ones. `per_fold` is true of the cleaning."""
        if isinstance(wanted, tuple):
            return replace(
                self, chosen=np.flatnonzero(np.isin(self.view.epochs.layout.eeg, wanted))
            )
        if wanted >= len(self.cleaning):
            return self
        down_to = _MIDDLE if wanted >= _MIDDLE else 1

        def rank() -> np.ndarray:
            means = self.once("Riemannian means", lambda: self._riemannian_means(per_fold))
            return eliminate(means, down_to)

        ranking = self.once(("ranking", down_to), rank, disk=True)
        return replace(self, chosen=np.sort(ranking[:wanted]))

    def once(self, what: Hashable, compute: Callable[[], _T], *, disk: bool = False) -> _T:
        """Share what is learned from this band in this fold."""
        return shared(self.view.epochs.values, (what, self._key), compute, disk=disk)

    @cached_property
    def _key(self) -> Hashable:
        return self.view.key, self.cleaning.tobytes(), self.view.epochs.key

    @property
    def electrodes(self) -> np.ndarray:
        return np.arange(len(self.cleaning)) if self.chosen is None else self.chosen

    @property
    def filters(self) -> np.ndarray:
        """The map from all referenced channels to the cleaned electrodes."""
        filters = self.cleaning[self.electrodes]
        return filters - filters.mean(axis=0) if self.reference == "selected" else filters

    def trained(self, filters: np.ndarray, **features: Any) -> TrainedBand:
        channels = self.view.epochs.layout.eeg
        names = tuple(channels[index] for index in self.scored[self.electrodes].tolist())
        return TrainedBand(*self.edges, self.view.sos, names, filters, **features)

    def rows_by_class(self) -> list[np.ndarray]:
        training = self.view.epochs
        return [training.rows[training.y == code] for code in range(len(training.classes))]

    def csp(self, penalty: float) -> np.ndarray:
        """Return the CSP spectrum of the electrodes."""
        electrodes = self.electrodes

        def class_means() -> np.ndarray:
            means = np.array([self.view.mean_covariance(rows) for rows in self.rows_by_class()])
            return self.cleaning @ means @ self.cleaning.T

        def spectrum() -> np.ndarray:
            means = self.once("arithmetic means", class_means)[:, electrodes][:, :, electrodes]
            if self.reference == "selected":
                centring = np.eye(len(electrodes)) - 1 / len(electrodes)
                means = centring @ means @ centring
            return csp_spectrum(means, penalty)

        return self.once(("csp", electrodes.tobytes(), self.reference, penalty), spectrum)

    def patterns(self, filters: np.ndarray) -> np.ndarray:
        """Return how each filter's source shows on the channels."""
        patterns = np.zeros_like(filters)
        sources = csp_patterns(self.view.mean_covariance(self.view.epochs.whole.rows), filters)
        patterns[:, self.scored] = sources @ self.cleaning.T
        return patterns

    def _riemannian_means(self, per_fold: bool) -> np.ndarray:
        """Each starts from its class's mean in the whole table, where that serves other folds."""
        training, means = self.view.epochs, []
        metadata = training.metadata
        for code, rows in enumerate(self.rows_by_class()):
            if per_fold or not training.values.recorded:
                means.append(_ClassMeans(self.view, self.cleaning, rows).mean(rows))
                continue
            members = np.union1d(np.flatnonzero(metadata.in_use & (metadata.y == code)), rows)
            key = ("class means", self.view.key, self.cleaning.tobytes(), members.tobytes())
            prepare = partial(_ClassMeans, self.view, self.cleaning, members)
            means.append(shared(training.values, key, prepare).mean(rows))
        return np.array(means)


class _ClassMeans:
    """The Riemannian mean of any subset of some epochs' cleaned and shrunk covariances.

    Outside the span that referencing and cleaning leave, a shrunk covariance is a multiple of the
    identity. The mean splits in the same way, so only the span needs iterating.
    """

    def __init__(self, view: View, cleaning: np.ndarray, rows: np.ndarray) -> None:
        covs = view.mapped_covariances(rows, cleaning)
        axes, lengths, _ = np.linalg.svd(cleaning - cleaning.mean(axis=1, keepdims=True))
        outside = axes[:, lengths <= 1e-6]
        self._rows = rows
        self._inside = None
        if view.average and outside.size:
            self._inside = axes[:, lengths > 1e-6]
            self._log_floors = np.log(outside[:, 0] @ covs @ outside[:, 0])
            covs = self._inside.T @ covs @ self._inside
        self._means = RiemannMeans(covs)
        self.nbytes = self._means.nbytes

    def mean(self, rows: np.ndarray) -> np.ndarray:
        subset, inside = np.searchsorted(self._rows, rows), self._inside
        if inside is None:
            return self._means.mean(subset)
        floor = np.exp(self._log_floors[subset].mean())
        rest = floor * (np.eye(len(inside)) - inside @ inside.T)
        return inside @ self._means.mean(subset) @ inside.T + rest


def check_edges(low: float, high: float, layout: Layout) -> None:
    if not 0 < low < high < layout.sfreq / 2:
        raise InputError(
            f"band {low:g}-{high:g} Hz must lie between 0 and the Nyquist frequency, "
            f"{layout.sfreq / 2:g} Hz for data at {layout.sfreq:g} Hz. Choose a lower band."
        )


class Features(ABC):
    """`channels=auto` keeps `usual_channels`, or all if that is 0.

    Features that `whitens` are taken from the filtered signal, and recentred by whitening it.
    """

    usual_channels: ClassVar[int] = DEFAULT_CHANNELS
    whitens: ClassVar[bool] = True
    needs_classes: ClassVar[bool] = False

    @abstractmethod
    def fit(self, selection: Selection) -> TrainedBand: ...

    @abstractmethod
    def describe(self, learned: Learned) -> str: ...

    def adapted(self, layout: Layout, bands: int, channels: int, rank: int, cleaned: bool) -> Self:
        """Suit so many `bands` and `channels`, which hold `rank` independent signals."""
        return self

    @property
    def sizes(self) -> dict[str, int]:
        return {}


@dataclass(frozen=True)
class Csp(Features):
    """Log variance behind `pairs` filters from each end of the CSP spectrum."""

    pairs: PairCount = "auto"
    penalty: float = 0.0
    needs_classes = True

    def adapted(self, layout: Layout, bands: int, channels: int, rank: int, cleaned: bool) -> Self:
        if rank < 2 and len(layout.eeg) < 3:
            raise InputError(
                f"CSP needs two independent channels, and the data give {rank}. Use "
                "pipeline=log_power, or experiment=wearable."
            )
        if rank < 2:
            raise InputError(
                f"channels={channels} leaves rank {rank}, and one pair of CSP filters needs 2. "
                f"Use channels={channels + 2 - rank} or more."
            )
        pairs = min(DEFAULT_PAIRS, rank // 2) if isinstance(self.pairs, str) else self.pairs
        if not 1 <= pairs <= rank // 2:
            state = "referenced and cleaned" if cleaned else "referenced"
            raise InputError(
                f"csp_pairs={pairs} needs {2 * pairs} CSP filters, but {channels} {state} "
                f"channels have rank {rank}. Use csp_pairs={rank // 2} or fewer, or more channels."
            )
        return replace(self, pairs=pairs)

    @property
    def sizes(self) -> dict[str, int]:
        return {"csp_pairs": int(self.pairs)}

    def fit(self, selection: Selection) -> TrainedBand:
        filters = outer_pairs(selection.csp(self.penalty), int(self.pairs))
        return selection.trained(filters @ selection.cleaning[selection.electrodes])

    def class_rows(self, n_classes: int) -> list[int]:
        """Return which of the filters stands for each class."""
        if n_classes == 2:
            return [0, -1]
        return [2 * int(self.pairs) * code for code in range(n_classes)]

    def describe(self, learned: Learned) -> str:
        text = (
            f"Features were the log variances behind {learned.size('csp_pairs')} pairs of common "
            "spatial patterns (Ramoser et al. 2000; Roy et al. 2014)"
        )
        if self.penalty:
            text += f", with a Tikhonov penalty of {self.penalty:g} (Lotte and Guan 2011)"
        return f"{text}."


@dataclass(frozen=True)
class BandPower(Features):
    """Welch power on each electrode."""

    power: Power = field(default_factory=Power)
    whitens = False

    def adapted(self, layout: Layout, bands: int, channels: int, rank: int, cleaned: bool) -> Self:
        for edges in filter(None, (self.power.of, self.power.over)):
            check_edges(*edges, layout)
        if self.power.gain_free and channels * bands < 2:
            raise InputError(
                "pipeline.gain_free leaves nothing of one band on one channel. Use a bank."
            )
        return self

    def fit(self, selection: Selection) -> TrainedBand:
        return selection.trained(selection.filters, power=self.power)

    def describe(self, learned: Learned) -> str:
        power = self.power
        text = f"Features were each electrode's {'log ' * power.log}band power (Welch 1967)"
        if power.of:
            text += " at {:g}-{:g} Hz".format(*power.of)
        if power.over:
            text += " relative to {:g}-{:g} Hz".format(*power.over)
        if power.gain_free:
            text += ", divided by its geometric mean over bands and electrodes"
        return f"{text}."


@dataclass(frozen=True)
class Tangent(Features):
    """OAS covariances, in the tangent space at the training epochs' Riemannian mean."""

    geometry: ClassVar[str] = "tangent"
    use: ClassVar[str] = "mapped to the tangent space"

    def fit(self, selection: Selection) -> TrainedBand:
        view, filters = selection.view, selection.filters

        def learn() -> np.ndarray:
            groups = (view.mapped_covariances(rows, filters) for rows in self._groups(selection))
            return inverse_root(np.array([RiemannMeans(covs).mean() for covs in groups]))

        whiteners = selection.once((self.geometry, filters.tobytes()), learn, disk=True)
        return selection.trained(filters, geometry=self.geometry, whiteners=whiteners)

    def _groups(self, selection: Selection) -> list[np.ndarray]:
        return [selection.view.epochs.rows]

    def describe(self, learned: Learned) -> str:
        return f"Shrunk covariance matrices were {self.use} (Barachant et al. 2012)."


@dataclass(frozen=True)
class ClassDistances(Tangent):
    """The squared Riemannian distance to each class's mean."""

    geometry = "mdm"
    use = "classified by their nearest Riemannian class mean"
    needs_classes = True

    def _groups(self, selection: Selection) -> list[np.ndarray]:
        return selection.rows_by_class()


@dataclass(frozen=True)
class Signals(Features):
    """The filtered signals, for a user's steps. The bands of a bank are stacked as channels."""

    unit: Literal["V", "uV"] = "V"
    usual_channels = 0

    def fit(self, selection: Selection) -> TrainedBand:
        # Recentred signals have no unit.
        scale = 1e6 if self.unit == "uV" and not selection.view.recentres else 1.0
        return selection.trained(scale * selection.filters, geometry="signal")

    def describe(self, learned: Learned) -> str:
        return f"The windows were taken in {'microvolts' if self.unit == 'uV' else 'volts'}."

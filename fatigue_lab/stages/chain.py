"""The papers' chain as one stage: reference, cleaning, bands, recentring, electrodes, features."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import inf
from typing import Any, Literal, Self

import numpy as np

from fatigue_lab.dsp.filters import butterworth
from fatigue_lab.errors import InputError
from fatigue_lab.portable.bands import Bands, Recentring, View
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.familiar import NoveltyDetector, window_levels
from fatigue_lab.portable.sharing import for_every_window, shared
from fatigue_lab.stages.cleaning import Cleaning, learn_cleaning, n_removed, prefilter
from fatigue_lab.stages.features import NEEDS_CLASSES, Csp, Features, Selection, check_edges
from fatigue_lab.stages.references import Reference, describe_reference, referencing
from fatigue_lab.stages.stage import Explanation, Fit, Learned, Stage

ChannelCount = int | Literal["auto", "all"]
NO_RECENTRING = (
    "recentre works on all channels, so it goes with neither reference=selected nor cleaning. "
    "Leave one of them out."
)
NEEDS_ALL_CHANNELS = (
    "cleaning mixes all channels, but reference=selected promises to need only the selected ones. "
    "Use cleaning=none or reference=average."
)
_RECENTRED_ON = {
    "calibration": "its first {:g} s, which were not scored",
    "causal": "all of its windows so far",
    "all_test_data": "all of its windows, test windows included",
}


def describe_recentring(recentring: Recentring) -> str:
    span = _RECENTRED_ON[recentring.mode].format(recentring.calibration_s)
    return f"Each session was recentred on {span}."


@dataclass(frozen=True, order=True)
class Band:
    """Edges in Hz. The defaults stand for no filter."""

    low: float = 0.0
    high: float = inf
    order: int = 5
    name: str = ""

    @property
    def filters(self) -> bool:
        return self.high < inf


@lru_cache(64)
def _sos(band: Band, prefiltered: bool, sfreq: float) -> np.ndarray:
    sections = [np.empty((0, 6))]
    if prefiltered:
        sections.append(prefilter(sfreq))
    if band.filters:
        sections.append(butterworth(sfreq, band.low, band.high, band.order))
    return np.vstack(sections)


@dataclass(frozen=True)
class Chain(Stage):
    """Each band gets its own `channels` electrodes, selected by Riemannian distance.

    A `montage` names them instead. Its scope is the fold, but it shares its covariances between
    folds, and its recentring keeps the state of a session.
    """

    bands: tuple[Band, ...]
    features: Features = field(default_factory=Csp)
    channels: ChannelCount = "auto"
    reference: Reference = "average"
    cleaning: Cleaning | None = None
    prefilter: bool = False
    recentring: Recentring = field(default_factory=Recentring)
    montage: tuple[str, ...] = ()
    regresses: bool = False

    @cached_property
    def key(self) -> Hashable:
        return repr(self)

    @property
    def averages(self) -> bool:
        """Every reference but `none` is a map of average-referenced channels."""
        return self.reference != "none"

    @property
    def sizes(self) -> dict[str, int]:
        """The counts of an adapted chain, by the names of their settings."""
        return {"channels": int(self.channels), "csp_pairs": 0} | self.features.sizes

    def altered(self, **chain_settings: Any) -> Self:
        return replace(self, **chain_settings)

    def adapted(self, layout: Layout) -> Self:
        channels = self._count(layout)
        maps_channels = self.reference not in ("average", "selected", "none")
        if self.recentring.mode != "none" and self.features.whitens and maps_channels:
            raise InputError(
                "recentre whitens the channels, which undoes this reference. Use "
                "reference=average, or a power pipeline."
            )
        for band in self.bands:
            if band.filters:
                check_edges(band.low, band.high, layout)
        cleaning = self._possible_cleaning(layout)
        removed = (cleaning.remove or 0) if cleaning else 0
        rank = min(
            channels - (self.reference == "selected"), len(layout.eeg) - self.averages - removed
        )
        if rank < 1:
            raise InputError(
                f"Nothing is left of {channels} EEG channels after reference={self.reference}. "
                "Use reference=none, or more channels."
            )
        if self.regresses and self.features.needs_classes:
            raise InputError(NEEDS_CLASSES)
        features = self.features.adapted(layout, len(self.bands), channels, rank, bool(removed))
        return replace(self, channels=channels, cleaning=cleaning, features=features)

    def _count(self, layout: Layout) -> int:
        available = len(referencing(self.reference, layout.eeg)[0])
        if self.channels == "auto" and not self.regresses:
            return min(self.features.usual_channels or available, available)
        if isinstance(self.channels, str):
            return available
        if self.channels > available:
            raise InputError(
                f"channels={self.channels}, but the data have {available} EEG channels. "
                f"Use channels={available} or fewer, or channels=all."
            )
        if self.regresses and self.channels < available:
            raise InputError(NEEDS_CLASSES)
        return self.channels

    def _possible_cleaning(self, layout: Layout) -> Cleaning | None:
        cleaning = self.cleaning
        optional = cleaning is None or cleaning.only_with_eog
        if self.recentring.mode != "none":
            if self.reference == "selected" or not optional:
                raise InputError(NO_RECENTRING)
            return None
        if cleaning is None:
            return None
        if optional and (not layout.eog or self.reference in ("selected", "none")):
            return None
        if self.reference == "selected":
            raise InputError(NEEDS_ALL_CHANNELS)
        if self.reference == "none":
            raise InputError(
                "The cleaning is learned after an average reference, so it can't go with "
                "reference=none. Use cleaning=none or reference=average."
            )
        cleaning.check(layout)
        return cleaning

    def view(self, epochs: EpochSet, band: Band) -> View:
        sos = _sos(band, self.prefilter, epochs.layout.sfreq)
        return View(epochs, sos, self.averages, self.recentring)

    def fit(self, training: EpochSet) -> "ChainFit":
        layout = training.layout
        projection = learn_cleaning(training, self.cleaning)
        scored, reference = referencing(self.reference, layout.eeg)
        channel_map = reference @ projection
        per_fold = self.cleaning is not None and not self.cleaning.calibrates(training)
        selections = []
        for band in self.bands:
            edges = (band.low, min(band.high, layout.sfreq / 2))
            selection = Selection(
                self.view(training, band), edges, channel_map, scored, self.reference
            )
            selections.append(selection.of(self.montage or int(self.channels), per_fold=per_fold))
        trained = tuple(self.features.fit(selection) for selection in selections)
        bands = Bands(trained, layout.n_times, self.averages, self.recentring)
        key = bands.key
        if self.recentring.mode != "none":
            key = (key, training.metadata.sessions_key)
        values = training.values.derived(lambda rows: bands.transform(training.at(rows)), key)
        # The next step is told the channels' names, unless a bank has stacked them.
        names = trained[0].electrodes if len(trained) == 1 else ()
        stacked = replace(layout.only(names), band_size=len(trained[0].electrodes))
        output = training.with_values(replace(values, windowwise=True), stacked)
        return ChainFit(
            training,
            output,
            bands,
            chain=self,
            selections=selections,
            sources_removed=n_removed(projection),
        )

    def describe(self, learned: Learned) -> list[str]:
        sentences = [describe_reference(self.reference)]
        if self.cleaning:
            sentences.append(self.cleaning.describe(learned.sources_removed))
        if self.prefilter:
            sentences.append("Windows were first filtered at 1-40 Hz.")
        sentences.append(self._describe_bands())
        if self.recentring.mode != "none":
            sentences.append(describe_recentring(self.recentring))
        if learned.selects_electrodes:
            sentences.append(
                f"In each training fold, {learned.size('channels')} electrodes were selected by "
                "Riemannian distance (Barachant and Bonnet 2011)."
            )
        else:
            sentences.append(f"All {learned.size('channels')} electrodes entered the model.")
        return [*sentences, self.features.describe(learned)]

    def _describe_bands(self) -> str:
        if not self.bands[0].filters:
            return "No band filter was applied."
        listed = ", ".join(f"{band.low:g}-{band.high:g}" for band in self.bands)
        if not self.features.whitens:
            return f"The bands were {listed} Hz."
        return (
            f"Each window was filtered at {listed} Hz (zero-phase Butterworth, order "
            f"{self.bands[0].order})."
        )


@dataclass(frozen=True, kw_only=True)
class ChainFit(Fit):
    chain: Chain
    selections: list[Selection]
    sources_removed: int

    @property
    def bands(self) -> Bands:
        assert isinstance(self.transformer, Bands)
        return self.transformer

    @cached_property
    def _inputs(self) -> np.ndarray:
        """The channels that a model needs: with `reference=selected`, only the selected ones."""
        if self.chain.reference == "selected" and self.input.values.recorded:
            return np.unique(np.concatenate([chosen.electrodes for chosen in self.selections]))
        return np.arange(len(self.input.layout.eeg))

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.input.layout.eeg[index] for index in self._inputs)

    def stored(self) -> Bands:
        inputs = self._inputs
        narrowed = (replace(band, filters=band.filters[:, inputs]) for band in self.bands.bands)
        return replace(self.bands, bands=tuple(narrowed), novelty=self._novelty())

    def _novelty(self) -> NoveltyDetector:
        training, inputs, average = self.input, self._inputs, self.chain.averages
        all_channels = len(inputs) == len(training.layout.eeg)

        def levels(part: EpochSet) -> np.ndarray:
            windows = part.eeg if all_channels else part.eeg[:, inputs]
            return window_levels(windows, part.layout.sfreq, average)

        def learn() -> NoveltyDetector:
            table = for_every_window(training, key, levels, disk=all_channels)
            return NoveltyDetector.learn(table[training.rows])

        key = ("levels", average, inputs.tobytes())
        return shared(training.values, (key, training.rows.tobytes()), learn)

    def patterns(self) -> np.ndarray:
        """Return scalp patterns, shape (n_bands, n_filters, n_channels), or an empty array."""
        if not isinstance(self.chain.features, Csp):
            return np.empty(0)
        pairs = zip(self.selections, self.bands.bands, strict=True)
        return np.array([selection.patterns(band.filters) for selection, band in pairs])

    def explain(self, so_far: Explanation) -> Explanation:
        patterns = self.patterns()
        if isinstance(self.chain.features, Csp):
            patterns = patterns[:, self.chain.features.class_rows(len(self.input.classes))]
        pairs = zip(self.chain.bands, self.bands.bands, strict=True)
        return replace(
            so_far,
            electrodes={band.name: trained.electrodes for band, trained in pairs},
            sizes=self.chain.sizes,
            sources_removed=self.sources_removed,
            patterns=patterns,
        )

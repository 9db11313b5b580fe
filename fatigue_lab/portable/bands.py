"""The papers' chain as it is applied: reference, filter, recentring, spatial filters, features.

They are one stage because they fuse. A linear map of the channels acts on a window's covariance or
cross-spectrum as it does on its samples, so those are computed once and serve every fold.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fatigue_lab.dsp.covariance import log_variance, quick_covariances, shrink
from fatigue_lab.dsp.filters import band_signals, padding
from fatigue_lab.dsp.riemann import Recentrer, squared_distances, tangent_vectors
from fatigue_lab.dsp.welch import band_spectra, power_features
from fatigue_lab.portable.epochs import EpochSet
from fatigue_lab.portable.familiar import NoveltyDetector, window_levels
from fatigue_lab.portable.sharing import by_subject, for_every_window, shared, stacked
from fatigue_lab.portable.transformer import SessionState, Transformer

Edges = tuple[float, float]


@dataclass(frozen=True, order=True)
class Recentring:
    """The epochs of each session's first `calibration_s` are never trained on or scored."""

    mode: Literal["none", "calibration", "causal", "all_test_data"] = "none"
    calibration_s: float = 0.0

    def learned_from(self, n_calibration: int, n_windows: int) -> int | None:
        """Count the first windows that make a session's baseline. None stands for all so far."""
        return {"calibration": n_calibration, "all_test_data": n_windows}.get(self.mode)

    def sessions(self, whole: EpochSet) -> Iterator[tuple[np.ndarray, int | None]]:
        """Yield the rows of each session in a table, and how many make its baseline."""
        session_ids = whole.metadata.session_ids
        calibrates = whole.in_first(self.calibration_s)
        for session in np.unique(session_ids):
            rows = np.flatnonzero(session_ids == session)
            yield rows, self.learned_from(int(calibrates[rows].sum()), len(rows))


@dataclass(frozen=True, eq=False)
class View:
    """One band of a table's EEG, which no label has shaped. Its arrays have a row for every epoch.

    A `recentrer` goes on from the earlier windows of a session. Without one, each session in the
    table is recentred from its start.
    """

    epochs: EpochSet
    sos: np.ndarray
    average: bool
    recentring: Recentring
    recentrer: Recentrer | None = None

    @property
    def recentres(self) -> bool:
        return self.recentring.mode != "none"

    @cached_property
    def key(self) -> Hashable:
        if not self.recentres:
            return self._filter_key
        return self._filter_key, self.recentring, self.epochs.metadata.sessions_key

    @property
    def _filter_key(self) -> Hashable:
        return self.sos.tobytes(), self.average

    def covariances(self) -> np.ndarray:
        if not self.recentres:
            return self._plain_covariances()

        def recentred() -> np.ndarray:
            whiteners = self._whiteners()
            return whiteners @ self._shrunk_covariances() @ whiteners

        return shared(self.epochs.values, ("recentred covariances", self.key), recentred)

    def of_each_subject(self, rows: np.ndarray) -> Iterator[tuple["View", np.ndarray]]:
        """Yield a view of each table in which some of these rows lie, and their places there."""
        if not self.epochs.metadata.pooled:
            yield self, rows
            return
        rows = np.sort(rows)
        for own, table in self.epochs.subject_tables():
            first, stop = np.searchsorted(rows, [own[0], own[-1] + 1])
            if first < stop:
                yield replace(self, epochs=table), rows[first:stop] - own[0]

    def mean_covariance(self, rows: np.ndarray) -> np.ndarray:
        sums = [view._summed(own) for view, own in self.of_each_subject(rows)]
        return np.sum(sums, axis=0) / len(rows)

    def _summed(self, rows: np.ndarray) -> np.ndarray:
        """In a pool, a person's sums serve every fold that trains on them."""
        key = ("summed covariances", self.key, rows.tobytes())
        return shared(self.epochs.values, key, lambda: self.covariances()[rows].sum(axis=0))

    def mapped_covariances(self, rows: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """Return some rows' covariances behind spatial filters, shrunk. A pool's come sorted."""
        samples = self.epochs.layout.epoch_samples
        parts = (
            shrink(filters @ view.covariances()[own] @ filters.T, samples)
            for view, own in self.of_each_subject(rows)
        )
        return stacked(len(rows), parts)

    def signals(self) -> np.ndarray:
        """Return new signals of the view's own epochs. A pool's are read and filtered each time."""
        epochs = self.epochs

        def filtered(part: EpochSet) -> np.ndarray:
            signals = band_signals(part.eeg, self.sos, part.layout.context, self.average)
            return self._whiteners()[part.rows] @ signals if self.recentres else signals

        if epochs.metadata.pooled:
            return by_subject(epochs, filtered)
        # They are as large as the recording, and quicker to compute than to read from a disk.
        return for_every_window(epochs, ("signals", self.key), filtered, disk=False)[epochs.rows]

    def spectra(self, edges: Edges) -> np.ndarray:
        """Return cross-spectra between two edges. They take neither the filter nor recentring."""

        def compute(part: EpochSet) -> np.ndarray:
            layout = part.layout
            return band_spectra(part.eeg, layout.sfreq, *edges, layout.context, self.average)

        return for_every_window(self.epochs, ("welch", *edges, self.average), compute)

    def by_session(
        self, step: Callable[[Recentrer, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        """Pass each session's values, in order of time, through a step of its recentrer."""
        if self.recentrer:
            return step(self.recentrer, values)
        recentred = np.empty_like(values)
        for rows, count in self.recentring.sessions(self.epochs.whole):
            recentred[rows] = step(Recentrer(count), values[rows])
        return recentred

    def _plain_covariances(self) -> np.ndarray:
        def compute(part: EpochSet) -> np.ndarray:
            return quick_covariances(part.eeg, self.sos, part.layout.context, self.average)

        return for_every_window(self.epochs, ("covariances", self._filter_key), compute)

    def _shrunk_covariances(self) -> np.ndarray:
        return shrink(self._plain_covariances(), self.epochs.layout.epoch_samples)

    def _whiteners(self) -> np.ndarray:
        def compute() -> np.ndarray:
            return self.by_session(Recentrer.whiteners, self._shrunk_covariances())

        return shared(self.epochs.values, ("whiteners", self.key), compute)


@dataclass(frozen=True)
class Power:
    """Features are Welch power in `of`, or else in the band, divided by any power in `over`.

    `gain_free` divides each window's by their geometric mean over all bands and electrodes.
    """

    of: Edges | None = None
    over: Edges | None = None
    log: bool = False
    gain_free: bool = False

    def without_gain(self, powers: np.ndarray) -> np.ndarray:
        logs = powers if self.log else np.log(powers)
        logs = logs - logs.mean(axis=1, keepdims=True)
        return logs if self.log else np.exp(logs)

    @property
    def entry(self) -> dict[str, Any]:
        entry = asdict(self)
        if not self.gain_free:
            del entry["gain_free"]
        return entry


@dataclass(frozen=True)
class TrainedBand:
    """One band's filter, and its spatial filters over all of the model's channels.

    It gives log variances, `power`, or by its `geometry` tangent vectors, distances or the signal.
    """

    low: float
    high: float
    sos: np.ndarray
    electrodes: tuple[str, ...]
    filters: np.ndarray
    power: Power | None = None
    geometry: Literal["", "tangent", "mdm", "signal"] = ""
    whiteners: np.ndarray | None = None

    @property
    def key(self) -> Hashable:
        whiteners = None if self.whiteners is None else self.whiteners.tobytes()
        arrays = self.sos.tobytes(), self.filters.tobytes(), whiteners
        return self.low, self.high, self.power, self.geometry, arrays

    def signals(self, view: View) -> np.ndarray:
        """Return new signals of the view's own epochs. The identity changes no bit of them."""
        signals = view.signals()
        if np.array_equal(self.filters, np.eye(signals.shape[1])):
            return signals
        return self.filters @ signals

    def features(self, view: View) -> np.ndarray:
        """Return the features of every epoch in the view's table."""
        if self.power:
            return self._powers(view, self.power)
        if self.whiteners is None:
            return log_variance(view.covariances(), self.filters)
        covs = self.filters @ view.covariances() @ self.filters.T
        covs = shrink(covs, view.epochs.layout.epoch_samples)
        if self.geometry == "tangent":
            return tangent_vectors(covs, self.whiteners[0])
        return squared_distances(covs, self.whiteners)

    def _powers(self, view: View, power: Power) -> np.ndarray:
        spectra = view.spectra(power.of or (self.low, self.high))
        over = view.spectra(power.over) if power.over else None
        powers = power_features(self.filters, spectra, over, power.log)
        if not view.recentres:
            return powers
        return view.by_session(lambda recentrer, part: recentrer.centre(part, power.log), powers)

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "TrainedBand":
        whiteners = entry["whiteners"]
        return cls(
            entry["low"],
            entry["high"],
            np.array(entry["sos"], dtype=float),
            tuple(entry["electrodes"]),
            np.array(entry["spatial_filters"], dtype=float),
            Power(**entry["power"]) if entry["power"] else None,
            entry["geometry"],
            None if whiteners is None else np.array(whiteners, dtype=float),
        )

    def entry(self, n_times: int) -> dict[str, Any]:
        return {
            "low": self.low,
            "high": self.high,
            "sos": self.sos.tolist(),
            "pad_samples": padding(self.sos, n_times),
            "electrodes": self.electrodes,
            "spatial_filters": self.filters.tolist(),
            "power": self.power.entry if self.power else None,
            "geometry": self.geometry,
            "whiteners": None if self.whiteners is None else self.whiteners.tolist(),
        }


@dataclass(frozen=True)
class Bands(Transformer):
    """From raw windows of `n_times` samples to every band's features, or signals, side by side."""

    bands: tuple[TrainedBand, ...]
    n_times: int
    average_reference: bool
    recentring: Recentring
    novelty: NoveltyDetector | None = None

    @property
    def key(self) -> Hashable:
        return self.average_reference, self.recentring, *(band.key for band in self.bands)

    def transform(self, epochs: EpochSet, state: SessionState | None = None) -> np.ndarray:
        if self.bands[0].geometry == "signal":
            return np.hstack([band.signals(view) for band, view in self._views(epochs, state)])

        def of_table(table: EpochSet) -> np.ndarray:
            features = np.hstack([band.features(view) for band, view in self._views(table, state)])
            power = self.bands[0].power
            return power.without_gain(features) if power and power.gain_free else features

        def of_every_epoch() -> np.ndarray:
            tables = (table for _, table in epochs.subject_tables())
            return stacked(len(epochs.metadata.y), map(of_table, tables))

        key = ("features", self.key, epochs.metadata.sessions_key)
        return shared(epochs.values, key, of_every_epoch)[epochs.rows]

    def _views(
        self, epochs: EpochSet, state: SessionState | None
    ) -> list[tuple[TrainedBand, View]]:
        views = []
        for index, band in enumerate(self.bands):
            recentrer = None
            if state:
                fresh = Recentrer(self.recentring.learned_from(state.calibration, len(epochs)))
                recentrer = state.kept.setdefault(("recentring", index), fresh)
            view = View(epochs, band.sos, self.average_reference, self.recentring, recentrer)
            views.append((band, view))
        return views

    def unfamiliar(self, epochs: EpochSet) -> np.ndarray:
        if self.novelty is None:
            return super().unfamiliar(epochs)
        levels = window_levels(epochs.eeg, epochs.layout.sfreq, self.average_reference)
        return self.novelty.unfamiliar(levels)

    @property
    def version(self) -> int:
        power = self.bands[0].power
        new_power = power and (power.gain_free or self.recentring.mode != "none")
        filtered = all(len(band.sos) for band in self.bands)
        return 1 if self.average_reference and filtered and not new_power else 2

    def entries(self) -> dict[str, Any]:
        entries: dict[str, Any] = {
            "average_reference": self.average_reference,
            "recentre": self.recentring.mode,
            "calibration_s": self.recentring.calibration_s,
            "bands": [band.entry(self.n_times) for band in self.bands],
        }
        if self.novelty:
            entries["familiar"] = self.novelty.entry
        return entries

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Bands":
        novelty = document.get("familiar")
        return cls(
            tuple(map(TrainedBand.from_entry, document["bands"])),
            int(document["window_samples"]),
            document["version"] == 1 or bool(document["average_reference"]),
            Recentring(document["recentre"], float(document["calibration_s"])),
            NoveltyDetector.from_entry(novelty) if novelty else None,
        )

"""The chain's stages for one set of epochs, each computed once for all who need it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fatigue_lab.dsp.covariance import band_covariances, log_variance, shrink
from fatigue_lab.dsp.csp import csp_patterns, csp_spectrum, outer_pairs
from fatigue_lab.dsp.filters import average_reference, butterworth
from fatigue_lab.dsp.riemann import RiemannMeans, rank_electrodes
from fatigue_lab.models.classifiers import fit_decision
from fatigue_lab.models.decision import Decision
from fatigue_lab.models.recipe import Band, Layout, Recipe, Reference
from fatigue_lab.models.trained import TrainedBand, TrainedModel

# Returns the array that the key's parts identify, calling the function if it is not stored.
Remember = Callable[[tuple[object, ...], Callable[[], np.ndarray]], np.ndarray]


def recompute(key: tuple[object, ...], compute: Callable[[], np.ndarray]) -> np.ndarray:
    """The `Remember` that stores nothing."""
    return compute()


def typical_amplitude(signals: np.ndarray) -> float:
    """Return the median standard deviation of referenced channels in raw windows."""
    return float(np.median([average_reference(epoch).std(axis=-1) for epoch in signals]))


@dataclass(frozen=True)
class Fit:
    """A recipe fitted on some epochs, with the features of all epochs."""

    electrodes: tuple[np.ndarray, ...]
    filters: tuple[np.ndarray, ...]
    decision: Decision
    features: np.ndarray


class Stages:
    """Fits any recipe on any training subset of one subject's epochs.

    `signals` is called only if some covariances are not remembered. `codes` number the
    `classes`; training subsets are sorted arrays of epoch indices.
    """

    def __init__(
        self,
        layout: Layout,
        signals: Callable[[], np.ndarray],
        codes: np.ndarray,
        classes: tuple[str, ...],
        remember: Remember = recompute,
    ) -> None:
        self.layout, self.codes, self.classes = layout, codes, classes
        self._signals, self._remember = signals, remember
        self._bands: dict[Band, _BandStages] = {}

    def fit(self, recipe: Recipe, train: np.ndarray) -> Fit:
        electrodes, filters, features = zip(
            *(self._band(band).fit(recipe, train) for band in recipe.bands), strict=True
        )
        joined = np.hstack(features)
        decision = fit_decision(recipe.classifier, joined[train], self.codes[train])
        return Fit(electrodes, filters, decision, joined)

    def model(self, recipe: Recipe, fit: Fit) -> TrainedModel:
        """Package a fit so that it takes raw windows."""
        layout, names = self.layout, np.array(self.layout.ch_names)
        inputs = np.arange(len(names))
        if recipe.reference == "selected":
            inputs = np.unique(np.concatenate(fit.electrodes))
        bands = tuple(
            TrainedBand(
                band.low,
                band.high,
                self._band(band).sos,
                tuple(names[electrodes].tolist()),
                filters[:, inputs],
            )
            for band, electrodes, filters in zip(
                recipe.bands, fit.electrodes, fit.filters, strict=True
            )
        )
        return TrainedModel(
            tuple(names[inputs].tolist()),
            layout.sfreq,
            layout.n_times,
            layout.context,
            self._amplitude,
            self.classes,
            bands,
            fit.decision,
        )

    def patterns(self, recipe: Recipe, fit: Fit) -> np.ndarray:
        """Return scalp patterns, shape (n_bands, n_filters, n_channels)."""
        pairs = zip(recipe.bands, fit.filters, strict=True)
        return np.array([csp_patterns(self._band(b).mean_cov, filters) for b, filters in pairs])

    def keep(self, bands: Iterable[Band]) -> None:
        """Free the stages of all other bands."""
        self._bands = {band: self._bands[band] for band in set(bands) & self._bands.keys()}

    @cached_property
    def _amplitude(self) -> float:
        return float(
            self._remember(("amplitude",), lambda: np.array(typical_amplitude(self._signals())))
        )

    def _band(self, band: Band) -> "_BandStages":
        if band not in self._bands:
            layout = self.layout
            sos = butterworth(layout.sfreq, band.low, band.high, band.order)
            covs = self._remember(
                ("covariances", band),
                lambda: band_covariances(self._signals(), sos, layout.context),
            )
            n_times = layout.n_times - 2 * layout.context
            self._bands[band] = _BandStages(band, sos, covs, n_times, self.codes, self._remember)
        return self._bands[band]


class _BandStages:
    def __init__(
        self,
        band: Band,
        sos: np.ndarray,
        covs: np.ndarray,
        n_times: int,
        codes: np.ndarray,
        remember: Remember,
    ) -> None:
        self.sos, self.mean_cov = sos, covs.mean(axis=0)
        self._band, self._covs, self._n_times, self._remember = band, covs, n_times, remember
        self._members = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        self._class_covs: dict[bytes, np.ndarray] = {}
        self._rankings: dict[bytes, np.ndarray] = {}
        self._spectra: dict[tuple[bytes, int, Reference], tuple[np.ndarray, np.ndarray]] = {}

    def fit(self, recipe: Recipe, train: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the electrodes, the CSP filters over all channels, and all epochs' features."""
        key = (train.tobytes(), recipe.channels, recipe.reference)
        if key not in self._spectra:
            self._spectra[key] = self._spectrum(train, recipe.channels, recipe.reference)
        electrodes, spectrum = self._spectra[key]
        filters = np.zeros((len(spectrum) * 2 * recipe.csp_pairs, self._covs.shape[-1]))
        filters[:, electrodes] = outer_pairs(spectrum, recipe.csp_pairs)
        return electrodes, filters, log_variance(self._covs, filters)

    def _spectrum(
        self, train: np.ndarray, count: int, reference: Reference
    ) -> tuple[np.ndarray, np.ndarray]:
        key, electrodes = train.tobytes(), np.arange(self._covs.shape[-1])
        if count < len(electrodes):
            if key not in self._rankings:
                self._rankings[key] = self._remember(
                    ("ranking", self._band, train), lambda: self._rank(train)
                )
            electrodes = np.sort(self._rankings[key][:count])
        if key not in self._class_covs:
            self._class_covs[key] = np.array(
                [self._covs[np.intersect1d(own, train)].mean(axis=0) for own in self._members]
            )
        class_covs = self._class_covs[key][:, electrodes][:, :, electrodes]
        if reference == "selected":
            centring = np.eye(count) - 1 / count
            class_covs = centring @ class_covs @ centring
        return electrodes, csp_spectrum(class_covs)

    def _rank(self, train: np.ndarray) -> np.ndarray:
        subsets = (np.flatnonzero(np.isin(own, train)) for own in self._members)
        means = [each.mean(subset) for each, subset in zip(self._means, subsets, strict=True)]
        return rank_electrodes(np.array(means))

    @cached_property
    def _means(self) -> list[RiemannMeans]:
        return [RiemannMeans(shrink(self._covs[own], self._n_times)) for own in self._members]

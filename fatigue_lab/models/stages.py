"""The chain's stages for one set of epochs, each computed once for all who need it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fatigue_lab.dsp.covariance import band_covariances, log_variance, shrink
from fatigue_lab.dsp.csp import csp_patterns, outer_pairs
from fatigue_lab.dsp.filters import average_reference, butterworth
from fatigue_lab.dsp.riemann import RiemannMeans
from fatigue_lab.dsp.tangent import inverse_root
from fatigue_lab.dsp.welch import band_spectra, power_features
from fatigue_lab.models.classifiers import fit_decision, nearest_mean_decision
from fatigue_lab.models.cleaning import Cleaning, OcularData, prefilter
from fatigue_lab.models.decision import Decision
from fatigue_lab.models.recentring import Recentring
from fatigue_lab.models.recipe import Band, Layout, Recipe
from fatigue_lab.models.spatial import Remember, SpatialStages, recompute
from fatigue_lab.models.trained import Edges, Power, TrainedBand, TrainedModel, riemannian_features

_KEPT_FEATURES = 64

# The EEG and, if there is any, the EOG of some windows.
Windows = tuple[np.ndarray, np.ndarray | None]
# Returns what a function of raw windows gives for every epoch, under a key to remember it by.
Epochwise = Callable[[tuple[object, ...], Callable[[np.ndarray], np.ndarray]], np.ndarray]


def amplitudes(signals: np.ndarray) -> np.ndarray:
    """Return each raw window's median standard deviation over referenced channels."""
    return np.array([np.median(average_reference(epoch).std(axis=-1)) for epoch in signals])


@dataclass(frozen=True)
class Fit:
    """A recipe fitted on some epochs, with the features of all epochs.

    `filters` act on all referenced channels, and include the `cleaning` matrix.
    """

    electrodes: tuple[np.ndarray, ...]
    filters: tuple[np.ndarray, ...]
    decision: Decision
    features: np.ndarray
    cleaning: np.ndarray
    whiteners: tuple[np.ndarray | None, ...]
    train: np.ndarray


class Stages:
    """Fits any recipe on any training subset of one subject's epochs.

    The functions that give signals are called only if a stage is not remembered. `codes` number
    the `classes`; training subsets are sorted arrays of epoch indices. Cleaning is learned
    from the windows of `calibration`, which are never scored, or else from each training subset.
    `clock` holds each epoch's session and time, which recentring needs.
    """

    def __init__(
        self,
        layout: Layout,
        signals: Callable[[], np.ndarray],
        codes: np.ndarray,
        classes: tuple[str, ...],
        remember: Remember = recompute,
        *,
        eog: Callable[[], np.ndarray | None] = lambda: None,
        calibration: Callable[[], Windows] | None = None,
        clock: tuple[np.ndarray, np.ndarray] | None = None,
        epochwise: Epochwise | None = None,
    ) -> None:
        self.layout, self.codes, self.classes = layout, codes, classes
        self._signals, self._eog, self._calibration = signals, eog, calibration
        # What is fitted can depend on the sessions, which are no part of the data's fingerprint.
        sessions = () if clock is None else (np.unique(clock[0], return_inverse=True)[1],)
        self._remember: Remember = lambda key, compute: remember((*key, *sessions), compute)
        self._clock = clock
        self._epochwise = epochwise or (
            lambda key, function: remember(key, lambda: function(signals()))
        )
        self._arrays: dict[tuple[object, ...], np.ndarray] = {}
        self._whole: tuple[Stages, np.ndarray] | None = None
        self._riemannian: dict[tuple[object, ...], tuple[np.ndarray, np.ndarray]] = {}
        self._filtered: dict[Band, tuple[np.ndarray, np.ndarray]] = {}
        self._spatial: dict[tuple[Band, bytes], SpatialStages] = {}
        self._cleanings: dict[tuple[Cleaning, bytes], np.ndarray] = {}

    def fit(self, recipe: Recipe, train: np.ndarray) -> Fit:
        cleaning = self.cleaning(recipe.cleaning, train)
        electrodes, filters, features, whiteners = zip(
            *(self._fit_band(band, recipe, train, cleaning) for band in recipe.bands), strict=True
        )
        joined = np.hstack(features)
        if recipe.geometry == "mdm":
            decision = nearest_mean_decision(len(recipe.bands), len(self.classes))
        else:
            targets = self.values if recipe.regresses else self.codes
            decision = fit_decision(recipe.classifier, joined[train], targets[train])
        return Fit(electrodes, filters, decision, joined, cleaning, whiteners, train)

    @cached_property
    def values(self) -> np.ndarray:
        """Return the labels as numbers."""
        return np.array([float(name.replace(",", ".")) for name in self.classes])[self.codes]

    def part(
        self,
        epochs: np.ndarray,
        codes: np.ndarray,
        clock: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> "Stages":
        """Return the stages of some epochs under other labels, sharing what needs no label."""
        part = Stages(
            self.layout,
            lambda: self._signals()[epochs],
            codes,
            tuple(map(str, range(codes.max() + 1))),
            calibration=self._calibration,
            clock=clock,
            epochwise=lambda key, function: self._array(key, function)[epochs],
        )
        part._whole = self, epochs
        return part

    def _array(
        self, key: tuple[object, ...], function: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        if key not in self._arrays:
            self._arrays[key] = self._epochwise(key, function)
        return self._arrays[key]

    def cleaning(self, cleaning: Cleaning | None, train: np.ndarray) -> np.ndarray:
        """Return the matrix that removes ocular sources from referenced channels."""
        if cleaning is None:
            return np.eye(len(self.layout.ch_names))
        if self._whole:
            return self._whole[0].cleaning(cleaning, self._whole[1][train])
        calibrated = self._calibration is not None and not cleaning.from_training
        key = (cleaning, b"" if calibrated else train.tobytes())

        def learn() -> np.ndarray:
            if calibrated:
                return self._calibration_data.projection(cleaning)
            return self._training_data.projection(cleaning, train)

        if key not in self._cleanings:
            self._cleanings[key] = self._remember(("cleaning", *key), learn)
        return self._cleanings[key]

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
                self._band(band)[0],
                tuple(names[electrodes].tolist()),
                filters[:, inputs],
                recipe.power,
                recipe.geometry,
                whiteners,
            )
            for band, electrodes, filters, whiteners in zip(
                recipe.bands, fit.electrodes, fit.filters, fit.whiteners, strict=True
            )
        )
        return TrainedModel(
            tuple(names[inputs].tolist()),
            layout.sfreq,
            layout.n_times,
            layout.context,
            float(np.median(self._array(("amplitudes",), amplitudes)[fit.train])),
            ("value",) if recipe.regresses else self.classes,
            bands,
            fit.decision,
            recipe.recentring.mode,
            recipe.recentring.calibration_s,
        )

    def patterns(self, recipe: Recipe, fit: Fit) -> np.ndarray:
        """Return scalp patterns, shape (n_bands, n_filters, n_channels)."""
        return np.array(
            [
                csp_patterns(self._band(band)[1].mean(axis=0), filters) @ fit.cleaning.T
                for band, filters in zip(recipe.bands, fit.filters, strict=True)
            ]
        )

    def keep(self, bands: Iterable[Band]) -> None:
        """Free the stages of all other bands."""
        kept = set(bands)
        for band in self._filtered.keys() - kept:
            del self._filtered[band]
        plain = {replace(band, recentring=Recentring()) for band in kept}
        self._arrays = {
            k: each
            for k, each in self._arrays.items()
            if kept and (k[0] != "covariances" or k[1] in plain)
        }
        self._riemannian = {key: each for key, each in self._riemannian.items() if key[0] in kept}
        self._spatial = {key: each for key, each in self._spatial.items() if key[0] in kept}

    def _fit_band(
        self, band: Band, recipe: Recipe, train: np.ndarray, cleaning: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        covs, key = self._band(band)[1], (band, cleaning.tobytes())
        if key not in self._spatial:
            n_times = self.layout.n_times - 2 * self.layout.context
            own = recipe.cleaning and (recipe.cleaning.from_training or not self._calibration)
            self._spatial[key] = SpatialStages(
                covs, cleaning, n_times, self.codes, band, self._remember, one_fold=bool(own)
            )
        spatial = self._spatial[key]
        electrodes = spatial.electrodes(train, recipe.channels)
        if recipe.csp_pairs:
            weights = outer_pairs(
                spatial.csp(train, electrodes, recipe.reference, recipe.penalty), recipe.csp_pairs
            )
            filters = weights @ cleaning[electrodes]
            return electrodes, filters, log_variance(covs, filters), None
        filters = cleaning[electrodes]
        if recipe.reference == "selected":
            filters = filters - filters.mean(axis=0)
        if recipe.power:
            return electrodes, filters, self._power(band, recipe.power, filters), None
        return electrodes, filters, *self._geometry(band, recipe.geometry, filters, train)

    def _geometry(
        self, band: Band, geometry: str, filters: np.ndarray, train: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return all epochs' features, and the inverse roots of the training means."""
        key = (band, geometry, filters.tobytes(), train.tobytes())
        if key not in self._riemannian:
            covs = shrink(
                filters @ self._band(band)[1] @ filters.T,
                self.layout.n_times - 2 * self.layout.context,
            )
            groups = (
                [train]
                if geometry == "tangent"
                else [train[self.codes[train] == c] for c in range(len(self.classes))]
            )
            whiteners = self._remember(
                ("whiteners", *key),
                lambda: inverse_root(np.array([RiemannMeans(covs[g]).mean() for g in groups])),
            )
            if len(self._riemannian) >= _KEPT_FEATURES:
                del self._riemannian[next(iter(self._riemannian))]
            self._riemannian[key] = riemannian_features(covs, geometry, whiteners), whiteners
        return self._riemannian[key]

    def _power(self, band: Band, power: Power, filters: np.ndarray) -> np.ndarray:
        def spectra(edges: Edges) -> np.ndarray:
            sfreq, context = self.layout.sfreq, self.layout.context
            return self._array(
                ("welch", edges), lambda signals: band_spectra(signals, sfreq, *edges, context)
            )

        over = spectra(power.over) if power.over else None
        return power_features(filters, spectra(power.of or (band.low, band.high)), over, power.log)

    def _band(self, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """Return the band's filter and each epoch's covariance behind it."""
        if band not in self._filtered:
            layout = self.layout
            sos = butterworth(layout.sfreq, band.low, band.high, band.order)
            if band.prefilter:
                sos = np.vstack([prefilter(layout.sfreq), sos])
            key = ("covariances", replace(band, recentring=Recentring()))
            covs = self._array(key, lambda signals: band_covariances(signals, sos, layout.context))
            if band.recentring.mode != "none":
                assert self._clock is not None
                covs = band.recentring.apply(
                    shrink(covs, layout.n_times - 2 * layout.context), *self._clock
                )
            self._filtered[band] = sos, covs
        return self._filtered[band]

    @cached_property
    def _training_data(self) -> OcularData:
        return OcularData(self._signals(), self._eog(), self.layout.sfreq, self.layout.ch_names)

    @cached_property
    def _calibration_data(self) -> OcularData:
        assert self._calibration is not None
        return OcularData(*self._calibration(), self.layout.sfreq, self.layout.ch_names)

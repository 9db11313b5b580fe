"""The chain's steps as transformers.

Given `mne.Epochs`, all but CSP return `mne.Epochs`, which other libraries can read as arrays.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fatigue_lab.dsp.covariance import covariances, log_variance, shrink
from fatigue_lab.dsp.csp import csp_filters, csp_patterns
from fatigue_lab.dsp.filters import average_reference, bandpass
from fatigue_lab.dsp.means import riemann_mean
from fatigue_lab.dsp.selection import rank_electrodes
from fatigue_lab.models.inputs import read_input, read_labels
from fatigue_lab.stages.cleaning import Cleaning, OcularData, n_removed


class _Stateless(TransformerMixin, BaseEstimator):
    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn nothing: `X` and `y` are not read."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return True


class AverageReference(_Stateless):
    """Subtract the mean over channels.

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), section 2.2.

    Examples
    --------
    >>> AverageReference().transform([[[1, 2], [3, 6]]]).tolist()
    [[[-1.0, -2.0], [1.0, 2.0]]]
    """

    def transform(self, X: Any) -> Any:
        """Reference each epoch.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs

        Returns
        -------
        referenced : like X
        """
        found = read_input(X)
        return found.wrap(average_reference(found.data))


class OcularCleaning(TransformerMixin, BaseEstimator):
    """Average-reference raw epochs and remove their ocular sources, by SOBI.

    `fit` uses the EOG channels of `mne.Epochs`, or else frontal channels. `transform` needs no EOG.

    Parameters
    ----------
    remove : int or "auto", default="auto"
        How many of the sources most correlated with the EOG to remove.
    threshold : float, default=0.4
        For "auto": the correlation from which a source that is large in the EOG goes.
    sfreq, ch_names : optional
        An array's sampling rate and its channels' names; arrays need both.

    Attributes
    ----------
    projection_ : ndarray, shape (n_channels, n_channels)
        The map from referenced to cleaned channels.
    n_removed_ : int

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), eq. 1-2. Belouchrani et al. (1997), for SOBI.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((20, 4, 200))
    >>> cleaning = OcularCleaning(1, sfreq=250, ch_names=["Fp1", "Cz", "Pz", "Oz"])
    >>> cleaning.fit(X).n_removed_
    1
    """

    def __init__(
        self,
        remove: int | str = "auto",
        *,
        threshold: float = 0.4,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> None:
        self.remove = remove
        self.threshold = threshold
        self.sfreq = sfreq
        self.ch_names = ch_names

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the ocular sources.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs
        y : ignored
        """
        found = read_input(X)
        self.ch_names_ = found.ch_names(self.ch_names)
        if self.remove != "auto" and self.remove not in range(len(self.ch_names_) - 1):
            raise ValueError(f"remove takes 'auto' or a count below the rank, not {self.remove!r}.")
        cleaning = Cleaning(None if self.remove == "auto" else int(self.remove), self.threshold)
        data = OcularData(found.data, found.eog, found.sfreq(self.sfreq), self.ch_names_)
        self.projection_ = data.projection(cleaning)
        self.n_removed_ = n_removed(self.projection_)
        return self

    def transform(self, X: Any) -> Any:
        """Reference the epochs, and rebuild them without those sources.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs

        Returns
        -------
        cleaned : like X
        """
        check_is_fitted(self)
        found = read_input(X)
        picks = found.pick(self.ch_names_, self.ch_names_)
        return found.wrap(self.projection_ @ average_reference(found.data[:, picks]), picks)


class BandFilter(_Stateless):
    """Filter each epoch alone with a zero-phase Butterworth filter.

    Parameters
    ----------
    low, high : float, default=13 and 30
        The band's edges in Hz.
    sfreq : float, optional
        The sampling rate; arrays need it.
    order : int, default=5
        The order of each of the two passes.

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), section 3.

    Examples
    --------
    >>> BandFilter(8, 13, sfreq=250).transform(np.ones((5, 2, 200))).shape
    (5, 2, 200)
    """

    def __init__(
        self, low: float = 13, high: float = 30, *, sfreq: float | None = None, order: int = 5
    ) -> None:
        self.low = low
        self.high = high
        self.sfreq = sfreq
        self.order = order

    def transform(self, X: Any) -> Any:
        """Filter each epoch.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs

        Returns
        -------
        filtered : like X
        """
        found = read_input(X)
        sfreq = found.sfreq(self.sfreq)
        return found.wrap(bandpass(found.data, sfreq, self.low, self.high, order=self.order))


class ElectrodeSelection(TransformerMixin, BaseEstimator):
    """Keep the electrodes that hold the classes farthest apart.

    `X` holds filtered epochs, whose covariances are estimated with OAS, or covariances.

    Parameters
    ----------
    channels : int, default=15
        How many electrodes to keep.
    ch_names : sequence of str, optional
        Names for an array's channels.

    Attributes
    ----------
    electrodes_ : list of str
        The names of the kept electrodes, in the data's order.
    indices_ : ndarray, shape (channels,)
        Their places in the data.
    ranking_ : list of str
        All electrodes, the last to be dropped first.

    References
    ----------
    Barachant and Bonnet (2011). Roy, Charbonnier and Bonnet (2014), eq. 3.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((40, 3, 200))
    >>> X[20:, 1] *= 2
    >>> selection = ElectrodeSelection(1, ch_names=["Fz", "Pz", "Oz"])
    >>> selection.fit(X, np.repeat([0, 1], 20)).electrodes_
    ['Pz']
    """

    def __init__(self, channels: int = 15, *, ch_names: Sequence[str] | None = None) -> None:
        self.channels = channels
        self.ch_names = ch_names

    def fit(self, X: Any, y: Any) -> Self:
        """Rank the electrodes. Flat ones come last and are never kept, with a warning.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times or n_channels), or mne.Epochs
        y : array-like, shape (n_epochs,)
        """
        found = read_input(X)
        classes, y = read_labels(y, found)
        self.ch_names_ = found.ch_names(self.ch_names)
        if not 1 <= self.channels <= len(self.ch_names_):
            raise ValueError(f"channels={self.channels}, but X has {len(self.ch_names_)}.")
        live = found.live_channels(self.ch_names_)
        if found.holds_covariances:
            covs = found.data[:, live][:, :, live]
        else:
            covs = shrink(covariances(found.data[:, live]), found.data.shape[-1])
        means = [riemann_mean(covs[y == code]) for code in range(len(classes))]
        flat = np.setdiff1d(np.arange(len(self.ch_names_)), live)
        ranking = np.concatenate([live[rank_electrodes(np.array(means))], flat])
        self.indices_ = np.sort(ranking[: min(self.channels, len(live))])
        self.ranking_ = [self.ch_names_[index] for index in ranking]
        self.electrodes_ = [self.ch_names_[index] for index in self.indices_]
        return self

    def transform(self, X: Any) -> Any:
        """Keep the selected electrodes.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times or n_channels), or mne.Epochs

        Returns
        -------
        selected : like X, with `channels` channels
        """
        check_is_fitted(self)
        found = read_input(X)
        picks = found.pick(self.electrodes_, self.ch_names_)
        kept = found.data[:, picks]
        return kept[:, :, picks] if found.holds_covariances else found.wrap(kept, picks)


class CSP(TransformerMixin, BaseEstimator):
    """Log variance behind common spatial patterns.

    `X` holds filtered epochs or their covariances, of any rank.

    Parameters
    ----------
    csp_pairs : int, default=3
        How many filters to take from each end of the spectrum.
    penalty : float, default=0
        Tikhonov regularisation, as a share of the mean channel variance.

    Attributes
    ----------
    filters_, patterns_ : ndarray, shape (n_filters, n_channels)
        The first has the most variance in the first class, the last the least.

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), eq. 4-9. Lotte and Guan (2011), for the penalty.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((40, 6, 200))
    >>> CSP(2).fit_transform(X, np.repeat([0, 1], 20)).shape
    (40, 4)
    """

    def __init__(self, csp_pairs: int = 3, *, penalty: float = 0.0) -> None:
        self.csp_pairs = csp_pairs
        self.penalty = penalty

    def fit(self, X: Any, y: Any) -> Self:
        """Find the filters.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times or n_channels), or mne.Epochs
        y : array-like, shape (n_epochs,)
        """
        found = read_input(X)
        classes, y = read_labels(y, found)
        self.ch_names_ = found.ch_names(None)
        covs = found.data if found.holds_covariances else covariances(found.data)
        means = np.array([covs[y == code].mean(axis=0) for code in range(len(classes))])
        self.filters_ = csp_filters(means, self.csp_pairs, penalty=self.penalty)
        self.patterns_ = csp_patterns(covs.mean(axis=0), self.filters_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the log variance behind each filter.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times or n_channels), or mne.Epochs

        Returns
        -------
        features : ndarray, shape (n_epochs, n_filters)
        """
        check_is_fitted(self)
        found = read_input(X)
        signals = found.data[:, found.pick(self.ch_names_, self.ch_names_)]
        covs = found.data if found.holds_covariances else covariances(signals)
        return log_variance(covs, self.filters_)

"""The whole chain as one estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from fatigue_lab.cache import Cache
from fatigue_lab.decoders.lda import FisherLDA
from fatigue_lab.models.inputs import read_input, read_labels
from fatigue_lab.portable.epochs import EpochSet, Layout
from fatigue_lab.portable.prediction import Prediction
from fatigue_lab.stages.chain import Band, Chain, ChainFit, ChannelCount
from fatigue_lab.stages.classifier import Classifier
from fatigue_lab.stages.cleaning import Cleaning
from fatigue_lab.stages.features import Csp, PairCount
from fatigue_lab.stages.method import Method


class FatigueClassifier(ClassifierMixin, BaseEstimator):
    """The chain of Roy et al. 2014, from raw epochs to labels.

    Average reference, band filter, Riemannian electrode selection, CSP, log variance, LDA.

    Parameters
    ----------
    band : (low, high) or a sequence of them, default=(13, 30)
        Edges in Hz. Each band of a bank gets its own electrodes and CSP filters.
    channels : int, "all" or "auto", default="auto"
        Electrodes to keep; "auto" is 15, or all of a smaller montage.
    csp_pairs : int or "auto", default="auto"
        Filters from each end of the CSP spectrum; "auto" is 3, or as many as fit.
    classifier : estimator, default=FisherLDA()
        Any classifier. It sees standardised features.
    cleaning : {"auto", "none", "sobi"} or int, default="auto"
        Removal of ocular sources: where `mne.Epochs` have EOG, never, always (frontal channels
        can stand in), or of that many sources.
    reference : {"average", "selected", "none"}, default="average"
        "selected" averages over the kept electrodes, so the model needs no others.
    context_s : float, default=0
        Seconds at each end of an epoch that feed the filter and are then cut off.
    order : int, default=5
        The order of the Butterworth filter.
    sfreq, ch_names : optional
        An array's sampling rate, which it needs, and its channels' names.

    Attributes
    ----------
    electrodes_ : list of str
        The electrodes kept in any band, in the data's order.
    patterns_ : ndarray, shape (n_bands, n_filters, n_channels)
        How each CSP filter's source shows on the channels.

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), Detection of mental fatigue using an active BCI inspired
    signal processing chain.

    Examples
    --------
    >>> X = np.random.default_rng(0).standard_normal((40, 4, 200))
    >>> y = np.repeat(["alert", "tired"], 20)
    >>> X[20:, 3] *= 3
    >>> model = FatigueClassifier(channels=2, sfreq=250, ch_names=["Fz", "Cz", "Pz", "Oz"])
    >>> "Oz" in model.fit(X, y).electrodes_
    True
    """

    def __init__(
        self,
        band: Any = (13, 30),
        *,
        channels: ChannelCount = "auto",
        csp_pairs: PairCount = "auto",
        classifier: Any = None,
        cleaning: str | int = "auto",
        reference: Literal["average", "selected", "none"] = "average",
        context_s: float = 0.0,
        order: int = 5,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
    ) -> None:
        self.band = band
        self.channels = channels
        self.csp_pairs = csp_pairs
        self.classifier = classifier
        self.cleaning = cleaning
        self.reference = reference
        self.context_s = context_s
        self.order = order
        self.sfreq = sfreq
        self.ch_names = ch_names

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the cleaning, electrodes, filters and classifier. Flat channels are left out.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs
            Raw epochs, in any unit.
        y : array-like, shape (n_epochs,)
        """
        found = read_input(X)
        self.classes_, y = read_labels(y, found)
        self.ch_names_ = found.ch_names(self.ch_names)
        live, sfreq = found.live_channels(self.ch_names_), found.sfreq(self.sfreq)
        names = tuple(self.ch_names_[index] for index in live)
        signals, types = found.data[:, live], ("eeg",) * len(names)
        if found.eog is not None:
            signals = np.hstack([signals, found.eog])
        n_eog = signals.shape[1] - len(names)
        context = round(self.context_s * sfreq)
        layout = Layout(
            names + ("",) * n_eog, types + ("eog",) * n_eog, sfreq, signals.shape[2], context
        )
        self._check_choices(layout)
        edges = np.asarray(self.band, dtype=float).reshape(-1, 2).tolist()
        bands = tuple(Band(low, high, self.order) for low, high in edges)
        channels = self.channels
        if not isinstance(channels, str) and channels <= len(self.ch_names_):
            channels = min(channels, len(live))
        last = Classifier.of(FisherLDA() if self.classifier is None else clone(self.classifier))
        chain = Chain(bands, Csp(self.csp_pairs), channels, self.reference, self._cleaning())
        method = Method((replace(chain, regresses=last.regresses), last)).adapted(layout)
        with Cache().active():
            fitted = method.fit(EpochSet.of_array(layout, signals, y, key="X"))
            self._model = fitted.store(pack=False)
            patterns = fitted.fit_of(ChainFit).patterns()
        self.patterns_ = np.zeros((*patterns.shape[:2], len(self.ch_names_)))
        self.patterns_[..., live] = patterns
        kept = {name for band in self._model.chain.bands for name in band.electrodes}
        self.electrodes_ = [name for name in names if name in kept]
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs
            An array has the channels of `fit`, in order; `mne.Epochs` are matched by name.

        Returns
        -------
        probabilities : ndarray, shape (n_epochs, n_classes)
        """
        return self._predict(X).probabilities

    def predict(self, X: Any) -> np.ndarray:
        """Return each epoch's class.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times), or mne.Epochs

        Returns
        -------
        labels : ndarray, shape (n_epochs,)
        """
        classes = self._predict(X).labels
        return self.classes_[classes]

    def _predict(self, X: Any) -> Prediction:
        check_is_fitted(self)
        found = read_input(X)
        found.sfreq(self._model.layout.sfreq)
        picks = found.pick(self._model.layout.ch_names, self.ch_names_)
        return self._model.predict(self._model.epochs(found.data[:, picks]))

    def _cleaning(self) -> Cleaning | None:
        if isinstance(self.cleaning, int) and self.cleaning >= 0:
            return Cleaning(self.cleaning)
        if self.cleaning not in ("auto", "none", "sobi"):
            raise ValueError(
                f"cleaning takes 'auto', 'none', 'sobi' or a count, not {self.cleaning!r}."
            )
        return None if self.cleaning == "none" else Cleaning(only_with_eog=self.cleaning == "auto")

    def _check_choices(self, layout: Layout) -> None:
        if isinstance(self.band, str) or np.shape(self.band)[-1:] != (2,):
            raise ValueError(f"band takes edges in Hz, such as (8, 13), not {self.band!r}.")
        if isinstance(self.channels, str) and self.channels not in ("auto", "all"):
            raise ValueError(f"channels takes a count, 'all' or 'auto', not {self.channels!r}.")
        if isinstance(self.csp_pairs, str) and self.csp_pairs != "auto":
            raise ValueError(f"csp_pairs takes a count or 'auto', not {self.csp_pairs!r}.")
        if self.reference not in ("average", "selected", "none"):
            raise ValueError(
                f"reference takes 'average', 'selected' or 'none', not {self.reference!r}."
            )
        if not 0 <= 2 * layout.context < layout.n_times - 1:
            raise ValueError(f"context_s={self.context_s} must leave part of each epoch.")

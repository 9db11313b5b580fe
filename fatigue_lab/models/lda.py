"""Fisher's linear discriminant."""

from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from fatigue_lab.dsp.covariance import whitener


class FisherLDA(ClassifierMixin, BaseEstimator):
    """Fisher's linear discriminant (Roy et al. 2014, eq. 10).

    It gives the decisions of scikit-learn's `LinearDiscriminantAnalysis` without that
    class's overhead, which would dominate a sweep.

    Parameters
    ----------
    priors : {"empirical", "equal"}, default="empirical"
        Take the classes' shares from the training labels, or treat them as equally likely.

    Attributes
    ----------
    coef_ : ndarray, shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray, shape (1,) or (n_classes,)
    """

    def __init__(self, priors: str = "empirical") -> None:
        self.priors = priors

    def fit(self, X: Any, y: Any) -> Self:
        if self.priors not in ("empirical", "equal"):
            raise ValueError(f"priors must be 'empirical' or 'equal', not {self.priors!r}.")
        X = np.asarray(X, dtype=float)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        if X.ndim != 2 or len(X) != len(codes) or not np.isfinite(X).all():
            raise ValueError("X must be a finite (n_epochs, n_features) array, as long as y.")
        if not 2 <= len(counts) < len(X):
            raise ValueError("LDA needs at least two classes, and more epochs than classes.")
        self.n_features_in_ = X.shape[1]
        means = np.array([X[codes == code].mean(axis=0) for code in range(len(counts))])
        within = X - means[codes]
        spread = within.std(axis=0)
        spread[spread == 0] = 1
        within /= spread
        white = whitener(within.T @ within / len(X)) / spread
        origin = X.mean(axis=0)
        centres = (means - origin) @ white.T
        coef = centres @ white
        intercept = -np.sum(centres**2, axis=1) / 2 - coef @ origin
        if self.priors == "empirical":
            intercept += np.log(counts / len(X))
        if len(counts) == 2:
            coef, intercept = coef[1:] - coef[:1], intercept[1:] - intercept[:1]
        self.coef_, self.intercept_ = coef, intercept
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        scores = np.asarray(X, dtype=float) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> np.ndarray:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            scores = np.column_stack([np.zeros_like(scores), scores])
        return softmax(scores, axis=1)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

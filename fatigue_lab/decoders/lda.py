"""Fisher's linear discriminant."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fatigue_lab.dsp.covariance import whitener
from fatigue_lab.portable.prediction import Prediction, per_class


def fisher_weights(X: np.ndarray, y: np.ndarray, priors: str) -> tuple[np.ndarray, np.ndarray]:
    """Return `coef_` and `intercept_`, without the input checks that would dominate a sweep."""
    if priors not in ("empirical", "equal"):
        raise ValueError(f"priors must be 'empirical' or 'equal', not {priors!r}.")
    if not np.isfinite(X).all():
        raise ValueError("The features hold NaN or infinite values.")
    counts = np.bincount(y)
    if len(counts) < 2:
        raise ValueError("y holds one class, and LDA needs at least two.")
    if len(counts) >= len(X):
        raise ValueError("LDA needs more epochs than classes.")
    means = np.array([X[y == code].mean(axis=0) for code in range(len(counts))])
    within = X - means[y]
    spread = within.std(axis=0)
    spread[spread == 0] = 1
    within /= spread
    white = whitener(within.T @ within / len(X)) / spread
    origin = X.mean(axis=0)
    centres = (means - origin) @ white.T
    coef = centres @ white
    intercept = -np.sum(centres**2, axis=1) / 2 - coef @ origin
    if priors == "empirical":
        intercept += np.log(counts / len(X))
    if len(counts) == 2:
        return coef[1:] - coef[:1], intercept[1:] - intercept[:1]
    return coef, intercept


class FisherLDA(ClassifierMixin, BaseEstimator):
    """Fisher's linear discriminant, which decides as scikit-learn's LDA does.

    Parameters
    ----------
    priors : {"empirical", "equal"}, default="empirical"
        Take the classes' shares from the training labels, or treat them as equally likely.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
    coef_ : ndarray, shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray, shape (1,) or (n_classes,)

    References
    ----------
    Roy, Charbonnier and Bonnet (2014), eq. 10-11.

    Examples
    --------
    >>> model = FisherLDA().fit([[0.0], [1.0], [4.0], [5.0]], ["alert", "alert", "tired", "tired"])
    >>> model.predict([[4.2]]).tolist()
    ['tired']
    """

    def __init__(self, priors: str = "empirical") -> None:
        self.priors = priors

    def fit(self, X: Any, y: Any) -> Self:
        """Find the discriminant.

        Parameters
        ----------
        X : array-like, shape (n_epochs, n_features)
        y : array-like, shape (n_epochs,)
        """
        X, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, y = np.unique(y, return_inverse=True)
        self.coef_, self.intercept_ = fisher_weights(X, y, self.priors)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Return the second class's log-odds or, with more classes, a score for each.

        Parameters
        ----------
        X : array-like, shape (n_epochs, n_features)

        Returns
        -------
        scores : ndarray, shape (n_epochs,) or (n_epochs, n_classes)
        """
        scores = self._predict(X).scores
        return scores[:, 1] if len(self.classes_) == 2 else scores

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's probability.

        Parameters
        ----------
        X : array-like, shape (n_epochs, n_features)

        Returns
        -------
        probabilities : ndarray, shape (n_epochs, n_classes)
        """
        return self._predict(X).probabilities

    def predict(self, X: Any) -> np.ndarray:
        """Return the likeliest class.

        Parameters
        ----------
        X : array-like, shape (n_epochs, n_features)

        Returns
        -------
        labels : ndarray, shape (n_epochs,)
        """
        best = self._predict(X).labels
        return self.classes_[best]

    def _predict(self, X: Any) -> Prediction:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, dtype=np.float64)
        return Prediction.of_scores(X @ per_class(self.coef_).T + per_class(self.intercept_))

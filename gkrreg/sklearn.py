"""gkrr as a scikit-learn regressor. Needs the extra ``sklearn``."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import _checks as check
from ._arrays import Array
from .errors import DataWarning, warn
from .estimators.basis import resistant_basis
from .models.gkrr import gkrr

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'gkrreg.sklearn needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6".'
    ) from error

__all__ = ["GKRRegressor"]


class GKRRegressor(RegressorMixin, BaseEstimator):
    """Gaussian kernel robust regression on a numeric matrix.

    Parameters
    ----------
    sigma_method, alpha, tol, maxit, seed, init
        As for `gkrreg.gkrr`, with the same defaults.
    fit_intercept : bool

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        A column that is collinear with earlier ones, as a full one-hot encoding has, gets 0 and a warning.
    intercept_, gamma2_ : float
    weights_ : ndarray of shape (n_samples,)
    n_iter_ : int

    Examples
    --------
    >>> from gkrreg import load_dataset
    >>> from gkrreg.sklearn import GKRRegressor
    >>> calls = load_dataset("belgium_calls")
    >>> GKRRegressor("s3").fit(calls[["year"]], calls["calls"]).coef_.round(4)
    array([0.1351])
    """

    def __init__(
        self,
        sigma_method: str | float = "s1",
        *,
        alpha: float = 0.5,
        tol: float = 1e-10,
        maxit: int = 100,
        seed: int | None = 1,
        init: Any = None,
        fit_intercept: bool = True,
    ) -> None:
        self.sigma_method = sigma_method
        self.alpha = alpha
        self.tol = tol
        self.maxit = maxit
        self.seed = seed
        self.init = init
        self.fit_intercept = fit_intercept

    def fit(self, X: Any, y: Any) -> GKRRegressor:
        """Fit to X of shape (n_samples, n_features) and y of shape (n_samples,).

        Examples
        --------
        >>> GKRRegressor("s2").fit([[0], [1], [2], [3], [4]], [0.1, 0.9, 2.1, 2.9, 4.1]).n_features_in_
        1
        """
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        intercept = check.flag("fit_intercept", self.fit_intercept)
        kept = resistant_basis(np.column_stack([np.ones((len(X), int(intercept))), X]), np.zeros(len(X))).kept
        kept = kept[intercept:] - intercept
        if len(kept) < X.shape[1]:
            left_out = check.listing(np.setdiff1d(np.arange(X.shape[1]), kept))
            warn(
                f"The columns {left_out} of X are collinear with earlier ones, and get a coefficient of 0.",
                DataWarning,
            )
        data = {"y": y, "X": X[:, kept]} if len(kept) else {"y": y}
        formula = f"y ~ {int(intercept)}" + " + X" * bool(len(kept))
        fit = gkrr(
            formula, data, self.sigma_method, self.alpha, self.tol, self.maxit, seed=self.seed, init=self.init
        )
        beta = fit.coefficients.to_numpy()
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[kept] = beta[intercept:]
        self.intercept_ = float(beta[0]) if intercept else 0.0
        self.gamma2_, self.weights_, self.n_iter_ = (
            fit.gamma2,
            fit.weights.to_numpy(copy=True),
            fit.iterations,
        )
        return self

    def predict(self, X: Any) -> Array:
        """The fitted mean at each row of X.

        Examples
        --------
        >>> model = GKRRegressor("s2").fit([[0], [1], [2], [3], [4]], [0.1, 0.9, 2.1, 2.9, 4.1])
        >>> model.predict([[5]]).round(1)
        array([5.])
        """
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_

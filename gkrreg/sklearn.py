"""gkrr as a scikit-learn regressor. Needs the extra ``sklearn``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from . import _checks as check
from ._arrays import Array, LastingPickle
from .algebra.basis import resistant_basis
from .checks.findings import ABOUT_TESTS, Code
from .errors import DataWarning, warn
from .formula import ModelFrame
from .formula.limits import check_cells, check_room
from .models.call import Call, FitRequest
from .models.gkrr.function import GKRR
from .models.linear.linear_fit import findings_of
from .models.linear.problem import RegressionProblem
from .report.findings import cause_of, warning_of
from .report.reasons import as_sentence

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'gkrreg.sklearn needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6".'
    ) from error

__all__ = ["GKRRegressor"]


class _OnFeatures(GKRR):
    """gkrr on a matrix, whose messages name its columns as ``features``."""

    def __init__(self, options: dict[str, Any], features: list[str]) -> None:
        self.features = features
        super().__init__(options)

    def set_up(self, call: Call, frame: ModelFrame) -> RegressionProblem:
        problem = super().set_up(call, frame)
        coding = problem.design.coding
        named = replace(coding, names=[*coding.names[: coding.intercept], *self.features])
        return replace(problem, design=replace(problem.design, coding=named))


class GKRRegressor(LastingPickle, RegressorMixin, BaseEstimator):
    """Gaussian kernel robust regression on a numeric matrix, as a scikit-learn estimator.

    A sparse matrix is made dense to be fitted, so it may have 5,000 columns and 300 million cells. The
    manual has an example, in :ref:`results:scikit-learn`.

    Parameters
    ----------
    sigma_method : {"s1", "s2", "s3", "s4", "auto", "robust", "adaptive"} or float
        How to choose the width, as in `gkrreg.gkrr`.
    alpha : float
        The share of the rows from which "s1" estimates the width.
    tol, maxit : float, int, optional
        Stop when the objective moves by no more than ``tol``, or with a warning at iteration ``maxit``.
        By default, the width's own limits hold.
    seed : int, RRandom or None
        For the widths that draw random numbers. None is random.
    init : {"ols", "s"} or coefficients, optional
        The start. Coefficients go by position, the intercept first, or as a dict or Series by feature name,
        with "(Intercept)".
    fit_intercept : bool
        Whether the model has an intercept.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The slopes. A column that is collinear with earlier ones, as a full one-hot encoding has, gets 0 and a
        warning.
    intercept_ : float
        0 without ``fit_intercept``.
    gamma2_ : float
        The kernel's width.
    weights_ : ndarray of shape (n_samples,)
        Each row's robustness weight, between 0 and 1.
    n_iter_ : int
        The number of iterations.

    See Also
    --------
    gkrreg.gkrr : The same fit by formula, with standard errors.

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
        sigma_method: str | float = "adaptive",
        *,
        alpha: float = 0.5,
        tol: float | None = None,
        maxit: int | None = None,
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
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The predictors.
        y : array_like of shape (n_samples,)
            The response.

        Returns
        -------
        GKRRegressor
            This estimator, fitted.

        Examples
        --------
        >>> from gkrreg.sklearn import GKRRegressor
        >>> model = GKRRegressor("s2").fit([[0], [1], [2], [3], [4]], [0.1, 0.9, 2.1, 2.9, 4.1])
        >>> model.n_features_in_
        1
        """
        _refuse_masked(X=X, y=y)
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        if sparse.issparse(X):
            check_cells(X.shape[0], X.shape[1], "X")
            check_room(3 * X.shape[0] * X.shape[1], "X")
            X = X.toarray()
        intercept = check.flag("fit_intercept", self.fit_intercept)
        kept = resistant_basis(np.column_stack([np.ones((len(X), int(intercept))), X]), np.zeros(len(X))).kept
        kept = kept[intercept:] - intercept
        if len(kept) < X.shape[1]:
            left_out = check.listing(np.delete(self._features, kept))
            warn(
                f"The columns {left_out} of X are collinear with earlier ones, and get a coefficient of 0.",
                DataWarning,
            )
        data = {"y": y, "X": X[:, kept]} if len(kept) else {"y": y}
        formula = f"y ~ {int(intercept)}" + " + X" * bool(len(kept))
        options = {name: getattr(self, name) for name in ("sigma_method", "alpha", "seed")}
        options |= {name: limit for name in ("tol", "maxit") if (limit := getattr(self, name)) is not None}
        model = _OnFeatures(
            {**options, "init": self._start(kept, intercept)}, [self._features[j] for j in kept]
        )
        call, frame = model.evaluate(FitRequest(formula, data))
        fit: Any = model.fit_frame(call, model.screened(frame), quiet=True)
        for finding in findings_of(fit):
            message, category = warning_of(finding)
            if category and finding.code not in ABOUT_TESTS:
                # The advice on maxit is the only one that a regressor can follow.
                warn(
                    message if finding.code == Code.UNCONVERGED else f"{as_sentence(cause_of(finding))}.",
                    category,
                )
        beta = fit.coefficients.to_numpy()
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[kept] = beta[intercept:]
        self.intercept_ = float(beta[0]) if intercept else 0.0
        self.gamma2_ = fit.gamma2
        self.weights_ = fit.weights.to_numpy(copy=True)
        self.n_iter_ = fit.iterations
        return self

    @property
    def _features(self) -> list[str]:
        """The names of the columns of X: their own, or else scikit-learn's."""
        return list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)]))

    def _start(self, kept: Array, intercept: bool) -> Any:
        """``init`` as `gkrr` takes it: coefficients go by position, without those of collinear columns."""
        if self.init is None or isinstance(self.init, str):
            return self.init
        constant = ["(Intercept)"] if intercept else []
        features = self._features
        is_named = hasattr(self.init, "keys") and any(isinstance(key, str) for key in self.init.keys())  # noqa: SIM118
        # The columns that are fitted may be given alone, also under the names that gkrr has for a matrix.
        if len(kept) == 1:
            own = ["X"]
        else:
            own = [f"X{j + 1}" for j in range(len(kept))]
        if is_named and set(self.init.keys()) == {*constant, *own} != {*constant, *features}:
            return self.init
        if not is_named and np.size(self.init) == len(constant) + len(kept):
            return self.init
        beta = check.named_vector("init", self.init, constant + features)
        return np.concatenate([beta[: len(constant)], beta[len(constant) :][kept]])

    def predict(self, X: Any) -> Array:
        """The fitted mean at each row of X.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
            The predictors.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.

        Examples
        --------
        >>> from gkrreg.sklearn import GKRRegressor
        >>> model = GKRRegressor("s2").fit([[0], [1], [2], [3], [4]], [0.1, 0.9, 2.1, 2.9, 4.1])
        >>> model.predict([[5]]).round(1)
        array([5.])
        """
        check_is_fitted(self)
        _refuse_masked(X=X)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return X @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _refuse_masked(**arrays: Any) -> None:
    """Refuse masked arrays. scikit-learn would drop the mask, and use the values under it."""
    for name, values in arrays.items():
        if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
            raise ValueError(f"{name} has masked, and so missing, values. Drop those rows or fill them in.")

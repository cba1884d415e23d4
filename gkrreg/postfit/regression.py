"""A design together with its estimate: all that the tables, tests and plots of a linear fit are made from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..algebra.basis import Basis
from ..algebra.weighted import WeightedLeastSquares
from ..estimators.estimates import LinearEstimate
from ..formula import Design, EstimationSample
from ..formula.prior_weights import PriorWeights
from ..inference import goodness
from ..inference.covariance import Covariance
from ..inference.distances import robust_distances
from ..inference.estimable import Aliases
from ..inference.wald import CoefficientTests, combination_tests

if TYPE_CHECKING:
    from ..models.caveats.level_checks import LevelChecks

_SWALLOWED = 1e3  # a y this many times its fitted value costs y - e three digits or more


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A design with its estimate, from which a linear fit's tables, tests and plots are made.

    The estimate has the scaled rows that were fitted. Arrays here have the design's rows, unless they say
    otherwise.
    """

    design: Design
    estimate: LinearEstimate
    level_checks: LevelChecks | None = None  # if its covariance is a sandwich
    known_prior: PriorWeights | None = None  # that of the fit, with whatever it has computed

    # What the fit spent, and its least squares. Code after the fit asks these, and never factors X itself.

    @property
    def rank(self) -> int:
        """The degrees of freedom that the fit spent. Use ``p`` only for the shape of an array."""
        return self.estimate.rank

    def least_squares(self, k: Array | None = None) -> WeightedLeastSquares:
        """Least squares on the rows used and the columns kept, to solve for any other response.

        Its weights are the prior weights, times the robustness weights ``k`` if those are given.
        """
        return self.prior.least_squares(self.estimate.kept, k)

    def leverages(self, k: Array | None = None) -> Array:
        """The hat values of `least_squares`. A row of prior weight 0 has 0.

        Of several absorbed factors, only the one with most levels adds its own.
        """
        weighted = self.least_squares(k)
        h = weighted.leverages()
        if self.design.absorbed:
            h = np.minimum(h + self.prior.effects.shares(weighted.weights), 1.0)
        return self.prior.on_design_rows(h)

    def refit_basis(self, resistant: bool) -> Basis:
        """The regression as its estimator saw it, for running an estimator again, as a bootstrap does."""
        return self.prior.basis(resistant)

    @cached_property
    def design_covariance(self) -> Covariance:
        """(X'X)^-1 under the prior weights. For a robust fit, a sentinel in X has next to no say in it."""
        basis = self.refit_basis(resistant=self.estimate.weights is not None)
        if basis.p != self.p:
            basis = self.refit_basis(resistant=False)
        return Covariance(basis.R_inv, np.eye(self.p))

    # Its rows and columns

    @cached_property
    def prior(self) -> PriorWeights:
        return self.known_prior or PriorWeights(self.design)

    @property
    def sample(self) -> EstimationSample:
        return self.design.sample

    @property
    def names(self) -> list[str]:
        """The names of all the design's columns, the aliased ones included."""
        return self.design.coding.names

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self.prior.n_used

    @property
    def p(self) -> int:
        """The number of coefficients estimated."""
        return len(self.estimate.beta)

    @property
    def df_residual(self) -> Any:
        """The observations less the rank. Under case weights, each row counts that many times."""
        return self.prior.n_counted - self.rank

    @property
    def weights(self) -> Array | None:
        """The robustness weights k."""
        if self.estimate.weights is None:
            return None
        return self.prior.on_design_rows(self.estimate.weights)

    @property
    def scaled_residuals(self) -> Array:
        """The residuals e = sqrt(v) r from which the scale and weights came. Under case weights, r itself."""
        return self.prior.on_design_rows(self.estimate.residuals)

    @cached_property
    def residuals(self) -> Array:
        """The residuals r, in the response's units."""
        return self.prior.unscaled(self.estimate.residuals, self._linear_predictor)

    def _linear_predictor(self, rows: Array) -> Array:
        """X beta and any absorbed effects, at the positions ``rows``."""
        return self.kept(self.design.X[rows]) @ self.estimate.beta + self.effects_at(rows)

    def effects_at(self, rows: Any) -> Any:
        """The sum of the absorbed effects at these rows, or 0 if there are none."""
        return sum(
            effects[term.codes[rows]] for term, effects in zip(self.design.absorbed, self.estimate.effects)
        )

    @property
    def fitted(self) -> Array:
        """The fitted values, offset included.

        They are y - r, which is as exact as the factorisation. But a huge y, such as a sentinel, would round
        its fitted value away, so those rows take X beta.
        """
        y = self.sample.y
        fitted = y - self.residuals
        far = np.flatnonzero(np.abs(y) > _SWALLOWED * np.abs(fitted))
        fitted[far] = self._linear_predictor(far)
        if self.design.offset is not None:
            fitted[far] += self.design.offset[far]
        return fitted

    @property
    def coefficients(self) -> Array:
        """The coefficient of each of `names`, with NaN at the aliased columns."""
        beta = np.full(len(self.names), np.nan)
        beta[self.estimate.kept] = self.estimate.beta
        return beta

    @property
    def has_aliases(self) -> bool:
        return self.p < self.design.n_columns

    @cached_property
    def aliases(self) -> Aliases:
        return Aliases.of(self.prior.model_matrix(), self.estimate.kept, self.least_squares())

    def model_matrix(self, newdata: Any = None) -> tuple[Array, pd.Index]:
        """The design's rows, or those of ``newdata``, unweighted and with all columns; and their labels."""
        if newdata is None:
            return self.design.X, self.sample.index
        X, _, index = self.design.new_rows(newdata)
        return X, index

    @cached_property
    def column_means(self) -> Array:
        """The plain mean of each of the design's columns."""
        return self.design.X.mean(axis=0)

    def on_all_rows(self, values: Array) -> Array:
        """Place values of the rows used among all rows of the data, with 0 at the others."""
        out = np.zeros(len(self.sample.all_labels))
        rows = np.arange(len(out)) if self.sample.rows is None else self.sample.rows
        out[self.prior.on_used(rows)] = values
        return out

    def kept(self, X: Array) -> Array:
        """The columns of X, which has all the design's, that are not aliased."""
        if not self.has_aliases:
            return X
        return X[:, self.estimate.kept]

    @property
    def weighted_residuals(self) -> Array:
        """The weighted residuals sqrt(v) r, whether v are precisions or case weights."""
        return self.prior.weighted(self.estimate.residuals)

    @property
    def deviance(self) -> float:
        """The weighted residual sum of squares, sum v r²."""
        with np.errstate(over="ignore"):
            return float(self.weighted_residuals @ self.weighted_residuals)

    def likelihood(self) -> goodness.Likelihood:
        """The log likelihood, AIC and BIC of these coefficients under normal errors."""
        return goodness.normal_likelihood(self.deviance, self.n, self.rank, self.prior.values)

    @property
    def term_of_column(self) -> Array:
        """The term (p,) of each column kept, counted from 1, with 0 for the intercept."""
        return np.array(self.design.coding.assign)[self.estimate.kept]

    @cached_property
    def numeric_columns(self) -> Array:
        """The design's columns that are unaliased, hold no factor, and have over two values."""
        recipe = self.sample.recipe
        is_numeric = [False, *(not any(label in recipe.levels for label in term) for term in recipe.terms)]
        columns = []
        for j in self.estimate.kept[np.array(is_numeric)[self.term_of_column]]:
            values = self.prior.on_used(self.design.X[:, j])
            if ((values > values.min()) & (values < values.max())).any():
                columns.append(j)
        return np.array(columns, np.intp)

    @cached_property
    def robust_distances(self) -> Array:
        """Each row's robust distance in the `numeric_columns`, or NaN if there are none.

        With absorbed effects, it is the distance from what they lead one to expect.
        """
        n = len(self.sample.y)
        if not len(self.numeric_columns):
            return np.full(n, np.nan)
        if not self.design.absorbed:
            return robust_distances(self.design.X[:, self.numeric_columns], self.prior.on_used(np.arange(n)))
        swept = self.least_squares(self.weights).sweep(self.prior.model_matrix()[:, self.numeric_columns])
        return self.prior.nan_if_unused(self.prior.on_design_rows(robust_distances(swept, np.arange(self.n))))

    def tests(self, level: float = 0.95) -> CoefficientTests:
        """The t test and interval of each of `names`, from the estimate's covariance."""
        covariance = self.estimate.covariance
        tests = combination_tests(covariance, self.estimate.beta, None, level)
        tests = tests.with_void(self.is_void, covariance.is_rounding_error())
        return tests.spread(self.estimate.kept, len(self.names))

    @property
    def is_void(self) -> Array:
        """Marks (p,) of the coefficients whose tests mean nothing, though they are no rounding error."""
        is_void = self.is_undetermined() | self.estimate.exact
        return is_void if self.estimate.is_void is None else is_void | self.estimate.is_void

    def is_undetermined(self, L: Array | None = None) -> Array:
        """Which coefficients (p,), or combinations in the rows of L, depend on the column that was left out.

        A term that is aliased as a whole does not count, since the fit is then that of the formula without
        it. But which of a factor's columns is left out is arbitrary.
        """
        if not self.has_aliases:
            return np.zeros(self.p if L is None else len(L), bool)
        is_part = np.isin(np.array(self.design.coding.assign)[self.aliases.aliased], self.term_of_column)
        return self.aliases.depend_on(np.eye(self.p) if L is None else L, is_part)

    def r_squared(self, squares: goodness.SumsOfSquares, consistency: float = 1.0) -> tuple[float, float]:
        """R² and its adjusted form; both 0 for an intercept alone."""
        intercept = self.design.has_constant
        if intercept and self.rank == 1:
            return 0.0, 0.0
        plain = goodness.r_squared(squares, consistency)
        return plain, goodness.adjusted(plain, self.n, self.rank, intercept)

"""A design together with its estimate: all that the tables, tests and plots of a linear fit are made from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from ..algebra.basis import Basis
from ..algebra.weighted import WeightedLeastSquares
from ..checks.findings import VOIDS_THE_FIT, Finding
from ..checks.levels import DesignDegrees, check_width, narrow_widths
from ..checks.thin_support import check_sandwich
from ..estimators.estimates import LinearEstimate
from ..formula import Design, EstimationSample
from ..formula.factoring import Factoring
from ..formula.prior_weights import PriorWeights
from ..inference import goodness
from ..inference.combinations import Assessed, BlindSpot, Evidence, assess
from ..inference.covariance import Covariance
from ..inference.deletion import Deletions
from ..inference.distances import robust_distances
from ..inference.equations import EstimatingEquations
from ..inference.estimable import Aliases
from ..inference.wald import CoefficientTests
from .explained import ExplainedColumns

_SWALLOWED = 1e3  # a y this many times its fitted value costs y - e three digits or more


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A design with its estimate, from which a linear fit's tables, tests and plots are made.

    The estimate has the scaled rows that were fitted. Arrays here have the design's rows, unless they say
    otherwise.
    """

    design: Design
    estimate: LinearEstimate
    factoring: Factoring
    cov_type: str | None  # None for the model's own covariance
    known_blind_spots: Sequence[BlindSpot] | None = None  # a loaded fit finds them again
    findings: Sequence[Finding] = ()
    may_be_narrow: bool = False  # it is a kernel fit, with a width that does not follow the errors' scale

    # What the fit spent, and its least squares. Code after the fit asks these, and never factors X itself.

    @property
    def rank(self) -> int:
        """The degrees of freedom that the fit spent. Use ``p`` only for the shape of an array."""
        return self.estimate.rank

    def least_squares(self, k: Array | None = None) -> WeightedLeastSquares:
        """Least squares on the rows used and the columns kept, to solve for any other response.

        Its weights are the prior weights, times the robustness weights ``k`` if those are given.
        """
        return self.factoring.least_squares(self.estimate.kept, k)

    def leverages(self, k: Array | None = None) -> Array:
        """The hat values of `least_squares`. A row of prior weight 0 has 0.

        Of several absorbed factors, only the one with most levels adds its own.
        """
        weighted = self.least_squares(k)
        h = weighted.leverages()
        if self.design.absorbed:
            h = np.minimum(h + self.factoring.effects.shares(weighted.weights), 1.0)
        return self.prior.on_design_rows(h)

    def basis(self) -> Basis:
        """The regression under the prior weights. In a robust fit's, a sentinel has next to no say."""
        basis = self.factoring.basis(resistant=self.estimate.weights is not None)
        return basis if basis.p == self.p else self.factoring.basis(resistant=False)

    @cached_property
    def design_covariance(self) -> Covariance:
        """(X'X)^-1 of the `basis`."""
        return Covariance(self.basis().R_inv, np.eye(self.p))

    # Its rows and columns

    @property
    def prior(self) -> PriorWeights:
        return self.factoring.prior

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
    def X(self) -> Array:
        """The design, unweighted and with all columns."""
        return self.design.X

    @cached_property
    def column_means(self) -> Array:
        """The mean of each of the design's columns over the rows used, under any case weights."""
        return np.average(self.prior.model_matrix(), axis=0, weights=self.counts)

    @property
    def counts(self) -> Array | None:
        """Any case weights of the rows used."""
        return self.prior.on_used(self.prior.counts)

    @cached_property
    def sample_used(self) -> EstimationSample:
        """The sample without the rows of weight 0."""
        sample = self.sample
        if not self.prior.n_unused:
            return sample
        return replace(sample, y=self.prior.on_used(sample.y), rows=self.positions)

    @property
    def positions(self) -> Array:
        """The places of the rows used among all rows of the data."""
        rows = self.sample.rows
        return self.prior.on_used(np.arange(len(self.sample.y)) if rows is None else rows)

    def on_all_rows(self, values: Array) -> Array:
        """Place values of the rows used among all rows of the data, with 0 at the others."""
        out = np.zeros(len(self.sample.all_labels))
        out[self.positions] = values
        return out

    def kept(self, X: Array) -> Array:
        """The columns of X, which has all the design's, that are not aliased."""
        return X if self.p == self.design.n_columns else X[:, self.estimate.kept]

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

    def r_squared(self, squares: goodness.SumsOfSquares, consistency: float = 1.0) -> tuple[float, float]:
        """R² and its adjusted form; both 0 for an intercept alone."""
        intercept = self.design.has_constant
        if intercept and self.rank == 1:
            return 0.0, 0.0
        plain = goodness.r_squared(squares, consistency)
        return plain, goodness.adjusted(plain, self.n, self.rank, intercept)

    # What its tests need

    @cached_property
    def aliases(self) -> Aliases | None:
        if self.p == self.design.n_columns:
            return None
        terms = np.array(self.design.coding.assign)
        return Aliases.of(self.prior.model_matrix(), self.estimate.kept, self.least_squares(), terms)

    @cached_property
    def explained(self) -> ExplainedColumns:
        """The columns that the design lacks since its effects explain them. It must have absorbed some."""
        return ExplainedColumns(self.factoring, self.estimate.kept)

    @cached_property
    def evidence(self) -> Evidence:
        """The evidence on combinations of the design's columns."""
        estimate = self.estimate
        is_void = estimate.exact or any(one.code in VOIDS_THE_FIT for one in self.findings)
        spots = self.known_blind_spots or ()
        if self.known_blind_spots is None and estimate.covariance.is_sandwich and not is_void:
            weights = None if estimate.weights is None else estimate.weights[None]
            _, spots = check_sandwich(self.basis(), weights, self.design.clusters, estimate.covariance)
        spots = [BlindSpot(spot.root[0], spot.unseen[0]) for spot in spots]
        return Evidence(estimate.beta, estimate.covariance, is_void, spots, self.aliases)

    @property
    def evidence_on_means(self) -> Evidence:
        """The same for means, slopes and predictions, whose rows go on with the `explained` columns."""
        if not self.design.absorbed:
            return self.evidence
        return self.evidence._replace(aliases=self.explained.aliases)

    @cached_property
    def assessed(self) -> Assessed:
        """What is known of each of `names`."""
        return assess(self.evidence, np.eye(self.design.n_columns), by_name=True)

    def tests(self, level: float = 0.95) -> CoefficientTests:
        """The t test and interval of each of `names`. Degrees of freedom are shown if each has its own."""
        tests = self.assessed.tests(level)
        return tests if self.estimate.covariance.degrees is not None else replace(tests, df=None)

    @cached_property
    def narrow_width(self) -> float:
        """As `narrow_widths` gives it."""
        if not self.may_be_narrow:
            return np.inf
        gamma, nobs = np.array([self.estimate.scale]), np.array([self.n])
        return narrow_widths(self.estimate.residuals[None], gamma, self.rank, nobs)[0]

    @cached_property
    def narrowness(self) -> list[Finding]:
        """The finding, if any, that this width makes some intervals too short."""
        if np.isinf(self.narrow_width) or (weights := self.estimate.weights) is None:
            return []
        widths, covariance = np.array([self.narrow_width]), self.estimate.covariance
        return list(check_width(self.basis(), weights[None], self.design.clusters, widths, covariance))

    @cached_property
    def design_degrees(self) -> DesignDegrees | None:
        """Those under the robustness weights; None if those leave a coefficient undetermined."""
        weighted = self.least_squares(self.weights)
        if not weighted.has_full_rank:
            return None
        return DesignDegrees.of(weighted.basis, weighted.weights[None], self.design.clusters)


@dataclass(frozen=True, eq=False)
class Refitted:
    """A fit that was just made, and so still has its equations. An exact one has none."""

    regression: FittedRegression
    basis: Basis
    equations: EstimatingEquations | None

    @cached_property
    def deletions(self) -> Deletions:
        assert self.equations is not None
        return Deletions(self.basis, self.equations, self.regression.counts)


class RefitSource(Protocol):
    """Makes a fit again, on all of its rows or on some."""

    def whole(self) -> Refitted: ...

    def on_rows(self, rows: Array) -> Refitted: ...

    def resistant(self) -> FittedRegression | None: ...

    def cluster_labels(self) -> Any: ...


class ErrorScale(NamedTuple):
    """The standard deviation of the error of a new row that has prior weight 1 and is no outlier."""

    sigma: float
    df: float  # of that estimate
    mean_by_least_squares: bool = False  # in the limits of a prediction, the mean has sigma² (X'X)^-1


class PanelInputs(NamedTuple):
    """What the diagnostic panels need of a fit besides its `FittedRegression`."""

    numbers: tuple[int, ...] = (1, 2, 3, 4, 5, 6)  # of the panels that it has
    weight_curve: Callable[[Array], Array] | None = None  # the weight as a function of residual / scale
    kernel_run: tuple[float, Array] | None = None  # gamma², and the objective by iteration


class LinearResult(Protocol):
    """The ``self`` of those functions in this folder that are the methods of `LinearFit`."""

    _call: Any

    @property
    def _regression(self) -> FittedRegression: ...

    def _level(self, name: str, level: float | None) -> float: ...

    def _tests(self, level: float) -> CoefficientTests: ...

    def _error_scale(self) -> ErrorScale: ...

    def _own_covariance(self) -> Covariance: ...

    def _panels(self) -> PanelInputs: ...

    def _refits(self) -> RefitSource: ...

    def _can_reject(self) -> bool: ...

    def _row_results(self) -> dict[str, Array]: ...

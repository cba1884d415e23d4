"""Wald tests, and the tables that test whole terms."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._arrays import Array
from ..errors import recorded
from ..formula import Design
from ..inference.estimable import ESTIMABLE
from ..inference.goodness import f_test
from ..inference.wald import JointTest, joint_test, wald_statistic
from ..models.caveats.joint_tests import inner_terms, warn_of_inner_terms, warn_of_nan, warn_of_rounding_error
from .regression import FittedRegression

# A significant type 2 test misleads if the hypothesis of the design has a p-value this many times as large,
# unless that one is beyond doubt too.
_SIGNIFICANT = 0.05
_MISLEADS = 3
_BEYOND_DOUBT = 0.001


def linear_test(
    regression: FittedRegression, L: Array, null: Array | float, subject: str, given: Array | None = None
) -> JointTest:
    """The Wald test of L beta = null, for L (q, p) on the columns kept. ``subject`` names it in warnings.

    With further rows ``given``, the statistic is that of both sets together, less that of ``given`` beta = 0
    alone. That makes a type 2 test.
    """
    covariance, beta = regression.estimate.covariance, regression.estimate.beta
    if not len(L):
        return joint_test(math.nan, 0, covariance.df)
    if given is None:
        given = L[:0]
    W = wald_statistic(covariance, np.vstack([L, given]), np.append(L @ beta - null, given @ beta))
    if math.isnan(W):
        if covariance.is_rounding_error(L).all() and covariance.defect != "singular":
            warn_of_rounding_error(subject)
        elif np.isfinite(covariance.core).all():
            warn_of_nan(subject, "the covariance of its coefficients is not positive definite")
        return joint_test(W, len(L), covariance.df)
    if math.isfinite(W):
        W = max(W - wald_statistic(covariance, given, given @ beta), 0.0)
        L = covariance.orthogonalise(L, given)
    reference = covariance.joint_reference(L)
    if reference.df <= 0:
        warn_of_nan(subject, "no degrees of freedom are left for it")
        return JointTest(math.nan, len(L), math.nan, math.nan)
    if regression.level_checks is not None:
        regression.level_checks.check_joint_test(L, reference, subject)
    return joint_test(reference.factor * W, len(L), reference.df)


def selection_matrix(columns: Array, p: int) -> Array:
    """The matrix L whose rows pick the coefficients at ``columns`` out of p."""
    L = np.zeros((len(columns), p))
    L[np.arange(len(columns)), columns] = 1.0
    return L


def columns_test(regression: FittedRegression, columns: Array, subject: str) -> JointTest:
    """The Wald test that the coefficients at ``columns``, among those kept, are 0."""
    return linear_test(regression, selection_matrix(columns, regression.p), 0.0, subject)


def term_tests(regression: FittedRegression, marginal: bool) -> pd.DataFrame:
    """The table of each term's Wald test, of type 3, or if ``marginal`` of type 2.

    Type 2 leaves out the interactions that contain the term tested.
    """
    if not marginal:
        remedy = "For main effects, use type=2, or C(g, contr.sum) and centred numbers."
        warn_of_inner_terms(inner_terms(regression.design), remedy)
    terms = regression.design.terms
    covariance = regression.estimate.covariance
    tests = [term_test(regression, k, marginal) for k in terms]
    table = pd.DataFrame(tests, [":".join(term) for term in terms.values()], JointTest._fields, dtype=float)
    columns = ["df", "statistic", "p_value"]
    if covariance.degrees is not None:
        table["df_denominator"] = table.df_denominator.where(table.p_value.notna())
        columns.append("df_denominator")
    return table[columns].astype({"df": int})


def outer_columns(design: Design, k: int) -> Array:
    """Marks the design's columns of the interactions that hold its k-th term."""
    outer = [j for j, other in design.terms.items() if set(design.terms[k]) < set(other)]
    return np.isin(design.coding.assign, outer)


def term_test(regression: FittedRegression, k: int, marginal: bool) -> JointTest:
    """The test of the k-th term, of type 3, or if ``marginal`` of type 2."""
    design = regression.design
    L, given = term_hypothesis(
        regression, np.equal(design.coding.assign, k), outer_columns(design, k) & marginal
    )
    if len(L) and len(given) and regression.estimate.covariance.is_sandwich:
        return _main_effect_test(regression, L, given, ":".join(design.terms[k]))
    return linear_test(regression, L, 0.0, ":".join(design.terms[k]), given)


def _main_effect_test(regression: FittedRegression, L: Array, given: Array, subject: str) -> JointTest:
    """The type 2 test of a term under a sandwich, where ``given`` picks the interactions that hold it.

    car makes L uncorrelated with ``given`` under the covariance that it has. A sandwich is noisy, so that
    hypothesis leans on the cells that happen to look quiet, and its test rejects far too often. CR2 and
    "adaptive" take (X'X)^-1 for that step. The other sandwiches keep car's number, and warn if it misleads.
    """
    by_design = regression.design_covariance.orthogonalise(L, given)
    if regression.estimate.covariance.degrees is not None:
        return linear_test(regression, by_design, 0.0, subject)
    test = linear_test(regression, L, 0.0, subject, given)
    if test.p_value < _SIGNIFICANT and regression.level_checks is not None:
        with recorded():
            other = linear_test(regression, by_design, 0.0, subject)
        if other.p_value >= max(_MISLEADS * test.p_value, _BEYOND_DOUBT):
            regression.level_checks.warn_of_type_2(subject, other.p_value)
    return test


def term_hypothesis(regression: FittedRegression, is_own: Array, is_outer: Array) -> tuple[Array, Array]:
    """The matrices L and ``given`` of `linear_test`, for one term.

    ``is_own`` marks the term's columns of the design, and ``is_outer`` those of the interactions to leave
    out.

    An aliased column of another term takes over whatever it can of the columns that are left out. So a
    term that another absorbs has no hypothesis left, as in car.
    """
    kept = regression.estimate.kept
    L, given = (selection_matrix(np.flatnonzero(marks[kept]), regression.p) for marks in (is_own, is_outer))
    if not regression.has_aliases:
        return L, given
    aliases = regression.aliases
    taken = aliases.unit_combinations
    both = _orthogonal_rows(np.vstack([L, given]), taken[:, ~(is_own | is_outer)[aliases.aliased]])
    given = _orthogonal_rows(given, taken[:, ~is_outer[aliases.aliased]])
    return _orthogonal_rows(both, given.T) * aliases.norms[kept], given * aliases.norms[kept]


def _orthogonal_rows(L: Array, directions: Array) -> Array:
    """The combinations of the orthonormal rows L (q, p) that are orthogonal to all ``directions`` (p, k)."""
    if not (L.size and directions.size):
        return L
    left, sizes, _ = np.linalg.svd(L @ directions)
    return left[:, np.count_nonzero(sizes > ESTIMABLE) :].T @ L


def sequential_tests(regression: FittedRegression) -> pd.DataFrame:
    """The table of type 1 tests of least squares: what each term explains beyond those before it."""
    y = regression.prior.on_used(regression.design.target)
    explained = regression.least_squares().effects(y[:, None])[:, 0] ** 2
    s, df = regression.estimate.scale, regression.df_residual
    labels = []
    rows = []
    for k, term in enumerate(regression.sample.recipe.terms, 1):
        if len(own := explained[regression.term_of_column == k]):
            test = f_test(own.sum(), len(own), s, df)
            labels.append(":".join(term))
            rows.append((len(own), own.sum(), own.mean(), test.statistic, test.p_value))
    rows.append((df, regression.deviance, s * s, math.nan, math.nan))
    return pd.DataFrame(rows, [*labels, "Residuals"], ["df", "sumsq", "meansq", "statistic", "p_value"])

"""Wald tests and intervals, from estimates and their covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array, float_or_array
from .._storage import stored
from ..algebra.stack import transposed
from .covariance import Covariance, FReference

_SINGULAR = 1e-13  # a variance with this share of the largest is rounding error
_NO_DEGREES = 1e-6  # of freedom; such a test always rejects


class RowStatus(IntEnum):
    """What can be said of a combination of the coefficients, or of a test of several.

    A *void* one has an estimate, but its test and interval would mean nothing, and so are NaN. Pickles hold
    these numbers.
    """

    SOUND = 0
    # Void, because ...
    VOID_FIT = 1  # the fit is exact, or its scale has collapsed
    FULL_LEVERAGE = 2  # a row or cluster that leaves no residual decides it
    ROUNDING_ERROR = 3  # its standard error is no more than that
    ARBITRARY = 4  # its value depends on which of a term's collinear columns was left out
    FIXED = 5  # it holds no coefficient
    UNBOUNDED = 6  # it is a ratio whose divisor may be 0
    NOT_DEFINITE = 7  # the covariance of the combinations that are tested together is singular, or worse
    NO_DEGREES = 8  # their test has no degrees of freedom left
    # NaN throughout, because ...
    NOT_ESTIMABLE = 9  # the data cannot determine it
    MISSING = 10  # it was given with a NaN


@stored("inference")
@dataclass(frozen=True)
class CoefficientTests:
    """A table of coefficients or effects: estimates, tests and intervals, in arrays of one length."""

    estimate: Array
    se: Array
    statistic: Array
    p_value: Array  # two-sided
    lower: Array
    upper: Array
    df: Array | None = None  # if they are to be shown

    def with_status(self, status: Array) -> CoefficientTests:
        """The table without the tests and intervals of the rows that are not sound."""
        names = ("statistic", "p_value", "lower", "upper") if status.any() else ()
        return replace(self, **{name: np.where(status, np.nan, getattr(self, name)) for name in names})

    def take(self, positions: Any) -> CoefficientTests:
        return replace(self, **{name: one[positions] for name, one in vars(self).items() if one is not None})


class JointTest(NamedTuple):
    """The result of a test that q combinations of the coefficients are 0."""

    statistic: float  # F, or chi-squared if ``df_denominator`` is infinite
    df: int  # q
    df_denominator: float
    p_value: float
    status: Any = RowStatus.SOUND
    factor: float = 1.0  # by which Wald's statistic was multiplied; see `FReference`


def critical_value(df: Any, level: float) -> Any:
    """The two-sided quantile of Student's t, or for infinite ``df`` of the normal.

    Here and below, ``df`` is one number, or one for each estimate, of which all or none are finite, apart
    from NaN.
    """
    tail = (1 + level) / 2
    if not np.isfinite(df).any():
        return float(special.ndtri(tail))
    t = special.stdtrit(df, tail)
    # Older SciPy gives nine digits, and one Newton step the rest.
    with np.errstate(all="ignore"):
        density = np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(0.5, df / 2)) / np.sqrt(df)
        step = (special.stdtr(df, -t) - (1 - tail)) / density
    return t + np.where(np.isfinite(step), step, 0.0)


def t_tests(
    estimate: Array, se: Array, df: Any, level: float | None = 0.95, null: Array | float = 0.0
) -> CoefficientTests:
    """Test each (estimate - null)/se against t(df). For any ``level``, give the interval estimate ± t se."""
    statistic = ratio(estimate - null, se)
    if not np.isfinite(df).any():
        tail = special.ndtr(-np.abs(statistic))
    else:
        tail = special.stdtr(df, -np.abs(statistic))
    margin = np.nan if level is None else critical_value(df, level) * se
    return CoefficientTests(estimate, se, statistic, 2 * tail, estimate - margin, estimate + margin)


def benjamini_hochberg(p_values: Array) -> Array:
    """The least false discovery rate at which each p-value is rejected. Those that are NaN do not count."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))][::-1]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return adjusted


def holm(p_values: Array) -> Array:
    """The least familywise error rate at which each p-value is rejected. Those that are NaN do not count."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def wald_statistic(covariance: Covariance, L: Array, values: Array) -> Any:
    """Wald's W = d' (L V L')^-1 d, where the ``values`` d (q,) are L beta less its hypothesised value.

    With (L root)' = QT, their covariance is T' (Q' core Q) T, so V itself is never formed.
    NaN unless it is positive definite, or 0 as in an exact fit.

    For a stack whose covariances are finite, the ``values`` are (m, q), L may be (m, q, p), and W is (m,).
    """
    if not np.isfinite(covariance.core).all():
        return math.nan
    directions, triangle = np.linalg.qr(transposed(L @ covariance.root))
    if not triangle.diagonal(axis1=-2, axis2=-1).all():
        return math.nan
    b = np.linalg.solve(transposed(triangle), values[..., None])
    variances, axes = np.linalg.eigh(transposed(directions) @ covariance.core @ directions)
    is_singular = variances[..., 0] <= _SINGULAR * np.maximum(variances[..., -1], 0.0)
    is_singular &= covariance.core.any(axis=(-2, -1))
    if covariance.is_sandwich:
        is_singular |= (variances < covariance.least_variances(transposed(directions @ axes))).any(axis=-1)
    W = ratio((transposed(axes) @ b)[..., 0] ** 2, variances).sum(axis=-1)
    return float_or_array(np.where(is_singular, np.nan, W))


def joint_test(W: Any, q: int, df: Any) -> JointTest:
    """Refer W/q to F(q, df), or for infinite ``df`` W to chi-squared(q). For a stack, W and df are (m,)."""
    if q == 0:
        return JointTest(math.nan, 0, df, math.nan)
    if not np.isfinite(df).any():
        return JointTest(W, q, df, float_or_array(special.chdtrc(q, W)))
    return JointTest(W / q, q, df, float_or_array(special.fdtrc(q, df, W / q)))


def true_size(q: int, used: FReference, eta: Any, alpha: float = 0.05) -> Any:
    """How often a test at ``alpha`` rejects a true null, if its covariance has eta degrees of freedom.

    The test refers its q hypotheses to ``used``, where Hotelling's distribution would be right.
    """
    if np.isinf(used.df).all():
        critical = special.chdtri(q, alpha) / q
    else:
        critical = special.fdtri(q, used.df, 1 - alpha)
    right = FReference.hotelling(q, np.maximum(eta, q - 1 + _NO_DEGREES))
    return special.fdtrc(q, right.df, right.factor * critical / used.factor)


def ratio(estimate: Array, se: Array) -> Array:
    """The test statistic estimate/se. In an exact fit it is infinite, or 0 for a coefficient that is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((se == 0) & (estimate == 0), 0.0, estimate / se)

"""How well a model fits: R², the F test and the likelihood."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .wald import JointTest, joint_test

_LARGEST_SQUARED = 1e145  # a million squares of this size still add up to a double


class SumsOfSquares(NamedTuple):
    total: float
    residual: float


class Likelihood(NamedTuple):
    log_lik: float
    aic: float
    bic: float


def sums_of_squares(y: Array, residuals: Array, weights: Array | None, centred: bool = True) -> SumsOfSquares:
    """The total and residual sums of squares, sum w (y - m)² and sum w r², of arrays (n,).

    m is the weighted mean if ``centred``, and else 0.

    Rows without weight do not enter, however wild. Of a huge y, only the ratio of the two is right.
    """
    if weights is not None:
        used = weights > 0
        y = y[used]
        residuals = residuals[used]
        weights = weights[used]
    unit = np.abs(y).max()
    if unit > _LARGEST_SQUARED:
        y = y / unit
        residuals = residuals / unit
    if centred:
        # The first step makes a constant response exactly 0.
        y = y - y[0]
        y = y - np.average(y, weights=weights)
    if weights is None:
        return SumsOfSquares(float(y @ y), float(residuals @ residuals))
    return SumsOfSquares(float((weights * y) @ y), float((weights * residuals) @ residuals))


def r_squared(squares: SumsOfSquares, consistency: float = 1.0) -> float:
    """R² = (T - E) / (T + (C - 1) E), from the total and residual sums of squares T and E.

    C is the ``consistency`` factor of Renaud and Victoria-Feser (2010). For C = 1, R² is the usual 1 - E/T.

    A perfect fit has 1, even of a constant.
    """
    total, residual = squares
    if residual == 0:
        return 1.0
    if total == 0:
        return 0.0
    return (total - residual) / (total + (consistency - 1) * residual)


def adjusted(plain: float, n: int, rank: int, intercept: bool) -> float:
    """The adjusted R², 1 - (1 - R²) (n - i) / (n - rank), with i = 1 if there is an intercept."""
    return 1 - (1 - plain) * (n - int(intercept)) / (n - rank)


def f_test(explained: float, slopes: int, scale: float, df_residual: int) -> JointTest:
    """The F test that ``slopes`` coefficients, which explain that sum of squares, are 0.

    F = explained / (slopes s²). An exact fit has none.
    """
    return joint_test(float(explained / scale**2) if scale**2 else math.nan, slopes, df_residual)


def normal_likelihood(deviance: float, n: int, rank: int, precisions: Array | None = None) -> Likelihood:
    """The log likelihood, AIC and BIC under normal errors of variance sigma²/precisions.

    sigma² is taken as deviance/n, and counts as one more parameter.
    """
    log_lik = math.inf
    if deviance > 0:
        log_lik = -n / 2 * (math.log(2 * math.pi * deviance / n) + 1)
    if precisions is not None:
        log_lik += float(np.log(precisions[precisions > 0]).sum()) / 2
    return Likelihood(log_lik, aic=2 * (rank + 1) - 2 * log_lik, bic=math.log(n) * (rank + 1) - 2 * log_lik)

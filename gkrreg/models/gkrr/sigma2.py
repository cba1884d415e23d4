"""The four width estimators, for a response and fitted values of the user's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...estimators.gkr.widths.s1 import S1, quantile_widths
from ...estimators.gkr.widths.s2 import pair_medians
from ...estimators.gkr.widths.s4 import aicc_widths
from ...estimators.linear import length
from ...rng import RRandom, as_stream


def _pair(y: Any, yhat: Any) -> tuple[Array, Array]:
    response = check.vector("y", y)
    if len(response) < 2:
        raise ValueError("y must have at least 2 values.")
    fitted = check.vector("yhat", yhat, len(response))
    length(response - fitted)
    return response, fitted


def sigma2_s1(y: Any, yhat: Any, alpha: float = 0.5, *, seed: int | RRandom | None = 1) -> float:
    """The width S1: the mean of the 0.1 and 0.9 quantiles of a subsample's nonzero squared residuals.

    With fewer than two of those, the variance of the residuals. Advised for clean data.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.
    alpha : float
        The share of rows drawn, above 0 and at most 1.
    seed : int, RRandom or None
        As for `gkrr`.

    Returns
    -------
    float

    Examples
    --------
    >>> from gkrreg import sigma2_s1
    >>> sigma2_s1([1, 2, 3], [0, 0, 0], alpha=1)
    4.8
    """
    y, yhat = _pair(y, yhat)
    rule = S1(check.number("alpha", alpha, above=0, most=1))
    rows = as_stream(seed).sample(len(y), rule.draws(len(y)))
    width = quantile_widths((y - yhat)[None, rows] ** 2)[0]
    return float(np.var(y - yhat, ddof=1) if np.isnan(width) else width)


def sigma2_s2(y: Any, yhat: Any) -> float:
    """The width S2: the median of (y[i] - yhat[j])² over all pairs with i != j.

    Exact at any n, in O(n) memory. Advised for up to 10% outliers in y, or 15% in x.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.

    Returns
    -------
    float

    Examples
    --------
    >>> from gkrreg import sigma2_s2
    >>> sigma2_s2([1, 2, 4], [1, 2, 4])
    4.0
    """
    y, yhat = _pair(y, yhat)
    return float(pair_medians(y[None], yhat[None])[0])


def sigma2_s3(y: Any, yhat: Any, p: int) -> float:
    """The width S3: the residual variance. Advised for 15% or more outliers in y.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.
    p : int
        The number of coefficients less one; the divisor is n - p - 1.

    Returns
    -------
    float

    Examples
    --------
    >>> from gkrreg import sigma2_s3
    >>> sigma2_s3([1, 2, 3, 6], [1, 2, 3, 4], p=1)
    2.0
    """
    y, yhat = _pair(y, yhat)
    return float(np.sum((y - yhat) ** 2) / (len(y) - check.integer("p", p, 0, len(y) - 2) - 1))


def sigma2_s4(y: Any, yhat: Any) -> float:
    """The width S4: the squared AICc bandwidth of a local linear smooth of ``yhat`` on ``y``.

    It lies between var(y)/256 and 4 var(y). Advised for 200 rows or more.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.

    Returns
    -------
    float

    Examples
    --------
    >>> import numpy as np
    >>> from gkrreg import sigma2_s4
    >>> i = np.arange(1, 201)
    >>> round(sigma2_s4(i / 20 + np.sin(i), np.sin(i / 20)), 6)
    0.922366
    """
    y, yhat = _pair(y, yhat)
    width = float(aicc_widths(y[None], yhat[None])[0])
    if np.isnan(width):
        raise ValueError("S4 needs a y that varies, but y is constant up to rounding. Use sigma2_s3.")
    return width

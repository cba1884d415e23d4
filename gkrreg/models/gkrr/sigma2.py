"""The four width estimators, for a response and fitted values of the user's own."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...algebra.stack import checked_norm
from ...estimators.gkr.widths.s1 import S1, quantile_widths
from ...estimators.gkr.widths.s2 import pair_medians
from ...estimators.gkr.widths.s4 import aicc_widths
from ...rng import RRandom, as_stream


def _pair(y: Any, yhat: Any) -> tuple[Array, Array]:
    response = check.vector("y", y)
    if len(response) < 2:
        raise ValueError("y must have at least 2 values.")
    fitted = check.vector("yhat", yhat, len(response))
    checked_norm(response - fitted)
    return response, fitted


def sigma2_s1(y: Any, yhat: Any, alpha: float = 0.5, *, seed: int | RRandom | None = 1) -> float:
    """The width S1: the mean of the 0.1 and 0.9 quantiles of a subsample's nonzero squared residuals.

    With fewer than two of those, it is the variance of the residuals.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.
    alpha : float
        The share of rows drawn, above 0 and at most 1.
    seed : int, RRandom or None
        For drawing them. A number gives R's result after ``set.seed(seed)``. None is random.

    Returns
    -------
    float
        The width gamma².

    See Also
    --------
    gkrr : Uses it with ``sigma_method="s1"``.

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

    It is exact at any n, and takes memory in proportion to n.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.

    Returns
    -------
    float
        The width gamma².

    See Also
    --------
    gkrr : Uses it with ``sigma_method="s2"``.

    Examples
    --------
    >>> from gkrreg import sigma2_s2
    >>> sigma2_s2([1, 2, 4], [1, 2, 4])
    4.0
    """
    y, yhat = _pair(y, yhat)
    return float(pair_medians(y[None], yhat[None])[0])


def sigma2_s3(y: Any, yhat: Any, p: int) -> float:
    """The width S3: the residual variance.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.
    p : int
        The number of coefficients less one; the divisor is n - p - 1.

    Returns
    -------
    float
        The width gamma².

    See Also
    --------
    gkrr : Uses it with ``sigma_method="s3"``.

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

    It lies between var(y)/256 and 4 var(y). With 100 rows or fewer, it is often far too narrow.

    Parameters
    ----------
    y, yhat : array_like of shape (n,)
        The response and its fitted values.

    Returns
    -------
    float
        The width gamma².

    Raises
    ------
    ValueError
        If ``y`` is constant.

    See Also
    --------
    gkrr : Uses it with ``sigma_method="s4"``.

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

"""Each row's influence on a fit that is linear in y (Cook and Weisberg 1982). Arrays are (n,)."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .wald import ratio

_FITS_ITSELF = 1e-10  # where 1 - h is less, a row has no residual to judge


def standardised_residuals(residuals: Array, leverages: Array, sigma: float) -> Array:
    """The standardised residuals r = e / (sigma sqrt(1 - h)); NaN for a row of leverage 1."""
    left = np.where(1 - leverages > _FITS_ITSELF, 1 - leverages, np.nan)
    return ratio(residuals, sigma * np.sqrt(left))


def others_sigmas(residuals: Array, leverages: Array, df: int) -> Array:
    """Without each row, the others' sigma: the root of (sum e² - e²/(1 - h)) / (df - 1)."""
    if df < 2:
        return np.full(len(residuals), np.nan)
    unit = np.abs(residuals).max() or 1.0
    inflated = np.nan_to_num(standardised_residuals(residuals / unit, leverages, 1.0))
    return unit * np.sqrt(np.maximum(np.sum((residuals / unit) ** 2) - inflated**2, 0.0) / (df - 1))


def studentised_residuals(residuals: Array, leverages: Array, df: int) -> Array:
    """The residuals standardised by `others_sigmas`."""
    return ratio(standardised_residuals(residuals, leverages, 1.0), others_sigmas(residuals, leverages, df))


def cooks_distances(standardised: Array, leverages: Array, df: float) -> Array:
    """Cook's D = r² h / ((1 - h) df), where ``df`` is the fit's rank or effective degrees of freedom."""
    with np.errstate(all="ignore"):
        return standardised**2 * leverages / ((1 - leverages) * df)


def inflation_factors(V: Array, groups: list[Array]) -> Array:
    """The generalised variance inflation factor of each group of coefficients (Fox and Monette 1992).

    With R the correlations of V (p, p), it is det R[group] det R[others] / det R.
    """
    spread = np.sqrt(V.diagonal())
    R = V / spread / spread[:, None]
    # det R[others] / det R is the determinant of the group's part of the inverse.
    inverse = np.linalg.inv(R)
    return np.exp([sum(np.linalg.slogdet(M[np.ix_(g, g)])[1] for M in (R, inverse)) for g in groups])


def cook_contour(distance: float, leverages: Array, df: float) -> Array:
    """The |r| at which a row of each leverage has that Cook's distance."""
    return np.sqrt(distance * df * (1 - leverages) / leverages)

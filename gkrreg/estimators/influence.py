"""Each row's influence on a fit that is linear in y (Cook and Weisberg 1982). Arrays are (n,)."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .linear import ratio

_FITS_ITSELF = 1e-10  # where 1 - h is less, a row has no residual to judge


def standardised_residuals(residuals: Array, leverages: Array, sigma: float) -> Array:
    """r = e / (sigma sqrt(1 - h)); NaN for a row that fits itself."""
    left = np.where(1 - leverages > _FITS_ITSELF, 1 - leverages, np.nan)
    return ratio(residuals, sigma * np.sqrt(left))


def cooks_distances(standardised: Array, leverages: Array, df: float) -> Array:
    """D = r² h / ((1 - h) df), where ``df`` is the number of coefficients, or their effective number."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return standardised**2 * leverages / ((1 - leverages) * df)


def cook_contour(distance: float, leverages: Array, df: float) -> Array:
    """The |r| at which a row of each leverage has that Cook's distance."""
    return np.sqrt(distance * df * (1 - leverages) / leverages)

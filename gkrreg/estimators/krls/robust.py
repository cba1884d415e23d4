"""The leave-one-out residuals by which a robust krls judges its rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..._arrays import Array
from .kernel import Standardisation, StandardisedData, kernel

COVARIANCE_FACTOR = 4 / 3  # the weights both shrink the residuals and cost some efficiency
_REMOTE = 4.0  # times a prediction's variance, which allows for its bias at remote rows


def too_small(lam: float) -> ValueError:
    return ValueError(
        f"lambda = {lam:.3g} is so small that rounding error swamps the fit. Raise lambda_, or L."
    )


def weighted_rows(
    units: Standardisation, z: Array, y: Array, rho: Array
) -> tuple[Standardisation, StandardisedData]:
    """The rows with a weight above 0, with y standardised by its weighted mean and sd."""
    kept = rho > 0
    w = rho[kept] / rho[kept].mean()
    mean = float(np.average(y[kept], weights=w))
    errors = y[kept] - mean
    sd = float(np.sqrt(w @ errors**2 / (len(w) - 1)))
    return replace(units, y_mean=mean, y_sd=sd), StandardisedData(z[kept], errors / sd, w)


def left_out_residuals(
    units: Standardisation, z: Array, y: Array, sigma: Array, lam: float, rho: Array
) -> Array:
    """The standardised leave-one-out residuals r = u / sqrt(1 + 4g), as (n,).

    u is the error of predicting a row without it, and g the variance of that prediction over the noise's.

    With A = DKD + lambda I on the kept rows, a kept row has 1 - h = lambda (A^-1)_ii and g = h/((1 - h) w).
    A rejected one, with the kernel k to those, has g = (1 - k'D A^-1 D k)/lambda.
    """
    kept = rho > 0
    units, rows = weighted_rows(units, z, y, rho)
    root = np.sqrt(rows.w)
    A = kernel(rows.z, rows.z, sigma)
    A *= root
    A *= root[:, None]
    A.flat[:: len(A) + 1] += lam
    factor, failed = lapack.dpotrf(A.T, overwrite_a=True)
    if failed:
        raise too_small(lam)
    # A^-1 = F F'
    F = lapack.dtrtri(factor, overwrite_c=True)[0]
    solved = F @ ((root * rows.t) @ F)
    diagonal = np.einsum("ij,ij->i", F, F)

    u, g = np.empty((2, len(y)))
    u[kept] = units.y_sd * solved / (diagonal * root)
    g[kept] = (1 / (lam * diagonal) - 1) / rows.w
    to_kept = kernel(z[~kept], rows.z, sigma) * root
    u[~kept] = y[~kept] - units.y_mean - units.y_sd * (to_kept @ solved)
    g[~kept] = (1 - np.sum((to_kept @ F) ** 2, axis=1)) / lam
    return u / np.sqrt(1 + _REMOTE * np.maximum(g, 0.0))

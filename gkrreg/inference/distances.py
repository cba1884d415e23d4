"""Robust distances, by the reweighted OGK estimate of location and scatter (Maronna and Zamar 2002).

OGK takes robust covariances of pairs of columns, rotates the data to that matrix's eigenvectors, and
takes robust variances there. It draws nothing at random. Shapes: n rows, p columns.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._arrays import MAD_TO_SD, Array, spread_rows

OUTLYING = 0.975  # the quantile of chi-squared beyond which a row counts as a leverage point
_FIRST_CUT = 0.9  # stricter, so that outliers which the raw estimate masks in part are left out
_ROTATIONS = 2
_ROTATED_UP_TO = 100  # columns; the pairs of more take too long, and the raw estimate keeps the axes
_PAIR_CELLS = 20_000_000  # rows × p², which sets how many rows the estimate is taken from
_MOST_ROWS = 20_000
_LOCATION_CUT = 4.5  # the two constants of the tau scale, in median absolute deviations
_SCALE_CUT = 3.0
_FLAT = 1e-12  # a variance with this share of the largest is rounding error
_FAR = 1e100  # standardised values are capped here, so that they can be squared


def cut_off(p: int, level: float = OUTLYING) -> float:
    """The distance within which that share of normal rows lies."""
    return float(np.sqrt(special.chdtri(p, 1 - level)))


def robust_distances(X: Array, rows: Array) -> Array:
    """The robust Mahalanobis distance (n,) of each row of X (n, p), by the scatter of ``rows``."""
    p = X.shape[1]
    rows = rows[spread_rows(len(rows), max(min(_PAIR_CELLS // p**2, _MOST_ROWS), 10 * p))]
    Z = _standardised(X, rows)
    for _ in range(_ROTATIONS if 1 < p <= _ROTATED_UP_TO else 0):
        Z = _standardised(Z @ np.linalg.eigh(_pairwise(Z[rows]))[1], rows)
    distances = np.linalg.norm(Z, axis=1)
    distances *= cut_off(p, 0.5) / (np.median(distances[rows]) or 1.0)
    for level in (_FIRST_CUT, OUTLYING):
        near = Z[rows[distances[rows] <= cut_off(p, level)]]
        if len(near) <= 2 * p:
            break
        # Normal rows within the cut have this share of the whole variance.
        share = special.chdtr(p + 2, cut_off(p, level) ** 2) / level
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(near.T)) / share)
        if variances[0] <= _FLAT * variances[-1]:
            break
        distances = np.linalg.norm((Z - near.mean(axis=0)) @ (axes / np.sqrt(variances)), axis=1)
    return distances


def _tau(X: Array) -> tuple[Array, Array]:
    """Each column's weighted mean and tau scale (Yohai and Zamar 1988), up to a common factor."""
    middle = np.median(X, axis=0)
    deviations = X - middle
    spread = np.median(np.abs(deviations), axis=0)
    # Where most values are tied, the mean deviation stands in.
    spread = np.where(spread > 0, spread, np.abs(deviations).mean(axis=0) * MAD_TO_SD)
    spread = np.where(spread > 0, spread, 1.0)
    u = np.clip(deviations / spread, -_FAR, _FAR)
    weights = np.maximum(1 - (u / _LOCATION_CUT) ** 2, 0.0) ** 2
    shift = (weights * u).sum(axis=0) / weights.sum(axis=0)
    return middle + spread * shift, spread * np.sqrt(np.minimum((u - shift) ** 2, _SCALE_CUT**2).mean(axis=0))


def _standardised(X: Array, rows: Array) -> Array:
    centre, scale = _tau(X[rows])
    with np.errstate(over="ignore"):
        return np.clip((X - centre) / np.where(scale > 0, scale, 1.0), -_FAR, _FAR)


def _pairwise(Z: Array) -> Array:
    """The robust covariances (p, p) of standardised columns (Gnanadesikan and Kettenring 1972).

    cov(a, b) = (scale(a + b)² - scale(a - b)²)/4.
    """
    p = Z.shape[1]
    U = np.eye(p)
    for j in range(1, p):
        column = Z[:, j, None]
        U[j, :j] = U[:j, j] = (_tau(Z[:, :j] + column)[1] ** 2 - _tau(Z[:, :j] - column)[1] ** 2) / 4
    return U

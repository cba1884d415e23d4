"""The covariance of any linear estimator, from the equations that it solves.

With u = r/s, each of them solves sum psi(u_i) x_i = 0. Its covariance is then (Huber 1967)

    V = s² B^-1 M B^-1,    B = sum psi'(u_i) x_i x_i',    M = sum psi(u_i)² x_i x_i'.

`sandwich` takes B and M as they are, and so allows the errors' variance to differ between rows.
`pooled_covariance` replaces the rows' own scores and slopes by their means.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .basis import Basis, orthonormalise
from .linear import Covariance

_ILL_CONDITIONED = 1e-6  # ratio of B's eigenvalues, below which its inverse has under ten digits
_SINGULAR = 1e-12  # the ratio below which an eigenvalue is rounding error
_LEAST_LEFT = 0.01  # of 1 - h; a row that fits itself would otherwise divide 0 by 0


@dataclass(frozen=True)
class Equations:
    """An estimator's equations at its solution. The arrays are (n,)."""

    scale: float  # s
    scores: Array  # psi(u)
    slopes: Array  # psi'(u)
    weights: Array  # psi(u)/u
    df: float  # the reference distribution: Student's t, or the normal if infinite


class Bread(NamedTuple):
    """B^-1 in the coordinates of ``basis``. If B is singular, its pseudo-inverse."""

    basis: Basis
    inverse: Array
    problem: str | None  # "singular" or "indefinite"


def bread(basis: Basis, slopes: Array, weights: Array) -> Bread:
    """Invert B = Q' diag(slopes) Q, in coordinates that suit it."""
    values, vectors = np.linalg.eigh(basis.gram(slopes))
    # B may be ill conditioned only because far rows, which shaped the basis, lost their weight.
    if np.abs(values).min() < _ILL_CONDITIONED * np.abs(values).max():
        weighted = orthonormalise(basis.X, basis.y, weights)
        if weighted.p == basis.p:
            basis = weighted
            values, vectors = np.linalg.eigh(basis.gram(slopes))
    size = values[-1]
    # Where B has cancelled as a whole, only the weights can tell how large it should have been.
    if values[0] < _ILL_CONDITIONED:
        size = np.abs(basis.gram(weights)).max()
    regular = np.abs(values) > _SINGULAR * size
    problem = None
    if not regular.all():
        problem = "singular"
    elif values[0] < 0:
        problem = "indefinite"
    return Bread(basis, (vectors[:, regular] / values[regular]) @ vectors[:, regular].T, problem)


def sandwich(basis: Basis, equations: Equations, leverage_corrected: bool = False) -> Covariance:
    """V = s² B^-1 M B^-1.

    ``leverage_corrected`` divides each score by 1 - h, with h the leverage under the weights, as HC3
    does for least squares (MacKinnon and White 1985): a fit's residuals are smaller than its errors.
    """
    basis, inverse, problem = bread(basis, equations.slopes, equations.weights)
    scores = equations.scores
    if leverage_corrected:
        scores = scores / np.maximum(1 - basis.leverages(equations.weights), _LEAST_LEFT)
    core = inverse @ basis.gram(scores * scores) @ inverse
    return Covariance(equations.scale * basis.R_inv, core, equations.df, problem)


def pooled_covariance(
    basis: Basis, equations: Equations, factor: float, weighted: bool = False
) -> Covariance:
    """V = s² factor (X'X)^-1, or if ``weighted`` s² factor mean(w) (X'WX)^-1.

    ``factor`` estimates E psi² / (E psi')². Without weights, the basis must be orthonormal.
    """
    if not weighted:
        return Covariance(equations.scale * basis.R_inv, factor * np.eye(basis.p), equations.df)
    basis, inverse, problem = bread(basis, equations.weights, equations.weights)
    if problem == "singular":
        return Covariance.filled(basis.p, np.nan, equations.df, problem)
    return Covariance(
        equations.scale * basis.R_inv, factor * equations.weights.mean() * inverse, equations.df
    )


def huber_factor(equations: Equations, p: int, ddof: int) -> float:
    """K² sum psi² / ((n - p) m²), with m = mean psi' and K = 1 + p var(psi') / (n m²) (Huber 1973).

    ``ddof`` is that of the variance, which MASS takes as 1 and robustbase as 0.
    """
    n = len(equations.scores)
    m = equations.slopes.mean()
    if m == 0:
        return np.nan
    K = 1 + p * equations.slopes.var(ddof=ddof) / (n * m * m)
    return float((K / m) ** 2 * (equations.scores @ equations.scores) / (n - p))

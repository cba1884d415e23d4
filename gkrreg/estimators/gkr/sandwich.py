"""The sandwich covariance of a kernel fit, and its empirical influence values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..basis import Basis, orthonormalise
from ..linear import Covariance

_SINGULAR = 1e-12


class Sandwich(NamedTuple):
    covariance: Covariance
    problem: str | None  # "singular" or "indefinite", of A


def kernel_weights(residuals: Array, gamma2: float) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-(residuals * residuals) / gamma2)


def _bread(basis: Basis, u: Array, k: Array) -> tuple[Basis, Array, str | None]:
    """The inverse of A = Q' diag(k (1 - 2u²)) Q, in coordinates that suit it."""
    curvature = k * (1 - 2 * u * u)
    values, vectors = np.linalg.eigh(basis.gram(curvature))
    if np.abs(values).min() < 1e-6 * np.abs(values).max():  # perhaps only since far rows lost their weight
        weighted = orthonormalise(basis.X, basis.y, k)
        if weighted.p == basis.p:
            basis = weighted
            values, vectors = np.linalg.eigh(basis.gram(curvature))
    # Where A has cancelled as a whole, only the weights can tell how large it should have been.
    if values[0] < 1e-6:
        size = np.abs(basis.gram(k)).max()
    else:
        size = values[-1]
    regular = np.abs(values) > _SINGULAR * size
    if not regular.all():
        problem = "singular"
    else:
        problem = "indefinite" if values[0] < 0 else None
    return basis, (vectors[:, regular] / values[regular]) @ vectors[:, regular].T, problem


def _standardised(residuals: Array, gamma2: float) -> Array:
    return np.clip(residuals / np.sqrt(gamma2), -40.0, 40.0)  # the weight is 0 from 28 on


def sandwich(basis: Basis, residuals: Array, k: Array, gamma2: float, small_sample: bool = False) -> Sandwich:
    """V = A^-1 M A^-1 with M = X' diag(k²e²) X.

    ``small_sample`` divides each score by 1 - h, its leverage under the weights, as the HC3
    covariance of least squares does: a fit's own residuals are smaller than its errors.
    """
    u = _standardised(residuals, gamma2)
    basis, inverse, problem = _bread(basis, u, k)
    scores = k * u
    if small_sample:
        scores /= np.maximum(1 - basis.leverages(k), 0.01)
    core = inverse @ basis.gram(scores * scores) @ inverse
    return Sandwich(Covariance(np.sqrt(gamma2) * basis.R_inv, core), problem)


def influence(basis: Basis, residuals: Array, k: Array, gamma2: float, on_width: Array | None) -> Array:
    """(p, n): to first order, how far each coefficient falls when a row is left out.

    That is A^-1 x k e, plus the row's effect ``on_width`` (on ln gamma²) times A^-1 sum(x k e u²).
    """
    u = _standardised(residuals, gamma2)
    basis, inverse, _ = _bread(basis, u, k)
    values = (np.sqrt(gamma2) * basis.R_inv @ inverse) @ basis.Z[:-1]
    values *= k * u
    for row in values if on_width is not None else ():
        row += (row @ (u * u)) * on_width
    return values

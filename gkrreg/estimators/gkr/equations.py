"""The kernel's weights and estimating equations, and each row's influence on their solution.

With u = e/gamma, the weight is k = exp(-u²), the score psi(u) = k u, and its slope k (1 - 2u²).
"""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import MAD_TO_SD, Array
from ...algebra.basis import Basis
from ...inference.equations import EstimatingEquations, bread
from ..estimates import LinearEstimate

_SCALE_STEPS = 20
_SCALE_CUT = 3.0
_CUT_NORMAL_SD = 0.9866  # of a standard normal cut at ±3
_FAR = 40.0  # the weight underflows to 0 from u = 28 on; capping u keeps 0 × u² from being NaN


def kernel_weights(residuals: Array, gamma2: Array | float) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-(residuals * residuals) / gamma2)


def _standardised(residuals: Array, gamma: Array) -> Array:
    u = residuals / gamma[:, None]
    return np.clip(u, -_FAR, _FAR, out=u)


def kernel_equations(residuals: Array, k: Array, gamma2: Array) -> EstimatingEquations:
    """The estimating equations at the residuals and their weights k, both (m, n).

    Tests refer to the normal, as in R.
    """
    gamma = np.sqrt(gamma2)
    u = _standardised(residuals, gamma)
    scores = k * u
    # k - 2 k u², in the place of u: at a million rows, a fresh array costs as much as its arithmetic.
    slopes = np.multiply(u, scores, out=u)
    slopes *= -2
    slopes += k
    return EstimatingEquations(gamma, scores, slopes, k, df=math.inf)


def equations_of(fit: LinearEstimate) -> EstimatingEquations:
    """The estimating equations of a finished kernel fit."""
    assert fit.weights is not None
    return kernel_equations(fit.residuals[None], fit.weights[None], np.array([fit.scale**2]))


def influence(basis: Basis, fit: LinearEstimate, on_width: Array | None) -> Array:
    """The influence values (p, n): to first order, how far each coefficient falls when a row is left out.

    That is B^-1 x k e, plus the row's effect ``on_width`` (on ln gamma²) times B^-1 sum(x k e u²).
    """
    equations = equations_of(fit)
    stack, inverse, _ = bread(basis, equations.slopes, equations.weights)
    values = (equations.root(stack) @ inverse)[0] @ stack.Q
    values *= equations.scores
    if on_width is not None:
        [squares] = _standardised(fit.residuals[None], equations.scale) ** 2
        for row in values:
            row += (row @ squares) * on_width
    return values


def error_scales(residuals: Array, rank: int, nobs: Array) -> tuple[Array, Array]:
    """The standard deviation (m,) of the errors that are no outliers, and its degrees of freedom (m,).

    gamma² cannot give it, because outliers inflate most widths. It starts from the median of the n - rank
    largest |e|. It is then repeatedly taken as the root mean square of the residuals within 3 times itself.
    Each fit has ``nobs`` of the ``residuals`` (m, n), and the others are 0.
    """
    sizes = np.sort(np.abs(residuals), axis=1)
    m, n = sizes.shape
    with np.errstate(over="ignore"):
        sums = np.cumsum(sizes * sizes, axis=1)
    spent = n - nobs + rank
    middle = np.minimum((n + spent[:, None] - [1, 0]) // 2, n - 1)
    sigma = MAD_TO_SD * np.take_along_axis(sizes, middle, axis=1).mean(axis=1)
    kept = np.full(m, n)
    for _ in range(_SCALE_STEPS):
        within = np.count_nonzero(sizes <= _SCALE_CUT * sigma[:, None], axis=1)
        kept = np.where(within > spent, within, kept)
        previous = sigma
        cut = np.sqrt(sums[np.arange(m), kept - 1] / (kept - spent)) / _CUT_NORMAL_SD
        sigma = np.where(within > spent, cut, sigma)
        if (sigma == previous).all():
            break
    return sigma, kept - spent

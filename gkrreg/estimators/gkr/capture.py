"""Has a fit that started from least squares been captured by leverage points?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from ..basis import resistant_basis
from ..linear import Covariance
from ..mm.subsets import subsample
from .estimate import KernelEstimate, kernel_estimate, with_s_start
from .fit import ROBUST_WIDTH
from .sandwich import sandwich

MAX_ROWS = 2_000
MAX_COEFFICIENTS = 50
_CLEARLY = 3.0  # standard errors of the difference, were the two fits independent


def disagreement(X: Array, y: Array, fit: KernelEstimate) -> tuple[int, float] | None:
    """The coefficient on which the robust fit disagrees most, and its robust value, if it does so clearly.

    Uses a stream of its own, and a subsample of large data.
    """
    stream = RRandom(1)
    basis = resistant_basis(X, y)
    if basis.n > MAX_ROWS:
        basis = subsample(basis, MAX_ROWS, stream)
        basis = resistant_basis(basis.X, basis.y)
    method, robust = with_s_start(basis, replace(fit.method, width="robust", tol=1e-10, maxit=100), stream)
    se = np.zeros(basis.p)
    if robust is None:
        estimate = kernel_estimate(basis, method, stream)
        robust = estimate.linear
        assert robust.weights is not None
        # A level with few rows has a sandwich variance near 0, so take at least the classical one.
        classical = estimate.gamma2 / ROBUST_WIDTH * np.linalg.inv(basis.gram(robust.weights))
        plain = sandwich(basis, robust.residuals, robust.weights, estimate.gamma2 or 1.0).covariance
        se = np.maximum(plain.se(), Covariance(basis.R_inv, classical).se())
    rounding = 1e3 * basis.noise(basis.theta(robust.beta)) * np.hypot.reduce(basis.R_inv, axis=1)
    gaps = np.abs(robust.beta - fit.linear.beta) / (np.hypot(se, fit.linear.covariance.se()) + rounding)
    worst = (
        1 + int(np.argmax(gaps[1:])) if (gaps[1:] > _CLEARLY).any() else 0
    )  # a slope says more than an intercept
    if gaps[worst] > _CLEARLY:
        return (worst, float(robust.beta[worst]))
    return None

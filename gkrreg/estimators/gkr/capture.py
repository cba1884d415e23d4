"""Has a fit that started from least squares been captured by leverage points?"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ...algebra.basis import Basis, resistant_basis
from ...inference.covariance import Covariance
from ...inference.equations import EstimatingEquations
from ...inference.sandwich import SandwichRule, sandwich
from ...rng import RRandom
from ..estimates import LinearEstimate
from ..mm.subsets import subsample
from .estimate import kernel_estimates
from .width_rule import KernelSettings
from .widths.robust import ROBUST_WIDTH, Robust

# The check runs for every summary, and these keep it to a fraction of a second.
MAX_ROWS = 2_000
MAX_COEFFICIENTS = 50
_CLEARLY = 3.0  # standard errors of the difference, were the two fits independent
_ROUNDING = 1e3  # two routes to an exact fit differ by up to this many times the rounding error of one


def robust_disagreement(basis: Basis, fit: LinearEstimate) -> tuple[int, float] | None:
    """The position and robust value of the coefficient on which a robust fit differs most from ``fit``.

    Returns None unless they differ clearly. ``basis`` is the fit's regression, from `resistant_basis`. The
    robust fit has a random stream of its own, and takes a subsample of large data.
    """
    stream = RRandom(1)
    if basis.n > MAX_ROWS:
        basis = subsample(basis, MAX_ROWS, stream)
        basis = resistant_basis(basis.X, basis.y)
    estimates = kernel_estimates(basis, KernelSettings(Robust(), tol=1e-10, maxit=100, init="s"), stream)
    [beta] = estimates.beta
    se = np.zeros(basis.p) if estimates.equations is None else _cautious_errors(basis, estimates.equations)
    rounding = _ROUNDING * basis.rounding_error(basis.theta(beta)) * np.hypot.reduce(basis.R_inv, axis=1)
    gaps = np.abs(beta - fit.beta) / (np.hypot(se, fit.covariance.se()) + rounding)
    # A slope says more than an intercept.
    worst = 0
    if (gaps[1:] > _CLEARLY).any():
        worst = 1 + int(np.argmax(gaps[1:]))
    if gaps[worst] > _CLEARLY:
        return worst, float(beta[worst])
    return None


def _cautious_errors(basis: Basis, equations: EstimatingEquations) -> Array:
    """Standard errors (p,): the sandwich's, but at least those from sigma² (X'WX)^-1.

    The sandwich alone is near 0 for a level with few rows.
    """
    classical = Covariance(equations.root(basis), np.linalg.inv(basis.gram(equations.weights)) / ROBUST_WIDTH)
    return np.maximum(sandwich(basis, equations, SandwichRule("HC0")).se(), classical.se())[0]

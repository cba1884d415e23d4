"""The settings of lmrob's algorithms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import EPS, Array, row_dots
from ...algebra.stack import Stack
from .psi import Redescending
from .scale import LEAST_SCALE_STEPS, MScale

_ROUNDING = 64 * EPS  # of theta's length; a solve cannot settle more closely
_FITTED_TOL = 1e3  # times tol, in scales: loose enough that on ordinary data R's own rule decides


@dataclass(frozen=True)
class Control:
    """The names and defaults of R's ``lmrob.control``, except that R stops at 50 and 200 iterations."""

    n_resample: int = 500
    k_fast_s: int = 1
    best_r_s: int = 2
    max_it: int = 500
    k_max: int = 500
    k_m_s: int = 20
    refine_tol: float = 1e-7
    rel_tol: float = 1e-7
    solve_tol: float = 1e-7
    scale_tol: float = 1e-10
    fast_s_large_n: float = 2000
    groups: int = 5
    n_group: int = 400
    bb: float = 0.5
    maxit_scale: int = LEAST_SCALE_STEPS

    def m_scale(self, chi: Redescending, rank: int) -> MScale:
        return MScale(chi, rank, self.scale_tol, self.bb, max(self.maxit_scale, LEAST_SCALE_STEPS))


def has_converged(stack: Stack, old: Array, new: Array, scale: Array, tol: float, order: int) -> Array:
    """Which fits (m,) meet R's stopping rule, |change of beta| <= tol |beta|, made independent of units.

    R floors |beta| at an absolute ``tol``, which stops at once on a response in tiny units, and a huge
    intercept hides the change of every other coefficient. So the floor is dropped, and the fitted
    values must also have settled relative to the scale, which ordinary data meet sooner.

    ``old`` and ``new`` are thetas (m, p), and ``order`` is that of the norm of beta.
    """
    step = new - old
    # These three are squared lengths.
    moved = row_dots(step, step)
    unit = scale * scale * stack.nobs
    is_still = moved <= np.maximum(tol**4 * unit, _ROUNDING**2 * row_dots(new, new))
    is_near = moved <= (_FITTED_TOL * tol) ** 2 * unit
    if not np.count_nonzero(is_near):
        return is_still
    return is_still | (is_near & (_norms(stack.beta(step), order) <= tol * _norms(stack.beta(new), order)))


def _norms(beta: Array, order: int) -> Array:
    return np.abs(beta).sum(axis=1) if order == 1 else np.sqrt(row_dots(beta, beta))

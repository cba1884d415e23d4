"""Fit ever wider kernels, each from the last, and keep the widest that is about as precise as any."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..basis import Basis
from ..mm.s_estimate import Stage
from .equations import kernel_equations, kernel_weights
from .method import Descent
from .steps import DampedSteps

RUNGS = (4, 8, 16, 32)  # gamma² in squared scales
LOWEST_RUNG = 2  # for a scale that many outliers have inflated
SETTLED = 1e-6  # scales; how far the fitted values may still move, as a vector
_CROWDED_BELOW = 0.75  # the mean weight at the rung 4, where clean data have 0.82
_MOST_BETWEEN = 0.15  # rows of 1 to 2 scales, for each row beyond


class Stopping(NamedTuple):
    maxit: int  # the start counts as the first iteration
    tol: float | None  # on the objective; None to judge by the fitted values


def descend(basis: Basis, theta: Array, s: float, rung: int, stopping: Stopping) -> Descent:
    """Reweight from theta (p,) with gamma² = rung s²."""
    steps = DampedSteps(basis)
    inverse_gamma = np.array([[1 / (s * math.sqrt(rung))]])
    settled = max(SETTLED * s, float(basis.noise(theta)))
    thetas = theta[None]
    history: list[float] = []
    moved = math.inf
    while True:
        weights = steps.weigh(thetas, inverse_gamma)
        history.append(2 * (basis.n - float(weights.sum())))
        converged = moved < settled
        if stopping.tol is not None and len(history) > 1:
            converged = converged or abs(history[-2] - history[-1]) <= stopping.tol
        if converged or len(history) >= max(stopping.maxit, 2):
            return Descent(thetas[0], rung * s * s, history, converged)
        new = steps.solve(thetas, weights)[0]
        moved = math.dist(new[0], thetas[0])
        thetas = new


def rungs_from(basis: Basis, start: Stage) -> tuple[int, ...]:
    if _is_crowded(np.abs(basis.residuals(start.theta)) / start.scale, basis.p):
        return (LOWEST_RUNG, *RUNGS)
    return RUNGS


def climb(basis: Basis, start: Stage, stopping: Stopping) -> tuple[int, Descent]:
    """The rung chosen, and its fit."""
    fits = {}
    theta = start.theta
    for rung in rungs_from(basis, start):
        fits[rung] = descend(basis, theta, start.scale, rung, stopping)
        theta = fits[rung].theta
    return chosen(basis, fits)


def chosen(basis: Basis, fits: dict[int, Descent]) -> tuple[int, Descent]:
    """Among the fits, by ascending rung."""
    variances = np.array([rung * _variance_factor(basis, fit) for rung, fit in fits.items()])
    widest = np.flatnonzero(variances <= (1 + 2 / basis.n) * variances.min())[-1]
    return list(fits.items())[widest]


def _is_crowded(u: Array, p: int) -> bool:
    """Whether many outliers lie well apart from the rest, going by the standardised |residuals| u (n,)."""
    far = np.count_nonzero(u > 2)
    between = np.count_nonzero(u > 1) - far
    return bool(
        kernel_weights(u, 4.0).sum() < _CROWDED_BELOW * (len(u) - p) and between <= _MOST_BETWEEN * far
    )


def _variance_factor(basis: Basis, fit: Descent) -> float:
    """An M-estimate's sum psi² / (sum psi')², in units of gamma², with a charge for overfitting."""
    residuals = basis.residuals(fit.theta)
    equations = kernel_equations(residuals, kernel_weights(residuals, fit.gamma2), fit.gamma2)
    left = equations.slopes.sum() - 1.5 * basis.p - 2
    if not left > 0:
        return math.inf
    return float(equations.scores @ equations.scores / left**2)

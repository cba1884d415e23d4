"""Fit ever wider kernels, each from the last, and keep the widest that is about as precise as any."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, row_dots
from ..mm.stage import Stage
from ..stack import Stack
from .equations import kernel_equations, kernel_weights
from .iteration import Fits, Status, Stopping, iterate
from .steps import steps_for

_RUNGS = (4, 8, 16, 32)  # gamma² in squared scales
_LOWEST_RUNG = 2  # for a scale that many outliers have inflated
_SETTLED = 1e-6  # scales; how far the fitted values may still move, as a vector
_CROWDED_BELOW = 0.75  # the mean weight at the rung 4, where clean data have 0.82
_MOST_BETWEEN = 0.15  # rows of 1 to 2 scales, for each row beyond


def descend(stack: Stack, theta: Array, s: Array, rung: Array, stopping: Stopping) -> Fits:
    """Reweight from theta (m, p) with gamma² = rung s². A fit whose rung is 0 stays where it is."""
    fits = Fits.at(theta, rung * s * s)
    fits.settle(rung == 0, Status.NO_WIDTH)
    stopping = stopping._replace(least_move=np.maximum(_SETTLED * s, stack.noise(theta)))
    iterate(stack, steps_for(stack, is_damped=True), fits, stopping, stack.present)
    return fits


def climb(stack: Stack, start: Stage, stopping: Stopping) -> tuple[Array, Fits]:
    """The rungs chosen (m,), and their fits."""
    ladder = [np.full(stack.m, rung) for rung in _RUNGS]
    if (is_crowded := _is_crowded(stack, start)).any():
        ladder.insert(0, np.where(is_crowded, _LOWEST_RUNG, 0))
    tried = []
    theta = start.theta
    for rung in ladder:
        tried.append(descend(stack, theta, start.scale, rung, stopping))
        theta = tried[-1].theta

    variances = np.array([_variance(stack, fits, rung) for fits, rung in zip(tried, ladder)])
    is_precise = variances <= (1 + 2 / stack.sizes) * variances.min(axis=0)
    widest = len(ladder) - 1 - is_precise[::-1].argmax(axis=0)
    chosen = tried[widest[0]]
    for step, fits in enumerate(tried):
        chosen.adopt(fits, widest == step)
    return np.choose(widest, ladder), chosen


def _is_crowded(stack: Stack, start: Stage) -> Array:
    """(m,): whether many outliers lie well apart from the rest."""
    u = np.abs(stack.residuals(start.theta)) / start.scale[:, None]
    far = (u > 2).sum(axis=1)
    between = (u > 1).sum(axis=1) - far
    total = stack.masked(kernel_weights(u, 4.0)).sum(axis=1)
    return (total < _CROWDED_BELOW * (stack.sizes - stack.p)) & (between <= _MOST_BETWEEN * far)


def _variance(stack: Stack, fits: Fits, rung: Array) -> Array:
    """(m,): an M-estimate's sum psi² / (sum psi')², in squared scales, with a charge for overfitting."""
    residuals = stack.residuals(fits.theta)
    weights = stack.masked(kernel_weights(residuals, fits.gamma2[:, None]))
    equations = kernel_equations(residuals, weights, fits.gamma2)
    left = equations.slopes.sum(axis=1) - 1.5 * stack.p - 2
    variance = rung * row_dots(equations.scores, equations.scores) / left**2
    return np.where((left > 0) & (rung > 0), variance, np.inf)

"""Fit ever wider kernels, each from the last, and keep the widest that is about as precise as any."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, row_dots
from ...algebra.stack import SETTLED_BESIDE_EFFECTS, Stack
from ..mm.stage import StageResult
from .equations import kernel_equations, kernel_weights
from .iteration import IterationState, Status, StoppingRule, iterate
from .steps import steps_for

_RUNGS = (4, 8, 16, 32)  # gamma² in squared scales
_LOWEST_RUNG = 2  # for a scale that many outliers have inflated
_SETTLED = 1e-6  # scales; how far the fitted values may still move, as a vector
_CROWDED_BELOW = 0.75  # the mean weight at the rung 4, where clean data have 0.82
_CLOSE_CALL = 0.5  # over the root of a sample's rows: how far its fits may misjudge a ratio of variances
_MOST_BETWEEN = 0.15  # rows of 1 to 2 scales, for each row beyond


def descend(stack: Stack, theta: Array, s: Array, rung: Array, stopping: StoppingRule) -> IterationState:
    """Iterate from theta (m, p) with gamma² = rung s². A fit whose rung is 0 stays where it is."""
    fits = IterationState.at(theta, rung * s * s)
    fits.settle(rung == 0, Status.NO_WIDTH)
    settled = SETTLED_BESIDE_EFFECTS if stack.has_effects and stopping.tol is None else _SETTLED
    stopping = stopping._replace(least_move=np.maximum(settled * s, stack.rounding_error(theta)))
    iterate(stack, steps_for(stack, is_damped=True), fits, stopping, stack.present)
    return fits


def climb(
    stack: Stack, part: Stack, start: StageResult, stopping: StoppingRule
) -> tuple[Array, IterationState]:
    """Fit each width of the ladder, and return the rungs (m,) chosen, with their fits.

    A *rung* is a width gamma² as a multiple of the squared scale.

    The rungs are fitted to ``part``, which is the stack or a sample of its rows. They are judged on all rows.
    """
    s = start.scale
    ladder = [np.full(stack.m, rung) for rung in _RUNGS]
    if not stack.has_effects and (is_crowded := _is_crowded(stack, start)).any():
        ladder.insert(0, np.where(is_crowded, _LOWEST_RUNG, 0))
    tried = []
    theta = part.theta_from(stack, start.theta)
    for rung in ladder:
        tried.append(descend(part, theta, s, rung, stopping))
        theta = tried[-1].theta
    thetas = [stack.theta_from(part, fits.theta) for fits in tried]
    variances = np.array([_variance(stack, theta, s, rung) for theta, rung in zip(thetas, ladder)])

    if part is not stack:
        # The sample must not decide a close call, so all rungs that could win are finished on all rows.
        [steps, _] = np.nonzero(variances <= (1 + _CLOSE_CALL / np.sqrt(part.n)) * variances.min())
        ladder = [ladder[step] for step in steps]
        tried = [descend(stack, thetas[step], s, rung, stopping) for step, rung in zip(steps, ladder)]
        if len(steps) == 1:
            return ladder[0], tried[0]
        variances = np.array([_variance(stack, fits.theta, s, rung) for fits, rung in zip(tried, ladder)])

    is_precise = variances <= (1 + 2 / (stack.nobs - stack.first_levels)) * variances.min(axis=0)
    widest = len(ladder) - 1 - is_precise[::-1].argmax(axis=0)
    chosen = tried[widest[0]]
    for step, fits in enumerate(tried):
        chosen.adopt(fits, widest == step)
    return np.choose(widest, ladder), chosen


def _is_crowded(stack: Stack, start: StageResult) -> Array:
    """Whether each fit (m,) has many outliers that lie well apart from its other rows."""
    u = np.abs(stack.residuals(start.theta)) / start.scale[:, None]
    far = (u > 2).sum(axis=1)
    between = (u > 1).sum(axis=1) - far
    total = stack.masked(kernel_weights(u, 4.0)).sum(axis=1)
    return (total < _CROWDED_BELOW * stack.df_residual) & (between <= _MOST_BETWEEN * far)


def _variance(stack: Stack, theta: Array, s: Array, rung: Array) -> Array:
    """The variance factor (m,) of each fit, sum psi² / (sum psi')² in squared scales.

    The denominator is reduced by a charge for overfitting. The factor is infinite if nothing is left of it.
    The levels of an absorbed factor are charged by their leverages.
    """
    gamma2 = rung * s * s
    residuals = stack.residuals(theta)
    weights = stack.masked(kernel_weights(residuals, gamma2[:, None]))
    equations = kernel_equations(residuals, weights, gamma2)
    slopes = equations.slopes
    if stack.has_effects:
        slopes = slopes * (1 - stack.level_leverages(np.maximum(slopes, 0.0)))
    left = slopes.sum(axis=1) - 1.5 * (stack.rank - stack.first_levels) - 2
    variance = rung * row_dots(equations.scores, equations.scores) / left**2
    return np.where((left > 0) & (rung > 0), variance, np.inf)

"""Least squares, kernel fits and M-estimates on a `Stack`, with their standard errors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from ..covariance import Equations, SandwichRule, huber_factor
from ..gkr.equations import kernel_equations, kernel_weights
from ..gkr.iteration import Fits, Status, iterate
from ..gkr.method import Method, Samples, sum_of_squares
from ..mm import rlm
from ..mm.scale import MAD_TO_SD
from ..support import FULL_LEVERAGE
from .stacks import Stack

LOW_WEIGHT = 0.1  # the default of `outliers`
_CLEARLY = 1e3  # times the rounding error; a smaller scale may be an exact fit's
_SQUARABLE = 1e100  # a scale beyond this, or below its inverse, nears the limits of doubles
_NO_WEIGHT = 1e-6  # a fit with few rows above this may be one that the single call refuses


class Batch(NamedTuple):
    """The results of m fits."""

    beta: Array  # (m, p)
    se: Array  # (m, p)
    scale: Array  # for a kernel fit, gamma²
    converged: Array
    low_share: Array  # of the rows, those with a weight below LOW_WEIGHT
    self_fitted: Array  # the rows of leverage 1, under a sandwich
    sound: Array


def least_squares(stack: Stack, rule: SandwichRule | None) -> Batch:
    theta, sound = stack.least_squares()
    residuals = stack.residuals(theta)
    s = np.sqrt(sum_of_squares(residuals, None) / (stack.sizes - stack.p))
    equations = Equations(1.0, residuals / s[:, None], stack.ones(), stack.ones(), np.inf)
    return _finished(stack, theta, s, equations, rule, np.ones(len(s)), np.ones(len(s), bool), sound)


def _finished(
    stack: Stack,
    theta: Array,
    s: Array,
    equations: Equations,
    rule: SandwichRule | None,
    factor: Any,
    converged: Array,
    sound: Array,
) -> Batch:
    """With the sandwich of ``rule``, or without one the pooled covariance s² ``factor`` (X'X)^-1."""
    sizes = stack.sizes
    self_fitted = np.zeros(len(s), np.intp)
    if rule is None:
        inverse, is_regular = stack.inverse(stack.ones())
        core = inverse * factor[:, None, None]
    else:
        inverse, is_regular = stack.inverse(equations.slopes)
        of_weights, has_rank = stack.inverse(equations.weights)
        is_regular &= has_rank
        h = np.minimum(stack.quadratic(of_weights) * equations.weights, 1.0)
        self_fitted = np.count_nonzero(h > FULL_LEVERAGE, axis=1)
        scores = equations.scores
        if rule.inflation().delta:
            scores = scores * rule.inflation().factors(h)
            # Where the rule divides by 1 - h however small, rounding error decides.
            is_regular &= (self_fitted == 0) | (not rule.as_in_r)
        core = inverse @ stack.grams(scores * scores).transpose(2, 0, 1) @ inverse
        if rule.cov_type == "HC1":
            core *= (sizes / (sizes - stack.p))[:, None, None]
    se = s[:, None] * np.sqrt(np.einsum("mij,mij->mi", stack.R_inv @ core, stack.R_inv))
    spread = s * np.sqrt(sum_of_squares(equations.scores, None))
    sound = sound & is_regular & (sizes > stack.p + 1) & (spread > _CLEARLY * stack.noise(theta))
    sound &= ((se > 1 / _SQUARABLE) & (se < _SQUARABLE)).all(axis=1) & (s > 1 / _SQUARABLE) & (s < _SQUARABLE)
    sound &= np.count_nonzero(equations.weights > _NO_WEIGHT, axis=1) > stack.p
    low = sizes - np.count_nonzero(equations.weights >= LOW_WEIGHT, axis=1)
    return Batch(stack.beta(theta), se, s, converged, low / sizes, self_fitted, sound)


class _KernelSteps:
    """The `Steps` of a stack."""

    def __init__(self, stack: Stack, room: Array) -> None:
        self.stack = stack
        self.room = room

    def weigh(self, theta: Array, inverse: Array) -> Array:
        u = self.stack.residuals(theta, self.room)
        u *= inverse
        u *= u
        return np.exp(np.negative(u, out=u), out=u)

    def solve(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        return self.stack.solve(weights)

    def only(self, fits: Array) -> _KernelSteps:
        return _KernelSteps(self.stack.only(fits), self.room)


def kernel_fits(stack: Stack, method: Method, seed: int, rule: SandwichRule) -> Batch:
    """From least squares, with a width that needs no preparation."""
    theta, sound = stack.least_squares()
    residuals = stack.residuals(theta)
    noise = stack.noise(theta)
    sizes = stack.sizes
    gamma2 = _widths(stack, method, seed, residuals, noise)
    sound &= np.isfinite(gamma2) & (
        np.minimum(gamma2 * sizes, sum_of_squares(residuals, None)) > (_CLEARLY * noise) ** 2
    )
    status = np.where(sound, Status.UNCONVERGED, Status.NO_WIDTH)
    fits = Fits(theta, gamma2, status, np.zeros(len(theta), bool), [], close_calls=np.zeros(len(theta), bool))
    iterate(_KernelSteps(stack, residuals), method, stack.present, sizes, fits)
    assert fits.close_calls is not None
    sound = (status <= Status.UNCONVERGED) & ~fits.close_calls

    gamma = np.sqrt(gamma2)
    u = stack.residuals(theta) / gamma[:, None]
    equations = kernel_equations(u, stack.masked(kernel_weights(u, 1.0)), 1.0)
    batch = _finished(stack, theta, gamma, equations, rule, None, status == Status.CONVERGED, sound)
    return batch._replace(scale=gamma2)


def _widths(stack: Stack, method: Method, seed: int, residuals: Array, noise: Array) -> Array:
    """(m,): gamma². Fits of one size share their random draws, as single calls with one seed do."""
    sizes = stack.sizes
    squares = sum_of_squares(residuals, None)
    width = method.width
    if not width.reads_rows:
        return width.gamma2(Samples(stack, None, None, sizes, None, residuals, squares, noise, True))
    gamma2 = np.full(len(sizes), np.nan)
    for size in np.unique(sizes[sizes > stack.p + 1]).tolist():
        fits = np.flatnonzero(sizes == size)
        part = stack.only(fits)
        own = residuals[fits]
        if part.present is not None:
            rows = part.present > 0
            own = own[rows].reshape(-1, size)
            part = replace(part, y=part.y[rows].reshape(-1, size))
        picks = np.tile(RRandom(seed).sample(size, width.draws(size)), (len(fits), 1))
        gamma2[fits] = width.gamma2(
            Samples(part, None, None, size, picks, own, squares[fits], noise[fits], True)
        )
    return gamma2


def _median_sizes(stack: Stack, residuals: Array) -> Array:
    """(m,): median |r| over the rows present. The others are 0, and so sort first."""
    m, n = residuals.shape
    ordered = np.abs(residuals, out=stack.room[:m])
    ordered.sort(axis=1)
    if stack.present is None:
        return (ordered[:, (n - 1) // 2] + ordered[:, n // 2]) / 2
    sizes = stack.sizes
    middle = np.minimum(n - sizes[:, None] + np.column_stack([sizes - 1, sizes]) // 2, n - 1)
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)


def m_estimates(stack: Stack, iteration: rlm.Iteration, rule: SandwichRule | None) -> Batch:
    """`rlm.rlm_estimate` from least squares. Finished fits retire."""
    psi, k2, maxit, acc = iteration
    theta, sound = stack.least_squares()
    m = len(theta)
    scales = np.ones(m)
    weights = np.empty(stack.y.shape)
    converged = np.zeros(m, bool)

    part = stack
    running = np.arange(m)
    rounding = _CLEARLY * stack.noise(theta)
    residuals = stack.residuals(theta)
    # The residuals of one iteration and of the next take turns in these.
    rooms = [residuals, np.empty(residuals.shape)]
    s = np.ones(m) if k2 is None else MAD_TO_SD * _median_sizes(stack, residuals)
    for count in range(1, maxit + 1):
        if k2 is None:
            s = _median_sizes(part, residuals) / rlm.MAD_OF_NORMAL
        else:
            squares = sum_of_squares(np.minimum(np.abs(residuals), k2 * s[:, None]), None)
            s = np.sqrt(squares / ((part.sizes - part.p) * rlm.huber_constant(k2)))
        k = part.masked(psi.weight(np.divide(residuals, s[:, None], out=part.room[: len(s)])))
        new, ok = part.solve(k)
        size = np.sqrt(sum_of_squares(residuals, None))
        before = residuals
        residuals = part.residuals(new, rooms[count % 2])
        before -= residuals
        settled = np.sqrt(sum_of_squares(before, None)) <= acc * size
        ok &= (np.minimum(s, acc * size) > rounding[running]) & (size < rlm.SENTINEL * s)
        done = settled | ~ok | (count == maxit)
        if done.any():
            fits = running[done]
            theta[fits], scales[fits], weights[fits] = new[done], s[done], k[done]
            converged[fits] = settled[done]
            sound[fits] &= ok[done]
            going = np.flatnonzero(~done)
            if not len(going):
                break
            part, running, residuals, s = part.only(going), running[going], residuals[going], s[going]

    equations = psi.equations(stack.residuals(theta) / scales[:, None], 1.0, np.inf)
    factor = huber_factor(equations, stack.p, 1, stack.present) if rule is None else None
    equations = replace(equations, slopes=stack.masked(np.abs(equations.slopes)), weights=weights)
    return _finished(stack, theta, scales, equations, rule, factor, converged, sound)

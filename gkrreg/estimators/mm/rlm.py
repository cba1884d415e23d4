"""M- and MM-estimates by the iteration of MASS::rlm. Its stopping rule is loose, so it decides the result."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._arrays import MAD_TO_SD, Array, blocks, median_abs, row_dots
from ...algebra.basis import Basis
from ...algebra.stack import SETTLED_BESIDE_EFFECTS, ActiveFits, Stack, residual_norms
from ...inference.covariance import Covariance
from ...inference.equations import EstimatingEquations, huber_factor, pooled_covariance
from ...rng import RRandom
from ..estimates import CLEARLY, StackEstimates, exact_estimates
from ..saddles import has_left_saddle
from .control import Control
from .lmrob import LOST_RANK
from .psi import Bisquare, Psi, Redescending
from .s_estimate import s_estimate
from .scale import ScaleCandidates
from .stage import ExactFits, StageResult
from .subsets import draw_rows, fits_through, subsample

# These are MASS's, and its result depends on each.
MAD_OF_NORMAL = 0.6745
_LQS_BISQUARE = Bisquare(1.548)
_ALL_SUBSETS_BELOW = 5_000
_MOST_SUBSETS = 3_000
_SUBSETS_PER_COEFFICIENT = 500
_REFINEMENTS = 30
_REFINED = 1e-5  # the relative change of the scale that ends them

_ENOUGH_CANDIDATES = 0.05  # of the subsets tried
_WILD_SCALE = 1e3  # times the largest residual
_APART = 3  # scales
_SEARCH_ROWS = 20_000  # with more, the candidates are compared on this many
_SENTINEL = 1e4  # residuals whose root mean square is this many scales hold a value that is no measurement


class RLMSettings(NamedTuple):
    """The settings of rlm's iteration, under the names that MASS gives them."""

    psi: Psi
    scale_rule: str  # "MAD", "Huber" for his proposal 2, or "fixed"
    k2: float  # the tuning of proposal 2
    maxit: int
    acc: float | None  # None stops a fit with absorbed effects once its coefficients and scale have settled
    is_xtwx: bool  # whether the covariance rests on X'WX, and not on X'X


def weighted_median_abs(residuals: Array, counts: Array) -> float:
    """The weighted median of |r|: the first value at which the ``counts`` reach half their total.

    If they reach it exactly, it is the mean of that value and the next.
    """
    order = np.argsort(np.abs(residuals), kind="stable")
    sizes = np.abs(residuals[order])
    shares = np.cumsum(counts[order])
    half = shares[-1] / 2
    k = int(shares.searchsorted(half))
    if shares[k] > half:
        return float(sizes[k])
    return float(sizes[k] + sizes[k + 1]) / 2


def _next_scale(
    stack: Stack, residuals: Array, s: Array, settings: RLMSettings, counts: Array | None
) -> Array:
    """The next scale (m,): median |r| / 0.6745, or one step of Huber's (1964) proposal 2.

    That step is s² <- sum min(r², k2² s²) / (df gamma), with gamma = E min(Z², k2²) for a standard normal Z.
    """
    k2 = settings.k2
    if settings.scale_rule == "fixed":
        return s
    if settings.scale_rule == "MAD":
        if counts is None:
            return stack.median_abs(residuals) / MAD_OF_NORMAL
        return np.array([weighted_median_abs(residuals[0], counts)]) / MAD_OF_NORMAL
    inside = 2 * ndtr(k2) - 1
    gamma = inside + k2**2 * (1 - inside) - 2 * k2 * math.exp(-(k2**2) / 2) / math.sqrt(2 * math.pi)
    squares = np.minimum(np.abs(residuals), k2 * s[:, None]) ** 2
    if counts is None:
        return np.sqrt(squares.sum(axis=1) / (stack.df_residual * gamma))
    return np.sqrt(squares @ counts / ((counts.sum() - stack.rank) * gamma))


def m_start(stack: Stack, beta: Array | None, counts: Array | None) -> StageResult:
    """The start of an M-estimate: ``beta`` (p,) or else least squares, with the scale 1.4826 median |r|."""
    if beta is not None:
        theta = stack.theta(beta[None])
    elif counts is None:
        theta = stack.least_squares()
    else:
        theta, [full_rank] = stack.solve(counts[None])
        if not full_rank:
            raise ValueError(LOST_RANK)
    residuals = stack.residuals(theta)
    # The stopping rule squares them.
    residual_norms(stack, residuals)
    if counts is None:
        return StageResult.at(theta, MAD_TO_SD * stack.median_abs(residuals))
    return StageResult.at(theta, weighted_median_abs(residuals[0], counts) / MAD_OF_NORMAL)


def s_start(basis: Basis, stream: RRandom) -> StageResult:
    """The S-estimate of MASS::lqs, unless that has clearly failed.

    lqs skips singular subsets, and with factors those may be nearly all. Then robustbase's search, which
    draws none, has a say: it is taken if it has a smaller scale, and fits rows that lqs rejects.
    """
    part = subsample(basis, _SEARCH_ROWS, stream) if basis.n > _SEARCH_ROWS else basis
    with np.errstate(over="ignore", invalid="ignore"):
        thetas, tried = _candidates(part, stream)
        of_lqs = _refined(basis, part, thetas) if len(thetas) else None
        if of_lqs is not None and (len(thetas) >= _ENOUGH_CANDIDATES * tried or of_lqs.on_fit is not None):
            return of_lqs
        other = replace(s_estimate(basis, _LQS_BISQUARE, Control(), stream), converged=np.ones(1, bool))
        if of_lqs is None:
            return other
        moves = basis.fitted(of_lqs.theta - other.theta)[np.abs(basis.residuals(other.theta)) <= other.scale]
    return other if other.scale < of_lqs.scale and np.abs(moves).max() > _APART * other.scale else of_lqs


def _refined(basis: Basis, part: Basis, thetas: Array) -> StageResult:
    """The best of the ``thetas`` on a ``part`` of the rows, after at most 30 refinements on all."""
    control = Control()
    chi = _LQS_BISQUARE
    exact = ExactFits(basis)
    scale = control.m_scale(chi, basis.rank)
    starts = np.concatenate([median_abs(part.residuals(thetas[b])) for b in blocks(len(thetas), part.n)])
    if stage := exact.find(thetas, starts):
        return stage
    [([best], [found])] = scale.least([ScaleCandidates.of(part, thetas, MAD_TO_SD * starts)], keep=1)
    theta = thetas[best]
    s = max(float(found), exact.floor)
    for _ in range(_REFINEMENTS):
        new = basis.solve_one(chi.weight(basis.residuals(theta) / s))
        if new is None:
            break
        theta = new
        residuals = basis.residuals(new[None])
        # After a wild candidate g(s) would round to 0. Any large s gives the same s sqrt(g(s)).
        s = max(min(s, _WILD_SCALE * np.abs(residuals).max()), exact.floor)
        factor = math.sqrt(scale.g(residuals, np.array(s), basis.n)[0])
        if abs(factor - 1) < _REFINED:
            break
        s = max(s * factor, exact.floor)
    return StageResult.at(theta, s)


def _candidates(basis: Basis, stream: RRandom) -> tuple[Array, int]:
    """The thetas of the exact fits through all subsets of p rows or random ones, and how many were tried."""
    n, p = basis.X.shape
    count = min(_SUBSETS_PER_COEFFICIENT * p, _MOST_SUBSETS)
    if math.comb(n, p) < _ALL_SUBSETS_BELOW:
        subsets = np.array(list(itertools.combinations(range(n), p)))
    else:
        subsets = np.array([draw_rows(row, n) for row in stream.runif(count * p).reshape(count, p)])
    parts = (subsets[part] for part in blocks(len(subsets), p * p, 1 << 20))
    tol = Control().solve_tol
    thetas = [fits_through(basis.Z, p, len(rows), rows.T, tol).theta[0] for rows in parts]
    return np.concatenate(thetas), len(subsets)


def rlm_estimates(
    stack: Stack, start: StageResult, settings: RLMSettings, counts: Array | None, precisions: Array | None
) -> StackEstimates:
    """Update the scale, weigh the rows by w(r/s), refit, and stop when the residuals move by under ``acc``.

    As in MASS, the scale and the weights returned are those that entered the last fit. Tests refer to the
    normal. A single fit may have ``counts`` (n,), and then takes each row that many times.
    Its ``precisions`` (n,) are already in the stack's rows, and matter only to `_xtwx_covariance`.
    """
    if start.on_fit is not None:
        return exact_estimates(stack, start.theta, math.inf, start.on_fit)
    psi = settings.psi
    ends = StageResult.at(start.theta, start.scale, converged=False)
    last_weights = np.zeros((stack.m, stack.n))
    run = ActiveFits(stack, start.converged, theta=start.theta, s=start.scale)
    with np.errstate(over="ignore"):
        for count in run.iterations(settings.maxit):
            part = run.stack
            residuals = part.residuals(run.theta)
            last_s, run.s = run.s, _next_scale(part, residuals, run.s, settings, counts)
            rounding = part.rounding_error(run.theta)
            if part.defer_to_single_fit(run.s <= rounding / part.root_nobs):
                exact = exact_estimates(part, run.theta, math.inf, np.abs(residuals[0]) <= rounding)
                return replace(exact, iterations=np.array([count - 1]))
            weights = part.masked(psi.weight(residuals / run.s[:, None]))
            theta, full_rank = part.reweighted(
                run.theta, weights if counts is None else weights * counts, residuals
            )
            if part.defer_to_single_fit(~full_rank):
                raise ValueError(LOST_RANK)
            if settings.acc is None:
                moved = np.maximum(part.step_length(theta - run.theta, weights), np.abs(run.s - last_s))
                allowed = SETTLED_BESIDE_EFFECTS * run.s * (count > 1)
            else:
                moved, size = _movement(part, theta - run.theta, residuals, weights, run.s)
                allowed = settings.acc * size
            part.defer_to_single_fit(np.maximum(allowed, moved) < CLEARLY * rounding)
            converged = moved <= np.maximum(allowed, rounding)
            is_last = converged | (count == settings.maxit)
            if np.count_nonzero(is_last):
                ends.put(run.fits, theta, run.s, converged, count)
                last_weights[run.fits[is_last]] = weights[is_last]
            run.theta = theta
            run.keep(~is_last)
        residuals = stack.residuals(ends.theta)
        equations = psi.equations(stack, residuals / ends.scale[:, None], ends.scale, math.inf)
    if isinstance(psi, Redescending) and not stack.is_single:
        stack.defer_to_single_fit(has_left_saddle(stack, start.theta, residuals, ends.scale))

    def covariance() -> Covariance:
        factor = huber_factor(
            equations, stack.rank, ddof=1, counts=stack.present if counts is None else counts
        )
        if settings.is_xtwx:
            return _xtwx_covariance(stack, equations, factor, counts, precisions)
        return pooled_covariance(stack.orthonormal(counts), equations, factor)

    return StackEstimates(
        beta=stack.beta(ends.theta),
        residuals=residuals,
        weights=last_weights,
        scale=ends.scale,
        equations=replace(equations, weights=last_weights),
        take_covariance=covariance,
        converged=ends.converged,
        iterations=ends.iterations,
        effects=stack.absorbed_effects(ends.theta),
    )


def _xtwx_covariance(
    stack: Stack,
    equations: EstimatingEquations,
    factor: Array,
    counts: Array | None,
    precisions: Array | None,
) -> Covariance:
    """MASS's V = s² factor mean(w) (X'WX)^-1, with t tests on n - p degrees of freedom.

    As there, the mean of the robustness weights w is taken under any prior weights.
    """
    prior = precisions if counts is None else counts
    weights = equations.weights if counts is None else equations.weights * counts
    if prior is not None:
        factor = factor * np.average(equations.weights, axis=1, weights=prior) / stack.mean(weights)
    df = stack.df_residual if counts is None else counts.sum() - stack.rank
    return pooled_covariance(stack, replace(equations, weights=weights, df=df), factor, weighted=True)


def _movement(stack: Stack, step: Array, residuals: Array, weights: Array, s: Array) -> tuple[Array, Array]:
    """The norms (m,) of a step's change in the residuals, and of the residuals, for MASS's stopping rule.

    A sentinel is left out, because it would decide both.
    """
    moves = stack.fitted(step)
    size = np.sqrt(row_dots(residuals, residuals))
    far = _SENTINEL * s * stack.root_nobs
    if np.count_nonzero(size >= far):
        moves[(weights == 0) & (np.abs(residuals) >= far[:, None])] = 0.0
    return np.sqrt(row_dots(moves, moves)), np.minimum(size, far)

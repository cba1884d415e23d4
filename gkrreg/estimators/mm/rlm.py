"""M- and MM-estimates by the iteration of MASS::rlm. Its stopping rule is loose, so it decides the result."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._arrays import Array, blocks
from ...rng import RRandom
from ..basis import Basis, orthonormalise, plain_basis
from ..covariance import Equations, huber_factor, pooled_covariance
from ..linear import LinearEstimate, exact_estimate, length
from .control import Control
from .lmrob import LOST_RANK
from .psi import Bisquare, Psi
from .s_estimate import ExactFits, Stage
from .scale import MAD_TO_SD, median_size
from .subsets import draw_rows, fits_through, random_fits, subsample

ScaleUpdate = Callable[[Array, float], float]  # the next scale, from the residuals (n,) and the present one

# These are MASS's, and its result depends on each.
MAD_OF_NORMAL = 0.6745
_LQS_BISQUARE = Bisquare(1.548)
_ALL_SUBSETS_BELOW = 5_000
_MOST_SUBSETS = 3_000
_SUBSETS_PER_COEFFICIENT = 500
_REFINEMENTS = 30
_REFINED = 1e-5  # the relative change of the scale that ends them

_SEARCH_ROWS = 20_000  # with more, the candidates are compared on this many
SENTINEL = 1e4  # residuals whose root mean square is this many scales hold a value that is no measurement


class Iteration(NamedTuple):
    psi: Psi
    k2: float | None  # the tuning of proposal 2; None for the median
    maxit: int
    acc: float


def weighted_median_size(residuals: Array, counts: Array) -> float:
    """The first |r| at which the ``counts`` reach half their total; if exactly, the mean with the next."""
    order = np.argsort(np.abs(residuals), kind="stable")
    sizes = np.abs(residuals[order])
    shares = np.cumsum(counts[order])
    half = shares[-1] / 2
    k = int(shares.searchsorted(half))
    if shares[k] > half:
        return float(sizes[k])
    return float(sizes[k] + sizes[k + 1]) / 2


def mad_update(counts: Array | None) -> ScaleUpdate:
    """s = median |r| / 0.6745. Here and below, ``counts`` (n,) says how many times to take each row."""
    if counts is None:
        return lambda residuals, s: float(median_size(residuals)) / MAD_OF_NORMAL
    return lambda residuals, s: weighted_median_size(residuals, counts) / MAD_OF_NORMAL


def huber_constant(k2: float) -> float:
    """gamma = E min(Z², k2²) for a standard normal Z."""
    inside = 2 * ndtr(k2) - 1
    return float(inside + k2**2 * (1 - inside) - 2 * k2 * math.exp(-(k2**2) / 2) / math.sqrt(2 * math.pi))


def huber_update(k2: float, df: float, counts: Array | None) -> ScaleUpdate:
    """Huber's (1964) proposal 2: s² <- sum min(r², k2² s²) / (df gamma)."""
    gamma = huber_constant(k2)

    def update(residuals: Array, s: float) -> float:
        squares = np.minimum(np.abs(residuals), k2 * s) ** 2
        total = squares.sum() if counts is None else squares @ counts
        return math.sqrt(total / (df * gamma))

    return update


def least_squares_start(basis: Basis, counts: Array | None) -> Stage:
    theta = basis.least_squares() if counts is None else basis.solve_one(counts)
    if theta is None:
        raise ValueError(LOST_RANK)
    return start_at(basis, theta, counts)


def start_at(basis: Basis, theta: Array, counts: Array | None) -> Stage:
    """These coefficients, with the scale 1.4826 median |r|."""
    residuals = basis.residuals(theta)
    # The stopping rule squares them.
    length(residuals)
    if counts is None:
        return Stage(theta, MAD_TO_SD * float(median_size(residuals)))
    return Stage(theta, weighted_median_size(residuals, counts) / MAD_OF_NORMAL)


def s_start(basis: Basis, stream: RRandom) -> Stage:
    """The S-estimate of MASS::lqs: the best exact fit through p rows, then at most 30 refinements."""
    control = Control()
    chi = _LQS_BISQUARE
    exact = ExactFits(basis)
    scale = control.m_scale(chi, basis.p)
    part = basis
    if basis.n > _SEARCH_ROWS:
        part = subsample(basis, _SEARCH_ROWS, stream)
    with np.errstate(over="ignore", invalid="ignore"):
        thetas = _candidates(part, stream, control.solve_tol)
        starts = np.concatenate([median_size(part.residuals(thetas[b])) for b in blocks(len(thetas), part.n)])
        if stage := exact.find(thetas, starts):
            return stage
        best, found = scale.least(lambda k: part.residuals(thetas[k]), part.n, MAD_TO_SD * starts, 1)
        theta = thetas[best[0]]
        s = max(float(found[0]), exact.floor)
        for _ in range(_REFINEMENTS):
            new = basis.solve_one(chi.weight(basis.residuals(theta) / s))
            if new is None:
                break
            theta = new
            factor = math.sqrt(scale.g(basis.residuals(new), s))
            if abs(factor - 1) < _REFINED:
                break
            s = max(s * factor, exact.floor)
    return Stage(theta, s)


def _candidates(basis: Basis, stream: RRandom, tol: float) -> Array:
    """(count, p): the exact fits through all subsets of p rows, or through random ones."""
    n, p = basis.X.shape
    count = min(_SUBSETS_PER_COEFFICIENT * p, _MOST_SUBSETS)
    if math.comb(n, p) < _ALL_SUBSETS_BELOW:
        subsets = np.array(list(itertools.combinations(range(n), p)))
    else:
        subsets = np.array([draw_rows(row, n) for row in stream.runif(count * p).reshape(count, p)])
    parts = (subsets[part] for part in blocks(len(subsets), p * p, 1 << 20))
    thetas = np.concatenate([fits_through(basis.Z, len(rows), rows.T, tol).theta for rows in parts])
    if len(thetas):
        return thetas
    return random_fits(basis, count, stream, tol)


def rlm_estimate(
    basis: Basis,
    start: Stage,
    psi: Psi,
    update: ScaleUpdate | None,
    maxit: int,
    acc: float,
    counts: Array | None = None,
) -> LinearEstimate:
    """Update the scale, weigh the rows by w(r/s), refit, and stop when the residuals move by under ``acc``.

    ``update`` is None to hold the scale fixed. As in MASS, the scale and the weights returned are those
    that entered the last fit. Tests refer to the normal.
    """
    if start.on_fit is not None:
        return exact_estimate(basis, start.theta, math.inf, start.on_fit)
    theta = start.theta
    s = start.scale
    residuals = basis.residuals(theta)
    iterations = 0
    converged = False
    with np.errstate(over="ignore"):
        while not converged and iterations < maxit:
            iterations += 1
            if update is not None:
                s = update(residuals, s)
            rounding = float(basis.noise(theta))
            if s <= rounding / math.sqrt(basis.n):
                return exact_estimate(basis, theta, math.inf, np.abs(residuals) <= rounding)
            weights = psi.weight(residuals / s)
            new = basis.solve_one(weights if counts is None else weights * counts)
            if new is None:
                raise ValueError(LOST_RANK)
            converged = _has_settled((new - theta) @ basis.Z[:-1], residuals, weights, s, acc, rounding)
            theta = new
            residuals = basis.residuals(new)
        equations = psi.equations(residuals / s, s, math.inf)
        plain = plain_basis(basis) if counts is None else orthonormalise(basis.X, basis.y, counts)
        covariance = pooled_covariance(plain, equations, huber_factor(equations, basis.p, 1, counts))
    return LinearEstimate(
        basis.kept, basis.beta(theta), residuals, weights, s, covariance, converged, iterations
    )


def rlm_equations(estimate: LinearEstimate, psi: Psi) -> Equations:
    """For a sandwich.

    As in R's sandwich package, slopes count by their size, so that B is never indefinite.
    """
    assert estimate.weights is not None
    with np.errstate(over="ignore"):
        equations = psi.equations(estimate.residuals / estimate.scale, estimate.scale, math.inf)
    return replace(equations, slopes=np.abs(equations.slopes), weights=estimate.weights)


def _has_settled(
    moves: Array, residuals: Array, weights: Array, s: float, acc: float, rounding: float
) -> bool:
    """MASS's rule |change of r| <= acc |r|, but without a sentinel, which would decide both sides."""
    far = SENTINEL * s * math.sqrt(len(residuals))
    size = float(np.linalg.norm(residuals))
    if size >= far:
        size = far
        moves = moves[(weights > 0) | (np.abs(residuals) < far)]
    return bool(np.linalg.norm(moves) <= max(acc * size, rounding))

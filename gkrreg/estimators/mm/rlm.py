"""M- and MM-estimates by the iteration of MASS::rlm. Its stopping rule is loose, so it decides the result."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from ..._arrays import Array, blocks
from ...rng import RRandom
from ..basis import Basis, orthonormalise
from ..linear import Covariance, LinearEstimate, exact_estimate, length
from .control import Control
from .lmrob import LOST_RANK
from .psi import Bisquare, Psi
from .s_estimate import ExactFits, Stage
from .scale import MAD_TO_SD, MScale, median_size
from .subsets import draw_rows, fits_through, random_fits, subsample

ScaleUpdate = Callable[[Array, float], float]

_SEARCH_ROWS = 20_000  # with more, the candidates are compared on this many
_SENTINEL = 1e4  # residuals whose root mean square is this many scales hold a value that is no measurement


def mad_update(residuals: Array, s: float) -> float:
    return float(median_size(residuals)) / 0.6745


def huber_update(k2: float, df: int) -> ScaleUpdate:
    """Huber's proposal 2."""
    inside = 2 * ndtr(k2) - 1
    gamma = inside + k2**2 * (1 - inside) - 2 * k2 * math.exp(-(k2**2) / 2) / math.sqrt(2 * math.pi)
    return lambda residuals, s: math.sqrt(np.sum(np.minimum(np.abs(residuals), k2 * s) ** 2) / (df * gamma))


def least_squares_start(basis: Basis) -> Stage:
    theta = basis.least_squares()
    residuals = basis.residuals(theta)
    length(residuals)  # the stopping rule squares them
    return Stage(theta, MAD_TO_SD * float(median_size(residuals)))


def s_start(basis: Basis, stream: RRandom) -> Stage:
    """The S-estimate of MASS::lqs: the best exact fit through p rows, then at most 30 refinements."""
    control = Control()
    chi = Bisquare(1.548)
    exact = ExactFits(basis)
    scale = MScale(chi, basis.p, control.scale_tol)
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
        for _ in range(30):
            new = basis.solve_one(chi.weight(basis.residuals(theta) / s))
            if new is None:
                break
            theta = new
            factor = math.sqrt(scale.g(basis.residuals(new), s))
            if abs(factor - 1) < 1e-5:
                break
            s = max(s * factor, exact.floor)
    return Stage(theta, s)


def _candidates(basis: Basis, stream: RRandom, tol: float) -> Array:
    n, p = basis.n, basis.p
    count = min(500 * p, 3000)
    if math.comb(n, p) < 5000:
        subsets = np.array(list(itertools.combinations(range(n), p)))
    else:
        subsets = np.array([draw_rows(row, n) for row in stream.runif(count * p).reshape(count, p)])
    parts = (subsets[part] for part in blocks(len(subsets), p * p, 1 << 20))
    thetas = np.concatenate([fits_through(basis.Z, len(rows), rows.T, tol) for rows in parts])
    if len(thetas):
        return thetas
    return random_fits(basis.Z, count, stream, tol)


def rlm_estimate(
    basis: Basis, start: Stage, psi: Psi, update: ScaleUpdate | None, maxit: int, acc: float
) -> LinearEstimate:
    """``update`` is None to hold the scale fixed."""
    if start.on_fit is not None:
        return exact_estimate(basis, start.theta, start.on_fit)
    theta = start.theta
    s = start.scale
    residuals = basis.residuals(start.theta)
    with np.errstate(over="ignore"):
        for iteration in range(1, maxit + 1):  # noqa: B007
            s = s if update is None else update(residuals, s)
            rounding = float(basis.noise(theta))
            if s <= rounding / math.sqrt(basis.n):
                return exact_estimate(basis, theta, np.abs(residuals) <= rounding)
            weights = psi.weight(residuals / s)
            if (new := basis.solve_one(weights)) is None:
                raise ValueError(LOST_RANK)
            # R compares the step with the length of the residuals, but one sentinel would decide both.
            far = _SENTINEL * s * math.sqrt(basis.n)
            size = min(float(np.linalg.norm(residuals)), far)
            moves = (new - theta) @ basis.Z[:-1]
            if size == far:
                moves = moves[(weights > 0) | (np.abs(residuals) < far)]
            converged = bool(np.linalg.norm(moves) <= max(acc * size, rounding))
            theta = new
            residuals = basis.residuals(new)
            if converged:
                break
        u = residuals / s
        (n, p) = basis.X.shape
        slope = psi.slope(u)
        m = slope.mean()
        if m:
            factor = (1 + p * slope.var(ddof=1) / (n * m * m)) / m
        else:
            factor = math.nan
        core = factor**2 * np.sum(psi.psi(u) ** 2) / (n - p) * np.eye(p)
    plain = (
        basis if update is not None else orthonormalise(basis.X, basis.y)
    )  # MM's basis may have tamed a wild row
    covariance = Covariance(s * (plain if plain.p == p else basis).R_inv, core)
    return LinearEstimate(
        basis.kept, basis.beta(theta), residuals, weights, s, covariance, converged, iteration
    )

"""The S-estimate by the fast-S algorithm of Salibian-Barrera and Yohai (2006)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import TINY, Array, blocks
from ...rng import RRandom
from ..basis import Basis
from ..linear import out_of_range
from .anderson import Anderson
from .control import Control, settled
from .psi import Redescending
from .scale import MAD_TO_SD, MScale, median_size
from .subsets import draw_rows, has_full_rank, random_fits, rows_of_full_rank

_SEARCH_ALL_UP_TO = 10_000  # rows; with more, a block that lacks a rare level is topped up instead
_SPARE_ROWS = 10  # a block needs this many rows beyond its coefficients, as in robustbase
_ON_FIT = 1e-12  # a residual this small beside |y| and the typical |y| is 0, with room for a solve's rounding
_LARGEST_RESPONSE = 1e140  # a typical |y| beyond this, or below its inverse, has squares that are not doubles
_EXACT_SUSPECTS = 3  # candidates; an exact fit has the least scale of all, up to ties
SAME_MINIMUM = 1e-3  # scales; candidates whose fitted values are this close end alike
# Where a refinement's last step still moved s by more than this share, s is solved for afresh. The
# second is for plain steps, and is loose enough to leave ordinary data the last step's s, as in R.
_SCALE_SETTLED_ACCELERATED = 1e-7
_SCALE_SETTLED = 1e-4
_SHARED_PASS_BELOW = 100_000  # rows; below, four candidates at a time share each pass over X


@dataclass(frozen=True)
class Stage:
    """Where an S, M or D step ended."""

    theta: Array
    scale: float
    converged: bool = True
    iterations: int = 0
    on_fit: Array | None = None  # in an exact fit, marks the rows that it passes through


class ExactFits:
    """Recognises a fit through at least n - b (n - p) rows, whose S-scale is 0."""

    def __init__(self, basis: Basis, b: float = 0.5) -> None:
        self.basis = basis
        self.needed = basis.n - b * (basis.n - basis.p)
        self.size = np.abs(basis.y)
        nonzero = self.size[self.size > 0]
        self.typical = float(median_size(nonzero)) if len(nonzero) else 0.0
        if 0 < self.typical < 1 / _LARGEST_RESPONSE or self.typical > _LARGEST_RESPONSE:
            raise out_of_range()
        # The least scale that iterations may take, and the largest residual that can count as 0.
        self.floor = max(_ON_FIT * self.typical, TINY)
        self.largest = _ON_FIT * (float(self.size.max()) + self.typical)

    def on_fit(self, theta: Array) -> Array:
        return np.abs(self.basis.residuals(theta)) <= _ON_FIT * (self.size + self.typical)

    def find(self, thetas: Array, scales: Array) -> Stage | None:
        """An exact fit among the candidates (m, p). Only a few, of tiny ``scales`` (m,), need a look."""
        for k in np.argsort(scales, kind="stable")[:_EXACT_SUSPECTS]:
            if scales[k] <= 2 * self.largest + self.floor:
                on_fit = self.on_fit(thetas[k])
                if np.count_nonzero(on_fit) >= self.needed:
                    polished = self.basis.solve_one(on_fit.astype(float))
                    theta = thetas[k] if polished is None else polished
                    return Stage(theta, 0.0, False, on_fit=on_fit | self.on_fit(theta))
        return None


def s_estimate(basis: Basis, chi: Redescending, control: Control, stream: RRandom) -> Stage:
    """The coefficients of least M-scale, as far as a random search finds them.

    1. Fit subsets of p rows exactly, give each fit a few refinement steps, and keep the best few.
    2. On large data, do that in several blocks of rows, and then compare the survivors on all blocks.
    3. Refine those that are left on all rows, until they settle. The least scale wins.
    """
    search = Search.of(basis, chi, control)
    with np.errstate(over="ignore", invalid="ignore"):
        groups = _groups(basis, control, stream)
        found = []
        parts = [basis] if groups is None else [basis.take(rows) for rows in groups]
        for part in parts:
            thetas = random_fits(part, control.n_resample, stream, control.solve_tol)
            thetas, scales, exact = search.improve(part, thetas, None)
            if exact:
                return exact
            found.append((thetas, scales))
        thetas, scales = (np.concatenate(parts) for parts in zip(*found))
        if groups is not None:
            thetas, scales, exact = search.improve(basis.take(np.concatenate(groups)), thetas, scales)
            if exact:
                return exact
        refined: list[Stage] = []
        for theta, scale in zip(thetas, scales.tolist()):
            if stage := search.refine(theta, scale, refined, accelerate=groups is not None):
                refined.append(stage)
    return search.winner(refined)


def _groups(basis: Basis, control: Control, stream: RRandom) -> list[Array] | None:
    """The blocks of rows that large data are searched in, or None to search all rows."""
    if control.n_group > basis.p + _SPARE_ROWS:
        size = control.n_group
    else:
        size = 2 * basis.p + _SPARE_ROWS
    if basis.n <= control.fast_s_large_n or basis.n < control.groups * size:
        return None
    groups = np.split(draw_rows(stream.runif(control.groups * size), basis.n), control.groups)
    if basis.n > _SEARCH_ALL_UP_TO:
        return [rows_of_full_rank(basis, rows, stream) for rows in groups]
    if all(has_full_rank(basis, rows) for rows in groups):
        return groups
    return None


@dataclass(frozen=True)
class Search:
    basis: Basis
    scale: MScale
    control: Control
    exact: ExactFits

    @classmethod
    def of(cls, basis: Basis, chi: Redescending, control: Control) -> Search:
        return cls(basis, control.m_scale(chi, basis.p), control, ExactFits(basis, control.bb))

    def winner(self, refined: list[Stage]) -> Stage:
        if not refined:
            raise ValueError(
                "No S-estimate was found: under every candidate, too few rows kept weight to determine the "
                "coefficients. Merge rare factor levels, or drop terms."
            )
        best = min(refined, key=lambda stage: stage.scale)
        return self.exact.find(best.theta[None], median_size(self.basis.residuals(best.theta))[None]) or best

    def settled_stage(
        self, theta: Array, s: float, before: float, iterations: int, tol: float = _SCALE_SETTLED
    ) -> Stage:
        """beta can settle long before s, which is then solved for. ``before`` is the s of a step earlier."""
        if abs(s - before) > tol * before:
            s = max(self.scale.of(self.basis.residuals(theta), s), self.exact.floor)
        return Stage(theta, s, True, iterations)

    def reweigh(self, residuals: Array, s: Array | float) -> tuple[Array, Array]:
        """The first half of a refinement step: s <- s sqrt(g(s)). Overwrites the residuals with w(r/s)."""
        g = self.scale.g(residuals, s)
        s = np.maximum(s * np.sqrt(g if residuals.ndim == 1 else g[:, None]), self.exact.floor)
        for part in blocks(residuals.shape[-1], 2):
            residuals[..., part] = self.scale.chi.weight(residuals[..., part] * (1 / s))
        return residuals, s

    def improve(self, part: Basis, thetas: Array, scales: Array | None) -> tuple[Array, Array, Stage | None]:
        """A few refinement steps on the rows of ``part`` for every candidate in ``thetas`` (m, p).

        They start from ``scales`` (m,), or else from 1.4826 median |r|. Returns the best of them, their
        M-scales, and an exact fit if one turned up.
        """
        original = thetas
        thetas = thetas.copy()
        alive = np.ones(len(thetas), bool)
        starts = np.empty(len(thetas)) if scales is None else scales
        stepped = np.empty(len(thetas))
        for batch in blocks(len(thetas), part.n, least=4 if part.n < _SHARED_PASS_BELOW else 1):
            residuals = part.residuals(thetas[batch])
            if scales is None:
                starts[batch] = MAD_TO_SD * median_size(residuals)
            s = np.maximum(starts[batch], self.exact.floor)[:, None]
            for step in range(self.control.k_fast_s):
                if step:
                    residuals = part.residuals(thetas[batch])
                weights, s = self.reweigh(residuals, s)
                thetas[batch], full_rank = part.solve(weights)
                alive[batch] &= full_rank
            stepped[batch] = s[:, 0]
        if exact := self.exact.find(original, starts):
            return thetas, stepped, exact
        thetas = thetas[alive]
        stepped = stepped[alive]
        if not len(thetas):
            return thetas, stepped, None
        best, found = self.scale.least(
            lambda k: part.residuals(thetas[k]), part.n, stepped, self.control.best_r_s
        )
        return thetas[best], np.maximum(found, self.exact.floor), self.exact.find(thetas[best], found)

    def refine(self, theta: Array, s: float, finished: list[Stage], accelerate: bool) -> Stage | None:
        """Iterate one candidate to its minimum. None if it loses rank, or joins a finished one."""
        basis = self.basis
        mixer = Anderson(basis.n)
        scale_tol = _SCALE_SETTLED_ACCELERATED if accelerate else _SCALE_SETTLED
        for iteration in range(1, self.control.k_max + 1):
            near = SAME_MINIMUM * s * math.sqrt(basis.n)
            if any(other.converged and math.dist(other.theta, theta) < near for other in finished):
                return None
            weights, stepped = self.reweigh(basis.residuals(theta), s)
            new = basis.solve_one(weights)
            new_s = float(stepped)
            if new is None:
                return None
            if settled(basis, theta, new, new_s, self.control.refine_tol, order=2):
                return self.settled_stage(new, new_s, s, iteration, scale_tol)
            if accelerate:
                theta, s = mixer.next(theta, s, new, new_s)
            else:
                theta = new
                s = new_s
        return Stage(theta, s, False, self.control.k_max)

"""The S-estimate by the fast-S algorithm of Salibian-Barrera and Yohai (2006)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import CACHE_CELLS, MAD_TO_SD, Array, blocks, median_abs
from ...algebra.basis import Basis
from ...algebra.stack import ActiveFits, Stack
from ...rng import RRandom
from .anderson import Anderson
from .control import Control, has_converged
from .psi import Redescending
from .scale import ScaleCandidates
from .stage import ExactFits, StageResult
from .subsets import draw_rows, has_full_rank, random_fits, rows_of_full_rank

_SEARCH_ALL_UP_TO = 10_000  # rows; with more, a block that lacks a rare level is topped up instead
_SPARE_ROWS = 10  # a block needs this many rows beyond its coefficients, as in robustbase
_SAME_MINIMUM = 1e-3  # scales; candidates whose fitted values are this close end alike
_TIED_SCALES = 1e-12  # two minima whose scales differ by a smaller share are equally good
# Where a refinement's last step still moved s by more than this share, s is solved for afresh. The
# second is for plain steps, and is loose enough to leave ordinary data the last step's s, as in R.
_SCALE_SETTLED_ACCELERATED = 1e-7
_SCALE_SETTLED = 1e-4
_SHARED_PASS_BELOW = 100_000  # rows; below, four candidates at a time share each pass over X
# A candidate can stop early once an earlier one has found its minimum. But refining them side by side
# costs less, while one fit's have this many residuals in all.
_SIDE_BY_SIDE = 4_096


class Candidates(NamedTuple):
    """The candidates for one regression's S-estimate."""

    thetas: Array  # (c, p)
    scales: Array  # (c,)


class _FoundExact(Exception):
    """Raised to end a single fit's search at an exact fit. Its argument is the `StageResult`."""


def s_estimate(stack: Stack, chi: Redescending, control: Control, stream: RRandom) -> StageResult:
    """The coefficients of least M-scale, as far as a random search finds them.

    1. Fit subsets of p rows exactly, give each fit a few refinement steps, and keep the best few.
    2. On large data, do that in several blocks of rows, and then compare the survivors on all blocks.
    3. Refine those that are left on all rows, until they settle. The least scale wins.

    The regressions of a batch must have no more than ``fast_s_large_n`` rows.
    """
    fast_s = _FastS(stack, chi, control)
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            groups = _groups(stack.bases[0], control, stream)
            if groups is None:
                return fast_s.winners(fast_s.search(stack, stream), accelerate=False)
            return fast_s.winners(fast_s.search_groups(groups, stream), accelerate=True)
    except _FoundExact as found:
        return found.args[0]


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


class _FastS:
    """The steps of the fast-S algorithm. In its methods, ``fit`` is a regression's position in the stack."""

    def __init__(self, stack: Stack, chi: Redescending, control: Control) -> None:
        self.stack = stack
        self.control = control
        self.scale = control.m_scale(chi, stack.rank)
        self.exact = [ExactFits(basis, control.bb) for basis in stack.bases]
        self.floors = np.array([exact.floor for exact in self.exact])

    def look_for_exact(self, fit: int, candidates: Candidates) -> None:
        stage = self.exact[fit].find(*candidates)
        if stage is not None and self.stack.defer_to_single_fit(np.arange(self.stack.m) == fit):
            raise _FoundExact(stage)

    def reweigh(self, residuals: Array, s: Array, sizes: Array, floors: Array) -> tuple[Array, Array]:
        """The first half of a refinement step: s <- s sqrt(g(s)). Returns w(r/s) and that s."""
        s = np.maximum(s * np.sqrt(self.scale.g(residuals, s, sizes)), floors)
        return self.scale.weights(residuals, s), s

    # The search

    def search(self, parts: Stack, stream: RRandom) -> list[Candidates]:
        """Each regression's best few candidates, from random subsets of its rows in ``parts``.

        ``parts`` is the whole stack, or a block of a single fit's rows.
        """
        best: dict[int, Candidates] = {}
        for fits, alike in parts.by_size():
            own_stream = parts.stream_for(stream, alike.n)
            subsets = random_fits(alike.bases, self.control.n_resample, own_stream, self.control.solve_tol)
            stepped = [self.stepped(*own, None) for own in zip(fits.tolist(), alike.bases, subsets)]
            best.update(zip(fits.tolist(), self.best_few(fits.tolist(), alike, stepped)))
        return [best[fit] for fit in range(parts.m)]

    def search_groups(self, groups: list[Array], stream: RRandom) -> list[Candidates]:
        """A single fit's best few candidates: search each block, then compare the survivors on all."""
        [basis] = self.stack.bases
        found = [self.search(basis.take(rows), stream)[0] for rows in groups]
        thetas, scales = (np.concatenate(parts) for parts in zip(*found))
        union = basis.take(np.concatenate(groups))
        return self.best_few([0], union, [self.stepped(0, union, thetas, scales)])

    def stepped(self, fit: int, part: Basis, original: Array, scales: Array | None) -> Candidates:
        """A few refinement steps on the rows of ``part``, for every candidate in ``original`` (c, p).

        They start from ``scales`` (c,), or else from 1.4826 median |r|. Those that lose rank are dropped.
        """
        floor = self.floors[fit]
        thetas = original.copy()
        alive = np.ones(len(thetas), bool)
        starts = np.empty(len(thetas)) if scales is None else scales
        ends = np.empty(len(thetas))
        for some in blocks(
            len(thetas), part.n, 2 * CACHE_CELLS, least=4 if part.n < _SHARED_PASS_BELOW else 1
        ):
            residuals = part.residuals(thetas[some])
            if scales is None:
                starts[some] = MAD_TO_SD * median_abs(residuals)
            s = np.maximum(starts[some], floor)
            for step in range(self.control.k_fast_s):
                if step:
                    residuals = part.residuals(thetas[some])
                weights, s = self.reweigh(residuals, s, part.nobs, floor)
                thetas[some], full_rank = part.solve(weights)
                alive[some] &= full_rank
            ends[some] = s
        self.look_for_exact(fit, Candidates(original, starts))
        return Candidates(thetas[alive], ends[alive])

    def best_few(self, fits: list[int], parts: Stack, stepped: list[Candidates]) -> list[Candidates]:
        """For each of the ``fits``, the candidates of least M-scale on its part, with those scales.

        The parts must have one size. Candidates often tie, and rows of zeros to fill up a shorter part would
        change the rounding error that ranks them.
        """
        guesses = [ScaleCandidates.of(part, *own) for part, own in zip(parts.bases, stepped)]
        best = []
        chosen = self.scale.least(guesses, self.control.best_r_s)
        for fit, own, (positions, scales) in zip(fits, stepped, chosen):
            thetas = own.thetas[positions]
            self.look_for_exact(fit, Candidates(thetas, scales))
            best.append(Candidates(thetas, np.maximum(scales, self.floors[fit])))
        return best

    # The refinement

    def winners(self, candidates: list[Candidates], accelerate: bool) -> StageResult:
        """Refine each fit's candidates in turn, and return the one of least scale.

        A candidate is dropped once it nears a minimum that an earlier one has reached.
        """
        stack = self.stack
        m, p = stack.m, stack.p
        most = max(len(own.scales) for own in candidates)
        thetas = np.zeros((most, m, p))
        scales = np.full((most, m), np.nan)
        for fit, own in enumerate(candidates):
            thetas[: len(own.scales), fit] = own.thetas
            scales[: len(own.scales), fit] = own.scales

        best = StageResult.at(np.zeros((m, p)), np.full(m, np.inf))
        minima = np.empty((m, 0, p))  # NaN where a fit has fewer
        for ranks in blocks(most, stack.n, _SIDE_BY_SIDE):
            ends = self.refined(thetas[ranks].reshape(-1, p), scales[ranks].ravel(), minima, accelerate)
            for first in range(0, len(ends.scale), m):
                end = ends.only(slice(first, first + m))
                is_new = ~np.isnan(end.scale) & ~_has_joined(stack, end.theta, end.scale, minima)
                # Two minima can mirror each other, as when either row of a pair may be the outlier. The
                # first that has converged then stays, so that rounding error does not pick the winner.
                is_better = end.scale < (1 - _TIED_SCALES) * best.scale
                is_as_good = end.scale < (1 + _TIED_SCALES) * best.scale
                wins = is_new & (is_better | (is_as_good & end.converged & ~best.converged))
                best.put(wins, end.theta[wins], end.scale[wins], end.converged[wins], end.iterations[wins])
                if (is_minimum := is_new & end.converged).any():
                    found = np.where(is_minimum[:, None], end.theta, np.nan)
                    minima = np.concatenate([minima, found[:, None]], axis=1)
        if stack.defer_to_single_fit(np.isinf(best.scale)):
            raise ValueError(
                "No S-estimate was found: under every candidate, too few rows kept weight to determine the "
                "coefficients. Merge rare factor levels, or drop terms."
            )
        medians = stack.median_abs(stack.residuals(best.theta))
        for fit in range(m):
            self.look_for_exact(fit, Candidates(best.theta[fit, None], medians[fit, None]))
        return best

    def refined(self, thetas: Array, scales: Array, minima: Array, accelerate: bool) -> StageResult:
        """Iterate candidates to their minima. They come in rounds: one of each fit, then the next of each.

        The scale is NaN for one that is not there, loses rank, or joins one of its fit's ``minima``.
        """
        fits = np.arange(len(scales)) % self.stack.m
        stack = self.stack.only(fits)
        floors = self.floors[fits]
        ends = StageResult.at(thetas, scales, converged=False)
        before = scales.copy()  # the scale of a step earlier
        mixers = [Anderson(stack.n) for _ in fits] if accelerate else []
        run = ActiveFits(stack, ~np.isnan(scales), theta=thetas, s=scales, floors=floors, minima=minima[fits])
        for iteration in run.iterations(self.control.k_max):
            part = run.stack
            weights, s = self.reweigh(part.residuals(run.theta), run.s, part.nobs, run.floors)
            theta, alive = part.solve(part.masked(weights))
            if minima.size:
                alive &= ~_has_joined(part, run.theta, run.s, run.minima)
            converged = has_converged(part, run.theta, theta, s, self.control.refine_tol, order=2)
            going = alive & ~converged
            for j in np.flatnonzero(going) if accelerate else ():
                theta[j], s[j] = mixers[run.fits[j]].next(run.theta[j], run.s[j], theta[j], s[j])
            if iteration == self.control.k_max or np.count_nonzero(going) < len(going):
                ends.put(run.fits, theta, np.where(alive, s, np.nan), converged, iteration)
                before[run.fits] = run.s
            run.theta = theta
            run.s = s
            run.keep(going)

        # beta can settle long before s, which is then solved for.
        tol = _SCALE_SETTLED_ACCELERATED if accelerate else _SCALE_SETTLED
        if len(late := np.flatnonzero(ends.converged & (np.abs(ends.scale - before) > tol * before))):
            part = stack.only(late)
            solved = self.scale.of(part.residuals(ends.theta[late]), ends.scale[late], part.nobs)
            ends.scale[late] = np.maximum(solved, floors[late])
        return ends


def _has_joined(stack: Stack, theta: Array, s: Array, minima: Array) -> Array:
    """Whether each theta (m, p), of scale s, has all but reached one of its fit's ``minima`` (m, k, p)."""
    gaps = minima - theta[:, None]
    near = _SAME_MINIMUM * s * stack.root_nobs
    return (np.sqrt((gaps * gaps).sum(axis=2)) < near[:, None]).any(axis=1)

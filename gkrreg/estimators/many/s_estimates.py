"""The S-estimates of many small samples. They share their random subsets, and are refined together."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..._arrays import Array
from ...rng import RRandom
from ..basis import Basis
from ..dummies import SPARSE_FROM
from ..mm.control import Control, settled_together
from ..mm.psi import Redescending
from ..mm.s_estimate import SAME_MINIMUM, Search, Stage
from ..mm.subsets import fits_through, shuffles
from .stacks import OwnDesigns

_MOST_CELLS = 1 << 22  # of all permutations, or of all subsets
_MOST_ROWS = 2_000  # up to here, no estimator draws anything after the S-estimate


def s_estimates(bases: list[Basis], chi: Redescending, control: Control, seed: int) -> list[Stage | None]:
    """What `s_estimate` gives for each basis with that seed; None where that is left to it."""
    stages: list[Stage | None] = [None] * len(bases)
    subsets = _Subsets(control, seed)
    waiting: dict[int, list[tuple[int, Search, Array, Array]]] = {}
    with np.errstate(all="ignore"):
        for k, basis in enumerate(bases):
            if (
                basis.n > min(_MOST_ROWS, control.fast_s_large_n)
                or basis.p >= SPARSE_FROM
                or basis.is_weighted
            ):
                continue
            if control.n_resample * max(basis.n, basis.p**2) > _MOST_CELLS:
                continue
            try:
                search = Search.of(basis, chi, control)
            except ValueError:  # the single fit raises it again
                continue
            thetas, scales, stages[k] = search.improve(basis, subsets.fits(basis), None)
            if stages[k] is None and len(thetas) == control.best_r_s:
                waiting.setdefault(basis.p, []).append((k, search, thetas, scales))
        for alike in waiting.values():
            positions, searches, candidates, starts = zip(*alike)
            for k, stage in zip(positions, _winners(list(searches), np.array(candidates), np.array(starts))):
                stages[k] = stage
    return stages


class _Subsets:
    """Samples of one size share their permutations. Those of one design share the subsets' inverses too."""

    def __init__(self, control: Control, seed: int) -> None:
        self.control = control
        self.seed = seed
        self.Q: Array = np.empty(0)
        self.offered: Iterator[Array] = iter(())
        self.rows: Array = np.empty(0)
        self.inverses: Array = np.empty(0)

    def fits(self, basis: Basis) -> Array:
        count, tol = self.control.n_resample, self.control.solve_tol
        Q = basis.Z[:-1]
        if Q.shape[-1] != self.Q.shape[-1]:
            self.offered = shuffles(RRandom(self.seed), count, basis.n)
        if not np.array_equal(Q, self.Q):
            self.Q = Q
            self.offered, offered = itertools.tee(self.offered)
            found = fits_through(basis.Z, count, offered, tol)
            self.rows = found.rows
            self.inverses = np.empty(0)
            return found.theta
        if not len(self.inverses):
            self.inverses = np.linalg.inv(Q.T[self.rows])
        return np.einsum("cij,cj->ci", self.inverses, basis.y[self.rows])


def _winners(searches: list[Search], thetas: Array, scales: Array) -> list[Stage | None]:
    """Refine each fit's candidates (m, r, p), of scales (m, r): all the first ones, then all the second."""
    stack = OwnDesigns.of_bases([search.basis for search in searches])
    refined: list[list[Stage]] = [[] for _ in searches]
    sound = np.ones(len(searches), bool)
    minima = np.full(thetas.shape, np.nan)
    for rank in range(thetas.shape[1]):
        stages = _refined(searches, stack, thetas[:, rank], scales[:, rank], minima[:, :rank], sound)
        for k, stage in stages.items():
            refined[k].append(stage)
            if stage.converged:
                minima[k, rank] = stage.theta
    return [search.winner(own) if ok else None for search, own, ok in zip(searches, refined, sound)]


def _refined(
    searches: list[Search], stack: OwnDesigns, theta: Array, s: Array, minima: Array, sound: Array
) -> dict[int, Stage]:
    """`Search.refine` for one candidate of each fit, without those that join one of the ``minima`` (m, r, p).

    A fit whose weights become ill conditioned loses its mark in ``sound``.
    """
    control, scale = searches[0].control, searches[0].scale
    floors = np.array([search.exact.floor for search in searches])
    stages = {}
    running = np.arange(len(searches))
    sizes = stack.sizes
    for iteration in range(1, control.k_max + 1):
        root_n = np.sqrt(sizes[running])
        gaps = np.linalg.norm(minima[running] - theta[:, None], axis=2)
        joined = (gaps < (SAME_MINIMUM * s * root_n)[:, None]).any(axis=1)
        residuals = stack.residuals(theta)
        g = np.maximum(scale.chi.chi_sum(residuals / s[:, None]), 0.0) / (
            scale.b * (sizes[running] - stack.p)
        )
        new_s = np.maximum(s * np.sqrt(g), floors[running])
        new, ok = stack.solve(stack.masked(scale.chi.weight(residuals / new_s[:, None])))
        sound[running[~ok & ~joined]] = False
        going = ok & ~joined
        settled = going & settled_together(stack.R_inv, theta, new, new_s * root_n, control.refine_tol)
        for j in np.flatnonzero(settled).tolist():
            stages[running[j]] = searches[running[j]].settled_stage(
                new[j], float(new_s[j]), float(s[j]), iteration
            )
        keep = np.flatnonzero(going & ~settled)
        theta, s = new[keep], new_s[keep]
        if len(keep) < len(running):
            stack, running = stack.only(keep), running[keep]
        if not len(keep):
            break
    for j, k in enumerate(running):
        stages[k] = Stage(theta[j], float(s[j]), False, control.k_max)
    return stages

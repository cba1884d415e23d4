"""The S-estimate by the fast-S algorithm of Salibian-Barrera and Yohai (2006)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, blocks
from ...rng import RRandom
from ..basis import Basis
from ..linear import out_of_range
from .control import Control, settled
from .psi import Redescending
from .scale import MAD_TO_SD, MScale, median_size
from .subsets import draw_rows, has_full_rank, random_fits, rows_of_full_rank

_SEARCH_ALL_UP_TO = 10_000  # rows; with more, a block that lacks a rare level is topped up instead


@dataclass(frozen=True)
class Stage:
    """Where an S, M or D step ended."""

    theta: Array
    scale: float
    converged: bool = True
    iterations: int = 0
    on_fit: Array | None = None  # in an exact fit, marks the rows that it passes through


class ExactFits:
    """Recognises a fit through at least (n + p)/2 rows, whose S-scale is 0."""

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.size = np.abs(basis.y)
        nonzero = self.size[self.size > 0]
        self.typical = float(median_size(nonzero)) if len(nonzero) else 0.0
        if 0 < self.typical < 1e-140 or self.typical > 1e140:
            raise out_of_range()
        self.floor = max(1e-12 * self.typical, 1e-300)  # the least scale that iterations may take
        self.largest = 1e-12 * (float(self.size.max()) + self.typical)

    def on_fit(self, theta: Array) -> Array:
        return np.abs(self.basis.residuals(theta)) <= 1e-12 * (self.size + self.typical)

    def find(self, thetas: Array, scales: Array) -> Stage | None:
        """An exact fit among the candidates. Only those of tiny scale, and few of them, need a look."""
        for k in np.argsort(scales, kind="stable")[:3]:
            if scales[k] <= 2 * self.largest + self.floor:
                on_fit = self.on_fit(thetas[k])
                if 2 * np.count_nonzero(on_fit) >= self.basis.n + self.basis.p:
                    polished = self.basis.solve_one(1.0 * on_fit)
                    theta = thetas[k] if polished is None else polished
                    return Stage(theta, 0.0, False, on_fit=on_fit | self.on_fit(theta))
        return None


def s_estimate(basis: Basis, chi: Redescending, control: Control, stream: RRandom) -> Stage:
    search = _Search(basis, MScale(chi, basis.p, control.scale_tol), control, ExactFits(basis))
    with np.errstate(over="ignore", invalid="ignore"):
        groups = _groups(basis, control, stream)
        found = []
        for part in [basis] if groups is None else map(basis.take, groups):
            thetas = random_fits(part.Z, control.n_resample, stream, control.solve_tol)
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
    if not refined:
        raise ValueError(
            "No S-estimate was found: under every candidate, too few rows kept weight to determine the "
            "coefficients. Merge rare factor levels, or drop terms."
        )
    winner = min(refined, key=lambda stage: stage.scale)
    return search.exact.find(winner.theta[None], median_size(basis.residuals(winner.theta))[None]) or winner


def _groups(basis: Basis, control: Control, stream: RRandom) -> list[Array] | None:
    """The blocks of rows that large data are searched in, or None to search all rows."""
    if control.n_group > basis.p + 10:
        size = control.n_group
    else:
        size = 2 * basis.p + 10
    if basis.n <= control.fast_s_large_n or basis.n < control.groups * size:
        return None
    groups = np.split(draw_rows(stream.runif(control.groups * size), basis.n), control.groups)
    if basis.n > _SEARCH_ALL_UP_TO:
        return [rows_of_full_rank(basis, rows, stream) for rows in groups]
    if all(has_full_rank(basis, rows) for rows in groups):
        return groups
    return None


@dataclass(frozen=True)
class _Search:
    basis: Basis
    scale: MScale
    control: Control
    exact: ExactFits

    def reweigh(self, residuals: Array, s: Array | float) -> tuple[Array, Array]:
        """The first half of a refinement step: s <- s sqrt(g(s)). Overwrites the residuals with w(r/s)."""
        g = self.scale.g(residuals, s)
        s = np.maximum(s * np.sqrt(g if residuals.ndim == 1 else g[:, None]), self.exact.floor)
        for part in blocks(residuals.shape[-1], 2):
            residuals[..., part] = self.scale.chi.weight(residuals[..., part] * (1 / s))
        return residuals, s

    def improve(self, part: Basis, thetas: Array, scales: Array | None) -> tuple[Array, Array, Stage | None]:
        """A few refinement steps for every candidate; the best of them, with their M-scales."""
        original, thetas, alive = thetas, thetas.copy(), np.ones(len(thetas), bool)
        starts = np.empty(len(thetas)) if scales is None else scales
        stepped = np.empty(len(thetas))
        for batch in blocks(len(thetas), part.n, least=4 if part.n < 100_000 else 1):
            residuals = part.residuals(thetas[batch])
            if scales is None:
                starts[batch] = MAD_TO_SD * median_size(residuals)
            s = np.maximum(starts[batch], self.exact.floor)[:, None]
            for step in range(self.control.k_fast_s):
                weights, s = self.reweigh(part.residuals(thetas[batch]) if step else residuals, s)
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
        mixer = _Anderson(math.sqrt(self.basis.n))
        for iteration in range(1, self.control.k_max + 1):
            near = 1e-3 * s * math.sqrt(basis.n)
            if any(other.converged and math.dist(other.theta, theta) < near for other in finished):
                return None
            weights, stepped = self.reweigh(basis.residuals(theta), s)
            new = basis.solve_one(weights)
            new_s = float(stepped)
            if new is None:
                return None
            if settled(basis, theta, new, new_s, self.control.refine_tol, 2):
                if abs(new_s - s) > (1e-7 if accelerate else 1e-4) * s:  # beta can settle long before s
                    new_s = max(self.scale.of(basis.residuals(new), new_s), self.exact.floor)
                return Stage(new, new_s, True, iteration)
            if accelerate:
                theta, s = mixer.next(theta, s, new, new_s)
            else:
                theta = new
                s = new_s
        return Stage(theta, s, False, self.control.k_max)


class _Anderson:
    """Extrapolate a fixed-point iteration from its last few steps (Anderson 1965).

    Refinement gains only a constant factor a step, and on large data each step is a pass over all
    rows. There the map is nearly linear around its fixed point, so few extrapolated steps reach it.
    """

    def __init__(self, root_n: float) -> None:
        self.root_n = root_n
        self.images: list[Array] = []
        self.steps: list[Array] = []

    def next(self, theta: Array, s: float, new: Array, new_s: float) -> tuple[Array, float]:
        image = np.append(new, new_s * self.root_n)
        step = image - np.append(theta, s * self.root_n)
        size = np.linalg.norm(step)
        if size > 0.1 * image[-1] or (self.steps and size > np.linalg.norm(self.steps[-1])):
            self.images = []
            self.steps = []
            return new, new_s
        self.images = [*self.images[-4:], image]
        self.steps = [*self.steps[-4:], step]
        if len(self.steps) > 1:
            mix = np.linalg.lstsq(np.diff(self.steps, axis=0).T, step, rcond=1e-8)[0]
            jump = mix @ np.diff(self.images, axis=0)
            if np.linalg.norm(jump) < min(20 * size, 0.2 * image[-1]):
                image = image - jump
        return image[:-1], float(image[-1]) / self.root_n

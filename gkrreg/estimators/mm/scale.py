"""The M-scale: the root s of g(s) = sum chi(r/s) / (b (n - p)) = 1, where b is the breakdown point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import CACHE_CELLS, Array, blocks, row_dots
from ...algebra.basis import Basis
from .psi import Redescending

LEAST_SCALE_STEPS = 200  # bisection alone would need about 45 to cross all doubles and reach 1e-10
_LONGEST_STEP = 64.0  # in log s; steps may double from 1 up to this, so a start far off costs few
_EXACT_AFTER = 1e-7  # a step of Newton's this short leaves an error of about its square
_SOLVED_TOGETHER = 6  # candidates of one sample; they take little longer than one


class ScaleCandidates(NamedTuple):
    """Candidate fits to one sample of n rows, whose M-scales are to be compared."""

    n: int
    scales: Array  # (c,): a guess at each one's M-scale
    residuals: Callable[[Array], Array]  # (k, n): of the k candidates at these positions

    @classmethod
    def of(cls, basis: Basis, thetas: Array, scales: Array) -> ScaleCandidates:
        return cls(basis.n, scales, lambda some: basis.residuals(thetas[some]))


@dataclass(frozen=True)
class MScale:
    """The M-scale's equation for a loss chi, a fit of that rank, and the breakdown point b."""

    chi: Redescending
    rank: int
    tol: float
    b: float
    most_steps: int

    def g(self, residuals: Array, s: Array, sizes: Array | int) -> Array:
        """The equation's left side g(s) (m,) for the residuals (m, n), at their own scales or at one.

        Here and below, each row has ``sizes`` residuals, and is 0 elsewhere.
        """
        n = residuals.shape[1]
        if n <= CACHE_CELLS:
            total = self.chi.chi_sum(residuals / s[..., None])
        else:
            total = np.sum([self.chi.chi_sum(residuals[:, part] / s[..., None]) for part in blocks(n, 2)], 0)
        return np.maximum(total, 0.0) / (self.b * (sizes - self.rank))

    def weights(self, residuals: Array, s: Array) -> Array:
        """The robustness weights w(r/s) (m, n). This may overwrite the residuals."""
        if residuals.shape[1] <= CACHE_CELLS:
            return self.chi.weight(residuals / s[:, None])
        for part in blocks(residuals.shape[1], 2):
            residuals[:, part] = self.chi.weight(residuals[:, part] / s[:, None])
        return residuals

    def of(self, residuals: Array, starts: Array, sizes: Array | int) -> Array:
        """The M-scales (m,) of the residuals (m, n), by Newton's method in log s within a bracket.

        It is 0 where most residuals are.
        """
        target = self.b * (sizes - self.rank)
        going = np.count_nonzero(residuals, axis=1) > target
        s = starts if starts.all() else np.where(starts > 0, starts, np.abs(residuals).mean(axis=1))
        s = np.where(going, s, 0.0)
        low = np.zeros(len(s))
        high = np.full(len(s), np.inf)
        reach = 1.0
        last_step = max(self.tol, _EXACT_AFTER)
        with np.errstate(all="ignore"):
            for _ in range(self.most_steps):
                u = residuals / s[:, None]
                # The equation's excess, and how fast that falls with log s.
                excess = self.chi.chi_sum(u) - target
                fall = row_dots(self.chi.psi(u), u) / self.chi.rho_max
                is_low = excess > 0
                low = np.where(is_low, s, low)
                high = np.where(is_low, high, s)
                step = np.where(np.abs(excess) < reach * fall, excess / fall, np.copysign(reach, excess))
                reach = min(2 * reach, _LONGEST_STEP)
                s = np.where(going, s * np.exp(step), s)
                going &= (np.abs(step) > last_step) & (high - low > self.tol * low)
                if not np.count_nonzero(going):
                    break
                has_left = going & ((s <= low) | (s >= high))
                s = np.where(has_left, np.sqrt(low) * np.sqrt(high), s)
        return s

    def least(self, samples: list[ScaleCandidates], keep: int) -> list[tuple[Array, Array]]:
        """For each sample, its ``keep`` candidates of least M-scale, best first, and those scales.

        A candidate can beat a scale s only if its g(s) < 1. So solve for the most promising few, weed
        out the rest with one evaluation each, and repeat. The samples have one size, and solve together.
        """
        few = max(keep, min(_SOLVED_TOGETHER, CACHE_CELLS // samples[0].n))
        best = [(np.empty(0, np.intp), np.empty(0)) for _ in samples]
        waiting = [np.argsort(sample.scales, kind="stable") for sample in samples]
        while busy := [j for j, order in enumerate(waiting) if len(order)]:
            found = self._of_some([samples[j] for j in busy], [waiting[j][:few] for j in busy])
            for j, solved in zip(busy, found):
                positions = np.concatenate([best[j][0], waiting[j][:few]])
                scales = np.concatenate([best[j][1], solved])
                ranking = np.lexsort((positions, scales))[:keep]
                best[j] = positions[ranking], scales[ranking]
                waiting[j] = self._rivals(samples[j], waiting[j][few:], scales[ranking[-1:]])
        return best

    def _of_some(self, samples: list[ScaleCandidates], chosen: list[Array]) -> list[Array]:
        """The M-scales of the chosen candidates of each sample."""
        counts = [len(some) for some in chosen]
        residuals = np.concatenate([sample.residuals(some) for sample, some in zip(samples, chosen)])
        starts = np.concatenate([sample.scales[some] for sample, some in zip(samples, chosen)])
        scales = self.of(residuals, starts, samples[0].n)
        return np.split(scales, np.cumsum(counts[:-1], dtype=np.intp))

    def _rivals(self, sample: ScaleCandidates, candidates: Array, s: Array) -> Array:
        """Those of the candidates that can beat the scale s (1,), the most promising first."""
        if not len(candidates) or s == 0:
            return candidates[:0]
        parts = blocks(len(candidates), sample.n, 2 * CACHE_CELLS)
        g = np.concatenate([self.g(sample.residuals(candidates[part]), s, sample.n) for part in parts])
        better = np.flatnonzero(g < 1 - self.tol)
        return candidates[better[np.argsort(g[better], kind="stable")]]

"""The M-scale: the root s of g(s) = sum chi(r/s) / (b (n - p)) = 1, where b is the breakdown point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, blocks
from .psi import Redescending

MAD_TO_SD = 1.4826  # 1 / Phi^-1(3/4)
LEAST_SCALE_STEPS = 200  # bisection alone would need about 45 to cross all doubles and reach 1e-10
_LONGEST_STEP = 64.0  # in log s; steps may double from 1 up to this, so a start far off costs few


def median_size(residuals: Array) -> Array:
    """median |r| along the last axis; one partition is several times quicker than numpy.median's two."""
    sizes = np.abs(residuals)
    half = residuals.shape[-1] // 2
    sizes.partition(half, axis=-1)
    upper = sizes[..., half]
    if residuals.shape[-1] % 2:
        return upper
    return (sizes[..., :half].max(axis=-1) + upper) / 2


@dataclass(frozen=True)
class MScale:
    chi: Redescending
    p: int
    tol: float
    b: float
    most_steps: int

    def g(self, residuals: Array, s: Array | float) -> Array:
        """g(s) for residuals (n,); or (m,) for residuals (m, n), at their own scales (m, 1) or at one."""
        n = residuals.shape[-1]
        inverse = 1 / s
        total = sum(self.chi.chi_sum(residuals[..., part] * inverse) for part in blocks(n, 2))
        return np.maximum(total, 0.0) / (self.b * (n - self.p))

    def of(self, residuals: Array, start: float) -> float:
        """The M-scale of residuals (n,), by Newton's method in log s within a bracket. 0 if most are 0."""
        n = len(residuals)
        if np.count_nonzero(residuals) <= self.b * (n - self.p):
            return 0.0
        s = start or float(np.abs(residuals).mean())
        low = 0.0
        high = math.inf
        reach = 1.0
        for _ in range(self.most_steps):
            u = residuals / s
            # The equation's excess, and how fast that falls with log s.
            excess = float(self.chi.chi_sum(u)) - self.b * (n - self.p)
            fall = float(self.chi.psi(u) @ u) / self.chi.rho_max
            if excess > 0:
                low = s
            else:
                high = s
            if abs(excess) < reach * fall:
                step = excess / fall
            else:
                step = math.copysign(reach, excess)
            reach = min(2 * reach, _LONGEST_STEP)
            s *= math.exp(step)
            if abs(step) <= self.tol or high - low <= self.tol * low:
                break
            if not low < s < high:
                s = math.sqrt(low) * math.sqrt(high)
        return s

    def least(
        self, residuals_of: Callable[[Array], Array], n: int, starts: Array, keep: int
    ) -> tuple[Array, Array]:
        """The ``keep`` candidates of least M-scale, best first, and those scales.

        ``starts`` (m,) holds a guess at each scale, and ``residuals_of`` gives some candidates' residuals.

        A candidate can beat a scale s only if its g(s) < 1. So solve for the most promising few, weed
        out the rest with one evaluation each, and repeat.
        """
        waiting = np.argsort(starts, kind="stable")
        best: list[tuple[float, int]] = []
        while len(waiting):
            now = waiting[:keep]
            waiting = waiting[keep:]
            for k in now.tolist():
                best.append((self.of(residuals_of(np.array([k]))[0], best[0][0] if best else starts[k]), k))
            best = sorted(best)[:keep]
            if not len(waiting) or best[-1][0] == 0:
                break
            g = np.concatenate(
                [self.g(residuals_of(waiting[part]), best[-1][0]) for part in blocks(len(waiting), 2 * n)]
            )
            waiting = waiting[np.argsort(g, kind="stable")[: np.count_nonzero(g < 1 - self.tol)]]
        return np.array([k for _, k in best]), np.array([s for s, _ in best])

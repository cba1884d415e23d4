"""The M-scale: the root s of g(s) = sum chi(r/s) / (b (n - p)) = 1, where b is the breakdown point."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import CACHE_CELLS, Array, blocks, row_dots
from .psi import Redescending

MAD_TO_SD = 1.4826  # 1 / Phi^-1(3/4)
LEAST_SCALE_STEPS = 200  # bisection alone would need about 45 to cross all doubles and reach 1e-10
_LONGEST_STEP = 64.0  # in log s; steps may double from 1 up to this, so a start far off costs few
_SOLVED_TOGETHER = 6  # candidates of one sample; they take little longer than one


@dataclass(frozen=True)
class MScale:
    chi: Redescending
    p: int
    tol: float
    b: float
    most_steps: int

    def g(self, residuals: Array, s: Array, sizes: Array | int) -> Array:
        """(m,): g(s) for the residuals (m, n), at their own scales (m,) or at one.

        Here and below, each row has ``sizes`` residuals, and is 0 elsewhere.
        """
        inverse = 1 / s[..., None]
        total: Array | float = 0.0
        for part in blocks(residuals.shape[1], 2):
            total = total + self.chi.chi_sum(residuals[:, part] * inverse)
        return np.maximum(total, 0.0) / (self.b * (sizes - self.p))

    def of(self, residuals: Array, starts: Array, sizes: Array | int) -> Array:
        """(m,): the M-scales of residuals (m, n), by Newton's method in log s within a bracket.

        It is 0 where most residuals are.
        """
        target = self.b * (sizes - self.p)
        going = np.count_nonzero(residuals, axis=1) > target
        s = starts if starts.all() else np.where(starts > 0, starts, np.abs(residuals).mean(axis=1))
        s = np.where(going, s, 0.0)
        low = np.zeros(len(s))
        high = np.full(len(s), np.inf)
        reach = 1.0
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
                going &= (np.abs(step) > self.tol) & (high - low > self.tol * low)
                if not going.any():
                    break
                has_left = going & ((s <= low) | (s >= high))
                s = np.where(has_left, np.sqrt(low) * np.sqrt(high), s)
        return s

    def least(
        self, residuals_of: Callable[[int, Array], Array], n: int, starts: list[Array], keep: int
    ) -> list[tuple[Array, Array]]:
        """For each sample of n rows: its ``keep`` candidates of least M-scale, best first, and those scales.

        ``starts[j]`` holds a guess at the scale of each candidate of sample j, and ``residuals_of(j, some)``
        gives the residuals of some of them.

        A candidate can beat a scale s only if its g(s) < 1. So solve for the most promising few, weed
        out the rest with one evaluation each, and repeat.
        """
        few = max(keep, min(_SOLVED_TOGETHER, CACHE_CELLS // n))
        best = [(np.empty(0, np.intp), np.empty(0)) for _ in starts]
        waiting = {j: np.argsort(own, kind="stable") for j, own in enumerate(starts) if len(own)}
        while waiting:
            residuals = np.concatenate([residuals_of(j, order[:few]) for j, order in waiting.items()])
            guesses = np.concatenate([starts[j][order[:few]] for j, order in waiting.items()])
            solved = self.of(residuals, guesses, n)
            for j, order in list(waiting.items()):
                now, rest = order[:few], order[few:]
                positions = np.concatenate([best[j][0], now])
                scales = np.concatenate([best[j][1], solved[: len(now)]])
                solved = solved[len(now) :]
                ranking = np.lexsort((positions, scales))[:keep]
                best[j] = positions[ranking], scales[ranking]
                to_beat = scales[ranking[-1:]]
                del waiting[j]
                if len(rest) and to_beat > 0:
                    parts = blocks(len(rest), n)
                    g = np.concatenate([self.g(residuals_of(j, rest[part]), to_beat, n) for part in parts])
                    if len(better := np.flatnonzero(g < 1 - self.tol)):
                        waiting[j] = rest[better[np.argsort(g[better], kind="stable")]]
        return best

"""The bootstrap and the jackknife, as batches of fits.

All random draws are made here, in R's order, before a task is handed out. How resamples are grouped
depends on their number and size alone, so results do not depend on the workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..._arrays import CACHE_CELLS, Array, blocks
from ..._parallel import Task, Workers
from ...algebra.basis import Basis
from ...rng import RRandom, draw_resamples
from .samples import ResampleRows, fit_resamples
from .width_rule import KernelSettings

# Fits that share each pass over a large X. Each NumPy call is then long enough for threads to gain: they
# wait for one another only between calls.
_SHARING = 32
_MOST_WEIGHTS = 1 << 20  # in such a batch, which bounds its memory


def batch_size(n: int) -> int:
    """How many resamples of n rows to fit together.

    It is as many as keep their weights in the cache. At large n it is still several, which then share each
    pass over X.
    """
    in_cache = 2 * CACHE_CELLS // n
    sharing = min(_SHARING, _MOST_WEIGHTS // n)
    return max(in_cache, sharing, 1)


def _fit_batches(
    basis: Basis, method: KernelSettings, batch: int, rows: ResampleRows, picks: ResampleRows
) -> tuple[Array, Array]:
    fits = [fit_resamples(basis, method, rows[part], picks[part]) for part in blocks(len(rows), 1, batch)]
    return np.concatenate([f.theta for f in fits]), np.concatenate([f.status for f in fits])


@dataclass(frozen=True)
class Resampler:
    """Refits one regression on resamples of its rows."""

    basis: Basis
    method: KernelSettings
    stream: RRandom
    workers: Workers
    advance: Callable[[int], object]  # told how many more fits are done

    def replicates(self, count: int) -> tuple[Array, Array]:
        """The coefficients (count, p) and `Status` of each bootstrap replicate."""
        n = self.basis.n
        draws = self.method.width.chosen.draws(n)
        return self._run(count, lambda part: draw_resamples(self.stream, n, part.stop - part.start, draws))

    def leave_one_out(self) -> tuple[Array, Array]:
        """The coefficients (n, p) and `Status` of the jackknife's fits, each without one row."""
        n = self.basis.n
        others = np.arange(self.basis.n - 1)
        size = self.method.width.chosen.draws(n - 1)

        def draw(part: slice) -> tuple[Array, Array]:
            left_out = np.arange(part.start, part.stop)[:, None]
            _, picks = draw_resamples(self.stream, n - 1, len(left_out), size, rows=0)
            return np.where(others < left_out, others, others + 1), picks

        return self._run(n, draw)

    def _packed(self, rows: ResampleRows) -> ResampleRows:
        """The rows in the smallest integer type that holds them, if they must go to another process."""
        if self.workers.executor is None or isinstance(rows, list):
            return rows
        return rows.astype(np.min_scalar_type(self.basis.n))

    def _run(
        self, count: int, draw: Callable[[slice], tuple[ResampleRows, ResampleRows]]
    ) -> tuple[Array, Array]:
        """Fit ``count`` samples. For a slice of them, ``draw`` gives their rows and the width's draws."""
        # Every batch ends in a slow tail of few fits, so none is spent on a small remainder.
        batch = math.ceil(count / max(round(count / batch_size(self.basis.n)), 1))
        per_task = batch
        if self.workers.executor is not None:
            per_task *= self.workers.batches_per_task(count / batch, 4 * batch * self.basis.n)
        parts = blocks(count, 1, per_task)
        tasks = (
            Task(_fit_batches, self.basis, self.method, batch, *map(self._packed, draw(part)))
            for part in parts
        )
        thetas = []
        statuses = []
        size = 8 * per_task * self.basis.n + 2 * self.basis.Z.nbytes
        with closing(self.workers.run(tasks, size)) as results:
            for theta, status in results:
                thetas.append(theta)
                statuses.append(status)
                self.advance(len(status))
        return self.basis.beta(np.concatenate(thetas)), np.concatenate(statuses)


@dataclass(frozen=True)
class ClusterResampler(Resampler):
    """Refits on resamples of whole clusters. Each cluster's rows stay in the data's order."""

    codes: Array  # (n,): each row's cluster, numbered by first appearance

    def replicates(self, count: int) -> tuple[Array, Array]:
        in_order = np.argsort(self.codes, kind="stable")
        sizes = np.bincount(self.codes)
        ends = np.cumsum(sizes)

        def resample(_: int) -> Array:
            drawn = self.stream.sample(len(sizes), replace=True)
            # A cluster's run of rows ends at one place in `in_order`, and at another in the resample.
            shifts = np.repeat(ends[drawn] - np.cumsum(sizes[drawn]), sizes[drawn])
            return in_order[np.arange(len(shifts)) + shifts]

        return self._run(count, lambda part: self._with_picks(resample, part))

    def leave_one_out(self) -> tuple[Array, Array]:
        def without(cluster: int) -> Array:
            return np.flatnonzero(self.codes != cluster)

        return self._run(int(self.codes.max()) + 1, lambda part: self._with_picks(without, part))

    def _with_picks(self, rows_of: Callable[[int], Array], part: slice) -> tuple[ResampleRows, ResampleRows]:
        """The rows of some samples, and the width's random draws for each.

        As in R, a sample's draws come right after its rows in the stream, and depend on its size.
        """
        rows, picks = [], []
        for k in range(part.start, part.stop):
            rows.append(rows_of(k))
            size = len(rows[-1])
            draws = min(self.method.width.chosen.draws(size), size)
            picks.append(self.stream.sample(size, draws) if draws else np.empty(0, np.intp))
        return rows, picks

"""The bootstrap, the jackknife and the choice of width, as batches of fits.

All random draws are made here, in R's order, before a task is handed out. How resamples are grouped
depends on the number of rows alone, so results do not depend on the workers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import CACHE_CELLS, Array, blocks
from ...rng import RRandom, draw_resamples
from ..basis import Basis
from ..parallel import Workers
from .fit import Method, Status, fit_batch, row_counts

WIDTHS = ("s1", "s2", "s3", "s4")
_BATCHES_PER_TASK = 2


def batch_size(n: int) -> int:
    """As many fits as keep their weights in the cache; at large n a few, which share each pass over X."""
    return max(2 * CACHE_CELLS // n, min(8, (1 << 20) // n), 1)


class _Task:
    """A plain class, because Dask would take a dataclass or a partial apart."""

    def __init__(self, basis: Basis, method: Method, rows: Array, picks: Array, batch: int) -> None:
        self.basis = basis
        self.method = method
        self.batch = batch
        self.rows = rows
        self.picks = picks

    def __call__(self) -> tuple[Array, Array]:
        fits = [
            fit_batch(self.basis, self.method, self.rows[part], self.picks[part])
            for part in blocks(len(self.rows), 1, self.batch)
        ]
        return np.concatenate([f.theta for f in fits]), np.concatenate([f.status for f in fits])


@dataclass(frozen=True)
class Resampler:
    basis: Basis
    method: Method
    stream: RRandom
    workers: Workers
    advance: Callable[[int], object]  # told how many more fits are done

    def replicates(self, count: int) -> tuple[Array, Array]:
        """The coefficients (count, p) and `Status` of each bootstrap replicate."""
        n = self.basis.n
        return self._run(
            count, lambda part: draw_resamples(self.stream, n, part.stop - part.start, self.method.picks(n))
        )

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each sample with one row left out."""
        n = self.basis.n
        others = np.arange(self.basis.n - 1)
        size = self.method.picks(n - 1)

        def draw(part: slice) -> tuple[Array, Array]:
            left_out = np.arange(part.start, part.stop)[:, None]
            picks = np.empty((len(left_out), size), np.intp)
            for row in picks if size else ():
                row[:] = self.stream.sample(n - 1, size)
            return others + (others >= left_out), picks

        return self._run(n, draw)

    def _run(self, count: int, draw: Callable[[slice], tuple[Array, Array]]) -> tuple[Array, Array]:
        batch = batch_size(self.basis.n)
        parts = blocks(count, 1, batch * _BATCHES_PER_TASK)
        tasks: Iterator[_Task] = (_Task(self.basis, self.method, *draw(part), batch) for part in parts)
        thetas = []
        statuses = []
        size = 16 * batch * _BATCHES_PER_TASK * self.basis.n + 2 * self.basis.Z.nbytes
        with closing(self.workers.run(tasks, size)) as results:
            for theta, status in results:
                thetas.append(theta)
                statuses.append(status)
                self.advance(len(status))
        return self.basis.beta(np.concatenate(thetas)), np.concatenate(statuses)


def out_of_bag_errors(basis: Basis, method: Method, stream: RRandom, count: int) -> Array:
    """For S1 to S4, the mean over resamples of the out-of-bag squared error; inf if none converged."""
    n = basis.n
    totals = np.zeros(len(WIDTHS))
    fitted = np.zeros(len(WIDTHS))
    size = replace(method, width="s1").picks(n)
    for part in blocks(count, 1, batch_size(n)):
        rows, picks = draw_resamples(stream, n, part.stop - part.start, size, skip_complete=True)
        left_out = row_counts(rows, n) == 0
        for k, width in enumerate(WIDTHS if len(rows) else ()):
            fits = fit_batch(basis, replace(method, width=width), rows, picks)
            good = fits.status == Status.CONVERGED
            with np.errstate(over="ignore"):
                totals[k] += np.mean(
                    basis.residuals(fits.theta[good]) ** 2, axis=1, where=left_out[good]
                ).sum()
            fitted[k] += good.sum()
    return np.where(fitted > 0, totals / np.maximum(fitted, 1), np.inf)

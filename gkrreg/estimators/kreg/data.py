"""The rows that are smoothed, their binned form, and the windows that an evaluation needs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import CACHE_CELLS, Array, blocks
from ..._storage import stored

_BLOCK_POINTS = 128  # at most; the rows that matter to a longer block are mostly far from each of its points


@stored("kreg bins")
@dataclass(frozen=True)
class Bins:
    """The sufficient statistics of each bin's rows: their number, and their centred sums of products."""

    counts: Array
    xx: Array
    xy: Array
    yy: Array
    unevenness: Array | None = None  # under robustness weights, the mean square of their ratios to their mean


@stored("kreg data")
@dataclass(frozen=True)
class KRegData:
    """The data of a smoother, with a row of the arrays for each predictor.

    With a single numeric predictor, the points are sorted by it, and may be bins.
    """

    x: Array  # (q, n): the numeric predictors
    codes: Array  # (r, n): the factors
    y: Array
    sd: Array  # of each numeric predictor
    scores: list[Array]  # for each factor, of its levels
    ordered: list[bool]
    bins: Bins | None = None
    rho: Array | None = (
        None  # robustness weights, all above 0; for a bin their mean, by which its sums are divided
    )

    def only(self, kept: Array, rho: Array | None = None) -> KRegData:
        """The marked rows, with their part of the weights ``rho`` (n,)."""
        x, codes = self.x.compress(kept, axis=1), self.codes.compress(kept, axis=1)
        return replace(self, x=x, codes=codes, y=self.y[kept], rho=None if rho is None else rho[kept])

    @property
    def is_line(self) -> bool:
        """Whether there is just one predictor, and it is numeric."""
        return len(self.x) == 1 and not len(self.codes)

    @cached_property
    def n(self) -> int:
        if self.bins is None:
            return len(self.y)
        return int(self.bins.counts.sum())

    def binned(self, step: float) -> KRegData:
        """Merge the rows, or finer bins, within each step of x into one point at their mean.

        The error is of second order in the step, as with linear binning. But a row alone in its bin
        stays where it is, so ties, gaps and long tails, where a regular grid fails, stay exact.
        """
        x = self.x[0]
        y = self.y
        old = self.bins
        starts = run_starts(x, step)
        sizes = np.diff(starts, append=len(x))

        multiples = None if old is None else old.counts
        rho = unevenness = None
        if self.rho is not None:
            assert old is None
            rho = np.add.reduceat(self.rho, starts) / sizes
            multiples = self.rho / np.repeat(rho, sizes)
            unevenness = np.add.reduceat(multiples**2, starts) / sizes

        def total(values: Array) -> Array:
            return np.add.reduceat(values if multiples is None else values * multiples, starts)

        if old is None:
            counts = sizes.astype(float)
        else:
            counts = np.add.reduceat(old.counts, starts)
        # From each bin's first row, so that ties stay exact.
        dx = x - np.repeat(x[starts], sizes)
        shift = total(dx) / counts
        mean_y = total(y) / counts
        dx -= np.repeat(shift, sizes)
        dy = y - np.repeat(mean_y, sizes)
        sums = [total(dx * dx), total(dx * dy), total(dy * dy)]
        if old is not None:
            sums = [new + np.add.reduceat(part, starts) for new, part in zip(sums, (old.xx, old.xy, old.yy))]
        return KRegData(
            (x[starts] + shift)[None],
            np.empty((0, len(starts)), int),
            mean_y,
            self.sd,
            [],
            [],
            Bins(counts, sums[0], sums[1], sums[2], unevenness),
            rho,
        )


def run_starts(x: Array, step: float) -> Array:
    """Where each run of sorted values in one cell of width ``step`` begins."""
    cells = np.floor(x / step)
    return np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))


def windows(points: Array, x: Array, reach: float | None) -> Iterator[tuple[slice, slice]]:
    """Blocks of points, each with the run of x that matters to it. With a ``reach``, both must be sorted.

    The run extends past the two nearest values on each side, which carry all the weight of a point
    in a gap, or of one that is left out. It then takes one more, whose Gasser-Mueller interval can reach in.
    """
    if reach is None:
        yield from ((part, slice(0, len(x))) for part in blocks(len(points), len(x), CACHE_CELLS // 2))
        return
    at = x.searchsorted(points)
    lows = np.maximum(x.searchsorted(x[np.maximum(at - 1, 0)] - reach) - 1, 0)
    highs = np.minimum(x.searchsorted(x[np.minimum(at + 1, len(x) - 1)] + reach, "right") + 1, len(x))
    start = 0
    while start < len(points):
        size = min(_BLOCK_POINTS, len(points) - start)
        while size > 1 and size * (highs[start + size - 1] - lows[start]) > CACHE_CELLS:
            size //= 2
        yield slice(start, start + size), slice(lows[start], highs[start + size - 1])
        start += size

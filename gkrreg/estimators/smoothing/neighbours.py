"""Each row's neighbourhood, over which the smoothers judge the local noise.

N(i) holds every row no farther from row i than its nu-th nearest, counting i itself and all ties.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, blocks

_MOST_NEIGHBOURS = 101
_REMEMBERED_UP_TO = 5_000  # rows, whose marks take 25 MB
_ROWS_TOGETHER = 20  # a fifth of a neighbourhood
_OTHER_LEVEL = 4.0  # added to the squared distance, as between two values 2 sds apart
_TIE = 1 + 1e-9  # evenly spaced values are equally far apart only up to rounding


def neighbour_count(n: int) -> int:
    """The size nu of a neighbourhood among n rows."""
    return min(2 * math.isqrt(n) + 1, _MOST_NEIGHBOURS, n)


class NearestRows(NamedTuple):
    """The k nearest neighbours of each of r rows."""

    rows: Array  # (r, k): for each of r rows, itself and those around it, the nearest first
    is_complete: Array  # (r, k): whether the next is farther, so that the rows so far are a neighbourhood

    @classmethod
    def among(cls, rows: Array, distances: Array, k: int) -> NearestRows:
        order = distances.argsort(axis=1)[:, :k]
        distances = np.take_along_axis(distances, order, axis=1)
        is_complete = np.zeros(order.shape, bool)
        is_complete[:, :-1] = distances[:, 1:] > _TIE * distances[:, :-1]
        return cls(np.take_along_axis(rows, order, axis=1), is_complete)


@dataclass(frozen=True)
class Neighbours:
    """Neighbourhoods in any number of predictors, found by comparing all pairs of rows."""

    z: Array  # (n, p): the numeric predictors, in standard deviations
    codes: Array  # (r, n): the factors
    reused: bool = False  # whether to keep the neighbourhoods, at a byte for each pair

    @classmethod
    def of_numbers(cls, z: Array, reused: bool = False) -> Neighbours:
        return cls(z, np.empty((0, len(z)), int), reused)

    def _squared_distances(self, part: slice | Array) -> Array:
        """The squared distances (block, n) from these rows to all rows."""
        from scipy.spatial.distance import cdist  # slow to import

        squares = cdist(self.z[part], self.z, "sqeuclidean")
        for factor in self.codes:
            squares += np.where(factor[part, None] != factor, _OTHER_LEVEL, 0.0)
        return squares

    def members(self) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows i, each with a mask (block, n) of the rows in N(i)."""
        if not self.reused or len(self.z) > _REMEMBERED_UP_TO:
            return self._found()
        return iter(self._remembered)

    @cached_property
    def _remembered(self) -> list[tuple[slice, Array]]:
        return list(self._found())

    def _found(self) -> Iterator[tuple[slice, Array]]:
        n = len(self.z)
        last = neighbour_count(n) - 1
        for part in blocks(n, n):
            squares = self._squared_distances(part)
            yield part, squares <= _TIE * np.partition(squares, last, axis=1)[:, last, None]

    def sums(self, values: Array) -> Array:
        """The sums (k, n) over N(i) of each row of ``values`` (k, n)."""
        out = np.empty(values.shape)
        for part, members in self.members():
            out[:, part] = values @ members.T
        return out

    def medians(self, y: Array) -> Array:
        """The median (n,) of y over each N(i)."""
        order = np.argsort(y)
        out = np.empty(len(y))
        for part, members in self.members():
            # Each row's members, one row after another, and each in the order of y.
            found = order[np.nonzero(members[:, order])[1]]
            sizes = members.sum(axis=1)
            starts = np.cumsum(sizes) - sizes
            out[part] = (y[found[starts + (sizes - 1) // 2]] + y[found[starts + sizes // 2]]) / 2
        return out

    def nearest(self, rows: Array, k: int) -> Iterator[NearestRows]:
        """The k nearest to each of these rows, a block of them at a time."""
        for part in blocks(len(rows), len(self.z)):
            squares = self._squared_distances(rows[part])
            found = np.argpartition(squares, k - 1, axis=1)[:, :k]
            yield NearestRows.among(found, np.take_along_axis(squares, found, axis=1), k)


@dataclass(frozen=True)
class LineNeighbours:
    """Neighbourhoods in one sorted predictor, where each is a run of rows."""

    x: Array  # (m,)
    counts: Array | None = None  # how many rows each point stands for, if the points are bins

    @cached_property
    def _ties(self) -> Array:
        """Where each run of equal x begins, and last the number of points."""
        return np.flatnonzero(np.concatenate([[True], self.x[1:] != self.x[:-1], [True]]))

    @cached_property
    def _runs(self) -> tuple[Array, Array]:
        """The start and end of the neighbourhood of each distinct x, among the distinct x.

        All grow together, each by the nearer of its next two values, until they hold nu rows.
        """
        starts = self._ties[:-1]
        if self.counts is None:
            sizes = np.diff(self._ties)
        else:
            sizes = np.add.reduceat(self.counts, starts)
        wanted = neighbour_count(int(sizes.sum()))
        x = np.concatenate([[-np.inf], self.x[starts], [np.inf]])
        sizes = np.pad(sizes, 1)
        own = np.arange(1, len(x) - 1)
        low = own.copy()
        high = own.copy()
        held = sizes[own]
        while len(short := np.flatnonzero(held < wanted)):
            centre = x[own[short]]
            goes_left = centre - x[low[short] - 1] <= x[high[short] + 1] - centre
            low[short] -= goes_left
            high[short] += ~goes_left
            held[short] += sizes[np.where(goes_left, low[short], high[short])]
        radius = _TIE * np.maximum(x[own] - x[low], x[high] - x[own])
        low -= x[own] - x[low - 1] <= radius
        high += x[high + 1] - x[own] <= radius
        return low - 1, high

    def sums(self, values: Array) -> Array:
        """The sums (k, m) over N(i) of each row of ``values`` (k, m)."""
        by_x = np.add.reduceat(values, self._ties[:-1], axis=1)
        # Each run is added up afresh: differences of a running total would lose a quiet stretch's digits.
        bounds = np.column_stack(self._runs).ravel()
        totals = np.add.reduceat(np.pad(by_x, ((0, 0), (0, 1))), bounds, axis=1)[:, ::2]
        return np.repeat(totals, np.diff(self._ties), axis=1)

    def medians(self, y: Array) -> Array:
        """The median (m,) of y over each N(i). For bins, y holds the values of all their rows, in order."""
        edges = self._ties
        if self.counts is not None:
            edges = np.append(0, np.cumsum(self.counts)).astype(np.intp)[edges]
        starts, stops = (edges[ends] for ends in self._runs)
        sizes = stops - starts
        by_x = np.empty(len(sizes))
        for size in np.unique(sizes).tolist():
            alike = np.flatnonzero(sizes == size)
            for part in blocks(len(alike), size):
                windows = np.sort(y[starts[alike[part], None] + np.arange(size)], axis=1)
                by_x[alike[part]] = (windows[:, (size - 1) // 2] + windows[:, size // 2]) / 2
        return np.repeat(by_x, np.diff(self._ties))

    def nearest(self, rows: Array, k: int) -> Iterator[NearestRows]:
        """The k nearest to each of these rows, a block of them at a time. The points must not be bins."""
        width = min(2 * k - 1, len(self.x))
        for part in blocks(len(rows), width):
            first = np.clip(rows[part] - k + 1, 0, len(self.x) - width)
            found = first[:, None] + np.arange(width)
            yield NearestRows.among(found, np.abs(self.x[found] - self.x[rows[part], None]), k)


class BlockNeighbours:
    """Neighbourhoods for large data in one sorted predictor. Runs of 20 rows, with their ties, share one."""

    def __init__(self, x: Array) -> None:
        self.starts = np.unique(x.searchsorted(x[::_ROWS_TOGETHER]))
        self.sizes = np.diff(self.starts, append=len(x))
        self.line = LineNeighbours(x[self.starts + self.sizes // 2], self.sizes)

    def sums(self, values: Array) -> Array:
        return np.repeat(self.line.sums(np.add.reduceat(values, self.starts, axis=1)), self.sizes, axis=1)

    def medians(self, y: Array) -> Array:
        return np.repeat(self.line.medians(y), self.sizes)

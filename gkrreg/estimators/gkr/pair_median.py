"""The exact median of (y_i - f_j)² over all pairs i != j, in O(n) memory.

With f sorted, the f_j within a distance t of y_i are a run of positions, so the pairs within t are
counted by two binary searches. The pairs between two distances are two runs for each i. A sample of
them suggests two closer distances around the wanted rank, and when few pairs are left, they are
listed and sorted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Array, blocks

_LIST_ALL_UP_TO = 350  # rows
_GOLDEN = (math.sqrt(5) - 1) / 2


def pair_medians(y: Array, fitted: Array) -> Array:
    """One median for each row of the (m, n) arrays."""
    m, n = y.shape
    if n > _LIST_ALL_UP_TO:
        return np.array([_Pairs(a, b).median() for a, b in zip(y, fitted)])
    half, out = n * (n - 1) // 2, np.empty(m)
    for part in blocks(m, n * n):
        distances = (y[part, :, None] - fitted[part, None, :]).reshape(-1, n * n)
        np.abs(distances, out=distances)
        distances[:, :: n + 1] = np.inf
        distances.partition(half, axis=1)
        out[part] = (distances[:, :half].max(axis=1) ** 2 + distances[:, half] ** 2) / 2
    return out


class _Cut(NamedTuple):
    """The pairs within ``t``: row i has the positions left[i] <= j < right[i]."""

    t: float
    left: Array
    right: Array
    own: Array  # marks the rows whose own fitted value is within t
    pairs: int  # without those


class _Pairs:
    def __init__(self, y: Array, fitted: Array) -> None:
        self.y, self.fitted, self.n = y, fitted, len(y)
        self.rows, self.columns = np.sort(y), np.sort(fitted)
        self.sample_size = min(max(self.n, 4_000), 200_000)

    def median(self) -> float:
        n, half = self.n, self.n * (self.n - 1) // 2
        middle = self.positions(self.rows, "left")
        nothing = _Cut(-1.0, middle, middle, np.zeros(n, bool), 0)
        widest = max(self.rows[-1] - self.columns[0], self.columns[-1] - self.rows[0])
        everything = _Cut(widest, np.zeros(n, np.int32), np.full(n, n, np.int32), np.ones(n, bool), 2 * half)
        return float(np.mean(np.square(self.select([half - 1, half], nothing, everything))))

    def positions(self, values: Array, side: str) -> Array:
        """searchsorted for sorted values; by blocks, so that each search stays in the cache."""
        out = np.empty(self.n, np.int32)
        for part in blocks(self.n, 1, 4096):
            first, last = self.columns.searchsorted(values[[part.start, part.stop - 1]], side)  # type: ignore[call-overload]
            out[part] = self.columns[first:last].searchsorted(values[part], side) + first  # type: ignore[call-overload]
        return out

    def cut(self, t: float) -> _Cut:
        left, right = self.positions(self.rows - t, "left"), self.positions(self.rows + t, "right")
        own = (self.fitted >= self.y - t) & (self.fitted <= self.y + t)
        return _Cut(t, left, right, own, int((right - left).sum(dtype=np.int64)) - int(np.count_nonzero(own)))

    def between(self, low: _Cut, high: _Cut, size: int | None = None) -> tuple[Array, float]:
        """The sorted distances between two cuts, or a sample of them, and their rounding error."""
        starts = np.concatenate([high.left, low.right])
        lengths = np.concatenate([low.left - high.left, high.right - low.right])
        ends = lengths.cumsum(dtype=np.int64)
        if size is None:
            runs, picks = np.repeat(np.arange(2 * self.n), lengths), np.arange(ends[-1])
        else:  # one from each of `size` equal stretches, at offsets that never line up with the rows
            steps = np.arange(size)
            picks = np.minimum(((steps + steps * _GOLDEN % 1) * (ends[-1] / size)).astype(np.int64), ends[-1] - 1)
            runs = ends.searchsorted(picks, "right")
        y = self.rows[runs % self.n]
        distances = np.sort(np.abs(y - self.columns[starts[runs] + picks - ends[runs] + lengths[runs]]))
        typical = np.median(np.abs(y[:: len(y) // 100 + 1])) + distances[len(distances) // 2]
        return distances, 4 * EPS * float(typical)

    def select(self, ranks: list[int], low: _Cut, high: _Cut) -> list[float]:
        """The distances at one or two adjacent ranks, counted from 0, which lie between the cuts."""
        stalled = False
        while (inside := high.pairs - low.pairs) > max(2 * self.n, 50_000):
            sample, rounding = self.between(low, high, self.sample_size)
            at = (ranks[0] - low.pairs) * len(sample) // inside
            if high.t - max(low.t, 0.0) <= 4 * rounding:  # a block of ties
                return [float(sample[at])] * len(ranks)
            margin = math.isqrt(len(sample)) // 2
            guesses = [sample[max(at - margin, 0)] - rounding, sample[min(at + margin, len(sample) - 1)] + rounding]
            if stalled:
                guesses = [sample[at] - rounding, sample[at] + rounding, (max(low.t, 0.0) + high.t) / 2]
            before = (low.t, high.t)
            for t in guesses:
                if low.t < (t := max(t, 0.0)) < high.t:
                    cut = self.cut(t)
                    if ranks[0] < cut.pairs <= ranks[-1]:
                        return self.select(ranks[:1], low, cut) + self.select(ranks[1:], cut, high)
                    low, high = (cut, high) if cut.pairs <= ranks[0] else (low, cut)
            if stalled and before == (low.t, high.t):  # no double lies between the cuts
                return [float(sample[at])] * len(ranks)
            stalled = 2 * (high.pairs - low.pairs) > inside
        distances = self.between(low, high)[0]
        own = np.sort(np.abs(self.y - self.fitted)[high.own & ~low.own])
        distances = np.delete(distances, distances.searchsorted(own) + np.arange(len(own)) - own.searchsorted(own))
        return [float(distances[rank - low.pairs]) for rank in ranks]

"""S2: the exact median of (y_i - f_j)² over all pairs i != j, in O(n) memory.

With f sorted, the f_j within a distance t of y_i are a run of positions, so the pairs within t are
counted by two binary searches. The pairs between two distances are two runs for each i. A sample of
them suggests two closer distances around the wanted rank, and when few pairs are left, they are
listed and sorted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...._arrays import EPS, Array, blocks, golden_fractions
from ...._storage import stored
from ..width_rule import PilotFits, Width

_LIST_ALL_UP_TO = 350  # rows; their pairs fit in the cache, where listing beats searching
_FEW_PAIRS = 30_000  # or n/4 if that is more: sorting them costs less than another pass over the rows
_SAMPLE_SIZES = (4_000, 200_000)  # the least and most pairs that suggest the next cuts; n/4 between
_SEARCH_BLOCK = 4096  # rows


@stored("width s2")
@dataclass(frozen=True)
class S2(Width):
    name = "s2"

    def gamma2(self, pilots: PilotFits) -> Array:
        return pair_medians(*pilots.response_and_fitted())


def pair_medians(y: Array, fitted: Array) -> Array:
    """S2 (m,) for each row of the responses and fitted values, both (m, n)."""
    m, n = y.shape
    if n > _LIST_ALL_UP_TO:
        return np.array([_Pairs(a, b).median() for a, b in zip(y, fitted)])
    half = n * (n - 1) // 2
    out = np.empty(m)
    for part in blocks(m, n * n):
        distances = (y[part, :, None] - fitted[part, None, :]).reshape(-1, n * n)
        np.abs(distances, out=distances)
        # The pairs i = j go last.
        distances[:, :: n + 1] = np.inf
        distances.partition(half, axis=1)
        out[part] = (distances[:, :half].max(axis=1) ** 2 + distances[:, half] ** 2) / 2
    return out


class _Cut(NamedTuple):
    """The pairs at a distance of at most ``t``: row i with the sorted fitted values left[i]:right[i]."""

    t: float
    left: Array
    right: Array
    own: Array  # marks the rows whose own fitted value is within t
    pairs: int  # without those


class _Pairs:
    """The n (n - 1) distances |y_i - fitted_j|, as a sorted matrix that is never formed."""

    def __init__(self, y: Array, fitted: Array) -> None:
        self.y = y
        self.fitted = fitted
        self.n = len(y)
        self.rows = np.sort(y)
        self.columns = np.sort(fitted)
        self.sample_size = int(np.clip(self.n // 4, *_SAMPLE_SIZES))

    def median(self) -> float:
        n = self.n
        half = self.n * (self.n - 1) // 2
        middle = self.positions(0.0, "left")
        nothing = _Cut(-1.0, middle, middle, np.broadcast_to(False, n), 0)
        widest = max(self.rows[-1] - self.columns[0], self.columns[-1] - self.rows[0])
        first, last = np.broadcast_to(np.array([[0], [n]], np.int32), (2, n))
        everything = _Cut(widest, first, last, np.broadcast_to(True, n), 2 * half)
        return float(np.mean(np.square(self.select([half - 1, half], nothing, everything))))

    def positions(self, shift: float, side: Literal["left", "right"]) -> Array:
        """Where each sorted y plus ``shift`` falls among the sorted fitted values.

        It searches by blocks, which stay in the cache.
        """
        out = np.empty(self.n, np.int32)
        for part in blocks(self.n, 1, _SEARCH_BLOCK):
            values = self.rows[part] + shift
            first, last = self.columns.searchsorted(values[[0, -1]], side)
            out[part] = self.columns[first:last].searchsorted(values, side) + first
        return out

    def cut(self, t: float) -> _Cut:
        left = self.positions(-t, "left")
        right = self.positions(t, "right")
        own = (self.fitted >= self.y - t) & (self.fitted <= self.y + t)
        return _Cut(t, left, right, own, int((right - left).sum(dtype=np.int64)) - int(np.count_nonzero(own)))

    def between(self, low: _Cut, high: _Cut, size: int | None = None) -> tuple[Array, float]:
        """The sorted distances between two cuts, or a sample of them, and their rounding error."""
        sides = ((high.left, low.left), (low.right, high.right))
        totals = [int(stops.sum(dtype=np.int64) - starts.sum(dtype=np.int64)) for starts, stops in sides]
        found = []
        for (starts, stops), total in zip(sides, totals):
            ends = np.subtract(stops, starts, dtype=np.int64)
            np.cumsum(ends, out=ends)
            if size is None:
                picks = np.arange(total)
            else:
                picks = _spread_picks(round(size * total / sum(totals)), total)
            runs = ends.searchsorted(picks, "right")
            y = self.rows[runs]
            found.append((y, np.abs(y - self.columns[stops[runs] + picks - ends[runs]])))
            del ends
        y, distances = (np.concatenate(parts) for parts in zip(*found))
        distances.sort()
        typical = np.median(np.abs(y[:: len(y) // 100 + 1])) + distances[len(distances) // 2]
        return distances, 4 * EPS * float(typical)

    def select(self, ranks: list[int], low: _Cut, high: _Cut) -> list[float]:
        """The distances at one or two adjacent ranks, counted from 0, which lie between the cuts."""
        stalled = False
        while (inside := high.pairs - low.pairs) > max(self.n // 4, _FEW_PAIRS):
            sample, rounding = self.between(low, high, self.sample_size)
            at = (ranks[0] - low.pairs) * len(sample) // inside
            # A block of ties.
            if high.t - max(low.t, 0.0) <= 4 * rounding:
                return [float(sample[at])] * len(ranks)
            # About one standard error of the sample's rank, on each side.
            margin = math.isqrt(len(sample)) // 2
            guesses = [
                sample[max(at - margin, 0)] - rounding,
                sample[min(at + margin, len(sample) - 1)] + rounding,
            ]
            if stalled:
                guesses = [sample[at] - rounding, sample[at] + rounding, (max(low.t, 0.0) + high.t) / 2]
            before = (low.t, high.t)
            for t in guesses:
                if low.t < (t := max(t, 0.0)) < high.t:
                    cut = self.cut(t)
                    if ranks[0] < cut.pairs <= ranks[-1]:
                        return self.select(ranks[:1], low, cut) + self.select(ranks[1:], cut, high)
                    if cut.pairs <= ranks[0]:
                        low = cut
                    else:
                        high = cut
            # No double lies between the cuts.
            if stalled and before == (low.t, high.t):
                return [float(sample[at])] * len(ranks)
            stalled = 2 * (high.pairs - low.pairs) > inside
        distances = self.between(low, high)[0]
        # The runs hold each row's distance to its own fitted value too, which is no pair.
        rows = np.flatnonzero(high.own & ~low.own)
        own = np.sort(np.abs(self.y[rows] - self.fitted[rows]))
        distances = np.delete(
            distances, distances.searchsorted(own) + np.arange(len(own)) - own.searchsorted(own)
        )
        return [float(distances[rank - low.pairs]) for rank in ranks]


def _spread_picks(count: int, total: int) -> Array:
    """One position in each of ``count`` equal stretches of ``total``, at offsets that never line up."""
    stretches = np.arange(count)
    if not count:
        return stretches
    positions = (stretches + golden_fractions(count)) * (total / count)
    return positions.astype(np.int64).clip(max=total - 1)

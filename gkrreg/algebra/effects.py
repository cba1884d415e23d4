"""Factors whose effects are absorbed: they are fitted as dummies would be, but have no columns.

The factor with most levels is the *first*, and a *cell* is a combination of levels of the *others*.
level_system.py solves for their effects.

Shapes: n rows, k columns, L levels of the first factor, and M of all the others. *By level* means an array
(L + M, k), with the factors in descending order of their levels. D stands for the dummies (n, L + M).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports scipy.sparse when that is first used

from .._arrays import TINY, Array
from .level_system import LevelSystem
from .stack import checked_norm

_GLANCE = 1_000  # rows
_NEARLY_EXPLAINED = 1e-3  # a column that keeps less of its norm is swept once more, for its own digits
_TABLE_CELLS_PER_ROW = 4  # up to here, a table of all pairs of levels is quicker than sorting the rows


def _distinct(keys: Array, count: int) -> tuple[Array, Array]:
    """The distinct ``keys`` in order, and each key's place among them. All are below ``count``."""
    if count > _TABLE_CELLS_PER_ROW * len(keys):
        return np.unique(keys, return_inverse=True)
    occurs = np.zeros(count, bool)
    occurs[keys] = True
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[keys]


class _Links:
    """The pairs of levels of two factors that occur in the rows. They are the edges of a graph."""

    def __init__(self, first: Array, second: Array, shape: tuple[int, int]) -> None:
        pairs, self.pair_of_row = _distinct(first.astype(np.int64) * shape[1] + second, shape[0] * shape[1])
        starts = pairs.searchsorted(np.arange(shape[0] + 1, dtype=np.int64) * shape[1])
        self.graph = scipy.sparse.csr_array((np.ones(len(pairs), bool), pairs % shape[1], starts), shape)

    def totals(self, weights: Array) -> Any:
        """The rows' ``weights`` (n,), added up for each pair of levels. Sparse, unless all pairs occur."""
        sums = np.bincount(self.pair_of_row, weights, self.graph.nnz)
        if len(sums) == math.prod(self.graph.shape):
            return sums.reshape(self.graph.shape)
        return scipy.sparse.csr_array((sums, self.graph.indices, self.graph.indptr), self.graph.shape)

    def count_components(self) -> int:
        from scipy.sparse.csgraph import connected_components  # slow to import

        rows, columns = self.graph.shape
        starts = np.append(self.graph.indptr, np.full(columns, self.graph.nnz))
        edges = (np.ones(self.graph.nnz), self.graph.indices + rows, starts)
        graph = scipy.sparse.csr_array(edges, (rows + columns,) * 2)
        return int(connected_components(graph, directed=False, return_labels=False))


class Swept(NamedTuple):
    """Columns that were regressed on the dummies: column = values + D effects."""

    values: Array  # (k, n)
    effects: Array  # by level
    converged: bool


class Effects:
    """The absorbed factors of n rows. ``codes`` numbers each one's levels from 0.

    They have no gaps, unless the numbers of levels are given as ``sizes``. Those then have no `rank`.
    """

    def __init__(self, codes: Sequence[Array], sizes: Sequence[int] = ()) -> None:
        sizes = sizes or [int(one.max()) + 1 for one in codes]
        self.order = sorted(range(len(codes)), key=lambda f: -sizes[f])  # the factors' places as given
        self.codes = [codes[f] for f in self.order]
        self.sizes = [sizes[f] for f in self.order]
        edges = [0, *itertools.accumulate(self.sizes)]
        self.parts = list(itertools.starmap(slice, itertools.pairwise(edges)))  # of an array by level

    @cached_property
    def cells(self) -> tuple[Array, Any]:
        """Each row's cell (n,), and the cells' dummies (cells, M), or None if there is one other factor."""
        if len(self.codes) == 2:
            return self.codes[1], None
        keys, count = np.zeros(len(self.codes[0]), np.int64), 1
        for codes, size in zip(self.codes[1:], self.sizes[1:]):
            if count * size > np.iinfo(np.int64).max:
                distinct, keys = _distinct(keys, count)
                count = len(distinct)
            keys, count = keys * size + codes, count * size
        distinct, cells = _distinct(keys, count)
        examples = np.empty(len(distinct), np.intp)
        examples[cells] = np.arange(len(cells))
        return cells, self.dummies[examples][:, self.sizes[0] :]

    @cached_property
    def links(self) -> _Links:
        """Those of the first factor and the cells."""
        cells, dummies = self.cells
        return _Links(
            self.codes[0], cells, (self.sizes[0], self.sizes[1] if dummies is None else dummies.shape[0])
        )

    # What they spend

    @cached_property
    def rank(self) -> int:
        """The number of levels less the redundant ones."""
        return self._rank_of(range(len(self.codes)))

    def _rank_of(self, factors: Iterable[int]) -> int:
        """A factor has as many redundant levels as its graph with an earlier one has components.

        With several earlier ones, the largest count is taken. That is exact for two factors, and else may
        overstate the rank.
        """
        factors = list(factors)
        rank = 0
        for place, g in enumerate(factors):
            rank += self.sizes[g] - max((self._components[f, g] for f in factors[:place]), default=0)
        return rank

    @cached_property
    def _components(self) -> dict[tuple[int, int], int]:
        """For each two factors, the number of connected components of their graph."""
        starts = [part.start for part in self.parts]
        counts = {}
        for f, codes in enumerate(self.codes[:-1]):
            # A level that meets all those of another factor connects the two, as a glance usually shows.
            is_met = np.zeros(self.parts[-1].stop, bool)
            rows = np.flatnonzero(codes == codes[0])[:_GLANCE]
            is_met[self.dummies.indices.reshape(len(codes), -1)[rows]] = True
            meets_all = np.logical_and.reduceat(is_met, starts)
            for g in range(f + 1, len(self.codes)):
                if meets_all[g]:
                    counts[f, g] = 1
                else:
                    shape = self.sizes[f], self.sizes[g]
                    links = self.links if len(self.codes) == 2 else _Links(codes, self.codes[g], shape)
                    counts[f, g] = links.count_components()
        return counts

    def rank_across(self, clusters: Sequence[Array]) -> int:
        """The rank that the factors add to a constant, and to those that are nested in the ``clusters``."""
        nested = [f for f in range(len(self.codes)) if any(self._is_nested(f, one) for one in clusters)]
        return self.rank - max(self._rank_of(nested), 1)

    def _is_nested(self, factor: int, clusters: Array) -> bool:
        of_level = np.empty(self.sizes[factor], clusters.dtype)
        of_level[self.codes[factor]] = clusters
        return np.array_equal(of_level[self.codes[factor]], clusters)

    def at(self, by_level: Array, codes: Sequence[Array]) -> Array:
        """The sums (q, k) of effects ``by_level`` in new rows. Their ``codes`` are in the order given."""
        return sum(by_level[part][codes[f]] for f, part in zip(self.order, self.parts))  # type: ignore[return-value]

    @cached_property
    def redundancy(self) -> Array:
        """Effects (L + M,) that add up to 0 in every row, and in no other combination of levels.

        They are arbitrary effects less those that a sweep finds for their sums.
        """
        arbitrary = np.random.default_rng(0).random(self.parts[-1].stop)
        return arbitrary - self.sweep(self.by_row(arbitrary)[None], None).effects[:, 0]

    # From rows to levels, and back

    def summing(self, weights: Array | None = None) -> Any:
        """D'W (L + M, n) as a sparse matrix, which adds up columns by level under the ``weights`` (n,)."""
        D = self.dummies
        values = D.data if weights is None else weights.repeat(len(self.codes))
        return scipy.sparse.csc_array((values, D.indices, D.indptr), D.shape[::-1])

    def by_row(self, effects: Array) -> Array:
        """D times the ``effects`` (L + M,): the sum (n,) of those of each row's levels."""
        return effects.take(self.codes[0]) if len(self.codes) == 1 else self.dummies @ effects

    def totals(self, weights: Array) -> Array:
        """D' times the ``weights`` (n,): their sum (L + M, 1) in each level."""
        sums = [np.bincount(codes, weights, size) for codes, size in zip(self.codes, self.sizes)]
        return np.concatenate(sums)[:, None]

    @cached_property
    def dummies(self) -> Any:
        """D as a sparse matrix, with one entry for each row and factor."""
        n, count = len(self.codes[0]), len(self.codes)
        kind = np.int32 if n * count < 2**31 else np.int64
        levels = np.empty((n, count), kind)
        for f, (codes, part) in enumerate(zip(self.codes, self.parts)):
            levels[:, f] = codes + part.start
        starts = np.arange(0, levels.size + 1, count, dtype=kind)
        return scipy.sparse.csr_array(
            (np.ones(levels.size), levels.ravel(), starts), (n, self.parts[-1].stop)
        )

    def by_factor(self, effects: Array) -> list[Array]:
        """The ``effects`` (L + M,) of each factor, in the order given. Later ones start at 0."""
        first, *later = (effects[self.parts[place]] for place in np.argsort(self.order))
        return [first + sum(one[0] for one in later), *(one - one[0] for one in later)]

    def shares(self, weights: Array) -> Array:
        """The first factor's leverages (n,): each row's share in the ``weights`` of its level."""
        totals = np.bincount(self.codes[0], weights, self.sizes[0])
        return weights / np.maximum(totals, TINY).take(self.codes[0])

    def sweep(self, columns: Array, weights: Array | None) -> Swept:
        """Regress the ``columns`` (k, n) on the dummies, under positive ``weights`` (n,). None is all 1."""
        by_row = np.ones(columns.shape[1]) if weights is None else weights
        system = LevelSystem(self, by_row, self.totals(by_row))
        values = np.array(columns, order="C")
        effects = np.zeros((self.parts[-1].stop, len(values)))
        # Means come first, so that the accuracy is relative to the spread within levels.
        for j, column in enumerate(values):
            checked_norm(column if weights is None else column * np.sqrt(weights), "A predictor")
            sums = np.bincount(self.codes[0], column if weights is None else column * weights, self.sizes[0])
            effects[self.parts[0], j] = sums / system.first_weights[:, 0]
            column -= effects[self.parts[0], j].take(self.codes[0])
        squares = sums_of_squares(values, weights)
        chosen = np.arange(len(values))
        converged = True
        for _ in range(2 if len(self.codes) > 1 else 0):
            summing = self.summing(weights)
            more, is_solved = system.solve(
                np.column_stack([summing @ values[j] for j in chosen]), squares[chosen]
            )
            converged &= is_solved
            effects[:, chosen] += more
            for j, own in zip(chosen.tolist(), more.T):
                values[j] -= self.by_row(own)
            before, squares = squares, sums_of_squares(values, weights)
            if not len(chosen := np.flatnonzero(squares < _NEARLY_EXPLAINED**2 * before)):
                break
        return Swept(values, effects, converged)


def sums_of_squares(columns: Array, weights: Array | None) -> Array:
    return np.array([column @ (column if weights is None else column * weights) for column in columns])

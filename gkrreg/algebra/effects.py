"""Factors whose effects are absorbed: they are fitted as dummies would be, but have no columns.

The factor with most levels is the *first*. Its effects are weighted means, and so are eliminated exactly.
Conjugate gradients solve for those of the *others*. They work on the pairs of levels that occur, which are
often far fewer than the rows.

Shapes: n rows, k columns, L levels of the first factor, and M of all the others. *By level* means an array
(L + M, k), with the factors in descending order of their levels. D stands for the dummies (n, L + M).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports scipy.sparse when that is first used

from .._arrays import TINY, Array
from .conjugate import conjugate_gradients
from .stack import checked_norm

ACCURACY = 1e-10  # of a sweep, beside the norm of the column
_MOST_ITERATIONS = 5_000  # a chain of levels needs one for each link, and any other graph far fewer
_NEARLY_EXPLAINED = 1e-3  # a column that keeps less of its norm is swept once more, for its own digits
_TABLE_CELLS_PER_ROW = 4  # up to here, a table of all pairs of levels is quicker than sorting the rows


class _Links:
    """The pairs of levels of two factors that occur in the rows. They are the edges of a graph."""

    def __init__(self, first: Array, second: Array, shape: tuple[int, int]) -> None:
        keys = first.astype(np.int64) * shape[1] + second
        if shape[0] * shape[1] <= _TABLE_CELLS_PER_ROW * len(keys):
            occurs = np.zeros(shape[0] * shape[1], bool)
            occurs[keys] = True
            pairs = np.flatnonzero(occurs)
            self.pair_of_row = (np.cumsum(occurs) - 1)[keys]
        else:
            pairs, self.pair_of_row = np.unique(keys, return_inverse=True)
        starts = pairs.searchsorted(np.arange(shape[0] + 1, dtype=np.int64) * shape[1])
        self.graph = scipy.sparse.csr_array((np.ones(len(pairs), bool), pairs % shape[1], starts), shape)

    def totals(self, weights: Array) -> Any:
        """The sparse table of the rows' ``weights`` (n,), added up for each pair of levels."""
        sums = np.bincount(self.pair_of_row, weights, self.graph.nnz)
        return scipy.sparse.csr_array((sums, self.graph.indices, self.graph.indptr), self.graph.shape)

    @cached_property
    def components(self) -> tuple[int, Array]:
        """The number of connected components, and that of each level of the two factors in turn."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        rows, columns = self.graph.shape
        starts = np.append(self.graph.indptr, np.full(columns, self.graph.nnz))
        edges = (np.ones(self.graph.nnz), self.graph.indices + rows, starts)
        return connected_components(scipy.sparse.csr_array(edges, (rows + columns,) * 2), directed=False)


class Swept(NamedTuple):
    """Columns that were regressed on the dummies: column = values + D effects."""

    values: Array  # (k, n)
    effects: Array  # by level
    converged: bool


class Effects:
    """The absorbed factors of n rows. ``codes`` numbers each one's levels from 0, without gaps."""

    def __init__(self, codes: Sequence[Array]) -> None:
        sizes = [int(one.max()) + 1 for one in codes]
        self.order = sorted(range(len(codes)), key=lambda f: -sizes[f])  # the factors' places as given
        self.codes = [codes[f] for f in self.order]
        self.sizes = [sizes[f] for f in self.order]
        edges = [0, *itertools.accumulate(self.sizes)]
        self.parts = list(itertools.starmap(slice, itertools.pairwise(edges)))  # of an array by level
        self.links = {
            (f, g): _Links(self.codes[f], self.codes[g], (self.sizes[f], self.sizes[g]))
            for f, g in itertools.combinations(range(len(codes)), 2)
        }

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
            rank += self.sizes[g] - max((self.links[f, g].components[0] for f in factors[:place]), default=0)
        return rank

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
        D = self._dummies
        values = D.data if weights is None else weights.repeat(len(self.codes))
        return scipy.sparse.csc_array((values, D.indices, D.indptr), D.shape[::-1])

    def by_row(self, effects: Array) -> Array:
        """D times the ``effects`` (L + M,): the sum (n,) of those of each row's levels."""
        return self._dummies @ effects

    @cached_property
    def _dummies(self) -> Any:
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
        system = LevelSystem(self, np.ones(columns.shape[1]) if weights is None else weights)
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
        summing = self.summing(weights)
        for _ in range(2 if self.links else 0):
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


class LevelSystem:
    """The normal equations D'WD a = b of the effects alone, with the first factor eliminated.

    Write D'WD = [[W1, C], [C', A]], where W1 is diagonal. The others' effects then solve
    S a2 = b2 - C' b1/W1, with S = A - C' C/W1. ``ridge`` (L + M, 1) is added to the diagonal.
    """

    def __init__(self, effects: Effects, weights: Array, ridge: Array | float = 0.0) -> None:
        self.split = effects.sizes[0]
        diagonal = np.maximum((effects.summing() @ weights)[:, None] + ridge, TINY)
        self.first_weights = diagonal[: self.split]
        self.other_weights = diagonal[self.split :]
        parts = [slice(part.start - self.split, part.stop - self.split) for part in effects.parts]
        self.with_first = []  # the blocks of C, each with its transpose and its place among the M
        self.among_others = []  # those of A
        for (f, g), links in effects.links.items():
            table = links.totals(weights)
            if f == 0:
                self.with_first.append((table, table.T, parts[g]))
            else:
                self.among_others += [(table, parts[f], parts[g]), (table.T, parts[g], parts[f])]

    def first_effects(self, sums: Array | float, others: Array) -> Array:
        """The first factor's effects (L, k), from its ``sums`` b1 and the ``others``' effects (M, k)."""
        for table, _, part in self.with_first:
            sums = sums - table @ others[part]
        return sums / self.first_weights

    def _to_others(self, first: Array) -> Array:
        """C' times effects (L, k) of the first factor."""
        out = np.empty((len(self.other_weights), first.shape[1]))
        for _, transpose, part in self.with_first:
            out[part] = transpose @ first
        return out

    def reduced(self, sums: Array) -> Array:
        """The right-hand side (M, k) of the others' equations, from the ``sums`` b by level."""
        return sums[self.split :] - self._to_others(sums[: self.split] / self.first_weights)

    def times(self, others: Array) -> Array:
        """S times the ``others``' effects (M, k)."""
        out = self.other_weights * others + self._to_others(self.first_effects(0.0, others))
        for table, rows, columns in self.among_others:
            out[rows] += table @ others[columns]
        return out

    def precondition(self, residuals: Array) -> Array:
        return residuals / self.other_weights

    def solve(self, sums: Array, squares: Array) -> tuple[Array, bool]:
        """The effects by level, for columns with these ``sums`` by level and sums of ``squares`` (k,).

        The second value says whether they reached their accuracy.
        """
        limits = ACCURACY**2 * squares
        others, converged = conjugate_gradients(
            self.times, self.precondition, self.reduced(sums), limits, _MOST_ITERATIONS
        )
        return np.vstack([self.first_effects(sums[: self.split], others), others]), converged

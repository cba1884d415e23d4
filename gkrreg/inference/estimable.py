"""What the data can determine. There is one rule.

A column is *aliased* if in the rows fitted it follows from the columns kept, and from any absorbed effects:

    X[:, aliased] = X[:, kept] C + D E.

A row l of multiples of the columns is *estimable* if it obeys those relations too. Any other l'beta would
change if other columns had been left out. The rule covers all of these:

- A collinear term, and an empty cell.
- A column that the effects explain. It counts as aliased even where the formula has only functions of it.
- Effects that no rows link. They are the relation 0 = D E of a column of zeros.
- A level that one fit of many lacks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import TINY, Array
from ..algebra.weighted import WeightedLeastSquares

ESTIMABLE = 1e-6  # ten times the tolerance of aliasing


class Aliases(NamedTuple):
    """The relations of a aliased columns to p that were kept."""

    kept: Array  # (p,): positions among all columns
    aliased: Array  # (a,)
    combinations: Array  # C (p, a)
    tolerance: Array  # (a,): how far a row of size 1 may miss each relation
    units: Array  # (p + a,): each column's largest value, by which no unit decides what counts as 0
    # (a,): the column was left out of a term that keeps others. Which of them goes is arbitrary. Without a
    # term that is aliased as a whole, the fit is simply that of the formula without it.
    is_arbitrary: Array

    @classmethod
    def of(cls, X: Array, kept: Array, on_kept: WeightedLeastSquares, terms: Array) -> Aliases:
        """Regress the other columns of X (n, p + a) on those ``kept``, which ``on_kept`` has factored.

        ``terms`` (p + a,) numbers each column's term.
        """
        aliased = np.setdiff1d(np.arange(X.shape[1]), kept)
        combinations, misses = on_kept.solve(X[:, aliased])
        units = np.maximum(X.max(axis=0), -X.min(axis=0))
        units[units < TINY] = 1.0
        tolerance = 2 * np.abs(misses).max(axis=0) + ESTIMABLE * units[aliased]
        return cls(kept, aliased, combinations, tolerance, units, np.isin(terms[aliased], terms[kept]))

    def are_arbitrary(self, L: Array) -> Array:
        """Marks (q,) of the rows of L whose value depends on which column of a term was left out."""
        return np.array(self.broken_by(L)[:, self.is_arbitrary].any(axis=1))

    def broken_by(self, L: Array, of_effects: Array | None = None) -> Array:
        """Marks (q, a) of the relations that each row of L (q, p + a) breaks.

        ``of_effects`` (q, a) is D E for rows that have absorbed levels of their own, as predictions do.
        """
        misses = L[:, self.aliased] - L[:, self.kept] @ self.combinations
        least = 0.0  # of a row's size
        if of_effects is not None:
            misses -= of_effects
            least = 1.0
        marks = np.abs(misses) > least * self.tolerance
        rows = np.flatnonzero(marks.any(axis=1))
        sizes = np.abs(L[rows] / self.units).max(axis=1, keepdims=True, initial=least)
        marks[rows] = np.abs(misses[rows]) > sizes * self.tolerance
        return marks


def term_hypothesis(aliases: Aliases | None, is_own: Array, is_outer: Array) -> tuple[Array, Array]:
    """The rows L that test one term, and those that pick the interactions to leave out, on the columns kept.

    ``is_own`` and ``is_outer`` mark their columns among all. An aliased column of another term takes over
    whatever it can of those. So a term that another absorbs has no hypothesis left, as in car.
    """
    kept = np.arange(len(is_own)) if aliases is None else aliases.kept
    L, given = (
        np.equal.outer(np.flatnonzero(marks[kept]), np.arange(len(kept))) * 1.0
        for marks in (is_own, is_outer)
    )
    if aliases is None:
        return L, given
    # Each column is divided by its unit.
    taken = aliases.combinations * aliases.units[kept, None] / aliases.units[aliases.aliased]
    both = _orthogonal_rows(np.vstack([L, given]), taken[:, ~(is_own | is_outer)[aliases.aliased]])
    given = _orthogonal_rows(given, taken[:, ~is_outer[aliases.aliased]])
    return _orthogonal_rows(both, given.T) * aliases.units[kept], given * aliases.units[kept]


def _orthogonal_rows(L: Array, directions: Array) -> Array:
    """The combinations of the orthonormal rows L (q, p) that are orthogonal to all ``directions`` (p, k)."""
    if not (L.size and directions.size):
        return L
    left, sizes, _ = np.linalg.svd(L @ directions)
    return left[:, np.count_nonzero(sizes > ESTIMABLE) :].T @ L

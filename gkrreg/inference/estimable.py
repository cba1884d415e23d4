"""How the aliased columns of a design follow from those kept, which decides what can be estimated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import TINY, Array, unit_rows
from ..algebra.weighted import WeightedLeastSquares

ESTIMABLE = 1e-6  # ten times the tolerance of aliasing


class Aliases(NamedTuple):
    """The relations X[:, aliased] = X[:, kept] @ ``combinations``."""

    kept: Array  # (p,): positions among the design's columns
    aliased: Array  # (a,)
    combinations: Array  # (p, a)
    tolerance: Array  # (a,): how far a row may miss each relation
    norms: Array  # (p + a,): of all the design's columns

    @classmethod
    def of(cls, X: Array, kept: Array, on_kept: WeightedLeastSquares) -> Aliases:
        """Regress the other columns of X (n, p + a) on those ``kept``, which ``on_kept`` has factored."""
        aliased = np.setdiff1d(np.arange(X.shape[1]), kept)
        others = X[:, aliased]
        combinations, misses = on_kept.solve(others)
        tolerance = 2 * np.abs(misses).max(axis=0) + ESTIMABLE * np.abs(others).mean(axis=0)
        return cls(kept, aliased, combinations, tolerance, np.maximum(np.linalg.norm(X, axis=0), TINY))

    @property
    def unit_combinations(self) -> Array:
        """The ``combinations`` if all columns had norm 1, so that no unit decides what counts as 0."""
        return self.combinations * self.norms[self.kept, None] / self.norms[self.aliased]

    def depend_on(self, L: Array, which: Array) -> Array:
        """Marks the rows of L (q, p) whose L beta would change if the aliased columns ``which`` were kept."""
        rows = unit_rows(L / self.norms[self.kept])
        return np.array((np.abs(rows @ self.unit_combinations[:, which]) > ESTIMABLE).any(axis=1))

    def inestimable(self, X: Array) -> Array:
        """Marks the rows of X that break the relations. The data say nothing about their mean."""
        given = X[:, self.aliased]
        misses = np.abs(given - X[:, self.kept] @ self.combinations)
        return (misses > self.tolerance + ESTIMABLE * np.abs(given)).any(axis=1)

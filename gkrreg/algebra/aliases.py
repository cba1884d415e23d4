"""Which parts of a linear fit have lost their rows, or never had any."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .basis import orthonormalise

ESTIMABLE = 1e-6  # ten times the tolerance of aliasing


class Aliases(NamedTuple):
    """How the aliased columns follow from the kept ones: X[:, aliased] = X[:, kept] @ ``combinations``."""

    kept: Array
    aliased: Array
    combinations: Array  # (kept, aliased)
    tolerance: Array  # for each aliased column

    @classmethod
    def of(cls, X: Array, kept: Array) -> Aliases:
        """Regress the aliased columns of X (n, columns) on those at ``kept``."""
        aliased = np.setdiff1d(np.arange(X.shape[1]), kept)
        basis = orthonormalise(np.asfortranarray(X[:, kept]), np.zeros(len(X)))
        kept = kept[basis.kept]
        others = X[:, aliased]
        combinations = basis.R_inv @ (basis.Q @ others)
        misses = np.abs(others - X[:, kept] @ combinations).max(axis=0)
        return cls(kept, aliased, combinations, 2 * misses + ESTIMABLE * np.abs(others).mean(axis=0))

    def inestimable(self, X: Array) -> Array:
        """Marks the rows of X that break those relations. The data say nothing about their mean."""
        given = X[:, self.aliased]
        misses = np.abs(given - X[:, self.kept] @ self.combinations)
        return (misses > self.tolerance + ESTIMABLE * np.abs(given)).any(axis=1)

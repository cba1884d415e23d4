"""Which parts of a linear fit have lost their rows, or never had any."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, blocks
from .basis import orthonormalise

_NEGLIGIBLE = EPS**0.75  # an entry this small beside the largest of its column is 0, as in robustbase
ESTIMABLE = 1e-6  # ten times the tolerance of aliasing


def rejection_limit(n: int) -> float:
    """The weight below which robustbase calls a row an outlier."""
    return 0.1 / n


def breaks_down(sizes: Array, rejected: Array, total_weight: Array) -> Array:
    """robustbase's test of groups of rows: half are rejected, or their mean weight is at most 1/2."""
    return (sizes > 0) & ((2 * rejected >= sizes) | (2 * total_weight <= sizes))


def broken_columns(X: Array, k: Array) -> Array:
    """Marks the columns of X (n, p) that have a zero, and whose other rows break down under the weights k."""
    n, p = X.shape
    is_rejected = k < rejection_limit(n)
    broken = np.zeros(p, bool)
    for part in blocks(p, n):
        size = np.abs(X[:, part])
        # A rejected row may be a sentinel, beside which every other entry would count as 0.
        largest = size.max(axis=0, where=~is_rejected[:, None], initial=0.0)
        in_group = size > _NEGLIGIBLE * largest
        if not in_group.all():
            sizes, rejected, total = np.array([np.ones(n), is_rejected, k]) @ in_group
            broken[part] = (sizes < n) & breaks_down(sizes, rejected, total)
    return broken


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

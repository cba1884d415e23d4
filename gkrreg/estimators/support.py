"""Which parts of a linear fit rest on too few rows, or on none."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, blocks
from .basis import Basis, orthonormalise

# A sandwich understates a row's variance by (1 - h)², and even HC3 corrects no further than this h.
FULL_LEVERAGE = 0.99
_SAMPLE_ROWS = 20_000  # enough to bound every leverage of an ordinary design far below that
_NEGLIGIBLE = EPS**0.75  # an entry this small beside the largest of its column is 0, as in robustbase
_ESTIMABLE = 1e-6  # ten times the tolerance of aliasing


def rejection_limit(n: int) -> float:
    """The weight below which robustbase calls a row an outlier."""
    return 0.1 / n


def self_fitted_rows(basis: Basis, k: Array) -> tuple[Array, Array]:
    """The rows of leverage 1 under the weights k (n,), and the column that each decides most.

    Such a row has a residual of 0 whatever its error is. With C = Q'KQ, its leverage is
    h = k q'C^-1 q <= |q|² / (C's least eigenvalue), and C only grows with more rows. So on large
    data a sample usually shows that there is no such row, at the cost of one pass.
    """
    none = np.empty(0, np.intp)
    Q = basis.Q
    if basis.n > 4 * _SAMPLE_ROWS:
        sample = np.arange(0, basis.n, basis.n // _SAMPLE_ROWS)
        least = np.linalg.eigvalsh(basis.take(sample).gram(k[sample]))[0]
        if np.einsum("ji,ji->i", Q, Q).max() < FULL_LEVERAGE * least:
            return none, none
    rows = np.flatnonzero(basis.leverages(k) > FULL_LEVERAGE)
    if not len(rows):
        return none, none
    inverse = np.linalg.pinv(basis.gram(k), hermitian=True)
    # The row's share in each coefficient's variance; the scaling keeps squares within range.
    to_beta = basis.R_inv / np.abs(basis.R_inv).max(axis=1, keepdims=True)
    variances = np.einsum("ij,ij->i", to_beta @ inverse, to_beta)
    shares = (to_beta @ inverse @ Q[:, rows]) ** 2 / np.maximum(variances, 1e-300)[:, None]
    return rows, shares.argmax(axis=0)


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
        return cls(kept, aliased, combinations, 2 * misses + _ESTIMABLE * np.abs(others).mean(axis=0))

    def inestimable(self, X: Array) -> Array:
        """Marks the rows of X that break those relations. The data say nothing about their mean."""
        given = X[:, self.aliased]
        misses = np.abs(given - X[:, self.kept] @ self.combinations)
        return (misses > self.tolerance + _ESTIMABLE * np.abs(given)).any(axis=1)

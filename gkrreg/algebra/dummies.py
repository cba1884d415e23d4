"""Short cuts for a design X (n, p) that is mostly the dummies of factors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array

SPARSE_FROM = 30  # columns; with fewer, dense products are as quick
_GLANCE = 200  # rows, which show most designs to be dense


class SparseDesign(NamedTuple):
    """X by its nonzero entries. With k of them in a row, X'WX takes n k²/2 products in place of n p²/2."""

    X: Any  # compressed by rows
    products: Any  # (p², n): each row's x_i x_j for i <= j, halved for i = j

    @classmethod
    def of(cls, X: Array) -> SparseDesign | None:
        """The sparse form of X (n, p), or None if its products would take more memory than X."""
        from scipy import sparse  # slow to import, and seldom needed

        n, p = X.shape
        if np.count_nonzero(X[:_GLANCE], axis=1).max() ** 2 > p:
            return None
        columns, rows = np.divmod(np.flatnonzero(X.T != 0), n)
        by_row = sparse.csr_array((X[rows, columns], (rows, columns)), X.shape)
        sizes = np.diff(by_row.indptr)
        k = int(sizes.max())
        if k * k > p or not k:
            return None
        # Rows with fewer entries are filled up with zeros.
        is_entry = np.arange(k) < sizes[:, None]
        values = np.zeros((n, k))
        places = np.zeros((n, k), np.int32)
        values[is_entry] = by_row.data
        places[is_entry] = by_row.indices
        i, j = np.triu_indices(k)
        products = values[:, i] * values[:, j] * np.where(i == j, 0.5, 1.0)
        cells = places[:, i] * p + places[:, j]
        starts = np.arange(n + 1, dtype=np.int32) * len(i)
        return cls(by_row, sparse.csc_array((products.ravel(), cells.ravel(), starts), (p * p, n)))

    def gram(self, weights: Array, R_inv: Array, y: Array | None) -> Array:
        """Q'WQ for Q = X R^-1, and Q'Wy as one more column if y is given."""
        p = len(R_inv)
        half = (self.products @ weights).reshape(p, p)
        gram = (half + half.T) @ R_inv
        if y is not None:
            gram = np.column_stack([gram, (weights * y) @ self.X])
        return R_inv.T @ gram


class FactorDummies(NamedTuple):
    """A run of columns that are the dummies of one factor: no row has a 1 in two of them."""

    columns: slice
    codes: Array  # (n,): each row's dummy among them; their number for a row without any

    @classmethod
    def of(cls, X: Array) -> FactorDummies | None:
        """The longest such run in X (n, p), or None if it is too short to save time."""
        if X.shape[1] < SPARSE_FROM:
            return None
        is_one = X == 1
        is_dummy = (is_one | (X == 0)).all(axis=0)
        best = slice(0, 0)
        start = 0
        taken = np.zeros(len(X), bool)
        for j, column in enumerate(is_one.T):
            if not is_dummy[j] or (taken & column).any():
                start = j if is_dummy[j] else j + 1
                taken[:] = False
            if is_dummy[j]:
                taken |= column
            if j + 1 - start > best.stop - best.start:
                best = slice(start, j + 1)
        count = best.stop - best.start
        if count < SPARSE_FROM or count == X.shape[1]:
            return None
        return cls(best, np.where(is_one[:, best].any(axis=1), is_one[:, best].argmax(axis=1), count))

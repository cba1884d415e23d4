"""Sparse LU for the normal equations of weakly linked levels, on which conjugate gradients are slow.

Well linked levels would fill the factors in, and take hours. So the levels are put in an order that makes
the matrix a band, whose width bounds the work before any is done.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._arrays import Array
from .conjugate import Operator

_RIDGE = 1e-12  # of the diagonal, since redundant levels make the matrix singular
_MOST_ENTRIES = 30_000_000  # in each factor


def banded_solver(matrix: Any, leading: int, most_flops: float) -> Operator | None:
    """Nearly the inverse of a sparse, positive semidefinite ``matrix``; None if that is too much work.

    The rows after the ``leading`` ones may be linked to all others, as years are, and then stay last.
    """
    matrix = sparse.csr_matrix(matrix + sparse.diags(_RIDGE * matrix.diagonal() + (matrix.diagonal() == 0)))
    size = matrix.shape[0]
    orders = [
        np.append(reverse_cuthill_mckee(matrix[:count, :count], symmetric_mode=True), np.arange(count, size))
        for count in sorted({leading, size})
    ]
    heights = [_column_heights(matrix[order][:, order]) for order in orders]
    best = np.argmin([one @ one for one in heights])
    if heights[best] @ heights[best] > most_flops or heights[best].sum() > _MOST_ENTRIES:
        return None
    order = orders[best]
    factors = splu(matrix[order][:, order].tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True})
    back = np.argsort(order)
    return lambda rhs: factors.solve(rhs[order])[back]


def _column_heights(matrix: Any) -> Array:
    """The most entries that each column of L can have: a row has none before the matrix's first."""
    size = matrix.shape[0]
    firsts = np.minimum.reduceat(matrix.indices, matrix.indptr[:-1])
    return np.bincount(firsts, minlength=size).cumsum() - np.arange(size, dtype=float)

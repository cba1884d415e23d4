"""Degrees of freedom for each combination of a sandwich's coefficients, after Satterthwaite (1946).

The variance of l'beta is a sum over rows, in which row i has the share u_i, proportional to
w_i (l'A^-1 x_i)². If few rows carry it, it is uncertain. With h the leverages under w and
D = max(sum w - p, 1), the degrees of freedom nu are, within [1, D],

    1/nu = sum u² (1 + h)² (1 - h) + (1 - [sum u (1 - h²)]²) / D.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import TINY, Array, blocks, golden_fractions
from .._storage import stored
from .basis import Basis

# On larger data the sums run over a sample that favours rows by their leverage, and so holds all that
# can make nu small. No share exceeds its row's leverage by much, so if all are tiny, fewer rows do.
_ROWS = 2_000
_ROWS_PER_COEFFICIENT = 20
_TINY_LEVERAGE = 1e-3
_FEW_ROWS = 200


@stored("row shares")
@dataclass(frozen=True)
class RowShares:
    """K rows that stand for all n."""

    rows: Array  # (K, p): sqrt(w) A^-1 x, in the coordinates of the covariance's core
    counts: Array  # (K,): how many rows each stands for
    leverages: Array  # (K,)
    most: float  # D

    @classmethod
    def of(cls, basis: Basis, inverse: Array, weights: Array, leverages: Array) -> RowShares:
        """``inverse`` (p, p) is A^-1; the other two are (n,)."""
        size = max(_ROWS, _ROWS_PER_COEFFICIENT * basis.p)
        chances = np.ones(basis.n)
        if basis.n > size:
            if leverages.max() < _TINY_LEVERAGE:
                size = _FEW_ROWS
            chances = np.minimum(leverages * (size / basis.p), 1.0)
        kept = np.flatnonzero(golden_fractions(basis.n) < chances)
        rows = (basis.Z[:-1, kept] * np.sqrt(weights[kept])).T @ inverse
        return cls(rows, 1 / chances[kept], leverages[kept], max(float(weights.sum()) - basis.p, 1.0))

    def degrees(self, directions: Array) -> Array:
        """(m,): nu for each of the combinations (m, p), given in the core's coordinates."""
        h = self.leverages
        own = self.counts * (1 + h) ** 2 * (1 - h)
        out = np.empty(len(directions))
        for part in blocks(len(out), len(h)):
            size = np.maximum(np.abs(directions[part]).max(axis=1, keepdims=True), TINY)
            shares = ((directions[part] / size) @ self.rows.T) ** 2
            shares /= np.maximum(shares @ self.counts, TINY)[:, None]
            unpooled = shares @ (self.counts * (1 - h * h))
            inverse = shares**2 @ own + (1 - unpooled**2) / self.most
            out[part] = 1 / np.clip(inverse, 1 / self.most, 1.0)
        return out

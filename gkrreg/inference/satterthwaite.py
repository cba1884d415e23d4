"""The sandwich of the width "adaptive", and degrees of freedom for its tests, after Satterthwaite (1946).

With A = sum psi'(u) x x', the variance of l'beta is a sum over rows, in which row i has the share u_i,
proportional to w_i (l'A^-1 x_i)². If few rows carry it, it is uncertain. With h the leverages under w and
D = max(sum w - p, 1), the degrees of freedom nu are, within [1, D],

    1/nu = sum u² (1 + h)² (1 - h) + (1 - [sum u (1 - h²)]²) / D.

For q combinations at once (Johansen 1980), the u are the leverages of the rows sqrt(w_i) L A^-1 x_i, and
add up to q. With a = sum u² (1 + h)² (1 - h), Wald's W / (q + 2a - 6a/(q + 2)) is referred to F(q, nu), where

    1/nu = 3a / (q (q + 2)) + (1 - [sum u (1 - h²) / q]²) / D.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import TINY, Array, blocks, float_or_array, golden_fractions, row_dots
from .._storage import stored
from ..algebra.stack import Stack, transposed
from .covariance import BORROWING_SANDWICH, Covariance, FReference
from .equations import EstimatingEquations, definite_bread

# On larger data the sums run over a sample that favours rows by their leverage, and so holds all that
# can make nu small. No share exceeds its row's leverage by much, so if all are tiny, fewer rows do.
_ROWS = 2_000
_ROWS_PER_COEFFICIENT = 20
_TINY_LEVERAGE = 1e-3
_FEW_ROWS = 200


@stored("row shares")
@dataclass(frozen=True)
class SatterthwaiteDegrees:
    """What the formulas above need of a fit: K rows, which are all n or a sample that stands for them.

    For a `Stack`, all fields but ``counts`` have one more axis, for the fits.
    """

    rows: Array  # (K, p): sqrt(w) A^-1 x, in the coordinates of the covariance's core
    counts: Array  # (K,): how many rows each stands for
    leverages: Array  # (K,)
    most: Any  # D

    @classmethod
    def of(cls, stack: Stack, inverse: Array, weights: Array, leverages: Array) -> SatterthwaiteDegrees:
        """Take the rows from a stack. ``inverse`` (m, p, p) is A^-1; weights and leverages are (m, n)."""
        size = max(_ROWS, _ROWS_PER_COEFFICIENT * stack.p)
        chances = np.ones(stack.n)
        if stack.n > size:
            if leverages.max() < _TINY_LEVERAGE:
                size = _FEW_ROWS
            chances = np.minimum(leverages.max(axis=0) * (size / stack.p), 1.0)
        kept = np.flatnonzero(golden_fractions(stack.n) < chances)
        rows = transposed(stack.Q[..., kept] * np.sqrt(weights[:, None, kept])) @ inverse
        most = np.maximum(weights.sum(axis=1) - stack.rank, 1.0)
        return cls(rows, 1 / chances[kept], leverages[:, kept], most)

    def one(self, k: int | Array) -> SatterthwaiteDegrees:
        return SatterthwaiteDegrees(
            self.rows[k], self.counts, self.leverages[k], float_or_array(self.most[k])
        )

    def of_each(self, directions: Array) -> Array:
        """The degrees of freedom nu (..., q) of each combination (..., q, p), in the stack's coordinates."""
        h = self.leverages[..., None]
        counts = self.counts[:, None]
        most = np.asarray(self.most)[..., None, None]
        own = counts * (1 + h) ** 2 * (1 - h)
        out = np.empty((*directions.shape[:-1], 1))
        for part in blocks(directions.shape[-2], len(counts)):
            some = directions[..., part, :]
            size = np.maximum(np.abs(some).max(axis=-1, keepdims=True), TINY)
            shares = ((some / size) @ transposed(self.rows)) ** 2
            shares /= np.maximum(shares @ counts, TINY)
            unpooled = shares @ (counts * (1 - h * h))
            inverse = shares**2 @ own + (1 - unpooled**2) / most
            out[..., part, :] = 1 / np.clip(inverse, 1 / most, 1.0)
        return out[..., 0]

    def joint(self, directions: Array) -> FReference:
        """Johansen's test of the q combinations (q, p) of one fit."""
        q = len(directions)
        h = self.leverages
        orthonormal = np.linalg.qr(directions.T)[0]
        # Each row's leverage within the hypotheses, times the number of rows that it stands for.
        columns = np.linalg.qr(np.sqrt(self.counts)[:, None] * (self.rows @ orthonormal))[0]
        u = row_dots(columns, columns)
        a = float(u**2 @ ((1 + h) ** 2 * (1 - h) / self.counts))
        unpooled = float(u @ (1 - h * h)) / q
        inverse = 3 * a / (q * (q + 2)) + (1 - unpooled**2) / self.most
        df = 1 / min(max(inverse, 1 / self.most), 1.0)
        return FReference(factor=q / (q + 2 * a - 6 * a / (q + 2)), df=df)


def borrowing_sandwich(stack: Stack, equations: EstimatingEquations, variance: Array) -> Covariance:
    """A sandwich in which a row of high leverage takes the pooled ``variance`` (m,) of the scores.

    Such a row has a residual near 0, whatever its error.

    M = sum ((1 + h) psi² + h² variance) x x', with h the leverages under the weights.
    """
    weights = equations.weights
    bread, _ = definite_bread(stack, equations)
    stack = bread.stack
    h = stack.leverages(weights)
    meat = stack.gram((1 + h) * equations.scores**2 + h * h * variance[:, None])
    degrees = SatterthwaiteDegrees.of(stack, bread.inverse, weights, h)
    return replace(bread.around(meat, equations), df=degrees.most, degrees=degrees, kind=BORROWING_SANDWICH)

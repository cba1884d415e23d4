"""Least squares on the columns of a finished fit, under weights that no longer change.

Tests and diagnostics get their leverages and projections from here, so none of them needs to know how the
design is held or factored. Shapes: n rows, p columns, k right-hand sides.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .basis import Basis, orthonormalise


@dataclass(frozen=True, eq=False)
class WeightedLeastSquares:
    """A design X = QR with Q'WQ = I, where W holds the weights on its diagonal."""

    basis: Basis  # without any column that is aliased under these weights
    weights: Array  # (n,)
    p: int  # the columns of X, those aliased included
    sweep: Callable[[Array], Array] = (
        np.asarray
    )  # takes any absorbed effects out of targets (n, k), as out of X

    @classmethod
    def of(cls, X: Array, weights: Array | None = None) -> WeightedLeastSquares:
        """Factor X (n, p) under the ``weights`` (n,). None stands for all 1."""
        n, p = X.shape
        basis = orthonormalise(X, np.zeros(n), weights)
        if weights is None:
            return cls(basis, np.ones(n), p)
        # A row without weight may hold a sentinel, whose products would overflow.
        basis.Z[:, weights == 0] = 0.0
        return cls(basis, weights, p)

    @property
    def has_full_rank(self) -> bool:
        """Whether the rows that have weight determine every coefficient."""
        return self.basis.p == self.p

    def leverages(self) -> Array:
        """The diagonal (n,) of the hat matrix: h_i = w_i x_i' (X'WX)^-1 x_i."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.basis.leverages(self.weights)

    def effects(self, targets: Array) -> Array:
        """R's ``effects``: Q'Wt for each column t of ``targets`` (n, k), with a row for each column of Q.

        The square of an entry is the sum of squares that its column explains beyond the columns before it.
        """
        return self._effects(self.sweep(targets))

    def _effects(self, targets: Array) -> Array:
        Q = self.basis.Q
        weighted = Q * self.weights
        effects = weighted @ targets
        # Q is orthonormal only up to rounding, which one more step removes.
        return effects + weighted @ (targets - Q.T @ effects)

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """Regress the ``targets`` (n, k) on X. Returns the coefficients (p, k) and the residuals (n, k).

        An aliased column has the coefficient 0, and a row without weight the residual 0.
        """
        targets = np.where(self.weights[:, None] > 0, self.sweep(targets), 0.0)
        effects = self._effects(targets)
        coefficients = np.zeros((self.p, targets.shape[1]))
        coefficients[self.basis.kept] = self.basis.R_inv @ effects
        return coefficients, targets - self.basis.Q.T @ effects

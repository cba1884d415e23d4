"""One regression with absorbed effects, as a `Stack` that the estimators can work on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPS, Array
from .absorbed_stack import LEAST_WEIGHT, AbsorbedStack, sweep_scaled
from .basis import COLLINEAR, Basis, orthonormalise
from .effects import Effects, sums_of_squares
from .stack import checked_norm
from .weighted import WeightedLeastSquares

_LEAST_SPREAD = 1e-3  # a column that keeps this share of its spread is not explained
_ROUNDING = 1e3 * EPS  # of a column's norm, what a sweep may leave of one that is constant within levels


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedBasis(AbsorbedStack, Basis):
    """A design of full rank beside the effects. Its ``X`` and ``y`` still hold them."""

    effects: Effects
    precisions: Array | None  # (n,): v
    of_columns: Array  # (L + M, p): the effects that were swept out of X
    of_response: Array  # (L + M,): and those of y, under the same weights
    is_swept: bool  # whether the sweep converged
    taming: Array | None = None  # (n,): the weights that kept any sentinel in X out of the sweep

    _sparse = None

    # What it spends

    @property
    def rank(self) -> int:
        return self.p + self.effects.rank

    @property
    def first_levels(self) -> int:
        return self.effects.sizes[0]

    def rank_across(self, clusters: Sequence[Array]) -> int:
        return self.effects.rank_across(clusters)

    # Its theta

    def exact_beta(self, theta: Array) -> Array:
        beta = self.beta(theta)
        return np.where(
            np.abs(beta) > self.rounding_error(theta) * np.hypot.reduce(self.R_inv, axis=1), beta, 0.0
        )

    def absorbed_effects(self, theta: Array) -> list[Array]:
        return self.effects.by_factor(theta[0, self.p :] - self.of_columns @ self.beta(theta[0]))

    def joined(self, beta: Array, effects: Array) -> Array:
        """The theta (1, p + L + M) of the fit X beta + D effects."""
        return np.append(self.R @ beta, effects + self.of_columns @ beta)[None]

    # Plain regressions on the swept X

    def swept(self, columns: Array, weights: Array | None = None) -> Array:
        """Scaled ``columns`` (k, n) less their effects, under any ``weights`` (n,) besides the prior ones."""
        if weights is not None:
            weights = np.maximum(weights, 0.0) + LEAST_WEIGHT * (1.0 if self.taming is None else self.taming)
        return sweep_scaled(
            self.effects, columns, self.precisions, self.taming if weights is None else weights
        ).values

    def within(self, weights: Array | None = None) -> Basis:
        Z = self.Z if weights is None else np.vstack([self.swept(self.Q, weights.ravel()), self.y])
        return Basis(
            (self.R.T @ Z[:-1]).T, Z, self.R, self.R_inv, self.kept, self.is_weighted or weights is not None
        )

    def weighted(self, weights: Array | None) -> WeightedLeastSquares:
        """Least squares beside the effects, on unscaled rows, under the prior weights times any others."""
        scaled = self.within(weights).X
        both = self.precisions if weights is None else self._with_prior(weights)
        plain = WeightedLeastSquares.of((scaled.T / self.prior_roots).T, both)

        def sweep(targets: Array) -> Array:
            return (self.swept(targets.T * self.prior_roots, weights) / self.prior_roots).T

        return replace(plain, sweep=sweep)

    def take(self, rows: Array) -> Basis:
        Z = self.Z.take(rows, axis=1)
        return Basis(Z[:-1].T @ self.R, Z, self.R, self.R_inv, self.kept, self.is_weighted)

    def orthonormal(self, weights: Array | None = None) -> Basis:  # type: ignore[override]
        return self if weights is None and not self.is_weighted else self.within(weights).orthonormal(weights)


def negligible_norms(columns: Array, weights: Array | None = None) -> Array:
    """For each of the ``columns`` (k, n), the norm up to which what the effects leave of it is only error.

    That is R's rule for a collinear column, which also covers the rounding of float32. But the effects must
    explain nearly all of the column's spread too, or a large constant in it would be enough.
    """
    norms = np.empty(len(columns))
    roots = 1.0 if weights is None else np.sqrt(weights)
    for j, column in enumerate(columns):
        size = np.linalg.norm(roots * column)
        spread = np.linalg.norm(roots * (column - np.average(column, weights=weights)))
        norms[j] = min(COLLINEAR * size, _LEAST_SPREAD * spread) + _ROUNDING * size
    return norms


def is_explained(columns: Array, left: Array, weights: Array | None = None) -> Array:
    """Marks (k,) of the ``columns`` (k, n) of which a sweep has ``left`` nothing but error."""
    return np.sqrt(sums_of_squares(left, weights)) <= negligible_norms(columns, weights)


def absorbed_basis(
    X: Array, y: Array, effects: Effects, precisions: Array | None, taming: Array | None
) -> AbsorbedBasis:
    """Sweep the effects out of the scaled X (n, p), and factor what is left. That may be no column at all.

    Any ``taming`` weights (n,) keep the wild rows of X out of the sweep, for estimators that can reject them.
    """
    checked_norm(y)
    swept = sweep_scaled(effects, np.vstack([X.T, y]), precisions, taming)
    left = swept.values[:-1]
    negligible = negligible_norms(X.T, taming)
    left[np.sqrt(sums_of_squares(left, taming)) <= negligible] = 0.0
    plain = Basis(X, y[None], np.eye(0), np.eye(0), np.arange(0))
    while left.any():
        plain = orthonormalise(left.T, y, taming)
        # The columns before one may have a part in explaining it.
        is_lost = np.abs(plain.R.diagonal()) <= negligible[plain.kept]
        if not is_lost.any():
            break
        left[plain.kept[is_lost.argmax()]] = 0.0
    if plain.p < X.shape[1]:
        X = np.asfortranarray(X[:, plain.kept])
    return AbsorbedBasis(
        **vars(replace(plain, X=X)),
        effects=effects,
        precisions=precisions,
        of_columns=swept.effects[:, plain.kept],
        of_response=swept.effects[:, -1],
        is_swept=swept.converged,
        taming=taming,
    )

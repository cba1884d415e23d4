"""One regression with absorbed effects, as a `Stack` that the estimators can work on.

Its Q is the orthonormal basis of X after the effects were *swept* out of it. Its theta is (1, p + L + M): the
coefficients of Q, and then the effects by level, as effects.py lays them out.

As in any stack, rows are multiplied by the roots of their prior weights v. The dummies are so too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._arrays import EPS, Array
from .basis import COLLINEAR, Basis, orthonormalise
from .conjugate import column_dots, conjugate_gradients
from .effects import Effects, Swept, sums_of_squares
from .level_system import LevelSystem
from .stack import RIDGE, Stack, checked_norm
from .weighted import WeightedLeastSquares

_LEAST_WEIGHT = 1e-8  # in a sweep, so that a level whose rows have all been rejected still has a mean
_ROUGH_STEP = 1 / 20  # a reweighting step cuts the gradient to this share
_ROUGH_ITERATIONS = 200
_CLOSE_FIT = 1e-4  # of the norm of the fitted values within the effects
_LEAST_SPREAD = 1e-3  # a column that keeps this share of its spread is not explained
_ROUNDING = 1e3 * EPS  # of a column's norm, what a sweep may leave of one that is constant within levels


@dataclass(frozen=True, eq=False, kw_only=True)
class AbsorbedBasis(Basis):
    """A design of full rank beside the effects. Its ``X`` and ``y`` still hold them."""

    effects: Effects
    precisions: Array | None  # (n,): v
    of_columns: Array  # (L + M, p): the effects that were swept out of X
    of_response: Array  # (L + M,): and those of y, under the same weights
    is_swept: bool  # whether the sweep converged
    taming: Array | None = None  # (n,): the weights that kept any sentinel in X out of the sweep

    has_effects: ClassVar[bool] = True
    _sparse = None

    @cached_property
    def prior_roots(self) -> Array | float:
        return 1.0 if self.precisions is None else np.sqrt(self.precisions)

    def _with_prior(self, weights: Array) -> Array:
        return weights if self.precisions is None else weights * self.precisions

    # What it spends

    @property
    def rank(self) -> int:
        return self.p + self.effects.rank

    @property
    def first_levels(self) -> int:
        return self.effects.sizes[0]

    def level_leverages(self, weights: Array) -> Array:
        return self.effects.shares(self._with_prior(weights[0]))[None]

    # Its theta

    def beta(self, theta: Array) -> Array:
        return super().beta(theta[..., : self.p])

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

    def fitted(self, theta: Array) -> Array:
        flat = theta.ravel()
        values = self.effects.by_row(flat[self.p :])
        if self.precisions is not None:
            values *= self.prior_roots
        values += flat[: self.p] @ self.Q
        return values.reshape(*theta.shape[:-1], self.n)

    def standardised(self, theta: Array, inverse: Array, out: Array) -> Array:
        return Stack.standardised(self, theta, inverse, out)

    def rounding_error(self, theta: Array) -> Array:
        sizes = np.sqrt(self._level_weights[:, 0]) * theta[..., self.p :]
        return super().rounding_error(theta) + 16 * EPS * np.linalg.norm(sizes, axis=-1)

    def step_length(self, step: Array, weights: Array) -> Array:
        """That of the coefficients alone. Over the scale, it is about their move in standard errors."""
        moves = step[0, : self.p] @ self.Q
        return np.sqrt([(moves * weights[0]) @ moves])

    # Least squares

    def least_squares(self) -> Array:
        theta = np.append(np.zeros(self.p), self.of_response)[None]
        for _ in range(2):  # Q is orthonormal only up to rounding, which the second step removes
            theta[:, : self.p] += self.project(residuals := self.residuals(theta))
        # Residuals this small may be the sweep's own error, which would hide an exact fit.
        if np.linalg.norm(residuals) < _CLOSE_FIT * np.linalg.norm(theta[0, : self.p]):
            theta[0, self.p :] += _sweep_scaled(
                self.effects, self.residuals(theta), self.precisions, None
            ).effects[:, 0]
        return theta

    def reweighted(self, theta: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
        return theta + self.damped_step(self.gram(weights), weights, residuals), np.ones(1, bool)

    def damped_step(self, grams: Array, weights: Array, residuals: Array) -> Array:
        """A rough weighted fit (1, p + L + M) of the residuals on Q and the dummies.

        The first factor is eliminated. Conjugate gradients solve for Q and the other factors together, with Q
        preconditioned by its own Gram matrix. A level that has lost its rows stays where it is.
        """
        p, L = self.p, self.first_levels
        [k], [r] = weights, residuals
        system = LevelSystem(self.effects, self._with_prior(k), RIDGE * self._level_weights)
        summing = self.effects.summing(k if self.precisions is None else k * self.prior_roots)
        sums = np.column_stack([summing @ self._rows, summing @ r])
        within = np.column_stack([grams[0], self.Q @ (k * r)]) - sums[:L, :p].T @ (
            sums[:L] / system.first_weights
        )
        values, vectors = np.linalg.eigh(within[:, :p])
        values = np.maximum(values, 0.0) + RIDGE
        gram, inverse = (vectors * values) @ vectors.T, (vectors / values) @ vectors.T
        reduced = system.reduced(sums)
        crossed = reduced[:, :p]

        def times(x: Array) -> Array:
            return np.vstack([gram @ x[:p] + crossed.T @ x[p:], crossed @ x[:p] + system.times(x[p:])])

        def precondition(x: Array) -> Array:
            return np.vstack([inverse @ x[:p], system.precondition(x[p:])])

        gradient = np.vstack([within[:, p:], reduced[:, p:]])
        limit = _ROUGH_STEP**2 * column_dots(gradient, precondition(gradient))
        step, _ = conjugate_gradients(times, precondition, gradient, limit, _ROUGH_ITERATIONS)
        first = system.first_effects(sums[:L, p:] - sums[:L, :p] @ step[:p], step[p:])
        return np.vstack([step[:p], first, step[p:]]).T

    @cached_property
    def _level_weights(self) -> Array:
        return (self.effects.summing() @ self._with_prior(np.ones(self.n)))[:, None]

    @cached_property
    def _rows(self) -> Array:
        """Q (n, p) stored by row, which is added up by level three times as fast."""
        return np.ascontiguousarray(self.Q.T)

    # Plain regressions on the swept X

    def swept(self, columns: Array, weights: Array | None = None) -> Array:
        """Scaled ``columns`` (k, n) less their effects, under any ``weights`` (n,) besides the prior ones."""
        if weights is not None:
            weights = np.maximum(weights, 0.0) + _LEAST_WEIGHT * (1.0 if self.taming is None else self.taming)
        return _sweep_scaled(
            self.effects, columns, self.precisions, self.taming if weights is None else weights
        ).values

    def within(self, weights: Array | None = None) -> Basis:
        """The regression on X alone, swept under the ``weights`` (n,), and in this one's coordinates."""
        Z = self.Z if weights is None else np.vstack([self.swept(self.Q, weights), self.y])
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


def _sweep_scaled(effects: Effects, columns: Array, precisions: Array | None, weights: Array | None) -> Swept:
    """Sweep ``columns`` (k, n) that were multiplied by the roots of the ``precisions``, and leave them so."""
    if precisions is None:
        return effects.sweep(columns, weights)
    roots = np.sqrt(precisions)
    swept = effects.sweep(columns / roots, precisions if weights is None else precisions * weights)
    swept.values[:] *= roots
    return swept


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
    swept = _sweep_scaled(effects, np.vstack([X.T, y]), precisions, taming)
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

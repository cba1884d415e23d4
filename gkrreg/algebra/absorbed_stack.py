"""What one regression with absorbed effects has in common with a batch of them.

Its Q is the orthonormal basis of X after the effects were *swept* out of it. Its theta is (m, p + L + M): the
coefficients of Q, and then the effects by level, as effects.py lays them out.

The `Effects` of m fits are those of one long panel of m n rows, in which no two fits share a level: level l
of fit k has the number l m + k. So an array by level (levels m, c) is also one of shape (levels, m, c).

As in any stack, rows are multiplied by the roots of their prior weights v. The dummies are so too.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._arrays import EPS, Array, row_dots
from .conjugate import column_dots, conjugate_gradients
from .effects import Effects, Swept
from .level_system import LevelSystem
from .stack import RIDGE, Stack, times, transposed

LEAST_WEIGHT = 1e-8  # in a sweep, so that a level whose rows have all been rejected still has a mean
CLOSE_FIT = 1e-4  # of the norm of the fitted values within the effects
_ROUGH_STEP = 1 / 20  # a reweighting step cuts the gradient to this share
_ROUGH_ITERATIONS = 200


class AbsorbedStack(Stack):
    """m regressions beside absorbed effects. Their ``y`` still holds those."""

    effects: Effects
    precisions: Array | None  # (m, n): v
    of_response: Array  # (m, L + M): the effects that a sweep takes out of y

    has_effects: ClassVar[bool] = True

    @abstractmethod
    def within(self, weights: Array | None = None) -> Stack:
        """The regressions on X alone, swept under the ``weights`` (m, n), and in these coordinates."""

    @abstractmethod
    def rank_across(self, clusters: Sequence[Array]) -> Any:
        """Each fit's `Effects.rank_across`."""

    @cached_property
    def prior_roots(self) -> Array | float:
        return 1.0 if self.precisions is None else np.sqrt(self.precisions)

    def _with_prior(self, weights: Array) -> Array:
        return weights if self.precisions is None else weights * self.precisions

    def level_leverages(self, weights: Array) -> Array:
        return self.effects.shares(self._with_prior(self.masked(weights)).ravel()).reshape(weights.shape)

    # Its theta

    def beta(self, theta: Array) -> Array:
        return super().beta(theta[..., : self.p])

    def fitted(self, theta: Array) -> Array:
        values = self.effects.by_row(theta[..., self.p :].T.ravel()).reshape(*theta.shape[:-1], self.n)
        if self.precisions is not None:
            values *= self.prior_roots
        values += times(theta[..., : self.p], self.Q)
        return self.masked(values)

    def standardised(self, theta: Array, inverse: Array, out: Array) -> Array:
        return Stack.standardised(self, theta, inverse, out)

    def rounding_error(self, theta: Array) -> Array:
        sizes = np.sqrt(self._level_weights).reshape(-1, self.m).T * theta[..., self.p :]
        of_effects = np.linalg.norm(sizes, axis=-1).reshape(theta.shape[:-1])
        return super().rounding_error(theta) + 16 * EPS * of_effects

    def step_length(self, step: Array, weights: Array) -> Array:
        """That of the coefficients alone. Over the scale, it is about their move in standard errors."""
        moves = times(step[:, : self.p], self.Q)
        return np.sqrt(row_dots(moves * weights, moves))

    # Least squares

    def least_squares(self) -> Array:
        theta = np.hstack([np.zeros((self.m, self.p)), np.atleast_2d(self.of_response)])
        for _ in range(2):  # Q is orthonormal only up to rounding, which the second step removes
            theta[:, : self.p] += self.project(residuals := self.residuals(theta))
        # Residuals this small may be the sweep's own error, which would hide an exact fit.
        sizes = np.linalg.norm(theta[:, : self.p], axis=1)
        if self.defer_to_single_fit(np.sqrt(row_dots(residuals, residuals)) < CLOSE_FIT * sizes):
            swept = sweep_scaled(self.effects, self.residuals(theta), self.precisions, None)
            theta[0, self.p :] += swept.effects[:, 0]
        return theta

    def reweighted(self, theta: Array, weights: Array, residuals: Array) -> tuple[Array, Array]:
        return theta + self.damped_step(self.gram(weights), weights, residuals), np.ones(self.m, bool)

    def damped_step(self, grams: Array, weights: Array, residuals: Array) -> Array:
        """A rough weighted fit (m, p + L + M) of the residuals on Q and the dummies.

        The first factor is eliminated. Conjugate gradients solve for Q and the other factors together, with Q
        preconditioned by its own Gram matrix. A level that has lost its rows stays where it is.
        """
        m, p, split = self.m, self.p, self.effects.sizes[0]

        def by_fit(by_level: Array) -> Array:
            return by_level.reshape(-1, m, by_level.shape[1]).swapaxes(0, 1)

        scaled = weights if self.precisions is None else weights * self.prior_roots
        summing = self.effects.summing(scaled.ravel())
        sums = summing @ self._rows
        system = LevelSystem(
            self.effects, self._with_prior(weights).ravel(), sums[:, p:], RIDGE * self._level_weights
        )
        sums[:, p] = summing @ residuals.ravel()
        of_first = by_fit(sums[:split])
        within = np.concatenate([grams, self.project(weights * residuals)[:, :, None]], axis=2)
        within -= transposed(of_first[:, :, :p]) @ by_fit(sums[:split] / system.first_weights)
        values, vectors = np.linalg.eigh(np.nan_to_num(within[:, :, :p]))
        values = np.maximum(values, 0.0)[:, None] + RIDGE
        gram, inverse = (vectors * values) @ transposed(vectors), (vectors / values) @ transposed(vectors)
        reduced = by_fit(system.reduced(sums))
        crossed = reduced[:, :, :p]

        # The unknowns x (p + M, m) have a column for each fit.
        def multiply(x: Array) -> Array:
            of_q = times(x[:p].T, gram) + times(x[p:].T, crossed)
            of_others = system.times(x[p:].reshape(-1, 1)).reshape(-1, m)
            return np.vstack([of_q.T, times(x[:p].T, transposed(crossed)).T + of_others])

        def precondition(x: Array) -> Array:
            of_others = system.precondition(x[p:].reshape(-1, 1)).reshape(-1, m)
            return np.vstack([times(x[:p].T, inverse).T, of_others])

        gradient = np.hstack([within[:, :, p], reduced[:, :, p]]).T
        limit = _ROUGH_STEP**2 * column_dots(gradient, precondition(gradient))
        step, _ = conjugate_gradients(multiply, precondition, gradient, limit, _ROUGH_ITERATIONS)
        left = of_first[:, :, p] - times(step[:p].T, transposed(of_first[:, :, :p]))
        first = system.first_effects(left.T.reshape(-1, 1), step[p:].reshape(-1, 1))
        return np.vstack([step[:p], first.reshape(-1, m), step[p:]]).T

    @cached_property
    def _level_weights(self) -> Array:
        return self.effects.totals(self._with_prior(self.ones()).ravel())

    @cached_property
    def _rows(self) -> Array:
        """Q and the roots of v (m n, p + 1), by row, in which layout they are added up by level soonest."""
        rows = np.empty((self.m, self.n, self.p + 1))
        rows[:, :, :-1], rows[:, :, -1] = transposed(self.Q), self.prior_roots
        return rows.reshape(-1, self.p + 1)


def sweep_scaled(effects: Effects, columns: Array, precisions: Array | None, weights: Array | None) -> Swept:
    """Sweep ``columns`` (k, n) that were multiplied by the roots of the ``precisions``, and leave them so."""
    if precisions is None:
        return effects.sweep(columns, weights)
    roots = np.sqrt(precisions)
    swept = effects.sweep(columns / roots, precisions if weights is None else precisions * weights)
    swept.values[:] *= roots
    return swept

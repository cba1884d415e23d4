"""The normal equations of absorbed effects, in the terms and shapes of effects.py.

The first factor's effects are weighted means, and so are eliminated exactly. Conjugate gradients solve for
the others, with help from banded.py where levels are weakly linked. They work on the pairs of a first level
and a cell that occur, which are often far fewer than the rows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import TINY, Array
from .conjugate import conjugate_gradients

if TYPE_CHECKING:
    from .effects import Effects

ACCURACY = 1e-10  # of a sweep, beside the norm of the column
_USUAL_ITERATIONS = 200  # well linked levels need fewer, and a chain of them one for each link
_MOST_ITERATIONS = 5_000
_MOST_FLOPS = 1e11  # of a factorisation that is the last resort
_REFINEMENTS = 3  # of its solution


class LevelSystem:
    """The normal equations D'WD a = b of the effects alone, with the first factor eliminated.

    Write D'WD = [[W1, C], [C', A]], where W1 is diagonal. The others' effects then solve
    S a2 = b2 - C' b1/W1, with S = A - C' C/W1. The diagonal holds the ``totals`` (L + M, 1) of the
    ``weights`` (n,) by level, plus any ``ridge``.
    """

    def __init__(self, effects: Effects, weights: Array, totals: Array, ridge: Array | float = 0.0) -> None:
        self.effects, self.weights = effects, weights
        self.split = effects.sizes[0]
        diagonal = np.maximum(totals + ridge, TINY)
        self.first_weights = diagonal[: self.split]
        self.other_weights = diagonal[self.split :]
        if not len(self.other_weights):
            self.table, self.of_cells = np.empty((self.split, 0)), None
        else:
            # C = table of_cells, and A = of_cells' cell_weights of_cells + other_ridge
            self.table = effects.links.totals(weights)
            cells, self.of_cells = effects.cells
        self.transpose = self.table.T
        if self.of_cells is not None:
            self.to_others = self.of_cells.T
            self.cell_weights = np.bincount(cells, weights)[:, None]
            self.other_ridge = np.broadcast_to(ridge, diagonal.shape)[self.split :]

    def first_effects(self, sums: Array, others: Array) -> Array:
        """The first factor's effects (L, k), from its ``sums`` b1 and the ``others``' effects (M, k)."""
        by_cell = others if self.of_cells is None else self.of_cells @ others
        return (sums - self.table @ by_cell) / self.first_weights

    def reduced(self, sums: Array) -> Array:
        """The right-hand side (M, k) of the others' equations, from the ``sums`` b by level."""
        by_cell = self.transpose @ (sums[: self.split] / self.first_weights)
        return sums[self.split :] - (by_cell if self.of_cells is None else self.to_others @ by_cell)

    def times(self, others: Array) -> Array:
        """S times the ``others``' effects (M, k)."""
        by_cell = others if self.of_cells is None else self.of_cells @ others
        through_first = self.transpose @ (self.table @ by_cell / self.first_weights)
        if self.of_cells is None:
            return self.other_weights * others - through_first
        return self.to_others @ (self.cell_weights * by_cell - through_first) + self.other_ridge * others

    def precondition(self, residuals: Array) -> Array:
        return residuals / self.other_weights

    def solve(self, sums: Array, squares: Array) -> tuple[Array, bool]:
        """The effects by level, for columns with these ``sums`` by level and sums of ``squares`` (k,).

        The second value says whether they reached their accuracy.
        """
        limits = ACCURACY**2 * squares
        rhs = self.reduced(sums)
        others, converged = conjugate_gradients(self.times, self.precondition, rhs, limits, _USUAL_ITERATIONS)
        # A factorisation is taken at once if it costs less than the iterations might, and else if they fail.
        for most_flops in (_MOST_ITERATIONS * len(self.weights), _MOST_FLOPS):
            if converged:
                break
            others = self._by_factoring(rhs, others, most_flops)
            more, converged = conjugate_gradients(
                self.times, self.precondition, rhs - self.times(others), limits, _MOST_ITERATIONS
            )
            others += more
        return np.vstack([self.first_effects(sums[: self.split], others), others]), converged

    def _by_factoring(self, rhs: Array, others: Array, most_flops: float) -> Array:
        """The ``others``' effects, improved by a sparse LU of D'WD if that takes at most so many flops."""
        from .banded import banded_solver  # slow to import

        matrix = self.effects.summing(self.weights) @ self.effects.dummies
        if solver := banded_solver(matrix, self.effects.parts[1].stop, most_flops):
            for _ in range(_REFINEMENTS):
                residuals = np.pad(rhs - self.times(others), ((self.split, 0), (0, 0)))
                others = others + solver(residuals)[self.split :]
        return others

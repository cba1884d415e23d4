"""Medians by level, and Tukey's median polish over several factors."""

from __future__ import annotations

import numpy as np

from ..._arrays import SORTED_UP_TO, Array
from ...algebra.effects import Effects

_SWEEPS = 3


class Levels:
    """The rows of one factor, laid out so that all levels of one size are sorted at once.

    ``order`` (n,) lists the rows level by level.
    """

    def __init__(self, codes: Array, order: Array | None = None) -> None:
        self.codes = codes
        self.order = np.argsort(codes, kind="stable") if order is None else order
        self.sizes = np.bincount(codes)
        self.starts = np.cumsum(self.sizes) - self.sizes
        by_size = np.argsort(self.sizes, kind="stable")
        self.tables = []  # for each size: its levels (c,), and their rows (c, size)
        for levels in np.split(by_size, np.flatnonzero(np.diff(self.sizes[by_size])) + 1):
            places = self.starts[levels, None] + np.arange(self.sizes[levels[0]])
            self.tables.append((levels, self.order[places]))

    def middle_values(self, values: Array) -> tuple[Array, Array]:
        """The low and the high median of the ``values`` (n,) in each level."""
        low, high = np.empty((2, len(self.sizes)))
        for levels, rows in self.tables:
            table = values.take(rows)
            size = rows.shape[1]
            if size <= SORTED_UP_TO:
                table.sort(axis=1)
                low[levels] = table[:, (size - 1) // 2]
            else:
                table.partition(size // 2, axis=1)
                low[levels] = table[:, : (size + 1) // 2].max(axis=1)
            high[levels] = table[:, size // 2]
        return low, high


class MedianPolish:
    """Finds the effects of all factors but the first, which outliers cannot move far."""

    def __init__(self, effects: Effects, first: Levels) -> None:
        self.effects = effects
        self.factors = [first, *map(Levels, effects.codes[1:])]

    def other_effects(self, values: Array) -> Array:
        """The effects (L + M,) in the ``values`` (n,), with 0 for the first factor."""
        found = np.zeros(self.effects.parts[-1].stop)
        left = values.copy()
        for _ in range(_SWEEPS if len(self.factors) > 1 else 0):
            for factor, part in zip(self.factors, self.effects.parts):
                medians = np.mean(factor.middle_values(left), axis=0)
                left -= medians.take(factor.codes)
                found[part] += medians
        found[self.effects.parts[0]] = 0.0
        return found

    def without_others(self, values: Array) -> Array:
        """The ``values`` (n,) less their `other_effects`."""
        return values - self.effects.by_row(self.other_effects(values))

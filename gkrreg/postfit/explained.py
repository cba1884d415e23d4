"""The columns that absorbed effects explain, and that a design lacks.

In ``y ~ I(age^2) | firm + year`` the effects hold whatever is linear in age, so the data cannot tell its
slope. `Aliases` finds that once age is a column. So a mean, slope or prediction has these after the design's
own:

1. The columns of the terms that were dropped, as ``treated`` is from ``treated * post``.
2. The `scores` of each predictor that the effects explain.
3. A column of zeros, which stands for the effects themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from .._arrays import Array
from ..formula import ModelFrame
from ..formula.factoring import Factoring
from ..formula.values import Column, Variable, as_factor
from ..inference.estimable import Aliases
from .grid import column_of, is_matrix


def scores(values: Column) -> Array:
    """A column as numbers: its own, or else an arbitrary one for each level."""
    if isinstance(values, np.ndarray):
        return np.nan_to_num(values)
    factor = as_factor(values)
    return factor.spread(pd.util.hash_array(np.array(factor.levels, object)) / 2.0**64, 0.0)


class ExplainedColumns:
    """Those of one fit, which ``kept`` some of its design's columns."""

    def __init__(self, factoring: Factoring, kept: Array) -> None:
        self.factoring = factoring
        self.kept = kept
        design, sample = factoring.design, factoring.design.sample
        self.terms = [design.coding.terms[k - 1] for k in design.coding.dropped]
        columns = {
            name: factoring.prior.on_used(scores(column_of(sample, name)))
            for name in sample.recipe.inputs
            if (name,) not in sample.recipe.terms and not is_matrix(sample, name)
        }
        self.inputs = [name for name, values in columns.items() if factoring.is_explained(values[:, None])[0]]
        parts = [factoring.prior.on_used(part) for part in self._of_terms(sample.fitted_variable)]
        self.names = [
            ":".join(dict(term)) for term, part in zip(self.terms, parts) for _ in part.T
        ] + self.inputs
        self._columns = [*parts, *(columns[name] for name in self.inputs), np.zeros(factoring.prior.n_used)]

    def _of_terms(self, variable: Callable[[str], Variable]) -> list[Array]:
        coding = self.factoring.design.coding
        return [
            coding.term_matrix(term, {label: variable(label) for label, _ in term}) for term in self.terms
        ]

    def extended(self, X: Array, frame: ModelFrame) -> Array:
        """The design's rows X for a frame of new data, with these columns added."""
        inputs = [scores(frame.columns[name]) for name in self.inputs]
        return np.column_stack([X, *self._of_terms(frame.variables.__getitem__), *inputs, np.zeros(len(X))])

    def _fitted_rows(self) -> Array:
        return np.column_stack([self.factoring.prior.model_matrix(), *self._columns])

    @cached_property
    def aliases(self) -> Aliases:
        X = self._fitted_rows()
        return Aliases.of(X, self.kept, self.factoring.least_squares(self.kept), np.arange(X.shape[1]))

    @cached_property
    def _effects(self) -> Array:
        """The E of `Aliases`, by level."""
        X, aliases, effects = self._fitted_rows(), self.aliases, self.factoring.effects
        left = X[:, aliases.aliased] - X[:, aliases.kept] @ aliases.combinations
        by_level = effects.sweep(left.T, None).effects
        by_level[:, -1] = effects.redundancy
        return by_level

    def of_effects(self, codes: Sequence[Array]) -> Array:
        """D E (q, a), for rows whose absorbed levels have these ``codes``."""
        return self.factoring.effects.at(self._effects, codes)

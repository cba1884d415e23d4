"""Prior weights v, and all that follows from them.

Estimators know nothing of them: they get each row times sqrt(v). A row is *used* if its v is above 0.
So there are two kinds of rows:

- the design's, which results by row are given for;
- the rows used, which estimators see, and which tests, plots and warnings are about.

The weights of rlm may also be *counts*, which leave the rows as they are and take each v times.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from ..algebra.absorbed import AbsorbedBasis, absorbed_basis, is_explained
from ..algebra.basis import Basis, orthonormalise, resistant_basis, taming_weights
from ..algebra.effects import Effects
from ..algebra.weighted import WeightedLeastSquares
from . import Design, ModelFrame
from .missing import describe_rows
from .values import Column, required_numbers


def as_precisions(column: Column) -> Array:
    return np.array(required_numbers(column, "weights"))


def with_weights(design: Design, column: Column, as_counts: bool) -> Design:
    """Check a column of prior weights, and return the design with them."""
    weights = as_precisions(column)
    if (negative := weights < 0).any():
        raise ValueError(
            f"weights is negative in {describe_rows(negative, design.sample.index)}. A weight is a "
            "precision, 1 over "
            "the row's variance, and must be at least 0."
        )
    used, p = np.count_nonzero(weights), design.n_columns
    if used <= p:
        raise ValueError(
            f"Too few rows: the model has {p:,} coefficients and needs more rows than that, but weights is "
            f"above 0 in only {used:,}."
        )
    return replace(design, weights=weights, are_counts=as_counts)


class PriorWeights:
    """The prior weights of one design, and the conversions between its kinds of rows.

    A design without weights has one too, in which every conversion does nothing.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.values = design.weights
        # At most one of these two is not None.
        self.counts = design.weights if design.are_counts else None
        self.precisions = None if design.are_counts else design.weights
        self._used = None  # the positions of the rows used, unless all are
        if self.values is not None and not self.values.all():
            self._used = np.flatnonzero(self.values)
        self._absorbed_bases: dict[bool, AbsorbedBasis] = {}  # a sweep costs about as much as a fit

    @property
    def n_unused(self) -> int:
        return 0 if self._used is None else self.design.n_rows - len(self._used)

    def times(self, k: Array | None) -> Array | None:
        """The product v k with the robustness weights k (n,). None stands for all 1, in the result too."""
        if self.values is None or k is None:
            return k if self.values is None else self.values
        return self.values * k

    def equal(self, other: PriorWeights, rtol: float) -> bool:
        v, w = (1.0 if one.values is None else one.values for one in (self, other))
        return np.allclose(v, w, rtol=rtol, atol=0) and (self.counts is None) == (other.counts is None)

    # The rows used

    def on_used(self, values: Any) -> Any:
        """The rows used, out of values that have the design's rows. None stays None."""
        return values if self._used is None or values is None else values[self._used]

    def nan_if_unused(self, values: Array) -> Array:
        """Values that have the design's rows, with NaN at those of weight 0."""
        return values if self.values is None else np.where(self.values > 0, values, np.nan)

    @property
    def n_used(self) -> int:
        return self.design.n_rows - self.n_unused

    def model_matrix(self) -> Array:
        """The rows used of the design, unweighted and with all columns."""
        return self.on_used(self.design.X)

    def least_squares(self, kept: Array, k: Array | None = None) -> WeightedLeastSquares:
        """Least squares on the rows used and the columns ``kept``, under the weights v k.

        The robustness weights k have the design's rows. None stands for all 1.
        """
        if self.design.absorbed:
            return self._absorbed_basis(resistant=k is not None).weighted(self.on_used(k))
        X = self.model_matrix()
        if len(kept) < self.design.n_columns:
            X = X[:, kept]
        return WeightedLeastSquares.of(X, self.on_used(self.times(k)))

    def used_frame(self, frame: ModelFrame) -> ModelFrame:
        return frame if self._used is None else frame.only(self._used)

    # From the design's rows to the estimator's, and back

    @property
    def roots(self) -> Array | None:
        """The factors sqrt(v) by which the rows are multiplied, or None if they are not."""
        return None if self.precisions is None else np.sqrt(self.precisions)

    @property
    def has_uneven_intercept(self) -> bool:
        """Whether the weights make the intercept's column uneven.

        Shifting y then changes the differences between the scaled rows.
        """
        if self.precisions is None or not self.design.coding.intercept:
            return False
        return bool(np.ptp(self.on_used(self.precisions)) > 0)

    def scaled_rows(self) -> tuple[Array, Array]:
        """X and y - offset as estimators see them."""
        X, y = self.design.X, self.design.target
        if (roots := self.roots) is not None:
            X = X * roots[:, None]
            y = y * roots
        if self._used is None:
            return X, y
        return np.asfortranarray(X[self._used]), y[self._used]

    def basis(self, resistant: bool) -> Basis:
        """Factor the `scaled_rows`. ``resistant`` is for estimators that can reject a wild row of X."""
        if self.design.absorbed:
            return self._absorbed_basis(resistant)
        X, y = self.scaled_rows()
        basis = resistant_basis(X, y) if resistant else orthonormalise(X, y)
        if self.precisions is None:
            return basis
        unscaled_y = self.on_used(self.design.target)
        return replace(basis, unscaled_y=unscaled_y, roots=X[:, 0] if self.has_uneven_intercept else None)

    def on_design_rows(self, values: Array) -> Array:
        """Place values of the estimator's rows among the design's, with 0 at those that it left out."""
        if len(values) == self.design.n_rows:
            return values
        out = np.zeros(self.design.n_rows)
        out[self._used] = values
        return out

    def unscaled(self, residuals: Array, predict: Callable[[Array], Array]) -> Array:
        """The estimator's residuals in the response's units. ``predict`` fits the rows that it left out."""
        if self.values is None:
            return residuals
        if self.precisions is not None:
            residuals = residuals / np.sqrt(self.on_used(self.precisions))
        if self._used is None:
            return residuals
        unused = self.values == 0
        residuals = self.on_design_rows(residuals)
        residuals[unused] = self.design.target[unused] - predict(np.flatnonzero(unused))
        return residuals

    def weighted(self, residuals: Array) -> Array:
        """The weighted residuals sqrt(v) r of the design's rows, from the estimator's residuals."""
        residuals = self.on_design_rows(residuals)
        return residuals if self.counts is None else np.sqrt(self.counts) * residuals

    @property
    def n_counted(self) -> Any:
        """The number of observations: the rows used, or under case weights their total."""
        if self.counts is None:
            return self.n_used
        total = float(self.counts.sum())
        return int(total) if total.is_integer() else total

    # Absorbed effects

    @cached_property
    def effects(self) -> Effects:
        """The absorbed factors, on the rows used."""
        return Effects([self.on_used(term.codes) for term in self.design.absorbed])

    def _absorbed_basis(self, resistant: bool) -> AbsorbedBasis:
        X, y = self.scaled_rows()
        taming = taming_weights(X) if resistant else None
        if (is_tamed := taming is not None) not in self._absorbed_bases:
            basis = absorbed_basis(X, y, self.effects, self.on_used(self.precisions), taming)
            if self.precisions is not None:
                basis = replace(basis, unscaled_y=self.on_used(self.design.target))
            self._absorbed_bases[is_tamed] = basis
        return self._absorbed_bases[is_tamed]

    def is_explained(self, columns: Array, terms: list[int] | None = None) -> Array:
        """Marks the design's ``columns`` that the effects of all absorbed terms explain, or of some."""
        effects = self.effects
        if terms is not None and len(terms) < len(self.design.absorbed):
            effects = Effects([self.on_used(self.design.absorbed[k].codes) for k in terms])
        values = self.model_matrix()[:, columns].T
        taming = taming_weights(values.T) if len(columns) else None
        return is_explained(values, effects.sweep(values, taming).values, taming)

    def aliased_without_effects(self) -> Array:
        """The design's columns that an intercept and the columns before them explain."""
        X = np.column_stack([np.ones(self.n_used), self.model_matrix()])
        return np.setdiff1d(np.arange(self.design.n_columns), resistant_basis(X, X[:, 0]).kept - 1)


def without_explained_terms(design: Design) -> Design:
    """The design without the terms that the absorbed effects explain, and that are part of an interaction.

    ``treated * post | firm + year`` asks for the interaction, and has the others only by R's notation.
    """
    terms = design.sample.recipe.terms
    inner = [k for k, term in enumerate(terms, 1) if any(set(term) < set(other) for other in terms)]
    if not (design.absorbed and inner):
        return design
    assign = np.array(design.coding.assign)
    columns = np.flatnonzero(np.isin(assign, inner))
    stay = assign[columns[~PriorWeights(design).is_explained(columns)]]
    dropped = [k for k in inner if k not in stay]
    return design.without_terms(dropped) if dropped else design

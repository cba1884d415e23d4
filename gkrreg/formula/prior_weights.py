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
from typing import Any

import numpy as np

from .._arrays import Array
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

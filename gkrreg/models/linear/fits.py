"""The classes that the results of the linear models derive from."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._arrays import Array
from ...estimators.linear import LinearEstimate, explained, sums_of_squares
from ...report.document import Summary
from .broom import BroomTables
from .plots import LinearPlots


@dataclass(eq=False, repr=False)
class LinearFit(BroomTables, LinearPlots):
    """Everything that all linear models have."""


@dataclass(eq=False, repr=False)
class ReweightedFit(LinearFit):
    """A linear fit with robustness weights."""

    @property
    def weights(self) -> pd.Series:
        """Each row's final weight, between 0 and 1, by the data's index."""
        return self._by_row(self._weights, "weights")

    @property
    def _weights(self) -> Array:
        assert self._linear.weights is not None
        return self._linear.weights

    @property
    def converged(self) -> bool:
        """Whether every stage met its stopping rule."""
        return self._linear.converged

    @property
    def iterations(self) -> int:
        """The number of iterations of the last stage."""
        return self._linear.iterations


@dataclass(eq=False, repr=False)
class ScaledFit(LinearFit):
    """A linear fit with a residual scale, whose summary has the layout of R's ``summary.lm``."""

    _estimate: LinearEstimate

    @property
    def _linear(self) -> LinearEstimate:
        return self._estimate

    @property
    def scale(self) -> float:
        """The residual standard error, or its robust counterpart."""
        return self._estimate.scale

    def _squares(self) -> tuple[float, float]:
        """The total and the residual sum of squares. An offset is no part of what the model explains."""
        return sums_of_squares(
            self._design.target, self._residuals, self._estimate.weights, self._design.coding.intercept
        )

    def _r_squared(self, inflation: float = 1.0) -> tuple[float, float]:
        """R² and its adjusted form; both 0 for an intercept alone."""
        estimate = self._estimate
        i = self._design.coding.intercept
        if len(estimate.beta) == i:
            return 0.0, 0.0
        plain = explained(*self._squares(), inflation)
        return plain, 1 - (1 - plain) * (self.nobs - i) / self.df_residual


@dataclass(frozen=True, repr=False, eq=False)
class LinearSummary(Summary):
    """The summary of `lm`, `lmrob` or `rlm`. What a model does not have is None."""

    coefficients: pd.DataFrame
    scale: float
    r_squared: float | None = None
    adj_r_squared: float | None = None
    fstatistic: pd.Series | None = None

"""What every linear estimator returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, row_dots
from .._storage import stored
from ..algebra.basis import Basis
from ..algebra.stack import Stack
from ..inference.covariance import CLASSICAL, Covariance
from ..inference.equations import EstimatingEquations

CLEARLY = 1e3  # times the rounding error; a smaller quantity may differ between a batch and a single fit
_LARGEST_SCALE = 1e100  # one beyond this, or below its inverse, nears the limits of doubles


@dataclass(frozen=True)
class StackEstimates:
    """What an estimator returns for the m regressions of a `Stack`."""

    beta: Array  # (m, p)
    residuals: Array  # (m, n)
    weights: Array | None  # (m, n): the robustness weights; None for least squares
    scale: Array  # (m,): the unit of the residuals in the weight function
    equations: EstimatingEquations | None  # for any sandwich that the user chooses; None if there can be none
    take_covariance: Callable[[], Covariance]  # computes `own_covariance`, which is not always wanted
    converged: Array  # (m,)
    iterations: Array  # (m,)
    exact: bool = False
    reported_scale: Array | None = None  # (m,): what fit_many reports, if not ``scale``
    details: Any = None  # what else the model needs to know of a single fit
    effects: list[Array] = field(default_factory=list)  # of a single fit's absorbed factors

    @cached_property
    def own_covariance(self) -> Covariance:
        """The estimator's own covariance, as opposed to a sandwich that the user chose."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.take_covariance()

    def only(self, fits: Array, n: int) -> StackEstimates:
        """The estimates of the fits at these positions, which have none but the first n rows."""
        assert self.equations is not None
        return replace(
            self,
            beta=self.beta[fits],
            residuals=self.residuals[fits, :n],
            weights=None if self.weights is None else self.weights[fits, :n],
            scale=self.scale[fits],
            equations=self.equations.only(fits, slice(n)),
            take_covariance=lambda: self.own_covariance.one(fits),
            converged=self.converged[fits],
            iterations=self.iterations[fits],
            reported_scale=None if self.reported_scale is None else self.reported_scale[fits],
        )

    def record(
        self, basis: Basis, covariance: Covariance, own_covariance: Covariance | None
    ) -> LinearEstimate:
        """The record of a single fit, with the ``covariance`` to report. Each is a stack of one."""
        return LinearEstimate(
            kept=basis.kept,
            beta=self.beta[0],
            residuals=self.residuals[0],
            weights=None if self.weights is None else self.weights[0],
            scale=float(self.scale[0]),
            covariance=covariance.one(0),
            converged=bool(self.converged[0]),
            iterations=int(self.iterations[0]),
            exact=self.exact,
            own_covariance=None if own_covariance is None else own_covariance.one(0),
            effects=self.effects,
            effects_rank=basis.rank - basis.p,
        )

    def defer_extremes(self, stack: Stack) -> None:
        """Defer a batch's fits that are nearly exact or nearly overflow, since rounding may decide them."""
        assert self.equations is not None
        scores = self.equations.scores
        spread = self.scale * np.sqrt(np.minimum(row_dots(scores, scores), stack.nobs))
        is_clear = spread > CLEARLY * stack.rounding_error(stack.theta(self.beta))
        stack.defer_to_single_fit(
            ~(is_clear & (self.scale > 1 / _LARGEST_SCALE) & (self.scale < _LARGEST_SCALE))
        )


def exact_estimates(
    stack: Stack, theta: Array, df: Any, on_fit: Array | None = None, kind: str = CLASSICAL
) -> StackEstimates:
    """The result for a single fit, theta (1, p), that passes through all rows or those ``on_fit`` (n,).

    Its covariance is 0, and is labelled as being of that ``kind``.
    """
    [basis] = stack.bases
    if on_fit is None:
        on_fit = np.ones(basis.n, bool)
    return StackEstimates(
        beta=basis.exact_beta(theta[0])[None],
        residuals=np.where(on_fit, 0.0, basis.residuals(theta)),
        weights=on_fit.astype(float)[None],
        scale=np.zeros(1),
        equations=None,
        take_covariance=lambda: Covariance.filled(basis.p, 0.0, df, kind),
        converged=np.ones(1, bool),
        iterations=np.zeros(1, int),
        exact=True,
        effects=basis.absorbed_effects(theta),
    )


@stored("linear estimate")
@dataclass(frozen=True)
class LinearEstimate:
    """The numbers of one linear fit, as they are stored.

    Under prior weights v, its rows are those with v > 0, each multiplied by sqrt(v).
    """

    kept: Array  # (p,): which of the design's columns; the others were aliased
    beta: Array  # (p,)
    residuals: Array  # (n,)
    weights: Array | None  # (n,): the robustness weights; None for least squares
    scale: float  # the unit of the residuals in the weight function
    covariance: Covariance
    converged: bool = True
    iterations: int = 0
    exact: bool = False
    own_covariance: Covariance | None = None  # the estimator's, where the user chose another
    effects: list[Array] = field(default_factory=list)  # for each absorbed term, by level
    effects_rank: int = 0

    @property
    def rank(self) -> int:
        """The degrees of freedom that the fit spent: the `Stack.rank` of its regression."""
        return len(self.beta) + self.effects_rank

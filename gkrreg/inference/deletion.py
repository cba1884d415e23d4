"""What leaving out one row, or one cluster, would do to a coefficient: a forecast that needs no refit.

With B = sum psi'(u) x x', row i has the *pull* c_i = e_j' B^-1 x_i on coefficient j, and the score
g_i = s psi(u_i). One Newton step lowers the estimate by c_i g_i / (1 - h_i), where h is the leverage under
the fit's weights (Cook and Weisberg 1982). For least squares, that is exact.

A *unit* is what is left out: a row or a cluster.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..algebra.absorbed import AbsorbedBasis
from ..algebra.basis import Basis
from .clusters import NOTHING_LEFT, LeverageAdjustment, adjusted_totals, cluster_sums
from .equations import EstimatingEquations, definite_bread


class Forecast(NamedTuple):
    """For each unit, what becomes of one coefficient without it. A unit of leverage 1 changes nothing."""

    fall: Array  # of the estimate
    se_ratio: Array  # the new standard error over the old


class UnitTerms(NamedTuple):
    """The part that each unit has in one coefficient."""

    pulls: Array  # c
    scores: Array  # g
    weights: Array | float  # psi(u)/u
    leverages: Array  # h

    def forecast(self, df_residual: float | None, clusters: Array | None = None) -> Forecast:
        """The forecast for a classical variance with ``df_residual``, or if that is None for a sandwich.

        The classical variance is s² sum w c², and s² loses the row's g²/(1 - h). A sandwich is the sum of the
        squared totals of c g / sqrt(1 - h), by any ``clusters``. In both, the others' pulls grow.
        """
        inflation = _inflation(self.leverages)
        fall = self.pulls * self.scores * inflation
        shares = self.weights * self.pulls**2
        shares /= shares.sum()
        ratio = 1 + shares * inflation
        if df_residual is not None:
            ratio *= 1 - self.scores**2 * inflation / (self.scores @ self.scores)
            ratio *= df_residual / max(df_residual - 1, 1)
        else:
            ratio *= _left_of_sandwich(self.pulls * self.scores * np.sqrt(inflation), clusters)
            ratio *= _inflation(shares)
        return Forecast(fall, np.sqrt(np.maximum(ratio, NOTHING_LEFT)))


def _inflation(h: Array) -> Array:
    """The factor 1/(1 - h), or 0 for a leverage of 1."""
    return LeverageAdjustment(1.0, drops_full_leverage=True).factors(h)


def _left_of_sandwich(terms: Array, clusters: Array | None) -> Array:
    """The share of the squared totals of the ``terms`` that remains without each one."""
    if clusters is None:
        return 1 - terms**2 / (terms @ terms)
    totals = np.bincount(clusters, terms)
    return 1 - terms * (2 * totals[clusters] - terms) / (totals @ totals)


class Deletions:
    """The forecasts of one fit, from its equations. ``counts`` (n,) are any case weights."""

    def __init__(self, basis: Basis, equations: EstimatingEquations, counts: Array | None) -> None:
        times = 1.0 if counts is None else counts
        self.scores = equations.scale[0] * equations.scores[0] * times
        self.weights = equations.weights * times
        slopes = equations.slopes * times
        self.of_effects: Array | float = 0.0  # what absorbed effects add to the leverages
        if isinstance(basis, AbsorbedBasis):
            self.of_effects = basis.level_leverages(self.weights + NOTHING_LEFT)[0]
            basis = basis.within(None if (slopes == 1).all() else slopes)
        bread, _ = definite_bread(basis, replace(equations, slopes=slopes, weights=self.weights))
        self.stack = bread.stack
        self.to_beta = (self.stack.R_inv @ bread.inverse)[0]  # (p, p): times Q, it gives all pulls

    @cached_property
    def leverages(self) -> Array:
        return self.stack.leverages(self.weights)[0] + self.of_effects

    def falls(self) -> Array:
        """How far each coefficient falls without each row (n, p): R's ``dfbeta``."""
        return (self.to_beta @ self.stack.Q * (self.scores * _inflation(self.leverages))).T

    def of_rows(self, j: int, df_residual: float | None, clusters: Array | None) -> Forecast:
        """The forecast for coefficient j. The other arguments are as in `UnitTerms.forecast`."""
        terms = UnitTerms(self.to_beta[j] @ self.stack.Q, self.scores, self.weights[0], self.leverages)
        return terms.forecast(df_residual, clusters)

    def of_clusters(self, j: int, clusters: Array) -> Forecast:
        """The same for whole clusters, whose totals are inflated as for HC3.

        For the standard error, a cluster counts as a row whose leverage is its share of sum w c².
        """
        totals = cluster_sums(self.stack.Q, self.scores[None], clusters)
        inflated = adjusted_totals(self.stack, totals, clusters, self.weights, LeverageAdjustment(1.0, True))
        shares = np.bincount(clusters, self.weights[0] * (self.to_beta[j] @ self.stack.Q) ** 2)
        shares = shares / shares.sum()
        terms = self.to_beta[j] @ totals[0] * np.sqrt(_inflation(shares))
        ratio = np.sqrt(np.maximum(_left_of_sandwich(terms, None), 0.0)) * _inflation(shares)
        return Forecast(self.to_beta[j] @ inflated[0], np.maximum(ratio, NOTHING_LEFT))

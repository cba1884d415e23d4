"""The covariance of any linear estimator, from the equations that it solves.

With u = r/s, each of them solves sum psi(u_i) x_i = 0. Its covariance is then (Huber 1967)

    V = s² B^-1 M B^-1,    B = sum psi'(u_i) x_i x_i',    M = sum psi(u_i)² x_i x_i'.

`sandwich` takes B and M as they are, and so allows the errors' variance to differ between rows. A
`SandwichRule` chooses its small-sample correction and its clusters.
The classical `pooled_covariance`, in equations.py, replaces the rows' own scores and slopes by their means.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..algebra.stack import Stack, transposed
from .clusters import FULL_LEVERAGE, LeverageAdjustment, adjusted_totals, cluster_sums, crossed_codes
from .covariance import Covariance
from .cr2 import cr2_sandwich
from .equations import EstimatingEquations, bread

NEGATIVE = 1e-12  # an eigenvalue this far below 0, beside the largest, is more than rounding error

# Scores are divided by (1 - h) to this power (MacKinnon and White 1985). HC1 is HC0 times n/(n - p).
# CR2 is HC2 with degrees of freedom for each hypothesis.
COV_TYPES = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0, "CR2": 0.5}


@dataclass(frozen=True)
class SandwichRule:
    """The choice of a sandwich: its small-sample correction, and its clusters."""

    cov_type: str
    clusters: tuple[Array, ...] = ()  # for one or two variables, their codes, as in clusters.py
    # As in R's sandwich package: slopes count by their size, a leverage of 1 drops its score, and clusters'
    # leverages ignore the weights. CR2 has no such variant.
    as_in_r: bool = False
    # What absorbed effects add to the number of coefficients, and to the leverages (m, n) of single rows.
    n_absorbed: Array | int = 0
    added_leverages: Array | float = 0.0

    def adjustment(self) -> LeverageAdjustment:
        return LeverageAdjustment(COV_TYPES[self.cov_type], drops_full_leverage=self.as_in_r)


def sandwich(stack: Stack, equations: EstimatingEquations, rule: SandwichRule) -> Covariance:
    """The sandwich V = s² B^-1 M B^-1. With G clusters, its tests refer to t(G - 1).

    With two cluster variables, M = M1 + M2 - M12, the last by their pairs (Cameron, Gelbach and Miller
    2011). That V can be indefinite.
    """
    if rule.cov_type == "CR2":
        return cr2_sandwich(
            stack, equations, rule.clusters[0] if rule.clusters else None, rule.added_leverages
        )
    slopes = np.abs(equations.slopes) if rule.as_in_r else equations.slopes
    found = bread(stack, slopes, equations.weights)
    stack = found.stack
    if not rule.clusters:
        meat = _meat_of_rows(stack, equations, rule)
        if rule.cov_type == "HC1":
            meat *= (stack.nobs / (stack.df_residual - rule.n_absorbed))[:, None, None]
        return found.around(meat, equations)
    meat = _meat_of_clusters(stack, equations, rule, rule.clusters[0])
    is_indefinite = False
    if len(rule.clusters) == 2:
        meat += _meat_of_clusters(stack, equations, rule, rule.clusters[1])
        meat -= _meat_of_clusters(stack, equations, rule, crossed_codes(*rule.clusters))
        values = np.linalg.eigvalsh(np.nan_to_num(meat))
        is_indefinite = bool(stack.defer_to_single_fit(values[:, 0] < -NEGATIVE * np.abs(values[:, -1])))
    df = np.min([np.broadcast_to(codes.max(axis=-1), stack.m) for codes in rule.clusters], axis=0)
    return replace(found.around(meat, equations), df=df, can_be_negative=is_indefinite)


def _meat_of_rows(stack: Stack, equations: EstimatingEquations, rule: SandwichRule) -> Array:
    """The meat M = sum psi² x x' / (1 - h)^(2 delta), with h the leverages under the weights."""
    scores = equations.scores
    adjustment = rule.adjustment()
    if adjustment.delta:
        h = stack.leverages(equations.weights) + rule.added_leverages
        if rule.as_in_r:
            # It divides by 1 - h however small, and rounding error then decides.
            stack.defer_to_single_fit(h.max(axis=1) > FULL_LEVERAGE)
        scores = scores * adjustment.factors(h)
    return stack.gram(scores * scores)


def _meat_of_clusters(
    stack: Stack, equations: EstimatingEquations, rule: SandwichRule, codes: Array
) -> Array:
    """The meat M = c sum t_g t_g' (m, p, p), from each cluster's total score t_g.

    The factor c is G/(G - 1) for HC0, that times (n - 1)/(n - rank) for HC1, and else 1.
    """
    G = np.broadcast_to(codes.max(axis=-1) + 1, stack.m)
    adjustment = rule.adjustment()
    if (is_by_row := stack.nobs == G).all():
        meat = _meat_of_rows(stack, equations, rule)
    else:
        stack.defer_to_single_fit(is_by_row)
        totals = cluster_sums(stack.Q, equations.scores, codes)
        if adjustment.delta:
            weights = stack.ones() if rule.as_in_r else equations.weights
            totals = adjusted_totals(stack, totals, codes, weights, adjustment)
        meat = totals @ transposed(totals)
    if not adjustment.delta:
        meat *= (G / (G - 1))[:, None, None]
    if rule.cov_type == "HC1":
        meat *= ((stack.nobs - 1) / (stack.df_residual - rule.n_absorbed))[:, None, None]
    return meat

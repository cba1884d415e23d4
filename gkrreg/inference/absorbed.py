"""Inference with absorbed effects: the usual sandwiches on the swept X, charged for the effects.

K is the fit's rank, and L counts the levels of its first factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algebra.absorbed import AbsorbedBasis
from .covariance import Covariance
from .cr2 import CR2Degrees
from .equations import EstimatingEquations
from .sandwich import COV_TYPES, SandwichRule, sandwich

_LEAST_SLOPE = 1e-8


def absorbed_sandwich(basis: AbsorbedBasis, equations: EstimatingEquations, rule: SandwichRule) -> Covariance:
    """The sandwich of X swept under the positive slopes. Its tests refer to t(n - K), or by cluster t(G - 1).

    - HC1 counts the effects among the coefficients. Those nested in the clusters count as 1, as in fixest.
    - HC2, HC3 and CR2 rest on leverages. A row's leverage gains that of its level of the first factor, unless
      there are clusters. For the L' effects that the leverages miss, the sandwich is multiplied by
      (n - L)/(n - L - L'), or with clusters by (n - 1)/(n - 1 - L').
    """
    slopes = equations.slopes
    within = basis.within(None if (slopes == 1).all() else slopes[0])
    df = basis.n - basis.rank
    if rule.clusters:
        seen = 1
        missed = basis.effects.rank_across(rule.clusters)
    else:
        seen = basis.first_levels
        missed = basis.effects.rank - seen
        rule = replace(rule, added_leverages=basis.level_leverages(np.maximum(slopes, 0.0) + _LEAST_SLOPE))
    covariance = sandwich(within, replace(equations, df=df), replace(rule, n_absorbed=seen + missed))
    if COV_TYPES[rule.cov_type]:
        factor = (basis.n - seen) / (basis.n - seen - missed)
        covariance = replace(covariance, core=factor * covariance.core)
    if rule.clusters or not isinstance(covariance.degrees, CR2Degrees):
        return covariance
    return replace(covariance, df=df, degrees=replace(covariance.degrees, most=df))

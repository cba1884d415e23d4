"""Inference with absorbed effects: the usual sandwiches on the swept X, charged for the effects.

K is the fit's rank, and L counts the levels of its first factor.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..algebra.absorbed_stack import AbsorbedStack
from .clusters import distinct_designs
from .covariance import Covariance
from .cr2 import CR2Degrees
from .equations import EstimatingEquations
from .sandwich import COV_TYPES, SandwichRule, sandwich

_LEAST_SLOPE = 1e-8


def absorbed_sandwich(stack: AbsorbedStack, equations: EstimatingEquations, rule: SandwichRule) -> Covariance:
    """The sandwich of X swept under the positive slopes. Its tests refer to t(n - K), or by cluster t(G - 1).

    - HC1 counts the effects among the coefficients. Those nested in the clusters count as 1, as in fixest.
    - HC2, HC3 and CR2 rest on leverages. A row's leverage gains that of its level of the first factor, unless
      there are clusters. For the L' effects that the leverages miss, the sandwich is multiplied by
      (n - L)/(n - L - L'), or with clusters by (n - 1)/(n - 1 - L').
    """
    slopes = equations.slopes
    within = stack.within(None if (slopes == stack.ones()).all() else slopes)
    df = stack.df_residual
    if rule.clusters:
        seen = 1
        missed = stack.rank_across(rule.clusters)
    else:
        seen = stack.first_levels
        missed = stack.rank - stack.p - seen
        designs, slopes = distinct_designs(stack, slopes, None)
        rule = replace(rule, added_leverages=designs.level_leverages(np.maximum(slopes, 0.0) + _LEAST_SLOPE))
    covariance = sandwich(within, replace(equations, df=df), replace(rule, n_absorbed=seen + missed))
    if COV_TYPES[rule.cov_type]:
        factor = (stack.nobs - seen) / (stack.nobs - seen - missed)
        covariance = replace(covariance, core=factor[:, None, None] * covariance.core)
    if rule.clusters or not isinstance(degrees := covariance.degrees, CR2Degrees):
        return covariance
    return replace(covariance, df=df, degrees=replace(degrees, most=df if degrees.axes.ndim > 2 else df[0]))

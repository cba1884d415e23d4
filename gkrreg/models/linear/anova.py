"""Tests of whole terms."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn
from ...estimators.inference import JointTest, joint_test, wald_statistic
from ...formula import Design
from .solution import Solution


def term_tests(solution: Solution) -> pd.DataFrame:
    _warn_of_inner_terms(solution.design)
    estimate = solution.estimate
    terms = solution.sample.recipe.terms
    assign = np.array(solution.design.coding.assign)[estimate.kept]
    rows = []
    for term in range(1, len(terms) + 1):
        test = columns_test(solution, np.flatnonzero(assign == term), ":".join(terms[term - 1]))
        rows.append((test.df, test.statistic, test.p_value))
    table = pd.DataFrame(
        rows, [":".join(term) for term in terms], ["df", "statistic", "p_value"], dtype=float
    )
    return table.astype({"df": int})


def columns_test(solution: Solution, columns: Array, subject: str) -> JointTest:
    """The Wald test that the coefficients at ``columns``, among those kept, are 0."""
    estimate = solution.estimate
    if not len(columns):
        return joint_test(math.nan, 0, estimate.covariance.df)
    W = wald_statistic(estimate.covariance, estimate.beta, columns)
    if math.isnan(W) and np.isfinite(estimate.covariance.core).all():
        warn(
            f"The test of {subject} is NaN, because the covariance of its coefficients is not positive "
            "definite: too few clusters, or rows, lie behind them. Test fewer coefficients at once.",
            InferenceWarning,
        )
    return joint_test(W, len(columns), estimate.covariance.df)


def _warn_of_inner_terms(design: Design) -> None:
    terms = design.sample.recipe.terms
    # Contrasts that sum to 0 make the test one of the average over levels, which has no baseline.
    averaged = {
        label
        for label, contrast in design.coding.contrasts.items()
        if contrast is not None and np.allclose(contrast.sum(axis=0), 0)
    }
    crossed = [set(term) for term in terms if len(term) > 1]
    inner = [
        ":".join(term)
        for term in terms
        if any(set(term) < outer and not outer - set(term) <= averaged for outer in crossed)
    ]
    if inner:
        warn(
            f"The test of {check.listing(inner)} depends on the baseline: a term inside an interaction is "
            "tested where the other variables are at their first level, or at 0. For main effects, use "
            "C(g, contr.sum) and centred numbers.",
            InferenceWarning,
        )

"""The tables that test whole terms."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import listing
from ..errors import InferenceWarning, warn
from ..formula import Design
from ..inference.combinations import assess_jointly, main_effect
from ..inference.estimable import term_hypothesis
from ..inference.goodness import f_test
from ..inference.wald import JointTest
from .checked_tests import checked_test, remedy
from .regression import FittedRegression

# A significant type 2 test misleads if the hypothesis of the design has a p-value this many times as large,
# unless that one is beyond doubt too.
_SIGNIFICANT = 0.05
_MISLEADS = 3
_BEYOND_DOUBT = 0.001


def term_tests(regression: FittedRegression, marginal: bool) -> pd.DataFrame:
    """The table of each term's Wald test, of type 3, or if ``marginal`` of type 2.

    Type 2 leaves out the interactions that contain the term tested.
    """
    if not marginal and (inner := _inner_terms(regression.design)):
        warn(
            f"The test of {listing(inner)} depends on the baseline: a term inside an interaction is tested "
            "where the other variables are at their first level, or at 0. For main effects, use type=2, or "
            "C(g, contr.sum) and centred numbers.",
            InferenceWarning,
        )
    terms = regression.design.terms
    covariance = regression.estimate.covariance
    tests = [_term_test(regression, k, marginal) for k in terms]
    table = pd.DataFrame(tests, [":".join(term) for term in terms.values()], JointTest._fields, dtype=float)
    columns = ["df", "statistic", "p_value"]
    if covariance.degrees is not None:
        table["df_denominator"] = table.df_denominator.where(table.p_value.notna())
        columns.append("df_denominator")
    return table[columns].astype({"df": int})


def term_columns(design: Design, k: int) -> tuple[Array, Array]:
    """Marks of the design's columns of its k-th term, and of those of the interactions that hold it."""
    outer = [j for j, other in design.terms.items() if set(design.terms[k]) < set(other)]
    return np.equal(design.coding.assign, k), np.isin(design.coding.assign, outer)


def _term_test(regression: FittedRegression, k: int, marginal: bool) -> JointTest:
    """The test of the k-th term. One that keeps car's number under a sandwich warns if that misleads."""
    subject = ":".join(regression.design.terms[k])
    evidence = regression.evidence
    is_own, is_outer = term_columns(regression.design, k)
    L, given = term_hypothesis(regression.aliases, is_own, is_outer & marginal)
    rows, known = main_effect(evidence, L, given, lambda: regression.design_covariance)
    test = checked_test(regression, rows, 0.0, subject, known).warned()
    is_of_car = len(given) and evidence.covariance.is_sandwich and evidence.covariance.degrees is None
    if is_of_car and test.p_value < _SIGNIFICANT:
        other = assess_jointly(evidence, regression.design_covariance.orthogonalise(L, given))
        if other.p_value >= max(_MISLEADS * test.p_value, _BEYOND_DOUBT):
            warn(
                f"The type 2 p-value of {subject} may be too small: as in car, its hypothesis leans on the "
                "cells that happen to look quiet. Built from the design alone, it gives p = "
                f"{other.p_value:.2g}. Use {remedy(regression)}.",
                InferenceWarning,
            )
    return test


def _inner_terms(design: Design) -> list[str]:
    """The terms whose type 3 test depends on the baseline, because they lie inside an interaction."""
    terms = list(design.terms.values())
    # Contrasts that sum to 0 make the test one of the average over levels, which has no baseline.
    averaged = {
        label
        for label, contrast in design.coding.contrasts.items()
        if contrast is not None and np.allclose(contrast.sum(axis=0), 0)
    }
    crossed = [set(term) for term in terms if len(term) > 1]
    return [
        ":".join(term)
        for term in terms
        if any(set(term) < outer and not outer - set(term) <= averaged for outer in crossed)
    ]


def sequential_tests(regression: FittedRegression) -> pd.DataFrame:
    """The table of type 1 tests of least squares: what each term explains beyond those before it."""
    y = regression.prior.on_used(regression.design.target)
    explained = regression.least_squares().effects(y[:, None])[:, 0] ** 2
    s, df = regression.estimate.scale, regression.df_residual
    labels = []
    rows = []
    for k, term in enumerate(regression.sample.recipe.terms, 1):
        if len(own := explained[regression.term_of_column == k]):
            test = f_test(own.sum(), len(own), s, df)
            labels.append(":".join(term))
            rows.append((len(own), own.sum(), own.mean(), test.statistic, test.p_value))
    rows.append((df, regression.deviance, s * s, math.nan, math.nan))
    return pd.DataFrame(rows, [*labels, "Residuals"], ["df", "sumsq", "meansq", "statistic", "p_value"])

"""The influence of a linear fit's rows, and the collinearity of its terms."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn
from ...inference import influence
from ...inference.covariance import Covariance
from .regression import Solution


def influence_columns(solution: Solution, sigma: float, with_student: bool) -> dict[str, Array]:
    """Those of `augment`. Cook's distance is k times the usual one, so a rejected row has none."""
    k = solution.weights
    hat = solution.leverages(k)
    e = solution.weighted_residuals
    cooksd = influence.cooks_distances(influence.standardised_residuals(e, hat, sigma), hat, solution.p)
    if k is not None:
        cooksd = k * np.where(k > 0, cooksd, 0.0)
    columns = {
        "std_resid": influence.standardised_residuals(solution.scaled_residuals, hat, sigma),
        "cooksd": cooksd,
    }
    if with_student:
        columns["student_resid"] = influence.studentised_residuals(e, hat, solution.n - solution.p)
    return {"hat": hat, **{name: solution.prior.blanked(values) for name, values in columns.items()}}


def vif(solution: Solution, covariance: Covariance) -> pd.DataFrame:
    terms = [":".join(term) for term in solution.sample.recipe.terms]
    if solution.p < len(solution.names):
        names = check.listing(solution.names[j] for j in solution.aliases.aliased)
        raise ValueError(f"vif is infinite for the aliased {names}. Drop the redundant terms first.")
    if len(terms) < 2:
        raise ValueError("vif compares each term with the others, so it needs at least two terms.")
    if not solution.design.coding.intercept:
        warn("Without an intercept, vif counts the columns' means as collinearity.", InferenceWarning)
    slopes = np.flatnonzero(solution.term_of_column)
    V = covariance.matrix()[np.ix_(slopes, slopes)]
    if covariance.problem == "singular" or not (V.diagonal() > 0).all():
        raise ValueError(
            "vif needs standard errors, which this fit lacks. Take it from lm of the same formula."
        )
    groups = [np.flatnonzero(solution.term_of_column[slopes] == k + 1) for k in range(len(terms))]
    gvif = influence.inflation_factors(V, groups)
    df = np.array([len(group) for group in groups])
    return pd.DataFrame({"gvif": gvif, "df": df, "gvif_adjusted": gvif ** (0.5 / df)}, terms)

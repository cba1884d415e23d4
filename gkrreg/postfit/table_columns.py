"""What tables of several fits know of each: our `coef_table`, and the package maketables."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from ..formula.design import Coding
from ..formula.frame import Recipe
from ..inference.wald import CoefficientTests

STATISTICS = {
    "n": "n",
    "r_squared": "R²",
    "adj_r_squared": "Adjusted R²",
    "within_r_squared": "Within R²",
    "weighted_r_squared": "Weighted R²",
    "scale": "Scale",
    "log_lik": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "rejected": "Rows rejected",
    "clusters": "Clusters",
    "se_type": "Standard errors",
}
# Its names for those that it knows. The others keep ours.
IN_MAKETABLES = {
    "N": "n",
    "r2": "r_squared",
    "adj_r2": "adj_r_squared",
    "r2_within": "within_r_squared",
    "ll": "log_lik",
    "n_clusters": "clusters",
}
# Those that coef_table lacks, with their columns in glance().
FROM_GLANCE = {
    "fvalue": "statistic",
    "f_pvalue": "p_value",
    "df_model": "df",
    "df_resid": "df_residual",
    "deviance": "deviance",
}


class TableColumn(NamedTuple):
    """One fit, as a column of `coef_table`."""

    recipe: Recipe
    coding: Coding
    tests: CoefficientTests
    statistic: Callable[[str], Any]  # one of the STATISTICS; None if the fit lacks it
    remarks: list[str]  # clauses for the lines below the table


def for_maketables(names: list[str], at_95: CoefficientTests, at_90: CoefficientTests) -> pd.DataFrame:
    if len(set(names)) < len(names):
        raise ValueError("Two coefficients share a name, which maketables cannot tell apart. Use coef_table.")
    columns = {
        "b": at_95.estimate,
        "se": at_95.se,
        "t": at_95.statistic,
        "p": at_95.p_value,
        "ci95l": at_95.lower,
        "ci95u": at_95.upper,
        "ci90l": at_90.lower,
        "ci90u": at_90.upper,
    }
    # It knows the intercept by this name.
    rows = ["Intercept" if name == "(Intercept)" and "Intercept" not in names else name for name in names]
    return pd.DataFrame(columns, pd.Index(rows, name="Coefficient"), copy=True)

"""The DataFrames of a linear fit: its covariance and intervals, and the tables of R's broom package."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, warn
from ..formula import EstimationSample, Table
from ..inference.wald import CoefficientTests
from .regression import FittedRegression


def vcov(regression: FittedRegression) -> pd.DataFrame:
    names = regression.names
    kept = regression.estimate.kept
    V = np.full((len(names), len(names)), np.nan)
    V[np.ix_(kept, kept)] = regression.estimate.covariance.matrix()
    return pd.DataFrame(V, names, names)


def confint(names: list[str], tests: CoefficientTests, level: float) -> pd.DataFrame:
    header = [f"{50 - 50 * level:.6g} %", f"{50 + 50 * level:.6g} %"]
    return pd.DataFrame(np.column_stack([tests.lower, tests.upper]), names, header)


def tidy(names: list[str], tests: CoefficientTests, conf_int: bool) -> pd.DataFrame:
    columns = {
        "term": names,
        "estimate": tests.estimate,
        "std_error": tests.se,
        "statistic": tests.statistic,
        "p_value": tests.p_value,
    }
    if conf_int:
        columns.update(conf_low=tests.lower, conf_high=tests.upper)
    if tests.df is not None:
        columns["df"] = tests.df
    return pd.DataFrame(columns, copy=True)


def augment(sample: EstimationSample, data: Any, results: Mapping[str, Array]) -> pd.DataFrame:
    results = {name: sample.padded(values) for name, values in results.items()}
    if data is None:
        return _with_results(sample.as_shown.table(), results)
    return _with_results(_rows_fitted(sample.as_shown, data), results)


def augment_new(newdata: Any, fitted: Array) -> pd.DataFrame:
    return _with_results(Table(newdata, "newdata").to_pandas(), {"fitted": fitted})


def rows_below(regression: FittedRegression, threshold: float) -> Array:
    """Positions in `augment` of the used rows of weight below the threshold, worst first."""
    weights = regression.weights
    if weights is None:
        return np.empty(0, np.intp)
    is_low = regression.prior.nan_if_unused(weights) < threshold
    rows = worst_first(is_low, weights, regression.scaled_residuals)
    excluded = regression.sample.excluded
    return rows if excluded is None else np.flatnonzero(~excluded)[rows]


def worst_first(marked: Array, weights: Array, residuals: Array) -> Array:
    """The positions of the marked rows: the lowest weight first, and among equals the farthest."""
    rows = np.flatnonzero(marked)
    return rows[np.lexsort((-np.abs(residuals[rows]), weights[rows]))]


def _with_results(table: pd.DataFrame, results: Mapping[str, Array]) -> pd.DataFrame:
    for name, values in results.items():
        while name in table:
            name += "_"
        table[name] = np.array(values)
    return table


def _rows_fitted(sample: EstimationSample, data: Any) -> pd.DataFrame:
    """The rows in use of the user's table, once it is known to be the one that was fitted."""
    table = Table(data)
    advice = "data must be the table that was fitted, in the same order; for other rows, pass newdata=."
    if changed := sample.changed_in(table):
        raise ValueError(f"The values of {check.listing(changed)} differ from those fitted. {advice}")
    whole = table.to_pandas()
    if len(whole) != len(sample.all_labels):
        raise ValueError(f"The fit was given {len(sample.all_labels):,} rows, not {len(whole):,}. {advice}")
    if table.index is None:
        whole.index = sample.all_labels.copy()
    if absent := [name for name in sample.columns if name not in table]:
        if not whole.index.equals(sample.all_labels):
            raise ValueError(f"The index differs from the one fitted. {advice}")
        warn(
            f"data lacks {check.listing(absent)}, so it cannot be checked that its rows are those fitted.",
            DataWarning,
        )
    if sample.rows is None:
        return whole
    return whole.iloc[sample.rows].copy()

"""The DataFrames of a linear fit that have a row for each row of the data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..checks.rejected_rows import LOW_WEIGHT
from ..errors import DataWarning, warn, warn_if_idle
from ..formula import EstimationSample, Table
from ..inference.influence import studentised_residuals
from ..inference.wald import critical_value, ratio
from .prediction import predict
from .regression import FittedRegression, LinearResult

_LEVEL = 0.05  # the chance that normal errors have any outlier
_MAD_EFFICIENCY = 0.37  # so the robust scale has this share of the residual degrees of freedom
_FEW_COEFFICIENTS = 5  # those degrees of freedom allow for so many


def augment(self: LinearResult, data: Any = None, newdata: Any = None) -> pd.DataFrame:
    """The rows fitted, each with its results, as broom's ``augment``.

    Parameters
    ----------
    data : DataFrame or dict, optional
        The data of the fit, to have all its columns and not only the formula's. Its rows must
        be in the same order, which is checked by the formula's columns.
    newdata : DataFrame or dict, optional
        Other rows, which gain ``fitted`` only.

    Returns
    -------
    DataFrame
        The data's columns, and then ``fitted``, ``resid``, ``weight`` (not for `lm`) and those below.
        Where the data already have such a name, the new one gains an underscore.

        - ``hat``: the leverage h under the final weights. A rejected row has about 0.
        - ``std_resid``: the standardised residual, e/(σ√(1 − h)).
        - ``cooksd``: Cook's distance, times the row's weight.
        - ``student_resid``: R's ``rstudent``, for `lm` and `rlm`. It is not robust.
        - ``robust_distance``: how far the row lies from the bulk of the numeric predictors, by the
          reweighted OGK estimate (Maronna and Zamar 2002). Factors and two-valued columns do not count,
          and it is NaN if there are no others.

    Raises
    ------
    ValueError
        If ``data`` is not the table that was fitted.

    See Also
    --------
    outliers : Only the rows that lie far off.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
    >>> fit.augment().iloc[:1, :5].round(2)
       calls  year  fitted  resid  weight
    0   0.44  50.0    0.18   0.26     1.0
    """
    sample = self._regression.sample
    if newdata is not None:
        warn_if_idle(True, "when newdata is given", data=data is not None)
        table = Table(sample.recipe.as_rows(newdata), "newdata").to_pandas()
        return _joined(table, {"fitted": predict(self, newdata).to_numpy()})
    return with_results(sample, self._call.own_part(data), self._row_results())


def with_results(sample: EstimationSample, data: Any, results: Mapping[str, Array]) -> pd.DataFrame:
    """The rows fitted with their ``results``. They have the columns of ``data``, or else of the formula."""
    table = sample.as_shown.table() if data is None else _rows_fitted(sample.as_shown, data)
    return _joined(table, {name: sample.padded(values) for name, values in results.items()})


def outliers(self: LinearResult, threshold: float | None = None, data: Any = None) -> pd.DataFrame:
    """The rows of `augment` that lie far off the fit, the worst first.

    These are the rows of weight under 0.1. `lm` and Huber's `rlm` reject no row, and so list those whose
    residual is significant at 5% after Bonferroni's correction. For `lm` that is the studentised residual, as
    in car's ``outlierTest``, and for `rlm` the residual over the robust scale.

    Parameters
    ----------
    threshold : float, optional
        List the rows whose weight is below this instead. It lies between 0 and 1, and every row of `lm` has
        1.
    data : DataFrame or dict, optional
        The data of the fit, to have all its columns.

    Returns
    -------
    DataFrame
        Those rows, by the data's index.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> gkrr("newgate ~ libby", load_dataset("kootenay"), "s3").outliers().index.tolist()
    [1934]
    """
    if threshold is not None:
        rows = rows_below(self._regression, check.number("threshold", threshold, above=0, most=1))
    elif self._can_reject():
        rows = rows_below(self._regression, LOW_WEIGHT)
    else:
        rows = _significant_rows(self._regression)
    return augment(self, data).iloc[rows]


def _significant_rows(regression: FittedRegression) -> Array:
    """Positions in `augment` of the rows whose residual passes Bonferroni's limit, worst first."""
    e, df = regression.scaled_residuals, regression.df_residual
    if regression.weights is None:
        t = studentised_residuals(e, regression.leverages(), df)
        df -= 1
    else:
        # Many coefficients shrink the robust scale, but not the residual of a row that has little weight.
        shrinkage = df / (df + max(regression.rank - _FEW_COEFFICIENTS, 0))
        t = ratio(e, np.array(regression.estimate.scale / shrinkage))
        df *= _MAD_EFFICIENCY
    is_far = np.abs(t) > critical_value(df, 1 - _LEVEL / regression.n)
    return _in_augment(regression, worst_first(is_far, np.ones(len(t)), t))


def _in_augment(regression: FittedRegression, rows: Array) -> Array:
    excluded = regression.sample.excluded
    return rows if excluded is None else np.flatnonzero(~excluded)[rows]


def rows_below(regression: FittedRegression, threshold: float) -> Array:
    """Positions in `augment` of the used rows of weight below the threshold, worst first."""
    weights = regression.weights
    if weights is None:
        return np.empty(0, np.intp)
    is_low = regression.prior.nan_if_unused(weights) < threshold
    return _in_augment(regression, worst_first(is_low, weights, regression.scaled_residuals))


def worst_first(marked: Array, weights: Array, residuals: Array) -> Array:
    """The positions of the marked rows: the lowest weight first, and among equals the farthest."""
    rows = np.flatnonzero(marked)
    return rows[np.lexsort((-np.abs(residuals[rows]), weights[rows]))]


def _joined(table: pd.DataFrame, results: Mapping[str, Array]) -> pd.DataFrame:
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

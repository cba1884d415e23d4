"""The DataFrames of a linear fit that have a row or a column for each coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from ..errors import warn_if_idle
from ..formula.frame import warn_of_unfitted
from ..inference.wald import CoefficientTests
from .regression import LinearResult


def vcov(self: LinearResult) -> pd.DataFrame:
    """The covariance of the coefficients. For `gkrr` it is the sandwich, with or without a bootstrap.

    Returns
    -------
    DataFrame
        Term by term. An aliased column has NaN.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").vcov().round(4)
                 (Intercept)    year
    (Intercept)       1.2422 -0.0225
    year             -0.0225  0.0004
    """
    regression = self._regression
    names = regression.names
    kept = regression.estimate.kept
    V = np.full((len(names), len(names)), np.nan)
    V[np.ix_(kept, kept)] = regression.estimate.covariance.matrix()
    return pd.DataFrame(V, names, names)


def model_matrix(self: LinearResult, newdata: Any = None) -> pd.DataFrame:
    """R's ``model.matrix``: the design, unweighted and with any aliased columns.

    Parameters
    ----------
    newdata : DataFrame or dict, optional
        Rows to code as the fit's were; by default those fitted. Each row times the coefficients is a
        prediction without its offset, so any difference of rows is a hypothesis for `wald_test`.

    Returns
    -------
    DataFrame
        A row for each row of the data, and a column for each coefficient.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> fit = lm("calls ~ poly(year, 2)", load_dataset("belgium_calls"))
    >>> X = fit.model_matrix({"year": [60, 70]})
    >>> round(float(fit.wald_test(X.iloc[1] - X.iloc[0]).contrasts.estimate[0]), 2)
    3.05
    """
    regression = self._regression
    X, index = regression.X, regression.sample.index
    if newdata is not None:
        X, _, frame = regression.design.new_rows(newdata)
        index = frame.index
        warn_of_unfitted(frame)
    return pd.DataFrame(X, index.copy(), regression.names, copy=True)


def confint(
    self: LinearResult, level: float | None = None, parm: str | int | Sequence[str | int] | None = None
) -> pd.DataFrame:
    """Confidence intervals, one row for each coefficient.

    They go with the tests of `tidy`. The manual says which distribution each fit uses, in
    :ref:`results:Tests`. `gkrr` gives the bootstrap's intervals if it stores one.

    Parameters
    ----------
    level : float, optional
        0.95 by default; for `gkrr`, the level of its summary.
    parm : str, int, or a sequence of them, optional
        The coefficients to list, by name or by position from 0; by default all.

    Returns
    -------
    DataFrame
        The lower and upper limits, by term.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").confint().round(4)
                  2.5 %  97.5 %
    (Intercept) -8.7609 -4.3920
    year         0.0954  0.1748
    """
    level = self._level("level", level)
    names, tests = self._regression.names, self._tests(level)
    header = [f"{50 - 50 * level:.6g} %", f"{50 + 50 * level:.6g} %"]
    table = pd.DataFrame(np.column_stack([tests.lower, tests.upper]), names, header)
    return table if parm is None else table.iloc[check.names_or_positions("parm", parm, names)]


def tidy(self: LinearResult, conf_int: bool = False, conf_level: float | None = None) -> pd.DataFrame:
    """One row for each coefficient, with the tests of the summary, as broom's ``tidy``.

    Parameters
    ----------
    conf_int : bool
        Add ``conf_low`` and ``conf_high``.
    conf_level : float, optional
        Their level, as in `confint`.

    Returns
    -------
    DataFrame
        ``term``, ``estimate``, ``std_error``, ``statistic`` and ``p_value``. Under CR2 and
        ``"adaptive"``, a last column ``df`` has each test's degrees of freedom.

    See Also
    --------
    glance : One row for the whole fit.
    augment : One row for each row of the data.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> lm("calls ~ year", load_dataset("belgium_calls")).tidy().round(3)
              term  estimate  std_error  statistic  p_value
    0  (Intercept)   -26.006     10.261     -2.535    0.019
    1         year     0.504      0.166      3.041    0.006
    """
    tests = self._tests(self._level("conf_level", conf_level))
    conf_int = check.flag("conf_int", conf_int)
    warn_if_idle(not conf_int, "without conf_int=True", conf_level=conf_level is not None)
    return tidy_table(self._regression.names, tests, conf_int)


def tidy_table(names: list[str], tests: CoefficientTests, conf_int: bool) -> pd.DataFrame:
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

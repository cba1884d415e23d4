"""The tables of R's broom package."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...errors import DataWarning, warn, warn_if_idle
from ...formula import Sample, Table
from .core import LinearCore


class BroomTables(LinearCore):
    @abstractmethod
    def _glance(self) -> dict[str, Any]: ...

    def tidy(self, conf_int: bool = False, conf_level: float | None = None) -> pd.DataFrame:
        """broom's ``tidy``: one row for each coefficient, with the inference of the summary.

        Parameters
        ----------
        conf_int : bool
            Add ``conf_low`` and ``conf_high``.
        conf_level : float, optional
            Their level, as in `confint`.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ year", load_dataset("belgium_calls")).tidy().round(3)
                  term  estimate  std_error  statistic  p_value
        0  (Intercept)   -26.006     10.261     -2.535    0.019
        1         year     0.504      0.166      3.041    0.006
        """
        level = self._level("conf_level", conf_level)
        table = pd.DataFrame(self._tests(), columns=["estimate", "std_error", "statistic", "p_value"])
        table.insert(0, "term", self._names)
        warn_if_idle(not conf_int, "without conf_int=True", conf_level=conf_level is not None)
        if check.flag("conf_int", conf_int):
            table[["conf_low", "conf_high"]] = self._table(level)[:, 4:]
        return table

    def glance(self) -> pd.DataFrame:
        """broom's ``glance``: one row that describes the whole fit.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").glance()[["gamma2", "nobs"]].round(2)
           gamma2  nobs
        0   31.61    24
        """
        return pd.DataFrame([{**self._glance(), "df_residual": self.df_residual, "nobs": self.nobs}])

    def _row_results(self) -> dict[str, Array]:
        if self._linear.weights is None:
            weights = {}
        else:
            weights = {"weight": self._linear.weights}
        return {"fitted": self._fitted, "resid": self._residuals, **weights}

    def augment(self, data: Any = None, newdata: Any = None) -> pd.DataFrame:
        """broom's ``augment``: the rows fitted, with ``fitted``, ``resid`` and ``weight``.

        `lm` has ``hat``, ``std_resid`` and ``cooksd`` in place of ``weight``. Where the data already
        have such a name, the new column gains a trailing underscore.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The data of the fit, to have all its columns and not only the formula's. Its rows must
            be in the same order, which is checked by the formula's columns.
        newdata : DataFrame or dict, optional
            Other rows, which gain ``fitted`` only.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").augment().head(1).round(2)
           calls  year  fitted  resid  weight
        0   0.44  50.0    0.18   0.26     1.0
        """
        if newdata is not None:
            warn_if_idle(True, "when newdata is given", data=data is not None)
            results = {"fitted": self.predict(newdata).to_numpy()}
            table = Table(newdata, "newdata").to_pandas()
        else:
            results = self._row_results()
            if data is None:
                table = self.model
            else:
                table = _rows_fitted(self._sample, data)
        for name, values in results.items():
            while name in table:
                name += "_"
            table[name] = np.array(values)
        return table

    def outliers(self, threshold: float = 0.1, data: Any = None) -> pd.DataFrame:
        """The rows of `augment` whose weight is below ``threshold``, the lowest first.

        Least squares weighs all rows alike, so for `lm` there are none.

        Parameters
        ----------
        threshold : float
            Between 0 and 1.
        data : DataFrame or dict, optional
            The data of the fit, to have all its columns.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("newgate ~ libby", load_dataset("kootenay"), "s3").outliers().index.tolist()
        [1934]
        """
        threshold = check.number("threshold", threshold, above=0, most=1)
        if self._linear.weights is None:
            weights = np.ones(self.nobs)
        else:
            weights = self._linear.weights
        rows = np.flatnonzero(weights < threshold)
        return self.augment(data).iloc[rows[np.lexsort((-np.abs(self._residuals[rows]), weights[rows]))]]


def _rows_fitted(sample: Sample, data: Any) -> pd.DataFrame:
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

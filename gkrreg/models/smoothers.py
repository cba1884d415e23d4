"""What kreg and krls share: the outliers of a robust fit."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array, has_two_values
from ..errors import DataWarning, warn
from ..formula import EstimationSample
from ..postfit import row_tables
from .base import Fit

_MANY_TIES = 0.25  # of the rows at one value
_FEW_VALUES = 10
_MANY_REJECTED = 1 / 3


@dataclass(eq=False, repr=False)
class SmootherFit(Fit):
    """The base of the results of kreg and krls."""

    @property
    @abstractmethod
    def _rho(self) -> Array | None:
        """The robustness weights; None unless ``robust=True``."""

    @property
    def _kept(self) -> Any:
        """An index of the rows that were not rejected."""
        return slice(None) if self._rho is None else self._rho > 0

    def _rejection_lines(self) -> list[str]:
        if self._rho is None:
            return []
        return [f"Robust fit: {np.count_nonzero(self._rho == 0):,} of {self.nobs:,} rows rejected"]

    @property
    def robustness_weights(self) -> pd.Series | None:
        """With ``robust=True``, each row's weight: from 1 down to 0.14, or 0 if it was rejected."""
        if self._rho is None:
            return None
        return self._by_row(self._rho, "robustness_weights")

    def outliers(self, threshold: float = 0.1, data: Any = None) -> pd.DataFrame:
        """The rows whose robustness weight is below ``threshold``, the worst first.

        By default these are the rejected rows. Without ``robust=True`` there are none.

        Parameters
        ----------
        threshold : float
            Between 0 and 1. A rejected row has weight 0.
        data : DataFrame or dict, optional
            The data of the fit, to have all its columns beside ``fitted``, ``resid`` and ``weight``.

        Returns
        -------
        DataFrame
            Those rows, by the data's index.

        Examples
        --------
        >>> from gkrreg import kreg, load_dataset
        >>> data = load_dataset("mammals")
        >>> data.loc[5, "log_brain"] = 999
        >>> int(kreg("log_brain ~ log_body", data, "ll", robust=True).outliers().index[0])
        5
        """
        threshold = check.number("threshold", threshold, above=0, most=1)
        weights = np.ones(self.nobs) if self._rho is None else self._rho
        results = {"fitted": self._fitted, "resid": self._residuals, "weight": weights}
        rows = row_tables.worst_first(weights < threshold, weights, self._residuals)
        return row_tables.with_results(self._sample, data, results).iloc[rows]


def refuse_binary(sample: EstimationSample) -> None:
    if has_two_values(sample.y):
        raise ValueError(
            f"{sample.recipe.response} is binary or constant, so robust=True could reject all rows of its "
            "rarer value. Use robust=False."
        )


def warn_of_rejections(sample: EstimationSample, rho: Array, together: Array) -> None:
    """Warn if the rows that a robust smoother rejected may be no outliers.

    Ties can make the noise look like 0, so that whatever differs from them is rejected.

    ``together`` are the positions of the rows that were `rejected_together`.
    """
    counts = np.unique(sample.y, return_counts=True)[1]
    rejected = f"robust=True rejected {np.count_nonzero(rho == 0):,} of {len(rho):,} rows"
    is_tied = counts.max() >= max(_MANY_TIES * len(rho), 3) or len(counts) <= min(_FEW_VALUES, len(rho) / 2)
    if is_tied and (2 * counts.max() >= len(rho) or not rho.all()):
        warn(
            f"{sample.recipe.response} has many ties, and {rejected}. Rarer values can pass for outliers, "
            "which flattens the fit. Look at outliers(), and compare with robust=False.",
            DataWarning,
        )
    elif np.mean(rho == 0) > _MANY_REJECTED:
        warn(
            f"{rejected}, too many to trust the rest. Look at the plot, and compare with robust=False.",
            DataWarning,
        )
    elif len(together):
        labels = check.listing(sample.index[np.sort(together)])
        warn(
            f"{rejected}, and some lie together on one side of the fit: rows {labels}. A real peak or step "
            "looks like that, and the fit would erase it. Look at outliers(), and compare with robust=False.",
            DataWarning,
        )

"""``fit.sandwich``."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._arrays import Array
from ..._storage import Storable, stored
from ...inference.covariance import Covariance
from ...inference.wald import CoefficientTests


@stored("sandwich")
@dataclass(frozen=True, eq=False, repr=False)
class Sandwich(Storable):
    """Wald inference from the sandwich covariance of a `gkrr` fit: R's ``fit$sandwich``.

    Attributes
    ----------
    conf : float
        The level of the intervals from `ci_lo` to `ci_hi`.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
    >>> fit.sandwich.tval.round(2).tolist()
    [-5.9, 6.67]
    """

    conf: float
    _terms: pd.Index
    _tests: CoefficientTests
    _covariance: Covariance

    def _by_term(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._terms.copy(), name=name, copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors."""
        return self._by_term(self._tests.se, "se")

    @property
    def tval(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._by_term(self._tests.statistic, "tval")

    @property
    def pval(self) -> pd.Series:
        """The two-sided p-values."""
        return self._by_term(self._tests.p_value, "pval")

    @property
    def ci_lo(self) -> pd.Series:
        """The lower limits."""
        return self._by_term(self._tests.lower, "ci_lo")

    @property
    def ci_hi(self) -> pd.Series:
        """The upper limits."""
        return self._by_term(self._tests.upper, "ci_hi")

    @property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return pd.DataFrame(self._covariance.matrix(), self._terms.copy(), self._terms.copy())

    def __repr__(self) -> str:
        table = pd.concat([self.se, self.tval, self.pval, self.ci_lo, self.ci_hi], axis=1)
        return f"Sandwich inference, conf = {self.conf:g}\n{table}"

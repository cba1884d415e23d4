"""``fit.sandwich``."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._arrays import Array
from ...estimators.linear import Covariance

_COLUMNS = ("se", "tval", "pval", "ci_lo", "ci_hi")


def _column(name: str) -> property:
    position = 1 + _COLUMNS.index(name)
    return property(
        lambda self: pd.Series(self._table[:, position], self._terms.view(), name=name, copy=True)
    )


@dataclass(frozen=True, eq=False, repr=False)
class Sandwich:
    """Wald inference from the sandwich covariance, labelled by term when it is read."""

    conf: float
    _terms: pd.Index
    _table: Array
    _covariance: Covariance

    se = _column("se")
    tval = _column("tval")
    pval = _column("pval")
    ci_lo = _column("ci_lo")
    ci_hi = _column("ci_hi")

    @property
    def vcov(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance.matrix(), self._terms.view(), self._terms.view())

    def __repr__(self) -> str:
        table = pd.DataFrame(self._table[:, 1:], self._terms, _COLUMNS)
        return f"Sandwich inference, conf = {self.conf:g}\n{table}"

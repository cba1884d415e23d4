"""The numbers that ``fit_many`` keeps of each fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._storage import stored
from ..checks.rejected_rows import LOW_WEIGHT, MANY
from ..estimators.estimates import StackEstimates
from ..inference.combinations import Assessed, Evidence, assess
from ..inference.wald import CoefficientTests, RowStatus


@stored("many results")
@dataclass
class ResultTable:
    """The numbers of m fits, with a row for each."""

    beta: Array  # (m, p)
    se: Array  # (m, p)
    df: Array  # (m, p), or (m, 1) where a fit's coefficients all have the same
    nobs: Array  # 0 for a fit that raised an error
    scale: Array
    converged: Array
    low_share: Array  # of the rows, those with a low weight
    message: Array  # each fit's place among the messages
    messages: list[str]  # the distinct ones; the first is ""
    status: Array  # (m, p): each coefficient's `RowStatus`
    is_warned: Array  # its message holds a warning or an error, and not only notes
    is_split: Array  # it has jumped between two modes, or rejects so many rows that it may have
    has_own_df: bool = False  # each test has degrees of freedom of its own
    wald: Array | None = None  # the tests of any hypotheses, as hypotheses.py has them

    @classmethod
    def empty(cls, m: int, p: int) -> ResultTable:
        beta, se, df = (np.full((m, columns), np.nan) for columns in (p, p, 1))
        scale, low_share = np.full((2, m), np.nan)
        return cls(
            beta=beta,
            se=se,
            df=df,
            nobs=np.zeros(m, int),
            scale=scale,
            converged=np.zeros(m, bool),
            low_share=low_share,
            message=np.zeros(m, np.int32),
            messages=[""],
            status=np.full((m, p), RowStatus.NOT_ESTIMABLE, np.int8),
            is_warned=np.zeros(m, bool),
            is_split=np.zeros(m, bool),
        )

    @classmethod
    def of(cls, estimates: StackEstimates, evidence: Evidence, nobs: Array, p: int) -> ResultTable:
        """The table of some fits, with the tests of their p coefficients."""
        m = len(nobs)
        rows = assess(evidence, np.eye(p), by_name=True)
        table = cls.empty(m, p)
        table.beta[:], table.se[:], table.status[:] = rows.estimate, rows.se, rows.status
        table.df = np.reshape(rows.df, (m, -1)) if np.ndim(rows.df) else np.full((m, 1), rows.df, float)
        table.has_own_df = evidence.covariance.degrees is not None
        table.nobs, table.converged = nobs, estimates.converged
        table.scale = estimates.scale if estimates.reported_scale is None else estimates.reported_scale
        table.low_share[:] = 0.0
        if estimates.weights is not None:
            table.low_share = (nobs - np.count_nonzero(estimates.weights >= LOW_WEIGHT, axis=1)) / nobs
        table.is_split = table.low_share > MANY
        return table

    def tests(self, column: int, level: float | None = None) -> CoefficientTests:
        """Every fit's test of the coefficient in this column."""
        rows = Assessed(self.beta[:, column], self.se[:, column], self.df_of(column), self.status[:, column])
        return rows.tests(level)

    def df_of(self, column: int) -> Array:
        """Each fit's degrees of freedom (m,) for the coefficient in this column."""
        return self.df[:, min(column, self.df.shape[1] - 1)]

    def put(self, fits: Array | int, other: ResultTable, taken: Array | int) -> None:
        """Fill in the rows ``fits`` from the rows ``taken`` of another table."""
        if other.df.shape[1] > self.df.shape[1]:
            self.df = self.df.repeat(other.df.shape[1], axis=1)
        self.has_own_df |= other.has_own_df
        if self.wald is not None and other.wald is not None:
            self.wald[fits] = other.wald[taken]
        for name in ("beta", "se", "status", "df", "nobs", "scale", "converged", "low_share", "is_split"):
            getattr(self, name)[fits] = getattr(other, name)[taken]


def failure_summary(keys: pd.Index, results: ResultTable) -> list[str]:
    """One sentence that counts the fits that failed or warned, if there are any."""
    if not results.is_warned.any():
        return []
    failed = np.count_nonzero(results.nobs == 0)
    first = int(results.is_warned.argmax())
    return [
        f"Of {check.counted(len(keys), 'fit')}, {failed:,} failed and {results.is_warned.sum() - failed:,} "
        f"had warnings; glance() has each message. The first, for {check.listing([keys[first]])}: "
        f"{results.messages[results.message[first]]}"
    ]

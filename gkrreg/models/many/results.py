"""The numbers that ``fit_many`` keeps of each fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import stored
from ...estimators.estimates import StackEstimates
from ...inference.covariance import Covariance
from ...inference.rejected_rows import LOW_WEIGHT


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

    @classmethod
    def empty(cls, m: int, p: int) -> ResultTable:
        beta, se, df = (np.full((m, columns), np.nan) for columns in (p, p, 1))
        scale, low_share = np.full((2, m), np.nan)
        return cls(
            beta, se, df, np.zeros(m, int), scale, np.zeros(m, bool), low_share, np.zeros(m, np.int32), [""]
        )

    @classmethod
    def of(
        cls, estimates: StackEstimates, fits: slice, covariance: Covariance, sizes: Array, nobs: Array
    ) -> ResultTable:
        """The table of some ``fits`` among the estimates. The other arguments cover those fits only.

        ``sizes`` counts the estimator's rows, and ``nobs`` the rows used.
        """
        beta = estimates.beta[fits]
        m = len(beta)
        low = np.zeros(m)
        if estimates.weights is not None:
            low = sizes - np.count_nonzero(estimates.weights[fits] >= LOW_WEIGHT, axis=1)
        df = np.asarray(covariance.df_of(), float)
        scale = estimates.scale if estimates.reported_scale is None else estimates.reported_scale
        return cls(
            beta=beta,
            se=covariance.se().reshape(beta.shape),
            df=df.reshape(m, -1) if df.ndim else np.full((m, 1), df),
            nobs=nobs,
            scale=scale[fits],
            converged=estimates.converged[fits],
            low_share=low / nobs,
            message=np.zeros(m, np.int32),
            messages=[""],
        )

    def df_of(self, column: int) -> Array:
        """Each fit's degrees of freedom (m,) for the coefficient in this column."""
        return self.df[:, min(column, self.df.shape[1] - 1)]

    def on_columns(self, places: Array, p: int) -> ResultTable:
        """The table with its coefficients moved to these ``places`` among p, and NaN at the others.

        A coefficient whose place is -1 is dropped.
        """

        def placed(values: Array) -> Array:
            out = np.full((len(values), p), np.nan)
            out[:, places[places >= 0]] = values[:, places >= 0]
            return out

        df = self.df if self.df.shape[1] == 1 else placed(self.df)
        return replace(self, beta=placed(self.beta), se=placed(self.se), df=df)

    def put(self, fits: Array | int, other: ResultTable, taken: Array | int) -> None:
        """Fill in the rows ``fits`` from the rows ``taken`` of another table."""
        if other.df.shape[1] > self.df.shape[1]:
            self.df = self.df.repeat(other.df.shape[1], axis=1)
        for name in ("beta", "se", "df", "nobs", "scale", "converged", "low_share"):
            getattr(self, name)[fits] = getattr(other, name)[taken]


def failure_summary(keys: pd.Index, results: ResultTable) -> list[str]:
    """One sentence that counts the fits with a message, if there are any."""
    if not results.message.any():
        return []
    failed = np.count_nonzero(results.nobs == 0)
    doubtful = np.count_nonzero(results.message) - failed
    first = int(np.argmax(results.message > 0))
    return [
        f"Of {check.counted(len(keys), 'fit')}, {failed:,} failed and {doubtful:,} had warnings; "
        f"glance() has each message. The first, for {check.listing([keys[first]])}: "
        f"{results.messages[results.message[first]]}"
    ]

"""The numbers that ``fit_many`` keeps of each fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._storage import stored
from ..checks.rejected_rows import LOW_WEIGHT, MANY
from ..estimators.estimates import StackEstimates
from ..inference.covariance import Covariance
from ..inference.wald import CoefficientTests, t_tests

_BY_COEFFICIENT = ("beta", "se", "is_void", "is_rounding_error")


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
    is_void: Array  # (m, p); these two are as in `CoefficientTests.with_void`
    is_rounding_error: Array
    is_split: Array  # it has jumped between two modes, or rejects so many rows that it may have
    has_own_df: bool = False  # each test has degrees of freedom of its own
    wald: Array | None = None  # the tests of any hypotheses, as hypotheses.py has them

    @classmethod
    def empty(cls, m: int, p: int) -> ResultTable:
        beta, se, df = (np.full((m, columns), np.nan) for columns in (p, p, 1))
        scale, low_share = np.full((2, m), np.nan)
        is_void, is_rounding_error = np.zeros((2, m, p), bool)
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
            is_void=is_void,
            is_rounding_error=is_rounding_error,
            is_split=np.zeros(m, bool),
        )

    @classmethod
    def of(
        cls,
        estimates: StackEstimates,
        fits: slice,
        covariance: Covariance,
        sizes: Array,
        nobs: Array,
        is_void: Array,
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
            is_void=is_void.reshape(beta.shape),
            is_rounding_error=covariance.is_rounding_error().reshape(beta.shape),
            is_split=low > MANY * nobs,
            has_own_df=covariance.degrees is not None,
        )

    def tests(self, column: int, level: float) -> CoefficientTests:
        """Every fit's test of the coefficient in this column."""
        df = self.df_of(column)
        tests = t_tests(
            self.beta[:, column], self.se[:, column], df if np.isfinite(df).any() else np.inf, level
        )
        return tests.with_void(self.is_void[:, column], self.is_rounding_error[:, column])

    def df_of(self, column: int) -> Array:
        """Each fit's degrees of freedom (m,) for the coefficient in this column."""
        return self.df[:, min(column, self.df.shape[1] - 1)]

    def on_columns(self, places: Array, p: int) -> ResultTable:
        """The table with its coefficients moved to these ``places`` among p, and NaN at the others.

        A coefficient whose place is -1 is dropped.
        """

        def placed(values: Array) -> Array:
            out = np.full((len(values), p), False if values.dtype == bool else np.nan)
            out[:, places[places >= 0]] = values[:, places >= 0]
            return out

        df = self.df if self.df.shape[1] == 1 else placed(self.df)
        moved: dict[str, Any] = {name: placed(getattr(self, name)) for name in _BY_COEFFICIENT}
        return replace(self, df=df, **moved)

    def put(self, fits: Array | int, other: ResultTable, taken: Array | int) -> None:
        """Fill in the rows ``fits`` from the rows ``taken`` of another table."""
        if other.df.shape[1] > self.df.shape[1]:
            self.df = self.df.repeat(other.df.shape[1], axis=1)
        self.has_own_df |= other.has_own_df
        if self.wald is not None and other.wald is not None:
            self.wald[fits] = other.wald[taken]
        for name in (*_BY_COEFFICIENT, "df", "nobs", "scale", "converged", "low_share", "is_split"):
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

"""The summary that lm, lmrob and rlm share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from .._spellings import KnowsRFields
from .._storage import stored
from ..inference.wald import CoefficientTests
from ..report.document import Summary


@stored("linear summary")
@dataclass(frozen=True, repr=False, eq=False)
class LinearSummary(Summary, KnowsRFields):
    """The summary of `lm`, `lmrob` or `rlm`. What a model does not have is None.

    Attributes
    ----------
    coefficients : DataFrame
        By term, with the columns of R's summary.
    scale : float
        The residual standard error, which is robust for `lmrob` and `rlm`.
    r_squared : float
        R², which is robust for `lmrob`.
    adj_r_squared : float
        The same, adjusted for the number of coefficients.
    fstatistic : Series
        The test that all slopes are 0: ``value``, ``numdf`` and ``dendf``.
    notes : list of str
        The cautions that follow the table.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> round(lm("calls ~ year", load_dataset("belgium_calls")).summary().r_squared, 4)
    0.2959
    """

    coefficients: pd.DataFrame
    scale: float
    r_squared: float | None = None
    adj_r_squared: float | None = None
    fstatistic: pd.Series | None = None
    notes: list[str] = field(kw_only=True)


def tests_frame(tests: CoefficientTests, names: Sequence[str], header: Sequence[str]) -> pd.DataFrame:
    """Estimates, standard errors, statistics and p-values, as far as ``header`` names them."""
    columns = (tests.estimate, tests.se, tests.statistic, tests.p_value)
    return pd.DataFrame(dict(zip(header, columns)), list(names), copy=True)

"""``lm``: least squares."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .._arrays import Array
from .._storage import stored
from ..estimators.linear import ordinary_least_squares, ratio, sums_of_squares
from ..formula import build_design
from ..report import lm_text
from ..report.document import Block
from ..report.formats import dropped_rows
from .base import summary_options
from .call import Arguments, Request, open_call
from .linear import LinearSummary, ScaledFit, basis_of, warn_if_exact


@stored("lm")
@dataclass(eq=False, repr=False)
class LMFit(ScaledFit):
    """The result of `lm`.

    Attributes
    ----------
    coefficients, fitted_values, residuals : Series
        An aliased column has a coefficient of NaN.
    scale : float
        The residual standard error.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> round(lm("calls ~ year", load_dataset("belgium_calls")).scale, 3)
    5.622
    """

    _PANELS: ClassVar[tuple[int, ...]] = (1, 2, 5, 6)

    def _refit(self, request: Request, options: dict[str, Any]) -> LMFit:
        return fit_lm(request, Arguments.of(lm, options))

    def _text(self) -> list[Block]:
        remarks = dropped_rows(self._sample.n_dropped)
        return lm_text.fit_text(self.call, self._names, self._spread(self._estimate.beta), 4, remarks)

    def _model_squares(self) -> float:
        if self._design.offset is None:
            explained = self._fitted
        else:
            explained = self._design.target - self._residuals
        return sums_of_squares(explained, self._residuals, None, self._design.coding.intercept)[0]

    def _squares(self) -> tuple[float, float]:
        residual = self.scale**2 * self.df_residual
        return self._model_squares() + residual, residual

    def _f_test(self) -> tuple[float, int, float]:
        """The F statistic, its numerator's degrees of freedom and p-value; NaN for an intercept alone."""
        df = len(self._estimate.beta) - self._design.coding.intercept
        if not df:
            return math.nan, 0, math.nan
        value = float(ratio(np.array(self._model_squares() / df), np.array(self.scale**2)))
        return value, df, float(special.fdtrc(df, self.df_residual, value))

    def _glance(self) -> dict[str, Any]:
        (plain, adjusted) = self._r_squared()
        (statistic, df, p) = self._f_test()
        n = self.nobs
        deviance = self.scale**2 * self.df_residual
        if deviance:
            log_lik = -n / 2 * (math.log(2 * math.pi * deviance / n) + 1)
        else:
            log_lik = math.inf
        parameters = len(self._estimate.beta) + 1
        return {
            "r_squared": plain,
            "adj_r_squared": adjusted,
            "sigma": self.scale,
            "statistic": statistic,
            "p_value": p,
            "df": df,
            "log_lik": log_lik,
            "aic": 2 * parameters - 2 * log_lik,
            "bic": math.log(n) * parameters - 2 * log_lik,
            "deviance": deviance,
        }

    def _row_results(self) -> dict[str, Array]:
        hat = self._leverages()
        left = np.where(
            hat < 1 - 1e-10, 1 - hat, np.nan
        )  # a row that fixes its own fit has no residual to judge
        standardised = ratio(self._residuals, self.scale * np.sqrt(left))
        cooksd = standardised**2 * hat / (left * len(self._estimate.beta))
        return {**super()._row_results(), "hat": hat, "std_resid": standardised, "cooksd": cooksd}

    def summary(self, digits: int = 4, signif_stars: bool = True) -> LinearSummary:
        """R's ``summary.lm``.

        Parameters
        ----------
        digits : int
            Significant digits in the printed table.
        signif_stars : bool
            Whether to mark small p-values.

        Returns
        -------
        Summary
            With ``coefficients``, ``scale``, ``r_squared``, ``adj_r_squared`` and ``fstatistic``.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ year", load_dataset("belgium_calls")).summary().fstatistic.round(3).to_dict()
        {'value': 9.247, 'numdf': 1.0, 'dendf': 22.0}
        """
        digits, signif_stars = summary_options(digits, signif_stars)
        tests = self._tests()
        r_squared = self._r_squared()
        (value, df, p) = self._f_test()
        blocks = lm_text.opening(self.call, self._residuals, digits, zap=True)
        blocks += ["Exact fit detected", ""] * self._estimate.exact
        blocks += lm_text.t_table(self._names, tests, digits, signif_stars)
        blocks += lm_text.scale_lines(self.scale, self.df_residual, self._sample.n_dropped, digits)
        fstatistic = None
        if df:
            blocks += [
                lm_text.r_squared_line(*r_squared, digits),
                lm_text.f_line(value, df, self.df_residual, p, digits),
            ]
            fstatistic = pd.Series({"value": value, "numdf": df, "dendf": self.df_residual})
        table = pd.DataFrame(tests, self._names, list(lm_text.T_HEADER))
        return LinearSummary(blocks, table, self.scale, *r_squared, fstatistic)


def lm(formula: str, data: Any = None, *, subset: Any = None, na_action: str = "omit") -> LMFit:
    """Least squares, as R's ``lm``.

    Parameters
    ----------
    formula, data, subset
        As for `gkrr`.
    na_action : {"omit", "fail"}
        Drop rows with a missing value, counting them in the summary, or refuse them.

    Returns
    -------
    LMFit

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> lm("calls ~ year", load_dataset("belgium_calls")).coefficients.round(4).to_dict()
    {'(Intercept)': -26.0059, 'year': 0.5041}
    """
    return fit_lm(Request(formula, data), Arguments(subset=subset, na_action=na_action))


def fit_lm(request: Request, arguments: Arguments) -> LMFit:
    frame, call = open_call(lm, request, arguments)
    design = build_design(frame)
    estimate = ordinary_least_squares(basis_of(frame, design, resistant=False, aliasing=True))
    warn_if_exact(estimate)
    return LMFit(call, design, estimate)

"""``lm``: least squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from .._arrays import Array
from .._storage import stored
from ..estimators import goodness, influence
from ..estimators.inference import JointTest
from ..estimators.least_squares import ordinary_least_squares
from ..formula import build_design
from ..report import lm_text
from ..report.document import Block
from ..report.formats import dropped_rows
from .base import summary_options
from .call import Arguments, Request, open_call
from .linear import LinearFit, LinearSummary, basis_of, warn_if_exact
from .linear.summary import tests_frame


@stored("lm")
@dataclass(eq=False, repr=False)
class LMFit(LinearFit):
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
        return lm_text.fit_text(self.call, self._names, self._solution.coefficients, 4, remarks)

    @property
    def scale(self) -> float:
        """The residual standard error."""
        return self._estimate.scale

    @property
    def _deviance(self) -> float:
        return self.scale**2 * self.df_residual

    def _explained(self) -> float:
        """The sum of squares of the fitted values, less the offset, about their mean or 0."""
        if self._design.offset is None:
            fitted = self._fitted
        else:
            fitted = self._design.target - self._residuals
        return goodness.sums_of_squares(fitted, self._residuals, None, self._design.coding.intercept).total

    def _r_squared(self) -> tuple[float, float]:
        return self._solution.r_squared(goodness.Squares(self._explained() + self._deviance, self._deviance))

    def _f_test(self) -> JointTest:
        slopes = self._solution.p - int(self._design.coding.intercept)
        return goodness.f_test(self._explained(), slopes, self.scale, self.df_residual)

    def _glance(self) -> dict[str, Any]:
        plain, adjusted = self._r_squared()
        overall = self._f_test()
        return {
            "r_squared": plain,
            "adj_r_squared": adjusted,
            "sigma": self.scale,
            "statistic": overall.statistic,
            "p_value": overall.p_value,
            "df": overall.df,
            **goodness.normal_likelihood(self._deviance, self.nobs, self._solution.p)._asdict(),
            "deviance": self._deviance,
        }

    def _row_results(self) -> dict[str, Array]:
        hat = self._solution.leverages()
        standardised = influence.standardised_residuals(self._residuals, hat, self.scale)
        cooksd = influence.cooks_distances(standardised, hat, self._solution.p)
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
        LinearSummary
            With ``coefficients``, ``scale``, ``r_squared``, ``adj_r_squared`` and ``fstatistic``.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ year", load_dataset("belgium_calls")).summary().fstatistic.round(3).to_dict()
        {'value': 9.247, 'numdf': 1.0, 'dendf': 22.0}
        """
        digits, signif_stars = summary_options(digits, signif_stars)
        tests = self._solution.tests()
        r_squared = self._r_squared()
        overall = self._f_test()
        blocks = lm_text.opening(self.call, self._residuals, digits, zap=True)
        if self._estimate.exact:
            blocks += ["Exact fit detected", ""]
        blocks += lm_text.t_table(self._names, tests, digits, signif_stars)
        blocks += lm_text.scale_lines(self.scale, self.df_residual, self._sample.n_dropped, digits)
        fstatistic = None
        if overall.df:
            blocks += [lm_text.r_squared_line(*r_squared, digits), lm_text.f_line(overall, digits)]
            fstatistic = pd.Series(
                {"value": overall.statistic, "numdf": overall.df, "dendf": overall.df_denominator}
            )
        table = tests_frame(tests, self._names, lm_text.T_HEADER)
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

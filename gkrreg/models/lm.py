"""``lm``: least squares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._spellings import knows_r
from .._storage import stored
from ..algebra.stack import Stack
from ..estimators.estimates import StackEstimates
from ..estimators.least_squares import least_squares_estimates
from ..inference import goodness
from ..inference.sandwich import SandwichRule
from ..inference.wald import JointTest
from ..postfit.checked_tests import WARNED_BY_THE_FIT, CheckedTest, checked_test
from ..postfit.nested import NestedPair
from ..postfit.regression import PanelInputs
from ..postfit.summary import LinearSummary
from ..report import lm_text
from .linear.linear_fit import LinearFit
from .linear.linear_model import LinearModel
from .linear.problem import EstimatorInputs


@stored("lm")
@dataclass(eq=False, repr=False)
class LMFit(LinearFit):
    """The result of `lm`.

    Print `summary` for the table of coefficients. `coefficients` go by term, with NaN for an aliased column;
    `fitted_values` and `residuals` have the data's index.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> round(lm("calls ~ year", load_dataset("belgium_calls")).scale, 3)
    5.622
    """

    _NESTED_TESTS: ClassVar[tuple[str, ...]] = ("F", "Wald")
    _HAS_STUDENT_RESID: ClassVar[bool] = True
    _HAS_SUMS_OF_SQUARES: ClassVar[bool] = True

    @property
    def _deviance(self) -> float:
        return self.scale**2 * self.df_residual

    def _explained(self) -> float:
        """The sum of squares of the fitted values, less the offset, about their mean or 0."""
        if self._design.offset is None:
            fitted = self._fitted
        else:
            fitted = self._design.target - self._residuals
        return goodness.sums_of_squares(
            fitted, self._residuals, self._design.weights, self._design.has_constant
        ).total

    def _r_squared(self) -> tuple[float, float]:
        return self._regression.r_squared(
            goodness.SumsOfSquares(self._explained() + self._deviance, self._deviance)
        )

    def _panels(self) -> PanelInputs:
        return PanelInputs((1, 2, 5, 6))

    @cached_property
    def _overall(self) -> CheckedTest:
        """The F test that all coefficients but the intercept are 0. Under a sandwich, it is Wald's test."""
        slopes = np.eye(self._regression.p)[int(self._design.coding.intercept) :]
        if self._cov_type is not None:
            return checked_test(self._regression, slopes, 0.0, "all slopes")
        explained = self._explained_within() if self._design.absorbed else self._explained()
        return CheckedTest(goodness.f_test(explained, len(slopes), self.scale, self.df_residual), "")

    def _explained_within(self) -> float:
        """The sum of squares that the coefficients explain beyond the absorbed effects."""
        return float(
            np.sum(np.linalg.solve(self._regression.design_covariance.root, self._estimate.beta) ** 2)
        )

    def _within(self) -> dict[str, float]:
        """The R² within the absorbed effects, by its name in `glance`; empty without any."""
        if not self._design.absorbed:
            return {}
        squares = goodness.SumsOfSquares(self._explained_within() + self._deviance, self._deviance)
        return {"within_r_squared": goodness.r_squared(squares)}

    def _glance(self) -> dict[str, Any]:
        plain, adjusted = self._r_squared()
        overall = self._overall.test
        return {
            "r_squared": plain,
            "adj_r_squared": adjusted,
            **self._within(),
            "sigma": self.scale,
            "statistic": overall.statistic,
            "p_value": overall.p_value,
            "df": overall.df,
            **self._regression.likelihood()._asdict(),
            "deviance": self._deviance,
        }

    def _warn_of_glance(self) -> None:
        self._overall.warned(unless=WARNED_BY_THE_FIT)

    def _nested_test(self, pair: NestedPair, test: str | None) -> JointTest:
        if self._cov_type is not None or test == "Wald":
            return super()._nested_test(pair, test)
        fall = max(pair.smaller.deviance - self._regression.deviance, 0.0)
        q = self._regression.rank - pair.smaller.rank
        return goodness.f_test(fall, q, pair.largest.estimate.scale, pair.largest.df_residual)

    def _summary(self, digits: int, signif_stars: bool) -> LinearSummary:
        tests = self._regression.tests()
        r_squared = self._r_squared()
        overall = self._overall.test
        blocks = lm_text.opening(
            self.call,
            self._regression.scaled_residuals,
            digits,
            zap=True,
            weighted=self._design.weights is not None,
        )
        blocks += self._trouble()
        blocks += lm_text.t_table(self._names, tests, digits, signif_stars)
        blocks += self._scale_lines(digits)
        fstatistic = None
        if overall.df:
            blocks.append(lm_text.r_squared_line(*r_squared, digits, *self._within().values()))
        if not np.isnan(overall.statistic):
            blocks.append(lm_text.f_line(self._overall.warned(), digits))
            fstatistic = pd.Series(
                {"value": overall.statistic, "numdf": overall.df, "dendf": overall.df_denominator}
            )
        blocks += self._covariance_lines()
        return self._with_notes(blocks, tests, lm_text.T_HEADER, *r_squared, fstatistic)


@knows_r
def lm(
    formula: str,
    data: Any = None,
    *,
    subset: Any = None,
    na_action: str = "omit",
    weights: Any = None,
    cov_type: str | None = None,
    cluster: Any = None,
) -> LMFit:
    """Least squares, as R's ``lm``.

    With ``cov_type="CR2"``, it is the choice for counts and scores, and for the effect on a mean. The manual
    says why, in :doc:`/methods`.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"y ~ x + factor(g)"``. It is code: never build it from untrusted text. Factors
        after ``|`` are absorbed, as in ``"y ~ x | firm + year"``. See :doc:`/formulas` and :doc:`/panels` in
        the manual.
    data : DataFrame, dict of columns, or None
        None takes the variables from the caller's scope.
    subset : mask, row positions, Index of labels or str, optional
        The rows to fit, such as ``"year < 64"``.
    na_action : {"omit", "exclude", "fail"}
        Drop rows with a missing value; drop them but keep their places in the results; or refuse them.
    weights : str or array_like, optional
        Precision weights, as for `gkrr`: 1 over each row's variance, up to a constant.
    cov_type : {"CR2", "own", "HC0", "HC1", "HC2", "HC3"}, optional
        The standard errors. They are the model's own by default, and "CR2" with one ``cluster`` variable or
        with ``|``. "CR2" is a sandwich that holds its level with few rows or clusters. "own" takes the rows
        to be independent, beside ``|`` too. With two cluster variables, the default is "HC1".
    cluster : str, list of one or two str, or array_like, optional
        Rows with the same value may be correlated. Give the level at which a treatment was assigned. With
        ``|``, the default is one of the absorbed factors. See :ref:`weights:Clusters, and CR2`.

    Returns
    -------
    LMFit
        Print its ``summary()``.

    Warns
    -----
    DataWarning
        If a column is collinear with those before it. Its coefficient is NaN, as in R.
    InferenceWarning
        If too few rows or clusters decide a coefficient for a sandwich standard error to be trusted.

    See Also
    --------
    gkrr : A fit that resists outliers.

    Notes
    -----
    The main differences from R are in :ref:`porting:lm, lmrob and rlm`. These small ones hold for `rlm` and
    `lmrob` too:

    - Under "exclude", ``residuals`` and the hat values have NaN in the excluded rows.
    - The summary's ``coefficients`` keep aliased rows, as NaN. ``digits`` and ``signif_stars`` go to
      ``summary()``, and not to ``print``. Without stars, the spacing need not be R's.
    - A prediction weight of 0 is refused, where R gives infinite limits.
    - The Q-Q panel shows the residuals, and the leverage panel divides them by the scale alone. Under
      weights, all panels multiply them by the roots of the weights.

    Examples
    --------
    >>> from gkrreg import lm, load_dataset
    >>> lm("calls ~ year", load_dataset("belgium_calls")).coefficients.round(4).to_dict()
    {'(Intercept)': -26.0059, 'year': 0.5041}
    """
    return LM.fit_call(locals())


class LM(LinearModel, function=lm):
    fit_class = LMFit
    allows_aliasing = True
    two_way_rule = SandwichRule("HC1", as_in_r=True)
    takes_batches = True

    def check_options(self) -> None:
        super().check_options()
        if self.cov_type in (None, "own", "CR2"):
            self.tail_df_factor = np.inf

    def check_absorbed(self) -> None:
        """It can, under any options."""

    def estimates(self, stack: Stack, inputs: EstimatorInputs) -> StackEstimates:
        return least_squares_estimates(stack)

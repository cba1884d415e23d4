"""The methods by which a linear fit goes from coefficients to answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...postfit import delta, effects
from ...postfit.estimates import Estimates
from ...postfit.regression import FittedRegression


class EffectMethods:
    """A mixin for `LinearFit`. Each row of these results has the test that ``wald_test`` would give it."""

    if TYPE_CHECKING:

        @property
        def _regression(self) -> FittedRegression: ...

    def means(
        self,
        variable: str,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        over: str = "levels",
        compare: str | None = None,
        adjust: str | None = None,
        back_transform: bool = False,
        level: float = 0.95,
    ) -> Estimates:
        """The predicted mean at each value of a predictor, or their comparisons, as R's ``emmeans``.

        A robust fit estimates the centre of the rows that follow the model. With a skewed response, that is
        not the mean. Tests use the fit's covariance, and never a stored bootstrap. The manual has an example,
        in :ref:`effects:Comparing groups`.

        Parameters
        ----------
        variable : str
            A column of the data: ``"dose"`` for the term ``factor(dose)``.
        by : str or sequence of str, optional
            Columns within whose values the means are given and compared.
        at : dict, optional
            A value, or several, for any column. Otherwise a column has its levels if it is a factor, enters
            as one, or has two values; and else its plain mean.
        over : {"levels", "rows"}
            Average over all combinations of the other columns' values, with equal weights; or over the rows
            fitted, as Stata's ``margins`` does. Prior weights play no part.
        compare : {"pairs", "first"}, optional
            Give the differences of all pairs, later minus earlier, or those from the first value.
        adjust : {"tukey", "holm", "none"}, optional
            How p-values and intervals allow for the number of comparisons within each ``by``. The default is
            "tukey" for pairs, and else "holm", whose intervals are Bonferroni's.
        back_transform : bool
            Undo ``log``, ``log2``, ``log10``, ``log1p`` or ``sqrt`` of the response. Differences of
            logarithms become ratios. The results are not arithmetic means.
        level : float
            Of the intervals.

        Returns
        -------
        Estimates
            Print it, plot it, or take its ``table``.

        Raises
        ------
        ValueError
            If the result would have over 2,000 rows; or with absorbed effects, without ``compare``.

        Warns
        -----
        InferenceWarning
            If the fit cannot estimate a mean, as that of an empty cell. It is NaN.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> calls = load_dataset("belgium_calls").eval("late = year > 60")
        >>> lm("calls ~ late", calls).means("late").table.estimate.round(2).tolist()
        [0.79, 8.56]
        """
        return effects.means(self._regression, variable, by, at, over, compare, adjust, back_transform, level)

    def slopes(
        self,
        variable: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        over: str = "rows",
        compare: str | None = None,
        adjust: str | None = None,
        level: float = 0.95,
    ) -> Estimates:
        """The average slope of the prediction in a predictor, through all terms that hold it.

        These are the average marginal effects. A factor, or a column of two values, gets its differences from
        the first level. The manual has an example, in :ref:`effects:Average effects`.

        Parameters
        ----------
        variable : str or sequence of str, optional
            Columns of the data. By default, every predictor that is not in ``by``.
        by : str or sequence of str, optional
            Columns that are set to each of their values in turn. For the slope at several values of the
            variable itself, name it here and in ``at``.
        at : dict, optional
            A value, or several, for any column, as in `means`.
        over : {"rows", "levels"}
            Average over the rows fitted; or over the other columns' levels, with numbers at their means.
        compare : {"pairs", "first"}, optional
            Give the differences of the slopes between the values of ``by``.
        adjust : {"tukey", "holm", "none"}, optional
            For those comparisons, as in `means`.
        level : float
            Of the intervals.

        Returns
        -------
        Estimates
            Print it, plot it, or take its ``table``.

        Raises
        ------
        ValueError
            If the prediction jumps in ``variable``, as with ``cut(age, ...)``.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> fit = lm("calls ~ year + I(year^2)", load_dataset("belgium_calls"))
        >>> fit.slopes("year").table.estimate.round(3).tolist()
        [0.504]
        """
        return effects.slopes(self._regression, variable, by, at, over, compare, adjust, level)

    def delta_method(self, expressions: str | Sequence[str], level: float = 0.95) -> Estimates:
        """Functions of the coefficients with their intervals, as car's ``deltaMethod``.

        The manual has an example, in :ref:`effects:Functions of the coefficients`.

        Parameters
        ----------
        expressions : str or sequence of str
            Written as for `wald_test`, and also with products, ratios, ``^``, ``exp``, ``log`` and ``sqrt``:
            ``"-age / (2 * I(age^2))"``. Each is tested against 0, or against a number after ``=``.
        level : float
            Of the intervals.

        Returns
        -------
        Estimates
            Print it, plot it, or take its ``table``.

        Warns
        -----
        InferenceWarning
            If a divisor is within 4 standard errors of 0, since the interval is then unreliable. If the
            divisor's own interval holds 0, there is no interval and no p-value.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> fit = lm("delivery_time ~ .", load_dataset("delivery"))
        >>> fit.delta_method("distance / n_products").table.estimate.round(4).tolist()
        [0.0089]
        """
        return delta.delta_method(self._regression, expressions, level)

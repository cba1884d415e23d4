"""The methods that all linear fits have. The work is done by the functions that they call."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar, overload

import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._spellings import knows_r
from ..._storage import TRANSIENT
from ...checks.rejected_rows import LOW_WEIGHT
from ...errors import recorded, warn_if_idle
from ...estimators.estimates import LinearEstimate
from ...formula import Design, EstimationSample
from ...formula.prior_weights import PriorWeights
from ...inference.covariance import Covariance
from ...inference.wald import CoefficientTests, JointTest
from ...postfit import (
    anova,
    diagnostic_plots,
    diagnostics,
    fit_plot,
    fixed_effects,
    nested,
    prediction,
    tables,
)
from ...postfit.hypotheses import WaldTest, wald_test
from ...postfit.regression import FittedRegression
from ...postfit.table_columns import FROM_GLANCE, IN_MAKETABLES, STATISTICS, TableColumn, for_maketables
from ...report.document import Block
from ...report.formats import absorbed_lines, covariance_line, dropped_rows
from ..base import Fit, identity_of
from ..caveats.absorbed import absorbed_notes
from ..caveats.level_checks import LevelChecks
from .clusters import cluster_counts, cluster_phrase
from .effect_methods import EffectMethods
from .problem import RegressionProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

F = TypeVar("F", bound="LinearFit")


@dataclass(eq=False, repr=False)
class LinearFit(Fit, EffectMethods):
    """The base of the linear models' results. A subclass adds its own fields, text, summary and `_glance`."""

    _design: Design
    _estimate: LinearEstimate
    _caveats: list[str] = field(default_factory=list, kw_only=True)  # warned of, and repeated in the summary
    _cov_type: str | None = field(default=None, kw_only=True)  # None for the model's own covariance
    _prior: PriorWeights | None = field(default=None, kw_only=True, metadata=TRANSIENT)  # spares a sweep

    _PANELS: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 5, 6)
    _NESTED_TESTS: ClassVar[tuple[str, ...]] = ("Wald",)
    _HAS_STUDENT_RESID: ClassVar[bool] = False
    _HAS_SUMS_OF_SQUARES: ClassVar[bool] = False

    @cached_property
    def _regression(self) -> FittedRegression:
        regression = FittedRegression(self._design, self._estimate, known_prior=self._prior)
        if self._estimate.exact or not self._estimate.covariance.is_sandwich:
            return regression
        return replace(
            regression, level_checks=LevelChecks(regression, self._cov_type, self._may_be_narrow())
        )

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._names)

    @property
    def _sample(self) -> EstimationSample:
        return self._design.sample

    @property
    def _options(self) -> dict[str, Any]:
        return self._call.options

    @property
    def _names(self) -> list[str]:
        return self._design.coding.names

    @property
    def _residuals(self) -> Array:
        return self._regression.residuals

    @property
    def _fitted(self) -> Array:
        return self._regression.fitted

    # What a subclass may change

    @abstractmethod
    def _glance(self) -> dict[str, Any]:
        """The model's own columns of `glance`."""

    def _tests(self, level: float) -> CoefficientTests:
        """The inference that the summary shows."""
        return self._regression.tests(level)

    def _default_level(self) -> float:
        return 0.95

    def _error_scale(self) -> prediction.ErrorScale:
        """The standard deviation of a new row's error, for prediction intervals and influence measures."""
        return prediction.ErrorScale(self._estimate.scale, math.inf)

    def _may_be_narrow(self) -> bool:
        """Whether it is a kernel fit whose width may be narrow beside the errors. See `LevelChecks`."""
        return False

    def _own_covariance(self) -> Covariance:
        """The covariance that the fit would have without ``cov_type`` and ``cluster``."""
        return self._estimate.own_covariance or self._estimate.covariance

    def _nested_test(self, pair: nested.NestedPair, test: str | None) -> JointTest:
        """Test the next smaller of several nested fits against this one."""
        return anova.linear_test(self._regression, *pair.restriction, pair.smaller.sample.recipe.formula)

    def _weight_curve(self) -> Callable[[Array], Array] | None:
        """The weight as a function of residual / scale."""
        return None

    def _kernel_run(self) -> tuple[float, Array] | None:
        """gamma² and the objective by iteration, for the panels of a kernel fit."""
        return None

    def _covariance_lines(self) -> list[str]:
        """The summary's line that names the covariance, unless it is the model's own."""
        if self._cov_type is None:
            return []
        counts = cluster_counts(self._design)
        return [
            covariance_line(self._cov_type, counts, self._design.cluster_names, self._estimate.covariance.df)
        ]

    def _se_type(self) -> str:
        """The kind of standard errors in a word or two, for the foot of a table."""
        if self._cov_type is None:
            return "Sandwich" if self._estimate.covariance.is_sandwich else "Classical"
        return f"Clustered {self._cov_type}" if self._design.clusters else self._cov_type

    def _sample_lines(self) -> list[Block]:
        """The printed lines on the rows that were dropped, and on any absorbed effects."""
        levels = {term.label: len(term.levels) for term in self._design.absorbed}
        return [*dropped_rows(self._sample.n_dropped), *absorbed_lines(levels, self._sample.n_single)]

    def _notes(self) -> list[str]:
        """The notes that the summary of every linear model has."""
        has_chosen = (
            bool(self._design.absorbed) and self._cov_type == "CR2" and "cluster" not in self._call.options
        )
        return [*self._caveats, *absorbed_notes(self._design, has_chosen and not self._estimate.exact)]

    def _doubts(self) -> list[str]:
        """The summary's notes that cast doubt on the fit."""
        return self._caveats

    def _remarks(self) -> list[str]:
        """What a table of coefficients must say of the fit besides its numbers, as clauses."""
        remarks = []
        if (kind := self._se_type()) not in ("Sandwich", "Classical"):
            remarks.append(f"{kind} standard errors{cluster_phrase(self._design)}")
        if not self._estimate.converged:
            remarks.append("did not converge")
        if self._doubts():
            remarks.append("see the notes in summary() before relying on it")
        return remarks

    def _statistic(self, name: str) -> Any:
        """The value of one of the `STATISTICS`, or None if the fit lacks it."""
        if name == "n":
            return self.nobs
        if name == "se_type":
            return self._se_type()
        if name == "clusters":
            counts = cluster_counts(self._design)
            return counts[0] if len(counts) == 1 else " and ".join(f"{count:,}" for count in counts) or None
        if name == "rejected":
            return (
                None
                if self._estimate.weights is None
                else len(tables.rows_below(self._regression, LOW_WEIGHT))
            )
        with recorded():  # the test of the whole model may warn, but is not shown
            value = self._glance().get("sigma" if name == "scale" else name)
        return None if value is None else float(value)

    def _row_results(self) -> dict[str, Array]:
        """The columns that `augment` adds."""
        results = {"fitted": self._fitted, "resid": self._residuals}
        if (weights := self._regression.weights) is not None:
            results["weight"] = weights
        results.update(
            diagnostics.influence_columns(
                self._regression, self._error_scale().sigma, self._HAS_STUDENT_RESID
            )
        )
        return {**results, "robust_distance": self._regression.robust_distances}

    def _level(self, name: str, level: float | None) -> float:
        if level is None:
            return self._default_level()
        return check.probability(name, level)

    @property
    def coefficients(self) -> pd.Series:
        """The estimates, by term."""
        return pd.Series(self._regression.coefficients, self._term_index.copy(), name="coefficients")

    @property
    def nobs(self) -> int:
        """The number of rows fitted, without those of prior weight 0."""
        return self._regression.n

    @property
    def df_residual(self) -> int:
        """The rows less the coefficients estimated."""
        return self._regression.df_residual

    @property
    def prior_weights(self) -> pd.Series | None:
        """The ``weights`` that the fit was given, by the data's index."""
        if self._design.weights is None:
            return None
        return self._by_row(self._design.weights, "prior_weights")

    @property
    def fixed_effects(self) -> dict[str, pd.Series]:
        """For each term after ``|``, the effects of its levels. Later terms have 0 at their first level."""
        return fixed_effects.by_level(self._regression)

    def coef(self) -> pd.Series:
        """R's ``coef(fit)``: the same as `coefficients`.

        Returns
        -------
        Series
            The estimates, by term.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").coef().round(4).to_dict()
        {'(Intercept)': -6.5764, 'year': 0.1351}
        """
        return self.coefficients

    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients. For `gkrr` it is the sandwich, with or without a bootstrap.

        Returns
        -------
        DataFrame
            Term by term. An aliased column has NaN.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").vcov().round(4)
                     (Intercept)    year
        (Intercept)       1.2422 -0.0225
        year             -0.0225  0.0004
        """
        return tables.vcov(self._regression)

    def confint(
        self, level: float | None = None, parm: str | int | Sequence[str | int] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, one row for each coefficient.

        They go with the tests of `tidy`. The manual says which distribution each fit uses, in
        :ref:`results:Tests`. `gkrr` gives the bootstrap's intervals if it stores one.

        Parameters
        ----------
        level : float, optional
            0.95 by default; for `gkrr`, the level of its summary.
        parm : str, int, or a sequence of them, optional
            The coefficients to list, by name or by position from 0; by default all.

        Returns
        -------
        DataFrame
            The lower and upper limits, by term.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").confint().round(4)
                      2.5 %  97.5 %
        (Intercept) -8.7609 -4.3920
        year         0.0954  0.1748
        """
        level = self._level("level", level)
        table = tables.confint(self._names, self._tests(level), level)
        return table if parm is None else table.iloc[check.names_or_positions("parm", parm, self._names)]

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        se_fit: Literal[False] = False,
        interval: Literal["none"] | None = "none",
    ) -> pd.Series: ...

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        se_fit: bool = False,
        interval: Literal["confidence", "prediction"],
        level: float = 0.95,
        weights: Any = None,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        se_fit: Literal[True],
        interval: str | None = "none",
        level: float = 0.95,
        weights: Any = None,
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self,
        newdata: Any = None,
        *,
        se_fit: bool = False,
        interval: str | None = "none",
        level: float = 0.95,
        weights: Any = None,
    ) -> pd.Series | pd.DataFrame: ...

    @knows_r
    def predict(
        self,
        newdata: Any = None,
        *,
        se_fit: bool = False,
        interval: str | None = "none",
        level: float = 0.95,
        weights: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """The fitted mean at new rows.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Needs the predictors only. A row with a missing value gives NaN. By default, the rows fitted.
        se_fit : bool
            Add the standard error of the fitted mean, from `vcov`.
        interval : {"none", "confidence", "prediction"}
            Add the limits of an interval for the mean, or for a new row that is no outlier.
        level : float
            Its coverage.
        weights : float, str or array_like, optional
            The precisions of the rows, for a prediction interval. By default, the fit's own ``weights``,
            taken from ``newdata``.

        Returns
        -------
        Series or DataFrame
            By the index of ``newdata``. With ``se_fit`` or an interval, a DataFrame of ``fit`` and
            ``se_fit``, and with an interval ``lwr`` and ``upr``.

        Raises
        ------
        ValueError
            If ``newdata`` lacks a predictor, or has a level that was not fitted; or if a prediction interval
            needs ``weights``.

        Warns
        -----
        InferenceWarning
            If the fit cannot estimate a row's mean, as in an empty cell.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.predict({"year": [74]}, interval="confidence").round(2)
            fit  se_fit   lwr   upr
        0  3.42    0.39  2.66  4.18
        """
        own = prediction.OwnWeights(self._call.options.get("weights"), self._call.constants)
        return prediction.predict(
            self._regression, newdata, se_fit, interval, level, weights, self._error_scale, own
        )

    def anova(self, *others: LinearFit, type: int = 2, test: str | None = None) -> pd.DataFrame:
        """Test each term, or compare this fit with ``others`` that are nested with it.

        The manual says which distribution each fit uses, in :ref:`results:Tests`.

        Parameters
        ----------
        *others : fits
            Of the same function, rows and weights, in any order. Each is tested against the next larger.
            ``I(x + z)`` counts as nested in ``x + z``. If one was given ``cluster`` or ``cov_type``, all use
            it.
        type : {2, 3, 1}
            For terms. 2 tests each one given all terms that do not hold it, as car's ``Anova``. 3 tests it
            given every other term. 1 is R's sequential ``anova(lm)``, for least squares only.
        test : {"Wald", "Deviance", "F"}, optional
            For nested fits. "F" is for `lm`, and its default. "Deviance" is for `lmrob`.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``p_value``, by term or formula. The statistic is chi-squared where
            `confint` uses the normal, and for nested `lmrob` fits without clusters or CR2; otherwise F.
            Under CR2 and ``"adaptive"``, a last column ``df_denominator`` has F's second degrees of freedom.

        Raises
        ------
        ValueError
            If the fits are not nested, or differ in their function, rows, weights, or given standard errors.

        Warns
        -----
        InferenceWarning
            If a test rejects too often because too few rows or clusters lie behind it. Under ``type=3``, also
            if a term lies inside an interaction, so that its test depends on the baseline. Under ``type=2``,
            if a sandwich other than CR2 makes a main effect's p-value too small.

        See Also
        --------
        wald_test : Test any linear hypotheses.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ poly(year, 2)", load_dataset("belgium_calls")).anova().round(3)
                       df  statistic  p_value
        poly(year, 2)   2      5.218    0.014
        """
        kind = check.integer("type", type, 1, 3)
        warn_if_idle(bool(others), "when fits are compared", type=kind != 2)
        if test is not None:
            test = check.choice(f"test for {self._call.function}", test, self._NESTED_TESTS)
        if others:
            return _nested_table([self, *others], test)
        if test == "Deviance":
            raise ValueError(
                'test="Deviance" compares fits. Pass the smaller one: fit.anova(smaller, test="Deviance").'
            )
        if kind > 1:
            return anova.term_tests(self._regression, marginal=kind == 2)
        if not self._HAS_SUMS_OF_SQUARES or self._cov_type is not None:
            raise ValueError(
                "type=1 is for lm with its own standard errors, and not a sandwich. Use type=2, or "
                " compare nested fits."
            )
        return anova.sequential_tests(self._regression)

    def wald_test(self, hypotheses: Any, rhs: Any = None, level: float = 0.95) -> WaldTest:
        """Test linear hypotheses about the coefficients, jointly and one by one, by `vcov`.

        Some may follow from others, as among all pairwise comparisons. The joint test is then that of the
        independent ones. The result's ``p_adjusted`` allows for their number, by Holm's method.

        Parameters
        ----------
        hypotheses : str, list of str, or matrix
            Such as ``["gb = gc", "(x + 2*z)/3 = 1"]`` or ``"x = 0, z = 0"``; without ``=``, a text is set to
            0. Or the matrix L of L beta = rhs, with a column for each coefficient.
        rhs : array_like, optional
            For a matrix; 0 by default. A Series or dict goes by the labels of the matrix's rows.
        level : float
            Of each hypothesis's interval.

        Returns
        -------
        WaldTest
            Print it, or read its ``p_value`` and ``contrasts``.

        Raises
        ------
        ValueError
            If the hypotheses name no coefficient of the fit, or contradict each other.

        Warns
        -----
        InferenceWarning
            If the joint test rejects too often, because too few rows or clusters lie behind it.

        See Also
        --------
        anova : Test whole terms.
        model_matrix : Rows whose differences compare groups.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("log_brain ~ log_body", load_dataset("mammals"), "robust")
        >>> round(fit.wald_test("log_body = 0.75").p_value, 3)
        0.806
        """
        return wald_test(self._regression, hypotheses, rhs, check.probability("level", level))

    def vif(self) -> pd.DataFrame:
        """How far collinearity inflates each term's variance, as car's ``vif``.

        Returns
        -------
        DataFrame
            ``gvif``, the term's ``df``, and ``gvif_adjusted`` = gvif^(1/(2 df)), which is comparable
            between terms: the factor by which the standard errors grow.

        Raises
        ------
        ValueError
            If the model has under two terms, or an aliased column.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> fit = lm("delivery_time ~ n_products + distance", load_dataset("delivery"))
        >>> fit.vif().gvif.round(2).tolist()
        [3.12, 3.12]
        """
        return diagnostics.vif(self._regression, self._own_covariance())

    def model_matrix(self, newdata: Any = None) -> pd.DataFrame:
        """R's ``model.matrix``: the design, unweighted and with any aliased columns.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Rows to code as the fit's were; by default those fitted. Each row times the coefficients is a
            prediction without its offset, so any difference of rows is a hypothesis for `wald_test`.

        Returns
        -------
        DataFrame
            A row for each row of the data, and a column for each coefficient.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> fit = lm("calls ~ poly(year, 2)", load_dataset("belgium_calls"))
        >>> X = fit.model_matrix({"year": [60, 70]})
        >>> round(float(fit.wald_test(X.iloc[1] - X.iloc[0]).contrasts.estimate[0]), 2)
        3.05
        """
        X, index = self._regression.model_matrix(newdata)
        return pd.DataFrame(X, index.copy(), self._term_index.copy(), copy=True)

    def tidy(self, conf_int: bool = False, conf_level: float | None = None) -> pd.DataFrame:
        """One row for each coefficient, with the tests of the summary, as broom's ``tidy``.

        Parameters
        ----------
        conf_int : bool
            Add ``conf_low`` and ``conf_high``.
        conf_level : float, optional
            Their level, as in `confint`.

        Returns
        -------
        DataFrame
            ``term``, ``estimate``, ``std_error``, ``statistic`` and ``p_value``. Under CR2 and
            ``"adaptive"``, a last column ``df`` has each test's degrees of freedom.

        See Also
        --------
        glance : One row for the whole fit.
        augment : One row for each row of the data.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ year", load_dataset("belgium_calls")).tidy().round(3)
                  term  estimate  std_error  statistic  p_value
        0  (Intercept)   -26.006     10.261     -2.535    0.019
        1         year     0.504      0.166      3.041    0.006
        """
        tests = self._tests(self._level("conf_level", conf_level))
        conf_int = check.flag("conf_int", conf_int)
        warn_if_idle(not conf_int, "without conf_int=True", conf_level=conf_level is not None)
        return tables.tidy(self._names, tests, conf_int)

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole fit, as broom's ``glance``.

        Returns
        -------
        DataFrame
            ``sigma``, the residual scale; ``nobs``; ``df_residual``; and what the model has besides, such as
            ``r_squared``, ``aic``, ``gamma2`` or ``converged``.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.glance()[["gamma2", "nobs"]].round(2)
           gamma2  nobs
        0   31.61    24
        """
        return pd.DataFrame([{**self._glance(), "df_residual": self.df_residual, "nobs": self.nobs}])

    def augment(self, data: Any = None, newdata: Any = None) -> pd.DataFrame:
        """The rows fitted, each with its results, as broom's ``augment``.

        Parameters
        ----------
        data : DataFrame or dict, optional
            The data of the fit, to have all its columns and not only the formula's. Its rows must
            be in the same order, which is checked by the formula's columns.
        newdata : DataFrame or dict, optional
            Other rows, which gain ``fitted`` only.

        Returns
        -------
        DataFrame
            The data's columns, and then ``fitted``, ``resid``, ``weight`` (not for `lm`) and those below.
            Where the data already have such a name, the new one gains an underscore.

            - ``hat``: the leverage h under the final weights. A rejected row has about 0.
            - ``std_resid``: the standardised residual, e/(σ√(1 − h)).
            - ``cooksd``: Cook's distance, times the row's weight.
            - ``student_resid``: R's ``rstudent``, for `lm` and `rlm`. It is not robust.
            - ``robust_distance``: how far the row lies from the bulk of the numeric predictors, by the
              reweighted OGK estimate (Maronna and Zamar 2002). Factors and two-valued columns do not count,
              and it is NaN if there are no others.

        Raises
        ------
        ValueError
            If ``data`` is not the table that was fitted.

        See Also
        --------
        outliers : Only the rows of low weight.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.augment().iloc[:1, :5].round(2)
           calls  year  fitted  resid  weight
        0   0.44  50.0    0.18   0.26     1.0
        """
        if newdata is None:
            return tables.augment(self._sample, self._call.own_part(data), self._row_results())
        warn_if_idle(True, "when newdata is given", data=data is not None)
        return tables.augment_new(self._sample.recipe.as_rows(newdata), self.predict(newdata).to_numpy())

    def outliers(self, threshold: float = 0.1, data: Any = None) -> pd.DataFrame:
        """The rows of `augment` whose weight is below ``threshold``, the lowest first.

        Least squares weighs all rows alike, so for `lm` there are none.

        Parameters
        ----------
        threshold : float
            Between 0 and 1. A row that fits perfectly has weight 1.
        data : DataFrame or dict, optional
            The data of the fit, to have all its columns.

        Returns
        -------
        DataFrame
            Those rows, by the data's index.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("newgate ~ libby", load_dataset("kootenay"), "s3").outliers().index.tolist()
        [1934]
        """
        threshold = check.number("threshold", threshold, above=0, most=1)
        return self.augment(data).iloc[tables.rows_below(self._regression, threshold)]

    def plot(self, which: Any = None, n_id: int = 3, ask: Any = None, ax: Any = None) -> Figure:
        """Diagnostic panels. Points run from small and blue (weight 1) to large and red (weight 0).

        The manual says what to look for in each, in :ref:`results:Plots`.

        Parameters
        ----------
        which : int, str or a sequence of them, optional
            1 "residuals" against fitted; 2 "observed" against fitted; 3 "weight-function"; 4 "weights" by
            observation; 5 "qq"; 6 "convergence" for `gkrr` and "leverage" for the others. By name only:
            "scale-location", "cooks", "outlier-map", and "leverage" for `gkrr`. By default 1 to 5; `lm` has
            no weights, and shows 1, 2, 5 and 6.
        n_id : int
            How many rows to label by the data's index: those of lowest weight, or largest residual.
        ask : optional
            Accepted for R's sake. All panels share one figure, so ``ask=True`` only warns.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        See Also
        --------
        plot_fit : The fitted line over the data.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "adaptive")
        >>> figure = fit.plot(which=["residuals", "qq"])
        """
        warn_if_idle(True, "here: all panels share one figure", ask=bool(ask))
        panels = diagnostic_plots.PanelInputs(
            self._PANELS, self._error_scale().sigma, self._weight_curve(), self._kernel_run()
        )
        return diagnostic_plots.diagnostics(self._regression, panels, which, n_id, ax)

    def plot_fit(
        self,
        *others: Fit,
        x: str | None = None,
        level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: Any = None,
        interval: str | None = "confidence",
        points: bool = True,
        color: Any = None,
        linestyle: Any = None,
        label: str | None = None,
    ) -> Figure:
        """The data, the fitted curve and its band along one predictor.

        A predictor that enters as a logarithm gets a logarithmic axis, and a factor shows each level's mean
        and interval. A factor that interacts with it gets a curve and a colour for each level: up to 10 have
        a label and a band, and over 50 count as one more predictor.

        Other predictors are held at their middle value or commonest level, and the points are moved
        there along the fit (partial residuals). Absorbed effects are held at their median, and leave no band.

        Parameters
        ----------
        *others : fits
            Fits of the same response to lay over it, as with R's ``abline``.
        x : str, optional
            The column on the x axis; needed when several are numeric.
        level : float
            The band's pointwise coverage.
        labels : sequence of str, optional
            Legend entries for this fit and the others.
        ax : Axes, optional
            Where to draw. On axes that hold a fit, this one takes the next colour and joins the legend.
        interval : {"confidence", "prediction", "none"}
            A band for the mean, or for a new row of prior weight 1 that is no outlier.
        points : bool
            Whether to draw the rows.
        color, linestyle : optional
            Of this fit's line, as matplotlib takes them: ``"red"``, ``"--"``.
        label : str, optional
            This fit's entry in the legend.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        See Also
        --------
        plot : Diagnostic panels.

        Examples
        --------
        >>> from gkrreg import gkrr, lm, load_dataset
        >>> calls = load_dataset("belgium_calls")
        >>> figure = gkrr("calls ~ year", calls, "adaptive").plot_fit(lm("calls ~ year", calls))
        """
        regression = self._regression
        shown = fit_plot.FitPlotInputs(
            regression.residuals,
            regression.weights,
            regression.prior.on_used,
            self._limits,
            regression.prior.precisions is not None,
        )
        options = fit_plot.PlotOptions(x, level, labels, ax, interval, points, color, linestyle, label)
        return fit_plot.plot_fit([self, *others], shown, options)

    def _plotted(self, newdata: Any) -> Array:
        if not self._design.absorbed:
            return super()._plotted(newdata)
        return fixed_effects.at_median_effect(self._regression, newdata)

    def _limits(self, newdata: Any, interval: str, level: float) -> pd.DataFrame:
        weights = 1.0 if interval == "prediction" else None
        return self.predict(newdata, se_fit=True, interval=interval, level=level, weights=weights)

    # The plug-in format of the package maketables

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return for_maketables(self._names, self._tests(0.95), self._tests(0.9))

    @property
    def __maketables_depvar__(self) -> str:
        return self._sample.recipe.response

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {name: STATISTICS[name] for name in ("weighted_r_squared", "scale", "rejected")}

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(term.label for term in self._design.absorbed) or None

    def __maketables_stat__(self, key: str) -> Any:
        if key in FROM_GLANCE:
            glance = self.glance()
            return glance[FROM_GLANCE[key]].item() if FROM_GLANCE[key] in glance else None
        name = IN_MAKETABLES.get(key, key)
        return self._statistic(name) if name in STATISTICS else None


def new_fit(
    kind: type[F], problem: RegressionProblem, estimate: LinearEstimate, caveats: list[str], *own: Any
) -> F:
    """Make the result of a fit, of the class ``kind``. ``own`` are the values of the fields that it adds."""
    return kind(
        problem.call,
        problem.design,
        estimate,
        *own,
        _caveats=caveats,
        _cov_type=problem.cov_type,
        _prior=problem.prior,
    )


def table_column(fit: LinearFit, level: float) -> TableColumn:
    """The fit as `coef_table` shows it."""
    return TableColumn(
        fit._sample.recipe, fit._design.coding, fit._tests(level), fit._statistic, fit._remarks()
    )


def _with_one_covariance(fits: list[LinearFit]) -> list[LinearFit]:
    """The nested fits, smallest first, under the clusters and sandwich that any of them was given."""

    def is_given(fit: LinearFit) -> bool:
        return not fit._options.keys().isdisjoint(["cluster", "cov_type"])

    def clusters(fit: LinearFit) -> tuple[Array, ...]:
        return fit._design.clusters if "cluster" in fit._options else ()

    given = [fit for fit in fits if is_given(fit)]
    if not given:
        return fits
    if len({(fit._cov_type, frozenset(codes.tobytes() for codes in clusters(fit))) for fit in given}) > 1:
        raise ValueError(
            "The fits differ in cov_type or cluster. Give them to one fit only, or give all fits the same."
        )

    def refitted(fit: LinearFit) -> LinearFit:
        columns = [fit._regression.on_all_rows(codes) for codes in clusters(given[0])]
        changes: dict[str, Any] = {"cov_type": given[0]._options.get("cov_type"), "cluster": columns or None}
        changes |= {
            name: None if name == "boot_args" else False
            for name in ("boot", "boot_args")
            if name in fit._options
        }
        with recorded():
            return fit.update(**changes)

    # The smallest fit's covariance enters no test.
    return [fits[0], *(fit if is_given(fit) else refitted(fit) for fit in fits[1:])]


def _nested_table(fits: list[LinearFit], test: str | None) -> pd.DataFrame:
    first = fits[0]
    for other in fits[1:]:
        if not isinstance(other, Fit):
            raise TypeError(
                f"anova takes other fits by position, and type= and test= by name; got {other!r}."
            )
        if type(other) is not type(first):
            raise ValueError(
                f"anova compares fits of one function, not {identity_of(first).function} with "
                f"{identity_of(other).function}. To see them side by side, use coef_table."
            )
        nested.check_same_sample(first._regression, other._regression)
    fits = _with_one_covariance(sorted(fits, key=lambda fit: fit._regression.rank))
    tests = []
    for smaller, larger in itertools.pairwise(fits):
        # Whatever the test, this refuses a pair that is not nested.
        restriction = nested.restriction(smaller._regression, larger._regression)
        tests.append(
            larger._nested_test(
                nested.NestedPair(smaller._regression, restriction, fits[-1]._regression), test
            )
        )
    return nested.table([fit._regression for fit in fits], tests, first._HAS_SUMS_OF_SQUARES)


@dataclass(eq=False, repr=False)
class ReweightedFit(LinearFit):
    """A linear fit with robustness weights."""

    @property
    def _weights(self) -> Array:
        weights = self._regression.weights
        assert weights is not None
        return weights

    @property
    def weights(self) -> pd.Series:
        """Each row's final robustness weight, between 0 and 1, by the data's index."""
        return self._by_row(self._weights, "weights")

    @property
    def converged(self) -> bool:
        """Whether every stage met its stopping rule."""
        return self._estimate.converged

    @property
    def iterations(self) -> int:
        """The number of iterations of the last stage."""
        return self._estimate.iterations

"""What the linear models share: coefficients, inference, prediction, broom's tables and plots."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from .. import _checks as check
from .._arrays import Array
from ..errors import DataWarning, ExactFitWarning, warn
from ..estimators.basis import Basis, orthonormalise, resistant_basis
from ..estimators.linear import LinearEstimate, ratio
from ..formula import Design, Sample
from . import profiles
from .base import Fit, panel_numbers, prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def basis_of(design: Design, resistant: bool, aliasing: bool) -> Basis:
    """The engine's view of a design. Collinear columns are left out if ``aliasing``, and else refused."""
    basis = (resistant_basis if resistant else orthonormalise)(design.X, design.target)
    if basis.q < design.X.shape[1]:
        names = np.delete(np.array(design.coding.names, dtype=object), basis.kept)
        problem = f"{check.listing(names)} {'is' if len(names) == 1 else 'are'} collinear with the columns before"
        remedy = "Drop the redundant term; for powers of a year or a timestamp, use poly() or centre it."
        if not aliasing:
            raise ValueError(f"The design is singular: {problem}. {remedy}")
        warn(f"{problem}, and left out with a coefficient of NaN. {remedy}", DataWarning)
    return basis


def warn_if_exact(estimate: LinearEstimate) -> None:
    if estimate.exact:
        n, on_fit = len(estimate.residuals), np.count_nonzero(estimate.residuals == 0)
        warn(
            f"This is an exact fit: {'all' if on_fit == n else f'{on_fit} of the'} {n} rows lie on it, so standard "
            "errors are 0 and tests mean nothing. Check that the response is neither constant nor computed "
            "from the predictors.",
            ExactFitWarning,
        )


@dataclass(eq=False, repr=False)
class LinearFit(Fit):
    _design: Design

    _USES_T: ClassVar[bool] = True  # Student's t on n - p degrees of freedom, rather than the normal
    _PANELS: ClassVar[tuple[int, ...]] = (1, 2, 3, 4, 5, 6)

    @property
    @abstractmethod
    def _linear(self) -> LinearEstimate: ...

    @abstractmethod
    def _glance(self) -> dict[str, Any]: ...

    @property
    def _sample(self) -> Sample:
        return self._design.sample

    @property
    def _residuals(self) -> Array:
        return self._linear.residuals

    @property
    def _fitted(self) -> Array:
        """y - e is as exact as the basis, but a sentinel in y would swallow its row's fitted value."""
        fitted, y = self._sample.y - self._residuals, self._sample.y
        far = np.flatnonzero(np.abs(y) > 1e3 * np.abs(fitted))
        offset = 0.0 if self._design.offset is None else self._design.offset[far]
        fitted[far] = self._kept(self._design.X[far]) @ self._linear.beta + offset
        return fitted

    @property
    def _names(self) -> list[str]:
        return self._design.coding.names

    def _kept(self, X: Array) -> Array:
        return X if len(self._linear.kept) == X.shape[1] else X[:, self._linear.kept]

    def _spread(self, values: Array) -> Array:
        """Values of the kept columns among all columns, NaN at the aliased ones."""
        out = np.full(len(self._names), np.nan)
        out[self._linear.kept] = values
        return out

    @cached_property
    def _term_index(self) -> pd.Index:
        return pd.Index(self._names)

    def _critical(self, level: float) -> float:
        tail = (1 + level) / 2
        return float(special.stdtrit(self.df_residual, tail) if self._USES_T else special.ndtri(tail))

    def _wald(self, level: float) -> Array:
        """Columns of estimates, standard errors, statistics, two-sided p-values, and lower and upper limits."""
        beta, se = self._spread(self._linear.beta), self._spread(self._linear.covariance.se())
        statistic, margin = ratio(beta, se), self._critical(level) * se
        lower = -np.abs(statistic)
        tail = special.stdtr(self.df_residual, lower) if self._USES_T else special.ndtr(lower)
        return np.array([beta, se, statistic, 2 * tail, beta - margin, beta + margin]).T

    def _table(self, level: float) -> Array:
        """The same columns, by the inference that the summary shows."""
        return self._wald(level)

    def _tests(self) -> Array:
        return self._table(0.95)[:, :4]

    def _level(self, name: str, level: float | None) -> float:
        return 0.95 if level is None else check.probability(name, level)

    def _leverages(self) -> Array:
        return orthonormalise(self._kept(self._design.X), self._sample.y).leverages(np.ones(self.nobs))

    @cached_property
    def coefficients(self) -> pd.Series:
        """The estimates, by term."""
        return pd.Series(self._spread(self._linear.beta), self._term_index.view(), name="coefficients")

    @property
    def df_residual(self) -> int:
        """The rows less the coefficients estimated."""
        return self.nobs - len(self._linear.beta)

    def coef(self) -> pd.Series:
        """R's ``coef(fit)``: a copy of `coefficients`.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").coef().round(4).to_dict()
        {'(Intercept)': -6.5764, 'year': 0.1351}
        """
        return self.coefficients.copy()

    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients. For `gkrr` it is the sandwich, with or without a bootstrap.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").vcov().round(4)
                     (Intercept)    year
        (Intercept)       1.2422 -0.0225
        year             -0.0225  0.0004
        """
        V = np.full((len(self._names),) * 2, np.nan)
        V[np.ix_(self._linear.kept, self._linear.kept)] = self._linear.covariance.matrix()
        return pd.DataFrame(V, self._names, self._names)

    def confint(self, level: float | None = None) -> pd.DataFrame:
        """Confidence intervals, one row for each coefficient.

        `lm` and `lmrob` use Student's t, and `rlm` the normal. `gkrr` gives the intervals of its
        summary: the bootstrap's if one is stored, and else the sandwich's.

        Parameters
        ----------
        level : float, optional
            0.95 by default; for `gkrr`, the level of its summary.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").confint().round(4)
                      2.5 %  97.5 %
        (Intercept) -8.7609 -4.3920
        year         0.0954  0.1748
        """
        level = self._level("level", level)
        return pd.DataFrame(
            self._table(level)[:, 4:], self._names, [f"{50 + side * level:.6g} %" for side in (-50, 50)]
        )

    def predict(
        self, newdata: Any = None, *, se_fit: bool = False, interval: str | None = "none", level: float = 0.95
    ) -> Any:
        """The fitted mean at new rows.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Needs the predictors only. A row with a missing value gives NaN. By default, the rows fitted.
        se_fit : bool
            Add the standard error of the fitted mean, from `vcov`.
        interval : {"none", "confidence"}
            Add the limits of a confidence interval for the mean.
        level : float
            Its coverage.

        Returns
        -------
        Series or DataFrame
            By the index of ``newdata``. With ``se_fit`` or an interval, a DataFrame of ``fit`` and
            ``se_fit``, and with an interval ``lwr`` and ``upr``.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
        >>> fit.predict({"year": [74]}, interval="confidence").round(2)
            fit  se_fit   lwr   upr
        0  3.42    0.39  2.66  4.18
        """
        with_limits = check.choice("interval", interval or "none", ("none", "confidence")) != "none"
        with_se, level = check.flag("se_fit", se_fit) or with_limits, check.probability("level", level)
        if newdata is None:
            X, fit, index = self._design.X, self._fitted, self._sample.index
        else:
            X, offset, index = self._design.new_rows(newdata)
            fit = self._kept(X) @ self._linear.beta + offset
        se = self._linear.covariance.se(self._kept(X)) if with_se else None
        return prediction(index, fit, se, self._critical(level) * se if se is not None and with_limits else None)

    def anova(self) -> pd.DataFrame:
        """A Wald test, from `vcov`, that all the coefficients of a term are 0, given every other term.

        Unlike R's ``anova(lm)``, the tests are not sequential, so the order of terms does not matter.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``p_value`` by term. The statistic is F for `lm` and `lmrob`,
            and chi-squared for `gkrr` and `rlm`. A term that is wholly aliased has ``df`` 0 and NaN.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ poly(year, 2)", load_dataset("belgium_calls")).anova().round(3)
                       df  statistic  p_value
        poly(year, 2)   2      5.218    0.014
        """
        assign = np.array(self._design.coding.assign)[self._linear.kept]
        columns = [np.flatnonzero(assign == k) for k in range(1, len(self.terms) + 1)]
        df = np.array([len(group) for group in columns], dtype=int)
        wald = np.array([self._linear.covariance.wald(self._linear.beta, c) if len(c) else np.nan for c in columns])
        statistic = wald / np.maximum(df, 1) if self._USES_T else wald
        p = special.fdtrc(df, self.df_residual, statistic) if self._USES_T else special.chdtrc(df, statistic)
        return pd.DataFrame({"df": df, "statistic": statistic, "p_value": p}, self.terms)

    def tidy(self, conf_int: bool = False, conf_level: float | None = None) -> pd.DataFrame:
        """broom's ``tidy``: one row for each coefficient, with the inference of the summary.

        Parameters
        ----------
        conf_int : bool
            Add ``conf_low`` and ``conf_high``.
        conf_level : float, optional
            Their level, as in `confint`.

        Examples
        --------
        >>> from gkrreg import lm, load_dataset
        >>> lm("calls ~ year", load_dataset("belgium_calls")).tidy().round(3)
                  term  estimate  std_error  statistic  p_value
        0  (Intercept)   -26.006     10.261     -2.535    0.019
        1         year     0.504      0.166      3.041    0.006
        """
        level = self._level("conf_level", conf_level)
        table = pd.DataFrame(self._tests(), columns=["estimate", "std_error", "statistic", "p_value"])
        table.insert(0, "term", self._names)
        if check.flag("conf_int", conf_int):
            table[["conf_low", "conf_high"]] = self._table(level)[:, 4:]
        return table

    def glance(self) -> pd.DataFrame:
        """broom's ``glance``: one row that describes the whole fit.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").glance()[["gamma2", "nobs"]].round(2)
           gamma2  nobs
        0   31.61    24
        """
        return pd.DataFrame([{**self._glance(), "df_residual": self.df_residual, "nobs": self.nobs}])

    def _row_results(self) -> dict[str, Array]:
        weights = {} if self._linear.weights is None else {"weight": self._linear.weights}
        return {"fitted": self._fitted, "resid": self._residuals, **weights}

    def augment(self, data: pd.DataFrame | None = None, newdata: Any = None) -> pd.DataFrame:
        """broom's ``augment``: the rows fitted, with ``fitted``, ``resid`` and ``weight``.

        `lm` has ``hat``, ``std_resid`` and ``cooksd`` in place of ``weight``. Where the data already
        have such a name, the new column gains a trailing underscore.

        Parameters
        ----------
        data : DataFrame, optional
            The data of the fit, to have all its columns and not only the formula's.
        newdata : DataFrame or dict, optional
            Other rows, which gain ``fitted`` only.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("calls ~ year", load_dataset("belgium_calls"), "s3").augment().head(1).round(2)
           calls  year  fitted  resid  weight
        0   0.44  50.0    0.18   0.26     1.0
        """
        if newdata is not None:
            results = {"fitted": self.predict(newdata).to_numpy()}
            table = pd.DataFrame(newdata.to_dict(as_series=False) if hasattr(newdata, "height") else newdata).copy()
        elif data is None:
            table, results = self.model, self._row_results()
        elif isinstance(data, pd.DataFrame) and data.index.equals(self._sample.all_labels):
            rows = self._sample.rows
            table, results = (data if rows is None else data.iloc[rows]).copy(), self._row_results()
        else:
            raise ValueError("data must be the pandas DataFrame that was fitted; for other rows, pass newdata=.")
        for name, values in results.items():
            while name in table:
                name += "_"
            table[name] = np.array(values)
        return table

    def outliers(self, threshold: float = 0.1, data: pd.DataFrame | None = None) -> pd.DataFrame:
        """The rows of `augment` whose weight is below ``threshold``, the lowest first.

        Least squares weighs all rows alike, so for `lm` there are none.

        Parameters
        ----------
        threshold : float
            Between 0 and 1.
        data : DataFrame, optional
            The data of the fit, to have all its columns.

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> gkrr("newgate ~ libby", load_dataset("kootenay"), "s3").outliers().index.tolist()
        [1934]
        """
        threshold = check.number("threshold", threshold, above=0, most=1)
        weights = np.ones(self.nobs) if self._linear.weights is None else self._linear.weights
        rows = np.flatnonzero(weights < threshold)
        return self.augment(data).iloc[rows[np.lexsort((-np.abs(self._residuals[rows]), weights[rows]))]]

    def _weight_curve(self) -> Callable[[Array], Array] | None:
        """The weight as a function of residual / scale."""
        return None

    def _sixth_panel(self) -> dict[str, Any]:
        return {"leverages": self._leverages()}

    def plot(self, which: Any = None, n_id: int = 3, ask: Any = None, ax: Any = None) -> Figure:
        """Diagnostic panels. Points run from small and blue (weight 1) to large and red (weight 0).

        Parameters
        ----------
        which : int or sequence of int, optional
            1 residuals against fitted; 2 observed against fitted; 3 weight against residual; 4 weight
            by observation; 5 normal Q-Q; 6 the objective by iteration for `gkrr`, and residuals
            against leverage for the others. By default 1 to 5. `lm` has, and shows, 1, 2, 5 and 6.
        n_id : int
            How many rows to label by the data's index: those of lowest weight, or largest residual.
        ask : optional
            Accepted for R's sake; it has no effect.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gkrreg import gkrr, load_dataset
        >>> len(gkrr("calls ~ year", load_dataset("belgium_calls")).plot(which=[1, 3]).axes)
        2
        """
        from ..report.plots import diagnostics

        numbers = panel_numbers(self._PANELS[:5] if which is None else which, self._PANELS)
        marked, labels = self._marked(np.abs(self._residuals), n_id, "n_id")  # weights fall with |e|, but tie at 0
        view = diagnostics.Diagnostics(
            self._sample.recipe.response,
            self._sample.y,
            self._fitted,
            self._residuals,
            self._linear.weights,
            marked,
            labels,
            self._weight_curve(),
            self._linear.scale,
            **(self._sixth_panel() if 6 in numbers else {}),
        )
        return diagnostics.draw(view, numbers, ax)

    def plot_fit(
        self,
        *others: Fit,
        x: str | None = None,
        level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Figure:
        """The data, the fitted curve and its confidence band along one predictor.

        Other predictors are held at their middle value or commonest level, and the points are moved
        there along the fit (partial residuals).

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

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from gkrreg import gkrr, lm, load_dataset
        >>> calls = load_dataset("belgium_calls")
        >>> len(gkrr("calls ~ year", calls).plot_fit(lm("calls ~ year", calls)).axes[0].lines)
        2
        """
        from ..report.plots import curves

        sample, response = self._sample, self._sample.recipe.response
        for other in others:
            if not isinstance(other, Fit):
                raise TypeError(
                    f"plot_fit takes other fits by position, and a column as x=; got {type(other).__name__}."
                )
            if other._sample.recipe.response != response:
                raise ValueError(f"Cannot lay a fit of {other._sample.recipe.response} over one of {response}.")
        fits = (self, *others)
        if labels is not None and (isinstance(labels, str) or len(labels) != len(fits)):
            raise ValueError(f"labels must be a list of {len(fits)} texts, one for each fit.")
        name = profiles.chosen_input(sample, x)
        positions, grid, column, levels = profiles.sweep(sample, name)
        typical = profiles.held(sample, len(grid))
        band = self.predict({**typical, name: column}, interval="confidence", level=level)
        lines = [fit.predict({**profiles.held(fit._sample, len(grid)), **typical, name: column}) for fit in fits]
        y = sample.y
        if len(typical) > 1:
            moved = {**profiles.held(sample, self.nobs), name: profiles.column_of(sample, name)}
            y, response = self.predict(moved).to_numpy() + self._residuals, f"{response}, adjusted"
        named = [(str(label), line.to_numpy()) for label, line in zip(labels or [f._label for f in fits], lines)]
        profile = curves.Profile(name, positions, y, grid, (band.lwr.to_numpy(), band.upr.to_numpy()), named, levels)
        return curves.draw([profile], response, f"{100 * level:g}% band", self._linear.weights, ax)


@dataclass(eq=False, repr=False)
class ReweightedFit(LinearFit):
    """A linear fit with robustness weights."""

    @cached_property
    def weights(self) -> pd.Series:
        """Each row's final weight, between 0 and 1, by the data's index."""
        return self._by_row(self._weights, "weights")

    @property
    def _weights(self) -> Array:
        assert self._linear.weights is not None
        return self._linear.weights

    @property
    def converged(self) -> bool:
        """Whether every stage met its stopping rule."""
        return self._linear.converged

    @property
    def iterations(self) -> int:
        """The number of iterations of the last stage."""
        return self._linear.iterations

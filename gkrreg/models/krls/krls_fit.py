"""The result of ``krls``."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import Storable, stored
from ...errors import InferenceWarning, warn, warn_if_idle
from ...estimators.krls.estimate import CrossValidation, KRLSEstimate, NystromDiagnostics
from ...estimators.krls.kernel import kernel
from ...estimators.krls.tuning import Autotune
from ...estimators.smoothing.rejection import WEIGHTED_SQUARES
from ...formula import Design, EstimationSample, OnMissing
from ...formula.frame import warn_of_unfitted
from ...inference import influence
from ...inference.wald import CoefficientTests, critical_value, t_tests
from ...postfit import fit_plot, tables
from ...postfit.diagnostic_plots import marked_rows, panel_numbers
from ...postfit.prediction import as_prediction
from ...postfit.summary import tests_frame
from ...report import smoother_text as text
from ...report.document import Block, Summary, as_text
from ...report.formats import dropped_rows, note_lines, significant
from ..smoothers import SmootherFit
from . import inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BIAS_NOTE = (
    "these tests are R's. They ignore shrinkage, so intervals cover too rarely. Without r_compat, they allow "
    "for it."
)
_CORRECTED = "The estimates are corrected for shrinkage, and so differ from avgderivatives."
_BOUND_NOTE = "lambda lies at the lower end of its bracket. L=0 lets the search go on to the true minimum."
_PANELS = dict(enumerate(["residuals", "qq", "scale-location", "cooks", "leverage", "cooks-leverage"], 1))
_AT_BOUND = 1.001  # the search stops about this near to an end of its bracket
_MOST_LEVERAGE = 1 - 1e-9  # keeps the plotted residual of an interpolated row finite


@stored("krls varmod")
@dataclass(frozen=True)
class VarianceModel(Storable):
    """The residual standard deviation of a krls fit, and its degrees of freedom."""

    df: float
    sigma_hat: float


@stored("krls summary")
@dataclass(frozen=True, repr=False, eq=False)
class KRLSSummary(Summary):
    """The summary of `krls`.

    Attributes
    ----------
    avg_eff : DataFrame or None
        The average effects and their tests.
    quartiles : DataFrame or None
        The quartiles of the effects at the rows.
    notes : list of str
        The cautions that follow the tables. Under ``r_compat``, the text is R's and lacks them.

    Examples
    --------
    >>> from gkrreg import krls, load_dataset
    >>> krls("delivery_time ~ .", load_dataset("delivery")).summary().quartiles.shape
    (3, 2)
    """

    avg_eff: pd.DataFrame | None
    quartiles: pd.DataFrame | None
    notes: list[str] = field(kw_only=True)


@stored("krls")
@dataclass(eq=False, repr=False)
class KRLSFit(SmootherFit):
    """The result of `krls`. What was not asked for is None.

    `derivatives` has the marginal effects at each row, and `avgderivatives` their averages. `summary` and
    `debiased_effects` test them. The matrices `K`, `vcov_c` and `vcov_fitted` are built each time
    that they are read.

    Examples
    --------
    >>> from gkrreg import krls, load_dataset
    >>> cloud = load_dataset("cloud_point")
    >>> fit = krls("cloud_point ~ percentage_i8", cloud, sigma=2, lambda_=0.05)
    >>> round(fit.r_squared, 4), round(fit.n_effective, 2)
    (0.9902, 4.66)
    """

    _design: Design
    _estimate: KRLSEstimate
    _weights: Array | None
    _medians: Array | None
    _has_varmod: bool

    @property
    def _sample(self) -> EstimationSample:
        return self._design.sample

    @property
    def _names(self) -> list[str]:
        return self._design.coding.names

    @property
    def _residuals(self) -> Array:
        return self._estimate.residuals

    @property
    def _fitted(self) -> Array:
        """The fitted values. Rejected rows are predicted, since y - r would lose a sentinel's to rounding."""
        fitted = super()._fitted
        if self._rho is not None:
            rejected = self._rho == 0
            fitted[rejected] = self._estimate.predict(self._design.X[rejected], self._design.X)
        return fitted

    @property
    def _rho(self) -> Array | None:
        return self._estimate.rho

    def _by_column(self, values: Array | None, name: str) -> pd.Series | None:
        if values is None:
            return None
        return pd.Series(values, self._names, name=name, copy=True)

    def _effect(self, field: str, name: str) -> pd.Series | None:
        effects = self._estimate.effects
        if effects is None:
            return None
        return pd.Series(getattr(effects, field), self._entries, name=name, copy=True)

    @property
    def _entries(self) -> list[str]:
        """The names of the variables and levels that have a marginal effect."""
        effects = self._estimate.effects
        if effects is None or effects.names is None:
            return self._names
        return effects.names

    @property
    def X(self) -> pd.DataFrame:
        """The design as fitted, in the data's units."""
        return pd.DataFrame(self._design.X, self._sample.index.copy(), self._names, copy=True)

    @property
    def y(self) -> pd.Series:
        """The response as fitted."""
        return self._by_row(self._sample.y, self._sample.recipe.response)

    @property
    def weights(self) -> pd.Series | None:
        """The weights, scaled to mean 1."""
        if self._weights is None:
            return None
        return self._by_row(self._weights, "weights")

    @property
    def na_medians(self) -> pd.Series | None:
        """What stands in for a missing value of each column, under ``na_action="impute"``."""
        return self._by_column(self._medians, "na_medians")

    @property
    def sigma(self) -> float:
        """The kernel's width; NaN if it differs between columns."""
        if np.ptp(self._estimate.sigma) == 0:
            return float(self._estimate.sigma[0])
        return math.nan

    @property
    def sigma_vec(self) -> pd.Series:
        """The kernel's width for each column."""
        return self._by_column(self._estimate.sigma, "sigma_vec")

    @property
    def lambda_(self) -> float:
        """The ridge penalty."""
        return self._estimate.lam

    @property
    def lambda_bracket(self) -> tuple[float, float] | None:
        """The (L, U) that lambda was sought in."""
        return self._estimate.bracket

    @property
    def coeffs(self) -> Array:
        """The coefficient of each row, or landmark, in standard units."""
        return self._estimate.c.copy()

    @property
    def K(self) -> Array | None:
        """The kernel matrix; None for a Nystrom fit."""
        fit = self._estimate
        if fit.nystrom:
            return None
        return kernel(fit.centres, fit.centres, fit.sigma)

    @property
    def vcov_c(self) -> Array | None:
        """The covariance of the coefficients, times the variance of y."""
        root = self._estimate.root
        return None if root is None else root @ root.T

    @property
    def vcov_fitted(self) -> Array | None:
        """The covariance of the fitted values; None for a Nystrom fit."""
        fit = self._estimate
        if fit.root is None or fit.nystrom:
            return None
        root = kernel(fit.centres, fit.centres, fit.sigma) @ fit.root
        return root @ root.T

    @property
    def r_squared(self) -> float:
        """The unweighted share of variance explained, in the rows kept."""
        if self._rho is not None:
            return float(1 - self._residuals[self._kept].var() / self._sample.y[self._kept].var())
        errors = self._residuals / self._estimate.units.y_sd
        if not (self._estimate.nystrom):
            errors = errors - errors.mean()
        return float(1 - errors @ errors / (self.nobs - 1))

    @property
    def looe(self) -> float:
        """R's leave-one-out error: the sum of squares in standard units, times the sd of y."""
        return self._estimate.looe

    @property
    def n_effective(self) -> float:
        """The effective degrees of freedom."""
        return self._estimate.df

    @property
    def derivatives(self) -> pd.DataFrame | None:
        """The marginal effect of each variable or level at each row."""
        effects = self._estimate.effects
        if effects is None:
            return None
        return pd.DataFrame(effects.pointwise, self._sample.index.copy(), self._entries, copy=True)

    @property
    def avgderivatives(self) -> pd.Series | None:
        """The average marginal effects."""
        return self._effect("average", "avgderivatives")

    @property
    def var_avgderivatives(self) -> pd.Series | None:
        """The variances of the average effects. They ignore shrinkage."""
        return self._effect("variance", "var_avgderivatives")

    @property
    def binaryindicator(self) -> pd.Series:
        """True where the effect is a first difference."""
        effects = self._estimate.effects
        return pd.Series(
            False if effects is None else effects.is_difference, self._entries, name="binary", copy=True
        )

    @property
    def cv(self) -> CrossValidation | None:
        """What ``lambda_method="cv"`` tried: ``lambda_grid``, ``mean_mse``, ``nfold`` and ``ncross``."""
        return copy.deepcopy(self._estimate.cv)

    @property
    def autotune(self) -> Autotune | None:
        """What ``autotune=True`` tried and chose.

        It has ``grid``, ``mse``, ``ard_dispatched``, and the winning values: ``winner``, or ``winner_alpha``
        and ``winner_imp``.
        """
        return copy.deepcopy(self._estimate.autotune)

    def _variance_model(self) -> VarianceModel:
        if self._rho is not None:
            rho, errors = self._rho[self._kept], self._residuals[self._kept]
            df = max(len(rho) - self.n_effective, 1.0)
            return VarianceModel(df, math.sqrt(WEIGHTED_SQUARES * rho @ errors**2 / rho.mean() / df))
        df = max(self.nobs - self.n_effective, 1.0)
        w = 1.0 if self._weights is None else self._weights
        return VarianceModel(df, math.sqrt(np.sum(w * self._residuals**2) / df))

    @property
    def varmod(self) -> VarianceModel | None:
        """With ``varmod="const"``: the residual standard deviation ``sigma_hat``, and its ``df``."""
        return self._variance_model() if self._has_varmod else None

    @property
    def nystrom_diagnostics(self) -> NystromDiagnostics | None:
        """With ``floored_count``, the number of eigenvalues raised to the floor."""
        return copy.deepcopy(self._estimate.nystrom)

    @property
    def landmarks(self) -> Array | None:
        """The Nystrom landmarks, in standard units."""
        if self._estimate.nystrom:
            return self._estimate.centres.copy()
        return None

    @property
    def landmark_indices(self) -> Array | None:
        """The row positions of the Nystrom landmarks, if they are rows."""
        return getattr(self.nystrom_diagnostics, "landmark_indices", None)

    @property
    def nystrom_m(self) -> int | None:
        """The number of landmarks."""
        if self._estimate.nystrom:
            return len(self._estimate.centres)
        return None

    def _header(self, one_line: bool) -> list[Block]:
        fit = self._estimate
        lines = self._rejection_lines()
        if self._weights is not None:
            lines.append(f"weights: {significant(self._weights.min())} to {significant(self._weights.max())}")
        if fit.ard:
            low, high = (significant(end) for end in (fit.sigma.min(), fit.sigma.max()))
            lines.append(f"ARD: alpha = {fit.ard[0]:g}, importance {fit.ard[1]}, sigma {low} to {high}")
        if fit.autotune:
            if fit.autotune.ard_dispatched:
                kind = "ARD setting"
            else:
                kind = "sigma"
            lines.append(f"autotune: {check.counted(len(fit.autotune.mse), kind)} cross-validated")
        if fit.cv:
            lines.append(f"CV: lambda by {fit.cv.nfold} folds, {check.counted(fit.cv.ncross, 'partition')}")
        if fit.members:
            lines.append(
                f"bagging: predictions average this fit and {check.counted(len(fit.members), 'refit')}"
            )
        if fit.nystrom:
            lines.append(f"Nystrom: {check.counted(len(fit.centres), 'landmark')}")
        header = text.krls_header(self.nobs, len(self._names), self.sigma, fit.lam, self.r_squared, one_line)
        return [*header, *(f"  {line}" for line in lines), *dropped_rows(self._sample.n_dropped)]

    def _averages(self) -> list[Block]:
        effects = self._estimate.effects
        if effects is None:
            return []
        return text.average_effects(self._entries, effects.average)

    def _text(self) -> list[Block]:
        return [*self._header(one_line=False), *self._averages()]

    def summary(self) -> KRLSSummary:
        """Tests of the average marginal effects, and the quartiles of the pointwise ones.

        The tests are those of `debiased_effects`. A fit that has none shows its estimates without tests.
        Under ``r_compat``, the summary is R's.

        Returns
        -------
        KRLSSummary
            With the DataFrames ``avg_eff`` and ``quartiles``.

        See Also
        --------
        debiased_effects : The same tests, with intervals.

        Examples
        --------
        >>> from gkrreg import krls, load_dataset
        >>> fit = krls("delivery_time ~ .", load_dataset("delivery"))
        >>> fit.summary().avg_eff.columns.tolist()
        ['Estimate', 'Std. Err', 't value', 'Pr(>|t|)']
        """
        blocks = self._header(one_line=True)
        effects = self._estimate.effects
        bracket = self.lambda_bracket
        if bracket and self.lambda_ < _AT_BOUND * bracket[0]:
            notes = [_BOUND_NOTE]
        else:
            notes = []
        if effects is None:
            return KRLSSummary(blocks, None, None, notes=notes)
        notes += effects.notes
        spread = pd.DataFrame(_quartiles(effects.pointwise), list(text.QUARTILES), self._entries)
        quartiles = text.effect_quartiles(self._entries, spread.to_numpy())
        if self._call.options.get("r_compat"):
            tests = t_tests(effects.average, np.sqrt(effects.variance), df=self.nobs - 1)
            blocks += [*text.effect_tests(self._entries, tests), *quartiles]
            notes.append(_BIAS_NOTE)
        elif obstacle := self._obstacle_to_debiasing():
            tests = t_tests(effects.average, np.full(len(self._entries), np.nan), df=np.inf)
            notes.append(f"the effects are shrunk towards 0, and have no tests. Those need {obstacle}")
            blocks += [*self._averages(), *quartiles, *note_lines(notes)]
        else:
            tests = self._debiased_tests(0.95)
            blocks += [*text.effect_tests(self._entries, tests), _CORRECTED, *quartiles, *note_lines(notes)]
        return KRLSSummary(blocks, tests_frame(tests, self._entries, text.EFFECT_HEADER), spread, notes=notes)

    def _obstacle_to_debiasing(self) -> str:
        """What a fit with effects lacks for `debiased_effects`, as the end of a sentence; or else ""."""
        assert self._estimate.effects is not None
        if self._estimate.nystrom:
            return (
                'a fit made with approx="exact", since the landmarks add a bias of their own. Above 10,000 '
                "rows, fit a random subset of them."
            )
        if self._estimate.effects.loadings is None:
            return "more than this fit has kept. Refit with fit.update(r_compat=False)."
        return ""

    @cached_property
    def _debiased(self) -> tuple[Array, Array, Array]:
        return self._estimate.debiased_effects(self._sample.y, self._weights)

    def _debiased_tests(self, level: float) -> CoefficientTests:
        assert self._estimate.effects is not None
        estimate, se, df = self._debiased
        if len(lost := np.flatnonzero(np.isnan(estimate) & ~np.isnan(self._estimate.effects.average))):
            warn(
                f"The debiased effect of {check.listing(self._entries[k] for k in lost)} is NaN, because its "
                "columns are linear in the others, so that the data cannot tell their effects apart. Drop "
                "predictors that repeat others.",
                InferenceWarning,
            )
        return replace(t_tests(estimate, se, df, level), df=df)

    def debiased_effects(self, level: float = 0.95) -> pd.DataFrame:
        """The average marginal effects with their shrinkage undone, for tests and intervals that hold.

        The penalty pulls `avgderivatives` towards 0, by more than their standard errors allow for.
        These come from a much smaller penalty, and are unbiased if the response is linear in the columns.
        Their standard errors allow for uneven noise, and can be up to three times as large.
        It takes about as long as the fit did.

        Parameters
        ----------
        level : float
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            By effect: ``estimate``, ``std_error``, ``statistic``, ``p_value``, ``conf_low``, ``conf_high``,
            and ``df``. The degrees of freedom are few if few rows decide an effect, as for a rare dummy.

        Raises
        ------
        ValueError
            For a fit without effects, a Nystrom fit, or one with both ``weights`` and ``r_compat``.

        Warns
        -----
        InferenceWarning
            If an effect is NaN, because its columns are collinear with the others.

        Examples
        --------
        >>> from gkrreg import krls, load_dataset
        >>> fit = krls("delivery_time ~ .", load_dataset("delivery"))
        >>> fit.debiased_effects()["p_value"].round(3).to_dict()
        {'n_products': 0.004, 'distance': 0.59}
        """
        level = check.probability("level", level)
        if self._estimate.effects is None:
            raise ValueError("debiased_effects needs a fit made with derivative=True and vcov=True.")
        if obstacle := self._obstacle_to_debiasing():
            raise ValueError(f"debiased_effects needs {obstacle}")
        tests = self._debiased_tests(level)
        return tables.tidy_table(self._entries, tests, conf_int=True).set_index("term").rename_axis(None)

    def _new_rows(self, newdata: Any) -> tuple[Array, pd.Index]:
        recipe = self._sample.recipe
        if self._call.from_matrix:
            newdata = inputs.named_columns(newdata, recipe.inputs, "newdata")
        frame = recipe.apply(newdata, OnMissing.NAN if self._medians is None else OnMissing.IMPUTE)
        warn_of_unfitted(frame)
        X = self._design.coding.matrix(frame)
        if self._medians is not None:
            inputs.refuse_missing_levels(frame)
            return inputs.imputed(X, self._medians, self._names), frame.index
        if frame.incomplete is not None:
            X[frame.incomplete] = np.nan
        return X, frame.index

    @overload
    def predict(
        self, newdata: Any = None, se_fit: Literal[False] = False, interval: Literal["none"] = "none"
    ) -> pd.Series: ...

    @overload
    def predict(
        self, newdata: Any = None, *, se_fit: Literal[True], interval: str = "none", level: float = 0.95
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self, newdata: Any = None, *, se_fit: bool = False, interval: Literal["pint"], level: float = 0.95
    ) -> pd.DataFrame: ...

    @overload
    def predict(
        self, newdata: Any = None, se_fit: bool = False, interval: str = "none", level: float = 0.95
    ) -> pd.Series | pd.DataFrame: ...

    def predict(
        self, newdata: Any = None, se_fit: bool = False, interval: str = "none", level: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """The estimated mean at new rows; with bagging, its average over the refits.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Or a matrix, if the fit was given one. By default, the rows fitted. A missing value is imputed if
            the fit imputes, and else gives NaN.
        se_fit : bool
            Add standard errors, which need ``vcov``.
        interval : {"none", "pint"}
            Add a prediction interval for a new response, which needs ``varmod="const"``.
        level : float
            Its coverage.

        Returns
        -------
        Series or DataFrame
            With ``se_fit`` or an interval, a DataFrame of ``fit`` and ``se_fit``, and with an interval
            ``lwr`` and ``upr``.

        Raises
        ------
        ValueError
            If the fit lacks the ``vcov`` or ``varmod`` that is needed.

        Examples
        --------
        >>> from gkrreg import krls, load_dataset
        >>> cloud = load_dataset("cloud_point")
        >>> fit = krls("cloud_point ~ percentage_i8", cloud, varmod="const")
        >>> fit.predict({"percentage_i8": [4.2]}, interval="pint").columns.tolist()
        ['fit', 'se_fit', 'lwr', 'upr']
        """
        with_limits = check.choice("interval", interval, ("none", "pint")) == "pint"
        with_se = check.flag("se_fit", se_fit) or with_limits
        level = check.probability("level", level)
        warn_if_idle(not with_limits, "without an interval", level=level != 0.95)
        if with_se and self._estimate.root is None:
            raise ValueError("se_fit and interval need a fit made with vcov=True.")
        if with_limits and not self._has_varmod:
            raise ValueError('interval="pint" needs a fit made with varmod="const".')
        if newdata is None:
            X = self._design.X
            index = self._sample.index
        else:
            X, index = self._new_rows(newdata)
        if with_se:
            se = self._estimate.standard_errors(X)
        else:
            se = None
        margin = None
        if with_limits and se is not None:
            margin = self._margin(se, level, of_new_row=True)
        return as_prediction(index, self._estimate.predict(X, self._design.X), se, margin)

    def plot(self, which: Any = (1, 2, 3, 5), id_n: int = 3, ax: Any = None) -> Figure:
        """Diagnostic panels, two by two, as R's ``plot.lm``.

        Parameters
        ----------
        which : int or sequence of int
            1 residuals against fitted; 2 normal Q-Q; 3 scale and location; 4 Cook's distance;
            5 residuals against leverage; 6 Cook's distance against leverage.
        id_n : int
            How many of the most extreme rows to label, by the data's index.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> from gkrreg import krls, load_dataset
        >>> figure = krls("delivery_time ~ .", load_dataset("delivery")).plot()
        """
        from ...report.plots import diagnostics

        numbers = panel_numbers(which, _PANELS)
        count = check.integer("id_n", id_n, 0)
        h = np.minimum(self._estimate.leverages, _MOST_LEVERAGE)
        df = max(self.n_effective, 1.0)
        scaled = self._residuals
        if self._weights is not None:
            scaled = scaled * np.sqrt(self._weights)
        sigma = self._variance_model().sigma_hat
        standardised = influence.standardised_residuals(scaled, h, sigma)
        view = diagnostics.Diagnostics(
            response=self._sample.recipe.response,
            y=self._sample.y,
            sigma=sigma,
            fitted=self._fitted,
            residuals=self._residuals,
            standardised=standardised,
            leverages=h,
            cooks=influence.cooks_distances(standardised, h, df),
            weights=self._rho,
            df=df,
            marked=lambda badness: marked_rows(badness, self._sample.index, count, "id_n"),
        )
        return diagnostics.draw(view, [_PANELS[number] for number in numbers], ax)

    plot_fit = fit_plot.plot_fit

    def _plot_inputs(self) -> fit_plot.FitPlotInputs:
        return fit_plot.FitPlotInputs(
            self._residuals, self._rho, self._plotted, self._margins, self._weights is not None
        )

    def _margins(self, newdata: Any, interval: str, level: float) -> Array:
        if self._estimate.root is None:
            raise ValueError('A band needs a fit made with vcov=True. To do without, pass interval="none".')
        se = self.predict(newdata, se_fit=True).se_fit.to_numpy()
        return self._margin(se, level, of_new_row=interval == "prediction")

    def _margin(self, se: Array, level: float, of_new_row: bool) -> Array:
        """Half the width of an interval for the mean, or for a new row."""
        noise = self._variance_model()
        spread = np.hypot(se, noise.sigma_hat) if of_new_row else se
        return critical_value(noise.df, level) * spread


def _quartiles(pointwise: Array) -> Array:
    return np.quantile(pointwise, [0.25, 0.5, 0.75], axis=0)


def effects_text(fit: KRLSFit) -> str:
    """What ``krls`` prints when it is asked to trace."""
    blocks = fit._averages()
    if (effects := fit._estimate.effects) is not None:
        blocks += text.effect_quartiles(fit._entries, _quartiles(effects.pointwise))
    return as_text(blocks)

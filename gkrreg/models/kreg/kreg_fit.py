"""The result of ``kreg``."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._storage import stored
from ...errors import DataWarning, warn
from ...estimators.kreg.curve import METHODS, Curve, squared_correlation
from ...formula import EstimationSample, Factor, ModelFrame
from ...formula.deparse import unquoted
from ...formula.frame import warn_of_unfitted
from ...postfit.prediction import as_prediction
from ...postfit.profiles import held_text
from ...report import lm_text, smoother_text
from ...report.document import Block, Summary
from ...report.formats import QUARTILE_NAMES, dropped_rows, note_lines, significant
from ..base import summary_options
from ..smoothers import SmootherFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 300  # points of a plotted curve
_PC_NOTE = (
    "Priestley-Chao weights do not sum to 1, so the estimate sinks towards 0 at the ends of the data and is "
    'poor on uneven designs. Prefer method="ll".'
)
_BAND_NOTE = "the band of 2 se is pointwise and blind to smoothing bias, so it is not a confidence band."


def predictor_arrays(frame: ModelFrame, labels: list[str]) -> tuple[Array, Array, Array]:
    """The numeric predictors (q, n), the factors (r, n), and each label's place among the q + r."""
    values = [frame.variables[label] for label in labels]
    numeric = [value for value in values if not isinstance(value, Factor)]
    factors = [value.codes for value in values if isinstance(value, Factor)]
    places = np.argsort(np.argsort([isinstance(value, Factor) for value in values], kind="stable"))
    n = len(frame)
    return (
        np.array(numeric, float).reshape(len(numeric), n),
        np.array(factors, np.intp).reshape(len(factors), n),
        places,
    )


def warn_of_gaps(curve: Curve, fit: Array, se: Array | None, gradients: Array | None = None) -> None:
    """Say which of the results at some points are NaN, and why."""

    def tell(where: Array, text: str) -> None:
        if where.any():
            warn(text.format(check.counted(int(where.sum()), "point")), DataWarning)

    remedy = "Stay within the data, or use a larger bandwidth."
    has_fit = ~np.isnan(fit)
    tell(~has_fit, "No row has any weight at {}, so results there are NaN. " + remedy)
    if se is not None and curve.noise is None:
        tell(
            has_fit & np.isnan(se),
            "No row is near enough to {} for np's formula, so se is NaN there. " + remedy,
        )
    elif se is not None:
        tell(
            has_fit & np.isnan(se),
            "The curve passes through nearly every row, which leaves no residuals to judge the noise by, so "
            "se is NaN at {}. Use a larger bandwidth.",
        )
    if gradients is not None:
        tell(
            has_fit & np.isnan(gradients).any(axis=0),
            "At {}, no row has weight at the level that a factor is compared with, so its gradient is NaN "
            "there. Use larger bandwidths.",
        )


@stored("kreg summary")
@dataclass(frozen=True, repr=False, eq=False)
class KRegSummary(Summary):
    """The summary of `kreg`.

    Attributes
    ----------
    bandwidth : Series
        By predictor.
    gradients : DataFrame
        The range and quartiles of each predictor's gradients.
    r_squared : float
        As in the fit.
    notes : list of str
        The cautions that follow the table.

    Examples
    --------
    >>> from gkrreg import kreg, load_dataset
    >>> fit = kreg("log_brain ~ log_body", load_dataset("mammals"), "ll", 1.2)
    >>> fit.summary().bandwidth.tolist()
    [1.2]
    """

    bandwidth: pd.Series
    gradients: pd.DataFrame
    r_squared: float
    notes: list[str] = field(kw_only=True)


@stored("kreg")
@dataclass(eq=False, repr=False)
class KRegFit(SmootherFit):
    """The result of `kreg`.

    `plot` draws the curve. `fitted_values`, their standard errors `se` and the `gradients` have the data's
    index, and `bandwidth` has a value for each predictor.

    Examples
    --------
    >>> from gkrreg import kreg, load_dataset
    >>> fit = kreg("log_brain ~ log_body", load_dataset("mammals"), "ll", 1.2)
    >>> fit.gradients.median().round(2).to_dict()
    {'log_body': 0.78}
    """

    _training: EstimationSample
    _curve: Curve
    _x: Array
    _codes: Array
    _places: Array
    _fit: Array
    _se: Array
    _gradients: Array
    _rule: str | None
    _criterion: float | None
    _robustness: Array | None = None

    @property
    def _rho(self) -> Array | None:
        return self._robustness

    @property
    def _sample(self) -> EstimationSample:
        return self._training

    @property
    def _fitted(self) -> Array:
        return self._fit

    @property
    def _residuals(self) -> Array:
        return self._training.y - self._fit

    @property
    def _label(self) -> str:
        return f"kreg, {self.method}" if self._rho is None else f"robust kreg, {self.method}"

    @property
    def method(self) -> str:
        """The estimator: "nw", "ll", "pc" or "gm"."""
        return self._curve.method

    @property
    def kernel(self) -> str:
        """The kernel of the numeric predictors."""
        return self._curve.kernel

    @property
    def binned(self) -> bool:
        """Whether the sums were taken over bins."""
        return self._curve.data.bins is not None

    @property
    def bandwidth(self) -> pd.Series:
        """One value for each predictor."""
        return pd.Series(self._curve.widths[self._places], self.terms, name="bandwidth")

    @property
    def se(self) -> pd.Series:
        """The standard error of each fitted value, which ignores smoothing bias."""
        return self._by_row(self._se, "se")

    @property
    def gradients(self) -> pd.DataFrame:
        """The effect of each predictor at each row.

        For a factor, it is the change from its first level, or if it is ordered from the level below.
        """
        return pd.DataFrame(self._gradients.T, self._sample.index.copy(), self.terms, copy=True)

    @property
    def r_squared(self) -> float:
        """The squared correlation of response and fit, about the response's mean, in the rows kept."""
        return squared_correlation(self._sample.y[self._kept], self._fit[self._kept])

    def _body(self, digits: int) -> list[Block]:
        kinds = ["numeric"] * len(self._x) + [
            "ordered" if flag else "unordered" for flag in self._curve.data.ordered
        ]
        binned = " (binned)" if self.binned else ""
        chosen = "given"
        if self._criterion is not None:
            if self._rule == "cv":
                name = "cross-validation (mean squared error"
            else:
                name = "AICc (value"
            chosen = f"by {name} {significant(self._criterion, digits)})"
        return [
            f"Kernel regression: {METHODS[self.method]}, {self.kernel.capitalize()} kernel",
            f"n = {self.nobs}{binned}  |  R-squared: {self.r_squared:.{digits}f}",
            *self._rejection_lines(),
            *dropped_rows(self._sample.n_dropped),
            "",
            f"Bandwidths, {chosen}:",
            smoother_text.predictor_table(
                self.terms, [kinds[k] for k in self._places], self.bandwidth.to_numpy(), digits
            ),
        ]

    def _text(self) -> list[Block]:
        return [*self._body(4), *note_lines(self._notes())]

    def _notes(self) -> list[str]:
        return [_PC_NOTE] if self.method == "pc" else []

    def summary(self, digits: int = 4) -> KRegSummary:
        """The residuals, the bandwidths, and the spread of each predictor's gradients.

        Parameters
        ----------
        digits : int
            Significant digits in the printed tables.

        Returns
        -------
        KRegSummary
            With ``bandwidth``, ``gradients`` (their quartiles), ``r_squared`` and ``notes``.

        Examples
        --------
        >>> from gkrreg import kreg, load_dataset
        >>> fit = kreg("log_brain ~ log_body", load_dataset("mammals"), "ll", 1.2)
        >>> fit.summary().gradients.shape
        (1, 5)
        """
        digits = summary_options(digits)[0]
        notes = [*self._notes(), _BAND_NOTE]
        spread = self.gradients.quantile([0, 0.25, 0.5, 0.75, 1]).T.set_axis(QUARTILE_NAMES, axis=1)
        blocks = [
            *lm_text.opening(self.call, self._residuals, digits, zap=True),
            *self._body(digits),
            "",
            "Gradients:",
        ]
        blocks += [
            smoother_text.gradient_table(self.terms, QUARTILE_NAMES, spread.to_numpy(), digits),
            *note_lines(notes),
        ]
        return KRegSummary(blocks, self.bandwidth, spread, self.r_squared, notes=notes)

    @overload
    def predict(self, newdata: Any = None, *, se_fit: Literal[False] = False) -> pd.Series: ...

    @overload
    def predict(self, newdata: Any = None, *, se_fit: Literal[True]) -> pd.DataFrame: ...

    @overload
    def predict(self, newdata: Any = None, *, se_fit: bool) -> pd.Series | pd.DataFrame: ...

    def predict(self, newdata: Any = None, *, se_fit: bool = False) -> pd.Series | pd.DataFrame:
        """The estimated mean at new rows.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row with a missing value gives NaN. By default, the rows fitted.
        se_fit : bool
            Add standard errors.

        Returns
        -------
        Series or DataFrame
            By the index of ``newdata``. With ``se_fit``, a DataFrame of ``fit`` and ``se_fit``.

        Warns
        -----
        DataWarning
            If no row is near enough to a new one, whose result is then NaN.

        Examples
        --------
        >>> from gkrreg import kreg, load_dataset
        >>> fit = kreg("log_brain ~ log_body", load_dataset("mammals"), "ll", 1.2)
        >>> fit.predict({"log_body": [0]}, se_fit=True).columns.tolist()
        ['fit', 'se_fit']
        """
        se_fit = check.flag("se_fit", se_fit)
        if newdata is None:
            return as_prediction(self._sample.index, self._fit, self._se if se_fit else None)
        frame = self._sample.recipe.apply(newdata)
        warn_of_unfitted(frame)
        x, codes, _ = predictor_arrays(frame, self.terms)
        complete: Any
        if frame.incomplete is None:
            complete = slice(None)
        else:
            complete = ~frame.incomplete
        smooth = self._curve.at(x[:, complete], codes[:, complete])
        warn_of_gaps(self._curve, smooth.fit, smooth.se if se_fit else None)
        fit, se = np.full((2, len(frame)), np.nan)
        fit[complete] = smooth.fit
        se[complete] = smooth.se
        return as_prediction(frame.index, fit, se if se_fit else None)

    def plot(self, ax: Any = None) -> Figure:
        """The estimate and its variability band of ±2 se, one panel for each predictor.

        The other predictors are held at their median or commonest level. With several predictors the
        points are the curve plus each row's residual.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each predictor.

        Returns
        -------
        matplotlib.figure.Figure
            Call its ``savefig()``, or ``matplotlib.pyplot.show()``.

        Examples
        --------
        >>> from gkrreg import kreg, load_dataset
        >>> figure = kreg("delivery_time ~ .", load_dataset("delivery"), "ll").plot()
        """
        from ...report.plots import curves

        q = len(self._x)
        recipe = self._sample.recipe
        profiles = []
        typical = np.array(
            [*np.median(self._x, axis=1), *(np.bincount(codes).argmax() for codes in self._codes)]
        )
        for label, place in zip(self.terms, self._places):
            if place < q:
                values = self._x[place]
            else:
                values = self._codes[place - q]
            levels = recipe.levels.get(label)
            if levels is None:
                grid = np.linspace(values.min(), values.max(), _GRID)
            else:
                grid = np.arange(len(levels))
            points = np.repeat(typical[:, None], len(grid), axis=1).astype(float)
            points[place] = grid
            fit, _, se = self._curve.at(points[:q], points[q:].astype(np.intp))
            if len(typical) == 1:
                y = self._sample.y
            else:
                y = np.interp(values, grid, fit) + self._residuals
            shown = np.isfinite(y)
            band = (fit - 2 * se, fit + 2 * se)
            weights = None if self._rho is None else self._rho[shown]
            group = curves.Stratum(values[shown], y[shown], weights, grid, band, [fit])
            profiles.append(curves.Profile(unquoted(label), [group], levels))
        ylabel = recipe.response if len(typical) == 1 else f"{recipe.response}, adjusted"
        held = {}
        for label, place in zip(self.terms, self._places) if len(typical) > 1 else ():
            value = typical[place : place + 1]
            held[unquoted(label)] = (
                value if place < q else Factor(value.astype(np.intp), recipe.levels[label], "factor")
            )
        wording = curves.Wording([self._label], unquoted(ylabel), "± 2 se", held_text(held))
        return curves.draw(profiles, wording, curves.Look(), ax)

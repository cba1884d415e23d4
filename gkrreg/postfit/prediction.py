"""``predict`` of the linear models."""

from __future__ import annotations

from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._caller import caller_scope
from .._spellings import knows_r
from ..errors import InferenceWarning, warn, warn_if_idle
from ..formula import EstimationSample, RowOption, Table, is_vector
from ..formula.frame import of_unfitted_levels
from ..formula.missing import describe_rows
from ..formula.prior_weights import as_precisions
from ..formula.row_options import as_fitted_on, on_new_rows
from ..inference.combinations import Assessed, assess, estimates_of
from ..inference.covariance import Covariance
from ..inference.wald import RowStatus, critical_value
from ..report.reasons import as_sentence, reason
from .regression import ErrorScale, FittedRegression, LinearResult


@overload
def predict(
    self: LinearResult,
    newdata: Any = None,
    *,
    se_fit: Literal[False] = False,
    interval: Literal["none"] | None = "none",
) -> pd.Series: ...


@overload
def predict(
    self: LinearResult,
    newdata: Any = None,
    *,
    se_fit: bool = False,
    interval: Literal["confidence", "prediction"],
    level: float = 0.95,
    weights: Any = None,
) -> pd.DataFrame: ...


@overload
def predict(
    self: LinearResult,
    newdata: Any = None,
    *,
    se_fit: Literal[True],
    interval: str | None = "none",
    level: float = 0.95,
    weights: Any = None,
) -> pd.DataFrame: ...


@overload
def predict(
    self: LinearResult,
    newdata: Any = None,
    *,
    se_fit: bool = False,
    interval: str | None = "none",
    level: float = 0.95,
    weights: Any = None,
) -> pd.Series | pd.DataFrame: ...


@knows_r
def predict(
    self: LinearResult,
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
        If ``newdata`` lacks a predictor, or has a level that the fit's data did not have; or if a prediction
        interval needs ``weights``.

    Warns
    -----
    InferenceWarning
        If the fit cannot estimate a row's mean, as in an empty cell, or at a level whose effect it has not
        estimated. That prediction is NaN.

    Examples
    --------
    >>> from gkrreg import gkrr, load_dataset
    >>> fit = gkrr("calls ~ year", load_dataset("belgium_calls"), "s3")
    >>> fit.predict({"year": [74]}, interval="confidence").round(2)
        fit  se_fit   lwr   upr
    0  3.42    0.39  2.66  4.18
    """
    regression = self._regression
    interval = check.choice("interval", interval or "none", ("none", "confidence", "prediction"))
    with_se = check.flag("se_fit", se_fit) or interval != "none"
    level = check.probability("level", level)
    warn_if_idle(interval == "none", "without an interval", level=level != 0.95)
    warn_if_idle(interval != "prediction", 'without interval="prediction"', weights=weights is not None)
    if with_se and regression.design.absorbed:
        raise ValueError(
            "A prediction with absorbed effects has no standard error or interval, since those of the "
            "effects are not estimated. For a difference between predictions within a level, use wald_test; "
            "or if the levels are few, write them as factor() before '|'."
        )
    doubts: list[str] = []
    if newdata is None:
        X, fit, index = regression.X, regression.fitted, regression.sample.index
    else:
        X, fit, index, doubts = _of_new_rows(regression, newdata)
    columns = [fit]
    if with_se:
        rows = assess(regression.evidence, X, with_df=interval != "none")
        columns.append(rows.se)
    if interval != "none":
        noise = None
        if interval == "prediction":
            noise = self._error_scale(), _precisions(regression, newdata, weights, self._call)
        columns.append(_half_widths(regression, regression.kept(X), rows, level, noise))
        for status in (RowStatus.FULL_LEVERAGE, RowStatus.ROUNDING_ERROR):
            if (is_void := rows.status == status).any():
                doubts.append(as_sentence(reason(status, f"the mean in {describe_rows(is_void, index)}")))
    if doubts:
        warn(" ".join(doubts), InferenceWarning)
    if newdata is None:
        index = regression.sample.as_shown.index
        columns = [regression.sample.padded(column) for column in columns]
    return as_prediction(index, *columns)


def as_prediction(
    index: pd.Index, fit: Array, se: Array | None = None, half_width: Array | None = None
) -> Any:
    """The result of ``predict``: a Series; or with ``se`` a DataFrame, with limits if ``half_width``."""
    index = index.copy()
    if se is None:
        return pd.Series(fit, index, name="fit", copy=True)
    columns = {"fit": fit, "se_fit": se}
    if half_width is not None:
        columns.update(lwr=fit - half_width, upr=fit + half_width)
    return pd.DataFrame(columns, index, copy=True)


def _of_new_rows(regression: FittedRegression, newdata: Any) -> tuple[Array, Array, pd.Index, list[str]]:
    """The design's rows for new data, their predictions and labels, and the reasons for any NaN."""
    X, constant, frame = regression.design.new_rows(newdata)
    unfitted = dict(frame.unfitted)
    of_effects = None
    if terms := regression.design.absorbed:
        codes = []
        for term, new, effects in zip(terms, frame.recipe.absorbed_on(newdata), regression.estimate.effects):
            own, unfitted[term.label] = term.codes_of(new)
            X[own < 0] = np.nan
            constant = constant + effects[own]
            codes.append(own)
        of_effects = regression.explained.of_effects(codes)
    L = regression.explained.extended(X, frame) if regression.design.absorbed else X
    _, fit, status = estimates_of(regression.evidence_on_means, L, of_effects=of_effects)
    doubts = of_unfitted_levels(unfitted)
    if (is_inestimable := status == RowStatus.NOT_ESTIMABLE).any():
        aliases = regression.evidence_on_means.aliases
        assert aliases is not None
        column = aliases.aliased[aliases.broken_by(L, of_effects)[is_inestimable].any(axis=0).argmax()]
        cause = "no chain of rows links their absorbed levels"
        if column < len(names := regression.names + (regression.explained.names if terms else [])):
            cause = (
                f"no rows like those were fitted, as in an empty cell, and {names[column]!r} has no "
                "coefficient"
            )
        doubts.append(
            f"The fit cannot estimate the mean in {describe_rows(is_inestimable, frame.index)} of newdata: "
            f"{cause}. Those predictions are NaN. Drop those rows, or simplify the model."
        )
    return X, fit + constant, frame.index, doubts


def _half_widths(
    regression: FittedRegression, X: Array, rows: Assessed, level: float, noise: tuple[ErrorScale, Any] | None
) -> Array:
    """Those of the intervals for the mean; or for new rows, whose ``noise`` comes with their precisions."""
    spread, df = rows.se, rows.df
    if noise is not None:
        (sigma, df_of_sigma, mean_by_least_squares), precisions = noise
        if mean_by_least_squares:
            spread = sigma * Covariance(regression.least_squares().basis.R_inv, np.eye(regression.p)).se(X)
        with np.errstate(divide="ignore"):
            spread = np.hypot(spread, sigma / np.sqrt(precisions))
        df = np.minimum(df, df_of_sigma)
    has_interval = (rows.status == RowStatus.SOUND) | (rows.status == RowStatus.FIXED)
    return np.where(has_interval, critical_value(df, level) * spread, np.nan)


def plotted(regression: FittedRegression, newdata: Any, is_curve: bool = True) -> Array:
    """What a plot draws for new rows, from R's coefficients and the median of any absorbed effects.

    The others are held at typical values, which may never occur together. That only shifts a curve, so it is
    NaN just where the data cannot tell its shape.
    """
    X, offset, frame = regression.design.new_rows(newdata)
    values = (
        regression.kept(X) @ regression.estimate.beta + offset + np.median(regression.effects_at(slice(None)))
    )
    if not is_curve or np.isnan(values).all():
        return values
    L = regression.explained.extended(X, frame) if regression.design.absorbed else X
    evidence = regression.evidence_on_means
    is_known = estimates_of(evidence, L)[2] == RowStatus.SOUND
    if regression.design.absorbed or not is_known.any():
        is_known = estimates_of(evidence, L - L[np.isfinite(values).argmax()])[2] == RowStatus.SOUND
        is_known &= np.count_nonzero(is_known) >= min(len(L), 2)
    return np.where(is_known, values, np.nan)


def plotted_margins(self: LinearResult, newdata: Any, interval: str, level: float) -> Array:
    """The half widths of the band around `plotted`. A new row has the prior weight 1."""
    regression = self._regression
    X = regression.kept(regression.design.new_rows(newdata)[0])
    rows = assess(regression.evidence._replace(aliases=None), X)
    return _half_widths(
        regression, X, rows, level, (self._error_scale(), 1.0) if interval == "prediction" else None
    )


def _precisions(regression: FittedRegression, newdata: Any, weights: Any, call: Any) -> Array | float:
    """The prior weights of the rows to predict."""
    if weights is None:
        if regression.prior.precisions is None:
            return 1.0
        if newdata is None:
            return regression.prior.precisions
        return _checked(_fitted_weights_on(regression.sample, call, newdata))
    if check.is_number(weights):
        return check.number("weights", weights, above=0)
    side = RowOption("weights", weights, screened=False)
    if newdata is None:
        rows, fitted = _own_rows(regression.sample, weights)
    else:
        rows, fitted = regression.sample.recipe.as_rows(newdata), slice(None)
    return _checked(as_precisions(on_new_rows(side, rows, caller_scope()))[fitted])


def _checked(precisions: Array) -> Array:
    if (precisions <= 0).any() or np.isinf(precisions).any():
        raise ValueError("weights must be finite and above 0 in every row to predict.")
    return precisions


def _fitted_weights_on(sample: EstimationSample, call: Any, newdata: Any) -> Array:
    """The fit's own ``weights``, evaluated in the new data."""
    problem = "The fit's were given as numbers, which belong to its own rows."
    if isinstance(given := call.options.get("weights"), str):
        side = RowOption("weights", given, screened=False)
        try:
            rows = sample.recipe.as_rows(newdata)
            return as_precisions(as_fitted_on(side, sample.refill(Table({})), call.constants, rows))
        except ValueError as error:
            problem = str(error)
    raise ValueError(
        f"A prediction interval of a weighted fit needs the weights of the new rows. {problem} Pass "
        "weights= to predict: a number, a column, or a value for each row."
    )


def _own_rows(sample: EstimationSample, weights: Any) -> tuple[pd.DataFrame, Any]:
    """For weights given without ``newdata``: the rows that they belong to, and which of those were fitted.

    Values may be given for the rows fitted, for the rows shown, or like the fit's own for all of the data.
    """
    if not is_vector(weights) or len(weights) == len(sample.y):
        return sample.table(), slice(None)
    if sample.excluded is not None and len(weights) == len(sample.excluded):
        return pd.DataFrame(index=sample.as_shown.index), ~sample.excluded
    return pd.DataFrame(index=sample.all_labels), slice(None) if sample.rows is None else sample.rows

"""``predict`` of the linear models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._caller import caller_scope
from ..errors import warn_if_idle
from ..formula import EstimationSample, RowOption, Table, is_vector
from ..formula.prior_weights import as_precisions
from ..formula.row_options import as_fitted_on, on_new_rows
from ..inference.covariance import Covariance
from ..inference.wald import critical_value
from ..models.base import prediction
from ..models.caveats.aliasing import warn_if_inestimable
from . import fixed_effects
from .regression import FittedRegression


class ErrorScale(NamedTuple):
    """The standard deviation of the error of a new row that has prior weight 1 and is no outlier."""

    sigma: float
    df: float  # of that estimate
    of_mean: Covariance | None = None  # to stand in for the fit's own in the limits


class OwnWeights(NamedTuple):
    """The argument ``weights`` of the fit."""

    given: Any
    constants: Mapping[str, Any]  # that it took from the caller, if it is a text


def predict(
    regression: FittedRegression,
    newdata: Any,
    se_fit: Any,
    interval: Any,
    level: Any,
    weights: Any,
    noise: Callable[[], ErrorScale],
    own_weights: OwnWeights,
) -> Any:
    interval = check.choice("interval", interval or "none", ("none", "confidence", "prediction"))
    with_se = check.flag("se_fit", se_fit) or interval != "none"
    level = check.probability("level", level)
    warn_if_idle(interval == "none", "without an interval", level=level != 0.95)
    warn_if_idle(interval != "prediction", 'without interval="prediction"', weights=weights is not None)
    if with_se and regression.design.absorbed:
        raise ValueError(fixed_effects.NO_INTERVALS)
    if newdata is None:
        X, _ = regression.model_matrix()
        fit = regression.fitted
        index = regression.sample.as_shown.index
    else:
        X, offset, index = regression.design.new_rows(newdata)
        fit = regression.kept(X) @ regression.estimate.beta + offset
        fit += fixed_effects.on_new_rows(regression, newdata, index)
        warn_if_inestimable(regression, X, index)
    X = regression.kept(X)
    covariance = regression.estimate.covariance
    columns = [fit]
    if with_se:
        columns.append(covariance.se(X))
    if interval == "confidence":
        columns.append(critical_value(covariance.df_of(X), level) * columns[1])
    elif interval == "prediction":
        sigma, df, of_mean = noise()
        se = columns[1] if of_mean is None else of_mean.se(X)
        with np.errstate(divide="ignore"):
            spread = np.hypot(se, sigma / np.sqrt(_precisions(regression, newdata, weights, own_weights)))
        columns.append(critical_value(np.minimum(covariance.df_of(X), df), level) * spread)
    if newdata is None:
        columns = [regression.sample.padded(column) for column in columns]
    return prediction(index, *columns)


def _precisions(regression: FittedRegression, newdata: Any, weights: Any, own: OwnWeights) -> Array | float:
    """The prior weights of the rows to predict."""
    if weights is None:
        if regression.prior.precisions is None:
            return 1.0
        if newdata is None:
            return regression.prior.precisions
        return _checked(_fitted_weights_on(regression.sample, own, newdata))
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


def _fitted_weights_on(sample: EstimationSample, own: OwnWeights, newdata: Any) -> Array:
    """The fit's own ``weights``, evaluated in the new data."""
    problem = "The fit's were given as numbers, which belong to its own rows."
    if isinstance(own.given, str):
        side = RowOption("weights", own.given, screened=False)
        try:
            rows = sample.recipe.as_rows(newdata)
            return as_precisions(as_fitted_on(side, sample.refill(Table({})), own.constants, rows))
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

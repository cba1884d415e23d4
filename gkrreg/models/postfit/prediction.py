"""``predict`` of the linear models."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._caller import caller_scope
from ...errors import InferenceWarning, warn, warn_if_idle
from ...formula import EstimationSample, RowOption, is_vector
from ...formula.row_options import on_new_rows
from ...inference.covariance import Covariance
from ...inference.wald import critical_value
from ..base import prediction
from ..caveats.aliasing import warn_if_inestimable
from ..linear.prior_weights import as_precisions
from . import fixed_effects
from .regression import FittedRegression


class ErrorScale(NamedTuple):
    """The standard deviation of the error of a new row that has prior weight 1 and is no outlier."""

    sigma: float
    df: float  # of that estimate
    of_mean: Covariance | None = None  # to stand in for the fit's own in the limits


def predict(
    regression: FittedRegression,
    newdata: Any,
    se_fit: Any,
    interval: Any,
    level: Any,
    weights: Any,
    noise: Callable[[], ErrorScale],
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
            spread = np.hypot(se, sigma / np.sqrt(_precisions(regression, newdata, weights)))
        columns.append(critical_value(np.minimum(covariance.df_of(X), df), level) * spread)
    if newdata is None:
        columns = [regression.sample.padded(column) for column in columns]
    return prediction(index, *columns)


def _precisions(regression: FittedRegression, newdata: Any, weights: Any) -> Array | float:
    """The prior weights of the rows to predict."""
    if weights is None:
        if regression.prior.precisions is None:
            return 1.0
        if newdata is None:
            return regression.prior.precisions
        warn(
            "The fit has weights, but the prediction interval takes the new rows to have weight 1. Pass "
            "weights= to predict.",
            InferenceWarning,
        )
        return 1.0
    if check.is_number(weights):
        return check.number("weights", weights, above=0)
    side = RowOption("weights", weights, screened=False)
    if newdata is None:
        rows, fitted = _own_rows(regression.sample, weights)
    else:
        rows, fitted = regression.sample.recipe.as_rows(newdata), slice(None)
    values = as_precisions(on_new_rows(side, rows, caller_scope()))[fitted]
    if (values <= 0).any() or np.isinf(values).any():
        raise ValueError("weights must be finite and above 0 in every row to predict.")
    return values


def _own_rows(sample: EstimationSample, weights: Any) -> tuple[pd.DataFrame, Any]:
    """For weights given without ``newdata``: the rows that they belong to, and which of those were fitted.

    Values may be given for the rows fitted, for the rows shown, or like the fit's own for all of the data.
    """
    if not is_vector(weights) or len(weights) == len(sample.y):
        return sample.table(), slice(None)
    if sample.excluded is not None and len(weights) == len(sample.excluded):
        return pd.DataFrame(index=sample.as_shown.index), ~sample.excluded
    return pd.DataFrame(index=sample.all_labels), slice(None) if sample.rows is None else sample.rows

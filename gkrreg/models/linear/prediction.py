"""``predict`` of the linear models."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...errors import InferenceWarning, warn, warn_if_idle
from ...estimators.inference import critical_value
from ...formula.gaps import where
from ..base import prediction
from .solution import Solution


def predict(solution: Solution, newdata: Any, se_fit: Any, interval: Any, level: Any) -> Any:
    with_limits = check.choice("interval", interval or "none", ("none", "confidence")) != "none"
    with_se = check.flag("se_fit", se_fit) or with_limits
    level = check.probability("level", level)
    warn_if_idle(not with_limits, "without an interval", level=level != 0.95)
    if newdata is None:
        X = solution.design.X
        fit = solution.sample.padded(solution.fitted)
        index = solution.sample.as_shown.index
    else:
        X, offset, index = solution.design.new_rows(newdata)
        fit = solution.kept(X) @ solution.estimate.beta + offset
        _warn_if_inestimable(solution, X, index)
    if not with_se:
        return prediction(index, fit)
    covariance = solution.estimate.covariance
    se = covariance.se(solution.kept(X))
    if newdata is None:
        se = solution.sample.padded(se)
    if not with_limits:
        return prediction(index, fit, se)
    return prediction(index, fit, se, critical_value(covariance.df, level) * se)


def _warn_if_inestimable(solution: Solution, X: Array, index: pd.Index) -> None:
    if solution.p == X.shape[1]:
        return
    rows = solution.aliases.inestimable(X)
    if rows.any():
        names = check.listing(solution.names[j] for j in solution.aliases.aliased)
        warn(
            f"The fit cannot estimate the mean in {where(rows, index)} of newdata: no rows like those were "
            f"fitted, as in an empty cell. The values given take the aliased {names} to be 0, and may be far "
            "off. Drop those rows, or simplify the model.",
            InferenceWarning,
        )

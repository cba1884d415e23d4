"""The absorbed effects of a finished fit: by level, and for new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..errors import InferenceWarning, warn
from ..formula.missing import describe_rows
from .regression import FittedRegression

NO_INTERVALS = (
    "A prediction with absorbed effects has no standard error or interval, since those of the effects are "
    "not estimated. For a difference between predictions within a level, use wald_test; or if the levels are "
    "few, write them as factor() before '|'."
)


def by_level(regression: FittedRegression) -> dict[str, pd.Series]:
    return {
        term.label: pd.Series(effects, term.levels.copy(), name=term.label, copy=True)
        for term, effects in zip(regression.design.absorbed, regression.estimate.effects)
    }


def on_new_rows(regression: FittedRegression, newdata: Any, index: pd.Index) -> Array | float:
    """The sum of each new row's effects, with NaN where a level is missing."""
    terms = regression.design.absorbed
    if not terms:
        return 0.0
    codes = [term.codes_of(new) for term, new in zip(terms, regression.sample.recipe.absorbed_on(newdata))]
    total = np.sum(
        [np.append(effects, np.nan)[own] for effects, own in zip(regression.estimate.effects, codes)], axis=0
    )
    if len(terms) > 1 and (apart := ~regression.prior.effects.are_connected(codes) & ~np.isnan(total)).any():
        warn(
            f"The fit cannot estimate the mean in {describe_rows(apart, index)} of newdata: no chain of rows "
            "links their absorbed levels, so the sum of those effects is arbitrary. Drop those rows.",
            InferenceWarning,
        )
    return total


def at_median_effect(regression: FittedRegression, newdata: Any) -> Array:
    """The predictions for new rows if their effects were the median of those of the rows fitted."""
    X, offset, _ = regression.design.new_rows(newdata)
    return (
        regression.kept(X) @ regression.estimate.beta + offset + np.median(regression.effects_at(slice(None)))
    )

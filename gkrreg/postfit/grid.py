"""The values that the data's columns take when a fit is asked about rows that it has not seen."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array, has_two_values
from ..formula import EstimationSample, Factor, is_vector, read_column
from ..formula.columns import conformed, kind_of
from ..formula.float32 import as_decimals, is_float32
from ..formula.values import Column, as_factor, as_level_values, level_label, missing_rows
from ..report.document import printable
from ..report.formats import TOO_LONG

_WHOLE_FROM = 1000  # a value this large is shown without decimals


def column_of(sample: EstimationSample, name: str) -> Any:
    """A column of the data, on the rows fitted."""
    column = sample.columns[name]
    return column if sample.rows is None else column[sample.rows]


def checked_input(argument: str, name: Any, sample: EstimationSample) -> str:
    """The name of one of the model's predictors, as a column of the data."""
    inputs = sample.recipe.inputs
    if not isinstance(name, str) or name not in inputs:
        hint = check.suggestion(str(name), inputs)
        if isinstance(name, str) and name in sample.recipe.sources:
            hint = " Name the column, and not the term."
        raise ValueError(
            f"{argument} must be one of the model's predictors, {check.listing(inputs)}; got {name!r}.{hint}"
        )
    return name


def is_matrix(sample: EstimationSample, name: str) -> bool:
    return getattr(sample.columns[name], "ndim", 1) > 1


def has_levels(sample: EstimationSample, name: str) -> bool:
    """Whether a column is a factor, enters the formula as one, or has only two values."""
    column = column_of(sample, name)
    if isinstance(column, Factor) or name in sample.recipe.inputs_of_factors:
        return True
    return isinstance(column, np.ndarray) and column.ndim == 1 and has_two_values(column)


def levels_of(sample: EstimationSample, name: str) -> Column:
    """The levels of a column in the rows fitted, in order, as a column of the same kind."""
    column = column_of(sample, name)
    if isinstance(column, Factor):
        return Factor(np.flatnonzero(column.counts()), column.levels, column.kind)
    values = pd.Index(column).dropna().unique()
    if isinstance(column, pd.Index):
        return values.sort_values()
    return np.unique(as_level_values(as_written(sample, name, values.to_numpy()))).astype(float)


def own_values(sample: EstimationSample, name: str, counts: Array | None = None) -> Column:
    """A column's levels if it `has_levels`, and else its mean under any case weights.

    A number that the formula cuts into levels has a value in each of them.
    """
    column = column_of(sample, name)
    if has_levels(sample, name):
        return _in_formulas_order(sample, name, levels_of(sample, name))
    if isinstance(column, pd.DatetimeIndex | pd.TimedeltaIndex):
        return pd.Index([column.mean()])
    if isinstance(column, pd.Index):
        return levels_of(sample, name)
    weights = ~missing_rows(column) * (1.0 if counts is None else counts)
    if not (labels := bins_of(sample, name)):
        return np.average(np.nan_to_num(column), axis=0, weights=weights, keepdims=True)

    def cells(values: Array) -> Array:
        factors = [as_factor(sample.recipe.on_rows(label, {name: values})) for label in labels]
        return np.ravel_multi_index(
            [one.codes + 1 for one in factors], [len(one.levels) + 1 for one in factors]
        )

    rows = pd.DataFrame({"value": column, "weight": weights, "total": column * weights})[weights > 0]
    by_cell = rows.groupby(cells(rows.value.to_numpy()))
    means = by_cell.total.sum() / by_cell.weight.sum()
    # A level such as abs(x) > 1 does not hold its own mean.
    holds_mean = cells(means.to_numpy()) == means.index
    return np.sort(np.where(holds_mean, means, by_cell.value.quantile(0.5, "lower")))


def bins_of(sample: EstimationSample, name: str) -> list[str]:
    """The factors that the formula makes of one numeric column, row by row, such as ``cut(x, 3)``."""
    recipe, column = sample.recipe, sample.columns[name]
    if not isinstance(column, np.ndarray) or column.ndim > 1:
        return []
    return [label for label in recipe.levels if recipe.reads[label] == [name] and is_by_row(sample, label)]


def is_by_row(sample: EstimationSample, label: str) -> bool:
    """Whether a variable can be computed on other rows than those fitted, as a lag cannot."""
    first = slice(1) if sample.rows is None else sample.rows[:1]
    try:
        sample.recipe.on_rows(
            label, {name: sample.columns[name][first] for name in sample.recipe.reads[label]}
        )
    except ValueError:
        return False
    return True


def as_written(sample: EstimationSample, name: str, values: Column, dtype: Any = None) -> Column:
    """Values of a column as the decimals that they stand for, if it or their ``dtype`` is float32."""
    if is_float32(dtype) or is_float32(sample.recipe.learnt.dtypes.get(name)):
        return as_decimals(values)
    return values


def _in_formulas_order(sample: EstimationSample, name: str, levels: Column) -> Column:
    """A column's levels as the formula orders them, which ``relevel`` and ``factor(levels=)`` change."""
    recipe = sample.recipe
    for label in recipe.levels:
        if recipe.reads[label] == [name] and set(recipe.levels[label]) == set(labels_of(levels)):
            with suppress(ValueError):  # as from a lag
                factor = recipe.on_rows(label, {name: levels})
                if isinstance(factor, Factor):
                    return levels[np.argsort(factor.codes)]
    return levels


def chosen_values(sample: EstimationSample, at: Any) -> dict[str, Column]:
    """The argument ``at``, with the values of each name as a column."""
    if at is not None and not isinstance(at, Mapping):
        raise TypeError(f'at must be a dict, such as {{"age": [30, 60]}}; got {type(at).__name__}.')
    chosen = {}
    for name, given in (at or {}).items():
        fitted = column_of(sample, checked_input("Each name in at", name, sample))
        try:
            values = conformed(
                name, read_column(name, given if is_vector(given) else [given]), kind_of(fitted)
            )
            values = as_written(sample, name, values, getattr(given, "dtype", None))
        except ValueError as error:
            raise ValueError(str(error).replace("newdata", "at")) from None
        if (
            not len(values)
            or missing_rows(values).any()
            or (isinstance(values, np.ndarray) and np.isinf(values).any())
        ):
            raise ValueError(
                f"at needs one or more values for {name!r}, and none may be missing or infinite."
            )
        if isinstance(fitted, Factor) or name in sample.recipe.inputs_of_factors:
            seen = labels_of(levels_of(sample, name))
            if unseen := [label for label in labels_of(values) if label not in seen]:
                raise ValueError(
                    f"at gives {name!r} the value {check.listing(unseen)}, which the fit has not seen. Its "
                    f"levels are {check.listing(seen)}."
                )
        if not is_matrix(sample, name) and len(set(labels_of(values))) < len(values):
            raise ValueError(f"at gives {name!r} one value twice. Give each once.")
        chosen[name] = values
    return chosen


def combinations(values: Sequence[Column]) -> Array:
    """The positions (len(values), count) of every combination of the ``values``. The first varies slowest."""
    sizes = [len(one) for one in values]
    return np.indices(sizes).reshape(len(sizes), math.prod(sizes))


def labels_of(values: Column) -> list[str]:
    """Each of the values as a level, with all its digits."""
    if isinstance(values, np.ndarray):
        return [level_label(value) for value in values.tolist()]
    rows = as_factor(values)
    return [rows.levels[code] for code in rows.codes]


def shown(values: Column) -> list[str]:
    """Each of the values for a reader. A number that was computed is rounded."""
    if not isinstance(values, np.ndarray):
        return [printable(label) for label in labels_of(values)]
    if values.ndim > 1:
        return ["its typical row"] * len(values)
    rounded = [f"{value:.0f}" if _WHOLE_FROM <= abs(value) < TOO_LONG else f"{value:.4g}" for value in values]
    return rounded if len(set(rounded)) == len(rounded) else labels_of(values)

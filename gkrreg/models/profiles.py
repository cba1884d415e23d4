"""A fit along one predictor, with the others held at typical values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._checks import listing
from ...formula import Factor, Sample, as_numbers, is_times, names_in
from ...formula.values import as_factor

_GRID = 200  # points, about one for every two pixels of a panel


class Sweep(NamedTuple):
    """One predictor as the x axis."""

    positions: Array  # of the rows on the axis
    grid: Array
    column: Any  # the grid as a column of new data
    levels: tuple[str, ...] | None = None


def column_of(sample: Sample, name: str) -> Any:
    column = sample.columns[name]
    if sample.rows is None:
        return column
    return column[sample.rows]


def held(sample: Sample, count: int) -> dict[str, Any]:
    """New data of ``count`` equal rows: each column at its middle value or commonest level."""
    data: dict[str, Any] = {}
    for name in sample.recipe.inputs:
        column = column_of(sample, name)
        if isinstance(column, Factor):
            data[name] = Factor(np.full(count, column.counts().argmax()), column.levels, column.kind)
        elif isinstance(column, pd.Index):
            known = column.dropna().sort_values()
            data[name] = known[np.full(count, (len(known) - 1) // 2)]
        else:
            data[name] = np.repeat(np.nanquantile(column, [0.5], axis=0, method="lower"), count, axis=0)
    return data


def sweep(sample: Sample, name: str) -> Sweep:
    column = column_of(sample, name)
    if isinstance(column, Factor):
        column = column.recoded(column.used_levels())
        grid = np.arange(len(column.levels))
        return Sweep(column.codes, grid, Factor(grid, column.levels, column.kind), column.levels)
    if is_times(column) or (isinstance(column, pd.Index) and _enters_as_levels(sample, name)):
        rows = as_factor(column)
        return Sweep(
            rows.codes, np.arange(len(rows.levels)), column.dropna().unique().sort_values(), rows.levels
        )
    column = as_numbers(column)
    if column.ndim > 1:
        raise ValueError(f"{name!r} is a matrix; only a single column can be the x axis.")
    grid = np.linspace(np.nanmin(column), np.nanmax(column), _GRID)
    try:
        sample.recipe.apply({**held(sample, _GRID), name: grid})
    except ValueError:
        # It enters through factor(), so only its own values can be predicted at.
        grid = np.unique(column)
    return Sweep(column, grid, grid)


def _enters_as_levels(sample: Sample, name: str) -> bool:
    recipe = sample.recipe
    return any(name in names_in(f"~ {recipe.sources[label]}") for label in recipe.levels)


def chosen_input(sample: Sample, x: Any) -> str:
    inputs = sample.recipe.inputs
    if not inputs:
        raise ValueError("The model has no predictor to plot against. Use plot().")
    if x is None:
        numeric = [name for name in inputs if isinstance(sample.columns[name], np.ndarray)]
        if len(numeric or inputs) > 1:
            raise ValueError(f"The model has several predictors. Choose one with x=, from {listing(inputs)}.")
        return (numeric or inputs)[0]
    if x not in inputs:
        raise ValueError(f"x must be one of the model's predictors, {listing(inputs)}; got {x!r}.")
    return str(x)

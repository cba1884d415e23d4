"""A fit along one predictor, with the others held at typical values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import listing
from ..formula import EstimationSample, Factor, as_numbers, is_times
from ..formula.deparse import unquoted
from ..formula.names import is_use_of
from ..formula.syntax import parse_expression
from ..formula.values import as_factor
from ..report.document import printable
from .grid import as_written, checked_input, column_of, is_matrix, levels_of, shown

_GRID = 200  # points, about one for every two pixels of a panel
_LOGARITHMS = ("log", "log2", "log10")
_MOST_STRATA = 50
_MOST_HELD = 8  # predictors that are named


class PredictorAxis(NamedTuple):
    """One predictor as the x axis."""

    positions: Array  # of the rows on the axis
    grid: Array
    column: Any  # the grid as a column of new data
    levels: tuple[str, ...] | None = None
    is_log: bool = False

    def within(self, rows: Array) -> PredictorAxis:
        """The axis cut to what these rows reach: their range, or their levels."""
        own = self.positions[rows]
        if self.levels is not None:
            is_reached = np.isin(self.grid, own)
            return self._replace(grid=self.grid[is_reached], column=self.column[is_reached])
        grid = _grid(own, self.is_log)
        return self._replace(grid=grid, column=grid)


class Strata(NamedTuple):
    """The groups of rows in which a predictor has a curve of its own. There may be just one."""

    inputs: list[str]  # that define them
    codes: Array
    labels: list[str]
    typical: Array  # a row of each

    def columns(self, sample: EstimationSample, codes: Array) -> dict[str, Any]:
        """New data for the columns that define the groups, with a row for each of the ``codes``."""
        return {one: column_of(sample, one)[self.typical[codes]] for one in self.inputs}


def typical_rows(sample: EstimationSample, count: int) -> dict[str, Any]:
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


def held_text(values: Mapping[str, Any]) -> str:
    """A sentence that names the values at which predictors are held; empty if there are none."""
    if not values:
        return ""
    pairs = [f"{printable(name)} = {shown(value[:1])[0]}" for name, value in values.items()]
    return f"Others held at {listing(pairs, _MOST_HELD, str)}"


def predictor_axis(sample: EstimationSample, name: str) -> PredictorAxis:
    """The x axis for the data's column ``name``: a linear or logarithmic grid, or its levels."""
    column = column_of(sample, name)
    if isinstance(column, Factor):
        column = column.recoded(column.used_levels())
        grid = np.arange(len(column.levels))
        return PredictorAxis(column.codes, grid, Factor(grid, column.levels, column.kind), column.levels)
    if is_matrix(sample, name):
        raise ValueError(f"{name!r} is a matrix; only a single column can be the x axis.")
    if not (is_times(column) or (isinstance(column, pd.Index) and name in sample.recipe.inputs_of_factors)):
        numbers = as_numbers(column)
        is_log = _enters_by_logarithm(sample, name) and np.nanmin(numbers) > 0
        grid = _grid(numbers, is_log)
        # Through factor(), it can be predicted only at its own values.
        with suppress(ValueError):
            sample.recipe.apply({**typical_rows(sample, _GRID), name: grid})
            return PredictorAxis(numbers, grid, grid, is_log=is_log)
    rows = as_factor(as_written(sample, name, column))
    return PredictorAxis(rows.codes, np.arange(len(rows.levels)), levels_of(sample, name), rows.levels)


def _grid(values: Array, is_log: bool) -> Array:
    spaced = np.geomspace if is_log else np.linspace
    return spaced(np.nanmin(values), np.nanmax(values), _GRID)


def _enters_by_logarithm(sample: EstimationSample, name: str) -> bool:
    """Whether every use of it is as the argument of a logarithm."""
    uses = logarithms = 0
    for source in sample.recipe.sources.values():
        for node in parse_expression(source).walk():
            uses += is_use_of(node, name)
            if node.kind == "call" and node.value[0].rpartition(".")[2] in _LOGARITHMS and node.children:
                logarithms += node.children[0].kind != "call" and is_use_of(node.children[0], name)
    return 0 < logarithms == uses


def strata(sample: EstimationSample, name: str) -> Strata:
    """Group the rows by the levels of every factor that interacts with the predictor ``name``.

    If that would make too many groups, all rows form one.
    """
    recipe = sample.recipe
    reads = recipe.reads
    crossed = [term for term in recipe.terms if any(name in reads[label] for label in term)]
    labels = [
        label
        for label in recipe.levels
        if name not in reads[label] and any(label in term for term in crossed)
    ]
    whole = Strata([], np.zeros(len(sample.y), np.intp), [""], np.zeros(1, np.intp))
    if not labels:
        return whole
    inputs = list(dict.fromkeys(one for label in labels for one in reads[label]))
    evaluator = recipe.evaluator({one: column_of(sample, one) for one in inputs})
    factors = [as_factor(recipe.variable(label, evaluator)) for label in labels]
    cells, codes = np.unique([factor.codes for factor in factors], axis=1, return_inverse=True)
    if cells.shape[1] > _MOST_STRATA:
        return whole
    names = [unquoted(re.sub(r"^(?:as\.)?factor\(([^,]*)\)$", r"\1", label)) for label in labels]
    texts = [
        ", ".join(f"{one} = {factor.levels[code]}" for one, factor, code in zip(names, factors, cell))
        for cell in cells.T
    ]
    # Where levels are cut from numbers, the row with the middle number stands for each.
    first = column_of(sample, inputs[0])
    order = np.argsort(first) if isinstance(first, np.ndarray) and first.ndim == 1 else np.arange(len(first))
    members = (order[codes.ravel()[order] == code] for code in range(len(texts)))
    return Strata(inputs, codes.ravel(), texts, np.array([rows[len(rows) // 2] for rows in members]))


def chosen_input(sample: EstimationSample, x: Any) -> str:
    inputs = sample.recipe.inputs
    if not inputs:
        raise ValueError("The model has no predictor to plot against. Use plot().")
    if x is None:
        numeric = [name for name in inputs if isinstance(sample.columns[name], np.ndarray)]
        if len(numeric or inputs) > 1:
            raise ValueError(f"The model has several predictors. Choose one with x=, from {listing(inputs)}.")
        return (numeric or inputs)[0]
    return checked_input("x", x, sample)

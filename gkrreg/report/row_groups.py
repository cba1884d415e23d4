"""The groups of rows that a design's coefficients rest on: levels, cells, and the rows of a dummy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._checks import counted, is_number
from ..formula import EstimationSample, Factor, ModelFrame
from ..formula.values import Column, as_factor

_GLANCE = 100  # rows, which show most columns to be anything but sparse


class RowGroup(NamedTuple):
    """A level, a cell, or the rows in which a dummy is 1, as a message names it."""

    size: int
    text: str  # such as "level 'b' of g"

    def __str__(self) -> str:
        return f"{self.text} has {counted(self.size, 'row')}"


def rare_levels(sample: EstimationSample, limit: int) -> list[RowGroup]:
    """The levels with fewer than ``limit`` rows, the rarest first."""
    return sorted(
        RowGroup(count, f"level {level!r} of {label}")
        for label, levels in sample.recipe.levels.items()
        for level, count in zip(levels, as_factor(sample.fitted_variable(label)).counts().tolist())
        if 0 < count < limit
    )


def sparse_columns(X: Array, names: list[str], limit: int) -> list[RowGroup]:
    """The columns that are 0 in all but fewer than ``limit`` rows, or 1 in all but those."""
    found = []
    head = X[:_GLANCE]
    for usual in (0, 1):
        for j in np.flatnonzero((head != usual).sum(axis=0) < limit).tolist():
            count = int(np.count_nonzero(X[:, j] != usual))
            if 0 < count < min(limit, len(X) / 2):
                found.append(RowGroup(count, f"column {names[j]}"))
    return sorted(found)


def smallest_holding(frame: ModelFrame, rows: Array | slice, members: Array) -> RowGroup | None:
    """The smallest level or cell that holds all ``members``. Only the frame's ``rows`` count for its size."""
    found = []
    crossings = [_factors_in(frame, term) for term in frame.recipe.terms]
    for labels in dict.fromkeys([*((label,) for label in frame.recipe.levels), *filter(None, crossings)]):
        factors = [as_factor(frame.variables[label]) for label in labels]
        codes = [factor.codes[members[0]] for factor in factors]
        if all((factor.codes[members] == code).all() for factor, code in zip(factors, codes)):
            inside = np.all([factor.codes[rows] == code for factor, code in zip(factors, codes)], axis=0)
            found.append(RowGroup(int(inside.sum()), _named(labels, factors, codes)))
    return min(found, key=lambda group: group.size, default=None)


def label_of(column: Column, row: int) -> object:
    """A row's value as a message quotes it."""
    if isinstance(column, Factor):
        return column.levels[column.codes[row]]
    value = column[row]
    if is_number(value):
        return int(value) if value == int(value) else float(value)
    return str(value)


def empty_cells(frame: ModelFrame, term: Sequence[str]) -> list[str]:
    """Name the combinations that never occur among a term's factors and binary variables."""
    labels = tuple(label for label in term if _is_discrete(frame.variables[label]))
    if len(labels) > 1:
        return list(itertools.islice(_cells_without_rows(frame, labels), 100))
    return []


def levels_without_rows(frame: ModelFrame) -> list[str]:
    return [text for label in frame.recipe.levels for text in _cells_without_rows(frame, [label])]


def _factors_in(frame: ModelFrame, term: Sequence[str]) -> tuple[str, ...]:
    return tuple(label for label in term if label in frame.recipe.levels)


def _is_discrete(value: Array | Factor) -> bool:
    return isinstance(value, Factor) or (value.ndim == 1 and len(np.unique(value)) == 2)


def _cells_without_rows(frame: ModelFrame, labels: Sequence[str]) -> Iterator[str]:
    factors = [as_factor(frame.variables[label]) for label in labels]
    shape = [len(factor.levels) for factor in factors]
    cells = np.ravel_multi_index([factor.codes for factor in factors], shape)
    for cell in np.flatnonzero(np.bincount(cells, minlength=math.prod(shape)) == 0).tolist():
        yield _named(labels, factors, np.unravel_index(cell, shape))


def _named(labels: Sequence[str], factors: Sequence[Factor], codes: Sequence[Any]) -> str:
    levels = [factor.levels[code] for factor, code in zip(factors, codes)]
    if len(labels) == 1:
        return f"level {levels[0]!r} of {labels[0]}"
    return f"cell ({', '.join(f'{label} = {level!r}' for label, level in zip(labels, levels))})"

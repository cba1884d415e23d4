"""The model frame: a formula's variables, evaluated and checked, on the rows that the fit uses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._storage import stored
from .expressions import Evaluator, Learnt
from .gaps import OnMissing, screen
from .syntax import parse_expression
from .table import Table
from .values import Column, Factor, Variable, as_numbers


@stored("recipe")
@dataclass(frozen=True)
class Recipe:
    """How to compute the predictors on new rows."""

    formula: str  # with ``.`` and every crossing written out
    response: str
    terms: list[tuple[str, ...]]
    offsets: list[str]
    intercept: bool
    sources: dict[str, str]  # each variable's exact text, by its label
    levels: dict[str, tuple[str, ...]]  # of the variables that are factors
    level_counts: dict[str, list[int]]
    inputs: list[str]  # the columns that the right side reads
    learnt: Learnt

    def apply(self, newdata: Any, on_missing: OnMissing = OnMissing.NAN) -> Frame:
        """The predictors on new rows. Rows with a missing value stay, marked in ``incomplete``."""
        table = Table(newdata, "newdata")
        evaluator = Evaluator(table, self.learnt, None)
        variables = {label: self.variable(label, evaluator) for label in self.sources}
        index = table.row_labels().copy()
        incomplete = screen(evaluator.used, variables, {}, evaluator.gaps, index, slice(None), on_missing)
        return Frame(self, variables, evaluator.used, index, None, incomplete)

    def evaluator(self, columns: Mapping[str, Column]) -> Evaluator:
        """For `variable`, on rows of the package's own making. Nothing is screened, and nothing warns."""
        table = Table({})
        table.read.update(columns)
        table.length = len(next(iter(columns.values()), ()))
        return Evaluator(table, self.learnt, None, quiet=True)

    def variable(self, label: str, evaluator: Evaluator) -> Variable:
        """One predictor on the evaluator's rows, with the levels of the fit."""
        value = evaluator.variable(parse_expression(self.sources[label]))
        if label not in self.levels:
            return value
        if not isinstance(value, Factor):
            raise ValueError(f"{label} was a factor in the fit, but is numeric in newdata.")
        return value.restricted(self.levels[label], label)


@dataclass(frozen=True)
class Frame:
    """Arrays may share memory with the user's data: copy what is kept, and change nothing."""

    recipe: Recipe
    variables: dict[str, Variable]  # on the rows in use, the response included when training
    columns: dict[str, Column]  # the data's own columns that were read, on all rows
    index: pd.Index  # of all rows
    rows: Array | None  # positions of the rows in use; None for all
    incomplete: Array | None  # marks the rows in use that have a missing value; None if none has
    n_dropped: int = 0
    selected: Array | None = None  # the positions that ``subset`` chose, before missing values were dropped
    declared: dict[str, tuple[str, ...]] = field(default_factory=dict)  # levels, with the unused ones
    constants: dict[str, Any] = field(default_factory=dict)  # that the options took from the caller
    reads: dict[str, list[str]] = field(default_factory=dict)  # the columns behind each predictor
    sides: list[Column] = field(default_factory=list)  # on the rows in use, in the order asked for
    excluded: Array | None = None  # among the rows selected, marks those dropped that keep their place

    def __len__(self) -> int:
        return len(self.index if self.rows is None else self.rows)

    @property
    def y(self) -> Array:
        return np.array(as_numbers(self.variables[self.recipe.response]))

    @property
    def offset(self) -> Array | None:
        parts = [as_numbers(self.variables[label]) for label in self.recipe.offsets]
        return np.sum(parts, axis=0) if parts else None

"""The model frame: a formula's variables, evaluated and checked, on the rows that the fit uses.

As in R, variables are computed on all rows, and ``subset`` and missing values remove rows after.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import listing
from .._storage import stored
from .deparse import deparse
from .evaluate import Evaluator, Learnt
from .gaps import OnMissing, screen, where
from .limits import check_cells, check_room
from .subset import subset_rows
from .suspects import refuse_numbers_as_text, warn_of_lookalikes
from .syntax import Node, parse_expression, parse_formula
from .table import Table
from .terms import Terms, expand_formula
from .values import Column, Factor, Variable, as_numbers, missing_rows

_FACTOR_CALLS = ("factor", "as.factor", "ordered", "C")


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
        incomplete = screen(evaluator.used, variables, evaluator.gaps, index, slice(None), on_missing)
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
    constants: dict[str, Any] = field(default_factory=dict)  # that ``subset`` took from the caller
    reads: dict[str, list[str]] = field(default_factory=dict)  # the columns behind each predictor

    def __len__(self) -> int:
        return len(self.index if self.rows is None else self.rows)

    @property
    def y(self) -> Array:
        return np.array(as_numbers(self.variables[self.recipe.response]))

    @property
    def offset(self) -> Array | None:
        parts = [as_numbers(self.variables[label]) for label in self.recipe.offsets]
        return np.sum(parts, axis=0) if parts else None


def model_frame(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    subset: Any,
    on_missing: OnMissing,
    *,
    needs_response: bool = False,
    pinned: Mapping[str, Any] | None = None,
) -> Frame:
    """Evaluate a formula on ``data``: a `Table`, anything that makes one, or None for the ``scope``.

    ``needs_response`` refuses a missing response whatever ``on_missing`` is. ``pinned`` holds the
    constants of an earlier fit.
    """
    sides = parse_formula(formula)
    table = (
        data if isinstance(data, Table) else Table({} if data is None else data, takes_variables=data is None)
    )
    terms = expand_formula(*sides, None if table.takes_variables else table.names)
    evaluator = Evaluator(table, Learnt(), scope, pinned)
    response = deparse(terms.response)
    in_use = {label for term in terms.terms for label in term}.union(terms.offsets)
    variables = {response: _response(evaluator, terms.response)}
    on_left = evaluator.used
    evaluator.used = {}
    _check_size(terms, len(variables[response]) if subset is None else 1)
    reads = {}
    for label, node in terms.variables.items():
        if label in in_use:
            wrapped = node.kind == "call" and node.value[0] in _FACTOR_CALLS and len(node.children) == 1
            if subset is None and (inner := node.children[0] if wrapped else node).kind == "name":
                table.refuse_identifier(inner.value, label, wrapped)
            variables[label] = _predictor(evaluator, node, label in terms.offsets)
            reads[label] = list(dict.fromkeys(evaluator.by_row))
        elif node.kind == "name" and node.value not in table and not table.takes_variables:
            raise ValueError(evaluator.unknown(node.value))  # a misspelt `- id` would leave id in
    columns = {**on_left, **evaluator.used}
    index = table.row_labels().copy(deep=True)

    chooser = Evaluator(table, Learnt(), scope, pinned)
    rows = selected = subset_rows(subset, chooser)
    in_subset = slice(None) if rows is None else rows
    if needs_response and (gaps := missing_rows(variables[response])[in_subset]).any():
        raise ValueError(
            f"The response {response} is missing in {where(gaps, index[in_subset])}. Drop those rows."
        )
    incomplete = screen(columns, variables, evaluator.gaps, index, in_subset, on_missing)
    n_dropped = 0
    if incomplete is not None and on_missing == OnMissing.OMIT:
        n_dropped = int(incomplete.sum())
        rows, incomplete = (np.flatnonzero(~incomplete) if rows is None else rows[~incomplete]), None
    if rows is not None:
        variables = {label: value[rows] for label, value in variables.items()}
    if not len(variables[response]):
        empty = [name for name, column in columns.items() if len(column) and missing_rows(column).all()]
        cause = (
            f"{listing(empty)} is missing in every row" if empty else "check data, subset and missing values"
        )
        raise ValueError(f"No rows are left to fit: {cause}.")
    declared = {label: value.levels for label, value in variables.items() if isinstance(value, Factor)}
    levels = _drop_unused_levels(variables, in_use)
    recipe = Recipe(
        formula=terms.text(),
        response=response,
        terms=terms.terms,
        offsets=terms.offsets,
        intercept=terms.intercept,
        sources={
            label: deparse(terms.variables[label], exact=True) for label in variables if label in in_use
        },
        levels=levels,
        level_counts={
            k: v.counts().tolist() for k, v in variables.items() if isinstance(v, Factor) and k in levels
        },
        inputs=list(evaluator.used),
        learnt=evaluator.learnt,
    )
    return Frame(
        recipe,
        variables,
        columns,
        index,
        rows,
        incomplete,
        n_dropped,
        selected,
        declared,
        chooser.learnt.constants,
        reads,
    )


def _check_size(terms: Terms, rows: int) -> None:
    """Each term makes a column at least, so too many are refused before any is computed."""
    if terms.terms:
        culprit = f"{':'.join(terms.terms[-1])}, the last of {len(terms.terms):,}"
        check_cells(rows, len(terms.terms), culprit)
        check_room(2 * rows * len(terms.terms), culprit)


def _response(evaluator: Evaluator, node: Node) -> Variable:
    value = evaluator.variable(node)
    if isinstance(value, Factor) and value.kind != "logical":
        if node.kind == "name" and value.kind == "text":
            refuse_numbers_as_text(node.value, value, as_factor_too=False)
        raise ValueError(
            f"The response {deparse(node)} is text or a factor ({listing(value.levels, 3)}), but must be "
            "numeric or logical. Convert it with pandas.to_numeric."
        )
    if isinstance(value, np.ndarray) and value.ndim > 1:
        raise ValueError(f"The response {deparse(node)} has several columns; fit one at a time.")
    return value


def _predictor(evaluator: Evaluator, node: Node, is_offset: bool) -> Variable:
    value = evaluator.variable(node)
    if isinstance(value, Factor) and value.kind == "text" and node.kind in ("name", "member"):
        refuse_numbers_as_text(node.value if node.kind == "name" else deparse(node), value)
    if is_offset and as_numbers(value).ndim != 1:
        raise ValueError(f"{deparse(node)} has several columns, but an offset is one.")
    return value


def _drop_unused_levels(variables: dict[str, Variable], predictors: set[str]) -> dict[str, tuple[str, ...]]:
    levels = {}
    for label, value in variables.items():
        if isinstance(value, Factor) and label in predictors:
            levels[label] = value.used_levels()
            if len(levels[label]) < 2:
                raise ValueError(
                    f"{label} has only one level ({listing(levels[label])}) in the rows used, so it is "
                    "constant and its effect cannot be estimated. Drop it from the formula."
                )
            warn_of_lookalikes(label, levels[label])
            variables[label] = value.recoded(levels[label])
    return levels

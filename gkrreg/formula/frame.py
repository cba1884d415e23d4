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
from .._checks import counted, listing
from .._storage import stored
from ..errors import DataWarning, warn
from .deparse import deparse
from .evaluate import Evaluator, Learnt
from .subset import subset_rows
from .suspects import refuse_numbers_as_text, warn_of_lookalikes
from .syntax import Node, parse_expression, parse_formula
from .table import Table
from .terms import expand_formula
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

    def apply(self, newdata: Any) -> Frame:
        """The predictors on new rows. Rows with a missing value stay, marked in ``incomplete``."""
        table = Table(newdata, "newdata")
        evaluator = Evaluator(table, self.learnt, None)
        variables = {
            label: evaluator.variable(parse_expression(text)) for label, text in self.sources.items()
        }
        for label, levels in self.levels.items():
            factor = variables[label]
            if not isinstance(factor, Factor):
                raise ValueError(f"{label} was a factor in the fit, but is numeric in newdata.")
            variables[label] = factor.restricted(levels, label)
        index = table.row_labels()
        incomplete = _screen(evaluator.used, variables, index, slice(None), "Its predictions are NaN there.")
        return Frame(self, variables, evaluator.used, index, None, incomplete)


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

    def __len__(self) -> int:
        return len(self.index if self.rows is None else self.rows)

    @property
    def y(self) -> Array:
        return np.array(as_numbers(self.variables[self.recipe.response]))

    @property
    def offset(self) -> Array | None:
        parts = [as_numbers(self.variables[label]) for label in self.recipe.offsets]
        return np.sum(parts, axis=0) if parts else None


def model_frame(formula: str, data: Any, scope: Mapping[str, Any], subset: Any, na_action: str) -> Frame:
    """``na_action`` is "fail" or "omit"; or "keep x" or "omit x", which refuse a missing response."""
    sides = parse_formula(formula)
    table = Table({} if data is None else data)
    terms = expand_formula(*sides, None if data is None else table.names)
    evaluator = Evaluator(table, Learnt(), scope, rows_from_scope=data is None)
    response = deparse(terms.response)
    in_use = {label for term in terms.terms for label in term}.union(terms.offsets)
    variables = {response: _response(evaluator, terms.response)}
    on_left, evaluator.used = evaluator.used, {}
    for label, node in terms.variables.items():
        if label in in_use:
            wrapped = node.kind == "call" and node.value[0] in _FACTOR_CALLS and len(node.children) == 1
            if subset is None and (inner := node.children[0] if wrapped else node).kind == "name":
                table.refuse_identifier(inner.value, label, wrapped)
            variables[label] = _predictor(evaluator, node, label in terms.offsets)
        elif node.kind == "name" and node.value not in table and data is not None and label != response:
            raise ValueError(evaluator.unknown(node.value))  # a misspelt `- id` would leave id in
    columns, index = {**on_left, **evaluator.used}, table.row_labels()

    rows = selected = subset_rows(subset, table, scope)
    in_subset = slice(None) if rows is None else rows
    if na_action.endswith(" x") and (gaps := missing_rows(variables[response])[in_subset]).any():
        raise ValueError(
            f"The response {response} is missing in {_where(gaps, index[in_subset])}. Drop those rows."
        )
    remedy = None if na_action == "fail" else "Those rows count as missing."
    incomplete = _screen(columns, variables, index, in_subset, remedy)
    n_dropped = 0
    if incomplete is not None and na_action.startswith("omit"):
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
    return Frame(recipe, variables, columns, index, rows, incomplete, n_dropped, selected, declared)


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


def _screen(
    columns: Mapping[str, Column],
    variables: Mapping[str, Column],
    index: pd.Index,
    rows: Any,
    remedy: str | None,
) -> Array | None:
    """Mark the incomplete rows, and refuse infinite values. With no ``remedy``, refuse missing ones too.

    Columns come first, because a term can hide their gaps and should not be blamed for them.
    """
    incomplete: Array | None = None
    raw = {id(column) for column in columns.values()}
    made = [(label, value) for label, value in variables.items() if id(value) not in raw]
    for position, (name, whole) in enumerate([*columns.items(), *made]):
        value, is_term = whole[rows], position >= len(columns)
        if _is_clean(value):
            continue
        owner = f"The term {name}" if is_term else f"The column {name!r}"
        gaps = missing_rows(value)
        if isinstance(value, np.ndarray):
            infinite: Any = np.isinf(value).reshape(len(value), -1).any(axis=1)
            if is_term and incomplete is not None:
                infinite &= ~incomplete
            if infinite.any():
                fix = (
                    "Change the term, or drop those rows with subset=."
                    if is_term
                    else "Replace or drop them."
                )
                raise ValueError(f"{owner} is infinite in {_where(infinite, index[rows])}. {fix}")
        new = gaps if incomplete is None else gaps & ~incomplete
        if not new.any():
            continue
        problem = (
            f"{owner} is {'missing (undefined)' if is_term else 'missing'} in {_where(new, index[rows])}."
        )
        if remedy is None:
            raise ValueError(f'{problem} Fill them in, or pass na_action="omit" to drop those rows.')
        if is_term:
            warn(f"{problem} {remedy}", DataWarning)
        incomplete = new if incomplete is None else incomplete | new
    return incomplete


def _is_clean(value: Column) -> bool:
    if isinstance(value, pd.Index):
        return not value.hasnans
    return bool(value.codes.min(initial=0) >= 0 if isinstance(value, Factor) else np.isfinite(value).all())


def _where(marked: Array, index: pd.Index) -> str:
    return f"{counted(int(marked.sum()), 'row')} (first at index {listing(index[marked][:1])})"

"""The model frame: a formula's variables, evaluated and checked, on the rows that the fit uses.

As in R, variables are computed on all rows, and ``subset`` and missing values remove rows after.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
from .side import Side, side_column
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


def model_frame(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    subset: Any,
    on_missing: OnMissing,
    *,
    needs_response: bool = False,
    sides: Sequence[Side] = (),
    pinned: Mapping[str, Any] | None = None,
) -> Frame:
    """Evaluate a formula on ``data``: a `Table`, anything that makes one, or None for the ``scope``.

    ``needs_response`` refuses a missing response whatever ``on_missing`` is. ``sides`` lose the rows
    that the variables lose. ``pinned`` holds the constants of an earlier fit.
    """
    left, right = parse_formula(formula)
    table = _as_table(data)
    terms = expand_formula(left, right, None if table.takes_variables else table.names)
    evaluator = Evaluator(table, Learnt(), scope, pinned)
    response = deparse(terms.response)
    variables = {response: _response(evaluator, terms.response)}
    on_left = evaluator.used
    evaluator.used = {}
    _check_size(terms, len(variables[response]) if subset is None else 1)
    predictors, reads = _predictors(evaluator, terms, all_rows=subset is None)
    variables.update(predictors)
    index = table.row_labels().copy(deep=True)

    # The options are no part of the recipe, so they have evaluators of their own, which share their
    # constants.
    of_options = Learnt()
    selected = subset_rows(subset, Evaluator(table, of_options, scope, pinned))
    beside = Evaluator(table, of_options, scope, pinned)
    side_columns = [side_column(side, beside) for side in sides]
    columns = {**on_left, **evaluator.used}

    in_subset = slice(None) if selected is None else selected
    if needs_response and (gaps := missing_rows(variables[response])[in_subset]).any():
        raise ValueError(
            f"The response {response} is missing in {where(gaps, index[in_subset])}. Drop those rows."
        )
    screened = {side.argument: column for side, column in zip(sides, side_columns) if side.screened}
    incomplete = screen(columns, variables, screened, evaluator.gaps, index, in_subset, on_missing)
    rows = selected
    n_dropped = 0
    excluded = incomplete if on_missing == OnMissing.EXCLUDE else None
    if incomplete is not None and on_missing in (OnMissing.OMIT, OnMissing.EXCLUDE):
        n_dropped = int(incomplete.sum())
        rows = np.arange(len(index))[in_subset][~incomplete]
        incomplete = None
    if rows is not None:
        variables = {label: value[rows] for label, value in variables.items()}
        side_columns = [column[rows] for column in side_columns]
    if not len(variables[response]):
        _refuse_no_rows({**columns, **screened})

    declared = {label: value.levels for label, value in variables.items() if isinstance(value, Factor)}
    levels = _drop_unused_levels(variables, set(predictors))
    recipe = Recipe(
        formula=terms.text(),
        response=response,
        terms=terms.terms,
        offsets=terms.offsets,
        intercept=terms.intercept,
        sources={label: deparse(terms.variables[label], exact=True) for label in predictors},
        levels=levels,
        level_counts={
            k: v.counts().tolist() for k, v in variables.items() if isinstance(v, Factor) and k in levels
        },
        inputs=list(evaluator.used),
        learnt=evaluator.learnt,
    )
    return Frame(
        recipe=recipe,
        variables=variables,
        columns={**columns, **beside.used},
        index=index,
        rows=rows,
        incomplete=incomplete,
        n_dropped=n_dropped,
        selected=selected,
        declared=declared,
        constants=of_options.constants,
        reads=reads,
        sides=side_columns,
        excluded=excluded,
    )


def _as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if data is None:
        return Table({}, takes_variables=True)
    return Table(data)


def _predictors(
    evaluator: Evaluator, terms: Terms, all_rows: bool
) -> tuple[dict[str, Variable], dict[str, list[str]]]:
    """The variables that the terms and offsets use, and the columns that each of them reads."""
    table = evaluator.table
    in_use = {label for term in terms.terms for label in term}.union(terms.offsets)
    variables, reads = {}, {}
    for label, node in terms.variables.items():
        if label in in_use:
            wrapped = node.kind == "call" and node.value[0] in _FACTOR_CALLS and len(node.children) == 1
            inner = node.children[0] if wrapped else node
            if all_rows and inner.kind == "name":
                table.refuse_identifier(inner.value, label, wrapped)
            variables[label] = _predictor(evaluator, node, label in terms.offsets)
            reads[label] = list(dict.fromkeys(evaluator.by_row))
        # A misspelt `- id` would leave id in.
        elif node.kind == "name" and node.value not in table and not table.takes_variables:
            raise ValueError(evaluator.unknown(node.value))
    return variables, reads


def _refuse_no_rows(columns: Mapping[str, Column]) -> None:
    empty = [name for name, column in columns.items() if len(column) and missing_rows(column).all()]
    if empty:
        raise ValueError(f"No rows are left to fit: {listing(empty)} is missing in every row.")
    raise ValueError("No rows are left to fit: check data, subset and missing values.")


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

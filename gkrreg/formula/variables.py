"""From a formula and data to a `Frame`.

As in R, variables are computed on all rows, and ``subset`` and missing values remove rows after.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import listing
from .deparse import deparse
from .expressions import Evaluator, Learnt
from .frame import Frame, Recipe
from .gaps import GapNotes, OnMissing, screen, where
from .limits import check_cells, check_room
from .side import Side, side_column
from .subset import subset_rows
from .suspects import refuse_numbers_as_text, warn_of_lookalikes
from .syntax import Node, parse_formula
from .table import Table
from .terms import Terms, expand_formula
from .values import Column, Factor, Variable, as_numbers, missing_rows

_FACTOR_CALLS = ("factor", "as.factor", "ordered", "C")


@dataclass(frozen=True)
class Evaluated:
    """A formula's variables on all rows, unchecked for gaps. Several frames can be made from it."""

    recipe: Recipe  # without levels, which depend on the rows
    variables: dict[str, Variable]
    columns: dict[str, Column]  # that the formula read
    side_columns: dict[str, Column]  # that only the options read
    sides: list[Column]
    screened: dict[str, int]  # the position in ``sides`` of each whose gaps count, by its argument
    gaps: GapNotes
    index: pd.Index
    selected: Array | None  # the positions that ``subset`` chose
    constants: dict[str, Any]
    reads: dict[str, list[str]]

    def take(self, rows: Array) -> Evaluated:
        """As if the data had only these rows, but with all that the terms learnt from the others."""
        taken: dict[int, Any] = {}

        def cut(column: Any) -> Any:
            """A variable that is a bare column stays one object with it, by which `screen` knows it."""
            if id(column) not in taken:
                taken[id(column)] = column[rows]
            return taken[id(column)]

        return replace(
            self,
            variables={label: cut(value) for label, value in self.variables.items()},
            columns={name: cut(column) for name, column in self.columns.items()},
            side_columns={},
            sides=[cut(column) for column in self.sides],
            gaps=GapNotes(
                self.gaps.strict, [(text, marks[rows], read) for text, marks, read in self.gaps.hidden]
            ),
            index=self.index[rows],
            selected=None,
        )

    def with_response(self, name: str, y: Array) -> Evaluated:
        """With another column in place of a response that is a bare column."""
        old = self.recipe.response
        return replace(
            self,
            recipe=replace(self.recipe, response=name),
            variables={name: y, **{label: value for label, value in self.variables.items() if label != old}},
            columns={name: y, **{key: column for key, column in self.columns.items() if key != old}},
            gaps=GapNotes(self.gaps.strict | {name}, self.gaps.hidden),
        )

    def flaws(self) -> tuple[Array, Array]:
        """Marks of the rows with a gap in a column, and of those with any other fault that `screen` finds."""
        inputs = [column for name, column in self.columns.items() if name in self.gaps.strict]
        inputs += [self.sides[k] for k in self.screened.values()]
        gaps, others = np.zeros((2, len(self.index)), bool)
        for column in inputs:
            gaps |= missing_rows(column)
        for value in [*inputs, *self.variables.values()]:
            others |= missing_rows(value) & ~gaps
            if isinstance(value, np.ndarray):
                others |= np.isinf(value).reshape(len(value), -1).any(axis=1)
        for _, hidden, _ in self.gaps.hidden:
            others |= hidden & gaps
        return gaps, others

    def frame(self, on_missing: OnMissing, needs_response: bool = False) -> Frame:
        """On the rows selected. ``needs_response`` refuses a missing response whatever ``on_missing`` is."""
        index, response = self.index, self.recipe.response
        in_subset = slice(None) if self.selected is None else self.selected
        if needs_response and (gaps := missing_rows(self.variables[response])[in_subset]).any():
            raise ValueError(
                f"The response {response} is missing in {where(gaps, index[in_subset])}. Drop those rows."
            )
        screened = {argument: self.sides[k] for argument, k in self.screened.items()}
        incomplete = screen(self.columns, self.variables, screened, self.gaps, index, in_subset, on_missing)
        rows = self.selected
        n_dropped = 0
        excluded = incomplete if on_missing == OnMissing.EXCLUDE else None
        if incomplete is not None and on_missing in (OnMissing.OMIT, OnMissing.EXCLUDE):
            n_dropped = int(incomplete.sum())
            rows = np.arange(len(index))[in_subset][~incomplete]
            incomplete = None
        variables = dict(self.variables)
        sides = self.sides
        if rows is not None:
            variables = {label: value[rows] for label, value in variables.items()}
            sides = [column[rows] for column in sides]
        if not len(variables[response]):
            _refuse_no_rows({**self.columns, **screened})

        declared = {label: value.levels for label, value in variables.items() if isinstance(value, Factor)}
        levels = _drop_unused_levels(variables, set(self.recipe.sources))
        counts = {
            k: v.counts().tolist() for k, v in variables.items() if isinstance(v, Factor) and k in levels
        }
        return Frame(
            recipe=replace(self.recipe, levels=levels, level_counts=counts),
            variables=variables,
            columns={**self.columns, **self.side_columns},
            index=index,
            rows=rows,
            incomplete=incomplete,
            n_dropped=n_dropped,
            selected=self.selected,
            declared=declared,
            constants=self.constants,
            reads=self.reads,
            sides=sides,
            excluded=excluded,
        )


def evaluate_formula(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    subset: Any,
    sides: Sequence[Side] = (),
    pinned: Mapping[str, Any] | None = None,
) -> Evaluated:
    """Evaluate a formula on ``data``: a `Table`, anything that makes one, or None for the ``scope``.

    ``sides`` lose the rows that the variables lose. ``pinned`` holds the constants of an earlier fit.
    """
    left, right = parse_formula(formula)
    table = as_table(data)
    in_dot = [name for name in table.names if name not in table.not_in_dot]
    terms = expand_formula(left, right, None if table.takes_variables else in_dot)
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
    recipe = Recipe(
        formula=terms.text(),
        response=response,
        terms=terms.terms,
        offsets=terms.offsets,
        intercept=terms.intercept,
        sources={label: deparse(terms.variables[label], exact=True) for label in predictors},
        levels={},
        level_counts={},
        inputs=list(evaluator.used),
        learnt=evaluator.learnt,
    )
    return Evaluated(
        recipe=recipe,
        variables=variables,
        columns={**on_left, **evaluator.used},
        side_columns=beside.used,
        sides=side_columns,
        screened={side.argument: k for k, side in enumerate(sides) if side.screened},
        gaps=evaluator.gaps,
        index=index,
        selected=selected,
        constants=of_options.constants,
        reads=reads,
    )


def as_table(data: Any) -> Table:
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

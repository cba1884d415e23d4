"""From a formula and data to the `ModelFrame` of its variables, on all rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from .._arrays import Array
from .deparse import deparse
from .expressions import Evaluator
from .frame import ModelFrame, Recipe
from .lags import check_across_groups, check_across_levels
from .limits import check_cells, check_room
from .row_options import RowOption, side_column
from .state import FormulaState
from .subset import subset_rows
from .suspects import refuse_numbers_as_text, warn_of_blanks
from .syntax import Node, parse_formula
from .table import Table
from .terms import Terms, expand_formula
from .values import Column, Factor, Variable, as_numbers, required_numbers

_FACTOR_CALLS = ("factor", "as.factor", "ordered", "C")


def evaluate_formula(
    formula: str,
    data: Any,
    scope: Mapping[str, Any],
    subset: Any,
    sides: Sequence[RowOption] = (),
    pinned: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> ModelFrame:
    """Evaluate a formula on ``data``: a `Table`, anything that makes one, or None for the ``scope``.

    ``sides`` lose the rows that the variables lose. ``pinned`` holds the constants of an earlier fit.
    ``quiet`` is for a formula that has been warned of before.
    """
    left, right = parse_formula(formula)
    table = as_table(data)
    in_dot = [name for name in table.names if name not in table.not_in_dot]
    terms = expand_formula(left, right, None if table.takes_variables else in_dot)
    evaluator = Evaluator(table, FormulaState(lacks_rows=table.inherited.lacks_rows), scope, pinned, quiet)
    response = deparse(terms.response)
    variables = {response: _response(evaluator, terms.response)}
    on_left = evaluator.used
    evaluator.used = {}
    _check_size(terms, len(variables[response]) if subset is None else 1)
    predictors, reads = _predictors(evaluator, terms, all_rows=subset is None)
    variables.update(predictors)
    inputs = evaluator.used
    evaluator.used = {}
    absorbed = {label: evaluator.labels(node) for label, node in terms.absorbed_variables.items()}
    index = table.row_labels().copy(deep=True)

    # The options are no part of the recipe, so they have evaluators of their own.
    choosing = Evaluator(table, FormulaState(), scope, pinned, quiet)
    selected = subset_rows(subset, choosing)
    of_options = FormulaState()
    beside = Evaluator(table, of_options, scope, pinned, quiet)
    beside.traces = evaluator.traces
    side_columns: dict[str, list[Column]] = {side.argument: [] for side in sides}
    for side in sides:
        side_columns[side.argument].append(side_column(side, beside))
    evaluator.learnt.dtypes.update({name: of_options.dtypes.get(name) for name in beside.used})
    if not quiet:
        python_terms = [*evaluator.python_terms, *choosing.python_terms, *beside.python_terms]
        check_across_groups(python_terms, index, table.groups)
        check_across_levels(python_terms, index, side_columns.get("cluster", []), list(absorbed.values()))
        _warn_of_blanks(table, [evaluator, choosing, beside], selected)
    recipe = Recipe(
        formula=terms.text(),
        response=response,
        terms=terms.terms,
        offsets=terms.offsets,
        intercept=terms.intercept,
        sources={label: deparse(terms.variables[label], exact=True) for label in predictors},
        levels={},
        inputs=list(inputs),
        learnt=evaluator.learnt,
        absorbed=terms.absorbed,
        absorbed_sources={
            label: deparse(node, exact=True) for label, node in terms.absorbed_variables.items()
        },
    )
    columns = {**on_left, **inputs, **evaluator.used, **beside.used}
    evaluator.traces.note_public(
        [*terms.variables.values(), *terms.absorbed_variables.values()], recipe.learnt.constants
    )
    for name, column in columns.items():
        is_computed_with = any(name in read and label != name for label, read in reads.items())
        if isinstance(column, Factor) and column.kind == "ordered" and is_computed_with:
            evaluator.traces.public.update(column.levels)
    if table.inherited.lacks_rows:  # so that the next refit inherits it too
        recipe.learnt.calls.update(of_options.calls)
        recipe.learnt.constants.update(of_options.constants)
        recipe.learnt.values.update(of_options.values)
    return ModelFrame(
        recipe=recipe,
        variables=variables,
        columns=columns,
        index=index,
        selected=selected,
        sides=side_columns,
        screened_sides=[side.argument for side in sides if side.screened],
        gaps=evaluator.gaps,
        constants=choosing.learnt.constants | of_options.constants,
        confine=partial(evaluator.traces.confined, recipe.learnt, of_options, columns),
        reads=reads,
        absorbed=absorbed,
    )


def as_table(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if data is None:
        return Table({}, takes_variables=True)
    return Table(data)


def _warn_of_blanks(table: Table, evaluators: list[Evaluator], selected: Array | None) -> None:
    """Warn of blank text in the columns read, unless the user has mentioned it, as in ``sex == ""``."""
    for name in dict.fromkeys(name for evaluator in evaluators for name in evaluator.learnt.columns):
        if not any(name in evaluator.has_known_blanks for evaluator in evaluators):
            warn_of_blanks(f"The column {name!r}", table[name], selected)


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
            if isinstance(factor := variables[label], Factor):
                evaluator.learnt.levels[label] = factor.used_levels()
                evaluator.traces.factors[label] = factor
            reads[label] = list(dict.fromkeys(evaluator.by_row))
        # A misspelt `- id` would leave id in.
        elif node.kind == "name" and node.value not in table and not table.takes_variables:
            raise ValueError(evaluator.unknown(node.value))
    return variables, reads


def _check_size(terms: Terms, rows: int) -> None:
    """Refuse too many terms before any is computed. Each makes at least one column."""
    if terms.terms:
        culprit = f"{':'.join(terms.terms[-1])}, the last of {len(terms.terms):,}"
        check_cells(rows, len(terms.terms), culprit)
        check_room(2 * rows * len(terms.terms), culprit)


def _response(evaluator: Evaluator, node: Node) -> Variable:
    value = evaluator.variable(node)
    name = node.value if node.kind == "name" else None
    if name and isinstance(value, Factor) and value.kind == "text":
        refuse_numbers_as_text(name, value, as_factor_too=False)
    if required_numbers(value, f"The response {deparse(node)}", name).ndim > 1:
        raise ValueError(f"The response {deparse(node)} has several columns; fit one at a time.")
    return value


def _predictor(evaluator: Evaluator, node: Node, is_offset: bool) -> Variable:
    value = evaluator.variable(node)
    if isinstance(value, Factor) and value.kind == "text" and node.kind in ("name", "member"):
        refuse_numbers_as_text(node.value if node.kind == "name" else deparse(node), value)
    evaluator.refuse_partly_labelled(node)
    if is_offset and as_numbers(value).ndim != 1:
        raise ValueError(f"{deparse(node)} has several columns, but an offset is one.")
    return value

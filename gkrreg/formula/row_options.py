"""Options that have a value for each row, such as ``weights``. A frame holds them as its ``sides``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .absorbed import AbsorbedTerm
from .columns import is_vector, read_column
from .deparse import deparse
from .expressions import Evaluator
from .labels import check_labels, labels_of
from .state import FormulaState
from .syntax import Node, parse_expression
from .table import Table
from .terms import crossed_variables
from .values import Column, Factor, without_blanks


class RowOption(NamedTuple):
    """One such option, as the user gave it."""

    argument: str  # names it in messages
    given: Any  # a column's name, an expression, which may begin with ~, or a value for each row of the data
    screened: bool  # whether a gap counts as the row's missing value; if not, the model must look for gaps
    is_number: bool = True  # or else a label


def side_column(side: RowOption, evaluator: Evaluator) -> Column:
    """The option's values on all rows of the evaluator's table."""
    index = evaluator.table.row_labels()
    if isinstance(side.given, str):
        column = _evaluated(side, evaluator)
    elif is_vector(side.given):
        column = without_blanks(read_column(side.argument, side.given))
    else:
        raise TypeError(
            f"{side.argument} must be a column name, or one value for each of the {len(index):,} rows; "
            f"got {type(side.given).__name__}."
        )
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"{side.argument} has several columns; give one value for each row.")
    if len(column) != len(index):
        if isinstance(column, Factor) and any(level in evaluator.table for level in column.levels):
            most = "one" if side.is_number else "one or two"
            raise ValueError(f"{side.argument} must name {most} of the columns; got a list of {len(column)}.")
        raise ValueError(
            f"{side.argument} has {len(column):,} values, but the data have {len(index):,} rows. Give one "
            "for each row, those that subset or a missing value leaves out included."
        )
    check_labels(side.argument, labels_of(side.given), evaluator.table.index)
    return column


def on_new_rows(side: RowOption, newdata: Any, scope: Mapping[str, Any]) -> Column:
    return side_column(side, Evaluator(Table(newdata, "newdata"), FormulaState(), scope))


def as_fitted_on(side: RowOption, fitted: Table, constants: Mapping[str, Any], newdata: Any) -> Column:
    """An option's text on new rows, with what it learns from the ``fitted`` table, such as a mean."""
    learnt = FormulaState()
    side_column(side, Evaluator(fitted, learnt, {}, constants, quiet=True))
    return side_column(side, Evaluator(Table(newdata, "newdata"), learnt, None))


def _evaluated(side: RowOption, evaluator: Evaluator) -> Column:
    try:
        # A column goes by its plain name, whatever signs that has.
        node = Node("name", side.given)
        if not evaluator.is_column(side.given):
            node = parse_expression(side.given.strip().removeprefix("~"))
        if side.is_number:
            return evaluator.rows(node)
        if node.kind == "chain" and node.value[0] in ":^":
            columns = {deparse(variable): evaluator.labels(variable) for variable in crossed_variables(node)}
            return AbsorbedTerm.of(list(columns), columns).as_factor()
        if node.kind == "chain":
            raise ValueError(
                "Arithmetic makes no groups; give two variables as a list, or their pairs as a:b."
            )
        return evaluator.labels(node)
    except ValueError as error:
        raise ValueError(f"Cannot take {side.argument} from {side.given!r}. {error}") from None

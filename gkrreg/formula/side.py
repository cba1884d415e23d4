"""Side columns: what an option such as ``weights`` says about each row, beside the formula's variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from .columns import is_vector, read_column
from .expressions import Evaluator, Learnt
from .syntax import parse_expression
from .table import Table
from .values import Column


class Side(NamedTuple):
    argument: str  # names it in messages
    given: Any  # a column's name, an expression as in a formula, or a value for each row of the data
    screened: bool  # whether a gap counts as the row's missing value; if not, the model must look for gaps
    is_number: bool = True  # or else a label


def side_column(side: Side, evaluator: Evaluator) -> Column:
    """Its values on all rows of the evaluator's table."""
    index = evaluator.table.row_labels()
    if isinstance(side.given, str):
        column = _evaluated(side, evaluator)
    elif is_vector(side.given):
        column = read_column(side.argument, side.given)
    else:
        raise TypeError(
            f"{side.argument} must be a column name, or one value for each of the {len(index):,} rows; "
            f"got {type(side.given).__name__}."
        )
    if getattr(column, "ndim", 1) != 1:
        raise ValueError(f"{side.argument} has several columns; give one value for each row.")
    if len(column) != len(index):
        raise ValueError(
            f"{side.argument} has {len(column):,} values, but the data have {len(index):,} rows. Give one "
            "for each row, those that subset or a missing value leaves out included."
        )
    if isinstance(side.given, pd.Series | pd.DataFrame) and evaluator.table.index is not None:
        _check_labels(side.argument, side.given.index, index)
    return column


def on_new_rows(side: Side, newdata: Any, scope: Mapping[str, Any]) -> Column:
    return side_column(side, Evaluator(Table(newdata, "newdata"), Learnt(), scope))


def _evaluated(side: Side, evaluator: Evaluator) -> Column:
    try:
        # A column goes by its plain name, whatever signs that has.
        if side.given in evaluator.table:
            return evaluator.column(side.given)
        node = parse_expression(side.given)
        if node.kind == "chain" and not side.is_number:
            raise ValueError("Arithmetic makes no groups; give two variables as a list.")
        return evaluator.variable(node)
    except ValueError as error:
        raise ValueError(f"Cannot take {side.argument} from {side.given!r}. {error}") from None


def _check_labels(argument: str, labels: pd.Index, index: pd.Index) -> None:
    """The values go by position.

    Labels that are the data's own, or 0, 1, 2, ..., say nothing against that.
    """
    are_positions = labels.equals(pd.RangeIndex(len(labels))) and not index.isin(labels).all()
    if not (labels.equals(index) or are_positions):
        raise ValueError(
            f"{argument} has another index than data; pass {argument}.to_numpy() to go by position."
        )

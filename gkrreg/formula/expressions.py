"""Evaluate the expressions of a formula on a table.

Training records, in ``constants``, every value that came from the data but does not vary by row, such as
``mean(x)``. Prediction reads those back, so it cannot estimate anything anew.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import suggestion
from . import float32, operators
from .confinement import RowTraces
from .deparse import deparse
from .foreign import Argument, PythonCall, call_python, deals_with_gaps, is_library_function
from .functions import STATEFUL, STATELESS, call_as_r
from .lags import PythonTerm, lag
from .limits import CellBudget
from .methods import method_chain
from .missing import MissingValueNotes
from .names import Names, key_of
from .state import FormulaState, TermState, recalled, snapshot
from .suspects import check_can_be_equal, refuse_numbered_categories, refuse_partly_labelled
from .syntax import CONSTANTS, Node
from .table import Table
from .times import advice_on_times, is_times
from .values import (
    Column,
    ExplainedError,
    Variable,
    as_items,
    as_numbers,
    has_rows,
    missing_rows,
    without_blanks,
)

_R_PACKAGES = ("base::", "stats::", "splines::")
_AS_NUMBERS = ("as.numeric", "as.double", "as.integer")
_MATCHING_METHODS = ("isin", "eq", "ne")
_MULTIPLYING_METHODS = ("pow", "rpow", "mul", "rmul", "multiply", "prod", "cumprod")  # these get floats


class Evaluator(Names):
    """Computes the value of each expression of a formula, in training or in prediction.

    ``quiet`` is for rows of the package's own making, which the user is not to be warned about.
    """

    def __init__(
        self,
        table: Table,
        learnt: FormulaState,
        scope: Mapping[str, Any] | None,
        pinned: Mapping[str, Any] | None = None,
        quiet: bool = False,
    ) -> None:
        super().__init__(table, learnt, scope, pinned)
        self.quiet = quiet
        self.checks = self.training and not quiet  # whether the comparisons are looked at
        self.inherited = table.inherited
        self.traces = RowTraces()
        self.budget = CellBudget()
        self.gaps = MissingValueNotes()
        self.python_terms: list[PythonTerm] = []
        self.filled: set[str] = set()  # the columns that the latest variable passed to fillna or the like
        self.has_known_blanks: set[str] = set()  # the columns whose blank text an expression has dealt with
        self.blanks_are_missing = False  # in the expression in hand
        self.lacks_lag: Any = False  # marks the rows in which a lag of the latest variable is missing
        self.open_jumps = 0  # how many comparisons and the like enclose the node in hand; see `float32`

    def variable(self, node: Node) -> Variable:
        """The value of a whole variable, as numbers or a factor."""
        value = self.rows(node)
        if is_times(value):
            name = node.value if node.kind == "name" else None
            owner = f"The column {name!r}" if name else f"The term {deparse(node)}"
            raise ValueError(f"{owner} {advice_on_times(value, name)}.")
        if isinstance(value, pd.Index):
            return as_numbers(value)
        return value[:, 0] if isinstance(value, np.ndarray) and value.shape[1:] == (1,) else value

    def labels(self, node: Node) -> Column:
        """The value of a variable that only tells rows apart, and so may be of any kind.

        Blank text tells nothing. It is missing, unless the expression deals with it.
        """
        self.blanks_are_missing = not _mentions_blanks(node)
        try:
            value = self.rows(node)
        finally:
            self.blanks_are_missing = False
        if getattr(value, "ndim", 1) > 1:
            raise ValueError(f"{deparse(node)} has several columns, but can only be one.")
        in_decimals = [name for name in self.by_row if self.is_float32(name)]
        return float32.as_decimals(value) if in_decimals else value

    def column(self, name: str) -> Column:
        column = super().column(name)
        if not self.blanks_are_missing:
            return column
        self.gaps.blank.add(name)
        return without_blanks(column)

    def rows(self, node: Node) -> Column:
        """The value of a whole expression, which must have one entry per row."""
        self.reads = []
        self.by_row = []
        self.filled = set()
        self.open_jumps = 0
        self.lacks_lag = False
        try:
            with np.errstate(all="ignore"):
                if node.kind == "name" and self.is_column(node.value):
                    value = self.column(node.value)
                else:
                    value = self.value(node)
        except ExplainedError as error:
            raise ValueError(str(error)) from error.__cause__
        self.gaps.strict.update(name for name in self.reads if name not in self.filled)
        if self.blanks_are_missing or _mentions_blanks(node):
            self.has_known_blanks.update(self.reads)
        if not has_rows(value):
            raise ValueError(self.lacks_rows(node, value))
        if self.lacks_lag is not False:
            self.gaps.add_lag(self.lacks_lag & missing_rows(value))
        return value

    def lacks_rows(self, node: Node, value: Any) -> str:
        found = f"{len(value)} values" if isinstance(value, tuple) else "a single value"
        if isinstance(value, tuple) and len(value) == self.table.length:
            return (
                f"{deparse(node)} is not computed from the columns of data, so its rows may not match. "
                "Add it to data with DataFrame.assign."
            )
        names = [part.value for part in node.walk() if part.kind == "name" and part.value not in self.table]
        advice = "Use columns of the data in it."
        if names and not self.table.takes_variables:
            advice = f"data has no column {names[0]!r}, so your variable of that name was used."
            advice += suggestion(names[0], self.table.names)
        return f"{deparse(node)} has {found}, not one for each row. {advice}"

    def value(self, node: Node) -> Any:
        kind, content, children = node
        if kind in ("number", "text"):
            return content
        if kind == "constant":
            return CONSTANTS[content]
        if kind == "group":
            return self.value(children[0])
        if kind in ("name", "member") and not self.is_attribute(node):
            return self.lookup(node)
        if kind == "dot":
            raise ExplainedError(
                "'.' stands for terms and cannot be used left of '~' or inside a call. Name a column."
            )
        try:
            if kind in ("call", "method", "name"):
                return self.call(node)
            values = self.operands(node, children)
            if kind == "list":
                return tuple(value if isinstance(value, tuple) else as_items(value)[0] for value in values)
            if kind == "unary":
                return operators.unary(content, values[0])
            result = values[0]
            for sign, operand in zip(content, values[1:]):
                if self.checks and operators.matches_labels(sign, result, operand):
                    check_can_be_equal(deparse(node), result, operand)
                result = operators.binary(sign, result, operand)
            return result
        except (ExplainedError, Warning):
            raise
        except Exception as error:  # formulas call arbitrary code, and users catch ValueError
            raise ExplainedError(f"Cannot compute {deparse(node)}: {str(error).rstrip('.')}.") from error

    def operands(self, node: Node, children: Sequence[Node]) -> list[Any]:
        """The values of a node's children. Where their last bit may matter, float32 is read as decimals."""
        first_read = len(self.by_row)
        is_jump = float32.jumps(node)
        self.open_jumps += is_jump
        values = [self.value(child) for child in children]
        in_decimals = self.open_jumps and [name for name in self.by_row[first_read:] if self.is_float32(name)]
        self.open_jumps -= is_jump
        return [float32.as_decimals(value) for value in values] if in_decimals else values

    def is_float32(self, name: str) -> bool:
        """Whether a column is float32, or was so in training."""
        is_now = float32.is_float32(self.table.dtypes.get(name))
        if self.training:
            self.learnt.is_float32[name] = is_now
        return name in self.learnt.is_float32 and (is_now or self.learnt.is_float32[name])

    def refuse_partly_labelled(self, node: Node) -> None:
        """Check a node that is used as if its kind were known: a bare term, or the argument of as.numeric."""
        if self.training and node.kind in ("name", "member"):
            refuse_partly_labelled(key_of(node), self.table.dtypes.get(key_of(node)))

    # Calls

    def is_attribute(self, node: Node) -> bool:
        """Whether a name is an attribute of a column, as ``day.dt.month`` is."""
        if node.kind != "name" or node.value in self.learnt.constants:
            return False
        return method_chain(node, self.is_column) is not None

    def call(self, node: Node) -> Any:
        label = deparse(node, exact=True)
        if not self.training and label in self.learnt.constants:
            return self.recall(label)
        before = len(self.by_row)
        name = node.value if node.kind == "name" else node.value[0]
        if name.startswith(_R_PACKAGES):
            name = name.partition("::")[2]
        state = TermState(
            self.learnt.calls,
            label,
            self.training,
            self.budget,
            self.quiet,
            self.inherited.calls,
            self.traces.confiners,
        )
        if node.kind == "call" and (name in STATELESS or name in STATEFUL):
            result = self.call_r(name, node, state)
        elif node.kind == "call" and name == "lag" and self.means_our_lag(node):
            result = self.call_lag(node, state)
        else:
            result = self.call_python(name, node, state)
        if self.training and not has_rows(result):
            if label in self.inherited.constants:
                result = recalled(self.inherited.constants[label])
            self.learnt.constants[label] = snapshot(result)
            del self.by_row[before:]
        return result

    def call_r(self, name: str, node: Node, state: TermState) -> Any:
        keywords, children = node.value[1], node.children
        if name == "C" and children and not self.training:  # the contrast is already in the design
            position = next((i for i, key in enumerate(keywords) if key in (None, "x", "object")), 0)
            return STATEFUL["C"](state, *self.operands(node, [children[position]]))
        first_read = len(self.reads)
        values = self.operands(node, children)
        if name == "is.na":
            self.filled.update(self.reads[first_read:])
        if name in _AS_NUMBERS and children:
            self.refuse_partly_labelled(children[0])
            if self.checks and children[0].kind in ("name", "member"):
                refuse_numbered_categories(deparse(children[0]), values[0])
        args = [value for key, value in zip(keywords, values) if key is None]
        named = {key: value for key, value in zip(keywords, values) if key is not None}
        if name in STATELESS:
            return call_as_r(STATELESS[name], [], args, named)
        return call_as_r(STATEFUL.get(name, lag), [state], args, named)

    def means_our_lag(self, node: Node) -> bool:
        """A function of the user's that is called ``lag`` comes first, unless the call has our ``time``."""
        has_own = "lag(...)" in (*self.learnt.constants, *self.pinned) or callable(self.scope.get("lag"))
        return "time" in node.value[1] or not has_own

    def call_lag(self, node: Node, state: TermState) -> Column:
        """A row needs no x of its own to have a lag. A stored fit lacks some rows, and so keeps the lags."""
        first_read = len(self.reads)
        result = self.inherited.values.get(state.label, self.call_r("lag", node, state))
        self.filled.update(self.reads[first_read:])
        self.traces.values[state.label] = result
        if state.label in self.inherited.values:
            self.learnt.values[state.label] = result
        self.lacks_lag = self.lacks_lag | missing_rows(result)
        return result

    def call_python(self, name: str, node: Node, state: TermState) -> Any:
        first_read = len(self.reads)
        if (chain := method_chain(node, self.is_column)) is None:
            function = self.python_function(name)
            keywords = node.value[1]
            children = node.children
        else:
            function = chain.apply
            keywords = [None] * len(chain.operands)
            children = chain.operands
            name = chain.steps[-1].path
        is_library = is_library_function(function)
        if is_library or name in _MULTIPLYING_METHODS:
            arguments = list(map(Argument, keywords, self.operands(node, children)))
        else:
            arguments = list(map(self.argument, keywords, children))
        if self.checks and chain and name in _MATCHING_METHODS and len(arguments) == 2:
            check_can_be_equal(deparse(node), arguments[0].value, arguments[1].value)
        call = PythonCall(function, arguments)
        index = self.table.row_labels() if call.columns else pd.RangeIndex(0)
        result = call_python(state, call, index, self.inherited.values.get(state.label))
        if has_rows(result) and not isinstance(function, np.ufunc):
            self.traces.values[state.label] = result
            self.traces.in_python.update(self.reads[first_read:])
            if state.label in self.inherited.values:
                self.learnt.values[state.label] = result
        if has_rows(result):
            is_grouped = bool(chain and chain.is_grouped)
            is_users = not (chain or is_library)
            self.python_terms.append(PythonTerm(deparse(node), call, result, is_grouped, is_users))

        read = set(self.reads[first_read:])
        if deals_with_gaps(name, function):
            self.filled |= read
        elif has_rows(result) and not is_library:
            hidden = np.any([missing_rows(column) for column in call.columns], axis=0) & ~missing_rows(result)
            self.gaps.hidden.append((state.label, hidden, read))
        return result

    def argument(self, keyword: str | None, node: Node) -> Argument:
        """Evaluate one argument of a user's function or of a method.

        A column keeps its dtype, and one of the caller's Series its labels.
        """
        value = self.value(node)
        if node.kind not in ("name", "member") or self.is_attribute(node):
            return Argument(keyword, value)
        if self.is_column(name := key_of(node)):
            return Argument(keyword, value, self.learnt.dtypes.get(name))
        given = self.recall(name)
        return Argument(keyword, given.copy() if isinstance(given, pd.Series) else value)


def _mentions_blanks(node: Node) -> bool:
    return any(part.kind == "text" and not part.value.strip() for part in node.walk())

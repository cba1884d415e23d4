"""Evaluate the expressions of a formula on a table.

Training records, in ``constants``, every value that does not vary by row but came from the data or
the caller: ``mean(x)``, a degree ``k``, a function. Prediction reads those back and has no access to
the caller's variables, so it cannot estimate anything anew.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._caller import OUT_OF_REACH
from .._checks import listing, suggestion
from ..errors import DataWarning, warn
from . import contrasts, operators
from .columns import conformed, is_vector, kind_of
from .deparse import deparse
from .foreign import Argument, PythonCall, call_python, deals_with_gaps, is_library_function, reads_beyond
from .functions import PYTHON, STATEFUL, STATELESS, call_as_r
from .limits import CellBudget
from .missing import MissingValueNotes
from .state import FormulaState, TermState, is_available, recalled, snapshot
from .syntax import CONSTANTS, Node
from .table import Table
from .times import advice_on_times, is_times
from .values import Column, Variable, as_constant, as_items, as_numbers, has_rows, missing_rows

_ABSENT = object()
_R_PACKAGES = ("base::", "stats::", "splines::")


class _ExplainedError(ValueError):
    """An error that already names its place in the formula."""


class Evaluator:
    """Computes the value of each expression of a formula, in training or in prediction.

    ``scope`` holds the caller's variables in training, and is None in prediction.

    ``pinned`` holds the ``constants`` of an earlier fit, whose names beat the caller's variables.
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
        self.table = table
        self.learnt = learnt
        self.training = scope is not None
        self.scope = scope or {}
        self.pinned = pinned or {}
        self.quiet = quiet
        self.budget = CellBudget()
        self.gaps = MissingValueNotes()
        self.used: dict[str, Column] = {}
        self.reads: list[str] = []  # the columns that the latest variable read, in order and with repeats
        self.by_row: list[str] = []  # those of them that it did not merely summarise, as mean(x) does
        self.filled: set[str] = set()  # those of them that it passed to fillna or the like

    def variable(self, node: Node) -> Variable:
        """The value of a whole variable, which must have one entry per row."""
        self.reads = []
        self.by_row = []
        self.filled = set()
        try:
            with np.errstate(all="ignore"):
                if node.kind == "name" and self.is_column(node.value):
                    value = self.column(node.value)
                else:
                    value = self.value(node)
        except _ExplainedError as error:
            raise ValueError(str(error)) from error.__cause__
        self.gaps.strict.update(name for name in self.reads if name not in self.filled)
        if not has_rows(value):
            raise ValueError(self.lacks_rows(node, value))
        if is_times(value):
            name = node.value if node.kind == "name" else None
            owner = f"The column {name!r}" if name else f"The term {deparse(node)}"
            raise ValueError(f"{owner} {advice_on_times(value, name)}.")
        if isinstance(value, pd.Index):
            return as_numbers(value)
        return value[:, 0] if isinstance(value, np.ndarray) and value.shape[1:] == (1,) else value

    def lacks_rows(self, node: Node, value: Any) -> str:
        found = f"{len(value)} values" if isinstance(value, tuple) else "a single value"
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
        if kind in ("name", "member"):
            return self.lookup(node)
        if kind == "dot":
            raise _ExplainedError(
                "'.' stands for terms and cannot be used left of '~' or inside a call. Name a column."
            )
        try:
            if kind in ("call", "method"):
                return self.call(node)
            values = [self.value(child) for child in children]
            if kind == "list":
                return tuple(value if isinstance(value, tuple) else as_items(value)[0] for value in values)
            if kind == "unary":
                return operators.unary(content, values[0])
            result = values[0]
            for sign, operand in zip(content, values[1:]):
                result = operators.binary(sign, result, operand)
            return result
        except (_ExplainedError, Warning):
            raise
        except Exception as error:  # formulas call arbitrary code, and users catch ValueError
            raise _ExplainedError(f"Cannot compute {deparse(node)}: {str(error).rstrip('.')}.") from error

    # Names

    def lookup(self, node: Node) -> Any:
        name = _key(node)
        if node.kind == "member" and not self.training and name not in self.table:
            self.table.alias(name, node.value[1])
        if self.is_column(name) and not self.hides_index(name):
            return self.column(name)
        if not self.training or self.inherit(name):
            return as_constant(self.recall(name))
        value = self.outside(name) if node.kind == "name" else self.member(*node.value[:2])
        if value is _ABSENT:
            raise _ExplainedError(self.unknown(name))
        if is_vector(value) and self.table.length in (None, len(value)):
            if self.table.takes_variables or (node.kind == "member" and self.has_same_rows(node.value[0])):
                self.table.add(name, value)
                return self.column(name)
            if self.table.length is not None:
                raise _ExplainedError(
                    f"{name!r} is one of your variables, not a column of data, so its rows may not match. "
                    "Add it to data with DataFrame.assign." + suggestion(name, self.table.names)
                )
        self.learnt.constants[name] = snapshot(value)
        return as_constant(value)

    def has_same_rows(self, owner: str) -> bool:
        """Whether one of the caller's tables is the data, or has the data's index."""
        other = self.outside(owner)
        if other is self.table.source:
            return True
        return isinstance(other, pd.DataFrame) and other.index.equals(self.table.row_labels())

    def hides_index(self, name: str) -> bool:
        """Whether ``name`` is both a level of the index and a constant of the caller's, which then wins."""
        if name in self.learnt.constants:
            return True
        if not self.training or name in self.table.read or not self.table.is_index_level(name):
            return False
        value = self.pinned.get(name, self.scope.get(name))
        return isinstance(value, Real | str)

    def is_column(self, name: str) -> bool:
        return name in (self.table if self.training else self.learnt.columns)

    def column(self, name: str) -> Column:
        self.reads.append(name)
        self.by_row.append(name)
        if name in self.used:
            return self.used[name]
        if name not in self.table:
            raise _ExplainedError(f"newdata has no column {name!r}." + suggestion(name, self.table.names))
        try:
            column = self.table[name]
            if not self.training:
                column = conformed(name, column, self.learnt.columns[name])
        except ValueError as error:
            raise _ExplainedError(str(error)) from None
        if self.training:
            self.learnt.columns[name] = kind_of(column)
            if (dtype := self.table.dtypes.get(name)) is not None:
                self.learnt.dtypes[name] = dtype
            if name in self.table.headers:
                self.learnt.headers[name] = self.table.headers[name]
        self.used[name] = column
        return column

    def inherit(self, key: str) -> bool:
        """Take a constant over from the earlier fit, if it has one."""
        if key not in self.pinned or not is_available(self.pinned[key]):
            return False
        self.learnt.constants[key] = self.pinned[key]
        return True

    def outside(self, name: str) -> Any:
        """The value of a name that is no column: the caller's variable, or a built-in one.

        Dots in the name are Python's attributes.
        """
        if name in contrasts.R_CONTRASTS:
            return name
        head, *attributes = name.split(".")
        value = self.scope.get(head, PYTHON.get(head, _ABSENT))
        if value is OUT_OF_REACH:
            raise _ExplainedError(
                f"The formula uses {head!r}, a variable of an enclosing function that has returned or runs "
                f"in another thread. Pass it to the inner function, as in lambda part, {head}={head}: ..."
            )
        is_number = is_vector(value) or isinstance(value, Real | np.bool_)
        # As in R a number of that name hides the constant, but a module does not.
        if head in ("T", "F", "pi") and not (is_number or attributes):
            value = PYTHON[head]
        if head in contrasts.NAMED and not callable(value):
            value = contrasts.NAMED[head]
        for attribute in attributes:
            value = _ABSENT if value is _ABSENT else getattr(value, attribute, _ABSENT)
        return value

    def member(self, owner: str, key: str | int) -> Any:
        """The value of ``owner$key``: a column, or an attribute such as a fit's ``fitted.values``.

        A number counts columns from 1, as in R.
        """
        table = self.outside(owner)
        if table is _ABSENT:
            return table
        if key == 0:
            raise _ExplainedError(
                f"In a formula, columns count from 1, as in R. For the first, write {owner}[, 1]."
            )
        try:
            return table[key] if isinstance(key, str) else getattr(table, "iloc", table)[:, key - 1]
        except Exception:  # each kind of table has its own error for a missing column
            found = getattr(table, str(key).replace(".", "_"), None)
        if is_vector(found) and not hasattr(table, "__getitem__"):
            return found
        known = [str(name) for name in getattr(table, "columns", ())]
        raise _ExplainedError(f"{owner} has no column {key!r}.{suggestion(str(key), known)}")

    def recall(self, key: str) -> Any:
        try:
            return recalled(self.learnt.constants[key])
        except LookupError:
            raise _ExplainedError(
                f"The formula uses {key}, which a pickle holds by name only and which cannot be imported "
                "here. Define it at the top level of a module and refit, or compute the term as a column."
            ) from None

    def unknown(self, name: str) -> str:
        if self.table.takes_variables:
            hint = suggestion(name, (key for key in self.scope if not key.startswith("_")))
            return f"The formula uses {name!r}, but no such variable is defined and data is None.{hint}"
        hint = suggestion(name, self.table.names) or f" The columns are {listing(self.table.names)}."
        if len(self.table.names) == 1 and name in self.table.names[0]:
            hint += " If the file was read with the wrong separator, pass sep= to read_csv."
        return f"The formula uses {name!r}, which is not a column of data.{hint}{self.table.advice}"

    # Calls

    def call(self, node: Node) -> Any:
        label = deparse(node, exact=True)
        if not self.training and label in self.learnt.constants:
            return self.recall(label)
        before = len(self.by_row)
        name = node.value[0]
        if name.startswith(_R_PACKAGES):
            name = name.partition("::")[2]
        state = TermState(self.learnt.calls, label, self.training, self.budget, self.quiet)
        if node.kind == "call" and (name in STATELESS or name in STATEFUL):
            result = self.call_r(name, node, state)
        else:
            result = self.call_python(name, node, state)
        if self.training and not has_rows(result):
            self.learnt.constants[label] = snapshot(result)
            del self.by_row[before:]
        return result

    def call_r(self, name: str, node: Node, state: TermState) -> Any:
        keywords, children = node.value[1], node.children
        if name == "C" and children and not self.training:  # the contrast is already in the design
            position = next((i for i, key in enumerate(keywords) if key in (None, "x", "object")), 0)
            return STATEFUL["C"](state, self.value(children[position]))
        first_read = len(self.reads)
        values = [self.value(child) for child in children]
        if name == "is.na":
            self.filled.update(self.reads[first_read:])
        args = [value for key, value in zip(keywords, values) if key is None]
        named = {key: value for key, value in zip(keywords, values) if key is not None}
        if name in STATEFUL:
            return call_as_r(STATEFUL[name], [state], args, named)
        return call_as_r(STATELESS[name], [], args, named)

    def call_python(self, name: str, node: Node, state: TermState) -> Any:
        first_read = len(self.reads)
        keywords, children = node.value[1], node.children
        owner, method = (children[0], name) if node.kind == "method" else self.column_method(name)
        if owner is None:
            function = self.python_function(name)
        else:
            function = _method_caller(method)
            keywords = (None, *keywords)
            children = children if node.kind == "method" else (owner, *children)
        is_library = is_library_function(function)
        arguments = [self.argument(key, child, not is_library) for key, child in zip(keywords, children)]
        call = PythonCall(function, arguments)
        index = self.table.row_labels() if call.columns else pd.RangeIndex(0)
        result = call_python(state, call, index)
        if has_rows(result) and any(reads_beyond(call, result, index, rows) for rows in self.table.groups):
            warn(
                f"{deparse(node)} is computed on the whole table, so its value in a row depends on the "
                "rows of other groups. For a lag or the like within each, make it a column first, as in "
                'data.assign(lag=data.groupby(by)["x"].shift(1)).',
                DataWarning,
            )

        read = set(self.reads[first_read:])
        if deals_with_gaps(method, function):
            self.filled |= read
        elif has_rows(result) and not is_library:
            hidden = np.any([missing_rows(column) for column in call.columns], axis=0) & ~missing_rows(result)
            self.gaps.hidden.append((state.label, hidden, read))
        return result

    def column_method(self, name: str) -> tuple[Node | None, str]:
        """Split ``x.str.len`` into the column ``x`` and ``str.len``; or with no column, None and the name."""
        parts = name.split(".")
        for cut in range(len(parts) - 1, 0, -1):
            if self.is_column(owner := ".".join(parts[:cut])):
                return Node("name", owner), ".".join(parts[cut:])
        return None, name

    def argument(self, keyword: str | None, node: Node, as_given: bool) -> Argument:
        """Evaluate one argument of a Python function.

        With ``as_given``, a column keeps its dtype, and one of the caller's Series its labels.
        """
        value = self.value(node)
        if not as_given or node.kind not in ("name", "member"):
            return Argument(keyword, value)
        if self.is_column(name := _key(node)):
            return Argument(keyword, value, self.learnt.dtypes.get(name))
        given = self.recall(name)
        return Argument(keyword, given.copy() if isinstance(given, pd.Series) else value)

    def python_function(self, name: str) -> Any:
        key = f"{name}(...)"
        if not self.training or self.inherit(key):
            return self.recall(key)
        function = self.outside(name)
        if not callable(function):
            function = PYTHON.get(name)  # a variable of the caller's called `center` hides nothing
        if not callable(function):
            raise _ExplainedError(
                f"The formula calls {name}(), which is neither a supported R function nor one of yours. "
                "Compute the term as a column of data." + suggestion(name, [*STATELESS, *STATEFUL])
            )
        self.learnt.constants[key] = snapshot(function)
        return function


def _key(node: Node) -> str:
    return str(node.value) if node.kind == "name" else deparse(node)


def _method_caller(path: str) -> Any:
    return lambda owner, *args, **keywords: reduce(getattr, path.split("."), owner)(*args, **keywords)

"""What a name in a formula stands for: a column, or one of the caller's variables.

Training records, in ``constants``, every value that it took from the caller: a degree ``k``, a function.
Prediction reads those back, and has no access to the caller's variables.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._caller import OUT_OF_REACH
from .._checks import listing, suggestion
from . import contrasts
from .columns import conformed, is_vector, kind_of
from .deparse import deparse
from .functions import PYTHON, STATEFUL, STATELESS
from .state import FormulaState, is_available, recalled, snapshot
from .syntax import Node
from .table import Table
from .values import Column, ExplainedError, as_constant

_ABSENT = object()


class Names:
    """Looks up the names of a formula, in training or in prediction.

    ``scope`` holds the caller's variables in training, and is None in prediction. ``pinned`` holds the
    ``constants`` of an earlier fit, whose names beat the caller's variables.
    """

    def __init__(
        self,
        table: Table,
        learnt: FormulaState,
        scope: Mapping[str, Any] | None,
        pinned: Mapping[str, Any] | None,
    ) -> None:
        self.table = table
        self.learnt = learnt
        self.training = scope is not None
        self.scope = scope or {}
        self.pinned = pinned or {}
        self.used: dict[str, Column] = {}
        self.reads: list[str] = []  # the columns that the latest variable read, in order and with repeats
        self.by_row: list[str] = []  # those of them that it did not merely summarise, as mean(x) does

    def lookup(self, node: Node) -> Any:
        name = key_of(node)
        if node.kind == "member" and not self.training and name not in self.table:
            self.table.alias(name, node.value[1])
        if self.is_column(name) and not self.hides_index(name):
            return self.column(name)
        if not self.training or self.inherit(name):
            return as_constant(self.recall(name))
        value = self.outside(name) if node.kind == "name" else self.member(*node.value[:2])
        if value is _ABSENT:
            raise ExplainedError(self.unknown(name))
        if is_vector(value) and self.table.length in (None, len(value)):
            if self.table.takes_variables or (node.kind == "member" and self.has_same_rows(node.value[0])):
                self.table.add(name, value)
                return self.column(name)
            if self.table.length is not None:
                raise ExplainedError(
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
            raise ExplainedError(f"newdata has no column {name!r}." + suggestion(name, self.table.names))
        try:
            column = self.table[name]
            if not self.training:
                column = conformed(name, column, self.learnt.columns[name])
        except ValueError as error:
            raise ExplainedError(str(error)) from None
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
            raise ExplainedError(
                f"The formula uses {head!r}, a variable of an enclosing function or comprehension that has "
                "ended, runs in another thread, or is hidden by a loop's variable. Pass it to the inner "
                f"function, as in lambda part, {head}={head}: ..."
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
            raise ExplainedError(
                f"In a formula, columns count from 1, as in R. For the first, write {owner}[, 1]."
            )
        try:
            return table[key] if isinstance(key, str) else getattr(table, "iloc", table)[:, key - 1]
        except Exception:  # each kind of table has its own error for a missing column
            found = getattr(table, str(key).replace(".", "_"), None)
        if is_vector(found) and not hasattr(table, "__getitem__"):
            return found
        known = [str(name) for name in getattr(table, "columns", ())]
        raise ExplainedError(f"{owner} has no column {key!r}.{suggestion(str(key), known)}")

    def recall(self, key: str) -> Any:
        try:
            return recalled(self.learnt.constants[key])
        except LookupError:
            raise ExplainedError(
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

    def python_function(self, name: str) -> Any:
        key = f"{name}(...)"
        if not self.training or self.inherit(key):
            return self.recall(key)
        function = self.outside(name)
        if not callable(function):
            function = PYTHON.get(name)  # a variable of the caller's called `center` hides nothing
        if not callable(function):
            raise ExplainedError(
                f"The formula calls {name}(), which is neither a supported R function nor one of yours. "
                "Compute the term as a column of data." + suggestion(name, [*STATELESS, *STATEFUL])
            )
        self.learnt.constants[key] = snapshot(function)
        return function


def key_of(node: Node) -> str:
    """The text under which a name, or a member such as ``d$x``, is kept."""
    return str(node.value) if node.kind == "name" else deparse(node)


def is_use_of(node: Node, column: str) -> bool:
    """Whether the node is that column, or one of its methods or attributes."""
    if node.kind == "call":
        return bool(node.value[0].startswith(f"{column}."))
    if node.kind not in ("name", "member"):
        return False
    return key_of(node) == column or key_of(node).startswith((f"{column}.dt.", f"{column}.cat."))


def columns_in(node: Node, columns: Sequence[str]) -> list[str]:
    """Those of the ``columns`` that an expression uses, if only by its name in quotes for ``groupby``."""
    if node.kind == "name" and node.value in columns:
        return [node.value]
    parts = list(node.walk())
    keys = {
        child.value
        for part in parts
        if part.kind in ("call", "method") and part.value[0].endswith("groupby")
        for child in part.children
    }
    return [name for name in columns if name in keys or any(is_use_of(part, name) for part in parts)]

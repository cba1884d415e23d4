"""Evaluate the expressions of a formula on a table.

Training records, in ``constants``, every value that does not vary by row but came from the data or
the caller: ``mean(x)``, a degree ``k``, a function. Prediction reads those back and has no access to
the caller's variables, so it cannot estimate anything anew.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, suggestion
from .._storage import Reference, stored
from . import contrasts, operators
from .columns import conformed, is_vector
from .deparse import deparse
from .foreign import call_python
from .functions import PYTHON, STATEFUL, STATELESS, call_as_r
from .memory import Memory
from .syntax import CONSTANTS, Node
from .table import Table
from .times import advice_on_times, is_times
from .values import Column, Factor, Variable, as_constant, as_items, as_numbers, has_rows

_ABSENT = object()
_R_PACKAGES = ("base::", "stats::", "splines::")


class _Explained(ValueError):
    """An error that already names its place in the formula."""


@stored("learnt")
@dataclass(frozen=True)
class Learnt:
    """Everything that prediction takes from training, by the text of the expression it belongs to."""

    constants: dict[str, Any] = field(default_factory=dict)
    calls: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)  # a factor without rows, or a numeric row's shape

    def names(self) -> dict[str, Any]:
        """The constants and functions that came from the caller, by their plain names."""
        plain = {key.removesuffix("(...)"): value for key, value in self.constants.items()}
        found = {
            key: v.find() if isinstance(v, Reference) else v for key, v in plain.items() if key.isidentifier()
        }
        return {key: value for key, value in found.items() if value is not None}


class Evaluator:
    """``scope`` holds the caller's variables in training, and is None in prediction."""

    def __init__(
        self, table: Table, learnt: Learnt, scope: Mapping[str, Any] | None, rows_from_scope: bool = False
    ) -> None:
        self.table, self.learnt, self.scope = table, learnt, scope or {}
        self.training, self.rows_from_scope = scope is not None, rows_from_scope
        self.used: dict[str, Column] = {}

    def variable(self, node: Node) -> Variable:
        """The value of a whole variable, which must have one entry per row."""
        try:
            with np.errstate(all="ignore"):
                value = self.value(node)
        except _Explained as error:
            raise ValueError(str(error)) from error.__cause__
        if not has_rows(value):
            found = f"{len(value)} values" if isinstance(value, tuple) else "a single value"
            names = [
                part.value for part in node.walk() if part.kind == "name" and part.value not in self.table
            ]
            advice = "Use columns of the data in it."
            if names and not self.rows_from_scope:
                advice = f"data has no column {names[0]!r}, so your variable of that name was used."
                advice += suggestion(names[0], self.table.names)
            raise ValueError(f"{deparse(node)} has {found}, not one for each row. {advice}")
        if is_times(value):
            name = node.value if node.kind == "name" else None
            owner = f"The column {name!r}" if name else f"The term {deparse(node)}"
            raise ValueError(f"{owner} {advice_on_times(value, name)}.")
        if isinstance(value, pd.Index):
            return as_numbers(value)
        return value[:, 0] if isinstance(value, np.ndarray) and value.shape[1:] == (1,) else value

    def value(self, node: Node) -> Any:
        kind, content, children = node
        if kind in ("number", "text"):
            return content
        if kind == "constant":
            return CONSTANTS[content]
        if kind == "group":
            return self.value(children[0])
        if kind in ("name", "member"):
            return self.lookup(content if kind == "name" else deparse(node), node)
        if kind == "dot":
            raise _Explained(
                "'.' stands for terms and cannot be used left of '~' or inside a call. Name a column."
            )
        try:
            if kind in ("call", "method"):
                return self.call(node)
            values = [self.value(child) for child in children]
            if kind == "list":
                return tuple(as_items((value,) if isinstance(value, tuple) else value)[0] for value in values)
            if kind == "unary":
                return operators.unary(content, values[0])
            return reduce(
                lambda left, step: operators.binary(step[0], left, step[1]),
                zip(content, values[1:]),
                values[0],
            )
        except (_Explained, Warning):
            raise
        except Exception as error:  # formulas call arbitrary code, and users catch ValueError
            raise _Explained(f"Cannot compute {deparse(node)}: {str(error).rstrip('.')}.") from error

    # Names

    def lookup(self, name: str, node: Node) -> Any:
        if not self.training:
            return self.column(name) if name in self.learnt.columns else self.recall(name)
        if name in self.table:
            return self.column(name)
        value = self.outside(name) if node.kind == "name" else self.member(*node.value)
        if value is _ABSENT:
            raise _Explained(self.unknown(name))
        if is_vector(value) and self.table.length in (None, len(value)):
            if self.rows_from_scope:
                self.table.add(name, value)
                return self.column(name)
            if self.table.length is not None:
                raise _Explained(
                    f"{name!r} is one of your variables, not a column of data, so its rows may not match. "
                    "Add it to data with DataFrame.assign." + suggestion(name, self.table.names)
                )
        value = self.learnt.constants[name] = as_constant(value)
        return value

    def column(self, name: str) -> Column:
        if name not in self.used:
            if name not in self.table:
                raise _Explained(f"newdata has no column {name!r}." + suggestion(name, self.table.names))
            try:
                column = self.table[name]
                column = column if self.training else conformed(name, column, self.learnt.columns[name])
            except ValueError as error:
                raise _Explained(str(error)) from None
            if self.training:
                self.learnt.columns[name] = (
                    column[:0] if isinstance(column, Factor) or is_times(column) else column.shape[1:]
                )
            self.used[name] = column
        return self.used[name]

    def outside(self, name: str) -> Any:
        """A name that is no column: the caller's, or a built-in one. Dots are Python's attributes."""
        if name in contrasts.R_CONTRASTS:
            return name
        head, *attributes = name.split(".")
        value = self.scope.get(head, PYTHON.get(head, _ABSENT))
        if head in ("T", "F", "pi") and not (
            is_vector(value) or isinstance(value, Real | np.bool_) or attributes
        ):
            value = PYTHON[head]  # as in R a number of that name hides the constant, but a module does not
        if head in contrasts.NAMED and not callable(value):
            value = contrasts.NAMED[head]
        for attribute in attributes:
            value = _ABSENT if value is _ABSENT else getattr(value, attribute, _ABSENT)
        return value

    def member(self, owner: str, key: str) -> Any:
        try:
            return self.outside(owner)[key]
        except Exception:  # each kind of table has its own error for a missing column
            return _ABSENT

    def recall(self, key: str) -> Any:
        value = self.learnt.constants[key]
        if isinstance(value, Reference) and (value := value.find()) is None:
            raise _Explained(
                f"The formula uses {key}, which a pickle holds by name only and which cannot be imported "
                "here. Define it at the top level of a module and refit, or compute the term as a column."
            )
        return value

    def unknown(self, name: str) -> str:
        if self.rows_from_scope:
            hint = suggestion(name, (key for key in self.scope if not key.startswith("_")))
            return f"The formula uses {name!r}, but no such variable is defined and data is None.{hint}"
        hint = suggestion(name, self.table.names) or f" The columns are {listing(self.table.names)}."
        if self.table.index is not None and name in self.table.index.names:
            hint = " It is the index; pass data.reset_index()."
        elif len(self.table.names) == 1 and name in self.table.names[0]:
            hint += " If the file was read with the wrong separator, pass sep= to read_csv."
        return f"The formula uses {name!r}, which is not a column of data.{hint}"

    # Calls

    def call(self, node: Node) -> Any:
        label = deparse(node, exact=True)
        if not self.training and label in self.learnt.constants:
            return self.recall(label)
        name, names = node.value
        children = list(node.children)
        receiver = self.value(children.pop(0)) if node.kind == "method" else _ABSENT
        if name.startswith(_R_PACKAGES):
            name = name.partition("::")[2]
        memory = Memory(self.learnt.calls, label, self.training)
        if name == "C" and children and not self.training:  # the contrast is already in the design
            position = next((i for i, key in enumerate(names) if key in (None, "x", "object")), 0)
            return STATEFUL["C"](memory, self.value(children[position]))
        is_ours = receiver is _ABSENT and (name in STATELESS or name in STATEFUL)
        function = None if is_ours else self.python_function(name, receiver)
        values = [self.value(child) for child in children]
        args = [value for key, value in zip(names, values) if key is None]
        keywords = {key: value for key, value in zip(names, values) if key is not None}
        if function is not None:
            result = call_python(memory, function[0], [*function[1:], *args], keywords)
        elif name in STATEFUL:
            result = call_as_r(STATEFUL[name], [memory], args, keywords)
        else:
            result = call_as_r(STATELESS[name], [], args, keywords)
        if self.training and not has_rows(result):
            self.learnt.constants[label] = result
        return result

    def python_function(self, name: str, receiver: Any) -> tuple[Any, ...]:
        """The function behind a name, followed by the column it is a method of, if any."""
        columns = self.table if self.training else self.learnt.columns
        parts = name.split(".")
        for cut in range(len(parts) - 1, 0, -1):
            if receiver is _ABSENT and (owner := ".".join(parts[:cut])) in columns:
                receiver, parts = self.column(owner), parts[cut:]
        if receiver is not _ABSENT:
            return lambda first, *rest, **named: reduce(getattr, parts, first)(*rest, **named), receiver
        key = f"{name}(...)"
        if not self.training:
            return (self.recall(key),)
        function = self.outside(name)
        if not callable(function):
            function = PYTHON.get(name)  # a variable of the caller's called `center` hides nothing
        if not callable(function):
            raise _Explained(
                f"The formula calls {name}(), which is neither a supported R function nor one of yours. "
                "Compute the term as a column of data." + suggestion(name, [*STATELESS, *STATEFUL])
            )
        self.learnt.constants[key] = function
        return (function,)

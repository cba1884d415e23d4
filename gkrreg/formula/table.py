"""The user's table, of whatever kind."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import suggestion
from .columns import dtype_of, is_vector, library_of, plain_values, read_column
from .labels import are_same, index_columns, labels_of
from .limits import MAX_COLUMNS, TO_ABSORB, LimitError
from .state import FormulaState
from .suspects import refuse_numbers_as_text
from .values import Column, Factor

_HEAD = 20_000  # rows that show an identifier for what it is, and take milliseconds to read
_COPIED_CELLS = 2_000_000  # a table of this size is copied in a few milliseconds
_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


class Table:
    """Named columns of one length, converted when first asked for. The source is never changed.

    With ``takes_variables``, as for ``data=None``, the caller's variables may join as columns.
    """

    def __init__(self, data: Any, argument: str = "data", takes_variables: bool = False) -> None:
        self.takes_variables = takes_variables
        self.argument = argument
        self.index: pd.Index | None = labels_of(data)
        self.labelled_by = argument  # what the index came from, for messages
        self.length: int | None = None
        self.read: dict[str, Column] = {}
        self.dtypes: dict[str, Any] = {}  # of the columns read; see `dtype_of`
        self.headers: dict[str, list[str]] = {}  # of those that were tables themselves
        self.groups: list[Array] = []  # the rows of some groups, each of which is fitted by itself
        self.inherited = FormulaState()  # what was learnt from rows that this table lacks
        self.advice = ""  # ends the error about a column that is not there
        if isinstance(data, pd.DataFrame):
            keys = data.columns.tolist()
            self.length = len(data)
        elif library_of(data) == "polars" and hasattr(data, "height"):
            keys = data.columns
            self.length = data.height
        elif library_of(data) == "pyarrow" and hasattr(data, "column_names"):
            keys = data.column_names
            self.length = len(data)
        elif isinstance(data, Mapping):
            keys = list(data)
            if argument == "newdata":
                data = _with_scalars_repeated(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            keys = list(data.dtype.names)
            self.length = len(data)
        else:
            raise TypeError(
                f"{argument} must be a pandas or polars DataFrame or a dict of columns; got "
                f"{type(data).__name__}. Make one with pandas.DataFrame, pandas.read_csv, or a lazy frame's "
                "collect."
            )
        self.source = data
        self.names = [str(key) for key in keys]
        self.keys = dict(zip(self.names, keys))
        self.index_columns = index_columns(data, self.names)
        self.not_in_dot = set(self.index_columns)  # columns that have another part in the call

    def __contains__(self, name: str) -> bool:
        return name in self.keys or name in self.read or self.is_index_level(name)

    def is_index_level(self, name: str) -> bool:
        """Whether ``name`` is a level of the index. That is a variable too, though ``.`` leaves it out."""
        return (
            isinstance(self.source, pd.DataFrame)
            and name not in self.keys
            and name in self.source.index.names
        )

    def alias(self, name: str, key: Any) -> None:
        """Let the column ``key``, if there is one, go by ``name`` too."""
        if key in self.keys:
            self.add(name, self.source[self.keys[key]])

    def __getitem__(self, name: str) -> Column:
        if name not in self.read and self.is_index_level(name):
            self.add(name, self.source.index.get_level_values(name).to_series(index=self.index))
        if name not in self.read:
            if len(self.keys) < len(self.names) and self.names.count(name) > 1:
                raise ValueError(f"{self.argument} has several columns named {name!r}; rename or drop one.")
            self.add(name, self.source[self.keys[name]])
        return self.read[name]

    def pair(self, name: str, values: Any, count: int) -> None:
        """Check that the ``count`` values have the table's rows. The first sets their number and labels."""
        if self.length is None:
            self.length = count
        if count != self.length:
            raise ValueError(
                f"{name!r} has {count} values, but the variables before it have {self.length}. "
                "Give every variable one value per row."
            )
        if not isinstance(self.source, pd.DataFrame):
            self.take_labels(repr(name), labels_of(values))

    def take_labels(self, owner: str, labels: pd.Index | None) -> None:
        """Give a table of loose columns its row labels, or check them against those that it has."""
        if labels is None:
            return
        if self.index is None:
            self.labelled_by = owner
        elif not are_same(self.index, labels):
            raise ValueError(
                f"{owner} has another index than {self.labelled_by}, so the rows may not match. "
                "Join them in one DataFrame first."
            )
        self.index = labels

    def taken_from_dot(self, argument: str, given: Any) -> list[str]:
        """Check the columns that an argument such as ``by`` names, and take them out of ``.``."""
        names = [str(name) for name in given]
        for name in names:
            if name not in self:
                raise ValueError(
                    f"{argument} names {name!r}, which is not a column of data."
                    + suggestion(name, self.names)
                )
        self.not_in_dot.update(names)
        return names

    def add(self, name: str, values: Any) -> None:
        column = read_column(name, values)
        self.pair(name, values, len(column))
        self.read[name] = column
        if isinstance(values, pd.DataFrame) and all(isinstance(header, str) for header in values.columns):
            self.headers[name] = list(values.columns)
        if not isinstance(values, Factor):
            self.dtypes[name] = dtype_of(plain_values(values), column)

    def refuse_identifier(self, name: str, term: str, wrapped: bool) -> None:
        """Spot a long column with a level for every row from its first part, before all are sorted.

        ``wrapped`` says that the term makes a factor of it, whatever it holds.
        """
        if name not in self.keys or name in self.read or (self.length or np.inf) <= _HEAD:
            return
        values = self.source[self.keys[name]]
        if not is_vector(values) or len(values) <= _HEAD:
            return
        part = values.iloc[:_HEAD] if hasattr(values, "iloc") else values[:_HEAD]
        if isinstance(getattr(part, "dtype", None), pd.CategoricalDtype):
            part = pd.Categorical(part).codes
            wrapped = True
        head = read_column(name, part)
        if isinstance(head, Factor):
            count = len(head.levels)
        else:
            count = len(pd.unique(head.ravel())) if wrapped else 0
        if count <= 2 * MAX_COLUMNS:
            return
        if isinstance(head, Factor) and not wrapped:
            refuse_numbers_as_text(name, head)
        raise LimitError(
            f"The term {term} has over {2 * MAX_COLUMNS:,} levels, and a design is limited to "
            f"{MAX_COLUMNS:,} columns. If it identifies rows, drop it from the formula. {TO_ABSORB}"
        )

    def row_labels(self) -> pd.Index:
        if self.length is None and self.names:  # no variable was read, as in predicting from y ~ 1
            self.length = int(np.size(self.source[self.keys[self.names[0]]]))
        return pd.RangeIndex(self.length or 0) if self.index is None else self.index

    def to_pandas(self) -> pd.DataFrame:
        """Every column, as a fresh DataFrame. A matrix is spread over numbered columns."""
        if isinstance(self.source, pd.DataFrame):
            return self.source.copy()
        index = self.row_labels()
        columns: dict[Any, Any] = {}
        for name, key in self.keys.items():
            if name in self.index_columns and self.index is not None:
                continue
            given = self.source[key]
            values = plain_values(given)
            if len(values) != len(index) and is_vector(given):
                raise ValueError(
                    f"{key!r} has {len(values)} values for {len(index)} rows. Drop it from {self.argument}."
                )
            if isinstance(values, pd.Series) and not values.index.equals(index) and self.index is not None:
                raise ValueError(f"{key!r} has another index than the rest of {self.argument}. Leave it out.")
            if np.ndim(values) == 1:
                columns[key] = getattr(values, "array", values) if is_vector(given) else given
            else:
                columns.update(spread_matrix(key, np.asarray(values)))
        return pd.DataFrame(columns, index.copy(), copy=True).infer_objects()


def _with_scalars_repeated(data: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The columns with each single value repeated to the length of the others, as in a data frame."""
    lengths = {len(values) for values in data.values() if is_vector(values)}
    if len(lengths) != 1:
        return data
    [length] = lengths
    return {
        key: [values] * length if pd.api.types.is_scalar(values) else values for key, values in data.items()
    }


def spread_matrix(name: str, matrix: Array) -> dict[str, Array]:
    return {f"{name}{j + 1}": values for j, values in enumerate(matrix.T)}


def frozen_copy(data: Any) -> Any:
    """The table as it is now, out of reach of later edits where that costs little.

    polars, Arrow and pandas 3 share memory safely. Other tables are copied unless they are large.
    """
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPIES_ON_WRITE and data.size <= _COPIED_CELLS)
    if library_of(data) == "polars":
        return data.clone()
    if isinstance(data, np.ndarray):
        return data.copy() if data.nbytes <= 8 * _COPIED_CELLS else data
    if not isinstance(data, dict):
        return data
    cells = sum(getattr(values, "size", None) or len(values) for values in data.values() if is_vector(values))
    if cells > _COPIED_CELLS:
        return dict(data)
    return {key: copy.copy(values) if is_vector(values) else values for key, values in data.items()}

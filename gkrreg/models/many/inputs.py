"""The arguments ``responses`` and ``by``."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ...errors import DataWarning, warn
from ...formula import Factor, Table, as_numbers, is_times
from ...formula.columns import library_of, plain_values


class Responses(NamedTuple):
    keys: pd.Index
    values: Any  # (n, count), as given: an array, which may be mapped from a file, or a DataFrame

    def columns(self, part: slice) -> Array:
        """(n, m), of any dtype, and without a copy where that is possible."""
        if isinstance(self.values, pd.DataFrame):
            return self.values.iloc[:, part].to_numpy(dtype=float, na_value=np.nan)
        if np.ma.isMaskedArray(self.values):
            return np.ma.filled(self.values[:, part].astype(float), np.nan)
        return np.asarray(self.values[:, part])

    def column(self, k: int) -> Array:
        return self.columns(slice(k, k + 1))[:, 0].astype(float)


def read_responses(responses: Any, table: Table) -> Responses:
    """Columns of the data that are named as responses are no longer part of ``.``."""
    if isinstance(responses, str):
        responses = [responses]
    if isinstance(responses, list | tuple | pd.Index) and all(
        isinstance(one, str | int) for one in responses
    ):
        found = _from_table(table, _column_names("responses", responses, table), list(responses))
    elif isinstance(responses, pd.DataFrame):
        found = Responses(responses.columns, responses)
        if table.index is not None and not responses.index.equals(table.index):
            raise ValueError(
                "responses has another index than data, so the rows may not match. Align it with "
                "responses.loc[data.index], or pass responses.to_numpy() to go by position."
            )
        for key, dtype in responses.dtypes.drop_duplicates().items():
            _check_dtype(dtype, f"The column {key!r} of responses")
    elif isinstance(responses, dict) or library_of(responses) in ("polars", "pyarrow"):
        own = Table(responses, "responses")
        found = _from_table(own, own.names, list(own.keys.values()))
    else:
        values = np.asanyarray(responses)
        if values.ndim != 2:
            raise ValueError(
                "responses must be a list of column names, or a table or 2-D array with a column for each "
                f"response; got {values.ndim} dimensions."
            )
        _check_dtype(values.dtype, "responses")
        found = Responses(pd.RangeIndex(values.shape[1]), values)
    rows = len(table.row_labels()) if table.names else len(found.values)
    if len(found.values) != rows or not len(found.keys):
        raise ValueError(
            f"responses needs a row for each of the {rows:,} rows of data, and a column for each response; "
            f"got the shape {found.values.shape}. Transpose it if the responses are its rows."
        )
    if not found.keys.is_unique:
        raise ValueError(
            f"responses repeats {check.listing(found.keys[found.keys.duplicated()], 3)}. Give each once."
        )
    table.length = rows
    return found._replace(keys=found.keys.to_flat_index().rename("response"))


def _check_dtype(dtype: Any, owner: str) -> None:
    if dtype.kind not in "fiub":
        raise ValueError(
            f"{owner} must hold numbers, not {dtype}. Drop it, or convert it with pandas.to_numeric."
        )


def _from_table(table: Table, names: list[str], keys: list[Any]) -> Responses:
    columns = []
    for name in names:
        column = table[name]
        if is_times(column) or (isinstance(column, Factor) and column.kind != "logical"):
            raise ValueError(
                f"The column {name!r} in responses must hold numbers. Convert it with pandas.to_numeric."
            )
        columns.append(as_numbers(column))
    return Responses(pd.Index(keys, tupleize_cols=False), np.array(columns, ndmin=2).T)


def _column_names(argument: str, given: Any, table: Table) -> list[str]:
    """They must be columns, and are taken out of those that ``.`` stands for."""
    names = [str(name) for name in given]
    for name in names:
        if name not in table:
            raise ValueError(
                f"{argument} names {name!r}, which is not a column of data."
                + check.suggestion(name, table.names)
            )
    table.not_in_dot.update(names)
    return names


class Groups(NamedTuple):
    keys: pd.Index  # sorted
    codes: Array  # (rows,): each row's group; -1 for none


def read_groups(by: Any, table: Table) -> pd.DataFrame:
    """The key columns."""
    given = [by] if isinstance(by, str) else by
    if not isinstance(given, list | tuple) or not 0 < len(given) <= len(table.names) + 8:
        raise TypeError(
            f"by must be the name of a column of data, or a list of names; got {type(by).__name__}."
        )
    columns = {}
    for name in _column_names("by", given, table):
        if table.is_index_level(name):
            values = table.source.index.get_level_values(name)
        else:
            values = plain_values(table.source[table.keys[name]])
        columns[name] = getattr(values, "array", values)
    return pd.DataFrame(columns)


def grouped(keys: pd.DataFrame, selected: Array | None) -> Groups:
    """The groups among the rows that ``subset`` chose."""
    rows = np.arange(len(keys)) if selected is None else np.unique(selected)
    has_key = keys.notna().all(axis=1).to_numpy()[rows]
    if not has_key.any():
        raise ValueError("No rows are left to fit: by is missing in all of them.")
    if not has_key.all():
        warn(
            f"by is missing in {check.counted(int((~has_key).sum()), 'row')}, which no fit uses.", DataWarning
        )
    groups = keys.iloc[rows[has_key]].groupby(list(keys.columns), observed=True)
    codes = np.full(len(keys), -1)
    codes[rows[has_key]] = groups.ngroup().to_numpy()
    return Groups(groups.size().index, codes)

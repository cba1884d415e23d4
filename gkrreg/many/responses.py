"""The argument ``responses``, in whatever container. Its values are read a few columns at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..formula import Table, as_numbers, is_vector, read_column
from ..formula.columns import library_of
from ..formula.labels import check_labels, labels_of
from ..formula.table import frozen_copy
from ..formula.values import required_numbers

_NUMBER_KINDS = "fiub"


class Responses(NamedTuple):
    """The responses' keys and number of rows, with a function that reads some of their columns."""

    keys: pd.Index
    rows: int
    columns: Callable[[slice], Array]  # gives (rows, m), of any dtype, without a copy where that is possible

    def column(self, k: int) -> Array:
        return self.columns(slice(k, k + 1))[:, 0].astype(float)


def read_responses(responses: Any, table: Table) -> Responses:
    """Check ``responses`` against the data. Columns that it names are no longer part of ``.``."""
    if isinstance(responses, str):
        responses = [responses]
    labels = None
    if _are_names(responses, table):
        found = _of_data(table, table.taken_from_dot("responses", responses), list(responses))
    elif _is_table(responses):
        own = Table(responses, "responses")
        names = [name for name in own.names if name not in own.index_columns]
        found = _of_table(own, names, [own.keys[name] for name in names])
        labels = own.index
    else:
        found = _of_frame(responses) if hasattr(type(responses), "columns") else _of_array(responses)
        labels = labels_of(responses)

    rows = len(table.row_labels()) if table.names else found.rows
    # Where there is a column for each of the data's rows, the likely mistake is the layout, not the labels.
    if len(found.keys) != rows or (found.rows == rows and not found.keys.equals(table.index)):
        check_labels("responses", labels, table.index, strict=isinstance(responses, pd.DataFrame))
    elif labels is not None and found.rows == rows and not found.keys.equals(labels):
        raise ValueError("The columns of responses have the labels of the data's rows. Transpose it.")
    if found.rows != rows or not len(found.keys):
        raise ValueError(
            f"responses needs a row for each of the {rows:,} rows of data, and a column for each response; "
            f"got the shape {(found.rows, len(found.keys))}. Transpose it if the responses are its rows."
        )
    if not found.keys.is_unique:
        raise ValueError(
            f"responses repeats {check.listing(found.keys[found.keys.duplicated()], 3)}. Give each once."
        )
    table.length = rows
    if table.index is None and isinstance(table.source, Mapping):  # its Series are yet to be read
        table.take_labels("responses", labels)
    return found._replace(keys=found.keys.to_flat_index().rename("response"))


def _is_table(responses: Any) -> bool:
    """Whether `Table` reads these responses. SciPy's DOK matrix is a dict too, but of cells."""
    if isinstance(responses, dict):
        return not hasattr(responses, "tocsc")
    return library_of(responses) in ("polars", "pyarrow")


def _are_names(responses: Any, table: Table) -> bool:
    """Whether ``responses`` is a flat list of column names. Numbers count, since a name may be one."""
    if isinstance(responses, list | tuple):
        if any(isinstance(one, pd.Series) for one in responses):
            raise TypeError("responses is a list of Series. Join them with pandas.concat(responses, axis=1).")
        return not any(map(is_vector, responses))
    is_flat = is_vector(responses) and len(getattr(responses, "shape", ())) <= 1
    return is_flat and len(responses) <= len(table.names)


def _of_frame(frame: Any) -> Responses:
    """The responses in a DataFrame of pandas or Dask."""
    for key, dtype in frame.dtypes.drop_duplicates().items():
        if dtype.kind not in _NUMBER_KINDS:
            _refuse(f"The column {key!r} of responses", frame[key], dtype)
    return Responses(frame.columns, len(frame), partial(_from_frame, frame))


def _from_frame(frame: Any, part: slice) -> Array:
    piece = frame.iloc[:, part]
    if hasattr(piece, "compute"):
        piece = piece.compute()
    return piece.to_numpy(dtype=float, na_value=np.nan)


def _of_array(values: Any) -> Responses:
    """The responses in a 2-D array: NumPy's, Dask's, h5py's, zarr's, xarray's or a sparse one."""
    if hasattr(values, "tocsc"):
        values = values.tocsc()
    elif not all(hasattr(values, name) for name in ("shape", "__getitem__")) or not isinstance(
        getattr(values, "dtype", None), np.dtype
    ):
        values = np.asanyarray(values)
    if len(values.shape) != 2:
        raise ValueError(
            "responses must be a list of column names, or a table or 2-D array with a column for each "
            f"response; got {len(values.shape)} dimensions."
        )
    if values.dtype.kind not in _NUMBER_KINDS:
        _refuse("responses", values[:, 0], values.dtype)
    rows, count = values.shape
    if np.isnan(rows + count):
        raise ValueError("The size of responses is not known. Call its compute_chunk_sizes() first.")
    keys = labels_of(values.T) if library_of(values) == "xarray" else None
    return Responses(pd.RangeIndex(count) if keys is None else keys, rows, partial(_from_array, values))


def _from_array(values: Any, part: slice) -> Array:
    piece = values[:, part]
    for conversion in ("compute", "toarray"):
        if hasattr(piece, conversion):
            piece = getattr(piece, conversion)()
    if np.ma.isMaskedArray(piece):
        return np.ma.filled(piece.astype(float), np.nan)
    return np.asarray(piece)


def _refuse(owner: str, column: Any, dtype: Any) -> None:
    """Refuse responses of another dtype than numbers, with the advice that fits what ``column`` holds."""
    if isinstance(column, pd.Series | np.ndarray) and dtype.kind != "c":
        required_numbers(read_column(owner, column), owner)
    raise ValueError(f"{owner} must hold numbers, not {dtype}. Drop it, or convert it with astype(float).")


def _of_data(table: Table, names: list[str], keys: list[Any]) -> Responses:
    """The responses that are columns of the data, in a copy that later edits cannot reach."""
    if library_of(table.source) in ("polars", "pyarrow"):
        return _of_table(Table(frozen_copy(table.source)), names, keys)
    values = np.array([_numbers(name, table[name]) for name in names], ndmin=2).T
    return _of_array(values)._replace(keys=pd.Index(keys, tupleize_cols=False))


def _of_table(table: Table, names: list[str], keys: list[Any]) -> Responses:
    """The responses in a dict, or a polars or Arrow table. Each is read once to check it, but not kept."""
    for name in names:
        _numbers(name, table[name])
        del table.read[name]
    return Responses(
        pd.Index(keys, tupleize_cols=False), table.length or 0, partial(_from_table, table, names)
    )


def _from_table(table: Table, names: list[str], part: slice) -> Array:
    columns = (read_column(name, table.source[table.keys[name]]) for name in names[part])
    return np.array([as_numbers(column) for column in columns]).T


def _numbers(name: str, column: Any) -> Array:
    if getattr(column, "ndim", 1) > 1:
        raise ValueError(f"{name!r} in responses has several columns. Give each under a name of its own.")
    return required_numbers(column, f"The column {name!r} in responses", name)

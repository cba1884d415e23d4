"""Row labels: the one check for everything labelled that is paired with the data's rows."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from .columns import library_of

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def labels_of(values: Any) -> pd.Index | None:
    """The row labels of a pandas, Dask or xarray object, or of a table made from pandas; else None."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    library = library_of(values)
    if library in ("dask", "dask_expr") and hasattr(values, "index"):
        return values.index.compute()
    if library == "xarray" and len(getattr(values, "shape", ())):
        return values.indexes.get(values.dims[0])
    if library == "pyarrow" and hasattr(values, "column_names"):
        return _arrow_labels(values)
    if library == "polars" and hasattr(values, "height") and (names := index_columns(values, values.columns)):
        return _as_index({name: values[name].to_list() for name in names})
    return None


def index_columns(table: Any, names: list[str]) -> list[str]:
    """Those of a table's ``names`` that are the index of a pandas DataFrame, which Arrow keeps as columns."""
    described = _described_index(table)
    return [name for name in names if name in described or _UNNAMED_INDEX.fullmatch(name)]


def _described_index(table: Any) -> list[Any]:
    """pandas' note in an Arrow table on its index: the names of columns, or a dict for a range."""
    notes = table.schema.pandas_metadata if library_of(table) == "pyarrow" else None
    return (notes or {}).get("index_columns", [])


def _arrow_labels(table: Any) -> pd.Index | None:
    if names := index_columns(table, table.column_names):
        return _as_index({name: table[name].to_pandas() for name in names})
    for entry in _described_index(table):
        if isinstance(entry, dict):
            labels = pd.RangeIndex(entry["start"], entry["stop"], entry["step"], name=entry["name"])
            return labels if len(labels) == len(table) else None  # the note outlives a filter
    return None


def _as_index(columns: dict[str, Any]) -> pd.Index:
    index = pd.DataFrame(columns).set_index(list(columns)).index
    return index.set_names([None if _UNNAMED_INDEX.fullmatch(name) else name for name in columns])


def are_same(labels: pd.Index, other: pd.Index) -> bool:
    """Whether two sets of row labels are equal, whatever their dtypes.

    Older pandas tells equal labels apart by their dtype, and Dask changes that of text.
    """
    if labels.equals(other):
        return True
    return labels.dtype != other.dtype and labels.astype(object).equals(other.astype(object))


def check_labels(
    argument: str, labels: pd.Index | None, index: pd.Index | None, strict: bool = False
) -> None:
    """Refuse values whose row ``labels`` are not the data's ``index``, since rows are paired by position.

    To align them instead would go wrong for data whose index was reset after sorting. Unless ``strict``,
    0, 1, 2, ... count as no labels where the data have others: pandas gives those to every new Series.
    """
    if labels is None or index is None or are_same(labels, index):
        return
    is_covered = index.isin(labels).all()
    if labels.equals(pd.RangeIndex(len(index))) and not (is_covered or strict):
        return
    remedy = "Join it to data as a column; or, if its rows are in the order of data's, pass its to_numpy()."
    if is_covered and labels.is_unique:
        remedy = "Align each table or Series in it first, with .loc[data.index]."
    raise ValueError(f"{argument} has another index than data, so the rows may not match. {remedy}")

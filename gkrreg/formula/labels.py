"""Row labels: the one check for everything labelled that is paired with the data's rows."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .columns import library_of


def labels_of(values: Any) -> pd.Index | None:
    """The row labels of a pandas, Dask or xarray object; None for anything without them."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.index
    library = library_of(values)
    if library in ("dask", "dask_expr") and hasattr(values, "index"):
        return values.index.compute()
    if library == "xarray" and len(getattr(values, "shape", ())):
        return values.indexes.get(values.dims[0])
    return None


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

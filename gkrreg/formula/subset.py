"""The ``subset`` argument."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .evaluate import Evaluator, Learnt
from .syntax import parse_expression
from .table import Table
from .values import Factor


def subset_rows(subset: Any, table: Table, scope: Mapping[str, Any]) -> Array | None:
    """Row positions from a mask, positions, or a condition written as in a formula."""
    if subset is None:
        return None
    index = table.row_labels()
    count = len(index)
    if isinstance(subset, str):
        subset = Evaluator(table, Learnt(), scope, rows_from_scope=not table.names).variable(
            parse_expression(subset)
        )
        if not isinstance(subset, Factor) or subset.kind != "logical":
            raise ValueError('subset, given as text, must be a condition such as "year > 55".')
        return np.flatnonzero(subset.codes == 1)
    if isinstance(subset, slice):
        return np.arange(count)[subset]
    chosen = pd.Series(subset) if np.ndim(subset) == 1 else None
    content = "other" if chosen is None else pd.api.types.infer_dtype(chosen.dropna())
    if chosen is not None and content == "boolean":
        if len(chosen) != count:
            raise ValueError(f"subset has {len(chosen)} entries, but the data have {count} rows.")
        if isinstance(subset, pd.Series) and table.index is not None and not subset.index.equals(index):
            if not (index.is_unique and index.isin(subset.index).all()):
                raise ValueError(
                    "subset has another index than data; pass subset.to_numpy() to go by position."
                )
            chosen = chosen.reindex(index)
        return np.flatnonzero(chosen.to_numpy(dtype=object, na_value=False))
    if chosen is None or content not in ("integer", "empty") or chosen.hasnans:
        raise TypeError(
            'subset must be a boolean mask, row positions from 0, or a condition such as "year > 55".'
        )
    rows = chosen.to_numpy(dtype=np.intp, copy=True)
    if len(rows) and (rows.min() < 0 or rows.max() >= count):
        raise ValueError(
            f"subset positions must lie between 0 and {count - 1}. To leave rows out, as R does with "
            "negative positions, pass a boolean mask."
        )
    return rows

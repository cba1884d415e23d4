"""Call Python functions from a formula: ``np.log(x)``, ``center(x)``, ``x.clip(0, 1)``, the user's own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .columns import is_vector, read_column
from .memory import Memory
from .values import Factor, as_constant, has_rows, missing_rows


def call_python(
    memory: Memory, function: Callable[..., Any], args: list[Any], keywords: dict[str, Any]
) -> Any:
    """The function's result as rows, or as a constant if it summarises them."""
    columns = [value for value in (*args, *keywords.values()) if has_rows(value)]
    if not columns:
        return as_constant(_apply(function, args, keywords, slice(None)))
    if hasattr(function, "__patsy_stateful_transform__"):
        return _stateful(memory, function.__patsy_stateful_transform__, args, keywords)
    if not memory.training and not memory.learnt.get(memory.label, True):
        raise ValueError(
            "its value in a row depends on the other rows, so it cannot be carried over to new data; "
            "use scale(), mean() or sd(), or compute it as a column"
        )
    count = len(columns[0])
    result = _apply(function, args, keywords, slice(None))
    if not is_vector(result) or len(result) != count:
        return as_constant(result)
    rows = read_column(memory.label, result)
    if memory.training and not isinstance(function, np.ufunc):
        memory(lambda: _works_by_row(function, args, keywords, rows))
    return rows


def _apply(function: Callable[..., Any], args: list[Any], keywords: dict[str, Any], rows: Any) -> Any:
    return function(
        *(_argument(value, rows) for value in args),
        **{name: _argument(value, rows) for name, value in keywords.items()},
    )


def _argument(value: Any, rows: Any) -> Any:
    """Columns go as private Series, as patsy passes them; whole numbers as ints."""
    if isinstance(value, Factor):
        return pd.Series(value[rows].to_pandas())
    if has_rows(value):
        return pd.Series(value[rows], copy=True) if value.ndim == 1 else value[rows].copy()
    if isinstance(value, tuple):
        return [_argument(item, rows) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _works_by_row(
    function: Callable[..., Any], args: list[Any], keywords: dict[str, Any], whole: Any
) -> bool:
    """Whether parts of the data give the values they have in the whole; a rank or z-score does not."""
    for part in (slice(len(whole) // 2, None), slice(0, 2)):
        try:
            again, before = read_column("", _apply(function, args, keywords, part)), whole[part]
            if isinstance(again, Factor):
                same = np.array_equal(again.recoded(before.levels).codes, before.codes)
            else:
                same = np.allclose(again, before, rtol=1e-9, atol=0, equal_nan=True)
        except Exception:  # the user's function may fail in any way on a part
            same = False
        if not same:
            return False
    return True


def _stateful(memory: Memory, transform_class: type, args: list[Any], keywords: dict[str, Any]) -> Any:
    """patsy's stateful transforms do not pickle, so keep what they learnt from and teach a new one."""

    def complete(values: list[Any], named: dict[str, Any]) -> Any:
        return ~np.any([missing_rows(v) for v in (*values, *named.values()) if has_rows(v)], axis=0)

    def private(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    old_args, old_keywords = memory(
        lambda: ([private(v) for v in args], {name: private(v) for name, v in keywords.items()})
    )
    transform = transform_class()
    _apply(transform.memorize_chunk, old_args, old_keywords, complete(old_args, old_keywords))
    transform.memorize_finish()
    known = complete(args, keywords)
    values = np.asarray(_apply(transform.transform, args, keywords, known), dtype=float)
    result = np.full((len(known), *values.shape[1:]), np.nan)
    result[known] = values
    return result

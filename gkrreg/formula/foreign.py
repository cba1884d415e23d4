"""Call Python functions from a formula: ``np.log(x)``, ``center(x)``, ``x.clip(0, 1)``, the user's own.

Nothing says whether such a function works row by row, as ``x.clip(0, 1)`` does, or depends on the
other rows, as ``x / x.max()`` does. So training keeps some rows and their results as witnesses. In
prediction the function is applied to the new rows alone, and to them behind the witnesses. Unless
both give the same values, and the witnesses keep theirs, the prediction is refused.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .columns import as_series, is_vector, read_column
from .confinement import in_use
from .state import TermState
from .values import Column, as_constant, has_rows, joined, missing_rows, same_values

_WITNESSES = 1000  # rows; few enough to cost a prediction nothing, and all the rows of most tables
_LIBRARIES = ("numpy", "scipy", "patsy")
_FOR_GAPS = {
    *("fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"),
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
}


class Argument(NamedTuple):
    """One evaluated argument of a Python function in a formula."""

    keyword: str | None
    value: Any
    dtype: Any = None  # of the user's column, if the value is one


@dataclass(frozen=True)
class PythonCall:
    """A Python function with its evaluated arguments, which can be repeated on other rows."""

    function: Callable[..., Any]
    arguments: list[Argument]

    @property
    def columns(self) -> list[Column]:
        return [argument.value for argument in self.arguments if has_rows(argument.value)]

    def on(self, columns: list[Column]) -> PythonCall:
        """The same call on other rows."""
        others = iter(columns)
        arguments = [a._replace(value=next(others)) if has_rows(a.value) else a for a in self.arguments]
        return replace(self, arguments=arguments)

    def take(self, rows: Array | slice) -> PythonCall:
        return self.on([column[rows] for column in self.columns])

    def rows(self, index: pd.Index) -> Column:
        """The `result` as a column, in the order of the rows."""
        return read_column("", _aligned(self.result(index), self, index))

    @property
    def is_stateful(self) -> bool:
        """Whether the function is one of patsy's transforms, which learn from the training rows."""
        return hasattr(self.function, "__patsy_stateful_transform__")

    def result(self, index: pd.Index | None = None) -> Any:
        """What the function returns, given columns as Series under ``index``, or else under positions."""
        if index is None:
            index = pd.RangeIndex(len(self.columns[0]) if self.columns else 0)
        values = [(a.keyword, _python_value(a.value, a.dtype, index)) for a in self.arguments]
        return self.function(
            *(value for keyword, value in values if keyword is None),
            **{keyword: value for keyword, value in values if keyword is not None},
        )


def is_library_function(function: Any) -> bool:
    """Whether a function is NumPy's, SciPy's or patsy's.

    Those get floats, as R's do, since integers would overflow in silence.
    """
    return isinstance(function, np.ufunc) or str(getattr(function, "__module__", "")).startswith(_LIBRARIES)


def deals_with_gaps(name: str, function: Any) -> bool:
    """Whether a function is, or calls, one that is made for missing values.

    Any other can hide a gap by accident, as ``x > 3`` does in pandas, and is not trusted there.
    """
    fit_call = getattr(getattr(function, "__code__", None), "co_names", ())
    return not _FOR_GAPS.isdisjoint([*name.split("."), *fit_call])


def call_python(state: TermState, call: PythonCall, index: pd.Index, known: Column | None = None) -> Any:
    """The function's result as rows, or as a constant if it summarises them.

    Any ``known`` rows are its result from when there were more rows, and take the place of a new one.
    """
    if not call.columns:
        return as_constant(call.result())
    if call.is_stateful:
        return _stateful(state, call)
    result = call.result(index)
    if not is_vector(result) or len(result) != len(index):
        if state.training:
            return as_constant(result)
        raise _depends_on_other_rows()
    rows = read_column(state.label, _aligned(result, call, index)) if known is None else known
    if isinstance(call.function, np.ufunc):
        return rows
    if state.training:
        state.learnt[state.label] = _witnesses(call, rows)
        state.confine_by(lambda kept, _: _witnesses(call.take(kept), rows[kept]))
    elif state.label in state.learnt and not _works_by_row(call, rows, state.learnt[state.label]):
        raise _depends_on_other_rows()
    return rows


def _depends_on_other_rows() -> ValueError:
    return ValueError(
        "its value in a row depends on the other rows, their labels, or something that changed since the "
        "fit, so it cannot be carried over to new data; use scale(), mean() or sd(), or compute it as a "
        "column"
    )


def _python_value(value: Any, dtype: Any, index: pd.Index) -> Any:
    """A value as a Python function gets it: a column as a private Series, and a whole number as an int."""
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return value.copy()
    if has_rows(value):
        return as_series(value, dtype, index)
    if isinstance(value, tuple):
        return [_python_value(item, None, index) for item in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _aligned(result: Any, call: PythonCall, index: pd.Index) -> Any:
    """A labelled result in the order of the data's rows."""
    if not isinstance(result, pd.Series | pd.DataFrame):
        return result
    labels = _row_labels(result, index.nlevels)
    if labels.equals(index) and (index.is_unique or labels is result.index):
        return result
    has_same_labels = index.is_unique and labels.is_unique and index.isin(labels).all()
    positions = pd.RangeIndex(len(index))
    # Repeated labels tell nothing, and 0, 1, 2, ... may be those of a new Series. If the function gives the
    # same values whatever the labels are, then it tells the rows when they are labelled by position.
    if not has_same_labels or labels.equals(positions):
        again = call.result()
        places = _row_labels(again, 1) if isinstance(again, type(result)) else positions[:0]
        is_complete = places.is_unique and positions.isin(places).all()
        if is_complete and same_values(read_column("", again), read_column("", result)):
            return result.set_axis(places).reindex(positions)
    if has_same_labels:
        return result.set_axis(labels).reindex(index)
    raise ValueError(
        "its result has other row labels than the data, so the rows cannot be matched; keep the index of "
        "its argument, or return a NumPy array"
    )


def _row_labels(result: pd.Series | pd.DataFrame, levels: int) -> pd.Index:
    """The last ``levels`` of its index. A window within groups puts the groups' keys before those."""
    extra = result.index.nlevels - levels
    return result.index.droplevel(list(range(extra))) if extra > 0 else result.index


def _witnesses(call: PythonCall, result: Column) -> tuple[list[Column], Column]:
    """Some rows of the call's columns, and its result in those."""
    chosen = _witness_rows(call.columns)
    is_ordered = [getattr(column, "kind", "") == "ordered" for column in call.columns]
    columns = [one if ordered else in_use(one) for one, ordered in zip(call.take(chosen).columns, is_ordered)]
    return columns, in_use(result[chosen])


def _witness_rows(columns: list[Column]) -> Array:
    """The rows to keep as witnesses: evenly spaced ones, and each column's extremes and first gap."""
    n = len(columns[0])
    rows = list(range(0, n, math.ceil(n / _WITNESSES) or 1))
    for column in columns:
        gaps = missing_rows(column)
        rows += np.flatnonzero(gaps)[:1].tolist()
        if isinstance(column, np.ndarray) and column.ndim == 1 and not gaps.all():
            rows += [int(np.nanargmin(column)), int(np.nanargmax(column))]
    return np.unique(np.array(rows, np.intp))


def _works_by_row(call: PythonCall, alone: Column, witnesses: tuple[list[Column], Column]) -> bool:
    """Whether the function gives new rows the same values ``alone`` as behind the witnesses.

    The witnesses must keep their values too.
    """
    columns, fitted = witnesses
    try:
        together = call.on([joined(old, new) for old, new in zip(columns, call.columns)])
        result = together.rows(pd.RangeIndex(len(fitted) + len(alone)))
    except Exception:  # the user's function may fail in any way on other rows
        return False
    return same_values(result[: len(fitted)], fitted) and same_values(result[len(fitted) :], alone)


def _stateful(state: TermState, call: PythonCall) -> Array:
    """Apply one of patsy's stateful transforms.

    They do not pickle, so a fit keeps the data that one learnt from, and trains a new one each time.
    Where a pickle may not hold those data, it holds the attributes of the trained one.
    """

    def private() -> tuple[list[Any], dict[str, Any]]:
        values = [
            (a.keyword, a.value.copy() if isinstance(a.value, np.ndarray) else a.value)
            for a in call.arguments
        ]
        return [v for key, v in values if key is None], {key: v for key, v in values if key is not None}

    def complete(some: PythonCall) -> Array:
        return ~np.any([missing_rows(column) for column in some.columns], axis=0)

    transform = call.function.__patsy_stateful_transform__()  # type: ignore[attr-defined]
    state.claim(len(call.columns[0]), _stateful_width(type(transform).__name__, call))
    learnt = state(private)
    if isinstance(learnt, dict):
        vars(transform).update(learnt)
    else:
        args, keywords = learnt
        learnt_from = [*(Argument(None, v) for v in args), *(Argument(key, v) for key, v in keywords.items())]
        learning = PythonCall(transform.memorize_chunk, learnt_from)
        learning.take(complete(learning)).result()
        transform.memorize_finish()
    state.confine_by(lambda rows, _: learnt if isinstance(rows, slice) else dict(vars(transform)))
    known = complete(call)
    values = np.asarray(replace(call, function=transform.transform).take(known).result(), dtype=float)
    result = np.full((len(known), *values.shape[1:]), np.nan)
    result[known] = values
    return result


def _stateful_width(transform: str, call: PythonCall) -> int:
    """About how many columns one of patsy's transforms will make."""
    if transform == "TE":
        return math.prod(math.prod(getattr(column, "shape", ())[1:]) for column in call.columns)
    sizes = [1]
    for position, (keyword, value, _) in enumerate(call.arguments):
        if (keyword == "df" or (keyword is None and position == 1)) and isinstance(value, int | float):
            sizes.append(int(value))
        elif isinstance(value, tuple):
            sizes.append(len(value))
    return max(sizes)

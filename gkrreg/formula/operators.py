"""R's operators inside a call such as ``I(...)``. Arithmetic is in float64; missing values spread."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import number
from .collation import sort_key
from .times import TIME_CONSTANTS, is_times, on_scale_of
from .values import (
    Factor,
    as_constant,
    as_factor,
    as_items,
    as_numbers,
    has_rows,
    level_label,
    logical,
    missing_rows,
)

MAX_SEQUENCE = 100_000

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}
_COMPARISONS = {
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def rowwise(function: Callable[..., Any], *values: Any) -> Any:
    """Apply a function of float arrays to rows and constants."""
    arrays = [as_numbers(value) for value in values]
    if not any(map(has_rows, values)):
        result = function(*arrays)
        if isinstance(result, Factor):
            raise ValueError("logical vectors of constants are not supported")
        return as_constant(result)
    if any(isinstance(value, tuple) and len(value) != 1 for value in values):
        raise ValueError("it mixes a column with a vector of another length; add that vector to the data")
    if any(array.ndim == 2 for array in arrays):
        arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
    return function(*arrays)


def sequence(start: float, stop: float, step: float) -> tuple[float, ...]:
    count = (stop - start) / step if step else math.inf
    if not 0 <= count < MAX_SEQUENCE:
        raise ValueError(f"a sequence must lead to its end in under {MAX_SEQUENCE:,} steps")
    return tuple(start + k * step for k in range(int(count + 1e-10) + 1))


def unary(sign: str, value: Any) -> Any:
    if sign in "!~":
        return rowwise(lambda x: logical(x == 0, np.isnan(x)), value)
    return rowwise(np.negative if sign == "-" else np.positive, value)


def binary(sign: str, left: Any, right: Any) -> Any:
    if sign in _ARITHMETIC:
        return rowwise(_ARITHMETIC[sign], left, right)
    if sign in _COMPARISONS:
        return _compare(sign, left, right)
    if sign == "%in%":
        return _is_member(left, right)
    if sign == ":":
        if has_rows(left) or has_rows(right):
            raise ValueError("inside a call, ':' makes a sequence of constants; multiply with '*'")
        return sequence(number("its start", left), number("its end", right), 1 if left <= right else -1)
    return rowwise(lambda a, b: _connective(sign == "|", a, b), left, right)


def matches_labels(sign: str, left: Any, right: Any) -> bool:
    """Whether an operation asks if two values read the same as levels."""
    return sign == "%in%" or (sign in ("==", "!=") and (_is_text(left) or _is_text(right)))


def _compare(sign: str, left: Any, right: Any) -> Any:
    compare = _COMPARISONS[sign]
    if is_times(left) or is_times(right):
        scale = left if is_times(left) else right
        left, right = _as_times(scale, left), _as_times(scale, right)
    elif isinstance(left, TIME_CONSTANTS) or isinstance(right, TIME_CONSTANTS):
        raise ValueError("a date is compared with a column of another kind; convert it with as.Date()")
    elif _is_text(left) or _is_text(right):
        left, right = _ranks(sign, left, right)
    if not (isinstance(left, pd.Index) or isinstance(right, pd.Index)):
        return rowwise(lambda a, b: logical(compare(a, b), np.isnan(a) | np.isnan(b)), left, right)
    # Times and large integers are compared as they are, since floats would round them.
    left, right = (as_numbers(side) if isinstance(side, Factor) else side for side in (left, right))
    known = ~(pd.isna(left) | pd.isna(right))
    truth = np.zeros(len(known), bool)
    truth[known] = compare(*(side[known] if has_rows(side) else side for side in (left, right)))
    return logical(truth, ~known)


def _as_times(scale: pd.Index, value: Any) -> Any:
    if isinstance(value, tuple):
        raise ValueError("to compare with several values, use %in%")
    if isinstance(value, Factor):
        return on_scale_of(scale, [*value.levels, None])[value.codes]
    return on_scale_of(scale, value) if has_rows(value) else on_scale_of(scale, [value])[0]


def _is_member(value: Any, members: Any) -> Factor:
    items = tuple(members) if isinstance(members, set | frozenset) else as_items(members)
    if is_times(value):
        return logical(value.isin(on_scale_of(value, list(items))), missing_rows(value))
    rows = as_factor(value)
    labels = {level_label(item) for item in items}
    return logical(rows.spread([level in labels for level in rows.levels], False), rows.codes < 0)


def _connective(decisive: bool, a: Any, b: Any) -> Any:
    """R's ``|`` if ``decisive`` is True, and else ``&``. That value decides, even beside a missing one."""
    decided = (((a != 0) == decisive) & ~np.isnan(a)) | (((b != 0) == decisive) & ~np.isnan(b))
    return logical(decided == decisive, ~decided & (np.isnan(a) | np.isnan(b)))


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, Factor) and value.kind != "logical")


def _ranks(sign: str, *sides: Any) -> list[Any]:
    """Replace text and levels by numbers that compare the same way."""
    if any(isinstance(side, tuple) for side in sides):
        raise ValueError("to compare with several values, use %in%")
    operands = [as_factor(side) if has_rows(side) else level_label(side) for side in sides]
    labels = {label for side in operands for label in (side.levels if isinstance(side, Factor) else [side])}
    order = sorted(labels, key=sort_key)
    if sign not in ("==", "!="):
        ordered = [side for side in operands if isinstance(side, Factor) and side.kind == "ordered"]
        if ordered and labels <= set(ordered[0].levels):
            order = list(ordered[0].levels)
        elif not all(isinstance(side, str) or getattr(side, "kind", "") == "text" for side in sides):
            raise ValueError(
                f"'{sign}' needs two numbers, two texts, or an ordered factor and one of its levels"
            )
    rank = {label: float(position) for position, label in enumerate(order)}
    return [
        side.spread([rank[level] for level in side.levels], math.nan)
        if isinstance(side, Factor)
        else rank[side]
        for side in operands
    ]

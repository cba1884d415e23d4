"""Columns of float32, Stata's default type, are compared and grouped as the decimals that they stand for.

0.2 is stored as 0.20000000298. Arithmetic hardly feels that, but ``dose <= 0.2`` would leave out every row of
dose 0.2. So within an operation whose result jumps, and which reads such a column, each number is read as the
short decimal that has its float32 value.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .syntax import COMPARISONS, Node

_JUMPING_OPERATORS = {*COMPARISONS, "%in%", "%%", "%", "%/%", "//"}
_JUMPING_FUNCTIONS = {
    *("factor", "as.factor", "ordered", "as.ordered", "C", "interaction", "cut", "as.character", "lag"),
    *("floor", "ceiling", "trunc", "round", "sign", "as.integer"),
    *("np.floor", "np.ceil", "np.trunc", "np.round", "np.sign", "np.isin", "np.digitize"),
}
_DIGITS = (7, 6)  # float32 keeps every decimal of 6 digits and most of 7. The shorter, tried last, wins.


def is_float32(dtype: Any) -> bool:
    return getattr(dtype, "kind", None) == "f" and dtype.itemsize == 4


def jumps(node: Node) -> bool:
    """Whether the last bit of an operand can change the result of this operation outright."""
    if node.kind == "call":
        return node.value[0].rpartition("::")[2] in _JUMPING_FUNCTIONS
    return node.kind == "chain" and not _JUMPING_OPERATORS.isdisjoint(node.value)


def as_decimals(value: Any) -> Any:
    """A formula's value, with its float32 numbers as decimals.

    A constant is rounded to float32 first, as pandas does, so that 1/3 equals a stored third.
    """
    if isinstance(value, tuple | set | frozenset):
        return type(value)(map(as_decimals, value))
    if isinstance(value, float | np.float32) and not value.is_integer():
        return float(_decimals(np.array([value], np.float32).astype(float))[0])
    if isinstance(value, np.ndarray):
        with np.errstate(all="ignore"):
            return _decimals(value)
    return value


def _decimals(values: Array) -> Array:
    """The values, where each fraction that float32 holds exactly is replaced by its short decimal, if any."""
    is_stored_fraction = (values.astype(np.float32) == values) & (values != np.floor(values))
    exponent = np.floor(np.log10(np.abs(values)))
    result = values
    for digits in _DIGITS:
        scale = 10.0 ** (digits - 1 - exponent)
        decimal = np.round(values * scale) / scale
        result = np.where(is_stored_fraction & (decimal.astype(np.float32) == values), decimal, result)
    return result

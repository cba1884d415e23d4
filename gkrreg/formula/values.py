"""The values that a formula computes with, and R's conversions between them.

A value with one entry per row is a float array (a matrix for a basis), a `Factor`, or a pandas
Index for what floats cannot hold: dates and times, and integers from 2^53 up. Anything else is a
constant: a number, text, a logical, a tuple of those (R's ``c()``), or a Python object.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import is_number, listing
from .._numbers import r_number
from .._storage import TRANSIENT, stored
from .collation import in_order
from .remedies import way_to_numbers
from .times import advice_on_times, is_times, time_constant, time_labels

EXACT_FLOATS = 2**53  # from here on, floats skip integers
_ROUNDING = 1e-11  # relative; a matrix product may sum in another order on other rows
_LOGICAL = ("FALSE", "TRUE")


class ExplainedError(ValueError):
    """An error that already names its place in the formula."""


class UnseenLevelError(ValueError):
    """New data have a level that the fit has not seen."""


@stored("factor")
@dataclass(frozen=True)
class Factor:
    """Rows of text, logicals or levels. A code of -1 is a missing value."""

    codes: Array
    levels: tuple[str, ...]
    kind: str  # "text", "logical", "factor", "numbered" (a factor made of numbers) or "ordered"
    contrast: Any = field(default=None, metadata=TRANSIENT)  # asked for with C()

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Factor:
        return replace(self, codes=self.codes[rows])

    def spread(self, by_level: Sequence[Any] | Array, missing: Any) -> Array:
        """Give each row the entry of its level."""
        return np.append(np.asarray(by_level, dtype=type(missing)), missing)[self.codes]

    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def used_levels(self) -> tuple[str, ...]:
        return tuple(self.levels[code] for code in np.flatnonzero(self.counts()).tolist())

    def recoded(self, levels: Iterable[str], keep_others: bool = False) -> Factor:
        """The same rows under other levels. Rows at a level not listed go missing, or keep it at the end."""
        listed = tuple(dict.fromkeys([*levels, *(self.levels if keep_others else ())]))
        if listed == self.levels:
            return self
        position = {level: code for code, level in enumerate(listed)}
        return replace(
            self, codes=self.spread([position.get(old, -1) for old in self.levels], -1), levels=listed
        )

    def restricted(self, levels: Sequence[str], owner: str, others: Sequence[str] = ()) -> Factor:
        """The same rows under the levels of the fit and then any ``others``, refusing all else."""
        known = {*levels, *others}
        if unseen := [level for level in self.used_levels() if level not in known]:
            raise UnseenLevelError(
                f"{owner} has the level {listing(unseen)} in newdata, which the fit has not seen; "
                f"its levels are {listing(levels)}. Drop those rows or refit."
            )
        return self.recoded([*levels, *others])

    def to_pandas(self) -> Any:
        if self.kind == "logical":
            return self.codes == 1 if self.codes.min(initial=0) >= 0 else self.spread([False, True], None)
        values = pd.Categorical.from_codes(self.codes, list(self.levels), ordered=self.kind == "ordered")
        return np.asarray(values, dtype=object) if self.kind == "text" else values


Variable: TypeAlias = Array | Factor  # what a term ends as
Column: TypeAlias = Array | Factor | pd.Index


def has_rows(value: Any) -> bool:
    return isinstance(value, np.ndarray | Factor | pd.Index)


def missing_rows(value: Column) -> Array:
    if isinstance(value, Factor):
        return value.codes < 0
    if isinstance(value, pd.Index):
        return np.array(value.isna())
    return np.isnan(value if value.ndim == 1 else value.max(axis=1))


def without_blanks(column: Column) -> Column:
    """The column with blank text as missing. That is how Stata and SPSS store missing text."""
    if not isinstance(column, Factor):
        return column
    return column.recoded(level for level in column.levels if level.strip())


def group_codes(column: Column) -> Array:
    """Number the distinct values of a column from 0. Missing values count as one more."""
    return pd.factorize(as_level_values(column), use_na_sentinel=False)[0]


def as_level_values(column: Column) -> Any:
    """The column with one value for each level. This is the one rule for what a level is.

    Numbers are the same level if they read alike to R's 15 digits, as 0.1 + 0.2 and 0.3 do. Whole numbers
    and factors come as integers, which pandas hashes several times faster than floats.
    """
    if isinstance(column, Factor):
        return column.codes
    if not isinstance(column, np.ndarray):
        return column
    with np.errstate(invalid="ignore"):
        whole = column.astype(np.int64)
    if (whole == column).all():
        return whole
    codes, values = pd.factorize(column, use_na_sentinel=False)
    rounded = [value if value.is_integer() else float(f"{value:.15g}") for value in values.tolist()]
    return np.array(rounded)[codes]


def joined(first: Column, second: Column) -> Column:
    """The rows of two columns of one kind."""
    if isinstance(first, Factor):
        second = as_factor(second).recoded(first.levels, keep_others=True)
        return Factor(np.concatenate([first.codes, second.codes]), second.levels, first.kind)
    if isinstance(first, pd.Index) or isinstance(second, pd.Index):
        return pd.Index(first).append(pd.Index(second))
    return np.concatenate([first, as_numbers(second)])


def same_values(first: Column, second: Column) -> bool:
    """Whether two columns agree in every row, gaps included, up to rounding error."""
    if len(first) != len(second) or not np.array_equal(missing_rows(first), missing_rows(second)):
        return False
    if isinstance(first, Factor) and isinstance(second, Factor):
        return np.array_equal(first.recoded(second.levels).codes, second.codes)
    if missing_rows(first).all():
        return True
    if isinstance(first, Factor) or isinstance(second, Factor):
        return False
    if isinstance(first, pd.Index) or isinstance(second, pd.Index):
        known = ~missing_rows(first)
        return bool(np.all(first[known] == second[known]))
    if first.shape != second.shape:
        return False
    # A result near 0 may be what is left of larger numbers, and carry their rounding error.
    finite = np.abs(second[np.isfinite(second)])
    floor = _ROUNDING * np.median(finite) if len(finite) else 0.0
    return np.allclose(first, second, rtol=_ROUNDING, atol=floor, equal_nan=True)


def level_label(value: Any) -> str:
    """How a value reads as a level: ``10``, never ``10.0``."""
    if type(value) is str:
        return value
    if isinstance(value, bool | np.bool_):
        return _LOGICAL[bool(value)]
    if is_number(value):
        return str(int(value)) if math.isfinite(value) and value == int(value) else r_number(float(value))
    return str(value)


def labelled(codes: Array, values: Iterable[Any], kind: str) -> Factor:
    """A factor from codes into ``values``. Values that read alike become one level."""
    labels = [level_label(value) for value in values]
    distinct = dict.fromkeys(labels)
    return Factor(codes, tuple(labels), kind).recoded(in_order(distinct) if kind == "text" else distinct)


def text_factor(values: Any) -> Factor:
    codes, distinct = pd.factorize(values)
    return labelled(codes, distinct.tolist(), "text")


def logical(truth: Any, missing: Any = False) -> Any:
    """Logical rows, or a logical constant, which is NaN when missing."""
    if np.ndim(truth) == 0:
        return math.nan if missing else bool(truth)
    if np.ndim(truth) > 1:
        raise ValueError("a matrix cannot be compared; use one column")
    return Factor(np.where(missing, -1, truth.astype(np.intp)), _LOGICAL, "logical")


def as_factor(value: Any) -> Factor:
    if isinstance(value, Factor):
        return value
    if not has_rows(value) or value.ndim != 1:
        raise ValueError("a factor needs one column of the data")
    codes, distinct = pd.factorize(as_level_values(value), sort=True)
    if is_times(value):
        return labelled(codes, time_labels(distinct), "factor")
    return labelled(codes, distinct.tolist(), "numbered")


def as_numbers(value: Any) -> Array:
    """The value as floats, for arithmetic. Logicals are 0 and 1."""
    if isinstance(value, Factor):
        if value.kind != "logical":
            raise ValueError(
                f"it needs numbers but got text or a factor ({listing(value.levels, 3)}); "
                + way_to_numbers(value.levels, value.kind)
            )
        return value.spread([0.0, 1.0], math.nan)
    if is_times(value):
        raise ValueError(f"it needs numbers, but its column {advice_on_times(value, None)}")
    if isinstance(value, pd.Index):
        return value.to_numpy(dtype=float, na_value=np.nan)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it needs numbers but got {value!r}")
    return array.astype(float, copy=False)


def required_numbers(column: Column, owner: str, name: str | None = None) -> Array:
    """A column as floats, for an ``owner`` such as "weights". ``name`` is the column's in the data."""
    if is_times(column):
        raise ValueError(f"{owner} must be numbers, but {advice_on_times(column, name)}.")
    if isinstance(column, Factor) and column.kind != "logical":
        raise ValueError(
            f"{owner} must be numbers or logicals, but holds text or a factor ({listing(column.levels, 3)}); "
            f"{way_to_numbers(column.levels, column.kind, name)}."
        )
    return as_numbers(column)


def as_numeric_column(x: Any) -> Array:
    values = as_numbers(x)
    if not has_rows(x) or values.ndim != 1:
        raise ValueError("it needs one numeric column")
    return values


def as_items(value: Any) -> tuple[Any, ...]:
    """A constant as a vector."""
    if has_rows(value):
        raise ValueError("it needs constants, such as c(1, 2), where it got a column")
    return value if isinstance(value, tuple) else (value,)


def as_constant(value: Any) -> Any:
    """NumPy's results as plain constants."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return time_constant(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "Mm":
        value = list(value.ravel())
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(as_constant(item) for item in value)
    return value


def as_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be TRUE or FALSE (is there a column or variable called T or F?)")
    return value


def read_number(text: str) -> float | None:
    """The finite number that text spells, if it does."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) and "_" not in text else None

"""Read the user's table, of whatever kind, into float arrays and factors."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import is_number, listing
from ..errors import DataWarning, warn
from .deparse import quoted
from .limits import MAX_COLUMNS
from .values import Factor, as_factor, as_numbers, labelled, logical, missing_rows, text_factor

Column = Array | Factor

_HEAD = 20_000  # rows
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period"}
_LOOKS_NUMERIC = re.compile(r"[-+−<>$€£]?\s*[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s*[%$€£]?")
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def _is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


class Table:
    """Named columns of one length, converted when first asked for. The source is never changed."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self.argument = argument
        self.index: pd.Index | None = None
        self.length: int | None = None
        self.read: dict[str, Column] = {}
        if isinstance(data, pd.DataFrame):
            keys, self.index, self.length = data.columns.tolist(), data.index, len(data)
        elif _is_polars(data) and hasattr(data, "height"):
            keys, self.length = data.columns, data.height
        elif isinstance(data, Mapping):
            keys = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            keys, self.length = list(data.dtype.names), len(data)
        else:
            raise TypeError(
                f"{argument} must be a pandas or polars DataFrame or a dict of columns; got "
                f"{type(data).__name__}. Make one with pandas.DataFrame, pandas.read_csv, or a lazy frame's "
                "collect."
            )
        self.source = data
        self.names = [str(key) for key in keys]
        self.keys = dict(zip(self.names, keys))

    def __contains__(self, name: str) -> bool:
        return name in self.keys or name in self.read

    def __getitem__(self, name: str) -> Column:
        if name not in self.read:
            if len(self.keys) < len(self.names) and self.names.count(name) > 1:
                raise ValueError(f"{self.argument} has several columns named {name!r}; rename or drop one.")
            self.add(name, self.source[self.keys[name]])
        return self.read[name]

    def add(self, name: str, values: Any) -> None:
        column = read_column(name, values)
        if self.length is None:
            self.length = len(column)
        if len(column) != self.length:
            raise ValueError(
                f"{name!r} has {len(column)} values, but the variables before it have {self.length}. "
                "Give every variable one value per row."
            )
        if isinstance(values, pd.Series | pd.DataFrame) and not isinstance(self.source, pd.DataFrame):
            if self.index is not None and not self.index.equals(values.index):
                raise ValueError(
                    f"{name!r} has another index than the variables before it, so the rows may not match. "
                    "Join them in one DataFrame first."
                )
            self.index = values.index
        self.read[name] = column

    def refuse_identifier(self, name: str, term: str, wrapped: bool) -> None:
        """Spot a long column with a level for every row from its first part, before all are sorted."""
        values = self.source[self.keys[name]] if name in self.keys and (self.length or np.inf) > _HEAD else ()
        if not is_vector(values) or len(values) <= _HEAD:
            return
        part = values.iloc[:_HEAD] if hasattr(values, "iloc") else values[:_HEAD]
        if isinstance(getattr(part, "dtype", None), pd.CategoricalDtype):
            part, wrapped = pd.Categorical(part).codes, True
        head = read_column(name, part)
        if not isinstance(head, Factor):
            count = len(np.unique(head)) if wrapped else 0
        elif (count := len(head.levels)) > 2 * MAX_COLUMNS and not wrapped:
            refuse_numbers_as_text(name, head)
        if count > 2 * MAX_COLUMNS:
            raise ValueError(
                f"The term {term} has over {2 * MAX_COLUMNS:,} levels, and a design is limited to "
                f"{MAX_COLUMNS:,} columns. If it identifies rows, drop it from the formula."
            )

    def row_labels(self) -> pd.Index:
        if self.length is None and self.names:  # no variable was read, as in predicting from y ~ 1
            self.length = int(np.size(self.source[self.keys[self.names[0]]]))
        return pd.RangeIndex(self.length or 0) if self.index is None else self.index


def is_vector(value: Any) -> bool:
    kinds = (list, tuple, range, pd.Series, pd.Index, pd.DataFrame, pd.api.extensions.ExtensionArray)
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, kinds) or (_is_polars(value) and hasattr(value, "dtype"))


def read_column(name: str, values: Any) -> Column:
    """One column as floats (NaN where missing) or a factor. The floats may share the user's memory."""
    if isinstance(values, Factor):
        return values
    if _is_polars(values):
        values = _from_polars(values)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    elif not hasattr(values, "dtype") or np.ndim(values) == 0:
        values = np.array(values, dtype=object, ndmin=1)
    if np.ndim(values) > 1:
        return _matrix(name, values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        return np.asarray(values, dtype=float)
    return _from_series(name, values if isinstance(values, pd.Series) else pd.Series(values))


def _from_polars(values: Any) -> Any:
    """Without pyarrow, which polars needs for ``to_pandas``."""
    if type(values.dtype).__name__ == "Enum":
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    return values.to_numpy()


def _matrix(name: str, values: Any) -> Column:
    array = np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        return read_column(name, array[:, 0])
    try:
        if array.ndim == 2 and array.shape[1] and array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name!r} has shape {array.shape}; pass one column, or a matrix of numbers.")


def _from_series(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary"):
        series = series.array.__arrow_array__().to_pandas()
        if not series.cat.ordered:  # a way of storing values; the dictionary's order is an accident
            series = series.astype(object)
    if isinstance(series.dtype, pd.CategoricalDtype):
        categories = series.cat.categories.tolist()
        kind = (
            "ordered" if series.cat.ordered else "numbered" if all(map(is_number, categories)) else "factor"
        )
        return labelled(series.cat.codes.to_numpy().astype(np.intp), categories, kind)
    content = {"b": "boolean", "M": "date", "m": "timedelta", "c": "complex"}.get(series.dtype.kind)
    if series.dtype.kind in "iuf":
        content = "floating"
    elif content is None:
        if not isinstance(series.dtype, pd.StringDtype | np.dtype):
            series = series.astype(object)
        content = pd.api.types.infer_dtype(series, skipna=True)
        if content.startswith("mixed") or content in ("integer-na", "unknown-array"):
            content = pd.api.types.infer_dtype(
                series.dropna().to_numpy(object)
            )  # None, NaN, NA and NaT mixed in
    if content in _NUMBERS:
        return series.to_numpy(dtype=float, na_value=np.nan)
    if content == "boolean":
        return logical(series.to_numpy(dtype=object, na_value=False).astype(bool), series.isna().to_numpy())
    if content in _TIMES:
        origin = "" if content.startswith("timedelta") else f" - data[{name!r}].min()"
        raise ValueError(
            f"The column {name!r} holds dates or times, and its unit is yours to choose. Convert it first, "
            f"for days with (data[{name!r}]{origin}) / pandas.Timedelta(days=1)."
        )
    if content == "string":
        return text_factor(series)
    kinds = set(map(type, series.dropna()))
    if not all(issubclass(kind, str | np.bool_) or hasattr(kind, "as_integer_ratio") for kind in kinds):
        found = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise ValueError(f"The column {name!r} holds {found} values; convert it to numbers or text.")
    if any(issubclass(kind, str) for kind in kinds):
        return text_factor(series)
    return series.to_numpy(dtype=float, na_value=np.nan)


def refuse_numbers_as_text(name: str, column: Factor, as_factor_too: bool = True) -> None:
    """A numeric column that a CSV reader left as text would silently become one dummy per value."""
    levels = [level.strip() for level in column.levels]
    if len(levels) <= 10 or 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(level)) for level in levels) <= len(levels):
        return
    odd = [level for level in levels if not _PLAIN_NUMBER.fullmatch(level)]
    strays = [level for level in odd if not _LOOKS_NUMERIC.fullmatch(level)]
    example = (strays or odd or levels)[0]
    remedy = (
        f'pandas.to_numeric(data[{name!r}], errors="coerce"), '
        "which turns what it cannot read into missing values"
    )
    if any("," in level for level in odd):
        remedy = f'read_csv(..., decimal=",") or thousands=",", whichever the commas mean, then {remedy}'
    if as_factor_too:
        remedy += f"; or write factor({quoted(name)}) for one level per value"
    raise ValueError(
        f"The column {name!r} is text, but most of its distinct values read as numbers "
        f"(it holds {example!r}). Convert it with {remedy}."
    )


def warn_of_lookalikes(label: str, levels: tuple[str, ...]) -> None:
    """Levels that differ only in spacing or Unicode form are distinct, as in R, but seldom meant to be."""
    seen: dict[str, str] = {}
    for level in levels[:MAX_COLUMNS]:
        if (twin := seen.setdefault(" ".join(unicodedata.normalize("NFKC", level).split()), level)) != level:
            warn(
                f"{label} has the levels {twin!a} and {level!a}, which look alike but are fitted apart. "
                'To merge them, clean the column with .str.normalize("NFKC").str.strip().',
                DataWarning,
            )
            return


def conformed(name: str, column: Column, trained: Any) -> Column:
    """A column of new data, as the kind of column that the fit was trained on."""
    gaps = missing_rows(column)
    if isinstance(trained, Factor):
        if gaps.all():
            return Factor(np.full(len(gaps), -1), trained.levels, trained.kind)
        if (
            trained.kind == "logical"
            and not isinstance(column, Factor)
            and np.isin(column[~gaps], (0, 1)).all()
        ):
            return logical(column == 1, gaps)
        rows = as_factor(column)
        if trained.kind == "logical":
            rows = rows.restricted(trained.levels, repr(name))
        return Factor(rows.codes, rows.levels, trained.kind).recoded(trained.levels, keep_others=True)
    if isinstance(column, Factor):
        if column.kind == "logical":
            column = as_numbers(column)
        elif column.kind == "numbered" or gaps.all():
            column = column.spread(pd.to_numeric(column.levels, errors="coerce"), np.nan)
        else:
            raise ValueError(
                f"{name!r} was numeric in the fit, but is text in newdata ({listing(column.levels, 3)}). "
                "Convert it with pandas.to_numeric."
            )
    if column.shape[1:] != trained:
        raise ValueError(
            f"{name!r} has rows of shape {column.shape[1:]} in newdata, but {trained} in the fit."
        )
    return column

"""Read one column, from whatever library, as floats, a factor, or values that floats cannot hold."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._checks import is_number, listing
from .times import is_times, on_scale_of, read_times
from .values import (
    EXACT_FLOATS,
    Column,
    Factor,
    as_factor,
    as_numbers,
    labelled,
    level_label,
    logical,
    missing_rows,
    text_factor,
)

# The names that pandas.api.types.infer_dtype gives to what a column holds.
_NUMBERS = {"floating", "mixed-integer-float", "decimal", "empty"}
_TIMES = {"datetime", "datetime64", "date", "time", "timedelta", "timedelta64", "period"}
_CONTENT_OF_KIND = {
    "b": "boolean",
    "i": "integer",
    "u": "integer",
    "f": "floating",
    "M": "datetime",
    "m": "timedelta",
}
# polars would lose values, or panic, in turning these into NumPy's types.
_POLARS_OBJECTS = {"Int128", "UInt128", "Decimal", "Null", "Object", "List", "Struct", "Binary", "Time"}


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_vector(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if library_of(value) in ("polars", "pyarrow"):
        return hasattr(value, "__len__") and not isinstance(value, dict)
    kinds = (list, tuple, range, pd.Series, pd.Index, pd.DataFrame, pd.api.extensions.ExtensionArray)
    return isinstance(value, kinds)


def plain_values(values: Any) -> Any:
    """The same values as a NumPy array or a pandas object. A table of one column gives that column."""
    library = library_of(values)
    if library == "polars":
        return _from_polars(values)
    if library == "pyarrow":
        values = values.to_pandas(integer_object_nulls=True)
        return _from_arrow_categories(values) if isinstance(values, pd.Series) else plain_values(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_frame(index=False, allow_duplicates=True)
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, 0] if values.shape[1] == 1 else values
    if not hasattr(values, "dtype") or np.ndim(values) == 0:
        values = np.array(values, dtype=object, ndmin=1)
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values.reshape(-1) if isinstance(values, np.ma.MaskedArray) else np.asarray(values)[:, 0]
    return _unmasked(values) if isinstance(values, np.ma.MaskedArray) else values


def _unmasked(values: Any) -> Array:
    if values.dtype.kind in "fMm":
        return np.asarray(values.filled(np.array("nan" if values.dtype.kind == "f" else "NaT", values.dtype)))
    return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))


def _from_polars(values: Any) -> Any:
    """A polars column as NumPy's or pandas' type, without the pyarrow that ``to_pandas`` would need."""
    if hasattr(values, "height"):
        return _from_polars(values.to_series()) if values.width == 1 else values.to_numpy()
    kind = type(values.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    if kind in _POLARS_OBJECTS:
        return pd.Series(values.to_list(), dtype=object).to_numpy()
    if values.dtype.is_integer() and values.null_count():
        return pd.arrays.IntegerArray(values.fill_null(0).to_numpy(), values.is_null().to_numpy())
    if kind == "Datetime" and values.dtype.time_zone:
        return pd.DatetimeIndex(values.to_numpy(), tz="UTC").tz_convert(values.dtype.time_zone).array
    return values.to_numpy()


def _from_arrow_categories(series: pd.Series) -> Any:
    """A column from Arrow. An unordered dictionary becomes plain values, since its order is an accident."""
    if isinstance(series.dtype, pd.CategoricalDtype) and not series.cat.ordered:
        series = series.astype(object)
    return series.array if isinstance(series.dtype, pd.api.extensions.ExtensionDtype) else series.to_numpy()


def read_column(name: str, values: Any) -> Column:
    """One column, with NaN or a code of -1 where it is missing. Floats may share the user's memory."""
    if isinstance(values, Factor):
        return values
    try:
        values = plain_values(values)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ValueError(
            f"{name!r} cannot be read as a column ({error}); convert it to numbers or text."
        ) from None
    if np.ndim(values) > 1:
        return _matrix(name, values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "f":
        return np.asarray(values, dtype=float)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        return _integers(np.asarray(values))
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "VS":
        values = np.asarray(values).astype(object)
    return _from_series(name, values if isinstance(values, pd.Series) else pd.Series(values))


def _matrix(name: str, values: Any) -> Array:
    try:
        if isinstance(values, pd.DataFrame):
            values = values.to_numpy(dtype=float, na_value=np.nan) if _all_numeric(values) else values
        array = np.asarray(values)
        if array.ndim == 2 and array.shape[1] and array.dtype.kind in "biufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name!r} has shape {np.shape(values)}; pass one column, or a matrix of numbers.")


def _all_numeric(table: pd.DataFrame) -> bool:
    return all(dtype.kind in "biuf" for dtype in table.dtypes)


def _integers(values: Array | pd.Series) -> Column:
    """Integers as floats; or as a pandas Index if floats would round one, and so might merge two ids."""
    if isinstance(values, pd.Series):
        floats = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        floats = values.astype(float)
    if not len(floats) or not max(np.fmax.reduce(floats), -np.fmin.reduce(floats)) >= EXACT_FLOATS:
        return floats
    for dtype in ("Int64", "UInt64"):
        try:
            known = pd.Series(values).to_numpy(dtype=object, na_value=0).astype(dtype.lower())
        except OverflowError:
            continue
        return pd.Index(pd.arrays.IntegerArray(known, np.isnan(floats)))
    return floats


def _content(series: pd.Series) -> str:
    if series.dtype.kind in _CONTENT_OF_KIND:
        return _CONTENT_OF_KIND[series.dtype.kind]
    content = pd.api.types.infer_dtype(series, skipna=True)
    if content.startswith("mixed") or content in ("integer-na", "unknown-array"):
        # None, NaN, NA and NaT may be mixed in.
        content = pd.api.types.infer_dtype(series.dropna().to_numpy(object))
    return content


def _from_series(name: str, series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.SparseDtype):
        return read_column(name, series.sparse.to_dense())
    if isinstance(series.dtype, pd.ArrowDtype):
        if str(series.dtype).startswith("dictionary"):
            return read_column(name, series.array.__arrow_array__())
        if series.dtype.kind not in "biuMm":
            values = series.array.__arrow_array__()
            values = values.to_numpy() if series.dtype.kind == "f" else values.to_pylist()
            series = pd.Series(values, dtype=float if series.dtype.kind == "f" else object)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _from_categories(series)
    content = _content(series)
    if content == "integer":
        return _integers(series)
    if content in _NUMBERS:
        return series.to_numpy(dtype=float, na_value=np.nan)
    if content == "boolean":
        return logical(series.to_numpy(dtype=object, na_value=False).astype(bool), series.isna().to_numpy())
    if content in _TIMES:
        return read_times(name, series, content)
    if content == "string":
        return text_factor(series)
    kinds = set(map(type, series.dropna()))
    if not all(issubclass(kind, str | np.bool_) or hasattr(kind, "as_integer_ratio") for kind in kinds):
        found = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise ValueError(f"The column {name!r} holds {found} values; convert it to numbers or text.")
    if any(issubclass(kind, str) for kind in kinds):
        return text_factor(series)
    return series.to_numpy(dtype=float, na_value=np.nan)


def _from_categories(series: pd.Series) -> Factor:
    categories = series.cat.categories.tolist()
    kind = "numbered" if all(map(is_number, categories)) else "factor"
    codes = series.cat.codes.to_numpy().astype(np.intp)
    return labelled(codes, categories, "ordered" if series.cat.ordered else kind)


def dtype_of(values: Any, column: Column) -> Any:
    """The dtype that `as_series` is to restore, or None if the column says it all."""
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "O" and isinstance(column, np.ndarray):
        return np.dtype(np.int64) if pd.api.types.infer_dtype(values, skipna=False) == "integer" else None
    if isinstance(dtype, np.dtype):
        return dtype if dtype.kind in "iu" or dtype == np.float32 else None
    if isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return dtype
    is_plain_number = getattr(dtype, "kind", "O") in "biuf" and not isinstance(dtype, pd.SparseDtype)
    return dtype if isinstance(dtype, pd.api.extensions.ExtensionDtype) and is_plain_number else None


def as_series(column: Column, dtype: Any, index: pd.Index) -> pd.Series:
    """A private copy of a column, under ``dtype`` if that changes no value. Integers get 64 bits."""
    if isinstance(column, Factor) and isinstance(dtype, pd.CategoricalDtype):
        position = {level_label(category): k for k, category in enumerate(dtype.categories)}
        if position.keys() >= set(column.used_levels()):
            codes = column.spread([position.get(level, -1) for level in column.levels], -1)
            return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), index.copy())
        dtype = None
    series = pd.Series(column.to_pandas() if isinstance(column, Factor) else column, index.copy(), copy=True)
    if dtype is None:
        return series
    is_small = dtype.kind == "u" or (dtype.kind == "i" and dtype.itemsize < 8)
    if is_small and not isinstance(column, pd.Index):
        dtype = np.int64 if isinstance(dtype, np.dtype) else "Int64"
    try:
        restored = series.astype(dtype)
    except (TypeError, ValueError):
        return series
    if isinstance(column, Factor) or restored.astype(series.dtype).equals(series):
        return restored
    return series


def kind_of(column: Column) -> Any:
    """The type that this column must have in new data.

    For a factor or times, it is the column without its rows. For numbers, it is the shape of one row.
    """
    if isinstance(column, Factor) or is_times(column):
        return column[:0]
    return column.shape[1:]


def conformed(name: str, column: Column, trained: Any) -> Column:
    """A column of new data, as the kind of column that the fit was trained on.

    ``trained`` is that column's `kind_of`.
    """
    if isinstance(trained, Factor):
        return _conformed_levels(name, column, trained)
    if is_times(trained):
        return _conformed_times(name, column, trained)
    if is_times(column):
        raise ValueError(
            f"{name!r} was numeric in the fit, but holds dates or times in newdata. Convert it likewise."
        )
    if isinstance(column, Factor):
        if column.kind == "logical":
            column = as_numbers(column)
        elif column.kind == "numbered" or missing_rows(column).all():
            numbers = [
                int(level) if level.isdecimal() else pd.to_numeric(level, errors="coerce")
                for level in column.levels
            ]
            column = read_column(name, np.array([*numbers, None], dtype=object)[column.codes])
        else:
            raise ValueError(
                f"{name!r} was numeric in the fit, but is text in newdata ({listing(column.levels, 3)}). "
                "Code it as in the data that were fitted; pandas.to_numeric reads numbers from text."
            )
    if (shape := getattr(column, "shape", ())[1:]) != trained:
        raise ValueError(f"{name!r} has rows of shape {shape} in newdata, but {trained} in the fit.")
    return column


def _conformed_levels(name: str, column: Column, trained: Factor) -> Factor:
    gaps = missing_rows(column)
    if gaps.all():
        return Factor(np.full(len(gaps), -1), trained.levels, trained.kind)
    if trained.kind == "logical" and isinstance(column, np.ndarray) and np.isin(column[~gaps], (0, 1)).all():
        return logical(column == 1, gaps)
    rows = as_factor(column)
    if is_times(column) and not set(rows.levels) <= set(trained.levels):
        # Dates that were categories keep pandas' spelling, with the time of day.
        rows = _from_categories(pd.Series(column, dtype="category"))
    if trained.kind == "logical":
        rows = rows.restricted(trained.levels, repr(name))
    return Factor(rows.codes, rows.levels, trained.kind).recoded(trained.levels, keep_others=True)


def _conformed_times(name: str, column: Column, trained: pd.Index) -> pd.Index:
    if missing_rows(column).all():
        return on_scale_of(trained, [None] * len(column))
    try:
        if isinstance(column, Factor):
            return on_scale_of(trained, [*column.levels, None])[column.codes]
        return on_scale_of(trained, column)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name!r} held dates or times in the fit, but not such in newdata: {error}."
        ) from None

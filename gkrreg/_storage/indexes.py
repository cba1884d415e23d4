"""A pandas Index as plain state that every version of pandas can rebuild.

The state has a ``kind``, the ``values``, a ``detail`` that depends on the kind, and the ``name``.
"""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Converter = Callable[[Any], Any]  # of any other value, to plain state or back

# pandas 2.2 renamed these units of periods, and pandas 3 no longer knows the old names.
_RENAMED_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_OLD_UNITS = {new: old for old, new in _RENAMED_UNITS.items()}
_HAS_OLD_UNITS = pd.__version__.startswith("2.1.")
_ARROW_TIME = re.compile(r"timestamp\[(\w+)(?:, tz=(.+))?\]\[pyarrow\]")


def index_to_plain(index: pd.Index, to_plain: Converter) -> dict[str, Any]:
    def state(kind: str, values: Any, detail: Any = None) -> dict[str, Any]:
        return {"kind": kind, "values": values, "detail": detail, "name": to_plain(index.name)}

    def inner(part: pd.Index) -> dict[str, Any]:
        return index_to_plain(part, to_plain)

    if isinstance(index, pd.MultiIndex):
        return state("multi", [inner(index.get_level_values(i)) for i in range(index.nlevels)])
    if isinstance(index, pd.RangeIndex):
        return state("range", (index.start, index.stop, index.step))
    if isinstance(index, pd.CategoricalIndex):
        # Unused categories may name people who are not in these rows. Without rows, it stands for a dtype.
        index = index.remove_unused_categories() if len(index) else index
        return state("category", index.codes, (inner(index.categories), index.ordered))
    if isinstance(index, pd.IntervalIndex):
        return state("interval", (inner(index.left), inner(index.right)), index.closed)
    if isinstance(index, pd.PeriodIndex):
        return state("period", index.asi8, str(index.dtype))
    if isinstance(index, pd.DatetimeIndex):
        in_utc = index if index.tz is None else index.tz_convert(None)
        return state("time", in_utc.to_numpy(), (_zone(index.tz), index.freqstr))
    if isinstance(index.dtype, pd.ArrowDtype) and str(index.dtype).startswith(("timestamp", "duration")):
        return state("arrow time", inner(from_arrow_times(index)), str(index.dtype))
    if isinstance(index.dtype, np.dtype):
        if index.dtype == object and index.inferred_type != "string":
            return state("objects", [to_plain(label) for label in index])
        return state("numpy", index.to_numpy(), getattr(index, "freqstr", None))
    return state("extension", index.to_numpy(object, na_value=None), str(index.dtype))


def from_arrow_times(values: pd.Index | pd.Series) -> pd.Index:
    """Arrow dates, timestamps or durations as pandas' own."""
    return pd.Index(values.array.__arrow_array__().to_pandas(date_as_object=False))


def _zone(tz: Any) -> str | int | None:
    """A time zone by its name, or a fixed offset in seconds."""
    if tz is None:
        return None
    if (offset := tz.utcoffset(None)) is not None:
        return int(offset.total_seconds())
    return str(getattr(tz, "_filename", tz)).rpartition("zoneinfo/")[2]


def index_from_plain(state: dict[str, Any], from_plain: Converter) -> pd.Index:
    def inner(part: dict[str, Any]) -> pd.Index:
        return index_from_plain(part, from_plain)

    kind, values, detail = state["kind"], state["values"], state["detail"]
    if kind == "multi":
        return pd.MultiIndex.from_arrays([inner(level) for level in values])
    if kind == "range":
        index = pd.RangeIndex(*values)
    elif kind == "category":
        index = pd.Index(pd.Categorical.from_codes(values, inner(detail[0]), detail[1]))
    elif kind == "interval":
        index = pd.IntervalIndex.from_arrays(inner(values[0]), inner(values[1]), closed=detail)
    elif kind == "period":
        index = pd.Index(pd.arrays.PeriodArray(values, dtype=_period_dtype(detail)))
    elif kind == "time":
        index = _times(values, *detail)
    elif kind == "arrow time":
        index = _with_dtype(inner(values), detail)
    elif kind == "objects":
        index = pd.Index([from_plain(label) for label in values], dtype=object, tupleize_cols=False)
    elif kind == "extension":
        index = _with_dtype(values, detail)
    elif detail is not None and len(values) > 2:
        index = pd.TimedeltaIndex(values, freq="infer")
    else:
        index = pd.Index(values, dtype=values.dtype)
    index.name = from_plain(state["name"])
    return index


def _period_dtype(text: str) -> Any:
    """The dtype that ``period[2A-DEC]`` or ``period[2Y-DEC]`` stands for, in this pandas' spelling."""
    spellings = _OLD_UNITS if _HAS_OLD_UNITS else _RENAMED_UNITS
    text = re.sub(r"(?<=[\[\d])[A-Za-z]+", lambda unit: spellings.get(unit[0], unit[0]), text)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # business days are deprecated
        return pd.api.types.pandas_dtype(text)


def _times(in_utc: Any, zone: str | int | None, frequency: str | None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(in_utc)
    if isinstance(zone, int):
        times = times.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    elif zone is not None:
        times = times.tz_localize("UTC").tz_convert(zone)
    # pandas renames its frequencies, so they are found again from the values.
    if frequency is not None and len(times) > 2:
        times = pd.DatetimeIndex(times, freq="infer")
    return times


def _with_dtype(values: Any, dtype: Any) -> pd.Index:
    """The values under an extension dtype, or under a plain one if this installation lacks it."""
    try:
        # Before pandas 3, the dtype "str" would turn a missing label into the text "None".
        if dtype == "str" and pd.api.types.pandas_dtype(dtype).kind == "U":
            dtype = object
        elif match := _ARROW_TIME.fullmatch(dtype):  # pandas 2.1 cannot read this name
            import pyarrow

            dtype = pd.ArrowDtype(pyarrow.timestamp(*match.groups()))
        return pd.Index(values, dtype=dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return pd.Index(values)

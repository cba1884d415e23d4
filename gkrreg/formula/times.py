"""Dates, times, periods and durations. They can be levels and be compared, but are no numbers."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._storage.indexes import from_arrow_times

TIME_CONSTANTS = (datetime.date, datetime.time, datetime.timedelta, pd.Period)


def is_times(value: Any) -> bool:
    """Whether a column of a formula holds times. The only other kind of Index holds large integers."""
    return isinstance(value, pd.Index) and value.dtype.kind not in "iu"


def read_times(name: str, series: pd.Series, content: str) -> pd.Index:
    """A private copy, in pandas' own types. ``content`` is what pandas infers the values to be."""
    try:
        if isinstance(series.dtype, pd.ArrowDtype):
            return from_arrow_times(series).copy(deep=True)
        if series.dtype != object or content == "time":
            return pd.Index(series, dtype=series.dtype, copy=True)
        if content == "period":
            return pd.PeriodIndex(series)
        if content.startswith("timedelta"):
            return pd.TimedeltaIndex(series)
        return pd.DatetimeIndex(series)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(
            f"The column {name!r} holds dates or times that pandas cannot put on one scale ({error}). "
            "Convert it with pandas.to_datetime, with utc=True if the zones differ."
        ) from None


def time_labels(times: pd.Index) -> list[str]:
    """How each time reads as a level: midnight is just the date, as in R."""
    if not isinstance(times, pd.DatetimeIndex):
        return [str(time) for time in times]
    is_midnight = times.tz_localize(None) == times.tz_localize(None).normalize()
    return [str(time.date() if midnight else time) for time, midnight in zip(times, is_midnight)]


def on_scale_of(times: pd.Index, values: Any) -> pd.Index:
    """Convert other times, or text, to the type of ``times``. Those without a zone are read on its clock."""
    if any(isinstance(value, int | float) and value == value for value in values[:1]):
        raise ValueError('dates and times go with dates and times, or with text such as "2020-12-31"')
    if isinstance(times, pd.PeriodIndex):
        return pd.PeriodIndex(values, dtype=times.dtype)
    if isinstance(times, pd.TimedeltaIndex):
        return pd.TimedeltaIndex(values)
    if not isinstance(times, pd.DatetimeIndex):
        clock = [datetime.time.fromisoformat(value) if isinstance(value, str) else value for value in values]
        return pd.Index(clock, dtype=object)
    other = parsed_dates(values)
    return other.tz_localize(times.tz) if other.tz is None or times.tz is None else other.tz_convert(times.tz)


def parsed_dates(values: Any) -> pd.DatetimeIndex:
    """Read dates. Text must have the year first, since 01/02/2024 is ambiguous."""
    try:
        return pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"))
    except (ValueError, TypeError):
        raise ValueError('dates must be written with the year first, as in "2020-12-31"') from None


def advice_on_times(times: pd.Index, name: str | None) -> str:
    """How to get numbers or levels from the column ``name``, or from times that a term computed."""
    column = "column" if name is None else f"data[{name!r}]"
    span = column if isinstance(times, pd.TimedeltaIndex) else f"{column} - {column}.min()"
    return (
        "holds dates or times, and its unit is yours to choose. Convert it first, for days with "
        f"({span}) / pandas.Timedelta(days=1), or wrap it in factor() for one level per value"
    )


def time_constant(value: np.datetime64 | np.timedelta64) -> Any:
    return pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)

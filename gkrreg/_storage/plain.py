"""Values as plain state, and back.

Every dict in the state is a node whose first key is a tag, so a column name is never taken for one.
"""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import pickle
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import LASTING_PROTOCOL
from ..rng import RRandom
from .indexes import index_from_plain, index_to_plain
from .records import RECORDS, is_record, kept_fields, record_name, stored_name
from .references import Reference, Snapshot, owner_of

# Python and NumPy keep their own pickles of these readable, as we do for RRandom.
_LASTING = (
    *(str, bytes, int, float, complex, range, re.Pattern, decimal.Decimal, fractions.Fraction),
    *(datetime.date, datetime.time, datetime.timedelta, np.ndarray, RRandom),
)
_PANDAS_SCALARS = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval, type(pd.NaT))
_CONTAINERS = (dict, set, frozenset, list, tuple, str, re.Pattern, pd.Series)


def to_plain(value: Any) -> Any:
    original = value
    if isinstance(value, Snapshot):
        original = value.original
        value = value.copy
    if is_record(value):
        name = record_name(value)
        if hasattr(value, "__stored__"):
            value = value.__stored__()
        fields = {stored_name(field): to_plain(getattr(value, field.name)) for field in kept_fields(value)}
        return {"record": name, "fields": fields}
    if isinstance(value, enum.StrEnum) and type(value).__module__.startswith("gkrreg."):
        return value.value
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, _PANDAS_SCALARS):
        return {"scalar": to_plain(pd.Index([value]))}
    if value is pd.NA:
        return {"na": None}
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        return {"objects": ([_label_to_plain(item) for item in value.ravel().tolist()], value.shape)}
    if value is None or isinstance(value, _LASTING):
        return value
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    if isinstance(value, tuple):
        return tuple(to_plain(item) for item in value)
    if isinstance(value, set | frozenset):
        return {"set": [_label_to_plain(item) for item in value]}
    if isinstance(value, Mapping):
        return {"dict": [(_label_to_plain(key), to_plain(item)) for key, item in value.items()]}
    return _pandas_to_plain(value) or _object_to_plain(value, original)


def _label_to_plain(label: Any) -> Any:
    """A row label or a key as plain state. It may be any object, such as a UUID or a path.

    So Python pickles it, apart from the rest. Where it cannot be made again, its text stands in for it.
    """
    if type(label) is tuple:
        return tuple(_label_to_plain(part) for part in label)
    is_plain = isinstance(label, (*_LASTING, *_PANDAS_SCALARS, np.generic)) and not isinstance(
        label, enum.Enum
    )
    if is_plain or label is None or label is pd.NA:
        return to_plain(label)
    try:
        pickled = pickle.dumps(label, LASTING_PROTOCOL)
    except Exception:  # an object may refuse in any way
        return str(label)
    return {"label": (pickled, str(label))}


def _label(pickled: bytes, text: str) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception:  # its class may be missing here, or have changed
        return text


def _pandas_to_plain(value: Any) -> dict[str, Any] | None:
    """A pandas object as plain state, or None for any other value.

    pandas does not promise that its own pickles load in later versions.
    """
    if isinstance(value, pd.Index):
        return {"index": index_to_plain(value, _label_to_plain)}
    if isinstance(value, pd.Series):
        values = pd.Index(value, dtype=value.dtype, name=value.name, tupleize_cols=False)
        return {"series": to_plain((values, value.index))}
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, j].reset_index(drop=True) for j in range(value.shape[1])]
        return {"table": to_plain((columns, value.index, value.columns))}
    if isinstance(value, np.dtype | pd.api.extensions.ExtensionDtype):
        return {"dtype": to_plain(pd.Index([], dtype=value))}
    return None


def _object_to_plain(value: Any, original: Any) -> Any:
    """One of the user's functions or objects as plain state: by name, unless it is made of plain values."""
    if isinstance(owner := owner_of(value), _CONTAINERS):
        return {"method": to_plain((owner, value.__name__))}
    if isinstance(value, functools.partial):
        return {"partial": to_plain((value.func, value.args, value.keywords))}
    return to_plain(Reference.to(original))


def from_plain(state: Any) -> Any:
    if isinstance(state, list | tuple):
        return type(state)(from_plain(item) for item in state)
    if not isinstance(state, dict):
        return state
    if "record" in state:
        cls = RECORDS[state["record"]]
        names = {stored_name(field): field.name for field in dataclasses.fields(cls)}
        return cls(**{names[name]: from_plain(item) for name, item in state["fields"].items()})
    [(tag, content)] = state.items()
    if tag == "index":
        return index_from_plain(content, from_plain)
    return _READERS[tag](from_plain(content))


def _series(values: pd.Index, index: pd.Index) -> pd.Series:
    return pd.Series(values, index, dtype=values.dtype, name=values.name, copy=True)


def _table(columns: list[pd.Series], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(index)))
    return table.set_axis(index).set_axis(names, axis=1)


def _partial(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    found = function.find() if isinstance(function, Reference) else function
    return function if found is None else functools.partial(found, *args, **keywords)


_READERS: dict[str, Any] = {
    "dict": dict,
    "set": set,
    "objects": lambda parts: np.fromiter(parts[0], object).reshape(parts[1]),
    "label": lambda parts: _label(*parts),
    "na": lambda _: pd.NA,
    "scalar": lambda index: index[0],
    "dtype": lambda index: index.dtype,
    "series": lambda parts: _series(*parts),
    "table": lambda parts: _table(*parts),
    "method": lambda parts: getattr(*parts),
    "partial": lambda parts: _partial(*parts),
}

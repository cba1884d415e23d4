"""Pickles that outlive releases.

A result is pickled as one call of `restore` on a format number and plain state: dicts, lists,
tuples, text, numbers and NumPy arrays. Records are stored under the name given to `stored`, so
classes and modules may move. `restore` itself must stay where it is.

A field added with a default needs no new format. For any other change to a stored record, raise
FORMAT, convert the older state in `restore`, and add a frozen pickle to tests/pickles.
"""

from __future__ import annotations

import copy
import dataclasses
import importlib
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .rng import RRandom

FORMAT = 1
TRANSIENT = {"transient": True}  # metadata of a field that is left out of pickles

T = TypeVar("T", bound=type)
_RECORDS: dict[str, type] = {}  # filled on import, never after


def stored(name: str) -> Callable[[T], T]:
    """Let a dataclass be part of a pickle, under a name that must never change."""

    def register(cls: T) -> T:
        _RECORDS[name] = cls
        cls._stored_as = name  # type: ignore[attr-defined]
        return cls

    return register


@stored("reference")
@dataclasses.dataclass(frozen=True)
class Reference:
    """Stands in for one of the user's functions or objects, which a pickle holds by name only."""

    module: str
    name: str

    @classmethod
    def to(cls, value: Any) -> Reference:
        """Public homes come first, since they outlast the private modules that define a function."""
        own = getattr(value, "__qualname__", type(value).__name__)
        for module in (
            "numpy",
            "scipy.special",
            "scipy.stats",
            "patsy",
            getattr(value, "__module__", None) or "",
        ):
            members = vars(sys.modules[module]) if module in sys.modules else {}
            for name in (name for name, member in list(members.items()) if member is value):
                return cls(module, name)
        return cls(module, own) if cls(module, own).find() is value else cls("", own)

    def find(self) -> Any:
        """The object, or None where it cannot be imported."""
        try:
            return reduce(getattr, self.name.split("."), importlib.import_module(self.module))
        except (ImportError, AttributeError, ValueError):
            return None


class Storable:
    """Pickling and copying for a result, which is a dataclass registered with `stored`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, _plain(self))

    def __copy__(self) -> Any:
        return dataclasses.replace(self)  # type: ignore[type-var]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        fields = {field.name: copy.deepcopy(getattr(self, field.name), memo) for field in _kept(self)}
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]


def restore(format: int, state: Any) -> Any:
    if format > FORMAT:
        raise ValueError(
            f"This result was stored in format {format}, and this gkrreg reads up to {FORMAT}. "
            "Upgrade gkrreg."
        )
    return _rebuilt(state)


def _kept(record: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(record) if not field.metadata.get("transient")]


def _plain(value: Any) -> Any:
    """Every dict in the result is a tagged node, so a column name can never be taken for a tag."""
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float | np.ndarray | RRandom):
        return value
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(_plain(item) for item in value)
    if isinstance(value, dict):
        return {"dict": [(_plain(key), _plain(item)) for key, item in value.items()]}
    if isinstance(value, pd.Index):
        return {"index": _plain_index(value)}
    if hasattr(type(value), "_stored_as"):
        fields = {field.name.lstrip("_"): _plain(getattr(value, field.name)) for field in _kept(value)}
        return {"record": value._stored_as, "fields": fields}
    return _plain(Reference.to(value))


def _rebuilt(state: Any) -> Any:
    if isinstance(state, list | tuple):
        return type(state)(_rebuilt(item) for item in state)
    if not isinstance(state, dict):
        return state
    if "dict" in state:
        return {_rebuilt(key): _rebuilt(item) for key, item in state["dict"]}
    if "index" in state:
        return _rebuilt_index(**state["index"])
    cls = _RECORDS[state["record"]]
    names = {field.name.lstrip("_"): field.name for field in dataclasses.fields(cls)}
    return cls(**{names[name]: _rebuilt(item) for name, item in state["fields"].items()})


def _plain_index(index: pd.Index) -> dict[str, Any]:
    """pandas does not promise that its own pickles load in later versions."""
    values: Any
    detail: Any = None
    if isinstance(index, pd.MultiIndex):
        kind, values = "multi", [_plain_index(index.get_level_values(i)) for i in range(index.nlevels)]
    elif isinstance(index, pd.RangeIndex):
        kind, values = "range", (index.start, index.stop, index.step)
    elif isinstance(index, pd.CategoricalIndex):
        kind, values, detail = "category", index.codes, (_plain_index(index.categories), index.ordered)
    elif isinstance(index, pd.IntervalIndex):
        kind, values, detail = "interval", (_plain_index(index.left), _plain_index(index.right)), index.closed
    elif isinstance(index, pd.PeriodIndex):
        kind, values, detail = "period", index.asi8, str(index.dtype)
    elif isinstance(index, pd.DatetimeIndex):
        zone = index.tz and str(getattr(index.tz, "_filename", index.tz)).rpartition("zoneinfo/")[2]
        if index.tz is not None and index.tz.utcoffset(None) is not None:
            zone = int(index.tz.utcoffset(None).total_seconds())
        kind, values, detail = (
            "time",
            (index if index.tz is None else index.tz_convert(None)).to_numpy(),
            (zone, index.freqstr),
        )
    elif isinstance(index.dtype, np.dtype):
        kind, values, detail = "numpy", index.to_numpy(), getattr(index, "freqstr", None)
    else:
        kind, values, detail = "extension", index.to_numpy(object, na_value=None), str(index.dtype)
    return {"kind": kind, "values": values, "detail": detail, "name": index.name}


def _rebuilt_index(kind: str, values: Any, detail: Any, name: Any) -> pd.Index:
    if kind == "multi":
        return pd.MultiIndex.from_arrays([_rebuilt_index(**level) for level in values])
    if kind == "range":
        return pd.RangeIndex(*values, name=name)
    if kind == "category":
        values = pd.Categorical.from_codes(values, _rebuilt_index(**detail[0]), detail[1])
    elif kind == "interval":
        values = pd.IntervalIndex.from_arrays(*(_rebuilt_index(**side) for side in values), closed=detail)
    elif kind == "period":
        values = pd.arrays.PeriodArray(values, dtype=pd.api.types.pandas_dtype(detail))
    elif kind == "time":
        zone, frequency = detail
        values = pd.DatetimeIndex(values)
        if zone is not None:
            values = values.tz_localize("UTC").tz_convert(zone)
        if frequency is not None and len(values) > 2:
            values = pd.DatetimeIndex(values, freq="infer")  # pandas renames its frequencies
    elif kind == "numpy" and detail is not None and len(values) > 2:
        values = pd.TimedeltaIndex(values, freq="infer")
    elif kind == "extension":
        try:
            return pd.Index(values, dtype=detail, name=name)
        except (TypeError, ImportError, NotImplementedError):  # a dtype that this installation lacks
            return pd.Index(values, name=name)
    return pd.Index(values, dtype=values.dtype, name=name)

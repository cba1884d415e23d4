"""The dataclasses that a pickle may hold, under names that never change."""

from __future__ import annotations

import dataclasses
import importlib
from collections.abc import Callable
from typing import Any, TypeVar

TRANSIENT = {"transient": True}  # metadata of a field that is left out of pickles

T = TypeVar("T", bound=type)


class Registry(dict[str, T]):
    """Classes by name, which enter it as their modules are imported."""

    def __missing__(self, name: str) -> T:
        importlib.import_module("gkrreg._on_first_use")
        return dict(self)[name]


RECORDS: Registry[type] = Registry()
_NAMES: dict[type, str] = {}  # the other way round


def stored(name: str) -> Callable[[T], T]:
    """Let a dataclass be part of a pickle, under a name that must never change."""

    def register(cls: T) -> T:
        # The same class may come again, when its module is reloaded.
        if repr(RECORDS.get(name, cls)) != repr(cls):
            raise ValueError(f"{RECORDS[name].__name__} is stored as {name!r} already. Choose another name.")
        RECORDS[name] = cls
        _NAMES[cls] = name
        return cls

    return register


def is_record(value: Any) -> bool:
    """Whether its class is `stored`, or descends from one that is."""
    return not _NAMES.keys().isdisjoint(type(value).__mro__)


def record_name(record: Any) -> str:
    """The name under which a record's own class is stored.

    A parent's name will not do, since the record would open as that parent.
    """
    if type(record) not in _NAMES:
        raise TypeError(
            f"{type(record).__name__} cannot be pickled, because it would open as another class. Mark it "
            "with @stored, under a name of its own."
        )
    return _NAMES[type(record)]


def kept_fields(record: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(record) if not field.metadata.get("transient")]


def stored_name(field: dataclasses.Field[Any]) -> str:
    return field.name.lstrip("_")

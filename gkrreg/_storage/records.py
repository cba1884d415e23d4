"""The dataclasses that a pickle may hold, under names that never change."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

TRANSIENT = {"transient": True}  # metadata of a field that is left out of pickles

T = TypeVar("T", bound=type)
RECORDS: dict[str, type] = {}  # filled on import, never after


def stored(name: str) -> Callable[[T], T]:
    """Let a dataclass be part of a pickle, under a name that must never change."""

    def register(cls: T) -> T:
        RECORDS[name] = cls
        cls._stored_as = name  # type: ignore[attr-defined]
        return cls

    return register


def kept_fields(record: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(record) if not field.metadata.get("transient")]


def stored_as(name: str) -> dict[str, str]:
    """The metadata of a field that pickles know under an earlier name."""
    return {"stored as": name}


def stored_name(field: dataclasses.Field[Any]) -> str:
    return str(field.metadata.get("stored as", field.name.lstrip("_")))

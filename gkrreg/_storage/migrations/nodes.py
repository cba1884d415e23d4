"""Records as plain state: a node has the name of its ``record``, and a dict of its ``fields``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

Fields = dict[str, Any]


def record(name: str, /, **fields: Any) -> dict[str, Any]:
    return {"record": name, "fields": fields}


def records_in(state: Any, *names: str) -> Iterator[Fields]:
    """The fields of every record of these names, however deep it lies."""
    if isinstance(state, dict):
        if state.get("record") in names and "fields" in state:
            yield state["fields"]
        state = list(state.values())
    if isinstance(state, list | tuple):
        for part in state:
            if isinstance(part, dict | list | tuple):
                yield from records_in(part, *names)


def options_of(result: Fields) -> dict[str, Any]:
    """The options that a fit was given, as plain state."""
    return dict(result["call"]["fields"]["options"]["dict"])

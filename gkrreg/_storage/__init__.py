"""Pickles that outlive releases.

A result is pickled as one call of `restore` on a format number and plain state: dicts, lists,
tuples, text, numbers and NumPy arrays. Records are stored under the name given to `stored`, so
classes and modules may move. `restore` itself must stay where it is.

A record holds what describes the result: the data, the estimates and the rules that gave them.
Behaviour, caches and how results are laid out among classes are no part of it. So these need no new
format: moving or renaming a class, adding a kind of value or a field that has a default, and renaming a
field that is marked with `stored_as`. For any other change, raise FORMAT, convert the older state in
`restore`, and add a frozen pickle to tests/pickles.
"""

from __future__ import annotations

import copy
import dataclasses
from typing import Any

from .._arrays import LastingPickle
from . import format_1
from .covariance_kinds import fill_in_kinds
from .plain import from_plain, to_plain
from .records import TRANSIENT, kept_fields, stored, stored_as
from .references import Reference, Snapshot

__all__ = ["FORMAT", "TRANSIENT", "Reference", "Snapshot", "Storable", "restore", "stored", "stored_as"]

FORMAT = 2


@stored("result")
class Storable(LastingPickle):
    """Pickling and copying for a result, which is a dataclass with a `stored` name of its own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (FORMAT, to_plain(self))

    def __copy__(self) -> Any:
        return dataclasses.replace(self)  # type: ignore[type-var]

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        fields = {field.name: copy.deepcopy(getattr(self, field.name), memo) for field in kept_fields(self)}
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]


def restore(format: int, state: Any) -> Any:
    if format > FORMAT:
        raise ValueError(
            f"This result was stored in format {format}, and this gkrreg reads up to {FORMAT}. "
            "Upgrade gkrreg."
        )
    if format == 1:
        state = format_1.migrated(state)
    fill_in_kinds(state)
    # Release 0.2.0 stored the result of coef_table as a plain summary, which its second line gives away.
    if state["record"] == "summary" and state["fields"]["blocks"][1:2] == ["Standard errors in parentheses."]:
        state["record"] = "coef table"
    return from_plain(state)

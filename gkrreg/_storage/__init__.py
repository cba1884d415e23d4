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
from typing import Any

from .plain import from_plain, to_plain
from .records import TRANSIENT, kept_fields, stored
from .references import Reference, Snapshot

__all__ = ["FORMAT", "TRANSIENT", "Reference", "Snapshot", "Storable", "restore", "stored"]

FORMAT = 1


class Storable:
    """Pickling and copying for a result, which is a dataclass registered with `stored`."""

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
    return from_plain(state)
